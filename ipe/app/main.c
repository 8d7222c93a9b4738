#include "base/reader.h"
#include "ipe/app/cmd/cmd.h"

#include <errno.h>
#include <string.h>

static const struct cmd *const commands[] = {
    &cmd_run,  &cmd_status, &cmd_check,    &cmd_plan,   &cmd_read,   &cmd_write,
    &cmd_scan, &cmd_probe,  &cmd_profiles, &cmd_import, &cmd_export,
};

#define COMMAND_COUNT (sizeof commands / sizeof commands[0])

static void print_usage(FILE *out)
{
    fputs("Usage: modbus-ipe COMMAND [OPTION...] [ARGUMENT...]\n\n"
          "Shows Modbus slaves on a oneM2M CSE, and carries writes back to them.\n\n"
          "Commands:\n",
          out);
    for (size_t i = 0; i < COMMAND_COUNT; i++)
        fprintf(out, "  %-10s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\nOptions:\n"
          "  -h, --help     show this help; after a command, show that command's\n"
          "      --version  show the version\n\n"
          "Exit status: 0 success, 1 failure at run time, 2 bad usage or configuration.\n",
          out);
}

static int dispatch(int argc, char **argv)
{
    const char *names[COMMAND_COUNT + 1] = {0};
    struct buf remedy = {0};

    for (size_t i = 0; i < COMMAND_COUNT; i++) {
        if (strcmp(argv[0], commands[i]->name) == 0)
            return cmd_execute(commands[i], argc, argv);
        names[i] = commands[i]->name;
    }
    if (argv[0][0] == '-')
        return cmd_say(CMD_BAD_USAGE, "the command must come before %s; see \"modbus-ipe --help\"",
                       argv[0]);
    reader_suggest(&remedy, argv[0], names);
    cmd_say(0, "unknown command \"%s\"; %s", argv[0], buf_text(&remedy));
    buf_free(&remedy);
    return CMD_BAD_USAGE;
}

int main(int argc, char **argv)
{
    int status = CMD_OK;

    if (argc < 2) {
        print_usage(stderr);
        return CMD_BAD_USAGE;
    }
    if (strcmp(argv[1], "--version") == 0)
        puts("modbus-ipe " IPE_VERSION);
    else if (strcmp(argv[1], "help") == 0 && argc > 2)
        status = dispatch(2, (char *[]){argv[2], "--help", NULL});
    else if (strcmp(argv[1], "help") == 0 || strcmp(argv[1], "--help") == 0 ||
             strcmp(argv[1], "-h") == 0)
        print_usage(stdout);
    else
        status = dispatch(argc - 1, argv + 1);

    /* A profile cut short by a full disk must not look like a success. */
    if (fflush(stdout) != 0 || ferror(stdout))
        return cmd_say(CMD_FAILED, "cannot write the output: %s", strerror(errno));
    return status;
}

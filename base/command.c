#include "base/command.h"

#include "base/reader.h"

#include <assert.h>
#include <ctype.h>
#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_COMMANDS 32
#define NAME_COLUMN 10
#define HELP_COLUMN 31
#define OPTION_NAME_SIZE 32

static const char *program_name = "modbus-ipe";

int cmd_say(int status, const char *format, ...)
{
    va_list arguments;

    fflush(stdout); /* so that a shared terminal or pipe shows both in order */
    fprintf(stderr, "%s: ", program_name);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    return status;
}

int cmd_report(struct diag_list *problems)
{
    fputs(diag_text(problems), stderr);
    diag_free(problems);
    return CMD_BAD_USAGE;
}

int cmd_print(struct buf *text)
{
    int status = text->failed ? cmd_say(CMD_FAILED, "out of memory") : CMD_OK;

    fputs(buf_text(text), stdout);
    buf_free(text);
    return status;
}

static int option_count(const struct cmd *cmd)
{
    int count = 0;

    while (count < CMD_MAX_OPTIONS && cmd->options[count].name)
        count++;
    return count;
}

static void print_option(const struct cmd_option *option)
{
    int width = option->letter ? printf("  -%c, ", option->letter) : printf("      ");

    width += printf("--%s %s", option->name, option->argument ? option->argument : "");
    printf("%*s %s\n", width < HELP_COLUMN ? HELP_COLUMN - width : 0, "", option->help);
}

static void print_help(const struct cmd *cmd)
{
    printf("Usage: %s %s %s\n\n%s.\n", program_name, cmd->name, cmd->synopsis, cmd->summary);
    if (cmd->details)
        printf("\n%s\n", cmd->details);
    printf("\nOptions:\n");
    for (int i = 0; i < option_count(cmd); i++)
        print_option(&cmd->options[i]);
    print_option(&(struct cmd_option){"help", NULL, "show this help", 'h'});
}

/* Unlike getopt_long this takes no abbreviations, which a later option could make ambiguous. */
static int find_option(const struct cmd *cmd, const char *word, const char **attached)
{
    bool is_long = word[1] == '-';
    size_t length = is_long ? strcspn(word, "=") : 2;

    *attached = word[length] ? word + length + is_long : NULL;
    for (int i = 0; i < option_count(cmd); i++) {
        const struct cmd_option *option = &cmd->options[i];

        if (is_long ? strlen(option->name) == length - 2 &&
                          strncmp(option->name, word + 2, length - 2) == 0
                    : option->letter == word[1])
            return i;
    }
    return -1;
}

static void refuse_option(const struct cmd *cmd, const char *word)
{
    const char *names[CMD_MAX_OPTIONS + 1] = {0};
    char name[OPTION_NAME_SIZE];

    for (int i = 0; i < option_count(cmd); i++)
        names[i] = cmd->options[i].name;
    snprintf(name, sizeof name, "%s", word + strspn(word, "-"));
    name[strcspn(name, "=")] = '\0';
    const char *nearest = reader_nearest(name, names);

    if (nearest)
        cmd_say(0, "%s has no option %s; did you mean --%s?", cmd->name, word, nearest);
    else
        cmd_say(0, "%s has no option %s; see \"%s %s --help\"", cmd->name, word, program_name,
                cmd->name);
}

/* Returns how many words it used; 0, having said why, if they are bad. */
static int parse_option(struct cmd_call *call, char **words)
{
    const char *attached;
    int index = find_option(call->cmd, words[0], &attached);

    if (index < 0) {
        refuse_option(call->cmd, words[0]);
        return 0;
    }
    const struct cmd_option *option = &call->cmd->options[index];

    if (call->values[index])
        return cmd_say(0, "--%s is given twice; keep one", option->name);
    if (!option->argument) {
        call->values[index] = "";
        return attached ? cmd_say(0, "--%s takes no value; remove it", option->name) : 1;
    }
    call->values[index] = attached ? attached : words[1];
    if (!call->values[index] || !*call->values[index])
        return cmd_say(0, "--%s needs a value; write --%s %s", option->name, option->name,
                       option->argument);
    return attached ? 1 : 2;
}

/* argv[0] is the command's name. */
static int execute(const struct cmd *cmd, int argc, char **argv)
{
    struct cmd_call call = {.cmd = cmd,
                            .operands = argv}; /* gathered over the words already read */
    bool options_ended = false;

    for (int i = 1; i < argc;) {
        if (options_ended || argv[i][0] != '-' || !argv[i][1]) {
            call.operands[call.operand_count++] = argv[i++];
        } else if (strcmp(argv[i], "--") == 0) {
            options_ended = true;
            i++;
        } else if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            print_help(cmd);
            return CMD_OK;
        } else {
            int used = parse_option(&call, argv + i);

            if (used == 0)
                return CMD_BAD_USAGE;
            i += used;
        }
    }
    if (call.operand_count < cmd->min_operands)
        return cmd_say(CMD_BAD_USAGE, "an argument is missing; usage: %s %s %s", program_name,
                       cmd->name, cmd->synopsis);
    if (cmd->max_operands != CMD_ANY_NUMBER && call.operand_count > cmd->max_operands)
        return cmd_say(CMD_BAD_USAGE, "unexpected argument \"%s\"; usage: %s %s %s",
                       call.operands[cmd->max_operands], program_name, cmd->name, cmd->synopsis);
    return cmd->run(&call);
}

static void print_usage(const struct cmd_program *program, FILE *out)
{
    size_t width = NAME_COLUMN;

    fprintf(out, "Usage: %s COMMAND [OPTION...] [ARGUMENT...]\n\n%s.\n\nCommands:\n", program->name,
            program->summary);
    for (size_t i = 0; i < program->command_count; i++) {
        if (strlen(program->commands[i]->name) > width)
            width = strlen(program->commands[i]->name);
    }
    for (size_t i = 0; i < program->command_count; i++)
        fprintf(out, "  %-*s %s\n", (int)width, program->commands[i]->name,
                program->commands[i]->summary);
    fputs("\nOptions:\n"
          "  -h, --help     show this help; after a command, show that command's\n"
          "      --version  show the version\n\n"
          "Exit status: 0 success, 1 failure at run time, 2 bad usage or configuration.\n",
          out);
}

static int dispatch(const struct cmd_program *program, int argc, char **argv)
{
    const char *names[MAX_COMMANDS + 1] = {0};
    struct buf remedy = {0};

    assert(program->command_count <= MAX_COMMANDS);
    for (size_t i = 0; i < program->command_count; i++) {
        if (strcmp(argv[0], program->commands[i]->name) == 0)
            return execute(program->commands[i], argc, argv);
        names[i] = program->commands[i]->name;
    }
    if (argv[0][0] == '-')
        return cmd_say(CMD_BAD_USAGE, "the command must come before %s; see \"%s --help\"", argv[0],
                       program->name);
    reader_suggest(&remedy, argv[0], names);
    cmd_say(0, "unknown command \"%s\"; %s", argv[0], buf_text(&remedy));
    buf_free(&remedy);
    return CMD_BAD_USAGE;
}

int cmd_main(const struct cmd_program *program, int argc, char **argv)
{
    int status = CMD_OK;

    program_name = program->name;
    if (argc < 2) {
        print_usage(program, stderr);
        return CMD_BAD_USAGE;
    }
    if (strcmp(argv[1], "--version") == 0)
        printf("%s %s\n", program->name, IPE_VERSION);
    else if (strcmp(argv[1], "help") == 0 && argc > 2)
        status = dispatch(program, 2, (char *[]){argv[2], "--help", NULL});
    else if (strcmp(argv[1], "help") == 0 || strcmp(argv[1], "--help") == 0 ||
             strcmp(argv[1], "-h") == 0)
        print_usage(program, stdout);
    else
        status = dispatch(program, argc - 1, argv + 1);

    /* A profile cut short by a full disk must not look like a success. */
    if (fflush(stdout) != 0 || ferror(stdout))
        return cmd_say(CMD_FAILED, "cannot write the output: %s", strerror(errno));
    return status;
}

const char *cmd_value(const struct cmd_call *call, const char *option)
{
    for (int i = 0; i < option_count(call->cmd); i++) {
        if (strcmp(call->cmd->options[i].name, option) == 0)
            return call->values[i];
    }
    assert(!"the command has no such option");
    return NULL;
}

bool cmd_pick(const char *what, const char *word, const char *const *choices, int *index)
{
    struct buf remedy = {0};

    for (int i = 0; choices[i]; i++) {
        if (strcasecmp(word, choices[i]) == 0) {
            *index = i;
            return true;
        }
    }
    reader_suggest(&remedy, word, choices);
    cmd_say(0, "unknown %s \"%s\"; %s", what, word, buf_text(&remedy));
    buf_free(&remedy);
    return false;
}

bool cmd_choice(const struct cmd_call *call, const char *option, const char *const *choices,
                int *index)
{
    const char *word = cmd_value(call, option);
    char what[OPTION_NAME_SIZE];

    snprintf(what, sizeof what, "--%s", option);
    return !word || cmd_pick(what, word, choices, index);
}

bool cmd_parse_integer(const char *text, int min, int max, int *value)
{
    char *end;

    errno = 0;
    long number = strtol(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);

    if (!isdigit((unsigned char)*text) || *end || errno || number < min || number > max)
        return false;
    *value = (int)number;
    return true;
}

bool cmd_integer(const struct cmd_call *call, const char *option, int min, int max, int *value)
{
    const char *text = cmd_value(call, option);

    if (!text || cmd_parse_integer(text, min, max, value))
        return true;
    cmd_say(0, "--%s cannot be \"%s\"; give a whole number from %d to %d", option, text, min, max);
    return false;
}

bool cmd_duration(const struct cmd_call *call, const char *option, usec_t *value)
{
    const char *text = cmd_value(call, option);

    if (!text || (reader_parse_duration(text, value) && *value >= USEC_PER_MS))
        return true;
    cmd_say(0, "--%s cannot be \"%s\"; give 1ms or more, with its unit, such as 200ms or 5s",
            option, text);
    return false;
}

static sigset_t interrupts(void)
{
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGTERM);
    return set;
}

void cmd_defer_interrupts(void)
{
    sigset_t set = interrupts();

    pthread_sigmask(SIG_BLOCK, &set, NULL);
}

bool cmd_wait_for_interrupt(usec_t until)
{
    static bool interrupted; /* waiting takes the signal away */
    sigset_t set = interrupts();
    usec_t left = until - clock_monotonic();
    struct timespec wait = {0};

    if (left > 0)
        wait = (struct timespec){.tv_sec = (time_t)(left / USEC_PER_SEC),
                                 .tv_nsec = (long)(left % USEC_PER_SEC * 1000)};
    interrupted = interrupted || sigtimedwait(&set, NULL, &wait) > 0;
    return interrupted;
}

bool cmd_interrupted(void)
{
    return cmd_wait_for_interrupt(0);
}

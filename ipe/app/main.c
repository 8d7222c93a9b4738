#include "ipe/app/cmd/cmd.h"

static const struct cmd *const commands[] = {
    &cmd_run,    &cmd_status,  &cmd_reload, &cmd_trace,   &cmd_check,    &cmd_plan,
    &cmd_read,   &cmd_write,   &cmd_scan,   &cmd_probe,   &cmd_profiles, &cmd_import,
    &cmd_export, &cmd_history, &cmd_backup, &cmd_restore,
};

int main(int argc, char **argv)
{
    static const struct cmd_program program = {
        .name = "modbus-ipe",
        .summary = "Shows Modbus slaves on a oneM2M CSE, and carries writes back to them",
        .commands = commands,
        .command_count = sizeof commands / sizeof commands[0],
    };

    return cmd_main(&program, argc, argv);
}

/* The table of commands, and the two that only load the file. */
#include "bridge/app/app.h"

#include "bridge/lwm2m/lwm2m.h"
#include "bridge/nodeset.h"

static int run_check(const struct cmd_call *call)
{
    struct bridge_config *config = bridge_config_of_call(call, true);

    if (!config)
        return CMD_BAD_USAGE;
    printf("%s: OK (", cmd_value(call, "config"));
    if (config->has_server)
        printf("OPC UA on %s:%d, %zu user%s", config->server.host, config->server.port,
               config->server.user_count, config->server.user_count == 1 ? "" : "s");
    else
        printf("no OPC UA server");
    for (size_t i = 0; bridge_adapters[i]; i++) {
        if (config->adapters[i])
            printf(", %s", bridge_adapters[i]->section);
    }
    printf(")\n");
    bridge_config_free(config);
    return CMD_OK;
}

static int run_export(const struct cmd_call *call)
{
    static const char *const formats[] = {"nodeset", NULL};
    struct bridge_config *config = NULL;
    struct buf out = {0};
    int format;

    if (!cmd_pick("format", call->operands[0], formats, &format))
        return CMD_BAD_USAGE;
    if (cmd_value(call, "config")) {
        config = bridge_config_of_call(call, false);
        if (!config)
            return CMD_BAD_USAGE;
    }
    struct space *space = bridge_declare(config);

    nodeset_print(&out, space);
    bridge_config_free(config);
    space_close(space);
    return cmd_print(&out);
}

static const struct cmd cmd_check = {
    .name = "check",
    .synopsis = "-c FILE",
    .summary = "Validate a bridge file",
    .details = "Every error is reported with its file, line and remedy. No port is opened.",
    .options = {BRIDGE_CONFIG_OPTION},
    .run = run_check,
};

static const struct cmd cmd_export = {
    .name = "export",
    .synopsis = "nodeset [-c FILE]",
    .summary = "Print the information model as NodeSet2 XML",
    .details =
        "With a file, it prints the types of that file's sections, and otherwise all built-in\n"
        "types.",
    .options = {BRIDGE_CONFIG_OPTION},
    .min_operands = 1,
    .max_operands = 1,
    .run = run_export,
};

static const struct cmd *const commands[] = {
    &bridge_cmd_run,   &bridge_cmd_status,   &cmd_check,  &bridge_cmd_certificates,
    &bridge_cmd_trust, &bridge_cmd_distrust, &cmd_export, &lwm2m_browse_command,
};

int main(int argc, char **argv)
{
    static const struct cmd_program program = {
        .name = "ipe-bridge",
        .summary = "Serves oneM2M resources and other devices over OPC UA",
        .commands = commands,
        .command_count = sizeof commands / sizeof commands[0],
    };

    return cmd_main(&program, argc, argv);
}

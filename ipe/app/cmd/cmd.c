#include "ipe/app/cmd/cmd.h"

static struct config *load_with(const struct cmd_call *call,
                                struct config *(*load)(const char *, struct diag_list *))
{
    const char *path = cmd_value(call, "config");
    struct diag_list problems = {0};

    if (!path) {
        cmd_say(0, "%s needs a gateway file; give it with -c FILE", call->cmd->name);
        return NULL;
    }
    struct config *config = load(path, &problems);

    cmd_report(&problems);
    return config;
}

struct config *cmd_load_config(const struct cmd_call *call)
{
    return load_with(call, config_load_without_secrets);
}

struct config *cmd_load_config_with_secrets(const struct cmd_call *call)
{
    return load_with(call, config_load);
}

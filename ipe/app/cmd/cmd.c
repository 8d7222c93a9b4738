#include "ipe/app/cmd/cmd.h"

#include "ipe/app/config/places.h"

#include <errno.h>
#include <unistd.h>

const char *cmd_config_path(const struct cmd_call *call)
{
    static char service_file[PATH_MAX];
    const char *path = cmd_value(call, "config");

    if (path)
        return path;
    if (access(places_service_file(service_file), F_OK) == 0 || errno == EACCES)
        return service_file;
    cmd_say(0, "%s needs a gateway file; give it with -c FILE", call->cmd->name);
    return NULL;
}

static struct config *load_with(const struct cmd_call *call,
                                struct config *(*load)(const char *, struct diag_list *))
{
    const char *path = cmd_config_path(call);
    struct diag_list problems = {0};

    if (!path)
        return NULL;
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

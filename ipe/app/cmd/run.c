/* The command `run`, whose work ipe/app/daemon/ does. */
#include "ipe/app/cmd/cmd.h"

#include "ipe/app/daemon/daemon.h"

/* NULL if it can. */
static const char *why_it_cannot_run(const struct config *config)
{
    if (config->cse.url)
        return NULL;
    if (config->mapping_from_cse)
        return "\"mapping\": \"cse\" needs a \"cse\" section; add one, or remove \"mapping\"";
    if (config_has_outputs(config))
        return NULL;
    return "the daemon needs a \"cse\" section or an output; add \"cse\": {\"url\": "
           "\"http://127.0.0.1:8081/cse-mn\"}, or \"outputs\": {\"metrics\": true}";
}

static int run_daemon(const struct cmd_call *call)
{
    struct config *config = cmd_load_config_with_secrets(call);

    if (!config)
        return CMD_BAD_USAGE;
    const char *obstacle = why_it_cannot_run(config);

    if (obstacle) {
        struct diag_list problems = {0};

        diag_add(&problems, cmd_config_path(call), 0, "%s", obstacle);
        config_free(config);
        return cmd_report(&problems);
    }
    log_set_level(config->log_level);
    return daemon_run(config);
}

const struct cmd cmd_run = {
    .name = "run",
    .synopsis = "-c FILE",
    .summary = "Run the gateway in the foreground",
    .details = "Logs go to stderr. SIGHUP reloads the file; SIGTERM and SIGINT stop the gateway.",
    .options = {CMD_CONFIG_OPTION},
    .run = run_daemon,
};

#include "ipe/app/cmd/remote.h"

#include "base/command.h"
#include "ipe/app/status/control.h"

#include <errno.h>
#include <string.h>

static void explain_silence(const char *path, const struct config *config, int error)
{
    if (error != ECONNREFUSED)
        cmd_say(0, "the gateway does not answer; look at its log, and restart it if it is stuck");
    else if (control_file_is_run(path) || (config && control_daemon_runs(config)))
        cmd_say(0, "the running gateway is of an earlier release, and takes no commands; restart "
                   "it");
    else
        cmd_say(0, "no gateway is running %s; start it with `modbus-ipe run -c %s`", path, path);
}

cJSON *remote_ask(const char *path, const struct config *config, const char *request)
{
    struct buf text = {0};
    int error = control_command(path, config, request, &text) ? 0 : errno;
    cJSON *answer = text.failed ? NULL : json_parse(buf_text(&text), text.length);
    const char *refusal = json_string(answer, "error");

    buf_free(&text);
    if (answer && !refusal)
        return answer;
    if (refusal)
        cmd_say(0, "%s", refusal);
    else
        explain_silence(path, config, error);
    cJSON_Delete(answer);
    return NULL;
}

void remote_save_history(const char *path, const struct config *config)
{
    struct buf text = {0};
    bool is_running = control_command(path, config, "{\"command\":\"saveHistory\"}", &text) ||
                      errno != ECONNREFUSED;
    cJSON *answer = json_parse(buf_text(&text), strlen(buf_text(&text)));
    const char *refusal = answer ? json_string(answer, "error") : "the gateway does not answer";

    if (is_running && refusal)
        cmd_say(0, "warning: the newest values of the history are left out: %s", refusal);
    cJSON_Delete(answer);
    buf_free(&text);
}

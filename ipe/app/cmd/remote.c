#include "ipe/app/cmd/remote.h"

#include "base/command.h"
#include "ipe/app/status/control.h"

#include <errno.h>

static void explain_silence(const char *path, const struct config *config, int error)
{
    struct buf report = {0};

    if (error != ECONNREFUSED)
        cmd_say(0, "the gateway does not answer; look at its log, and restart it if it is stuck");
    else if (control_ask_by_file(path, &report) || (config && control_daemon_runs(config)))
        cmd_say(0, "the running gateway is of an earlier release, and takes no commands; restart "
                   "it");
    else
        cmd_say(0, "no gateway is running %s; start it with `modbus-ipe run -c %s`", path, path);
    buf_free(&report);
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

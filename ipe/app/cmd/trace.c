/* The command `trace`: switches the running gateway's frame trace, and shows it. */
#include "ipe/app/cmd/cmd.h"

#include "base/members.h"
#include "ipe/app/cmd/remote.h"
#include "ipe/app/daemon/trace.h"

#include <string.h>

#define FOLLOW_INTERVAL (200 * USEC_PER_MS)

enum action {
    SWITCH_ON,
    SWITCH_OFF,
    SHOW,
};

static const char *const actions[] = {"on", "off", "show", NULL};

static const char *text_of(const cJSON *object, const char *key)
{
    const char *text = json_string(object, key);
    return text ? text : "";
}

static int switch_trace(const struct cmd_call *call, const char *path)
{
    struct buf text = {0};
    int size = 0;

    if (!cmd_integer(call, "size", 1, TRACE_MOST_KIB, &size))
        return CMD_BAD_USAGE;
    buf_puts(&text, "{\"command\":\"trace\"");
    buf_json_member(&text, "action", call->operands[0]);
    members_print_list(&text, "names", (const char *const *)call->operands + 1,
                       (size_t)call->operand_count - 1);
    if (size > 0)
        buf_printf(&text, ",\"size\":%d", size);
    buf_puts(&text, "}");
    cJSON *answer = remote_ask(path, NULL, members_text(&text));

    buf_free(&text);
    if (!answer)
        return CMD_FAILED;
    for (const cJSON *name = json_first(answer, "tracing"); name; name = name->next)
        buf_printf(&text, "%s%s", text.length ? ", " : "Tracing ", cJSON_GetStringValue(name));
    if (text.length > 0)
        buf_printf(&text, "; the newest %.0f KiB are kept", json_number(answer, "size"));
    else
        buf_puts(&text, "The trace is off");
    buf_puts(&text, ". `modbus-ipe trace show` prints the frames.\n");
    cJSON_Delete(answer);
    return cmd_print(&text);
}

static void print_frame(struct buf *out, const cJSON *frame, bool as_json)
{
    const char *bytes = text_of(frame, "bytes");
    const char *mark = strcmp(text_of(frame, "direction"), "sent") == 0 ? ">" : "<";

    if (as_json)
        json_print(out, frame);
    else
        buf_printf(out, "%s %s %3.0f %s %s%s%s", text_of(frame, "time"), text_of(frame, "bus"),
                   json_number(frame, "slaveID"), *bytes ? mark : "!", bytes, *bytes ? "  " : "",
                   text_of(frame, "decoded"));
    buf_puts(out, "\n");
}

/* Moves `after` past the frames that it prints. */
static int print_frames(const cJSON *answer, double *after, bool as_json)
{
    const cJSON *frame = json_first(answer, "frames");
    double first = json_number(answer, "first");
    double missed =
        frame ? json_number(frame, "number") - (*after < first ? first : *after + 1) : 0;
    struct buf out = {0};

    if (missed > 0)
        cmd_say(0, "%.0f earlier frames no longer fit; `trace on --size` keeps more", missed);
    *after = json_number(answer, "last");
    for (; frame; frame = frame->next) {
        print_frame(&out, frame, as_json);
        *after = json_number(frame, "number");
    }
    return cmd_print(&out) == CMD_OK && fflush(stdout) == 0 ? CMD_OK : CMD_FAILED;
}

static int show(const struct cmd_call *call, const char *path)
{
    bool follows = cmd_value(call, "follow") != NULL;
    double after = 0;
    double end = -1;

    cmd_defer_interrupts();
    do {
        char request[96];

        snprintf(request, sizeof request,
                 "{\"command\":\"trace\",\"action\":\"show\",\"after\":%.0f}", after);
        cJSON *answer = remote_ask(path, NULL, request);

        if (!answer)
            return CMD_FAILED;
        if (end < 0 && !json_first(answer, "tracing"))
            cmd_say(0, "the trace is off; `modbus-ipe trace on NAME` starts a new one");
        if (end < 0 || follows)
            end = json_number(answer, "last");
        int status = print_frames(answer, &after, cmd_value(call, "json") != NULL);

        cJSON_Delete(answer);
        if (status != CMD_OK)
            return status;
    } while (after < end ||
             (follows && !cmd_wait_for_interrupt(clock_monotonic() + FOLLOW_INTERVAL)));
    return CMD_OK;
}

static int run_trace(const struct cmd_call *call)
{
    int action;

    if (!cmd_pick("action", call->operands[0], actions, &action))
        return CMD_BAD_USAGE;
    if (action == SWITCH_ON && call->operand_count == 1)
        return cmd_say(CMD_BAD_USAGE, "trace on needs the name of a bus or a device");
    if (action == SHOW && call->operand_count > 1)
        return cmd_say(CMD_BAD_USAGE, "trace show takes no names; give them to trace on");
    if (action != SWITCH_ON && cmd_value(call, "size"))
        return cmd_say(CMD_BAD_USAGE, "--size goes with trace on");
    if (action != SHOW && (cmd_value(call, "follow") || cmd_value(call, "json")))
        return cmd_say(CMD_BAD_USAGE, "--follow and --json go with trace show");
    const char *path = cmd_config_path(call);

    if (!path)
        return CMD_BAD_USAGE;
    return action == SHOW ? show(call, path) : switch_trace(call, path);
}

const struct cmd cmd_trace = {
    .name = "trace",
    .synopsis = "on|off|show -c FILE [BUS|DEVICE...] [OPTION...]",
    .summary = "Trace the frames of the running gateway",
    .details = "on    Start keeping the frames of these buses and devices, in memory.\n"
               "off   Stop, for these or else for all. The frames stay until the next trace.\n"
               "show  Print the frames that are kept.",
    .options =
        {
            CMD_CONFIG_OPTION,
            {"size", "KIB", "with on, how much to keep (default 1024, at most 16384)", 0},
            {"follow", NULL, "with show, go on printing new frames, until Ctrl-C", 0},
            CMD_JSON_OPTION,
        },
    .min_operands = 1,
    .max_operands = CMD_ANY_NUMBER,
    .run = run_trace,
};

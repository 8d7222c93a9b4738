#include "ipe/app/cmd/cmd.h"

#include "base/members.h"
#include "base/reader.h"
#include "base/table.h"
#include "ipe/app/cmd/field.h"
#include "ipe/app/cmd/remote.h"
#include "ipe/app/status/control.h"

#include <string.h>
#include <time.h>
#include <unistd.h>

#define CLEAR_SCREEN "\033[H\033[2J"

/* Where the values come from: the slaves, or else the running gateway. */
struct source {
    struct field *field;
    const struct config *config;
    usec_t max_age;
};

static bool choose(struct field *field, const struct cmd_call *call)
{
    struct target target = {0};

    if (call->operand_count == 0)
        field_choose(field, &target);
    for (int i = 0; i < call->operand_count; i++) {
        const char *path = call->operands[i];

        if (!target_find(field->config, path, strlen(path), &target))
            return false;
        if (target.point && !target.point->readable) {
            cmd_say(0, "%s is write-only, so it cannot be read", path);
            return false;
        }
        field_choose(field, &target);
    }
    return true;
}

static int explain_failures(const struct field *field)
{
    const struct config_bus *closed = NULL; /* is explained once, not for each device */
    int status = CMD_OK;

    for (size_t d = 0; d < field->device_count; d++) {
        const struct field_device *device = &field->devices[d];

        if (device->result.status == HW_OK || device->bus == closed)
            continue;
        field_explain(field, device, &device->result);
        if (device->result.status == HW_LINK_DOWN)
            closed = device->bus;
        status = CMD_FAILED;
    }
    return status;
}

static void print_watch_heading(struct buf *out, bool clear)
{
    time_t now = time(NULL);
    struct tm local;
    char text[32];

    strftime(text, sizeof text, "%Y-%m-%d %H:%M:%S", localtime_r(&now, &local));
    buf_printf(out, "%s%s\n", clear ? CLEAR_SCREEN : "\n", text);
}

static int read_slaves(struct field *field, const struct cmd_call *call)
{
    struct buf out = {0};

    for (size_t d = 0; d < field->device_count; d++) {
        if (cmd_interrupted())
            return cmd_value(call, "watch") ? CMD_OK : CMD_FAILED;
        field_read(&field->devices[d]);
    }
    if (cmd_value(call, "json")) {
        field_print_json(field, &out);
    } else {
        if (cmd_value(call, "watch"))
            print_watch_heading(&out, isatty(STDOUT_FILENO) && !cmd_value(call, "frames"));
        field_print_table(field, &out);
    }
    return cmd_print(&out) == CMD_OK ? explain_failures(field) : CMD_FAILED;
}

static const char *text_or(const cJSON *point, const char *key, const char *absent)
{
    const char *text = json_string(point, key);

    return text ? text : absent;
}

/* In the forms of field_print_json and field_print_table. */
static void print_answer(struct buf *out, const cJSON *answer, const struct cmd_call *call)
{
    const cJSON *point = json_first(answer, "points");
    struct table table = {.alignment = "lrll"};

    if (cmd_value(call, "json")) {
        buf_puts(out, "{");
        for (; point; point = point->next) {
            buf_json_key(out, text_or(point, "path", ""));
            buf_puts(out, text_or(point, "value", "null"));
        }
        buf_puts(out, "}\n");
        return;
    }
    if (cmd_value(call, "watch"))
        print_watch_heading(out, isatty(STDOUT_FILENO));
    for (; point; point = point->next) {
        table_cell(&table, "%s", text_or(point, "path", ""));
        table_cell(&table, "%s", text_or(point, "value", "-"));
        table_cell(&table, "%s", text_or(point, "unit", ""));
        table_cell(&table, "%s", text_or(point, "note", ""));
    }
    table_finish(&table, out);
}

static int ask_gateway(const struct source *source, const struct cmd_call *call)
{
    struct buf text = {0};
    int status = CMD_FAILED;

    buf_printf(&text, "{\"command\":\"read\",\"maxAge\":%.6f",
               (double)source->max_age / USEC_PER_SEC);
    members_print_list(&text, "targets", (const char *const *)call->operands,
                       (size_t)call->operand_count);
    buf_puts(&text, "}");
    cJSON *answer = remote_ask(source->config->path, source->config, members_text(&text));

    buf_free(&text);
    if (json_string(answer, "unknown")) {
        status = cmd_say(CMD_BAD_USAGE, "%s", json_string(answer, "unknown"));
    } else if (answer) {
        print_answer(&text, answer, call);
        status = cmd_print(&text);
    }
    for (const cJSON *failure = json_first(answer, "failures"); failure; failure = failure->next)
        status = cmd_say(CMD_FAILED, "%s", cJSON_GetStringValue(failure));
    cJSON_Delete(answer);
    return status;
}

static int read_once(const struct source *source, const struct cmd_call *call)
{
    return source->field ? read_slaves(source->field, call) : ask_gateway(source, call);
}

static int watch(const struct source *source, const struct cmd_call *call, usec_t interval)
{
    usec_t next = clock_monotonic();
    int status;

    do {
        status = read_once(source, call);
        next += interval;
        if (next < clock_monotonic())
            next = clock_monotonic();
    } while (status != CMD_BAD_USAGE && fflush(stdout) == 0 && !cmd_wait_for_interrupt(next));
    return status;
}

static int read_field(struct field *field, const struct cmd_call *call, usec_t interval)
{
    const struct source source = {.field = field};

    if (!field_discover(field, call))
        return CMD_FAILED;
    if (!choose(field, call))
        return CMD_BAD_USAGE;
    if (!field_start(field))
        return CMD_FAILED;
    return cmd_value(call, "watch") ? watch(&source, call, interval) : read_once(&source, call);
}

static int read_through_gateway(const struct source *source, const struct cmd_call *call,
                                usec_t interval)
{
    if (!cmd_value(call, "watch"))
        return read_once(source, call);
    cmd_defer_interrupts();
    return watch(source, call, interval);
}

/* False, having said why, if the options are bad. */
static bool take_options(const struct cmd_call *call, usec_t *interval, usec_t *max_age)
{
    const char *age = cmd_value(call, "max-age");

    if (!cmd_duration(call, "interval", interval))
        return false;
    if (cmd_value(call, "interval") && !cmd_value(call, "watch"))
        cmd_say(0, "--interval has no effect alone; add --watch");
    else if (age && strcmp(age, "0") != 0 && !reader_parse_duration(age, max_age))
        cmd_say(0, "--max-age cannot be \"%s\"; give 0, or a time with its unit, such as 5s", age);
    else if (age && cmd_value(call, "frames"))
        cmd_say(0, "--frames cannot go with --max-age; `modbus-ipe trace` shows the frames of a "
                   "running gateway");
    else
        return true;
    return false;
}

static int run_read(const struct cmd_call *call)
{
    usec_t interval = USEC_PER_SEC;
    usec_t max_age = 0;
    struct field field;
    int status;

    if (!take_options(call, &interval, &max_age))
        return CMD_BAD_USAGE;
    struct config *config = cmd_load_config(call);

    if (!config)
        return CMD_BAD_USAGE;
    if (cmd_value(call, "max-age") &&
        (control_daemon_runs(config) || control_file_is_run(config->path))) {
        status = read_through_gateway(&(struct source){NULL, config, max_age}, call, interval);
    } else {
        status = field_init(&field, config, cmd_value(call, "frames") != NULL)
                     ? read_field(&field, call, interval)
                     : CMD_FAILED;
        field_close(&field);
    }
    config_free(config);
    return status;
}

const struct cmd cmd_read = {
    .name = "read",
    .synopsis = "-c FILE [DEVICE[/MODULE[/POINT]]...] [OPTION...]",
    .summary = "Read data points from the slaves",
    .details = "With no argument it reads everything. It exits with 1 if any read fails.",
    .options =
        {
            CMD_CONFIG_OPTION,
            CMD_JSON_OPTION,
            {"max-age", "DURATION", "ask the gateway, if it runs, for values no older than this",
             0},
            {"watch", NULL, "read again and again, until Ctrl-C", 0},
            {"interval", "DURATION", "with --watch, how often (default 1s)", 0},
            CMD_FRAMES_OPTION,
        },
    .max_operands = CMD_ANY_NUMBER,
    .run = run_read,
};

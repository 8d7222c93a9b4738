#include "ipe/app/cmd/cmd.h"

#include "ipe/app/cmd/field.h"

#include <string.h>
#include <time.h>
#include <unistd.h>

#define CLEAR_SCREEN "\033[H\033[2J"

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

static int read_once(struct field *field, const struct cmd_call *call)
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

static int watch(struct field *field, const struct cmd_call *call, usec_t interval)
{
    usec_t next = clock_monotonic();
    int status;

    do {
        status = read_once(field, call);
        next += interval;
        if (next < clock_monotonic())
            next = clock_monotonic();
    } while (fflush(stdout) == 0 && !cmd_wait_for_interrupt(next));
    return status;
}

static int read_field(struct field *field, const struct cmd_call *call, usec_t interval)
{
    bool watching = cmd_value(call, "watch") != NULL;

    if (!field_discover(field, call))
        return CMD_FAILED;
    if (!choose(field, call))
        return CMD_BAD_USAGE;
    if (!field_start(field))
        return CMD_FAILED;
    return watching ? watch(field, call, interval) : read_once(field, call);
}

static int run_read(const struct cmd_call *call)
{
    usec_t interval = USEC_PER_SEC;
    struct field field;

    if (!cmd_duration(call, "interval", &interval))
        return CMD_BAD_USAGE;
    if (cmd_value(call, "interval") && !cmd_value(call, "watch"))
        return cmd_say(CMD_BAD_USAGE, "--interval has no effect alone; add --watch");
    struct config *config = cmd_load_config(call);

    if (!config)
        return CMD_BAD_USAGE;
    int status = field_init(&field, config, cmd_value(call, "frames") != NULL)
                     ? read_field(&field, call, interval)
                     : CMD_FAILED;

    field_close(&field);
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
            {"watch", NULL, "read again and again, until Ctrl-C", 0},
            {"interval", "DURATION", "with --watch, how often (default 1s)", 0},
            CMD_FRAMES_OPTION,
        },
    .max_operands = CMD_ANY_NUMBER,
    .run = run_read,
};

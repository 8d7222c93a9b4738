#include "ipe/app/cmd/field.h"

#include "base/memory.h"
#include "base/state.h"
#include "base/table.h"
#include "ipe/app/cmd/cmd.h"
#include "ipe/app/cmd/sunspec.h"
#include "ipe/app/status/control.h"
#include "sdt/codec.h"

#include <stdlib.h>
#include <string.h>

static const char *const status_notes[HW_STATUS_COUNT] = {
    [HW_OK] = "no data",
    [HW_TIMEOUT] = "no reply",
    [HW_BAD_FRAME] = "garbled reply",
    [HW_EXCEPTION] = "refused by the slave",
    [HW_LINK_DOWN] = "line not open",
};

static bool out_of_memory(void)
{
    cmd_say(0, "out of memory");
    return false;
}

void field_show_frame(void *context, bool sent, const uint8_t *bytes, size_t length)
{
    struct buf line = {0};

    (void)context;
    buf_puts(&line, sent ? ">" : "<");
    for (size_t i = 0; i < length; i++)
        buf_printf(&line, " %02X", bytes[i]);
    fprintf(stderr, "%s\n", buf_text(&line));
    buf_free(&line);
}

/* Runs on the bus thread, while the main thread waits in hw_slave_read. */
static void take_readings(void *context, const struct hw_reading *readings, size_t count)
{
    struct field_device *device = context;
    char text[SDT_VALUE_SIZE];

    for (const struct hw_reading *reading = readings; reading < readings + count; reading++) {
        struct field_value *value = &device->values[reading->point->index];
        bool has_value =
            reading->status == HW_OK && sdt_decode(reading->point, reading->words, text);

        free(value->text);
        value->text = has_value ? strdup(text) : NULL;
        value->status = reading->status;
        if (has_value && reading->point->exponent)
            memcpy(value->exponent, reading->words + reading->point->length,
                   reading->point->exponent->length * sizeof *value->exponent);
    }
}

bool field_init(struct field *field, struct config *config, bool show_frames)
{
    *field = (struct field){
        .config = config,
        .devices = calloc(config_device_count(config) + 1, sizeof(struct field_device)),
        .buses = calloc(config->bus_count + 1, sizeof(struct hw_bus *)),
        .callbacks = {.readings = take_readings, .frame = show_frames ? field_show_frame : NULL},
    };
    if (!field->devices || !field->buses)
        return out_of_memory();
    for (size_t b = 0; b < config->bus_count; b++) {
        for (size_t d = 0; d < config->buses[b].device_count; d++) {
            struct field_device *device = &field->devices[field->device_count];

            device->bus = &config->buses[b];
            device->config = &device->bus->devices[d];
            device->values =
                calloc(device->config->profile->point_count + 1, sizeof *device->values);
            if (!device->values)
                return out_of_memory();
            field->device_count++;
        }
    }
    return true;
}

void field_choose(struct field *field, const struct target *target)
{
    for (size_t d = 0; d < field->device_count; d++) {
        struct field_device *device = &field->devices[d];
        const struct sdt_profile *profile = device->config->profile;

        for (size_t i = 0; i < profile->point_count; i++)
            device->values[i].chosen |= target_covers(target, device->config, &profile->points[i]);
    }
}

static bool has_chosen_point(const struct field_device *device)
{
    for (size_t i = 0; i < device->config->profile->point_count; i++) {
        if (device->values[i].chosen)
            return true;
    }
    return false;
}

static void point_to_the_cse(const struct config *config)
{
    if (!config->cse.url) {
        cmd_say(0, "this gateway's daemon is running, and a line can have only one master; use "
                   "read --max-age, or stop the daemon first");
        return;
    }
    cmd_say(0,
            "this gateway's daemon is running, and a line can have only one master; use read "
            "--max-age, or read and write through the CSE, under %s/%s, or stop the daemon first",
            config->cse.url, config->ae_name);
}

bool field_may_use(const struct config *config, const struct hw_line *line)
{
    if (line->transport == HW_SERIAL || hw_line_has_mbap(line) || !control_daemon_runs(config))
        return true;
    point_to_the_cse(config);
    return false;
}

/* Starts the device's bus if need be. NULL, having said why, if it cannot. */
static struct hw_bus *bus_of(struct field *field, const struct field_device *device)
{
    struct hw_bus **bus = &field->buses[device->bus - field->config->buses];

    if (!*bus && field_may_use(field->config, &device->bus->line)) {
        *bus = hw_bus_start(&device->bus->line, &field->callbacks, NULL);
        if (!*bus)
            out_of_memory();
    }
    return *bus;
}

static bool is_named(const struct field_device *device, const struct cmd_call *call)
{
    size_t length = strlen(device->config->name);

    for (int i = 0; i < call->operand_count; i++) {
        if (strcspn(call->operands[i], "/") == length &&
            strncmp(call->operands[i], device->config->name, length) == 0)
            return true;
    }
    return call->operand_count == 0;
}

bool field_discover(struct field *field, const struct cmd_call *call)
{
    for (size_t d = 0; d < field->device_count; d++) {
        struct field_device *device = &field->devices[d];

        if (!device->config->sunspec || !is_named(device, call))
            continue;
        struct hw_bus *bus = bus_of(field, device);

        if (!bus)
            return false;
        if (!sunspec_use_device(field->config, device->config, bus, &device->result) &&
            call->operand_count > 0) {
            field_explain(field, device, &device->result);
            return false;
        }
        free(device->values);
        device->values =
            memory_zeroed(device->config->profile->point_count + 1, sizeof *device->values);
    }
    return true;
}

bool field_start(struct field *field)
{
    cmd_defer_interrupts();
    for (size_t d = 0; d < field->device_count; d++) {
        struct field_device *device = &field->devices[d];

        if (!has_chosen_point(device))
            continue;
        struct hw_bus *bus = bus_of(field, device);

        if (!bus)
            return false;
        char *learned = state_load(field->config->state_dir, STATE_LEARNED, device->config->name);

        device->slave =
            hw_slave_add(bus, &device->config->slave, device->config->profile, learned, device);
        free(learned);
        if (!device->slave)
            return out_of_memory();
    }
    return true;
}

static bool is_shown(const struct field_device *device, size_t index)
{
    return device->values[index].chosen && device->config->profile->points[index].readable;
}

void field_read(struct field_device *device)
{
    const struct sdt_profile *profile = device->config->profile;

    if (profile->point_count == 0)
        return; /* its result says why its SunSpec models are not known */
    const struct sdt_point **points = calloc(profile->point_count, sizeof(struct sdt_point *));
    size_t count = 0;

    for (size_t i = 0; i < profile->point_count; i++) {
        free(device->values[i].text);
        device->values[i].text = NULL;
        device->values[i].status = HW_CANCELLED;
        if (points && is_shown(device, i))
            points[count++] = &profile->points[i];
    }
    if (!points)
        hw_result_fail(&device->result, HW_CANCELLED, "out of memory");
    else if (count == 0)
        hw_result_ok(&device->result);
    else
        hw_slave_read(device->slave, points, count, USEC_NEVER, &device->result);
    free((void *)points);
}

void field_explain(const struct field *field, const struct field_device *device,
                   const struct hw_result *result)
{
    cmd_say(0, "%s: %s%s", device->config->name, result->message,
            result->status == HW_TIMEOUT ? ", or try \"modbus-ipe scan\"" : "");
    if (result->status == HW_LINK_DOWN && device->bus->line.transport == HW_SERIAL &&
        control_daemon_runs(field->config))
        point_to_the_cse(field->config);
}

static void add_row(struct table *table, const struct field_device *device, size_t index)
{
    const struct sdt_point *point = &device->config->profile->points[index];
    const struct field_value *value = &device->values[index];
    const char *note = value->text ? sdt_label(point, value->text) : status_notes[value->status];

    if (!value->text && !note)
        note = "not read";
    table_cell(table, "%s/%s/%s", device->config->name, point->module->name, point->name);
    table_cell(table, "%s", value->text ? value->text : "-");
    table_cell(table, "%s", value->text && point->unit ? point->unit : "");
    table_cell(table, "%s", note ? note : "");
}

void field_print_table(const struct field *field, struct buf *out)
{
    struct table table = {.alignment = "lrll"};

    for (size_t d = 0; d < field->device_count; d++) {
        const struct field_device *device = &field->devices[d];

        /* Its rows would only bury the message that says why. */
        if (device->result.status == HW_LINK_DOWN)
            continue;
        for (size_t i = 0; i < device->config->profile->point_count; i++) {
            if (is_shown(device, i))
                add_row(&table, device, i);
        }
    }
    table_finish(&table, out);
}

void field_print_json(const struct field *field, struct buf *out)
{
    buf_puts(out, "{");
    for (size_t d = 0; d < field->device_count; d++) {
        const struct field_device *device = &field->devices[d];

        for (size_t i = 0; i < device->config->profile->point_count; i++) {
            const struct sdt_point *point = &device->config->profile->points[i];
            const char *text = device->values[i].text;

            if (!is_shown(device, i))
                continue;
            buf_json_next(out); /* the names are resource names, which need no escapes */
            buf_printf(out, "\"%s/%s/%s\":%s", device->config->name, point->module->name,
                       point->name, text ? text : "null");
        }
    }
    buf_puts(out, "}\n");
}

void field_close(struct field *field)
{
    for (size_t d = 0; d < field->device_count; d++) {
        struct field_device *device = &field->devices[d];

        if (device->slave) {
            hw_slave_remove(device->slave);
            hw_slave_free(device->slave);
        }
        for (size_t i = 0; i < device->config->profile->point_count; i++)
            free(device->values[i].text);
        free(device->values);
    }
    for (size_t b = 0; field->buses && b < field->config->bus_count; b++) {
        if (field->buses[b])
            hw_bus_stop(field->buses[b]);
    }
    free(field->devices);
    free((void *)field->buses);
}

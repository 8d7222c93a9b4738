#include "ipe/app/cmd/cmd.h"

#include "hw/plan.h"
#include "ipe/app/cmd/field.h"
#include "sdt/codec.h"

#include <stdlib.h>
#include <string.h>

/* The command line's assignments, with those of one device next to each other. */
struct request {
    struct target *targets;
    struct hw_write *writes;
    size_t count;
};

static bool parse_assignment(const struct config *config, const char *text, struct target *target,
                             struct hw_write *write)
{
    int length = (int)strcspn(text, "=");
    char reason[SDT_REASON_SIZE];

    if (text[length] && !target_find(config, text, (size_t)length, target))
        return false;
    if (!text[length] || !target->point) {
        cmd_say(0, "\"%s\" does not give one data point a value; write DEVICE/MODULE/POINT=VALUE",
                text);
        return false;
    }
    if (!target->point->writable) {
        if (target->device->sunspec && !target->device->sunspec->controls)
            cmd_say(0,
                    "%.*s is read-only; a SunSpec device's controls need \"sunspec\": { "
                    "\"controls\": true } in the gateway file",
                    length, text);
        else
            cmd_say(0, "%.*s is read-only in %s", length, text, target->device->profile->path);
        return false;
    }
    write->point = target->point;
    if (sdt_encode_text(target->point, text + length + 1, write->words, reason))
        return true;
    cmd_say(0, "%s: %s", text, reason);
    return false;
}

static bool add_assignment(struct request *request, const struct config *config, const char *text)
{
    struct target target = {0};
    struct hw_write write = {0};
    size_t place = request->count;

    if (!parse_assignment(config, text, &target, &write))
        return false;
    for (size_t i = 0; i < request->count; i++) {
        if (request->targets[i].device != target.device)
            continue;
        if (request->targets[i].point == target.point) {
            cmd_say(0, "%.*s is given twice; keep one value", (int)strcspn(text, "="), text);
            return false;
        }
        place = i + 1;
    }
    for (size_t i = request->count++; i > place; i--) {
        request->targets[i] = request->targets[i - 1];
        request->writes[i] = request->writes[i - 1];
    }
    request->targets[place] = target;
    request->writes[place] = write;
    return true;
}

/* How many assignments, from `first` on, are for one device. */
static size_t run_length(const struct request *request, size_t first)
{
    size_t end = first + 1;

    while (end < request->count && request->targets[end].device == request->targets[first].device)
        end++;
    return end - first;
}

static bool keeps_the_rules(const struct request *request, size_t first)
{
    const struct target *target = &request->targets[first];
    const struct hw_plan_input input = {&target->bus->line, &target->device->slave,
                                        target->device->profile, NULL};
    struct hw_write_plan plan;
    struct hw_result result;

    if (!hw_plan_writes(&input, &request->writes[first], run_length(request, first), &plan,
                        &result)) {
        cmd_say(0, "%s: %s", target->device->name, result.message);
        return false;
    }
    hw_write_plan_free(&plan);
    return true;
}

static bool check_request(struct request *request, const struct config *config,
                          const struct cmd_call *call)
{
    bool sound = true;

    for (int i = 0; i < call->operand_count; i++)
        sound &= add_assignment(request, config, call->operands[i]);
    for (size_t first = 0; first < request->count; first += run_length(request, first))
        sound &= keeps_the_rules(request, first);
    return sound;
}

static void report_differences(const struct field_device *device, const struct hw_write *writes,
                               size_t count)
{
    char written[SDT_VALUE_SIZE];

    for (size_t i = 0; i < count; i++) {
        const struct sdt_point *point = writes[i].point;
        const char *held = device->values[point->index].text;

        if (held && point->type != SDT_DATE_TIME && /* a clock runs on */
            sdt_decode_written(point, writes[i].words, device->values[point->index].exponent,
                               written) &&
            strcmp(held, written) != 0)
            cmd_say(0, "%s/%s/%s: the slave acknowledged %s, but now holds %s",
                    device->config->name, point->module->name, point->name, written, held);
    }
}

static bool write_device(const struct field *field, struct field_device *device,
                         const struct hw_write *writes, size_t count)
{
    struct hw_result result;

    hw_slave_write(device->slave, writes, count, clock_monotonic() + field->config->write_deadline,
                   &result);
    if (result.status != HW_OK)
        field_explain(field, device, &result);
    if (result.status != HW_OK && result.frames_acknowledged > 0)
        cmd_say(0, "%s: a part of the write was applied", device->config->name);

    field_read(device);
    if (result.status != HW_OK)
        return false;
    if (device->result.status != HW_OK)
        cmd_say(0, "%s: the write was acknowledged, but reading it back failed: %s",
                device->config->name, device->result.message);
    report_differences(device, writes, count);
    return true;
}

static int carry_out(struct field *field, const struct request *request, bool as_json)
{
    struct buf out = {0};
    bool written = true;

    for (size_t i = 0; i < request->count; i++)
        field_choose(field, &request->targets[i]);
    if (!field_start(field))
        return CMD_FAILED;
    for (size_t first = 0; first < request->count; first += run_length(request, first)) {
        struct field_device *device = field->devices;

        while (device->config != request->targets[first].device)
            device++;
        if (cmd_interrupted()) {
            cmd_say(0, "%s: not written, because of the interrupt", device->config->name);
            written = false;
        } else if (written) {
            written =
                write_device(field, device, &request->writes[first], run_length(request, first));
        } else {
            cmd_say(0, "%s: not written, because of the failure above", device->config->name);
            field_read(device);
        }
    }
    if (as_json)
        field_print_json(field, &out);
    else
        field_print_table(field, &out);
    return cmd_print(&out) == CMD_OK && written ? CMD_OK : CMD_FAILED;
}

static int check_and_write(struct request *request, struct config *config,
                           const struct cmd_call *call)
{
    struct field field;
    int status = CMD_FAILED;

    if (field_init(&field, config, cmd_value(call, "frames") != NULL) &&
        field_discover(&field, call))
        status = check_request(request, config, call)
                     ? carry_out(&field, request, cmd_value(call, "json") != NULL)
                     : cmd_say(CMD_BAD_USAGE, "nothing was sent");
    field_close(&field);
    return status;
}

static int run_write(const struct cmd_call *call)
{
    struct config *config = cmd_load_config(call);

    if (!config)
        return CMD_BAD_USAGE;
    struct request request = {
        .targets = calloc((size_t)call->operand_count, sizeof(struct target)),
        .writes = calloc((size_t)call->operand_count, sizeof(struct hw_write)),
    };
    int status = request.targets && request.writes ? check_and_write(&request, config, call)
                                                   : cmd_say(CMD_FAILED, "out of memory");

    free(request.targets);
    free(request.writes);
    config_free(config);
    return status;
}

const struct cmd cmd_write = {
    .name = "write",
    .synopsis = "-c FILE DEVICE/MODULE/POINT=VALUE... [OPTION...]",
    .summary = "Write data points, then read them back",
    .details = "A value is a number in the point's unit, true, false, on, off, a label, or text.\n"
               "Nothing is sent unless every assignment is valid.",
    .options = {CMD_CONFIG_OPTION, CMD_JSON_OPTION, CMD_FRAMES_OPTION},
    .min_operands = 1,
    .max_operands = CMD_ANY_NUMBER,
    .run = run_write,
};

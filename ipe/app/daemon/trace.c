#include "ipe/app/daemon/trace.h"

#include "base/log.h"
#include "base/members.h"
#include "base/memory.h"
#include "ipe/modbus/device.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define FRAMES_PER_ANSWER 1000

struct frame {
    struct frame *next;
    uint64_t number; /* from 1, and never used again */
    char text[];     /* a JSON object */
};

struct trace {
    struct gateway *gateway;
    cJSON *names; /* an object, whose keys are the buses and devices that are traced */
    struct frame *oldest, *newest;
    uint64_t last_number;
    uint64_t first_number; /* of this trace, whether or not that frame is still kept */
    size_t size;
    size_t limit;
};

static size_t size_of(const struct frame *frame)
{
    return sizeof *frame + strlen(frame->text) + 1;
}

static void shrink_to(struct trace *trace, size_t size)
{
    while (trace->oldest && trace->size > size) {
        struct frame *frame = trace->oldest;
        trace->oldest = frame->next;
        trace->size -= size_of(frame);
        free(frame);
    }
}

static void print_frame(struct buf *out, uint64_t number, const struct bus *bus,
                        const struct hw_trace *seen)
{
    time_t seconds = (time_t)(seen->wall / USEC_PER_SEC);
    struct tm utc;
    char time[32] = "";
    strftime(time, sizeof time, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &utc));
    buf_printf(out, "{\"number\":%" PRIu64 ",\"time\":\"%s.%06dZ\"", number, time,
               (int)(seen->wall % USEC_PER_SEC));
    buf_json_member(out, "bus", bus->name);
    buf_printf(out, ",\"slaveID\":%d", seen->slave_id);
    const char *heard = seen->length > 0 ? "received" : "failed";
    buf_json_member(out, "direction", seen->sent && seen->length > 0 ? "sent" : heard);
    buf_puts(out, ",\"bytes\":\"");
    for (size_t i = 0; i < seen->length; i++)
        buf_printf(out, "%s%02X", i > 0 ? " " : "", seen->bytes[i]);
    buf_puts(out, "\"");
    buf_json_member(out, "decoded", seen->text);
    buf_puts(out, "}");
}

static void add_frame(void *context, const struct bus *bus, const struct hw_trace *seen)
{
    struct trace *trace = context;
    struct buf text = {0};
    if (!trace->names->child)
        return; /* it was on its way when the trace was switched off */
    print_frame(&text, ++trace->last_number, bus, seen);
    struct frame *frame = memory_zeroed(1, sizeof *frame + text.length + 1);
    frame->number = trace->last_number;
    memcpy(frame->text, members_text(&text), text.length);
    buf_free(&text);
    *(trace->oldest ? &trace->newest->next : &trace->oldest) = frame;
    trace->newest = frame;
    trace->size += size_of(frame);
    shrink_to(trace, trace->limit);
}

void trace_follow_change(struct trace *trace)
{
    for (const struct bus *bus = trace->gateway->buses; bus; bus = bus->next) {
        if (!bus->is_stopping)
            hw_bus_set_trace(bus->hw, json_member(trace->names, bus->name) != NULL);
    }
    for (struct device *device = trace->gateway->devices; device; device = device->next)
        device_set_trace(device, json_member(trace->names, device->name) != NULL);
}

static bool is_known(const struct trace *trace, const char *name)
{
    for (const struct bus *bus = trace->gateway->buses; bus; bus = bus->next) {
        if (strcmp(bus->name, name) == 0)
            return true;
    }
    return device_find(trace->gateway, name) || json_member(trace->names, name);
}

/* Completes `out`, which has the start of a JSON object. */
static void answer(const struct trace *trace, struct status_call *call, struct buf *out)
{
    buf_json_key(out, "tracing");
    buf_puts(out, "[");
    for (const cJSON *name = trace->names->child; name; name = name->next) {
        buf_json_next(out);
        buf_json_string(out, name->string);
    }
    buf_printf(out, "],\"size\":%zu,\"first\":%" PRIu64 ",\"last\":%" PRIu64 "}",
               trace->limit / 1024, trace->first_number, trace->last_number);
    status_call_answer(call, out);
}

static void show(const struct trace *trace, struct status_call *call, const cJSON *request)
{
    double after = json_number(request, "after");
    const struct frame *frame = trace->oldest;
    struct buf out = {0};
    while (frame && (double)frame->number <= after)
        frame = frame->next;
    buf_puts(&out, "{\"frames\":[");
    for (int i = 0; frame && i < FRAMES_PER_ANSWER; i++, frame = frame->next) {
        buf_json_next(&out);
        buf_puts(&out, frame->text);
    }
    buf_puts(&out, "]");
    answer(trace, call, &out);
}

/* False, having answered, if it is bad. */
static bool check_switch(const struct trace *trace, struct status_call *call, const cJSON *names,
                         const cJSON *size)
{
    if (!cJSON_IsArray(names) ||
        (size && !(size->valuedouble >= 1 && size->valuedouble <= TRACE_MOST_KIB))) {
        status_call_refuse(call, "a trace needs \"names\", and a size of 1 to %d KiB",
                           TRACE_MOST_KIB);
        return false;
    }
    for (const cJSON *name = names->child; name; name = name->next) {
        if (cJSON_IsString(name) && is_known(trace, name->valuestring))
            continue;
        status_call_refuse(call,
                           "the running gateway has no bus or device %.200s; `modbus-ipe status` "
                           "lists them",
                           cJSON_IsString(name) ? name->valuestring : "of that name");
        return false;
    }
    return true;
}

static void switch_names(struct trace *trace, const cJSON *names, bool on)
{
    if (on && !trace->names->child) {
        shrink_to(trace, 0);
        trace->first_number = trace->last_number + 1;
        trace->limit = (size_t)TRACE_DEFAULT_KIB * 1024;
    }
    if (!on && !names->child) {
        cJSON_Delete(trace->names);
        trace->names = members_new_object();
    }
    for (const cJSON *name = names->child; name; name = name->next) {
        cJSON_DeleteItemFromObjectCaseSensitive(trace->names, name->valuestring);
        if (on)
            members_add(trace->names, name->valuestring, NULL);
    }
    trace_follow_change(trace);
}

void trace_command(struct trace *trace, struct status_call *call, const cJSON *request)
{
    const char *action = json_string(request, "action");
    const cJSON *names = json_member(request, "names");
    const cJSON *size = json_member(request, "size");
    bool on = action && strcmp(action, "on") == 0;
    if (!on && !(action && strcmp(action, "off") == 0)) {
        show(trace, call, request);
        return;
    }
    if (!check_switch(trace, call, names, size))
        return;
    switch_names(trace, names, on);
    if (size)
        trace->limit = (size_t)size->valuedouble * 1024;
    shrink_to(trace, trace->limit);
    log_info("user %u has switched a frame trace %s", (unsigned)status_call_user(call), action);
    struct buf out = {0};
    buf_puts(&out, "{");
    answer(trace, call, &out);
}

struct trace *trace_open(struct gateway *gateway)
{
    struct trace *trace = memory_zeroed(1, sizeof *trace);
    trace->gateway = gateway;
    trace->names = members_new_object();
    trace->first_number = 1;
    gateway->traced = add_frame;
    gateway->trace_context = trace;
    return trace;
}

void trace_close(struct trace *trace)
{
    if (!trace)
        return;
    shrink_to(trace, 0);
    cJSON_Delete(trace->names);
    free(trace);
}

#include "ipe/modbus/bus.h"

#include "base/log.h"
#include "base/memory.h"
#include "ipe/modbus/discovery.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/monitor.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The bus's thread uses nothing of a device or a bus but the way to the loop, which never changes.
 * Its last message about either is the one that lets the loop free it. */

/* How long readings that repeat the last ones may wait for the loop to wake for another reason. The
 * daemon's tick comes sooner, so a slave whose values stand still costs the loop no wake-up. */
#define REPEAT_DELAY (300 * USEC_PER_MS)

struct readings_message {
    struct loop_message message;
    struct device *device;
    size_t count;
    struct hw_reading readings[]; /* followed by their words */
};

struct event_message {
    struct loop_message message;
    void *subject;
    enum hw_event event;
    char text[];
};

struct trace_message {
    struct loop_message message;
    struct bus *bus;
    struct hw_trace trace;
    char text[HW_TRACE_TEXT_SIZE];
    uint8_t bytes[];
};

static void deliver_readings(void *context)
{
    struct readings_message *message = context;
    monitor_readings(message->device, message->readings, message->count);
    free(message);
}

static void post_readings_by(struct device *device, const struct hw_reading *readings, size_t count,
                             usec_t due)
{
    size_t word_count = 0;
    for (size_t i = 0; i < count; i++)
        word_count += sdt_point_word_count(readings[i].point);
    struct readings_message *message = memory_checked(
        malloc(sizeof *message + count * sizeof *readings + word_count * sizeof(uint16_t)));
    message->message = (struct loop_message){.deliver = deliver_readings, .context = message};
    message->device = device;
    message->count = count;
    uint16_t *words = (uint16_t *)&message->readings[count];
    for (size_t i = 0; i < count; i++) {
        message->readings[i] = readings[i];
        if (readings[i].status != HW_OK)
            continue;
        size_t length = sdt_point_word_count(readings[i].point);
        message->readings[i].words = words;
        if (length > 0)
            memcpy(words, readings[i].words, length * sizeof *words);
        words += length;
    }
    loop_post_by(device->gateway->loop, &message->message, due);
}

static void post_readings(void *device, const struct hw_reading *readings, size_t count)
{
    post_readings_by(device, readings, count, 0);
}

static void post_repeated_readings(void *device, const struct hw_reading *readings, size_t count)
{
    post_readings_by(device, readings, count, clock_monotonic() + REPEAT_DELAY);
}

static void post_event(struct loop *loop, void (*deliver)(void *context), void *subject,
                       enum hw_event event, const char *text)
{
    size_t size = strlen(text) + 1;
    struct event_message *message = memory_zeroed(1, sizeof *message + size);
    message->message = (struct loop_message){.deliver = deliver, .context = message};
    message->subject = subject;
    message->event = event;
    memcpy(message->text, text, size);
    loop_post(loop, &message->message);
}

static void deliver_slave_event(void *context)
{
    struct event_message *message = context;
    fault_slave_event(message->subject, message->event, message->text);
    if (message->event == HW_SLAVE_ONLINE || message->event == HW_SLAVE_REFUSING ||
        message->event == HW_POINT_UNREADABLE)
        discovery_doubt(message->subject);
    free(message);
}

static void post_slave_event(void *context, enum hw_event event, const char *text)
{
    struct device *device = context;
    post_event(device->gateway->loop, deliver_slave_event, device, event, text);
}

static void deliver_bus_event(void *context)
{
    struct event_message *message = context;
    struct bus *bus = message->subject;
    enum hw_event event = message->event;
    bool is_problem = event == HW_LINK_FAILED || event == HW_OVERLOADED;
    log_at(is_problem ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "bus %s: %s", bus->name, message->text);
    if (event == HW_LINK_FAILED || event == HW_LINK_OPENED)
        snprintf(bus->link_problem, sizeof bus->link_problem, "%s",
                 is_problem ? message->text : "");
    free(message);
}

static void post_bus_event(void *context, enum hw_event event, const char *text)
{
    struct bus *bus = context;
    post_event(bus->gateway->loop, deliver_bus_event, bus, event, text);
}

static void deliver_trace(void *context)
{
    struct trace_message *message = context;
    const struct gateway *gateway = message->bus->gateway;
    gateway->traced(gateway->trace_context, message->bus, &message->trace);
    free(message);
}

static void post_trace(void *context, const struct hw_trace *trace)
{
    struct trace_message *message = memory_zeroed(1, sizeof *message + trace->length);
    message->message = (struct loop_message){.deliver = deliver_trace, .context = message};
    message->bus = context;
    message->trace = *trace;
    message->trace.text = message->text;
    message->trace.bytes = message->bytes;
    snprintf(message->text, sizeof message->text, "%s", trace->text);
    if (trace->length > 0)
        memcpy(message->bytes, trace->bytes, trace->length);
    loop_post(message->bus->gateway->loop, &message->message);
}

static void deliver_stopped(void *context)
{
    struct bus *bus = context;
    bus->has_stopped = true;
    loop_timer_start(bus->gateway->loop, &bus->gateway->on_stopped, 0);
}

static void post_stopped(void *context)
{
    struct bus *bus = context;
    loop_post(bus->gateway->loop, &bus->stopped);
}

struct bus *bus_start(struct gateway *gateway, const char *name, const struct hw_line *line)
{
    static const struct hw_callbacks callbacks = {.readings = post_readings,
                                                  .repeated_readings = post_repeated_readings,
                                                  .slave_event = post_slave_event,
                                                  .bus_event = post_bus_event,
                                                  .trace = post_trace};
    struct bus *bus = memory_zeroed(1, sizeof *bus);
    *bus = (struct bus){.gateway = gateway,
                        .name = memory_format("%s", name),
                        .line = *line,
                        .stopped = {.deliver = deliver_stopped, .context = bus}};
    bus->hw = hw_bus_start(&bus->line, &callbacks, bus);
    if (bus->hw)
        return bus;
    log_error("bus %s: its thread cannot be started; raise the limit on threads or memory", name);
    free(bus->name);
    free(bus);
    return NULL;
}

void bus_stop(struct bus *bus)
{
    if (!bus->is_stopping)
        hw_bus_start_stop(bus->hw, post_stopped, bus);
    bus->is_stopping = true;
}

void bus_free(struct bus *bus)
{
    assert(bus->has_stopped);
    hw_bus_stop(bus->hw);
    free(bus->name);
    free(bus);
}

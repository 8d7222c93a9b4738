#include "tests/unit/hw_rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void check_value(const struct device *device, const struct hw_reading *reading)
{
    const struct sdt_point *point = reading->point;
    if (point->address == WIRE_CLOCK_ADDRESS) {
        uint16_t age_ms = (uint16_t)(reading->taken / MS - reading->words[0]);
        assert_in_range(age_ms, 0, RIG_TIMEOUT / MS + 50);
        return;
    }
    struct sdt_range ranges[SDT_MAX_WORDS];
    const uint16_t *word = reading->words;
    size_t count = sdt_point_ranges(point, ranges);
    for (const struct sdt_range *range = ranges; range < ranges + count; range++)
        for (unsigned address = range->first; address <= range->last; address++)
            assert_int_equal(*word++,
                             wire_get(device->rig->wire, device->id, range->table, address));
}

static void on_readings(void *context, const struct hw_reading *readings, size_t count)
{
    struct device *device = context;
    device->deliveries++;
    for (const struct hw_reading *reading = readings; reading < readings + count; reading++) {
        struct tally *tally = &device->points[reading->point->index];
        assert_ptr_equal(reading->point->module, readings[0].point->module);
        assert_true(reading->taken >= tally->taken);
        tally->status = reading->status;
        tally->taken = reading->taken;
        if (reading->status == HW_OK)
            check_value(device, reading);
        *(reading->status == HW_OK ? &tally->good : &tally->failed) += 1;
    }
}

static void on_slave_event(void *context, enum hw_event event, const char *message)
{
    struct device *device = context;
    device->events[event]++;
    (void)snprintf(device->messages[event], HW_MESSAGE_SIZE, "%s", message);
}

static void on_bus_event(void *context, enum hw_event event, const char *message)
{
    (void)message;
    ((struct rig *)context)->events[event]++;
}

static void on_used(void *context, struct hw_poll_slave *slave)
{
    (void)context;
    (void)slave;
}

static void on_done(void *context, struct hw_job *job)
{
    (void)context;
    job->slave = NULL;
}

static void on_idle(void *context, bool idle)
{
    (void)context;
    (void)idle;
}

int rig_tear_down(void **state)
{
    struct rig *rig = *state;
    if (!rig)
        return 0;
    for (size_t id = 0; id < sizeof rig->devices / sizeof rig->devices[0]; id++) {
        hw_poll_slave_free(rig->devices[id].polled);
        quick_profile_free(rig->devices[id].own_profile);
        free(rig->devices[id].points);
    }
    hw_engine_free(&rig->engine);
    free(rig);
    return 0;
}

struct rig *rig_renew(void **state, int baud, char parity, bool echo)
{
    rig_tear_down(state);
    struct rig *rig = calloc(1, sizeof *rig);
    if (!rig)
        abort();
    rig->wire = wire_new(baud, parity);
    rig->wire->line.echo = rig->wire->echoes = echo;
    struct hw_engine_hooks hooks = {on_bus_event, NULL, on_used, on_done, on_idle, rig};
    assert_true(hw_engine_init(&rig->engine, &rig->wire->line, &rig->wire->port, &hooks));
    *state = rig;
    return rig;
}

int rig_set_up(void **state)
{
    *state = NULL;
    rig_renew(state, 9600, 'N', false);
    return 0;
}

struct device *rig_add_profile(struct rig *rig, int id, const struct sdt_profile *profile,
                               const char *learned)
{
    struct device *device = &rig->devices[id];
    struct hw_slave_settings settings = {.id = id, .timeout = RIG_TIMEOUT, .turnaround = 10 * MS};
    struct hw_sink sink = {on_readings, on_slave_event, device};
    *device = (struct device){
        .rig = rig,
        .id = id,
        .slave = wire_add(rig->wire, id),
        .polled = hw_poll_slave_new(&rig->engine.shared, &settings, profile, learned, &sink),
        .profile = profile,
        .points = calloc(profile->point_count, sizeof(struct tally)),
    };
    device->slave->alive = id != 0;
    hw_engine_add(&rig->engine, device->polled);
    return device;
}

struct device *rig_add(struct rig *rig, int id, const char *points)
{
    struct sdt_profile *profile = quick_profile(points);
    struct device *device = rig_add_profile(rig, id, profile, NULL);
    device->own_profile = profile;
    return device;
}

void rig_poll_modules(struct device *device, const usec_t *periods)
{
    const struct sdt_profile *profile = device->profile;
    usec_t *by_point = calloc(profile->point_count, sizeof *by_point);
    for (size_t i = 0; i < profile->point_count; i++)
        by_point[i] = periods[profile->points[i].module->index];
    hw_poll_slave_set_periods(device->polled, by_point, device->rig->wire->now);
    free(by_point);
}

void rig_poll(struct device *device, usec_t period)
{
    const usec_t periods[] = {period, period, period, period, period, period, period, period};
    rig_poll_modules(device, periods);
}

void rig_run(struct rig *rig, usec_t duration)
{
    for (usec_t end = rig->wire->now + duration; rig->wire->now < end;)
        hw_engine_step(&rig->engine, end);
}

void rig_submit(struct rig *rig, struct hw_job *job)
{
    job->arrived = rig->wire->now;
    hw_engine_submit(&rig->engine, job);
}

enum hw_status rig_do(struct rig *rig, struct hw_job job)
{
    job.result = &rig->result;
    rig_submit(rig, &job);
    while (job.slave)
        hw_engine_step(&rig->engine, USEC_NEVER);
    return rig->result.status;
}

enum hw_status rig_read_all(struct device *device)
{
    const struct sdt_profile *profile = device->profile;
    const struct sdt_point **points = calloc(profile->point_count, sizeof(struct sdt_point *));
    size_t count = 0;
    for (size_t i = 0; i < profile->point_count; i++)
        if (profile->points[i].readable)
            points[count++] = &profile->points[i];
    enum hw_status status = rig_do(device->rig, (struct hw_job){.slave = device->polled,
                                                                .points = points,
                                                                .count = count,
                                                                .deadline = USEC_NEVER});
    free(points);
    return status;
}

enum hw_status rig_write(struct device *device, size_t point, uint16_t value)
{
    struct hw_write write = {&device->profile->points[point], {value}};
    return rig_do(device->rig, (struct hw_job){.slave = device->polled,
                                               .writes = &write,
                                               .count = 1,
                                               .deadline = device->rig->wire->now + 3 * SEC});
}

const char *rig_requests(const struct rig *rig, size_t from)
{
    static char text[4096];
    size_t length = 0;
    text[0] = '\0';
    for (size_t i = from; i < rig->wire->frame_count && length + 32 < sizeof text; i++) {
        const struct hw_request *request = &rig->wire->frames[i].request;
        length += (size_t)snprintf(text + length, 32, "%s%u:%u+%u", i > from ? " " : "",
                                   request->function, request->address, request->count);
    }
    return text;
}

const char *rig_plan_in_use(struct device *device)
{
    size_t from = device->rig->wire->frame_count;
    assert_int_equal(rig_read_all(device), HW_OK);
    return rig_requests(device->rig, from);
}

size_t rig_count_writes(const struct rig *rig)
{
    size_t count = 0;
    for (size_t i = 0; i < rig->wire->frame_count; i++)
        count += hw_request_is_write(&rig->wire->frames[i].request);
    return count;
}

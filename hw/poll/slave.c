/* A slave's reads. Its health is in health.c. */
#include "hw/poll/slave.h"

#include <stdlib.h>
#include <string.h>

static void pass_on_readings(void *context, const struct hw_reading *readings, size_t count)
{
    struct hw_poll_slave *slave = context;
    slave->sink.readings(slave->sink.context, readings, count);
    hw_read_back_compare(&slave->read_back, readings, count, &slave->sink);
}

static void pass_on_event(void *context, enum hw_event event, const char *message)
{
    const struct hw_poll_slave *slave = context;
    slave->sink.event(slave->sink.context, event, message);
}

struct hw_poll_slave *hw_poll_slave_new(struct hw_shared *shared,
                                        const struct hw_slave_settings *settings,
                                        const struct sdt_profile *profile, const char *learned,
                                        const struct hw_sink *sink)
{
    struct hw_poll_slave *slave = calloc(1, sizeof *slave);
    if (!slave)
        return NULL;
    slave->shared = shared;
    slave->settings = *settings;
    if (profile->rules.pause > settings->pause)
        slave->settings.pause = profile->rules.pause;
    slave->sink = *sink;
    slave->cycle_sink = (struct hw_sink){pass_on_readings, pass_on_event, slave};
    slave->refresh_pending = calloc(profile->module_count + 1, sizeof(bool));
    slave->refresh_running = calloc(profile->module_count + 1, sizeof(bool));
    bool ok = slave->refresh_pending && slave->refresh_running &&
              hw_map_init(&slave->map, profile) &&
              hw_timetable_init(&slave->timetable, &slave->map);
    if (ok)
        hw_map_load(&slave->map, settings->id, learned);
    ok = ok && hw_answered_init(&slave->answered, &slave->map, &shared->line, &slave->settings);
    for (int priority = 0; ok && priority < HW_PRIORITY_COUNT; priority++) {
        ok = hw_cycle_init(&slave->cycles[priority], &slave->map, &slave->answered,
                           &slave->cycle_sink);
        slave->places[priority].owner = slave;
    }
    if (!ok) {
        hw_poll_slave_free(slave);
        return NULL;
    }
    return slave;
}

void hw_poll_slave_free(struct hw_poll_slave *slave)
{
    if (!slave)
        return;
    for (int priority = 0; priority < HW_PRIORITY_COUNT; priority++)
        hw_cycle_free(&slave->cycles[priority]);
    hw_timetable_free(&slave->timetable);
    hw_read_back_free(&slave->read_back);
    hw_answered_free(&slave->answered);
    hw_map_free(&slave->map);
    free(slave->refresh_pending);
    free(slave->refresh_running);
    free(slave);
}

void hw_poll_slave_set_periods(struct hw_poll_slave *slave, const usec_t *periods, usec_t now)
{
    hw_cycle_cancel(&slave->cycles[HW_PRIORITY_POLL]);
    hw_timetable_set(&slave->timetable, &slave->map, periods, now);
    slave->polls_failed = false;
    hw_poll_slave_requeue(slave);
}

void hw_poll_slave_refresh(struct hw_poll_slave *slave, const struct sdt_module *module)
{
    slave->refresh_pending[module->index] = true;
    slave->any_refresh_pending = true;
    hw_poll_slave_requeue(slave);
}

void hw_poll_slave_requeue(struct hw_poll_slave *slave)
{
    for (int priority = HW_PRIORITY_REFRESH; priority < HW_PRIORITY_COUNT; priority++) {
        usec_t ready = hw_poll_slave_ready_at(slave, (enum hw_priority)priority);
        if (ready == USEC_NEVER)
            heap_remove(&slave->places[priority]);
        else
            heap_put(&slave->shared->queues[priority].waiting, &slave->places[priority], ready);
    }
}

void hw_poll_slave_request(struct hw_poll_slave *slave, const struct sdt_point *const *points,
                           size_t count)
{
    struct hw_cycle *cycle = &slave->cycles[HW_PRIORITY_REQUEST];
    for (size_t i = 0; i < count; i++)
        hw_batch_want_point(&cycle->batch, points[i]);
    hw_cycle_begin(cycle, HW_AS_ANSWERED);
}

bool hw_poll_slave_is_amid_a_point(const struct hw_poll_slave *slave)
{
    for (int priority = 0; priority < HW_PRIORITY_POLL; priority++) {
        const struct hw_batch *batch = &slave->cycles[priority].batch;
        size_t count =
            batch->progress && batch->remaining > 0 ? slave->map.profile->point_count : 0;
        for (size_t i = 0; i < count; i++)
            if (batch->progress[i].words && batch->progress[i].since.monotonic != USEC_NEVER)
                return true;
    }
    return false;
}

static bool can_be_read(const struct hw_poll_slave *slave)
{
    return slave->map.count > 0 && !hw_line_is_broadcast(&slave->shared->line, slave->settings.id);
}

usec_t hw_poll_slave_ready_at(const struct hw_poll_slave *slave, enum hw_priority priority)
{
    usec_t at = USEC_NEVER;
    if (hw_cycle_is_running(&slave->cycles[priority]))
        at = 0;
    else if (slave->presence == HW_OFFLINE)
        at = priority == HW_PRIORITY_POLL ? slave->probe_at : USEC_NEVER;
    else if (priority == HW_PRIORITY_REFRESH)
        at = slave->any_refresh_pending ? 0 : hw_read_back_due(&slave->read_back);
    else if (priority == HW_PRIORITY_POLL)
        at = slave->timetable.next_due;
    if (at == USEC_NEVER || !can_be_read(slave))
        return USEC_NEVER;

    usec_t clear = hw_link_ready_at(slave->shared->link, slave->settings.id);
    if (clear > at)
        at = clear;
    return slave->busy_until > at ? slave->busy_until : at;
}

static void want_due(struct hw_poll_slave *slave, struct hw_batch *batch, usec_t now)
{
    slave->shared->meter.missed |= hw_timetable_take(&slave->timetable, now);
    for (size_t i = 0; i < slave->map.count; i++)
        if (hw_timetable_was_taken(&slave->timetable, i))
            hw_batch_want(batch, i);
}

static void want_refreshed(struct hw_poll_slave *slave, struct hw_batch *batch, usec_t now)
{
    size_t size = slave->map.profile->module_count * sizeof(bool);
    memcpy(slave->refresh_running, slave->refresh_pending, size);
    memset(slave->refresh_pending, 0, size);
    slave->any_refresh_pending = false;
    hw_read_back_take(&slave->read_back, now, slave->refresh_running);
    for (size_t i = 0; i < slave->map.count; i++)
        if (slave->refresh_running[slave->map.spans[i].point->module->index])
            hw_batch_want(batch, i);
}

static void begin_cycle(struct hw_poll_slave *slave, enum hw_priority priority,
                        struct hw_moment now)
{
    struct hw_cycle *cycle = &slave->cycles[priority];
    if (priority == HW_PRIORITY_POLL)
        want_due(slave, &cycle->batch, now.monotonic);
    else if (priority == HW_PRIORITY_REFRESH)
        want_refreshed(slave, &cycle->batch, now.monotonic);
    /* A refresh may come before the first poll, and should not be the first to try a part. */
    hw_cycle_begin(cycle, priority == HW_PRIORITY_POLL ? HW_AS_PLANNED : HW_AS_USUAL);
    hw_cycle_skip_unreadable(cycle, now);
}

static struct hw_probe_search search_of(const struct hw_poll_slave *slave,
                                        const struct hw_run *avoid)
{
    return (struct hw_probe_search){&slave->answered, &slave->probes, slave->shared->link,
                                    slave->settings.id, avoid};
}

static bool find_probe(const struct hw_poll_slave *slave, const struct hw_run *avoid,
                       struct hw_read *probe)
{
    struct hw_probe_search search = search_of(slave, avoid);
    return can_be_read(slave) && hw_probe_find(&search, probe);
}

bool hw_poll_slave_probe(const struct hw_poll_slave *slave, struct hw_read *probe)
{
    return find_probe(slave, NULL, probe);
}

static bool is_in_doubt(const struct hw_poll_slave *slave, const struct hw_read *read)
{
    return hw_link_in_doubt(slave->shared->link, slave->settings.id, &read->request);
}

/* A read whose answer could not be trusted gives way to a probe whose answer can. */
static void avoid_doubt(const struct hw_poll_slave *slave, struct hw_step *step)
{
    struct hw_read probe;
    if (is_in_doubt(slave, &step->read) && hw_poll_slave_probe(slave, &probe) &&
        hw_map_is_proven(&slave->map, probe.run) && !is_in_doubt(slave, &probe)) {
        step->purpose = HW_FOR_PROBE;
        step->read = probe;
    }
}

static bool next_of_cycle(struct hw_poll_slave *slave, struct hw_cycle *cycle, struct hw_moment now,
                          struct hw_step *step)
{
    if (hw_cycle_needs_control(cycle)) {
        step->purpose = HW_FOR_CONTROL;
        if (find_probe(slave, &cycle->diagnosis.suspect, &step->read))
            return true;
        hw_diagnosis_lack_control(&cycle->diagnosis);
    }
    step->purpose = HW_FOR_CYCLE;
    struct hw_shared *shared = slave->shared;
    if (!hw_cycle_next(cycle, &shared->planner, &shared->line, &slave->settings, &step->read)) {
        struct hw_result result;
        hw_result_fail(&result, HW_INVALID, "out of memory");
        hw_cycle_fail(cycle, &result, now);
        return false;
    }
    avoid_doubt(slave, step);
    return true;
}

bool hw_poll_slave_next(struct hw_poll_slave *slave, enum hw_priority priority,
                        struct hw_moment now, struct hw_step *step)
{
    /* What another cycle holds is older than what this one will read, so it goes first. */
    for (int other = 0; other < HW_PRIORITY_COUNT; other++)
        if (other != (int)priority)
            hw_cycle_interrupt(&slave->cycles[other]);

    struct hw_cycle *cycle = &slave->cycles[priority];
    step->priority = priority;
    if (!hw_cycle_is_running(cycle) && slave->presence == HW_OFFLINE) {
        struct hw_probe_search search = search_of(slave, NULL);
        step->purpose = HW_FOR_PROBE;
        return hw_probe_find_again(&search, slave->probes_failed, &step->read);
    }
    if (!hw_cycle_is_running(cycle))
        begin_cycle(slave, priority, now);
    return hw_cycle_is_running(cycle) && next_of_cycle(slave, cycle, now, step);
}

void hw_poll_slave_flush(struct hw_poll_slave *slave)
{
    for (int priority = 0; priority < HW_PRIORITY_COUNT; priority++)
        hw_cycle_interrupt(&slave->cycles[priority]);
}

static void learn_from_probe(struct hw_poll_slave *slave, const struct hw_read *probe,
                             const struct hw_reply *reply)
{
    const struct hw_result *result = &reply->result;
    if (result->status == HW_OK) {
        hw_answered_note(&slave->answered, probe, false);
    } else if (reply->sent && !reply->unsure) {
        hw_probe_failed(&slave->probes, &slave->answered, probe);
        if (result->status == HW_EXCEPTION && !hw_result_is_silence(result))
            slave->map.spans[probe->run.first].proven = false;
    }
}

void hw_poll_slave_hear_probe(struct hw_poll_slave *slave, const struct hw_read *probe,
                              const struct hw_reply *reply, struct hw_moment when)
{
    learn_from_probe(slave, probe, reply);
    hw_poll_slave_note(slave, reply, when);
}

void hw_poll_slave_hear(struct hw_poll_slave *slave, const struct hw_step *step,
                        const struct hw_reply *reply, struct hw_moment when)
{
    const struct hw_result *result = &reply->result;
    struct hw_span *first = &slave->map.spans[step->read.run.first];
    if (result->status == HW_OK) {
        hw_map_prove(&slave->map, step->read.run, &step->read.request);
        hw_poll_slave_measure(slave, reply->turnaround);
    }
    if (step->purpose != HW_FOR_CYCLE)
        learn_from_probe(slave, &step->read, reply);

    /* Silence is all that can be expected of such a point, and says nothing about the slave. */
    bool expected = first->unreadable && !first->exception && step->purpose == HW_FOR_CYCLE &&
                    slave->presence != HW_OFFLINE && hw_result_is_silence(result);
    if (expected)
        slave->stats.requests[result->status]++;
    else
        hw_poll_slave_note(slave, reply, when);

    struct hw_cycle *cycle = &slave->cycles[step->priority];
    if (!hw_cycle_is_running(cycle))
        return;
    if (step->purpose == HW_FOR_CYCLE)
        hw_cycle_hear(cycle, &step->read, reply, when);
    else if (step->purpose == HW_FOR_CONTROL)
        hw_cycle_hear_control(cycle, result, when);
    else if (hw_result_is_silence(result) || result->status == HW_BAD_FRAME)
        cycle->last_error = *result;
}

/* A slave's health: whether it answers, and how fast. */
#include "hw/poll/slave.h"

#include <stdio.h>
#include <stdlib.h>

/* Three timeouts in a row, or six bad frames, make a slave offline. */
#define SILENCE_SCORE 2
#define BAD_FRAME_SCORE 1
#define OFFLINE_SCORE 6

/* More exceptions in a row than narrowing down one bad address takes. */
#define REFUSALS_REPORTED 16

#define BUSY_WAIT (50 * USEC_PER_MS)
#define PROBE_SIZE 6 /* without its frame */

/* Plans follow the turnaround only when it has moved by this much, so that jitter does not cause
 * replanning. */
#define TURNAROUND_TOLERANCE_DIVISOR 10
#define LEAST_TURNAROUND_CHANGE 500

static void set_presence(struct hw_poll_slave *slave, enum hw_presence presence)
{
    struct hw_shared *shared = slave->shared;
    shared->online_count -= slave->presence == HW_ONLINE;
    shared->offline_count -= slave->presence == HW_OFFLINE;
    slave->presence = presence;
    shared->online_count += presence == HW_ONLINE;
    shared->offline_count += presence == HW_OFFLINE;
}

void hw_poll_slave_leave(struct hw_poll_slave *slave)
{
    set_presence(slave, HW_UNHEARD);
    for (int priority = 0; priority < HW_PRIORITY_COUNT; priority++)
        heap_remove(&slave->places[priority]);
}

static usec_t median_turnaround(const struct hw_poll_slave *slave)
{
    size_t count = slave->turnaround_count < HW_TURNAROUND_SAMPLES ? (size_t)slave->turnaround_count
                                                                   : HW_TURNAROUND_SAMPLES;
    usec_t sorted[HW_TURNAROUND_SAMPLES] = {0};
    for (size_t i = 0; i < count; i++) {
        size_t at = i;
        for (; at > 0 && sorted[at - 1] > slave->turnarounds[i]; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = slave->turnarounds[i];
    }
    return sorted[count / 2];
}

void hw_poll_slave_measure(struct hw_poll_slave *slave, usec_t turnaround)
{
    slave->turnarounds[slave->turnaround_count++ % HW_TURNAROUND_SAMPLES] = turnaround;
    usec_t median = median_turnaround(slave);
    slave->stats.turnaround = median;
    struct hw_map *map = &slave->map;
    usec_t change = llabs(median - map->turnaround);
    if (map->turnaround == 0 || (change > map->turnaround / TURNAROUND_TOLERANCE_DIVISOR &&
                                 change > LEAST_TURNAROUND_CHANGE)) {
        map->turnaround = median;
        map->version++;
    }
}

static void note_reply(struct hw_poll_slave *slave, usec_t now)
{
    slave->misses = 0;
    if (slave->presence == HW_ONLINE)
        return;
    if (slave->presence == HW_OFFLINE) {
        hw_timetable_restart(&slave->timetable, now);
        /* It may have been repaired or replaced meanwhile. */
        for (size_t i = 0; i < slave->map.count; i++)
            if (slave->map.spans[i].retry_at > now)
                slave->map.spans[i].retry_at = now;
    }
    set_presence(slave, HW_ONLINE);
    slave->probes_failed = 0;
    slave->polls_failed = false;
    slave->retried_until = slave->fails_unsent_until = 0;
    char message[32];
    (void)snprintf(message, sizeof message, "slave %d is answering", slave->settings.id);
    slave->sink.event(slave->sink.context, HW_SLAVE_ONLINE, message);
}

static void fail_polled_points(struct hw_poll_slave *slave, const struct hw_result *why,
                               struct hw_moment when)
{
    struct hw_cycle *cycle = &slave->cycles[HW_PRIORITY_POLL];
    hw_cycle_cancel(cycle);
    for (size_t i = 0; i < slave->map.count; i++)
        if (slave->timetable.group_of[i])
            hw_batch_want(&cycle->batch, i);
    hw_cycle_fail(cycle, why, when);
    slave->polls_failed = true;
}

static void put_off_refresh(struct hw_poll_slave *slave)
{
    const struct sdt_profile *profile = slave->map.profile;
    for (size_t i = 0; i < profile->module_count; i++)
        if (slave->refresh_running[i])
            hw_poll_slave_refresh(slave, &profile->modules[i]);
}

void hw_poll_slave_lose(struct hw_poll_slave *slave, const struct hw_result *why,
                        struct hw_moment when)
{
    if (hw_line_is_broadcast(&slave->shared->line, slave->settings.id))
        return;
    hw_poll_slave_flush(slave);
    slave->losses++;
    slave->last_loss = *why;
    slave->read_back.count = 0; /* what it shows on its return says nothing about a write */
    if (slave->presence != HW_OFFLINE) {
        set_presence(slave, HW_OFFLINE);
        slave->sink.event(slave->sink.context, HW_SLAVE_OFFLINE, why->message);
    }
    if (hw_cycle_is_running(&slave->cycles[HW_PRIORITY_REFRESH]))
        put_off_refresh(slave);
    for (int priority = 0; priority < HW_PRIORITY_POLL; priority++)
        if (hw_cycle_is_running(&slave->cycles[priority]))
            hw_cycle_fail(&slave->cycles[priority], why, when);
    if (!slave->polls_failed)
        fail_polled_points(slave, why, when);
}

void hw_poll_slave_retry(struct hw_poll_slave *slave, usec_t now)
{
    slave->misses = 0;
    slave->probes_failed = 0;
    slave->probe_at = now;
}

static void back_off(struct hw_poll_slave *slave, usec_t now)
{
    const struct hw_shared *shared = slave->shared;
    usec_t cost = slave->settings.timeout + slave->settings.pause + hw_line_silence(&shared->line) +
                  hw_line_time(&shared->line, hw_line_frame_size(&shared->line, PROBE_SIZE));
    /* With no slave online, many offline ones need not wait longer than a single one. */
    size_t sharers = shared->online_count > 0 ? shared->offline_count : 1;
    slave->probe_at = now + hw_backoff(slave->probes_failed++, cost, sharers);
}

static void miss(struct hw_poll_slave *slave, const struct hw_result *result, struct hw_moment when)
{
    if (slave->misses < OFFLINE_SCORE)
        slave->misses += result->status == HW_BAD_FRAME ? BAD_FRAME_SCORE : SILENCE_SCORE;
    bool cannot_be_asked_again = slave->map.count == 0;
    if (slave->misses >= OFFLINE_SCORE || slave->presence == HW_OFFLINE || cannot_be_asked_again) {
        hw_poll_slave_lose(slave, result, when);
        back_off(slave, when.monotonic);
    }
}

/* With no good reply to compare with, no point is ever found unreadable. */
static void count_refusal(struct hw_poll_slave *slave, const struct hw_result *result)
{
    if (result->status == HW_OK)
        slave->refusals = 0;
    else if (result->status == HW_EXCEPTION && slave->refusals < REFUSALS_REPORTED &&
             ++slave->refusals == REFUSALS_REPORTED)
        slave->sink.event(slave->sink.context, HW_SLAVE_REFUSING, result->message);
}

void hw_poll_slave_note(struct hw_poll_slave *slave, const struct hw_reply *reply,
                        struct hw_moment when)
{
    const struct hw_result *result = &reply->result;
    if (reply->sent)
        slave->stats.requests[result->status]++;
    if (hw_line_is_broadcast(&slave->shared->line, slave->settings.id))
        return;
    if (result->status == HW_OK)
        slave->probes.part_failed = false;
    if (hw_result_is_silence(result) || result->status == HW_BAD_FRAME)
        miss(slave, result, when);
    else if (result->status == HW_OK || result->status == HW_EXCEPTION)
        note_reply(slave, when.monotonic);
    count_refusal(slave, result);
    if (reply->wrong_length && slave->stats.wrong_lengths++ == 0)
        slave->sink.event(slave->sink.context, HW_LEARNED,
                          "the length in the header of a reply was wrong; such replies are "
                          "counted, and read by their content");
    if (hw_result_is_busy(result))
        slave->busy_until = when.monotonic + BUSY_WAIT;
}

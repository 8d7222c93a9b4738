#include "hw/poll/schedule.h"

#include <stdlib.h>
#include <string.h>

#define DEAD_SHARE_DIVISOR 25 /* 4% of the bus */
#define LONGEST_SHARED_BACKOFF (300 * USEC_PER_SEC)

#define METER_WINDOW (2 * USEC_PER_SEC)
#define WINDOWS_TO_CHANGE 2
#define FULL_LOAD 0.97
#define LOAD_WITH_ROOM 0.95

bool hw_timetable_init(struct hw_timetable *timetable, const struct hw_map *map)
{
    *timetable = (struct hw_timetable){
        .groups = calloc(map->count + 1, sizeof *timetable->groups),
        .group_of = calloc(map->count + 1, sizeof *timetable->group_of),
        .next_due = USEC_NEVER,
    };
    return timetable->groups && timetable->group_of;
}

void hw_timetable_free(struct hw_timetable *timetable)
{
    free(timetable->groups);
    free(timetable->group_of);
}

/* The index of the first group whose period is not shorter. */
static size_t locate(const struct hw_timetable *timetable, usec_t period)
{
    size_t low = 0;
    size_t high = timetable->group_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (timetable->groups[middle].period < period)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void add_group(struct hw_timetable *timetable, usec_t period)
{
    size_t at = locate(timetable, period);
    struct hw_poll_group *group = &timetable->groups[at];
    if (at < timetable->group_count && group->period == period)
        return;
    memmove(group + 1, group, (timetable->group_count++ - at) * sizeof *group);
    *group = (struct hw_poll_group){.period = period};
}

void hw_timetable_set(struct hw_timetable *timetable, const struct hw_map *map,
                      const usec_t *periods, usec_t now)
{
    timetable->group_count = 0;
    for (size_t i = 0; i < map->count; i++)
        if (periods[map->spans[i].point->index] > 0)
            add_group(timetable, periods[map->spans[i].point->index]);
    for (size_t i = 0; i < map->count; i++) {
        usec_t period = periods[map->spans[i].point->index];
        timetable->group_of[i] = period > 0 ? (uint32_t)locate(timetable, period) + 1 : 0;
    }
    hw_timetable_restart(timetable, now);
}

void hw_timetable_restart(struct hw_timetable *timetable, usec_t now)
{
    for (size_t i = 0; i < timetable->group_count; i++)
        timetable->groups[i].due = now;
    timetable->next_due = timetable->group_count > 0 ? now : USEC_NEVER;
}

bool hw_timetable_take(struct hw_timetable *timetable, usec_t now)
{
    bool missed = false;
    timetable->next_due = USEC_NEVER;
    for (size_t i = 0; i < timetable->group_count; i++) {
        struct hw_poll_group *group = &timetable->groups[i];
        group->taken = group->due <= now;
        if (group->taken) {
            usec_t skipped = (now - group->due) / group->period;
            group->due += (skipped + 1) * group->period;
            missed |= skipped > 0;
        }
        if (group->due < timetable->next_due)
            timetable->next_due = group->due;
    }
    return missed;
}

bool hw_timetable_was_taken(const struct hw_timetable *timetable, size_t span)
{
    uint32_t group = timetable->group_of[span];
    return group > 0 && timetable->groups[group - 1].taken;
}

usec_t hw_backoff(unsigned failures, usec_t cost, size_t sharers)
{
    usec_t alone = DEAD_SHARE_DIVISOR * cost;
    usec_t ceiling = alone * (usec_t)sharers;
    if (ceiling > LONGEST_SHARED_BACKOFF)
        ceiling = LONGEST_SHARED_BACKOFF;
    if (ceiling < alone)
        ceiling = alone;
    usec_t wait = 2 * cost;
    for (unsigned i = 0; i < failures && wait < ceiling; i++)
        wait *= 2;
    return wait < ceiling ? wait : ceiling;
}

usec_t hw_share_credit(const struct hw_share *share, usec_t now)
{
    return share->repaid_at > now ? HW_SHARE_BURST - (share->repaid_at - now) : HW_SHARE_BURST;
}

void hw_share_spend(struct hw_share *share, usec_t start, usec_t end)
{
    usec_t credit = hw_share_credit(share, start);
    usec_t left = (credit > -HW_SHARE_BURST ? credit : -HW_SHARE_BURST) - (end - start);
    share->repaid_at = end + HW_SHARE_BURST - left;
}

void hw_share_forgive(struct hw_share *share, usec_t now)
{
    if (hw_share_credit(share, now) < 0)
        share->repaid_at = now + HW_SHARE_BURST;
}

usec_t hw_meter_next_tick(const struct hw_meter *meter)
{
    return meter->window_start + METER_WINDOW;
}

bool hw_meter_tick(struct hw_meter *meter, usec_t now)
{
    if (now < hw_meter_next_tick(meter))
        return false;
    usec_t length = now - meter->window_start;
    meter->load = meter->idle < length ? 1 - (double)meter->idle / (double)length : 0;
    bool has_room = meter->load < LOAD_WITH_ROOM;
    /* Longer periods would not win back the time that is lost to timeouts. */
    bool is_full = meter->load >= FULL_LOAD && meter->missed && meter->unanswered < length / 2;
    meter->streak = (meter->overloaded ? has_room : is_full) ? meter->streak + 1 : 0;
    meter->missed &= !has_room;
    meter->window_start = now;
    meter->idle = meter->unanswered = 0;
    if (meter->streak < WINDOWS_TO_CHANGE)
        return false;
    meter->streak = 0;
    meter->overloaded = !meter->overloaded;
    return true;
}

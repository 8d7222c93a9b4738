/* The arithmetic of scheduling: what is due, how long an offline slave is left alone, what share
 * requests from outside get, and whether the bus keeps up. No I/O, and no clock but the one handed
 * in; one thread at a time. */
#ifndef HW_POLL_SCHEDULE_H
#define HW_POLL_SCHEDULE_H

#include "hw/plan/map.h"

/* The points that share a period. */
struct hw_poll_group {
    usec_t period;
    usec_t due;
    bool taken; /* by the last hw_timetable_take */
};

/* When each span of a map is due. All periods count from one moment, so they never drift, and a
 * period always coincides with its multiples. */
struct hw_timetable {
    struct hw_poll_group *groups; /* one for each distinct period, ascending */
    size_t group_count;
    uint32_t *group_of; /* by span: its group's index plus one, or 0 if it is not polled */
    usec_t next_due;    /* USEC_NEVER if nothing is polled */
};

bool hw_timetable_init(struct hw_timetable *timetable, const struct hw_map *map);
void hw_timetable_free(struct hw_timetable *timetable);

/* `periods` is by point index. Both make everything due at `now`. */
void hw_timetable_set(struct hw_timetable *timetable, const struct hw_map *map,
                      const usec_t *periods, usec_t now);
void hw_timetable_restart(struct hw_timetable *timetable, usec_t now);

/* Takes the groups that are due. Polls that were missed are dropped, not made up; the result says
 * whether there were any. */
bool hw_timetable_take(struct hw_timetable *timetable, usec_t now);
bool hw_timetable_was_taken(const struct hw_timetable *timetable, size_t span);

/* The wait before the next probe of an offline slave, after `failures` probes that each held the
 * bus for `cost`. `sharers` such slaves share one allowance. */
usec_t hw_backoff(unsigned failures, usec_t cost, size_t sharers);

/* Keeps writes, explicit reads and read-backs to half of the bus's time, but for a short burst.
 * Their credit falls while they hold the line, and otherwise rises as fast. Zero-initialise it. */
struct hw_share {
    usec_t repaid_at; /* when the whole burst will be theirs again */
};

#define HW_SHARE_BURST USEC_PER_SEC

/* At most HW_SHARE_BURST. Below 0, it is how long polls have the line to themselves. */
usec_t hw_share_credit(const struct hw_share *share, usec_t now);

void hw_share_spend(struct hw_share *share, usec_t start, usec_t end);
void hw_share_forgive(struct hw_share *share, usec_t now); /* a credit below 0 */

/* Measures the bus's load, in windows of a few seconds. Zero-initialise it. */
struct hw_meter {
    usec_t window_start;
    usec_t idle;       /* in this window; the owner adds to it */
    usec_t unanswered; /* likewise, the time lost to timeouts */
    bool missed;       /* a poll, since the bus last had room; the owner sets it */
    int streak;        /* windows in a row that speak against `overloaded` */
    double load;
    bool overloaded;
};

/* Returns true if `overloaded` has changed. */
bool hw_meter_tick(struct hw_meter *meter, usec_t now);
usec_t hw_meter_next_tick(const struct hw_meter *meter);

#endif

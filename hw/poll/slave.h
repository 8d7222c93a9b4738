/* All that the bus knows of one slave: what to read next, and whether it is alive.
 * No I/O, and no clock but the one handed in; one thread at a time. */
#ifndef HW_POLL_SLAVE_H
#define HW_POLL_SLAVE_H

#include "base/heap.h"
#include "hw/poll/probe.h"
#include "hw/poll/read_back.h"
#include "hw/poll/schedule.h"

#define HW_TURNAROUND_SAMPLES 7

/* Why points are read, most urgent first. Each priority has its own cycle. */
enum hw_priority {
    HW_PRIORITY_REQUEST,
    HW_PRIORITY_REFRESH,
    HW_PRIORITY_POLL,
    HW_PRIORITY_COUNT,
};

enum hw_presence {
    HW_UNHEARD,
    HW_ONLINE,
    HW_OFFLINE,
};

/* The slaves that have a read of one priority to come, so that the next is found without a search.
 */
struct hw_queue {
    struct heap waiting; /* by the time of that read */
    struct heap ready;   /* by the bus time that each has had */
};

/* What the slaves of a bus share. */
struct hw_shared {
    struct hw_line line;
    struct hw_link *link; /* slaves only ask it about late replies */
    struct hw_planner planner;
    struct hw_meter meter;
    size_t online_count;
    size_t offline_count;
    struct hw_queue
        queues[HW_PRIORITY_COUNT]; /* but for HW_PRIORITY_REQUEST, whose order is the jobs' */
};

struct hw_poll_slave {
    struct hw_shared *shared;
    struct hw_slave_settings settings;
    struct hw_sink sink;
    struct hw_sink cycle_sink; /* passes on to `sink`, and shows the readings to `read_back` */
    struct hw_map map;
    struct hw_answered answered;
    struct hw_read_back read_back;
    struct hw_timetable timetable;
    struct hw_cycle cycles[HW_PRIORITY_COUNT];
    bool *refresh_pending; /* by module */
    bool *refresh_running;
    bool any_refresh_pending;

    enum hw_presence presence;
    int refusals;           /* exceptions since its last good reply */
    int misses;             /* a score of the failures since its last reply */
    unsigned probes_failed; /* since it went offline */
    usec_t probe_at;
    struct hw_probe_history probes;
    bool polls_failed; /* every polled point has been told that it is offline */
    usec_t busy_until;
    unsigned losses; /* how often it was found, or found again, to be offline */
    struct hw_result last_loss;
    usec_t retried_until;      /* a job that fails before this is taken for a retry of the last */
    usec_t fails_unsent_until; /* jobs fail unsent until then */

    usec_t turnarounds[HW_TURNAROUND_SAMPLES];
    uint64_t turnaround_count;
    struct hw_slave_stats stats;

    struct heap_node places[HW_PRIORITY_COUNT]; /* in the queues */
    struct hw_poll_slave *next;                 /* these two are the engine's */
    usec_t served;
};

enum hw_purpose {
    HW_FOR_CYCLE,
    HW_FOR_CONTROL,
    HW_FOR_PROBE,
};

struct hw_step {
    enum hw_priority priority;
    enum hw_purpose purpose;
    struct hw_read read;
};

/* It only notes where `shared` is, so another thread may be using that. `profile` must outlive the
 * slave. NULL for lack of memory. */
struct hw_poll_slave *hw_poll_slave_new(struct hw_shared *shared,
                                        const struct hw_slave_settings *settings,
                                        const struct sdt_profile *profile, const char *learned,
                                        const struct hw_sink *sink);
void hw_poll_slave_free(struct hw_poll_slave *slave); /* accepts NULL */

/* Takes it out of the counts and queues of `shared`. */
void hw_poll_slave_leave(struct hw_poll_slave *slave);

void hw_poll_slave_set_periods(struct hw_poll_slave *slave, const usec_t *periods, usec_t now);
void hw_poll_slave_refresh(struct hw_poll_slave *slave, const struct sdt_module *module);

/* Puts it in its places in the queues. Call this when hw_poll_slave_ready_at may have changed; the
 * two functions above do so themselves. */
void hw_poll_slave_requeue(struct hw_poll_slave *slave);

/* Starts the cycle of HW_PRIORITY_REQUEST, which must not be running, on readable points. */
void hw_poll_slave_request(struct hw_poll_slave *slave, const struct sdt_point *const *points,
                           size_t count);

/* Whether an explicit read or a refresh has read only some of the registers of a point. Any other
 * read of the slave would make it begin that point again. */
bool hw_poll_slave_is_amid_a_point(const struct hw_poll_slave *slave);

/* When it will have a read of that priority to send; USEC_NEVER if none is to come. */
usec_t hw_poll_slave_ready_at(const struct hw_poll_slave *slave, enum hw_priority priority);

/* The next read of that priority, which stays the same until its reply is heard. False if there is
 * none after all. */
bool hw_poll_slave_next(struct hw_poll_slave *slave, enum hw_priority priority,
                        struct hw_moment now, struct hw_step *step);
void hw_poll_slave_hear(struct hw_poll_slave *slave, const struct hw_step *step,
                        const struct hw_reply *reply, struct hw_moment when);

/* Notes the outcome of a request that was not one of its steps. */
void hw_poll_slave_note(struct hw_poll_slave *slave, const struct hw_reply *reply,
                        struct hw_moment when);

/* Notes the turnaround of a read. That of a write is longer, and no plan depends on it. */
void hw_poll_slave_measure(struct hw_poll_slave *slave, usec_t turnaround);

/* A read that it should answer. False if it has no readable point. */
bool hw_poll_slave_probe(const struct hw_poll_slave *slave, struct hw_read *probe);

/* Notes the outcome of such a read, in place of hw_poll_slave_note. */
void hw_poll_slave_hear_probe(struct hw_poll_slave *slave, const struct hw_read *probe,
                              const struct hw_reply *reply, struct hw_moment when);

/* Hands over the readings that are held for unfinished modules. */
void hw_poll_slave_flush(struct hw_poll_slave *slave);

/* Marks it offline, and fails its reads for that reason. */
void hw_poll_slave_lose(struct hw_poll_slave *slave, const struct hw_result *why,
                        struct hw_moment when);

/* Forgets its failures, so that it is probed at once if it is offline. */
void hw_poll_slave_retry(struct hw_poll_slave *slave, usec_t now);

#endif

/* Gathers the readings of the points that were wanted together, and hands over each module's as
 * soon as its last is in. No I/O; one thread at a time. */
#ifndef HW_POLL_BATCH_H
#define HW_POLL_BATCH_H

#include "hw/bus.h"
#include "hw/plan/map.h"

/* Where a slave's readings and events go. Neither function may be NULL. */
struct hw_sink {
    void (*readings)(void *context, const struct hw_reading *readings, size_t count);
    void (*event)(void *context, enum hw_event event, const char *message);
    void *context;
};

struct hw_moment {
    usec_t monotonic;
    usec_t wall;
};

/* How far a point has come that has several spans. */
struct hw_progress {
    uint16_t *words; /* NULL until its first span is settled */
    struct hw_moment since;
    enum hw_status status; /* the first failure */
};

struct hw_batch {
    const struct hw_map *map;
    const struct hw_sink *sink;
    bool *wanted; /* by span: not yet in */
    size_t remaining;
    size_t *module_remaining;
    struct hw_reading *held; /* by point index; `point` is NULL where none is */
    size_t held_count;
    uint16_t *words;
    size_t words_used;
    struct hw_progress *progress; /* by point index; NULL if no point has several spans */
    unsigned restarts;
};

/* `map` and `sink` must outlive it. False for lack of memory; free it even then. */
bool hw_batch_init(struct hw_batch *batch, const struct hw_map *map, const struct hw_sink *sink);
void hw_batch_free(struct hw_batch *batch);

/* Want all the spans of a batch before the first is settled, and all of a point's or none. */
void hw_batch_want(struct hw_batch *batch, size_t span);
void hw_batch_want_point(struct hw_batch *batch, const struct sdt_point *point);

/* These settle the wanted spans of the run. Failing returns whether there were any. */
void hw_batch_fill(struct hw_batch *batch, struct hw_run run, const struct hw_request *request,
                   const uint16_t *words, struct hw_moment when);
bool hw_batch_fail(struct hw_batch *batch, struct hw_run run, enum hw_status status,
                   struct hw_moment when);

/* Hands over what is held of unfinished modules. */
void hw_batch_flush(struct hw_batch *batch);

/* Wants again the settled spans of unfinished points, and returns whether there were any. After a
 * few times it fails those points instead. */
bool hw_batch_restart_points(struct hw_batch *batch);

/* Flushes, and wants no more. */
void hw_batch_cancel(struct hw_batch *batch);

#endif

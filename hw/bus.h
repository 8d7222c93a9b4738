/* A bus: one thread that owns the line, polls its slaves and carries out requests.
 *
 * Any thread may call these functions, except from a callback. They hold no lock while a callback
 * runs, and only those marked "blocks" wait for the bus thread: do not call those while holding a
 * lock that a callback takes. */
#ifndef HW_BUS_H
#define HW_BUS_H

#include "base/buf.h"
#include "hw/line.h"
#include "hw/request.h"
#include "hw/result.h"
#include "hw/trace.h"
#include "sdt/model.h"

#define HW_MAX_QUEUED_REQUESTS 32 /* writes and explicit reads waiting on one bus */

struct hw_bus;
struct hw_slave;

struct hw_reading {
    const struct sdt_point *point;
    enum hw_status status;
    const uint16_t *words; /* with HW_OK, as sdt_decode takes them */
    usec_t taken;          /* the end of the reply, or of the attempt; monotonic */
    usec_t taken_wall;
};

struct hw_write {
    const struct sdt_point *point;
    uint16_t words[SDT_MAX_WORDS]; /* from sdt_encode */
};

enum hw_event {
    HW_SLAVE_ONLINE,     /* its first reply, and each return */
    HW_SLAVE_OFFLINE,    /* also when its link is down, and when it never answered */
    HW_SLAVE_REFUSING,   /* it answers, but only with exceptions */
    HW_POINT_UNREADABLE, /* the message names it */
    HW_POINT_READABLE,   /* again */
    HW_LEARNED,          /* hw_slave_save_learned has changed in more than the turnaround */
    HW_WRITE_NOT_KEPT,   /* it acknowledged a write, but goes on showing another value */
    HW_LINK_OPENED,      /* from here on the event is the bus's, not a slave's */
    HW_LINK_FAILED,      /* once for each cause, not for each attempt */
    HW_OVERLOADED,
    HW_OVERLOAD_ENDED,
};

/* Called on the bus thread, in bus order, with the context of the slave or bus. They must not
 * block, and what they are given lasts only for the call. Any may be NULL. */
struct hw_callbacks {
    /* The points of one module that were wanted together, good and failed, as soon as the last is
     * in. Nothing read before a write to the slave is delivered after that write. */
    void (*readings)(void *slave_context, const struct hw_reading *readings, size_t count);
    /* If set, it takes the place of `readings` when they are the same as the module's last, and no
     * refresh has been asked for since. This is a hint that they are not urgent. It rests on a
     * hash, so they may differ after all. */
    void (*repeated_readings)(void *slave_context, const struct hw_reading *readings, size_t count);
    void (*slave_event)(void *slave_context, enum hw_event event, const char *message);
    void (*bus_event)(void *bus_context, enum hw_event event, const char *message);
    void (*frame)(void *bus_context, bool sent, const uint8_t *bytes, size_t length);
    void (*trace)(void *bus_context, const struct hw_trace *trace); /* while it is switched on */
};

/* The port need not exist yet: the thread opens it when it can, and again after a failure. NULL
 * only for lack of memory or threads. */
struct hw_bus *hw_bus_start(const struct hw_line *line, const struct hw_callbacks *callbacks,
                            void *context);

/* Its slaves must have been removed. `stopped`, which may be NULL, is the bus thread's last act,
 * with the port closed; hw_bus_stop then hardly waits. */
void hw_bus_start_stop(struct hw_bus *bus, void (*stopped)(void *context), void *context);

/* Blocks, and frees the bus. Its slaves must have been freed. */
void hw_bus_stop(struct hw_bus *bus);

/* Nothing is polled until hw_slave_set_periods. `profile` must outlive the slave. `learned` is text
 * from hw_slave_save_learned, or NULL; what no longer fits the profile is ignored. */
struct hw_slave *hw_slave_add(struct hw_bus *bus, const struct hw_slave_settings *settings,
                              const struct sdt_profile *profile, const char *learned,
                              void *context);

/* Blocks until the slave's last frame and callback are over. Waiting and later requests end as
 * HW_CANCELLED. The handle stays safe to use until hw_slave_free. */
void hw_slave_remove(struct hw_slave *slave);

/* Likewise, but returns at once. `removed` is called on the bus thread after the slave's last
 * callback and the `done` of all its calls; the slave may be freed from then on. Call it once. */
void hw_slave_start_remove(struct hw_slave *slave, void (*removed)(void *context), void *context);
void hw_slave_free(struct hw_slave *slave); /* removed, and no other thread still using it */

/* One period for each point of the profile, by index; 0 does not poll it. Copied. */
void hw_slave_set_periods(struct hw_slave *slave, const usec_t *periods);

/* The share of the bus's time (1 is all of it) that polling would need if `slave` had these
 * periods. */
double hw_slave_load_with(struct hw_slave *slave, const usec_t *periods);

/* The next three go ahead of polling, but together get only about half of a bus that polls want.
 * Of the reads and writes that wait for a slave that is offline, one is tried, and the others share
 * its failure unsent. While callers keep retrying such a slave, most fail at once. */

/* Reads the module's readable points once, without waiting for it. For a slave that is offline this
 * happens when it returns. If a point disagrees with a write just before, the module is read again
 * for about 4 s, and then HW_WRITE_NOT_KEPT follows. */
void hw_slave_refresh(struct hw_slave *slave, const struct sdt_module *module);

/* Blocks. Reads the points in one plan; they arrive through `readings` before this returns. Calls
 * that overlap and list the same points share one reading, if no value in it is older than either
 * call. The result is the first failure, if any. */
void hw_slave_read(struct hw_slave *slave, const struct sdt_point *const *points, size_t count,
                   usec_t deadline, struct hw_result *result);

/* Blocks. Within that share, the write is the next frame on the bus. No frame of it
 * starts after `deadline` or is ever repeated, and the first failure ends it. HW_OK means that the
 * slave acknowledged every frame. */
void hw_slave_write(struct hw_slave *slave, const struct hw_write *writes, size_t count,
                    usec_t deadline, struct hw_result *result);

/* The caller sets `done` and `context`, and keeps the call and its points or writes until `done`.
 * That is called exactly once, after the call's `readings`: on the bus thread, or before the
 * starting function returns if the request is turned away. It must not block. */
struct hw_call {
    void (*done)(void *context);
    void *context;
    struct hw_result result;
};

/* Like hw_slave_read and hw_slave_write, but they return at once. */
void hw_slave_start_read(struct hw_slave *slave, const struct sdt_point *const *points,
                         size_t count, usec_t deadline, struct hw_call *call);
void hw_slave_start_write(struct hw_slave *slave, const struct hw_write *writes, size_t count,
                          usec_t deadline, struct hw_call *call);

/* Sends one read, whatever the profile has, and puts the reply in `words`. Both are kept as the
 * call is. The second blocks. */
void hw_slave_start_request(struct hw_slave *slave, const struct hw_request *read, uint16_t *words,
                            usec_t deadline, struct hw_call *call);
void hw_slave_request(struct hw_slave *slave, const struct hw_request *read, uint16_t *words,
                      usec_t deadline, struct hw_result *result);

/* Appends what has been learned about the slave, as a JSON object with a format version. */
void hw_slave_save_learned(struct hw_slave *slave, struct buf *out);

/* Switch the frame trace, for all slaves or for one; a frame is traced if either switch is on. A
 * callback that has begun may outlast the call. The bus keeps nothing, so any bound on the size of
 * a trace is its owner's. */
void hw_bus_set_trace(struct hw_bus *bus, bool on);
void hw_slave_set_trace(struct hw_slave *slave, bool on);

struct hw_slave_stats {
    uint64_t requests[HW_STATUS_COUNT]; /* frames, by outcome */
    usec_t turnaround;                  /* measured; 0 until then */
    size_t unreadable_points;
    uint64_t wrong_lengths; /* replies that were taken although their TCP header misstated it */
};

struct hw_bus_stats {
    bool link_up;
    bool overloaded;
    double load;       /* the share of recent time that the line was in use */
    usec_t busy_since; /* when the thread began its present step; 0 while it is idle */
};

void hw_slave_get_stats(struct hw_slave *slave, struct hw_slave_stats *stats);
void hw_bus_get_stats(struct hw_bus *bus, struct hw_bus_stats *stats);

#endif

/* Decides what goes on the line next, and sends it. It has no thread or lock, and all its I/O and
 * time come from its port, so a test can run it on a simulated line. One thread at a time. */
#ifndef HW_POLL_ENGINE_H
#define HW_POLL_ENGINE_H

#include "hw/poll/slave.h"

/* A write, or a read that somebody waits for. Its owner keeps it alive until it is done. */
struct hw_job {
    struct hw_poll_slave *slave;
    const struct hw_write *writes; /* NULL for a read */
    const struct sdt_point *const *points;
    size_t count;
    const struct hw_request *request; /* in place of points: one read as it stands, into `words` */
    uint16_t *words;
    usec_t arrived;
    usec_t deadline;
    struct hw_result *result;

    bool started; /* these are the engine's */
    usec_t first_reply;
    unsigned losses_before; /* its slave's, when it was submitted */
    struct hw_job *next;
};

/* Only `frame` may be NULL. */
struct hw_engine_hooks {
    void (*event)(void *context, enum hw_event event, const char *message);
    void (*frame)(void *context, bool sent, const uint8_t *bytes, size_t length);
    void (*used)(void *context, struct hw_poll_slave *slave); /* its stats may have changed */
    void (*done)(void *context, struct hw_job *job);
    void (*idle)(void *context, bool idle);
    void *context;
};

struct hw_engine {
    struct hw_shared shared;
    struct hw_engine_hooks hooks;
    struct hw_poll_slave *slaves;
    struct hw_job *jobs;
    usec_t served; /* the `served` of the slave last polled, before its turn */
    uint64_t slaves_added;
    uint64_t late_replies; /* the link's count, when the queues were last brought up to date */
    struct hw_share share;
    bool job_went_last; /* rather than a refresh */

    bool link_up;
    bool link_drops; /* it opens, but fails when used */
    int link_losses; /* in a row */
    usec_t reopen_at;
    char link_failure[HW_MESSAGE_SIZE]; /* as last announced */

    struct hw_reply reply; /* of the last exchange */
};

/* Takes over the port, even if it fails for lack of memory. */
bool hw_engine_init(struct hw_engine *engine, const struct hw_line *line, struct hw_port *port,
                    const struct hw_engine_hooks *hooks);
void hw_engine_free(struct hw_engine *engine);

/* The caller owns the slave. Removing it cancels its jobs. */
void hw_engine_add(struct hw_engine *engine, struct hw_poll_slave *slave);
void hw_engine_remove(struct hw_engine *engine, struct hw_poll_slave *slave);

void hw_engine_submit(struct hw_engine *engine, struct hw_job *job);

/* Carries out one write or one read request, or else waits until there is work, until the port is
 * woken, or until `until`. */
void hw_engine_step(struct hw_engine *engine, usec_t until);

/* The rest is shared by engine.c, jobs.c and writer.c. */

usec_t hw_engine_now(const struct hw_engine *engine);

/* One transaction, with the link opened first and its failure dealt with. The reply lasts until the
 * next. With `may_yield`, a wake before the request is sent ends it as HW_CANCELLED. */
const struct hw_reply *hw_engine_exchange(struct hw_engine *engine, struct hw_poll_slave *slave,
                                          const struct hw_request *request, usec_t deadline,
                                          bool may_yield);
struct hw_moment hw_engine_moment(const struct hw_engine *engine, usec_t monotonic);

/* Sends the next read of that priority, and gives its reply; NULL if there was none to send after
 * all. */
const struct hw_reply *hw_engine_read(struct hw_engine *engine, struct hw_poll_slave *slave,
                                      enum hw_priority priority, usec_t deadline);

/* Call this after anything that may have changed the slave. */
void hw_engine_used(struct hw_engine *engine, struct hw_poll_slave *slave);

/* Takes one step for a job that needs no frame, such as ending it. If there is none, it returns
 * false, and like the next function lowers `wake` to when there may be. */
bool hw_engine_settle_jobs(struct hw_engine *engine, usec_t *wake);

/* The oldest job that can use the line now, or NULL. */
struct hw_job *hw_engine_next_job(const struct hw_engine *engine, bool writes_first, usec_t *wake);
void hw_engine_run_job(struct hw_engine *engine, struct hw_job *job);
void hw_engine_cancel_jobs(struct hw_engine *engine, const struct hw_poll_slave *slave);

/* When the write can start without keeping the line idle for a reply that its slave owes. */
usec_t hw_engine_write_ready_at(const struct hw_engine *engine, const struct hw_job *job);
void hw_engine_write(struct hw_engine *engine, const struct hw_job *job);

#endif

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
    usec_t deadline;
    struct hw_result *result;

    bool started; /* these two are the engine's */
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
    struct hw_commons commons;
    struct hw_engine_hooks hooks;
    struct hw_poll_slave *slaves;
    struct hw_job *jobs;
    usec_t served; /* the `served` of the slave last polled, before its turn */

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

/* The rest is shared by engine.c and writer.c. */

/* One transaction, with the link opened first and its failure dealt with. The reply lasts until the
 * next. With `may_yield`, a wake before the request is sent ends it as HW_CANCELLED. */
const struct hw_reply *hw_engine_exchange(struct hw_engine *engine, struct hw_poll_slave *slave,
                                          const struct hw_request *request, usec_t deadline,
                                          bool may_yield);
struct hw_moment hw_engine_moment(const struct hw_engine *engine, usec_t monotonic);
void hw_engine_write(struct hw_engine *engine, const struct hw_job *job);

#endif

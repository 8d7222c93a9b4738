/* Publishing for one resource: which of its readings goes next, and when. It has one request
 * pending at most, which keeps their order. It does no I/O and is handed the time. One thread at a
 * time; the queue stays the outbox's.
 *
 *             ┌─ in doubt ─► CHECKING ─ not there ─┐
 *     IDLE ───┤                 └─ there ─► IDLE   ▼
 *             └─ otherwise ─► SENDING ──────────► IDLE
 *
 * A backlog can be passed. The present state is then sent ahead, and stands for a moment before
 * the backlog goes on. The backlog keeps every reading, so it too ends in the present state. */
#ifndef IPE_AE_PUBLISHER_H
#define IPE_AE_PUBLISHER_H

#include "cache/outbox.h"
#include "ipe/ae/retry.h"

#include <cjson/cJSON.h>

enum publisher_phase {
    PUBLISHER_IDLE,
    PUBLISHER_CHECKING, /* whether the CSE has the reading already */
    PUBLISHER_SENDING,
};

enum publisher_order {
    PUBLISHER_IN_ORDER,
    PUBLISHER_LATEST_FIRST,
    PUBLISHER_LATEST_ONLY, /* likewise, when there is no time left to follow it with history */
};

enum publisher_outcome {
    PUBLISHER_DELIVERED, /* or, after checking, found there */
    PUBLISHER_NOT_THERE,
    PUBLISHER_WITHDRAWN, /* we refused our own consent to it */
    PUBLISHER_FAILED,    /* the CSE did not take it */
    PUBLISHER_UNKNOWN,   /* it may have */
};

struct publisher {
    struct outbox_queue *queue;
    enum publisher_phase phase;
    struct retry retry;
    bool in_doubt;       /* the next reading may have reached the CSE without our hearing so */
    uint64_t deliveries; /* with `id`, it tells a new sending from a repeated one */

    /* The reading of the pending request, or of the last. */
    int64_t id;
    bool is_ahead;
    cJSON *attributes; /* NULL if it is damaged, and while idle */
    bool is_consented;
    bool is_overtaken; /* by a write */
    int withdrawals;   /* in a row */

    usec_t writes_began; /* the present run of them */
    usec_t written_at;

    int64_t urgent_id; /* somebody waits for this reading; or 0 */
    usec_t urgent_since;
    int urgent_deliveries; /* since then */

    usec_t rest_until;    /* the present state stands */
    usec_t history_until; /* the backlog has its turn */
};

struct publisher_plan {
    usec_t due;       /* when to call publisher_begin; USEC_NEVER until something changes */
    usec_t urgent_at; /* from when it should get its turn before other resources */
};

void publisher_init(struct publisher *publisher, struct outbox_queue *queue);

/* Only while it is idle. */
struct publisher_plan publisher_plan(struct publisher *publisher, enum publisher_order order,
                                     usec_t now);

/* When the plan is due. It sets the phase and the attributes. */
void publisher_begin(struct publisher *publisher, enum publisher_order order, usec_t now);
void publisher_end(struct publisher *publisher, enum publisher_outcome outcome, usec_t now);

/* Drops the reading of the last request, which has ended in a failure. */
void publisher_give_up(struct publisher *publisher);

/* The reading with that ID has just been queued, and somebody waits for it. */
void publisher_mark_urgent(struct publisher *publisher, int64_t id, usec_t now);

/* From here on, no earlier reading of these attributes may reach the CSE: not from the queue, and
 * not from an UPDATE that is already on its way. */
void publisher_begin_write(struct publisher *publisher, const char *const *attributes,
                           size_t count);

/* Whether a writer's answer should wait for the end of the pending request, lest the CSE commit
 * that after the write, with the resource as it was before. */
bool publisher_delays_writer(const struct publisher *publisher);

/* A writer is being answered. */
void publisher_end_write(struct publisher *publisher, usec_t now);

/* The CSE asks our consent to an UPDATE of ours as to anybody's. It is given only to the one that
 * is pending: not to an earlier one that we gave up on, nor to one that a write has overtaken. */
bool publisher_consent(struct publisher *publisher, const cJSON *attributes);

#endif

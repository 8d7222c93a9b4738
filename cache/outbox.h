/* Readings on their way to the CSE: a queue for each resource, and one bound on them all.
 *
 * It does no I/O and is handed the time. With an outbox store attached (outbox_store.h), readings
 * that have waited go to a file, and only their IDs stay in memory. One thread at a time. Running
 * out of memory costs readings, which are counted as lost. */
#ifndef CACHE_OUTBOX_H
#define CACHE_OUTBOX_H

#include "base/clock.h"
#include "cache/present.h"

#include <stddef.h>

struct outbox;
struct outbox_queue; /* lasts as long as its outbox */

struct outbox_reading {
    int64_t id;             /* ascending */
    const char *attributes; /* a JSON object; good until the outbox next changes */
};

enum outbox_outcome {
    OUTBOX_DELIVERED,
    OUTBOX_REJECTED, /* the CSE will never take it */
};

struct outbox_stats {
    size_t depth;
    uint64_t delivered;
    uint64_t rejected;
    uint64_t overflowed; /* dropped as the oldest of a full outbox */
    uint64_t merged;     /* folded into a newer reading */
    uint64_t superseded; /* lost an attribute to outbox_supersede */
    uint64_t lost;       /* with a file that was set aside, or for lack of memory */
};

enum outbox_push {
    OUTBOX_APPEND,
    /* If the queue's newest reading was pushed so too, and has not been taken, it gets these
     * attributes on top of its own. */
    OUTBOX_MERGE,
    OUTBOX_EVENT, /* it says nothing of the resource's state, and so is no part of its present */
};

struct outbox *outbox_open(size_t max_readings); /* NULL for lack of memory */
void outbox_close(struct outbox *outbox);        /* accepts NULL */

void outbox_set_limit(struct outbox *outbox, size_t max_readings);
const struct outbox_stats *outbox_stats(const struct outbox *outbox);

/* How long the oldest reading has waited; for one of an earlier run, since it was found. */
usec_t outbox_lag(const struct outbox *outbox, usec_t now);
usec_t outbox_queue_lag(const struct outbox_queue *queue, usec_t now);

/* The queue of a resource, such as "device/module", which it makes if need be; or NULL. */
struct outbox_queue *outbox_queue(struct outbox *outbox, const char *target);

/* `changed` is called when the queue gains or loses a reading by no call on it, or its first can
 * be had again. It must not call the outbox. NULL leaves the queue without a consumer. */
void outbox_set_consumer(struct outbox_queue *queue, void (*changed)(void *context), void *context);

/* Drops, as rejected, the readings of the queues that have no consumer. Returns the target of one
 * that had any, or NULL. */
const char *outbox_reject_unconsumed(struct outbox *outbox);

/* Queues a copy. Returns its ID, or 0 if it is lost. */
int64_t outbox_push(struct outbox_queue *queue, const char *attributes, enum outbox_push how,
                    usec_t now);

/* Takes the named attributes out of every reading queued so far, so that a poll from before a write
 * cannot undo it on the CSE. A reading left with "dgt" alone is dropped. */
void outbox_supersede(struct outbox_queue *queue, const char *const *attributes, size_t count);

size_t outbox_length(const struct outbox_queue *queue);
bool outbox_is_empty(const struct outbox_queue *queue);

/* When the oldest reading was queued; 0 for one of an earlier run, and USEC_NEVER for none. */
usec_t outbox_waiting_since(const struct outbox_queue *queue);

/* The reading whose turn it is. Of a dropped reading, the values that no later one has replaced
 * still get their turn, so the present state always arrives. False if there is none, or the store
 * has yet to fetch it or to forget the one before. */
bool outbox_peek(struct outbox_queue *queue, struct outbox_reading *reading);

/* Notes that it is being sent. It stays queued until it is settled. */
void outbox_take(struct outbox_queue *queue);

/* A reading that has been dropped meanwhile is not counted again. */
void outbox_settle(struct outbox_queue *queue, int64_t id, enum outbox_outcome outcome);

const struct present_part *outbox_present(const struct outbox_queue *queue); /* a list, or NULL */

/* For showing the present state ahead of the queue: gives the oldest part of it
 * that has not been shown since a reading was last settled. False if there is none. */
bool outbox_peek_present(const struct outbox_queue *queue, struct outbox_reading *reading);
void outbox_note_shown(struct outbox_queue *queue, int64_t id);

#endif

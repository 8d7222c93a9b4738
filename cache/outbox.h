/* Readings on their way to the CSE, oldest first.
 *
 * A reading starts in memory. The outbox's own thread moves it to an SQLite file once it has waited
 * for OUTBOX_SPILL_AFTER, so a healthy gateway never writes to disk. Without a usable file the
 * outbox carries on in memory, and tries the file again now and then. The file is deleted once all
 * that it held is delivered.
 *
 * kill -9 or a power cut loses the readings of the last OUTBOX_SPILL_AFTER, plus those that came
 * during one write to the disk; while stats.problem is set, all that are not in the file. After
 * kill -9, the one reading that was being sent may be sent again. After a power cut, so may those
 * delivered since the kernel last wrote its cache out, which is about 30 s.
 *
 * Any thread may call; there is one consumer. Only outbox_open, outbox_close, outbox_peek and
 * outbox_settle can wait for the disk, and the others never wait for them. */
#ifndef CACHE_OUTBOX_H
#define CACHE_OUTBOX_H

#include "base/clock.h"

#include <stddef.h>

#define OUTBOX_SPILL_AFTER USEC_PER_SEC

struct outbox;

struct outbox_item {
    int64_t id;       /* ascending */
    char *target;     /* "device/module" */
    char *attributes; /* a JSON object */
    usec_t queued_at; /* monotonic; for a reading of an earlier run, when the outbox was opened */
};

enum outbox_outcome {
    OUTBOX_DELIVERED,
    OUTBOX_REJECTED, /* the CSE will never take it */
};

struct outbox_stats {
    size_t depth;
    usec_t oldest_queued_at; /* 0 when empty */
    uint64_t delivered;
    uint64_t rejected;
    uint64_t overflowed; /* dropped as the oldest of a full outbox */
    uint64_t merged;     /* folded into a newer reading */
    uint64_t superseded; /* lost an attribute to outbox_supersede */
    uint64_t lost;       /* with a file that was set aside, or for lack of memory */
    char problem[256];   /* why the file cannot be used, with the remedy; or "" */
};

/* Picks up what an earlier run left in `path`. NULL only for lack of memory or threads. */
struct outbox *outbox_open(const char *path, size_t max_readings);

/* Saves what is undelivered, and returns how many readings it could not. No other thread may still
 * be using it. */
size_t outbox_close(struct outbox *outbox);

void outbox_set_limit(struct outbox *outbox, size_t max_readings);

/* Queues a copy. With `merge`, a waiting reading of `target` that was also pushed with `merge`
 * takes these attributes on top of its own instead, provided that it is the target's newest and
 * has not been peeked. */
void outbox_push(struct outbox *outbox, const char *target, const char *attributes, bool merge);

/* Takes the named attributes out of every reading of `target` queued so far, so that a poll from
 * before a write cannot undo it on the CSE. Every later outbox_peek sees this. A reading left with
 * "dgt" alone is dropped. */
void outbox_supersede(struct outbox *outbox, const char *target, const char *const *attributes,
                      size_t count);

/* Copies the oldest reading, which stays queued until it is settled. Returns false if none came
 * by `deadline`, or after outbox_wake. */
bool outbox_peek(struct outbox *outbox, usec_t deadline, struct outbox_item *item);
void outbox_settle(struct outbox *outbox, int64_t id, enum outbox_outcome outcome);
void outbox_item_free(struct outbox_item *item);

/* Makes the present outbox_peek, or else the next that would wait, return. */
void outbox_wake(struct outbox *outbox);

void outbox_get_stats(struct outbox *outbox, struct outbox_stats *stats);

#endif

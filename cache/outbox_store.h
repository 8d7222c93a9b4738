/* Keeps an outbox's readings in a file, which only the storage thread touches.
 *
 * A reading goes there once it has waited for OUTBOX_SPILL_AFTER, so a healthy gateway never writes
 * to disk. Without a usable file the outbox carries on in memory, and the file is tried again now
 * and then. It is deleted once all that it held is delivered.
 *
 * kill -9 or a power cut loses the readings of the last OUTBOX_SPILL_AFTER, plus those that came
 * during one write to the disk; while there is a problem, all that are not in the file. After
 * kill -9, the reading that each resource was sending may be sent again. After a power cut, so may
 * those delivered since the kernel last wrote its cache out, which is about 30 s.
 *
 * Loop's thread only. */
#ifndef CACHE_OUTBOX_STORE_H
#define CACHE_OUTBOX_STORE_H

#include "base/worker.h"
#include "cache/outbox.h"

#define OUTBOX_SPILL_AFTER USEC_PER_SEC

struct outbox_store;

/* What an earlier run left in `path` is in the outbox before any job that `storage` is given later
 * is done. NULL for lack of memory. */
struct outbox_store *outbox_store_open(struct loop *loop, struct worker *storage,
                                       struct outbox *outbox, const char *path);

/* Saves what is undelivered, and returns how many readings it could not. It runs the loop until
 * then, so not from one of its callbacks. Accepts NULL. */
size_t outbox_store_close(struct outbox_store *store);

/* Why the file cannot be used, with the remedy; or "". */
const char *outbox_store_problem(const struct outbox_store *store);

#endif

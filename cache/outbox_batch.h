/* Works out what the outbox's file must be told and asked, and takes in the answers. No I/O; on the
 * outbox's thread. */
#ifndef CACHE_OUTBOX_BATCH_H
#define CACHE_OUTBOX_BATCH_H

#include "cache/outbox.h"
#include "cache/outbox_file.h"

/* It shares nothing that changes with the outbox, so another thread may carry it out. */
struct outbox_batch {
    struct outbox_changes changes;
    struct outbox_row *wanted;    /* to be read after the changes */
    struct outbox_entry *removed; /* the outbox's */
};

/* `needs_store` is called after each change to the outbox, and must not change it. */
void outbox_attach(struct outbox *outbox, void (*needs_store)(void *context), void *context);

/* Since when the oldest change has waited to be saved; USEC_NEVER if none does. */
usec_t outbox_unsaved_since(const struct outbox *outbox);

size_t outbox_unsaved_count(const struct outbox *outbox);
bool outbox_awaits_file(const struct outbox *outbox); /* so a batch is due at once */
size_t outbox_in_file(const struct outbox *outbox);

/* One batch at a time. It has unsaved readings only with `spill`. False for lack of memory; it must
 * be ended all the same. Ending frees it. */
bool outbox_begin_batch(struct outbox *outbox, struct outbox_batch *batch, bool spill);
void outbox_end_batch(struct outbox *outbox, struct outbox_batch *batch, bool saved);

/* The rest are not for use during a batch. */

/* Puts an earlier run's readings in front. False, having counted them as lost, if they would undo
 * newer ones. */
bool outbox_adopt(struct outbox *outbox, struct outbox_found *found, usec_t now);

/* The file is gone, and with it the readings that were only there. */
void outbox_forget_file(struct outbox *outbox);

/* Queues what is left of dropped readings (see outbox_peek) as readings, so that it is saved. */
void outbox_keep_present(struct outbox *outbox);

#endif

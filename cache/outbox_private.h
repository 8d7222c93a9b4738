/* The inside of the outbox, for outbox.c, which keeps the queues, and outbox_batch.c, which keeps
 * the file in step with them. */
#ifndef CACHE_OUTBOX_PRIVATE_H
#define CACHE_OUTBOX_PRIVATE_H

#include "cache/outbox.h"
#include "cache/outbox_file.h"
#include "cache/present.h"

struct outbox_entry {
    struct outbox_entry *next;
    int64_t id;
    usec_t queued_at;
    struct outbox_text *text; /* NULL while it is only in the file */
};

struct outbox_texts {
    struct outbox_text *first, *last;
};

struct outbox_text {
    struct outbox_queue *queue;
    struct outbox_entry *entry;
    struct outbox_texts *list; /* the outbox's `unsaved` or `saving`; NULL once saved */
    struct outbox_text *previous, *next;
    usec_t unsaved_since;
    bool has_row;    /* or is getting one */
    bool had_row;    /* before the batch that is saving it */
    bool mergeable;  /* while it is the queue's newest; it stays in memory */
    int64_t last_id; /* of the last reading that was merged into it, or its own */
    char *attributes;
};

struct outbox_queue {
    struct outbox *outbox;
    struct outbox_queue *next;
    struct outbox_entry *first, *last;
    size_t length;
    struct present_part *present;
    struct attributes_cut *cuts; /* that the file is not known to have had */
    bool wants_first;            /* from the file */

    /* The next reading waits until the file has forgotten the last that was delivered. A restart
     * after kill -9 would otherwise send that one after its successor. */
    bool is_forgetting;
    bool batch_forgets; /* the batch that is under way sees to it */

    void (*changed)(void *context);
    void *context;
    char target[];
};

struct outbox {
    struct outbox_queue *queues, *last_queue;
    int64_t next_id;
    size_t limit;
    struct outbox_stats stats;

    struct outbox_texts unsaved; /* the longest waiting first */
    struct outbox_texts saving;
    struct outbox_entry *removed; /* whose rows are yet to be deleted */
    size_t in_file;               /* entries that have a row, or may have */
    bool is_awaited;              /* a queue has cuts for the file, or waits for it */
    bool file_fails;              /* so that no queue waits for it to forget */
    bool moved_on;                /* older readings than ours would now undo something on the CSE */

    void (*needs_store)(void *context); /* after each change; may be NULL */
    void *context;
};

void outbox_move_text(struct outbox_text *text, struct outbox_texts *list);
void outbox_free_text(struct outbox_entry *entry);

/* Gives an entry the text that it has lacked, and takes over `attributes`. False, having freed
 * them, for lack of memory. */
bool outbox_give_text(struct outbox_queue *queue, struct outbox_entry *entry, char *attributes);

/* These act on the entry after `previous`, or for NULL the first. outbox_cut, which needs its text,
 * returns whether the entry is still there. */
void outbox_drop(struct outbox_queue *queue, struct outbox_entry *previous);
bool outbox_cut(struct outbox_queue *queue, struct outbox_entry *previous,
                const struct attributes_cut *cuts);

void outbox_tell_consumer(const struct outbox_queue *queue);

#endif

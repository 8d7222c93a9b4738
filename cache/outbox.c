#include "cache/outbox_private.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

static void tell_store(const struct outbox *outbox)
{
    if (outbox->needs_store)
        outbox->needs_store(outbox->context);
}

void outbox_tell_consumer(const struct outbox_queue *queue)
{
    if (queue->changed)
        queue->changed(queue->context);
}

void outbox_move_text(struct outbox_text *text, struct outbox_texts *list)
{
    if (text->list) {
        *(text->previous ? &text->previous->next : &text->list->first) = text->next;
        *(text->next ? &text->next->previous : &text->list->last) = text->previous;
    }
    text->list = list;
    text->next = NULL;
    text->previous = list ? list->last : NULL;
    if (list) {
        *(list->last ? &list->last->next : &list->first) = text;
        list->last = text;
    }
}

void outbox_free_text(struct outbox_entry *entry)
{
    if (!entry->text)
        return;
    outbox_move_text(entry->text, NULL);
    free(entry->text->attributes);
    free(entry->text);
    entry->text = NULL;
}

bool outbox_give_text(struct outbox_queue *queue, struct outbox_entry *entry, char *attributes)
{
    entry->text = attributes ? malloc(sizeof *entry->text) : NULL;
    if (!entry->text) {
        free(attributes);
        return false;
    }
    *entry->text = (struct outbox_text){
        .queue = queue, .entry = entry, .last_id = entry->id, .attributes = attributes};
    return true;
}

static bool has_row(const struct outbox_entry *entry)
{
    return !entry->text || entry->text->has_row;
}

void outbox_drop(struct outbox_queue *queue, struct outbox_entry *previous)
{
    struct outbox *outbox = queue->outbox;
    struct outbox_entry **link = previous ? &previous->next : &queue->first;
    struct outbox_entry *entry = *link;
    assert(entry && queue->length > 0);
    *link = entry->next;
    if (queue->last == entry)
        queue->last = previous;
    queue->length--;
    outbox->stats.depth--;

    bool is_in_file = has_row(entry);
    outbox_free_text(entry);
    if (!is_in_file) {
        free(entry);
        return;
    }
    outbox->in_file--;
    entry->next = outbox->removed;
    outbox->removed = entry;
}

/* The queue that holds the oldest reading of all, or NULL. */
static struct outbox_queue *oldest_queue(const struct outbox *outbox)
{
    struct outbox_queue *oldest = NULL;
    for (struct outbox_queue *queue = outbox->queues; queue; queue = queue->next) {
        if (queue->first && (!oldest || queue->first->id < oldest->first->id))
            oldest = queue;
    }
    return oldest;
}

void outbox_set_limit(struct outbox *outbox, size_t max_readings)
{
    outbox->limit = max_readings;
    while (outbox->stats.depth > max_readings) {
        struct outbox_queue *queue = oldest_queue(outbox);
        outbox_drop(queue, NULL);
        outbox->stats.overflowed++;
        outbox_tell_consumer(queue);
    }
    tell_store(outbox);
}

struct outbox *outbox_open(size_t max_readings)
{
    struct outbox *outbox = calloc(1, sizeof *outbox);
    if (outbox) {
        outbox->next_id = OUTBOX_FIRST_ID;
        outbox->limit = max_readings;
    }
    return outbox;
}

void outbox_close(struct outbox *outbox)
{
    if (!outbox)
        return;
    for (struct outbox_queue *queue = outbox->queues, *next; queue; queue = next) {
        next = queue->next;
        present_forget(&queue->present, INT64_MAX);
        while (queue->first)
            outbox_drop(queue, NULL);
        attributes_free_cuts(queue->cuts);
        free(queue);
    }
    for (struct outbox_entry *entry = outbox->removed, *next; entry; entry = next) {
        next = entry->next;
        free(entry);
    }
    free(outbox);
}

const struct outbox_stats *outbox_stats(const struct outbox *outbox)
{
    return &outbox->stats;
}

usec_t outbox_lag(const struct outbox *outbox, usec_t now)
{
    const struct outbox_queue *queue = oldest_queue(outbox);
    return queue ? outbox_queue_lag(queue, now) : 0;
}

usec_t outbox_queue_lag(const struct outbox_queue *queue, usec_t now)
{
    return queue->first ? now - queue->first->queued_at : 0;
}

struct outbox_queue *outbox_queue(struct outbox *outbox, const char *target)
{
    struct outbox_queue *queue = outbox->queues;
    while (queue && strcmp(queue->target, target) != 0)
        queue = queue->next;
    if (queue)
        return queue;
    size_t size = strlen(target) + 1;
    queue = calloc(1, sizeof *queue + size);
    if (!queue)
        return NULL;
    queue->outbox = outbox;
    memcpy(queue->target, target, size);
    *(outbox->last_queue ? &outbox->last_queue->next : &outbox->queues) = queue;
    outbox->last_queue = queue;
    return queue;
}

void outbox_set_consumer(struct outbox_queue *queue, void (*changed)(void *context), void *context)
{
    queue->changed = changed;
    queue->context = context;
}

const char *outbox_reject_unconsumed(struct outbox *outbox)
{
    const char *target = NULL;
    for (struct outbox_queue *queue = outbox->queues; queue; queue = queue->next) {
        if (queue->changed)
            continue;
        present_forget(&queue->present, INT64_MAX);
        for (; queue->first; outbox->stats.rejected++) {
            outbox_drop(queue, NULL);
            target = queue->target;
        }
    }
    tell_store(outbox);
    return target;
}

/* Takes over `attributes`. */
static void rewrite(struct outbox_text *text, char *attributes, usec_t now)
{
    struct outbox_texts *unsaved = &text->queue->outbox->unsaved;
    free(text->attributes);
    text->attributes = attributes;
    if (text->list != unsaved) {
        text->unsaved_since = now;
        outbox_move_text(text, unsaved);
    }
}

static bool merge(struct outbox_queue *queue, const char *attributes, usec_t now)
{
    struct outbox_text *text = queue->last ? queue->last->text : NULL;
    char *merged = text && text->mergeable ? attributes_merge(text->attributes, attributes) : NULL;
    if (!merged)
        return false;
    rewrite(text, merged, now);
    text->last_id = queue->outbox->next_id++;
    queue->outbox->stats.merged++;
    return true;
}

static bool append(struct outbox_queue *queue, const char *attributes, bool mergeable, usec_t now)
{
    struct outbox *outbox = queue->outbox;
    struct outbox_entry *entry = calloc(1, sizeof *entry);
    if (!entry)
        return false;
    entry->id = outbox->next_id++;
    if (!outbox_give_text(queue, entry, strdup(attributes))) {
        free(entry);
        return false;
    }
    entry->queued_at = entry->text->unsaved_since = now;
    entry->text->mergeable = mergeable;
    outbox_move_text(entry->text, &outbox->unsaved);

    *(queue->last ? &queue->last->next : &queue->first) = entry;
    queue->last = entry;
    queue->length++;
    outbox->stats.depth++;
    return true;
}

int64_t outbox_push(struct outbox_queue *queue, const char *attributes, enum outbox_push how,
                    usec_t now)
{
    struct outbox *outbox = queue->outbox;
    if (!(how == OUTBOX_MERGE && merge(queue, attributes, now)) &&
        !append(queue, attributes, how == OUTBOX_MERGE, now)) {
        outbox->stats.lost++;
        return 0;
    }
    int64_t id = outbox->next_id - 1;
    if (how != OUTBOX_EVENT)
        present_add(&queue->present, id, attributes);
    outbox_set_limit(outbox, outbox->limit);
    return id;
}

bool outbox_cut(struct outbox_queue *queue, struct outbox_entry *previous,
                const struct attributes_cut *cuts)
{
    struct outbox_stats *stats = &queue->outbox->stats;
    struct outbox_entry *entry = previous ? previous->next : queue->first;
    struct outbox_text *text = entry->text;
    char *rest;
    enum attributes_change change = attributes_apply_cuts(cuts, entry->id, text->attributes, &rest);
    if (change == ATTRIBUTES_SAME)
        return true;
    ++*(change == ATTRIBUTES_LOST ? &stats->lost : &stats->superseded);
    if (change != ATTRIBUTES_FEWER) {
        outbox_drop(queue, previous);
        return false;
    }
    /* Its row, if it has one, gets the same cuts. */
    free(text->attributes);
    text->attributes = rest;
    return true;
}

static bool add_cuts(struct attributes_cut **cuts, const char *const *attributes, size_t count,
                     int64_t last_id)
{
    for (size_t i = 0; i < count; i++) {
        if (!attributes_add_cut(cuts, attributes[i], last_id))
            return false;
    }
    return true;
}

void outbox_supersede(struct outbox_queue *queue, const char *const *attributes, size_t count)
{
    struct outbox *outbox = queue->outbox;
    outbox->moved_on = true;
    if (outbox_is_empty(queue))
        return;
    struct attributes_cut *cuts = NULL;
    bool noted = add_cuts(&cuts, attributes, count, outbox->next_id - 1);
    bool has_rows = false;
    present_cut(&queue->present, cuts);
    for (struct outbox_entry *entry = queue->first, *previous = NULL, *next; entry; entry = next) {
        next = entry->next;
        has_rows |= has_row(entry);
        if (!entry->text || outbox_cut(queue, previous, cuts))
            previous = entry;
    }
    attributes_free_cuts(cuts);
    noted = noted && (!has_rows || add_cuts(&queue->cuts, attributes, count, outbox->next_id - 1));

    /* Losing readings is better than letting one undo a write. */
    if (!noted)
        present_forget(&queue->present, INT64_MAX);
    for (; !noted && queue->first; outbox->stats.lost++)
        outbox_drop(queue, NULL);
    outbox->is_awaited |= has_rows;
    tell_store(outbox);
}

size_t outbox_length(const struct outbox_queue *queue)
{
    return queue->length;
}

bool outbox_is_empty(const struct outbox_queue *queue)
{
    return !queue->first && !queue->present;
}

usec_t outbox_waiting_since(const struct outbox_queue *queue)
{
    if (!queue->first)
        return USEC_NEVER;
    return queue->first->id < OUTBOX_FIRST_ID ? 0 : queue->first->queued_at;
}

static void ask_for_first(struct outbox_queue *queue)
{
    if (!queue->first || queue->first->text || queue->wants_first)
        return;
    queue->wants_first = queue->outbox->is_awaited = true;
    tell_store(queue->outbox);
}

bool outbox_peek(struct outbox_queue *queue, struct outbox_reading *reading)
{
    const struct present_part *part = queue->present;
    const struct outbox_entry *entry = queue->first;
    if (queue->is_forgetting)
        return false;
    if (part && (!entry || part->id < entry->id)) {
        *reading = (struct outbox_reading){.id = part->id, .attributes = part->attributes};
        return true;
    }
    if (!entry || !entry->text) {
        ask_for_first(queue);
        return false;
    }
    *reading = (struct outbox_reading){.id = entry->id, .attributes = entry->text->attributes};
    return true;
}

void outbox_take(struct outbox_queue *queue)
{
    queue->outbox->moved_on = true;
    if (queue->first && queue->first->text)
        queue->first->text->mergeable = false;
}

void outbox_settle(struct outbox_queue *queue, int64_t id, enum outbox_outcome outcome)
{
    struct outbox *outbox = queue->outbox;
    bool is_queued = queue->first && queue->first->id == id;
    present_forget(&queue->present,
                   is_queued && queue->first->text ? queue->first->text->last_id : id);
    for (struct present_part *part = queue->present; part; part = part->next)
        part->is_shown = false;
    if (!is_queued)
        return;
    if (has_row(queue->first) && !outbox->file_fails) {
        queue->is_forgetting = true;
        outbox->is_awaited = true;
    }
    outbox_drop(queue, NULL);
    ++*(outcome == OUTBOX_DELIVERED ? &outbox->stats.delivered : &outbox->stats.rejected);
    ask_for_first(queue);
    tell_store(outbox);
}

const struct present_part *outbox_present(const struct outbox_queue *queue)
{
    return queue->present;
}

bool outbox_peek_present(const struct outbox_queue *queue, struct outbox_reading *reading)
{
    const struct present_part *part = queue->present;
    while (part && part->is_shown)
        part = part->next;
    if (part)
        *reading = (struct outbox_reading){.id = part->id, .attributes = part->attributes};
    return part != NULL;
}

void outbox_note_shown(struct outbox_queue *queue, int64_t id)
{
    for (struct present_part *part = queue->present; part; part = part->next)
        part->is_shown |= part->id == id;
}

#include "cache/outbox_batch.h"

#include "cache/outbox_private.h"

#include <stdlib.h>
#include <string.h>

/* Keeps short the time for which the copying holds up the loop. */
#define MAX_ROWS 1024

void outbox_attach(struct outbox *outbox, void (*needs_store)(void *context), void *context)
{
    outbox->needs_store = needs_store;
    outbox->context = context;
}

usec_t outbox_unsaved_since(const struct outbox *outbox)
{
    return outbox->unsaved.first ? outbox->unsaved.first->unsaved_since : USEC_NEVER;
}

size_t outbox_unsaved_count(const struct outbox *outbox)
{
    size_t count = 0;
    for (const struct outbox_text *text = outbox->unsaved.first; text; text = text->next)
        count++;
    return count;
}

bool outbox_awaits_file(const struct outbox *outbox)
{
    return outbox->is_awaited;
}

size_t outbox_in_file(const struct outbox *outbox)
{
    return outbox->in_file;
}

static struct outbox_row *new_row(struct outbox_queue *queue, int64_t id)
{
    struct outbox_row *row = malloc(sizeof *row);
    if (row)
        *row = (struct outbox_row){.id = id, .target = queue->target, .queue = queue};
    return row;
}

static bool add_rows(struct outbox *outbox, struct outbox_row **link)
{
    for (size_t count = 0; outbox->unsaved.first && count < MAX_ROWS; count++) {
        struct outbox_text *text = outbox->unsaved.first;
        *link = new_row(text->queue, text->entry->id);
        if (!*link || !((*link)->attributes = strdup(text->attributes)))
            return false;
        link = &(*link)->next;
        outbox->in_file += !text->has_row;
        text->had_row = text->has_row;
        text->has_row = true;
        outbox_move_text(text, &outbox->saving);
    }
    return true;
}

static bool add_cuts(struct outbox_batch *batch, struct outbox_queue *queue)
{
    struct outbox_cuts *cuts = malloc(sizeof *cuts);
    if (!cuts)
        return false;
    *cuts = (struct outbox_cuts){
        .next = batch->changes.cuts, .target = queue->target, .cuts = queue->cuts, .queue = queue};
    batch->changes.cuts = cuts;
    queue->cuts = NULL;
    return true;
}

static bool add_wanted(struct outbox_batch *batch, struct outbox_queue *queue)
{
    struct outbox_row *row = new_row(queue, queue->first->id);
    if (!row)
        return false;
    row->next = batch->wanted;
    batch->wanted = row;
    return true;
}

bool outbox_begin_batch(struct outbox *outbox, struct outbox_batch *batch, bool spill)
{
    *batch = (struct outbox_batch){.removed = outbox->removed};
    outbox->removed = NULL;
    outbox->is_awaited = false;
    bool whole = !spill || add_rows(outbox, &batch->changes.rows);
    for (const struct outbox_entry *entry = batch->removed; whole && entry; entry = entry->next)
        whole = outbox_ids_add(&batch->changes.removals, entry->id);
    for (struct outbox_queue *queue = outbox->queues; whole && queue; queue = queue->next) {
        queue->wants_first = queue->wants_first && queue->first && !queue->first->text;
        queue->batch_forgets = queue->is_forgetting;
        whole = (!queue->cuts || add_cuts(batch, queue)) &&
                (!queue->wants_first || add_wanted(batch, queue));
    }
    return whole;
}

/* Readings that are in memory have had their cuts already. */
static void count_cuts(struct outbox_queue *queue, const struct outbox_ids *changed, bool emptied)
{
    struct outbox_entry *previous = NULL;
    struct outbox_entry *entry = queue->first;
    for (size_t i = 0; i < changed->count; i++) {
        for (; entry && entry->id < changed->ids[i]; entry = entry->next)
            previous = entry;
        if (!entry || entry->id != changed->ids[i] || entry->text)
            continue;
        queue->outbox->stats.superseded++;
        if (emptied) {
            entry = entry->next;
            outbox_drop(queue, previous);
        }
    }
}

/* The queue's newer cuts stay in front. One that it has twice does no harm, but they would pile up
 * while the file fails. */
static void take_back_cuts(struct outbox_cuts *cuts)
{
    while (cuts->cuts) {
        struct attributes_cut *cut = cuts->cuts;
        struct attributes_cut **link = &cuts->queue->cuts;
        cuts->cuts = cut->next;
        cut->next = NULL;
        while (*link && strcmp((*link)->attribute, cut->attribute) != 0)
            link = &(*link)->next;
        if (*link)
            attributes_free_cuts(cut);
        else
            *link = cut;
    }
}

static void end_cuts(struct outbox_cuts *cuts, bool saved)
{
    for (struct outbox_cuts *next; cuts; cuts = next) {
        next = cuts->next;
        if (saved) {
            count_cuts(cuts->queue, &cuts->trimmed, false);
            count_cuts(cuts->queue, &cuts->emptied, true);
            outbox_tell_consumer(cuts->queue);
        } else {
            take_back_cuts(cuts);
        }
        attributes_free_cuts(cuts->cuts);
        free(cuts->trimmed.ids);
        free(cuts->emptied.ids);
        free(cuts);
    }
}

static void free_entries(struct outbox_entry *entry)
{
    for (struct outbox_entry *next; entry; entry = next) {
        next = entry->next;
        free(entry);
    }
}

static void end_removals(struct outbox *outbox, struct outbox_batch *batch, bool saved)
{
    free(batch->changes.removals.ids);
    if (saved) {
        free_entries(batch->removed);
        return;
    }
    struct outbox_entry **end = &outbox->removed;
    while (*end)
        end = &(*end)->next;
    *end = batch->removed;
}

static void free_rows(struct outbox_row *row)
{
    for (struct outbox_row *next; row; row = next) {
        next = row->next;
        free(row->attributes);
        free(row);
    }
}

static void end_rows(struct outbox *outbox, bool saved)
{
    while (outbox->saving.first) {
        struct outbox_text *text = outbox->saving.first;
        outbox_move_text(text, saved ? NULL : &outbox->unsaved);
        if (!saved && !text->had_row) {
            text->has_row = false;
            outbox->in_file--;
        }
        if (saved && !text->mergeable && text->entry != text->queue->first)
            outbox_free_text(text->entry);
    }
}

static void take_first(struct outbox_row *row)
{
    struct outbox_queue *queue = row->queue;
    struct outbox_entry *entry = queue->first;
    queue->wants_first = false;
    if (row->attributes && entry && entry->id == row->id && !entry->text) {
        if (outbox_give_text(queue, entry, row->attributes)) {
            entry->text->has_row = true;
            outbox_cut(queue, NULL, queue->cuts);
        }
        row->attributes = NULL;
    }
    outbox_tell_consumer(queue);
}

void outbox_end_batch(struct outbox *outbox, struct outbox_batch *batch, bool saved)
{
    outbox->file_fails = !saved;
    end_removals(outbox, batch, saved);
    end_cuts(batch->changes.cuts, saved);
    end_rows(outbox, saved);
    for (struct outbox_row *row = batch->wanted; row; row = row->next)
        take_first(row);
    free_rows(batch->changes.rows);
    free_rows(batch->wanted);
    for (struct outbox_queue *queue = outbox->queues; queue; queue = queue->next) {
        if (queue->is_forgetting && (queue->batch_forgets || !saved)) {
            queue->is_forgetting = false;
            outbox_tell_consumer(queue);
        }
        queue->batch_forgets = false;
        outbox->is_awaited |= queue->wants_first;
    }
}

static void adopt_queue(struct outbox *outbox, struct outbox_found *found, usec_t now)
{
    struct outbox_queue *queue = outbox_queue(outbox, found->target);
    for (size_t i = found->ids.count; i-- > 0;) {
        struct outbox_entry *entry = queue ? malloc(sizeof *entry) : NULL;
        if (!entry) {
            outbox->stats.lost++;
            continue;
        }
        *entry = (struct outbox_entry){queue->first, found->ids.ids[i], now, NULL};
        queue->first = entry;
        queue->last = queue->last ? queue->last : entry;
        queue->length++;
        outbox->in_file++;
        outbox->stats.depth++;
    }
    if (!queue)
        return;
    for (const struct present_part *part = queue->present; part; part = part->next)
        present_add(&found->present, part->id, part->attributes);
    present_forget(&queue->present, INT64_MAX);
    queue->present = found->present;
    found->present = NULL;
    outbox_tell_consumer(queue);
}

bool outbox_adopt(struct outbox *outbox, struct outbox_found *found, usec_t now)
{
    bool is_too_late = found && outbox->moved_on;
    for (; found; found = found->next) {
        if (is_too_late)
            outbox->stats.lost += found->ids.count;
        else
            adopt_queue(outbox, found, now);
    }
    outbox_set_limit(outbox, outbox->limit);
    return !is_too_late;
}

static void forget_rows(struct outbox_queue *queue)
{
    struct outbox *outbox = queue->outbox;
    for (struct outbox_entry *entry = queue->first, *previous = NULL, *next; entry; entry = next) {
        next = entry->next;
        if (!entry->text) {
            outbox_drop(queue, previous);
            outbox->stats.lost++;
            continue;
        }
        entry->text->has_row = false;
        if (!entry->text->list)
            outbox_move_text(entry->text, &outbox->unsaved);
        previous = entry;
    }
    attributes_free_cuts(queue->cuts);
    queue->cuts = NULL;
    queue->wants_first = queue->is_forgetting = false;
    outbox_tell_consumer(queue);
}

void outbox_forget_file(struct outbox *outbox)
{
    /* Should the file stay where it is, its readings have been counted as lost. */
    outbox->moved_on |= outbox->in_file > 0;
    for (struct outbox_queue *queue = outbox->queues; queue; queue = queue->next)
        forget_rows(queue);
    free_entries(outbox->removed);
    outbox->removed = NULL;
    outbox->in_file = 0;
    outbox->is_awaited = false;
}

static void keep_part(struct outbox_queue *queue, const struct present_part *part)
{
    struct outbox_entry **link = &queue->first;
    for (; *link && (*link)->id <= part->id; link = &(*link)->next) {
        if (part->id <= ((*link)->text ? (*link)->text->last_id : (*link)->id))
            return;
    }
    struct outbox_entry *entry = malloc(sizeof *entry);
    if (!entry)
        return;
    *entry = (struct outbox_entry){.next = *link, .id = part->id};
    if (!outbox_give_text(queue, entry, strdup(part->attributes))) {
        free(entry);
        return;
    }
    outbox_move_text(entry->text, &queue->outbox->unsaved);
    *link = entry;
    queue->last = entry->next ? queue->last : entry;
    queue->length++;
    queue->outbox->stats.depth++;
}

void outbox_keep_present(struct outbox *outbox)
{
    for (struct outbox_queue *queue = outbox->queues; queue; queue = queue->next) {
        for (const struct present_part *part = queue->present; part; part = part->next)
            keep_part(queue, part);
    }
}

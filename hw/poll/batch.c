#include "hw/poll/batch.h"

#include <stdlib.h>
#include <string.h>

#define MAX_RESTARTS 3 /* or a stream of requests could keep a batch from ever ending */

bool hw_batch_init(struct hw_batch *batch, const struct hw_map *map, const struct hw_sink *sink)
{
    size_t word_count = 0;
    bool several = false;
    for (size_t i = 0; i < map->count; i++) {
        word_count += map->spans[i].length;
        several |= map->spans[i].next != HW_NO_SPAN;
    }
    *batch = (struct hw_batch){
        .map = map,
        .sink = sink,
        .wanted = calloc(map->count + 1, sizeof *batch->wanted),
        .module_remaining = calloc(map->profile->module_count + 1, sizeof(size_t)),
        .held = calloc(map->profile->point_count + 1, sizeof *batch->held),
        .words = calloc(word_count + 1, sizeof *batch->words),
        .progress = several ? calloc(map->profile->point_count, sizeof *batch->progress) : NULL,
    };
    return batch->wanted && batch->module_remaining && batch->held && batch->words &&
           (batch->progress || !several);
}

void hw_batch_free(struct hw_batch *batch)
{
    free(batch->wanted);
    free(batch->module_remaining);
    free(batch->held);
    free(batch->words);
    free(batch->progress);
}

void hw_batch_want(struct hw_batch *batch, size_t span)
{
    if (batch->wanted[span])
        return;
    if (batch->remaining == 0) {
        batch->words_used = 0;
        batch->restarts = 0;
    }
    batch->wanted[span] = true;
    batch->remaining++;
    batch->module_remaining[batch->map->spans[span].point->module->index]++;
}

void hw_batch_want_point(struct hw_batch *batch, const struct sdt_point *point)
{
    const struct hw_map *map = batch->map;
    for (size_t i = map->span_of[point->index]; i != HW_NO_SPAN; i = map->spans[i].next)
        hw_batch_want(batch, i);
}

static void hand_over(struct hw_batch *batch, const struct sdt_module *module)
{
    if (module->point_count == 0)
        return;
    struct hw_reading *held = &batch->held[module->points[0].index];
    size_t count = 0;
    for (size_t i = 0; i < module->point_count; i++)
        if (held[i].point)
            held[count++] = held[i];
    if (count == 0)
        return;
    batch->sink->readings(batch->sink->context, held, count);
    batch->held_count -= count;
    memset(held, 0, module->point_count * sizeof *held);
}

static bool is_wanted(const struct hw_batch *batch, const struct sdt_point *point)
{
    const struct hw_map *map = batch->map;
    for (size_t i = map->span_of[point->index]; i != HW_NO_SPAN; i = map->spans[i].next)
        if (batch->wanted[i])
            return true;
    return false;
}

/* `words` are the span's, or NULL for a failure. A point is as old as its oldest span, and fails if
 * any does. */
static void settle(struct hw_batch *batch, size_t index, enum hw_status status,
                   const uint16_t *words, struct hw_moment when)
{
    const struct hw_span *span = &batch->map->spans[index];
    const struct sdt_point *point = span->point;
    struct hw_progress single = {0};
    struct hw_progress *progress = batch->progress ? &batch->progress[point->index] : &single;

    if (!progress->words) {
        *progress = (struct hw_progress){&batch->words[batch->words_used], when, HW_OK};
        batch->words_used += batch->progress ? sdt_point_word_count(point) : span->length;
    }
    if (when.monotonic < progress->since.monotonic)
        progress->since = when;
    if (words)
        memcpy(progress->words + span->word, words, span->length * sizeof *words);
    else if (progress->status == HW_OK)
        progress->status = status;
    batch->wanted[index] = false;
    batch->remaining--;

    if (!batch->progress || !is_wanted(batch, point)) {
        batch->held[point->index] = (struct hw_reading){
            point, progress->status, progress->status == HW_OK ? progress->words : NULL,
            progress->since.monotonic, progress->since.wall};
        batch->held_count++;
        progress->words = NULL;
    }
    if (--batch->module_remaining[point->module->index] == 0)
        hand_over(batch, point->module);
}

void hw_batch_fill(struct hw_batch *batch, struct hw_run run, const struct hw_request *request,
                   const uint16_t *words, struct hw_moment when)
{
    for (size_t i = run.first; i <= run.last; i++) {
        if (batch->wanted[i])
            settle(batch, i, HW_OK, &words[batch->map->spans[i].address - request->address], when);
    }
}

bool hw_batch_fail(struct hw_batch *batch, struct hw_run run, enum hw_status status,
                   struct hw_moment when)
{
    size_t before = batch->remaining;
    for (size_t i = run.first; i <= run.last && batch->remaining > 0; i++)
        if (batch->wanted[i])
            settle(batch, i, status, NULL, when);
    return batch->remaining < before;
}

void hw_batch_flush(struct hw_batch *batch)
{
    const struct sdt_profile *profile = batch->map->profile;
    for (size_t i = 0; i < profile->module_count && batch->held_count > 0; i++)
        hand_over(batch, &profile->modules[i]);
}

bool hw_batch_restart_points(struct hw_batch *batch)
{
    const struct sdt_profile *profile = batch->map->profile;
    size_t before = batch->remaining;

    for (size_t i = 0; batch->progress && before > 0 && i < profile->point_count; i++) {
        struct hw_progress *progress = &batch->progress[i];
        if (!progress->words)
            continue;
        progress->since.monotonic = USEC_NEVER;
        if (progress->status == HW_OK && batch->restarts < MAX_RESTARTS)
            hw_batch_want_point(batch, &profile->points[i]);
        else if (progress->status == HW_OK)
            progress->status = HW_CANCELLED;
    }
    batch->restarts += batch->remaining > before;
    return batch->remaining > before;
}

void hw_batch_cancel(struct hw_batch *batch)
{
    hw_batch_flush(batch);
    memset(batch->wanted, 0, batch->map->count * sizeof *batch->wanted);
    memset(batch->module_remaining, 0, batch->map->profile->module_count * sizeof(size_t));
    if (batch->progress)
        memset(batch->progress, 0, batch->map->profile->point_count * sizeof *batch->progress);
    batch->remaining = 0;
}

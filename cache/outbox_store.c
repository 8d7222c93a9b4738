#include "cache/outbox_store.h"

#include "base/log.h"
#include "cache/outbox_batch.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#define FIRST_RETRY USEC_PER_SEC
#define LAST_RETRY (30 * USEC_PER_SEC)
/* A file that was set aside is a problem of the past at once, but somebody should hear of it. */
#define SET_ASIDE_SHOWN (60 * USEC_PER_SEC)
/* How often an open file is rid of dropped readings, and looked for under its name. */
#define INSPECTION_INTERVAL USEC_PER_SEC

enum operation {
    OPERATION_OPEN,
    OPERATION_BATCH,
    OPERATION_REMOVE,
    OPERATION_SET_ASIDE, /* a file whose readings came too late */
};

/* All that the storage thread sees. It is that thread's while an operation is under way. */
struct work {
    struct outbox_file *file;
    enum operation operation;
    bool create;
    struct outbox_batch batch;

    enum outbox_file_result result;
    struct outbox_found *found;
    bool was_put_back;
    bool could_not_read;
};

struct outbox_store {
    struct loop *loop;
    struct worker *storage;
    struct outbox *outbox;
    struct loop_timer timer;
    struct worker_job job;
    struct work work;

    bool is_busy;
    bool is_open;
    bool is_closing;
    int failures;    /* since it began closing */
    usec_t retry_at; /* 0 unless the last use of the file failed */
    usec_t retry_pause;
    bool reads_fail;
    usec_t inspect_at;
    usec_t problem_shown_until;
    char problem[OUTBOX_PROBLEM_SIZE];
};

/* From here to run_operation, on the storage thread. */

static bool was_emptied(const struct outbox_changes *changes, int64_t id)
{
    for (const struct outbox_cuts *cuts = changes->cuts; cuts; cuts = cuts->next) {
        for (size_t i = 0; i < cuts->emptied.count && cuts->emptied.ids[i] <= id; i++) {
            if (cuts->emptied.ids[i] == id)
                return true;
        }
    }
    return false;
}

/* A file that cannot be written can often still be read, so that its readings get delivered. */
static enum outbox_file_result run_batch(struct work *work)
{
    struct outbox_changes *changes = &work->batch.changes;
    enum outbox_file_result result = OUTBOX_FILE_OK;
    if (outbox_file_has_gone(work->file)) {
        result = outbox_file_put_back(work->file);
        work->was_put_back = result == OUTBOX_FILE_OK;
    }
    if (result == OUTBOX_FILE_OK && (changes->rows || changes->cuts || changes->removals.count))
        result = outbox_file_write(work->file, changes);
    for (struct outbox_row *row = work->batch.wanted; row && result != OUTBOX_FILE_CORRUPT;
         row = row->next) {
        if (result == OUTBOX_FILE_OK && was_emptied(changes, row->id))
            continue;
        enum outbox_file_result read = outbox_file_read(work->file, row);
        work->could_not_read |= read == OUTBOX_FILE_FAILED;
        if (read == OUTBOX_FILE_CORRUPT)
            result = read;
    }
    return result;
}

static void run_operation(void *context)
{
    struct work *work = &((struct outbox_store *)context)->work;
    const char *reason = "the file is corrupt";
    if (work->operation == OPERATION_OPEN) {
        work->result = outbox_file_open(work->file, work->create, &work->found);
    } else if (work->operation == OPERATION_BATCH) {
        work->result = run_batch(work);
    } else if (work->operation == OPERATION_REMOVE) {
        work->result = outbox_file_remove(work->file);
    } else {
        work->result = OUTBOX_FILE_CORRUPT;
        reason = "it became usable only after newer readings had been sent";
    }
    if (work->result == OUTBOX_FILE_CORRUPT)
        outbox_file_set_aside(work->file, reason);
}

static usec_t spill_due(const struct outbox_store *store)
{
    usec_t since = outbox_unsaved_since(store->outbox);
    if (since == USEC_NEVER)
        return USEC_NEVER;
    return store->is_closing ? 0 : since + OUTBOX_SPILL_AFTER;
}

static usec_t next_due(const struct outbox_store *store)
{
    if (store->is_open && outbox_awaits_file(store->outbox) && !store->reads_fail)
        return 0;
    if (store->retry_at)
        return store->retry_at;
    if (!store->is_open)
        return spill_due(store);
    return outbox_in_file(store->outbox) == 0 ? 0 : usec_min(spill_due(store), store->inspect_at);
}

/* The timer is only ever brought forward here, so a healthy gateway sets it about once a second,
 * however many readings pass. */
static void plan(void *context)
{
    struct outbox_store *store = context;
    usec_t due = next_due(store);
    if (!store->is_busy && !store->is_closing && (!store->timer.running || due < store->timer.due))
        loop_timer_start(store->loop, &store->timer, due);
}

static void submit(struct outbox_store *store, enum operation operation)
{
    assert(!store->is_busy);
    store->work.operation = operation;
    store->work.was_put_back = store->work.could_not_read = false;
    store->is_busy = true;
    worker_submit(store->storage, &store->job);
}

static void note_failure(struct outbox_store *store, usec_t now)
{
    store->failures += store->is_closing;
    if (store->retry_at > now)
        return;
    store->retry_pause =
        store->retry_at ? usec_min(store->retry_pause * 2, LAST_RETRY) : FIRST_RETRY;
    store->retry_at = now + store->retry_pause;
}

static void begin_batch(struct outbox_store *store, bool spill, usec_t now)
{
    store->inspect_at = now + INSPECTION_INTERVAL;
    if (outbox_begin_batch(store->outbox, &store->work.batch, spill)) {
        submit(store, OPERATION_BATCH);
        return;
    }
    outbox_end_batch(store->outbox, &store->work.batch, false);
    snprintf(store->problem, sizeof store->problem,
             "there is no memory to save readings with; lower outbox.maxReadings or free some");
    store->reads_fail = true;
    note_failure(store, now);
}

/* Brings the file one step nearer to the outbox. */
static void start_next_operation(struct outbox_store *store)
{
    usec_t now = clock_monotonic();
    bool spill = spill_due(store) <= now && (store->retry_at <= now || store->is_closing);
    store->work.create = spill;
    if (!store->is_open)
        submit(store, OPERATION_OPEN);
    else if (!spill && outbox_in_file(store->outbox) == 0 && !outbox_awaits_file(store->outbox))
        submit(store, OPERATION_REMOVE);
    else
        begin_batch(store, spill, now);
}

static void on_timer(void *context)
{
    struct outbox_store *store = context;
    if (!store->is_busy && next_due(store) <= clock_monotonic())
        start_next_operation(store);
    plan(store);
}

static void note_result(struct outbox_store *store, usec_t now)
{
    const struct work *work = &store->work;
    store->is_open = outbox_file_is_open(work->file);
    store->reads_fail = work->could_not_read;
    if (work->result == OUTBOX_FILE_OK && !work->could_not_read) {
        /* Deleting rows needs little room, so it does not show that a full disk has some again. */
        if (store->retry_at <= now)
            store->retry_at = 0;
        return;
    }
    snprintf(store->problem, sizeof store->problem, "%s", outbox_file_problem(work->file));
    store->problem_shown_until = work->result == OUTBOX_FILE_CORRUPT ? now + SET_ASIDE_SHOWN : 0;
    note_failure(store, now);
}

static void on_done(void *context)
{
    struct outbox_store *store = context;
    struct work *work = &store->work;
    usec_t now = clock_monotonic();
    bool succeeded = work->result == OUTBOX_FILE_OK;
    note_result(store, now);
    if (work->operation == OPERATION_BATCH)
        outbox_end_batch(store->outbox, &work->batch, succeeded);
    if (work->result == OUTBOX_FILE_CORRUPT || (succeeded && work->operation == OPERATION_REMOVE))
        outbox_forget_file(store->outbox);
    if (work->was_put_back)
        log_warning("the outbox's file was deleted while it held readings, and has been written "
                    "again; to discard them, stop the gateway first");
    bool is_too_late = work->found && !outbox_adopt(store->outbox, work->found, now);
    outbox_found_free(work->found);
    work->found = NULL;
    store->is_busy = false;
    if (is_too_late)
        submit(store, OPERATION_SET_ASIDE);
    plan(store);
}

struct outbox_store *outbox_store_open(struct loop *loop, struct worker *storage,
                                       struct outbox *outbox, const char *path)
{
    struct outbox_store *store = malloc(sizeof *store);
    if (!store)
        return NULL;
    *store = (struct outbox_store){
        .loop = loop,
        .storage = storage,
        .outbox = outbox,
        .timer = {.expired = on_timer, .context = store},
        .job = {.run = run_operation, .done = on_done, .context = store},
        .work.file = outbox_file_new(path),
    };
    if (!store->work.file) {
        free(store);
        return NULL;
    }
    outbox_attach(outbox, plan, store);
    submit(store, OPERATION_OPEN);
    return store;
}

static void await_operation(struct outbox_store *store)
{
    while (store->is_busy)
        loop_run_once(store->loop, USEC_NEVER);
}

size_t outbox_store_close(struct outbox_store *store)
{
    if (!store)
        return 0;
    struct outbox *outbox = store->outbox;
    store->is_closing = true;
    loop_timer_stop(store->loop, &store->timer);
    await_operation(store);
    outbox_keep_present(outbox);

    /* A second failure ends it; the first may only have set a corrupt file aside. */
    bool is_done = false;
    while (!is_done && store->failures < 2) {
        int failures = store->failures;
        start_next_operation(store);
        await_operation(store);
        is_done = store->failures == failures && spill_due(store) == USEC_NEVER &&
                  !(store->is_open && outbox_in_file(outbox) == 0);
    }
    bool is_gone = store->is_open && outbox_file_has_gone(store->work.file);
    size_t unsaved = is_gone ? outbox_stats(outbox)->depth : outbox_unsaved_count(outbox);
    outbox_attach(outbox, NULL, NULL);
    outbox_file_free(store->work.file);
    free(store);
    return unsaved;
}

const char *outbox_store_problem(const struct outbox_store *store)
{
    return store->retry_at || clock_monotonic() < store->problem_shown_until ? store->problem : "";
}

#include "ipe/app/outputs/recorder.h"

#include "base/memory.h"
#include "cache/history_file.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define EARLY_BATCH_BYTES ((size_t)1 << 20)
#define MOST_UNSAVED_BYTES ((size_t)8 << 20)
#define SLOW_DISK (30 * USEC_PER_SEC)

struct caller {
    struct caller *next;
    struct status_call *call;
};

struct recorded_device {
    struct recorded_device *next;
    struct shown *points;
    struct history_chunk **chunks; /* the open one of each module, or NULL */
    size_t module_count;
};

struct chunk_list {
    struct history_chunk *first, *last;
};

/* The thread's while it is being written. */
struct batch {
    struct worker_job job;
    struct history_file file;
    struct chunk_list chunks;
    int64_t elapsed_ms;
    struct history_limits limits;
    bool is_saved;
};

struct recorder {
    struct loop *loop;
    struct worker *worker;
    char *path;
    struct config_history settings;
    struct recorded_device *devices;

    struct chunk_list waiting;
    size_t open_bytes;    /* added since the last batch began */
    size_t waiting_bytes; /* of the chunks in `waiting` */
    struct loop_timer timer;
    struct batch batch;
    bool is_writing;
    usec_t begun_at;   /* of the last batch */
    usec_t counted_to; /* the file knows of the running time before this */

    struct caller *asking;    /* they wait for the next batch */
    struct caller *answering; /* and these for the one that is being written */

    char *problem; /* or NULL */
    bool has_told_of_cut;
    uint64_t saved, dropped, told_dropped;
};

static size_t size_of(const struct history_chunk *chunk)
{
    return sizeof *chunk + chunk->text.capacity + strlen(chunk->points);
}

static void add_waiting(struct recorder *recorder, struct history_chunk *chunk)
{
    struct chunk_list *list = &recorder->waiting;
    chunk->next = NULL;
    *(list->first ? &list->last->next : &list->first) = chunk;
    list->last = chunk;
    recorder->waiting_bytes += size_of(chunk);
}

static void drop_beyond(struct recorder *recorder, size_t bytes)
{
    while (recorder->waiting.first && recorder->waiting_bytes > bytes) {
        struct history_chunk *oldest = recorder->waiting.first;
        recorder->waiting.first = oldest->next;
        recorder->waiting_bytes -= size_of(oldest);
        recorder->dropped += oldest->count;
        history_chunk_free(oldest);
    }
    if (recorder->dropped != recorder->told_dropped)
        log_error("%" PRIu64 " values dropped from the history: they could not be saved; check the "
                  "storage of stateDir",
                  recorder->dropped - recorder->told_dropped);
    recorder->told_dropped = recorder->dropped;
}

static void close_chunks(struct recorder *recorder, struct recorded_device *device)
{
    for (size_t i = 0; i < device->module_count; i++) {
        if (device->chunks[i])
            add_waiting(recorder, device->chunks[i]);
        device->chunks[i] = NULL;
    }
}

static void plan(struct recorder *recorder)
{
    bool is_wanted_now = recorder->asking && !recorder->is_writing;
    loop_timer_start(recorder->loop, &recorder->timer,
                     is_wanted_now ? 0 : recorder->begun_at + recorder->settings.flush);
}

void recorder_save(struct recorder *recorder, struct status_call *call)
{
    struct caller *caller = memory_zeroed(1, sizeof *caller);
    *caller = (struct caller){recorder->asking, call};
    recorder->asking = caller;
    plan(recorder);
}

static void answer_callers(struct recorder *recorder)
{
    for (struct caller *caller; (caller = recorder->answering); free(caller)) {
        struct buf answer = {0};
        recorder->answering = caller->next;
        if (recorder->problem) {
            status_call_refuse(caller->call, "%s", recorder->problem);
        } else {
            buf_puts(&answer, "{}");
            status_call_answer(caller->call, &answer);
        }
    }
}

static void begin_batch(void *context)
{
    struct recorder *recorder = context;
    struct batch *batch = &recorder->batch;
    for (struct recorded_device *device = recorder->devices; device; device = device->next)
        close_chunks(recorder, device);
    recorder->open_bytes = 0;
    recorder->begun_at = clock_monotonic();
    if (recorder->is_writing || recorder->problem)
        drop_beyond(recorder, MOST_UNSAVED_BYTES);
    if (!recorder->is_writing) {
        recorder->answering = recorder->asking;
        recorder->asking = NULL;
        recorder->is_writing = true;
        batch->chunks = recorder->waiting;
        batch->elapsed_ms = (recorder->begun_at - recorder->counted_to) / USEC_PER_MS;
        batch->limits = (struct history_limits){.keep_ms = recorder->settings.keep / USEC_PER_MS,
                                                .bytes = recorder->settings.max_bytes};
        recorder->waiting = (struct chunk_list){0};
        recorder->waiting_bytes = 0;
        worker_submit(recorder->worker, &batch->job);
    }
    plan(recorder);
}

/* On the history's thread. */
static void write_batch(void *context)
{
    struct batch *batch = &((struct recorder *)context)->batch;
    if (batch->chunks.first)
        batch->is_saved = history_file_append(&batch->file, batch->chunks.first, batch->elapsed_ms,
                                              &batch->limits);
}

static void report(struct recorder *recorder, const struct history_file *file)
{
    if (file->was_set_aside)
        log_error("%s was damaged, so a new history has begun; the old one is now %s.damaged",
                  file->path, HISTORY_FILE_NAME);
    if (file->was_cut && !recorder->has_told_of_cut)
        log_warning("the history's oldest values are removed before outputs.history.keep has "
                    "passed; raise outputs.history.maxMegabytes, or make room on the disk");
    recorder->has_told_of_cut |= file->was_cut;
    if (!*file->problem && recorder->problem)
        log_info("the history can be written again");
    else if (*file->problem &&
             (!recorder->problem || strcmp(recorder->problem, file->problem) != 0))
        log_error("%s", file->problem);
    memory_set_text(&recorder->problem, *file->problem ? file->problem : NULL);
}

static void take_back(struct recorder *recorder, struct chunk_list chunks)
{
    chunks.last->next = recorder->waiting.first;
    recorder->waiting = (struct chunk_list){0};
    recorder->waiting_bytes = 0;
    for (struct history_chunk *chunk = chunks.first, *next; chunk; chunk = next) {
        next = chunk->next;
        add_waiting(recorder, chunk);
    }
}

static void on_written(void *context)
{
    struct recorder *recorder = context;
    struct batch *batch = &recorder->batch;
    recorder->is_writing = false;
    if (batch->chunks.first)
        report(recorder, &batch->file);
    if (batch->chunks.first && !batch->is_saved) {
        take_back(recorder, batch->chunks);
    } else if (batch->chunks.first) {
        recorder->counted_to += batch->elapsed_ms * USEC_PER_MS;
        for (struct history_chunk *chunk = batch->chunks.first, *next; chunk; chunk = next) {
            next = chunk->next;
            recorder->saved += chunk->count;
            history_chunk_free(chunk);
        }
    }
    answer_callers(recorder);
    if (recorder->asking)
        plan(recorder);
}

struct recorder *recorder_open(const struct gateway *gateway)
{
    struct recorder *recorder = memory_zeroed(1, sizeof *recorder);
    *recorder = (struct recorder){
        .loop = gateway->loop,
        .worker = memory_checked(worker_open(gateway->loop, "history")),
        .path = memory_format("%s/" HISTORY_FILE_NAME, gateway->state_dir),
        .timer = {.expired = begin_batch, .context = recorder},
        .batch.job = {.run = write_batch, .done = on_written, .context = recorder},
        .begun_at = clock_monotonic(),
        .counted_to = clock_monotonic(),
    };
    recorder->batch.file.path = recorder->path;
    return recorder;
}

static void await_batch(struct recorder *recorder)
{
    while (recorder->is_writing)
        loop_run_once(recorder->loop, USEC_NEVER);
}

void recorder_close(struct recorder *recorder)
{
    if (!recorder)
        return;
    await_batch(recorder);
    begin_batch(recorder);
    await_batch(recorder);
    loop_timer_stop(recorder->loop, &recorder->timer);
    worker_close(recorder->worker);
    drop_beyond(recorder, 0);
    history_file_close(&recorder->batch.file);
    free(recorder->problem);
    free(recorder->path);
    free(recorder);
}

void recorder_configure(struct recorder *recorder, const struct config_history *settings)
{
    recorder->settings = *settings;
    recorder->has_told_of_cut = false;
    plan(recorder);
}

static void record(struct recorder *recorder, struct output_device *device,
                   const struct sdt_point *point, const char *value, usec_t wall)
{
    const struct sdt_module *module = point->module;
    struct history_chunk **chunk = &device->recorded->chunks[module->index];
    size_t index = (size_t)(point - module->points);
    while (!*chunk || !history_chunk_add(*chunk, wall / USEC_PER_MS, index, value)) {
        if (*chunk)
            add_waiting(recorder, *chunk);
        *chunk = history_chunk_new(device->device->name, module);
    }
    shown_set(&device->recorded->points[point->index], value, clock_monotonic());
    recorder->open_bytes += strlen(value) + sizeof "00 ";
    if (recorder->open_bytes > EARLY_BATCH_BYTES)
        loop_timer_start(recorder->loop, &recorder->timer, 0);
}

static bool shows_value(const struct shown *shown)
{
    return shown->value && strcmp(shown->value, HISTORY_NO_VALUE) != 0;
}

void recorder_point_changed(struct recorder *recorder, struct output_device *device,
                            const struct sdt_point *point, usec_t wall)
{
    const struct shown *shown = &device->recorded->points[point->index];
    const struct sample *sample = &device->samples[point->index];
    usec_t now = clock_monotonic();
    if (sample_has_value(sample, now) && sample_is_news(device, point, shown, now))
        record(recorder, device, point, sample->value, wall);
    else if (!sample_has_value(sample, now) && shows_value(shown))
        record(recorder, device, point, HISTORY_NO_VALUE, wall);
}

void recorder_add_device(struct recorder *recorder, struct output_device *device)
{
    const struct sdt_profile *profile = device->device->profile;
    if (device->recorded)
        return;
    device->recorded = memory_zeroed(1, sizeof *device->recorded);
    *device->recorded = (struct recorded_device){
        .next = recorder->devices,
        .points = memory_zeroed(profile->point_count, sizeof(struct shown)),
        .chunks = memory_zeroed(profile->module_count, sizeof(struct history_chunk *)),
        .module_count = profile->module_count,
    };
    recorder->devices = device->recorded;
}

void recorder_remove_device(struct recorder *recorder, struct output_device *device)
{
    const struct sdt_profile *profile = device->device->profile;
    struct recorded_device *recorded = device->recorded;
    if (!recorded)
        return;
    usec_t wall = clock_wall();
    for (size_t i = 0; i < profile->point_count; i++) {
        if (shows_value(&recorded->points[i]))
            record(recorder, device, &profile->points[i], HISTORY_NO_VALUE, wall);
    }
    close_chunks(recorder, recorded);
    struct recorded_device **link = &recorder->devices;
    while (*link != recorded)
        link = &(*link)->next;
    *link = recorded->next;
    shown_free(recorded->points, profile->point_count);
    free((void *)recorded->chunks);
    free(recorded);
    device->recorded = NULL;
}

void recorder_get_status(const struct recorder *recorder, struct recorder_status *status)
{
    usec_t busy_since = worker_busy_since(recorder->worker);
    *status = (struct recorder_status){recorder->problem, recorder->saved, recorder->dropped};
    if (busy_since && clock_monotonic() - busy_since > SLOW_DISK)
        status->problem = "the disk has not answered for half a minute, so the history waits in "
                          "memory; check the storage of stateDir";
}

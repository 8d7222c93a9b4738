/* The bus thread, and what other threads share with it. The engine and its slaves belong to the
 * thread alone. Others queue changes and jobs for it, and read copies of its statistics, under the
 * bus's lock. That lock is never held during I/O or a callback. */
#include "hw/bus.h"

#include "base/thread.h"
#include "hw/link/port.h"
#include "hw/poll/engine.h"

#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

struct pending {
    struct hw_job job; /* first, so that a job leads back to its call */
    struct hw_call *call;
    struct pending *next;
};

/* Is called when a slave has been removed, or the thread has stopped. */
struct callback {
    void (*function)(void *context); /* or NULL */
    void *context;
};

struct hw_slave {
    struct hw_bus *bus;
    struct hw_slave_settings settings;
    const struct sdt_profile *profile;
    void *context;
    struct hw_poll_slave *polled;
    bool added;               /* to the engine */
    unsigned learned_version; /* of the map that `learned` was made from */
    uint64_t *last_hashes;    /* by module, of its last readings */

    /* Under the lock. */
    struct hw_slave *next;
    struct hw_slave *next_changed;
    bool has_changes; /* it is in that list */
    usec_t *periods;
    bool periods_changed;
    bool *refresh; /* by module */
    bool refresh_wanted;
    bool removing;
    bool removed;
    struct callback on_removed;
    struct hw_slave_stats stats;
    char *learned;
    double load; /* of `periods`; negative until worked out */
};

struct hw_bus {
    struct hw_line line;
    struct hw_callbacks callbacks;
    void *context;
    struct hw_port *port; /* the engine's; others only wake it */
    struct hw_engine engine;
    atomic_bool traces_all;
    atomic_bool traces[UINT8_MAX + 1]; /* by slave ID */
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t progress; /* a blocking call is done, or a slave removed */

    /* Under the lock. */
    struct hw_slave *slaves;
    struct hw_slave *changed_slaves; /* oldest first */
    struct hw_slave **changed_slaves_end;
    struct pending *new_jobs;
    int job_count;
    bool has_changes;
    bool stopping;
    struct callback on_stopped;
    struct hw_bus_stats stats;
};

/* Under the lock. */
static void wake_thread(struct hw_bus *bus)
{
    if (!bus->has_changes)
        hw_port_wake(bus->port);
    bus->has_changes = true;
}

/* Under the lock. */
static void mark_changed(struct hw_slave *slave)
{
    struct hw_bus *bus = slave->bus;
    if (slave->has_changes || slave->removing)
        return;
    slave->has_changes = true;
    slave->next_changed = NULL;
    *bus->changed_slaves_end = slave;
    bus->changed_slaves_end = &slave->next_changed;
    wake_thread(bus);
}

static char *describe_learned(const struct hw_slave *slave)
{
    struct buf text = {0};
    hw_map_save(&slave->polled->map, slave->settings.id, &text);
    return buf_take(&text);
}

static void publish_slave(struct hw_slave *slave)
{
    const struct hw_poll_slave *polled = slave->polled;
    char *learned = slave->learned_version != polled->map.version ? describe_learned(slave) : NULL;
    pthread_mutex_lock(&slave->bus->lock);
    slave->stats = polled->stats;
    slave->stats.unreadable_points = polled->map.unreadable_count;
    if (learned) {
        free(slave->learned);
        slave->learned = learned;
        slave->learned_version = polled->map.version;
        slave->load = -1;
    }
    pthread_mutex_unlock(&slave->bus->lock);
}

static void publish_bus(struct hw_bus *bus, bool idle)
{
    const struct hw_engine *engine = &bus->engine;
    struct hw_bus_stats stats = {.link_up = engine->link_up && !engine->link_drops,
                                 .overloaded = engine->shared.meter.overloaded,
                                 .load = engine->shared.meter.load,
                                 .busy_since = idle ? 0 : clock_monotonic()};
    pthread_mutex_lock(&bus->lock);
    bus->stats = stats;
    pthread_mutex_unlock(&bus->lock);
}

static uint64_t add_to_hash(uint64_t hash, uint64_t value)
{
    return (hash ^ value) * UINT64_C(0x100000001B3); /* as FNV-1a does */
}

static uint64_t hash_of(const struct hw_reading *readings, size_t count)
{
    uint64_t hash = count;
    for (const struct hw_reading *reading = readings; reading < readings + count; reading++) {
        size_t length = reading->status == HW_OK ? sdt_point_word_count(reading->point) : 0;
        hash = add_to_hash(add_to_hash(hash, reading->point->index), reading->status);
        for (size_t i = 0; i < length; i++)
            hash = add_to_hash(hash, reading->words[i]);
    }
    return hash;
}

static void on_readings(void *context, const struct hw_reading *readings, size_t count)
{
    const struct hw_slave *slave = context;
    const struct hw_callbacks *callbacks = &slave->bus->callbacks;
    uint64_t *last_hash = &slave->last_hashes[readings[0].point->module->index];
    uint64_t hash = hash_of(readings, count);
    if (hash == *last_hash && callbacks->repeated_readings)
        callbacks->repeated_readings(slave->context, readings, count);
    else if (callbacks->readings)
        callbacks->readings(slave->context, readings, count);
    *last_hash = hash;
}

static void on_slave_event(void *context, enum hw_event event, const char *message)
{
    struct hw_slave *slave = context;
    publish_slave(slave);
    if (slave->bus->callbacks.slave_event)
        slave->bus->callbacks.slave_event(slave->context, event, message);
}

static void on_bus_event(void *context, enum hw_event event, const char *message)
{
    struct hw_bus *bus = context;
    publish_bus(bus, false);
    if (bus->callbacks.bus_event)
        bus->callbacks.bus_event(bus->context, event, message);
}

static void on_frame(void *context, bool sent, const uint8_t *bytes, size_t length)
{
    const struct hw_bus *bus = context;
    if (bus->callbacks.frame)
        bus->callbacks.frame(bus->context, sent, bytes, length);
}

static bool wants_trace(void *context, int slave_id)
{
    const struct hw_bus *bus = context;
    return bus->callbacks.trace && (bus->traces_all || bus->traces[(uint8_t)slave_id]);
}

static void on_trace(void *context, const struct hw_trace *trace)
{
    const struct hw_bus *bus = context;
    bus->callbacks.trace(bus->context, trace);
}

static void on_used(void *context, struct hw_poll_slave *polled)
{
    (void)context;
    publish_slave(polled->sink.context);
}

static void on_done(void *context, struct hw_job *job)
{
    struct hw_bus *bus = context;
    struct pending *pending = (struct pending *)job;
    struct hw_call *call = pending->call;
    free(pending);
    pthread_mutex_lock(&bus->lock);
    bus->job_count--;
    pthread_mutex_unlock(&bus->lock);
    call->done(call->context);
}

static void on_idle(void *context, bool idle)
{
    publish_bus(context, idle);
}

/* Under the lock, which it lets go of while callbacks may run. */
static void apply_changes(struct hw_bus *bus, struct hw_slave *slave)
{
    if (slave->periods_changed) {
        pthread_mutex_unlock(&bus->lock);
        hw_poll_slave_flush(slave->polled); /* so that setting the periods has nothing to deliver */
        pthread_mutex_lock(&bus->lock);
        hw_poll_slave_set_periods(slave->polled, slave->periods, clock_monotonic());
        slave->periods_changed = false;
    }
    for (size_t i = 0; slave->refresh_wanted && i < slave->profile->module_count; i++) {
        if (slave->refresh[i]) {
            hw_poll_slave_refresh(slave->polled, &slave->profile->modules[i]);
            slave->last_hashes[i] = 0;
        }
        slave->refresh[i] = false;
    }
    slave->refresh_wanted = false;
}

static void take_jobs(struct hw_bus *bus)
{
    for (; bus->new_jobs; bus->new_jobs = bus->new_jobs->next)
        hw_engine_submit(&bus->engine, &bus->new_jobs->job);
}

/* Under the lock, which it lets go of while callbacks may run. */
static void remove_slave(struct hw_bus *bus, struct hw_slave *slave)
{
    take_jobs(bus); /* so that the slave's are cancelled */
    pthread_mutex_unlock(&bus->lock);
    hw_engine_remove(&bus->engine, slave->polled);
    pthread_mutex_lock(&bus->lock);
    struct hw_slave **link = &bus->slaves;
    while (*link != slave)
        link = &(*link)->next;
    *link = slave->next;
    slave->removed = true;
    pthread_cond_broadcast(&bus->progress);
    struct callback callback = slave->on_removed;
    pthread_mutex_unlock(&bus->lock); /* from here on the slave may be freed */
    if (callback.function)
        callback.function(callback.context);
    pthread_mutex_lock(&bus->lock);
}

/* Under the lock. Jobs are taken last, so that their slaves have been added. */
static void take_changes(struct hw_bus *bus)
{
    bus->has_changes = false;
    hw_port_clear_wake(bus->port);
    while (bus->changed_slaves) {
        struct hw_slave *slave = bus->changed_slaves;
        bus->changed_slaves = slave->next_changed;
        if (!bus->changed_slaves)
            bus->changed_slaves_end = &bus->changed_slaves;
        slave->has_changes = false;
        if (!slave->added)
            hw_engine_add(&bus->engine, slave->polled);
        slave->added = true;
        if (slave->removing)
            remove_slave(bus, slave);
        else
            apply_changes(bus, slave);
    }
    take_jobs(bus);
}

static void *run(void *context)
{
    struct hw_bus *bus = context;
    pthread_setname_np(pthread_self(), "bus"); /* for top and perf */
    /* By default each silence, and each turn of the driver, could last 50 us too long. */
    prctl(PR_SET_TIMERSLACK, 1UL);
    hw_link_set_tracer(bus->engine.shared.link, &(struct hw_tracer){wants_trace, on_trace, bus});
    for (;;) {
        publish_bus(bus, false);
        pthread_mutex_lock(&bus->lock);
        while (bus->has_changes)
            take_changes(bus);
        bool stopping = bus->stopping;
        pthread_mutex_unlock(&bus->lock);
        if (stopping)
            break;
        hw_engine_step(&bus->engine, USEC_NEVER);
    }
    hw_engine_free(&bus->engine);
    if (bus->on_stopped.function)
        bus->on_stopped.function(bus->on_stopped.context);
    return NULL;
}

static void free_bus(struct hw_bus *bus)
{
    pthread_cond_destroy(&bus->progress);
    pthread_mutex_destroy(&bus->lock);
    free(bus);
}

struct hw_bus *hw_bus_start(const struct hw_line *line, const struct hw_callbacks *callbacks,
                            void *context)
{
    struct hw_bus *bus = calloc(1, sizeof *bus);
    if (!bus)
        return NULL;
    bus->line = *line;
    if (callbacks)
        bus->callbacks = *callbacks;
    bus->context = context;
    bus->changed_slaves_end = &bus->changed_slaves;
    pthread_mutex_init(&bus->lock, NULL);
    pthread_cond_init(&bus->progress, NULL);
    struct hw_engine_hooks hooks = {on_bus_event, on_frame, on_used, on_done, on_idle, bus};
    bus->port = hw_port_new(line);
    if (!bus->port || !hw_engine_init(&bus->engine, line, bus->port, &hooks) ||
        !thread_start(&bus->thread, run, bus)) {
        hw_engine_free(&bus->engine);
        free_bus(bus);
        return NULL;
    }
    return bus;
}

void hw_bus_start_stop(struct hw_bus *bus, void (*stopped)(void *context), void *context)
{
    pthread_mutex_lock(&bus->lock);
    if (!bus->stopping) {
        bus->on_stopped = (struct callback){stopped, context};
        bus->stopping = true;
        wake_thread(bus);
    }
    pthread_mutex_unlock(&bus->lock);
}

void hw_bus_stop(struct hw_bus *bus)
{
    hw_bus_start_stop(bus, NULL, NULL);
    pthread_join(bus->thread, NULL);
    free_bus(bus);
}

void hw_bus_get_stats(struct hw_bus *bus, struct hw_bus_stats *stats)
{
    pthread_mutex_lock(&bus->lock);
    *stats = bus->stats;
    pthread_mutex_unlock(&bus->lock);
}

struct hw_slave *hw_slave_add(struct hw_bus *bus, const struct hw_slave_settings *settings,
                              const struct sdt_profile *profile, const char *learned, void *context)
{
    struct hw_slave *slave = calloc(1, sizeof *slave);
    if (!slave)
        return NULL;
    struct hw_sink sink = {on_readings, on_slave_event, slave};
    *slave = (struct hw_slave){
        .bus = bus,
        .settings = *settings,
        .profile = profile,
        .context = context,
        .polled = hw_poll_slave_new(&bus->engine.shared, settings, profile, learned, &sink),
        .periods = calloc(profile->point_count + 1, sizeof(usec_t)),
        .refresh = calloc(profile->module_count + 1, sizeof(bool)),
        .last_hashes = calloc(profile->module_count + 1, sizeof(uint64_t)),
    };
    if (slave->polled)
        publish_slave(slave);
    if (!slave->learned || !slave->periods || !slave->refresh || !slave->last_hashes) {
        hw_slave_free(slave);
        return NULL;
    }
    pthread_mutex_lock(&bus->lock);
    struct hw_slave **last = &bus->slaves;
    while (*last)
        last = &(*last)->next;
    *last = slave;
    mark_changed(slave);
    pthread_mutex_unlock(&bus->lock);
    return slave;
}

void hw_slave_start_remove(struct hw_slave *slave, void (*removed)(void *context), void *context)
{
    struct hw_bus *bus = slave->bus;
    pthread_mutex_lock(&bus->lock);
    if (!slave->removing) {
        slave->on_removed = (struct callback){removed, context};
        mark_changed(slave);
        slave->removing = true;
        bus->traces[(uint8_t)slave->settings.id] = false;
    }
    pthread_mutex_unlock(&bus->lock);
}

void hw_slave_remove(struct hw_slave *slave)
{
    struct hw_bus *bus = slave->bus;
    hw_slave_start_remove(slave, NULL, NULL);
    pthread_mutex_lock(&bus->lock);
    while (!slave->removed)
        pthread_cond_wait(&bus->progress, &bus->lock);
    pthread_mutex_unlock(&bus->lock);
}

void hw_slave_free(struct hw_slave *slave)
{
    if (!slave)
        return;
    hw_poll_slave_free(slave->polled);
    free(slave->periods);
    free(slave->refresh);
    free(slave->last_hashes);
    free(slave->learned);
    free(slave);
}

void hw_slave_set_periods(struct hw_slave *slave, const usec_t *periods)
{
    size_t size = slave->profile->point_count * sizeof *periods;
    pthread_mutex_lock(&slave->bus->lock);
    if (memcmp(slave->periods, periods, size) != 0) {
        memcpy(slave->periods, periods, size);
        slave->periods_changed = true;
        slave->load = -1;
        mark_changed(slave);
    }
    pthread_mutex_unlock(&slave->bus->lock);
}

/* Under the lock. */
static double load_of(const struct hw_slave *slave, const usec_t *periods)
{
    struct hw_plan_input input = {&slave->bus->line, &slave->settings, slave->profile,
                                  slave->learned};
    double load = hw_plan_load(&input, periods);
    return load > 0 ? load : 0;
}

double hw_slave_load_with(struct hw_slave *slave, const usec_t *periods)
{
    pthread_mutex_lock(&slave->bus->lock);
    double load = load_of(slave, periods);
    for (struct hw_slave *other = slave->bus->slaves; other; other = other->next) {
        if (other == slave)
            continue;
        if (other->load < 0)
            other->load = load_of(other, other->periods);
        load += other->load;
    }
    pthread_mutex_unlock(&slave->bus->lock);
    return load;
}

void hw_slave_refresh(struct hw_slave *slave, const struct sdt_module *module)
{
    pthread_mutex_lock(&slave->bus->lock);
    slave->refresh[module->index] = true;
    slave->refresh_wanted = true;
    mark_changed(slave);
    pthread_mutex_unlock(&slave->bus->lock);
}

static bool enqueue(struct hw_slave *slave, struct pending *pending)
{
    struct hw_bus *bus = slave->bus;
    bool accepted = false;
    pthread_mutex_lock(&bus->lock);
    if (slave->removing) {
        hw_result_fail(pending->job.result, HW_CANCELLED, "slave %d was removed",
                       slave->settings.id);
    } else if (bus->job_count >= HW_MAX_QUEUED_REQUESTS) {
        hw_result_fail(pending->job.result, HW_QUEUE_FULL,
                       "%d requests are already waiting for the bus; try again later",
                       HW_MAX_QUEUED_REQUESTS);
    } else {
        struct pending **last = &bus->new_jobs;
        while (*last)
            last = &(*last)->next;
        *last = pending;
        bus->job_count++;
        wake_thread(bus);
        accepted = true;
    }
    pthread_mutex_unlock(&bus->lock);
    return accepted;
}

static void start_job(struct hw_slave *slave, struct hw_job job, struct hw_call *call)
{
    job.slave = slave->polled;
    job.arrived = clock_monotonic();
    job.result = &call->result;
    struct pending *pending = malloc(sizeof *pending);
    if (pending) {
        *pending = (struct pending){.job = job, .call = call};
        if (enqueue(slave, pending))
            return;
        free(pending);
    } else {
        hw_result_fail(&call->result, HW_INVALID, "nothing was sent: out of memory");
    }
    call->done(call->context);
}

void hw_slave_start_read(struct hw_slave *slave, const struct sdt_point *const *points,
                         size_t count, usec_t deadline, struct hw_call *call)
{
    start_job(slave, (struct hw_job){.points = points, .count = count, .deadline = deadline}, call);
}

void hw_slave_start_write(struct hw_slave *slave, const struct hw_write *writes, size_t count,
                          usec_t deadline, struct hw_call *call)
{
    start_job(slave, (struct hw_job){.writes = writes, .count = count, .deadline = deadline}, call);
}

struct waiter {
    struct hw_bus *bus;
    struct hw_call call;
    bool done;
};

static void wake_waiter(void *context)
{
    struct waiter *waiter = context;
    struct hw_bus *bus = waiter->bus;
    pthread_mutex_lock(&bus->lock);
    waiter->done = true;
    pthread_cond_broadcast(&bus->progress);
    pthread_mutex_unlock(&bus->lock);
}

static void run_job(struct hw_slave *slave, struct hw_job job, struct hw_result *result)
{
    struct hw_bus *bus = slave->bus;
    struct waiter waiter = {.bus = bus, .call = {.done = wake_waiter, .context = &waiter}};
    start_job(slave, job, &waiter.call);
    pthread_mutex_lock(&bus->lock);
    while (!waiter.done)
        pthread_cond_wait(&bus->progress, &bus->lock);
    pthread_mutex_unlock(&bus->lock);
    *result = waiter.call.result;
}

void hw_slave_read(struct hw_slave *slave, const struct sdt_point *const *points, size_t count,
                   usec_t deadline, struct hw_result *result)
{
    run_job(slave, (struct hw_job){.points = points, .count = count, .deadline = deadline}, result);
}

void hw_slave_write(struct hw_slave *slave, const struct hw_write *writes, size_t count,
                    usec_t deadline, struct hw_result *result)
{
    run_job(slave, (struct hw_job){.writes = writes, .count = count, .deadline = deadline}, result);
}

void hw_slave_start_request(struct hw_slave *slave, const struct hw_request *read, uint16_t *words,
                            usec_t deadline, struct hw_call *call)
{
    start_job(slave, (struct hw_job){.request = read, .words = words, .deadline = deadline}, call);
}

void hw_slave_request(struct hw_slave *slave, const struct hw_request *read, uint16_t *words,
                      usec_t deadline, struct hw_result *result)
{
    run_job(slave, (struct hw_job){.request = read, .words = words, .deadline = deadline}, result);
}

void hw_slave_save_learned(struct hw_slave *slave, struct buf *out)
{
    pthread_mutex_lock(&slave->bus->lock);
    buf_puts(out, slave->learned);
    pthread_mutex_unlock(&slave->bus->lock);
}

void hw_bus_set_trace(struct hw_bus *bus, bool on)
{
    bus->traces_all = on;
}

void hw_slave_set_trace(struct hw_slave *slave, bool on)
{
    pthread_mutex_lock(&slave->bus->lock);
    if (!slave->removing)
        slave->bus->traces[(uint8_t)slave->settings.id] = on;
    pthread_mutex_unlock(&slave->bus->lock);
}

void hw_slave_get_stats(struct hw_slave *slave, struct hw_slave_stats *stats)
{
    pthread_mutex_lock(&slave->bus->lock);
    *stats = slave->stats;
    pthread_mutex_unlock(&slave->bus->lock);
}

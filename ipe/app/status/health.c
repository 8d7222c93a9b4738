#include "ipe/app/status/health.h"

#include "base/memory.h"
#include "base/systemd.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define STUCK_MARGIN (10 * USEC_PER_SEC)
#define SLOW_STORAGE (30 * USEC_PER_SEC)
#define RESOURCES_NAMED 10
#define REPORT_INTERVAL (10 * USEC_PER_SEC)

/* One step of a bus may wait for a few time-outs of its slowest slave. */
static bool bus_is_stuck(const struct bus *bus, usec_t now)
{
    struct hw_bus_stats stats;
    hw_bus_get_stats(bus->hw, &stats);
    usec_t longest = 0;
    for (const struct device *device = bus->gateway->devices; device; device = device->next) {
        usec_t wait = device->settings.timeout + device->settings.pause;
        if (!device->is_stopping && device->bus == bus && wait > longest)
            longest = wait;
    }
    return stats.busy_since && now - stats.busy_since > STUCK_MARGIN + 4 * longest;
}

/* NULL if none is. */
static const struct bus *stuck_bus(const struct gateway *gateway, usec_t now)
{
    const struct bus *bus = gateway->buses;
    while (bus && !bus_is_stuck(bus, now))
        bus = bus->next;
    return bus;
}

static void add_problem(struct buf *out, char *text)
{
    buf_json_next(out);
    buf_json_string(out, text);
    free(text);
}

struct listing {
    struct buf *out;
    size_t count;
};

static void add_resource_problem(void *context, const char *problem)
{
    struct listing *listing = context;
    if (listing->count++ < RESOURCES_NAMED)
        add_problem(listing->out, memory_format("%s", problem));
}

static void add_cse_problems(struct buf *out, const struct ae *ae)
{
    struct ae_status cse;
    struct listing listing = {out, 0};
    ae_get_status(ae, &cse);
    if (*cse.problem)
        add_problem(out, memory_format("%s", cse.problem));
    else if (!cse.ready || !cse.online)
        add_problem(out, memory_format("its resources on the CSE are being set up"));
    if (cse.blocking == AE_BLOCKING_LACKING)
        add_problem(out, memory_format(AE_BLOCKING_ADVICE));
    ae_list_problems(ae, add_resource_problem, &listing);
    if (listing.count > RESOURCES_NAMED)
        add_problem(out, memory_format("%zu more resources are being tried again; see the log",
                                       listing.count - RESOURCES_NAMED));
}

static const char *store_problem(const struct status_source *source)
{
    if (!source->store)
        return "";
    usec_t busy_since = worker_busy_since(source->gateway->storage);
    if (busy_since && clock_monotonic() - busy_since > SLOW_STORAGE)
        return "the disk has not answered for half a minute, so readings wait in memory; check the "
               "storage of stateDir";
    return outbox_store_problem(source->store);
}

void health_print_problems(struct buf *out, const struct status_source *source)
{
    const struct gateway *gateway = source->gateway;
    const struct bus *stuck = stuck_bus(gateway, clock_monotonic());
    buf_puts(out, "[");
    if (stuck)
        add_problem(out,
                    memory_format("the thread of %s is stuck; restart the gateway", stuck->name));
    if (ae_has_cse(gateway->ae))
        add_cse_problems(out, gateway->ae);
    if (source->outputs)
        outputs_print_problems(out, source->outputs);
    if (source->reload_rejected)
        add_problem(out, memory_format("the last reload was rejected; correct %s and reload",
                                       source->first_config->path));
    if (*store_problem(source))
        add_problem(out, memory_format("%s", store_problem(source)));
    for (const struct bus *bus = gateway->buses; bus; bus = bus->next) {
        if (*bus->link_problem)
            add_problem(out, memory_format("bus %s: %s", bus->name, bus->link_problem));
    }
    buf_puts(out, "]");
}

static bool report_count(uint64_t now, uint64_t before, const char *what, const char *why)
{
    if (now != before)
        log_warning("%" PRIu64 " reading%s %s: %s", now - before, now - before == 1 ? "" : "s",
                    what, why);
    return now != before;
}

static void report_outbox(struct health *health, const struct status_source *source)
{
    const struct outbox_stats *before = &health->reported;
    const struct outbox_stats now = *outbox_stats(source->outbox);
    struct ae_status cse = {.rejection = ""};
    if (now.rejected != before->rejected)
        ae_get_status(source->gateway->ae, &cse);
    bool reported = report_count(now.rejected, before->rejected, "dropped", cse.rejection);
    reported |= report_count(now.overflowed, before->overflowed, "dropped",
                             "the outbox is full; raise outbox.maxReadings to outlast more");
    reported |= report_count(now.lost, before->lost, "dropped",
                             "the outbox's file was damaged, or memory ran out");
    reported |= report_count(now.merged, before->merged, "merged into newer ones",
                             "the CSE is slower than the slaves; lengthen the periods");
    /* With a short queue this is routine: the read after the write takes the reading's place. */
    if (now.superseded != before->superseded &&
        outbox_lag(source->outbox, clock_monotonic()) > OUTBOX_SPILL_AFTER)
        reported |= report_count(now.superseded, before->superseded, "lost a value while waiting",
                                 "a later write replaced it");
    if (reported)
        health->report_at = clock_monotonic() + REPORT_INTERVAL;
    health->reported = now;
}

static void report_store(struct health *health, const char *problem)
{
    if (strcmp(problem, health->reported_problem ? health->reported_problem : "") == 0)
        return;
    if (*problem)
        log_error("%s", problem);
    else
        log_info("the outbox's file can be used again");
    memory_set_text(&health->reported_problem, problem);
}

void health_tick(struct health *health, const struct status_source *source, usec_t now)
{
    const struct bus *stuck = stuck_bus(source->gateway, now);
    if (stuck && !health->stuck)
        log_error("the thread of %s is stuck; restart the gateway if no watchdog does",
                  stuck->name);
    health->stuck = stuck != NULL;
    usec_t interval = systemd_watchdog_interval();
    if (interval > 0 && !health->stuck && now >= health->watchdog_at) {
        systemd_notify("WATCHDOG=1");
        health->watchdog_at = now + interval;
    }
    report_store(health, store_problem(source));
    if (now >= health->report_at)
        report_outbox(health, source);
}

void health_finish(struct health *health, const struct status_source *source)
{
    report_outbox(health, source);
    memory_set_text(&health->reported_problem, NULL);
}

#include "ipe/app/status/health.h"

#include "base/memory.h"
#include "base/systemd.h"
#include "ipe/app/daemon/device.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define STUCK_MARGIN (10 * USEC_PER_SEC)
#define REPORT_INTERVAL (10 * USEC_PER_SEC)

/* One step of a bus may wait for a few time-outs of its slowest slave. */
static bool bus_is_stuck(const struct bus *bus, usec_t now)
{
    struct hw_bus_stats stats;
    hw_bus_get_stats(bus->hw, &stats);
    usec_t longest = 0;
    for (const struct device *device = bus->gateway->devices; device; device = device->next) {
        usec_t wait = device->settings.timeout + device->settings.pause;
        if (!device->removed && device->bus == bus && wait > longest)
            longest = wait;
    }
    return stats.busy_since && now - stats.busy_since > STUCK_MARGIN + 4 * longest;
}

/* Lock held. NULL if none is. */
static const char *stuck_thread(const struct gateway *gateway, usec_t now)
{
    for (const struct bus *bus = gateway->buses; bus; bus = bus->next) {
        if (bus_is_stuck(bus, now))
            return bus->name;
    }
    usec_t allowed = STUCK_MARGIN + 2 * gateway->first_config->cse.timeout;
    return now - gateway->uplink_alive_at > allowed ? "the uplink" : NULL;
}

static void add_problem(struct buf *out, char *text)
{
    buf_json_next(out);
    buf_json_string(out, text);
    free(text);
}

void health_print_problems(struct buf *out, struct gateway *gateway)
{
    struct outbox_stats outbox;
    outbox_get_stats(gateway->outbox, &outbox);
    const char *stuck = stuck_thread(gateway, clock_monotonic());
    buf_puts(out, "[");
    if (stuck)
        add_problem(out, memory_format("the thread of %s is stuck; restart the gateway", stuck));
    if (*gateway->cse_problem)
        add_problem(out, memory_format("%s", gateway->cse_problem));
    else if (!gateway->ready)
        add_problem(out, memory_format("its resources on the CSE are being set up"));
    if (gateway->blocking == BLOCKING_LACKING)
        add_problem(out, memory_format(GATEWAY_BLOCKING_ADVICE));
    if (gateway->reload_rejected)
        add_problem(out, memory_format("the last reload was rejected; correct %s and reload",
                                       gateway->first_config->path));
    if (*outbox.problem)
        add_problem(out, memory_format("%s", outbox.problem));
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

void health_report_outbox(struct health *health, struct gateway *gateway)
{
    const struct outbox_stats *before = &health->reported;
    struct outbox_stats now;
    gateway_lock(gateway);
    outbox_get_stats(gateway->outbox, &now);
    bool reported = report_count(now.rejected, before->rejected, "dropped", gateway->rejection);
    gateway_unlock(gateway);
    reported |= report_count(now.overflowed, before->overflowed, "dropped",
                             "the outbox is full; raise outbox.maxReadings to outlast more");
    reported |= report_count(now.lost, before->lost, "dropped",
                             "the outbox's file was damaged, or memory ran out");
    reported |= report_count(now.merged, before->merged, "merged into newer ones",
                             "the CSE is slower than the slaves; lengthen the periods");
    /* With a short queue this is routine: the read after the write takes the reading's place. */
    if (now.depth > 0 && clock_monotonic() - now.oldest_queued_at > OUTBOX_SPILL_AFTER)
        reported |= report_count(now.superseded, before->superseded, "lost a value while waiting",
                                 "a later write replaced it");
    if (strcmp(now.problem, before->problem) != 0) {
        if (*now.problem)
            log_error("%s", now.problem);
        else
            log_info("the outbox's file can be used again");
    }
    if (reported)
        health->report_at = clock_monotonic() + REPORT_INTERVAL;
    health->reported = now;
}

/* If it is the lock that is stuck, this never returns, which starves the watchdog too. */
static void watch_threads(struct health *health, struct gateway *gateway, usec_t now)
{
    gateway_lock(gateway);
    const char *stuck = stuck_thread(gateway, now);
    if (stuck && !health->stuck)
        log_error("the thread of %s is stuck; restart the gateway if no watchdog does", stuck);
    health->stuck = stuck != NULL;
    gateway_unlock(gateway);
}

void health_tick(struct health *health, struct gateway *gateway, usec_t now)
{
    watch_threads(health, gateway, now);
    usec_t interval = systemd_watchdog_interval();
    if (interval > 0 && !health->stuck && now >= health->watchdog_at) {
        systemd_notify("WATCHDOG=1");
        health->watchdog_at = now + interval;
    }
    if (now >= health->report_at)
        health_report_outbox(health, gateway);
}

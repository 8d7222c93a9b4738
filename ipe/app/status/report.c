#include "ipe/app/status/report.h"

#include "ipe/app/status/health.h"

#include <inttypes.h>
#include <string.h>

static void begin(struct buf *out, const char *key, const char *bracket)
{
    buf_json_key(out, key);
    buf_puts(out, bracket);
}

static void print_count(struct buf *out, const char *key, uint64_t count)
{
    buf_json_key(out, key);
    buf_printf(out, "%" PRIu64, count);
}

static void print_flag(struct buf *out, const char *key, bool flag)
{
    begin(out, key, flag ? "true" : "false");
}

static void print_seconds(struct buf *out, const char *key, usec_t time)
{
    buf_json_key(out, key);
    buf_printf(out, "%.12g", (double)time / USEC_PER_SEC);
}

static void print_device(struct buf *out, const struct device *device)
{
    static const char *const states[] = {
        [SLAVE_UNKNOWN] = "unknown", [SLAVE_ONLINE] = "online", [SLAVE_OFFLINE] = "offline"};
    struct hw_slave_stats stats = {0};
    if (device->slave)
        hw_slave_get_stats(device->slave, &stats);
    buf_json_next(out);
    buf_puts(out, "{");
    buf_json_member(out, "name", device->name);
    print_count(out, "slaveID", (uint64_t)device->settings.id);
    buf_json_member(out, "state", states[device->state]);
    print_seconds(out, "turnaround", stats.turnaround);
    print_count(out, "unreadablePoints", stats.unreadable_points);
    print_count(out, "wrongLengths", stats.wrong_lengths);
    begin(out, "requests", "{");
    for (enum hw_status status = HW_OK; status <= HW_LINK_DOWN; status++)
        print_count(out, hw_status_name(status), stats.requests[status]);
    buf_puts(out, "}");
    buf_json_member(out, "lastError", device->fault_text);
    buf_puts(out, "}");
}

static void print_bus(struct buf *out, const struct bus *bus)
{
    struct hw_bus_stats stats;
    hw_bus_get_stats(bus->hw, &stats);
    buf_json_next(out);
    buf_puts(out, "{");
    buf_json_member(out, "name", bus->name);
    print_flag(out, "linkUp", stats.link_up);
    print_flag(out, "overloaded", stats.overloaded);
    buf_printf(out, ",\"load\":%.4f", stats.load);
    begin(out, "devices", "[");
    for (const struct device *device = bus->gateway->devices; device; device = device->next) {
        if (!device->is_stopping && device->bus == bus)
            print_device(out, device);
    }
    buf_puts(out, "]}");
}

static void print_cse(struct buf *out, const struct status_source *source)
{
    struct ae_status cse;
    ae_get_status(source->gateway->ae, &cse);
    begin(out, "cse", "{");
    buf_json_member(out, "url", source->first_config->cse.url);
    print_flag(out, "up", cse.ready && cse.online && !*cse.problem);
    if (cse.blocking == AE_BLOCKING_UNKNOWN)
        begin(out, "blockingUpdate", "null");
    else
        print_flag(out, "blockingUpdate", cse.blocking == AE_BLOCKING_WORKS);
    print_flag(out, "congested", cse.congested);
    buf_puts(out, "}");
}

static void print_outbox(struct buf *out, const struct outbox *outbox, size_t limit)
{
    const struct outbox_stats stats = *outbox_stats(outbox);
    begin(out, "outbox", "{");
    print_count(out, "depth", stats.depth);
    print_count(out, "limit", limit);
    print_seconds(out, "lag", outbox_lag(outbox, clock_monotonic()));
    print_count(out, "delivered", stats.delivered);
    print_count(out, "merged", stats.merged);
    print_count(out, "superseded", stats.superseded);
    begin(out, "dropped", "{");
    print_count(out, "overflowed", stats.overflowed);
    print_count(out, "rejected", stats.rejected);
    print_count(out, "lost", stats.lost);
    buf_puts(out, "}}");
}

static void print_writes(struct buf *out, const struct gateway *gateway)
{
    static const char *const outcomes[WRITE_OUTCOME_COUNT] = {[WRITE_DONE] = "done",
                                                              [WRITE_DENIED] = "denied",
                                                              [WRITE_INVALID] = "invalid",
                                                              [WRITE_FAILED] = "failed"};
    begin(out, "writes", "{");
    for (size_t i = 0; i < WRITE_OUTCOME_COUNT; i++)
        print_count(out, outcomes[i], gateway->writes[i]);
    buf_puts(out, "}");
}

static void print_health(struct buf *out, const struct status_source *source)
{
    struct buf problems = {0};
    health_print_problems(&problems, source);
    print_flag(out, "healthy", strcmp(buf_text(&problems), "[]") == 0);
    begin(out, "problems", buf_text(&problems));
    out->failed |= problems.failed;
    buf_free(&problems);
}

void report_print(struct buf *out, const struct status_source *source)
{
    buf_puts(out, "{");
    buf_json_member(out, "version", IPE_VERSION);
    buf_json_member(out, "ae", source->first_config->ae_name);
    print_count(out, "uptime", (uint64_t)((clock_monotonic() - source->started_at) / USEC_PER_SEC));
    print_health(out, source);
    if (ae_has_cse(source->gateway->ae)) {
        print_cse(out, source);
        print_outbox(out, source->outbox, source->outbox_limit);
    }
    if (source->outputs)
        outputs_print_status(out, source->outputs);
    print_writes(out, source->gateway);
    begin(out, "buses", "[");
    for (const struct bus *bus = source->gateway->buses; bus; bus = bus->next)
        print_bus(out, bus);
    buf_puts(out, "]}");
}

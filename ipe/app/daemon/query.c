/* One device is read at a time, so that a query never takes more than one place in a bus's queue.
 * Each is looked up by name when its turn comes, since a reload may have replaced it. */
#include "ipe/app/daemon/query.h"

#include "base/members.h"
#include "base/memory.h"
#include "ipe/modbus/device.h"

#include <stdlib.h>
#include <string.h>

#define QUERY_TIMEOUT (90 * USEC_PER_SEC) /* less than the caller's */
#define LONGEST_AGE_SECONDS 1e9
#define ATTEMPTS 3 /* a write may void what was read */

struct query {
    struct gateway *gateway;
    struct status_call *call;
    const cJSON *targets;
    usec_t oldest; /* the earliest read that will do; monotonic */
    usec_t deadline;
    char **names; /* of the devices */
    size_t name_count;
    size_t position;
    struct buf points;
    struct buf failures;

    /* The read that is on a bus. */
    struct device *device;
    const struct sdt_point **stale;
    int attempts;
    struct hw_call read;
    struct loop_message done;
};

static bool covers(const char *target, const struct device *device, const struct sdt_point *point)
{
    const char *const names[] = {device->name, point->module->name, point->name};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        size_t length = strcspn(target, "/");
        if (strlen(names[i]) != length || strncmp(names[i], target, length) != 0)
            return false;
        if (!target[length])
            return true;
        target += length + 1;
    }
    return false;
}

static bool is_chosen(const struct query *query, const struct device *device,
                      const struct sdt_point *point)
{
    const cJSON *target = query->targets->child;
    while (target && !covers(target->valuestring, device, point))
        target = target->next;
    return point->readable && (target || !query->targets->child);
}

/* Whether the cache has an answer of the slave's that is young enough. */
static bool look_up(const struct query *query, const struct device *device,
                    const struct sdt_point *model, struct cache_entry *entry)
{
    const struct point *point = device_point(device, model);
    cache_lookup(query->gateway->cache, device_key(device, model), entry);
    return (entry->quality == CACHE_GOOD || entry->quality == CACHE_NO_DATA) &&
           point->read_at >= query->oldest && point->writes == 0;
}

static void add_failure(struct query *query, const char *device, const char *reason)
{
    char *text = memory_format("%s: %s", device, reason);
    buf_json_next(&query->failures);
    buf_json_string(&query->failures, text);
    free(text);
}

/* Returns whether it has an answer. */
static bool add_point(struct query *query, const struct device *device,
                      const struct sdt_point *point)
{
    struct buf *out = &query->points;
    struct cache_entry entry;
    bool is_answered = look_up(query, device, point, &entry);
    buf_json_next(out);
    buf_printf(out, "{\"path\":\"%s/%s/%s\"", device->name, point->module->name, point->name);
    if (is_answered && entry.quality == CACHE_GOOD) {
        buf_json_member(out, "value", entry.value);
        buf_json_member(out, "unit", point->unit);
        buf_json_member(out, "note", sdt_label(point, entry.value));
    } else {
        buf_json_member(out, "note", is_answered ? "no data" : "not read");
    }
    buf_puts(out, "}");
    return is_answered;
}

static void add_device(struct query *query, const struct device *device)
{
    const struct hw_result *result = &query->read.result;
    bool is_whole = true;
    for (size_t i = 0; i < device->profile->point_count; i++) {
        if (is_chosen(query, device, &device->profile->points[i]))
            is_whole &= add_point(query, device, &device->profile->points[i]);
    }
    if (device->profile->point_count == 0 && !query->targets->child)
        add_failure(query, device->name, "its SunSpec models are not known yet");
    else if (!is_whole)
        add_failure(query, device->name,
                    result->status != HW_OK ? result->message
                                            : "it is being written or set up again; try again");
}

/* On the bus's thread. */
static void post_done(void *context)
{
    struct query *query = context;
    loop_post(query->gateway->loop, &query->done);
}

/* False if there is nothing to be gained by one. */
static bool start_read(struct query *query, struct device *device)
{
    const struct sdt_profile *profile = device->profile;
    size_t count = 0;
    if (!device->slave || query->read.result.status != HW_OK || query->attempts == ATTEMPTS)
        return false;
    free((void *)query->stale);
    query->stale = memory_zeroed(profile->point_count, sizeof(struct sdt_point *));
    for (size_t i = 0; i < profile->point_count; i++) {
        struct cache_entry entry;
        if (is_chosen(query, device, &profile->points[i]) &&
            !look_up(query, device, &profile->points[i], &entry))
            query->stale[count++] = &profile->points[i];
    }
    if (count == 0)
        return false;
    if (device->bus->reads >= BUS_MAX_READS) {
        hw_result_fail(&query->read.result, HW_QUEUE_FULL,
                       "%d reads are already waiting for the bus; try again later", BUS_MAX_READS);
        return false;
    }
    query->attempts++;
    query->device = device;
    device->requests++;
    device->bus->reads++;
    hw_slave_start_read(device->slave, query->stale, count, query->deadline, &query->read);
    return true;
}

static void finish(struct query *query)
{
    struct buf answer = {0};
    buf_printf(&answer, "{\"points\":%s],\"failures\":%s]}", members_text(&query->points),
               members_text(&query->failures));
    status_call_answer(query->call, &answer);
    for (size_t i = 0; i < query->name_count; i++)
        free(query->names[i]);
    free((void *)query->names);
    free((void *)query->stale);
    buf_free(&query->points);
    buf_free(&query->failures);
    free(query);
}

static void advance(struct query *query)
{
    for (; query->position < query->name_count; query->position++) {
        const char *name = query->names[query->position];
        struct device *device = device_find(query->gateway, name);
        if (device && start_read(query, device))
            return;
        if (device)
            add_device(query, device);
        else
            add_failure(query, name, "a reload has removed it");
        hw_result_ok(&query->read.result);
        query->attempts = 0;
    }
    finish(query);
}

static void on_read(void *context)
{
    struct query *query = context;
    query->device->bus->reads--;
    device_end_request(query->device);
    advance(query);
}

static bool names_something(const struct gateway *gateway, const char *target)
{
    for (const struct device *device = gateway->devices; device; device = device->next) {
        for (size_t i = 0; i < device->profile->point_count; i++) {
            const struct sdt_point *point = &device->profile->points[i];
            if (point->readable && covers(target, device, point))
                return true;
        }
    }
    return false;
}

/* False, having answered, if one is bad. */
static bool check_targets(const struct gateway *gateway, struct status_call *call,
                          const cJSON *targets)
{
    for (const cJSON *target = targets->child; target; target = target->next) {
        if (cJSON_IsString(target) && names_something(gateway, target->valuestring))
            continue;
        struct buf answer = {0};
        char *text = memory_format("the running gateway has nothing readable at %.200s; check the "
                                   "name, and reload if it is new",
                                   cJSON_IsString(target) ? target->valuestring : "that");
        buf_puts(&answer, "{");
        buf_json_member(&answer, "unknown", text);
        buf_puts(&answer, "}");
        free(text);
        status_call_answer(call, &answer);
        return false;
    }
    return true;
}

static bool is_wanted(const struct query *query, const struct device *device)
{
    for (size_t i = 0; i < device->profile->point_count; i++) {
        if (is_chosen(query, device, &device->profile->points[i]))
            return true;
    }
    return !query->targets->child;
}

void query_start(struct gateway *gateway, struct status_call *call, const cJSON *request)
{
    const cJSON *targets = json_member(request, "targets");
    double max_age = json_number(request, "maxAge");
    if (!cJSON_IsArray(targets) || !(max_age >= 0 && max_age <= LONGEST_AGE_SECONDS)) {
        status_call_refuse(call, "a read needs \"targets\" and a \"maxAge\" of 30 years at most");
        return;
    }
    if (!check_targets(gateway, call, targets))
        return;
    usec_t now = clock_monotonic();
    struct query *query = memory_zeroed(1, sizeof *query);
    *query = (struct query){.gateway = gateway,
                            .call = call,
                            .targets = targets,
                            .oldest = now - (usec_t)(max_age * USEC_PER_SEC),
                            .deadline = now + QUERY_TIMEOUT,
                            .read = {.done = post_done, .context = query},
                            .done = {.deliver = on_read, .context = query}};
    size_t count = 0;
    for (const struct device *device = gateway->devices; device; device = device->next)
        count++;
    query->names = memory_zeroed(count, sizeof *query->names);
    for (const struct device *device = gateway->devices; device; device = device->next) {
        if (is_wanted(query, device))
            query->names[query->name_count++] = memory_format("%s", device->name);
    }
    buf_puts(&query->points, "[");
    buf_puts(&query->failures, "[");
    advance(query);
}

#include "ipe/modbus/monitor.h"

#include "base/log.h"
#include "base/members.h"
#include "base/memory.h"
#include "ipe/modbus/discovery.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/polling.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A module is not published while one of its requests is under way, since the CSE may mix up our
 * UPDATE with the writer's. Requests that overlap without end hold it back only this long. */
#define LONGEST_DEFERRAL USEC_PER_SEC

/* For this long the bus reads again what does not show the value that was written. */
#define READ_BACK_TIME (6 * USEC_PER_SEC)

#define NO_VALUE "null"

bool monitor_has_changed(const struct sdt_point *model, const char *published, const char *value)
{
    if (!published)
        return true;
    if (strcmp(published, value) == 0)
        return false;
    if (model->deadband <= 0 || strcmp(published, NO_VALUE) == 0 || strcmp(value, NO_VALUE) == 0)
        return true;
    /* In binary, 0.3 - 0.2 falls just short of a deadband of 0.1. */
    double step = fabs(strtod(value, NULL) - strtod(published, NULL));
    return step >= model->deadband * (1 - 1e-6);
}

/* Half a period early, or jitter would make every heartbeat one period late. */
static bool heartbeat_is_due(const struct device *device, const struct hw_reading *reading)
{
    const struct sdt_point *model = reading->point;
    usec_t heartbeat = model->module->heartbeat;
    if (heartbeat == 0)
        heartbeat = device->gateway->heartbeat;
    return reading->taken - device_point(device, model)->published_at + model->period / 2 >=
           heartbeat;
}

/* Readings taken only to keep the cache fresh are not for subscribers. */
static bool is_for_cache_only(const struct device *device, const struct hw_reading *reading)
{
    const struct sdt_point *model = reading->point;
    if (model->module->on_read)
        return true;
    usec_t polled_every = polling_period(device, model);
    usec_t since_judged = reading->taken - device_point(device, model)->judged_at;
    return polled_every < model->period && since_judged < model->period - polled_every / 2;
}

/* Stores a reading in the cache, and returns whether it is worth an UPDATE. */
static bool take_reading(struct device *device, const struct hw_reading *reading)
{
    const struct sdt_point *model = reading->point;
    struct point *point = device_point(device, model);
    char value[SDT_VALUE_SIZE] = "";
    enum cache_quality quality = CACHE_FAILED;
    if (reading->status == HW_OK)
        quality = sdt_decode(model, reading->words, value) ? CACHE_GOOD : CACHE_NO_DATA;
    if (!cache_store(device->gateway->cache, device_key(device, model), quality, value,
                     reading->taken_wall))
        memory_exhausted();
    point->read_at = reading->taken;
    if (quality == CACHE_FAILED)
        return false;
    struct module *module = &device->modules[model->module->index];
    point->was_written = point->was_written && reading->taken < module->read_back_until;
    if (point->was_written &&
        monitor_has_changed(model, point->published, quality == CACHE_GOOD ? value : NO_VALUE))
        point->forced = module->urgent = module->awaited = true;
    if (!point->forced && is_for_cache_only(device, reading))
        return false;

    point->judged_at = reading->taken;
    return point->forced || heartbeat_is_due(device, reading) ||
           monitor_has_changed(model, point->published, quality == CACHE_GOOD ? value : NO_VALUE);
}

static void on_timer(void *context)
{
    monitor_publish_deferred(context);
}

void monitor_publish_deferred(struct module *module)
{
    if (!module->pending || module->device->slave_profile != module->device->profile)
        return;
    usec_t due = module->requests > 0 ? module->pending_since + LONGEST_DEFERRAL : 0;
    usec_t paced = module->published_at + module->model->min_interval;
    if (module->published_at && !module->urgent && paced > due)
        due = paced;
    if (due <= clock_monotonic()) {
        monitor_publish(module);
        return;
    }
    module->timer.expired = on_timer;
    module->timer.context = module;
    loop_timer_start(module->device->gateway->loop, &module->timer, due);
}

static void check_expected_value(struct module *module, const struct hw_reading *reading)
{
    if (!module->model->expect_point || reading->status != HW_OK)
        return;
    const struct sdt_point *unexpected = sdt_unexpected_input(reading->point, reading->words);
    bool is_news = unexpected && !module->is_unexpected;
    if (is_news && module->device->discovery)
        fault_report(module->device, FAULT_NO_VALUE,
                     "%s has no values until its SunSpec model, which has moved, is found again",
                     module->model->name);
    else if (is_news)
        fault_report(module->device, FAULT_NO_VALUE,
                     "%s has no values while %s is not %s; check that the slave is as its profile "
                     "says",
                     module->model->name, unexpected->name, unexpected->expected);
    module->is_unexpected = unexpected != NULL;
    if (unexpected)
        discovery_doubt(module->device);
}

void monitor_readings(struct device *device, const struct hw_reading *readings, size_t count)
{
    struct module *module = &device->modules[readings[0].point->module->index];
    module->heard = true;
    /* They may be from addresses that are no longer the points'. */
    if (module->mapping != MAPPING_SETTLED || device->slave_profile != device->profile)
        return;
    check_expected_value(module, &readings[0]);
    const struct gateway_observer *observer = device->gateway->observer;
    if (observer)
        observer->readings(observer->context, device, readings, count);
    if (!module->pending)
        module->pending_since = clock_monotonic();
    for (size_t i = 0; i < count; i++)
        module->pending |= take_reading(device, &readings[i]);
    for (size_t i = 0; module->pending && i < count; i++)
        device_point(device, readings[i].point)->due = true;
    monitor_publish_deferred(module);
}

static bool lacks_value(enum cache_quality quality)
{
    return quality == CACHE_NO_DATA || quality == CACHE_FAILED;
}

/* A CSE will not remove a mandatory attribute, so publishing the others would show its old value
 * under a new time. */
static bool must_withhold(struct module *module)
{
    struct device *device = module->device;
    for (size_t i = 0; i < module->model->point_count; i++) {
        const struct sdt_point *model = &module->model->points[i];
        struct cache_entry entry;
        if (!model->mandatory && !device_point(device, model)->irremovable)
            continue;
        cache_lookup(device->gateway->cache, device_key(device, model), &entry);
        if (!lacks_value(entry.quality))
            continue;
        if (!module->withheld)
            fault_report(device, FAULT_NO_VALUE,
                         "%s is not published while %s has no value, since the CSE cannot remove "
                         "the old one",
                         module->model->name, model->name);
        module->withheld = true;
        return true;
    }
    module->withheld = false;
    return false;
}

/* The time of the oldest answer among the due points, so that no value looks newer than it is;
 * USEC_NEVER if there is none. */
static usec_t oldest_answer(const struct module *module)
{
    const struct device *device = module->device;
    usec_t oldest = USEC_NEVER;
    for (size_t i = 0; i < module->model->point_count; i++) {
        const struct sdt_point *model = &module->model->points[i];
        const struct point *point = device_point(device, model);
        struct cache_entry entry;
        if (!point->due || point->writes > 0)
            continue;
        cache_lookup(device->gateway->cache, device_key(device, model), &entry);
        bool answered = entry.quality == CACHE_GOOD || entry.quality == CACHE_NO_DATA;
        if (answered && entry.read_at < oldest)
            oldest = entry.read_at;
    }
    return oldest;
}

/* A point that has lost its value is removed from the CSE, due or not: the UPDATE's dgt would
 * otherwise vouch for the old one. */
static void add_point(struct buf *out, struct device *device, const struct sdt_point *model,
                      usec_t now)
{
    struct point *point = device_point(device, model);
    struct cache_entry entry;
    if (point->writes > 0)
        return;
    cache_lookup(device->gateway->cache, device_key(device, model), &entry);
    const char *value = entry.quality == CACHE_GOOD ? entry.value : NO_VALUE;
    bool is_new = !point->published || strcmp(point->published, value) != 0;
    if (entry.quality == CACHE_UNREAD || !(point->due || (is_new && lacks_value(entry.quality))))
        return;

    buf_json_key(out, model->attribute);
    buf_puts(out, value);
    if (is_new)
        memory_set_text(&point->published, value);
    point->irremovable |=
        ae_dialect(device->gateway->ae)->keeps_values && entry.quality == CACHE_GOOD;
    point->published_at = now;
    point->forced = false;
}

static void queue_update(struct module *module, usec_t read_at)
{
    struct device *device = module->device;
    usec_t now = clock_monotonic();
    char timestamp[M2M_TIMESTAMP_SIZE];
    m2m_timestamp_format(read_at, timestamp);

    struct buf attributes = {0};
    buf_puts(&attributes, "{");
    for (size_t i = 0; i < module->model->point_count; i++)
        add_point(&attributes, device, &module->model->points[i], now);
    buf_json_member(&attributes, "dgt", timestamp);
    buf_puts(&attributes, "}");
    /* One that is lost is counted, and the next poll makes up for it. */
    bool is_queued = ae_publish(module->resource, members_text(&attributes), module->awaited);
    for (size_t i = 0; !is_queued && i < module->model->point_count; i++)
        device_point(device, &module->model->points[i])->forced = true;
    buf_free(&attributes);
    module->published_at = clock_monotonic();
    module->urgent = module->awaited = false;
}

bool monitor_publish(struct module *module)
{
    usec_t read_at = oldest_answer(module);
    bool publishable =
        read_at != USEC_NEVER && ae_has_cse(module->device->gateway->ae) && !must_withhold(module);
    if (publishable)
        queue_update(module, read_at);
    module->pending = false;
    for (size_t i = 0; i < module->model->point_count; i++)
        device_point(module->device, &module->model->points[i])->due = false;
    return publishable;
}

void monitor_forget(struct device *device, const struct sdt_point *model)
{
    /* A device that has stopped has no rows. */
    if (device->slave_profile &&
        !cache_store(device->gateway->cache, device_key(device, model), CACHE_UNREAD, "", 0))
        memory_exhausted();
}

void monitor_expect_everything(struct device *device)
{
    for (size_t i = 0; i < device->profile->point_count; i++) {
        const struct sdt_point *model = &device->profile->points[i];
        monitor_forget(device, model);
        device->points[i].forced |= !model->module->on_read;
    }
}

void monitor_republish(struct module *module)
{
    struct device *device = module->device;
    for (size_t i = 0; i < module->model->point_count; i++)
        device_point(device, &module->model->points[i])->forced = true;
    module->urgent = true;
    module->owes_refresh = !device->slave;
    if (device->slave && module->mapping == MAPPING_SETTLED)
        hw_slave_refresh(device->slave, module->model);
}

void monitor_read_back(struct module *module, const struct hw_write *writes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct point *point = device_point(module->device, writes[i].point);
        memory_set_text(&point->published, NULL);
        point->was_written = true;
        monitor_forget(module->device, writes[i].point);
    }
    module->awaited = true;
    module->read_back_until = clock_monotonic() + READ_BACK_TIME;
    monitor_republish(module);
}

bool monitor_awaits_read_back(const struct device *device)
{
    if (!device->slave || device->state == SLAVE_OFFLINE)
        return false;
    usec_t now = clock_monotonic();
    for (size_t i = 0; i < device->profile->point_count; i++) {
        const struct sdt_point *model = &device->profile->points[i];
        const struct point *point = device_point(device, model);
        bool is_unconfirmed = model->readable && point->was_written && !point->published &&
                              now < device->modules[model->module->index].read_back_until;
        if (point->writes > 0 || is_unconfirmed)
            return true;
    }
    return false;
}

static bool shows(const cJSON *held, const char *published)
{
    cJSON *value = members_parse_json(published);
    bool same = held ? json_same(value, held) : cJSON_IsNull(value);
    cJSON_Delete(value);
    return same;
}

/* Nothing else would correct the value that a write left, just before a restart, in a module that
 * is published only on a read. */
static bool is_in_doubt(const struct module *module, const struct sdt_point *model,
                        const cJSON *held)
{
    const char *published = device_point(module->device, model)->published;
    if (!model->readable)
        return false;
    return published ? !shows(held, published) : held && model->writable && module->model->on_read;
}

void monitor_compare(struct module *module, const cJSON *found, bool is_current)
{
    struct device *device = module->device;
    bool is_doubtful = false;
    for (size_t i = 0; i < module->model->point_count; i++) {
        const struct sdt_point *model = &module->model->points[i];
        const cJSON *held = json_member(found, model->attribute);
        device_point(device, model)->irremovable |=
            held && ae_dialect(device->gateway->ae)->keeps_values;
        is_doubtful = is_doubtful || (is_current && is_in_doubt(module, model, held));
    }
    if (!is_doubtful)
        return;
    log_debug("%s on the CSE may not be as published, so it is read again",
              ae_target(module->resource));
    monitor_republish(module);
}

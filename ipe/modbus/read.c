#include "ipe/modbus/read.h"

#include "base/json.h"
#include "base/memory.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/monitor.h"
#include "ipe/modbus/polling.h"
#include "sdt/flex.h"

#include <stdlib.h>
#include <string.h>

/* The rest of a bus's queue is kept for writers. */
#define MAX_QUEUED_READS (HW_MAX_QUEUED_REQUESTS / 2)

#define ATTEMPTS 3

struct selection {
    struct module *module;
    const struct sdt_point **points;
    size_t count;
};

static int add_named(struct selection *selection, struct request *request, const cJSON *name)
{
    const struct sdt_module *model = selection->module->model;
    if (!cJSON_IsString(name))
        return request_refuse(request, M2M_BAD_REQUEST, "dataPoints must be a list of names");
    const struct sdt_point *point = sdt_find_point(model, name->valuestring);
    if (!point)
        point = sdt_find_attribute(model, name->valuestring);
    if (!point || !point->readable)
        return request_refuse(request, M2M_BAD_REQUEST, "it has no readable data point %.64s",
                              name->valuestring);
    for (size_t i = 0; i < selection->count; i++) {
        if (selection->points[i] == point)
            return M2M_OK;
    }
    selection->points[selection->count++] = point;
    return M2M_OK;
}

static int select_points(struct selection *selection, struct request *request)
{
    const struct sdt_module *model = selection->module->model;
    const cJSON *names = request->attributes->child;
    if (names && (names->next || strcmp(names->string, SDT_READ_POINTS) != 0))
        return request_refuse(request, M2M_NOT_ALLOWED, "only dataPoints can be given");
    if (names && !cJSON_IsArray(names) && !cJSON_IsNull(names))
        return request_refuse(request, M2M_BAD_REQUEST, "dataPoints must be a list of names");

    for (const cJSON *name = names ? names->child : NULL; name; name = name->next) {
        int status = add_named(selection, request, name);
        if (status != M2M_OK)
            return status;
    }
    bool all = selection->count == 0;
    for (size_t i = 0; all && i < model->point_count; i++) {
        if (model->points[i].readable)
            selection->points[selection->count++] = &model->points[i];
    }
    return M2M_OK;
}

/* A value that nothing keeps fresh could be of any age, so it does not count. */
static bool cache_holds(const struct selection *selection)
{
    const struct device *device = selection->module->device;
    if (!device->cache_settings.on)
        return false;
    for (size_t i = 0; i < selection->count; i++) {
        const struct sdt_point *point = selection->points[i];
        struct cache_entry entry;
        cache_lookup(device->gateway->cache, device_key(device, point), &entry);
        if (polling_period(device, point) == 0 ||
            (entry.quality != CACHE_GOOD && entry.quality != CACHE_NO_DATA))
            return false;
    }
    return true;
}

static void read_slave(const struct selection *selection, struct hw_slave *slave, usec_t deadline,
                       struct hw_result *result)
{
    struct module *module = selection->module;
    struct device *device = module->device;
    struct bus *bus = device->bus; /* which our claim keeps */
    if (bus->reads >= MAX_QUEUED_READS) {
        hw_result_fail(result, HW_QUEUE_FULL,
                       "%d reads are already waiting for the bus; try again later", bus->reads);
        return;
    }
    /* A request that never gets to the bus must not be answered with what the cache had. */
    for (size_t i = 0; i < selection->count; i++)
        cache_store(device->gateway->cache, device_key(device, selection->points[i]), CACHE_UNREAD,
                    "", 0);
    module->requests++;
    bus->reads++;
    gateway_unlock(device->gateway);
    hw_slave_read(slave, selection->points, selection->count, deadline, result);
    gateway_lock(device->gateway);
    bus->reads--;
    module->requests--;
}

static bool has_any_answer(const struct selection *selection)
{
    const struct device *device = selection->module->device;
    for (size_t i = 0; i < selection->count; i++) {
        struct cache_entry entry;
        cache_lookup(device->gateway->cache, device_key(device, selection->points[i]), &entry);
        if (device_point(device, selection->points[i])->writes == 0 &&
            (entry.quality == CACHE_GOOD || entry.quality == CACHE_NO_DATA))
            return true;
    }
    return false;
}

/* If only some points are being written, their read-back publishes them. */
static bool all_are_being_written(const struct selection *selection)
{
    for (size_t i = 0; i < selection->count; i++) {
        if (device_point(selection->module->device, selection->points[i])->writes == 0)
            return false;
    }
    return selection->count > 0;
}

/* A write or another read may void what was read before we have the lock again. */
static void obtain(const struct selection *selection, struct hw_slave *slave, usec_t deadline,
                   struct hw_result *result)
{
    struct gateway *gateway = selection->module->device->gateway;
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        while (all_are_being_written(selection) && gateway_wait(gateway, deadline)) {
        }
        if (!cache_holds(selection))
            read_slave(selection, slave, deadline, result);
        if (result->status != HW_OK || has_any_answer(selection))
            return;
    }
}

static int answer(const struct selection *selection, struct hw_slave *slave,
                  struct request *request, struct hw_result *result)
{
    struct module *module = selection->module;
    obtain(selection, slave, request->deadline, result);
    /* Other points may be waiting to be published, and are no answer to this request. */
    if (result->status == HW_QUEUE_FULL || (result->status != HW_OK && !has_any_answer(selection)))
        return request_fail(request, result);
    for (size_t i = 0; i < selection->count; i++)
        device_point(module->device, selection->points[i])->due = true;
    if (monitor_publish(module))
        return M2M_OK;
    if (result->status != HW_OK)
        return request_fail(request, result);
    return request_refuse(request, M2M_NOT_ACCEPTABLE, "there is no value to publish");
}

/* Only what the slave or its line did may replace the device's last error: readers are many. */
static void report_failure(const struct request *request, const struct hw_result *result)
{
    const struct module *module = request->mirror->module;
    if (result->status != HW_OK && result->status <= HW_LINK_DOWN)
        fault_report(module->device, FAULT_READ_FAILED, "read of %s failed: %s",
                     module->model->name, request->reason);
    else
        log_info("read of %s by %.128s refused: %s", module->mirror->target, request->originator,
                 request->reason);
}

int read_handle(struct request *request)
{
    struct module *module = request->mirror->module;
    if (!request_may_read(request))
        return request_refuse(request, M2M_NO_PRIVILEGE, "the originator is not in access.read");

    int status = M2M_TARGET_UNREACHABLE;
    struct hw_result result = {.status = HW_OK};
    struct hw_slave *slave = request_claim(request);
    if (slave) {
        struct selection selection = {
            .module = module,
            .points = memory_zeroed(module->model->point_count, sizeof(struct sdt_point *)),
        };
        status = select_points(&selection, request);
        if (status == M2M_OK)
            status = answer(&selection, slave, request, &result);
        free((void *)selection.points);
        device_release(module->device);
    }
    if (status != M2M_OK)
        report_failure(request, &result);
    return status;
}

#include "ipe/modbus/read.h"

#include "base/log.h"
#include "base/memory.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/monitor.h"
#include "ipe/modbus/polling.h"
#include "sdt/flex.h"

#include <string.h>

#define ATTEMPTS 3

static int add_named(struct request *request, const cJSON *name)
{
    const struct sdt_module *model = request->module->model;
    if (!cJSON_IsString(name))
        return ae_refuse(request->update, M2M_BAD_REQUEST, "dataPoints must be a list of names");
    const struct sdt_point *point = sdt_find_point(model, name->valuestring);
    if (!point)
        point = sdt_find_attribute(model, name->valuestring);
    if (!point || !point->readable)
        return ae_refuse(request->update, M2M_BAD_REQUEST, "it has no readable data point %.64s",
                         name->valuestring);
    for (size_t i = 0; i < request->count; i++) {
        if (request->points[i] == point)
            return M2M_OK;
    }
    request->points[request->count++] = point;
    return M2M_OK;
}

/* Anew for each attempt, since a new mapping replaces the points. */
static int select_points(struct request *request)
{
    const struct sdt_module *model = request->module->model;
    const cJSON *names = request->update->attributes->child;
    if (names && (names->next || strcmp(names->string, SDT_READ_POINTS) != 0))
        return ae_refuse(request->update, M2M_NOT_ALLOWED, "only dataPoints can be given");
    if (names && !cJSON_IsArray(names) && !cJSON_IsNull(names))
        return ae_refuse(request->update, M2M_BAD_REQUEST, "dataPoints must be a list of names");

    if (!request->points)
        request->points = memory_zeroed(model->point_count, sizeof(struct sdt_point *));
    request->count = 0;
    for (const cJSON *name = names ? names->child : NULL; name; name = name->next) {
        int status = add_named(request, name);
        if (status != M2M_OK)
            return status;
    }
    bool all = request->count == 0;
    for (size_t i = 0; all && i < model->point_count; i++) {
        if (model->points[i].readable)
            request->points[request->count++] = &model->points[i];
    }
    return M2M_OK;
}

static bool has_answered(const struct device *device, const struct sdt_point *point)
{
    struct cache_entry entry;
    cache_lookup(device->gateway->cache, device_key(device, point), &entry);
    return entry.quality == CACHE_GOOD || entry.quality == CACHE_NO_DATA;
}

/* A value that nothing keeps fresh could be of any age, so it does not count. */
static bool cache_holds(const struct request *request)
{
    const struct device *device = request->device;
    for (size_t i = 0; i < request->count; i++) {
        if (polling_period(device, request->points[i]) == 0 ||
            !has_answered(device, request->points[i]))
            return false;
    }
    return device->cache_settings.on;
}

static bool has_any_answer(const struct request *request)
{
    for (size_t i = 0; i < request->count; i++) {
        if (device_point(request->device, request->points[i])->writes == 0 &&
            has_answered(request->device, request->points[i]))
            return true;
    }
    return false;
}

/* If only some points are being written, their read-back publishes them. */
static bool all_are_being_written(const struct request *request)
{
    for (size_t i = 0; i < request->count; i++) {
        if (device_point(request->device, request->points[i])->writes == 0)
            return false;
    }
    return request->count > 0;
}

/* Only what the slave or its line did may replace the device's last error: readers are many. */
static void conclude(struct request *request, int status)
{
    enum hw_status on_bus = request->call.result.status;
    const struct ae_request *update = request->update;
    if (status != M2M_OK && on_bus != HW_OK && on_bus <= HW_LINK_DOWN)
        fault_report(request->device, FAULT_READ_FAILED, "read of %s failed: %s",
                     request->module->model->name, update->reason);
    else if (status != M2M_OK)
        log_info("read of %s by %.128s refused: %s", ae_target(request->module->resource),
                 update->originator, update->reason);
    monitor_publish_deferred(request->module);
    request_answer(request, status);
}

static int publish(struct request *request)
{
    struct module *module = request->module;
    enum hw_status on_bus = request->call.result.status;
    /* Other points may be waiting to be published, and are no answer to this request. */
    if (on_bus == HW_QUEUE_FULL || (on_bus != HW_OK && !has_any_answer(request)))
        return request_fail(request);
    for (size_t i = 0; i < request->count; i++)
        device_point(request->device, request->points[i])->due = true;
    bool was_awaited = module->awaited;
    module->awaited = true;
    if (monitor_publish(module))
        return M2M_OK;
    module->awaited = was_awaited;
    if (on_bus != HW_OK)
        return request_fail(request);
    return ae_refuse(request->update, M2M_NOT_ACCEPTABLE, "there is no value to publish");
}

/* A write, another read or a new mapping may have voided what was read. */
static void on_read(struct request *request)
{
    struct device *device = request->device;
    device->bus->reads--;
    request->module->requests--;
    bool is_void = request->call.result.status == HW_OK && !has_any_answer(request);
    if (device->slave_profile != device->profile || (is_void && ++request->attempts < ATTEMPTS))
        read_handle(request);
    else
        conclude(request, publish(request));
}

static void read_slave(struct request *request)
{
    struct device *device = request->device;
    if (device->bus->reads >= BUS_MAX_READS) {
        hw_result_fail(&request->call.result, HW_QUEUE_FULL,
                       "%d reads are already waiting for the bus; try again later",
                       device->bus->reads);
        conclude(request, request_fail(request));
        return;
    }
    /* A request that never gets to the bus must not be answered with what the cache had. */
    for (size_t i = 0; i < request->count; i++)
        monitor_forget(device, request->points[i]);
    request->module->requests++;
    device->bus->reads++;
    hw_slave_start_read(device->slave, request->points, request->count, request->update->deadline,
                        request_call(request, on_read));
}

void read_handle(struct request *request)
{
    if (!request_may_read(request)) {
        request_answer(request, ae_refuse(request->update, M2M_NO_PRIVILEGE,
                                          "the originator is not in access.read"));
        return;
    }
    hw_result_ok(&request->call.result);
    enum slave_access access = request_slave_access(request);
    int status = access == SLAVE_USABLE ? select_points(request) : M2M_TARGET_UNREACHABLE;
    if (access == SLAVE_WORTH_WAITING_FOR || (status == M2M_OK && all_are_being_written(request) &&
                                              clock_monotonic() < request->update->deadline))
        request_wait(request, read_handle);
    else if (status != M2M_OK)
        conclude(request, status);
    else if (cache_holds(request))
        conclude(request, publish(request));
    else
        read_slave(request);
}

#include "ipe/modbus/write.h"

#include "base/memory.h"
#include "ipe/ae/verify.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/monitor.h"

#include <stdlib.h>

/* How long an answer waits for an UPDATE of ours that the CSE is about to commit. */
#define FLIGHT_PATIENCE USEC_PER_SEC

struct batch {
    struct module *module;
    struct hw_write *writes;
    const char **attributes;
    size_t count;
};

static int add_write(struct batch *batch, struct request *request, const cJSON *value)
{
    const struct device *device = batch->module->device;
    cache_key key = cache_find_attribute(device->gateway->cache, device->key,
                                         batch->module->model->name, value->string);
    if (key < 0)
        return request_refuse(request, M2M_NOT_ALLOWED, "%.64s is not one of its data points",
                              value->string);
    const struct sdt_point *point = &device->profile->points[key - device->key];
    if (!point->writable)
        return request_refuse(request, M2M_NOT_ALLOWED, "%s is read-only", point->name);

    struct hw_write *write = &batch->writes[batch->count];
    char reason[SDT_REASON_SIZE];
    if (!sdt_encode(point, value, write->words, reason))
        return request_refuse(request, M2M_BAD_REQUEST, "%s: %s", point->name, reason);
    write->point = point;
    batch->attributes[batch->count++] = point->attribute;
    return M2M_OK;
}

/* Keys are unique and each must be a point, so the batch has room. */
static int check(struct batch *batch, struct request *request)
{
    for (const cJSON *value = request->attributes->child; value; value = value->next) {
        int status = add_write(batch, request, value);
        if (status != M2M_OK)
            return status;
    }
    return request_check_deadline(request);
}

/* From here on, no earlier poll of these points may reach the CSE: not from the cache, not from the
 * outbox, and not from an UPDATE that is already on its way. */
static void begin(const struct batch *batch)
{
    struct module *module = batch->module;
    struct gateway *gateway = module->device->gateway;
    struct flight *flight = &gateway->flight;
    module->requests++;
    gateway->writes_begun++;
    outbox_supersede(gateway->outbox, module->mirror->target, batch->attributes, batch->count);
    for (size_t i = 0; i < batch->count; i++) {
        device_point(module->device, batch->writes[i].point)->writes++;
        if (flight->module == module && !flight->consented &&
            cJSON_GetObjectItemCaseSensitive(flight->attributes, batch->attributes[i]))
            flight->overtaken = true;
    }
}

static void await_flight(const struct module *module)
{
    struct gateway *gateway = module->device->gateway;
    const struct flight *flight = &gateway->flight;
    uint64_t serial = flight->serial;
    usec_t deadline = clock_monotonic() + FLIGHT_PATIENCE;
    while (flight->module == module && flight->consented && flight->serial == serial &&
           gateway_wait(gateway, deadline)) {
    }
}

/* Whatever the result, only a fresh read can tell what the slave holds now. */
static void finish(const struct batch *batch)
{
    struct module *module = batch->module;
    struct device *device = module->device;
    for (size_t i = 0; i < batch->count; i++) {
        const struct sdt_point *model = batch->writes[i].point;
        struct point *point = device_point(device, model);
        point->writes--;
        memory_set_text(&point->published, NULL);
        cache_store(device->gateway->cache, device_key(device, model), CACHE_UNREAD, "", 0);
    }
    /* ACME would commit it after the write, with the resource as it was before. */
    struct flight *flight = &device->gateway->flight;
    flight->overtaken |= flight->module == module && !flight->consented;
    module->written_at = clock_monotonic();
    module->requests--;
    module->pending = false;
    monitor_republish(module);
    verify_after_write(module);
    gateway_announce(device->gateway);
}

static int carry_out(const struct batch *batch, struct hw_slave *slave, struct request *request)
{
    struct gateway *gateway = batch->module->device->gateway;
    struct hw_result result;
    begin(batch);
    gateway_unlock(gateway);
    hw_slave_write(slave, batch->writes, batch->count, request->deadline, &result);
    gateway_lock(gateway);
    await_flight(batch->module);
    finish(batch);
    return result.status == HW_OK ? M2M_OK : request_fail(request, &result);
}

static enum write_outcome attempt(struct request *request, int *status)
{
    struct module *module = request->mirror->module;
    struct hw_slave *slave = request_claim(request);
    if (!slave) {
        *status = M2M_TARGET_UNREACHABLE;
        return WRITE_FAILED;
    }
    size_t room = (size_t)cJSON_GetArraySize(request->attributes);
    if (room > module->model->point_count)
        room = module->model->point_count;
    struct batch batch = {
        .module = module,
        .writes = memory_zeroed(room, sizeof *batch.writes),
        .attributes = memory_zeroed(room, sizeof *batch.attributes),
    };
    enum write_outcome outcome = WRITE_INVALID;
    *status = check(&batch, request);
    if (*status == M2M_OK) {
        *status = carry_out(&batch, slave, request);
        outcome = *status == M2M_OK ? WRITE_DONE : WRITE_FAILED;
    }
    free(batch.writes);
    free((void *)batch.attributes);
    device_release(module->device);
    return outcome;
}

int write_handle(struct request *request)
{
    struct device *device = request->mirror->device;
    if (!request_may_write(request)) {
        device->gateway->writes[WRITE_DENIED]++;
        return request_refuse(request, M2M_NO_PRIVILEGE, "the originator is not in access.write");
    }
    if (!request->attributes->child)
        return M2M_OK;

    int status;
    enum write_outcome outcome = attempt(request, &status);
    device->gateway->writes[outcome]++;
    if (outcome != WRITE_DONE)
        fault_report(device, outcome == WRITE_INVALID ? FAULT_WRITE_REFUSED : FAULT_WRITE_FAILED,
                     "write to %s failed: %s", request->mirror->module->model->name,
                     request->reason);
    return status;
}

#include "ipe/modbus/write.h"

#include "base/memory.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/monitor.h"

#include <stdlib.h>

static void conclude(struct request *request, enum write_outcome outcome, int status)
{
    request->device->gateway->writes[outcome]++;
    if (outcome == WRITE_INVALID || outcome == WRITE_FAILED)
        fault_report(
            request->device, outcome == WRITE_INVALID ? FAULT_WRITE_REFUSED : FAULT_WRITE_FAILED,
            "write to %s failed: %s", request->module->model->name, request->update->reason);
    request_answer(request, status);
}

static int add_write(struct request *request, const cJSON *value)
{
    const struct device *device = request->device;
    cache_key key = cache_find_attribute(device->gateway->cache, device->key,
                                         request->module->model->name, value->string);
    if (key < 0)
        return ae_refuse(request->update, M2M_NOT_ALLOWED, "%.64s is not one of its data points",
                         value->string);
    const struct sdt_point *point = &device->profile->points[key - device->key];
    if (!point->writable)
        return ae_refuse(request->update, M2M_NOT_ALLOWED, "%s is read-only", point->name);

    struct hw_write *write = &request->writes[request->count];
    char reason[SDT_REASON_SIZE];
    if (!sdt_encode(point, value, write->words, reason))
        return ae_refuse(request->update, M2M_BAD_REQUEST, "%s: %s", point->name, reason);
    write->point = point;
    request->count++;
    return M2M_OK;
}

/* Keys are unique and each must be a point, so the list has room. */
static int encode(struct request *request)
{
    const cJSON *attributes = request->update->attributes;
    size_t room = (size_t)cJSON_GetArraySize(attributes);
    if (room > request->module->model->point_count)
        room = request->module->model->point_count;
    request->writes = memory_zeroed(room, sizeof *request->writes);
    for (const cJSON *value = attributes->child; value; value = value->next) {
        int status = add_write(request, value);
        if (status != M2M_OK)
            return status;
    }
    return request_check_deadline(request);
}

static void on_written(struct request *request)
{
    struct module *module = request->module;
    for (size_t i = 0; i < request->count; i++)
        device_point(request->device, request->writes[i].point)->writes--;
    module->requests--;
    monitor_read_back(module, request->writes, request->count);
    request_wake_all(request->device);
    if (request->call.result.status == HW_OK)
        conclude(request, WRITE_DONE, M2M_OK);
    else
        conclude(request, WRITE_FAILED, request_fail(request));
}

/* From here on, no earlier poll of these points may reach the CSE: neither from the cache, nor from
 * the AE. */
static void send_to_slave(struct request *request)
{
    const char **attributes = memory_zeroed(request->count, sizeof *attributes);
    for (size_t i = 0; i < request->count; i++) {
        attributes[i] = request->writes[i].point->attribute;
        device_point(request->device, request->writes[i].point)->writes++;
    }
    request->module->requests++;
    ae_begin_write(request->update, attributes, request->count);
    free((void *)attributes);
    hw_slave_start_write(request->device->slave, request->writes, request->count,
                         request->update->deadline, request_call(request, on_written));
}

void write_handle(struct request *request)
{
    if (!request_may_write(request)) {
        conclude(
            request, WRITE_DENIED,
            ae_refuse(request->update, M2M_NO_PRIVILEGE, "the originator is not in access.write"));
        return;
    }
    if (!request->update->attributes->child) {
        request_answer(request, M2M_OK);
        return;
    }
    enum slave_access access = request_slave_access(request);
    int status = access == SLAVE_USABLE ? encode(request) : M2M_TARGET_UNREACHABLE;
    if (access == SLAVE_WORTH_WAITING_FOR)
        request_wait(request, write_handle);
    else if (status == M2M_OK)
        send_to_slave(request);
    else
        conclude(request, access == SLAVE_USABLE ? WRITE_INVALID : WRITE_FAILED, status);
}

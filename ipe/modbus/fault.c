#include "ipe/modbus/fault.h"

#include "base/log.h"
#include "base/members.h"
#include "ipe/modbus/monitor.h"

#include <stdio.h>

void fault_print(struct buf *out, const struct device *device)
{
    buf_json_key(out, "sus");
    buf_printf(out, "%s,\"code\":%d", device->state == SLAVE_OFFLINE ? "true" : "false",
               device->fault_code);
    buf_json_member(out, "dc", device->fault_text);
}

void fault_publish(struct device *device)
{
    if (device->state == SLAVE_UNKNOWN && device->fault_code == FAULT_NONE)
        return;
    char timestamp[M2M_TIMESTAMP_SIZE];
    m2m_timestamp_format(clock_wall(), timestamp);

    struct buf attributes = {0};
    buf_puts(&attributes, "{");
    fault_print(&attributes, device);
    buf_json_member(&attributes, "dgt", timestamp);
    buf_puts(&attributes, "}");
    ae_publish(device->fault, members_text(&attributes), true);
    buf_free(&attributes);
}

bool fault_is_shown(const struct device *device, const cJSON *found)
{
    const cJSON *suspended = json_member(found, "sus");
    const cJSON *code = json_member(found, "code");
    if (!suspended || !cJSON_IsNumber(code))
        return true; /* not in a form that can be compared */
    bool says_offline = cJSON_IsTrue(suspended) || cJSON_GetNumberValue(suspended) == 1;
    return says_offline == (device->state == SLAVE_OFFLINE) && code->valueint == device->fault_code;
}

void fault_report(struct device *device, enum fault_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(device->fault_text, sizeof device->fault_text, format, arguments);
    va_end(arguments);
    device->fault_code = (int)code;
    log_warning("%s: %s", device->name, device->fault_text);
    fault_publish(device);
}

void fault_slave_event(struct device *device, enum hw_event event, const char *message)
{
    switch (event) {
    case HW_SLAVE_ONLINE:
        device->state = SLAVE_ONLINE;
        log_info("%s: online", device->name);
        fault_publish(device);
        break;
    case HW_SLAVE_OFFLINE:
        device->state = SLAVE_OFFLINE;
        monitor_expect_everything(device);
        fault_report(device, FAULT_NO_ANSWER, "offline: %s", message);
        break;
    case HW_SLAVE_REFUSING:
        fault_report(device, FAULT_NO_VALUE,
                     "it refuses every request: %s; check the slave, and that this is its profile",
                     message);
        break;
    case HW_POINT_UNREADABLE:
        fault_report(device, FAULT_NO_VALUE, "%s", message);
        break;
    case HW_WRITE_NOT_KEPT:
        fault_report(device, FAULT_WRITE_FAILED, "%s", message);
        break;
    default:
        if (event == HW_LEARNED)
            device_note_learned(device);
        log_info("%s: %s", device->name, message);
        break;
    }
    ae_set_offline(device->resource, device->state == SLAVE_OFFLINE);
    const struct gateway_observer *observer = device->gateway->observer;
    if (observer && (event == HW_SLAVE_ONLINE || event == HW_SLAVE_OFFLINE))
        observer->state_changed(observer->context, device);
}

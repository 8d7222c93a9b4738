/* A device's faultDetection: whether its slave answers, and its last error. Main loop only. */
#ifndef IPE_MODBUS_FAULT_H
#define IPE_MODBUS_FAULT_H

#include "ipe/modbus/device.h"

/* The values of the `code` attribute, which applications rely on. */
enum fault_code {
    FAULT_NONE = 0,
    FAULT_NO_ANSWER = 1,
    FAULT_NO_VALUE = 2,
    FAULT_WRITE_REFUSED = 3, /* by us: nothing was sent */
    FAULT_WRITE_FAILED = 4,
    FAULT_READ_FAILED = 5,
    FAULT_BAD_SETTINGS = 6, /* dataCacheProperties or nodnProperties */
};

/* What the bus has reported of the device's slave. */
void fault_slave_event(struct device *device, enum hw_event event, const char *message);

/* Logs and publishes the device's last error. */
void fault_report(struct device *device, enum fault_code code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Appends the present state as members of a JSON object. */
void fault_print(struct buf *out, const struct device *device);

/* Publishes the present state, once it is known whether the slave answers. */
void fault_publish(struct device *device);

/* Whether the attributes that the CSE holds agree with the present state. */
bool fault_is_shown(const struct device *device, const cJSON *found);

#endif

/* Monitoring: readings go into the cache, and from there to the AE when they are news.
 * Main loop only. */
#ifndef IPE_MODBUS_MONITOR_H
#define IPE_MODBUS_MONITOR_H

#include "ipe/modbus/device.h"

/* What the bus has read of one module. */
void monitor_readings(struct device *device, const struct hw_reading *readings, size_t count);

/* Queues the module's due points as one UPDATE, whatever its minInterval. Returns false if none
 * has a value, or a mandatory point has lost its own. */
bool monitor_publish(struct module *module);

/* Publishes what is pending, as soon as minInterval and the requests under way allow. */
void monitor_publish_deferred(struct module *module);

/* Whether `value` differs from `published`, which may be NULL, by the point's deadband or more.
 * Both are JSON text, and null stands for no value. */
bool monitor_has_changed(const struct sdt_point *model, const char *published, const char *value);

void monitor_forget(struct device *device, const struct sdt_point *model); /* its cached value */

/* Forgets the cached values, and has the next reading of each monitored point published. */
void monitor_expect_everything(struct device *device);

/* Reads the module afresh and publishes it, changed or not. */
void monitor_republish(struct module *module);

/* Likewise after a write: whatever its result, only a fresh read can tell what the slave holds. */
void monitor_read_back(struct module *module, const struct hw_write *writes, size_t count);

/* Whether a write is on the bus, or its read-back is still expected and has not been queued. */
bool monitor_awaits_read_back(const struct device *device);

/* Takes note of the CSE's copy. If that `is_current` and is not as published, it republishes. */
void monitor_compare(struct module *module, const cJSON *found, bool is_current);

#endif

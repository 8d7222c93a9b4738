/* Monitoring: readings go into the cache, and from there to the outbox when they are news. */
#ifndef IPE_MODBUS_MONITOR_H
#define IPE_MODBUS_MONITOR_H

#include "ipe/app/daemon/device.h"

/* The bus's `readings` callback. */
void monitor_readings(void *context, const struct hw_reading *readings, size_t count);

/* The rest need the lock. */

/* Queues the module's due points as one UPDATE, whatever its minInterval. Returns false if none
 * has a value, or a mandatory point has lost its own. */
bool monitor_publish(struct module *module);

/* Publishes what minInterval or a request under way held back, if its time has come. */
void monitor_publish_deferred(struct device *device, usec_t now);

/* Forgets the cached values, and has the next reading of each monitored point published. */
void monitor_expect_everything(struct device *device);

/* Reads the module afresh and publishes it, changed or not. Not from a bus thread. */
void monitor_republish(struct module *module);

#endif

/* The device registry: makes the running buses and devices match a configuration. Those that have
 * not changed keep running. Main loop only. */
#ifndef IPE_APP_DAEMON_REGISTRY_H
#define IPE_APP_DAEMON_REGISTRY_H

#include "ipe/app/config/config.h"
#include "ipe/modbus/gateway.h"

struct registry;

struct registry *registry_open(struct gateway *gateway);

/* One change at a time. `config` must last until another is in force; the one before it is no
 * longer used when `applied` is called. */
void registry_apply(struct registry *registry, const struct config *config,
                    void (*applied)(void *context), void *context);

/* These two run the loop until they are done, so not from one of its callbacks, nor during a
 * change. The first gives the last writes a moment to be read back, and takes every slave off its
 * bus. It keeps the devices, whose last readings can still be sent. */
void registry_stop_polling(struct registry *registry);
void registry_close(struct registry *registry);

/* Whether the device would run on undisturbed as `wanted`, on `bus`, of `config`. */
bool registry_would_keep(const struct device *device, const struct config_bus *bus,
                         const struct config_device *wanted, const struct config *config);

#endif

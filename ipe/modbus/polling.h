/* What a device polls and how often: the periods of its profile, and on top of those the points
 * that its dataCacheProperties keeps fresh. Lock held, except where noted. */
#ifndef IPE_MODBUS_POLLING_H
#define IPE_MODBUS_POLLING_H

#include "ipe/modbus/request.h"

/* For a device that no other thread knows yet, without the lock. Takes the saved settings, or else
 * the defaults. */
void polling_load_settings(struct device *device, bool on_by_default);

/* 0 for a point that is not polled. */
usec_t polling_period(const struct device *device, const struct sdt_point *point);

/* Ends a new device's wait for its resources. Later calls do nothing. */
void polling_start(struct device *device);

/* Hands the present periods to the bus. */
void polling_apply(struct device *device);

/* An UPDATE of the device's own flexContainer. Lets go of the lock while it saves. */
int polling_handle(struct request *request);

#endif

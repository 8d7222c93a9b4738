/* What a device polls and how often: the periods of its profile, and on top of those the points
 * that its dataCacheProperties keeps fresh. Main loop only. */
#ifndef IPE_MODBUS_POLLING_H
#define IPE_MODBUS_POLLING_H

#include "ipe/modbus/request.h"

/* `saved` is the text of the device's state file. NULL, or one of no use, gives the defaults. */
void polling_take_settings(struct device *device, bool on_by_default, const char *saved);

/* 0 for a point that is not polled. */
usec_t polling_period(const struct device *device, const struct sdt_point *point);

/* Hands the present periods to the bus. */
void polling_apply(struct device *device);

/* An UPDATE of the device's own flexContainer. It is answered once the settings are saved. */
void polling_handle(struct request *request);

#endif

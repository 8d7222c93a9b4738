/* Declares a device's flexContainers to the AE, and leads each request to its procedure.
 * Main loop only. */
#ifndef IPE_MODBUS_DECLARE_H
#define IPE_MODBUS_DECLARE_H

#include "ipe/modbus/device.h"

void declare_device(struct device *device);

#endif

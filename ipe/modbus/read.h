/* The read action: publishes a module's points on request, from the cache where it can.
 * Main loop only. */
#ifndef IPE_MODBUS_READ_H
#define IPE_MODBUS_READ_H

#include "ipe/modbus/request.h"

void read_handle(struct request *request);

#endif

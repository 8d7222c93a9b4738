/* The read action: publishes a module's points on request, from the cache where it can. */
#ifndef IPE_MODBUS_READ_H
#define IPE_MODBUS_READ_H

#include "ipe/modbus/request.h"

/* Lock held, and let go while the bus works. */
int read_handle(struct request *request);

#endif

/* Writing: an UPDATE of a module's data points becomes a Modbus write. */
#ifndef IPE_MODBUS_WRITE_H
#define IPE_MODBUS_WRITE_H

#include "ipe/modbus/request.h"

/* Lock held, and let go while the bus works. Checks the whole request before anything is sent.
 * Returns M2M_OK only if the slave acknowledged all of it. */
int write_handle(struct request *request);

#endif

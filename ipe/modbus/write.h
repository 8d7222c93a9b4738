/* Writing: an UPDATE of a module's data points becomes a Modbus write. Main loop only. */
#ifndef IPE_MODBUS_WRITE_H
#define IPE_MODBUS_WRITE_H

#include "ipe/modbus/request.h"

/* Checks the whole request before anything is sent. It succeeds only if the slave acknowledged all
 * of it. */
void write_handle(struct request *request);

#endif

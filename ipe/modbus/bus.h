/* The main loop's end of a bus: what the bus's thread reports is copied and posted to the loop. */
#ifndef IPE_MODBUS_BUS_H
#define IPE_MODBUS_BUS_H

#include "ipe/modbus/gateway.h"

/* NULL, with the reason logged, if its thread cannot be started. */
struct bus *bus_start(struct gateway *gateway, const char *name, const struct hw_line *line);

/* Its devices must have stopped. It may be freed once it `has_stopped`. */
void bus_stop(struct bus *bus);
void bus_free(struct bus *bus);

#endif

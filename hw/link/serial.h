/* A serial port: locked, set up by libmodbus, and sent to. One thread at a time. */
#ifndef HW_LINK_SERIAL_H
#define HW_LINK_SERIAL_H

#include "hw/link/direction.h"

#include <modbus.h>

struct hw_serial {
    modbus_t *modbus;
    int lock_fd;
    bool lacks_parity; /* the line asks for it, and the driver has dropped it */
    struct hw_driver driver;
};

/* Gives the non-blocking descriptor to read from, which hw_serial_close closes; or -1, with the
 * reason in `result`. `line` must outlive the port. */
int hw_serial_open(struct hw_serial *serial, const struct hw_line *line, struct hw_result *result);
void hw_serial_close(struct hw_serial *serial);

/* Sends a whole frame. False, with errno set, on failure. */
bool hw_serial_send(struct hw_serial *serial, const uint8_t *frame, size_t length);

#endif

/* Connects to a Modbus TCP server or a serial converter. Any thread. */
#ifndef HW_LINK_SOCKET_H
#define HW_LINK_SOCKET_H

#include "hw/line.h"
#include "hw/result.h"

/* Gives a non-blocking socket; or -1, with the reason in `result`. Of the host's addresses, the
 * first `skip` are tried last. */
int hw_socket_connect(const struct hw_line *line, unsigned skip, struct hw_result *result);

#endif

/* Network addresses as people write them. No I/O; any thread. */
#ifndef BASE_ENDPOINT_H
#define BASE_ENDPOINT_H

#include <stdbool.h>
#include <stddef.h>

#define ENDPOINT_HOST_SIZE 256

/* The `length` bytes as host, host:port, [IPv6] or [IPv6]:port. The host comes without brackets,
 * and `port` is left alone if there is none. */
bool endpoint_parse(const char *text, size_t length, char host[ENDPOINT_HOST_SIZE], int *port);

/* Decimal digits only, from 1 to 65535. */
bool endpoint_parse_port(const char *text, size_t length, int *port);

#endif

/* The sockets through which commands reach a daemon. They are in the abstract namespace, so they
 * need no writable folder and leave no file behind. A daemon is named by a hash of whatever sets it
 * apart. Any thread; status_server.h is the daemon's end.
 *
 * On the socket of that name, the daemon gives its report unasked and hangs up. On a second one the
 * caller first sends a request, a JSON object with a "command", and shuts down its direction. */
#ifndef BASE_STATUS_SOCKET_H
#define BASE_STATUS_SOCKET_H

#include "base/buf.h"

#include <stdint.h>
#include <sys/types.h>

uint64_t status_socket_name_of_file(const char *path);
uint64_t status_socket_name_for_commands(uint64_t name);

/* A listener that does not block; or -1, with errno. */
int status_socket_listen(uint64_t name);

bool status_socket_is_taken(uint64_t name);

/* The process that has the name, if it is root's or our own user's; else 0. Any user can take an
 * abstract name, and must not be able to keep a daemon from starting. */
pid_t status_socket_holder(uint64_t name);

/* Appends the daemon's report. False, with errno, if there is none. */
bool status_socket_ask(uint64_t name, struct buf *report);

/* Likewise for the answer to a request. errno is ECONNREFUSED if no daemon takes commands. */
bool status_socket_command(uint64_t name, const char *request, struct buf *answer);

#endif

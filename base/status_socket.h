/* The socket through which `status` reaches a daemon. It is in the abstract namespace, so it needs
 * no writable folder and leaves no file behind. It only gives a report; it takes no commands. A
 * daemon is named by a hash of whatever sets it apart. Any thread. */
#ifndef BASE_STATUS_SOCKET_H
#define BASE_STATUS_SOCKET_H

#include "base/buf.h"

#include <stdint.h>
#include <sys/types.h>

uint64_t status_socket_name_of_file(const char *path);

/* A listener that does not block; or -1, with errno. */
int status_socket_listen(uint64_t name);

bool status_socket_is_taken(uint64_t name);

/* The process that has the name, if it is root's or our own user's; else 0. Any user can take an
 * abstract name, and must not be able to keep a daemon from starting. */
pid_t status_socket_holder(uint64_t name);

/* Gives the report to one caller, if one waits. */
void status_socket_answer(int listener, const char *report);

/* Appends the daemon's report. False, with errno, if there is none. */
bool status_socket_ask(uint64_t name, struct buf *report);

#endif

/* open62541's event loop and TCP plugins, on base/loop.h. The library's own loop offers no
 * descriptor to wait on, so it could share our thread only by polling. Loop's thread only.
 *
 * Its `run` never waits: a synchronous call of a client fails at once. */
#ifndef BRIDGE_UA_EVENT_LOOP_H
#define BRIDGE_UA_EVENT_LOOP_H

#include "base/loop.h"

#include <open62541/plugin/eventloop.h>
#include <open62541/server.h>

/* Writes to base/log.h. The library's information becomes our debug lines. */
extern UA_Logger event_loop_logger;

/* Started, and with a TCP connection manager as its only event source. */
UA_EventLoop *event_loop_open(struct loop *loop);

/* Stops and deletes a server that runs on such a loop, which the library cannot do unaided. */
void event_loop_delete_server(UA_Server *ua);

/* After its servers and clients have been deleted. Accepts NULL. */
void event_loop_close(UA_EventLoop *ua_loop);

/* bridge/ua/tcp.c. When opening a connection fails, errno tells why. */
UA_ConnectionManager *tcp_open(struct loop *loop, UA_EventLoop *ua_loop);
void tcp_close(UA_ConnectionManager *manager);

#endif

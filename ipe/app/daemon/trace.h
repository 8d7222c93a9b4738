/* The frame trace: the newest frames of chosen buses and devices, in a bounded amount of memory.
 * Main loop only. */
#ifndef IPE_APP_DAEMON_TRACE_H
#define IPE_APP_DAEMON_TRACE_H

#include "base/status_server.h"
#include "ipe/modbus/gateway.h"

#define TRACE_DEFAULT_KIB 1024
#define TRACE_MOST_KIB 16384

struct trace;

struct trace *trace_open(struct gateway *gateway);
void trace_close(struct trace *trace); /* once the buses have gone; accepts NULL */

/* Switches the trace on for buses and devices that have been started since it was asked for. */
void trace_follow_change(struct trace *trace);

/* The command "trace" of the status socket. Its "action" is "on" or "off", with "names" and perhaps
 * a "size" in KiB; or "show", which gives some of the "frames" whose numbers follow "after". Each
 * answer says what is "tracing", and the number of the "last" frame. */
void trace_command(struct trace *trace, struct status_call *call, const cJSON *request);

#endif

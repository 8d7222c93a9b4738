/* The command "read" of the status socket: values from the cache, or from the slaves where those
 * are too old. Main loop only. */
#ifndef IPE_APP_DAEMON_QUERY_H
#define IPE_APP_DAEMON_QUERY_H

#include "base/status_server.h"
#include "ipe/modbus/gateway.h"

/* The request has "maxAge", in seconds, and "targets", a list of DEVICE[/MODULE[/POINT]] that is
 * empty for everything. The answer has "points", and "failures" with a sentence for each device
 * whose read failed; or else "unknown", a sentence about a target that cannot be read.
 *
 * A query under way ends by itself once the devices have stopped. */
void query_start(struct gateway *gateway, struct status_call *call, const cJSON *request);

#endif

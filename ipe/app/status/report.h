/* The daemon's state as one JSON object: the output of `status --json`, and the source of its table
 * and of the HTTP pages. Any thread, lock not held. */
#ifndef IPE_APP_STATUS_REPORT_H
#define IPE_APP_STATUS_REPORT_H

#include "ipe/app/daemon/gateway.h"

/* Appends nothing if the daemon failed to start. */
void report_print(struct buf *out, struct gateway *gateway);

#endif

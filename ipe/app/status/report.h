/* The daemon's state as one JSON object: the output of `status --json`, and the source of its table
 * and of the HTTP pages. Main loop only. */
#ifndef IPE_APP_STATUS_REPORT_H
#define IPE_APP_STATUS_REPORT_H

#include "ipe/app/status/source.h"

void report_print(struct buf *out, const struct status_source *source);

#endif

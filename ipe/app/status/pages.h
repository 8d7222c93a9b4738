/* /healthz and /metrics. Main loop only. */
#ifndef IPE_APP_STATUS_PAGES_H
#define IPE_APP_STATUS_PAGES_H

#include "base/buf.h"

/* The AE's `page` handler; the context is a status_source. */
int pages_serve(void *context, const char *path, struct buf *body);

#endif

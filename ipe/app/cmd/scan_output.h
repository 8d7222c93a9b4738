/* What `scan` prints of the slaves that it found. There must be at least one. Main thread only. */
#ifndef IPE_APP_CMD_SCAN_OUTPUT_H
#define IPE_APP_CMD_SCAN_OUTPUT_H

#include "base/buf.h"
#include "ipe/app/cmd/search.h"

/* The profile that the gateway file expects the user to make for a slave that none fits. */
#define SCAN_OWN_PROFILE "slave%d.json"

/* Appends a gateway file to start from. Its one bus has the line of the first find. */
void scan_output_print(struct buf *out, const struct search_find *finds, size_t count);

#endif

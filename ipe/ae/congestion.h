/* Tells a CSE that is slower than the slaves from one that is working off an outage. While it is
 * slower, new readings are merged into waiting ones. No I/O; one thread at a time. Zero-initialise
 * it. */
#ifndef IPE_AE_CONGESTION_H
#define IPE_AE_CONGESTION_H

#include "base/clock.h"

#include <stddef.h>

struct congestion {
    usec_t window_start; /* 0 before the first delivery */
    size_t depth_at_start;
    size_t deliveries;
    int slow_windows;
};

/* Notes a delivery that left `depth` readings waiting, and returns whether to merge. That begins
 * when the queue would take longer than `max_lag` to empty and is not shrinking, and ends when it
 * would take half of that. */
bool congestion_note_delivery(struct congestion *congestion, usec_t now, size_t depth,
                              usec_t max_lag);

#endif

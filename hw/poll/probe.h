/* Chooses a small read that a slave should be able to answer. Such a read shows whether the slave
 * is there, and its answer also shows that no earlier reply is still to come. No I/O. */
#ifndef HW_POLL_PROBE_H
#define HW_POLL_PROBE_H

#include "hw/poll/cycle.h"

struct hw_probe_search {
    const struct hw_map *map;
    const struct hw_link *link;
    int slave_id;
    size_t start;               /* the span to begin at; move it on when a probe fails */
    const struct hw_run *avoid; /* a run that the probe must not cover, or NULL */
};

/* False if the slave has no such point. */
bool hw_probe_find(const struct hw_probe_search *search, struct hw_read *probe);

#endif

/* Chooses a read that a slave should be able to answer. Such a read shows whether the slave is
 * there, and its answer also shows that no earlier reply is still to come. No I/O. */
#ifndef HW_POLL_PROBE_H
#define HW_POLL_PROBE_H

#include "hw/poll/cycle.h"

/* What earlier probes of a slave have shown. Zero-initialise it. */
struct hw_probe_history {
    size_t small_start; /* the span at which the search for a small read begins */
    size_t usual_start; /* likewise for a usual read */
    bool part_failed;   /* since the slave's last reply; it may take no part of a usual read */
};

struct hw_probe_search {
    const struct hw_answered *answered;
    const struct hw_probe_history *history;
    const struct hw_link *link;
    int slave_id;
    const struct hw_run *avoid; /* a run that the probe must not cover, or NULL */
};

/* Both give false if the slave has no such point. The second is for a slave that is offline. */
bool hw_probe_find(const struct hw_probe_search *search, struct hw_read *probe);
bool hw_probe_find_again(const struct hw_probe_search *search, unsigned probes_failed,
                         struct hw_read *probe);

/* Makes the next search give another read, if there is one. */
void hw_probe_failed(struct hw_probe_history *history, const struct hw_answered *answered,
                     const struct hw_read *probe);

#endif

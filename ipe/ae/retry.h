/* What to do about a resource's request that failed although the CSE works. No I/O;
 * zero-initialise it, and again after a success. */
#ifndef IPE_AE_RETRY_H
#define IPE_AE_RETRY_H

#include "base/clock.h"

struct retry {
    usec_t at;    /* no sooner */
    usec_t pause; /* 0 until it has had to back off */
    int strikes;  /* refusals in a row */
};

enum retry_verdict {
    RETRY_LATER,
    RETRY_AFTER_MENDING, /* register again and check the resources first */
    RETRY_NEVER,         /* the fault is with that one request */
};

enum retry_verdict retry_judge(struct retry *retry, int status, usec_t now);

/* Whether it has failed more than once, which a single lost packet does not explain. */
bool retry_is_lasting(const struct retry *retry);

#endif

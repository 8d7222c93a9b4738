/* What to do about a resource's request that failed although the CSE works. No I/O; one thread at
 * a time. Zero-initialise it, and again after a success. */
#ifndef IPE_AE_RETRY_H
#define IPE_AE_RETRY_H

#include "base/clock.h"

/* For this long a CSE that fails on a resource is expected to recover. After that the readings are
 * given up without a pause, or a backlog of bad ones would hold up the later ones for days. */
#define RETRY_LONGEST_FAULT (600 * USEC_PER_SEC)

struct retry {
    usec_t at;              /* no sooner */
    usec_t pause;           /* 0 until it has had to back off */
    int refusals;           /* refusals in a row */
    usec_t giving_up_since; /* when the first reading failed for the last time; or 0 */
};

enum retry_verdict {
    RETRY_LATER,
    RETRY_AFTER_REGISTERING, /* register again and check the resources first */
    RETRY_NEVER,             /* the fault is with that one request */
};

enum retry_verdict retry_judge(struct retry *retry, int status, usec_t now);

/* Likewise for a reading. After RETRY_NEVER the next reading has as many attempts of its own, and
 * the pauses go on growing, so that a fault of some minutes costs few readings. */
enum retry_verdict retry_judge_reading(struct retry *retry, int status, usec_t now);

/* Whether it has failed more than once, which a single lost packet does not explain. */
bool retry_is_lasting(const struct retry *retry);

#endif

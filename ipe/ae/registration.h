/* The AE, and what all devices share under it. See state.h. */
#ifndef IPE_AE_REGISTRATION_H
#define IPE_AE_REGISTRATION_H

#include "ipe/ae/state.h"

/* Registers, or finds the AE of an earlier run, and has every mirror checked. */
bool registration_run(struct uplink *uplink);

/* Checks the shared policies and the AE's subscription, and no more. */
bool registration_audit(struct uplink *uplink);

/* After a failure: whether the fault is with that one request, so that sending it again is no use.
 * If not, sees to whatever might mend it. `strikes` counts the like failures in a row. */
bool registration_blames_request(struct uplink *uplink, int *strikes);

#endif

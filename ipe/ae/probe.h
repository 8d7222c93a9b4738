/* Finds out whether the CSE performs blocking updates: several accept the subscription and then
 * never block. See state.h. */
#ifndef IPE_AE_PROBE_H
#define IPE_AE_PROBE_H

#include "ipe/ae/state.h"

/* Sets the gateway's `blocking`, by updating a container that it makes for the purpose and
 * refusing its own update. Fails if the CSE cannot reach us. */
bool probe_blocking_update(struct uplink *uplink);

#endif

/* Decides which resource is looked after next. See state.h. */
#ifndef IPE_AE_UPKEEP_H
#define IPE_AE_UPKEEP_H

#include "ipe/ae/state.h"

/* Does one job, if one is due. */
bool upkeep_step(struct uplink *uplink);

usec_t upkeep_next_due(const struct uplink *uplink);

/* Whether the CSE has refused any of our flexContainers. */
bool upkeep_has_refusal(const struct gateway *gateway);

#endif

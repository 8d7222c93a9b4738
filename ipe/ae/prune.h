/* Removes what we made for devices and modules that are no longer configured. See state.h. */
#ifndef IPE_AE_PRUNE_H
#define IPE_AE_PRUNE_H

#include "ipe/ae/state.h"

/* What lacks our label is left alone. */
bool prune_run(struct uplink *uplink);

#endif

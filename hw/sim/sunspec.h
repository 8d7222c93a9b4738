/* What a SunSpec device has beyond the points of its profile. */
#ifndef HW_SIM_SUNSPEC_H
#define HW_SIM_SUNSPEC_H

#include "hw/sim/slave.h"

/* The profile of sunspec_example, with its controls. NULL for lack of memory. */
struct sdt_profile *sim_sunspec_profile(void);

/* Lays out the marker and the chain, and sets scale factors and states, if the slave has that
 * profile. */
void sim_sunspec_start(struct sim_slave *slave);

#endif

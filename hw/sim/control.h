/* The simulator's commands, which docs/simulator.md lists. */
#ifndef HW_SIM_CONTROL_H
#define HW_SIM_CONTROL_H

#include "base/buf.h"
#include "hw/sim/sim.h"

/* Carries out one line, which it cuts up. Appends the result, or with false the reason. */
bool sim_control(struct sim *sim, char *line, struct buf *answer);

#endif

/* Written values that a slave shows only after a delay. No I/O. Zero-initialise it. */
#ifndef HW_SIM_LAG_H
#define HW_SIM_LAG_H

#include "base/clock.h"

#include <stddef.h>
#include <stdint.h>

#define SIM_MAX_LAGGING 256

struct sim_lag {
    usec_t delay;
    struct {
        uint16_t *place;
        uint16_t value;
        usec_t due;
    } waiting[SIM_MAX_LAGGING]; /* oldest first */
    size_t count;
};

/* If too many values are waiting, they are all stored first. */
void sim_lag_store(struct sim_lag *lag, uint16_t *place, uint16_t value, usec_t now);
void sim_lag_catch_up(struct sim_lag *lag, usec_t now);

#endif

/* The simulator: slaves on one line. */
#ifndef HW_SIM_SIM_H
#define HW_SIM_SIM_H

#include "hw/sim/slave.h"
#include "hw/sim/wire.h"

#define SIM_UNITS (UINT8_MAX + 1)

struct sim {
    struct sim_port port;
    struct sim_wire wire;
    struct sim_slave *slaves[SIM_UNITS]; /* by ID; owned */
    usec_t started;
    double start_time; /* of the simulated day, in seconds from midnight */
    double speed;      /* of the simulated day; 0 stands still */
};

/* Reads what the master has sent, and queues the replies. */
void sim_hear(struct sim *sim, struct sim_master *master);

/* Lets the slave's measurements catch up with the simulated day. */
void sim_refresh(const struct sim *sim, struct sim_slave *slave);

#endif

/* Sends replies at the speed of a serial line, one at a time, and logs each request as it ends. */
#ifndef HW_SIM_WIRE_H
#define HW_SIM_WIRE_H

#include "hw/sim/exchange.h"
#include "hw/sim/port.h"

#include <stdio.h>

#define SIM_MAX_TRANSMISSIONS 32

struct sim_transmission {
    struct sim_master *master;
    struct sockaddr_in peer; /* as the master's was; sim_wire_queue sets it */
    struct sim_burst burst;
    usec_t start;
    usec_t duration;
    bool is_reply; /* or else an echo, which has no exchange */
    struct sim_exchange exchange;
    size_t sent;
};

/* Zero-initialise it. */
struct sim_wire {
    FILE *log; /* or NULL */
    struct sim_transmission queue[SIM_MAX_TRANSMISSIONS];
    size_t count;
    usec_t quiet_since;
};

/* Copies it. One that would collide with another waits for that to end. */
void sim_wire_queue(struct sim_wire *wire, const struct sim_transmission *transmission);

/* Sends the bytes that are due. Returns when to call again, or USEC_NEVER. */
usec_t sim_wire_send(struct sim_wire *wire);

/* Drops what was waiting for masters that have hung up. */
void sim_wire_prune(struct sim_wire *wire);

/* For a request that gets no reply. */
void sim_wire_log(struct sim_wire *wire, const struct sim_exchange *exchange, usec_t end);

#endif

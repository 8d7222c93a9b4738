/* Where masters reach the simulator: a terminal, or a TCP or UDP port on loopback. */
#ifndef HW_SIM_PORT_H
#define HW_SIM_PORT_H

#include "hw/sim/exchange.h"

#include <netinet/in.h>
#include <stddef.h>

#define SIM_MAX_MASTERS 8

/* A terminal or a UDP port has one; a TCP port has one for each connection. */
struct sim_master {
    int fd; /* -1 if unused */
    uint8_t heard[2 * SIM_MAX_FRAME];
    size_t heard_length;
    struct sockaddr_in peer; /* who sent the last datagram; all zeros without UDP */
    usec_t first_heard;
    usec_t last_heard;
};

struct sim_port {
    struct hw_line line;
    bool makes_pty; /* line.address is then the link to make */
    bool plugged;
    int listener;
    int terminal; /* our own hold on a pty's far end, so that it outlasts each master */
    struct sim_master masters[SIM_MAX_MASTERS];
};

void sim_port_init(struct sim_port *port);

/* False, with errno set, on failure. A pty is a new one each time. */
bool sim_port_plug(struct sim_port *port);
void sim_port_unplug(struct sim_port *port);

void sim_port_accept(struct sim_port *port);
void sim_port_hang_up(struct sim_master *master);

/* Whether the master has set the terminal to `baud`. Always so on TCP. */
bool sim_port_runs_at(const struct sim_port *port, int baud);

bool sim_port_knows_baud(long baud);

#endif

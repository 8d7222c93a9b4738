#include "hw/sim/sim.h"

#include "hw/sim/behaviour.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* Part of a request is forgotten after this silence. A real slave waits only t3.5, but a master
 * on a busy machine can be held up for longer in mid-frame. */
#define FRAME_TIMEOUT (30 * USEC_PER_MS)
#define ASCII_FRAME_TIMEOUT USEC_PER_SEC

/* A request's way through the simulator. */
struct visit {
    struct sim_master *master;
    size_t size;
    struct hw_line line; /* at the slave's own baud rate */
    usec_t request_end;
    struct sim_exchange exchange;
};

void sim_refresh(const struct sim *sim, struct sim_slave *slave)
{
    double elapsed = (double)(clock_monotonic() - sim->started) / USEC_PER_SEC;

    sim_lag_catch_up(&slave->lag, clock_monotonic());
    sim_behaviour_update(slave, sim->start_time + sim->speed * elapsed);
}

void sim_disconnect(struct sim *sim, struct sim_master *master)
{
    if (sim->port.line.transport == HW_SERIAL || hw_line_is_udp(&sim->port.line))
        sim_port_unplug(&sim->port);
    else
        sim_port_hang_up(master);
    sim_wire_prune(&sim->wire);
}

/* A real serial port takes this time by itself, and Modbus TCP has no line. */
static usec_t pace(const struct sim *sim, const struct visit *visit, size_t bytes)
{
    bool emulated = sim->port.makes_pty ||
                    (visit->line.transport != HW_SERIAL && !hw_line_has_mbap(&visit->line));

    return emulated ? hw_line_time(&visit->line, (int)bytes) : 0;
}

static void echo(struct sim *sim, const struct visit *visit)
{
    struct sim_transmission transmission = {.master = visit->master,
                                            .burst.length = visit->size,
                                            .start = visit->exchange.start,
                                            .duration = pace(sim, visit, visit->size)};

    memcpy(transmission.burst.bytes, visit->master->heard, visit->size);
    sim_wire_queue(&sim->wire, &transmission);
}

static void leave_unanswered(struct sim *sim, struct visit *visit, const char *outcome)
{
    visit->exchange.outcome = outcome;
    visit->exchange.exception = 0;
    sim_wire_log(&sim->wire, &visit->exchange, visit->request_end);
}

/* A slave answers in order, so its late reply comes before its reply to the next request. */
static void reply(struct sim *sim, struct sim_slave *slave, const struct visit *visit,
                  const struct sim_strike *strike)
{
    struct sim_transmission transmission = {
        .master = visit->master, .is_reply = true, .exchange = visit->exchange};
    usec_t ready = visit->request_end > slave->busy_until ? visit->request_end : slave->busy_until;
    const char *plain_outcome = visit->exchange.exception ? "exception" : "ok";

    sim_strike_reply(strike, &visit->exchange, &visit->line, &transmission.burst);
    transmission.exchange.outcome = strike->name ? strike->name : plain_outcome;
    transmission.start = ready + (strike->has[SIM_LATE] ? strike->delay : slave->turnaround);
    transmission.duration = pace(sim, visit, transmission.burst.length);
    slave->busy_until = transmission.start + transmission.duration;
    sim_wire_queue(&sim->wire, &transmission);
}

static void serve(struct sim *sim, struct sim_slave *slave, struct visit *visit)
{
    struct sim_exchange *exchange = &visit->exchange;
    struct sim_strike strike = sim_faults_strike(&slave->faults, exchange);

    if (strike.has[SIM_ECHO] && !visit->line.echo)
        echo(sim, visit);
    if (strike.has[SIM_DISCONNECT]) {
        leave_unanswered(sim, visit, sim_fault_names[SIM_DISCONNECT]);
        sim_disconnect(sim, visit->master);
        return;
    }
    if (strike.has[SIM_SILENT]) {
        leave_unanswered(sim, visit, sim_fault_names[SIM_SILENT]);
        return;
    }
    if (strike.exception)
        exchange->exception = strike.exception;
    if (sim->speed > 0)
        sim_refresh(sim, slave);
    bool answers = sim_slave_serve(slave, exchange, strike.max);

    if (exchange->applied)
        sim_refresh(sim, slave);
    if (!answers)
        leave_unanswered(sim, visit, "ignored");
    else if (strike.has[SIM_UNANSWERED])
        leave_unanswered(sim, visit, sim_fault_names[SIM_UNANSWERED]);
    else
        reply(sim, slave, visit, &strike);
}

static bool hears(const struct sim *sim, const struct sim_slave *slave, const struct visit *visit)
{
    if (!slave || (slave->baud && !sim_port_runs_at(&sim->port, slave->baud)))
        return false;
    return !slave->rules.pause ||
           visit->exchange.start - sim->wire.quiet_since >= slave->rules.pause;
}

static void broadcast(struct sim *sim, struct visit *visit)
{
    for (size_t id = 0; id < SIM_UNITS && visit->exchange.writes; id++) {
        if (!hears(sim, sim->slaves[id], visit))
            continue;
        struct sim_exchange copy = visit->exchange;

        sim_slave_serve(sim->slaves[id], &copy, UINT16_MAX);
        sim_refresh(sim, sim->slaves[id]);
        visit->exchange.applied |= copy.applied;
    }
    leave_unanswered(sim, visit, "broadcast");
}

static void dispatch(struct sim *sim, struct visit *visit)
{
    struct sim_slave *slave = sim->slaves[visit->exchange.unit];

    if (slave && slave->baud)
        visit->line.baud = slave->baud;
    visit->exchange.start = visit->master->first_heard;
    visit->request_end = visit->exchange.start + pace(sim, visit, visit->size);
    if (visit->request_end < visit->master->last_heard)
        visit->request_end = visit->master->last_heard;
    if (visit->line.echo)
        echo(sim, visit);

    if (hw_line_is_broadcast(&visit->line, visit->exchange.unit))
        broadcast(sim, visit);
    else if (hears(sim, slave, visit))
        serve(sim, slave, visit);
    else
        leave_unanswered(sim, visit, "ignored");
    sim->wire.quiet_since = visit->exchange.start;
}

static void take_requests(struct sim *sim, struct sim_master *master)
{
    bool tcp = sim->port.line.transport == HW_TCP;

    while (master->heard_length > 0) {
        struct visit visit = {.master = master, .line = sim->port.line};
        enum sim_parse found = sim_exchange_parse(&visit.exchange, &visit.line, master->heard,
                                                  master->heard_length, &visit.size);

        if (found == SIM_GARBAGE && tcp)
            sim_disconnect(sim, master);
        if (found == SIM_GARBAGE)
            master->heard_length = 0;
        if (found != SIM_REQUEST)
            return;
        dispatch(sim, &visit);
        if (master->fd < 0)
            return;
        master->heard_length -= visit.size;
        memmove(master->heard, master->heard + visit.size, master->heard_length);
        master->first_heard = master->last_heard;
    }
}

static ssize_t receive(const struct hw_line *line, struct sim_master *master, usec_t now)
{
    usec_t timeout = line->framing == HW_ASCII ? ASCII_FRAME_TIMEOUT : FRAME_TIMEOUT;
    socklen_t size = sizeof master->peer;

    if (hw_line_is_udp(line) || (line->transport != HW_TCP && now - master->last_heard > timeout))
        master->heard_length = 0;
    if (hw_line_is_udp(line))
        return recvfrom(master->fd, master->heard, sizeof master->heard, 0,
                        (struct sockaddr *)&master->peer, &size);
    return read(master->fd, master->heard + master->heard_length,
                sizeof master->heard - master->heard_length);
}

void sim_hear(struct sim *sim, struct sim_master *master)
{
    usec_t now = clock_monotonic();
    ssize_t length = receive(&sim->port.line, master, now);

    if (length <= 0) {
        if (!hw_line_is_udp(&sim->port.line) && (length == 0 || errno != EAGAIN))
            sim_disconnect(sim, master);
        return;
    }
    if (master->heard_length == 0)
        master->first_heard = now;
    master->last_heard = now;
    master->heard_length += (size_t)length;
    take_requests(sim, master);
}

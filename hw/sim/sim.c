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
struct transaction {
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

/* Closes a TCP connection, or unplugs the terminal or the UDP port. */
static void disconnect(struct sim *sim, struct sim_master *master)
{
    if (sim->port.line.transport == HW_SERIAL || hw_line_is_udp(&sim->port.line))
        sim_port_unplug(&sim->port);
    else
        sim_port_hang_up(master);
    sim_wire_prune(&sim->wire);
}

/* A real serial port takes this time by itself, and Modbus TCP has no line. */
static usec_t time_on_wire(const struct sim *sim, const struct transaction *transaction,
                           size_t bytes)
{
    bool emulated = sim->port.makes_pty || (transaction->line.transport != HW_SERIAL &&
                                            !hw_line_has_mbap(&transaction->line));

    return emulated ? hw_line_time(&transaction->line, (int)bytes) : 0;
}

static void echo(struct sim *sim, const struct transaction *transaction)
{
    struct sim_transmission transmission = {.master = transaction->master,
                                            .burst.length = transaction->size,
                                            .start = transaction->exchange.start,
                                            .duration =
                                                time_on_wire(sim, transaction, transaction->size)};

    memcpy(transmission.burst.bytes, transaction->master->heard, transaction->size);
    sim_wire_queue(&sim->wire, &transmission);
}

static void leave_unanswered(struct sim *sim, struct transaction *transaction, const char *outcome)
{
    transaction->exchange.outcome = outcome;
    transaction->exchange.exception = 0;
    sim_wire_log(&sim->wire, &transaction->exchange, transaction->request_end);
}

/* A slave answers in order, so its late reply comes before its reply to the next request. */
static void reply(struct sim *sim, struct sim_slave *slave, const struct transaction *transaction,
                  const struct sim_injection *injection)
{
    struct sim_transmission transmission = {
        .master = transaction->master, .is_reply = true, .exchange = transaction->exchange};
    usec_t ready =
        transaction->request_end > slave->busy_until ? transaction->request_end : slave->busy_until;
    const char *plain_outcome = transaction->exchange.exception ? "exception" : "ok";

    sim_injection_reply(injection, &transaction->exchange, &transaction->line, &transmission.burst);
    transmission.exchange.outcome = injection->name ? injection->name : plain_outcome;
    transmission.start = ready + (injection->has[SIM_LATE] ? injection->delay : slave->turnaround);
    transmission.duration = time_on_wire(sim, transaction, transmission.burst.length);
    slave->busy_until = transmission.start + transmission.duration;
    sim_wire_queue(&sim->wire, &transmission);
}

static void serve(struct sim *sim, struct sim_slave *slave, struct transaction *transaction)
{
    struct sim_exchange *exchange = &transaction->exchange;
    struct sim_injection injection = sim_faults_inject(&slave->faults, exchange);

    if (injection.has[SIM_ECHO] && !transaction->line.echo)
        echo(sim, transaction);
    if (injection.has[SIM_DISCONNECT]) {
        leave_unanswered(sim, transaction, sim_fault_names[SIM_DISCONNECT]);
        disconnect(sim, transaction->master);
        return;
    }
    if (injection.has[SIM_SILENT]) {
        leave_unanswered(sim, transaction, sim_fault_names[SIM_SILENT]);
        return;
    }
    if (injection.exception)
        exchange->exception = injection.exception;
    if (sim->speed > 0)
        sim_refresh(sim, slave);
    bool answers = sim_slave_serve(slave, exchange, injection.max);

    if (exchange->applied)
        sim_refresh(sim, slave);
    if (!answers)
        leave_unanswered(sim, transaction, "ignored");
    else if (injection.has[SIM_UNANSWERED])
        leave_unanswered(sim, transaction, sim_fault_names[SIM_UNANSWERED]);
    else
        reply(sim, slave, transaction, &injection);
}

static bool hears(const struct sim *sim, const struct sim_slave *slave,
                  const struct transaction *transaction)
{
    if (!slave || (slave->baud && !sim_port_runs_at(&sim->port, slave->baud)))
        return false;
    return !slave->rules.pause ||
           transaction->exchange.start - sim->wire.quiet_since >= slave->rules.pause;
}

static void broadcast(struct sim *sim, struct transaction *transaction)
{
    for (size_t id = 0; id < SIM_UNITS && transaction->exchange.writes; id++) {
        if (!hears(sim, sim->slaves[id], transaction))
            continue;
        struct sim_exchange copy = transaction->exchange;

        sim_slave_serve(sim->slaves[id], &copy, UINT16_MAX);
        sim_refresh(sim, sim->slaves[id]);
        transaction->exchange.applied |= copy.applied;
    }
    leave_unanswered(sim, transaction, "broadcast");
}

static void dispatch(struct sim *sim, struct transaction *transaction)
{
    struct sim_slave *slave = sim->slaves[transaction->exchange.unit];

    if (slave && slave->baud)
        transaction->line.baud = slave->baud;
    transaction->exchange.start = transaction->master->first_heard;
    transaction->request_end =
        transaction->exchange.start + time_on_wire(sim, transaction, transaction->size);
    if (transaction->request_end < transaction->master->last_heard)
        transaction->request_end = transaction->master->last_heard;
    if (transaction->line.echo)
        echo(sim, transaction);

    if (hw_line_is_broadcast(&transaction->line, transaction->exchange.unit))
        broadcast(sim, transaction);
    else if (hears(sim, slave, transaction))
        serve(sim, slave, transaction);
    else
        leave_unanswered(sim, transaction, "ignored");
    sim->wire.quiet_since = transaction->exchange.start;
}

static void take_requests(struct sim *sim, struct sim_master *master)
{
    bool tcp = sim->port.line.transport == HW_TCP;

    while (master->heard_length > 0) {
        struct transaction transaction = {.master = master, .line = sim->port.line};
        enum sim_parse found =
            sim_exchange_parse(&transaction.exchange, &transaction.line, master->heard,
                               master->heard_length, &transaction.size);

        if (found == SIM_GARBAGE && tcp)
            disconnect(sim, master);
        if (found == SIM_GARBAGE)
            master->heard_length = 0;
        if (found != SIM_REQUEST)
            return;
        dispatch(sim, &transaction);
        if (master->fd < 0)
            return;
        master->heard_length -= transaction.size;
        memmove(master->heard, master->heard + transaction.size, master->heard_length);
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
            disconnect(sim, master);
        return;
    }
    if (master->heard_length == 0)
        master->first_heard = now;
    master->last_heard = now;
    master->heard_length += (size_t)length;
    take_requests(sim, master);
}

#include "hw/sim/wire.h"

#include <string.h>
#include <unistd.h>

#define LOG_VERSION 1

/* Between its first byte and its last, which go out on time, a reply comes in pieces of this
 * length, as from a USB adapter. Waking for every byte would cost a core at 115200 baud. */
#define PIECE_TIME (4 * USEC_PER_MS)

static double seconds(usec_t time)
{
    return (double)time / USEC_PER_SEC;
}

void sim_wire_log(struct sim_wire *wire, const struct sim_exchange *exchange, usec_t end)
{
    if (!wire->log)
        return;
    usec_t to_wall = clock_wall() - clock_monotonic();

    fprintf(wire->log,
            "{\"version\":%d,\"start\":%.6f,\"end\":%.6f,\"wallStart\":%.6f,\"wallEnd\":%.6f,"
            "\"slave\":%d,\"function\":%d,\"address\":%d,\"count\":%d,\"values\":[",
            LOG_VERSION, seconds(exchange->start), seconds(end), seconds(exchange->start + to_wall),
            seconds(end + to_wall), exchange->unit, exchange->function, exchange->address,
            exchange->count);
    for (size_t i = 0; exchange->has_values && i < exchange->count; i++)
        fprintf(wire->log, "%s%d", i ? "," : "", exchange->values[i]);
    fprintf(wire->log, "],\"outcome\":\"%s\",\"exception\":%d,\"applied\":%s}\n", exchange->outcome,
            exchange->exception, exchange->applied ? "true" : "false");
    fflush(wire->log);
}

static void log_lost(struct sim_wire *wire, const struct sim_transmission *transmission)
{
    struct sim_exchange lost = transmission->exchange;

    lost.outcome = "lost";
    if (transmission->is_reply)
        sim_wire_log(wire, &lost, clock_monotonic());
}

void sim_wire_queue(struct sim_wire *wire, const struct sim_transmission *transmission)
{
    struct sim_transmission *queue = wire->queue;
    size_t at = wire->count;

    if (wire->count == SIM_MAX_TRANSMISSIONS) {
        log_lost(wire, transmission);
        return;
    }
    for (; at > 0 && queue[at - 1].start > transmission->start && !queue[at - 1].sent; at--)
        queue[at] = queue[at - 1];
    queue[at] = *transmission;
    queue[at].peer = transmission->master->peer;
    wire->count++;
    for (size_t i = 1; i < wire->count; i++) {
        usec_t free_at = queue[i - 1].start + queue[i - 1].duration;

        if (queue[i].start < free_at)
            queue[i].start = free_at;
    }
}

static void remove_at(struct sim_wire *wire, size_t index)
{
    wire->count--;
    memmove(&wire->queue[index], &wire->queue[index + 1],
            (wire->count - index) * sizeof wire->queue[0]);
}

void sim_wire_prune(struct sim_wire *wire)
{
    for (size_t i = wire->count; i-- > 0;) {
        if (wire->queue[i].master->fd < 0) {
            log_lost(wire, &wire->queue[i]);
            remove_at(wire, i);
        }
    }
}

static size_t bytes_due(const struct sim_transmission *transmission, usec_t now)
{
    usec_t elapsed = now - transmission->start;

    if (elapsed >= transmission->duration)
        return transmission->burst.length;
    if (elapsed <= 0)
        return 0;
    return (size_t)(elapsed * (usec_t)transmission->burst.length / transmission->duration);
}

static usec_t next_piece_time(const struct sim_transmission *transmission, usec_t now)
{
    usec_t end = transmission->start + transmission->duration;
    usec_t next_byte = transmission->start + 1 +
                       transmission->duration * (usec_t)(transmission->sent + 1) /
                           (usec_t)transmission->burst.length;

    if (transmission->sent > 0 && next_byte < now + PIECE_TIME)
        next_byte = now + PIECE_TIME;
    return next_byte < end ? next_byte : end;
}

static void send_up_to(struct sim_transmission *transmission, size_t due)
{
    const struct sim_burst *burst = &transmission->burst;
    int fd = transmission->master->fd;
    ssize_t written = 0;

    if (transmission->peer.sin_port == 0)
        written = write(fd, burst->bytes + transmission->sent, due - transmission->sent);
    else if (due == burst->length) /* a datagram goes whole, when its last byte is due */
        written = sendto(fd, burst->bytes, due, 0, (struct sockaddr *)&transmission->peer,
                         sizeof transmission->peer);
    (void)written; /* as on a real line, what nobody takes is gone */
    transmission->sent = due;
}

usec_t sim_wire_send(struct sim_wire *wire)
{
    while (wire->count > 0) {
        struct sim_transmission *first = &wire->queue[0];
        usec_t now = clock_monotonic();
        size_t due = bytes_due(first, now);
        bool ends = due == first->burst.length;

        /* Logged first, so that a master that has its reply finds it in the log. */
        if (ends && first->is_reply) {
            sim_wire_log(wire, &first->exchange, now);
            wire->quiet_since = now;
        }
        if (due > first->sent)
            send_up_to(first, due);
        if (!ends)
            return next_piece_time(first, now);
        remove_at(wire, 0);
    }
    return USEC_NEVER;
}

/* The receiving half of a link: tells the answer from echo, noise and other frames. */
#include "hw/link/state.h"

#include <stdio.h>
#include <string.h>

/* How long a frame may stall before it counts as cut. The standard's t1.5 cannot be seen from here:
 * USB adapters and converters deliver in bursts. */
#define SERIAL_STALL (50 * USEC_PER_MS)
#define NETWORK_STALL (250 * USEC_PER_MS)
#define ASCII_STALL USEC_PER_SEC /* which its standard allows between any two characters */

#define MAX_UNANSWERED_ON_A_SOCKET 3

static void consume(struct hw_link *link, size_t length)
{
    link->heard_length -= length;
    memmove(link->heard, link->heard + length, link->heard_length);
}

static void drop_noise(struct hw_link *link, size_t length)
{
    if (length == 0)
        return;
    hw_link_trace_heard(link, NULL, HW_HEARD_NOISE, -1, length);
    consume(link, length);
}

void hw_link_discard(struct hw_link *link)
{
    drop_noise(link, link->heard_length);
}

static void accept_answer(struct hw_link *link, struct hw_exchange *exchange,
                          const struct hw_found *found)
{
    struct hw_reply *reply = exchange->reply;
    const uint8_t *bytes = found->message.bytes;
    exchange->answered = true;
    reply->wrong_length = found->length_error != 0;
    hw_late_forget_unit(&link->late, bytes[0]);
    link->late_by_ms[exchange->slave->id] = 0;
    reply->ended = link->last_activity;
    if (bytes[1] & HW_EXCEPTION_FLAG) {
        char text[HW_REQUEST_TEXT_SIZE];
        hw_result_fail(&reply->result, HW_EXCEPTION,
                       "slave %d refused the %s with exception %02d (%s)", exchange->slave->id,
                       hw_request_describe(exchange->request, text), bytes[2],
                       hw_exception_text(bytes[2]));
        reply->result.exception = bytes[2];
        return;
    }
    hw_result_ok(&reply->result);
    if (!hw_request_is_write(exchange->request))
        hw_message_unpack(found->message, exchange->request, reply->words);
    usec_t turnaround =
        reply->ended - exchange->sent - hw_line_time(&link->line, (int)found->length);
    reply->turnaround = turnaround > 0 ? turnaround : 1;
}

static enum hw_heard take_serial_message(struct hw_link *link, struct hw_exchange *exchange,
                                         const struct hw_found *found)
{
    bool fits = exchange && hw_shape_fits(&exchange->shape, found->message);
    uint8_t unit = found->message.bytes[0];
    usec_t delay;
    if (!hw_late_claim(&link->late, found->message, link->last_activity, &delay)) {
        if (fits)
            return HW_HEARD_ANSWER;
        if (exchange)
            exchange->stray_unit = unit;
        return HW_HEARD_STRAY;
    }
    /* A slave that was busy with an earlier request gets its full time for this one. */
    if (exchange && unit == exchange->slave->id)
        exchange->until = link->last_activity + exchange->slave->timeout;
    usec_t delay_ms = delay / USEC_PER_MS;
    if (fits)
        exchange->unsure = true;
    else
        link->late_by_ms[unit] = (uint16_t)(delay_ms < UINT16_MAX ? delay_ms : UINT16_MAX);
    return HW_HEARD_LATE;
}

static enum hw_heard take_tcp_message(const struct hw_link *link, struct hw_exchange *exchange,
                                      const struct hw_found *found)
{
    if (!exchange || found->transaction != link->transaction)
        return HW_HEARD_LATE;
    /* These two units address the server itself, and some then answer with their own. */
    struct hw_shape shape = exchange->shape;
    if (shape.head[0] == 0 || shape.head[0] == UINT8_MAX)
        shape.head[0] = found->message.bytes[0];
    if (hw_shape_fits(&shape, found->message))
        return HW_HEARD_ANSWER;
    exchange->stray_unit = found->message.bytes[0];
    return HW_HEARD_STRAY;
}

static void take(struct hw_link *link, struct hw_exchange *exchange, const struct hw_found *found)
{
    if (exchange && found->offset > 0)
        exchange->noise = true;
    enum hw_heard kind = HW_HEARD_ECHO;
    int unit = -1;
    if (exchange && found->kind == HW_FOUND_ECHO) {
        exchange->echo_due = false;
        if (!exchange->mirrored)
            link->echo = HW_ECHO_PRESENT;
    } else {
        unit = found->message.bytes[0];
        kind = hw_line_has_mbap(&link->line) ? take_tcp_message(link, exchange, found)
                                             : take_serial_message(link, exchange, found);
    }
    if (exchange && kind == HW_HEARD_ANSWER)
        accept_answer(link, exchange, found);
    drop_noise(link, found->offset);
    hw_link_trace_heard(link, exchange, kind, unit, found->length);
    consume(link, found->length);
}

static struct hw_found find(struct hw_link *link, const struct hw_exchange *exchange, bool final)
{
    if (hw_line_has_mbap(&link->line))
        return hw_frame_find_tcp(link->heard, link->heard_length);
    struct hw_search search = {
        .answer = exchange ? &exchange->shape : NULL,
        .echo = exchange && exchange->echo_due ? &exchange->frame : NULL,
        .final = final,
        .decoded = link->decoded,
    };
    return (link->line.framing == HW_ASCII ? hw_frame_find_ascii : hw_frame_find_rtu)(
        link->heard, link->heard_length, &search);
}

static void take_frames(struct hw_link *link, struct hw_exchange *exchange, bool final)
{
    while (!exchange || !exchange->answered) {
        struct hw_found found = find(link, exchange, final);
        if (exchange) {
            exchange->begun = found.begun;
            exchange->damaged = found.damaged;
            exchange->noise |= found.kind == HW_FOUND_BROKEN_STREAM;
        }
        bool whole = found.kind == HW_FOUND_MESSAGE || found.kind == HW_FOUND_ECHO;
        if (whole)
            take(link, exchange, &found);
        /* After a length that was too great, more of that frame may or may not be coming. */
        if (link->line.transport == HW_TCP &&
            (found.kind == HW_FOUND_BROKEN_STREAM || found.length_error > 0))
            hw_link_disconnect(link);
        if (!whole)
            return;
    }
}

int hw_link_listen(struct hw_link *link, struct hw_exchange *exchange, usec_t until, bool wakeable,
                   struct hw_result *result)
{
    if (link->heard_length == sizeof link->heard)
        drop_noise(link, sizeof link->heard / 2);
    int length =
        link->port->receive(link->port, link->heard + link->heard_length,
                            sizeof link->heard - link->heard_length, until, wakeable, result);
    if (length == HW_PORT_FAILED)
        hw_link_disconnect(link);
    if (length > 0) {
        link->heard_length += (size_t)length;
        link->last_activity = hw_link_now(link);
        link->unanswered = 0;
        take_frames(link, exchange, false);
        if (link->line.transport == HW_UDP) { /* no frame goes on in the next datagram */
            if (exchange && link->heard_length > 0)
                exchange->noise = true;
            hw_link_discard(link);
        }
    }
    return length;
}

/* Whether the broken frame that was heard can only be this request's answer, so that none is owed.
 * That is never assumed for a write. */
static bool answer_was_damaged(const struct hw_link *link, const struct hw_exchange *exchange)
{
    bool may_be_echo = exchange->echo_due && link->echo == HW_ECHO_PRESENT;
    return exchange->damaged && !may_be_echo && !exchange->unsure &&
           !hw_request_is_write(exchange->request) &&
           !hw_late_find(&link->late, &exchange->shape, exchange->sent);
}

static usec_t listen_until(const struct hw_link *link, const struct hw_exchange *exchange)
{
    if (link->heard_length == 0)
        return exchange->until;
    usec_t stall = (link->line.transport == HW_SERIAL ? SERIAL_STALL : NETWORK_STALL) +
                   hw_line_silence(&link->line);
    if (link->line.framing == HW_ASCII && exchange->begun)
        stall = ASCII_STALL;
    usec_t stalled = link->last_activity + stall;
    if (stalled < exchange->until)
        return answer_was_damaged(link, exchange) ? stalled : exchange->until;
    /* A frame that began in time may finish, but endless noise must not hold the bus. */
    usec_t limit = exchange->until + 2 * hw_link_longest_frame(link) + stall;
    return stalled < limit ? stalled : limit;
}

static void explain_silence(const struct hw_link *link, const struct hw_exchange *exchange,
                            const char *request)
{
    int id = exchange->slave->id;
    char remedy[96] = "check its power, wiring, slaveID and line settings";
    if (link->late_by_ms[id])
        (void)snprintf(remedy, sizeof remedy, "its last reply took %u ms, so raise its timeout",
                       (unsigned)link->late_by_ms[id]);
    else if (link->line.echo && exchange->mirrored && !hw_line_has_mbap(&link->line))
        (void)snprintf(remedy, sizeof remedy, "check the slave, and that the adapter does echo");
    hw_result_fail(&exchange->reply->result, HW_TIMEOUT,
                   "slave %d did not answer the %s within %lld ms; %s", id, request,
                   (long long)(exchange->slave->timeout / USEC_PER_MS), remedy);
}

static void explain_failure(const struct hw_link *link, const struct hw_exchange *exchange)
{
    struct hw_result *result = &exchange->reply->result;
    int id = exchange->slave->id;
    char request[HW_REQUEST_TEXT_SIZE];
    hw_request_describe(exchange->request, request);
    if (exchange->unsure)
        hw_result_fail(result, HW_BAD_FRAME,
                       "slave %d's reply to the %s may be the late reply to an earlier request; if "
                       "this recurs, raise its timeout",
                       id, request);
    else if (exchange->stray_unit == id)
        hw_result_fail(result, HW_BAD_FRAME,
                       "slave %d's reply does not match the %s; check that no other master is on "
                       "the bus",
                       id, request);
    else if (exchange->stray_unit >= 0)
        hw_result_fail(result, HW_BAD_FRAME,
                       "slave %d spoke when slave %d was asked for the %s; check their addresses",
                       exchange->stray_unit, id, request);
    else if (exchange->noise)
        hw_result_fail(result, HW_BAD_FRAME,
                       "slave %d's reply to the %s %s; check the line settings, wiring and "
                       "termination",
                       id, request,
                       exchange->damaged
                           ? (link->line.framing == HW_ASCII ? "has a bad LRC" : "has a bad CRC")
                       : exchange->begun ? "was cut short"
                                         : "was only noise");
    else
        explain_silence(link, exchange, request);
}

static void give_up(struct hw_link *link, struct hw_exchange *exchange, bool link_failed)
{
    exchange->noise |= link->heard_length > 0;
    exchange->reply->ended = hw_link_now(link);
    if (!link_failed) {
        explain_failure(link, exchange);
        exchange->reply->unsure = exchange->unsure;
    }
    if (!hw_line_has_mbap(&link->line) && !answer_was_damaged(link, exchange))
        hw_late_add(&link->late, &exchange->shape, exchange->sent, exchange->slave->timeout,
                    exchange->unsure, exchange->reply->ended);

    /* A peer that rebooted leaves a socket that only looks alive; half a TCP frame leaves a stream
     * with no next frame to find; and a write must not linger in the kernel, to arrive later. */
    bool suspect = ++link->unanswered >= MAX_UNANSWERED_ON_A_SOCKET ||
                   (hw_line_has_mbap(&link->line) && link->heard_length > 0) ||
                   hw_request_is_write(exchange->request);
    if (link->line.transport != HW_SERIAL && suspect)
        hw_link_disconnect(link);
    hw_link_discard(link);
    hw_link_trace_failure(link, exchange);
}

void hw_link_await_reply(struct hw_link *link, struct hw_exchange *exchange)
{
    int length = 1;
    bool in_time = true;
    while (length > 0 && in_time && link->open && !exchange->answered) {
        usec_t until = listen_until(link, exchange);
        length = hw_link_listen(link, exchange, until, false, &exchange->reply->result);
        in_time = hw_link_now(link) <= listen_until(link, exchange);
    }
    if (link->open)
        take_frames(link, exchange, true);
    if (!exchange->answered)
        give_up(link, exchange, length == HW_PORT_FAILED);

    bool clean = !exchange->noise && !exchange->mirrored && length != HW_PORT_FAILED;
    if (link->echo == HW_ECHO_UNKNOWN && exchange->echo_due && clean)
        link->echo = HW_ECHO_ABSENT;
}

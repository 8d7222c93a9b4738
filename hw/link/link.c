/* The sending half of a link: opens it, and decides when a request may go out. */
#include "hw/link/state.h"

#include <stdlib.h>
#include <string.h>

#define BROADCAST_PAUSE (100 * USEC_PER_MS)
#define LONGEST_WAIT_ON_CLOSE (3 * USEC_PER_SEC)

/* If nothing could show that a missed acknowledgement is lost for good, a write that it would fit
 * waits until this many timeouts after the first was sent. */
#define REWRITE_AFTER_TIMEOUTS 4

struct hw_link *hw_link_new(const struct hw_line *line, struct hw_port *port, hw_trace_fn *trace,
                            void *context)
{
    struct hw_link *link = calloc(1, sizeof *link);
    if (!link) {
        port->destroy(port);
        return NULL;
    }
    link->line = *line;
    link->port = port;
    link->trace = trace;
    link->context = context;
    return link;
}

struct hw_link *hw_link_open(const struct hw_line *line, hw_trace_fn *trace, void *context,
                             struct hw_result *result)
{
    struct hw_port *port = hw_port_new(line);
    struct hw_link *link = port ? hw_link_new(line, port, trace, context) : NULL;
    if (!link) {
        hw_result_fail(result, HW_LINK_DOWN, "out of memory or descriptors");
        return NULL;
    }
    if (!hw_link_connect(link, result)) {
        hw_link_close(link);
        return NULL;
    }
    return link;
}

/* The line's next user cannot know what is owed, and would take it for the answer to its own
 * request. */
static void await_late_replies(struct hw_link *link)
{
    usec_t limit = hw_link_now(link) + LONGEST_WAIT_ON_CLOSE;
    struct hw_result loss;
    while (link->open) {
        usec_t until = 0;
        for (size_t i = 0; i < link->late.count; i++) {
            const struct hw_owed *owed = &link->late.owed[i];
            usec_t lateness = link->late_by_ms[owed->shape.head[0]] * USEC_PER_MS;
            until =
                usec_max(until, usec_max(owed->hold_until, owed->sent + lateness + lateness / 2));
        }
        if (until > limit)
            until = limit;
        if (hw_link_now(link) >= until)
            return;
        hw_link_listen(link, NULL, until, false, &loss);
    }
}

void hw_link_close(struct hw_link *link)
{
    if (!link)
        return;
    link->trace = NULL;
    link->tracer = (struct hw_tracer){0};
    await_late_replies(link);
    hw_link_disconnect(link);
    link->port->destroy(link->port);
    free(link);
}

bool hw_link_connect(struct hw_link *link, struct hw_result *result)
{
    hw_result_ok(result);
    if (link->open)
        return true;
    if (!link->port->open(link->port, result))
        return false;
    link->open = true;
    link->unanswered = 0;
    link->last_activity = hw_link_now(link);
    /* It may be another adapter now. */
    link->echo = link->line.echo ? HW_ECHO_PRESENT : HW_ECHO_UNKNOWN;
    return true;
}

void hw_link_disconnect(struct hw_link *link)
{
    hw_link_discard(link);
    if (link->open)
        link->port->close(link->port);
    link->open = false;
}

bool hw_link_is_open(const struct hw_link *link)
{
    return link->open;
}

usec_t hw_link_now(const struct hw_link *link)
{
    return link->port->now(link->port);
}

usec_t hw_link_longest_frame(const struct hw_link *link)
{
    return hw_line_time(&link->line, hw_line_frame_size(&link->line, HW_MAX_MESSAGE));
}

void hw_link_idle(struct hw_link *link, usec_t until)
{
    struct hw_result loss; /* opening it again gives the better reason */
    hw_link_listen(link, NULL, until, true, &loss);
}

usec_t hw_link_ready_at(const struct hw_link *link, int slave_id)
{
    return hw_late_hold_until(&link->late, (uint8_t)slave_id);
}

usec_t hw_link_write_ready_at(const struct hw_link *link, int slave_id,
                              const struct hw_request *request)
{
    struct hw_shape shape = hw_shape_of((uint8_t)slave_id, request);
    const struct hw_owed *owed = hw_late_find(&link->late, &shape, hw_link_now(link));
    return owed ? owed->sent + REWRITE_AFTER_TIMEOUTS * owed->timeout : 0;
}

uint64_t hw_link_late_replies(const struct hw_link *link)
{
    return link->late.claimed;
}

bool hw_link_in_doubt(const struct hw_link *link, int slave_id, const struct hw_request *request)
{
    if (link->late.count == 0)
        return false;
    struct hw_shape shape = hw_shape_of((uint8_t)slave_id, request);
    return hw_late_find(&link->late, &shape, hw_link_now(link)) != NULL;
}

bool hw_link_echo_in_doubt(const struct hw_link *link, const struct hw_request *request)
{
    bool echoed_whole = request->function == MODBUS_FC_WRITE_SINGLE_COIL ||
                        request->function == MODBUS_FC_WRITE_SINGLE_REGISTER;
    return echoed_whole && !hw_line_has_mbap(&link->line) && !link->line.echo &&
           (link->echo == HW_ECHO_UNKNOWN || !link->open);
}

static bool check_request(const struct hw_link *link, const struct hw_exchange *exchange)
{
    const struct hw_request *request = exchange->request;
    struct hw_result *result = &exchange->reply->result;
    int id = exchange->slave->id;
    hw_result_ok(result);
    if (id < 0 || id > UINT8_MAX)
        hw_result_fail(result, HW_INVALID, "%d is not a slave address; use 1 to 247", id);
    else if (!hw_request_is_valid(request))
        hw_result_fail(result, HW_INVALID,
                       "function %u cannot carry %u values from address %u; ask for fewer",
                       request->function, request->count, request->address);
    else if (hw_line_is_broadcast(&link->line, id) && !hw_request_is_write(request))
        hw_result_fail(result, HW_INVALID, "nobody answers a broadcast; read from slave 1 to 247");
    return result->status == HW_OK;
}

/* When a reply that the slave owes no longer stands in this request's way. */
static usec_t clear_of_late_replies(const struct hw_link *link, const struct hw_exchange *exchange)
{
    if (!hw_request_is_write(exchange->request))
        return hw_link_ready_at(link, exchange->slave->id);
    return hw_link_write_ready_at(link, exchange->slave->id, exchange->request);
}

static bool fail_expired(const struct hw_exchange *exchange)
{
    char text[HW_REQUEST_TEXT_SIZE];
    hw_result_fail(&exchange->reply->result, HW_EXPIRED,
                   "the deadline came before the %s could be sent to slave %d",
                   hw_request_describe(exchange->request, text), exchange->slave->id);
    return false;
}

/* Listens until the line has been silent for long enough. */
static bool await_turn(struct hw_link *link, const struct hw_exchange *exchange, usec_t deadline,
                       bool wakeable)
{
    struct hw_result *result = &exchange->reply->result;
    usec_t silence = usec_max(hw_line_silence(&link->line), exchange->slave->pause);
    usec_t give_up_at = usec_max(hw_link_now(link), clear_of_late_replies(link, exchange)) +
                        silence + exchange->slave->timeout + hw_link_longest_frame(link);
    bool reopened = false;
    enum hw_echo echo = link->echo;
    while (hw_link_connect(link, result)) {
        if (reopened)
            link->echo = echo; /* it is too late for a read to find it out again */
        usec_t turn =
            usec_max(link->last_activity + silence, clear_of_late_replies(link, exchange));
        if (usec_max(turn, hw_link_now(link)) > deadline)
            return fail_expired(exchange);
        int heard = hw_link_listen(link, NULL, turn, wakeable, result);
        if (heard == 0)
            return hw_link_now(link) <= deadline || fail_expired(exchange);
        if (heard == HW_PORT_WOKEN) {
            hw_result_fail(result, HW_CANCELLED, "put off for more urgent work");
            return false;
        }
        /* A server may drop an idle connection, and nothing has been sent yet. */
        if (heard == HW_PORT_FAILED && reopened)
            return false;
        reopened |= heard == HW_PORT_FAILED;
        if (heard > 0 && hw_link_now(link) > give_up_at) {
            hw_result_fail(result, HW_BAD_FRAME,
                           "the line is never silent; look for another master, a faulty slave or "
                           "missing bias resistors");
            return false;
        }
    }
    return false;
}

static void build_frame(struct hw_link *link, struct hw_exchange *exchange)
{
    uint8_t bytes[HW_MAX_MESSAGE];
    struct hw_message message =
        hw_message_of((uint8_t)exchange->slave->id, exchange->request, bytes);
    if (hw_line_has_mbap(&link->line)) {
        hw_frame_tcp(&exchange->frame, ++link->transaction, message);
        return;
    }
    hw_link_discard(link);
    (link->line.framing == HW_ASCII ? hw_frame_ascii : hw_frame_rtu)(&exchange->frame, message);
    bool writes = hw_request_is_write(exchange->request);
    exchange->mirrored = hw_shape_fits(&exchange->shape, message);
    exchange->echo_due = !exchange->mirrored || link->echo == HW_ECHO_PRESENT ||
                         (link->echo == HW_ECHO_UNKNOWN && !writes);
    if (writes)
        hw_late_forget_shape(&link->late, &exchange->shape); /* await_turn has waited for it */
}

static bool send_frame(struct hw_link *link, struct hw_exchange *exchange)
{
    const struct hw_frame *frame = &exchange->frame;
    usec_t start = hw_link_now(link);
    exchange->reply->sent = true;
    if (!link->port->send(link->port, frame->bytes, frame->length, &exchange->reply->result)) {
        hw_link_disconnect(link);
        return false;
    }
    exchange->sent =
        start + link->line.delay_before_send + hw_line_time(&link->line, (int)frame->length);
    link->last_activity = usec_max(exchange->sent, hw_link_now(link));
    exchange->until = link->last_activity + exchange->slave->timeout;
    hw_link_trace_sent(link, exchange, start);
    return true;
}

/* Gives every slave time to carry it out. */
static void finish_broadcast(struct hw_link *link, const struct hw_exchange *exchange)
{
    struct hw_result *result = &exchange->reply->result;
    usec_t until = exchange->sent + BROADCAST_PAUSE;
    hw_result_ok(result);
    while (link->open && hw_link_now(link) < until)
        hw_link_listen(link, NULL, until, false, result);
}

static void transact(struct hw_link *link, struct hw_exchange *exchange, usec_t deadline,
                     bool wakeable)
{
    struct hw_reply *reply = exchange->reply;
    reply->sent = reply->unsure = reply->wrong_length = false;
    reply->turnaround = 0;
    exchange->stray_unit = -1;
    if (check_request(link, exchange)) {
        exchange->shape = hw_shape_of((uint8_t)exchange->slave->id, exchange->request);
        if (await_turn(link, exchange, deadline, wakeable))
            build_frame(link, exchange);
    }
    if (exchange->frame.length > 0 && send_frame(link, exchange)) {
        if (!hw_line_is_broadcast(&link->line, exchange->slave->id)) {
            hw_link_await_reply(link, exchange);
            return;
        }
        finish_broadcast(link, exchange);
    }
    reply->ended = hw_link_now(link);
}

void hw_link_transact(struct hw_link *link, const struct hw_slave_settings *slave,
                      const struct hw_request *request, usec_t deadline, struct hw_reply *reply)
{
    struct hw_exchange exchange = {.slave = slave, .request = request, .reply = reply};
    transact(link, &exchange, deadline, false);
}

void hw_link_transact_unless_woken(struct hw_link *link, const struct hw_slave_settings *slave,
                                   const struct hw_request *request, usec_t deadline,
                                   struct hw_reply *reply)
{
    struct hw_exchange exchange = {.slave = slave, .request = request, .reply = reply};
    transact(link, &exchange, deadline, true);
}

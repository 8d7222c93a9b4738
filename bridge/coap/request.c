/* Our requests: each peer's queue, deadlines, blocks in both directions, and observations. */
#include "bridge/coap/private.h"

#include "base/memory.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#define RESTART_LIMIT 3
#define MARGIN (100 * USEC_PER_MS)

/* RFC 7641, 3.4. */
#define SEQUENCE_HALF (UINT32_C(1) << 23)
#define SEQUENCE_MEMORY (128 * USEC_PER_SEC)

enum state {
    WAITING,
    SENT,
    OBSERVING,
    FAILED, /* its timer will tell the caller */
};

struct coap_request {
    uint64_t token; /* first, as the tree's key */
    struct coap_peer *peer;
    enum state state;
    TAILQ_ENTRY(coap_request) entry;
    struct loop_timer timer;
    usec_t deadline;
    bool ever_sent;
    coap_answered *answered;
    void *context;

    struct coap_packet packet; /* the next to send; its strings and body follow the struct */

    /* A response that comes in blocks. */
    struct buf body;
    uint64_t etag;
    int restarts;

    /* An observation. A notification's later blocks are fetched by a request of their own. */
    uint32_t sequence;
    usec_t notified;
    struct coap_request *rest;

    enum coap_outcome outcome;
    const char *problem;
};

static int compare_tokens(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a;
    uint64_t second = *(const uint64_t *)b;

    return (first > second) - (first < second);
}

static struct coap_request *find(struct coap_stack *stack, coap_bin_const_t token)
{
    uint64_t key;

    if (token.length != sizeof key)
        return NULL;
    memcpy(&key, token.s, sizeof key);
    struct coap_request **found = tfind(&key, &stack->requests, compare_tokens);
    return found ? *found : NULL;
}

static bool wants_notifications(const struct coap_request *request)
{
    const struct coap_number *observe = &request->packet.message.observe;

    return observe->present && observe->value == 0;
}

static bool is_safe(const struct coap_request *request)
{
    return request->packet.message.code == COAP_GET || request->packet.message.code == COAP_FETCH;
}

/* libcoap cannot take one message back, but reads the session's limit before each repeat. */
static void stop_repeats(struct coap_request *request)
{
    struct coap_connection *connection = request->peer->connection;

    if (request->state != SENT || is_safe(request))
        return;
    connection->one_repeat_until = clock_monotonic() + 2 * connection->stack->settings.timeout;
    coap_session_set_max_retransmit(connection->session, 1);
}

static void leave_state(struct coap_request *request)
{
    struct coap_peer *peer = request->peer;

    loop_timer_stop(peer->stack->loop, &request->timer);
    if (request->state == SENT) {
        peer->sent = NULL;
    } else if (request->state == WAITING) {
        TAILQ_REMOVE(&peer->waiting, request, entry);
        peer->waiting_count--;
    } else {
        TAILQ_REMOVE(&peer->others, request, entry);
    }
}

static void enter_state(struct coap_request *request, enum state state, usec_t due)
{
    struct coap_peer *peer = request->peer;

    request->state = state;
    if (state == SENT) {
        peer->sent = request;
    } else if (state == WAITING) {
        if (request->ever_sent)
            TAILQ_INSERT_HEAD(&peer->waiting, request, entry);
        else
            TAILQ_INSERT_TAIL(&peer->waiting, request, entry);
        peer->waiting_count++;
    } else {
        TAILQ_INSERT_TAIL(&peer->others, request, entry);
    }
    loop_timer_start(peer->stack->loop, &request->timer, due);
}

static void set_state(struct coap_request *request, enum state state, usec_t due)
{
    leave_state(request);
    enter_state(request, state, due);
}

static void fail_later(struct coap_request *request, enum coap_outcome outcome, const char *problem)
{
    stop_repeats(request);
    request->outcome = outcome;
    request->problem = problem;
    set_state(request, FAILED, 0);
}

static void discard(struct coap_request *request)
{
    if (request->rest)
        discard(request->rest);
    leave_state(request);
    tdelete(request, &request->peer->stack->requests, compare_tokens);
    buf_free(&request->body);
    free(request);
}

/* The callback comes last, since it may close the peer. */
static void conclude(struct coap_request *request, const struct coap_result *result)
{
    struct coap_peer *peer = request->peer;
    coap_answered *answered = request->answered;
    void *context = request->context;
    struct buf body = request->body;

    request->body = (struct buf){0};
    if (result->observing)
        set_state(request, OBSERVING, USEC_NEVER);
    else
        discard(request);
    coap_requests_send_next(peer);
    answered(context, result);
    buf_free(&body);
}

static void conclude_unusable(struct coap_request *request, const char *problem)
{
    conclude(request, &(struct coap_result){.outcome = COAP_UNUSABLE, .problem = problem});
}

static void expire(void *context)
{
    struct coap_request *request = context;
    struct coap_result result = {.outcome = request->outcome, .problem = request->problem};

    if (request->state != FAILED) {
        stop_repeats(request);
        result.outcome = request->ever_sent ? COAP_UNANSWERED : COAP_NOT_SENT;
        result.problem = request->ever_sent    ? "it did not answer"
                         : request->peer->held ? "it is asleep"
                                               : "it is busy with earlier requests";
    }
    conclude(request, &result);
}

/* Sets the repeats so that the last comes within the time that is left. They follow after 1, 3,
 * 7 and 15 times the first wait. False if not even one fits. */
static bool plan_repeats(struct coap_connection *connection, usec_t now, usec_t left)
{
    bool is_short = left < 10 * USEC_PER_SEC;
    usec_t longest_wait = (is_short ? 1 : 3) * USEC_PER_SEC;
    uint16_t repeats = 0;

    while (repeats < 4 && ((2 << repeats) - 1) * longest_wait + MARGIN < left)
        repeats++;
    if (repeats == 0)
        return false;
    coap_session_set_ack_timeout(connection->session, (coap_fixed_point_t){is_short ? 1 : 2, 0});
    coap_session_set_ack_random_factor(connection->session,
                                       (coap_fixed_point_t){1, is_short ? 0 : 500});
    coap_session_set_max_retransmit(connection->session,
                                    now < connection->one_repeat_until ? 1 : repeats);
    return true;
}

static void transmit(struct coap_request *request)
{
    struct coap_connection *connection = request->peer->connection;
    usec_t now = clock_monotonic();
    usec_t until = now + connection->stack->settings.timeout;

    if (request->deadline < until)
        until = request->deadline;
    if (until <= now) {
        fail_later(request, request->ever_sent ? COAP_UNANSWERED : COAP_NOT_SENT,
                   "its deadline has passed");
        return;
    }
    coap_pdu_type_t type =
        plan_repeats(connection, now, until - now) ? COAP_MESSAGE_CON : COAP_MESSAGE_NON;
    coap_bin_const_t token = {sizeof request->token, (const uint8_t *)&request->token};

    set_state(request, SENT, until);
    request->ever_sent = true;
    if (!coap_packet_send(connection->stack, connection->session, type,
                          coap_new_message_id(connection->session), token, &request->packet))
        fail_later(request, COAP_UNANSWERED, "it cannot be reached");
}

void coap_requests_send_next(struct coap_peer *peer)
{
    while (!peer->sent && !peer->held && !TAILQ_EMPTY(&peer->waiting)) {
        struct coap_request *request = TAILQ_FIRST(&peer->waiting);
        if (peer->connection)
            transmit(request);
        else
            fail_later(request, request->ever_sent ? COAP_UNANSWERED : COAP_NOT_SENT,
                       "there is no session with it");
    }
}

static const char *copy_text(char **room, const char *text)
{
    char *copy = *room;

    *room = stpcpy(copy, text) + 1;
    return copy;
}

static struct coap_request *copy_request(const struct coap_message *message)
{
    size_t size = message->length + (message->path ? strlen(message->path) + 1 : 0);

    for (const char *const *query = message->queries; *query; query++)
        size += strlen(*query) + 1;

    struct coap_request *request = memory_zeroed(1, sizeof *request + size);
    struct coap_message *copy = &request->packet.message;
    char *room = (char *)(request + 1);

    *copy = *message;
    if (message->path)
        copy->path = copy_text(&room, message->path);
    for (size_t i = 0; message->queries[i]; i++)
        copy->queries[i] = copy_text(&room, message->queries[i]);
    if (message->length > 0)
        copy->body = memcpy(room, message->body, message->length);
    return request;
}

/* Tokens are random, since without DTLS they are all that tells a true answer. */
static void take_token(struct coap_request *request)
{
    struct coap_request **entered;

    do {
        coap_prng(&request->token, sizeof request->token);
        entered = tsearch(request, &request->peer->stack->requests, compare_tokens);
        if (!entered)
            memory_exhausted();
    } while (*entered != request);
}

static struct coap_request *queue(struct coap_peer *peer, const struct coap_message *message,
                                  usec_t deadline, coap_answered *answered, void *context)
{
    struct coap_request *request = copy_request(message);

    request->peer = peer;
    request->deadline = deadline;
    request->answered = answered;
    request->context = context;
    request->timer = (struct loop_timer){.expired = expire, .context = request};
    if (message->length > COAP_WHOLE_BODY_LIMIT)
        request->packet.block1 =
            (struct coap_slice){.present = true, .more = true, .size = COAP_BLOCK_BYTES};
    take_token(request);
    enter_state(request, WAITING, deadline);

    if (message->length > COAP_BODY_LIMIT)
        fail_later(request, COAP_NOT_SENT, "the request is too large");
    else if (peer->waiting_count > COAP_QUEUE_LIMIT)
        fail_later(request, COAP_NOT_SENT, "too many requests wait for it");
    return request;
}

struct coap_request *coap_peer_ask(struct coap_peer *peer, const struct coap_message *request,
                                   usec_t deadline, coap_answered *answered, void *context)
{
    struct coap_request *queued = queue(peer, request, deadline, answered, context);

    coap_requests_send_next(peer);
    return queued;
}

void coap_request_cancel(struct coap_request *request)
{
    if (!request)
        return;
    struct coap_peer *peer = request->peer;
    stop_repeats(request);
    discard(request);
    coap_requests_send_next(peer);
}

void coap_requests_cancel_all(struct coap_peer *peer)
{
    struct coap_request *request;

    for (request = TAILQ_FIRST(&peer->others); request; request = TAILQ_NEXT(request, entry))
        request->rest = NULL;
    peer->held = true;
    coap_request_cancel(peer->sent);
    for (int list = 0; list < 2; list++) {
        request = TAILQ_FIRST(list == 0 ? &peer->waiting : &peer->others);
        for (struct coap_request *next; request; request = next) {
            next = TAILQ_NEXT(request, entry);
            discard(request);
        }
    }
}

void coap_requests_fail(struct coap_stack *stack, coap_bin_const_t token, enum coap_outcome outcome,
                        const char *problem)
{
    struct coap_request *request = find(stack, token);

    if (request && request->state == SENT)
        fail_later(request, outcome, problem);
}

/* A read is asked again on the next session. Anything else could act twice. */
void coap_requests_leave_connection(struct coap_peer *peer, const char *why)
{
    struct coap_request *request = peer->sent;

    if (request && is_safe(request) && !peer->connection->failure)
        set_state(request, WAITING, request->deadline);
    else if (request)
        fail_later(request, COAP_UNANSWERED, why);
}

static void send_again(struct coap_request *request)
{
    set_state(request, WAITING, request->deadline);
    coap_requests_send_next(request->peer);
}

void coap_request_renew(struct coap_request *observation)
{
    if (observation->state != OBSERVING)
        return;
    if (observation->rest)
        discard(observation->rest);
    observation->rest = NULL;
    send_again(observation);
}

/* Whether the response asks for more of the request's body. */
static bool continue_upload(struct coap_request *request, const struct coap_packet *response)
{
    struct coap_slice *block = &request->packet.block1;
    size_t length = request->packet.message.length;
    size_t wanted = response->block1.present ? response->block1.size : COAP_BLOCK_BYTES;

    if (block->more && COAP_SUCCEEDED(response->message.code) && response->block1.present) {
        block->offset += block->size;
        if (wanted < block->size)
            block->size = wanted;
    } else if (response->message.code == COAP_TOO_LARGE && response->block1.present &&
               block->offset == 0 && wanted < (block->present ? block->size : length)) {
        *block = (struct coap_slice){.present = true, .size = wanted};
    } else {
        return false;
    }
    block->more = block->offset + block->size < length;
    send_again(request);
    return true;
}

/* Adds a block to the body. NULL, or what is wrong with it. */
static const char *add_block(struct coap_request *request, const struct coap_packet *response)
{
    const struct coap_slice *block = &response->block2;

    if (block->offset != request->body.length ||
        (block->more && response->message.length != block->size))
        return "the blocks of its answer do not fit together";
    if (block->offset + response->message.length > COAP_BODY_LIMIT)
        return "its answer is larger than 64 kB";
    buf_append(&request->body, response->message.body, response->message.length);
    if (request->body.failed)
        memory_exhausted();
    request->etag = response->etag;
    return NULL;
}

static void ask_for_block(struct coap_request *request, size_t size)
{
    struct coap_packet *packet = &request->packet;

    packet->block2 = (struct coap_slice){true, false, request->body.length, size};
    packet->block1 = (struct coap_slice){0};
    if (!is_safe(request))
        packet->message.length = 0;
    send_again(request);
}

static void receive_response(struct coap_request *request, const struct coap_packet *response)
{
    struct coap_result result = {.response = response->message};

    if (response->block2.present && COAP_SUCCEEDED(response->message.code)) {
        if (response->block2.offset > 0 && response->etag != request->etag) {
            buf_free(&request->body);
            if (!is_safe(request) || ++request->restarts > RESTART_LIMIT)
                conclude_unusable(request, "its answer changed while it was fetched");
            else
                ask_for_block(request, response->block2.size);
            return;
        }
        const char *problem = add_block(request, response);
        if (problem) {
            conclude_unusable(request, problem);
            return;
        }
        if (response->block2.more) {
            ask_for_block(request, response->block2.size);
            return;
        }
        result.response.body = buf_text(&request->body);
        result.response.length = request->body.length;
    } else if (request->body.length > 0 && COAP_SUCCEEDED(response->message.code)) {
        conclude_unusable(request, "the blocks of its answer do not fit together");
        return;
    }
    conclude(request, &result);
}

static void rest_fetched(void *context, const struct coap_result *fetched)
{
    struct coap_request *observation = context;
    struct coap_result result = *fetched;

    observation->rest = NULL;
    result.observing = result.outcome == COAP_ANSWERED && COAP_SUCCEEDED(result.response.code);
    conclude(observation, &result);
}

static void fetch_rest(struct coap_request *observation, const struct coap_packet *first)
{
    struct coap_message message = observation->packet.message;

    set_state(observation, OBSERVING, USEC_NEVER);
    message.observe.present = false;
    struct coap_request *rest =
        queue(observation->peer, &message, USEC_NEVER, rest_fetched, observation);
    observation->rest = rest;
    if (rest->state == WAITING)
        receive_response(rest, first);
}

static bool is_notification(const struct coap_request *request, const struct coap_packet *packet)
{
    return wants_notifications(request) && packet->message.observe.present &&
           COAP_SUCCEEDED(packet->message.code) && !request->packet.block2.present;
}

/* An equal number passes, since Leshan repeats it in a notification that pmax causes. */
static bool is_overtaken(const struct coap_request *observation, uint32_t sequence)
{
    uint32_t ahead = (sequence - observation->sequence) & (2 * SEQUENCE_HALF - 1);

    return observation->state == OBSERVING && ahead >= SEQUENCE_HALF &&
           clock_monotonic() - observation->notified < SEQUENCE_MEMORY;
}

static void receive_notification(struct coap_request *observation, const struct coap_packet *packet)
{
    observation->sequence = packet->message.observe.value;
    observation->notified = clock_monotonic();
    if (observation->rest)
        discard(observation->rest);
    observation->rest = NULL;
    if (packet->block2.more || packet->block2.offset > 0)
        fetch_rest(observation, packet);
    else
        conclude(observation,
                 &(struct coap_result){.response = packet->message, .observing = true});
}

/* NAT gives a device a new address without its knowing. The token then tells who it is, provided
 * that its key is the same as before. */
static bool follow(struct coap_peer *peer, struct coap_connection *connection)
{
    bool same_key = peer->identity && connection->identity
                        ? strcmp(peer->identity, connection->identity) == 0
                        : peer->identity == connection->identity;

    if (!peer->adopted || !same_key ||
        coap_session_get_type(connection->session) == COAP_SESSION_TYPE_CLIENT)
        return false;
    const struct coap_peer *other = LIST_FIRST(&connection->peers);

    coap_peer_set_connection(peer, connection);
    if (other && peer->events->joined)
        peer->events->joined(peer->context, other->context);
    return true;
}

/* Whether it answers an earlier block, whose acknowledgement has come twice. */
static bool is_stale(const struct coap_request *request, const struct coap_packet *response)
{
    const struct coap_packet *asked = &request->packet;

    if (asked->block2.present)
        return response->block2.present && response->block2.offset < asked->block2.offset;
    return response->message.code == COAP_CONTINUE &&
           (!asked->block1.more || response->block1.offset < asked->block1.offset);
}

bool coap_requests_receive(struct coap_connection *connection, const coap_pdu_t *pdu)
{
    struct coap_request *request = find(connection->stack, coap_pdu_get_token(pdu));
    struct coap_packet packet;
    struct coap_packet_text text;

    if (!request || request->state == FAILED ||
        (request->state == WAITING && !wants_notifications(request)))
        return false;
    bool is_readable = coap_packet_read(pdu, &packet, &text);

    /* Before `follow`: it may come from an address that the peer has left. */
    if (is_readable && is_notification(request, &packet) &&
        is_overtaken(request, packet.message.observe.value))
        return true;
    if (request->peer->connection != connection &&
        (!wants_notifications(request) || !follow(request->peer, connection)))
        return false;
    if (!is_readable) {
        conclude_unusable(request, "its answer has a malformed option");
        return false;
    }

    if (is_stale(request, &packet) || continue_upload(request, &packet))
        return true;
    if (request->packet.block1.more && COAP_SUCCEEDED(packet.message.code))
        conclude_unusable(request, "it took the first block for the whole request");
    else if (is_notification(request, &packet))
        receive_notification(request, &packet);
    else
        receive_response(request, &packet);
    return true;
}

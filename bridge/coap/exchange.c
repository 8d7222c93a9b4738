/* Peers' requests: repeats, blocks in both directions, answers that come later, notifications. */
#include "bridge/coap/private.h"

#include "base/memory.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

/* RFC 7252's EXCHANGE_LIFETIME, and how many answers are remembered for that long at most. */
#define MEMORY_TIME (247 * USEC_PER_SEC)
#define MEMORY_LIMIT 16384

/* A request that takes longer is acknowledged, so that it is not repeated. */
#define PIGGYBACK_TIME (900 * USEC_PER_MS)

/* What only an exchange that is not yet answered needs. */
struct pending {
    struct coap_stack *stack;
    coap_session_t *session; /* referenced */
    char address[COAP_ADDRESS_SIZE];
    char *identity;
    struct coap_observer observer;
    size_t offset; /* of the block of the answer that it asks for */
    bool safe;     /* in RFC 7252's sense: it only reads, so a repeat is simply served again */
    bool confirmable, acknowledged;
    struct loop_timer acknowledge;
};

struct coap_exchange {
    uint64_t digest; /* of the session's addresses and the whole request */
    coap_mid_t id;
    struct pending *pending;

    /* The answer, for a repeat. */
    enum coap_code code;
    char *location;
    struct coap_slice block1;
    usec_t answered;
    TAILQ_ENTRY(coap_exchange) entry;
};

static int compare_exchanges(const void *a, const void *b)
{
    const struct coap_exchange *first = a;
    const struct coap_exchange *second = b;

    if (first->id != second->id)
        return first->id - second->id;
    return (first->digest > second->digest) - (first->digest < second->digest);
}

static uint64_t digest_text(uint64_t digest, const char *text)
{
    return coap_digest(digest, text, strlen(text) + 1);
}

/* A digest of what the blocks of one transfer have in common: method, Accept, path and query. */
static uint64_t subject_of(const struct coap_message *request)
{
    uint32_t numbers[] = {request->code, request->accept.present, request->accept.value};
    uint64_t digest = coap_digest(COAP_DIGEST_START, numbers, sizeof numbers);

    digest = digest_text(digest, request->path);
    for (const char *const *query = request->queries; *query; query++)
        digest = digest_text(digest, *query);
    return digest;
}

/* What tells a retransmission from a new request. The message id is not enough, since a device
 * that reboots may use its ids again. */
static uint64_t digest_of(const struct coap_connection *connection,
                          const struct coap_packet *request, coap_bin_const_t token)
{
    uint64_t numbers[] = {coap_address_get_port(coap_session_get_addr_local(connection->session)),
                          request->block1.offset, request->block2.offset};
    uint64_t digest = coap_digest(subject_of(&request->message), numbers, sizeof numbers);

    digest = digest_text(digest_text(digest, connection->address),
                         connection->identity ? connection->identity : "");
    digest = coap_digest(digest, token.s, token.length);
    return coap_digest(digest, request->message.body, request->message.length);
}

static coap_bin_const_t token_of(const struct coap_observer *observer)
{
    return (coap_bin_const_t){observer->token_length, observer->token};
}

static void forget(struct coap_stack *stack, struct coap_exchange *exchange)
{
    tdelete(exchange, &stack->exchanges, compare_exchanges);
    free(exchange->location);
    free(exchange);
}

static void forget_before(struct coap_stack *stack, usec_t time)
{
    struct coap_exchange *oldest = TAILQ_FIRST(&stack->answered);

    while (oldest && (oldest->answered < time || stack->answered_count > MEMORY_LIMIT)) {
        struct coap_exchange *next = TAILQ_NEXT(oldest, entry);
        TAILQ_REMOVE(&stack->answered, oldest, entry);
        stack->answered_count--;
        forget(stack, oldest);
        oldest = next;
    }
}

void coap_exchanges_forget_all(struct coap_stack *stack)
{
    forget_before(stack, USEC_NEVER);
}

static void acknowledge(void *context)
{
    struct coap_exchange *exchange = context;
    struct pending *pending = exchange->pending;

    loop_timer_stop(pending->stack->loop, &pending->acknowledge);
    pending->acknowledged = true;
    coap_packet_send(pending->stack, pending->session, COAP_MESSAGE_ACK, exchange->id,
                     (coap_bin_const_t){0}, &(struct coap_packet){0});
}

/* Picks the block to send of a large body, and keeps the body for the requests that will follow:
 * read again, it might have changed. */
static void slice_body(struct coap_connection *connection, const struct coap_observer *observer,
                       size_t offset, struct coap_packet *packet)
{
    const struct coap_message *message = &packet->message;
    size_t size = observer->block_size ? observer->block_size : COAP_BLOCK_BYTES;

    if (!COAP_SUCCEEDED(message->code) ||
        (offset == 0 && message->length <= (observer->block_size ? size : COAP_WHOLE_BODY_LIMIT)))
        return;
    if (offset >= message->length || message->length > COAP_BODY_LIMIT) {
        enum coap_code code = offset >= message->length ? COAP_BAD_OPTION : COAP_INTERNAL_ERROR;
        packet->message = (struct coap_message){.code = code};
        return;
    }
    packet->block2 = (struct coap_slice){true, offset + size < message->length, offset, size};
    packet->etag = coap_digest(COAP_DIGEST_START, message->body, message->length) | 1;
    if (connection && message->body != connection->outgoing.body.data) {
        buf_free(&connection->outgoing.body);
        buf_append(&connection->outgoing.body, message->body, message->length);
        connection->outgoing.subject = observer->subject;
        connection->outgoing.format = message->format;
    }
}

void coap_exchange_reply(struct coap_exchange *exchange, const struct coap_message *response)
{
    struct pending *pending = exchange->pending;
    struct coap_stack *stack = pending->stack;
    struct coap_packet packet = {.message = *response};
    coap_pdu_type_t type = !pending->confirmable   ? COAP_MESSAGE_NON
                           : pending->acknowledged ? COAP_MESSAGE_CON
                                                   : COAP_MESSAGE_ACK;

    if (!COAP_SUCCEEDED(response->code))
        exchange->block1.present = false;
    packet.block1 = exchange->block1;
    slice_body(coap_session_get_app_data(pending->session), &pending->observer, pending->offset,
               &packet);
    coap_packet_send(stack, pending->session, type,
                     type == COAP_MESSAGE_ACK ? exchange->id
                                              : coap_new_message_id(pending->session),
                     token_of(&pending->observer), &packet);

    exchange->pending = NULL;
    if (pending->safe && response->code != COAP_CONTINUE) {
        forget(stack, exchange);
    } else {
        exchange->code = response->code;
        exchange->answered = clock_monotonic();
        memory_set_text(&exchange->location, response->path);
        TAILQ_INSERT_TAIL(&stack->answered, exchange, entry);
        stack->answered_count++;
    }
    loop_timer_stop(stack->loop, &pending->acknowledge);
    coap_session_release(pending->session);
    free(pending->identity);
    free(pending);
}

void coap_exchange_reply_code(struct coap_exchange *exchange, enum coap_code code,
                              const char *diagnostic)
{
    struct coap_message response = {.code = code, .body = diagnostic};

    response.length = diagnostic ? strnlen(diagnostic, COAP_BLOCK_BYTES) : 0;
    coap_exchange_reply(exchange, &response);
}

static void answer_repeat(struct coap_connection *connection, struct coap_exchange *exchange,
                          const coap_pdu_t *pdu)
{
    struct coap_packet packet = {
        .message = {.code = exchange->code, .path = exchange->location},
        .block1 = exchange->block1,
    };

    if (coap_pdu_get_type(pdu) != COAP_MESSAGE_CON)
        return;
    if (exchange->pending)
        acknowledge(exchange);
    else
        coap_packet_send(connection->stack, connection->session, COAP_MESSAGE_ACK, exchange->id,
                         coap_pdu_get_token(pdu), &packet);
}

static void begin(struct coap_exchange *exchange, struct coap_connection *connection,
                  const coap_pdu_t *pdu, const struct coap_packet *request)
{
    struct pending *pending = exchange->pending = memory_zeroed(1, sizeof *pending);
    struct coap_observer *observer = &pending->observer;
    coap_bin_const_t token = coap_pdu_get_token(pdu);

    pending->stack = connection->stack;
    pending->session = coap_session_reference(connection->session);
    memcpy(pending->address, connection->address, sizeof pending->address);
    memory_set_text(&pending->identity, connection->identity);
    pending->safe = request->message.code == COAP_GET || request->message.code == COAP_FETCH;
    pending->confirmable = coap_pdu_get_type(pdu) == COAP_MESSAGE_CON;
    pending->offset = request->block2.offset;
    pending->acknowledge = (struct loop_timer){.expired = acknowledge, .context = exchange};
    if (pending->confirmable)
        loop_timer_start(connection->stack->loop, &pending->acknowledge,
                         clock_monotonic() + PIGGYBACK_TIME);

    observer->token_length = (uint8_t)token.length;
    if (token.length > 0)
        memcpy(observer->token, token.s, token.length);
    observer->block_size =
        request->block2.size < COAP_BLOCK_BYTES ? (uint16_t)request->block2.size : COAP_BLOCK_BYTES;
    observer->subject = subject_of(&request->message);
    exchange->block1 = request->block1;
}

/* The code to answer with, or 0 when the body is whole. */
static enum coap_code collect_block(struct coap_transfer *transfer, uint64_t subject,
                                    const struct coap_packet *request)
{
    const struct coap_slice *block = &request->block1;
    enum coap_code refusal = 0;

    if (block->offset == 0) {
        buf_free(&transfer->body);
        transfer->subject = subject;
    }
    if (transfer->subject != subject || block->offset != transfer->body.length)
        return COAP_INCOMPLETE;
    buf_append(&transfer->body, request->message.body, request->message.length);
    if (block->more && request->message.length != block->size)
        refusal = COAP_BAD_REQUEST;
    else if (transfer->body.length > COAP_BODY_LIMIT || transfer->body.failed)
        refusal = COAP_TOO_LARGE;
    if (refusal)
        buf_free(&transfer->body);
    return refusal ? refusal : block->more ? COAP_CONTINUE : 0;
}

static void hand_over(struct coap_connection *connection, struct coap_exchange *exchange,
                      const struct coap_message *request)
{
    const struct coap_settings *settings = &connection->stack->settings;
    struct coap_peer *peer = LIST_FIRST(&connection->peers);

    if (coap_session_get_type(connection->session) != COAP_SESSION_TYPE_CLIENT)
        settings->handler(settings->context, exchange, request);
    else if (peer && peer->events->handler)
        peer->events->handler(peer->context, exchange, request);
    else
        coap_exchange_reply_code(exchange, COAP_NOT_FOUND, NULL);
}

static void serve(struct coap_connection *connection, struct coap_exchange *exchange,
                  struct coap_packet *request)
{
    uint64_t subject = exchange->pending->observer.subject;
    const struct coap_transfer *kept = &connection->outgoing;
    struct buf whole = {0};

    if (request->block2.offset > 0 && kept->subject == subject && kept->body.length > 0) {
        struct coap_message response = {.code = COAP_CONTENT, .format = kept->format};
        response.body = kept->body.data;
        response.length = kept->body.length;
        coap_exchange_reply(exchange, &response);
        return;
    }
    if (request->block2.offset > 0 && !exchange->pending->safe) {
        coap_exchange_reply_code(exchange, COAP_INCOMPLETE, NULL);
        return;
    }
    if (request->block1.present) {
        enum coap_code code = collect_block(&connection->incoming, subject, request);
        if (code) {
            coap_exchange_reply_code(exchange, code, NULL);
            return;
        }
        whole = connection->incoming.body;
        connection->incoming.body = (struct buf){0};
        request->message.body = buf_text(&whole);
        request->message.length = whole.length;
    }
    hand_over(connection, exchange, &request->message);
    buf_free(&whole);
}

void coap_exchanges_receive(struct coap_connection *connection, const coap_pdu_t *pdu)
{
    struct coap_stack *stack = connection->stack;
    struct coap_packet request;
    struct coap_packet_text text;
    coap_bin_const_t token = coap_pdu_get_token(pdu);

    if (token.length > sizeof((struct coap_observer){0}).token)
        return;
    forget_before(stack, clock_monotonic() - MEMORY_TIME);
    bool readable = coap_packet_read(pdu, &request, &text);

    struct coap_exchange *exchange = memory_zeroed(1, sizeof *exchange);
    exchange->id = coap_pdu_get_mid(pdu);
    exchange->digest = digest_of(connection, &request, token);
    struct coap_exchange **entered = tsearch(exchange, &stack->exchanges, compare_exchanges);
    if (!entered)
        memory_exhausted();
    if (*entered != exchange) {
        free(exchange);
        answer_repeat(connection, *entered, pdu);
        return;
    }
    begin(exchange, connection, pdu, &request);
    if (readable)
        serve(connection, exchange, &request);
    else
        coap_exchange_reply_code(exchange, COAP_BAD_OPTION, NULL);
}

const char *coap_exchange_identity(const struct coap_exchange *exchange)
{
    return exchange->pending->identity;
}

const char *coap_exchange_address(const struct coap_exchange *exchange)
{
    return exchange->pending->address;
}

struct coap_observer coap_exchange_observer(const struct coap_exchange *exchange)
{
    return exchange->pending->observer;
}

bool coap_exchange_is_from(const struct coap_exchange *exchange, const struct coap_peer *peer)
{
    return peer->connection && peer->connection->session == exchange->pending->session;
}

void *coap_exchange_peer_context(const struct coap_exchange *exchange)
{
    const struct coap_connection *connection =
        coap_session_get_app_data(exchange->pending->session);

    return connection && !LIST_EMPTY(&connection->peers) ? LIST_FIRST(&connection->peers)->context
                                                         : NULL;
}

void coap_peer_adopt(struct coap_peer *peer, const struct coap_exchange *exchange)
{
    coap_peer_set_connection(peer, coap_session_get_app_data(exchange->pending->session));
}

bool coap_observer_same(const struct coap_observer *a, const struct coap_observer *b)
{
    return a->token_length == b->token_length && memcmp(a->token, b->token, a->token_length) == 0;
}

void coap_peer_notify(struct coap_peer *peer, const struct coap_observer *observer,
                      const struct coap_message *notification, bool confirmable)
{
    struct coap_connection *connection = peer->connection;
    struct coap_packet packet = {.message = *notification};

    if (!connection)
        return;
    slice_body(connection, observer, 0, &packet);
    coap_packet_send(peer->stack, connection->session,
                     confirmable ? COAP_MESSAGE_CON : COAP_MESSAGE_NON,
                     coap_new_message_id(connection->session), token_of(observer), &packet);
}

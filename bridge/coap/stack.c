#include "bridge/coap/private.h"

#include "base/log.h"
#include "base/memory.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <unistd.h>

#define SPARE_LIMIT 1024
#define SPARE_LIFETIME (120 * USEC_PER_SEC)
#define PROBE_TIME (4 * USEC_PER_SEC)
#define PACKETS_PER_TURN 64
#define RECEIVE_BUFFER (2 << 20)

/* libcoap 4.3.4 renamed the levels, and kept their numbers. */
#define LIBRARY_WARNINGS ((coap_log_t)4)

/* More than libcoap can count, so that it never queues: there a request could outlive its
 * deadline. request.c sends one at a time. */
#define UNLIMITED_IN_FLIGHT 1000

static coap_address_t library_address(const struct sockaddr_storage *address)
{
    coap_address_t result;

    coap_address_init(&result);
    result.size =
        address->ss_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
    memcpy(&result.addr, address, result.size);
    return result;
}

static void name_address(const coap_session_t *session, char text[COAP_ADDRESS_SIZE])
{
    size_t length = coap_print_addr(coap_session_get_addr_remote(session), (unsigned char *)text,
                                    COAP_ADDRESS_SIZE - 1);
    text[length] = '\0';
}

static struct coap_stack *stack_of(const coap_session_t *session)
{
    return coap_get_app_data(coap_session_get_context(session));
}

static bool is_client(const coap_session_t *session)
{
    return coap_session_get_type(session) == COAP_SESSION_TYPE_CLIENT;
}

/* ---- Connections ---- */

static void schedule_end(struct coap_connection *connection)
{
    usec_t due = USEC_NEVER;

    if (connection->failure || (LIST_EMPTY(&connection->peers) && is_client(connection->session)))
        due = 0;
    else if (connection->suspect)
        due = clock_monotonic() + PROBE_TIME;
    else if (LIST_EMPTY(&connection->peers))
        due = clock_monotonic() + SPARE_LIFETIME;
    loop_timer_start(connection->stack->loop, &connection->end, due);
}

static void fail_connection(struct coap_connection *connection, const char *why)
{
    if (!connection->failure)
        connection->failure = why;
    schedule_end(connection);
}

static void leave_connection(struct coap_peer *peer, const char *why)
{
    struct coap_connection *connection = peer->connection;

    if (!connection)
        return;
    coap_requests_leave_connection(peer, why);
    LIST_REMOVE(peer, entry);
    peer->connection = NULL;
    if (LIST_EMPTY(&connection->peers)) {
        TAILQ_REMOVE(&connection->stack->used, connection, entry);
        TAILQ_INSERT_TAIL(&connection->stack->spare, connection, entry);
        connection->stack->spare_count++;
        schedule_end(connection);
    }
}

static void end_connection(void *context)
{
    struct coap_connection *connection = context;
    struct coap_stack *stack = connection->stack;

    if (!connection->failure)
        connection->failure = "it began a new DTLS handshake";
    while (!LIST_EMPTY(&connection->peers)) {
        struct coap_peer *peer = LIST_FIRST(&connection->peers);
        leave_connection(peer, connection->failure);
        coap_requests_send_next(peer);
        if (peer->events->lost)
            peer->events->lost(peer->context, connection->failure);
    }
    TAILQ_REMOVE(&stack->spare, connection, entry);
    stack->spare_count--;
    loop_timer_stop(stack->loop, &connection->end);
    loop_timer_stop(stack->loop, &connection->unacknowledged);

    coap_session_set_app_data(connection->session, NULL);
    coap_session_disconnected(connection->session, COAP_NACK_NOT_DELIVERABLE);
    coap_session_release(connection->session);
    coap_stack_wake(stack);
    buf_free(&connection->incoming.body);
    buf_free(&connection->outgoing.body);
    free(connection->identity);
    free(connection);
}

static void tell_unacknowledged(void *context)
{
    struct coap_connection *connection = context;
    struct coap_peer *peer = LIST_FIRST(&connection->peers);

    if (peer && peer->events->lost)
        peer->events->lost(peer->context, "a notification was not acknowledged");
}

/* Takes over a reference to the session. */
static struct coap_connection *open_connection(struct coap_stack *stack, coap_session_t *session)
{
    struct coap_connection *connection = memory_zeroed(1, sizeof *connection);

    connection->stack = stack;
    connection->session = session;
    connection->end = (struct loop_timer){.expired = end_connection, .context = connection};
    connection->unacknowledged =
        (struct loop_timer){.expired = tell_unacknowledged, .context = connection};
    name_address(session, connection->address);
    coap_session_set_app_data(session, connection);
    coap_session_set_nstart(session, UNLIMITED_IN_FLIGHT);

    TAILQ_INSERT_TAIL(&stack->spare, connection, entry);
    if (++stack->spare_count > SPARE_LIMIT) {
        struct coap_connection *oldest = TAILQ_FIRST(&stack->spare);
        while (oldest != connection && oldest->failure)
            oldest = TAILQ_NEXT(oldest, entry);
        fail_connection(oldest, "too many sessions are open");
    }
    schedule_end(connection);
    return connection;
}

/* The connection of a session that has just been heard from; NULL for one that we have closed. */
static struct coap_connection *heard_connection(coap_session_t *session)
{
    struct coap_connection *connection = coap_session_get_app_data(session);

    if (connection && connection->suspect) {
        connection->suspect = false;
        schedule_end(connection);
    }
    if (connection || is_client(session))
        return connection;

    connection = open_connection(stack_of(session), coap_session_reference(session));
    if (coap_session_get_proto(session) == COAP_PROTO_DTLS) {
        const coap_bin_const_t *identity = coap_session_get_psk_identity(session);
        connection->identity = identity ? memory_format("%.*s", (int)identity->length, identity->s)
                                        : memory_format("%s", "");
    }
    return connection;
}

/* ---- libcoap's callbacks ---- */

static void on_request(coap_resource_t *resource, coap_session_t *session, const coap_pdu_t *pdu,
                       const coap_string_t *query, coap_pdu_t *response)
{
    struct coap_connection *connection = heard_connection(session);

    (void)resource;
    (void)query;
    /* libcoap drops an empty non-confirmable response. Ours can then come later, and still ride
     * on the acknowledgement, which halves the packets. */
    coap_pdu_set_type(response, COAP_MESSAGE_NON);
    if (connection)
        coap_exchanges_receive(connection, pdu);
}

static coap_response_t on_response(coap_session_t *session, const coap_pdu_t *sent,
                                   const coap_pdu_t *received, const coap_mid_t id)
{
    struct coap_connection *connection = heard_connection(session);

    (void)sent;
    (void)id;
    if (connection && coap_requests_receive(connection, received))
        return COAP_RESPONSE_OK;

    const struct coap_settings *settings = &stack_of(session)->settings;
    if (connection && LIST_EMPTY(&connection->peers) && !is_client(session) && settings->claim) {
        struct coap_peer *peer =
            settings->claim(settings->context, connection->identity, connection->address);
        if (peer)
            coap_peer_set_connection(peer, connection);
    }
    /* A failure makes libcoap send a reset, which ends an observation. */
    return coap_pdu_get_type(received) == COAP_MESSAGE_ACK ? COAP_RESPONSE_OK : COAP_RESPONSE_FAIL;
}

static void fail_notification(struct coap_connection *connection, coap_bin_const_t token,
                              bool was_reset)
{
    struct coap_peer *peer = LIST_FIRST(&connection->peers);
    struct coap_observer observer = {.token_length = (uint8_t)token.length};

    if (!peer || token.length > sizeof observer.token)
        return;
    if (token.length > 0)
        memcpy(observer.token, token.s, token.length);
    if (was_reset && peer->events->rejected)
        peer->events->rejected(peer->context, &observer);
    else if (!was_reset && peer->events->unanswered)
        peer->events->unanswered(peer->context, &observer);
}

static void on_undelivered(coap_session_t *session, const coap_pdu_t *sent,
                           const coap_nack_reason_t reason, const coap_mid_t id)
{
    struct coap_connection *connection = coap_session_get_app_data(session);

    (void)id;
    if (!connection)
        return;
    if (reason == COAP_NACK_RST)
        heard_connection(session);
    else if (reason == COAP_NACK_TLS_FAILED)
        fail_connection(connection, "the DTLS session failed");
    if (!sent || coap_pdu_get_code(sent) == COAP_EMPTY_CODE)
        return;

    coap_bin_const_t token = coap_pdu_get_token(sent);
    bool request = coap_pdu_get_code(sent) >> 5 == 0;
    if (request && reason == COAP_NACK_RST)
        coap_requests_fail(connection->stack, token, COAP_UNUSABLE, "it answered with a reset");
    else if (request && reason == COAP_NACK_ICMP_ISSUE)
        coap_requests_fail(connection->stack, token, COAP_UNANSWERED, "nothing listens there");
    else if (!request)
        fail_notification(connection, token, reason == COAP_NACK_RST);
    if (!request && reason != COAP_NACK_RST)
        loop_timer_start(connection->stack->loop, &connection->unacknowledged, 0);
}

static int on_event(coap_session_t *session, const coap_event_t event)
{
    if (event == COAP_EVENT_DTLS_CONNECTED)
        heard_connection(session);
    if (event != COAP_EVENT_DTLS_CLOSED && event != COAP_EVENT_DTLS_ERROR)
        return 0;

    const struct coap_settings *settings = &stack_of(session)->settings;
    struct coap_connection *connection = coap_session_get_app_data(session);
    bool handshake = coap_session_get_state(session) == COAP_SESSION_STATE_HANDSHAKE;
    if (connection) {
        fail_connection(connection,
                        handshake ? "the DTLS handshake failed" : "the DTLS session was closed");
    } else if (handshake && !is_client(session) && settings->handshake_failed) {
        char address[COAP_ADDRESS_SIZE];
        name_address(session, address);
        settings->handshake_failed(settings->context, address);
    }
    return 0;
}

static const coap_bin_const_t *on_identity(coap_bin_const_t *identity, coap_session_t *session,
                                           void *context)
{
    struct coap_stack *stack = context;
    char address[COAP_ADDRESS_SIZE];
    char *name = memory_format("%.*s", (int)identity->length, identity->s);

    name_address(session, address);
    const struct coap_key *key = stack->settings.find_key(stack->settings.context, name, address);
    free(name);
    if (!key)
        return NULL;
    stack->found_key = (coap_bin_const_t){.length = key->length, .s = key->secret};
    return &stack->found_key;
}

static void on_log(coap_log_t level, const char *message)
{
    (void)level;
    log_debug("libcoap: %.*s", (int)strcspn(message, "\n"), message);
}

/* ---- The stack ---- */

static struct coap_connection *find_secure_connection(struct coap_connections *connections,
                                                      const coap_address_t *address)
{
    for (struct coap_connection *connection = TAILQ_FIRST(connections); connection;
         connection = TAILQ_NEXT(connection, entry))
        if (connection->identity &&
            coap_address_equals(coap_session_get_addr_remote(connection->session), address))
            return connection;
    return NULL;
}

/* libcoap ignores a handshake from the address of a live session, which locks out a device that
 * has rebooted. Anyone can forge a ClientHello, so the session ends only if it then fails to
 * answer a ping. */
static void notice_new_handshake(struct coap_stack *stack)
{
    enum {
        HANDSHAKE = 22,
        EPOCH_AT = 3,
        TYPE_AT = 13,
        CLIENT_HELLO = 1
    };
    uint8_t record[TYPE_AT + 1];
    coap_address_t from;

    coap_address_init(&from);
    if (recvfrom(stack->secure_socket, record, sizeof record, MSG_PEEK | MSG_DONTWAIT,
                 &from.addr.sa, &from.size) != sizeof record ||
        record[0] != HANDSHAKE || record[EPOCH_AT] || record[EPOCH_AT + 1] ||
        record[TYPE_AT] != CLIENT_HELLO)
        return;

    struct coap_connection *connection = find_secure_connection(&stack->used, &from);
    if (!connection)
        connection = find_secure_connection(&stack->spare, &from);
    if (!connection || connection->suspect)
        return;
    connection->suspect = true;
    schedule_end(connection);
    coap_session_send_ping(connection->session);
}

/* libcoap takes one packet from each socket in a call. */
static void process(void *context, unsigned events)
{
    struct coap_stack *stack = context;
    struct pollfd more = {.fd = stack->watch.fd, .events = POLLIN};
    int turns = PACKETS_PER_TURN;

    (void)events;
    do {
        if (stack->secure_socket >= 0)
            notice_new_handshake(stack);
        coap_io_process(stack->context, COAP_IO_NO_WAIT);
    } while (--turns > 0 && poll(&more, 1, 0) > 0);
}

/* It sets the timer behind libcoap's descriptor. */
static void prepare(void *context)
{
    struct coap_stack *stack = context;
    coap_tick_t now;

    coap_ticks(&now);
    coap_io_prepare_epoll(stack->context, now);
}

void coap_stack_wake(struct coap_stack *stack)
{
    loop_timer_start(stack->loop, &stack->prepare, 0);
}

static void register_callbacks(struct coap_stack *stack)
{
    coap_resource_t *any = coap_resource_unknown_init(on_request);

    if (!any)
        memory_exhausted();
    for (int method = COAP_GET; method <= COAP_IPATCH; method++)
        coap_register_request_handler(any, (coap_request_t)method, on_request);
    coap_add_resource(stack->context, any);
    coap_register_response_handler(stack->context, on_response);
    coap_register_nack_handler(stack->context, on_undelivered);
    coap_register_event_handler(stack->context, on_event);
    for (size_t i = 0; i < stack->settings.extra_option_count; i++)
        coap_register_option(stack->context, stack->settings.extra_options[i].number);
}

struct coap_stack *coap_stack_open(struct loop *loop, const struct coap_settings *settings,
                                   const char **problem)
{
    struct coap_stack *stack = memory_zeroed(1, sizeof *stack);

    coap_startup();
    coap_set_log_handler(on_log);
    coap_set_log_level(LIBRARY_WARNINGS);

    stack->loop = loop;
    stack->settings = *settings;
    stack->plain_socket = stack->secure_socket = -1;
    stack->watch = (struct loop_watch){.ready = process, .context = stack};
    stack->prepare = (struct loop_timer){.expired = prepare, .context = stack};
    TAILQ_INIT(&stack->used);
    TAILQ_INIT(&stack->spare);
    TAILQ_INIT(&stack->answered);

    stack->context = coap_new_context(NULL);
    int fd = stack->context ? coap_context_get_coap_fd(stack->context) : -1;
    if (fd < 0 || !loop_watch_start(loop, &stack->watch, fd, LOOP_READABLE)) {
        *problem = stack->context && fd < 0 ? "libcoap was built without epoll"
                                            : "there are no file descriptors left";
        coap_stack_close(stack);
        return NULL;
    }
    coap_set_app_data(stack->context, stack);
    coap_context_set_max_idle_sessions(stack->context, SPARE_LIMIT);
    coap_context_set_session_timeout(stack->context, 30);
    register_callbacks(stack);
    return stack;
}

void coap_stack_close(struct coap_stack *stack)
{
    if (!stack)
        return;
    assert(TAILQ_EMPTY(&stack->used));
    stack->settings.handshake_failed = NULL;
    coap_exchanges_forget_all(stack);
    for (struct coap_connection *connection = TAILQ_FIRST(&stack->spare), *next; connection;
         connection = next) {
        next = TAILQ_NEXT(connection, entry);
        end_connection(connection);
    }
    loop_timer_stop(stack->loop, &stack->prepare);
    loop_watch_stop(stack->loop, &stack->watch);
    coap_free_context(stack->context);
    free(stack);
}

/* libcoap sets SO_REUSEADDR, with which a second program would share the port in silence. */
static bool is_free(const coap_address_t *address)
{
    int fd = socket(address->addr.sa.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool bound = fd >= 0 && bind(fd, &address->addr.sa, address->size) == 0;
    int error = errno;

    if (fd >= 0)
        close(fd);
    errno = error;
    return bound;
}

/* libcoap does not tell an endpoint's descriptor. */
static int find_socket(const coap_address_t *address)
{
    long limit = sysconf(_SC_OPEN_MAX);

    for (int fd = 0; fd < limit; fd++) {
        coap_address_t bound;
        int type = 0;
        socklen_t size = sizeof type;

        coap_address_init(&bound);
        if (getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &size) == 0 && type == SOCK_DGRAM &&
            getsockname(fd, &bound.addr.sa, &bound.size) == 0 &&
            coap_address_equals(&bound, address))
            return fd;
    }
    return -1;
}

bool coap_stack_listen(struct coap_stack *stack, const struct sockaddr_storage *address,
                       bool secure)
{
    coap_address_t local = library_address(address);
    coap_dtls_spsk_t keys = {
        .version = COAP_DTLS_SPSK_SETUP_VERSION,
        .validate_id_call_back = on_identity,
        .id_call_back_arg = stack,
    };

    if (secure && (!coap_dtls_is_supported() || !coap_context_set_psk2(stack->context, &keys))) {
        errno = EPROTONOSUPPORT;
        return false;
    }
    if (!is_free(&local) ||
        !coap_new_endpoint(stack->context, &local, secure ? COAP_PROTO_DTLS : COAP_PROTO_UDP))
        return false;

    /* After a power cut every device speaks at once. The kernel may grant less. */
    int fd = find_socket(&local);
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){RECEIVE_BUFFER}, sizeof(int));
    *(secure ? &stack->secure_socket : &stack->plain_socket) = fd;
    return true;
}

void coap_stack_probe(struct coap_stack *stack, const struct sockaddr_storage *address)
{
    uint8_t get_root[4] = {0x40, COAP_GET};
    coap_address_t remote = library_address(address);

    coap_prng(get_root + 2, 2);
    sendto(stack->plain_socket, get_root, sizeof get_root, MSG_DONTWAIT, &remote.addr.sa,
           remote.size);
}

/* ---- Peers ---- */

struct coap_peer *coap_peer_open(struct coap_stack *stack, const struct coap_peer_events *events,
                                 void *context)
{
    struct coap_peer *peer = memory_zeroed(1, sizeof *peer);

    peer->stack = stack;
    peer->events = events;
    peer->context = context;
    TAILQ_INIT(&peer->waiting);
    TAILQ_INIT(&peer->others);
    return peer;
}

void coap_peer_close(struct coap_peer *peer)
{
    if (!peer)
        return;
    coap_requests_cancel_all(peer);
    leave_connection(peer, NULL);
    free(peer->identity);
    free(peer);
}

void coap_peer_set_connection(struct coap_peer *peer, struct coap_connection *connection)
{
    if (peer->connection == connection)
        return;
    leave_connection(peer, connection ? "its address changed" : "its session was ended");
    if (connection) {
        if (LIST_EMPTY(&connection->peers)) {
            TAILQ_REMOVE(&peer->stack->spare, connection, entry);
            peer->stack->spare_count--;
            TAILQ_INSERT_TAIL(&peer->stack->used, connection, entry);
        }
        LIST_INSERT_HEAD(&connection->peers, peer, entry);
        peer->connection = connection;
        peer->adopted = !is_client(connection->session);
        memcpy(peer->address, connection->address, sizeof peer->address);
        memory_set_text(&peer->identity, connection->identity);
        schedule_end(connection);
    }
    coap_requests_send_next(peer);
}

/* libcoap's GnuTLS code puts a client's socket into an fd_set, and overflows it with a high one. */
static bool next_descriptor_is_low(const struct coap_stack *stack)
{
    int fd = fcntl(stack->watch.fd, F_DUPFD_CLOEXEC, 0);

    if (fd >= 0)
        close(fd);
    return fd >= 0 && fd < FD_SETSIZE;
}

bool coap_peer_connect(struct coap_peer *peer, const struct sockaddr_storage *address,
                       const struct coap_key *key)
{
    coap_context_t *context = peer->stack->context;
    coap_address_t remote = library_address(address);
    coap_session_t *session = NULL;

    if (!key) {
        session = coap_new_client_session(context, NULL, &remote, COAP_PROTO_UDP);
    } else if (next_descriptor_is_low(peer->stack)) {
        coap_dtls_cpsk_t setup = {
            .version = COAP_DTLS_CPSK_SETUP_VERSION,
            .psk_info.identity = {strlen(key->identity), (const uint8_t *)key->identity},
            .psk_info.key = {key->length, key->secret},
        };
        session = coap_new_client_session_psk2(context, NULL, &remote, COAP_PROTO_DTLS, &setup);
    }
    coap_peer_set_connection(peer, session ? open_connection(peer->stack, session) : NULL);
    coap_stack_wake(peer->stack);
    return session != NULL;
}

void coap_peer_disconnect(struct coap_peer *peer)
{
    coap_peer_set_connection(peer, NULL);
}

bool coap_peer_is_connected(const struct coap_peer *peer)
{
    return peer->connection != NULL;
}

void coap_peer_hold(struct coap_peer *peer, bool held)
{
    peer->held = held;
    coap_requests_send_next(peer);
}

const char *coap_peer_address(const struct coap_peer *peer)
{
    return peer->address;
}

/* CoAP over UDP and DTLS, on libcoap and the event loop. For the loop's thread only.
 *
 * LwM2M makes each side both a client and a server, so a peer can be asked and can ask. Callbacks
 * never run inside the call that caused them, and may call anything here but coap_stack_close.
 *
 * libcoap frames, encrypts and retransmits. This layer adds what its releases do differently or
 * not at all: deadlines, a request that is repeated acting once, answers that come later,
 * observations that follow a peer to a new address, and block-wise transfer with a size limit. */
#ifndef BRIDGE_COAP_COAP_H
#define BRIDGE_COAP_COAP_H

#include "base/loop.h"

#include <stddef.h>
#include <sys/socket.h>

#define COAP_BODY_LIMIT 65536 /* bytes, in either direction */
#define COAP_QUEUE_LIMIT 64   /* requests that wait for one peer */
#define COAP_QUERY_LIMIT 12
#define COAP_CODE_TEXT_SIZE 48

#define COAP_CODE(class, detail) ((class) << 5 | (detail))
#define COAP_SUCCEEDED(code) ((code) >> 5 == 2)

enum coap_code {
    COAP_GET = 1,
    COAP_POST,
    COAP_PUT,
    COAP_DELETE,
    COAP_FETCH,
    COAP_PATCH,
    COAP_IPATCH,
    COAP_CREATED = COAP_CODE(2, 1),
    COAP_DELETED = COAP_CODE(2, 2),
    COAP_CHANGED = COAP_CODE(2, 4),
    COAP_CONTENT = COAP_CODE(2, 5),
    COAP_CONTINUE = COAP_CODE(2, 31),
    COAP_BAD_REQUEST = COAP_CODE(4, 0),
    COAP_UNAUTHORIZED = COAP_CODE(4, 1),
    COAP_BAD_OPTION = COAP_CODE(4, 2),
    COAP_FORBIDDEN = COAP_CODE(4, 3),
    COAP_NOT_FOUND = COAP_CODE(4, 4),
    COAP_METHOD_NOT_ALLOWED = COAP_CODE(4, 5),
    COAP_NOT_ACCEPTABLE = COAP_CODE(4, 6),
    COAP_INCOMPLETE = COAP_CODE(4, 8),
    COAP_PRECONDITION_FAILED = COAP_CODE(4, 12),
    COAP_TOO_LARGE = COAP_CODE(4, 13),
    COAP_UNSUPPORTED_FORMAT = COAP_CODE(4, 15),
    COAP_INTERNAL_ERROR = COAP_CODE(5, 0),
    COAP_NOT_IMPLEMENTED = COAP_CODE(5, 1),
    COAP_BAD_GATEWAY = COAP_CODE(5, 2),
    COAP_UNAVAILABLE = COAP_CODE(5, 3),
    COAP_GATEWAY_TIMEOUT = COAP_CODE(5, 4),
};

/* "4.04 Not Found". Returns `text`. */
const char *coap_code_text(enum coap_code code, char text[COAP_CODE_TEXT_SIZE]);

/* An option that may be absent, as it is when zeroed. Format 0 and Observe 0 both mean something.
 */
struct coap_number {
    bool present;
    uint32_t value;
};

#define COAP_NUMBER(number) ((struct coap_number){true, (number)})

/* A request or a response. What it points to is borrowed for the length of a call. */
struct coap_message {
    enum coap_code code;
    const char *path; /* "/3/0/1"; in a response, the Location-Path. NULL to send none */
    const char *queries[COAP_QUERY_LIMIT + 1]; /* "ep=pump", up to a NULL */
    struct coap_number format, accept, observe;
    const void *body;
    size_t length;
};

/* A pre-shared key. */
struct coap_key {
    const char *identity;
    const uint8_t *secret;
    size_t length;
};

/* A protocol's own option, numbered above 60, that holds a number. It is understood in responses,
 * and sent with each request. */
struct coap_extra_option {
    uint16_t number;
    uint32_t value;
    bool only_with_body;
};

struct coap_stack;
struct coap_peer;
struct coap_request;  /* one of ours */
struct coap_exchange; /* one of theirs */

/* It must be answered once, with coap_exchange_reply, now or later. The body is whole. */
typedef void coap_handler(void *context, struct coap_exchange *exchange,
                          const struct coap_message *request);

/* ---- The stack ---- */

struct coap_settings {
    usec_t timeout; /* for an answer, from when a request is sent */

    /* These are for coap_stack_listen. `find_key` gives NULL for an unknown identity. */
    coap_handler *handler;
    const struct coap_key *(*find_key)(void *context, const char *identity, const char *address);
    void (*handshake_failed)(void *context, const char *address);
    /* A response came that no request awaits, as from a device that we knew before a restart. The
     * peer that this gives, if any, takes over its session.  */
    struct coap_peer *(*claim)(void *context, const char *identity, const char *address);
    void *context;

    const struct coap_extra_option *extra_options; /* they must outlive the stack */
    size_t extra_option_count;
};

/* NULL, with a constant text in `problem`, if it cannot be had. */
struct coap_stack *coap_stack_open(struct loop *loop, const struct coap_settings *settings,
                                   const char **problem);

/* Accepts NULL. Close its peers and answer its exchanges first. */
void coap_stack_close(struct coap_stack *stack);

/* At most once for UDP and once for DTLS. False, with errno, if the address cannot be had. */
bool coap_stack_listen(struct coap_stack *stack, const struct sockaddr_storage *address,
                       bool secure);

/* Sends a harmless request, once, from the UDP listener. Its answer comes to `claim`. libcoap has
 * no other way to begin a session on a listener. */
void coap_stack_probe(struct coap_stack *stack, const struct sockaddr_storage *address);

/* ---- Peers ---- */

/* What a notification needs of the request that began its observation. */
struct coap_observer {
    uint8_t token[8];
    uint8_t token_length;
    uint16_t block_size;
    uint64_t subject; /* a digest of the request, by which later blocks are found */
};

bool coap_observer_same(const struct coap_observer *a, const struct coap_observer *b);

/* Each may be NULL. */
struct coap_peer_events {
    /* Its requests, if we connected to it. Those that come to a listener go to the stack's. */
    coap_handler *handler;

    /* Its DTLS session has ended, or a confirmable notification went unanswered. */
    void (*lost)(void *context, const char *why);

    /* It reset a confirmable notification. Of the observer, only the token is set. */
    void (*rejected)(void *context, const struct coap_observer *observer);

    /* Likewise for one that it never acknowledged. It must not send or close anything. */
    void (*unanswered)(void *context, const struct coap_observer *observer);

    /* Its notification has come over another peer's session, which the two now share. It must
     * close neither. */
    void (*joined)(void *context, void *other_context);
};

/* A peer keeps its requests and observations while its session comes and goes. It begins with
 * none. `events` must outlive it. */
struct coap_peer *coap_peer_open(struct coap_stack *stack, const struct coap_peer_events *events,
                                 void *context);

/* Accepts NULL. Its requests are cancelled. */
void coap_peer_close(struct coap_peer *peer);

/* Gives it a new session from a port of its own, under DTLS if there is a key. False if there is
 * no route, or no socket to be had. DTLS needs one of the first 1024 descriptors. */
bool coap_peer_connect(struct coap_peer *peer, const struct sockaddr_storage *address,
                       const struct coap_key *key);

/* Gives it the session of an exchange that came to a listener and is not yet answered. Several
 * peers may share one. */
void coap_peer_adopt(struct coap_peer *peer, const struct coap_exchange *exchange);

void coap_peer_disconnect(struct coap_peer *peer);
bool coap_peer_is_connected(const struct coap_peer *peer);

/* While it is held, as for a device that sleeps, its requests wait. */
void coap_peer_hold(struct coap_peer *peer, bool held);

/* "192.0.2.7:5683", as last known. */
const char *coap_peer_address(const struct coap_peer *peer);

/* ---- Asking ---- */

enum coap_outcome {
    COAP_ANSWERED,
    COAP_NOT_SENT,   /* no session, a full queue, or the deadline came first: it had no effect */
    COAP_UNANSWERED, /* it may have had its effect */
    COAP_UNUSABLE,   /* a reset, or an answer that is malformed or too large */
};

struct coap_result {
    enum coap_outcome outcome;
    const char *problem;          /* unless answered */
    struct coap_message response; /* if answered */
    bool observing;               /* notifications will follow, and the request lives on */
};

/* For a message: its problem, or else its code, in `text`. */
const char *coap_result_text(const struct coap_result *result, char text[COAP_CODE_TEXT_SIZE]);

/* Unless `observing` is set, the request is gone by now. */
typedef void coap_answered(void *context, const struct coap_result *result);

/* Queues a confirmable request; a peer gets one at a time. With Observe 0 it is answered again
 * for each notification. Nothing of it is sent, or sent again, after `deadline`, which is
 * monotonic and may be USEC_NEVER. */
struct coap_request *coap_peer_ask(struct coap_peer *peer, const struct coap_message *request,
                                   usec_t deadline, coap_answered *answered, void *context);

/* Sends an observation's request again. It keeps its token, so the peer keeps one observation. */
void coap_request_renew(struct coap_request *observation);

/* Accepts NULL. No callback follows. An observation's next notification is answered by a reset. */
void coap_request_cancel(struct coap_request *request);

/* ---- Answering ---- */

/* Ends the exchange. A repeat of its request gets the same answer, and reaches no handler. */
void coap_exchange_reply(struct coap_exchange *exchange, const struct coap_message *response);

/* Likewise with only a code, and a diagnostic text unless that is NULL. */
void coap_exchange_reply_code(struct coap_exchange *exchange, enum coap_code code,
                              const char *diagnostic);

const char *coap_exchange_identity(const struct coap_exchange *exchange); /* NULL without DTLS */
const char *coap_exchange_address(const struct coap_exchange *exchange);
struct coap_observer coap_exchange_observer(const struct coap_exchange *exchange);

/* Whether it came over that peer's session. */
bool coap_exchange_is_from(const struct coap_exchange *exchange, const struct coap_peer *peer);

/* The peer that adopted its session last, as that peer's context; NULL if there is none. */
void *coap_exchange_peer_context(const struct coap_exchange *exchange);

/* Sends a notification, if the peer has a session. */
void coap_peer_notify(struct coap_peer *peer, const struct coap_observer *observer,
                      const struct coap_message *notification, bool confirmable);

#endif

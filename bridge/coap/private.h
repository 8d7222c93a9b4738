/* What the files of this folder share. stack.c has the sockets and sessions, request.c our
 * requests, exchange.c those of peers, and message.c the translation to and from libcoap's PDUs.
 *
 * The stack owns the connections and the exchanges. A peer belongs to whoever opened it, and owns
 * its requests. Loop's thread only. */
#ifndef BRIDGE_COAP_PRIVATE_H
#define BRIDGE_COAP_PRIVATE_H

#include "base/buf.h"
#include "bridge/coap/coap.h"

#include <coap3/coap.h>
#include <sys/queue.h>

#define COAP_ADDRESS_SIZE 64

/* A body of more than this goes in blocks. It leaves room for options and DTLS in 1152 bytes. */
#define COAP_WHOLE_BODY_LIMIT 900
#define COAP_BLOCK_BYTES 512

/* A body on its way in blocks. `subject` tells which request's it is. */
struct coap_transfer {
    uint64_t subject;
    struct buf body;
    struct coap_number format;
};

/* A libcoap session, which it holds a reference to, and our state for it. */
struct coap_connection {
    struct coap_stack *stack;
    coap_session_t *session;
    char address[COAP_ADDRESS_SIZE];
    char *identity;
    LIST_HEAD(, coap_peer) peers;
    TAILQ_ENTRY(coap_connection) entry; /* in the stack's `used` or `spare` */

    /* libcoap cannot have a session end inside its callbacks, so this timer ends it. */
    struct loop_timer end;
    const char *failure; /* why it is about to end */
    bool suspect;        /* it ends unless the peer is heard from first */

    struct loop_timer unacknowledged; /* tells the peer of an unanswered notification */

    /* Until then libcoap may still hold a request that was given up, and must not repeat it. */
    usec_t one_repeat_until;

    struct coap_transfer incoming, outgoing;
};

TAILQ_HEAD(coap_connections, coap_connection);
TAILQ_HEAD(coap_requests, coap_request);

struct coap_peer {
    struct coap_stack *stack;
    const struct coap_peer_events *events;
    void *context;

    struct coap_connection *connection; /* may be NULL */
    LIST_ENTRY(coap_peer) entry;
    char address[COAP_ADDRESS_SIZE];
    char *identity; /* of its last session */
    bool adopted;   /* that session came to a listener */
    bool held;

    struct coap_request *sent;
    struct coap_requests waiting;
    size_t waiting_count;
    struct coap_requests others; /* observations, and failures that are yet to be told */
};

struct coap_stack {
    struct loop *loop;
    struct coap_settings settings;
    coap_context_t *context;
    struct loop_watch watch;
    struct loop_timer prepare;
    int plain_socket, secure_socket; /* libcoap's listeners, or -1 */
    coap_bin_const_t found_key;

    struct coap_connections used;  /* by a peer */
    struct coap_connections spare; /* the oldest first */
    size_t spare_count;

    void *requests;  /* a tsearch tree, by token */
    void *exchanges; /* a tsearch tree, by what makes a request a repeat */
    TAILQ_HEAD(, coap_exchange) answered;
    size_t answered_count;
};

/* A Block1 or Block2 option. */
struct coap_slice {
    bool present, more;
    size_t offset, size;
};

/* A message with the options that only this folder sees. */
struct coap_packet {
    struct coap_message message;
    struct coap_slice block1, block2;
    uint64_t etag; /* a digest when received; 0 for none */
};

/* The strings of a received packet. */
struct coap_packet_text {
    char text[1280];
    size_t length;
};

/* ---- message.c ---- */

#define COAP_DIGEST_START UINT64_C(0xcbf29ce484222325)
uint64_t coap_digest(uint64_t digest, const void *bytes, size_t length);

/* False if an option is unusable. The packet points into `pdu` and `text`. */
bool coap_packet_read(const coap_pdu_t *pdu, struct coap_packet *packet,
                      struct coap_packet_text *text);

/* Sends the slice of the body that the block option of its kind names. False if it is not sent. */
bool coap_packet_send(const struct coap_stack *stack, coap_session_t *session, coap_pdu_type_t type,
                      coap_mid_t id, coap_bin_const_t token, const struct coap_packet *packet);

/* ---- stack.c ---- */

void coap_peer_set_connection(struct coap_peer *peer, struct coap_connection *connection);

/* After libcoap has been given something that it must come back to, such as a handshake. */
void coap_stack_wake(struct coap_stack *stack);

/* ---- request.c ---- */

/* Whether the response was wanted. */
bool coap_requests_receive(struct coap_connection *connection, const coap_pdu_t *pdu);
void coap_requests_fail(struct coap_stack *stack, coap_bin_const_t token, enum coap_outcome outcome,
                        const char *problem);
void coap_requests_leave_connection(struct coap_peer *peer, const char *why);
void coap_requests_send_next(struct coap_peer *peer);
void coap_requests_cancel_all(struct coap_peer *peer);

/* ---- exchange.c ---- */

void coap_exchanges_receive(struct coap_connection *connection, const coap_pdu_t *pdu);
void coap_exchanges_forget_all(struct coap_stack *stack);

#endif

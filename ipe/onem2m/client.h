/* An AE's connection to its CSE, over HTTP, MQTT or both. It knows nothing of Modbus and does not
 * log. Only the loop's thread may call. Nothing here blocks, but for opening and closing, and no
 * callback runs inside the call that caused it. */
#ifndef IPE_ONEM2M_CLIENT_H
#define IPE_ONEM2M_CLIENT_H

#include "base/buf.h"
#include "base/loop.h"
#include "ipe/onem2m/primitive.h"

struct m2m_calls;
struct m2m_client;
struct m2m_exchange;

enum m2m_binding {
    M2M_HTTP,
    M2M_MQTT_NOTIFICATIONS, /* requests over HTTP */
    M2M_MQTT_ALL,
};

/* All NULL and false: the system's CAs, chain and host name verified, no credentials. */
struct m2m_security {
    const char *ca_file;
    const char *cert_file;
    const char *key_file;
    bool skip_verification;
    const char *username;
    const char *password;
    const char *token; /* HTTP bearer */
};

struct m2m_settings {
    const char *url;    /* of the CSEBase: http://host:port/name. NULL only serves pages */
    const char *cse_id; /* without the slash; NULL asks the CSE, which takes HTTP */
    const char *sp_id;  /* its service provider's, without the slashes; or NULL */
    const char *ae_id;
    usec_t timeout; /* of one request, from when it is sent */
    int parallel;   /* requests in flight at most; 0 means 1 */
    struct m2m_security security;

    enum m2m_binding binding;
    const char *listen;     /* host:port; with MQTT it may be NULL, and serves pages only */
    const char *public_url; /* where the CSE reaches `listen`, or the broker; NULL works it out */
    const char *mqtt_url;
    struct m2m_security mqtt_security;
};

struct m2m_handlers {
    /* Must lead to m2m_answer, now or later. Only notifications that carry the client's secret get
     * here (over MQTT, the broker decides who may send), and each only once. */
    void (*notification)(void *context, struct m2m_notification *notification);

    /* An HTTP GET on the listener. Returns the HTTP status, with the plain-text page in `body`.
     * May be NULL, as may those below. */
    int (*page)(void *context, const char *path, struct buf *body);

    /* A line for the log, such as that the broker was lost or a request was turned away. */
    void (*notice)(void *context, bool is_problem, const char *message);

    /* The point of access is new, or works again: the broker is connected, or the address that
     * faces the CSE has been found. */
    void (*reconnected)(void *context);
    void *context;
};

/* A request that awaits its response. The caller embeds it, zero-initialised, and keeps it until it
 * is done or cancelled, or the client is closed. */
struct m2m_call {
    /* Called once, unless cancelled. It may free the call, or send with it again. The content is
     * freed afterwards, unless it is taken and NULL left in its place. */
    void (*done)(void *context, struct m2m_response *response);
    void *context;

    /* The client's. */
    struct m2m_calls *owner; /* NULL unless pending */
    struct m2m_call *previous, *next;
    struct m2m_exchange *exchange; /* NULL if there was no memory for it */
    struct loop_timer timer;
    bool waiting;
};

/* Starts listening; the CSE and broker need not be up. `settings` must outlive the client. Call it
 * before the process has other threads: it ignores SIGPIPE, and for MQTT unsets the proxy
 * variables. NULL, with the reason and remedy in `error`, on failure. */
struct m2m_client *m2m_client_open(struct loop *loop, const struct m2m_settings *settings,
                                   const struct m2m_handlers *handlers,
                                   char error[M2M_MESSAGE_SIZE]);

/* Not from a callback; accepts NULL. Every notification must have been answered, and the answers
 * get a moment to leave. Pending calls are cancelled. */
void m2m_client_close(struct m2m_client *client);

/* Copies the request. It cannot fail: even a lack of memory comes as a response. Calls beyond
 * `parallel` wait in order. Where the CSE's clock is known the request expires at the time-out, so
 * M2M_TIMEOUT is worth another try. */
void m2m_send(struct m2m_client *client, struct m2m_call *call, const struct m2m_request *request);

/* Pending or not. The CSE may still carry out a request that was sent. */
void m2m_cancel(struct m2m_client *client, struct m2m_call *call);

static inline bool m2m_is_pending(const struct m2m_call *call)
{
    return call->owner != NULL;
}

/* Whether a call would be sent without waiting. In `done`, the finished one no longer counts. */
bool m2m_has_room(const struct m2m_client *client);

/* Once for each notification, which it frees. Over MQTT, where others may hear the notification
 * too, M2M_NO_ANSWER leaves the answer to them. */
void m2m_answer(struct m2m_notification *notification, int status);

/* Appends the poa to register. It holds a secret, new for each client: never log it. Returns false
 * while notifications cannot be received, such as before the broker is reached. */
bool m2m_point_of_access(struct m2m_client *client, struct buf *out);

/* Whether the first attempt to get a point of access is still under way, so that its lack is not
 * yet a problem. This ends within two seconds of opening. */
bool m2m_is_starting(const struct m2m_client *client);

/* The name of the CSEBase, from the URL. */
const char *m2m_base_name(const struct m2m_client *client);

/* Asks the CSE for its ID, unless known, so that the two below work. Call it once registered. */
void m2m_learn_cse_id(struct m2m_client *client, struct m2m_call *call);

/* The CSE-relative form of an AE that is registered with our CSE: /id-mn/Cx gives Cx. Any other,
 * such as /id-in/Cx, comes back in its shortest form. Points into `originator`. */
const char *m2m_local_id(struct m2m_client *client, const char *originator);

/* Whether the two name one AE, each in CSE-relative, SP-relative or absolute form. */
bool m2m_same_originator(struct m2m_client *client, const char *a, const char *b);

#endif

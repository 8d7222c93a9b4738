/* An AE's connection to its CSE, over HTTP, MQTT or both. It knows nothing of Modbus and does not
 * log. Any thread may call, except where noted. */
#ifndef IPE_ONEM2M_CLIENT_H
#define IPE_ONEM2M_CLIENT_H

#include "base/buf.h"
#include "ipe/onem2m/primitive.h"

struct m2m_client;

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
    const char *url;    /* of the CSEBase: http://host:port/name */
    const char *cse_id; /* without the slash; NULL asks the CSE, which takes HTTP */
    const char *ae_id;
    usec_t timeout; /* of one request */
    struct m2m_security security;

    enum m2m_binding binding;
    const char *listen;     /* host:port; with MQTT it may be NULL, and serves pages only */
    const char *public_url; /* where the CSE reaches `listen`, or the broker; NULL works it out */
    const char *mqtt_url;
    struct m2m_security mqtt_security;
};

/* Called on the client's threads, several at once. They may block, but must not send. */
struct m2m_handlers {
    /* Returns the status to answer with. Only notifications that carry the client's secret get
     * here (over MQTT, the broker decides who may send), and each only once. Over MQTT, where
     * others may hear it too, M2M_NO_ANSWER leaves the answer to them. */
    int (*notification)(void *context, const struct m2m_notification *notification);

    /* An HTTP GET on the listener. Returns the HTTP status, with the plain-text page in `body`. */
    int (*page)(void *context, const char *path, struct buf *body);

    /* News for the log: the broker connection lost or back, a request turned away. */
    void (*notice)(void *context, bool is_problem, const char *message);

    /* The broker is connected, for the first time or again. May be NULL. */
    void (*reconnected)(void *context);
    void *context;
};

/* Starts listening; the CSE and broker need not be up. `settings` must outlive the client. Call it
 * before the process has other threads: it ignores SIGPIPE, and for MQTT unsets the proxy
 * variables. NULL, with the reason and remedy in `error`, on failure. */
struct m2m_client *m2m_client_open(const struct m2m_settings *settings,
                                   const struct m2m_handlers *handlers,
                                   char error[M2M_MESSAGE_SIZE]);

/* Makes present and later requests end at once with M2M_NO_ANSWER. */
void m2m_client_interrupt(struct m2m_client *client);

/* Waits for running handlers. No other thread may still be sending. */
void m2m_client_close(struct m2m_client *client);

/* Blocks until the response or the time-out; returns response->status. Where the CSE's clock is
 * known the request expires at the time-out, so M2M_TIMEOUT is worth another try. */
int m2m_send(struct m2m_client *client, const struct m2m_request *request,
             struct m2m_response *response);

/* Appends the poa to register. It holds a secret, new for each client: never log it. Returns false
 * while notifications cannot be received, such as before the broker is reached. */
bool m2m_point_of_access(struct m2m_client *client, struct buf *out);

/* The name of the CSEBase, from the URL. */
const char *m2m_base_name(const struct m2m_client *client);

/* Asks the CSE for its ID, unless known, so that m2m_local_id works. Call it once registered. */
bool m2m_learn_cse_id(struct m2m_client *client, char error[M2M_MESSAGE_SIZE]);

/* `originator` without the prefix that says it is registered with our CSE: /id-mn/Cx gives Cx.
 * Any other, such as /id-in/Cx, comes back whole. Points into `originator`. */
const char *m2m_local_id(struct m2m_client *client, const char *originator);

#endif

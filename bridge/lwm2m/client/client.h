/* The state of the virtual clients, which the files of this folder share. Loop's thread only.
 *
 *   config.c       the "virtualClients" section, and the tags that it makes
 *   adapter.c      start, status and stop
 *   registration.c a client's registration with its LwM2M server
 *   requests.c     that server's requests, as OPC UA's Read, Write and Call
 *   query.c        what a read or an observation covers, and its encoding
 *   observe.c      observations and their attributes
 *   session.c      the session with the OPC UA server
 *   monitor.c      its subscription and monitored items
 *   browse.c       the command that proposes tags */
#ifndef BRIDGE_LWM2M_CLIENT_CLIENT_H
#define BRIDGE_LWM2M_CLIENT_CLIENT_H

#include "bridge/coap/url.h"
#include "bridge/lwm2m/codec.h"
#include "bridge/lwm2m/settings.h"

#include <open62541/client.h>
#include <sys/queue.h>

/* Our objects, from OMA's range for private use. deploy/lwm2m/ has their descriptions. */
#define LWM2M_BATCH_OBJECT 26241
#define LWM2M_COMPOSITE_OBJECT 26242
#define LWM2M_TAG_OBJECT 26243

/* The Tag object's resources: a method, then one for each enum lwm2m_type, and those as arrays. */
#define LWM2M_TAG_METHOD 0
#define LWM2M_TAG_ARRAYS 100

#define LWM2M_ARGUMENT_LIMIT 10 /* Execute numbers them with one digit */

enum tag_kind {
    TAG_VARIABLE,
    TAG_METHOD,
    TAG_CONSTANT,
    TAG_BATCH,   /* its members' values, as a CBOR array */
    TAG_TRIGGER, /* the Server object's Registration Update Trigger */
};

/* A NodeId, whose namespace may be given by URI. */
struct node_name {
    const char *text;
    char *uri;
    UA_NodeId id;
    bool is_resolved; /* the index in `id` holds for this session */
};

struct reading {
    UA_StatusCode status;
    struct lwm2m_records records; /* empty unless the status is Good */
};

/* One observation's interest in one variable. */
struct watch {
    struct observation *observation;
    LIST_ENTRY(watch) entry;
};

/* One resource of a virtual client. */
struct tag {
    struct lwm2m_path path; /* first, as the key of the search */
    const cJSON *source;    /* in the bridge file; NULL if it is built in */
    enum tag_kind kind;
    enum lwm2m_type type; /* LWM2M_NONE to go by the variable's */
    bool is_writable;
    struct node_name node;

    struct node_name object; /* of a method */
    const UA_DataType *arguments[LWM2M_ARGUMENT_LIMIT];
    size_t argument_count;

    struct tag **members; /* of a batch */
    size_t member_count;

    /* What the OPC UA server says of a variable. */
    const UA_DataType *data_type; /* NULL until it has said it */
    bool is_array;
    UA_StatusCode fault; /* why it has not */

    struct reading current; /* a constant's value, or what observations last heard */
    struct reading fetched; /* by the Read that is being answered */
    bool is_live;           /* a monitored item keeps `current` up to date */
    bool is_refused;        /* the server would not monitor it, at the last try */
    bool has_item;
    UA_UInt32 item;
    LIST_HEAD(, watch) watches;
    uint64_t mark; /* of the last query that took it in */
};

struct query {
    struct lwm2m_path base;
    struct lwm2m_records paths; /* those asked for, which have no values */
    struct coap_number accept;
    struct tag **tags; /* the readable ones within the paths, in order */
    size_t tag_count;
    struct tag **variables; /* what those are made of, each once */
    size_t variable_count;
};

/* How to reach an OPC UA server. */
struct session_settings {
    const char *url;
    const char *policy; /* "None", a policy's name, or NULL for any that encrypts */
    bool only_signs;
    const char *user;
    char *password;
    usec_t timeout;
};

enum session_state {
    SESSION_WAITING,
    SESSION_CONNECTING,
    SESSION_DESCRIBING, /* it learns the namespaces and the tags' types */
    SESSION_READY,
    SESSION_FAILED, /* and about to be closed */
};

struct session {
    struct session_settings settings;
    usec_t interval, sampling; /* of publishing, and of sampling */
    enum session_state state;
    UA_Client *ua;
    struct loop_timer timer;
    unsigned failures;
    char *problem;
    size_t described; /* the tags that the check in progress has passed */

    struct loop_timer monitor;
    UA_UInt32 subscription;
    bool is_changing_items;
};

struct client_registration {
    const char *url_text;
    struct coap_url url;
    bool has_key;
    struct coap_key key;
    usec_t lifetime;

    struct coap_lookup *lookup;
    struct coap_request *request;
    struct loop_timer timer;
    char *location; /* NULL unless it is registered */
    usec_t renewed; /* when it last registered or updated */
    usec_t not_anew_before;
    bool starts_anew;          /* the timer is to register, though it is registered */
    bool has_refused_observer; /* for lack of the OPC UA server */
    unsigned failures;
    char *problem;
};

struct virtual_client {
    const char *endpoint;
    const struct adapter_host *host;
    struct tag *tags; /* ordered by path */
    size_t tag_count;
    uint64_t last_mark;

    struct session session;
    struct client_registration registration;
    struct coap_peer *peer;
    size_t pending; /* requests that are not yet answered */
    bool is_stopping;

    LIST_HEAD(, observation) observations;
    size_t observation_count;
    SLIST_HEAD(, attributes) attributes;
    uint64_t notifications;
};

struct virtual_clients {
    struct virtual_client *items;
    size_t count;
    struct coap_stack *stack;
};

/* ---- config.c ---- */

extern const char *const lwm2m_policy_names[]; /* "None" first; NULL ends them */

void lwm2m_clients_load(struct virtual_clients *clients, const struct adapter_file *file,
                        const cJSON *section);
void lwm2m_clients_free(struct virtual_clients *clients);

bool lwm2m_is_opcua_url(const char *url);

/* "ns=2;s=Speed" or "nsu=urn:plant;s=Speed". The name borrows the text. */
bool lwm2m_node_name_parse(const char *text, struct node_name *name);
void lwm2m_node_name_free(struct node_name *name);

/* The first tag within `path`, and how many there are. NULL if there is none. */
struct tag *lwm2m_tags_within(const struct virtual_client *client, const struct lwm2m_path *path,
                              size_t *count);

/* ---- registration.c ---- */

void lwm2m_client_open_peer(struct virtual_client *client, struct coap_stack *stack);
void lwm2m_client_session_ready(struct virtual_client *client);
void lwm2m_client_update_soon(struct virtual_client *client);

/* A server sets up its observations when a client registers. This makes it do so again, unless that
 * would end one that works. */
void lwm2m_client_register_anew(struct virtual_client *client);

void lwm2m_client_deregister(struct virtual_client *client);
void lwm2m_client_close_peer(struct virtual_client *client);

/* ---- requests.c ---- */

/* The context of a peer's callbacks is its client. */
void lwm2m_client_serve(void *context, struct coap_exchange *exchange,
                        const struct coap_message *request);

/* The error that tells of a status that is not Good. */
enum coap_code lwm2m_code_of(UA_StatusCode status, bool is_read);

/* ---- query.c ---- */

/* Takes over `paths`. 0, or the error to answer with. It must be freed either way. */
enum coap_code lwm2m_query_open(struct query *query, struct virtual_client *client,
                                struct lwm2m_path base, struct lwm2m_records *paths,
                                struct coap_number accept);
void lwm2m_query_free(struct query *query);

/* Makes the answer, of the variables' `current` readings or else their `fetched` ones. It is an
 * error if any is not Good. Its body lies in `body`. */
struct coap_message lwm2m_query_answer(const struct query *query, bool is_current,
                                       struct buf *body);

/* Replaces the reading. */
void lwm2m_reading_set(struct reading *reading, const struct tag *tag, const UA_DataValue *value);

/* ---- observe.c ---- */

/* Answers the exchange of the `current` readings, and takes over the query. */
void lwm2m_observe(struct virtual_client *client, struct coap_exchange *exchange,
                   struct query *query);
void lwm2m_observe_cancel(struct virtual_client *client, const struct coap_observer *observer);
void lwm2m_observe_rejected(void *context, const struct coap_observer *observer);
void lwm2m_observe_unanswered(void *context, const struct coap_observer *observer);
void lwm2m_observe_cancel_all(struct virtual_client *client);

/* Whether a variable is observed, and no error has come between. */
bool lwm2m_observe_is_working(const struct virtual_client *client);

/* Sets `current`, and notifies. */
void lwm2m_tag_changed(struct tag *tag, const UA_DataValue *value);
void lwm2m_tag_failed(struct tag *tag, UA_StatusCode status);

/* Returns the code to answer with. */
enum coap_code lwm2m_attributes_write(struct virtual_client *client, const struct lwm2m_path *path,
                                      const char *const *queries);
void lwm2m_attributes_print(const struct virtual_client *client, const struct lwm2m_path *path,
                            struct buf *out);
void lwm2m_attributes_free(struct virtual_client *client);

/* ---- session.c ---- */

bool lwm2m_session_encrypts(const struct session_settings *settings);

/* Sets security, user and time limit. An unencrypted, anonymous session needs no identity. If it
 * encrypts, the caller must then set the certificate verification. */
UA_StatusCode lwm2m_session_configure(UA_ClientConfig *config,
                                      const struct session_settings *settings,
                                      const struct adapter_identity *identity);

/* A cause and a remedy for a session that could not be opened. The caller frees it. */
char *lwm2m_session_explain(UA_StatusCode status);

/* The built-in type of a variable, from its DataType, ValueRank and Value, in that order. NULL if
 * they do not tell it, or LwM2M cannot carry it. */
const UA_DataType *lwm2m_variable_type(const UA_DataValue *attributes, bool *is_array);

/* Looks for its URI in a server's NamespaceArray. False if it was resolved to another index. */
bool lwm2m_node_name_resolve(struct node_name *name, const UA_Variant *namespaces);

void lwm2m_session_start(struct virtual_client *client);
void lwm2m_session_stop(struct virtual_client *client);

/* Closes the session soon, and opens another. Takes over `problem`. */
void lwm2m_session_fail(struct virtual_client *client, char *problem);

/* Whether it was sent. `done` then runs once, later, and may hear BadTimeout. */
bool lwm2m_session_send(struct virtual_client *client, void *request, int request_type,
                        int response_type, UA_ClientAsyncServiceCallback done, void *context);

/* ---- monitor.c ---- */

/* Soon makes the monitored items those of the watched variables. */
void lwm2m_monitor_update(struct virtual_client *client);
void lwm2m_monitor_forget(struct virtual_client *client); /* with the session */

#endif

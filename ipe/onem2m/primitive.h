/* oneM2M requests, responses and notifications, whatever binding carries them. */
#ifndef IPE_ONEM2M_PRIMITIVE_H
#define IPE_ONEM2M_PRIMITIVE_H

#include "base/clock.h"

#include <cjson/cJSON.h>

enum m2m_operation {
    M2M_CREATE = 1,
    M2M_RETRIEVE = 2,
    M2M_UPDATE = 3,
    M2M_DELETE = 4,
    M2M_NOTIFY = 5,
};

enum m2m_resource_type {
    M2M_TY_ACP = 1,
    M2M_TY_AE = 2,
    M2M_TY_CONTAINER = 3,
    M2M_TY_CONTENT_INSTANCE = 4,
    M2M_TY_CSE_BASE = 5,
    M2M_TY_GROUP = 9,
    M2M_TY_NODE = 14,
    M2M_TY_REMOTE_CSE = 16,
    M2M_TY_SUBSCRIPTION = 23,
    M2M_TY_FLEX_CONTAINER = 28,
};

enum m2m_event_type {
    M2M_NET_UPDATE = 1,
    M2M_NET_DELETE = 2,
    M2M_NET_CREATE_CHILD = 3,
    M2M_NET_DELETE_CHILD = 4,
    M2M_NET_BLOCKING_UPDATE = 7,
};

enum m2m_status {
    M2M_NO_ANSWER = 0, /* ours: the CSE could not be reached, or did not answer in oneM2M */
    M2M_OK = 2000,
    M2M_BAD_REQUEST = 4000,
    M2M_NOT_FOUND = 4004,
    M2M_NOT_ALLOWED = 4005,
    M2M_TIMEOUT = 4008,
    M2M_SUBSCRIBER_NO_PRIVILEGE = 4101,
    M2M_CONTENTS_UNACCEPTABLE = 4102,
    M2M_NO_PRIVILEGE = 4103,
    M2M_CONFLICT = 4105,
    M2M_SCHEMA_NOT_FOUND = 4125,
    M2M_DENIED_BY_REMOTE = 4127,
    M2M_INTERNAL_ERROR = 5000,
    M2M_NOT_IMPLEMENTED = 5001,
    M2M_TARGET_UNREACHABLE = 5103,
    M2M_REMOTE_UNREACHABLE = 5107,
    M2M_NOT_ACCEPTABLE = 5207,
};

#define M2M_MESSAGE_SIZE 320
#define M2M_TIMESTAMP_SIZE 32

struct m2m_request {
    enum m2m_operation operation;
    const char *path;            /* resource names below the CSEBase, "a/b"; "" is the CSEBase */
    bool path_is_id;             /* it is a resource ID instead, which a slash makes SP-relative */
    enum m2m_resource_type type; /* of a CREATE */
    const char *content;         /* JSON text, sent as it is; or NULL */
    bool no_content;             /* ask for a response without content */

    /* A RETRIEVE with any of these three discovers resources. */
    bool discover;
    const char *discover_label;
    enum m2m_resource_type discover_type;
    uint64_t discover_types; /* further types, each as 1 << type */
    int discover_levels;     /* above 0: how far down to look */
    int discover_limit;      /* above 0: how many to list at most */

    /* Monotonic, or 0. A request that has one is somebody's command: it is sent at most once, not
     * after this time, and expires then. */
    usec_t deadline;
    bool at_once; /* not counted among the `parallel` requests, and never waits for them */
};

struct m2m_response {
    int status;
    cJSON *content;                 /* from json_parse, or NULL; see m2m_response_free */
    char message[M2M_MESSAGE_SIZE]; /* of a failure: the CSE's text, or why there is no answer */

    /* With M2M_NO_ANSWER. */
    bool sent; /* the CSE may have carried the request out all the same */
    bool out_of_memory;
};

/* Lasts until it is answered. Absent texts are "". */
struct m2m_notification {
    const char *originator;   /* as the CSE gave it */
    const char *reference;    /* sur, whole: some CSEs give the subscription's path */
    const char *subscription; /* its last part: otherwise the subscription's resource ID */
    bool verification;
    const char *creator;         /* of the subscription to verify */
    int event;                   /* enum m2m_event_type, or 0 */
    const cJSON *representation; /* {"type": {attributes}}, from json_parse; or NULL */
    /* When the CSE sent it, on our monotonic clock: before its arrival by as long as a broker or a
     * socket is known to have held it. */
    usec_t sent_at;
    usec_t expires_at; /* likewise, if the CSE stated an expiry; else USEC_NEVER */
};

static inline bool m2m_succeeded(int status)
{
    return status >= 2000 && status < 3000;
}

/* Whether the same content would be refused again. */
static inline bool m2m_content_was_refused(int status)
{
    return status == M2M_BAD_REQUEST || status == M2M_CONTENTS_UNACCEPTABLE ||
           status == M2M_SCHEMA_NOT_FOUND;
}

/* The attributes inside the response's one wrapper, or NULL. */
const cJSON *m2m_response_resource(const struct m2m_response *response);
void m2m_response_free(struct m2m_response *response);

/* Between the wall clock and 20261221T033147,123456. */
void m2m_timestamp_format(usec_t wall, char text[M2M_TIMESTAMP_SIZE]);
bool m2m_timestamp_parse(const char *text, usec_t *wall);

#endif

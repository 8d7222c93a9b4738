/* What the files of the oneM2M adapter share. Private to bridge/onem2m/.
 *
 * The adapter keeps a tree of the resources that it shows or needs. Each resource has a set of
 * steps, which it does one request at a time; everything else only schedules steps.
 *
 * The adapter owns the CSEBase, and a resource owns its children, its fields and its nodes. Loop's
 * thread only. */
#ifndef BRIDGE_ONEM2M_PRIVATE_H
#define BRIDGE_ONEM2M_PRIVATE_H

#include "bridge/onem2m/model.h"
#include "bridge/onem2m/onem2m.h"
#include "bridge/onem2m/values.h"
#include "ipe/ae/ae.h"

#define ONEM2M_HEARTBEAT_NAME "heartbeat.ipe"
#define ONEM2M_SLOW_CHECKS 6 /* what a subscription covers is checked this much less often */

/* In the order in which they are done. */
enum sync_step {
    SYNC_RETRIEVE = 1,
    SYNC_LATEST = 2,
    SYNC_CHILDREN = 4,
    SYNC_INSTANCES = 8,
    SYNC_GATEWAYS = 16,     /* find the AEs that show only their devices */
    SYNC_SUBSCRIPTION = 32, /* see that it is still there */
    SYNC_ALL = 63,
};

enum field_role {
    FIELD_ATTRIBUTE,
    FIELD_POINT,
    FIELD_LATEST,
    FIELD_ARGUMENT, /* of an action; it has no node */
};

/* A variable, and the attribute that it shows. */
struct field {
    struct node *node;
    char *key;
    const UA_DataType *type; /* NULL for any */
    enum field_role role;
    bool is_array;
    UA_StatusCode status; /* of the value itself, before the resource's quality */
    usec_t modified;      /* the CSE's time of what it shows */
    usec_t time;          /* of the reading */
    usec_t applied;       /* monotonic; when it was last set */
};

enum subscription_state {
    UNSUBSCRIBED,
    SUBSCRIBING,
    REPLACING,
    SUBSCRIBED,
    UNSUBSCRIBING
};

/* What a gateway's heartbeat last said. */
struct heartbeat {
    usec_t expires; /* monotonic; 0 if it said that the gateway has stopped */
    bool is_alive, is_lagging;
    char *offline; /* the devices that do not answer, as "/a/b/" */
};

struct resource {
    struct onem2m *adapter;
    struct resource *parent, *children, *next;
    char *name;
    char *address; /* structured; SP-relative on a remote CSE */
    enum kind kind;
    char *id, *wrapper; /* its resource ID, and the key that wraps it; NULL until retrieved */

    bool is_configured; /* the file exposes it, and all below it */
    bool is_discovered; /* a label does */
    bool is_found;      /* by the discovery by label that is under way */
    bool is_needed;     /* for the quality of values: a heartbeat, or a faultDetection */
    bool is_gateway;    /* it has devices, though it may not be discoverable itself */
    bool is_browsed;
    bool is_listed;  /* by the discovery that is being applied */
    bool is_known;   /* its first RETRIEVE has been answered */
    bool is_current; /* retrieved since it was subscribed to, so each change should be notified */
    bool awaits_policy;
    bool is_backing_off; /* until `next_check`, after a failure */

    unsigned due_steps;
    enum sync_step current_step; /* whose request is pending; or 0 */
    struct m2m_call call;
    usec_t asked; /* monotonic; when the call was made */
    struct loop_timer timer;
    usec_t checked;
    usec_t next_check;
    unsigned failures;    /* in a row */
    UA_StatusCode status; /* Bad while what we hold may be out of date */
    struct operation *reads, *browse;

    struct node *node, *remote_folder;
    struct field *fields;
    size_t field_count;
    usec_t created, modified, generated; /* ct, lt and dgt */
    usec_t applied;                      /* monotonic; when attributes last came */
    struct policy **policies;            /* NULL ends them; or NULL */

    enum subscription_state subscription;
    char *subscription_id;
    bool is_subscription_refused;

    char *description;          /* a device's */
    uint64_t description_hash;  /* of the part that this module was built from; or 0 */
    usec_t publishing_interval; /* a described module's longest; or 0 */
    bool has_mixed_periods;
    bool is_silent;              /* a faultDetection's sus */
    struct heartbeat *heartbeat; /* a heartbeat's */
    UA_StatusCode quality;       /* as last shown */
};

struct onem2m {
    /* From the file. */
    struct ae_settings settings;
    struct m2m_config_text *texts;
    const char **exposed, **labels;
    bool is_on_demand, maps_roles;
    usec_t interval;
    size_t max_instances;
    const char *originators[ADAPTER_MAX_ROLES];
    size_t role_count;

    struct loop *loop;
    struct space *space;
    struct ae *ae;
    struct m2m_client *client;
    bool is_online, has_been_offline, is_stopping;
    struct resource *base;
    size_t resource_count;
    char *cse_id;      /* with its slash; NULL until the CSEBase has been retrieved */
    usec_t clock_lead; /* of the CSE's clock over ours, where it tells its time */
    struct loop_timer tick;

    /* discovery.c */
    struct m2m_call discovery;
    struct loop_timer discovery_timer;
    size_t next_label;
    bool has_discovered;

    /* subscription.c */
    char *subscription_name;
    void *subscribed; /* a tsearch tree of resources, by subscription_id */
    size_t subscription_count, subscribing_count;
    struct orphan_request *orphan_requests;
    size_t orphan_request_count;
    struct m2m_call cleanup;
    bool has_cleaned_up;
    bool lacks_notifications; /* notifications do not arrive, so resources are polled */
    struct loop_timer notification_timer;
    unsigned long notification_count;

    struct policy *policies;
    struct command *commands;
    size_t command_count;
    unsigned long retrieve_count;
};

/* resource.c: the tree. */

struct resource *resource_add_base(struct onem2m *adapter);
struct resource *resource_child(const struct resource *parent, const char *name);
struct resource *resource_ensure(struct resource *parent, const char *name);
struct resource *resource_ensure_path(struct resource *from, const char *path);
void resource_remove(struct resource *resource);

/* Forgets what was retrieved, and removes the nodes and whatever is below and not pinned. */
void resource_reset(struct resource *resource);

/* The visitor may remove the resource's children, and nothing else. */
void resource_walk(struct resource *resource, void (*visit)(struct resource *resource));

/* Whether it is kept even while the CSE lacks it. */
bool resource_is_pinned(const struct resource *resource);

/* Whether its values are shown, and not only the way through it to something exposed. */
bool resource_is_shown(const struct resource *resource);

/* Whether it lists its children, now or once it is browsed. */
bool resource_can_list(const struct resource *resource);
bool resource_lists(const struct resource *resource);
bool resource_is_remote(const struct resource *resource);

/* Adds the child that a discovery or a notification names, unless it is the gateway's own. */
struct resource *resource_admit(struct resource *parent, const char *name);
void resource_limit_instances(struct resource *container); /* after each new one */

/* synchronize.c: keeping a resource up to date. */

void sync_init(struct resource *resource);
void sync_schedule(struct resource *resource, unsigned steps);      /* 0 only makes it look again */
void sync_abandon(struct resource *resource, UA_StatusCode status); /* finishes its operations */
void sync_read(struct operation *first);
void sync_browse(struct operation *operation);

/* Sends with the resource's call, to the resource or to its child of that name. */
void sync_send(struct resource *resource, const char *child, struct m2m_request request,
               void (*done)(void *resource, struct m2m_response *response));

/* After an answer that says nothing about the resource. The step is tried again later. */
void sync_fail(struct resource *resource, const struct m2m_response *response);

bool sync_is_representation(const cJSON *content);

/* Takes in a whole representation, {"type": {attributes}}. */
void sync_take(struct resource *resource, const cJSON *representation);

/* fields.c: the nodes and their values. */

void fields_add_object(struct resource *resource, const cJSON *attributes);
void fields_clear(struct resource *resource); /* but not the object */

/* `is_whole` unless they are only the attributes that an update changed. */
void fields_apply(struct resource *resource, const cJSON *attributes, bool is_whole);

/* `instance` is NULL for none. `asked` is when it was asked for as the latest, or else 0. */
void fields_apply_latest(struct resource *container, const cJSON *instance, usec_t asked);

/* Until it is next set: a RETRIEVE of the container itself says nothing about it. */
void fields_doubt_latest(struct resource *resource);
void fields_show_quality(struct resource *resource);
struct field *fields_find(const struct resource *resource, const struct node *node);
bool fields_are_watched(const struct resource *resource);

void fields_follow_description(struct resource *module);
void fields_add(struct resource *resource, enum field_role role, const char *key,
                struct node_spec *spec);

/* description.c: the gateway's deviceDescription. */

/* The module's entry, which the caller frees with cJSON_Delete; or NULL. */
cJSON *description_of_module(const struct resource *module);
uint64_t description_hash(const cJSON *entry);
void description_add_points(struct resource *module, const cJSON *entry);
void description_take(struct resource *device, const char *text);

/* quality.c */

/* Good, or why the resource's data points are not. */
UA_StatusCode quality_of_points(const struct resource *resource);
UA_StatusCode quality_of_attributes(const struct resource *resource);
bool quality_is_known(const struct resource *device);
bool quality_needs(const struct resource *resource); /* a subscription to it */
void quality_take(struct resource *resource, const cJSON *attributes, bool is_notified);
void quality_review(struct resource *resource); /* and all below it */
void quality_tick(struct onem2m *adapter);

/* subscription.c */

bool subscription_adjust(struct resource *resource); /* true if that took a request */
void subscription_check(struct resource *resource);
void subscription_forget(struct resource *resource);
void subscription_clean_up(struct onem2m *adapter);
void subscription_notify(void *context, struct m2m_notification *notification);
void subscription_expect_notification(struct onem2m *adapter);
void subscription_close(struct onem2m *adapter);

/* policy.c */

/* False if the resource names a policy that has yet to be retrieved. It then gets SYNC_RETRIEVE
 * when that has been. */
bool policy_is_ready(struct resource *resource, const cJSON *attributes);
void policy_take(struct resource *resource, const cJSON *attributes);
void policy_set_default(struct resource *base);
void policy_forget(struct resource *resource);

void policy_report(const struct onem2m *adapter, struct buf *problems);
void policy_close(struct onem2m *adapter);

/* commands.c */

void commands_write(struct operation *first);
void commands_call(struct operation *operation);
void commands_forget(struct resource *resource);
void commands_close(struct onem2m *adapter);

/* discovery.c: exposing by label. */

void discovery_of_labels_start(struct onem2m *adapter);
void discovery_of_labels_stop(struct onem2m *adapter);

/* The addresses in a discovery's response, or NULL. */
const cJSON *discovery_results(const struct m2m_response *response);

#endif

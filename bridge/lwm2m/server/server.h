/* The state of the LwM2M server, which the files of this folder share. Loop's thread only.
 *
 *   config.c       the "lwm2m" section
 *   adapter.c      start, status and stop
 *   registration.c what devices ask: register, update, deregister and send
 *   device.c       a device's presence, and its instances
 *   refresh.c      the reads and observations that keep its values current
 *   nodes.c        its nodes in the address space, and the object types
 *   operations.c   what OPC UA clients ask: read, write and call
 *   store.c        the registrations, kept over a restart */
#ifndef BRIDGE_LWM2M_SERVER_SERVER_H
#define BRIDGE_LWM2M_SERVER_SERVER_H

#include "bridge/coap/status.h"
#include "bridge/coap/url.h"
#include "bridge/lwm2m/codec.h"
#include "bridge/lwm2m/settings.h"

#include <sys/queue.h>

#define LWM2M_NAMESPACE "urn:modbus-ipe:lwm2m"
#define LWM2M_LOCATION_SIZE 17
#define LWM2M_INSTANCE_LIMIT 1024 /* of one device */
#define LWM2M_RESOURCE_LIMIT 8192 /* of one device */

/* What the file says of one device, or of all. */
struct device_settings {
    const char *endpoint;
    bool has_key;
    struct coap_key key;
    struct coap_number format;
    usec_t pmin; /* negative to leave it to the device */
    usec_t pmax;
    bool pmax_is_its_own;
};

/* An entry of "dynamic". */
struct dynamic_override {
    uint16_t object, resource;
    bool is_for_object, is_dynamic;
};

struct listener {
    bool is_wanted;
    struct coap_url url;
    struct sockaddr_storage address;
};

struct server_config {
    struct listener plain, secure;
    bool allow_unsecured;
    int max_devices;
    usec_t timeout, awake;
    struct lwm2m_model model;
    struct dynamic_override *overrides;
    size_t override_count;
    struct device_settings defaults;
    struct device_settings *devices;
    size_t device_count;
};

/* What one read or observation keeps current: an instance, or a resource. */
struct refresh {
    struct instance *instance;
    struct resource *resource; /* NULL for the instance's */
    bool is_observed;
    usec_t due;      /* of its next request */
    usec_t reported; /* when it last gave a value */
    struct coap_request *request;
    bool is_observing; /* `request` is an observation that stands */
    bool is_polled;    /* it has just refused one, so a plain read is next */
    unsigned failures;
};

struct resource {
    uint16_t id;
    const struct lwm2m_resource *description; /* NULL if it is untyped */
    struct node *node;
    bool is_dynamic, is_array;
    bool is_confirmed;    /* by the device, since it last registered */
    UA_StatusCode status; /* of the last read, which the node shows while the device is online */
    usec_t time;          /* of its value */
    char *unit;
    uint16_t *element_ids; /* of an array, unless they count from 0 */
    size_t element_count;
    struct refresh refresh;
    SLIST_ENTRY(resource) entry;
};

/* An instance goes through these after each registration. */
enum instance_step {
    STEP_READ,
    STEP_DISCOVER,
    STEP_ATTRIBUTES,
    STEP_READY,
};

struct instance {
    struct device *device;
    struct lwm2m_path path;
    const struct lwm2m_object *object; /* NULL if it is untyped */
    struct node *node;
    enum instance_step step;
    bool is_unreadable; /* as a whole, so its resources are read one by one */
    struct refresh refresh;
    SLIST_HEAD(, resource) resources;
    TAILQ_ENTRY(instance) entry;
};

enum presence {
    PRESENCE_ONLINE,
    PRESENCE_ASLEEP,
    PRESENCE_UNREACHABLE,
    /* No longer registered. The nodes stay, for the sake of clients and history. */
    PRESENCE_EXPIRED,
    PRESENCE_DEREGISTERED,
};

/* What a device has told of itself. */
struct registration {
    char location[LWM2M_LOCATION_SIZE]; /* random, since it is all that an Update must know */
    bool is_1_0, has_queue_mode;
    usec_t lifetime;
    usec_t expires; /* monotonic */
    char *links;    /* as it sent them */
    char *address;  /* from the store, until it has a session */
};

struct device {
    char *endpoint; /* first, as the tree's key */
    struct lwm2m_server *server;
    const struct device_settings *settings;
    struct registration registration;
    struct lwm2m_links links;
    struct coap_peer *peer;

    enum presence presence;
    usec_t heard;
    struct loop_timer timer;
    struct refresh *busy; /* whose request is awaited */
    usec_t retry;         /* while it is unreachable, nothing is asked before this */
    unsigned silences;    /* requests in a row that it has not answered */
    bool refuses_accept;  /* it has answered 4.06 */

    struct node *node, *state_node;
    TAILQ_HEAD(, instance) instances;
    size_t resource_count;
    LIST_HEAD(, task) tasks;
    TAILQ_ENTRY(device) entry;
};

struct lwm2m_server {
    struct server_config config;
    char *store_path;
    bool is_store_newer; /* so it is neither read nor written */
    const struct adapter_host *host;
    struct coap_stack *stack;

    struct space *space;
    uint16_t ns;
    struct node *folder;

    TAILQ_HEAD(, device) devices;
    size_t device_count;
    void *by_endpoint, *by_location; /* tsearch trees */

    struct loop_timer save;
    uint64_t notifications, refusals;
    usec_t refusal_window; /* when the minute began whose refusals `refusals_logged` counts */
    unsigned refusals_logged;
};

/* ---- config.c ---- */

void lwm2m_server_config_load(struct server_config *config, const struct adapter_file *file,
                              const cJSON *section);
void lwm2m_server_config_free(struct server_config *config);

/* The device's entry, or else the defaults. */
const struct device_settings *lwm2m_settings_of(const struct server_config *config,
                                                const char *endpoint);
const struct device_settings *lwm2m_settings_of_identity(const struct server_config *config,
                                                         const char *identity); /* or NULL */

/* `object` and `resource` are NULL where there is no description. */
bool lwm2m_observes_instance(const struct server_config *config, uint16_t id,
                             const struct lwm2m_object *object);
bool lwm2m_is_dynamic(const struct server_config *config, const struct lwm2m_path *path,
                      const struct lwm2m_object *object, const struct lwm2m_resource *resource);

/* ---- registration.c ---- */

/* Sets the callbacks of the server's stack. */
void lwm2m_registration_serve(struct lwm2m_server *server, struct coap_settings *settings);

/* ---- device.c ---- */

struct device *lwm2m_device_find(struct lwm2m_server *server, const char *endpoint);
struct device *lwm2m_device_at(struct lwm2m_server *server, const char *location);

/* Not yet registered. When the server is full, the device that left longest ago makes room; NULL
 * if none has left. */
struct device *lwm2m_device_add(struct lwm2m_server *server, const char *endpoint);
void lwm2m_device_remove(struct device *device);

bool lwm2m_device_is_registered(const struct device *device);

/* Begins a registration, which ends the one before and its observations. The device is unreachable
 * until it is heard. It takes over `links` and the registration's strings. */
void lwm2m_device_register(struct device *device, const struct registration *registration,
                           struct lwm2m_links *links);

/* Takes over `links`. Instances that are new are read. */
void lwm2m_device_set_links(struct device *device, struct lwm2m_links *links);

void lwm2m_device_heard(struct device *device);
void lwm2m_device_silent(struct device *device, const char *why);

/* Another device, with that prefix before its paths, has come to its address. */
void lwm2m_device_displace(struct device *device, const char *prefix);
void lwm2m_device_leave(struct device *device, enum presence presence, const char *why);

/* Has the device look, soon, at what is due. */
void lwm2m_device_wake(struct device *device);

const char *lwm2m_presence_name(enum presence presence);
struct instance *lwm2m_instance_find(const struct device *device, const struct lwm2m_path *path);

/* ---- refresh.c ---- */

/* Sends the device's next request, if one is due. Returns when to call again. */
usec_t lwm2m_refresh_run(struct device *device, usec_t now);

void lwm2m_refresh_soon(struct refresh *refresh);
void lwm2m_refresh_observations(struct device *device);
void lwm2m_refresh_overdue(struct device *device);     /* whenever it has been heard */
void lwm2m_refresh_restart(struct instance *instance); /* from STEP_READ */
void lwm2m_refresh_stop(struct refresh *refresh);

/* Queues a request with the device's prefix before `path`. A read gets its Accept here. */
struct coap_request *lwm2m_device_ask(struct device *device, const struct lwm2m_path *path,
                                      struct coap_message request, usec_t deadline,
                                      coap_answered *answered, void *context);

/* Shows the result of a read of `path`, or a notification, and notes what it says of the device's
 * presence. Returns the status of the whole. */
UA_StatusCode lwm2m_take_reading(struct device *device, const struct lwm2m_path *path,
                                 const struct coap_result *result);

/* ---- nodes.c ---- */

void lwm2m_declare_types(struct space *space, const struct lwm2m_model *model);
void lwm2m_show_device(struct device *device);
void lwm2m_show_instance(struct instance *instance);
void lwm2m_hide_instance(struct instance *instance); /* frees its resources */

/* Gives each node the status that the device's presence calls for. */
void lwm2m_show_presence(struct device *device);

struct resource *lwm2m_resource_find(const struct instance *instance, uint16_t id);

/* Adds a resource that has no value yet, unless it is there. NULL if there are too many. */
struct resource *lwm2m_resource_confirm(struct instance *instance, uint16_t id);
void lwm2m_resources_drop_unconfirmed(struct instance *instance);

/* Shows the records' values. If they are the whole of `whole`, which may be NULL, the resources
 * within it that they lack get a Bad status. */
void lwm2m_show_records(struct device *device, const struct lwm2m_path *whole,
                        struct lwm2m_records *records);
void lwm2m_show_failure(struct instance *instance, const struct lwm2m_path *path,
                        UA_StatusCode status);

/* ---- operations.c ---- */

extern const struct node_handlers lwm2m_resource_handlers;

void lwm2m_tasks_abandon(struct device *device);

/* ---- store.c ---- */

void lwm2m_store_load(struct lwm2m_server *server);
void lwm2m_store_save(void *context); /* which is the server */
void lwm2m_store_save_within(struct lwm2m_server *server, usec_t delay);

#endif

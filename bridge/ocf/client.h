/* What the parts of the OCF client share. Loop's thread only.
 *
 * adapter.c owns the client and its devices. device.c talks to one device, one request at a time,
 * write.c carries out its writes, and identity.c shows who it is. discovery.c finds devices and
 * tells which one has returned, and store.c keeps that across restarts. */
#ifndef BRIDGE_OCF_CLIENT_H
#define BRIDGE_OCF_CLIENT_H

#include "base/reader.h"
#include "bridge/coap/status.h"
#include "bridge/coap/url.h"
#include "bridge/ocf/address.h"
#include "bridge/ocf/probe.h"
#include "bridge/ocf/resource.h"

#define OCF_MAX_DEVICES 512 /* each takes a descriptor */
#define OCF_MAX_INTERFACES 8
#define OCF_CONTENT_FORMAT 10000 /* application/vnd.ocf+cbor */
#define OCF_IDENTITY_SIZE 65

struct ocf_discovery_settings {
    const char *interfaces[OCF_MAX_INTERFACES + 1]; /* up to a NULL; none if discovery is off */
    uint16_t port;
    usec_t period;
};

struct ocf_client {
    usec_t timeout, period;
    struct ocf_discovery_settings discovery_settings;
    char *store_path;

    struct loop *loop;
    struct coap_stack *stack;
    struct ocf_probe *probe;
    struct ocf_model model;
    struct ocf_discovery *discovery; /* or NULL */
    struct ocf_device *devices;
    size_t device_count;
};

/* From /oic/d. Each is empty if it is not known. */
struct ocf_identity {
    char di[OCF_IDENTITY_SIZE], piid[OCF_IDENTITY_SIZE], n[OCF_IDENTITY_SIZE];
};

struct ocf_device {
    struct ocf_client *client;
    struct ocf_device *next;
    char name[READER_MAX_NAME + 1];
    bool is_configured; /* in the bridge file, and not by discovery */
    struct coap_url url;
    usec_t period;

    /* Who it was and where, when it last answered. */
    struct ocf_identity identity;
    struct sockaddr_storage last_address;

    bool is_online; /* its last walk succeeded, and it has answered since */
    char *problem;  /* why not; NULL before the first attempt has ended */
    UA_StatusCode status;
    usec_t checked; /* when the last walk that has ended began */

    /* A walk is the periodic check of who the device is and which resources it has. It reads
     * /oic/res and then /oic/d. While the device is not online, it finds its port first. */
    struct {
        usec_t due, began;
        struct coap_lookup *lookup;
        struct coap_request *request;
        struct ocf_links links;
        uint64_t probe_token;
        bool is_probing, follows_endpoint, distrusts_endpoint;
    } walk;

    struct coap_peer *peer;
    struct sockaddr_storage address; /* the peer's */
    struct loop_timer timer;
    struct ocf_resource *reading;
    struct ocf_write *writes; /* the first may be under way */
    bool is_writing, wrote_last;

    struct ocf_links links;
    uint64_t anchor;
    bool must_arrange;
    size_t links_left_out;
    struct ocf_resources resources; /* its `device` is the device's node */
    struct operation *browsers;     /* they wait for the first reading of every resource */

    /* identity.c */
    struct node *type, *di_properties[DI_PROPERTY_COUNT];
    struct node *description[4];
    unsigned from_platform; /* a bit for each DI property that /oic/p gave */
    unsigned from_device;
};

/* ---- adapter.c ---- */

struct ocf_device *ocf_client_add(struct ocf_client *client, const char *name);
struct ocf_device *ocf_client_find(const struct ocf_client *client, const char *name);

/* ---- device.c ---- */

void ocf_device_start(struct ocf_device *device);
void ocf_device_free(struct ocf_device *device); /* started or not */

/* Has it look for work once the caller has returned. */
void ocf_device_wake(struct ocf_device *device);

/* Has the resource read soon. */
void ocf_device_refresh(struct ocf_resource *resource);

/* Walks it soon, and reads all its resources. */
void ocf_device_check(struct ocf_device *device);

/* For a device that is not online: tries that address at once. */
void ocf_device_move(struct ocf_device *device, const struct sockaddr_storage *address);

void ocf_device_probe_answered(struct ocf_device *device, const struct sockaddr_storage *from);

/* A GET, of the baseline view if `baseline` is set. */
struct coap_message ocf_get(const char *path, bool baseline);

#define OCF_PROBLEM_SIZE 128

/* The body of a successful answer, which the caller frees. Otherwise NULL, with what clients are
 * to see in `status`, and the cause in `problem`. */
struct cbor_item *ocf_decode(const struct coap_result *result, UA_StatusCode *status,
                             char problem[OCF_PROBLEM_SIZE]);

/* ---- write.c ---- */

void ocf_writes_add(struct operation *first);
void ocf_writes_start(struct ocf_device *device);   /* the first in its queue */
void ocf_writes_abandon(struct ocf_device *device); /* finishes them all */

/* ---- identity.c ---- */

/* False if the reply has no `di`. */
bool ocf_identity_read(const struct cbor_item *reply, struct ocf_identity *identity);

/* Whether `di` or `piid` shows them to be one device. */
bool ocf_identity_same(const struct ocf_identity *a, const struct ocf_identity *b);

/* Adds the properties of the device's new node. */
void ocf_identity_add_nodes(struct ocf_device *device);
void ocf_identity_show_device(struct ocf_device *device, const struct cbor_item *reply,
                              const char *device_type, usec_t time);
void ocf_identity_show_platform(struct ocf_device *device, const struct cbor_item *reply,
                                usec_t time);
void ocf_identity_lose_platform(struct ocf_device *device, UA_StatusCode status);
void ocf_identity_set_status(struct ocf_device *device, UA_StatusCode status);

/* ---- discovery.c ---- */

struct ocf_discovery *ocf_discovery_open(struct ocf_client *client);
void ocf_discovery_close(struct ocf_discovery *discovery); /* accepts NULL */
void ocf_discovery_probe_answered(struct ocf_discovery *discovery, uint64_t token,
                                  const struct sockaddr_storage *from);
void ocf_discovery_report(const struct ocf_discovery *discovery, struct buf *problems);

/* A device's `identity` or `last_address` has changed. Accepts NULL. */
void ocf_discovery_remember(struct ocf_discovery *discovery);

/* Whether that identity, met at the address of a discovered device, is another device's. */
bool ocf_discovery_is_other(const struct ocf_device *device, const struct ocf_identity *identity);

/* ---- store.c ---- */

/* Adds the devices that were discovered before. False, with the reason logged, if the file is
 * there but cannot be used. */
bool ocf_store_load(struct ocf_client *client);
bool ocf_store_save(const struct ocf_client *client); /* false with errno */

#endif

/* One OCF resource in the address space: its nodes, and the variables of its properties. It is
 * handed replies, and does no I/O. Loop's thread only. */
#ifndef BRIDGE_OCF_RESOURCE_H
#define BRIDGE_OCF_RESOURCE_H

#include "bridge/ocf/catalog.h"
#include "bridge/ocf/links.h"
#include "bridge/ocf/model.h"
#include "bridge/ocf/value.h"

#define OCF_MAX_VALUES 512         /* in one reply; an array of one type counts once */
#define OCF_MAX_DEVICE_VALUES 4096 /* in all of a device's resources */
#define OCF_MAX_DEPTH 8
#define OCF_MAX_KEY 64

struct ocf_resource;

/* The context of a variable, or of a nested object. */
struct ocf_property {
    struct ocf_resource *resource;
    struct ocf_property *parent, *members, *next;
    struct node *node; /* its name is the key, or the index in an array */
    struct ocf_shape shape;
    bool is_writable;
    bool came_as_integer; /* in the last reply */
    bool is_reported;     /* likewise */
};

struct ocf_aspect {
    const struct ocf_known_type *known; /* or NULL */
    struct node *parameters;
};

/* A device's resources. Zero-initialise it, and set the first four. */
struct ocf_resources {
    struct ocf_model *model;
    struct node *device;
    const struct node_handlers *handlers; /* of each variable */
    void *context;

    struct ocf_resource *first;
    size_t count, value_count;
};

struct ocf_resource {
    struct ocf_resources *set;
    struct ocf_resource *next;
    char *href;
    const char *write_query;
    bool has_baseline, is_observable;
    char *signature; /* of all that its nodes were made from */

    struct node *node, *id;
    struct ocf_instance instance;
    struct ocf_aspect aspects[OCF_MAX_LINK_TYPES];
    size_t aspect_count;
    struct ocf_property *properties;
    size_t value_count;

    /* A collection. */
    struct node *collection_aspect, *links;
    struct ocf_links members;
    uint64_t members_digest;

    /* The device's. */
    struct coap_request *request; /* a read under way, or an observation */
    struct operation *readers;
    usec_t due; /* of its next read */
    char *problem;
    bool was_read, was_unanswered, is_observed;
};

/* What a reply asks of the device. */
struct ocf_update {
    const char *problem; /* a constant; the reply was refused, and has changed nothing */
    bool has_new_links;  /* call ocf_resources_arrange */
    bool is_partial;     /* a notification left out a property that has a value */
};

/* Makes the resources those that `listed` and the collections link to with that anchor or none,
 * and keeps each that is unchanged. `removing` is told of each that goes. Returns how many did
 * not fit within OCF_MAX_LINKS. */
size_t ocf_resources_arrange(struct ocf_resources *set, const struct ocf_links *listed,
                             uint64_t anchor, void (*removing)(struct ocf_resource *resource));

void ocf_resources_clear(struct ocf_resources *set,
                         void (*removing)(struct ocf_resource *resource));

struct ocf_resource *ocf_resources_find(const struct ocf_resources *set, const char *href);

/* properties.c */

/* Shows a representation that was read at `time`. A property that an answer lacks becomes
 * BadNoData; one that a notification lacks is left as it is. */
struct ocf_update ocf_resource_update(struct ocf_resource *resource, const struct cbor_item *reply,
                                      bool is_notification, usec_t time);

void ocf_resource_set_status(struct ocf_resource *resource, UA_StatusCode status);

/* Removes them with their nodes. */
void ocf_properties_free(struct ocf_property *first);

/* Appends the body of the POST for writes to variables of one parent. Nested ones need the
 * resource's `current` representation, since an update replaces a whole property. */
UA_StatusCode ocf_properties_encode(struct buf *out, const struct operation *writes,
                                    const struct cbor_item *current);

#endif

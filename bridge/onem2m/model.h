/* The information model: an ObjectType for each kind of resource, with the attributes that it
 * shows. The numbers of the paper's types are those of its authors' model. The space owns the
 * nodes, and attributes are constant. Loop's thread only. */
#ifndef BRIDGE_ONEM2M_MODEL_H
#define BRIDGE_ONEM2M_MODEL_H

#include "base/json.h"
#include "bridge/space.h"

/* A kind comes after its supertype. */
enum kind {
    KIND_UNKNOWN, /* its type is the abstract one */
    KIND_BASE,
    KIND_INSTANCE,
    KIND_CONTAINER,
    KIND_GROUP,
    KIND_AE,
    KIND_REMOTE,
    KIND_FLEX,
    KIND_DEVICE,
    KIND_MODULE,
    KIND_ACTION, /* a method, which has no type */
    KIND_CLOSED, /* it may not be retrieved, and is a folder for the sake of its children */
};

struct model_attribute {
    enum kind owner; /* subtypes have it too */
    const char *name;
    const char *key; /* oneM2M's short name */
    int type;        /* such as UA_TYPES_STRING; or MODEL_ANY_TYPE */
    uint32_t enumeration;
    bool is_variable; /* it changes often, so it is no property */
    bool is_array, is_optional;
};

#define MODEL_ANY_TYPE (-1)
#define MODEL_LATEST "latest"
#define MODEL_REMOTE_FOLDER "remote"
#define MODEL_REMOTE_BASE "cseBase"

void model_declare(struct space *space);

struct node *model_type(struct space *space, enum kind kind);

/* The kind's attribute after `previous`, or its first after NULL. NULL after the last. */
const struct model_attribute *model_next_attribute(enum kind kind,
                                                   const struct model_attribute *previous);

/* All but the parent and the handlers. */
struct node_spec model_attribute_spec(struct space *space, const struct model_attribute *attribute);

/* KIND_UNKNOWN for a resource that the model has no place for. */
enum kind model_kind_of(const cJSON *attributes);

/* Whether a flexContainer's attribute is one that oneM2M or the gateway gives to all. */
bool model_is_common_attribute(const char *key);

/* For a data point without a description: its long name, if `wrapper` is a standard module class
 * that we know, such as "cod:bat". Otherwise `key`. */
const char *model_point_name(const char *wrapper, const char *key);

#endif

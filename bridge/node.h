/* The inside of the address space, for the server and the export. Adapters use bridge/space.h.
 *
 * open62541 would spend about 900 bytes on each node, so the nodes are kept here, and
 * bridge/server/nodestore.c shows the library one only while it looks at it.
 *
 * The space owns every node. A node owns its extras and, unless that is marked NODELETE, its value.
 * Loop's thread only. */
#ifndef BRIDGE_NODE_H
#define BRIDGE_NODE_H

#include "bridge/space.h"

#define NODE_FIRST_NAMESPACE 2 /* 0 is the standard's, and 1 the server's own */

/* One end of a reference that node_link made. */
struct node_link {
    struct node_link *next;
    struct node *reference, *other;
    bool is_inverse;
};

/* What few nodes have. */
struct node_extras {
    char *label, *description, *inverse_name;
    struct node_link *links;
    uint8_t *permissions;
    struct node_argument *arguments; /* without their names */
    size_t argument_count;
};

struct node {
    UA_NodeId id;
    const char *name;
    struct space *space;
    struct node *next_in_bucket;
    struct node *parent, *children;
    struct node *next, *previous; /* the first child's `previous` is the last */
    struct node *reference;       /* from the parent */
    struct node *type;            /* its type definition */
    struct node *enumeration;
    const UA_DataType *data_type;
    const struct node_handlers *handlers;
    void *context;
    struct node_extras *extras;
    struct pending *pending; /* its unfinished operations */

    UA_Variant value;
    UA_StatusCode status;
    uint32_t watchers; /* monitored items, and the history */
    usec_t source_time;
    usec_t fetched; /* monotonic; when the value was last set */

    /* The server's. */
    void *immediate_items; /* open62541's list of the items that are not sampled */
    uint32_t series;       /* in the history */
    uint16_t evicted_roles;
    bool is_hidden; /* from the library, while that serves one request */

    uint16_t name_ns;
    uint8_t kind, rule;
    bool is_standard : 1; /* it only stands for a node of the library */
    /* It has been removed, or has not come yet, and is kept for the sake of monitored items. */
    bool is_absent : 1;
    bool is_abstract : 1, is_array : 1, is_writable : 1, is_write_only : 1, is_incomplete : 1;
    bool has_history : 1, has_labels : 1, owns_name : 1;
    bool is_history_current : 1; /* the history's newest sample shows its value and status */
    bool is_unannounced : 1;     /* its model change event has yet to leave */
};

enum node_change {
    NODE_CHANGED,  /* a new value, or a new status with it */
    NODE_REPEATED, /* a new reading that says the same */
    NODE_RESTATED, /* a new status alone */
};

/* The server. Each may be NULL. */
struct space_observer {
    void (*added)(void *context, struct node *node);
    void (*removing)(void *context, struct node *node); /* a parent before its children */
    void (*changed)(void *context, struct node *node, enum node_change change);
    void *context;
};

void space_observe(struct space *space, const struct space_observer *observer); /* NULL ends it */

size_t space_namespace_count(const struct space *space); /* from NODE_FIRST_NAMESPACE on */
const char *space_namespace_uri(const struct space *space, uint16_t ns);
size_t space_variable_count(const struct space *space);

/* It also gives absent nodes. */
struct node *space_lookup(const struct space *space, const UA_NodeId *id);

/* Every present node, a parent before its children. The visitor adds and removes none. */
void space_walk(struct space *space, void (*visit)(void *context, struct node *node),
                void *context);

/* Every absent node. The visitor adds and removes none. */
void space_walk_absent(struct space *space, void (*visit)(void *context, struct node *node),
                       void *context);

/* The incomplete object below which the unknown `id` may yet appear, or NULL. */
struct node *space_incomplete_ancestor(const struct space *space, const UA_NodeId *id);

/* Makes an absent node, with one watcher. */
struct node *space_reserve(struct space *space, const UA_NodeId *id);

/* The last node_unwatch of an absent node frees it. */
void node_watch(struct node *node);
void node_unwatch(struct node *node);

/* Tells the observer. */
void space_tell_change(struct node *node, enum node_change change);

/* bridge/node.c */

struct node_extras *node_extras(struct node *node); /* made on first use */
void node_free_extras(struct node *node);           /* which also removes its further references */
struct node *node_child(const struct node *node, const char *name);
const char *node_label(const struct node *node);
UA_NodeId node_data_type(const struct node *node);
UA_Int32 node_value_rank(const struct node *node);
uint32_t node_rule_id(const struct node *node); /* the ModellingRule's number, or 0 */

/* What the node's own or inherited permissions leave the role. */
unsigned node_permissions(const struct node *node, size_t role);

/* As clients see it. The value stays the node's. */
UA_DataValue node_data_value(const struct node *node);

UA_DateTime node_date_time(usec_t wall);

/* bridge/properties.c */

/* The VariableType that the unit, range and labels call for. */
uint32_t properties_variable_type(const struct node_spec *spec);
void properties_add(struct node *node, const struct node_spec *spec);
void properties_follow_value(struct node *node);

/* A variable's ValueAsText, or NULL. */
struct node *properties_text(const struct node *node);

/* For a ValueAsText its variable, which must be read or watched in its place. Otherwise `node`. */
struct node *properties_source(struct node *node);

/* Copies what a client gave into `result`, as the type wanted. A number may come in any type that
 * holds it exactly. */
UA_StatusCode properties_convert(const UA_Variant *given, const UA_DataType *type, bool is_array,
                                 UA_Variant *result);

/* Whether a value of the node's type is within its range and among its labels. */
bool properties_allow(const struct node *node, const UA_Variant *value);

/* bridge/operation.c */

enum operation_kind {
    OPERATION_READ,
    OPERATION_WRITE,
    OPERATION_CALL,
    OPERATION_BROWSE,
};

/* Who waits for an operation. The caller embeds it. */
struct waiter {
    void (*done)(struct waiter *waiter, UA_StatusCode status);
    struct pending *pending; /* NULL unless it waits */
    struct waiter *next;
};

/* Makes an operation like `model`, and takes its values. The caller hands it to the adapter. For a
 * read or a browse that is under way already, the waiter joins that one, and NULL is returned.
 * `waiter` may be NULL. */
struct operation *operation_open(enum operation_kind kind, const struct operation *model,
                                 struct waiter *waiter);
void operation_leave(struct waiter *waiter); /* waiting or not */
void operations_forget_node(struct node *node);

#endif

/* The address space, as the adapters see it. An adapter adds nodes and pushes values into them;
 * the OPC UA server shows them, and hands the clients' requests back as operations. Values and
 * statuses are open62541's plain data types. Loop's thread only.
 *
 * The space needs no server, so an adapter's unit test can open one alone. Running out of memory
 * is fatal, as in base/memory.h. */
#ifndef BRIDGE_SPACE_H
#define BRIDGE_SPACE_H

#include "base/clock.h"

#include <open62541/nodeids.h>
#include <open62541/types.h>
#include <open62541/types_generated_handling.h>

struct space;
struct node;

enum permission {
    PERMIT_BROWSE = 1,
    PERMIT_READ = 2,
    PERMIT_HISTORY = 4,
    PERMIT_WRITE = 8,
    PERMIT_CALL = 16,
    PERMIT_ALL = 31,
};

/* One node's share of a client's request. The server has checked the client's rights and, for a
 * write or a call, the types, the range and the labels. The operation lasts until operation_done,
 * which the adapter must call exactly once, at once or later, even after the deadline or after
 * removing the node. The client's reply is held meanwhile. */
struct operation {
    struct node *node; /* NULL once the node has been removed */
    /* The same request's other reads, or other writes, of nodes with the same parent, in the
     * client's order and each node once. The adapter may relink them as it likes. */
    struct operation *next;
    /* The value to write, or the method's arguments, each in exactly its declared type. */
    const UA_Variant *values;
    size_t value_count;
    usec_t deadline;  /* monotonic; the client then hears BadTimeout, so send nothing after it */
    const char *user; /* for the audit log */
    size_t role;      /* an index into the roles of the bridge file */
};

/* Each may be NULL. They may add and remove nodes. `node_context` finds the adapter's state. */
struct node_handlers {
    /* The variable's value is older than the client accepts: fetch it, call node_set_value or
     * node_set_status, and finish. The client gets what the node then holds, whatever the status
     * given to operation_done. Clients that ask meanwhile share the operation. Without this
     * handler, reads are served from the node. */
    void (*read)(struct operation *first);
    void (*write)(struct operation *first); /* the node's value is not changed for you */
    void (*call)(struct operation *operation);
    /* A client needs the children of a node that is marked by node_set_incomplete. Add them, clear
     * the mark, and finish. Clients that ask meanwhile share the operation. */
    void (*browse)(struct operation *operation);
    /* The variable has got its first monitored item, or lost its last. See also node_is_watched,
     * which may hold from the moment a node is added. */
    void (*watched)(struct node *node, bool is_watched);
};

void operation_done(struct operation *operation, UA_StatusCode status);
void operations_done(struct operation *first, UA_StatusCode status); /* and all that follow it */

/* For a list in which operations wait together. It is emptied before they are finished, since that
 * may bring new ones. */
void operations_enlist(struct operation **list, struct operation *first);
void operations_finish_list(struct operation **list, UA_StatusCode status);

enum node_kind {
    NODE_OBJECT,
    NODE_VARIABLE,
    NODE_PROPERTY,
    NODE_METHOD,
    NODE_OBJECT_TYPE,    /* the parent of a type is its supertype */
    NODE_DATA_TYPE,      /* an enumeration: give it `labels` */
    NODE_REFERENCE_TYPE, /* only in an adapter's `declare` */
};

/* For the members of an object type. Instances get no members by themselves: add each. */
enum node_rule {
    RULE_NONE,
    RULE_MANDATORY,
    RULE_OPTIONAL,
    RULE_MANDATORY_PLACEHOLDER,
    RULE_OPTIONAL_PLACEHOLDER,
};

struct node_label {
    int64_t value;
    const char *text;
};

struct node_argument {
    const char *name;
    const UA_DataType *type;
    bool is_optional; /* it may be empty, or left out at the end; the adapter then gets it empty */
};

/* Everything is copied, but for the handlers. Leave zero what does not apply. */
struct node_spec {
    enum node_kind kind;
    struct node *parent;    /* NULL for the Objects folder, or for a type's standard base */
    struct node *reference; /* from the parent; by default Organizes below a folder, else
                               HasComponent, HasProperty or HasSubtype */
    struct node *type;      /* of an object; by default BaseObjectType */

    /* The NodeId is `number`, or else `id`, or else the parent's `id`, a slash and `name`. Begin
     * the `id` of a type with a slash, so that no device can take it. */
    uint16_t ns; /* by default the parent's */
    uint32_t number;
    const char *id;
    const char *name;  /* the BrowseName */
    uint16_t name_ns;  /* its namespace, if that is not the NodeId's */
    const char *label; /* the DisplayName; by default `name` */
    const char *description;

    enum node_rule rule;
    bool is_abstract;
    const char *inverse_name; /* of a reference type */

    /* A variable or a property. Until it is given a value, it is BadWaitingForInitialData. */
    const UA_DataType *data_type; /* such as &UA_TYPES[UA_TYPES_DOUBLE]; NULL for any */
    struct node *enumeration;     /* instead: a NODE_DATA_TYPE; the values are Int32 */
    bool is_array;                /* of one dimension */
    bool is_writable;
    bool is_write_only;
    bool has_history; /* each change of value or status is stored, if the file has "history" */
    const char *unit; /* "°C", "kWh"; known ones get their UNECE code */
    bool has_range;
    double low, high;
    const struct node_label *labels; /* the only values that an integer may be given by a client */
    size_t label_count;

    /* A method. It returns only a status. */
    const struct node_argument *arguments;
    size_t argument_count;

    const struct node_handlers *handlers;
    void *context;
};

struct space *space_open(void);
void space_close(struct space *space); /* removes every node */

/* The index of a namespace, which is added if it is new. */
uint16_t space_namespace(struct space *space, const char *uri);

/* A node of the standard, such as UA_NS0ID_FOLDERTYPE, to be used as a parent, type or reference.
 */
struct node *space_standard(struct space *space, uint32_t number);

/* NULL if there is none. */
struct node *space_find(struct space *space, uint16_t ns, const char *id);
struct node *space_find_number(struct space *space, uint16_t ns, uint32_t number);

/* NULL if the NodeId is taken. Additions and removals reach clients as model change events. */
struct node *space_add(struct space *space, const struct node_spec *spec);

/* A property with a fixed scalar value. */
struct node *space_add_constant(struct space *space, const struct node_spec *spec,
                                const void *value);

/* Removes the node and all below it; accepts NULL. Monitored items report BadNodeIdUnknown, and
 * recover if the NodeId returns. Remove a type only after its instances. */
void node_remove(struct node *node);

/* A further reference, which goes when either end does. Adding it again does nothing. */
void node_link(struct node *source, struct node *reference, struct node *target);

/* Copies the value. `source_time` is the wall clock's time of the reading. */
void node_set_value(struct node *node, const UA_Variant *value, UA_StatusCode status,
                    usec_t source_time);

/* Keeps the value and its time. Clients get no value with a Bad status, and a node that has no
 * value shows any other status as BadWaitingForInitialData. */
void node_set_status(struct node *node, UA_StatusCode status);

void node_set_label(struct node *node, const char *label);

/* While an object is incomplete, a Browse of it, or any request for an unknown NodeId that begins
 * with its `id` and a slash, first runs its `browse` handler. */
void node_set_incomplete(struct node *node, bool is_incomplete);

/* Narrows what each role may do with the node, and with those below it that have no permissions of
 * their own: one set of `enum permission` for each role. NULL takes them away again. */
void node_set_permissions(struct node *node, const uint8_t *permissions, size_t role_count);

void *node_context(const struct node *node);
const char *node_id(const struct node *node); /* NULL if it is a number */
const char *node_name(const struct node *node);
struct node *node_parent(const struct node *node);
const UA_Variant *node_value(const struct node *node); /* the last one given; it may be empty */
UA_StatusCode node_status(const struct node *node);
bool node_is_watched(const struct node *node);

#endif

/* The tree of nodes, and the table that finds them by NodeId. */
#include "bridge/node.h"

#include "base/memory.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#define MAX_NAMESPACES 16
#define FIRST_BUCKET_COUNT 256

struct space {
    char *namespaces[MAX_NAMESPACES];
    size_t namespace_count;
    struct node **buckets;
    size_t bucket_count; /* a power of two */
    size_t node_count, variable_count, absent_count;
    struct node *standard; /* linked by `next`; every other present node is below one of them */
    struct space_observer observer;
};

static struct node **bucket_of(const struct space *space, const UA_NodeId *id)
{
    return &space->buckets[UA_NodeId_hash(id) & (space->bucket_count - 1)];
}

static void enter(struct space *space, struct node *node)
{
    struct node **bucket = bucket_of(space, &node->id);

    node->next_in_bucket = *bucket;
    *bucket = node;
}

static void grow_table(struct space *space)
{
    struct node **old = space->buckets;
    size_t old_count = space->bucket_count;

    space->bucket_count = old_count ? 2 * old_count : FIRST_BUCKET_COUNT;
    space->buckets = memory_zeroed(space->bucket_count, sizeof(struct node *));
    for (size_t i = 0; i < old_count; i++) {
        for (struct node *node = old[i], *next; node; node = next) {
            next = node->next_in_bucket;
            enter(space, node);
        }
    }
    free(old);
}

/* The text of the NodeId follows the node in one block. */
static struct node *create(struct space *space, const UA_NodeId *id)
{
    bool is_text = id->identifierType == UA_NODEIDTYPE_STRING;
    size_t length = is_text ? id->identifier.string.length : 0;
    struct node *node = memory_zeroed(1, sizeof *node + length + 1);

    node->id = *id;
    if (is_text)
        node->id.identifier.string.data = memcpy(node + 1, id->identifier.string.data, length);
    node->space = space;
    node->name = "";
    if (++space->node_count > space->bucket_count)
        grow_table(space);
    enter(space, node);
    return node;
}

static void destroy(struct node *node)
{
    struct node **link = bucket_of(node->space, &node->id);

    while (*link != node)
        link = &(*link)->next_in_bucket;
    *link = node->next_in_bucket;
    node->space->node_count--;
    node->space->absent_count -= node->is_absent;
    free(node);
}

struct space *space_open(void)
{
    struct space *space = memory_zeroed(1, sizeof *space);

    grow_table(space);
    return space;
}

void space_close(struct space *space)
{
    if (!space)
        return;
    space_observe(space, NULL);
    for (struct node *root = space->standard; root; root = root->next) {
        while (root->children)
            node_remove(root->children);
    }
    for (size_t i = 0; i < space->bucket_count; i++) {
        for (struct node *node = space->buckets[i], *next; node; node = next) {
            next = node->next_in_bucket;
            free(node);
        }
    }
    for (size_t i = 0; i < space->namespace_count; i++)
        free(space->namespaces[i]);
    free(space->buckets);
    free(space);
}

void space_observe(struct space *space, const struct space_observer *observer)
{
    space->observer = observer ? *observer : (struct space_observer){0};
}

uint16_t space_namespace(struct space *space, const char *uri)
{
    size_t i = 0;

    while (i < space->namespace_count && strcmp(space->namespaces[i], uri) != 0)
        i++;
    if (i == space->namespace_count) {
        assert(i < MAX_NAMESPACES);
        memory_set_text(&space->namespaces[space->namespace_count++], uri);
    }
    return (uint16_t)(NODE_FIRST_NAMESPACE + i);
}

size_t space_namespace_count(const struct space *space)
{
    return space->namespace_count;
}

const char *space_namespace_uri(const struct space *space, uint16_t ns)
{
    return space->namespaces[ns - NODE_FIRST_NAMESPACE];
}

size_t space_variable_count(const struct space *space)
{
    return space->variable_count;
}

struct node *space_lookup(const struct space *space, const UA_NodeId *id)
{
    struct node *node = *bucket_of(space, id);

    while (node && !UA_NodeId_equal(&node->id, id))
        node = node->next_in_bucket;
    return node;
}

static struct node *find_present(const struct space *space, UA_NodeId id)
{
    struct node *node = space_lookup(space, &id);

    return node && !node->is_absent ? node : NULL;
}

struct node *space_find(struct space *space, uint16_t ns, const char *id)
{
    return find_present(space, UA_NODEID_STRING(ns, (char *)id));
}

struct node *space_find_number(struct space *space, uint16_t ns, uint32_t number)
{
    return find_present(space, UA_NODEID_NUMERIC(ns, number));
}

struct node *space_standard(struct space *space, uint32_t number)
{
    UA_NodeId id = UA_NODEID_NUMERIC(0, number);
    struct node *node = space_lookup(space, &id);

    if (!node) {
        node = create(space, &id);
        node->is_standard = true;
        node->next = space->standard;
        space->standard = node;
    }
    return node;
}

struct node *space_incomplete_ancestor(const struct space *space, const UA_NodeId *id)
{
    if (id->identifierType != UA_NODEIDTYPE_STRING)
        return NULL;
    UA_NodeId prefix = *id;
    UA_String *text = &prefix.identifier.string;

    while (text->length > 0) {
        if (text->data[--text->length] != '/')
            continue;
        struct node *node = find_present(space, prefix);

        if (node)
            return node->is_incomplete ? node : NULL;
    }
    return NULL;
}

static void walk(struct node *parent, void (*visit)(void *, struct node *), void *context)
{
    for (struct node *node = parent->children; node; node = node->next) {
        visit(context, node);
        walk(node, visit, context);
    }
}

void space_walk(struct space *space, void (*visit)(void *, struct node *), void *context)
{
    for (struct node *root = space->standard; root; root = root->next)
        walk(root, visit, context);
}

void space_walk_absent(struct space *space, void (*visit)(void *, struct node *), void *context)
{
    for (size_t i = 0; space->absent_count > 0 && i < space->bucket_count; i++) {
        for (struct node *node = space->buckets[i]; node; node = node->next_in_bucket) {
            if (node->is_absent)
                visit(context, node);
        }
    }
}

static uint32_t default_parent(enum node_kind kind)
{
    switch (kind) {
    case NODE_OBJECT_TYPE:
        return UA_NS0ID_BASEOBJECTTYPE;
    case NODE_DATA_TYPE:
        return UA_NS0ID_ENUMERATION;
    case NODE_REFERENCE_TYPE:
        return UA_NS0ID_NONHIERARCHICALREFERENCES;
    default:
        return UA_NS0ID_OBJECTSFOLDER;
    }
}

static bool is_folder(const struct node *node)
{
    const struct node *type = node->type;

    while (type && !type->is_standard)
        type = type->parent;
    return node->is_standard || (type && type->id.identifier.numeric == UA_NS0ID_FOLDERTYPE);
}

static uint32_t default_reference(enum node_kind kind, const struct node *parent)
{
    if (kind >= NODE_OBJECT_TYPE)
        return UA_NS0ID_HASSUBTYPE;
    if (kind == NODE_PROPERTY)
        return UA_NS0ID_HASPROPERTY;
    return kind != NODE_METHOD && is_folder(parent) ? UA_NS0ID_ORGANIZES : UA_NS0ID_HASCOMPONENT;
}

static struct node *type_definition(struct space *space, const struct node_spec *spec)
{
    switch (spec->kind) {
    case NODE_OBJECT:
        return spec->type ? spec->type : space_standard(space, UA_NS0ID_BASEOBJECTTYPE);
    case NODE_VARIABLE:
        return space_standard(space, properties_variable_type(spec));
    case NODE_PROPERTY:
        return space_standard(space, UA_NS0ID_PROPERTYTYPE);
    default:
        return NULL;
    }
}

static void attach(struct node *node, struct node *parent)
{
    struct node *first = parent->children;

    node->parent = parent;
    node->previous = first ? first->previous : node;
    if (first)
        first->previous = first->previous->next = node;
    else
        parent->children = node;
}

static void detach(struct node *node)
{
    struct node *first = node->parent->children;

    (node->next ? node->next : first)->previous = node->previous;
    if (node == first)
        node->parent->children = node->next;
    else
        node->previous->next = node->next;
}

/* The name is mostly the end of the NodeId, and then costs nothing. */
static void set_name(struct node *node, const char *name)
{
    const char *id = node_id(node);
    size_t length = strlen(name);

    node->owns_name = !id || strlen(id) < length || strcmp(id + strlen(id) - length, name) != 0;
    node->name = node->owns_name ? memory_format("%s", name) : id + strlen(id) - length;
}

static void describe(struct node *node, const struct node_spec *spec)
{
    struct space *space = node->space;

    node->kind = (uint8_t)spec->kind;
    node->rule = (uint8_t)spec->rule;
    set_name(node, spec->name);
    node->name_ns = spec->name_ns ? spec->name_ns : node->id.namespaceIndex;
    node->reference = spec->reference
                          ? spec->reference
                          : space_standard(space, default_reference(spec->kind, node->parent));
    node->type = type_definition(space, spec);
    node->enumeration = spec->enumeration;
    node->data_type = spec->enumeration ? &UA_TYPES[UA_TYPES_INT32] : spec->data_type;
    node->handlers = spec->handlers;
    node->context = spec->context;
    node->status = UA_STATUSCODE_BADWAITINGFORINITIALDATA;
    node->is_abstract = spec->is_abstract;
    node->is_array = spec->is_array;
    node->is_writable = spec->is_writable || spec->is_write_only;
    node->is_write_only = spec->is_write_only;
    node->has_history = spec->has_history;
    node_set_label(node, spec->label);
    if (spec->description)
        memory_set_text(&node_extras(node)->description, spec->description);
    if (spec->inverse_name)
        memory_set_text(&node_extras(node)->inverse_name, spec->inverse_name);
}

/* A new node, or the absent one of that NodeId. NULL if one is present. */
static struct node *claim(struct space *space, const struct node_spec *spec,
                          const struct node *parent)
{
    uint16_t ns = spec->ns ? spec->ns : parent->id.namespaceIndex;
    char *derived = NULL;

    assert(ns >= NODE_FIRST_NAMESPACE);
    if (!spec->number && !spec->id)
        derived = node_id(parent)
                      ? memory_format("%s/%s", node_id(parent), spec->name)
                      : memory_format("/%u/%s", parent->id.identifier.numeric, spec->name);
    UA_NodeId id = spec->number ? UA_NODEID_NUMERIC(ns, spec->number)
                                : UA_NODEID_STRING(ns, derived ? derived : (char *)spec->id);
    struct node *node = space_lookup(space, &id);

    if (!node) {
        node = create(space, &id);
    } else if (node->is_absent) {
        node->is_absent = false;
        space->absent_count--;
    } else {
        node = NULL;
    }
    free(derived);
    return node;
}

void space_tell_change(struct node *node, enum node_change change)
{
    const struct space_observer *observer = &node->space->observer;

    if (observer->changed)
        observer->changed(observer->context, node, change);
}

struct node *space_add(struct space *space, const struct node_spec *spec)
{
    struct node *parent =
        spec->parent ? spec->parent : space_standard(space, default_parent(spec->kind));
    struct node *node = claim(space, spec, parent);

    if (!node)
        return NULL;
    attach(node, parent);
    describe(node, spec);
    space->variable_count += spec->kind == NODE_VARIABLE;
    if (space->observer.added)
        space->observer.added(space->observer.context, node);
    properties_add(node, spec);
    return node;
}

struct node *space_add_constant(struct space *space, const struct node_spec *spec,
                                const void *value)
{
    struct node_spec property = *spec;
    UA_Variant variant;

    property.kind = NODE_PROPERTY;
    struct node *node = space_add(space, &property);

    if (node) {
        UA_Variant_setScalar(&variant, (void *)value, node->data_type);
        node_set_value(node, &variant, UA_STATUSCODE_GOOD, clock_wall());
    }
    return node;
}

/* Keeps only what belongs to the NodeId and its monitored items. */
static void make_absent(struct node *node, UA_StatusCode status)
{
    *node = (struct node){
        .id = node->id,
        .name = "",
        .space = node->space,
        .next_in_bucket = node->next_in_bucket,
        .kind = NODE_VARIABLE,
        .status = status,
        .watchers = node->watchers,
        .immediate_items = node->immediate_items,
        .is_absent = true,
    };
    node->space->absent_count++;
}

struct node *space_reserve(struct space *space, const UA_NodeId *id)
{
    struct node *node = create(space, id);

    node->watchers = 1;
    make_absent(node, UA_STATUSCODE_BADWAITINGFORINITIALDATA);
    return node;
}

void node_remove(struct node *node)
{
    if (!node)
        return;
    struct space *space = node->space;

    node->handlers = NULL;
    if (space->observer.removing)
        space->observer.removing(space->observer.context, node);
    while (node->children)
        node_remove(node->children);
    detach(node);
    operations_forget_node(node);
    node_free_extras(node);
    UA_Variant_clear(&node->value);
    if (node->owns_name)
        free((char *)node->name);
    space->variable_count -= node->kind == NODE_VARIABLE;
    if (node->watchers == 0) {
        destroy(node);
        return;
    }
    make_absent(node, UA_STATUSCODE_BADNODEIDUNKNOWN);
    space_tell_change(node, NODE_RESTATED);
}

static void tell_watched(struct node *node, bool is_watched)
{
    if (node->handlers && node->handlers->watched)
        node->handlers->watched(node, is_watched);
}

void node_watch(struct node *node)
{
    struct node *source = properties_source(node);
    bool was_watched = node_is_watched(source);

    node->watchers++;
    if (!was_watched)
        tell_watched(source, true);
}

void node_unwatch(struct node *node)
{
    assert(node->watchers > 0);
    if (--node->watchers > 0)
        return;
    if (node->is_absent)
        destroy(node);
    else if (!node_is_watched(properties_source(node)))
        tell_watched(properties_source(node), false);
}

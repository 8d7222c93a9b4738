/* open62541's nodestore plugin. The standard's nodes and all reference types stay in the library's
 * own store. For any other node the library gets a view, which borrows from the node and lasts only
 * until the library releases it. No node is added or removed meanwhile. */
#include "bridge/server/private.h"

#include "base/memory.h"

#include <open62541/plugin/nodestore_default.h>
#include <stdlib.h>

#define MAX_REFERENCE_KINDS 16
#define RESTRICTED_SAMPLING_MS 50

struct view {
    UA_Node ua; /* first, so that the library's pointer is ours too */
    struct node *node;
    UA_MonitoredItem *items; /* as they were when the view was made */
    UA_LocalizedTextListEntry label, description;
    UA_UInt32 dimension;
    UA_NodeId rule;
    /* MAX_REFERENCE_KINDS, or none. Each new value takes a view, and with these it is so large that
     * glibc tidies its free lists for every one. */
    UA_NodeReferenceKind kinds[];
};

/* Gathers a view's references: first it counts them, and then it fills them in. */
struct gathering {
    const struct server *server;
    struct view *view;
    const UA_ReferenceTypeSet *wanted;
    bool is_counted;
    const struct node *last_reference;
    UA_Byte last_index;
};

struct node *nodestore_find(const struct server *server, const UA_NodeId *id)
{
    struct node *node =
        id->namespaceIndex >= NODE_FIRST_NAMESPACE ? space_lookup(server->space, id) : NULL;

    return node && node->kind != NODE_REFERENCE_TYPE ? node : NULL;
}

static UA_Node *get_standard(const struct server *server, const UA_NodeId *id)
{
    return (UA_Node *)server->standard_nodes.getNode(server->standard_nodes.context, id, UINT32_MAX,
                                                     UA_REFERENCETYPESET_ALL,
                                                     UA_BROWSEDIRECTION_BOTH);
}

static void release_standard(const struct server *server, const UA_Node *node)
{
    server->standard_nodes.releaseNode(server->standard_nodes.context, node);
}

static UA_Byte reference_index(const struct server *server, const struct node *reference)
{
    const UA_Node *type = get_standard(server, &reference->id);
    UA_Byte index = type ? type->referenceTypeNode.referenceTypeIndex : 0;

    release_standard(server, type);
    return index;
}

static UA_QualifiedName browse_name(const struct node *node)
{
    return UA_QUALIFIEDNAME(node->name_ns, (char *)node->name);
}

static UA_UInt32 name_hash(const struct server *server, const UA_NodeId *id,
                           const struct node *node)
{
    if (node && !node->is_standard) {
        UA_QualifiedName name = browse_name(node);

        return UA_QualifiedName_hash(&name);
    }
    const UA_Node *standard = get_standard(server, id);
    UA_UInt32 hash = standard ? UA_QualifiedName_hash(&standard->head.browseName) : 0;

    release_standard(server, standard);
    return hash;
}

static void gather_index(struct gathering *gathering, UA_Byte index, bool is_inverse,
                         const UA_NodeId *id, const struct node *target)
{
    UA_NodeHead *head = &gathering->view->ua.head;
    UA_NodeReferenceKind *kind = head->references, *end = kind + head->referencesSize;

    if (!UA_ReferenceTypeSet_contains(gathering->wanted, index))
        return;
    while (kind < end && (kind->referenceTypeIndex != index || kind->isInverse != is_inverse))
        kind++;
    if (kind == end) {
        if (head->referencesSize == MAX_REFERENCE_KINDS)
            return;
        *kind = (UA_NodeReferenceKind){.referenceTypeIndex = index, .isInverse = is_inverse};
        head->referencesSize++;
    }
    if (gathering->is_counted)
        kind->targets.array[kind->targetsSize] = (UA_ReferenceTarget){
            UA_NodePointer_fromNodeId(id), name_hash(gathering->server, id, target)};
    kind->targetsSize++;
}

static void gather(struct gathering *gathering, const struct node *reference, bool is_inverse,
                   const struct node *target)
{
    if (reference != gathering->last_reference) {
        gathering->last_reference = reference;
        gathering->last_index = reference_index(gathering->server, reference);
    }
    gather_index(gathering, gathering->last_index, is_inverse, &target->id, target);
}

static void gather_all(struct gathering *gathering)
{
    const struct node *node = gathering->view->node;

    gather(gathering, node->reference, true, node->parent);
    if (node->type)
        gather_index(gathering, UA_REFERENCETYPEINDEX_HASTYPEDEFINITION, false, &node->type->id,
                     node->type);
    if (node->rule)
        gather_index(gathering, UA_REFERENCETYPEINDEX_HASMODELLINGRULE, false,
                     &gathering->view->rule, NULL);
    for (const struct node *child = node->children; child; child = child->next)
        gather(gathering, child->reference, false, child);
    for (const struct node_link *link = node->extras ? node->extras->links : NULL; link;
         link = link->next)
        gather(gathering, link->reference, link->is_inverse, link->other);
}

static void show_references(const struct server *server, struct view *view,
                            const UA_ReferenceTypeSet *wanted)
{
    struct gathering gathering = {.server = server, .view = view, .wanted = wanted};

    view->rule = UA_NODEID_NUMERIC(0, node_rule_id(view->node));
    gather_all(&gathering);
    for (size_t i = 0; i < view->ua.head.referencesSize; i++) {
        UA_NodeReferenceKind *kind = &view->kinds[i];

        kind->targets.array = memory_zeroed(kind->targetsSize, sizeof *kind->targets.array);
        kind->targetsSize = 0;
    }
    gathering.is_counted = true;
    gather_all(&gathering);
}

static UA_StatusCode read_value(UA_Server *ua, const UA_NodeId *session_id, void *session,
                                const UA_NodeId *id, void *node, UA_Boolean with_source_time,
                                const UA_NumericRange *range, UA_DataValue *value)
{
    (void)ua, (void)session_id, (void)session, (void)id, (void)with_source_time;
    /* The library skips the access level when it is told of a change. */
    if (((const struct node *)node)->is_write_only)
        return UA_STATUSCODE_BADNOTREADABLE;
    *value = node_data_value(node);
    if (!value->hasValue)
        return value->status;
    if (!range)
        return UA_STATUSCODE_GOOD;
    UA_Variant whole = value->value;

    UA_Variant_init(&value->value);
    return UA_Variant_copyRange(&whole, &value->value, *range);
}

/* Only nodestore_announce, which has no session, succeeds. requests.c carries out a client's write,
 * and replaces this result. */
static UA_StatusCode write_value(UA_Server *ua, const UA_NodeId *session_id, void *session,
                                 const UA_NodeId *id, void *node, const UA_NumericRange *range,
                                 const UA_DataValue *value)
{
    (void)ua, (void)session_id, (void)id, (void)node, (void)range, (void)value;
    return session ? UA_STATUSCODE_BADINTERNALERROR : UA_STATUSCODE_GOOD;
}

static void show_variable(const struct server *server, struct view *view)
{
    const struct node *node = view->node;
    UA_VariableNode *variable = &view->ua.variableNode;

    variable->dataType = node_data_type(node);
    variable->valueRank = node_value_rank(node);
    if (node->is_array) {
        variable->arrayDimensions = &view->dimension;
        variable->arrayDimensionsSize = 1;
    }
    variable->valueSource = UA_VALUESOURCE_DATASOURCE;
    variable->value.dataSource = (UA_DataSource){read_value, write_value};
    variable->historizing = node->has_history;
    variable->isDynamic = true;
    variable->accessLevel = access_level((node->is_write_only ? 0 : PERMIT_READ) |
                                         (node->is_writable ? PERMIT_WRITE : 0) |
                                         (node->has_history ? PERMIT_HISTORY : 0));
    /* The library checks a role's rights only when it samples, not when it is told of a change. */
    if (access_roles_without(server, node, PERMIT_READ))
        variable->minimumSamplingInterval = RESTRICTED_SAMPLING_MS;
    else
        view->node->evicted_roles = 0; /* any role can make such items again */
}

static const UA_Node *show(const struct server *server, struct node *node,
                           const UA_ReferenceTypeSet *references)
{
    static const UA_NodeClass classes[] = {
        [NODE_OBJECT] = UA_NODECLASS_OBJECT,          [NODE_VARIABLE] = UA_NODECLASS_VARIABLE,
        [NODE_PROPERTY] = UA_NODECLASS_VARIABLE,      [NODE_METHOD] = UA_NODECLASS_METHOD,
        [NODE_OBJECT_TYPE] = UA_NODECLASS_OBJECTTYPE, [NODE_DATA_TYPE] = UA_NODECLASS_DATATYPE,
    };
    /* Announcing a value asks for every reference, and uses none. */
    bool has_references = !node->is_absent && !server->is_announcing &&
                          memcmp(references, &UA_REFERENCETYPESET_NONE, sizeof *references) != 0;
    size_t kind_count = has_references ? MAX_REFERENCE_KINDS : 0;
    struct view *view = memory_zeroed(1, sizeof *view + kind_count * sizeof *view->kinds);

    view->node = node;
    view->items = node->immediate_items;
    view->label.localizedText.text = UA_STRING((char *)node_label(node));
    view->description.localizedText.text =
        UA_STRING(node->extras ? node->extras->description : NULL);
    view->ua.head = (UA_NodeHead){
        .nodeId = node->id,
        .nodeClass = classes[node->kind],
        .browseName = browse_name(node),
        .displayName = &view->label,
        .description = &view->description,
        .references = view->kinds,
        .context = node,
        .constructed = true,
        .monitoredItems = view->items,
    };
    if (view->ua.head.nodeClass == UA_NODECLASS_VARIABLE)
        show_variable(server, view);
    else if (node->kind == NODE_METHOD)
        view->ua.methodNode.executable = true;
    else if (node->kind == NODE_OBJECT_TYPE)
        view->ua.objectTypeNode.isAbstract = node->is_abstract;
    if (has_references)
        show_references(server, view, references);
    return &view->ua;
}

/* While a client browses, the nodes that its role may not see do not exist. */
static const UA_Node *get_node(void *context, const UA_NodeId *id, UA_UInt32 attributes,
                               UA_ReferenceTypeSet references, UA_BrowseDirection directions)
{
    struct server *server = context;
    struct node *node = nodestore_find(server, id);

    (void)attributes, (void)directions;
    if (node && node->is_hidden)
        return NULL;
    if (node && server->viewer &&
        !(access_of_role(server, server->viewer->role, node) & PERMIT_BROWSE))
        return NULL;
    return node ? show(server, node, &references) : get_standard(server, id);
}

static const UA_Node *get_target(void *context, UA_NodePointer pointer, UA_UInt32 attributes,
                                 UA_ReferenceTypeSet references, UA_BrowseDirection directions)
{
    if (!UA_NodePointer_isLocal(pointer))
        return NULL;
    UA_NodeId id = UA_NodePointer_toNodeId(pointer);

    return get_node(context, &id, attributes, references, directions);
}

static void release_node(void *context, const UA_Node *ua)
{
    if (!ua || ua->head.nodeId.namespaceIndex < NODE_FIRST_NAMESPACE ||
        ua->head.nodeClass == UA_NODECLASS_REFERENCETYPE) {
        release_standard(context, ua);
        return;
    }
    struct view *view = (struct view *)ua;

    if (ua->head.monitoredItems != view->items)
        view->node->immediate_items = ua->head.monitoredItems;
    for (size_t i = 0; i < ua->head.referencesSize; i++)
        free(view->kinds[i].targets.array);
    free(view);
}

/* The rest of the plugin is the library's store. */

static UA_Nodestore *standard(void *context)
{
    return &((struct server *)context)->standard_nodes;
}

static void clear(void *context)
{
    standard(context)->clear(standard(context)->context);
}

static UA_Node *new_node(void *context, UA_NodeClass node_class)
{
    return standard(context)->newNode(standard(context)->context, node_class);
}

static void delete_node(void *context, UA_Node *node)
{
    standard(context)->deleteNode(standard(context)->context, node);
}

static UA_StatusCode copy_node(void *context, const UA_NodeId *id, UA_Node **copy)
{
    return standard(context)->getNodeCopy(standard(context)->context, id, copy);
}

static UA_StatusCode insert_node(void *context, UA_Node *node, UA_NodeId *id)
{
    return standard(context)->insertNode(standard(context)->context, node, id);
}

static UA_StatusCode replace_node(void *context, UA_Node *node)
{
    return standard(context)->replaceNode(standard(context)->context, node);
}

static UA_StatusCode remove_node(void *context, const UA_NodeId *id)
{
    return standard(context)->removeNode(standard(context)->context, id);
}

static const UA_NodeId *reference_type(void *context, UA_Byte index)
{
    return standard(context)->getReferenceTypeId(standard(context)->context, index);
}

static void iterate(void *context, UA_NodestoreVisitor visitor, void *visitor_context)
{
    standard(context)->iterate(standard(context)->context, visitor, visitor_context);
}

static void count_item(UA_Server *ua, const UA_NodeId *session_id, void *session,
                       const UA_NodeId *id, void *context, UA_UInt32 attribute,
                       UA_Boolean is_removed)
{
    struct server *server = UA_Server_getConfig(ua)->context;
    struct node *node = nodestore_find(server, id);

    (void)session_id, (void)session, (void)context;
    server->item_count += is_removed ? SIZE_MAX : 1;
    if (attribute == UA_ATTRIBUTEID_EVENTNOTIFIER)
        server->event_item_count += is_removed ? SIZE_MAX : 1;
    if (node)
        (is_removed ? node_unwatch : node_watch)(node);
}

void nodestore_install(struct server *server, UA_ServerConfig *config)
{
    if (UA_Nodestore_HashMap(&server->standard_nodes) != UA_STATUSCODE_GOOD)
        memory_exhausted();
    config->monitoredItemRegisterCallback = count_item;
    config->nodestore = (UA_Nodestore){
        .context = server,
        .clear = clear,
        .newNode = new_node,
        .deleteNode = delete_node,
        .getNode = get_node,
        .getNodeFromPtr = get_target,
        .releaseNode = release_node,
        .getNodeCopy = copy_node,
        .insertNode = insert_node,
        .replaceNode = replace_node,
        .removeNode = remove_node,
        .getReferenceTypeId = reference_type,
        .iterate = iterate,
    };
}

static void add_reference_type(struct server *server, const struct node *node)
{
    UA_ReferenceTypeAttributes attributes = {
        .displayName = UA_LOCALIZEDTEXT("", (char *)node_label(node)),
        .isAbstract = node->is_abstract,
        .inverseName.text = UA_STRING(node->extras ? node->extras->inverse_name : NULL),
    };

    (void)UA_Server_addReferenceTypeNode(server->ua, node->id, node->parent->id,
                                         node->reference->id, browse_name(node), attributes, NULL,
                                         NULL);
}

void nodestore_attach(struct server *server, struct node *node)
{
    const UA_ExpandedNodeId target = {.nodeId = node->id};

    if (node->kind == NODE_REFERENCE_TYPE) {
        add_reference_type(server, node);
        return;
    }
    UA_Node *parent = node->parent->is_standard ? get_standard(server, &node->parent->id) : NULL;

    if (parent)
        (void)UA_Node_addReference(parent, reference_index(server, node->reference), true, &target,
                                   name_hash(server, &node->id, node));
    release_standard(server, parent);
}

void nodestore_detach(struct server *server, struct node *node)
{
    const UA_ExpandedNodeId target = {.nodeId = node->id};
    UA_Node *parent = node->parent->is_standard ? get_standard(server, &node->parent->id) : NULL;

    if (parent)
        (void)UA_Node_deleteReference(parent, reference_index(server, node->reference), true,
                                      &target);
    release_standard(server, parent);
}

void nodestore_announce(struct server *server, struct node *node)
{
    if (!node->immediate_items)
        return;
    /* Such items were made while every role could read the node. Ending a session ends them. */
    unsigned denied = access_roles_without(server, node, PERMIT_READ);
    unsigned newly_denied = denied & ~node->evicted_roles;
    const UA_WriteValue nothing = {.nodeId = node->id, .attributeId = UA_ATTRIBUTEID_VALUE};

    node->evicted_roles = (uint16_t)denied;
    access_close_sessions(server, newly_denied);
    server->is_announcing = true;
    (void)UA_Server_write(server->ua, &nothing);
    server->is_announcing = false;
}

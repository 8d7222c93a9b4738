/* What one node holds: its value, its further references, its label and its permissions. */
#include "bridge/node.h"

#include "base/memory.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

static struct node_link **find_link(struct node *node, const struct node_link *like)
{
    struct node_link **link = &node_extras(node)->links;

    while (*link && ((*link)->reference != like->reference || (*link)->other != like->other ||
                     (*link)->is_inverse != like->is_inverse))
        link = &(*link)->next;
    return link;
}

static void add_link(struct node *node, struct node_link like)
{
    struct node_link **link = node->is_standard ? NULL : find_link(node, &like);

    if (link && !*link) {
        *link = memory_zeroed(1, sizeof like);
        **link = like;
    }
}

static void remove_link(struct node *node, struct node_link like)
{
    struct node_link **link = node->is_standard ? NULL : find_link(node, &like);
    struct node_link *found = link ? *link : NULL;

    if (found)
        *link = found->next;
    free(found);
}

void node_link(struct node *source, struct node *reference, struct node *target)
{
    assert(!source->is_standard);
    add_link(source, (struct node_link){NULL, reference, target, false});
    add_link(target, (struct node_link){NULL, reference, source, true});
}

void node_free_extras(struct node *node)
{
    struct node_extras *extras = node->extras;

    if (!extras)
        return;
    while (extras->links) {
        struct node_link *link = extras->links;

        extras->links = link->next;
        remove_link(link->other,
                    (struct node_link){NULL, link->reference, node, !link->is_inverse});
        free(link);
    }
    free(extras->label);
    free(extras->description);
    free(extras->inverse_name);
    free(extras->permissions);
    free(extras->arguments);
    free(extras);
}

void node_set_value(struct node *node, const UA_Variant *value, UA_StatusCode status,
                    usec_t source_time)
{
    bool is_same_value = UA_order(value, &node->value, &UA_TYPES[UA_TYPES_VARIANT]) == UA_ORDER_EQ;
    bool is_same = is_same_value && status == node->status;

    node->fetched = clock_monotonic();
    if (is_same && source_time == node->source_time)
        return;
    if (!is_same_value) {
        UA_Variant_clear(&node->value);
        if (UA_Variant_copy(value, &node->value) != UA_STATUSCODE_GOOD)
            memory_exhausted();
    }
    node->status = status;
    node->source_time = source_time;
    space_tell_change(node, is_same ? NODE_REPEATED : NODE_CHANGED);
    properties_follow_value(node);
}

void node_set_status(struct node *node, UA_StatusCode status)
{
    if (status == node->status)
        return;
    node->status = status;
    space_tell_change(node, NODE_RESTATED);
    properties_follow_value(node);
}

UA_DateTime node_date_time(usec_t wall)
{
    return UA_DATETIME_UNIX_EPOCH + wall * UA_DATETIME_USEC;
}

UA_DataValue node_data_value(const struct node *node)
{
    UA_DataValue shown = {.status = node->status, .hasStatus = node->status != UA_STATUSCODE_GOOD};

    if (UA_StatusCode_isBad(node->status))
        return shown;
    if (UA_Variant_isEmpty(&node->value))
        return (UA_DataValue){.status = UA_STATUSCODE_BADWAITINGFORINITIALDATA, .hasStatus = true};
    shown.value = node->value;
    shown.value.storageType = UA_VARIANT_DATA_NODELETE;
    shown.sourceTimestamp = node_date_time(node->source_time);
    shown.hasValue = shown.hasSourceTimestamp = true;
    return shown;
}

struct node_extras *node_extras(struct node *node)
{
    if (!node->extras)
        node->extras = memory_zeroed(1, sizeof *node->extras);
    return node->extras;
}

void node_set_label(struct node *node, const char *label)
{
    if (label && strcmp(label, node->name) == 0)
        label = NULL;
    if (label || node->extras)
        memory_set_text(&node_extras(node)->label, label);
}

const char *node_label(const struct node *node)
{
    return node->extras && node->extras->label ? node->extras->label : node->name;
}

void node_set_incomplete(struct node *node, bool is_incomplete)
{
    assert(!is_incomplete || (node->handlers && node->handlers->browse));
    node->is_incomplete = is_incomplete;
}

void node_set_permissions(struct node *node, const uint8_t *permissions, size_t role_count)
{
    if (!permissions && !node->extras)
        return;
    struct node_extras *extras = node_extras(node);

    free(extras->permissions);
    extras->permissions =
        permissions ? memcpy(memory_zeroed(role_count, 1), permissions, role_count) : NULL;
}

unsigned node_permissions(const struct node *node, size_t role)
{
    for (; node; node = node->parent) {
        if (node->extras && node->extras->permissions)
            return node->extras->permissions[role];
    }
    return PERMIT_ALL;
}

struct node *node_child(const struct node *node, const char *name)
{
    struct node *child = node->children;

    while (child && strcmp(child->name, name) != 0)
        child = child->next;
    return child;
}

UA_NodeId node_data_type(const struct node *node)
{
    if (node->enumeration)
        return node->enumeration->id;
    return node->data_type ? node->data_type->typeId : UA_NODEID_NUMERIC(0, UA_NS0ID_BASEDATATYPE);
}

UA_Int32 node_value_rank(const struct node *node)
{
    if (node->is_array)
        return UA_VALUERANK_ONE_DIMENSION;
    return node->data_type ? UA_VALUERANK_SCALAR : UA_VALUERANK_ANY;
}

uint32_t node_rule_id(const struct node *node)
{
    static const uint32_t ids[] = {
        [RULE_MANDATORY] = UA_NS0ID_MODELLINGRULE_MANDATORY,
        [RULE_OPTIONAL] = UA_NS0ID_MODELLINGRULE_OPTIONAL,
        [RULE_MANDATORY_PLACEHOLDER] = UA_NS0ID_MODELLINGRULE_MANDATORYPLACEHOLDER,
        [RULE_OPTIONAL_PLACEHOLDER] = UA_NS0ID_MODELLINGRULE_OPTIONALPLACEHOLDER,
    };

    return ids[node->rule];
}

void *node_context(const struct node *node)
{
    return node->context;
}

const char *node_id(const struct node *node)
{
    return node->id.identifierType == UA_NODEIDTYPE_STRING ? (const char *)(node + 1) : NULL;
}

const char *node_name(const struct node *node)
{
    return node->name;
}

struct node *node_parent(const struct node *node)
{
    return node->parent;
}

const UA_Variant *node_value(const struct node *node)
{
    return &node->value;
}

UA_StatusCode node_status(const struct node *node)
{
    return node->status;
}

bool node_is_watched(const struct node *node)
{
    const struct node *text = properties_text(node);

    return node->watchers > 0 || (text && text->watchers > 0);
}

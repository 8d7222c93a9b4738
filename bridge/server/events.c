/* Model change events. Changes are gathered for a moment, since nodes come in hundreds. */
#include "bridge/server/private.h"

#include "base/log.h"

#include <assert.h>

#define GATHERING_TIME (100 * USEC_PER_MS)

static void forget_changes(struct server *server)
{
    for (size_t i = 0; i < server->change_count; i++)
        UA_ModelChangeStructureDataType_clear(&server->changes[i]);
    server->change_count = 0;
    server->has_lost_changes = false;
}

/* An event of the base type tells that anything may have changed. */
static void emit(void *context)
{
    struct server *server = context;
    UA_UInt32 type = server->has_lost_changes ? UA_NS0ID_BASEMODELCHANGEEVENTTYPE
                                              : UA_NS0ID_GENERALMODELCHANGEEVENTTYPE;
    UA_LocalizedText message = UA_LOCALIZEDTEXT("en", "The address space has changed");
    UA_Variant changes;
    UA_NodeId event;
    UA_StatusCode status = UA_Server_createEvent(server->ua, UA_NODEID_NUMERIC(0, type), &event);

    UA_Variant_setArray(&changes, server->changes, server->change_count,
                        &UA_TYPES[UA_TYPES_MODELCHANGESTRUCTUREDATATYPE]);
    if (status == UA_STATUSCODE_GOOD) {
        if (!server->has_lost_changes)
            (void)UA_Server_writeObjectProperty(server->ua, event, UA_QUALIFIEDNAME(0, "Changes"),
                                                changes);
        (void)UA_Server_writeObjectProperty_scalar(server->ua, event,
                                                   UA_QUALIFIEDNAME(0, "Message"), &message,
                                                   &UA_TYPES[UA_TYPES_LOCALIZEDTEXT]);
        (void)UA_Server_writeObjectProperty_scalar(server->ua, event, UA_QUALIFIEDNAME(0, "Time"),
                                                   &(UA_DateTime){UA_DateTime_now()},
                                                   &UA_TYPES[UA_TYPES_DATETIME]);
        status = UA_Server_triggerEvent(server->ua, event, UA_NODEID_NUMERIC(0, UA_NS0ID_SERVER),
                                        NULL, true);
    }
    if (status != UA_STATUSCODE_GOOD)
        log_warning("cannot send a model change event: %s; clients must browse again",
                    UA_StatusCode_name(status));
    forget_changes(server);
}

static UA_ModelChangeStructureDataType *find_change(struct server *server, const struct node *node)
{
    for (size_t i = server->change_count; i-- > 0;) {
        if (UA_NodeId_equal(&server->changes[i].affected, &node->id))
            return &server->changes[i];
    }
    return NULL;
}

static void add_change(struct server *server, const struct node *node, UA_Byte verb)
{
    UA_ModelChangeStructureDataType *change = find_change(server, node);

    if (!change && server->change_count == SERVER_MAX_MODEL_CHANGES) {
        server->has_lost_changes = true;
        return;
    }
    if (!change) {
        change = &server->changes[server->change_count++];
        (void)UA_NodeId_copy(&node->id, &change->affected);
        if (node->type)
            (void)UA_NodeId_copy(&node->type->id, &change->affectedType);
    }
    change->verb |= verb;
}

void events_note(struct server *server, struct node *node, bool is_added)
{
    const UA_Byte verb = is_added ? UA_MODELCHANGESTRUCTUREVERBMASK_NODEADDED
                                  : UA_MODELCHANGESTRUCTUREVERBMASK_NODEDELETED;
    const struct node *visible = node->parent;

    assert(visible);

    if (server->event_item_count == 0 || server->has_lost_changes)
        return;
    /* The top of a subtree stands for all of it. */
    for (const struct node *above = node->parent; above; above = above->parent) {
        const UA_ModelChangeStructureDataType *change = find_change(server, above);

        if (change && change->verb & verb)
            return;
    }
    /* Every client gets the event, so it names only what every role may see. */
    if (!access_roles_without(server, node, PERMIT_BROWSE))
        add_change(server, node, verb);
    while (visible->parent && access_roles_without(server, visible, PERMIT_BROWSE))
        visible = visible->parent;
    add_change(server, visible,
               is_added ? UA_MODELCHANGESTRUCTUREVERBMASK_REFERENCEADDED
                        : UA_MODELCHANGESTRUCTUREVERBMASK_REFERENCEDELETED);
    if (!server->event_timer.running) {
        server->event_timer = (struct loop_timer){.expired = emit, .context = server};
        loop_timer_start(server->loop, &server->event_timer, clock_monotonic() + GATHERING_TIME);
    }
}

void events_close(struct server *server)
{
    loop_timer_stop(server->loop, &server->event_timer);
    forget_changes(server);
}

/* What each service does with the nodes of the space. request.h tells how this fits in. */
#include "bridge/server/request.h"

#include "base/log.h"
#include "base/memory.h"

#include <stdlib.h>

#define LONGEST_READ (3 * USEC_PER_SEC) /* then the cached value is better than a late one */
#define MAX_LOGGED_VALUE 80

/* NULL for a node of the library, or for none. */
static struct node *target_node(const struct request *request, size_t index)
{
    struct node *node =
        nodestore_find(request->server, request->service->target(request->asked, index));

    return node && !node->is_absent ? node : NULL;
}

static bool is_variable(const struct node *node)
{
    return node->kind == NODE_VARIABLE || node->kind == NODE_PROPERTY;
}

static bool may(const struct request *request, const struct node *node, enum permission permission)
{
    return access_of_role(request->server, request->user->role, node) & permission;
}

/* One line for a request, however many nodes it names. */
static void log_refusal(struct request *request, const char *action, const struct node *node)
{
    if (!request->has_logged_refusal)
        log_warning("refused to let %s at %s %s %s: the role %s may not", request->user->name,
                    request->peer, action, node_id(node) ? node_id(node) : node->name,
                    request->server->settings->role_names[request->user->role]);
    request->has_logged_refusal = true;
}

/* Read. */

static size_t count_reads(const void *asked)
{
    return ((const UA_ReadRequest *)asked)->nodesToReadSize;
}

static const UA_NodeId *read_target(const void *asked, size_t index)
{
    return &((const UA_ReadRequest *)asked)->nodesToRead[index].nodeId;
}

static void refresh(struct request *request, size_t index)
{
    const UA_ReadRequest *asked = request->asked;
    struct node *node = target_node(request, index);

    if (node)
        node = properties_source(node);
    if (!node || asked->nodesToRead[index].attributeId != UA_ATTRIBUTEID_VALUE ||
        !is_variable(node) || node->is_write_only || !node->handlers || !node->handlers->read ||
        !may(request, node, PERMIT_READ))
        return;
    double age_ms = (double)(clock_monotonic() - node->fetched) / USEC_PER_MS;

    if (node->fetched == 0 || (asked->maxAge < INT32_MAX && age_ms >= asked->maxAge))
        (void)request_operate(request, index, OPERATION_READ, node, NULL, 0);
}

static void set_status(UA_DataValue *result, UA_StatusCode status)
{
    UA_DataValue_clear(result);
    result->status = status;
    result->hasStatus = true;
}

/* The library reads as its administrator, so what depends on the user is put right. */
static void read_again(const struct request *request, size_t index, const struct node *node,
                       UA_DataValue *result)
{
    const UA_ReadRequest *asked = request->asked;
    const UA_ReadValueId *wanted = &asked->nodesToRead[index];
    UA_ReadValueId item = *wanted;

    if (item.attributeId == UA_ATTRIBUTEID_USERACCESSLEVEL)
        item.attributeId = UA_ATTRIBUTEID_ACCESSLEVEL;
    UA_DataValue_clear(result);
    *result = UA_Server_read(request->server->ua, &item, asked->timestampsToReturn);
    if (!result->hasValue)
        return;
    if (wanted->attributeId == UA_ATTRIBUTEID_USERACCESSLEVEL)
        *(UA_Byte *)result->value.data &=
            access_level(access_of_role(request->server, request->user->role, node));
    else if (wanted->attributeId == UA_ATTRIBUTEID_USEREXECUTABLE)
        *(UA_Boolean *)result->value.data = may(request, node, PERMIT_CALL);
    else if (wanted->attributeId == UA_ATTRIBUTEID_VALUE && node->is_write_only)
        set_status(result, UA_STATUSCODE_BADNOTREADABLE);
}

static void finish_read(struct request *request, size_t index)
{
    UA_UInt32 attribute = ((const UA_ReadRequest *)request->asked)->nodesToRead[index].attributeId;
    UA_DataValue *result = &((UA_ReadResponse *)request->reply->response)->results[index];
    const struct request_item *item = &request->items[index];
    const struct node *node = target_node(request, index);
    bool is_value = attribute == UA_ATTRIBUTEID_VALUE;

    if (!node) {
        if (item->has_waited || nodestore_find(request->server, read_target(request->asked, index)))
            set_status(result, item->status ? item->status : UA_STATUSCODE_BADNODEIDUNKNOWN);
    } else if (!may(request, node, is_value ? PERMIT_READ : PERMIT_BROWSE)) {
        log_refusal(request, "read", node);
        set_status(result, UA_STATUSCODE_BADUSERACCESSDENIED);
    } else if (attribute == UA_ATTRIBUTEID_ROLEPERMISSIONS ||
               attribute == UA_ATTRIBUTEID_USERROLEPERMISSIONS) {
        UA_DataValue_clear(result);
        result->hasValue = true;
        access_describe(request->server, node,
                        attribute == UA_ATTRIBUTEID_ROLEPERMISSIONS ? NULL : &request->user->role,
                        &result->value);
    } else if (item->has_waited) {
        read_again(request, index, node, result);
    }
    /* A value that could not be fetched in time is the best we have, and no more. */
    if (node && is_value && item->status != UA_STATUSCODE_GOOD && result->hasValue &&
        UA_StatusCode_isGood(result->status)) {
        result->status = UA_STATUSCODE_UNCERTAINLASTUSABLEVALUE;
        result->hasStatus = true;
    }
}

/* Write and Call. */

static void audit(struct request *request, const char *action, const UA_NodeId *id,
                  const UA_Variant *value, const struct request_item *item)
{
    struct server *server = request->server;
    UA_String name = UA_STRING_NULL, text = UA_STRING_NULL;

    if (id->identifierType == UA_NODEIDTYPE_STRING)
        (void)UA_String_copy(&id->identifier.string, &name);
    else
        (void)UA_NodeId_print(id, &name);
    if (value && UA_Variant_isScalar(value))
        (void)UA_print(value->data, value->type, &text);
    log_audit("%s at %s %s %.*s%s%.*s: %s", request->user->name, request->peer, action,
              (int)name.length, name.data ? (char *)name.data : "", text.length ? " = " : "",
              (int)(text.length < MAX_LOGGED_VALUE ? text.length : MAX_LOGGED_VALUE),
              text.data ? (char *)text.data : "", UA_StatusCode_name(item->status));
    UA_String_clear(&name);
    UA_String_clear(&text);
    if (!UA_StatusCode_isBad(item->status))
        server->commands_done++;
    else if (item->has_waited)
        server->commands_failed++;
    else
        server->commands_refused++;
}

static size_t count_writes(const void *asked)
{
    return ((const UA_WriteRequest *)asked)->nodesToWriteSize;
}

static const UA_NodeId *write_target(const void *asked, size_t index)
{
    return &((const UA_WriteRequest *)asked)->nodesToWrite[index].nodeId;
}

static UA_StatusCode check_write(const struct request *request, const struct node *node,
                                 const UA_WriteValue *wanted, UA_Variant *value)
{
    if (!node)
        return UA_STATUSCODE_BADNODEIDUNKNOWN;
    if (wanted->attributeId != UA_ATTRIBUTEID_VALUE || !is_variable(node) || !node->is_writable ||
        !node->handlers || !node->handlers->write)
        return UA_STATUSCODE_BADNOTWRITABLE;
    if (!may(request, node, PERMIT_WRITE))
        return UA_STATUSCODE_BADUSERACCESSDENIED;
    /* Timestamps are ignored, but a value that its own writer doubts must not switch a load. */
    if (wanted->indexRange.length > 0 || !UA_StatusCode_isGood(wanted->value.status))
        return UA_STATUSCODE_BADWRITENOTSUPPORTED;
    UA_StatusCode status =
        properties_convert(&wanted->value.value, node->data_type, node->is_array, value);

    if (status == UA_STATUSCODE_GOOD && !properties_allow(node, value))
        return UA_STATUSCODE_BADOUTOFRANGE;
    return status;
}

static UA_Variant *new_values(size_t count)
{
    return memory_checked(UA_Array_new(count, &UA_TYPES[UA_TYPES_VARIANT]));
}

static void start_write(struct request *request, size_t index)
{
    const UA_WriteValue *wanted = &((const UA_WriteRequest *)request->asked)->nodesToWrite[index];
    struct request_item *item = &request->items[index];
    struct node *node = target_node(request, index);
    UA_Variant *value = new_values(1);

    item->status = check_write(request, node, wanted, value);
    if (item->status != UA_STATUSCODE_GOOD)
        UA_Variant_delete(value);
    else if (!request_operate(request, index, OPERATION_WRITE, node, value, 1))
        item->status = UA_STATUSCODE_BADINVALIDARGUMENT;
}

static void finish_write(struct request *request, size_t index)
{
    const UA_WriteValue *wanted = &((const UA_WriteRequest *)request->asked)->nodesToWrite[index];

    if (wanted->nodeId.namespaceIndex < NODE_FIRST_NAMESPACE)
        return;
    ((UA_WriteResponse *)request->reply->response)->results[index] = request->items[index].status;
    /* What may not be read back is often a password or a key. */
    const struct node *node = target_node(request, index);
    audit(request, "writes", &wanted->nodeId,
          node && node->is_write_only ? NULL : &wanted->value.value, &request->items[index]);
}

static size_t count_calls(const void *asked)
{
    return ((const UA_CallRequest *)asked)->methodsToCallSize;
}

static const UA_NodeId *call_target(const void *asked, size_t index)
{
    return &((const UA_CallRequest *)asked)->methodsToCall[index].methodId;
}

/* A client may name the method of the object's type. */
static struct node *find_method(const struct request *request, size_t index)
{
    const UA_CallMethodRequest *wanted =
        &((const UA_CallRequest *)request->asked)->methodsToCall[index];
    const struct node *object = nodestore_find(request->server, &wanted->objectId);
    struct node *method = target_node(request, index);

    if (method && object && method->parent != object)
        method = method->parent == object->type ? node_child(object, method->name) : NULL;
    return method && object && method->kind == NODE_METHOD ? method : NULL;
}

static UA_StatusCode check_arguments(const struct node_argument *declared, size_t count,
                                     const UA_CallMethodRequest *wanted, UA_Variant *values)
{
    if (wanted->inputArgumentsSize > count)
        return UA_STATUSCODE_BADTOOMANYARGUMENTS;
    for (size_t i = 0; i < count; i++) {
        const UA_Variant *given =
            i < wanted->inputArgumentsSize ? &wanted->inputArguments[i] : NULL;

        if (!given || UA_Variant_isEmpty(given)) {
            if (!declared[i].is_optional)
                return UA_STATUSCODE_BADARGUMENTSMISSING;
        } else if (properties_convert(given, declared[i].type, false, &values[i]) !=
                   UA_STATUSCODE_GOOD) {
            return UA_STATUSCODE_BADINVALIDARGUMENT;
        }
    }
    return UA_STATUSCODE_GOOD;
}

static void start_call(struct request *request, size_t index)
{
    const UA_CallMethodRequest *wanted =
        &((const UA_CallRequest *)request->asked)->methodsToCall[index];
    struct request_item *item = &request->items[index];
    struct node *method = find_method(request, index);

    if (!method)
        item->status = UA_STATUSCODE_BADMETHODINVALID;
    else if (!method->handlers || !method->handlers->call)
        item->status = UA_STATUSCODE_BADNOTEXECUTABLE;
    else if (!may(request, method, PERMIT_CALL))
        item->status = UA_STATUSCODE_BADUSERACCESSDENIED;
    if (!method || item->status != UA_STATUSCODE_GOOD)
        return;
    size_t count = method->extras ? method->extras->argument_count : 0;
    UA_Variant *values = new_values(count);

    item->status = check_arguments(count ? method->extras->arguments : NULL, count, wanted, values);
    if (item->status == UA_STATUSCODE_GOOD)
        (void)request_operate(request, index, OPERATION_CALL, method, values, count);
    else
        UA_Array_delete(values, count, &UA_TYPES[UA_TYPES_VARIANT]);
}

static void finish_call(struct request *request, size_t index)
{
    UA_CallMethodResult *result = &((UA_CallResponse *)request->reply->response)->results[index];
    const UA_NodeId *method = call_target(request->asked, index);

    if (method->namespaceIndex < NODE_FIRST_NAMESPACE)
        return;
    UA_CallMethodResult_clear(result);
    result->statusCode = request->items[index].status;
    audit(request, "calls", method, NULL, &request->items[index]);
}

/* Browse and TranslateBrowsePathsToNodeIds. */

static size_t count_browses(const void *asked)
{
    return ((const UA_BrowseRequest *)asked)->nodesToBrowseSize;
}

static const UA_NodeId *browse_target(const void *asked, size_t index)
{
    return &((const UA_BrowseRequest *)asked)->nodesToBrowse[index].nodeId;
}

static struct node *browse_needs(const struct request *request, size_t index)
{
    const UA_BrowseDescription *wanted =
        &((const UA_BrowseRequest *)request->asked)->nodesToBrowse[index];
    struct node *node = target_node(request, index);

    return node && node->is_incomplete && wanted->browseDirection != UA_BROWSEDIRECTION_INVERSE
               ? node
               : NULL;
}

/* A continuation point would belong to the library's administrator, so after a wait the answer is
 * given whole. */
static void finish_browse(struct request *request, size_t index)
{
    const UA_BrowseDescription *wanted =
        &((const UA_BrowseRequest *)request->asked)->nodesToBrowse[index];
    UA_BrowseResult *result = &((UA_BrowseResponse *)request->reply->response)->results[index];
    const struct request_item *item = &request->items[index];
    const struct node *node = target_node(request, index);

    if (node && !may(request, node, PERMIT_BROWSE)) {
        log_refusal(request, "browse", node);
        UA_BrowseResult_clear(result);
        result->statusCode = UA_STATUSCODE_BADUSERACCESSDENIED;
    } else if (item->has_waited) {
        UA_BrowseResult_clear(result);
        result->statusCode = item->status;
        request->server->viewer = request->user;
        if (item->status == UA_STATUSCODE_GOOD)
            *result = UA_Server_browse(request->server->ua, 0, wanted);
        request->server->viewer = NULL;
    }
}

static const UA_BrowsePath *path_at(const void *asked, size_t index)
{
    return &((const UA_TranslateBrowsePathsToNodeIdsRequest *)asked)->browsePaths[index];
}

static size_t count_paths(const void *asked)
{
    return ((const UA_TranslateBrowsePathsToNodeIdsRequest *)asked)->browsePathsSize;
}

static const UA_NodeId *path_target(const void *asked, size_t index)
{
    return &path_at(asked, index)->startingNode;
}

static UA_BrowsePathResult follow(const struct request *request, const UA_BrowsePath *path)
{
    request->server->viewer = request->user;
    UA_BrowsePathResult result = UA_Server_translateBrowsePathToNodeIds(request->server->ua, path);

    request->server->viewer = NULL;
    return result;
}

/* The object at which the path breaks off, if that is incomplete. */
static struct node *path_needs(const struct request *request, size_t index)
{
    UA_BrowsePath start = *path_at(request->asked, index);
    size_t length = start.relativePath.elementsSize;
    struct node *node = target_node(request, index);

    for (size_t steps = 1; steps <= length; steps++) {
        start.relativePath.elementsSize = steps;
        UA_BrowsePathResult result = follow(request, &start);
        bool is_found = result.targetsSize > 0;

        if (is_found)
            node = nodestore_find(request->server, &result.targets[0].targetId.nodeId);
        UA_BrowsePathResult_clear(&result);
        if (!is_found)
            return node && node->is_incomplete ? node : NULL;
    }
    return NULL;
}

static void finish_path(struct request *request, size_t index)
{
    UA_BrowsePathResult *result =
        &((UA_TranslateBrowsePathsToNodeIdsResponse *)request->reply->response)->results[index];
    const struct request_item *item = &request->items[index];

    if (!item->has_waited)
        return;
    UA_BrowsePathResult_clear(result);
    result->statusCode = item->status;
    if (item->status == UA_STATUSCODE_GOOD)
        *result = follow(request, path_at(request->asked, index));
}

/* CreateMonitoredItems. The library cannot be made to wait, so an item whose node may yet come is
 * given an absent one. */

static size_t count_items(const void *asked)
{
    return ((const UA_CreateMonitoredItemsRequest *)asked)->itemsToCreateSize;
}

static const UA_NodeId *item_target(const void *asked, size_t index)
{
    return &((const UA_CreateMonitoredItemsRequest *)asked)
                ->itemsToCreate[index]
                .itemToMonitor.nodeId;
}

/* The library checks a role's rights only for the Value. To refuse an item on another attribute, it
 * must find no node. */
static void prepare_item(struct request *request, size_t index)
{
    const UA_CreateMonitoredItemsRequest *asked = request->asked;
    const UA_ReadValueId *wanted = &asked->itemsToCreate[index].itemToMonitor;
    struct request_item *item = &request->items[index];
    struct space *space = request->server->space;
    struct node *node = nodestore_find(request->server, &wanted->nodeId);

    if (!space_lookup(space, &wanted->nodeId) && space_incomplete_ancestor(space, &wanted->nodeId))
        item->reserved = space_reserve(space, &wanted->nodeId);
    if (node && wanted->attributeId != UA_ATTRIBUTEID_VALUE && !may(request, node, PERMIT_BROWSE)) {
        log_refusal(request, "watch", node);
        item->hidden = node;
        node->is_hidden = true;
    }
}

static void finish_item(struct request *request, size_t index)
{
    UA_MonitoredItemCreateResult *result =
        &((UA_CreateMonitoredItemsResponse *)request->reply->response)->results[index];
    struct node *reserved = request->items[index].reserved;
    const struct node *node = target_node(request, index);

    if (request->items[index].hidden)
        result->statusCode = UA_STATUSCODE_BADUSERACCESSDENIED;
    if (reserved && reserved->is_absent && request->items[index].status == UA_STATUSCODE_GOOD)
        node_set_status(reserved, UA_STATUSCODE_BADNODEIDUNKNOWN);
    if (node && is_variable(node) && !may(request, node, PERMIT_READ))
        log_refusal(request, "watch", node);
    if (result->statusCode == UA_STATUSCODE_BADTOOMANYMONITOREDITEMS &&
        !request->has_logged_refusal) {
        log_warning(
            "refused monitored items of %s at %s; raise opcua.maxMonitoredItems, which is %d",
            request->user->name, request->peer, request->server->settings->max_items);
        request->has_logged_refusal = true;
    }
}

/* ActivateSession is here so that access.c learns the session's token, and CreateSession so that
 * its refusals are logged. */
const struct service services[SERVICE_COUNT] = {
    {.types = {UA_TYPES_READREQUEST, UA_TYPES_READRESPONSE},
     .longest_wait = LONGEST_READ,
     .count = count_reads,
     .target = read_target,
     .operate = refresh,
     .finish = finish_read},
    {.types = {UA_TYPES_WRITEREQUEST, UA_TYPES_WRITERESPONSE},
     .is_command = true,
     .count = count_writes,
     .target = write_target,
     .operate = start_write,
     .finish = finish_write},
    {.types = {UA_TYPES_CALLREQUEST, UA_TYPES_CALLRESPONSE},
     .is_command = true,
     .count = count_calls,
     .target = call_target,
     .operate = start_call,
     .finish = finish_call},
    {.types = {UA_TYPES_BROWSEREQUEST, UA_TYPES_BROWSERESPONSE},
     .browses = true,
     .count = count_browses,
     .target = browse_target,
     .needs = browse_needs,
     .finish = finish_browse},
    {.types = {UA_TYPES_BROWSENEXTREQUEST, UA_TYPES_BROWSENEXTRESPONSE}, .browses = true},
    {.types = {UA_TYPES_TRANSLATEBROWSEPATHSTONODEIDSREQUEST,
               UA_TYPES_TRANSLATEBROWSEPATHSTONODEIDSRESPONSE},
     .browses = true,
     .count = count_paths,
     .target = path_target,
     .needs = path_needs,
     .finish = finish_path},
    {.types = {UA_TYPES_CREATEMONITOREDITEMSREQUEST, UA_TYPES_CREATEMONITOREDITEMSRESPONSE},
     .longest_wait = LONGEST_READ,
     .count = count_items,
     .target = item_target,
     .prepare = prepare_item,
     .finish = finish_item},
    {.types = {UA_TYPES_ACTIVATESESSIONREQUEST, UA_TYPES_ACTIVATESESSIONRESPONSE}},
    {.types = {UA_TYPES_CREATESESSIONREQUEST, UA_TYPES_CREATESESSIONRESPONSE}},
};

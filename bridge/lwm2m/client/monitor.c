/* One change to the subscription is asked for at a time. Its answer prompts the next. */
#include "bridge/lwm2m/client/client.h"

#include "base/memory.h"

#include <open62541/client_subscriptions.h>
#include <stdlib.h>

#define ITEMS_AT_ONCE 100

/* Samples of one variable that may wait for one publication. */
#define QUEUE_SIZE 32

struct change {
    struct virtual_client *client;
    struct tag *tags[ITEMS_AT_ONCE];
    size_t count;
};

static UA_RequestHeader header_for(const struct session *session)
{
    return (UA_RequestHeader){.timeoutHint = (UA_UInt32)(session->settings.timeout / USEC_PER_MS)};
}

static void fail(struct virtual_client *client, UA_StatusCode status)
{
    lwm2m_session_fail(client, memory_format("its subscription failed with %s; check the server's "
                                             "limits on subscriptions",
                                             UA_StatusCode_name(status)));
}

static void end_change(struct change *change, UA_StatusCode status)
{
    struct virtual_client *client = change->client;

    free(change);
    client->session.is_changing_items = false;
    if (status == UA_STATUSCODE_GOOD)
        lwm2m_monitor_update(client);
    else
        fail(client, status);
}

static void on_value(UA_Client *ua, UA_UInt32 subscription, void *client, UA_UInt32 item,
                     void *context, UA_DataValue *value)
{
    struct tag *tag = context;

    (void)ua;
    (void)subscription;
    (void)client;
    if (!tag->has_item || item != tag->item)
        return;
    tag->is_live = true;
    lwm2m_tag_changed(tag, value);
}

static void on_status(UA_Client *ua, UA_UInt32 subscription, void *client,
                      UA_StatusChangeNotification *notification)
{
    (void)ua;
    (void)subscription;
    fail(client, notification->status);
}

static void on_deleted(UA_Client *ua, UA_UInt32 subscription, void *client)
{
    (void)ua;
    (void)subscription;
    fail(client, UA_STATUSCODE_BADNOSUBSCRIPTION);
}

static void on_subscribed(UA_Client *ua, void *context, UA_UInt32 id, void *answer)
{
    struct change *change = context;
    const UA_CreateSubscriptionResponse *response = answer;

    (void)ua;
    (void)id;
    change->client->session.subscription = response->subscriptionId;
    end_change(change, response->responseHeader.serviceResult);
}

static UA_StatusCode subscribe(struct change *change)
{
    const struct session *session = &change->client->session;
    UA_CreateSubscriptionRequest request = UA_CreateSubscriptionRequest_default();
    usec_t keep_alive = 5 * USEC_PER_SEC / session->interval + 1;

    request.requestHeader = header_for(session);
    request.requestedPublishingInterval = (double)session->interval / USEC_PER_MS;
    request.requestedMaxKeepAliveCount = (UA_UInt32)keep_alive;
    request.requestedLifetimeCount = 12 * request.requestedMaxKeepAliveCount;
    return UA_Client_Subscriptions_create_async(session->ua, request, change->client, on_status,
                                                on_deleted, on_subscribed, change, NULL);
}

static void on_created(UA_Client *ua, void *context, UA_UInt32 id, void *answer)
{
    struct change *change = context;
    const UA_CreateMonitoredItemsResponse *response = answer;
    UA_StatusCode status = response->responseHeader.serviceResult;

    (void)ua;
    (void)id;
    for (size_t i = 0; status == UA_STATUSCODE_GOOD && i < change->count; i++) {
        struct tag *tag = change->tags[i];
        const UA_MonitoredItemCreateResult *result = &response->results[i];

        tag->is_refused = result->statusCode != UA_STATUSCODE_GOOD;
        tag->has_item = !tag->is_refused;
        tag->item = result->monitoredItemId;
        if (tag->is_refused)
            lwm2m_tag_failed(tag, result->statusCode);
    }
    end_change(change, status);
}

static UA_StatusCode create_items(struct change *change)
{
    const struct session *session = &change->client->session;
    UA_MonitoredItemCreateRequest items[ITEMS_AT_ONCE];
    UA_Client_DataChangeNotificationCallback callbacks[ITEMS_AT_ONCE];
    void *contexts[ITEMS_AT_ONCE];
    UA_CreateMonitoredItemsRequest request = {
        .requestHeader = header_for(session),
        .subscriptionId = session->subscription,
        .timestampsToReturn = UA_TIMESTAMPSTORETURN_NEITHER,
        .itemsToCreate = items,
        .itemsToCreateSize = change->count,
    };

    for (size_t i = 0; i < change->count; i++) {
        items[i] = UA_MonitoredItemCreateRequest_default(change->tags[i]->node.id);
        items[i].requestedParameters.samplingInterval = (double)session->sampling / USEC_PER_MS;
        items[i].requestedParameters.queueSize = QUEUE_SIZE;
        callbacks[i] = on_value;
        contexts[i] = change->tags[i];
    }
    return UA_Client_MonitoredItems_createDataChanges_async(
        session->ua, request, contexts, callbacks, NULL, on_created, change, NULL);
}

static void on_removed(UA_Client *ua, void *context, UA_UInt32 id, void *answer)
{
    (void)ua;
    (void)id;
    end_change(context, ((const UA_ResponseHeader *)answer)->serviceResult);
}

static UA_StatusCode delete_items(struct change *change)
{
    const struct session *session = &change->client->session;
    UA_UInt32 items[ITEMS_AT_ONCE];
    UA_DeleteMonitoredItemsRequest request = {
        .requestHeader = header_for(session),
        .subscriptionId = session->subscription,
        .monitoredItemIds = items,
        .monitoredItemIdsSize = change->count,
    };

    for (size_t i = 0; i < change->count; i++) {
        items[i] = change->tags[i]->item;
        change->tags[i]->has_item = false;
        change->tags[i]->is_live = false;
    }
    return UA_Client_MonitoredItems_delete_async(session->ua, request, on_removed, change, NULL);
}

/* Finds the variables that need an item, or else those whose item is not needed. */
static bool find_tags(struct change *change, bool needed)
{
    const struct virtual_client *client = change->client;

    for (size_t i = 0; i < client->tag_count && change->count < ITEMS_AT_ONCE; i++) {
        struct tag *tag = &client->tags[i];
        bool is_wanted = !LIST_EMPTY(&tag->watches) && tag->node.is_resolved && !tag->is_refused;
        if (is_wanted == needed && tag->has_item != needed)
            change->tags[change->count++] = tag;
    }
    return change->count > 0;
}

static void update(void *context)
{
    struct virtual_client *client = context;
    struct session *session = &client->session;
    UA_StatusCode status;

    if (session->state != SESSION_READY || session->is_changing_items)
        return;
    struct change *change = memory_zeroed(1, sizeof *change);
    change->client = client;
    if (find_tags(change, false)) {
        status = delete_items(change);
    } else if (find_tags(change, true)) {
        status = session->subscription ? create_items(change) : subscribe(change);
    } else {
        free(change);
        return;
    }
    session->is_changing_items = true;
    if (status != UA_STATUSCODE_GOOD)
        end_change(change, status);
}

void lwm2m_monitor_update(struct virtual_client *client)
{
    struct loop_timer *timer = &client->session.monitor;

    timer->expired = update;
    timer->context = client;
    loop_timer_start(client->host->loop, timer, 0);
}

void lwm2m_monitor_forget(struct virtual_client *client)
{
    client->session.subscription = 0;
    loop_timer_stop(client->host->loop, &client->session.monitor);
    for (size_t i = 0; i < client->tag_count; i++) {
        struct tag *tag = &client->tags[i];
        tag->has_item = tag->is_live = false;
        if (tag->kind == TAG_VARIABLE)
            lwm2m_tag_failed(tag, UA_STATUSCODE_BADSERVERNOTCONNECTED);
    }
}

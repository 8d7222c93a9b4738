/* The bridge's subscriptions: at most one on each resource, always of the same name. */
#include "bridge/onem2m/private.h"

#include "base/log.h"
#include "base/memory.h"

#include <search.h>
#include <stdlib.h>

#define NOTIFICATION_TIME (3 * USEC_PER_SEC) /* it may come this long after a change is seen */
#define MAX_ORPHANS_AT_ONCE 8

/* A request about a subscription that no resource owns. */
struct orphan_request {
    struct orphan_request *next;
    struct onem2m *adapter;
    char *address;
    struct m2m_call call;
};

static int compare_ids(const void *a, const void *b)
{
    return strcmp(((const struct resource *)a)->subscription_id,
                  ((const struct resource *)b)->subscription_id);
}

/* A module is followed for its values alone, and is told only of the attributes that an update
 * names: those are what its dgt covers. */
static bool is_for_values(const struct resource *resource)
{
    return resource->kind == KIND_MODULE;
}

static bool needs_subscription(const struct resource *resource)
{
    if (!resource->id || resource->adapter->is_stopping)
        return false;
    if (fields_are_watched(resource) || quality_needs(resource) || resource->description)
        return true;
    if (resource->kind == KIND_CONTAINER)
        return resource->is_browsed && resource_lists(resource);
    return !is_for_values(resource) && resource_lists(resource);
}

static void set_state(struct resource *resource, enum subscription_state state)
{
    struct onem2m *adapter = resource->adapter;

    adapter->subscription_count +=
        (state != UNSUBSCRIBED) - (resource->subscription != UNSUBSCRIBED);
    adapter->subscribing_count += (state == SUBSCRIBING) - (resource->subscription == SUBSCRIBING);
    resource->subscription = state;
    resource->is_current = false;
}

void subscription_forget(struct resource *resource)
{
    if (resource->subscription_id)
        tdelete(resource, &resource->adapter->subscribed, compare_ids);
    memory_set_text(&resource->subscription_id, NULL);
    set_state(resource, UNSUBSCRIBED);
}

static void refuse(struct resource *resource, const struct m2m_response *response)
{
    log_at(fields_are_watched(resource) || resource->is_needed ? LOG_LEVEL_WARNING
                                                               : LOG_LEVEL_DEBUG,
           "the CSE refuses a subscription to %s (%d), so it is polled; let %s create one there",
           resource->address, response->status, resource->adapter->settings.cse.ae_id);
    resource->is_subscription_refused = true;
    sync_schedule(resource, 0);
}

static bool is_refusal(int status)
{
    return status / 1000 == 4 && status != M2M_TIMEOUT && status != M2M_NOT_FOUND;
}

static void take_deleted(void *context, struct m2m_response *response)
{
    struct resource *resource = context;
    bool was_replacing = resource->subscription == REPLACING;

    subscription_forget(resource);
    if (m2m_succeeded(response->status) || response->status == M2M_NOT_FOUND)
        sync_schedule(resource, 0);
    else if (was_replacing && is_refusal(response->status))
        refuse(resource, response);
    else
        sync_fail(resource, response); /* if it is still there, its next notification ends it */
}

static void delete_own(struct resource *resource, enum subscription_state state)
{
    set_state(resource, state);
    sync_send(resource, resource->adapter->subscription_name,
              (struct m2m_request){.operation = M2M_DELETE, .no_content = true}, take_deleted);
}

static void take_created(void *context, struct m2m_response *response)
{
    struct resource *resource = context;
    const char *id = json_string(m2m_response_resource(response), "ri");

    set_state(resource, UNSUBSCRIBED);
    if (response->status == M2M_CONFLICT) {
        delete_own(resource, REPLACING);
    } else if (is_refusal(response->status)) {
        refuse(resource, response);
    } else if (!m2m_succeeded(response->status) || !id) {
        sync_fail(resource, response);
    } else {
        memory_set_text(&resource->subscription_id, id);
        struct resource **entry = tsearch(resource, &resource->adapter->subscribed, compare_ids);

        if (!entry)
            memory_exhausted();
        if (*entry != resource) /* another CSE has given the same ID */
            memory_set_text(&resource->subscription_id, NULL);
        set_state(resource, SUBSCRIBED);
        /* For whatever has changed in between. A module's children are not followed. */
        sync_schedule(resource,
                      is_for_values(resource) ? SYNC_RETRIEVE : SYNC_ALL & ~SYNC_SUBSCRIPTION);
        resource->due_steps &= ~(unsigned)SYNC_SUBSCRIPTION;
    }
}

static void create_own(struct resource *resource)
{
    struct onem2m *adapter = resource->adapter;
    bool is_remote = resource_is_remote(resource) && adapter->cse_id;
    char *target = memory_format("%s%s%s", is_remote ? adapter->cse_id : "", is_remote ? "/" : "",
                                 adapter->settings.cse.ae_id);
    struct buf content = {0};

    buf_puts(&content, "{\"m2m:sub\":{");
    buf_json_member(&content, "rn", adapter->subscription_name);
    buf_puts(&content, ",\"lbl\":[");
    buf_json_string(&content, adapter->subscription_name);
    buf_puts(&content, "],\"nu\":[");
    buf_json_string(&content, target);
    buf_puts(&content, is_for_values(resource) ? "],\"nct\":2,\"enc\":{\"net\":[1]}}}"
                                               : "],\"nct\":1,\"enc\":{\"net\":[1,2,3,4]}}}");
    if (content.failed)
        memory_exhausted();
    set_state(resource, SUBSCRIBING);
    sync_send(resource, NULL,
              (struct m2m_request){.operation = M2M_CREATE,
                                   .type = M2M_TY_SUBSCRIPTION,
                                   .content = buf_text(&content)},
              take_created);
    buf_free(&content);
    free(target);
}

bool subscription_adjust(struct resource *resource)
{
    bool is_wanted = needs_subscription(resource);

    if (is_wanted && resource->subscription == UNSUBSCRIBED && !resource->is_subscription_refused)
        create_own(resource);
    else if (!is_wanted && resource->subscription == SUBSCRIBED)
        delete_own(resource, UNSUBSCRIBING);
    else
        return false;
    return true;
}

static void take_checked(void *context, struct m2m_response *response)
{
    struct resource *resource = context;

    if (response->status == M2M_NO_ANSWER) {
        sync_fail(resource, response);
        return;
    }
    if (response->status == M2M_NOT_FOUND)
        subscription_forget(resource);
    resource->current_step = 0;
    sync_schedule(resource, 0);
}

void subscription_check(struct resource *resource)
{
    sync_send(resource, resource->adapter->subscription_name,
              (struct m2m_request){.operation = M2M_RETRIEVE}, take_checked);
}

/* Orphans: the subscriptions that an earlier run left behind. */

static void wake(struct resource *resource)
{
    sync_schedule(resource, 0);
}

static void finish_cleanup(struct onem2m *adapter)
{
    if (adapter->has_cleaned_up || adapter->orphan_requests || m2m_is_pending(&adapter->cleanup))
        return;
    adapter->has_cleaned_up = true;
    resource_walk(adapter->base, wake);
}

static void request_orphan(struct onem2m *adapter, const char *address,
                           enum m2m_operation operation);

/* The address in a notification is only its sender's word, so what lies there is looked at first.
 */
static void take_orphan(void *context, struct m2m_response *response)
{
    struct orphan_request *request = context;
    struct onem2m *adapter = request->adapter;
    struct orphan_request **link = &adapter->orphan_requests;
    const cJSON *found = json_member(response->content, "m2m:sub");
    const char *name = json_string(found, "rn");
    const struct resource key = {.subscription_id = (char *)json_string(found, "ri")};

    while (*link != request)
        link = &(*link)->next;
    *link = request->next;
    adapter->orphan_request_count--;
    if (response->status == M2M_OK && name && strcmp(name, adapter->subscription_name) == 0 &&
        key.subscription_id && !tfind(&key, &adapter->subscribed, compare_ids) &&
        adapter->subscribing_count == 0)
        request_orphan(adapter, request->address, M2M_DELETE);
    free(request->address);
    free(request);
    finish_cleanup(adapter);
}

static void request_orphan(struct onem2m *adapter, const char *address,
                           enum m2m_operation operation)
{
    struct orphan_request *request = memory_zeroed(1, sizeof *request);

    *request = (struct orphan_request){adapter->orphan_requests,
                                       adapter,
                                       memory_format("%s", address),
                                       {.done = take_orphan, .context = request}};
    adapter->orphan_requests = request;
    adapter->orphan_request_count++;
    m2m_send(adapter->client, &request->call,
             &(struct m2m_request){.operation = operation, .path = address, .path_is_id = true});
}

/* The name is checked too, so that nothing else is deleted if a CSE ignores the filter. */
static void take_orphans(void *context, struct m2m_response *response)
{
    struct onem2m *adapter = context;
    const cJSON *list = discovery_results(response);

    for (const cJSON *entry = list ? list->child : NULL; entry; entry = entry->next) {
        const char *slash = cJSON_IsString(entry) ? strrchr(entry->valuestring, '/') : NULL;

        if (slash && strcmp(slash + 1, adapter->subscription_name) == 0)
            request_orphan(adapter, entry->valuestring, M2M_DELETE);
    }
    finish_cleanup(adapter);
}

void subscription_clean_up(struct onem2m *adapter)
{
    if (adapter->has_cleaned_up || adapter->orphan_requests || m2m_is_pending(&adapter->cleanup))
        return;
    adapter->cleanup = (struct m2m_call){.done = take_orphans, .context = adapter};
    m2m_send(adapter->client, &adapter->cleanup,
             &(struct m2m_request){.operation = M2M_RETRIEVE,
                                   .path = "",
                                   .discover_type = M2M_TY_SUBSCRIPTION,
                                   .discover_label = adapter->subscription_name});
}

/* Notifications. */

static void set_lacks_notifications(struct onem2m *adapter, bool lacks_notifications)
{
    if (adapter->lacks_notifications == lacks_notifications)
        return;
    if (lacks_notifications)
        log_warning(
            "the CSE's notifications do not arrive, so it is polled; check that it can reach "
            "onem2m.ae.listen or onem2m.ae.url");
    else
        log_info("the CSE's notifications arrive again");
    adapter->lacks_notifications = lacks_notifications;
    resource_walk(adapter->base, wake);
}

static void notification_missed(void *adapter)
{
    set_lacks_notifications(adapter, true);
}

void subscription_expect_notification(struct onem2m *adapter)
{
    if (adapter->notification_timer.running || adapter->lacks_notifications)
        return;
    adapter->notification_timer =
        (struct loop_timer){.expired = notification_missed, .context = adapter};
    loop_timer_start(adapter->loop, &adapter->notification_timer,
                     clock_monotonic() + NOTIFICATION_TIME);
}

static void take_update(struct resource *resource, const cJSON *representation)
{
    const cJSON *attributes = representation->child;

    if (is_for_values(resource)) {
        quality_take(resource, attributes, true);
        fields_apply(resource, attributes, false);
        if (json_member(attributes, "acpi"))
            sync_schedule(resource, SYNC_RETRIEVE);
    } else if (resource->heartbeat) {
        quality_take(resource, attributes, true);
        fields_apply(resource, attributes, true);
    } else {
        sync_schedule(resource, SYNC_RETRIEVE);
    }
}

/* A notification shows a child even to one who may not retrieve it. Only a contentInstance, which
 * has its container's policies, is believed without asking. */
static void take_child(struct resource *resource, const cJSON *representation, bool is_created)
{
    const cJSON *attributes = representation->child;
    const char *name = json_string(attributes, "rn");
    enum kind kind = model_kind_of(attributes);
    bool is_shown = resource_lists(resource) && (kind != KIND_INSTANCE || resource->is_browsed);

    if (!name || kind == KIND_UNKNOWN)
        return;
    struct resource *child =
        is_created && is_shown ? resource_admit(resource, name) : resource_child(resource, name);

    if (child && is_created && kind == KIND_INSTANCE && !child->id &&
        !m2m_is_pending(&child->call) && sync_is_representation(representation)) {
        sync_take(child, representation);
        child->due_steps = 0;
        resource_limit_instances(resource);
    } else if (child) {
        sync_schedule(child, SYNC_RETRIEVE);
    }
    if (kind == KIND_INSTANCE && is_created)
        fields_apply_latest(resource, attributes, 0);
    if (kind == KIND_INSTANCE)
        sync_schedule(resource, is_created ? SYNC_RETRIEVE : SYNC_RETRIEVE | SYNC_LATEST);
}

static void take_notification(struct resource *resource,
                              const struct m2m_notification *notification)
{
    const cJSON *representation = notification->representation;
    int event = notification->event;

    if (!cJSON_IsObject(representation) || !cJSON_IsObject(representation->child))
        sync_schedule(resource, SYNC_ALL);
    else if (event == M2M_NET_UPDATE)
        take_update(resource, representation);
    else if (event == M2M_NET_CREATE_CHILD || event == M2M_NET_DELETE_CHILD)
        take_child(resource, representation, event == M2M_NET_CREATE_CHILD);
    else
        sync_schedule(resource, SYNC_RETRIEVE);
}

/* One of a subscription whose CREATE is still unanswered is dropped: a RETRIEVE follows. */
void subscription_notify(void *context, struct m2m_notification *notification)
{
    struct onem2m *adapter = context;
    const struct resource key = {.subscription_id = (char *)notification->subscription};
    struct resource **found = tfind(&key, &adapter->subscribed, compare_ids);

    if (found) {
        adapter->notification_count++;
        loop_timer_stop(adapter->loop, &adapter->notification_timer);
        set_lacks_notifications(adapter, false);
        take_notification(*found, notification);
    } else if (adapter->has_cleaned_up && adapter->subscribing_count == 0 &&
               notification->reference[0] && adapter->orphan_request_count < MAX_ORPHANS_AT_ONCE) {
        request_orphan(adapter, notification->reference, M2M_RETRIEVE);
    }
    m2m_answer(notification, M2M_OK);
}

void subscription_close(struct onem2m *adapter)
{
    m2m_cancel(adapter->client, &adapter->cleanup);
    loop_timer_stop(adapter->loop, &adapter->notification_timer);
    while (adapter->orphan_requests) {
        struct orphan_request *request = adapter->orphan_requests;

        adapter->orphan_requests = request->next;
        m2m_cancel(adapter->client, &request->call);
        free(request->address);
        free(request);
    }
}

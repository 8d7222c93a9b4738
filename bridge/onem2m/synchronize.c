/* Keeps each resource in step with the CSE, one request at a time, and serves the reads and browses
 * that wait for that. */
#include "bridge/onem2m/private.h"

#include "base/log.h"
#include "base/memory.h"
#include "sdt/flex.h"

#include <stdlib.h>

#define POLL_INTERVAL (2 * USEC_PER_SEC) /* of what is watched and gets no notifications */
#define FIRST_RETRY (USEC_PER_SEC / 2)
#define DEVICE_LABEL "sdt:device"
#define MAX_DOUBLINGS 8
#define TYPE(type) (UINT64_C(1) << (type))

void sync_schedule(struct resource *resource, unsigned steps)
{
    resource->due_steps |= steps;
    loop_timer_start(resource->adapter->loop, &resource->timer, 0);
}

void sync_abandon(struct resource *resource, UA_StatusCode status)
{
    operations_finish_list(&resource->reads, status);
    operations_finish_list(&resource->browse, status);
}

void sync_send(struct resource *resource, const char *child, struct m2m_request request,
               void (*done)(void *resource, struct m2m_response *response))
{
    char *address = child ? memory_format("%s/%s", resource->address, child) : NULL;

    request.path = address ? address : resource->address;
    request.path_is_id = true;
    resource->call = (struct m2m_call){.done = done, .context = resource};
    resource->asked = clock_monotonic();
    m2m_send(resource->adapter->client, &resource->call, &request);
    free(address);
}

/* Soon at first: a gateway opens a resource to its readers just after it has made it. */
static void retry_later(struct resource *resource)
{
    usec_t pause =
        FIRST_RETRY << (resource->failures < MAX_DOUBLINGS ? resource->failures : MAX_DOUBLINGS);
    usec_t interval = resource->adapter->interval;

    resource->failures++;
    resource->is_backing_off = true;
    resource->next_check = clock_monotonic() + (pause < interval ? pause : interval);
}

static void become_known(struct resource *resource)
{
    if (resource->is_known)
        return;
    resource->is_known = true;
    if (resource->parent)
        sync_schedule(resource->parent, 0);
    for (struct resource *child = resource->children; child; child = child->next)
        sync_schedule(child, 0);
}

void sync_fail(struct resource *resource, const struct m2m_response *response)
{
    UA_StatusCode status = response->status == M2M_NO_ANSWER ? UA_STATUSCODE_BADNOTCONNECTED
                                                             : UA_STATUSCODE_BADCOMMUNICATIONERROR;

    /* The AE logs a CSE that does not answer, and the next RETRIEVE finds a deletion. */
    if (resource->failures == 0 && response->status != M2M_NO_ANSWER &&
        response->status != M2M_NOT_FOUND)
        log_warning("the CSE answers %d for %s: %s; trying again", response->status,
                    resource->address, response->message);
    if (resource->current_step & (SYNC_RETRIEVE | SYNC_LATEST))
        resource->status = status;
    resource->current_step = 0;
    resource->due_steps = 0;
    retry_later(resource);
    become_known(resource);
    quality_review(resource->is_needed ? resource->parent : resource);
    sync_abandon(resource, status);
    ae_check(resource->adapter->ae);
    sync_schedule(resource, 0);
}

static void succeed(struct resource *resource)
{
    resource->current_step = 0;
    sync_schedule(resource, 0);
}

/* The CSE lacks it, or will not show it. */
static void take_missing(struct resource *resource, bool is_forbidden)
{
    struct resource *parent = resource->parent;

    resource->is_gateway = resource->is_gateway && is_forbidden;
    bool is_pinned = resource_is_pinned(resource);

    if (!is_pinned && !is_forbidden) {
        resource_remove(resource);
        return;
    }
    bool is_closed = is_forbidden && is_pinned && !resource->is_needed;

    if (!is_closed || resource->kind != KIND_CLOSED)
        resource_reset(resource);
    if (is_closed && !resource->node) {
        resource->kind = KIND_CLOSED;
        fields_add_object(resource, NULL);
        for (struct resource *child = resource->children; child; child = child->next)
            sync_schedule(child, SYNC_ALL);
    }
    if (!is_closed) {
        if (resource->failures == 0 && resource->is_configured)
            log_warning("the CSE has no %s; it will appear when it is there", resource->address);
        resource->due_steps = 0;
        retry_later(resource);
    }
    resource->status = UA_STATUSCODE_GOOD;
    become_known(resource);
    if (resource->is_needed)
        quality_review(parent);
    succeed(resource);
}

/* A remoteCSE tells the address of its CSEBase. One hop is enough, and two CSEs name each other. */
static void add_remote_base(struct resource *remote, const cJSON *attributes)
{
    const char *address = json_string(attributes, "cb");

    if (remote->children || resource_is_remote(remote) || !address || address[0] != '/' ||
        address[1] == '/')
        return;
    memory_set_text(&resource_ensure(remote, MODEL_REMOTE_BASE)->address, address);
}

static void build(struct resource *resource, enum kind kind, const cJSON *representation)
{
    const cJSON *attributes = representation->child;

    if (resource->parent) {
        struct operation *browse = resource->browse;

        resource->browse = NULL;
        resource_reset(resource);
        resource->browse = browse;
        resource->kind = kind;
        fields_add_object(resource, attributes);
    }
    memory_set_text(&resource->id, json_string(attributes, "ri"));
    memory_set_text(&resource->wrapper, attributes->string);
    resource->created = values_time(attributes, "ct");
    resource->due_steps |= SYNC_ALL & ~SYNC_RETRIEVE;
    for (struct resource *child = resource->children; child; child = child->next)
        sync_schedule(child, SYNC_ALL);
}

static void take_base(struct resource *base, const cJSON *attributes)
{
    usec_t now = values_time(attributes, "ctm");

    memory_set_text(&base->adapter->cse_id, json_string(attributes, "csi"));
    base->adapter->clock_lead = now ? now - clock_wall() : 0;
}

void sync_take(struct resource *resource, const cJSON *representation)
{
    const cJSON *attributes = representation->child;
    const char *id = json_string(attributes, "ri");
    enum kind kind = model_kind_of(attributes);

    if (resource->parent && kind == KIND_FLEX && resource->parent->kind == KIND_DEVICE)
        kind = KIND_MODULE;
    if (!policy_is_ready(resource, attributes))
        return;
    if (!resource->id || strcmp(resource->id, id) != 0 ||
        (resource->parent && kind != resource->kind))
        build(resource, kind, representation);
    policy_take(resource, attributes); /* before any value reaches a monitored item */
    if (!resource->parent)
        take_base(resource, attributes);
    if (kind == KIND_REMOTE)
        add_remote_base(resource, attributes);
    if (kind == KIND_DEVICE)
        description_take(resource, json_string(attributes, SDT_DESCRIPTION));
    resource->status = UA_STATUSCODE_GOOD;
    resource->is_backing_off = false;
    become_known(resource);
    quality_take(resource, attributes, false);
    fields_apply(resource, attributes, true);
    sync_schedule(resource, 0);
}

bool sync_is_representation(const cJSON *content)
{
    return cJSON_IsObject(content) && json_string(content->child, "ri");
}

static void take_retrieved(void *context, struct m2m_response *response)
{
    struct resource *resource = context, *parent = resource->parent;
    bool is_refused = response->status == M2M_NO_PRIVILEGE;

    if (parent && (is_refused || response->status == M2M_NOT_FOUND)) {
        if (is_refused && resource->id) /* or is it the bridge that the CSE has forgotten? */
            ae_check(resource->adapter->ae);
        take_missing(resource, is_refused);
    } else if (!parent && is_refused) { /* its children may be open all the same */
        resource->status = UA_STATUSCODE_BADUSERACCESSDENIED;
        become_known(resource);
        fields_show_quality(resource);
        succeed(resource);
    } else if (!m2m_succeeded(response->status) || !sync_is_representation(response->content)) {
        sync_fail(resource, response);
    } else {
        usec_t modified = values_time(response->content->child, "lt");

        /* Other kinds are retrieved because they were notified. */
        if (resource->is_current && (resource->kind == KIND_MODULE || resource->heartbeat) &&
            modified > resource->modified)
            subscription_expect_notification(resource->adapter);
        resource->is_current = resource->subscription == SUBSCRIBED;
        succeed(resource);
        sync_take(resource, response->content);
        if (resource->kind == KIND_INSTANCE)
            resource_limit_instances(parent);
    }
}

static void take_latest(void *context, struct m2m_response *response)
{
    struct resource *container = context;

    if (response->status == M2M_NOT_FOUND) {
        fields_apply_latest(container, NULL, container->asked);
    } else if (m2m_succeeded(response->status) && sync_is_representation(response->content)) {
        fields_apply_latest(container, response->content->child, container->asked);
    } else {
        sync_fail(container, response);
        return;
    }
    succeed(container);
}

/* A list may be older than a notification, so a child that it lacks is asked for, not removed. */
static void take_list(void *context, struct m2m_response *response)
{
    struct resource *resource = context;
    const cJSON *list = discovery_results(response);
    bool of_instances = resource->current_step == SYNC_INSTANCES;
    size_t left = (size_t)cJSON_GetArraySize(list);

    if (!m2m_succeeded(response->status) && response->status != M2M_NO_PRIVILEGE) {
        sync_fail(resource, response);
        return;
    }
    for (const cJSON *entry = list ? list->child : NULL; entry; entry = entry->next, left--) {
        const char *slash = cJSON_IsString(entry) ? strrchr(entry->valuestring, '/') : NULL;
        struct resource *child = NULL;

        if (slash && of_instances && left > resource->adapter->max_instances)
            child = resource_child(resource, slash + 1);
        else if (slash)
            child = resource_admit(resource, slash + 1);
        if (child)
            child->is_listed = true;
    }
    for (struct resource *child = resource->children, *next; child; child = next) {
        bool is_missing = !child->is_listed && child->is_known && !resource_is_pinned(child) &&
                          (child->kind == KIND_INSTANCE) == of_instances;

        next = child->next;
        child->is_listed = false;
        if (is_missing && child->id)
            sync_schedule(child, SYNC_RETRIEVE);
        else if (is_missing)
            resource_remove(child);
    }
    succeed(resource);
}

static void take_gateways(void *context, struct m2m_response *response)
{
    struct resource *base = context;
    const cJSON *list = discovery_results(response);

    for (const cJSON *entry = list ? list->child : NULL; entry; entry = entry->next) {
        const char *slash = cJSON_IsString(entry) ? strrchr(entry->valuestring, '/') : NULL;
        char *above = memory_format("%.*s", slash ? (int)(slash - entry->valuestring) : 0,
                                    slash ? entry->valuestring : "");
        const char *name = strrchr(above, '/');
        struct resource *gateway = name ? resource_admit(base, name + 1) : NULL;

        if (gateway)
            gateway->is_gateway = true;
        free(above);
    }
    succeed(base);
}

static bool shows_instances(const struct resource *resource)
{
    return resource->kind == KIND_CONTAINER && resource->is_browsed &&
           resource->adapter->max_instances > 0 && resource_lists(resource);
}

/* Returns whether it took a request. */
static bool start_step(struct resource *resource, enum sync_step step)
{
    struct m2m_request request = {.operation = M2M_RETRIEVE};
    const struct m2m_request listing = {
        .operation = M2M_RETRIEVE,
        .discover = true,
        .discover_levels = 1,
        .discover_types = step == SYNC_INSTANCES
                              ? TYPE(M2M_TY_CONTENT_INSTANCE)
                              : TYPE(M2M_TY_AE) | TYPE(M2M_TY_CONTAINER) | TYPE(M2M_TY_GROUP) |
                                    TYPE(M2M_TY_REMOTE_CSE) | TYPE(M2M_TY_FLEX_CONTAINER),
    };

    resource->due_steps &= ~(unsigned)step;
    if (step == SYNC_RETRIEVE)
        sync_send(resource, NULL, request, take_retrieved);
    else if (step == SYNC_LATEST && resource->kind == KIND_CONTAINER && resource->node &&
             resource_is_shown(resource))
        sync_send(resource, "la", request, take_latest);
    else if (step == SYNC_CHILDREN ? resource_lists(resource)
                                   : step == SYNC_INSTANCES && shows_instances(resource))
        sync_send(resource, NULL, listing, take_list);
    else if (step == SYNC_GATEWAYS && resource->kind == KIND_BASE && resource_lists(resource))
        sync_send(resource, NULL,
                  (struct m2m_request){.operation = M2M_RETRIEVE,
                                       .discover_label = DEVICE_LABEL,
                                       .discover_levels = 2},
                  take_gateways);
    else if (step == SYNC_SUBSCRIPTION && resource->subscription == SUBSCRIBED)
        subscription_check(resource);
    else
        return false;
    resource->current_step = step;
    resource->adapter->retrieve_count += step <= SYNC_LATEST;
    return true;
}

static bool start_any_step(struct resource *resource, unsigned which)
{
    for (unsigned step = 1; step < SYNC_ALL; step <<= 1) {
        if (resource->due_steps & which & step && start_step(resource, step))
            return true;
    }
    return false;
}

static bool are_children_known(const struct resource *resource)
{
    for (const struct resource *child = resource->children; child; child = child->next) {
        if (!child->is_known)
            return false;
    }
    return resource->is_known && (resource->parent || resource->adapter->has_discovered) &&
           quality_is_known(resource);
}

static void finish_loading(struct resource *resource)
{
    if (!resource->node || resource->kind == KIND_ACTION || resource->is_backing_off ||
        !are_children_known(resource))
        return;
    bool has_more = resource_can_list(resource) && !resource->is_browsed &&
                    (!resource_lists(resource) || resource->kind == KIND_CONTAINER);

    node_set_incomplete(resource->node, has_more);
    operations_finish_list(&resource->browse, UA_STATUSCODE_GOOD);
}

/* How long what we hold can go unchecked. USEC_NEVER for what is fetched when it is read. */
static usec_t check_interval(const struct resource *resource)
{
    const struct onem2m *adapter = resource->adapter;
    bool is_notified = resource->subscription == SUBSCRIBED && !adapter->lacks_notifications;

    if (!is_notified && (fields_are_watched(resource) || (resource->id && quality_needs(resource))))
        return adapter->interval < POLL_INTERVAL ? adapter->interval : POLL_INTERVAL;
    if (!is_notified && resource->kind != KIND_MODULE && resource_lists(resource))
        return adapter->interval;
    if (is_notified || (adapter->maps_roles && resource->kind != KIND_INSTANCE) ||
        resource->kind == KIND_CLOSED)
        return ONEM2M_SLOW_CHECKS * adapter->interval;
    return USEC_NEVER;
}

static usec_t next_check(const struct resource *resource)
{
    usec_t interval = check_interval(resource);

    if (resource->is_backing_off)
        return resource->next_check;
    return interval == USEC_NEVER ? USEC_NEVER : resource->checked + interval;
}

static void advance(void *context)
{
    struct resource *resource = context;
    struct onem2m *adapter = resource->adapter;

    if (m2m_is_pending(&resource->call) || !adapter->is_online || !adapter->has_cleaned_up)
        return;
    if (adapter->is_stopping) {
        (void)subscription_adjust(resource);
        return;
    }
    /* Its node needs its parent's. */
    if (resource->awaits_policy || (resource->parent && !resource->parent->node))
        return;
    if (clock_monotonic() >= next_check(resource)) {
        resource->checked = clock_monotonic();
        resource->is_backing_off = false;
        resource->due_steps = SYNC_ALL;
    }
    if (start_any_step(resource, SYNC_RETRIEVE | SYNC_LATEST))
        return;
    operations_finish_list(&resource->reads, UA_STATUSCODE_GOOD);
    if ((!resource->is_backing_off && subscription_adjust(resource)) ||
        start_any_step(resource, SYNC_ALL))
        return;
    if (!resource->is_backing_off)
        resource->failures = 0;
    finish_loading(resource);
    loop_timer_start(adapter->loop, &resource->timer, next_check(resource));
}

void sync_init(struct resource *resource)
{
    resource->timer = (struct loop_timer){.expired = advance, .context = resource};
    resource->checked = clock_monotonic();
    sync_schedule(resource, SYNC_ALL);
}

/* Whoever asks while a RETRIEVE is on its way shares it. */
void sync_read(struct operation *first)
{
    struct resource *resource = node_context(first->node);
    unsigned steps = 0;

    if (!resource->adapter->is_online) {
        operations_done(first, UA_STATUSCODE_BADNOTCONNECTED);
        return;
    }
    for (struct operation *read = first; read; read = read->next)
        steps |=
            fields_find(resource, read->node)->role == FIELD_LATEST ? SYNC_LATEST : SYNC_RETRIEVE;
    if (resource->status != UA_STATUSCODE_GOOD)
        steps |= SYNC_RETRIEVE;
    operations_enlist(&resource->reads, first);
    sync_schedule(resource, steps & ~(unsigned)resource->current_step);
}

void sync_browse(struct operation *operation)
{
    struct resource *resource = node_context(operation->node);

    if (!resource->adapter->is_online && resource->adapter->has_been_offline) {
        operation_done(operation, UA_STATUSCODE_BADNOTCONNECTED);
        return;
    }
    operations_enlist(&resource->browse, operation);
    sync_schedule(resource,
                  resource->is_browsed ? 0 : SYNC_CHILDREN | SYNC_INSTANCES | SYNC_GATEWAYS);
    resource->is_browsed = true;
}

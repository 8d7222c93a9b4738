/* Decides what each notification is, who sent it, and who answers it. */
#include "ipe/ae/private.h"

#include "base/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* One of our subscriptions. */
struct source {
    bool is_ours;
    bool is_for_deletions;
    struct ae_resource *resource; /* NULL for the AE's own */
};

static bool matches(const char *ours, const char *text)
{
    return ours && text && strcmp(ours, text) == 0;
}

static struct source find_by_id(const struct ae *ae, const char *id)
{
    if (matches(ae->deletion_subscription_id, id))
        return (struct source){true, true, NULL};
    FOR_EACH_RESOURCE (resource, ae) {
        bool is_for_deletions = matches(resource->deletion_subscription_id, id);
        if (is_for_deletions || matches(resource->update_subscription_id, id))
            return (struct source){true, is_for_deletions, resource};
    }
    return (struct source){0};
}

/* Without the "//SP-ID" and "/CSE-ID/" that may go first. */
static const char *within_cse(const char *address)
{
    if (strncmp(address, "//", 2) == 0)
        address += 2 + strcspn(address + 2, "/");
    const char *end_of_id = address[0] == '/' ? strchr(address + 1, '/') : NULL;
    return end_of_id ? end_of_id + 1 : address;
}

/* The whole path is matched: anybody can build one under their own AE that ends like ours. */
static struct source find_by_path(const struct ae *ae, const char *address)
{
    const char *path = text_path_below(within_cse(address), m2m_base_name(ae->client));
    if (matches(DELETION_SUBSCRIPTION, text_path_below(path, ae->settings.name)))
        return (struct source){ae->deletion_subscription_id != NULL, true, NULL};
    FOR_EACH_RESOURCE (resource, ae) {
        const char *rest = text_path_below(path, resource->path);
        if (matches(DELETION_SUBSCRIPTION, rest))
            return (struct source){resource->deletion_subscription_id != NULL, true, resource};
        if (matches(UPDATE_SUBSCRIPTION,
                    ae->dialect->uses_commands ? text_path_below(rest, COMMANDS) : rest))
            return (struct source){resource->update_subscription_id != NULL, false, resource};
    }
    return (struct source){0};
}

/* tinyIoT and Mobius name a subscription by its path, where others give its ID. OM2M's IDs begin
 * with its own. */
static struct source find_source(const struct ae *ae, const struct m2m_notification *notification)
{
    const char *reference = notification->reference;
    if (ae->dialect->blocks)
        return find_by_id(ae, notification->subscription);
    struct source source = find_by_path(ae, reference);
    if (!source.is_ours)
        source = find_by_id(ae, reference);
    /* The end of a path is a name that its creator chose, perhaps to look like an ID of ours. */
    if (!source.is_ours && !strchr(within_cse(reference), '/'))
        source = find_by_id(ae, notification->subscription);
    return source;
}

/* The attributes of {"type": {attributes}}, or NULL for any other shape. */
static const cJSON *attributes_of(const struct m2m_notification *notification)
{
    const cJSON *wrapper = notification->representation;
    if (!cJSON_IsObject(wrapper) || !cJSON_IsObject(wrapper->child) || wrapper->child->next)
        return NULL;
    return wrapper->child;
}

/* For an UPDATE that gets to no owner. */
static void reject(struct m2m_notification *notification, const char *target, int status,
                   const char *reason)
{
    struct buf content = {0};
    if (notification->representation)
        json_print(&content, notification->representation);
    log_audit("write by %.128s to %s: failed (%d), %s: %s", notification->originator, target,
              status, reason,
              content.failed ? "(no memory to show the values)" : buf_text(&content));
    buf_free(&content);
    m2m_answer(notification, status);
}

/* Our own UPDATEs never reach the owner. One with a dgt is a reading. */
static int answer_own_update(struct ae_resource *resource, const cJSON *attributes)
{
    if (!resource || resource->role != AE_MODULE || !json_member(attributes, "dgt"))
        return M2M_OK;
    return publisher_consent(&resource->publisher, attributes) ? M2M_OK : M2M_NOT_ALLOWED;
}

static void receive_blocking_update(struct ae_resource *resource,
                                    struct m2m_notification *notification)
{
    /* The CSE asks us before it validates, and would refuse these after the owner has acted. */
    const cJSON *attributes = attributes_of(notification);
    if (!attributes || strcmp(attributes->string, resource->type) != 0) {
        reject(notification, ae_target(resource), M2M_BAD_REQUEST,
               "the content is not of the resource's type");
        return;
    }
    const char *left_out = left_out_find(resource, attributes);
    if (left_out) {
        char *reason =
            memory_format("the CSE's declaration of %s is missing or out of date", left_out);
        reject(notification, ae_target(resource), M2M_BAD_REQUEST, reason);
        free(reason);
        return;
    }
    usec_t deadline = notification->sent_at + resource->ae->write_deadline;
    struct request *request = request_new(resource, notification);
    request->public.originator = m2m_local_id(resource->ae->client, notification->originator);
    request->public.attributes = attributes;
    request->public.deadline =
        notification->expires_at < deadline ? notification->expires_at : deadline;
    request_pass_to_owner(request);
}

/* The resource, or for NULL the AE, is being deleted or has lost a child. Other events, which OM2M
 * notifies too, are ignored. */
static void note_deletion(struct ae *ae, struct ae_resource *resource, int event)
{
    if (event == M2M_NET_DELETE) {
        *(resource ? &resource->is_being_deleted : &ae->is_being_deleted) = true;
        if (resource)
            schedule_wake(resource);
        ae_wake(ae);
    } else if (event == M2M_NET_DELETE_CHILD && !resource) {
        ae_register_again(ae);
    } else if (event == M2M_NET_DELETE_CHILD) {
        FOR_EACH_IN_TREE (each, resource)
            ae_synchronize(each, 0);
    }
}

static void receive_foreign(struct ae *ae, struct m2m_notification *notification)
{
    /* Until we have been through our resources, it may yet prove to be ours. */
    int status = ae->is_ready ? M2M_NO_PRIVILEGE : M2M_TARGET_UNREACHABLE;
    char target[160];
    snprintf(target, sizeof target, "subscription %.128s", notification->subscription);
    if (ae->handlers.notification)
        ae->handlers.notification(ae->handlers.context, notification);
    else if (notification->event == M2M_NET_BLOCKING_UPDATE)
        reject(notification, target, status, "it is not known to be ours");
    else
        m2m_answer(notification, status);
}

void notification_dispatch(struct ae *ae, struct m2m_notification *notification)
{
    struct source source = find_source(ae, notification);
    bool is_blocking = notification->event == M2M_NET_BLOCKING_UPDATE;
    if (notification->verification) {
        m2m_answer(notification,
                   ae_is_us(ae, notification->creator) ? M2M_OK : M2M_SUBSCRIBER_NO_PRIVILEGE);
    } else if (matches(ae->probe_subscription_id, notification->subscription)) {
        ae->probe_was_notified |= is_blocking;
        m2m_answer(notification, M2M_NOT_ALLOWED);
    } else if (is_blocking && ae->settings.outbox && ae_is_us(ae, notification->originator)) {
        m2m_answer(notification, answer_own_update(source.resource, attributes_of(notification)));
    } else if (source.is_ours && source.is_for_deletions && !is_blocking) {
        note_deletion(ae, source.resource, notification->event);
        m2m_answer(notification, M2M_OK);
    } else if (!source.is_ours || source.is_for_deletions || is_blocking != ae->dialect->blocks) {
        receive_foreign(ae, notification);
    } else if (is_blocking) {
        receive_blocking_update(source.resource, notification);
    } else if (ae->dialect->uses_commands) {
        commands_receive(source.resource, notification);
    } else {
        notified_receive(source.resource, notification);
    }
}

/* Exposes the resources that carry a label of onem2m.discover, for as long as they do. */
#include "bridge/onem2m/private.h"

#include "base/log.h"

#include <stdlib.h>

const cJSON *discovery_results(const struct m2m_response *response)
{
    const cJSON *list =
        m2m_succeeded(response->status) ? json_member(response->content, "m2m:uril") : NULL;

    return cJSON_IsArray(list) ? list : NULL;
}

static void review(struct resource *resource)
{
    sync_schedule(resource, SYNC_ALL);
}

static void expose(struct onem2m *adapter, const char *address)
{
    size_t length = strlen(adapter->base->name);

    if (strncmp(address, adapter->base->name, length) != 0 || address[length] != '/')
        return;
    struct resource *resource = resource_ensure_path(adapter->base, address + length);

    resource->is_found = true;
    if (resource->is_discovered)
        return;
    resource->is_discovered = true;
    resource_walk(resource, review);
}

/* What is no longer exposed starts afresh if it must stay, since less of it is shown. */
static void withdraw_unfound(struct resource *parent)
{
    for (struct resource *child = parent->children, *next; child; child = next) {
        bool was_shown = resource_is_shown(child);

        next = child->next;
        child->is_discovered = child->is_discovered && child->is_found;
        child->is_found = false;
        withdraw_unfound(child);
        if (!resource_is_shown(child) && !resource_is_pinned(child)) {
            resource_remove(child);
        } else if (was_shown && !resource_is_shown(child)) {
            resource_reset(child);
            sync_schedule(child, SYNC_ALL);
        }
    }
}

static void discover_next(void *context)
{
    struct onem2m *adapter = context;
    const char *label = adapter->labels[adapter->next_label];

    if (label) {
        m2m_send(
            adapter->client, &adapter->discovery,
            &(struct m2m_request){.operation = M2M_RETRIEVE, .path = "", .discover_label = label});
        return;
    }
    withdraw_unfound(adapter->base);
    adapter->next_label = 0;
    adapter->has_discovered = true;
    sync_schedule(adapter->base, 0);
    loop_timer_start(adapter->loop, &adapter->discovery_timer,
                     clock_monotonic() + adapter->interval);
}

static void take_found(void *context, struct m2m_response *response)
{
    struct onem2m *adapter = context;
    const cJSON *list = discovery_results(response);

    if (!m2m_succeeded(response->status)) {
        if (response->status != M2M_NO_ANSWER)
            log_warning("the CSE answers %d to the discovery of the label %s; trying again",
                        response->status, adapter->labels[adapter->next_label]);
        ae_check(adapter->ae);
        adapter->has_discovered = true;
        sync_schedule(adapter->base, 0);
        loop_timer_start(adapter->loop, &adapter->discovery_timer,
                         clock_monotonic() + adapter->interval);
        return;
    }
    for (const cJSON *entry = list ? list->child : NULL; entry; entry = entry->next) {
        if (cJSON_IsString(entry))
            expose(adapter, entry->valuestring);
    }
    adapter->next_label++;
    discover_next(adapter);
}

void discovery_of_labels_stop(struct onem2m *adapter)
{
    m2m_cancel(adapter->client, &adapter->discovery);
    loop_timer_stop(adapter->loop, &adapter->discovery_timer);
}

void discovery_of_labels_start(struct onem2m *adapter)
{
    discovery_of_labels_stop(adapter);
    if (!adapter->labels) {
        adapter->has_discovered = true;
        return;
    }
    adapter->discovery = (struct m2m_call){.done = take_found, .context = adapter};
    adapter->discovery_timer = (struct loop_timer){.expired = discover_next, .context = adapter};
    discover_next(adapter);
}

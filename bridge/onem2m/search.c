/* Exposes the resources that carry a label of onem2m.discover, for as long as they do. */
#include "bridge/onem2m/parts.h"

#include "base/log.h"

#include <stdlib.h>

const cJSON *search_results(const struct m2m_response *response)
{
    const cJSON *list =
        m2m_succeeded(response->status) ? json_member(response->content, "m2m:uril") : NULL;

    return cJSON_IsArray(list) ? list : NULL;
}

static void review(struct resource *resource)
{
    chores_add(resource, CHORE_ALL);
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
            chores_add(child, CHORE_ALL);
        }
    }
}

static void search_next(void *context)
{
    struct onem2m *adapter = context;
    const char *label = adapter->labels[adapter->next_label];

    if (label) {
        m2m_send(
            adapter->client, &adapter->search,
            &(struct m2m_request){.operation = M2M_RETRIEVE, .path = "", .discover_label = label});
        return;
    }
    withdraw_unfound(adapter->base);
    adapter->next_label = 0;
    adapter->has_searched = true;
    chores_add(adapter->base, 0);
    loop_timer_start(adapter->loop, &adapter->search_timer, clock_monotonic() + adapter->interval);
}

static void take_found(void *context, struct m2m_response *response)
{
    struct onem2m *adapter = context;
    const cJSON *list = search_results(response);

    if (!m2m_succeeded(response->status)) {
        if (response->status != M2M_NO_ANSWER)
            log_warning("the CSE answers %d to the discovery of the label %s; trying again",
                        response->status, adapter->labels[adapter->next_label]);
        ae_check(adapter->ae);
        adapter->has_searched = true;
        chores_add(adapter->base, 0);
        loop_timer_start(adapter->loop, &adapter->search_timer,
                         clock_monotonic() + adapter->interval);
        return;
    }
    for (const cJSON *entry = list ? list->child : NULL; entry; entry = entry->next) {
        if (cJSON_IsString(entry))
            expose(adapter, entry->valuestring);
    }
    adapter->next_label++;
    search_next(adapter);
}

void search_stop(struct onem2m *adapter)
{
    m2m_cancel(adapter->client, &adapter->search);
    loop_timer_stop(adapter->loop, &adapter->search_timer);
}

void search_start(struct onem2m *adapter)
{
    search_stop(adapter);
    if (!adapter->labels) {
        adapter->has_searched = true;
        return;
    }
    adapter->search = (struct m2m_call){.done = take_found, .context = adapter};
    adapter->search_timer = (struct loop_timer){.expired = search_next, .context = adapter};
    search_next(adapter);
}

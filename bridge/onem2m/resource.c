/* The tree of resources, and which of them are shown. */
#include "bridge/onem2m/private.h"

#include "base/memory.h"
#include "sdt/flex.h"

#include <stdlib.h>

static struct resource *create(struct onem2m *adapter, struct resource *parent, const char *name)
{
    struct resource *resource = memory_zeroed(1, sizeof *resource);

    resource->adapter = adapter;
    resource->parent = parent;
    resource->name = memory_format("%s", name);
    resource->address =
        parent ? memory_format("%s/%s", parent->address, name) : memory_format("%s", name);
    resource->status = UA_STATUSCODE_BADWAITINGFORINITIALDATA;
    adapter->resource_count++;
    sync_init(resource);
    return resource;
}

/* Its node is there from the start, so that clients can wait for what is below it. */
struct resource *resource_add_base(struct onem2m *adapter)
{
    struct resource *base = create(adapter, NULL, m2m_base_name(adapter->client));

    base->kind = KIND_BASE;
    fields_add_object(base, NULL);
    policy_set_default(base);
    return base;
}

struct resource *resource_child(const struct resource *parent, const char *name)
{
    struct resource *child = parent ? parent->children : NULL;

    while (child && strcmp(child->name, name) != 0)
        child = child->next;
    return child;
}

struct resource *resource_ensure(struct resource *parent, const char *name)
{
    struct resource **link = &parent->children;

    while (*link && strcmp((*link)->name, name) != 0)
        link = &(*link)->next;
    if (*link)
        return *link;
    struct resource *child = create(parent->adapter, parent, name);

    /* A heartbeat is looked up for each value, so it comes first. */
    if (strcmp(name, ONEM2M_HEARTBEAT_NAME) == 0)
        link = &parent->children;
    child->next = *link;
    *link = child;
    return child;
}

struct resource *resource_ensure_path(struct resource *from, const char *path)
{
    char *copy = memory_format("%s", path), *rest;

    for (const char *name = strtok_r(copy, "/", &rest); name; name = strtok_r(NULL, "/", &rest))
        from = resource_ensure(from, name);
    free(copy);
    return from;
}

/* A name becomes part of an address, where "..", or a virtual resource, would lead elsewhere. */
struct resource *resource_admit(struct resource *parent, const char *name)
{
    size_t length = strlen(name), suffix = strlen(SDT_RESERVED_SUFFIX);

    if (strspn(name, ".") == length || strchr(name, '/') ||
        (length >= suffix && strcmp(name + length - suffix, SDT_RESERVED_SUFFIX) == 0))
        return NULL;
    return resource_ensure(parent, name);
}

void resource_reset(struct resource *resource)
{
    for (struct resource *child = resource->children, *next; child; child = next) {
        next = child->next;
        if (resource_is_pinned(child) && !child->is_needed)
            resource_reset(child);
        else
            resource_remove(child);
    }
    m2m_cancel(resource->adapter->client, &resource->call);
    sync_abandon(resource, UA_STATUSCODE_BADNODEIDUNKNOWN);
    commands_forget(resource);
    subscription_forget(resource);
    policy_forget(resource);
    fields_clear(resource);
    node_remove(resource->node);
    resource->node = resource->remote_folder = NULL;
    resource->kind = KIND_UNKNOWN;
    resource->is_silent = resource->is_subscription_refused = false;
    resource->modified = resource->generated = 0;
    resource->current_step = 0;
    memory_set_text(&resource->id, NULL);
    memory_set_text(&resource->wrapper, NULL);
    memory_set_text(&resource->description, NULL);
    if (resource->heartbeat)
        free(resource->heartbeat->offline);
    free(resource->heartbeat);
    resource->heartbeat = NULL;
}

void resource_remove(struct resource *resource)
{
    struct onem2m *adapter = resource->adapter;

    while (resource->children)
        resource_remove(resource->children);
    resource_reset(resource);
    loop_timer_stop(adapter->loop, &resource->timer);
    if (resource->parent) {
        struct resource **link = &resource->parent->children;

        while (*link != resource)
            link = &(*link)->next;
        *link = resource->next;
        sync_schedule(resource->parent, 0);
    }
    adapter->resource_count--;
    free(resource->name);
    free(resource->address);
    free(resource);
}

void resource_walk(struct resource *resource, void (*visit)(struct resource *resource))
{
    visit(resource);
    for (struct resource *child = resource->children; child; child = child->next)
        resource_walk(child, visit);
}

static bool leads_to_exposed(const struct resource *resource)
{
    const struct resource *child = resource->children;

    while (child && !leads_to_exposed(child))
        child = child->next;
    return child || resource->is_configured || resource->is_discovered;
}

bool resource_is_pinned(const struct resource *resource)
{
    return !resource->parent || resource->parent->kind == KIND_REMOTE || resource->is_needed ||
           resource->is_gateway || leads_to_exposed(resource);
}

bool resource_is_remote(const struct resource *resource)
{
    return resource->address[0] == '/';
}

static bool is_exposed(const struct resource *resource)
{
    while (resource && !resource->is_configured && !resource->is_discovered)
        resource = resource->parent;
    return resource != NULL;
}

bool resource_is_shown(const struct resource *resource)
{
    return resource->adapter->is_on_demand || is_exposed(resource);
}

bool resource_can_list(const struct resource *resource)
{
    switch (resource->kind) {
    case KIND_UNKNOWN:
    case KIND_INSTANCE:
    case KIND_GROUP:
    case KIND_REMOTE:
    case KIND_ACTION:
        return false;
    default:
        return resource->node && resource_is_shown(resource);
    }
}

/* Another CSE may hold any number of resources, so it is only ever shown on demand. */
bool resource_lists(const struct resource *resource)
{
    return resource_can_list(resource) &&
           (resource->is_browsed || (is_exposed(resource) && !resource_is_remote(resource)));
}

void resource_limit_instances(struct resource *container)
{
    struct resource *oldest = NULL;
    size_t count = 0;

    for (struct resource *child = container->children; child; child = child->next) {
        if (child->kind != KIND_INSTANCE || resource_is_pinned(child))
            continue;
        count++;
        if (!oldest || child->created < oldest->created)
            oldest = child;
    }
    if (oldest && count > container->adapter->max_instances)
        resource_remove(oldest);
}

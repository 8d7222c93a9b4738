/* Which resources a device shows, and the nodes of each. */
#include "bridge/ocf/resource.h"

#include "base/memory.h"
#include "base/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* The links that are to be shown. They are borrowed. */
struct plan {
    const struct ocf_link *links[OCF_MAX_LINKS];
    size_t count, left_out;
};

struct ocf_resource *ocf_resources_find(const struct ocf_resources *set, const char *href)
{
    struct ocf_resource *resource = set->first;

    while (resource && strcmp(resource->href, href) != 0)
        resource = resource->next;
    return resource;
}

/* /oic/res and /oic/d have no node of their own, and the rest describe the stack, not the device.
 */
static bool is_shown(const struct ocf_link *link)
{
    return strcmp(link->href, OCF_DISCOVERY_HREF) != 0 &&
           strcmp(link->href, OCF_DEVICE_HREF) != 0 && strncmp(link->href, "/oic/d/", 7) != 0 &&
           strcmp(link->href, "/oic") != 0 && strncmp(link->href, "/oic/sec/", 9) != 0 &&
           !ocf_link_has_type(link, "oic.wk.introspection");
}

static size_t plan_index(const struct plan *plan, const char *href)
{
    size_t i = 0;

    while (i < plan->count && strcmp(plan->links[i]->href, href) != 0)
        i++;
    return i;
}

static bool is_own(const struct ocf_link *link, uint64_t anchor)
{
    return !link->anchor || link->anchor == anchor;
}

static void plan_links(struct plan *plan, const struct ocf_links *links, uint64_t anchor)
{
    for (size_t i = 0; i < links->count; i++) {
        const struct ocf_link *link = &links->items[i];

        if (!is_shown(link) || !is_own(link, anchor) || plan_index(plan, link->href) < plan->count)
            continue;
        if (plan->count < OCF_MAX_LINKS)
            plan->links[plan->count++] = link;
        else
            plan->left_out++;
    }
}

static const char *last_segment(const char *href)
{
    return strrchr(href, '/') + 1;
}

/* "Bulb" for /a/bulb, or "A_Bulb" if that alone would be ambiguous. The caller frees it. */
static char *browse_name(const struct plan *plan, const struct ocf_link *link)
{
    const char *last = last_segment(link->href);
    bool is_ambiguous = isdigit((unsigned char)*last) || strcasecmp(last, "Platform") == 0;

    if (strcmp(link->href, OCF_PLATFORM_HREF) == 0)
        return memory_format("Platform");
    for (size_t i = 0; i < plan->count && !is_ambiguous; i++)
        is_ambiguous =
            plan->links[i] != link && strcasecmp(last_segment(plan->links[i]->href), last) == 0;
    char *name = memory_format("%s", is_ambiguous ? link->href + 1 : last);
    bool starts_word = true;

    for (char *at = name; *at; at++) {
        if (starts_word)
            *at = (char)toupper((unsigned char)*at);
        starts_word = *at == '/';
        if (starts_word)
            *at = '_';
    }
    if (strcmp(name, "Platform") == 0)
        memory_set_text(&name, "Platform_");
    return name;
}

/* All that its nodes are made from. That includes the resources below its path, because a
 * property's identifier gives way to theirs. The caller frees it. */
static char *plan_signature(const struct plan *plan, const struct ocf_link *link)
{
    char *name = browse_name(plan, link);
    size_t length = strlen(link->href);
    struct buf text = {0};

    buf_printf(&text, "%s\n%" PRIx64, name, ocf_link_digest(TEXT_HASH_START, link));
    for (size_t i = 0; i < plan->count; i++) {
        const char *other = plan->links[i]->href;

        if (strncmp(other, link->href, length) == 0 && other[length] == '/')
            buf_printf(&text, "\n%s", other + length);
    }
    free(name);
    if (text.failed)
        memory_exhausted();
    return buf_take(&text);
}

static bool is_planned(const struct plan *plan, const struct ocf_resource *resource)
{
    size_t i = plan_index(plan, resource->href);
    char *signature = i < plan->count ? plan_signature(plan, plan->links[i]) : NULL;
    bool is_same = signature && strcmp(signature, resource->signature) == 0;

    free(signature);
    return is_same;
}

static void add_aspect(struct ocf_resource *resource, const char *type_name)
{
    struct node *type = ocf_model_resource_type(resource->set->model, type_name);

    if (!type)
        return;
    struct node *parameters = ocf_model_add_aspect(resource->set->model, &resource->instance, type);

    if (strcmp(type_name, OCF_COLLECTION_TYPE) == 0)
        resource->collection_aspect = node_parent(parameters);
    resource->aspects[resource->aspect_count++] =
        (struct ocf_aspect){ocf_catalog_find(type_name), parameters};
}

static void add_nodes(struct ocf_resource *resource, const struct ocf_link *link, const char *name)
{
    struct ocf_model *model = resource->set->model;
    const char *device_type = ocf_link_device_type(link);
    bool is_device = device_type || ocf_link_has_type(link, "oic.wk.d");
    struct buf id = {0};

    buf_puts(&id, node_id(resource->set->device));
    for (const char *at = link->href; *at; at += strcspn(at, "/")) {
        at++;
        ocf_model_append_id(&id, at, strcspn(at, "/"), false);
    }
    const struct node_spec spec = {
        .parent = resource->set->device,
        .reference = is_device ? model->has_sub_device : model->has_resource,
        .type = is_device ? model->sub_device_type : model->instance_type,
        .id = buf_text(&id),
        .name = name,
        .description = device_type,
    };
    resource->node = space_add(model->space, &spec);
    buf_free(&id);
    resource->instance = ocf_model_add_members(model, resource->node);
    ocf_set_text(ocf_model_add_identifier(model, &resource->instance, "URI"), link->href, false,
                 clock_wall());

    /* A device type has no properties of its own, but demands those of oic.wk.d. */
    for (char *const *type = link->types; *type; type++) {
        if (*type != device_type)
            add_aspect(resource, *type);
        else if (!ocf_link_has_type(link, "oic.wk.d"))
            add_aspect(resource, "oic.wk.d");
    }
}

static void add_resource(struct ocf_resources *set, const struct plan *plan,
                         const struct ocf_link *link)
{
    struct ocf_resource *resource = memory_zeroed(1, sizeof *resource), **end = &set->first;
    char *name = browse_name(plan, link);

    resource->set = set;
    memory_set_text(&resource->href, link->href);
    resource->write_query = link->write_query;
    resource->has_baseline = link->has_baseline;
    resource->is_observable = link->is_observable;
    resource->signature = plan_signature(plan, link);
    add_nodes(resource, link, name);
    free(name);
    while (*end)
        end = &(*end)->next;
    *end = resource;
    set->count++;
}

/* Takes it out of the list at `slot`. The caller frees its members, and then the struct. */
static struct ocf_resource *take_out(struct ocf_resource **slot,
                                     void (*removing)(struct ocf_resource *resource))
{
    struct ocf_resource *resource = *slot;

    *slot = resource->next;
    removing(resource);
    resource->set->count--;
    resource->set->value_count -= resource->value_count;
    ocf_properties_free(resource->properties);
    node_remove(resource->node);
    return resource;
}

static void free_resource(struct ocf_resource *resource)
{
    ocf_links_free(&resource->members);
    free(resource->href);
    free(resource->signature);
    free(resource->problem);
    free(resource);
}

static void link_members(struct ocf_resource *collection, uint64_t anchor)
{
    const struct ocf_model *model = collection->set->model;

    node_remove(collection->links);
    collection->links =
        space_add(model->space,
                  &(struct node_spec){.parent = collection->collection_aspect, .name = "Links"});
    for (size_t i = 0; i < collection->members.count; i++) {
        const struct ocf_link *link = &collection->members.items[i];
        struct ocf_resource *member = ocf_resources_find(collection->set, link->href);

        if (member && member != collection && is_own(link, anchor))
            node_link(collection->links, model->contains, member->node);
    }
}

size_t ocf_resources_arrange(struct ocf_resources *set, const struct ocf_links *listed,
                             uint64_t anchor, void (*removing)(struct ocf_resource *resource))
{
    struct plan plan = {0};
    struct ocf_resource *gone = NULL; /* the plan may borrow their members' links */

    plan_links(&plan, listed, anchor);
    for (size_t i = 0; i < plan.count; i++) {
        const struct ocf_resource *resource = ocf_resources_find(set, plan.links[i]->href);

        if (resource && ocf_link_has_type(plan.links[i], OCF_COLLECTION_TYPE))
            plan_links(&plan, &resource->members, anchor);
    }
    for (struct ocf_resource **slot = &set->first; *slot;) {
        if (is_planned(&plan, *slot)) {
            slot = &(*slot)->next;
            continue;
        }
        struct ocf_resource *resource = take_out(slot, removing);

        resource->next = gone;
        gone = resource;
    }
    for (size_t i = 0; i < plan.count; i++) {
        if (!ocf_resources_find(set, plan.links[i]->href))
            add_resource(set, &plan, plan.links[i]);
    }
    for (struct ocf_resource *next; gone; gone = next) {
        struct ocf_resource *successor = ocf_resources_find(set, gone->href);

        /* Otherwise a member that renames its collection would come and go for ever. */
        if (successor && successor->collection_aspect) {
            successor->members = gone->members;
            successor->members_digest = gone->members_digest;
            gone->members = (struct ocf_links){0};
        }
        next = gone->next;
        free_resource(gone);
    }
    for (struct ocf_resource *resource = set->first; resource; resource = resource->next) {
        if (resource->collection_aspect)
            link_members(resource, anchor);
    }
    return plan.left_out;
}

void ocf_resources_clear(struct ocf_resources *set, void (*removing)(struct ocf_resource *resource))
{
    while (set->first)
        free_resource(take_out(&set->first, removing));
}

/* The table of declared resources. */
#include "ipe/ae/private.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

const char *ae_target(const struct ae_resource *resource)
{
    return resource->path + strlen(resource->ae->settings.name) + 1;
}

enum ae_resource_state ae_state(const struct ae_resource *resource)
{
    return resource->state;
}

size_t ae_queued(const struct ae_resource *resource)
{
    return resource->publisher.queue ? outbox_length(resource->publisher.queue) : 0;
}

bool ae_is_delivering(const struct ae_resource *resource)
{
    return resource->ae->is_online && resource->state == AE_READY && !resource->problem &&
           ae_queued(resource) > 0;
}

bool resource_is_within(const struct ae_resource *resource, const struct ae_resource *root)
{
    while (resource && resource != root)
        resource = resource->parent;
    return resource != NULL;
}

bool resource_is_being_deleted(const struct ae_resource *resource)
{
    bool is_being_deleted = resource->ae->is_being_deleted;
    for (; resource; resource = resource->parent)
        is_being_deleted |= resource->is_being_deleted;
    return is_being_deleted;
}

struct ae_resource *resource_find(const struct ae *ae, const char *target)
{
    size_t start = strlen(ae->settings.name) + 1;
    FOR_EACH_RESOURCE (resource, ae) {
        if (strcmp(resource->path + start, target) == 0)
            return resource;
    }
    return NULL;
}

char *resource_node_path(const struct ae *ae, const char *device)
{
    return memory_format("%s.%s.node", ae->settings.name, device);
}

bool resource_is_ours(const struct ae *ae, const cJSON *found)
{
    for (const cJSON *label = json_first(found, "lbl"); label; label = label->next) {
        if (cJSON_IsString(label) && strcmp(label->valuestring, ae->owner_label) == 0)
            return true;
    }
    return false;
}

void resource_print_labels(struct buf *out, const struct ae_resource *resource, const char *extra)
{
    buf_json_key(out, "lbl");
    buf_puts(out, "[");
    buf_json_string(out, resource->ae->owner_label);
    for (size_t i = 0; i <= resource->labels.count; i++) {
        const char *label = i == 0 ? extra : resource->labels.names[i - 1];
        if (label) {
            buf_json_next(out);
            buf_json_string(out, label);
        }
    }
    buf_puts(out, "]");
}

void resource_tell_owner(const struct ae_resource *resource, enum ae_event event)
{
    if (resource->owner->event)
        resource->owner->event(resource->context, event);
}

bool resource_can_create(const struct ae_resource *resource, const cJSON *reading)
{
    return resource->ae->dialect->uses_containers || !resource->owner->can_create ||
           resource->owner->can_create(resource->context, reading);
}

void ae_synchronize(struct ae_resource *resource, usec_t when)
{
    if (when < resource->synchronize_at)
        resource->synchronize_at = when;
    schedule_wake(resource);
}

void ae_retrieve(struct ae_resource *resource, usec_t when)
{
    if (when < resource->retrieve_at)
        resource->retrieve_at = when;
    schedule_wake(resource);
}

void resource_invalidate(struct ae_resource *resource)
{
    resource->is_checked = false;
    ae_synchronize(resource, 0);
}

void resource_forget(struct ae_resource *resource)
{
    FOR_EACH_IN_TREE (each, resource) {
        each->has_lost_values |= each->publisher.deliveries > 0;
        each->state = AE_UNKNOWN;
        each->is_being_deleted = each->has_new_parent = false;
        memory_set_text(&each->id, NULL);
        memory_set_text(&each->update_subscription_id, NULL);
        memory_set_text(&each->deletion_subscription_id, NULL);
        if (each != resource)
            schedule_cancel(each);
        resource_invalidate(each);
    }
}

static void on_queue_changed(void *context)
{
    struct ae_resource *resource = context;
    loop_timer_start(resource->ae->loop, &resource->timer, 0);
}

/* After the last of its parent's descendants. */
static void link_in(struct ae_resource *resource)
{
    struct ae *ae = resource->ae;
    struct ae_resource *previous = ae->last_resource;
    if (resource->parent && !resource_is_within(previous, resource->parent)) {
        FOR_EACH_IN_TREE (each, resource->parent)
            previous = each;
    }
    struct ae_resource **link = previous ? &previous->next : &ae->resources;
    resource->next = *link;
    *link = resource;
    if (!resource->next)
        ae->last_resource = resource;
}

struct ae_resource *ae_declare(struct ae *ae, const struct ae_declaration *declaration)
{
    struct ae_resource *parent = declaration->parent;
    assert(ae->settings.outbox && !parent == (declaration->role == AE_DEVICE));
    const char *type = ae->dialect->only_type ? ae->dialect->only_type : declaration->type;
    struct ae_resource *resource = memory_zeroed(1, sizeof *resource);
    *resource = (struct ae_resource){
        .ae = ae,
        .parent = parent,
        .device = parent ? parent->device : memory_zeroed(1, sizeof *resource->device),
        .role = declaration->role,
        .path =
            memory_format("%s/%s", parent ? parent->path : ae->settings.name, declaration->name),
        .type = memory_format("%s", type),
        .definition = declaration->definition,
        .labels = declaration->labels,
        .has_writable_points = declaration->has_writable_points,
        .is_open = declaration->is_open,
        .attribute = declaration->attribute,
        .owner = declaration->owner,
        .context = declaration->context,
        .retrieve_at = USEC_NEVER,
        .compare_at = USEC_NEVER,
    };
    if (!parent) {
        resource->device->declared_at = clock_monotonic();
        resource->device->awaits_modules = declaration->awaits_modules;
        ae->devices_awaiting_modules += declaration->awaits_modules;
    }
    link_in(resource);
    schedule_add(resource);
    /* What a device publishes is the results of its commands. */
    if (parent ? resource->role != AE_ACTION : ae->dialect->uses_commands) {
        struct outbox_queue *queue =
            memory_checked(outbox_queue(ae->settings.outbox, ae_target(resource)));
        publisher_init(&resource->publisher, queue);
        outbox_set_consumer(queue, on_queue_changed, resource);
    }
    return resource;
}

void ae_set_device(struct ae_resource *device, struct ae_names writers, size_t history)
{
    assert(device->role == AE_DEVICE);
    policy_set_names(&device->device->writers, writers);
    device->device->history = history;
}

static void free_resource(struct ae_resource *resource)
{
    loop_timer_stop(resource->ae->loop, &resource->timer);
    turns_leave(&resource->ae->turns, &resource->turn);
    schedule_set_problem(resource, NULL);
    if (resource->publisher.queue)
        outbox_set_consumer(resource->publisher.queue, NULL, NULL);
    left_out_free(resource);
    free(resource->path);
    free(resource->type);
    free(resource->id);
    free(resource->update_subscription_id);
    free(resource->deletion_subscription_id);
    free(resource);
}

void ae_withdraw(struct ae_resource *device)
{
    struct ae *ae = device->ae;
    struct device_state *state = device->device;
    struct ae_resource *after = NULL;
    assert(device->role == AE_DEVICE);
    FOR_EACH_IN_TREE (each, device) {
        assert(each->requests == 0);
        schedule_cancel(each);
        notified_free(each);
        after = each->next;
    }
    commands_free(device);

    struct ae_resource *previous = NULL;
    for (struct ae_resource *each = ae->resources; each != device; each = each->next)
        previous = each;
    *(previous ? &previous->next : &ae->resources) = after;
    if (!after)
        ae->last_resource = previous;
    for (struct ae_resource *each = device, *next; each != after; each = next) {
        next = each->next;
        free_resource(each);
    }
    ae->devices_awaiting_modules -= state->awaits_modules;
    policy_set_names(&state->writers, (struct ae_names){0});
    free(state->write_policy_id);
    free(state->node_id);
    free(state);
}

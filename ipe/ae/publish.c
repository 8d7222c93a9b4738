/* Takes the reading that the publisher has chosen to the CSE. */
#include "ipe/ae/private.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* How long readings are kept for a module that lacks a mandatory value to be created with. */
#define CREATION_TIMEOUT (10 * USEC_PER_SEC)
#define CREATION_POLL (100 * USEC_PER_MS)

/* A status gives the reason for one failure, so it is merged only when failures come in a flood. */
#define STATUSES_KEPT_APART 8

/* How long a command's result waits for the reading that the command caused. */
#define RESULT_TIMEOUT (3 * USEC_PER_SEC)

enum publisher_order publish_order(const struct ae *ae)
{
    if (!ae->latest_first)
        return PUBLISHER_IN_ORDER;
    return ae->is_finishing ? PUBLISHER_LATEST_ONLY : PUBLISHER_LATEST_FIRST;
}

static bool is_held_up(const struct ae_resource *resource)
{
    return resource->state != AE_READY || resource->problem;
}

bool ae_publish(struct ae_resource *resource, const char *attributes, bool is_urgent)
{
    struct publisher *publisher = &resource->publisher;
    usec_t now = clock_monotonic();
    assert(publisher->queue);
    if (!ae_has_cse(resource->ae))
        return true;
    enum outbox_push how =
        resource->ae->is_congested && !is_held_up(resource) ? OUTBOX_MERGE : OUTBOX_APPEND;
    if (!resource->parent) {
        how = OUTBOX_EVENT;
        resource->device->results_wait_until = now + RESULT_TIMEOUT;
    } else if (resource->role == AE_STATUS &&
               outbox_length(publisher->queue) < STATUSES_KEPT_APART) {
        how = OUTBOX_APPEND;
    }
    int64_t id = outbox_push(publisher->queue, attributes, how, now);
    if (id && is_urgent)
        publisher_mark_urgent(publisher, id, now);
    schedule_wake(resource);
    return id != 0;
}

bool publish_is_current(const struct ae_resource *resource)
{
    const struct outbox_queue *queue = resource->publisher.queue;
    return resource->requests == 0 && (!queue || outbox_is_empty(queue));
}

void publish_give_up(struct ae_resource *resource, const char *reason)
{
    snprintf(resource->ae->rejection, sizeof resource->ae->rejection, "%s", reason);
    publisher_give_up(&resource->publisher);
    if (resource->parent)
        compare_after_loss(resource);
}

/* The readings of a resource that is held up, or not declared, do not show that the CSE is slow. */
static size_t deliverable_depth(const struct ae *ae)
{
    if (ae->is_ready && ae->problem_count == 0 && ae->devices_awaiting_modules == 0)
        return outbox_stats(ae->settings.outbox)->depth;
    size_t depth = 0;
    FOR_EACH_RESOURCE (resource, ae) {
        if (!is_held_up(resource))
            depth += ae_queued(resource);
    }
    return depth;
}

static void end_publishing(struct task *task, enum publisher_outcome outcome)
{
    struct ae *ae = task->ae;
    usec_t now = clock_monotonic();
    if (outcome == PUBLISHER_DELIVERED)
        left_out_note_delivery(task->resource);
    publisher_end(&task->resource->publisher, outcome, now);
    if (outcome == PUBLISHER_DELIVERED)
        ae->is_congested =
            congestion_note_delivery(&ae->congestion, now, deliverable_depth(ae), ae->max_lag);
    (outcome == PUBLISHER_FAILED || outcome == PUBLISHER_UNKNOWN ? task_fail : task_finish)(task);
}

static void on_sent(struct task *task)
{
    if (task->succeeded)
        end_publishing(task, PUBLISHER_DELIVERED);
    else if (task->resource->publisher.is_overtaken && task->failure.status == M2M_DENIED_BY_REMOTE)
        end_publishing(task, PUBLISHER_WITHDRAWN);
    else if (left_out_learn(task->resource, &task->failure))
        end_publishing(task, PUBLISHER_NOT_THERE);
    else
        end_publishing(task, task_was_unanswered(task) ? PUBLISHER_UNKNOWN : PUBLISHER_FAILED);
}

static bool has_instances(const struct ae_resource *resource)
{
    return resource->ae->dialect->uses_containers || !resource->parent;
}

static char *instance_path(const struct ae_resource *resource, const char *name)
{
    return memory_format("%s/%s%s", resource->path, resource->parent ? "" : RESULTS "/", name);
}

static void on_instance_created(struct task *task)
{
    task->succeeded |= task->failure.status == M2M_CONFLICT; /* an earlier attempt made it */
    on_sent(task);
}

/* An instance has every value of its module, as of its reading. What passes a backlog is therefore
 * not remembered: the backlog's instances would show it under their older dgt. It also
 * goes without the points whose present values follow, since those that we hold are older. */
static void print_module_values(struct buf *out, struct ae_resource *resource)
{
    const struct publisher *publisher = &resource->publisher;
    cJSON *known = notified_known_values(resource);
    cJSON *values = publisher->is_ahead ? memory_checked(cJSON_Duplicate(known, true)) : known;
    for (const struct present_part *part = outbox_present(publisher->queue);
         publisher->is_ahead && part; part = part->next) {
        cJSON *attributes = members_parse_json(part->attributes);
        if (part->id < publisher->id) {
            members_update(values, attributes);
        } else if (cJSON_IsObject(attributes)) {
            for (const cJSON *member = attributes->child; member; member = member->next)
                cJSON_DeleteItemFromObjectCaseSensitive(values, member->string);
        }
        cJSON_Delete(attributes);
    }
    members_update(values, publisher->attributes);
    json_print(out, values);
    if (values != known)
        cJSON_Delete(values);
}

/* Its name is the same at each attempt, so that it cannot be made twice. */
static void create_instance(struct task *task)
{
    struct ae_resource *resource = task->resource;
    const struct publisher *publisher = &resource->publisher;
    struct buf text = {0};
    struct buf content = {0};
    struct buf members = {0};
    if (resource->role == AE_MODULE)
        print_module_values(&text, resource);
    else
        json_print(&text, publisher->attributes);
    translate_to_ascii(&content, members_text(&text));
    buf_json_member(&members, "con", members_text(&content));
    char *name =
        memory_format("cin_%012" PRIx64 "_%" PRIx64 "_%" PRIx64, task->ae->run >> 16,
                      (uint64_t)publisher->id, publisher->is_ahead ? publisher->deliveries + 1 : 0);
    char *path = instance_path(resource, name);
    task_create(task, path, M2M_TY_CONTENT_INSTANCE, "m2m:cin", members_text(&members),
                on_instance_created);
    free(path);
    free(name);
    buf_free(&members);
    buf_free(&content);
    buf_free(&text);
}

/* Even after a failure it may be there. */
static void on_module_created(struct task *task)
{
    struct ae_resource *resource = task->resource;
    resource->state = AE_UNKNOWN;
    resource->values_awaited_until = 0;
    resource_invalidate(resource);
    if (task->failure.status == M2M_CONFLICT)
        task->failure.status = M2M_NO_ANSWER; /* by an earlier attempt, perhaps with this reading */
    on_sent(task);
}

static void send_reading(struct task *task)
{
    struct ae_resource *resource = task->resource;
    if (resource->state == AE_ABSENT) {
        synchronize_create(task, resource->publisher.attributes, on_module_created);
    } else if (has_instances(resource)) {
        create_instance(task);
    } else {
        struct buf members = {0};
        members_print(&members, resource->publisher.attributes, true);
        synchronize_update(task, members_text(&members), on_sent);
        buf_free(&members);
    }
}

static void on_values_retrieved(struct task *task)
{
    if (has_instances(task->resource)) {
        task->found = commands_content(task->reply);
    } else {
        task_keep_reply(task);
        notified_incoming(task->resource, &task->found, false);
    }
    task->resume(task);
}

void publish_retrieve_values(struct task *task, task_step *then)
{
    const struct ae_resource *resource = task->resource;
    char *latest = has_instances(resource) ? instance_path(resource, "la") : NULL;
    task->resume = then;
    task_retrieve(task, latest ? latest : resource->path, on_values_retrieved);
    free(latest);
}

static bool same_time(const char *a, const char *b)
{
    usec_t first;
    usec_t second;
    return a && b && m2m_timestamp_parse(a, &first) && m2m_timestamp_parse(b, &second) &&
           first == second;
}

/* The time alone does not tell: two reads from the cache, of different points, may share it. */
static bool shows_reading(const cJSON *found, const cJSON *reading)
{
    for (const cJSON *value = reading->child; value; value = value->next) {
        const cJSON *held = json_member(found, value->string);
        if (strcmp(value->string, "dgt") != 0 &&
            !(cJSON_IsNull(value) ? !held || cJSON_IsNull(held) : json_same(value, held)))
            return false;
    }
    return same_time(json_string(found, "dgt"), json_string(reading, "dgt"));
}

/* Subscribers would hear a reading twice if it were sent again unseen. */
static void on_reading_checked(struct task *task)
{
    if (task_was_unanswered(task))
        end_publishing(task, PUBLISHER_UNKNOWN);
    else if (shows_reading(task->found, task->resource->publisher.attributes))
        end_publishing(task, PUBLISHER_DELIVERED);
    else
        end_publishing(task, PUBLISHER_NOT_THERE);
}

/* Why the reading can never be delivered, for the caller to free; or NULL. */
static char *find_obstacle(const struct ae_resource *resource)
{
    const cJSON *reading = resource->publisher.attributes;
    if (!reading)
        return memory_format("%.200s was damaged in the outbox", ae_target(resource));
    if (resource->state == AE_ABSENT && !resource_can_create(resource, reading))
        return memory_format("%s cannot be created without its mandatory points",
                             ae_target(resource));
    if (resource->state != AE_REFUSED)
        return NULL;
    while (resource->parent && !resource->problem)
        resource = resource->parent;
    return memory_format("%s", resource->problem ? resource->problem : "the CSE refuses it");
}

/* Points with different periods come in different readings, so the first may lack a mandatory one.
 * It is taken from a later reading, which gives no old value a new time. */
static void borrow_mandatory_values(struct ae_resource *resource)
{
    cJSON *reading = resource->publisher.attributes;
    for (const struct present_part *part = outbox_present(resource->publisher.queue); part;
         part = part->next) {
        cJSON *later = members_parse_json(part->attributes);
        for (const cJSON *value = later ? later->child : NULL; value; value = value->next) {
            struct ae_data_point point;
            if (!json_member(reading, value->string) &&
                resource->owner->find_data_point(resource->context, value->string, &point) &&
                point.mandatory)
                members_add(reading, value->string, value);
        }
        cJSON_Delete(later);
    }
}

static bool awaits_mandatory_values(struct ae_resource *resource, usec_t now)
{
    if (resource->state != AE_ABSENT || !resource->publisher.attributes)
        return false;
    borrow_mandatory_values(resource);
    if (resource_can_create(resource, resource->publisher.attributes))
        return false;
    if (!resource->values_awaited_until) {
        resource->values_awaited_until = now + CREATION_TIMEOUT;
        resource_tell_owner(resource, AE_NEEDS_VALUES);
    }
    return now < resource->values_awaited_until;
}

static void publish(struct task *task)
{
    struct ae_resource *resource = task->resource;
    usec_t now = clock_monotonic();
    if (awaits_mandatory_values(resource, now)) {
        resource->publisher.retry.at = now + CREATION_POLL;
        end_publishing(task, PUBLISHER_NOT_THERE);
        return;
    }
    left_out_apply(resource);
    char *obstacle = find_obstacle(resource);
    if (obstacle) {
        publisher_end(&resource->publisher, PUBLISHER_FAILED, now);
        publish_give_up(resource, obstacle);
        free(obstacle);
        task_finish(task);
    } else if (resource->publisher.phase == PUBLISHER_CHECKING) {
        publish_retrieve_values(task, on_reading_checked);
    } else {
        send_reading(task);
    }
}

task_step *const publish_steps[] = {publish, NULL};

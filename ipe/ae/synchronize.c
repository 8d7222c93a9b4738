/* Resource synchronization: makes one declared resource on the CSE what it should be, with its
 * subscriptions and policies. Its parent has been seen to. */
#include "ipe/ae/private.h"

#include <stdlib.h>
#include <string.h>

#define COMMANDS_KEPT 100

/* The policy that lets others update the resource, or NULL if nobody may. */
static const char *update_policy(const struct ae_resource *resource)
{
    const struct ae *ae = resource->ae;
    if (ae->blocking == AE_BLOCKING_LACKING || ae->dialect->uses_commands)
        return NULL;
    if (resource->role == AE_ACTION)
        return ae->policy_ids[POLICY_ACTION];
    return resource->role == AE_DEVICE || resource->is_open ? resource->device->write_policy_id
                                                            : NULL;
}

static size_t history_of(const struct ae_resource *resource)
{
    return resource->role == AE_MODULE ? resource->device->history : 0;
}

static void print_limit(struct buf *out, size_t instances)
{
    buf_json_key(out, "mni");
    buf_printf(out, "%zu", instances > 0 ? instances : 1);
}

/* Appends what must change in `found`, or for NULL what it is created with. */
static void print_attributes(struct buf *out, const struct ae_resource *resource,
                             const cJSON *found)
{
    /* Labels that an administrator has added stay. */
    if (!resource_is_ours(resource->ae, found))
        resource_print_labels(out, resource, NULL);
    if (resource->owner->print_attributes)
        resource->owner->print_attributes(resource->context, out, found);
    const char *node_id = resource->parent ? NULL : resource->device->node_id;
    const char *held = json_string(found, "nl");
    if (node_id && (!held || strcmp(held, node_id) != 0))
        buf_json_member(out, "nl", node_id);
}

static void print_history(struct buf *out, const struct ae_resource *resource, const cJSON *found)
{
    if (history_of(resource) > 0) {
        buf_json_key(out, "fcied");
        buf_puts(out, "true");
        print_limit(out, history_of(resource));
    } else if (json_is_true(found, "fcied")) {
        buf_json_key(out, "fcied");
        buf_puts(out, "false");
    }
}

static void on_sent(struct task *task)
{
    notified_incoming(task->resource, &task->reply, true);
    task->resume(task);
}

static char *creation_members(const struct ae_resource *resource, const cJSON *reading)
{
    struct buf text = {0};
    if (resource->ae->dialect->uses_containers) {
        resource_print_labels(&text, resource, NULL);
        print_limit(&text, resource->device->history);
    } else {
        buf_json_member(&text, "cnd", resource->definition);
        print_attributes(&text, resource, NULL);
        print_history(&text, resource, NULL);
        members_print(&text, reading, false);
    }
    /* Without its update subscription, an update of it would look done and go nowhere. */
    const char *second = update_policy(resource);
    char *policies = second && !resource->ae->dialect->cannot_reopen
                         ? policy_member(resource->ae, POLICY_OWNER, NULL)
                         : policy_member(resource->ae, POLICY_READ, second);
    buf_printf(&text, ",%s", policies);
    free(policies);
    return members_take(&text);
}

void synchronize_create(struct task *task, const cJSON *reading, task_step *then)
{
    struct ae_resource *resource = task->resource;
    char *members = creation_members(resource, reading);
    char *sent = notified_outgoing(resource, members);
    task->resume = then;
    task_create(task, resource->path,
                task->ae->dialect->uses_containers ? M2M_TY_CONTAINER : M2M_TY_FLEX_CONTAINER,
                resource->type, sent, on_sent);
    free(sent);
    free(members);
}

void synchronize_update(struct task *task, const char *members, task_step *then)
{
    struct ae_resource *resource = task->resource;
    if (task->ae->dialect->blocks) {
        task_update(task, resource->path, resource->type, members, then);
        return;
    }
    char *sent = notified_outgoing(resource, members);
    task->resume = then;
    task_update_and_get(task, resource->path, resource->type, sent, on_sent);
    free(sent);
}

void synchronize_end(struct ae_resource *resource, enum ae_resource_state state)
{
    bool is_change = state != resource->state;
    resource->state = state;
    if (state != AE_REFUSED)
        resource->fault_since = 0;
    resource->is_checked |= resource->synchronize_at != 0;
    FOR_EACH_IN_TREE (each, resource) {
        if (is_change && each->parent == resource)
            resource_invalidate(each);
        else
            schedule_wake(each);
    }
    /* The readings of refused resources were kept while no device was on the CSE. */
    if (is_change && !resource->parent && resource->ae->problem_count > 0)
        schedule_wake_all(resource->ae);
}

static void follow_parent(struct task *task)
{
    struct ae_resource *resource = task->resource;
    const struct ae_resource *parent = resource->parent;
    resource->synchronize_at = USEC_NEVER;
    bool is_left_out = resource->role == AE_ACTION && task->ae->dialect->uses_commands;
    if (!parent || (parent->state == AE_READY && !is_left_out)) {
        (parent ? task_next : policy_ensure_write)(task);
        return;
    }
    synchronize_end(resource, parent->state);
    task_finish(task);
}

/* Most CSEs let no plain AE create a node, and the devices do without. */
static void do_without_nodes(struct task *task)
{
    bool is_unanswered =
        task->failure.status == M2M_NO_ANSWER || task->failure.status == M2M_TIMEOUT;
    task->ae->nodes_refused |= !is_unanswered;
    (is_unanswered ? task_fail : task_next)(task);
}

static void ensure_node(struct task *task)
{
    struct ae_resource *resource = task->resource;
    const struct ae *ae = task->ae;
    if (resource->parent || ae->nodes_refused) {
        task_next(task);
        return;
    }
    struct buf members = {0};
    buf_printf(&members, "\"ni\":\"%s.%s\"", ae->settings.name, ae_target(resource));
    members_print_list(&members, "lbl", (const char *const[]){ae->owner_label}, 1);
    task_ensure(task, (struct task_child){
                          .path = resource_node_path(ae, ae_target(resource)),
                          .type = M2M_TY_NODE,
                          .wrapper = "m2m:nod",
                          .members = members_take(&members),
                          .policies = policy_member(ae, POLICY_READ, NULL),
                          .id = &resource->device->node_id,
                          .if_failed = do_without_nodes,
                      });
}

static void retrieve(struct task *task);

static void on_created(struct task *task)
{
    struct ae_resource *resource = task->resource;
    if (task->failure.status == M2M_CONFLICT && !task->had_conflict) {
        /* An earlier attempt made it, and its answer was lost. */
        task->had_conflict = true;
        retrieve(task);
        return;
    }
    task_keep_reply(task);
    task->is_new = task->succeeded;
    FOR_EACH_IN_TREE (each, resource)
        each->has_new_parent = task->is_new && each->parent == resource;
    if (task->is_new)
        memory_set_text(&resource->id, json_string(task->found, "ri"));
    task_proceed(task);
}

static void on_missing(struct task *task)
{
    struct ae_resource *resource = task->resource;
    if (resource_is_being_deleted(resource)) {
        resource->synchronize_at = 0;
        task_finish(task);
        return;
    }
    const struct publisher *publisher = &resource->publisher;
    bool needs_reading = !resource_can_create(resource, NULL);
    enum ae_resource_state state = resource->state;
    resource_forget(resource);
    resource->synchronize_at = USEC_NEVER;
    if (state == AE_REFUSED)
        resource->state = state; /* so that the next refusal is no news */
    resource_tell_owner(resource, AE_WAS_MISSING);
    if (resource->has_lost_values || (needs_reading && outbox_is_empty(publisher->queue)))
        resource_tell_owner(resource, AE_NEEDS_VALUES);
    resource->has_lost_values = false;
    if (!needs_reading) {
        synchronize_create(task, NULL, on_created);
        return;
    }
    synchronize_end(resource, AE_ABSENT);
    task_finish(task);
}

static void on_predecessor_deleted(struct task *task)
{
    (task->succeeded ? on_missing : task_fail)(task);
}

static bool is_of_its_type(const struct ae_resource *resource, const cJSON *found)
{
    const char *definition = json_string(found, "cnd");
    return strcmp(found->string, resource->type) == 0 &&
           (!definition || strcmp(definition, resource->definition) == 0);
}

static void on_retrieved(struct task *task)
{
    struct ae_resource *resource = task->resource;
    task_keep_reply(task);
    if (!task->found && task_was_absent(task)) {
        task_accept_loss(task, resource->id != NULL, on_missing);
    } else if (!task->found) {
        task_fail(task);
    } else if (is_of_its_type(resource, task->found)) {
        notified_incoming(resource, &task->found, false);
        if (task_check_parent(task, resource->path, task->found,
                              resource->parent ? resource->parent->id : NULL))
            memory_set_text(&resource->id, json_string(task->found, "ri"));
        task_proceed(task);
    } else if (resource_is_ours(task->ae, task->found)) {
        task_delete(task, resource->path, on_predecessor_deleted);
    } else {
        task_set_failure(task, M2M_CONFLICT,
                         "%s is a resource that the gateway did not make; delete it, or use "
                         "another name",
                         resource->path);
        task_fail(task);
    }
}

static void retrieve(struct task *task)
{
    task_retrieve(task, task->resource->path, on_retrieved);
}

static void find_or_create(struct task *task)
{
    (task->resource->has_new_parent ? on_missing : retrieve)(task);
}

static void compare_and_renew(struct task *task)
{
    left_out_try_again(task->resource);
    if (!task->ae->dialect->uses_containers)
        compare_pass_to_owner(task->resource, task->found, task->is_new);
    task_renew(task, task->resource->path, task->found, task_proceed);
}

static void assign_policies(struct task *task, const char *second_id, task_step *then)
{
    char *policies = policy_member(task->ae, POLICY_READ, second_id);
    task_assign(task, task->resource->path, task->found, policies, then);
    free(policies);
}

static bool is_open_on_cse(const struct task *task)
{
    return cJSON_GetArraySize(json_member(task->found, "acpi")) > 1;
}

static void on_closed(struct task *task)
{
    cJSON_DeleteItemFromObjectCaseSensitive(task->found, "acpi");
    task_proceed(task);
}

/* If it has become read-only, its update subscription is about to be replaced. */
static void close_if_read_only(struct task *task)
{
    if (is_open_on_cse(task) && !update_policy(task->resource))
        assign_policies(task, NULL, on_closed);
    else
        task_next(task);
}

static void on_closed_for_subscribing(struct task *task)
{
    if (!task->succeeded) {
        task_fail(task);
        return;
    }
    cJSON_DeleteItemFromObjectCaseSensitive(task->found, "acpi");
    log_warning("%s had lost the subscription that brings its writes, which is being made again",
                task->resource->path);
    resource_tell_owner(task->resource, AE_NEEDS_VALUES);
    task_create_child(task);
}

static void close_before_subscribing(struct task *task)
{
    if (is_open_on_cse(task) && !task->ae->dialect->cannot_reopen)
        assign_policies(task, NULL, on_closed_for_subscribing);
    else
        task_create_child(task);
}

static struct task_child describe_subscription(const struct task *task, const char *name,
                                               const char *criteria, char **id)
{
    const struct ae_resource *resource = task->resource;
    struct task_child child = subscription_describe(task->ae, resource->path, name, criteria, id);
    memory_set_text(&child.parent_id, resource->id);
    child.is_new = task->is_new;
    return child;
}

/* What only we can update has a blocking subscription too, filtered so that readings do not wait
 * for it. A resource can have just one, so no reader can add its own and veto our updates. */
static void subscribe_to_updates(struct task *task)
{
    struct ae_resource *resource = task->resource;
    bool blocks = task->ae->blocking == AE_BLOCKING_WORKS;
    if (!blocks && !update_policy(resource)) {
        task_next(task);
        return;
    }
    char *criteria =
        update_policy(resource)
            ? memory_format("{\"net\":[%d]}", blocks ? M2M_NET_BLOCKING_UPDATE : M2M_NET_UPDATE)
            : memory_format("{\"net\":[7],\"atr\":[\"%s\"]}", resource->attribute);
    struct task_child child = describe_subscription(task, UPDATE_SUBSCRIPTION, criteria,
                                                    &resource->update_subscription_id);
    free(criteria);
    child.if_missing = close_before_subscribing;
    task_ensure(task, child);
}

static void on_corrected(struct task *task)
{
    if (task->succeeded)
        resource_tell_owner(task->resource, AE_NEEDS_VALUES);
    task_proceed(task);
}

static void correct_attributes(struct task *task)
{
    struct ae_resource *resource = task->resource;
    struct buf members = {0};
    if (task->ae->dialect->uses_containers) {
        print_limit(&members, resource->device->history);
        task_assign(task, resource->path, task->found, members_text(&members), task_proceed);
    } else {
        print_attributes(&members, resource, task->found);
        if (*members_text(&members))
            synchronize_update(task, members_text(&members), on_corrected);
        else
            task_next(task);
    }
    buf_free(&members);
}

/* Making the module again would cost its subscribers their subscriptions, so that is left to the
 * administrator. */
static void on_history_corrected(struct task *task)
{
    if (!task->succeeded && task->failure.status != M2M_NO_ANSWER)
        log_warning("%s keeps its old history setting, as %s; delete it on the CSE, and it will be "
                    "made again",
                    ae_target(task->resource), task->failure.text);
    task_next(task);
}

static void set_history(struct task *task, task_step *then)
{
    struct buf members = {0};
    print_history(&members, task->resource, task->found);
    task->delays_writers |= history_of(task->resource) > 0 && !json_is_true(task->found, "fcied");
    task_assign(task, task->resource->path, task->found, members_text(&members), then);
    buf_free(&members);
}

static void on_history_paused(struct task *task)
{
    cJSON_DeleteItemFromObjectCaseSensitive(task->found, "fcied");
    if (task->succeeded)
        set_history(task, on_history_corrected);
    else if (task->failure.status == M2M_NO_ANSWER)
        task_fail(task);
    else
        on_history_corrected(task);
}

/* When a flexContainer first gets fcied by an UPDATE, ACME stores it but makes no <latest>, and
 * then fails this and every later UPDATE with 4004. It does make one when fcied goes from false to
 * true. */
static void restart_history_if_broken(struct task *task)
{
    if (task->succeeded || !task_was_absent(task)) {
        on_history_corrected(task);
        return;
    }
    task->resource->was_not_found = task->delays_writers = true;
    task_update(task, task->resource->path, task->found->string, "\"fcied\":false",
                on_history_paused);
}

static void on_latest_retrieved(struct task *task)
{
    if (task->succeeded || !task_was_absent(task))
        set_history(task, on_history_corrected);
    else
        restart_history_if_broken(task);
}

/* A CSE may refuse the change, so the audit does not keep trying. */
static void correct_history(struct task *task)
{
    const struct ae_resource *resource = task->resource;
    if (resource->is_checked || task->ae->dialect->uses_commands) {
        task_next(task);
    } else if (history_of(resource) == 0) {
        set_history(task, on_history_corrected);
    } else if (json_is_true(task->found, "fcied") && resource->was_not_found) {
        char *latest = memory_format("%s/la", resource->path);
        task->resource->was_not_found = false;
        task_retrieve(task, latest, on_latest_retrieved);
        free(latest);
    } else {
        set_history(task, restart_history_if_broken);
    }
}

static bool has_commands(const struct task *task)
{
    return task->ae->dialect->uses_commands && !task->resource->parent;
}

static void ensure_command_container(struct task *task, const char *name, enum policy first,
                                     const char *second_id)
{
    if (!has_commands(task)) {
        task_next(task);
        return;
    }
    task_ensure(task, (struct task_child){
                          .path = memory_format("%s/%s", task->resource->path, name),
                          .type = M2M_TY_CONTAINER,
                          .wrapper = "m2m:cnt",
                          .initial = memory_format("\"mni\":%d", COMMANDS_KEPT),
                          .policies = policy_member(task->ae, first, second_id),
                          .is_new = task->is_new,
                      });
}

static void ensure_results(struct task *task)
{
    ensure_command_container(task, RESULTS, POLICY_READ, NULL);
}

/* Readers get no policy on the commands: a CSE that ignores `acod` would let them create one. */
static void ensure_commands(struct task *task)
{
    ensure_command_container(task, COMMANDS, POLICY_OWNER, task->resource->device->write_policy_id);
}

static void subscribe_to_commands(struct task *task)
{
    if (!has_commands(task)) {
        task_next(task);
        return;
    }
    struct task_child child =
        subscription_describe(task->ae, task->child.path, UPDATE_SUBSCRIPTION, "{\"net\":[3]}",
                              &task->resource->update_subscription_id);
    child.is_new = task->child_is_new;
    task_ensure(task, child);
}

/* A module gets one only if it can be written, or would take long to delete. Each subscription
 * slows the CSE, and the audit finds any other loss. */
static void subscribe_to_deletions(struct task *task)
{
    struct ae_resource *resource = task->resource;
    const struct dialect *dialect = task->ae->dialect;
    bool is_wanted = resource->role == AE_MODULE && !dialect->uses_commands &&
                     (update_policy(resource) || history_of(resource) > 0);
    if (resource->parent && !is_wanted) {
        task_next(task);
        return;
    }
    struct task_child child = describe_subscription(
        task, DELETION_SUBSCRIPTION,
        dialect->blocks ? "{\"net\":[2,4],\"chty\":[23,28]}" : "{\"net\":[2,4]}",
        &resource->deletion_subscription_id);
    child.if_failed = subscription_do_without;
    task_ensure(task, child);
}

static void open_to_others(struct task *task)
{
    assign_policies(task, update_policy(task->resource), task_proceed);
}

static void end_as_ready(struct task *task)
{
    synchronize_end(task->resource, AE_READY);
    task_next(task);
}

task_step *const synchronize_steps[] = {
    follow_parent,          ensure_node,    find_or_create,       compare_and_renew,
    close_if_read_only,     left_out_probe, subscribe_to_updates, correct_history,
    correct_attributes,     ensure_results, ensure_commands,      subscribe_to_commands,
    subscribe_to_deletions, open_to_others, end_as_ready,         NULL,
};

/* The parts of procedures that any resource needs: see the end of task.h. */
#include "ipe/ae/private.h"

#include <stdlib.h>
#include <string.h>

#define RENEWAL_MARGIN (USEC_PER_SEC * 86400 * 30)
#define DELETION_NOTIFICATION_DELAY (200 * USEC_PER_MS)
#define LONGEST_DELETION (300 * USEC_PER_SEC)

static void skip(struct task *task, task_step *then)
{
    task->succeeded = true;
    then(task);
}

static bool needs_renewal(const struct ae *ae, const cJSON *found)
{
    const char *text = json_string(found, "et");
    usec_t expiry;
    if (!text || !m2m_timestamp_parse(text, &expiry))
        return false;
    usec_t left = expiry - (clock_monotonic() + ae->clock_offset);
    return left <= RENEWAL_MARGIN && left <= ae->lifetime / 4 * 3;
}

void task_renew(struct task *task, const char *path, const cJSON *found, task_step *then)
{
    if (needs_renewal(task->ae, found))
        task_update(task, path, found->string, TASK_FAR_EXPIRY, then);
    else
        skip(task, then);
}

/* A CSE takes acpi only as the sole attribute of an UPDATE. */
void task_assign(struct task *task, const char *path, const cJSON *found, const char *members,
                 task_step *then)
{
    if (members && !members_are_in(found, members))
        task_update(task, path, found->string, members, then);
    else
        skip(task, then);
}

void task_accept_loss(struct task *task, bool was_there, task_step *then)
{
    if (was_there)
        task_pause(task, DELETION_NOTIFICATION_DELAY, then);
    else
        then(task);
}

bool task_check_parent(struct task *task, const char *path, const cJSON *found,
                       const char *parent_id)
{
    const char *id = json_string(found, "pi");
    if (!id || !parent_id || strcmp(id, parent_id) == 0)
        return true;
    task_set_failure(task, M2M_CONFLICT,
                     "%s is left over from a parent that was deleted; delete it, reset the CSE's "
                     "database, or rename the device",
                     path);
    return false;
}

static const char *path_being_deleted(const struct task *task)
{
    return task->resource ? task->resource->path : task->ae->settings.name;
}

static void check_deletion(struct task *task);

static void on_deletion_checked(struct task *task)
{
    bool is_there = task->succeeded || task->failure.status == M2M_NO_PRIVILEGE;
    if (is_there && clock_monotonic() < task->deadline)
        task_pause(task, DELETION_NOTIFICATION_DELAY, check_deletion);
    else
        task_next(task);
}

static void check_deletion(struct task *task)
{
    task_retrieve(task, path_being_deleted(task), on_deletion_checked);
}

void task_await_deletion(struct task *task)
{
    log_warning("%s is being deleted on the CSE, and will be made again", path_being_deleted(task));
    task->deadline = clock_monotonic() + LONGEST_DELETION;
    check_deletion(task);
}

void task_free_child(struct task *task)
{
    free(task->child.path);
    free(task->child.members);
    free(task->child.initial);
    free(task->child.policies);
    free(task->child.parent_id);
    cJSON_Delete(task->child_found);
    task->child = (struct task_child){0};
    task->child_found = NULL;
}

static void fail_child(struct task *task)
{
    (task->child.if_failed ? task->child.if_failed : task_fail)(task);
}

static void set_child_id(struct task *task, const cJSON *found)
{
    if (task->child.id)
        memory_set_text(task->child.id, json_string(found, "ri"));
}

static void look_for_child(struct task *task);

static void on_child_created(struct task *task)
{
    if (task->succeeded) {
        set_child_id(task, task->reply);
        task->child_is_new = true;
        task_next(task);
    } else if (task->failure.status == M2M_CONFLICT && !task->child.had_conflict) {
        /* An earlier attempt made it, and its answer was lost. */
        task->child.had_conflict = true;
        look_for_child(task);
    } else {
        fail_child(task);
    }
}

void task_create_child(struct task *task)
{
    const struct task_child *child = &task->child;
    const char *parts[] = {child->members, child->initial, child->policies};
    struct buf members = {0};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        if (parts[i])
            buf_printf(&members, "%s%s", members.length ? "," : "", parts[i]);
    }
    task_create(task, child->path, child->type, child->wrapper, members_text(&members),
                on_child_created);
    buf_free(&members);
}

static void on_child_missing(struct task *task)
{
    set_child_id(task, NULL);
    (task->child.if_missing ? task->child.if_missing : task_create_child)(task);
}

static void on_child_deleted(struct task *task)
{
    (task->succeeded ? on_child_missing : fail_child)(task);
}

static void on_child_assigned(struct task *task)
{
    (task->succeeded ? task_next : fail_child)(task);
}

static void on_child_renewed(struct task *task)
{
    /* A subscription's are given once: not every CSE lets them be changed. */
    const struct task_child *child = &task->child;
    const char *policies = child->type == M2M_TY_SUBSCRIPTION ? NULL : child->policies;
    if (task->succeeded)
        task_assign(task, child->path, task->child_found, policies, on_child_assigned);
    else
        fail_child(task);
}

static void on_child_corrected(struct task *task)
{
    if (!task->succeeded) {
        fail_child(task);
        return;
    }
    set_child_id(task, task->child_found);
    task_renew(task, task->child.path, task->child_found, on_child_renewed);
}

static bool subscription_is_usable(const struct task *task, const cJSON *found)
{
    if (!task->ae->dialect->alters_subscriptions)
        return members_are_in(found, task->child.members);
    const cJSON *events = json_member(json_member(found, "enc"), "net");
    return cJSON_GetNumberValue(cJSON_GetArrayItem(events, 0)) != M2M_NET_BLOCKING_UPDATE;
}

static void on_child_retrieved(struct task *task)
{
    const struct task_child *child = &task->child;
    cJSON_Delete(task->child_found);
    const cJSON *found = task->child_found = task->reply;
    task->reply = NULL;
    if (!found && task_was_absent(task))
        task_accept_loss(task, child->id && *child->id, on_child_missing);
    else if (!found || !task_check_parent(task, child->path, found, child->parent_id))
        fail_child(task);
    else if (child->type != M2M_TY_SUBSCRIPTION)
        task_assign(task, child->path, found, child->members, on_child_corrected);
    else if (subscription_is_usable(task, found))
        on_child_corrected(task);
    else
        task_delete(task, child->path, on_child_deleted);
}

static void look_for_child(struct task *task)
{
    task_retrieve(task, task->child.path, on_child_retrieved);
}

void task_ensure(struct task *task, struct task_child child)
{
    task_free_child(task);
    task->child = child;
    task->child_is_new = false;
    (child.is_new ? on_child_missing : look_for_child)(task);
}

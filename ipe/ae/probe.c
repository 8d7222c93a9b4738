/* Finds out whether the CSE performs blocking updates: several accept the subscription and then
 * never block. It updates a container that it makes for the purpose, and refuses its own update. It
 * fails if the CSE cannot reach us. */
#include "ipe/ae/private.h"

#include <stdlib.h>

static char *probe_path(const struct ae *ae)
{
    return memory_format("%s/probe" RESERVED_SUFFIX, ae->settings.name);
}

static void delete_container(struct task *task, task_step *then)
{
    char *path = probe_path(task->ae);
    task_delete(task, path, then);
    free(path);
}

static void conclude(struct task *task, enum ae_blocking finding)
{
    struct ae *ae = task->ae;
    if (finding == AE_BLOCKING_LACKING && ae->blocking != finding)
        log_warning("%s", AE_BLOCKING_ADVICE);
    ae->blocking = finding;
    memory_set_text(&ae->probe_subscription_id, NULL);
    delete_container(task, task_proceed);
}

static void on_updated(struct task *task)
{
    int status = task->failure.status;
    if (task->succeeded || (status != M2M_NO_ANSWER && task->ae->probe_was_notified)) {
        conclude(task, task->succeeded ? AE_BLOCKING_LACKING : AE_BLOCKING_WORKS);
        return;
    }
    if (status != M2M_NO_ANSWER)
        task_set_failure(task, M2M_REMOTE_UNREACHABLE,
                         "the CSE's notifications do not reach the gateway (%d); check ae.listen "
                         "and ae.url, or that the CSE is connected to the broker",
                         status);
    task_fail(task);
}

void probe_update(struct task *task)
{
    if (!task->ae->probe_subscription_id) {
        task_next(task);
        return;
    }
    char *path = probe_path(task->ae);
    task->ae->probe_was_notified = false;
    task_update(task, path, "m2m:cnt", "\"lbl\":[\"probe\"]", on_updated);
    free(path);
}

static void on_subscription_failed(struct task *task)
{
    if (task_was_unsupported(task))
        conclude(task, AE_BLOCKING_LACKING);
    else
        task_fail(task);
}

static void on_created(struct task *task)
{
    if (!task->succeeded) {
        task_fail(task);
        return;
    }
    struct ae *ae = task->ae;
    char *path = probe_path(ae);
    struct task_child child = subscription_describe(ae, path, UPDATE_SUBSCRIPTION, "{\"net\":[7]}",
                                                    &ae->probe_subscription_id);
    free(path);
    child.is_new = true;
    child.if_failed = on_subscription_failed;
    task_ensure(task, child);
}

static void create_container(struct task *task)
{
    char *path = probe_path(task->ae);
    char *policies = policy_member(task->ae, POLICY_OWNER, NULL);
    task_create(task, path, M2M_TY_CONTAINER, "m2m:cnt", policies, on_created);
    free(policies);
    free(path);
}

static void on_leftover_deleted(struct task *task)
{
    (task->succeeded ? create_container : task_fail)(task);
}

void probe_prepare(struct task *task)
{
    if (!task->ae->dialect->blocks)
        task_next(task);
    else if (task->is_new)
        create_container(task);
    else
        delete_container(task, on_leftover_deleted);
}

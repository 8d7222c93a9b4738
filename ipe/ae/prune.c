/* Removes what we made for devices and modules that are no longer declared. What lacks our label is
 * left alone. */
#include "ipe/ae/private.h"

#include "base/text.h"

#include <stdlib.h>
#include <string.h>

/* Devices and modules. Below those, the history of a module bears our label too. */
#define LEVELS 2

#define RETRY (5 * USEC_PER_SEC)
#define RETRY_AFTER_REFUSAL (3600 * USEC_PER_SEC)

static bool is_policy(const char *target)
{
    return text_ends_with(target, WRITE_POLICY_SUFFIX);
}

static bool may_be_awaited_module(const struct ae *ae, const char *target)
{
    FOR_EACH_RESOURCE (resource, ae) {
        if (!resource->parent && resource->device->awaits_modules &&
            text_path_below(target, ae_target(resource)))
            return true;
    }
    return false;
}

static bool is_obsolete(const struct ae *ae, const char *target)
{
    if (strchr(target, '/') != strrchr(target, '/'))
        return false; /* from a CSE that ignores LEVELS */
    if (!is_policy(target))
        return !text_ends_with(target, RESERVED_SUFFIX) && !resource_find(ae, target) &&
               !may_be_awaited_module(ae, target);
    char *device =
        memory_format("%.*s", (int)(strlen(target) - strlen(WRITE_POLICY_SUFFIX)), target);
    bool is_gone = !resource_find(ae, device);
    free(device);
    return is_gone;
}

/* Of the address at the cursor. Discovery gives "base/a/b", perhaps after the CSE's ID. */
static const char *current_path(const struct task *task)
{
    const char *base = m2m_base_name(task->ae->client);
    const char *address = cJSON_GetStringValue(task->cursor);
    if (address && *address == '/') {
        const char *next = strchr(address + 1, '/');
        address = (next && text_path_below(next + 1, base) ? next : address) + 1;
    }
    return text_path_below(address, base);
}

static const char *current_target(const struct task *task)
{
    return text_path_below(current_path(task), task->ae->settings.name);
}

/* Moves the cursor to the next that is obsolete, and gives its target; NULL at the end. */
static const char *find_obsolete(struct task *task, bool policies)
{
    for (; task->cursor; task->cursor = task->cursor->next) {
        const char *target = current_target(task);
        if (target && is_policy(target) == policies && is_obsolete(task->ae, target))
            return target;
    }
    task->cursor = task->found->child;
    return NULL;
}

static void remove_resources(struct task *task);
static void remove_policies(struct task *task);

static void on_removed(struct task *task)
{
    bool was_policy = is_policy(current_target(task));
    if (!task->succeeded) {
        task_fail(task);
        return;
    }
    if (!was_policy && !task_was_absent(task))
        log_info("removed %s from the CSE, as it is no longer configured", current_path(task));
    task->cursor = task->cursor->next;
    (was_policy ? remove_policies : remove_resources)(task);
}

/* A reload may have brought it back while its node was being removed. */
static void remove_current(struct task *task)
{
    if (is_obsolete(task->ae, current_target(task)))
        task_delete(task, current_path(task), on_removed);
    else
        remove_resources(task);
}

static void on_node_retrieved(struct task *task)
{
    char *node = resource_node_path(task->ae, current_target(task));
    if (resource_is_ours(task->ae, task->reply))
        task_delete(task, node, remove_current);
    else
        remove_current(task);
    free(node);
}

static void remove_resources(struct task *task)
{
    const char *target = find_obsolete(task, false);
    if (!target) {
        task_next(task);
    } else if (strchr(target, '/')) {
        task_delete(task, current_path(task), on_removed);
    } else {
        char *node = resource_node_path(task->ae, target);
        task_retrieve(task, node, on_node_retrieved);
        free(node);
    }
}

/* They go last, or we would lose the right to delete what they cover. */
static void remove_policies(struct task *task)
{
    if (find_obsolete(task, true))
        task_delete(task, current_path(task), on_removed);
    else
        task_next(task);
}

static void on_discovered(struct task *task)
{
    task_keep_reply(task);
    task->cursor = task->found ? task->found->child : NULL;
    task_proceed(task);
}

static void discover(struct task *task)
{
    task_discover(task, LEVELS, on_discovered);
}

/* Nothing waits for a prune that failed. On a large CSE a discovery can outlast the time-out, and
 * goes on loading the CSE after it. */
static void on_pruned(struct task *task, bool succeeded)
{
    struct ae *ae = task->ae;
    usec_t now = clock_monotonic();
    bool was_cut_off =
        task->failure.status == M2M_NO_ANSWER && now - task->sent_at < ae->settings.cse.timeout;
    if (!succeeded && ae->prune_at == USEC_NEVER)
        ae->prune_at = now + (was_cut_off ? RETRY : RETRY_AFTER_REFUSAL);
    if (!succeeded && !was_cut_off)
        log_warning("resources that are no longer configured may be left on the CSE: %s",
                    task->failure.text);
    task_free(&ae->prune_task);
    ae_wake(ae);
}

void prune_start(struct ae *ae)
{
    static task_step *const steps[] = {discover, remove_resources, remove_policies, NULL};
    ae->prune_at = USEC_NEVER;
    task_start(&ae->prune_task, ae, NULL, steps, on_pruned);
}

/* Retrieves the CSE's copy of a resource, so that its owner can compare it with what it has
 * published. */
#include "ipe/ae/private.h"

/* ACME commits a writer's UPDATE by storing the whole resource as it was when we answered, which
 * can undo a reading of ours. It waits 10 s for an answer, so the last comparison comes later than
 * that. */
static const usec_t comparison_delays[] = {300 * USEC_PER_MS, 2 * USEC_PER_SEC, 9 * USEC_PER_SEC};
#define COMPARISONS (sizeof comparison_delays / sizeof *comparison_delays)

/* A reading that is given up may have held the present state. */
#define COMPARISON_AFTER_LOSS (5 * USEC_PER_SEC)

static void compare_by(struct ae_resource *resource, usec_t when)
{
    if (when < resource->compare_at)
        resource->compare_at = when;
}

void compare_after_loss(struct ae_resource *resource)
{
    compare_by(resource, clock_monotonic() + COMPARISON_AFTER_LOSS);
}

static void plan_comparison(struct ae_resource *resource)
{
    if (resource->comparisons_left > 0)
        compare_by(resource,
                   clock_monotonic() + comparison_delays[COMPARISONS - resource->comparisons_left]);
}

void compare_after_write(struct ae_resource *resource)
{
    resource->comparisons_left = COMPARISONS;
    plan_comparison(resource);
    schedule_wake(resource);
}

void compare_pass_to_owner(struct ae_resource *resource, const cJSON *found, bool is_new)
{
    if (resource->owner->retrieved)
        resource->owner->retrieved(resource->context, found,
                                   !is_new && publish_is_current(resource));
}

static void on_compared(struct task *task)
{
    struct ae_resource *resource = task->resource;
    bool counts = task->found && publish_is_current(resource);
    if (counts && resource->comparisons_left > 0 && resource->compare_at == USEC_NEVER)
        resource->comparisons_left--;
    plan_comparison(resource);
    if (task->found)
        compare_pass_to_owner(resource, task->found, false);
    else
        ae_synchronize(resource, 0);
    (task_was_unanswered(task) ? task_fail : task_finish)(task);
}

static void compare(struct task *task)
{
    struct ae_resource *resource = task->resource;
    if (resource->compare_at <= clock_monotonic())
        resource->compare_at = USEC_NEVER;
    resource->retrieve_at = USEC_NEVER;
    publish_retrieve_values(task, on_compared);
}

task_step *const compare_steps[] = {compare, NULL};

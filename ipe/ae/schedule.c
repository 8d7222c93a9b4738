/* Gives the resources' jobs their turns, and decides what follows a failure.
 *
 * A resource has one job at a time, since ACME stores a whole resource at each UPDATE, and two at
 * once would undo each other. When a job fails, the AE asks whether the CSE works. If it does not,
 * everything waits. If it does, the fault is the resource's, and only that one backs off. */
#include "ipe/ae/private.h"

#include <stdlib.h>
#include <string.h>

#define REFUSED_RETRY (5 * USEC_PER_SEC)

struct plan {
    enum job job;
    usec_t due;
    enum turns_lane lane;
    usec_t changes_at; /* when the lane may */
};

static bool can_synchronize(const struct ae_resource *resource)
{
    return ae_is_settled(resource->ae) && (!resource->parent || resource->parent->is_checked);
}

static bool has_ready_device(const struct ae *ae)
{
    FOR_EACH_RESOURCE (resource, ae) {
        if (resource->state == AE_READY)
            return true;
    }
    return false;
}

/* An internal error, unlike a lacking specialization, may pass by itself. */
static bool may_recover(const struct ae_resource *resource)
{
    for (; resource; resource = resource->parent) {
        if (resource->fault_since &&
            clock_monotonic() - resource->fault_since < RETRY_LONGEST_FAULT)
            return true;
    }
    return false;
}

static bool can_publish(const struct ae_resource *resource)
{
    bool is_certain = resource->is_checked && can_synchronize(resource);
    if (!resource->publisher.queue || resource->state == AE_UNKNOWN)
        return false;
    /* Its readings are given up, unless no device is on the CSE: then its set-up is at fault. */
    if (resource->state == AE_REFUSED)
        return is_certain && !outbox_is_empty(resource->publisher.queue) &&
               has_ready_device(resource->ae) && !may_recover(resource);
    bool awaits_registration =
        resource->publisher.retry.refusals > 0 && resource->publisher.retry.pause;
    return is_certain || (resource->state == AE_READY && !awaits_registration);
}

/* A client that has the result of its command may look for the reading at once. */
static usec_t results_due(struct ae_resource *device)
{
    FOR_EACH_IN_TREE (each, device) {
        if (each != device && each->publisher.urgent_id)
            return device->device->results_wait_until;
    }
    return 0;
}

static struct plan plan_publishing(struct ae_resource *resource, usec_t now)
{
    struct publisher *publisher = &resource->publisher;
    if (!can_publish(resource))
        return (struct plan){JOB_PUBLISH, USEC_NEVER, TURNS_READINGS, USEC_NEVER};
    struct publisher_plan wanted = publisher_plan(publisher, publish_order(resource->ae), now);
    struct plan plan = {JOB_PUBLISH, wanted.due, TURNS_READINGS, USEC_NEVER};
    if (!resource->parent)
        plan.due = usec_max(plan.due, results_due(resource));
    if (publisher->retry.pause)
        plan.lane = TURNS_RETRIES;
    else if (wanted.urgent_at <= now)
        plan.lane = TURNS_URGENT;
    else
        plan.changes_at = wanted.urgent_at;
    return plan;
}

static struct plan plan_checking(const struct ae_resource *resource, usec_t now)
{
    const struct retry *retry = &resource->synchronize_retry;
    struct plan plan = {JOB_SYNCHRONIZE, USEC_NEVER,
                        retry->pause ? TURNS_RETRIES : TURNS_SYNCHRONIZATION, USEC_NEVER};
    if (resource->ae->is_finishing)
        return plan;
    if (can_synchronize(resource))
        plan.due = usec_max(resource->synchronize_at, retry->at);
    usec_t due = usec_min(resource->retrieve_at,
                          publish_is_current(resource) ? resource->compare_at : USEC_NEVER);
    if (resource->state == AE_READY && plan.due > now && usec_max(due, retry->at) < plan.due) {
        plan.job = JOB_COMPARE;
        plan.due = usec_max(due, retry->at);
    }
    return plan;
}

static struct plan plan_for(struct ae_resource *resource, usec_t now)
{
    const struct ae *ae = resource->ae;
    struct plan plan = {JOB_AWAIT_DELETION, USEC_NEVER, TURNS_RETRIES, USEC_NEVER};
    if (resource->failure || !ae->is_online || ae->claim != CLAIM_HELD || ae->is_being_deleted ||
        (resource->parent && resource_is_being_deleted(resource->parent)))
        return plan;
    if (resource->is_being_deleted) {
        plan.due = ae->is_finishing ? USEC_NEVER : 0;
        return plan;
    }
    struct plan publishing = plan_publishing(resource, now);
    struct plan checking = plan_checking(resource, now);
    /* If both are due, they alternate. */
    if (publishing.due <= now && checking.due <= now)
        return resource->job == JOB_PUBLISH && resource->has_published_in_turn ? checking
                                                                               : publishing;
    plan = publishing.due <= checking.due ? publishing : checking;
    plan.changes_at = usec_min(plan.changes_at, usec_max(publishing.due, checking.due));
    return plan;
}

void schedule_wake(struct ae_resource *resource)
{
    struct ae *ae = resource->ae;
    if (resource->task)
        return;
    usec_t now = clock_monotonic();
    struct plan plan = plan_for(resource, now);
    if (plan.due > now) {
        turns_leave(&ae->turns, &resource->turn);
        loop_timer_start(ae->loop, &resource->timer, plan.due);
        return;
    }
    turns_join(&ae->turns, &resource->turn, plan.lane);
    loop_timer_start(ae->loop, &resource->timer, plan.changes_at);
    if (!ae->turn_timer.running)
        loop_timer_start(ae->loop, &ae->turn_timer, 0);
}

void schedule_wake_all(struct ae *ae)
{
    FOR_EACH_RESOURCE (resource, ae)
        schedule_wake(resource);
}

static void on_timer(void *context)
{
    schedule_wake(context);
}

void schedule_add(struct ae_resource *resource)
{
    resource->turn.context = resource;
    resource->timer = (struct loop_timer){.expired = on_timer, .context = resource};
}

void schedule_set_problem(struct ae_resource *resource, const char *problem)
{
    resource->ae->problem_count += (size_t)(problem != NULL) - (size_t)(resource->problem != NULL);
    memory_set_text(&resource->problem, problem);
}

static void end_task(struct ae_resource *resource)
{
    struct ae *ae = resource->ae;
    task_free(&resource->task);
    if (resource->publisher.phase != PUBLISHER_IDLE)
        publisher_end(&resource->publisher, PUBLISHER_UNKNOWN, clock_monotonic());
    turns_release(&ae->turns, &resource->turn);
    loop_timer_start(ae->loop, &ae->turn_timer, 0);
    request_release_answers(resource);
}

static void forget_failure(struct ae_resource *resource)
{
    free(resource->failure);
    resource->failure = NULL;
    resource->is_being_diagnosed = false;
}

static void reset_retries(struct ae_resource *resource)
{
    forget_failure(resource);
    resource->synchronize_retry = resource->publisher.retry = (struct retry){0};
}

void schedule_cancel(struct ae_resource *resource)
{
    if (resource->task)
        end_task(resource);
    reset_retries(resource);
}

static bool are_readings_backing_off(const struct ae_resource *resource)
{
    return resource->publisher.retry.pause && !outbox_is_empty(resource->publisher.queue);
}

static void note_success(struct ae_resource *resource)
{
    if (resource->job != JOB_PUBLISH && (resource->job != JOB_COMPARE || resource->synchronize_at))
        resource->synchronize_retry = (struct retry){0};
    if (!resource->problem || resource->state == AE_REFUSED || resource->synchronize_retry.pause ||
        are_readings_backing_off(resource))
        return;
    log_info("the CSE takes %s again", ae_target(resource));
    schedule_set_problem(resource, NULL);
}

static void on_finished(struct task *task, bool succeeded)
{
    struct ae_resource *resource = task->resource;
    if (!succeeded) {
        resource->failure = memory_zeroed(1, sizeof *resource->failure);
        *resource->failure = task->failure;
        resource->was_not_found |= task_was_absent(task);
        if (resource->job != JOB_PUBLISH)
            resource->synchronize_at = 0;
        ae_check(resource->ae);
    }
    end_task(resource);
    if (resource->job == JOB_AWAIT_DELETION) {
        reset_retries(resource);
        resource_forget(resource);
    } else if (succeeded) {
        note_success(resource);
    }
    schedule_wake(resource);
    if (resource->parent && resource->parent->publisher.queue)
        schedule_wake(resource->parent);
}

static void give_turns(void *context)
{
    static task_step *const deletion_steps[] = {task_await_deletion, NULL};
    static task_step *const *const steps[] = {[JOB_PUBLISH] = publish_steps,
                                              [JOB_SYNCHRONIZE] = synchronize_steps,
                                              [JOB_COMPARE] = compare_steps,
                                              [JOB_AWAIT_DELETION] = deletion_steps};
    struct ae *ae = context;
    /* A job that needs no request is over at once, and must not keep the loop from its work. */
    for (int i = 0; i < ae->turns.slots; i++) {
        struct turn *turn = turns_take(&ae->turns);
        if (!turn)
            return;
        struct ae_resource *resource = turn->context;
        usec_t now = clock_monotonic();
        struct plan plan = plan_for(resource, now);
        if (plan.due > now) {
            turns_release(&ae->turns, turn);
            schedule_wake(resource);
            continue;
        }
        resource->job = plan.job;
        resource->has_published_in_turn =
            plan.job == JOB_PUBLISH && plan_checking(resource, now).due <= now;
        if (plan.job == JOB_PUBLISH)
            publisher_begin(&resource->publisher, publish_order(ae), now);
        task_start(&resource->task, ae, resource, steps[plan.job], on_finished);
    }
    loop_timer_start(ae->loop, &ae->turn_timer, 0);
}

void schedule_init(struct ae *ae)
{
    ae->turns.slots = ae->settings.cse.parallel;
    ae->turn_timer = (struct loop_timer){.expired = give_turns, .context = ae};
}

void schedule_begin_diagnosis(struct ae *ae)
{
    FOR_EACH_RESOURCE (resource, ae)
        resource->is_being_diagnosed = resource->failure != NULL;
}

/* The caller frees it. */
static char *with_remedy(const struct ae *ae, const struct failure *failure)
{
    const char *remedy = m2m_content_was_refused(failure->status) ? ae->settings.remedy : NULL;
    return memory_format("%s%s%s", failure->text, remedy ? "; " : "", remedy ? remedy : "");
}

static void give_up(struct ae_resource *resource)
{
    char *reason = with_remedy(resource->ae, resource->failure);
    if (resource->job == JOB_PUBLISH) {
        publish_give_up(resource, reason);
        if (!are_readings_backing_off(resource))
            schedule_set_problem(resource, NULL);
    } else {
        if (!resource->problem || resource->state != AE_REFUSED)
            log_error("%s", reason);
        schedule_set_problem(resource, reason);
        if (resource->failure->status != M2M_INTERNAL_ERROR)
            resource->fault_since = 0;
        else if (!resource->fault_since)
            resource->fault_since = clock_monotonic();
        resource->synchronize_at = clock_monotonic() + REFUSED_RETRY;
        synchronize_end(resource, AE_REFUSED);
    }
    free(reason);
}

static void report_backing_off(struct ae_resource *resource)
{
    char *problem = memory_format(resource->job == JOB_PUBLISH
                                      ? "readings of %s are kept in the outbox and tried again: %s"
                                      : "%s cannot be checked, and is tried again: %s",
                                  ae_target(resource), resource->failure->text);
    if (!resource->problem)
        log_warning("%s", problem);
    schedule_set_problem(resource, problem);
    free(problem);
}

static void back_off_or_give_up(struct ae_resource *resource)
{
    struct retry *retry =
        resource->job == JOB_PUBLISH ? &resource->publisher.retry : &resource->synchronize_retry;
    enum retry_verdict verdict = (resource->job == JOB_PUBLISH ? retry_judge_reading : retry_judge)(
        retry, resource->failure->status, clock_monotonic());
    if (verdict == RETRY_NEVER)
        give_up(resource);
    else if (retry_is_lasting(retry) && resource->state != AE_REFUSED)
        report_backing_off(resource);
    if (verdict == RETRY_AFTER_REGISTERING)
        ae_register_again(resource->ae);
}

void schedule_end_diagnosis(struct ae *ae, bool cse_works)
{
    FOR_EACH_RESOURCE (resource, ae) {
        if (!resource->failure || (cse_works && !resource->is_being_diagnosed))
            continue;
        if (cse_works && !resource_is_being_deleted(resource))
            back_off_or_give_up(resource);
        else
            reset_retries(resource);
        forget_failure(resource);
        schedule_wake(resource);
    }
}

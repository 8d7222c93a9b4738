/* Whether the AE is online, and which of its own procedures runs next. */
#include "ipe/ae/private.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#define FIRST_RETRY (50 * USEC_PER_MS)
#define LONGEST_RETRY (2 * USEC_PER_SEC)
#define FINISHING_TIME USEC_PER_SEC
#define READINESS_POLL (50 * USEC_PER_MS)
#define DEFAULT_WRITE_DEADLINE (5 * USEC_PER_SEC)

/* The audit checks every resource in turn, for losses that no subscription has reported. */
#define AUDIT_CYCLE (60 * USEC_PER_SEC)
#define SHORTEST_AUDIT_INTERVAL USEC_PER_SEC
#define LONGEST_AUDIT_INTERVAL (5 * USEC_PER_SEC)
/* Without this, the audit would keep step with the polls and hold up a reading every time. */
#define AUDIT_PHASE_SHIFT (37 * USEC_PER_MS)

void ae_wake(struct ae *ae)
{
    loop_timer_start(ae->loop, &ae->timer, 0);
}

void ae_register_again(struct ae *ae)
{
    ae->must_register = true;
    ae_wake(ae);
}

void ae_check(struct ae *ae)
{
    ae->must_check = true;
    ae_wake(ae);
}

bool ae_is_us(const struct ae *ae, const char *originator)
{
    return m2m_same_originator(ae->client, originator, ae->settings.cse.ae_id);
}

bool ae_is_settled(const struct ae *ae)
{
    return ae->is_online && !ae->must_register && !ae->is_registering;
}

/* Times and IDs make the texts of one kind of failure differ. */
static bool is_same_kind(const struct failure *a, const struct failure *b)
{
    size_t length = strcspn(a->text, "0123456789");
    return a->status == b->status && strncmp(a->text, b->text, length) == 0;
}

/* One line for each kind of failure, however its details vary. */
static void go_offline(struct ae *ae, const struct failure *failure, bool is_news)
{
    bool was_online = ae->is_online;
    bool is_new_kind = is_news && !(*ae->outage.text && is_same_kind(failure, &ae->outage));
    ae->is_online = ae->is_congested = false;
    ae->congestion = (struct congestion){0};
    ae->retry_pause = ae->retry_pause ? usec_min(2 * ae->retry_pause, LONGEST_RETRY) : FIRST_RETRY;
    ae->retry_at = clock_monotonic() + ae->retry_pause;
    if (is_news)
        ae->outage = *failure;
    if (is_new_kind)
        log_warning("%s: %s",
                    ae->settings.outbox ? "readings are kept in the outbox" : "the CSE is lost",
                    failure->text);
    schedule_end_diagnosis(ae, false);
    if (was_online)
        schedule_wake_all(ae);
    if ((was_online || is_new_kind) && ae->handlers.offline)
        ae->handlers.offline(ae->handlers.context, failure->text);
}

static void go_online(struct ae *ae, bool has_registered)
{
    bool is_news = has_registered || !ae->is_online;
    bool is_new = ae->is_new;
    if (*ae->outage.text)
        log_info("the CSE is working again");
    *ae->outage.text = '\0';
    ae->is_online = true;
    ae->is_new = false;
    ae->retry_at = ae->retry_pause = 0;
    schedule_end_diagnosis(ae, true);
    if (!is_news)
        return;
    schedule_wake_all(ae);
    if (ae->settings.outbox) {
        ae->heartbeat_is_unchecked |= has_registered;
        ae->heartbeat_sent_at = 0;
        heartbeat_plan(ae);
    }
    if (ae->handlers.online)
        ae->handlers.online(ae->handlers.context, is_new);
}

static void on_registered(struct task *task, bool succeeded)
{
    struct ae *ae = task->ae;
    struct failure failure = task->failure;
    task_free(&ae->task);
    ae->is_registering = false;
    memory_set_text(&ae->probe_subscription_id, NULL);
    if (succeeded) {
        ae->nodes_refused = false;
        ae->audit_at = clock_monotonic() + LONGEST_AUDIT_INTERVAL;
        FOR_EACH_RESOURCE (resource, ae)
            resource_invalidate(resource);
        go_online(ae, true);
    } else {
        if (ae->claim == CLAIM_CHECKING)
            claim_set(ae, CLAIM_NONE);
        /* The first refusal is not logged, since it may come from a deletion of which we have not
         * yet been notified. */
        ae->must_register = true;
        go_offline(ae, &failure, ae->retry_pause > 0 || failure.status == M2M_NO_ANSWER);
    }
    ae_wake(ae);
}

/* Ends a check or an audit. A refusal is logged only if registering again does not help. */
static void on_checked(struct task *task, bool succeeded)
{
    struct ae *ae = task->ae;
    struct failure failure = task->failure;
    task_free(&ae->task);
    if (succeeded) {
        /* The CSE may have been restarted in order to learn what it refused. */
        ae->must_register |= !ae->is_online && ae->problem_count > 0;
        go_online(ae, false);
    } else {
        ae->must_register |= failure.status != M2M_NO_ANSWER;
        go_offline(ae, &failure, failure.status == M2M_NO_ANSWER);
    }
    ae_wake(ae);
}

static void on_deleted(struct task *task, bool succeeded)
{
    (void)succeeded;
    struct ae *ae = task->ae;
    task_free(&ae->task);
    ae->is_being_deleted = false;
    ae->must_register = true;
    go_offline(ae, &(struct failure){.text = "the AE was deleted"}, false);
    ae_wake(ae);
}

/* The AE's own turn comes after that of the last resource. */
static void audit(struct ae *ae, usec_t now)
{
    size_t count = 0;
    FOR_EACH_RESOURCE (resource, ae) {
        if (count++ == ae->audit_position)
            ae_synchronize(resource, now);
    }
    usec_t interval = usec_min(AUDIT_CYCLE / (usec_t)(count + 1), LONGEST_AUDIT_INTERVAL);
    if (interval < SHORTEST_AUDIT_INTERVAL)
        interval = SHORTEST_AUDIT_INTERVAL;
    ae->audit_at = now + interval + AUDIT_PHASE_SHIFT;
    if (ae->audit_position++ < count)
        return;
    ae->audit_position = 0;
    task_start(&ae->task, ae, NULL,
               ae->settings.outbox ? registration_audit_steps : registration_check_steps,
               on_checked);
}

/* Starts the task that is due. Otherwise returns when one will be. */
static usec_t start_task(struct ae *ae, usec_t now)
{
    static task_step *const deletion_steps[] = {task_await_deletion, NULL};
    ae->must_register |= ae->renew_at <= now;
    if (ae->is_being_deleted) {
        task_start(&ae->task, ae, NULL, deletion_steps, on_deleted);
    } else if (now < ae->retry_at) {
        return ae->retry_at;
    } else if (m2m_is_starting(ae->client)) {
        return now + READINESS_POLL;
    } else if (ae->must_register) {
        ae->must_register = ae->must_check = false;
        ae->is_registering = true;
        ae->renew_at = USEC_NEVER;
        schedule_begin_diagnosis(ae);
        task_start(&ae->task, ae, NULL, registration_steps, on_registered);
    } else if (ae->must_check || !ae->is_online) {
        ae->must_check = false;
        schedule_begin_diagnosis(ae);
        task_start(&ae->task, ae, NULL, registration_check_steps, on_checked);
    } else {
        if (ae->audit_at <= now)
            audit(ae, now);
        return usec_min(ae->audit_at, ae->renew_at);
    }
    return USEC_NEVER;
}

/* One that is backing off need not be waited for. */
static bool are_all_tried(const struct ae *ae)
{
    FOR_EACH_RESOURCE (resource, ae) {
        if (!resource->is_checked && !resource->problem &&
            (!resource->parent || resource->parent->is_checked))
            return false;
    }
    return true;
}

static bool is_in_place(const struct ae_resource *resource)
{
    const struct ae_owner *owner = resource->owner;
    return resource->is_checked && resource->state != AE_REFUSED &&
           !(resource->state == AE_ABSENT && owner->expects_reading &&
             owner->expects_reading(resource->context));
}

static void note_readiness(struct ae *ae)
{
    size_t devices = 0;
    FOR_EACH_RESOURCE (resource, ae) {
        if (!is_in_place(resource))
            return;
        devices += !resource->parent;
    }
    ae->is_ready = true;
    log_info("ready: %zu device%s under %s/%s", devices, devices == 1 ? "" : "s",
             ae->settings.cse.url, ae->settings.name);
}

/* What follows the setting up of the resources. Returns when to look again. */
static usec_t tidy_up(struct ae *ae, usec_t now)
{
    /* A queue that has no resource may belong to a module that is yet to be declared. */
    const char *target =
        ae->devices_awaiting_modules > 0 ? NULL : outbox_reject_unconsumed(ae->settings.outbox);
    if (target)
        snprintf(ae->rejection, sizeof ae->rejection, "%.200s is no longer configured", target);
    if (ae->prune_task)
        return USEC_NEVER;
    if (ae->prune_at <= now && are_all_tried(ae))
        prune_start(ae);
    else if (ae->prune_at > now && !ae->is_ready)
        note_readiness(ae);
    bool is_waiting = ae->prune_at <= now || !ae->is_ready;
    return is_waiting ? now + READINESS_POLL * (ae->problem_count > 0 ? 10 : 1) : ae->prune_at;
}

static void advance(void *context)
{
    struct ae *ae = context;
    if (!ae->is_configured || ae->is_finishing)
        return;
    usec_t now = clock_monotonic();
    usec_t due = ae->task ? USEC_NEVER : start_task(ae, now);
    if (ae->settings.outbox && ae_is_settled(ae) && !ae->is_being_deleted)
        due = usec_min(due, tidy_up(ae, now));
    if (!ae->timer.running)
        loop_timer_start(ae->loop, &ae->timer, due);
}

void ae_apply(struct ae *ae, const struct ae_policy *policy)
{
    policy_set_names(&ae->readers, policy->readers);
    ae->write_deadline = policy->write_deadline;
    ae->max_lag = policy->max_lag;
    ae->heartbeat_period = policy->heartbeat;
    ae->latest_first = policy->latest_first;
    ae->is_configured = ae_has_cse(ae);
    ae->is_ready = false;
    ae->prune_at = 0;
    ae_register_again(ae);
}

static int serve_page(void *context, const char *path, struct buf *body)
{
    const struct ae *ae = context;
    return ae->handlers.page(ae->handlers.context, path, body);
}

static void log_notice(void *context, bool is_problem, const char *message)
{
    (void)context;
    log_at(is_problem ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "%s", message);
}

struct ae *ae_open(struct loop *loop, const struct ae_settings *settings,
                   const struct ae_handlers *handlers, char error[M2M_MESSAGE_SIZE])
{
    struct ae *ae = memory_zeroed(1, sizeof *ae);
    *ae = (struct ae){
        .loop = loop,
        .settings = *settings,
        .handlers = *handlers,
        .dialect = dialect_find(settings->dialect, settings->notified_writes),
        .owner_label = memory_format("ipe:%s", settings->name),
        .run = (uint64_t)(clock_wall() + clock_monotonic()),
        .is_configured = !settings->outbox,
        .write_deadline = DEFAULT_WRITE_DEADLINE,
        .timer = {.expired = advance, .context = ae},
        .must_register = true,
    };
    (void)!getrandom(&ae->run, sizeof ae->run, GRND_NONBLOCK);
    if (ae->settings.cse.parallel == 0)
        ae->settings.cse.parallel = ae->dialect->parallel;
    schedule_init(ae);
    const struct m2m_handlers client_handlers = {
        .notification = claim_receive,
        .page = handlers->page ? serve_page : NULL,
        .notice = log_notice,
        .reconnected = claim_reconnected,
        .context = ae,
    };
    ae->client = m2m_client_open(loop, &ae->settings.cse, &client_handlers, error);
    if (!ae->client) {
        ae_close(ae);
        return NULL;
    }
    ae_wake(ae);
    return ae;
}

static bool has_work_left(const struct ae *ae)
{
    if (!ae->is_online || ae->claim != CLAIM_HELD || ae->is_being_deleted)
        return false;
    if (ae->heartbeat_task || ae->heartbeat_timer.running || !turns_are_idle(&ae->turns))
        return true;
    FOR_EACH_RESOURCE (resource, ae) {
        if (resource->state == AE_READY && resource->publisher.queue && !resource->failure &&
            !resource->publisher.retry.pause && !outbox_is_empty(resource->publisher.queue))
            return true;
    }
    return false;
}

void ae_finish(struct ae *ae)
{
    usec_t deadline = clock_monotonic() + FINISHING_TIME;
    ae->is_finishing = true;
    task_free(&ae->task);
    task_free(&ae->prune_task);
    heartbeat_plan(ae);
    schedule_wake_all(ae);
    while (has_work_left(ae) && clock_monotonic() < deadline)
        loop_run_once(ae->loop, deadline);
}

void ae_close(struct ae *ae)
{
    if (!ae)
        return;
    assert(!ae->resources);
    claim_close(ae);
    task_free(&ae->task);
    task_free(&ae->prune_task);
    task_free(&ae->heartbeat_task);
    if (ae->client)
        m2m_client_close(ae->client);
    loop_timer_stop(ae->loop, &ae->timer);
    loop_timer_stop(ae->loop, &ae->turn_timer);
    loop_timer_stop(ae->loop, &ae->heartbeat_timer);
    policy_set_names(&ae->readers, (struct ae_names){0});
    for (size_t i = 0; i < POLICY_COUNT; i++)
        free(ae->policy_ids[i]);
    free(ae->deletion_subscription_id);
    free(ae->probe_subscription_id);
    free(ae->heartbeat_id);
    free(ae->owner_label);
    free(ae);
}

bool ae_has_cse(const struct ae *ae)
{
    return ae->settings.cse.url != NULL;
}

struct m2m_client *ae_client(const struct ae *ae)
{
    return ae->client;
}

const struct dialect *ae_dialect(const struct ae *ae)
{
    return ae->dialect;
}

void ae_get_status(const struct ae *ae, struct ae_status *status)
{
    *status = (struct ae_status){
        .online = ae->is_online,
        .ready = ae->settings.outbox ? ae->is_ready : ae->is_online,
        .congested = ae->is_congested,
        .problem = ae->outage.text,
        .rejection = ae->rejection,
        .blocking = ae->blocking,
    };
    FOR_EACH_RESOURCE (resource, ae) {
        if (!*status->problem && resource->state == AE_REFUSED && resource->problem)
            status->problem = resource->problem;
    }
}

void ae_list_problems(const struct ae *ae, void (*each)(void *context, const char *problem),
                      void *context)
{
    FOR_EACH_RESOURCE (resource, ae) {
        if (ae->is_online && resource->problem && resource->state != AE_REFUSED)
            each(context, resource->problem);
        left_out_list(resource, each, context);
    }
}

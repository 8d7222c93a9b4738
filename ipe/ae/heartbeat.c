/* heartbeat.ipe, a container whose labels tell readers that the AE is alive. A plain container
 * needs no declaration on any CSE. A heartbeat is never queued or repeated, and nothing waits
 * for it. */
#include "ipe/ae/private.h"

#include <inttypes.h>
#include <stdlib.h>

#define EARLY_INTERVAL USEC_PER_SEC /* for a heartbeat that has news */
#define FAILURES_WORTH_TELLING 3

static char *heartbeat_path(const struct ae *ae)
{
    return memory_format("%s/heartbeat" RESERVED_SUFFIX, ae->settings.name);
}

static void add_label(struct buf *out, char *label)
{
    buf_json_next(out);
    buf_json_string(out, label);
    free(label);
}

/* Readers take all values for stale while this is large, so it leaves out the readings that are
 * only kept for modules which may yet be declared. */
static usec_t declared_lag(const struct ae *ae)
{
    usec_t now = clock_monotonic();
    usec_t lag = 0;
    FOR_EACH_RESOURCE (resource, ae) {
        if (resource->publisher.queue)
            lag = usec_max(lag, outbox_queue_lag(resource->publisher.queue, now));
    }
    return lag;
}

static char *labels_member(const struct ae *ae)
{
    char time[M2M_TIMESTAMP_SIZE];
    m2m_timestamp_format(clock_wall(), time);
    usec_t lag = declared_lag(ae);
    struct buf out = {0};
    buf_puts(&out, "\"lbl\":[");
    buf_json_string(&out, ae->owner_label);
    buf_printf(&out,
               ",\"ipe-heartbeat\",\"state:%s\",\"period:%.12g\",\"time:%s\",\"lag:%" PRId64 "\"",
               ae->is_finishing ? "stopped" : "running",
               (double)ae->heartbeat_period / USEC_PER_SEC, time, lag / USEC_PER_SEC);
    FOR_EACH_RESOURCE (resource, ae) {
        /* While a device's modules are awaited, those that the CSE still has are not updated. */
        if (!resource->parent && (resource->device->is_offline || resource->device->awaits_modules))
            add_label(&out, memory_format("offline:%s", ae_target(resource)));
    }
    buf_puts(&out, "]");
    return members_take(&out);
}

/* After each registration, and after a heartbeat that failed. */
static void ensure_container(struct task *task)
{
    struct ae *ae = task->ae;
    if (!ae->heartbeat_is_unchecked) {
        task_next(task);
        return;
    }
    ae->heartbeat_is_unchecked = false;
    task_ensure(task, (struct task_child){
                          .path = heartbeat_path(ae),
                          .type = M2M_TY_CONTAINER,
                          .wrapper = "m2m:cnt",
                          .members = memory_format("\"mni\":1"),
                          .initial = labels_member(ae),
                          .policies = policy_member(ae, POLICY_READ, NULL),
                          .id = &ae->heartbeat_id,
                      });
}

static void send_labels(struct task *task)
{
    if (task->child_is_new) {
        task_next(task);
        return;
    }
    char *path = heartbeat_path(task->ae);
    char *labels = labels_member(task->ae);
    task->ae->heartbeat_says_stopped = task->ae->is_finishing;
    task_update(task, path, "m2m:cnt", labels, task_proceed);
    free(labels);
    free(path);
}

static void on_heartbeat_sent(struct task *task, bool succeeded)
{
    struct ae *ae = task->ae;
    /* An outage has its own line, and stops the heartbeats. */
    ae->heartbeat_failures = succeeded ? 0 : ae->heartbeat_failures + 1;
    if (ae->heartbeat_failures == FAILURES_WORTH_TELLING)
        log_warning("readers will take the gateway for stopped, as its heartbeat fails: %s",
                    task->failure.text);
    task_free(&ae->heartbeat_task);
    if (!succeeded) {
        ae->heartbeat_is_unchecked = true;
        ae_check(ae);
    }
    heartbeat_plan(ae);
}

static void send_heartbeat(void *context)
{
    static task_step *const steps[] = {ensure_container, send_labels, NULL};
    struct ae *ae = context;
    if (ae->heartbeat_task || !ae->is_online || ae->is_being_deleted ||
        !ae->policy_ids[POLICY_READ])
        return;
    ae->heartbeat_sent_at = clock_monotonic();
    ae->heartbeat_has_news = false;
    ae->heartbeat_says_stopped = ae->is_finishing;
    task_start(&ae->heartbeat_task, ae, NULL, steps, on_heartbeat_sent);
}

void heartbeat_plan(struct ae *ae)
{
    bool is_early = ae->heartbeat_has_news && ae->heartbeat_period > EARLY_INTERVAL;
    usec_t due = ae->heartbeat_sent_at + (is_early ? EARLY_INTERVAL : ae->heartbeat_period);
    if (ae->is_finishing)
        due = ae->heartbeat_says_stopped ? USEC_NEVER : 0;
    ae->heartbeat_timer.expired = send_heartbeat;
    ae->heartbeat_timer.context = ae;
    loop_timer_start(ae->loop, &ae->heartbeat_timer, due);
}

void ae_set_offline(struct ae_resource *device, bool is_offline)
{
    if (device->device->is_offline == is_offline)
        return;
    device->device->is_offline = is_offline;
    device->ae->heartbeat_has_news = true;
    heartbeat_plan(device->ae);
}

/* The procedures for the <AE>, and for what all resources share under it. */
#include "ipe/ae/private.h"

#include <stdlib.h>
#include <string.h>

#define LONGEST_RENEWAL_INTERVAL (86400 * USEC_PER_SEC)
#define SHORTEST_RENEWAL_INTERVAL USEC_PER_SEC

/* Sends the <AE>'s members, with its point of access. */
static void send_ae(struct task *task, enum m2m_operation operation, task_step *then)
{
    const struct ae_settings *settings = &task->ae->settings;
    struct buf address = {0};
    struct buf members = {0};
    bool is_reachable = m2m_point_of_access(task->ae->client, &address);
    members_print_list(&members, "poa", (const char *const[]){members_text(&address)}, 1);
    buf_puts(&members, ",\"rr\":true");
    if (!task->ae->dialect->may_refuse_csz)
        buf_puts(&members, ",\"csz\":[\"application/json\"]");
    if (!is_reachable) {
        task_set_failure(task, M2M_NO_ANSWER,
                         "notifications cannot be received yet; check the network, and the broker "
                         "if there is one");
        task_fail(task);
    } else if (operation == M2M_CREATE) {
        buf_json_member(&members, "api", settings->app_id);
        buf_puts(&members, ",\"srv\":[\"3\",\"4\"]");
        task_create(task, settings->name, M2M_TY_AE, "m2m:ae", members_text(&members), then);
    } else {
        buf_puts(&members, "," TASK_FAR_EXPIRY);
        task_update_and_get(task, settings->name, "m2m:ae", members_text(&members), then);
    }
    buf_free(&members);
    buf_free(&address);
}

/* A new AE has no children, so what is missing under it need not be looked for, nor its deletion
 * waited for. */
static void forget_resources(struct ae *ae)
{
    for (size_t i = 0; i < POLICY_COUNT; i++)
        memory_set_text(&ae->policy_ids[i], NULL);
    memory_set_text(&ae->deletion_subscription_id, NULL);
    memory_set_text(&ae->heartbeat_id, NULL);
    ae->prune_at = USEC_NEVER;
    ae->is_new = true;
    FOR_EACH_RESOURCE (resource, ae) {
        if (resource->parent)
            continue;
        schedule_cancel(resource);
        resource_forget(resource);
        resource->has_new_parent = true;
        memory_set_text(&resource->device->write_policy_id, NULL);
        memory_set_text(&resource->device->node_id, NULL);
    }
}

static void on_ae_updated(struct task *task)
{
    if (!task->succeeded && (task_was_absent(task) || task->failure.status == M2M_NO_PRIVILEGE)) {
        task->failure = task->earlier;
        task_advise(task, task_was_absent(task)
                              ? "check that cse.url ends in the name of its CSEBase"
                              : "give the gateway an ae.name and ae.id that the CSE allows and "
                                "that no other AE has");
    }
    task_proceed(task);
}

static void on_duplicate_checked(struct task *task)
{
    if (task->succeeded || task->failure.status != M2M_CONFLICT) {
        send_ae(task, M2M_UPDATE, on_ae_updated);
        return;
    }
    claim_set(task->ae, CLAIM_NONE);
    task_set_failure(
        task, M2M_CONFLICT,
        "another gateway is running as %s on this CSE; stop it, or give each its own ae.name",
        task->ae->settings.cse.ae_id);
    task_fail(task);
}

/* CSEs differ in how they say that an AE is there already, so any refusal leads to the update. */
static void on_ae_created(struct task *task)
{
    task->is_new = task->succeeded;
    task->earlier = task->failure;
    if (task->is_new)
        forget_resources(task->ae);
    if (task->is_new || task->failure.status == M2M_NO_ANSWER || task->ae->is_being_deleted)
        task_proceed(task);
    else if (task->ae->dialect->may_drop_self_notify)
        send_ae(task, M2M_UPDATE, on_ae_updated);
    else
        claim_check_duplicate(task, on_duplicate_checked);
}

static void create_or_update_ae(struct task *task)
{
    send_ae(task, M2M_CREATE, on_ae_created);
}

static void learn_lifetime(struct ae *ae, const cJSON *found)
{
    const char *modified_text = json_string(found, "lt");
    const char *expiry_text = json_string(found, "et");
    usec_t modified;
    usec_t expiry;
    usec_t interval = LONGEST_RENEWAL_INTERVAL;
    if (modified_text && m2m_timestamp_parse(modified_text, &modified) && expiry_text &&
        m2m_timestamp_parse(expiry_text, &expiry))
        ae->lifetime = expiry - modified;
    if (ae->lifetime > 0 && ae->lifetime / 3 < interval)
        interval = ae->lifetime / 3;
    ae->renew_at = clock_monotonic() +
                   (interval > SHORTEST_RENEWAL_INTERVAL ? interval : SHORTEST_RENEWAL_INTERVAL);
}

static void accept_ae(struct task *task)
{
    task_keep_reply(task);
    claim_set(task->ae, CLAIM_HELD);
    learn_lifetime(task->ae, task->found);
    const char *wanted = task->ae->settings.cse.ae_id;
    const char *given = json_string(task->found, "aei");
    if (given && strcmp(basename(given), wanted) != 0)
        task_set_failure(task, M2M_CONFLICT,
                         "the CSE knows this AE as %.128s, not %s; set ae.id to that", given,
                         wanted);
    task_proceed(task);
}

/* Not every CSE tells its ID. Only blocking updates, which name their originator, cannot do without
 * it, and whether there are any is known later. */
static void on_cse_id(struct task *task)
{
    task->earlier = task->failure;
    if (task->succeeded)
        task->earlier.status = M2M_OK;
    (task->ae->settings.outbox ? task_next : task_finish)(task);
}

static void learn_cse_id(struct task *task)
{
    task_learn_cse_id(task, on_cse_id);
}

static void require_cse_id(struct task *task)
{
    task->failure = task->earlier;
    task->succeeded = task->earlier.status == M2M_OK || task->ae->blocking != AE_BLOCKING_WORKS;
    task_proceed(task);
}

static void subscribe_to_deletions(struct task *task)
{
    struct ae *ae = task->ae;
    /* The probe is a container, and its deletion must not start another. */
    const char *criteria =
        ae->dialect->blocks ? "{\"net\":[2,4],\"chty\":[1,28]}" : "{\"net\":[2,4]}";
    struct task_child child = subscription_describe(ae, ae->settings.name, DELETION_SUBSCRIPTION,
                                                    criteria, &ae->deletion_subscription_id);
    child.is_new = task->is_new;
    child.if_failed = subscription_do_without;
    task_ensure(task, child);
}

/* Mobius4 cannot give a policy to a resource that has none, but keeps such a one to its creator. */
static void on_ae_protected(struct task *task)
{
    struct ae *ae = task->ae;
    if (task->succeeded || !ae->dialect->may_refuse_ae_policy ||
        task->failure.status == M2M_NO_ANSWER) {
        task_proceed(task);
        return;
    }
    if (!ae->ae_policy_refused)
        log_warning("the CSE would not give the AE a policy (%d), so its default applies; see that "
                    "nobody else can retrieve the AE, whose poa holds the listener's secret",
                    task->failure.status);
    ae->ae_policy_refused = true;
    task_next(task);
}

static void protect_ae(struct task *task)
{
    char *policies = policy_member(task->ae, POLICY_NOTIFY, NULL);
    task_assign(task, task->ae->settings.name, task->found, policies, on_ae_protected);
    free(policies);
}

task_step *const registration_steps[] = {
    create_or_update_ae,    accept_ae,
    learn_cse_id, /* the last for an AE without resources */
    policy_ensure_owner,    policy_ensure_read,
    policy_ensure_notify,   policy_ensure_action,
    subscribe_to_deletions, protect_ae,
    probe_prepare,          probe_update,
    require_cse_id,         NULL,
};

task_step *const registration_audit_steps[] = {
    policy_ensure_owner,  policy_ensure_read,     policy_ensure_notify,
    policy_ensure_action, subscribe_to_deletions, NULL,
};

/* An update that a CSE in good health cannot refuse. */
static void touch_ae(struct task *task)
{
    task_update(task, task->ae->settings.name, "m2m:ae", "\"rr\":true", task_proceed);
}

task_step *const registration_check_steps[] = {touch_ae, NULL};

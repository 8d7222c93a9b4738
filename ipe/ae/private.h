/* What the files of this folder share. All of it is the loop's. */
#ifndef IPE_AE_PRIVATE_H
#define IPE_AE_PRIVATE_H

#include "base/log.h"
#include "base/members.h"
#include "base/memory.h"
#include "ipe/ae/congestion.h"
#include "ipe/ae/publisher.h"
#include "ipe/ae/resource.h"
#include "ipe/ae/task.h"
#include "ipe/ae/turns.h"

/* Names on the CSE. The AE's own resources all end alike, which declared ones may not. */
#define RESERVED_SUFFIX ".ipe"
#define UPDATE_SUBSCRIPTION "guard.ipe"
#define DELETION_SUBSCRIPTION "watch.ipe"
#define WRITE_POLICY_SUFFIX ".write.ipe" /* after a device's name */
#define COMMANDS "commands.ipe"
#define RESULTS "results.ipe"
#define DUPLICATE_CHECK "roll-call-" /* starts the `sur` of one; see claim.c */

enum policy {
    POLICY_OWNER,  /* the AE alone */
    POLICY_READ,   /* retrieve, discover and subscribe */
    POLICY_NOTIFY, /* on the AE: without it, the CSE will not pass on a blocking update */
    POLICY_ACTION, /* update an action */
    POLICY_COUNT,
};

/* To the AE-ID; see claim.c. */
enum claim {
    CLAIM_NONE,
    CLAIM_CHECKING,
    CLAIM_HELD,
};

enum job {
    JOB_PUBLISH,
    JOB_SYNCHRONIZE,
    JOB_COMPARE,
    JOB_AWAIT_DELETION,
};

struct names {
    char **names;
    size_t count;
};

/* What a device has besides its flexContainer. */
struct device_state {
    struct names writers;
    size_t history;
    char *write_policy_id;
    char *node_id;
    usec_t declared_at;
    bool awaits_modules;
    bool is_offline;
    usec_t results_wait_until; /* for the readings that their commands caused */
    struct commands *commands; /* or NULL */
};

struct ae_resource {
    struct ae *ae;
    struct ae_resource *next; /* of all, each followed by its descendants */
    struct ae_resource *parent;
    struct device_state *device; /* its own, or its device's */
    enum ae_role role;
    char *path; /* below the CSEBase */
    char *type;
    const char *definition;
    struct ae_names labels;
    bool has_writable_points;
    bool is_open;
    const char *attribute;
    const struct ae_owner *owner;
    void *context;

    /* On the CSE. */
    enum ae_resource_state state;
    bool is_checked;       /* since the AE last registered, or its parent changed */
    bool has_new_parent;   /* so that it cannot be there */
    bool is_being_deleted; /* somebody has begun to delete it */
    bool has_lost_values;  /* it was there, with them */
    bool was_not_found;    /* by a job that failed; its history may be at fault */
    char *id;
    char *update_subscription_id;
    char *deletion_subscription_id;

    /* Its jobs, of which one runs at a time. */
    struct turn turn;
    struct loop_timer timer;
    struct task *task;
    enum job job;               /* the one that runs, or the last */
    bool has_published_in_turn; /* that one kept another waiting */
    usec_t synchronize_at;
    struct retry synchronize_retry;
    usec_t fault_since;          /* while it is AE_REFUSED for the CSE's internal errors; else 0 */
    usec_t values_awaited_until; /* for those that it cannot be created without; or 0 */
    usec_t retrieve_at;
    usec_t compare_at; /* once the CSE should have all that was published */
    size_t comparisons_left;
    struct publisher publisher; /* its queue is NULL for an action */
    struct left_out *left_out;

    struct failure *failure; /* of the last job, until it is known whose fault that was */
    bool is_being_diagnosed;
    char *problem; /* why it is backing off, or is refused; or NULL */

    int requests;                        /* that the owner has, for it or its action */
    struct request *held_answers;        /* that wait for the pending UPDATE */
    struct dialect_state *dialect_state; /* or NULL */
    usec_t last_commanded; /* when the latest command to write it was created, by the CSE's clock */
};

struct ae {
    struct loop *loop;
    struct ae_settings settings;
    struct ae_handlers handlers;
    const struct dialect *dialect;
    struct m2m_client *client;
    char *owner_label; /* on everything that we make on the CSE, and so may remove */
    uint64_t run;      /* tells this process from others */
    uint64_t marks;    /* on its updates so far, where those need one */

    bool is_configured;
    bool is_finishing;
    struct names readers;
    usec_t write_deadline;
    usec_t max_lag;
    bool latest_first;

    /* Registration. */
    struct loop_timer timer;
    struct task *task;
    bool is_online;
    bool must_register;
    bool is_registering;
    bool must_check;
    bool is_being_deleted;
    bool is_new; /* the <AE> has been created since the last `online` */
    usec_t retry_at;
    usec_t retry_pause;
    struct failure outage; /* its text is "" until that is news */
    usec_t lifetime;       /* that the CSE grants a resource */
    usec_t renew_at;
    usec_t clock_offset; /* the CSE's wall clock less our monotonic one, at most */
    enum claim claim;
    struct held_notification *held_notifications; /* until the claim is decided */

    /* What all resources share. */
    char *policy_ids[POLICY_COUNT];
    char *deletion_subscription_id;
    char *probe_subscription_id;
    bool probe_was_notified;
    enum ae_blocking blocking;
    bool conditions_refused; /* in a policy */
    bool conditions_reported;
    bool ae_policy_refused;
    bool nodes_refused;

    struct ae_resource *resources, *last_resource;
    size_t problem_count;
    size_t devices_awaiting_modules;
    struct turns turns;
    struct loop_timer turn_timer;
    bool is_ready;
    usec_t audit_at;
    size_t audit_position;
    struct task *prune_task;
    usec_t prune_at;
    struct congestion congestion;
    bool is_congested;
    char rejection[TASK_PROBLEM_SIZE];

    struct task *heartbeat_task;
    struct loop_timer heartbeat_timer;
    char *heartbeat_id;
    usec_t heartbeat_period;
    usec_t heartbeat_sent_at;
    bool heartbeat_is_unchecked; /* its container */
    uint64_t heartbeat_failures; /* in a row */
    bool heartbeat_has_news;
    bool heartbeat_says_stopped;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): `each` is the name that they declare. */
#define FOR_EACH_RESOURCE(each, ae)                                                                \
    for (struct ae_resource *each = (ae)->resources; each; each = each->next)

/* The resource and its descendants. */
#define FOR_EACH_IN_TREE(each, root)                                                               \
    for (struct ae_resource *each = (root); each && resource_is_within(each, root);                \
         each = each->next)
/* NOLINTEND(bugprone-macro-parentheses) */

/* ae.c */
void ae_wake(struct ae *ae); /* something may have become due */
void ae_register_again(struct ae *ae);
bool ae_is_us(const struct ae *ae, const char *originator);
bool ae_is_settled(const struct ae *ae); /* online, and no registration is due or under way */

/* registration.c */
extern task_step *const registration_steps[];
extern task_step *const registration_check_steps[];
extern task_step *const registration_audit_steps[];

/* claim.c */
void claim_set(struct ae *ae, enum claim claim);
void claim_check_duplicate(struct task *task,
                           task_step *then); /* fails with M2M_CONFLICT if taken */
void claim_receive(void *context, struct m2m_notification *notification);
void claim_reconnected(void *context);
void claim_close(struct ae *ae);

/* probe.c */
void probe_prepare(struct task *task);
void probe_update(struct task *task);

/* policy.c */
void policy_set_names(struct names *list, struct ae_names names);
void policy_ensure_owner(struct task *task);
void policy_ensure_read(struct task *task);
void policy_ensure_notify(struct task *task);
void policy_ensure_action(struct task *task);
void policy_ensure_write(struct task *task); /* of the task's device */
char *policy_member(const struct ae *ae, enum policy first, const char *second_id); /* acpi */

/* subscription.c */
struct task_child subscription_describe(const struct ae *ae, const char *parent_path,
                                        const char *name, const char *criteria, char **id);
void subscription_do_without(struct task *task); /* an `if_failed` */

/* heartbeat.c */
void heartbeat_plan(struct ae *ae);

/* prune.c */
void prune_start(struct ae *ae);

/* resource.c */
bool resource_is_within(const struct ae_resource *resource, const struct ae_resource *root);
bool resource_is_being_deleted(const struct ae_resource *resource); /* itself, or by an ancestor */
struct ae_resource *resource_find(const struct ae *ae, const char *target);
char *resource_node_path(const struct ae *ae, const char *device);
bool resource_is_ours(const struct ae *ae, const cJSON *found);
void resource_print_labels(struct buf *out, const struct ae_resource *resource, const char *extra);
void resource_tell_owner(const struct ae_resource *resource, enum ae_event event);
bool resource_can_create(const struct ae_resource *resource, const cJSON *reading);
void resource_invalidate(
    struct ae_resource *resource);                  /* nothing relies on it until it is checked */
void resource_forget(struct ae_resource *resource); /* it is gone, and so are its descendants */

/* schedule.c */
void schedule_init(struct ae *ae);
void schedule_add(struct ae_resource *resource);
void schedule_wake(struct ae_resource *resource); /* something may have become due */
void schedule_wake_all(struct ae *ae);
void schedule_cancel(struct ae_resource *resource); /* whatever it is doing or waiting for */
void schedule_begin_diagnosis(struct ae *ae);
void schedule_end_diagnosis(struct ae *ae, bool cse_works);
void schedule_set_problem(struct ae_resource *resource, const char *problem);

/* synchronize.c */
extern task_step *const synchronize_steps[];
void synchronize_create(struct task *task, const cJSON *reading, task_step *then);
void synchronize_update(struct task *task, const char *members, task_step *then);
void synchronize_end(struct ae_resource *resource, enum ae_resource_state state);

/* publish.c */
extern task_step *const publish_steps[];
enum publisher_order publish_order(const struct ae *ae);
bool publish_is_current(const struct ae_resource *resource);
void publish_give_up(struct ae_resource *resource, const char *reason);
/* Leaves in `found` the values that the CSE shows, as we would publish them; or NULL. */
void publish_retrieve_values(struct task *task, task_step *then);

/* compare.c */
extern task_step *const compare_steps[];
void compare_after_loss(struct ae_resource *resource); /* of a reading */
void compare_after_write(struct ae_resource *resource);
void compare_pass_to_owner(struct ae_resource *resource, const cJSON *found, bool is_new);

/* left_out.c. The first three are about the publisher's pending reading. */
void left_out_apply(struct ae_resource *resource);
/* True if the reading is worth sending again, without the point that the refusal names. */
bool left_out_learn(struct ae_resource *resource, const struct failure *failure);
void left_out_note_delivery(struct ae_resource *resource);
void left_out_try_again(struct ae_resource *resource);
void left_out_probe(struct task *task); /* a step: which writable points does the CSE not know? */
const char *left_out_find(const struct ae_resource *resource,
                          const cJSON *attributes); /* or NULL */
void left_out_list(const struct ae_resource *resource,
                   void (*each)(void *context, const char *problem), void *context);
void left_out_free(struct ae_resource *resource);

/* request.c */
struct request {
    struct ae_request public; /* first, so that it leads back here */
    struct request *next;
    struct m2m_notification *notification;
    cJSON *own_attributes; /* or NULL */

    /* Called once the owner has answered. Returns the status for the notification. May be NULL. */
    int (*answered)(struct request *request, int status);
    int status;
    bool is_write;
    struct loop_timer timer;
};

struct request *request_new(struct ae_resource *resource, struct m2m_notification *notification);
void request_pass_to_owner(struct request *request);
void request_audit(const struct request *request, int status);
void request_free(struct request *request, int status); /* answers its notification */
void request_release_answers(struct ae_resource *resource);

/* The deadline of a request that the CSE stored at `stamp`. It has passed if that is no time. */
usec_t request_deadline(const struct request *request, const char *stamp);

/* notification.c */
void notification_dispatch(struct ae *ae, struct m2m_notification *notification);

/* notified.c */
void notified_receive(struct ae_resource *resource, struct m2m_notification *notification);
char *notified_outgoing(struct ae_resource *resource, const char *members);
void notified_incoming(struct ae_resource *resource, cJSON **found, bool is_ours);
cJSON *notified_known_values(struct ae_resource *resource); /* the resource's own object */
void notified_free(struct ae_resource *resource);

/* commands.c */
void commands_receive(struct ae_resource *device, struct m2m_notification *notification);
cJSON *commands_content(const cJSON *instance); /* `con`, be it JSON or JSON text; or NULL */
void commands_free(struct ae_resource *device);

#endif

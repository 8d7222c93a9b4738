/* Our own subscriptions. Those of other AEs are never touched. */
#include "ipe/ae/private.h"

/* The target is our bare AE-ID: given a URL, ACME commits a write that we refused. */
struct task_child subscription_describe(const struct ae *ae, const char *parent_path,
                                        const char *name, const char *criteria, char **id)
{
    struct buf members = {0};
    members_print_list(&members, "nu", &ae->settings.cse.ae_id, 1);
    buf_json_key(&members, "enc");
    buf_puts(&members, criteria);
    return (struct task_child){
        .path = memory_format("%s/%s", parent_path, name),
        .type = M2M_TY_SUBSCRIPTION,
        .wrapper = "m2m:sub",
        .members = members_take(&members),
        .initial = ae->dialect->blocks ? NULL : memory_format("\"nct\":1"), /* the whole resource */
        .policies = policy_member(ae, POLICY_OWNER, NULL),
        .id = id,
    };
}

void subscription_do_without(struct task *task)
{
    (task_was_unsupported(task) ? task_next : task_fail)(task);
}

/* The access control policies, which live under the AE. */
#include "ipe/ae/private.h"

#include <stdlib.h>
#include <string.h>

enum operation {
    MAY_CREATE = 1,
    MAY_RETRIEVE = 2,
    MAY_UPDATE = 4,
    MAY_NOTIFY = 16,
    MAY_DISCOVER = 32,
    MAY_DO_ALL = 63,
};

static bool is_listed(const struct names *list, const char *name)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->names[i], name) == 0)
            return true;
    }
    return false;
}

void policy_set_names(struct names *list, struct ae_names names)
{
    while (list->count > 0)
        free(list->names[--list->count]);
    free((void *)list->names);
    list->names = names.count ? memory_zeroed(names.count, sizeof *list->names) : NULL;
    for (size_t i = 0; i < names.count; i++) {
        if (!is_listed(list, names.names[i]))
            list->names[list->count++] = memory_format("%s", names.names[i]);
    }
}

/* ACME compares originators as text, and knows its own AEs by their CSE-relative IDs. So one that
 * is listed in a longer form is named in both. */
static void print_rule(struct buf *out, const struct ae *ae, const struct names *list,
                       int operations, const char *condition)
{
    if (list->count == 0 || operations == 0)
        return;
    buf_json_next(out);
    buf_puts(out, "{\"acor\":[");
    for (size_t i = 0; i < list->count; i++) {
        const char *local = m2m_local_id(ae->client, list->names[i]);
        buf_json_next(out);
        buf_json_string(out, list->names[i]);
        /* "all" would mean everybody, and a pattern would match the AEs of other CSEs too. */
        if (!is_listed(list, local) && strcmp(local, "all") != 0 && *local != '*') {
            buf_json_next(out);
            buf_json_string(out, local);
        }
    }
    buf_printf(out, "],\"acop\":%d%s}", operations, condition);
}

static struct task_child describe(const struct ae *ae, const char *name, const char *suffix,
                                  const struct names *audience, int operations)
{
    struct buf own_rule = {0};
    buf_puts(&own_rule, "{");
    members_print_list(&own_rule, "acor", &ae->settings.cse.ae_id, 1);
    buf_printf(&own_rule, ",\"acop\":%d}", MAY_DO_ALL);

    struct buf members = {0};
    members_print_list(&members, "lbl", (const char *const[]){ae->owner_label}, 1);
    buf_printf(&members, ",\"pvs\":{\"acr\":[%s]},\"pv\":{\"acr\":[%s", members_text(&own_rule),
               members_text(&own_rule));
    buf_free(&own_rule);
    print_rule(&members, ae, audience, operations, "");
    if (operations & MAY_RETRIEVE)
        print_rule(&members, ae, audience, MAY_CREATE,
                   ae->conditions_refused ? "" : ",\"acod\":[{\"chty\":[23]}]");
    buf_puts(&members, "]}");
    return (struct task_child){
        .path = memory_format("%s/%s%s", ae->settings.name, name, suffix),
        .type = M2M_TY_ACP,
        .wrapper = "m2m:acp",
        .members = members_take(&members),
    };
}

static void ensure_shared(struct task *task, enum policy policy, const char *name, int operations,
                          task_step *if_failed)
{
    struct ae *ae = task->ae;
    struct task_child child = describe(ae, name, RESERVED_SUFFIX, &ae->readers, operations);
    child.id = &ae->policy_ids[policy];
    child.is_new = task->is_new;
    child.if_failed = if_failed;
    task_ensure(task, child);
}

void policy_ensure_owner(struct task *task)
{
    ensure_shared(task, POLICY_OWNER, "owner", 0, NULL);
}

static void keep_condition(struct task *task)
{
    task->ae->conditions_refused = false;
    task_fail(task);
}

/* tinyIoT refuses the condition that lets a reader create a subscription and nothing else. */
static void try_without_condition(struct task *task)
{
    if (task->ae->conditions_refused || !m2m_content_was_refused(task->failure.status)) {
        task_fail(task);
        return;
    }
    task->ae->conditions_refused = true;
    ensure_shared(task, POLICY_READ, "read", MAY_RETRIEVE | MAY_DISCOVER, keep_condition);
}

void policy_ensure_read(struct task *task)
{
    ensure_shared(task, POLICY_READ, "read", MAY_RETRIEVE | MAY_DISCOVER, try_without_condition);
}

/* Neither retrieve nor discover: the AE's poa holds our secret. An ordinary notification names
 * nobody, so only the CSE itself may send us one. */
void policy_ensure_notify(struct task *task)
{
    struct ae *ae = task->ae;
    if (ae->conditions_refused && !ae->conditions_reported)
        log_warning("the CSE cannot limit readers to creating subscriptions, so they can create "
                    "any child, even a contentInstance; put only those you trust in access.read");
    ae->conditions_reported = ae->conditions_refused;
    ensure_shared(task, POLICY_NOTIFY, "notify", ae->dialect->blocks ? MAY_NOTIFY : 0, NULL);
}

void policy_ensure_action(struct task *task)
{
    ensure_shared(task, POLICY_ACTION, "action", MAY_UPDATE, NULL);
}

void policy_ensure_write(struct task *task)
{
    struct ae_resource *device = task->resource;
    struct task_child child =
        describe(task->ae, ae_target(device), WRITE_POLICY_SUFFIX, &device->device->writers,
                 task->ae->dialect->uses_commands ? MAY_CREATE : MAY_UPDATE);
    child.id = &device->device->write_policy_id;
    child.is_new = device->has_new_parent;
    task_ensure(task, child);
}

char *policy_member(const struct ae *ae, enum policy first, const char *second_id)
{
    const char *ids[] = {ae->policy_ids[first], second_id};
    struct buf member = {0};
    members_print_list(&member, "acpi", ids, 2);
    return members_take(&member);
}

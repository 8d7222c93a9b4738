#include "ipe/ae/policy.h"

#include "base/memory.h"
#include "ipe/ae/resource.h"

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

static const struct {
    const char *name;
    int operations;
} shared[POLICY_COUNT] = {
    [POLICY_OWNER] = {"owner.ipe", 0},
    [POLICY_READ] = {"read.ipe", MAY_RETRIEVE | MAY_DISCOVER},
    /* Neither retrieve nor discover: the AE's poa holds our secret. */
    [POLICY_NOTIFY] = {"notify.ipe", MAY_NOTIFY},
    [POLICY_ACTION] = {"action.ipe", MAY_UPDATE},
};

struct audience {
    const char **names; /* the configuration's */
    size_t count;
};

static void audience_add(struct audience *audience, const struct config_names *list)
{
    const char **names = memory_zeroed(audience->count + list->count, sizeof *names);
    for (size_t i = 0; i < audience->count; i++)
        names[i] = audience->names[i];
    free((void *)audience->names);
    audience->names = names;

    for (size_t i = 0; i < list->count; i++) {
        size_t place = 0;
        while (place < audience->count && strcmp(names[place], list->names[i]) != 0)
            place++;
        if (place == audience->count)
            names[audience->count++] = list->names[i];
    }
}

static struct audience all_readers(const struct gateway *gateway)
{
    struct audience audience = {0};
    audience_add(&audience, &gateway->config->readers);
    audience_add(&audience, &gateway->config->writers);
    audience_add(&audience, &gateway->config->admins);
    for (const struct device *device = gateway->devices; device; device = device->next)
        audience_add(&audience, device->writers);
    return audience;
}

static void print_rule(struct buf *out, const struct audience *audience, int operations,
                       const char *condition)
{
    if (audience->count == 0 || operations == 0)
        return;
    buf_json_next(out);
    buf_puts(out, "{");
    resource_print_list(out, "acor", audience->names, audience->count);
    buf_printf(out, ",\"acop\":%d%s}", operations, condition);
}

/* Frees the audience, which the request could outlive. */
static bool ensure(struct uplink *uplink, const char *name, struct audience audience,
                   int operations, char **id)
{
    const char *ae_id = uplink->gateway->first_config->cse.ae_id;
    const char *label = uplink->gateway->owner_label;
    const struct audience us = {&ae_id, 1};
    struct buf members = {0};
    resource_print_list(&members, "lbl", &label, 1);
    buf_puts(&members, ",\"pvs\":{\"acr\":[");
    print_rule(&members, &us, MAY_DO_ALL, "");
    buf_puts(&members, "]},\"pv\":{\"acr\":[");
    print_rule(&members, &us, MAY_DO_ALL, "");
    print_rule(&members, &audience, operations, "");
    if (operations & MAY_RETRIEVE)
        print_rule(&members, &audience, MAY_CREATE,
                   uplink->conditions_refused ? "" : ",\"acod\":[{\"chty\":[23]}]");
    buf_puts(&members, "]}");
    free((void *)audience.names);

    char *path = resource_path(uplink, NULL, name);
    bool ensured = resource_ensure(uplink, path, M2M_TY_ACP, "m2m:acp", buf_text(&members), id);
    free(path);
    buf_free(&members);
    return ensured;
}

static bool ensure_shared(struct uplink *uplink, enum policy policy)
{
    /* An ordinary notification names nobody, so only the CSE itself may send us one. */
    bool is_shut = policy == POLICY_NOTIFY && uplink->gateway->dialect->exchange;
    return ensure(uplink, shared[policy].name, all_readers(uplink->gateway),
                  is_shut ? 0 : shared[policy].operations, &uplink->policy_ids[policy]);
}

/* tinyIoT refuses the condition that lets a reader create a subscription and nothing else. */
static bool ensure_without_condition(struct uplink *uplink)
{
    if (uplink->conditions_refused || !m2m_content_was_refused(uplink->failure.status))
        return false;
    uplink->conditions_refused = true;
    bool ensured = ensure_shared(uplink, POLICY_READ);
    uplink->conditions_refused = ensured;
    if (ensured)
        log_warning("the CSE cannot limit readers to creating subscriptions, so they can create "
                    "any child, even a contentInstance; put only those you trust in access.read");
    return ensured;
}

bool policy_ensure_shared(struct uplink *uplink)
{
    for (enum policy policy = 0; policy < POLICY_COUNT; policy++) {
        if (!ensure_shared(uplink, policy) &&
            !(policy == POLICY_READ && ensure_without_condition(uplink)))
            return false;
    }
    return true;
}

bool policy_ensure_write(struct uplink *uplink, struct device *device)
{
    struct audience writers = {0};
    audience_add(&writers, device->writers);
    if (device->mapping_from_cse)
        audience_add(&writers, &uplink->gateway->config->admins);
    char *name = memory_format("%s" POLICY_WRITE_SUFFIX, device->name);
    bool ensured = ensure(uplink, name, writers,
                          uplink->gateway->dialect->layout->has_actions ? MAY_UPDATE : MAY_CREATE,
                          &device->write_policy_id);
    free(name);
    return ensured;
}

void policy_print(struct buf *out, const struct uplink *uplink, enum policy first,
                  const char *second_id)
{
    const char *ids[] = {uplink->policy_ids[first], second_id};
    resource_print_list(out, "acpi", ids, 2);
}

/* A CSE takes acpi only as the sole attribute of an UPDATE. */
bool policy_assign(struct uplink *uplink, const char *path, const cJSON *found, enum policy first,
                   const char *second_id)
{
    struct buf members = {0};
    policy_print(&members, uplink, first, second_id);
    bool assigned = resource_has(found, buf_text(&members)) ||
                    resource_update(uplink, path, found->string, buf_text(&members));
    buf_free(&members);
    return assigned;
}

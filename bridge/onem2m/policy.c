/* Access control policies, as role permissions. A role that the file ties to an originator may do
 * what the policies grant that originator, and nothing where they cannot be read. Any other role
 * acts as the bridge, for which the CSE has the last word. */
#include "bridge/onem2m/private.h"

#include "base/log.h"
#include "base/memory.h"

#include <fnmatch.h>
#include <stdlib.h>

enum operation_bit {
    MAY_CREATE = 1, /* a contentInstance */
    MAY_RETRIEVE = 2,
    MAY_UPDATE = 4,
    MAY_DISCOVER = 32,
    MAY_DO_ALL = 63,
};

struct policy {
    struct policy *next;
    struct onem2m *adapter;
    char *id;
    size_t user_count;
    bool is_known, is_readable;
    uint8_t operations[ADAPTER_MAX_ROLES];
    struct m2m_call call;
    struct loop_timer timer;
};

static bool names_originator(const struct onem2m *adapter, const cJSON *rule,
                             const char *originator)
{
    const cJSON *list = json_member(rule, "acor");

    for (const cJSON *entry = cJSON_IsArray(list) ? list->child : NULL; entry;
         entry = entry->next) {
        const char *name = cJSON_IsString(entry) ? entry->valuestring : "";

        if (strcmp(name, "all") == 0 || m2m_same_originator(adapter->client, name, originator) ||
            (!strpbrk(name, "?[") && fnmatch(name, originator, FNM_PATHNAME | FNM_NOESCAPE) == 0))
            return true;
    }
    return false;
}

static bool allows_instances(const cJSON *details)
{
    for (const cJSON *detail = details->child; detail; detail = detail->next) {
        const cJSON *types = json_member(detail, "chty");

        for (const cJSON *type = types ? types->child : NULL; type; type = type->next) {
            if (type->valueint == M2M_TY_CONTENT_INSTANCE && cJSON_GetArraySize(detail) == 1)
                return true;
        }
    }
    return false;
}

/* A rule with conditions that only the CSE can judge counts for the bridge, and for no originator.
 */
static unsigned granted_by(const cJSON *rule, bool is_mapped)
{
    const cJSON *operations = json_member(rule, "acop"), *details = json_member(rule, "acod");
    unsigned granted = cJSON_IsNumber(operations) ? (unsigned)operations->valueint & MAY_DO_ALL : 0;

    if (!is_mapped)
        return granted;
    if (json_member(rule, "acco") || json_member(rule, "aca") ||
        cJSON_IsTrue(json_member(rule, "acaf")))
        return 0;
    return !details ? granted : allows_instances(details) ? granted & MAY_CREATE : 0;
}

static void evaluate(struct policy *policy, const cJSON *attributes)
{
    const struct onem2m *adapter = policy->adapter;
    const cJSON *rules = json_member(json_member(attributes, "pv"), "acr");

    for (size_t role = 0; role < adapter->role_count; role++) {
        const char *originator = adapter->originators[role];
        unsigned granted = attributes || originator ? 0 : MAY_DO_ALL;

        for (const cJSON *rule = cJSON_IsArray(rules) ? rules->child : NULL; rule;
             rule = rule->next) {
            if (names_originator(adapter, rule,
                                 originator ? originator : adapter->settings.cse.ae_id))
                granted |= granted_by(rule, originator != NULL);
        }
        /* The bridge has retrieved the resource, by whatever rule, such as one for a group. */
        policy->operations[role] = (uint8_t)(originator ? granted : granted | MAY_RETRIEVE);
    }
}

/* Without a policy on it or above it, a CSE opens a resource only to its creator, whom few name. So
 * the CSEBase, from which such a resource inherits, lets an originator browse and no more. */
void policy_set_default(struct resource *base)
{
    const struct onem2m *adapter = base->adapter;
    uint8_t permissions[ADAPTER_MAX_ROLES];

    for (size_t role = 0; role < adapter->role_count; role++)
        permissions[role] = adapter->originators[role] ? PERMIT_BROWSE : PERMIT_ALL;
    node_set_permissions(base->node, permissions, adapter->role_count);
}

static void apply(struct resource *resource)
{
    uint8_t permissions[ADAPTER_MAX_ROLES];
    unsigned writing = resource->kind == KIND_CONTAINER ? MAY_CREATE : MAY_UPDATE;

    if (!resource->node || !resource->parent)
        return;
    for (size_t role = 0; resource->policies && role < resource->adapter->role_count; role++) {
        unsigned granted = 0;

        for (struct policy **policy = resource->policies; *policy; policy++)
            granted |= (*policy)->operations[role];
        permissions[role] =
            (granted & MAY_RETRIEVE ? PERMIT_BROWSE | PERMIT_READ | PERMIT_HISTORY : 0) |
            (granted & MAY_DISCOVER ? PERMIT_BROWSE : 0) |
            (granted & writing ? PERMIT_WRITE | PERMIT_CALL : 0);
    }
    node_set_permissions(resource->node, resource->policies ? permissions : NULL,
                         resource->adapter->role_count);
}

static void follow_policies(struct resource *resource)
{
    apply(resource);
    if (resource->awaits_policy)
        sync_schedule(resource, SYNC_RETRIEVE);
    resource->awaits_policy = false;
}

static void take_retrieved(void *context, struct m2m_response *response)
{
    struct policy *policy = context;
    struct onem2m *adapter = policy->adapter;
    const cJSON *attributes =
        m2m_succeeded(response->status) ? m2m_response_resource(response) : NULL;
    bool is_answer =
        attributes || response->status == M2M_NO_PRIVILEGE || response->status == M2M_NOT_FOUND;
    bool is_slow = is_answer && !(attributes && adapter->maps_roles);
    struct policy before = *policy;

    loop_timer_start(adapter->loop, &policy->timer,
                     clock_monotonic() + adapter->interval * (is_slow ? ONEM2M_SLOW_CHECKS : 1));
    if (!is_answer && policy->is_known)
        return;
    evaluate(policy, attributes);
    policy->is_known = true;
    policy->is_readable = attributes != NULL;
    if (adapter->maps_roles && !attributes && (!before.is_known || before.is_readable))
        log_warning("cannot read the policy %s (%d), so it grants nothing to the roles in "
                    "onem2m.originators; let %s retrieve it in its selfPrivileges",
                    policy->id, response->status, adapter->settings.cse.ae_id);
    if (!before.is_known ||
        memcmp(before.operations, policy->operations, sizeof before.operations) != 0)
        resource_walk(adapter->base, follow_policies);
}

static void free_policy(struct policy *policy)
{
    struct policy **link = &policy->adapter->policies;

    while (*link != policy)
        link = &(*link)->next;
    *link = policy->next;
    m2m_cancel(policy->adapter->client, &policy->call);
    loop_timer_stop(policy->adapter->loop, &policy->timer);
    free(policy->id);
    free(policy);
}

static void retrieve(void *context)
{
    struct policy *policy = context;

    if (policy->is_known && policy->user_count == 0)
        free_policy(policy);
    else
        m2m_send(policy->adapter->client, &policy->call,
                 &(struct m2m_request){
                     .operation = M2M_RETRIEVE, .path = policy->id, .path_is_id = true});
}

/* On another CSE, an ID without a slash before it is relative to that CSE. */
static struct policy *ensure_policy(const struct resource *resource, const char *given)
{
    struct onem2m *adapter = resource->adapter;
    int prefix = resource_is_remote(resource) && given[0] != '/'
                     ? (int)strcspn(resource->address + 1, "/") + 2
                     : 0;
    char *id = memory_format("%.*s%s", prefix, resource->address, given);
    struct policy *policy = adapter->policies;

    while (policy && strcmp(policy->id, id) != 0)
        policy = policy->next;
    if (policy) {
        free(id);
        return policy;
    }
    policy = memory_zeroed(1, sizeof *policy);
    *policy = (struct policy){
        .next = adapter->policies,
        .adapter = adapter,
        .id = id,
        .call = {.done = take_retrieved, .context = policy},
        .timer = {.expired = retrieve, .context = policy},
    };
    adapter->policies = policy;
    retrieve(policy);
    return policy;
}

/* Every client must get through the CSEBase, whatever its own policy says. */
static const cJSON *first_policy_id(const cJSON *attributes)
{
    const cJSON *list = json_member(attributes, "acpi");

    return cJSON_IsArray(list) && model_kind_of(attributes) != KIND_BASE ? list->child : NULL;
}

bool policy_is_ready(struct resource *resource, const cJSON *attributes)
{
    for (const cJSON *id = first_policy_id(attributes); cJSON_IsString(id); id = id->next) {
        if (!ensure_policy(resource, id->valuestring)->is_known)
            resource->awaits_policy = true;
    }
    return !resource->awaits_policy;
}

void policy_forget(struct resource *resource)
{
    for (struct policy **policy = resource->policies; policy && *policy; policy++)
        (*policy)->user_count--;
    free(resource->policies);
    resource->policies = NULL;
}

void policy_take(struct resource *resource, const cJSON *attributes)
{
    const cJSON *first = first_policy_id(attributes);
    size_t count = 0;

    policy_forget(resource);
    if (first)
        resource->policies =
            memory_zeroed((size_t)cJSON_GetArraySize(json_member(attributes, "acpi")) + 1,
                          sizeof(struct policy *));
    for (const cJSON *id = first; id && cJSON_IsString(id); id = id->next) {
        resource->policies[count] = ensure_policy(resource, id->valuestring);
        resource->policies[count++]->user_count++;
    }
    apply(resource);
}

void policy_report(const struct onem2m *adapter, struct buf *problems)
{
    size_t count = 0;

    for (const struct policy *policy = adapter->policies; policy; policy = policy->next)
        count += policy->user_count > 0 && !policy->is_readable;
    if (count > 0 && adapter->maps_roles)
        buf_printf(problems,
                   "%zu of the policies cannot be read, and grant nothing to onem2m.originators\n",
                   count);
}

void policy_close(struct onem2m *adapter)
{
    for (struct policy *policy = adapter->policies, *next; policy; policy = next) {
        next = policy->next;
        free_policy(policy);
    }
}

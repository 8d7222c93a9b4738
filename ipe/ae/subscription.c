#include "ipe/ae/subscription.h"

#include "base/json.h"
#include "base/memory.h"
#include "ipe/ae/loss.h"
#include "ipe/ae/policy.h"
#include "ipe/ae/resource.h"

#include <stdlib.h>

/* The target is our bare AE-ID: given a URL, ACME commits a write that we refused. */
static void print_essentials(struct buf *out, const struct uplink *uplink,
                             const struct subscription *subscription)
{
    resource_print_list(out, "nu", &uplink->gateway->first_config->cse.ae_id, 1);
    buf_json_key(out, "enc");
    buf_puts(out, subscription->criteria);
}

static bool is_blocking(const cJSON *found)
{
    const cJSON *events = json_member(json_member(found, "enc"), "net");
    return cJSON_GetNumberValue(cJSON_GetArrayItem(events, 0)) == M2M_NET_BLOCKING_UPDATE;
}

bool subscription_find(struct uplink *uplink, const struct subscription *subscription)
{
    char *path = resource_path(uplink, subscription->parent, subscription->name);
    struct buf essentials = {0};
    print_essentials(&essentials, uplink, subscription);
    cJSON *found = resource_retrieve(uplink, path);
    bool usable =
        found && (uplink->gateway->dialect->is_lax ? !is_blocking(found)
                                                   : resource_has(found, buf_text(&essentials)));
    bool answered;
    if (!found)
        answered = resource_was_absent(uplink) && loss_accept(uplink, subscription->id);
    else if (!loss_check_parent(uplink, path, found, subscription->parent_id))
        answered = false;
    else
        answered = usable ? resource_renew(uplink, path, found) : resource_delete(uplink, path);
    if (answered)
        memory_set_text(subscription->id, usable ? json_string(found, "ri") : NULL);
    cJSON_Delete(found);
    buf_free(&essentials);
    free(path);
    return answered;
}

bool subscription_create(struct uplink *uplink, const struct subscription *subscription)
{
    char *path = resource_path(uplink, subscription->parent, subscription->name);
    struct buf members = {0};
    print_essentials(&members, uplink, subscription);
    policy_print(&members, uplink, POLICY_OWNER, NULL);
    if (uplink->gateway->dialect->exchange)
        buf_puts(&members, ",\"nct\":1"); /* the whole resource */
    cJSON *created =
        resource_create(uplink, path, M2M_TY_SUBSCRIPTION, "m2m:sub", buf_text(&members));
    bool exists = created != NULL;
    memory_set_text(subscription->id, json_string(created, "ri"));
    cJSON_Delete(created);
    buf_free(&members);
    free(path);
    return exists;
}

bool subscription_ensure(struct uplink *uplink, const struct subscription *subscription)
{
    return subscription_find(uplink, subscription) &&
           (*subscription->id || subscription_create(uplink, subscription));
}

bool subscription_try(struct uplink *uplink, const struct subscription *subscription)
{
    return subscription_ensure(uplink, subscription) ||
           m2m_content_was_refused(uplink->failure.status) ||
           uplink->failure.status == M2M_NOT_IMPLEMENTED;
}

#include "ipe/ae/flex.h"

#include "base/json.h"
#include "ipe/ae/attributes.h"
#include "ipe/ae/mirror.h"
#include "ipe/ae/policy.h"
#include "ipe/ae/resource.h"
#include "ipe/ae/subscription.h"
#include "ipe/ae/verify.h"
#include "sdt/flex.h"

/* The policy that lets others update the mirror, or NULL if nobody may. */
static const char *update_policy(const struct uplink *uplink, const struct mirror *mirror)
{
    const struct device *device = mirror->device;
    if (uplink->gateway->blocking == BLOCKING_LACKING || mirror->role == MIRROR_FAULT)
        return NULL;
    if (mirror->role == MIRROR_ACTION)
        return uplink->policy_ids[POLICY_ACTION];
    bool is_read_only = mirror->module && !mirror->module->model->writable;
    return is_read_only && !device->mapping_from_cse ? NULL : device->write_policy_id;
}

/* What only we can update has a guard too, filtered so that readings do not wait for it. A resource
 * can have just one, so no reader can add its own and veto our updates. NULL where there is to be
 * none. */
static const char *guard_criteria(const struct uplink *uplink, const struct mirror *mirror)
{
    if (uplink->gateway->blocking != BLOCKING_WORKS)
        return update_policy(uplink, mirror) ? "{\"net\":[1]}" : NULL;
    if (update_policy(uplink, mirror))
        return "{\"net\":[7]}";
    return mirror->role == MIRROR_FAULT ? "{\"net\":[7],\"atr\":[\"lbl\"]}"
                                        : "{\"net\":[7],\"atr\":[\"" SDT_NODN_PROPERTIES "\"]}";
}

static bool update(struct uplink *uplink, struct mirror *mirror, const char *path,
                   struct buf *members)
{
    const struct exchange *exchange = uplink->gateway->dialect->exchange;
    if (!exchange)
        return resource_update(uplink, path, mirror->type, buf_text(members));
    exchange->outgoing(mirror, members);
    cJSON *found = mirror_received(
        mirror, resource_update_and_get(uplink, path, mirror->type, buf_text(members)), true);
    bool updated = found != NULL;
    cJSON_Delete(found);
    return updated;
}

/* Without its guard, an update of a resource would look done and go nowhere. tinyIoT, though,
 * would not let us open the resource again. */
static bool closes_while_unguarded(const struct uplink *uplink)
{
    return !uplink->gateway->dialect->is_lax;
}

static cJSON *create(struct uplink *uplink, struct mirror *mirror, const char *path,
                     const cJSON *reading)
{
    struct buf members = {0};
    attributes_for_creation(&members, uplink, mirror, reading);
    if (closes_while_unguarded(uplink) && update_policy(uplink, mirror))
        policy_print(&members, uplink, POLICY_OWNER, NULL);
    else
        policy_print(&members, uplink, POLICY_READ, update_policy(uplink, mirror));
    if (uplink->gateway->dialect->exchange)
        uplink->gateway->dialect->exchange->outgoing(mirror, &members);
    cJSON *created =
        resource_create(uplink, path, M2M_TY_FLEX_CONTAINER, mirror->type, buf_text(&members));
    buf_free(&members);
    return mirror_received(mirror, created, true);
}

static bool is_open(const cJSON *found)
{
    return cJSON_GetArraySize(json_member(found, "acpi")) > 1;
}

static bool close_to_writers(struct uplink *uplink, const char *path, cJSON *found)
{
    if (!policy_assign(uplink, path, found, POLICY_READ, NULL))
        return false;
    cJSON_DeleteItemFromObjectCaseSensitive(found, "acpi");
    return true;
}

static bool ensure_guard(struct uplink *uplink, struct mirror *mirror, const char *path,
                         cJSON *found)
{
    const struct subscription guard = {mirror->target, SUBSCRIPTION_GUARD,
                                       guard_criteria(uplink, mirror), &mirror->guard_id,
                                       mirror->id};
    /* It has become read-only, so its guard is about to be replaced. */
    if (is_open(found) && !update_policy(uplink, mirror) && !close_to_writers(uplink, path, found))
        return false;
    if (!guard.criteria)
        return true;
    if (!subscription_find(uplink, &guard))
        return false;
    if (mirror->guard_id)
        return true;

    if (is_open(found) && closes_while_unguarded(uplink)) {
        if (!close_to_writers(uplink, path, found))
            return false;
        log_warning(
            "%s had lost the subscription that brings its writes, which is being made again", path);
        mirror_publish_afresh(mirror);
    }
    return subscription_create(uplink, &guard);
}

/* A module is watched only if it can be written, or would take long to delete. Each subscription
 * slows the CSE, and the audit finds any other loss. */
static bool is_watched(const struct uplink *uplink, const struct mirror *mirror)
{
    return mirror->role == MIRROR_DEVICE ||
           (mirror->role == MIRROR_MODULE &&
            (update_policy(uplink, mirror) || mirror->device->history > 0));
}

static bool correct_attributes(struct uplink *uplink, struct mirror *mirror, const char *path,
                               const cJSON *found)
{
    struct buf members = {0};
    attributes_to_correct(&members, uplink, mirror, found);
    bool differs = members.length > 0;
    bool corrected = !differs || update(uplink, mirror, path, &members);
    buf_free(&members);
    if (differs && corrected)
        mirror_publish_afresh(mirror);
    return corrected;
}

/* Making the module again would cost its subscribers their subscriptions, so that is left to the
 * administrator. */
static void correct_history(struct uplink *uplink, struct mirror *mirror, const char *path,
                            const cJSON *found)
{
    struct buf members = {0};
    attributes_of_history(&members, mirror, found);
    if (members.length > 0 && mirror->state != MIRROR_READY &&
        !resource_update(uplink, path, found->string, buf_text(&members)) &&
        uplink->failure.status != M2M_NO_ANSWER)
        log_warning("%s keeps its old history setting, as %s; delete it on the CSE, and it will be "
                    "made again",
                    mirror->target, uplink->failure.text);
    buf_free(&members);
}

static bool complete(struct uplink *uplink, struct mirror *mirror, const char *path, cJSON *found)
{
    if (mirror->role == MIRROR_MODULE)
        verify_compare(mirror->module, found);
    if (!resource_renew(uplink, path, found) || !ensure_guard(uplink, mirror, path, found) ||
        !correct_attributes(uplink, mirror, path, found))
        return false;
    correct_history(uplink, mirror, path, found);
    return (!is_watched(uplink, mirror) || mirror_watch(uplink, mirror)) &&
           policy_assign(uplink, path, found, POLICY_READ, update_policy(uplink, mirror));
}

static bool publish(struct uplink *uplink, struct mirror *mirror, const char *path,
                    const cJSON *reading)
{
    struct buf members = {0};
    resource_print_members(&members, reading, true);
    bool published = update(uplink, mirror, path, &members);
    buf_free(&members);
    return published;
}

static cJSON *shown(struct uplink *uplink, struct mirror *mirror, const char *path)
{
    return mirror_received(mirror, resource_retrieve(uplink, path), false);
}

const struct layout flex_layout = {
    .can_create = attributes_suffice,
    .create = create,
    .complete = complete,
    .publish = publish,
    .shown = shown,
    .has_actions = true,
};

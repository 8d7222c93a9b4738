#include "ipe/ae/dialect/generic.h"

#include "ipe/ae/attributes.h"
#include "ipe/ae/dialect/containers.h"
#include "ipe/ae/flex.h"
#include "ipe/ae/mirror.h"
#include "ipe/ae/policy.h"
#include "ipe/ae/resource.h"
#include "ipe/ae/verify.h"

static cJSON *create(struct uplink *uplink, struct mirror *mirror, const char *path,
                     const cJSON *reading)
{
    struct buf members = {0};
    attributes_for_creation(&members, uplink, mirror, reading);
    policy_print(&members, uplink, POLICY_READ, NULL);
    cJSON *created =
        resource_create(uplink, path, M2M_TY_FLEX_CONTAINER, mirror->type, buf_text(&members));
    buf_free(&members);
    return mirror_received(mirror, created, true);
}

static bool complete(struct uplink *uplink, struct mirror *mirror, const char *path, cJSON *found)
{
    struct buf members = {0};
    if (mirror->role == MIRROR_MODULE)
        verify_compare(mirror->module, found);
    attributes_to_correct(&members, uplink, mirror, found);
    bool completed =
        resource_renew(uplink, path, found) &&
        policy_assign(uplink, path, found, POLICY_READ, NULL) &&
        (members.length == 0 || resource_update(uplink, path, mirror->type, buf_text(&members))) &&
        (mirror->role != MIRROR_DEVICE || containers_ensure_commands(uplink, mirror));
    buf_free(&members);
    return completed;
}

/* What a device publishes is the result of a command. */
static const struct layout *layout_of(const struct mirror *mirror)
{
    return mirror->role == MIRROR_DEVICE ? &containers_layout : &flex_layout;
}

static bool publish(struct uplink *uplink, struct mirror *mirror, const char *path,
                    const cJSON *reading)
{
    return layout_of(mirror)->publish(uplink, mirror, path, reading);
}

static cJSON *shown(struct uplink *uplink, struct mirror *mirror, const char *path)
{
    return layout_of(mirror)->shown(uplink, mirror, path);
}

const struct layout generic_layout = {
    .can_create = attributes_suffice,
    .create = create,
    .complete = complete,
    .publish = publish,
    .shown = shown,
    .guarded = CONTAINERS_COMMANDS,
};

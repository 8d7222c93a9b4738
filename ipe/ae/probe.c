#include "ipe/ae/probe.h"

#include "base/memory.h"
#include "ipe/ae/policy.h"
#include "ipe/ae/resource.h"
#include "ipe/ae/subscription.h"

#include <stdlib.h>

#define PROBE_NAME "probe.ipe"

enum finding {
    FOUND_NOTHING,
    FOUND_BLOCKING,
    FOUND_NOT_BLOCKING,
};

static bool create_container(struct uplink *uplink, const char *path)
{
    struct buf members = {0};
    policy_print(&members, uplink, POLICY_OWNER, NULL);
    cJSON *container =
        resource_create(uplink, path, M2M_TY_CONTAINER, "m2m:cnt", buf_text(&members));
    bool created = container != NULL;
    cJSON_Delete(container);
    buf_free(&members);
    return created;
}

static enum finding try_update(struct uplink *uplink, const char *path)
{
    struct probe *probe = &uplink->gateway->probe;
    const struct subscription guard = {PROBE_NAME, SUBSCRIPTION_GUARD, "{\"net\":[7]}",
                                       &probe->guard_id, NULL};
    if (!subscription_create(uplink, &guard)) {
        int status = uplink->failure.status;
        bool unsupported = m2m_content_was_refused(status) || status == M2M_NOT_IMPLEMENTED;
        return unsupported ? FOUND_NOT_BLOCKING : FOUND_NOTHING;
    }
    probe->notified = false;
    if (resource_update(uplink, path, "m2m:cnt", "\"lbl\":[\"probe\"]"))
        return FOUND_NOT_BLOCKING;
    if (uplink->failure.status == M2M_NO_ANSWER)
        return FOUND_NOTHING;
    if (probe->notified)
        return FOUND_BLOCKING;
    resource_fail(uplink, M2M_REMOTE_UNREACHABLE,
                  "the CSE's notifications do not reach the gateway (%d); check ae.listen and "
                  "ae.url, or that the CSE is connected to the broker",
                  uplink->failure.status);
    return FOUND_NOTHING;
}

bool probe_blocking_update(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    char *path = resource_path(uplink, NULL, PROBE_NAME);
    enum finding finding = FOUND_NOTHING;
    if (resource_delete(uplink, path) && create_container(uplink, path))
        finding = try_update(uplink, path);
    bool probed = finding != FOUND_NOTHING && resource_delete(uplink, path);
    memory_set_text(&gateway->probe.guard_id, NULL);
    free(path);
    if (!probed)
        return false;

    enum blocking found = finding == FOUND_BLOCKING ? BLOCKING_WORKS : BLOCKING_LACKING;
    if (found == BLOCKING_LACKING && gateway->blocking != found)
        log_warning("%s", GATEWAY_BLOCKING_ADVICE);
    gateway->blocking = found;
    return true;
}

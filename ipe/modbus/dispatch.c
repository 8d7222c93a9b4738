#include "ipe/modbus/dispatch.h"

#include "base/json.h"
#include "ipe/modbus/claim.h"
#include "ipe/modbus/mapping.h"
#include "ipe/modbus/polling.h"
#include "ipe/modbus/read.h"
#include "ipe/modbus/write.h"
#include "sdt/flex.h"

#include <stdio.h>
#include <string.h>

/* Everything here runs with the lock held; the procedures let go of it while they wait. */

static bool is_id(const char *ours, const char *id)
{
    return ours && strcmp(ours, id) == 0;
}

static struct mirror *find_subscribed(struct gateway *gateway, const char *id)
{
    for (struct device *device = gateway->devices; device; device = device->next) {
        for (size_t i = 0; i < device->mirror_count; i++) {
            struct mirror *mirror = &device->mirrors[i];
            if (is_id(mirror->guard_id, id) || is_id(mirror->watch_id, id))
                return mirror;
        }
    }
    return NULL;
}

/* The attributes of {"type": {attributes}}, or NULL for any other shape. */
static const cJSON *attributes_of(const struct m2m_notification *notification)
{
    const cJSON *wrapper = notification->representation;
    if (!cJSON_IsObject(wrapper) || !cJSON_IsObject(wrapper->child) || wrapper->child->next)
        return NULL;
    return wrapper->child;
}

/* For an UPDATE that gets to no procedure. */
static int turn_down(const struct m2m_notification *notification, const char *target, int status,
                     const char *reason)
{
    struct buf content = {0};
    if (notification->representation)
        json_print(&content, notification->representation);
    log_audit("write by %.128s to %s: failed (%d), %s: %s", notification->originator, target,
              status, reason, buf_text(&content));
    buf_free(&content);
    return status;
}

/* Our own UPDATEs never reach the bus. One with a dgt is a reading, and may go ahead only if it is
 * the one that the uplink is sending now: not an earlier one that we gave up on, and not one that a
 * write has overtaken. */
static int answer_own_update(struct gateway *gateway, const struct mirror *mirror,
                             const cJSON *attributes)
{
    struct flight *flight = &gateway->flight;
    if (!mirror || mirror->role != MIRROR_MODULE || !json_member(attributes, "dgt"))
        return M2M_OK;
    if (flight->module != mirror->module || flight->overtaken ||
        !cJSON_Compare(flight->attributes, attributes, true))
        return M2M_NOT_ALLOWED;
    flight->consented = true;
    return M2M_OK;
}

int dispatch_request(struct request *request)
{
    const struct mirror *mirror = request->mirror;
    if (mirror->role == MIRROR_ACTION)
        return read_handle(request);

    int status;
    if (mirror->role == MIRROR_FAULT)
        status = request_refuse(request, M2M_NOT_ALLOWED, "it is read-only");
    else if (mirror->role == MIRROR_DEVICE)
        status = polling_handle(request);
    else if (json_member(request->attributes, SDT_NODN_PROPERTIES))
        status = mapping_handle(request);
    else
        status = write_handle(request);
    /* An empty UPDATE is how a dashboard asks whether it may write. */
    if (request->attributes->child)
        request_audit(request, status);
    return status;
}

static int answer_update(struct gateway *gateway, struct mirror *mirror,
                         const struct m2m_notification *notification)
{
    struct request request = {
        .mirror = mirror,
        .originator = m2m_local_id(gateway->client, notification->originator),
        .attributes = attributes_of(notification),
        .deadline = notification->sent_at + gateway->config->write_deadline,
    };
    if (notification->expires_at < request.deadline)
        request.deadline = notification->expires_at;

    /* The CSE asks us before it validates, and would refuse these after the slave was written. */
    if (!request.attributes || strcmp(request.attributes->string, mirror->type) != 0)
        return turn_down(notification, mirror->target, M2M_BAD_REQUEST,
                         "the content is not of the resource's type");
    return dispatch_request(&request);
}

static int answer_guard(struct gateway *gateway, struct mirror *mirror,
                        const struct m2m_notification *notification)
{
    const struct exchange *exchange = gateway->dialect->exchange;
    struct device *device = device_ref(mirror->device);
    int status = exchange ? exchange->answer(mirror, notification)
                          : answer_update(gateway, mirror, notification);
    device_unref(device);
    return status;
}

/* The mirror, or for NULL the AE, is going or has lost a child. The uplink finds out what is
 * missing, and puts it back. */
static int answer_deletion(struct gateway *gateway, struct mirror *mirror, int event)
{
    if (event != M2M_NET_DELETE && event != M2M_NET_DELETE_CHILD)
        return M2M_OK; /* OM2M tells of everything */
    outbox_wake(gateway->outbox);
    if (event == M2M_NET_DELETE) {
        gateway->deletions_begun = true;
        *(mirror ? &mirror->doomed : &gateway->ae_doomed) = true;
    } else if (!mirror) {
        gateway->must_register = true;
    } else if (mirror->role == MIRROR_DEVICE) {
        device_check_mirrors(mirror->device);
    } else {
        device_check_mirror(mirror, 0);
        device_check_mirror(mirror->module->action, 0);
    }
    return M2M_OK;
}

static int answer_stranger(struct gateway *gateway, const struct m2m_notification *notification)
{
    /* Until the uplink has been through our resources, it may yet prove to be ours. */
    int status = gateway->ready ? M2M_NO_PRIVILEGE : M2M_TARGET_UNREACHABLE;
    if (notification->event != M2M_NET_BLOCKING_UPDATE)
        return status;
    char target[160];
    snprintf(target, sizeof target, "subscription %.128s", notification->subscription);
    return turn_down(notification, target, status, "it is not known to be ours");
}

static int dispatch(struct gateway *gateway, const struct m2m_notification *notification)
{
    const char *id = dialect_subscription_id(gateway, notification);
    bool blocking = notification->event == M2M_NET_BLOCKING_UPDATE;
    if (notification->verification)
        return gateway_is_us(gateway, notification->creator) ? M2M_OK : M2M_SUBSCRIBER_NO_PRIVILEGE;
    if (is_id(gateway->probe.guard_id, id)) {
        gateway->probe.notified |= blocking;
        return M2M_NOT_ALLOWED;
    }
    if (is_id(gateway->watch_id, id) && !blocking)
        return answer_deletion(gateway, NULL, notification->event);

    struct mirror *mirror = find_subscribed(gateway, id);
    if (blocking && gateway_is_us(gateway, notification->originator))
        return answer_own_update(gateway, mirror, attributes_of(notification));
    if (mirror && is_id(mirror->guard_id, id) && blocking == !gateway->dialect->exchange)
        return answer_guard(gateway, mirror, notification);
    if (mirror && !blocking && is_id(mirror->watch_id, id))
        return answer_deletion(gateway, mirror, notification->event);
    return answer_stranger(gateway, notification);
}

int dispatch_notification(void *context, const struct m2m_notification *notification)
{
    struct gateway *gateway = context;
    gateway_lock(gateway);
    int status;
    if (!claim_answer(gateway, notification, &status))
        status = gateway->outbox ? dispatch(gateway, notification) : M2M_TARGET_UNREACHABLE;
    gateway_unlock(gateway);
    return status;
}

#include "ipe/ae/deliver.h"

#include "base/json.h"
#include "ipe/ae/mirror.h"
#include "ipe/ae/registration.h"
#include "ipe/ae/resource.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* An UPDATE of ours that reaches ACME before it has committed a write stores the old value again,
 * even without naming it. This much time is left for that; verify.h mends what still slips by. */
#define COMMIT_TIME (25 * USEC_PER_MS)

enum fate {
    FATE_DELIVERED,
    FATE_REJECTED,
    FATE_LOOK_AGAIN, /* the reading, or what we know of its resource, has changed */
    FATE_HELD,
};

struct parcel {
    struct mirror *mirror;
    cJSON *attributes;
    usec_t queued_at;
};

/* With no device on the CSE, its set-up is at fault, and nothing else is waiting to get through. */
static enum fate fate_of_refused(struct uplink *uplink)
{
    resource_fail(uplink, M2M_BAD_REQUEST, "%s", uplink->refusal);
    for (const struct device *device = uplink->gateway->devices; device; device = device->next) {
        if (device->mirrors->state != MIRROR_REFUSED)
            return FATE_REJECTED;
    }
    return FATE_HELD;
}

static enum fate fate_of_failure(struct uplink *uplink, struct mirror *mirror)
{
    int status = uplink->failure.status;
    uplink->maybe_delivered = status == M2M_NO_ANSWER || status == M2M_TIMEOUT;
    if (!registration_blames_request(uplink, &mirror->publish_strikes))
        return FATE_HELD;
    mirror_advise(uplink);
    return FATE_REJECTED;
}

static bool same_time(const char *a, const char *b)
{
    usec_t first;
    usec_t second;
    return a && b && m2m_timestamp_parse(a, &first) && m2m_timestamp_parse(b, &second) &&
           first == second;
}

/* The time alone does not tell: two reads from the cache, of different points, may share it. */
static bool shows_reading(const cJSON *found, const cJSON *reading)
{
    for (const cJSON *value = reading->child; value; value = value->next) {
        const cJSON *held = json_member(found, value->string);
        if (strcmp(value->string, "dgt") != 0 &&
            !(cJSON_IsNull(value) ? !held || cJSON_IsNull(held) : json_same(value, held)))
            return false;
    }
    return same_time(json_string(found, "dgt"), json_string(reading, "dgt"));
}

/* Subscribers would hear a reading twice if it were sent again unseen. */
static enum fate look_for_reading(struct uplink *uplink, const struct parcel *parcel,
                                  const char *path)
{
    cJSON *found = uplink->gateway->dialect->layout->shown(uplink, parcel->mirror, path);
    if (!found && uplink->failure.status == M2M_NO_ANSWER)
        return FATE_HELD;
    bool is_there = shows_reading(found, parcel->attributes);
    cJSON_Delete(found);
    uplink->maybe_delivered = false;
    return is_there ? FATE_DELIVERED : FATE_LOOK_AGAIN;
}

static bool send_reading(struct uplink *uplink, const struct parcel *parcel, const char *path)
{
    struct mirror *mirror = parcel->mirror;
    if (mirror->state == MIRROR_ABSENT)
        return mirror_create(uplink, mirror, parcel->attributes);
    return uplink->gateway->dialect->layout->publish(uplink, mirror, path, parcel->attributes);
}

static enum fate await_commit(struct gateway *gateway, usec_t answered_at)
{
    while (gateway_wait(gateway, answered_at + COMMIT_TIME)) {
    }
    return FATE_LOOK_AGAIN;
}

static enum fate fly(struct uplink *uplink, const struct parcel *parcel, const char *path)
{
    struct flight *flight = &uplink->gateway->flight;
    *flight = (struct flight){.module = parcel->mirror->module,
                              .attributes = parcel->attributes,
                              .serial = flight->serial + 1};
    bool sent = send_reading(uplink, parcel, path);
    bool overtaken = flight->overtaken;
    *flight = (struct flight){.serial = flight->serial};
    gateway_announce(uplink->gateway);

    if (sent)
        parcel->mirror->publish_strikes = 0;
    else if (overtaken && uplink->failure.status == M2M_DENIED_BY_REMOTE)
        return await_commit(uplink->gateway, parcel->mirror->module->written_at);
    return sent ? FATE_DELIVERED : fate_of_failure(uplink, parcel->mirror);
}

static enum fate deliver(struct uplink *uplink, const struct parcel *parcel)
{
    struct mirror *mirror = parcel->mirror;
    if (mirror->state == MIRROR_UNCHECKED)
        return mirror_check(uplink, mirror) ? FATE_LOOK_AGAIN : FATE_HELD;
    if (mirror->state == MIRROR_REFUSED)
        return fate_of_refused(uplink);
    if (mirror->state == MIRROR_ABSENT &&
        !uplink->gateway->dialect->layout->can_create(mirror, parcel->attributes)) {
        resource_fail(uplink, M2M_BAD_REQUEST, "%s cannot be created without its mandatory points",
                      mirror->target);
        return FATE_REJECTED;
    }
    /* From the reading at the latest, so that a stream of writes cannot stall the outbox. */
    usec_t answered_at = mirror->module ? mirror->module->written_at : 0;
    if (parcel->queued_at < answered_at)
        answered_at = parcel->queued_at;
    if (clock_monotonic() < answered_at + COMMIT_TIME)
        return await_commit(uplink->gateway, answered_at);

    char *path = resource_path(uplink, mirror->target, NULL);
    enum fate fate = uplink->maybe_delivered ? look_for_reading(uplink, parcel, path)
                                             : fly(uplink, parcel, path);
    free(path);
    return fate;
}

static enum fate deliver_item(struct uplink *uplink, const struct outbox_item *item)
{
    struct gateway *gateway = uplink->gateway;
    struct parcel parcel = {.mirror = device_find_mirror(gateway, item->target),
                            .queued_at = item->queued_at};
    if (parcel.mirror && parcel.mirror->device->removed) {
        /* A reload is under way, and may bring the device's successor. */
        gateway_wait(gateway, clock_monotonic() + USEC_PER_SEC);
        return FATE_LOOK_AGAIN;
    }
    parcel.attributes = json_parse(item->attributes, strlen(item->attributes));
    enum fate fate = FATE_REJECTED;
    if (parcel.mirror && cJSON_IsObject(parcel.attributes)) {
        struct device *device = device_ref(parcel.mirror->device);
        fate = deliver(uplink, &parcel);
        device_unref(device);
    } else {
        resource_fail(uplink, M2M_NOT_FOUND, "%.200s %s", item->target,
                      parcel.mirror ? "was damaged in the outbox" : "is no longer configured");
    }
    cJSON_Delete(parcel.attributes);
    return fate;
}

static void settle(struct uplink *uplink, int64_t id, enum fate fate)
{
    struct gateway *gateway = uplink->gateway;
    struct outbox_stats outbox;
    if (fate == FATE_REJECTED)
        snprintf(gateway->rejection, sizeof gateway->rejection, "%s", uplink->failure.text);
    gateway_unlock(gateway);
    outbox_settle(gateway->outbox, id, fate == FATE_DELIVERED ? OUTBOX_DELIVERED : OUTBOX_REJECTED);
    outbox_get_stats(gateway->outbox, &outbox);
    gateway_lock(gateway);
    gateway->congested = congestion_note_delivery(&uplink->congestion, clock_monotonic(),
                                                  outbox.depth, gateway->config->outbox_max_lag);
}

/* A write that begins meanwhile may supersede what was peeked, so then it is peeked again. */
static bool peek(struct gateway *gateway, usec_t deadline, struct outbox_item *item)
{
    for (;;) {
        uint64_t writes_begun = gateway->writes_begun;
        gateway_unlock(gateway);
        bool found = outbox_peek(gateway->outbox, deadline, item);
        gateway_lock(gateway);
        if (!found || writes_begun == gateway->writes_begun)
            return found;
        outbox_item_free(item);
    }
}

enum delivery deliver_next(struct uplink *uplink, usec_t deadline)
{
    struct outbox_item item;
    if (!peek(uplink->gateway, deadline, &item))
        return DELIVERY_IDLE;
    enum fate fate = deliver_item(uplink, &item);
    if (fate == FATE_DELIVERED || fate == FATE_REJECTED)
        settle(uplink, item.id, fate);
    outbox_item_free(&item);
    return fate == FATE_HELD ? DELIVERY_FAILED : DELIVERY_PROGRESSED;
}

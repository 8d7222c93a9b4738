#include "ipe/ae/loss.h"

#include "base/json.h"
#include "base/memory.h"
#include "ipe/ae/resource.h"

#include <stdlib.h>
#include <string.h>

#define NEWS_DELAY (200 * USEC_PER_MS)
#define LONGEST_DELETION (300 * USEC_PER_SEC)

static void pause_for(struct uplink *uplink, usec_t time)
{
    usec_t until = clock_monotonic() + time;
    while (!uplink->finishing && gateway_wait(uplink->gateway, until)) {
    }
}

bool loss_accept(struct uplink *uplink, char **id)
{
    if (*id)
        pause_for(uplink, NEWS_DELAY);
    if (uplink->gateway->deletions_begun)
        return resource_fail(uplink, M2M_TIMEOUT, "our resources on the CSE are being deleted");
    memory_set_text(id, NULL);
    return true;
}

bool loss_check_parent(struct uplink *uplink, const char *path, const cJSON *found,
                       const char *parent_id)
{
    const char *id = json_string(found, "pi");
    if (!id || !parent_id || strcmp(id, parent_id) == 0)
        return true;
    return resource_fail(uplink, M2M_CONFLICT,
                         "%s is left over from a parent that was deleted; delete it, reset the "
                         "CSE's database, or rename the device",
                         path);
}

static void await_deletion(struct uplink *uplink, const char *target)
{
    char *path = resource_path(uplink, target, NULL);
    usec_t deadline = clock_monotonic() + LONGEST_DELETION;
    log_warning("%s is being deleted on the CSE, and will be made again", path);
    while (!uplink->finishing && clock_monotonic() < deadline) {
        cJSON *found = resource_retrieve(uplink, path);
        bool is_there = found || uplink->failure.status == M2M_NO_PRIVILEGE;
        cJSON_Delete(found);
        if (!is_there)
            break;
        pause_for(uplink, NEWS_DELAY);
    }
    free(path);
}

static struct mirror *find_doomed(struct gateway *gateway)
{
    for (struct device *device = gateway->devices; device; device = device->next) {
        for (size_t i = 0; i < device->mirror_count; i++) {
            if (device->mirrors[i].doomed)
                return &device->mirrors[i];
        }
    }
    return NULL;
}

void loss_await_deletions(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    while (gateway->deletions_begun) {
        struct mirror *mirror = find_doomed(gateway);
        if (gateway->ae_doomed) {
            await_deletion(uplink, NULL);
            gateway->ae_doomed = false;
        } else if (mirror) {
            struct device *device = device_ref(mirror->device);
            await_deletion(uplink, mirror->target);
            loss_forget(mirror);
            device_unref(device);
        } else {
            gateway->deletions_begun = false;
        }
        gateway->must_register = true;
    }
}

void loss_forget(struct mirror *mirror)
{
    struct device *device = mirror->device;
    for (size_t i = 0; i < device->mirror_count; i++) {
        struct mirror *other = &device->mirrors[i];
        if (other != mirror && other->parent != mirror && mirror->role != MIRROR_DEVICE)
            continue;
        other->doomed = false;
        memory_set_text(&other->id, NULL);
        memory_set_text(&other->guard_id, NULL);
        memory_set_text(&other->watch_id, NULL);
    }
}

#include "ipe/ae/mirror.h"

#include "base/json.h"
#include "base/memory.h"
#include "ipe/ae/loss.h"
#include "ipe/ae/policy.h"
#include "ipe/ae/registration.h"
#include "ipe/ae/resource.h"
#include "ipe/ae/subscription.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/mapping.h"
#include "ipe/modbus/monitor.h"

#include <stdlib.h>
#include <string.h>

#define REFUSED_RETRY (5 * USEC_PER_SEC)

void mirror_publish_afresh(struct mirror *mirror)
{
    if (mirror->role == MIRROR_FAULT)
        fault_publish(mirror->device);
    else if (mirror->role == MIRROR_MODULE)
        monitor_republish(mirror->module);
}

bool mirror_watch(struct uplink *uplink, struct mirror *mirror)
{
    const char *criteria =
        uplink->gateway->dialect->exchange ? "{\"net\":[2,4]}" : "{\"net\":[2,4],\"chty\":[23,28]}";
    const struct subscription watch = {mirror->target, SUBSCRIPTION_WATCH, criteria,
                                       &mirror->watch_id, mirror->id};
    return subscription_try(uplink, &watch);
}

cJSON *mirror_received(struct mirror *mirror, cJSON *found, bool is_ours)
{
    const struct exchange *exchange = mirror->device->gateway->dialect->exchange;
    return exchange && exchange->incoming ? exchange->incoming(mirror, found, is_ours) : found;
}

static bool is_of_its_type(const struct mirror *mirror, const cJSON *found)
{
    const char *definition = json_string(found, "cnd");
    return strcmp(found->string, mirror->type) == 0 &&
           (!definition || strcmp(definition, device_mirror_definition(mirror)) == 0);
}

/* Leaves NULL in `found` if the place is empty, or has been emptied of an earlier profile's. */
static bool look(struct uplink *uplink, struct mirror *mirror, const char *path, cJSON **found)
{
    *found = resource_retrieve(uplink, path);
    if (!*found)
        return resource_was_absent(uplink) && loss_accept(uplink, &mirror->id);
    if (is_of_its_type(mirror, *found)) {
        *found = mirror_received(mirror, *found, false);
        return loss_check_parent(uplink, path, *found, mirror->parent ? mirror->parent->id : NULL);
    }
    bool is_ours = resource_is_ours(uplink, *found);
    cJSON_Delete(*found);
    *found = NULL;
    if (is_ours)
        return resource_delete(uplink, path);
    return resource_fail(uplink, M2M_CONFLICT,
                         "%s is a resource that the gateway did not make; delete it, or use "
                         "another name",
                         path);
}

char *mirror_node_path(const struct uplink *uplink, const char *device)
{
    return memory_format("%s.%s.node", uplink->gateway->first_config->ae_name, device);
}

/* Most CSEs let no plain AE create a node, and the devices do without. */
static bool ensure_node(struct uplink *uplink, struct device *device)
{
    const char *ae_name = uplink->gateway->first_config->ae_name;
    const char *label = uplink->gateway->owner_label;
    if (uplink->nodes_refused)
        return true;
    char *path = mirror_node_path(uplink, device->name);
    struct buf members = {0};
    buf_printf(&members, "\"ni\":\"%s.%s\"", ae_name, device->name);
    resource_print_list(&members, "lbl", &label, 1);
    bool ensured =
        resource_ensure(uplink, path, M2M_TY_NODE, "m2m:nod", buf_text(&members), &device->node_id);
    /* A node outlives the AE, and with it its policy. */
    cJSON *node = ensured ? resource_retrieve(uplink, path) : NULL;
    ensured = node && policy_assign(uplink, path, node, POLICY_READ, NULL);
    cJSON_Delete(node);
    buf_free(&members);
    free(path);
    uplink->nodes_refused = !ensured && uplink->failure.status != M2M_NO_ANSWER;
    return ensured || uplink->nodes_refused;
}

static void check_children(struct mirror *mirror)
{
    struct device *device = mirror->device;
    for (size_t i = 0; i < device->mirror_count; i++) {
        struct mirror *child = &device->mirrors[i];
        if (child->parent == mirror) {
            child->state = MIRROR_UNCHECKED;
            device_check_mirror(child, 0);
        }
    }
}

/* Values that were on the CSE have gone with the resource. */
static void note_absence(struct mirror *mirror, bool needs_reading)
{
    struct module *module = mirror->role == MIRROR_MODULE ? mirror->module : NULL;
    if (module)
        mapping_keep(module);
    if (!module || needs_reading || module->published_at)
        mirror_publish_afresh(mirror);
    check_children(mirror);
}

static bool ensure(struct uplink *uplink, struct mirror *mirror, const char *path)
{
    const struct layout *layout = uplink->gateway->dialect->layout;
    cJSON *found;
    if (mirror->role == MIRROR_DEVICE &&
        !(policy_ensure_write(uplink, mirror->device) && ensure_node(uplink, mirror->device)))
        return false;
    if (!look(uplink, mirror, path, &found)) {
        cJSON_Delete(found);
        return false;
    }
    if (!found) {
        loss_forget(mirror);
        bool needs_reading = !layout->can_create(mirror, NULL);
        found = needs_reading ? NULL : layout->create(uplink, mirror, path, NULL);
        if (!found && !needs_reading)
            return false;
        note_absence(mirror, needs_reading);
    }
    memory_set_text(&mirror->id, json_string(found, "ri"));
    bool ensured = !found || layout->complete(uplink, mirror, path, found);
    if (ensured && found && mirror->state == MIRROR_REFUSED)
        check_children(mirror);
    if (ensured)
        mirror->state = found ? MIRROR_READY : MIRROR_ABSENT;
    cJSON_Delete(found);
    return ensured;
}

void mirror_advise(struct uplink *uplink)
{
    const char *remedy = uplink->gateway->dialect->remedy;
    if (remedy && m2m_content_was_refused(uplink->failure.status))
        resource_advise(uplink, remedy);
}

static void refuse(struct uplink *uplink, struct mirror *mirror)
{
    mirror_advise(uplink);
    memcpy(uplink->refusal, uplink->failure.text, sizeof uplink->refusal);
    if (mirror->state != MIRROR_REFUSED)
        log_error("%s", uplink->refusal);
    mirror->state = MIRROR_REFUSED;
    device_check_mirror(mirror, clock_monotonic() + REFUSED_RETRY);
}

static bool check_one(struct uplink *uplink, struct mirror *mirror)
{
    mirror->check_at = USEC_NEVER;
    bool is_left_out =
        mirror->role == MIRROR_ACTION && !uplink->gateway->dialect->layout->has_actions;
    if (mirror->parent && (mirror->parent->state != MIRROR_READY || is_left_out)) {
        mirror->state = mirror->parent->state;
        return true;
    }
    char *path = resource_path(uplink, mirror->target, NULL);
    bool ensured = ensure(uplink, mirror, path);
    free(path);
    if (ensured) {
        mirror->check_strikes = 0;
    } else if (registration_blames_request(uplink, &mirror->check_strikes)) {
        refuse(uplink, mirror);
    } else {
        device_check_mirror(mirror, 0);
        return false;
    }
    return true;
}

bool mirror_check(struct uplink *uplink, struct mirror *mirror)
{
    struct mirror *parent = mirror->parent;
    struct mirror *lineage[] = {parent ? parent->parent : NULL, parent};
    for (size_t i = 0; i < 2; i++) {
        if (lineage[i] && lineage[i]->state == MIRROR_UNCHECKED && !check_one(uplink, lineage[i]))
            return false;
    }
    return check_one(uplink, mirror);
}

bool mirror_create(struct uplink *uplink, struct mirror *mirror, const cJSON *reading)
{
    char *path = resource_path(uplink, mirror->target, NULL);
    cJSON *created = uplink->gateway->dialect->layout->create(uplink, mirror, path, reading);
    bool exists = created != NULL;
    cJSON_Delete(created);
    free(path);
    /* Even after a failure it may be there. */
    mirror->state = MIRROR_UNCHECKED;
    if (exists) {
        device_check_mirror(mirror, 0);
        check_children(mirror);
    }
    return exists;
}

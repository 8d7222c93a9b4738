/* Whether a value on the CSE can be believed. The CSE keeps a module's last values however long its
 * slave or gateway has been silent, so that is learned from the gateway's heartbeat. A gateway
 * without one tells of its slaves in faultDetection, and of itself only by the age of its values.
 * docs/resources.md describes both. */
#include "bridge/onem2m/private.h"

#include "base/log.h"
#include "base/memory.h"
#include "sdt/flex.h"

#include <stdlib.h>

#define GRACE (2 * USEC_PER_SEC)
#define DEFAULT_PERIOD 5    /* seconds */
#define LONGEST_PERIOD 3600 /* seconds */
#define TOLERATED_LAG 10    /* seconds */

static const struct resource *gateway_device(const struct resource *resource)
{
    return resource->parent && resource->parent->description ? resource->parent : NULL;
}

static struct resource *heartbeat_of(const struct resource *device)
{
    return resource_child(device->parent, ONEM2M_HEARTBEAT_NAME);
}

UA_StatusCode quality_of_attributes(const struct resource *resource)
{
    return resource->adapter->is_online ? resource->status : UA_STATUSCODE_BADNOTCONNECTED;
}

static bool is_listed_offline(const struct heartbeat *heartbeat, const char *device)
{
    size_t length = strlen(device);

    for (const char *at = strstr(heartbeat->offline, device); at; at = strstr(at + 1, device)) {
        if (at[-1] == '/' && at[length] == '/')
            return true;
    }
    return false;
}

static UA_StatusCode judge_by_heartbeat(const struct resource *module,
                                        const struct heartbeat *heartbeat, bool is_fault)
{
    if (!heartbeat->is_alive)
        return UA_STATUSCODE_BADOUTOFSERVICE;
    if (!is_fault && is_listed_offline(heartbeat, module->parent->name))
        return UA_STATUSCODE_BADNOCOMMUNICATION;
    return heartbeat->is_lagging ? UA_STATUSCODE_UNCERTAINLASTUSABLEVALUE : UA_STATUSCODE_GOOD;
}

static UA_StatusCode judge_by_age(const struct resource *module)
{
    const struct resource *fault = resource_child(module->parent, SDT_FAULT_NAME);

    if (fault && fault->status != UA_STATUSCODE_GOOD)
        return fault->status;
    if (fault && fault != module && fault->is_silent)
        return UA_STATUSCODE_BADNOCOMMUNICATION;
    usec_t age = clock_wall() + module->adapter->clock_lead - module->generated;

    return module->publishing_interval && age > 2 * module->publishing_interval + GRACE
               ? UA_STATUSCODE_UNCERTAINLASTUSABLEVALUE
               : UA_STATUSCODE_GOOD;
}

UA_StatusCode quality_of_points(const struct resource *resource)
{
    const struct resource *device = gateway_device(resource);
    const struct resource *beat = device ? heartbeat_of(device) : NULL;
    UA_StatusCode status = quality_of_attributes(resource);

    if (status != UA_STATUSCODE_GOOD || !device)
        return status;
    if (beat && beat->status != UA_STATUSCODE_GOOD)
        return beat->status;
    if (beat && beat->heartbeat)
        return judge_by_heartbeat(resource, beat->heartbeat, resource->is_needed);
    return judge_by_age(resource);
}

bool quality_is_known(const struct resource *resource)
{
    const struct resource *beat = resource->description ? heartbeat_of(resource) : NULL;

    return !beat || beat->is_known;
}

bool quality_needs(const struct resource *resource)
{
    const struct resource *device = gateway_device(resource);
    const struct resource *beat = device ? heartbeat_of(device) : NULL;

    return resource->is_needed && (!beat || (beat->is_known && !beat->heartbeat));
}

static void review_one(struct resource *resource)
{
    fields_show_quality(resource);
    if (resource->description || resource->is_needed)
        sync_schedule(resource, 0);
}

void quality_review(struct resource *resource)
{
    resource_walk(resource, review_one);
}

/* The rest of the first label that starts so, or NULL. */
static const char *label_value(const cJSON *label, const char *prefix)
{
    for (; label; label = label->next) {
        if (cJSON_IsString(label) && strncmp(label->valuestring, prefix, strlen(prefix)) == 0)
            return label->valuestring + strlen(prefix);
    }
    return NULL;
}

static long label_number(const cJSON *first, const char *prefix, long fallback)
{
    const char *text = label_value(first, prefix);

    return text ? strtol(text, NULL, 10) : fallback;
}

static char *list_offline(const cJSON *first)
{
    struct buf list = {0};

    buf_puts(&list, "/");
    for (const cJSON *label = first; label; label = label->next) {
        if (cJSON_IsString(label) &&
            strncmp(label->valuestring, "offline:", strlen("offline:")) == 0)
            buf_printf(&list, "%s/", label->valuestring + strlen("offline:"));
    }
    if (list.failed)
        memory_exhausted();
    return buf_take(&list);
}

static void set_alive(struct resource *beat, bool is_alive)
{
    if (!is_alive && beat->heartbeat->is_alive)
        log_warning("the gateway %s has stopped, so its values are Bad; start it",
                    beat->parent->address);
    else if (is_alive && !beat->heartbeat->is_alive)
        log_info("the gateway %s runs again", beat->parent->address);
    beat->heartbeat->is_alive = is_alive;
}

/* Returns whether the beat changes any quality. A beat that has just come is timed by our own
 * clock; only one that was found lying there needs the CSE's. */
static bool take_beat(struct resource *beat, const cJSON *attributes, bool is_notified)
{
    const cJSON *labels = json_member(attributes, "lbl");
    const cJSON *first = cJSON_IsArray(labels) ? labels->child : NULL;
    const char *state = label_value(first, "state:");
    usec_t modified = values_time(attributes, "lt");
    long period = label_number(first, "period:", DEFAULT_PERIOD);
    bool is_new = !beat->heartbeat;

    if (!is_new && !is_notified && modified <= beat->modified && beat->heartbeat->is_alive)
        return false;
    usec_t age = is_notified ? 0 : clock_wall() + beat->adapter->clock_lead - modified;

    if (is_new) {
        beat->heartbeat = memory_zeroed(1, sizeof *beat->heartbeat);
        beat->heartbeat->is_alive = true;
    }
    struct heartbeat *heartbeat = beat->heartbeat, before = *heartbeat;

    if (period < 1 || period > LONGEST_PERIOD)
        period = DEFAULT_PERIOD;
    if (!state || strcmp(state, "running") != 0)
        heartbeat->expires = 0;
    else if (is_new || modified != beat->modified)
        heartbeat->expires =
            clock_monotonic() - (age > 0 ? age : 0) + 2 * period * USEC_PER_SEC + GRACE;
    set_alive(beat, heartbeat->expires > clock_monotonic());
    heartbeat->is_lagging = label_number(first, "lag:", 0) > TOLERATED_LAG;
    heartbeat->offline = list_offline(first);
    bool differs = is_new || before.is_alive != heartbeat->is_alive ||
                   before.is_lagging != heartbeat->is_lagging ||
                   strcmp(before.offline, heartbeat->offline) != 0;

    free(before.offline);
    return differs;
}

void quality_take(struct resource *resource, const cJSON *attributes, bool is_notified)
{
    const cJSON *silent = json_member(attributes, "sus");
    bool differs = !is_notified;

    if (!resource->is_needed)
        return;
    if (strcmp(resource->name, ONEM2M_HEARTBEAT_NAME) == 0) {
        differs = take_beat(resource, attributes, is_notified) || differs;
    } else if (silent) {
        resource->is_silent = cJSON_IsTrue(silent) || silent->valuedouble == 1;
        differs = true;
    }
    if (differs)
        quality_review(resource->parent);
}

static void tick_one(struct resource *resource)
{
    if (resource->heartbeat && resource->heartbeat->is_alive &&
        clock_monotonic() >= resource->heartbeat->expires) {
        set_alive(resource, false);
        quality_review(resource->parent);
        sync_schedule(resource, SYNC_RETRIEVE | SYNC_SUBSCRIPTION); /* or are we not told? */
    }
    if (resource->publishing_interval && quality_of_points(resource) != resource->quality)
        fields_show_quality(resource);
}

void quality_tick(struct onem2m *adapter)
{
    resource_walk(adapter->base, tick_one);
}

#include "ipe/ae/verify.h"

#include "base/json.h"
#include "ipe/ae/resource.h"
#include "ipe/modbus/mapping.h"
#include "ipe/modbus/monitor.h"
#include "sdt/flex.h"

#include <stdlib.h>
#include <string.h>

#define BUSY_RETRY (100 * USEC_PER_MS)

/* The last comes after the 10 s for which ACME waits for an answer. */
static const usec_t round_delays[] = {300 * USEC_PER_MS, 2 * USEC_PER_SEC, 9 * USEC_PER_SEC};
#define ROUND_COUNT (sizeof round_delays / sizeof *round_delays)

static void plan_round(struct module *module)
{
    if (module->verify_rounds_left > 0)
        device_verify_module(module, clock_monotonic() +
                                         round_delays[ROUND_COUNT - module->verify_rounds_left]);
}

void verify_after_write(struct module *module)
{
    module->verify_rounds_left = ROUND_COUNT;
    plan_round(module);
}

/* Whether all that we have published has reached the CSE. */
static bool is_quiet(const struct module *module)
{
    struct outbox_stats outbox;
    outbox_get_stats(module->device->gateway->outbox, &outbox);
    return module->requests == 0 &&
           (outbox.depth == 0 || outbox.oldest_queued_at > module->published_at);
}

static bool shows(const cJSON *held, const char *published)
{
    cJSON *value = json_parse(published, strlen(published));
    bool same = held ? json_same(value, held) : cJSON_IsNull(value);
    cJSON_Delete(value);
    return same;
}

/* Nothing else would correct the value that a write left, just before a restart, in a module that
 * is published only on a read. */
static bool is_in_doubt(const struct module *module, const struct sdt_point *model,
                        const cJSON *found)
{
    const char *published = device_point(module->device, model)->published;
    const cJSON *held = json_member(found, model->attribute);
    if (!model->readable)
        return false;
    return published ? !shows(held, published) : held && model->writable && module->model->on_read;
}

static void compare_values(struct module *module, const cJSON *found)
{
    for (size_t i = 0; i < module->model->point_count; i++) {
        if (is_in_doubt(module, &module->model->points[i], found)) {
            log_debug("%s on the CSE may not be as published, so it is read again",
                      module->mirror->target);
            monitor_republish(module);
            return;
        }
    }
}

/* Without a cache to hold it, the mapping is fetched anew for each period. */
static void follow_mapping(struct module *module, const cJSON *found)
{
    mapping_adopt(module, json_string(found, SDT_NODN_PROPERTIES));
    if (!module->device->cache_settings.on && !module->model->on_read)
        device_verify_module(module, clock_monotonic() + module->model->period);
}

void verify_compare(struct module *module, const cJSON *found)
{
    if (is_quiet(module))
        compare_values(module, found);
    if (module->device->mapping_from_cse)
        follow_mapping(module, found);
}

bool verify_module(struct uplink *uplink, struct module *module)
{
    module->verify_at = USEC_NEVER;
    if (module->mirror->state != MIRROR_READY && module->mirror->state != MIRROR_UNCHECKED)
        return true;
    if (!is_quiet(module) && module->mapping != MAPPING_AWAITED) {
        device_verify_module(module, clock_monotonic() + BUSY_RETRY);
        return true;
    }
    char *path = resource_path(uplink, module->mirror->target, NULL);
    cJSON *found = uplink->gateway->dialect->layout->shown(uplink, module->mirror, path);
    free(path);
    if (!found) {
        device_check_mirror(module->mirror, 0);
        plan_round(module);
        return uplink->failure.status != M2M_NO_ANSWER;
    }
    if (is_quiet(module) && module->verify_rounds_left > 0)
        module->verify_rounds_left--;
    plan_round(module);
    verify_compare(module, found);
    cJSON_Delete(found);
    return true;
}

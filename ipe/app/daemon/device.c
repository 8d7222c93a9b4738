#include "ipe/app/daemon/device.h"

#include "base/memory.h"
#include "ipe/app/daemon/state.h"
#include "ipe/modbus/monitor.h"
#include "ipe/modbus/polling.h"
#include "sdt/flex.h"
#include "sdt/profile.h"

#include <stdlib.h>
#include <string.h>

/* Polling waits this long for the device's resources. Readings taken earlier would sit in the
 * outbox, and so be written to the SD card at every start. */
#define REGISTRATION_GRACE (5 * USEC_PER_SEC)

static struct mirror *add_mirror(struct device *device, enum mirror_role role,
                                 struct mirror *parent, const char *name, const char *type,
                                 bool is_standard)
{
    struct mirror *mirror = &device->mirrors[device->mirror_count++];
    *mirror = (struct mirror){
        .role = role,
        .device = device,
        .parent = parent,
        .target = parent ? memory_format("%s/%s", parent->target, name) : memory_format("%s", name),
        .type = dialect_type(device->gateway->dialect, type, is_standard),
    };
    return mirror;
}

static void add_module(struct device *device, const struct sdt_module *model)
{
    struct module *module = &device->modules[model->index];
    *module = (struct module){
        .device = device,
        .model = model,
        .mirror = add_mirror(device, MIRROR_MODULE, device->mirrors, model->name,
                             model->resource_type, model->class_name != NULL),
        .verify_at = USEC_NEVER,
        .mapping = device->mapping_from_cse ? MAPPING_AWAITED : MAPPING_SETTLED,
    };
    module->mirror->module = module;
    module->action =
        add_mirror(device, MIRROR_ACTION, module->mirror, SDT_READ_NAME, SDT_READ_TYPE, false);
    module->action->module = module;
}

struct device *device_create(struct bus *bus, const struct config_device *config,
                             const struct config *gateway_config)
{
    struct sdt_profile *profile = config->profile;
    struct device *device = memory_zeroed(1, sizeof *device);
    *device = (struct device){
        .references = 1,
        .created_at = clock_monotonic(),
        .gateway = bus->gateway,
        .bus = bus,
        .name = memory_format("%s", config->name),
        .settings = config->slave,
        .configured_profile = sdt_profile_ref(profile),
        .mapping_from_cse = gateway_config->mapping_from_cse,
        .writers = &config->writers,
        .history = config->history,
        .profile = sdt_profile_ref(profile),
        .polling_starts = clock_monotonic() + REGISTRATION_GRACE,
        .cache_settings.monitored = memory_zeroed(profile->point_count, sizeof(bool)),
        .points = memory_zeroed(profile->point_count, sizeof(struct point)),
        .modules = memory_zeroed(profile->module_count, sizeof(struct module)),
        .mirrors = memory_zeroed(2 + 2 * profile->module_count, sizeof(struct mirror)),
    };
    add_mirror(device, MIRROR_DEVICE, NULL, device->name, profile->resource_type, false);
    device->fault =
        add_mirror(device, MIRROR_FAULT, device->mirrors, SDT_FAULT_NAME, SDT_FAULT_TYPE, true);
    for (size_t i = 0; i < profile->module_count; i++)
        add_module(device, &profile->modules[i]);
    polling_load_settings(device, gateway_config->cache_on);
    return device;
}

struct device *device_ref(struct device *device)
{
    device->references++;
    return device;
}

void device_unref(struct device *device)
{
    if (--device->references > 0)
        return;
    for (size_t i = 0; i < device->profile->point_count; i++)
        free(device->points[i].published);
    for (size_t i = 0; i < device->profile->module_count; i++) {
        free(device->modules[i].cse_mapping);
        free(device->modules[i].proposed_mapping);
    }
    for (size_t i = 0; i < device->mirror_count; i++) {
        dialect_forget(&device->mirrors[i]);
        free(device->mirrors[i].target);
        free(device->mirrors[i].type);
        free(device->mirrors[i].id);
        free(device->mirrors[i].guard_id);
        free(device->mirrors[i].watch_id);
    }
    sdt_profile_unref(device->profile);
    sdt_profile_unref(device->configured_profile);
    free(device->cache_settings.monitored);
    free(device->points);
    free(device->modules);
    free(device->mirrors);
    free(device->write_policy_id);
    free(device->node_id);
    free(device->name);
    free(device);
}

void device_attach(struct device *device)
{
    struct gateway *gateway = device->gateway;
    char *learned = state_load(gateway->first_config->state_dir, STATE_LEARNED, device->name);

    gateway_lock(gateway);
    device->key =
        cache_add_device(gateway->cache, device->name, device->settings.id, device->profile);
    if (device->key >= 0)
        device->slave =
            hw_slave_add(device->bus->hw, &device->settings, device->profile, learned, device);
    if (device->slave) {
        monitor_expect_everything(device);
        polling_apply(device);
    } else {
        log_error("%s: out of memory, so it is not polled; free some and restart", device->name);
    }
    gateway_announce(gateway);
    gateway_unlock(gateway);
    free(learned);
}

void device_detach(struct device *device)
{
    struct gateway *gateway = device->gateway;
    gateway_lock(gateway);
    device_save_learned(device);
    struct hw_slave *slave = device->slave;
    device->slave = NULL;
    gateway_unlock(gateway);
    if (!slave)
        return;

    hw_slave_remove(slave);
    gateway_lock(gateway);
    while (device->claims > 0)
        gateway_wait(gateway, USEC_NEVER);
    cache_remove_device(gateway->cache, device->key);
    gateway_unlock(gateway);
    hw_slave_free(slave);
}

void device_replace_profile(struct device *device, struct sdt_profile *profile)
{
    sdt_profile_unref(device->profile);
    device->profile = profile;
    for (size_t i = 0; i < profile->module_count; i++)
        device->modules[i].model = &profile->modules[i];
}

struct hw_slave *device_claim(struct module *module, usec_t deadline)
{
    struct device *device = module->device;
    while (!device->slave || module->mapping != MAPPING_SETTLED) {
        bool hopeless =
            device->removed || device->gateway->stopping || module->mapping == MAPPING_INVALID;
        if (hopeless || !gateway_wait(device->gateway, deadline))
            return NULL;
    }
    device->claims++;
    return device->slave;
}

void device_release(struct device *device)
{
    if (--device->claims == 0)
        gateway_announce(device->gateway);
}

void device_save_learned(struct device *device)
{
    if (!device->learned_unsaved || !device->slave)
        return;
    device->learned_unsaved = false;
    struct buf learned = {0};
    hw_slave_save_learned(device->slave, &learned);

    gateway_unlock(device->gateway);
    if (!learned.failed)
        state_save(device->gateway->first_config->state_dir, STATE_LEARNED, device->name,
                   buf_text(&learned));
    buf_free(&learned);
    gateway_lock(device->gateway);
}

static void schedule(struct gateway *gateway, usec_t *slot, usec_t when)
{
    if (when < *slot)
        *slot = when;
    if (when < gateway->next_check_at) {
        gateway->next_check_at = when;
        outbox_wake(gateway->outbox);
    }
}

void device_check_mirror(struct mirror *mirror, usec_t when)
{
    schedule(mirror->device->gateway, &mirror->check_at, when);
}

void device_check_mirrors(struct device *device)
{
    for (size_t i = 0; i < device->mirror_count; i++)
        device_check_mirror(&device->mirrors[i], 0);
}

void device_verify_module(struct module *module, usec_t when)
{
    schedule(module->device->gateway, &module->verify_at, when);
}

struct mirror *device_find_mirror(struct gateway *gateway, const char *target)
{
    size_t name_length = strcspn(target, "/");
    for (struct device *device = gateway->devices; device; device = device->next) {
        if (strncmp(device->name, target, name_length) != 0 || device->name[name_length] != '\0')
            continue;
        for (size_t i = 0; i < device->mirror_count; i++) {
            if (strcmp(device->mirrors[i].target, target) == 0)
                return &device->mirrors[i];
        }
    }
    return NULL;
}

const char *device_mirror_definition(const struct mirror *mirror)
{
    switch (mirror->role) {
    case MIRROR_DEVICE:
        return mirror->device->profile->definition;
    case MIRROR_FAULT:
        return SDT_FAULT_DEFINITION;
    case MIRROR_ACTION:
        return SDT_READ_DEFINITION;
    default:
        return mirror->module->model->definition;
    }
}

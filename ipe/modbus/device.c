#include "ipe/modbus/device.h"

#include "base/log.h"
#include "base/members.h"
#include "base/memory.h"
#include "base/state.h"
#include "ipe/modbus/discovery.h"
#include "ipe/modbus/monitor.h"
#include "ipe/modbus/polling.h"
#include "ipe/modbus/request.h"
#include "sdt/profile.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

/* A first poll may learn many things in a row. */
#define LEARNED_SAVE_DELAY (250 * USEC_PER_MS)

struct saving {
    struct worker_job job;
    const char *folder;
    const char *kind;
    char *name;
    char *text;
    void (*saved)(void *context);
    void *context;
};

/* On the storage thread. */
static void write_state(void *context)
{
    const struct saving *saving = context;
    state_save(saving->folder, saving->kind, saving->name, saving->text);
}

static void on_state_written(void *context)
{
    struct saving *saving = context;
    if (saving->saved)
        saving->saved(saving->context);
    free(saving->name);
    free(saving->text);
    free(saving);
}

void device_save(const struct device *device, const char *kind, const struct buf *text,
                 void (*saved)(void *context), void *context)
{
    struct saving *saving = memory_zeroed(1, sizeof *saving);
    *saving = (struct saving){
        .job = {.run = write_state, .done = on_state_written, .context = saving},
        .folder = device->gateway->state_dir,
        .kind = kind,
        .name = memory_format("%s", device->name),
        .text = memory_format("%s", members_text(text)),
        .saved = saved,
        .context = context,
    };
    worker_submit(device->gateway->storage, &saving->job);
}

static void save_learned(void *context)
{
    struct device *device = context;
    struct buf learned = {0};
    hw_slave_save_learned(device->slave ? device->slave : device->leaving_slave, &learned);
    device_save(device, STATE_LEARNED, &learned, NULL, NULL);
    buf_free(&learned);
}

void device_note_learned(struct device *device)
{
    if (!device->learned_timer.running)
        loop_timer_start(device->gateway->loop, &device->learned_timer,
                         clock_monotonic() + LEARNED_SAVE_DELAY);
}

static void attach(struct device *device, const char *learned)
{
    device->key = cache_add_device(device->gateway->cache, device->name, device->settings.id,
                                   device->profile);
    if (device->key < 0)
        memory_exhausted();
    device->slave_profile = sdt_profile_ref(device->profile);
    device->slave = memory_checked(
        hw_slave_add(device->bus->hw, &device->settings, device->profile, learned, device));
    hw_slave_set_trace(device->slave, device->is_traced);
    monitor_expect_everything(device);
    polling_apply(device);
    for (size_t i = 0; i < device->profile->module_count; i++) {
        if (device->modules[i].owes_refresh)
            monitor_republish(&device->modules[i]);
    }
    request_wake_all(device);
}

/* What minInterval holds back is only in the cache, whose rows are about to go. */
static void publish_pending(struct device *device)
{
    for (size_t i = 0; i < device->profile->module_count; i++) {
        struct module *module = &device->modules[i];
        if (module->pending && module->mapping == MAPPING_SETTLED)
            monitor_publish(module);
    }
}

static void on_slave_removed(void *context)
{
    struct device *device = context;
    struct gateway *gateway = device->gateway;
    struct buf learned = {0};
    if (device->is_stopping && device->slave_profile == device->profile)
        publish_pending(device);
    if (device->learned_timer.running)
        save_learned(device);
    loop_timer_stop(gateway->loop, &device->learned_timer);
    hw_slave_save_learned(device->leaving_slave, &learned);
    hw_slave_free(device->leaving_slave);
    device->leaving_slave = NULL;
    sdt_profile_unref(device->slave_profile);
    device->slave_profile = NULL;
    cache_remove_device(gateway->cache, device->key);
    if (device->is_stopping)
        loop_timer_start(gateway->loop, &gateway->on_stopped, 0);
    else
        attach(device, members_text(&learned));
    buf_free(&learned);
}

/* On the bus's thread. */
static void post_slave_removed(void *context)
{
    struct device *device = context;
    loop_post(device->gateway->loop, &device->slave_removed);
}

static void detach(struct device *device)
{
    if (!device->slave)
        return;
    device->leaving_slave = device->slave;
    device->slave = NULL;
    hw_slave_start_remove(device->leaving_slave, post_slave_removed, device);
}

struct device *device_start(struct bus *bus, const struct device_settings *settings,
                            const char *learned, const char *saved_cache_settings)
{
    struct sdt_profile *profile = settings->profile;
    struct device *device = memory_zeroed(1, sizeof *device);
    *device = (struct device){
        .gateway = bus->gateway,
        .bus = bus,
        .name = memory_format("%s", settings->name),
        .settings = settings->slave,
        .configured_profile = sdt_profile_ref(profile),
        .mapping_from_cse = settings->mapping_from_cse,
        .profile = sdt_profile_ref(profile),
        .slave_removed = {.deliver = on_slave_removed, .context = device},
        .cache_settings.monitored = memory_zeroed(profile->point_count, sizeof(bool)),
        .learned_timer = {.expired = save_learned, .context = device},
        .points = memory_zeroed(profile->point_count, sizeof(struct point)),
        .modules = memory_zeroed(profile->module_count, sizeof(struct module)),
    };
    for (size_t i = 0; i < profile->module_count; i++) {
        device->modules[i] = (struct module){
            .device = device,
            .model = &profile->modules[i],
            .mapping = device->mapping_from_cse ? MAPPING_AWAITED : MAPPING_SETTLED,
        };
    }
    polling_take_settings(device, settings->cache_on, saved_cache_settings);
    attach(device, learned);
    return device;
}

void device_stop(struct device *device)
{
    device->is_stopping = true;
    detach(device);
    request_wake_all(device);
}

bool device_has_stopped(const struct device *device)
{
    return device->is_stopping && !device->leaving_slave && device->requests == 0;
}

void device_free(struct device *device)
{
    assert(device_has_stopped(device));
    const struct gateway_observer *observer = device->gateway->observer;
    if (observer)
        observer->freeing(observer->context, device);
    ae_withdraw(device->resource);
    discovery_free(device);
    for (size_t i = 0; i < device->profile->point_count; i++)
        free(device->points[i].published);
    for (size_t i = 0; i < device->profile->module_count; i++) {
        loop_timer_stop(device->gateway->loop, &device->modules[i].timer);
        free(device->modules[i].cse_mapping);
        free(device->modules[i].proposed_mapping);
    }
    sdt_profile_unref(device->profile);
    sdt_profile_unref(device->configured_profile);
    free(device->cache_settings.monitored);
    free(device->points);
    free(device->modules);
    free(device->name);
    free(device);
}

struct device *device_find(const struct gateway *gateway, const char *name)
{
    struct device *device = gateway->devices;
    while (device && strcmp(device->name, name) != 0)
        device = device->next;
    return device;
}

void device_end_request(struct device *device)
{
    device->requests--;
    if (device_has_stopped(device))
        loop_timer_start(device->gateway->loop, &device->gateway->on_stopped, 0);
}

void device_set_trace(struct device *device, bool on)
{
    device->is_traced = on;
    if (device->slave)
        hw_slave_set_trace(device->slave, on);
}

void device_remap(struct device *device, struct sdt_profile *profile)
{
    sdt_profile_unref(device->profile);
    device->profile = profile;
    for (size_t i = 0; i < profile->module_count; i++)
        device->modules[i].model = &profile->modules[i];
    detach(device);
}

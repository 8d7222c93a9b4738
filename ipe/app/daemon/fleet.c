#include "ipe/app/daemon/fleet.h"

#include "base/memory.h"
#include "ipe/app/daemon/device.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/monitor.h"
#include "sdt/profile.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Only this file changes the two lists, and only on the main thread, so it reads them unlocked. */

static void note_bus_event(void *context, enum hw_event event, const char *message)
{
    struct bus *bus = context;
    bool is_problem = event == HW_LINK_FAILED || event == HW_OVERLOADED;
    log_at(is_problem ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "bus %s: %s", bus->name, message);
    if (event != HW_LINK_FAILED && event != HW_LINK_OPENED)
        return;
    gateway_lock(bus->gateway);
    snprintf(bus->link_problem, sizeof bus->link_problem, "%s", is_problem ? message : "");
    gateway_unlock(bus->gateway);
}

static const struct hw_callbacks callbacks = {
    .readings = monitor_readings,
    .slave_event = fault_slave_event,
    .bus_event = note_bus_event,
};

static bool same_bus(const struct bus *bus, const struct config_bus *config)
{
    return strcmp(bus->name, config->name) == 0 && hw_line_equal(&bus->line, &config->line);
}

static const struct config_bus *find_wanted_bus(const struct config *config, const struct bus *bus)
{
    for (size_t i = 0; config && i < config->bus_count; i++) {
        if (same_bus(bus, &config->buses[i]))
            return &config->buses[i];
    }
    return NULL;
}

static bool same_slave(const struct hw_slave_settings *a, const struct hw_slave_settings *b)
{
    return a->id == b->id && a->timeout == b->timeout && a->pause == b->pause &&
           a->turnaround == b->turnaround;
}

static bool is_unchanged(const struct device *device, const struct config *config)
{
    const struct config_bus *bus = find_wanted_bus(config, device->bus);
    if (!bus || config->mapping_from_cse != device->mapping_from_cse ||
        config->cache_on != device->gateway->config->cache_on)
        return false;
    for (size_t i = 0; i < bus->device_count; i++) {
        const struct config_device *wanted = &bus->devices[i];
        if (strcmp(wanted->name, device->name) == 0)
            return same_slave(&wanted->slave, &device->settings) &&
                   sdt_profile_equal(wanted->profile, device->configured_profile);
    }
    return false;
}

static void remove_device(struct device *device)
{
    static const struct config_names nobody = {0};
    struct gateway *gateway = device->gateway;
    gateway_lock(gateway);
    device->removed = true;
    device->writers = &nobody;
    gateway_announce(gateway);
    gateway_unlock(gateway);
    device_detach(device);
}

static void stop_bus(struct bus *bus)
{
    hw_bus_stop(bus->hw);
    free(bus->name);
    free(bus);
}

/* The devices stay listed until their successors are, so that the uplink never takes the queued
 * readings or the resources of a changed device for those of one that is gone. */
static void retire_devices(struct gateway *gateway, const struct config *config)
{
    for (struct device *device = gateway->devices; device; device = device->next) {
        if (!is_unchanged(device, config))
            remove_device(device);
    }
}

static void unlist_retired_devices(struct gateway *gateway)
{
    for (struct device **link = &gateway->devices; *link;) {
        struct device *device = *link;
        if (device->removed) {
            *link = device->next;
            device_unref(device);
        } else {
            link = &device->next;
        }
    }
}

static void retire_buses(struct gateway *gateway, const struct config *config)
{
    for (struct bus **link = &gateway->buses; *link;) {
        struct bus *bus = *link;
        if (find_wanted_bus(config, bus)) {
            link = &bus->next;
            continue;
        }
        gateway_lock(gateway);
        *link = bus->next;
        gateway_unlock(gateway);
        stop_bus(bus);
    }
}

static struct bus *find_running_bus(struct gateway *gateway, const struct config_bus *config)
{
    for (struct bus *bus = gateway->buses; bus; bus = bus->next) {
        if (same_bus(bus, config))
            return bus;
    }
    return NULL;
}

static struct bus *start_bus(struct gateway *gateway, const struct config_bus *config)
{
    struct bus *bus = memory_zeroed(1, sizeof *bus);
    *bus = (struct bus){
        .gateway = gateway, .name = memory_format("%s", config->name), .line = config->line};
    bus->hw = hw_bus_start(&bus->line, &callbacks, bus);
    if (!bus->hw) {
        log_error("bus %s: its thread cannot be started; raise the limit on threads or memory",
                  config->name);
        free(bus->name);
        free(bus);
        return NULL;
    }
    struct bus **end = &gateway->buses;
    while (*end)
        end = &(*end)->next;
    gateway_lock(gateway);
    *end = bus;
    gateway_unlock(gateway);
    return bus;
}

/* The link to the running device of that name, or else the end of the list. */
static struct device **find_place(struct gateway *gateway, const char *name)
{
    struct device **link = &gateway->devices;
    while (*link && ((*link)->removed || strcmp((*link)->name, name) != 0))
        link = &(*link)->next;
    return link;
}

static void apply_device(struct bus *bus, const struct config_device *wanted,
                         const struct config *config)
{
    struct gateway *gateway = bus->gateway;
    struct device **place = find_place(gateway, wanted->name);
    struct device *device = *place;
    if (!device) {
        device = device_create(bus, wanted, config);
        device_attach(device);
    }

    gateway_lock(gateway);
    device->writers = &wanted->writers;
    device->history = wanted->history;
    *place = device;
    gateway_unlock(gateway);
}

static void apply_bus(struct gateway *gateway, const struct config_bus *wanted,
                      const struct config *config)
{
    struct bus *bus = find_running_bus(gateway, wanted);
    if (!bus)
        bus = start_bus(gateway, wanted);
    for (size_t i = 0; bus && i < wanted->device_count; i++)
        apply_device(bus, &wanted->devices[i], config);
}

void fleet_apply(struct gateway *gateway, const struct config *config)
{
    pthread_mutex_lock(&gateway->rearranging);
    retire_devices(gateway, config);
    retire_buses(gateway, config);
    for (size_t i = 0; i < config->bus_count; i++)
        apply_bus(gateway, &config->buses[i], config);

    gateway_lock(gateway);
    unlist_retired_devices(gateway);
    gateway->config = config;
    gateway->must_register = true;
    gateway->prune_at = 0;
    gateway->ready = false;
    gateway_announce(gateway);
    gateway_unlock(gateway);
    outbox_wake(gateway->outbox);
    pthread_mutex_unlock(&gateway->rearranging);
}

void fleet_stop_polling(struct gateway *gateway)
{
    pthread_mutex_lock(&gateway->rearranging);
    for (struct device *device = gateway->devices; device; device = device->next)
        device_detach(device);
    pthread_mutex_unlock(&gateway->rearranging);
}

void fleet_remove_all(struct gateway *gateway)
{
    pthread_mutex_lock(&gateway->rearranging);
    retire_devices(gateway, NULL);
    retire_buses(gateway, NULL);
    gateway_lock(gateway);
    unlist_retired_devices(gateway);
    gateway_unlock(gateway);
    pthread_mutex_unlock(&gateway->rearranging);
}

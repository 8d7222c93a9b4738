/* A change goes through these stages, each of which waits for another thread:
 *   1. devices that have changed or gone are stopped, and the last readings of modules that go
 *      get a moment to reach the CSE;
 *   2. so are buses, whose ports the new ones may need;
 *   3. the new devices' state files are read, after the old ones have saved theirs, and the
 *      declarations are written, so that the CSE has them before it is asked for anything new.
 * Then, in one turn of the loop, the old devices are freed and the new ones started. So the AE
 * never takes the queued readings or the resources of a changed device for those of one that is
 * gone. */
#include "ipe/app/daemon/registry.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/state.h"
#include "ipe/app/daemon/declarations.h"
#include "ipe/modbus/bus.h"
#include "ipe/modbus/declare.h"
#include "ipe/modbus/discovery.h"
#include "ipe/modbus/monitor.h"
#include "sdt/profile.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#define LAST_READINGS_TIME (2 * USEC_PER_SEC)
#define LAST_READINGS_POLL (10 * USEC_PER_MS)
#define LAST_READ_BACKS_TIME (3 * USEC_PER_SEC)

/* A device of the configuration that is being applied. */
struct entry {
    const struct config_bus *bus;
    const struct config_device *config;
    struct device *device; /* the running one that stays; or NULL */
    char *learned;
    char *cache_settings;
    struct sunspec_chain *chain; /* of a SunSpec device that is to start; or NULL */
};

struct registry {
    struct gateway *gateway;

    const struct config *config; /* NULL unless a change is under way */
    struct entry *entries;
    size_t entry_count;
    usec_t began_at;
    bool is_loading;
    struct worker_job loading;
    void (*applied)(void *context);
    void *context;
};

static bool same_bus(const struct bus *bus, const struct config_bus *config)
{
    return strcmp(bus->name, config->name) == 0 && hw_line_equal(&bus->line, &config->line);
}

static bool is_wanted(const struct bus *bus, const struct config *config)
{
    for (size_t i = 0; config && i < config->bus_count; i++) {
        if (same_bus(bus, &config->buses[i]))
            return true;
    }
    return false;
}

static bool same_slave(const struct hw_slave_settings *a, const struct hw_slave_settings *b)
{
    return a->id == b->id && a->timeout == b->timeout && a->pause == b->pause &&
           a->turnaround == b->turnaround;
}

/* A SunSpec device itself says where its points are. The CSE's copy of the mapping would not
 * follow when they move. */
static bool takes_mapping_from_cse(const struct entry *entry, const struct config *config)
{
    return config->mapping_from_cse && !entry->config->sunspec;
}

static bool same_profile(const struct device *device, const struct config_device *config)
{
    const struct discovery *discovery = device->discovery;
    if (!discovery || !config->sunspec)
        return !discovery && sdt_profile_equal(config->profile, device->configured_profile);
    return !discovery->is_outdated && discovery->options.controls == config->sunspec->controls &&
           discovery->options.period == config->sunspec->period;
}

static bool is_unchanged(const struct device *device, const struct entry *entry,
                         const struct config *config)
{
    return same_bus(device->bus, entry->bus) &&
           takes_mapping_from_cse(entry, config) == device->mapping_from_cse &&
           config->cache_on == device->cache_settings.on_by_default &&
           same_slave(&entry->config->slave, &device->settings) &&
           same_profile(device, entry->config);
}

bool registry_would_keep(const struct device *device, const struct config_bus *bus,
                         const struct config_device *wanted, const struct config *config)
{
    return is_unchanged(device, &(struct entry){.bus = bus, .config = wanted}, config);
}

static void keep_or_stop(struct registry *registry, struct device *device)
{
    for (size_t i = 0; i < registry->entry_count; i++) {
        struct entry *entry = &registry->entries[i];
        if (strcmp(entry->config->name, device->name) != 0)
            continue;
        if (is_unchanged(device, entry, registry->config)) {
            entry->device = device;
            return;
        }
        /* Its file may not have been written. */
        if (device->discovery && entry->config->sunspec &&
            entry->config->slave.id == device->settings.id) {
            entry->chain = memory_zeroed(1, sizeof *entry->chain);
            *entry->chain = device->discovery->chain;
        }
    }
    device_stop(device);
}

static bool have_devices_stopped(const struct gateway *gateway)
{
    for (const struct device *device = gateway->devices; device; device = device->next) {
        if (device->is_stopping && !device_has_stopped(device))
            return false;
    }
    return true;
}

static bool has_successor(const struct registry *registry, const struct module *module)
{
    const struct config_device *wanted = config_find_device(registry->config, module->device->name);

    return wanted && (wanted->sunspec || sdt_find_module(wanted->profile, module->model->name));
}

static bool awaits_last_readings(const struct registry *registry)
{
    if (clock_monotonic() >= registry->began_at + LAST_READINGS_TIME)
        return false;
    for (const struct device *device = registry->gateway->devices; device; device = device->next) {
        for (size_t i = 0; device->is_stopping && i < device->profile->module_count; i++) {
            const struct module *module = &device->modules[i];
            if (ae_is_delivering(module->resource) && !has_successor(registry, module))
                return true;
        }
    }
    return false;
}

/* Returns whether all that `config` lacks have gone. */
static bool retire_buses(struct gateway *gateway, const struct config *config)
{
    bool are_gone = true;
    for (struct bus **link = &gateway->buses; *link;) {
        struct bus *bus = *link;
        if (bus->has_stopped) {
            *link = bus->next;
            bus_free(bus);
            continue;
        }
        if (!is_wanted(bus, config)) {
            bus_stop(bus);
            are_gone = false;
        }
        link = &bus->next;
    }
    return are_gone;
}

static void free_stopped_devices(struct gateway *gateway)
{
    for (struct device *device = gateway->devices, *next; device; device = next) {
        next = device->next;
        if (device->is_stopping)
            device_free(device);
    }
    gateway->devices = NULL;
}

/* These two run on the storage thread. */
static struct sunspec_chain *load_chain(const char *folder, const struct config_device *config)
{
    struct sunspec_chain *chain = memory_zeroed(1, sizeof *chain);
    char *text = state_load(folder, STATE_SUNSPEC, config->name);
    if (!sunspec_chain_parse(chain, text, config->slave.id) && text)
        log_warning("%s: its stored SunSpec models are damaged, or of another slave or release; "
                    "it has no modules until it answers",
                    config->name);
    free(text);
    return chain;
}

static void load_state(void *context)
{
    const struct registry *registry = context;
    const char *folder = registry->gateway->state_dir;
    if (registry->config->cse.url)
        declarations_save(folder, registry->config);
    for (size_t i = 0; i < registry->entry_count; i++) {
        struct entry *entry = &registry->entries[i];
        if (entry->device)
            continue;
        entry->learned = state_load(folder, STATE_LEARNED, entry->config->name);
        entry->cache_settings = state_load(folder, STATE_CACHE_SETTINGS, entry->config->name);
        if (entry->config->sunspec && !entry->chain)
            entry->chain = load_chain(folder, entry->config);
    }
}

/* The running one, or a new one, or NULL. */
static struct bus *provide_bus(struct gateway *gateway, const struct config_bus *config)
{
    struct bus **link = &gateway->buses;
    while (*link && !same_bus(*link, config))
        link = &(*link)->next;
    if (!*link)
        *link = bus_start(gateway, config->name, &config->line);
    return *link;
}

static struct ae_names names_of(const struct config_names *list)
{
    return (struct ae_names){list->names, list->count};
}

static void add_names(const char **names, size_t *count, const struct config_names *list)
{
    for (size_t i = 0; i < list->count; i++)
        names[(*count)++] = list->names[i];
}

static void configure_device(struct device *device, const struct config_device *wanted,
                             const struct config *config)
{
    const char **names = memory_zeroed(wanted->writers.count + config->admins.count, sizeof *names);
    size_t count = 0;
    add_names(names, &count, &wanted->writers);
    if (device->mapping_from_cse)
        add_names(names, &count, &config->admins);
    device->label = wanted->label;
    device->writers = names_of(&wanted->writers);
    ae_set_device(device->resource, (struct ae_names){names, count}, wanted->history);
    free((void *)names);
}

static void start_device(struct entry *entry, struct bus *bus, const struct config *config)
{
    const struct sunspec_options *sunspec = entry->config->sunspec;
    const struct device_settings settings = {
        .name = entry->config->name,
        .slave = entry->config->slave,
        .profile = sunspec ? discovery_profile(entry->config->name, entry->chain, sunspec)
                           : sdt_profile_ref(entry->config->profile),
        .mapping_from_cse = takes_mapping_from_cse(entry, config),
        .cache_on = config->cache_on,
    };
    entry->device = device_start(bus, &settings, entry->learned, entry->cache_settings);
    sdt_profile_unref(settings.profile);
    if (sunspec)
        discovery_start(entry->device, entry->chain, sunspec);
    declare_device(entry->device);
}

static void start_devices(struct registry *registry)
{
    struct gateway *gateway = registry->gateway;
    const struct config *config = registry->config;
    struct entry *entry = registry->entries;
    struct device **end = &gateway->devices;
    for (size_t i = 0; i < config->bus_count; i++) {
        struct bus *bus = provide_bus(gateway, &config->buses[i]);
        for (size_t j = 0; j < config->buses[i].device_count; j++, entry++) {
            if (bus && !entry->device)
                start_device(entry, bus, config);
            free(entry->learned);
            free(entry->cache_settings);
            free(entry->chain);
            if (!entry->device)
                continue;
            configure_device(entry->device, entry->config, config);
            *end = entry->device;
            end = &entry->device->next;
        }
    }
    *end = NULL;
}

/* Whoever may write or administer anything may read everything. */
static void configure_ae(const struct registry *registry)
{
    const struct config *config = registry->config;
    size_t room = config->readers.count + config->writers.count + config->admins.count;
    for (size_t i = 0; i < registry->entry_count; i++)
        room += registry->entries[i].config->writers.count;
    const char **names = memory_zeroed(room, sizeof *names);
    size_t count = 0;
    add_names(names, &count, &config->readers);
    add_names(names, &count, &config->writers);
    add_names(names, &count, &config->admins);
    for (size_t i = 0; i < registry->entry_count; i++)
        add_names(names, &count, &registry->entries[i].config->writers);
    const struct ae_policy policy = {
        .readers = {names, count},
        .write_deadline = config->write_deadline,
        .max_lag = config->outbox_max_lag,
        .heartbeat = config->ae_heartbeat,
        .latest_first = config->latest_first,
    };
    ae_apply(registry->gateway->ae, &policy);
    free((void *)names);
}

static void switch_over(void *context)
{
    struct registry *registry = context;
    struct gateway *gateway = registry->gateway;
    const struct config *config = registry->config;
    gateway->readers = names_of(&config->readers);
    gateway->writers = names_of(&config->writers);
    gateway->admins = names_of(&config->admins);
    gateway->heartbeat = config->heartbeat;
    free_stopped_devices(gateway);
    start_devices(registry);
    configure_ae(registry);
    free(registry->entries);
    registry->entries = NULL;
    registry->config = NULL;
    registry->is_loading = false;
    registry->applied(registry->context);
}

static void advance(void *context)
{
    struct registry *registry = context;
    struct gateway *gateway = registry->gateway;
    if (!registry->config || registry->is_loading || !have_devices_stopped(gateway) ||
        !retire_buses(gateway, registry->config))
        return;
    if (awaits_last_readings(registry)) {
        loop_timer_start(gateway->loop, &gateway->on_stopped,
                         clock_monotonic() + LAST_READINGS_POLL);
        return;
    }
    registry->is_loading = true;
    worker_submit(gateway->storage, &registry->loading);
}

struct registry *registry_open(struct gateway *gateway)
{
    struct registry *registry = memory_zeroed(1, sizeof *registry);
    registry->gateway = gateway;
    registry->loading =
        (struct worker_job){.run = load_state, .done = switch_over, .context = registry};
    gateway->on_stopped = (struct loop_timer){.expired = advance, .context = registry};
    return registry;
}

void registry_apply(struct registry *registry, const struct config *config,
                    void (*applied)(void *context), void *context)
{
    assert(!registry->config);
    registry->gateway->has_outdated_device = false;
    registry->config = config;
    registry->began_at = clock_monotonic();
    registry->applied = applied;
    registry->context = context;
    registry->entries = memory_zeroed(config_device_count(config), sizeof *registry->entries);
    registry->entry_count = 0;
    for (size_t i = 0; i < config->bus_count; i++) {
        for (size_t j = 0; j < config->buses[i].device_count; j++)
            registry->entries[registry->entry_count++] =
                (struct entry){.bus = &config->buses[i], .config = &config->buses[i].devices[j]};
    }
    for (struct device *device = registry->gateway->devices; device; device = device->next)
        keep_or_stop(registry, device);
    advance(registry);
}

static bool awaits_read_back(const struct gateway *gateway)
{
    for (const struct device *device = gateway->devices; device; device = device->next) {
        if (monitor_awaits_read_back(device))
            return true;
    }
    return false;
}

void registry_stop_polling(struct registry *registry)
{
    struct gateway *gateway = registry->gateway;
    assert(!registry->config);
    /* After a reload the new device reads everything, but after a stop nothing would show the CSE
     * what a write has left in the slave. */
    usec_t deadline = clock_monotonic() + LAST_READ_BACKS_TIME;
    while (awaits_read_back(gateway) && clock_monotonic() < deadline)
        loop_run_once(gateway->loop, deadline);
    for (struct device *device = gateway->devices; device; device = device->next)
        device_stop(device);
    while (!have_devices_stopped(gateway))
        loop_run_once(gateway->loop, USEC_NEVER);
}

void registry_close(struct registry *registry)
{
    struct gateway *gateway = registry->gateway;
    registry_stop_polling(registry);
    while (!retire_buses(gateway, NULL))
        loop_run_once(gateway->loop, USEC_NEVER);
    free_stopped_devices(gateway);
    loop_timer_stop(gateway->loop, &gateway->on_stopped);
    free(registry);
}

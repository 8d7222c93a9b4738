#include "ipe/app/daemon/changes.h"

#include "base/members.h"
#include "base/memory.h"
#include "base/text.h"
#include "ipe/app/config/export.h"
#include "ipe/app/daemon/registry.h"
#include "ipe/modbus/discovery.h"
#include "sdt/flex.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

enum section {
    BUSES,
    CSE,
    LOST,
    GATEWAY,
    SECTION_COUNT,
};

struct changes {
    const struct config *running, *wanted;
    bool has_cse;
    struct buf lists[SECTION_COUNT];
};

/* A device's place in a configuration; both are NULL if it has none. */
struct place {
    const struct config_bus *bus;
    const struct config_device *device;
};

__attribute__((format(printf, 3, 4))) static void say(struct changes *changes, enum section section,
                                                      const char *format, ...)
{
    struct buf sentence = {0};
    va_list arguments;
    if (!changes->has_cse && section == CSE)
        return;
    va_start(arguments, format);
    buf_vprintf(&sentence, format, arguments);
    va_end(arguments);
    buf_json_next(&changes->lists[section]);
    buf_json_string(&changes->lists[section], members_text(&sentence));
    buf_free(&sentence);
}

static bool same_security(const struct m2m_security *a, const struct m2m_security *b)
{
    return text_same(a->ca_file, b->ca_file) && text_same(a->cert_file, b->cert_file) &&
           text_same(a->key_file, b->key_file) && a->skip_verification == b->skip_verification &&
           text_same(a->username, b->username) && text_same(a->password, b->password) &&
           text_same(a->token, b->token);
}

static bool same_connection(const struct m2m_settings *a, const struct m2m_settings *b)
{
    return text_same(a->url, b->url) && text_same(a->cse_id, b->cse_id) &&
           text_same(a->ae_id, b->ae_id) && a->timeout == b->timeout &&
           a->parallel == b->parallel && text_same(a->sp_id, b->sp_id) &&
           a->binding == b->binding && text_same(a->listen, b->listen) &&
           text_same(a->public_url, b->public_url) && text_same(a->mqtt_url, b->mqtt_url) &&
           same_security(&a->security, &b->security) &&
           same_security(&a->mqtt_security, &b->mqtt_security);
}

bool changes_need_restart(const struct config *running, const struct config *wanted)
{
    return !same_connection(&running->cse, &wanted->cse) || running->dialect != wanted->dialect ||
           running->write_mode != wanted->write_mode ||
           !text_same(running->ae_name, wanted->ae_name) ||
           !text_same(running->state_dir, wanted->state_dir);
}

static const struct config_bus *find_bus(const struct config *config, const char *name)
{
    for (size_t i = 0; i < config->bus_count; i++) {
        if (text_same(config->buses[i].name, name))
            return &config->buses[i];
    }
    return NULL;
}

static struct place find_device(const struct config *config, const char *name)
{
    for (const struct config_bus *bus = config->buses; bus < config->buses + config->bus_count;
         bus++) {
        for (size_t i = 0; i < bus->device_count; i++) {
            if (text_same(bus->devices[i].name, name))
                return (struct place){bus, &bus->devices[i]};
        }
    }
    return (struct place){0};
}

/* The name of the device that only `other` has, in the place of this one; or NULL. */
static const char *other_name(const struct config *own, struct place place,
                              const struct config *other)
{
    const struct config_bus *bus = find_bus(other, place.bus->name);
    for (size_t i = 0; bus && i < bus->device_count; i++) {
        const struct config_device *device = &bus->devices[i];
        if (device->slave.id == place.device->slave.id &&
            text_same(device->profile->name, place.device->profile->name) &&
            !find_device(own, device->name).device)
            return device->name;
    }
    return NULL;
}

static void compare_buses(struct changes *changes)
{
    for (size_t i = 0; i < changes->running->bus_count; i++) {
        const struct config_bus *bus = &changes->running->buses[i];
        const struct config_bus *wanted = find_bus(changes->wanted, bus->name);
        if (!wanted)
            say(changes, BUSES, "bus %s is closed", bus->name);
        else if (!hw_line_equal(&bus->line, &wanted->line))
            say(changes, BUSES, "bus %s is opened again, with other settings", bus->name);
    }
    for (size_t i = 0; i < changes->wanted->bus_count; i++) {
        const struct config_bus *bus = &changes->wanted->buses[i];
        if (!find_bus(changes->running, bus->name))
            say(changes, BUSES, "bus %s is opened on %s", bus->name, bus->line.address);
    }
}

static bool is_listed(const struct config_names *list, const char *name)
{
    for (size_t i = 0; i < list->count; i++) {
        if (text_same(list->names[i], name))
            return true;
    }
    return false;
}

static void compare_names(struct changes *changes, const struct config_names *before,
                          const struct config_names *after, const char *role, const char *of)
{
    for (size_t i = 0; i < before->count; i++) {
        if (!is_listed(after, before->names[i]))
            say(changes, CSE, "%s is no longer %s%s", before->names[i], role, of);
    }
    for (size_t i = 0; i < after->count; i++) {
        if (!is_listed(before, after->names[i]))
            say(changes, CSE, "%s becomes %s%s", after->names[i], role, of);
    }
}

static bool same_registers(const struct sdt_point *a, const struct sdt_point *b)
{
    struct sdt_range left[SDT_MAX_WORDS];
    struct sdt_range right[SDT_MAX_WORDS];
    size_t count = sdt_point_ranges(a, left);
    bool same = count == sdt_point_ranges(b, right) && a->mask == b->mask;
    for (size_t i = 0; same && i < count; i++)
        same = left[i].table == right[i].table && left[i].first == right[i].first &&
               left[i].last == right[i].last;
    return same && a->has_write_address == b->has_write_address &&
           a->write_address == b->write_address;
}

static bool same_decoding(const struct sdt_point *a, const struct sdt_point *b)
{
    return a->type == b->type && a->order == b->order && a->invert == b->invert &&
           a->sign_magnitude == b->sign_magnitude && text_same(a->scale, b->scale) &&
           text_same(a->offset, b->offset) && text_same(a->formula, b->formula) &&
           text_same(a->layout, b->layout);
}

static const char *access_of(const struct sdt_point *point)
{
    if (!point->writable)
        return "read-only";
    return point->readable ? "readable and writable" : "write-only";
}

static void compare_point(struct changes *changes, const char *module, const struct sdt_point *old,
                          const struct sdt_point *new)
{
    char *path = memory_format("%s/%s", module, old->name);
    if (!same_registers(old, new))
        say(changes, BUSES, "%s moves to other registers", path);
    if (!same_decoding(old, new))
        say(changes, BUSES, "%s is decoded differently", path);
    if (old->period != new->period)
        say(changes, BUSES, "%s is read every %g s instead of every %g s", path,
            (double)new->period / USEC_PER_SEC, (double)old->period / USEC_PER_SEC);
    if (old->kind != new->kind)
        say(changes, CSE, "%s changes from %s to %s", path, sdt_kind_name(old->kind),
            sdt_kind_name(new->kind));
    if (!text_same(access_of(old), access_of(new)))
        say(changes, CSE, "%s becomes %s", path, access_of(new));
    if (!text_same(old->unit, new->unit) || !text_same(old->label, new->label))
        say(changes, CSE, "%s gets another unit or label", path);
    free(path);
}

static void compare_module(struct changes *changes, const char *path, const struct sdt_module *old,
                           const struct sdt_module *new)
{
    if (!text_same(old->label, new->label))
        say(changes, CSE, "%s gets another label", path);
    for (const struct sdt_point *point = old->points; point < old->points + old->point_count;
         point++) {
        const struct sdt_point *successor = sdt_find_point(new, point->name);
        if (successor)
            compare_point(changes, path, point, successor);
        else
            say(changes, CSE, "%s/%s is removed", path, point->name);
    }
    for (size_t i = 0; i < new->point_count; i++) {
        if (!sdt_find_point(old, new->points[i].name))
            say(changes, CSE, "%s/%s is added", path, new->points[i].name);
    }
}

static void lose_module(struct changes *changes, const struct module *module, size_t history,
                        bool loses_queue)
{
    const char *path = ae_target(module->resource);
    size_t queued = ae_queued(module->resource);
    if (changes->has_cse)
        say(changes, LOST, "other AEs' subscriptions to %s%s", path,
            history > 0 ? ", and its history on the CSE" : "");
    if (loses_queue && queued > 0)
        say(changes, LOST, "up to %zu reading%s of %s in the outbox", queued,
            queued == 1 ? "" : "s", path);
}

static void compare_modules(struct changes *changes, const struct device *device, size_t history,
                            const struct sdt_profile *new)
{
    const struct sdt_profile *old = device->configured_profile;
    bool is_remade = !text_same(old->resource_type, new->resource_type);
    if (is_remade)
        say(changes, CSE, "%s is deleted and made again, as %s", device->name, new->resource_type);
    for (size_t i = 0; i < old->module_count; i++) {
        const struct sdt_module *module = &old->modules[i];
        const struct sdt_module *successor = sdt_find_module(new, module->name);
        const char *path = ae_target(device->modules[i].resource);
        if (successor && !is_remade && text_same(module->resource_type, successor->resource_type)) {
            compare_module(changes, path, module, successor);
            continue;
        }
        say(changes, CSE, "%s is deleted%s", path, successor ? " and made again" : "");
        lose_module(changes, &device->modules[i], history, !successor);
    }
    for (size_t i = 0; i < new->module_count; i++) {
        if (!sdt_find_module(old, new->modules[i].name))
            say(changes, CSE, "%s/%s is created", device->name, new->modules[i].name);
    }
}

/* The profile that the device would be started with. */
static struct sdt_profile *profile_for(const struct device *device,
                                       const struct config_device *wanted)
{
    if (wanted->sunspec && device->discovery && wanted->slave.id == device->settings.id)
        return memory_checked(sunspec_profile(&device->discovery->chain, wanted->sunspec, NULL));
    return sdt_profile_ref(wanted->profile);
}

static void compare_history(struct changes *changes, const char *name, size_t old, size_t new)
{
    if (old != new)
        say(changes, CSE, "the modules of %s keep %zu readings as history instead of %zu", name,
            new, old);
    if (new < old && changes->has_cse)
        say(changes, LOST, "the history on the CSE of %s, but for the newest %zu of each module",
            name, new > 0 ? new : 1);
}

static void compare_device(struct changes *changes, const struct device *device, struct place old,
                           struct place new)
{
    const char *name = device->name;
    if (!text_same(old.bus->name, new.bus->name) || old.device->slave.id != new.device->slave.id)
        say(changes, BUSES, "%s moves to slave %d on bus %s", name, new.device->slave.id,
            new.bus->name);
    if (!registry_would_keep(device, new.bus, new.device, changes->wanted)) {
        struct sdt_profile *profile = profile_for(device, new.device);
        say(changes, BUSES, "%s is stopped and started again%s", name,
            sdt_profile_equal(profile, device->configured_profile) ? ""
                                                                   : ", with a changed profile");
        compare_modules(changes, device, old.device->history, profile);
        sdt_profile_unref(profile);
    }
    if (!text_same(old.device->label, new.device->label))
        say(changes, CSE, "%s gets another label", name);
    if (old.device->is_recorded != new.device->is_recorded)
        say(changes, GATEWAY, "%s is %s recorded in the gateway's history", name,
            new.device->is_recorded ? "now" : "no longer");
    compare_history(changes, name, old.device->history, new.device->history);
    compare_names(changes, &old.device->writers, &new.device->writers, "a writer of ", name);
}

static void remove_device(struct changes *changes, const struct device *device, struct place old)
{
    const char *new_name = other_name(changes->running, old, changes->wanted);
    if (new_name)
        say(changes, BUSES, "%s is renamed to %s", device->name, new_name);
    else
        say(changes, BUSES, "%s is no longer polled", device->name);
    say(changes, CSE, "%s is deleted, with its modules", device->name);
    for (size_t i = 0; i < device->profile->module_count; i++)
        lose_module(changes, &device->modules[i], old.device->history, true);
    if (new_name && changes->has_cse)
        say(changes, LOST,
            "the dataCacheProperties of %s, which %s does not inherit; to change only what people "
            "see, give it a label instead",
            device->name, new_name);
    if (new_name && old.device->is_recorded)
        say(changes, GATEWAY, "what has been recorded of %s stays under that name", device->name);
}

static void add_device(struct changes *changes, struct place new)
{
    const struct config_device *device = new.device;
    if (!other_name(changes->wanted, new, changes->running))
        say(changes, BUSES, "%s is polled, as slave %d on bus %s", device->name, device->slave.id,
            new.bus->name);
    if (device->sunspec)
        say(changes, CSE, "%s is created, with a module for each of its SunSpec models",
            device->name);
    else
        say(changes, CSE, "%s is created, with %zu module%s", device->name,
            device->profile->module_count, device->profile->module_count == 1 ? "" : "s");
    compare_names(changes, &(struct config_names){0}, &device->writers, "a writer of ",
                  device->name);
}

static void compare_declarations(struct changes *changes)
{
    struct buf old = {0};
    struct buf new = {0};
    config_export(&old, changes->running, sdt_flex_export_acme);
    config_export(&new, changes->wanted, sdt_flex_export_acme);
    if (changes->running->dialect == CONFIG_DIALECT_STANDARD &&
        !text_same(members_text(&old), members_text(&new)))
        say(changes, CSE,
            "the declarations change; unless the CSE has our plugin, give it what is new with "
            "`modbus-ipe export`, and restart it");
    buf_free(&old);
    buf_free(&new);
}

static bool same_mqtt_output(const struct config_mqtt_output *a, const struct config_mqtt_output *b)
{
    return text_same(a->url, b->url) && text_same(a->prefix, b->prefix) &&
           text_same(a->discovery_prefix, b->discovery_prefix) &&
           same_security(&a->security, &b->security);
}

static void compare_outputs(struct changes *changes)
{
    const struct config_outputs *old = &changes->running->outputs;
    const struct config_outputs *new = &changes->wanted->outputs;
    if (old->metrics != new->metrics)
        say(changes, GATEWAY, "outputs.metrics is turned %s", new->metrics ? "on" : "off");
    if (!same_mqtt_output(&old->mqtt, &new->mqtt))
        say(changes, GATEWAY, "outputs.mqtt changes");
    if (!old->history.is_on || !new->history.is_on)
        return;
    if (old->history.keep != new->history.keep || old->history.flush != new->history.flush ||
        old->history.max_bytes != new->history.max_bytes)
        say(changes, GATEWAY, "the settings of the gateway's history change");
    if (new->history.keep < old->history.keep || new->history.max_bytes < old->history.max_bytes)
        say(changes, LOST, "whatever of the gateway's history is beyond its new limits");
}

static void compare_settings(struct changes *changes)
{
    const struct config *old = changes->running;
    const struct config *new = changes->wanted;
    const struct {
        const char *key;
        bool differs;
    } settings[] = {
        {"logLevel", old->log_level != new->log_level},
        {"mapping", old->mapping_from_cse != new->mapping_from_cse},
        {"cache", old->cache_on != new->cache_on},
        {"heartbeat", old->heartbeat != new->heartbeat},
        {"ae.heartbeat", old->ae_heartbeat != new->ae_heartbeat},
        {"writeDeadline", old->write_deadline != new->write_deadline},
        {"outbox.maxReadings", old->outbox_limit != new->outbox_limit},
        {"outbox.maxLag", old->outbox_max_lag != new->outbox_max_lag},
        {"outbox.catchUp", old->latest_first != new->latest_first},
    };
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++) {
        if (settings[i].differs)
            say(changes, GATEWAY, "%s changes", settings[i].key);
    }
    compare_names(changes, &old->readers, &new->readers, "a reader", "");
    compare_names(changes, &old->admins, &new->admins, "an admin", "");
}

static void compare_outbox(struct changes *changes, size_t depth)
{
    if (depth > changes->wanted->outbox_limit)
        say(changes, LOST, "the oldest %zu readings in the outbox, which it has no more room for",
            depth - changes->wanted->outbox_limit);
}

void changes_print(struct buf *out, const struct status_source *source,
                   const struct config *running, const struct config *wanted)
{
    static const char *const keys[SECTION_COUNT] = {"buses", "cse", "lost", "gateway"};
    struct changes changes = {
        .running = running, .wanted = wanted, .has_cse = ae_has_cse(source->gateway->ae)};
    for (size_t i = 0; i < SECTION_COUNT; i++)
        buf_puts(&changes.lists[i], "[");
    compare_buses(&changes);
    for (const struct device *device = source->gateway->devices; device; device = device->next) {
        struct place old = find_device(running, device->name);
        struct place new = find_device(wanted, device->name);
        assert(old.device);
        if (new.device)
            compare_device(&changes, device, old, new);
        else
            remove_device(&changes, device, old);
    }
    for (const struct config_bus *bus = wanted->buses; bus < wanted->buses + wanted->bus_count;
         bus++) {
        for (size_t i = 0; i < bus->device_count; i++) {
            if (!find_device(running, bus->devices[i].name).device)
                add_device(&changes, (struct place){bus, &bus->devices[i]});
        }
    }
    compare_settings(&changes);
    compare_outputs(&changes);
    compare_outbox(&changes, outbox_stats(source->outbox)->depth);
    compare_declarations(&changes);
    for (size_t i = 0; i < SECTION_COUNT; i++) {
        buf_json_key(out, keys[i]);
        buf_printf(out, "%s]", members_text(&changes.lists[i]));
        buf_free(&changes.lists[i]);
    }
}

/* The buses and their devices, and what must be unique among them. */
#include "ipe/app/config/loader.h"

#include "ipe/app/config/syntax.h"
#include "sdt/flex.h"

#include <ctype.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_BUSES 256
#define MAX_DEVICES_ON_BUS 256
#define NO_SLAVE_ID (-1)

static const char *const bus_keys[] = {
    "name",           "port",     "tcp",       "rtuOverTcp", "udp",
    "rtuOverUdp",     "framing",  "baud",      "format",     "echo",
    "strategy",       "devices",  "direction", "sendLevel",  "delayBeforeSend",
    "delayAfterSend", "gpioChip", "gpioLine",  NULL,
};
static const char *const device_keys[] = {"name",  "slaveID",    "profile", "timeout",
                                          "pause", "turnaround", "access",  "history",
                                          "label", "sunspec",    NULL};

/* oneM2M's virtual resources, and the polling channel. */
static const char *const reserved_names[] = {"la",  "ol",   "latest", "oldest", "pch",
                                             "pcu", "fopt", "ntsr",   NULL};

static bool is_reserved(const char *name)
{
    const char *suffix = strrchr(name, '.');

    for (const char *const *reserved = reserved_names; *reserved; reserved++) {
        if (strcmp(name, *reserved) == 0)
            return true;
    }
    return suffix && strcmp(suffix, SDT_RESERVED_SUFFIX) == 0;
}

/* Gives the bus that had the name before, or NULL. */
static const struct config_bus *claim(struct loader *loader, struct loader_index *index,
                                      const char *name, struct config_bus *bus)
{
    void **place = loader_index_place(loader, index, name);

    if (place && *place)
        return *place;
    if (place)
        *place = bus;
    return NULL;
}

static const char *read_device_name(struct loader *loader, const cJSON *node,
                                    struct config_bus *bus)
{
    const struct reader *reader = &loader->reader;
    const char *name = reader_name(reader, node, "name");

    if (!reader_require(reader, node, "name", "\"solar\"") || !name)
        return "";
    const struct config_bus *other = claim(loader, &loader->buses_by_device, name, bus);

    if (other)
        reader_error(reader, json_member(node, "name"),
                     "bus \"%s\" already has a device named \"%s\"; give each device its own name",
                     other->name, name);
    else if (is_reserved(name))
        reader_error(reader, json_member(node, "name"),
                     "the name \"%s\" is reserved on the CSE; choose another that does not end in "
                     "\"%s\"",
                     name, SDT_RESERVED_SUFFIX);
    return name;
}

static bool has_readable_point(const struct sdt_profile *profile)
{
    for (size_t i = 0; profile && i < profile->point_count; i++) {
        if (profile->points[i].readable)
            return true;
    }
    return profile && profile->point_count == 0; /* SunSpec's are still to be read */
}

static int read_slave_id(struct loader *loader, const cJSON *node, const struct config_bus *bus,
                         const struct sdt_profile *profile, bool is_tcp)
{
    const struct reader *reader = &loader->reader;
    int id = reader_integer(reader, node, "slaveID", 0, UINT8_MAX, NO_SLAVE_ID);

    if (id == 0 && !is_tcp && has_readable_point(profile))
        reader_error(reader, json_member(node, "slaveID"),
                     "slaveID 0 is the broadcast address, which cannot be read; use the slave's "
                     "own ID, from 1 to %d, or a profile whose points are all write-only",
                     SYNTAX_MAX_SERIAL_SLAVE);
    if (id > SYNTAX_MAX_SERIAL_SLAVE && !is_tcp)
        diag_add(&loader->config->warnings, reader->file, json_line(json_member(node, "slaveID")),
                 CONFIG_WARNING
                 "slaveID %d is reserved on a serial line, and other slaves may "
                 "answer to it too; if the slave allows it, give it an ID from 1 to %d",
                 id, SYNTAX_MAX_SERIAL_SLAVE);
    reader_require(reader, node, "slaveID", "1");
    for (size_t i = 0; id != NO_SLAVE_ID && i < bus->device_count; i++) {
        if (bus->devices[i].slave.id == id) {
            reader_error(reader, json_member(node, "slaveID"),
                         "\"%s\" on this bus already has slaveID %d; give each slave its own ID, "
                         "or put all the points of one slave in one profile",
                         bus->devices[i].name, id);
            break;
        }
    }
    return id;
}

static const struct sunspec_options *read_sunspec(struct loader *loader, const cJSON *node,
                                                  const struct sdt_profile *profile)
{
    static const char *const keys[] = {"controls", "period", NULL};
    const struct reader *reader = &loader->reader;
    const cJSON *section = reader_section(reader, node, "sunspec", keys);
    bool is_sunspec = profile && strcmp(profile->path, SUNSPEC_PROFILE) == 0;
    struct sunspec_options *options =
        is_sunspec ? loader_allocate(loader, 1, sizeof *options) : NULL;

    if (section && profile && !is_sunspec)
        reader_error(reader, section,
                     "only a device whose \"profile\" is \"" SUNSPEC_PROFILE "\" has these "
                     "settings; remove them");
    if (options)
        *options =
            (struct sunspec_options){reader_bool(reader, section, "controls", false),
                                     reader_duration(reader, section, "period", 100 * USEC_PER_MS,
                                                     SDT_MAX_PERIOD, SUNSPEC_DEFAULT_PERIOD)};
    return options;
}

static void read_device(struct loader *loader, const cJSON *node, struct config_bus *bus,
                        const struct config_device *defaults, bool is_tcp)
{
    const struct reader *reader = &loader->reader;
    struct config_device device = {0};

    if (!reader_object(reader, node, "a device", device_keys))
        return;
    device.name = read_device_name(loader, node, bus);
    device.label = reader_string(reader, node, "label");
    reader_require(reader, node, "profile", "\"epever-b\"");
    device.profile = loader_profile(loader, node);
    device.sunspec = read_sunspec(loader, node, device.profile);
    device.slave.id = read_slave_id(loader, node, bus, device.profile, is_tcp);
    device.slave.timeout = reader_duration(reader, node, "timeout", USEC_PER_MS, LOADER_MINUTE,
                                           defaults->slave.timeout);
    device.slave.pause = reader_duration(reader, node, "pause", 0, 10 * USEC_PER_SEC, 0);
    device.slave.turnaround =
        reader_duration(reader, node, "turnaround", 0, LOADER_MINUTE, defaults->slave.turnaround);
    device.writers = loader_read_device_writers(loader, node);
    device.history = (size_t)reader_integer(reader, node, "history", 0, LOADER_MAX_HISTORY,
                                            (int)defaults->history);
    bus->devices[bus->device_count++] = device;
}

/* The required list under `key`; NULL if it is missing, bad or too long. */
static const cJSON *read_list(const struct reader *reader, const cJSON *object, const char *key,
                              int limit)
{
    const cJSON *list = reader_list(reader, object, key);

    reader_require(reader, object, key, "[{...}]");
    if (cJSON_GetArraySize(list) <= limit)
        return list;
    reader_error(reader, list, "there are more than %d %s; divide them among gateways", limit, key);
    return NULL;
}

/* One text for all names of a port: /dev/serial0 and /dev/ttyAMA0 can be one. */
static const char *identify_port(const struct hw_line *line, char text[PATH_MAX])
{
    if (line->transport == HW_SERIAL)
        return realpath(line->address, text) ? text : line->address;
    snprintf(text, PATH_MAX, "%s %s %d", hw_line_is_udp(line) ? "udp" : "tcp", line->address,
             line->tcp_port);
    for (char *letter = text; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    return text;
}

static void check_bus_is_new(struct loader *loader, const cJSON *node, struct config_bus *bus)
{
    char port[PATH_MAX];

    if (*bus->name && claim(loader, &loader->buses, bus->name, bus))
        reader_error(&loader->reader, json_member(node, "name"),
                     "there is already a bus named \"%s\"; give each bus its own name", bus->name);
    if (!bus->line.address[0])
        return;
    const struct config_bus *other =
        claim(loader, &loader->buses_by_port, identify_port(&bus->line, port), bus);

    if (other)
        reader_error(&loader->reader, node,
                     "bus \"%s\" already uses the port of bus \"%s\"; list all the devices of "
                     "one line under one bus",
                     other->name, bus->name);
}

static void read_bus(struct loader *loader, const cJSON *node, const struct config_device *defaults)
{
    const struct reader *reader = &loader->reader;

    if (!reader_object(reader, node, "a bus", bus_keys))
        return;
    struct config_bus *bus = &loader->config->buses[loader->config->bus_count++];
    const char *name = reader_name(reader, node, "name");
    const cJSON *devices = read_list(reader, node, "devices", MAX_DEVICES_ON_BUS);

    reader_require(reader, node, "name", "\"rs485\"");
    bus->name = name ? name : "";
    bus->devices =
        loader_allocate(loader, (size_t)cJSON_GetArraySize(devices), sizeof *bus->devices);
    if (devices && bus->devices) {
        for (const cJSON *device = devices->child; device; device = device->next)
            read_device(loader, device, bus, defaults,
                        json_member(node, "tcp") || json_member(node, "udp"));
    }
    loader_read_line(loader, node, bus);
    check_bus_is_new(loader, node, bus);
}

void loader_read_buses(struct loader *loader, const cJSON *root)
{
    struct config *config = loader->config;
    const cJSON *buses = read_list(&loader->reader, root, "buses", MAX_BUSES);
    const struct config_device defaults = {
        .slave = {.timeout = CONFIG_DEFAULT_TIMEOUT, .turnaround = CONFIG_DEFAULT_TURNAROUND},
        .history =
            (size_t)reader_integer(&loader->reader, root, "history", 0, LOADER_MAX_HISTORY, 0),
    };

    config->buses =
        loader_allocate(loader, (size_t)cJSON_GetArraySize(buses), sizeof *config->buses);
    if (!buses || !config->buses)
        return;
    for (const cJSON *bus = buses->child; bus; bus = bus->next)
        read_bus(loader, bus, &defaults);
}

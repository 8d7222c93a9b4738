#include "bridge/ocf/adapter.h"

#include "base/log.h"
#include "base/memory.h"
#include "bridge/ocf/client.h"

#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SHORTEST_PERIOD (100 * USEC_PER_MS)
#define LONGEST_PERIOD (3600 * USEC_PER_SEC)
#define VERSION_1_0_0 2048

/* OCF-Accept-Content-Format-Version and OCF-Content-Format-Version. */
static const struct coap_extra_option version_options[] = {
    {2049, VERSION_1_0_0, false},
    {2053, VERSION_1_0_0, true},
};

struct ocf_device *ocf_client_find(const struct ocf_client *client, const char *name)
{
    struct ocf_device *device = client->devices;

    while (device && strcmp(device->name, name) != 0)
        device = device->next;
    return device;
}

struct ocf_device *ocf_client_add(struct ocf_client *client, const char *name)
{
    struct ocf_device *device = memory_zeroed(1, sizeof *device), **end = &client->devices;

    device->client = client;
    device->period = client->period;
    snprintf(device->name, sizeof device->name, "%s", name);
    while (*end)
        end = &(*end)->next;
    client->device_count++;
    return *end = device;
}

static void load_url(const struct reader *reader, const cJSON *entry, struct ocf_device *device)
{
    const char *url = reader_string(reader, entry, "url");
    const cJSON *node = json_member(entry, "url");

    if (!url)
        return;
    if (!coap_url_parse(url, &device->url)) {
        reader_error(reader, node,
                     "\"%s\" is not the URL of a device; write it without a path, as in "
                     "\"coap://192.168.1.20:5683\"",
                     url);
        return;
    }
    if (device->url.secure)
        reader_error(reader, node,
                     "coaps:// needs OCF security, which the bridge lacks; use the coap:// address "
                     "of a device that is built without security");
    for (const struct ocf_device *other = device->client->devices; other != device;
         other = other->next) {
        if (other->url.port == device->url.port && strcmp(other->url.host, device->url.host) == 0)
            reader_error(reader, node, "\"%s\" is the URL of %s too; give each device its own", url,
                         other->name);
    }
}

static void load_device(struct ocf_client *client, const struct reader *reader, const cJSON *entry)
{
    static const char *const keys[] = {"name", "url", "period", NULL};

    if (!reader_object(reader, entry, "an OCF device", keys))
        return;
    reader_require(reader, entry, "name", "\"lamp\"");
    reader_require(reader, entry, "url", "\"coap://192.168.1.20:5683\"");
    const char *name = reader_name(reader, entry, "name");

    if (name && ocf_client_find(client, name))
        reader_error(reader, json_member(entry, "name"),
                     "two OCF devices are named \"%s\"; rename one", name);
    struct ocf_device *device = ocf_client_add(client, name ? name : "");

    device->is_configured = true;
    device->period =
        reader_duration(reader, entry, "period", SHORTEST_PERIOD, LONGEST_PERIOD, client->period);
    load_url(reader, entry, device);
}

static void load_discovery(struct ocf_discovery_settings *settings, const struct reader *reader,
                           const cJSON *section)
{
    static const char *const keys[] = {"interfaces", "period", "port", NULL};
    const cJSON *discovery = reader_section(reader, section, "discovery", keys);
    const cJSON *list = reader_list(reader, discovery, "interfaces"), *name;
    size_t count = 0;

    reader_require(reader, discovery, "interfaces", "[\"eth0\"]");
    if (list && (!list->child || cJSON_GetArraySize(list) > OCF_MAX_INTERFACES))
        reader_error(reader, list, "\"interfaces\" takes 1 to %d names; write it as in [\"eth0\"]",
                     OCF_MAX_INTERFACES);
    cJSON_ArrayForEach(name, list)
    {
        if (!cJSON_IsString(name) || !*name->valuestring ||
            strlen(name->valuestring) >= IF_NAMESIZE)
            reader_error(reader, name,
                         "this is not the name of a network interface; `ip link` lists them");
        else if (count < OCF_MAX_INTERFACES)
            settings->interfaces[count++] = name->valuestring;
    }
    settings->port = (uint16_t)reader_integer(reader, discovery, "port", 1, UINT16_MAX, COAP_PORT);
    settings->period = reader_duration(reader, discovery, "period", USEC_PER_SEC, LONGEST_PERIOD,
                                       30 * USEC_PER_SEC);
}

static void *load(const struct adapter_file *file, const cJSON *section)
{
    static const char *const keys[] = {"devices", "discovery", "period", "timeout", NULL};
    const struct reader *reader = &file->reader;
    struct ocf_client *client = memory_zeroed(1, sizeof *client);
    const cJSON *entry;

    if (!reader_object(reader, section, "\"ocf\"", keys))
        return client;
    client->store_path = memory_format("%s/ocf-devices.json", file->state_dir);
    client->period = reader_duration(reader, section, "period", SHORTEST_PERIOD, LONGEST_PERIOD,
                                     5 * USEC_PER_SEC);
    client->timeout = reader_duration(reader, section, "timeout", 100 * USEC_PER_MS,
                                      60 * USEC_PER_SEC, 4 * USEC_PER_SEC);
    load_discovery(&client->discovery_settings, reader, section);

    const cJSON *devices = reader_list(reader, section, "devices");
    if (cJSON_GetArraySize(devices) > OCF_MAX_DEVICES) {
        reader_error(reader, devices, "there are more than %d OCF devices; run a second bridge",
                     OCF_MAX_DEVICES);
        return client;
    }
    cJSON_ArrayForEach(entry, devices) load_device(client, reader, entry);
    return client;
}

static void declare(void *self, struct space *space)
{
    struct ocf_client *client = self;
    struct ocf_model model;

    ocf_model_declare(client ? &client->model : &model, space);
}

static void probe_answered(void *context, uint64_t token, const struct sockaddr_storage *from)
{
    struct ocf_client *client = context;

    for (struct ocf_device *device = client->devices; device; device = device->next) {
        if (device->walk.probe_token == token)
            ocf_device_probe_answered(device, from);
    }
    if (client->discovery)
        ocf_discovery_probe_answered(client->discovery, token, from);
}

static bool start(void *self, const struct adapter_host *host)
{
    struct ocf_client *client = self;
    const struct coap_settings settings = {
        .timeout = client->timeout,
        .extra_options = version_options,
        .extra_option_count = sizeof version_options / sizeof *version_options,
    };
    const char *problem;

    client->loop = host->loop;
    client->stack = coap_stack_open(host->loop, &settings, &problem);
    if (!client->stack) {
        log_error("the OCF client cannot start: %s", problem);
        return false;
    }
    client->probe = ocf_probe_open(host->loop, probe_answered, client);
    if (client->discovery_settings.interfaces[0]) {
        if (!ocf_store_load(client))
            return false;
        client->discovery = ocf_discovery_open(client);
    }
    for (struct ocf_device *device = client->devices; device; device = device->next)
        ocf_device_start(device);
    return true;
}

static void report_device(const struct ocf_device *device, struct buf *json, struct buf *problems)
{
    size_t observed = 0, failing = 0;
    char url[OCF_URL_SIZE];

    if (device->problem)
        buf_printf(problems, "the OCF device %s is offline: %s\n", device->name, device->problem);
    for (const struct ocf_resource *each = device->resources.first; each && device->is_online;
         each = each->next) {
        observed += each->is_observed;
        if (each->problem && failing++ == 0)
            buf_printf(problems, "no values from %s of the OCF device %s: %s\n", each->href,
                       device->name, each->problem);
    }
    buf_json_next(json);
    buf_puts(json, "{");
    buf_json_member(json, "name", device->name);
    buf_json_member(json, "state",
                    device->is_online ? "online"
                    : device->problem ? "offline"
                                      : "starting");
    buf_json_member(json, "url",
                    device->address.ss_family ? ocf_address_url(&device->address, url) : "");
    buf_json_member(json, "di", device->identity.di);
    buf_printf(json, ",\"resources\":%zu,\"observed\":%zu,\"failing\":%zu}",
               device->resources.count, observed, failing);
}

static void report(void *self, struct buf *json, struct buf *problems)
{
    const struct ocf_client *client = self;

    buf_json_key(json, "discovery");
    buf_puts(json, client->discovery ? "true" : "false");
    buf_json_key(json, "devices");
    buf_puts(json, "[");
    for (const struct ocf_device *device = client->devices; device; device = device->next)
        report_device(device, json, problems);
    buf_puts(json, "]");
    if (client->discovery)
        ocf_discovery_report(client->discovery, problems);
}

static void free_client(void *self)
{
    struct ocf_client *client = self;

    ocf_discovery_close(client->discovery);
    for (struct ocf_device *device = client->devices, *next; device; device = next) {
        next = device->next;
        ocf_device_free(device);
    }
    ocf_probe_close(client->probe);
    coap_stack_close(client->stack);
    free(client->store_path);
    free(client);
}

const struct adapter ocf_adapter = {
    .section = "ocf",
    .namespaces = {OCF_NAMESPACE, DI_NAMESPACE},
    .load = load,
    .declare = declare,
    .start = start,
    .report = report,
    .free = free_client,
};

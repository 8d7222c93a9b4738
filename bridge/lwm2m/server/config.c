#include "bridge/lwm2m/server/server.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

#define DAY (86400 * USEC_PER_SEC)

static void read_listener(const struct reader *reader, const cJSON *section, const char *key,
                          bool secure, struct listener *listener)
{
    const char *text = reader_string(reader, section, key);

    if (text) {
        listener->is_wanted = true;
        if (!coap_url_parse_authority(text, secure, &listener->url))
            listener->url.host[0] = '\0';
        else if (strcmp(listener->url.host, "localhost") == 0)
            memcpy(listener->url.host, "127.0.0.1", sizeof "127.0.0.1");
    }
    if (!coap_url_address(&listener->url, &listener->address) && text)
        reader_error(reader, json_member(section, key),
                     "\"%s\" is not an address to listen on; write it like \"0.0.0.0:%d\" or "
                     "\"[::]:%d\"",
                     text, secure ? COAP_SECURE_PORT : COAP_PORT,
                     secure ? COAP_SECURE_PORT : COAP_PORT);
}

static usec_t read_seconds(const struct reader *reader, const cJSON *object, const char *key,
                           usec_t min, usec_t fallback)
{
    usec_t duration = reader_duration(reader, object, key, min, 30 * DAY, fallback);

    if (duration > 0 && duration % USEC_PER_SEC && duration != fallback)
        reader_error(reader, json_member(object, key),
                     "LwM2M counts \"%s\" in whole seconds; write it like \"5s\"", key);
    return duration;
}

/* `settings` holds the defaults. */
static void read_reporting(const struct reader *reader, const cJSON *object,
                           struct device_settings *settings)
{
    static const char *const names[] = {"text", "tlv", "senml-json", "senml-cbor", NULL};
    static const enum lwm2m_format formats[] = {LWM2M_FORMAT_TEXT, LWM2M_FORMAT_TLV,
                                                LWM2M_FORMAT_SENML_JSON, LWM2M_FORMAT_SENML_CBOR};
    int format = reader_choice(reader, object, "format", names, -1);

    if (format >= 0)
        settings->format = COAP_NUMBER(formats[format]);
    settings->pmin = read_seconds(reader, object, "pmin", 0, settings->pmin);
    settings->pmax = read_seconds(reader, object, "pmax", USEC_PER_SEC, settings->pmax);
    if (settings->pmin > settings->pmax)
        reader_error(reader, object, "\"pmin\" is longer than \"pmax\"; raise \"pmax\"");
}

static void read_device(struct server_config *config, const struct adapter_file *file,
                        const cJSON *node)
{
    static const char *const keys[] = {"endpoint", "identity", "keyFile", "format",
                                       "pmin",     "pmax",     NULL};
    const struct reader *reader = &file->reader;
    struct device_settings device = config->defaults;

    if (!reader_object(reader, node, "an LwM2M device", keys))
        return;
    device.endpoint = lwm2m_read_endpoint(file, node);
    device.has_key = lwm2m_read_key(file, node, device.endpoint, &device.key);
    device.pmax_is_its_own = json_member(node, "pmax") != NULL;
    read_reporting(reader, node, &device);
    if (!device.endpoint) {
        lwm2m_key_free(&device.key);
        return;
    }
    if (lwm2m_settings_of(config, device.endpoint)->endpoint)
        reader_error(reader, node, "the endpoint \"%s\" is listed twice; remove one",
                     device.endpoint);
    else if (device.has_key && lwm2m_settings_of_identity(config, device.key.identity))
        reader_error(reader, node, "another device has the identity \"%s\"; give each its own",
                     device.key.identity);
    if (!device.has_key && !config->allow_unsecured)
        reader_error(reader, node,
                     "\"%s\" has no key, so it would be refused; add \"keyFile\", or set "
                     "\"allowUnsecured\"",
                     device.endpoint);
    config->devices[config->device_count++] = device;
}

static void read_overrides(struct server_config *config, const struct reader *reader,
                           const cJSON *table)
{
    if (!table)
        return;
    if (!cJSON_IsObject(table)) {
        reader_error(reader, table,
                     "\"dynamic\" is not an object; write it like {\"3303/5701\": true}");
        return;
    }
    config->overrides =
        memory_zeroed((size_t)cJSON_GetArraySize(table) + 1, sizeof *config->overrides);
    for (const cJSON *entry = table->child; entry; entry = entry->next) {
        struct lwm2m_path ids;
        if (*entry->string == '/' || !lwm2m_path_parse(entry->string, &ids) || ids.depth < 1 ||
            ids.depth > 2) {
            reader_error(reader, entry,
                         "\"%s\" is neither an object nor its resource; write it like \"3303\" or "
                         "\"3303/5701\", without an instance",
                         entry->string);
            continue;
        }
        config->overrides[config->override_count++] = (struct dynamic_override){
            .object = ids.id[0],
            .resource = ids.id[1],
            .is_for_object = ids.depth == 1,
            .is_dynamic = reader_bool(reader, table, entry->string, false),
        };
    }
}

static void read_listeners(struct server_config *config, const struct reader *reader,
                           const cJSON *section)
{
    config->plain.is_wanted = config->allow_unsecured;
    config->plain.url = (struct coap_url){.host = "127.0.0.1", .port = COAP_PORT};
    read_listener(reader, section, "listen", false, &config->plain);

    for (size_t i = 0; i < config->device_count; i++)
        config->secure.is_wanted |= config->devices[i].has_key;
    config->secure.url = config->plain.url;
    config->secure.url.port = COAP_SECURE_PORT;
    read_listener(reader, section, "listenSecure", true, &config->secure);

    if (!config->plain.is_wanted && !config->secure.is_wanted)
        reader_error(reader, section,
                     "no device could register; list \"devices\" with their keys, or set "
                     "\"allowUnsecured\"");
    else if (config->plain.is_wanted && config->secure.is_wanted &&
             config->plain.url.port == config->secure.url.port)
        reader_error(reader, section,
                     "UDP and DTLS would share port %u; \"listen\" is for UDP, and "
                     "\"listenSecure\" for DTLS",
                     config->plain.url.port);
}

void lwm2m_server_config_load(struct server_config *config, const struct adapter_file *file,
                              const cJSON *section)
{
    static const char *const keys[] = {
        "listen", "listenSecure", "allowUnsecured", "objects", "devices",    "dynamic", "format",
        "pmin",   "pmax",         "timeout",        "awake",   "maxDevices", NULL,
    };
    const struct reader *reader = &file->reader;

    if (!reader_object(reader, section, "\"lwm2m\"", keys))
        return;
    config->allow_unsecured = reader_bool(reader, section, "allowUnsecured", false);
    config->max_devices = reader_integer(reader, section, "maxDevices", 1, 100000, 2000);
    config->timeout = reader_duration(reader, section, "timeout", USEC_PER_SEC, 300 * USEC_PER_SEC,
                                      30 * USEC_PER_SEC);
    config->awake = reader_duration(reader, section, "awake", USEC_PER_SEC, DAY, 93 * USEC_PER_SEC);
    config->defaults = (struct device_settings){.pmin = -1, .pmax = 60 * USEC_PER_SEC};
    read_reporting(reader, section, &config->defaults);
    lwm2m_read_objects(file, section, &config->model);
    read_overrides(config, reader, json_member(section, "dynamic"));

    const cJSON *devices = reader_list(reader, section, "devices");
    config->devices =
        memory_zeroed((size_t)cJSON_GetArraySize(devices) + 1, sizeof *config->devices);
    for (const cJSON *node = devices ? devices->child : NULL; node; node = node->next)
        read_device(config, file, node);
    read_listeners(config, reader, section);
}

void lwm2m_server_config_free(struct server_config *config)
{
    for (size_t i = 0; i < config->device_count; i++)
        lwm2m_key_free(&config->devices[i].key);
    free(config->devices);
    free(config->overrides);
    lwm2m_model_free(&config->model);
}

const struct device_settings *lwm2m_settings_of(const struct server_config *config,
                                                const char *endpoint)
{
    for (size_t i = 0; i < config->device_count; i++)
        if (strcmp(config->devices[i].endpoint, endpoint) == 0)
            return &config->devices[i];
    return &config->defaults;
}

const struct device_settings *lwm2m_settings_of_identity(const struct server_config *config,
                                                         const char *identity)
{
    for (size_t i = 0; i < config->device_count; i++)
        if (config->devices[i].has_key && strcmp(config->devices[i].key.identity, identity) == 0)
            return &config->devices[i];
    return NULL;
}

/* `resource` is NULL for the entry of the whole object. */
static const struct dynamic_override *find_override(const struct server_config *config,
                                                    uint16_t object, const uint16_t *resource)
{
    for (size_t i = 0; i < config->override_count; i++) {
        const struct dynamic_override *override = &config->overrides[i];
        if (override->object == object && override->is_for_object == !resource &&
            (!resource || override->resource == *resource))
            return override;
    }
    return NULL;
}

bool lwm2m_observes_instance(const struct server_config *config, uint16_t id,
                             const struct lwm2m_object *object)
{
    enum {
        DEVICE = 3
    };
    const struct dynamic_override *override = find_override(config, id, NULL);

    if (override)
        return override->is_dynamic;
    return object ? object->dynamic == LWM2M_DYNAMIC : id >= DEVICE;
}

bool lwm2m_is_dynamic(const struct server_config *config, const struct lwm2m_path *path,
                      const struct lwm2m_object *object, const struct lwm2m_resource *resource)
{
    const struct dynamic_override *override = find_override(config, path->id[0], &path->id[2]);

    if (resource && !resource->is_readable)
        return false;
    if (!override)
        override = find_override(config, path->id[0], NULL);
    if (override)
        return override->is_dynamic;
    return resource ? lwm2m_resource_is_dynamic(object, resource)
                    : lwm2m_observes_instance(config, path->id[0], object);
}

/* The outputs section. */
#include "ipe/app/config/loader.h"

#include <stdlib.h>
#include <string.h>

#define DAY (24 * 60 * LOADER_MINUTE)
#define SHORTEST (100 * USEC_PER_MS)
#define MEGABYTE INT64_C(1000000)
#define LONGEST_PREFIX 128

static const char *const outputs_keys[] = {"metrics", "mqtt", "history", NULL};
static const char *const mqtt_keys[] = {
    "url", "tls", "username", "passwordFile", "homeAssistant", "prefix", "discoveryPrefix", NULL};
static const char *const history_keys[] = {"keep", "maxMegabytes", "flush", "devices", NULL};

/* A broker drops the connection of a client that publishes to a topic which it does not allow. */
static bool is_topic(const char *text)
{
    size_t length = strlen(text);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        bool is_control = *at < ' ' || *at == 0x7F || (*at == 0xC2 && at[1] < 0xA0);
        if (is_control || *at == '+' || *at == '#')
            return false;
    }
    return length <= LONGEST_PREFIX && !strchr("$/", text[0]) && text[length - 1] != '/';
}

static const char *read_prefix(const struct reader *reader, const cJSON *mqtt, const char *key,
                               const char *fallback)
{
    const char *prefix = reader_string(reader, mqtt, key);

    if (prefix && !is_topic(prefix))
        reader_error(reader, json_member(mqtt, key),
                     "\"%s\" cannot start a topic; write it like \"%s\", in %d bytes at most, with "
                     "no + or #, no $ at its start, and no / at either end",
                     key, fallback, LONGEST_PREFIX);
    return prefix ? prefix : fallback;
}

static void read_mqtt(struct loader *loader, const cJSON *outputs)
{
    const struct reader *reader = &loader->reader;
    const cJSON *mqtt = reader_section(reader, outputs, "mqtt", mqtt_keys);
    struct config_mqtt_output *settings = &loader->config->outputs.mqtt;
    const struct m2m_loader section = {
        .reader = reader,
        .folder = loader->folder,
        .with_secrets = loader->with_secrets,
        .texts = &loader->storage->cse_texts,
    };

    if (!mqtt)
        return;
    settings->url = m2m_config_read_broker(&section, mqtt, &settings->security);
    settings->prefix = read_prefix(reader, mqtt, "prefix", loader->config->ae_name);
    const char *discovery_prefix = read_prefix(reader, mqtt, "discoveryPrefix", "homeassistant");

    if (reader_bool(reader, mqtt, "homeAssistant", false))
        settings->discovery_prefix = discovery_prefix;
    if (config_find_device(loader->config, CONFIG_STATUS_TOPIC))
        reader_error(reader, mqtt,
                     "the topic of the device \"" CONFIG_STATUS_TOPIC "\" would be the gateway's "
                     "own; give the device another name");
}

static void choose_named_devices(struct loader *loader, const cJSON *history)
{
    const char **names = reader_strings(&loader->reader, history, "devices");

    for (const char **name = names; name && *name; name++) {
        struct config_device *device = config_find_device(loader->config, *name);

        if (device)
            device->is_recorded = loader->config->outputs.history.is_on = true;
        else
            reader_error(&loader->reader, json_member(history, "devices"),
                         "no device is called \"%s\"; correct the name, or take it off the list",
                         *name);
    }
    free((void *)names);
}

static void read_history(struct loader *loader, const cJSON *outputs)
{
    const struct reader *reader = &loader->reader;
    struct config *config = loader->config;
    struct config_history *settings = &config->outputs.history;
    const cJSON *node = json_member(outputs, "history");
    const cJSON *history = cJSON_IsObject(node) ? node : NULL;

    if (history)
        reader_object(reader, history, "\"history\"", history_keys);
    else if (node && !cJSON_IsBool(node))
        reader_error(reader, node,
                     "here \"history\" is not a count; write true, false, or {\"keep\": \"30d\"}");
    settings->keep = reader_duration(reader, history, "keep", SHORTEST, 3660 * DAY, 30 * DAY);
    settings->flush =
        reader_duration(reader, history, "flush", SHORTEST, 60 * LOADER_MINUTE, LOADER_MINUTE);
    settings->max_bytes =
        MEGABYTE * reader_integer(reader, history, "maxMegabytes", 1, 1000000, 500);
    if (json_member(history, "devices")) {
        choose_named_devices(loader, history);
        return;
    }
    for (size_t b = 0; b < config->bus_count; b++) {
        for (size_t d = 0; d < config->buses[b].device_count; d++) {
            struct config_device *device = &config->buses[b].devices[d];

            device->is_recorded = node ? !cJSON_IsFalse(node) : device->history > 0;
            settings->is_on |= device->is_recorded;
        }
    }
}

void loader_read_outputs(struct loader *loader, const cJSON *root)
{
    const struct reader *reader = &loader->reader;
    struct config *config = loader->config;
    const cJSON *outputs = reader_section(reader, root, "outputs", outputs_keys);

    config->outputs.metrics = reader_bool(reader, outputs, "metrics", false);
    if (config->outputs.metrics && !config->cse.listen &&
        !json_member(json_member(root, "ae"), "listen"))
        reader_error(reader, json_member(outputs, "metrics"),
                     "with the \"mqtt\" binding nothing serves /metrics; add \"ae\": {\"listen\": "
                     "\"127.0.0.1:8090\"}");
    read_mqtt(loader, outputs);
    read_history(loader, outputs);
}

bool config_has_outputs(const struct config *config)
{
    return config->outputs.metrics || config->outputs.mqtt.url || config->outputs.history.is_on;
}

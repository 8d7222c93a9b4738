/* Each topic has a mark that says when it is due. One timer sends what is due for as long as the
 * connection takes it, so that a large site or a slow broker costs no memory. */
#include "ipe/app/outputs/mqtt.h"

#include "base/members.h"
#include "base/memory.h"
#include "base/text.h"
#include "ipe/app/outputs/home_assistant.h"
#include "ipe/app/outputs/retained.h"
#include "ipe/modbus/polling.h"
#include "ipe/onem2m/broker.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define ONLINE "online"
#define OFFLINE "offline"
#define RETRY_PAUSE (20 * USEC_PER_MS)

/* A module that has not been read by then is published without values, in place of whatever the
 * broker has from an earlier run. */
#define FIRST_READ_TIME (10 * USEC_PER_SEC)

struct mqtt_module {
    usec_t due;          /* or USEC_NEVER */
    usec_t published_at; /* 0 before the first time */
};

struct mqtt_device {
    bool is_state_due;
    size_t announced; /* the points before this index have had their discovery message */
    struct shown *points;
    struct mqtt_module *modules;
};

struct mqtt_output {
    struct loop *loop;
    struct output_device *const *devices;
    struct config_mqtt_output settings; /* its texts are ours */
    struct m2m_url url;
    char *client_id;
    char *status_topic;

    struct m2m_broker *broker; /* NULL if it could not be started */
    bool is_connected;
    bool is_status_due;
    char *problem; /* or NULL */
    struct loop_timer timer;
    struct retained retained;
};

#define TEXT_COUNT 8

static void list_texts(struct config_mqtt_output *settings, const char **texts[TEXT_COUNT])
{
    struct m2m_security *security = &settings->security;
    const char **all[TEXT_COUNT] = {
        &settings->url,       &settings->prefix,   &settings->discovery_prefix, &security->ca_file,
        &security->cert_file, &security->key_file, &security->username,         &security->password,
    };
    memcpy((void *)texts, (const void *)all, sizeof all);
}

bool mqtt_has_settings(const struct mqtt_output *mqtt, const struct config_mqtt_output *settings)
{
    struct config_mqtt_output ours = mqtt->settings, theirs = *settings;
    const char **a[TEXT_COUNT], **b[TEXT_COUNT];
    list_texts(&ours, a);
    list_texts(&theirs, b);
    for (size_t i = 0; i < TEXT_COUNT; i++) {
        if (!text_same(*a[i], *b[i]))
            return false;
    }
    return mqtt->broker && ours.security.skip_verification == theirs.security.skip_verification;
}

static void wake(struct mqtt_output *mqtt, usec_t when)
{
    if (mqtt->is_connected && (!mqtt->timer.running || when < mqtt->timer.due))
        loop_timer_start(mqtt->loop, &mqtt->timer, when);
}

/* `module` is NULL for the device's availability. The caller frees it. */
static char *topic_of(const struct mqtt_output *mqtt, const struct device *device,
                      const struct sdt_module *module)
{
    return memory_format("%s/%s%s%s", mqtt->settings.prefix, device->name, module ? "/" : "",
                         module ? module->name : "");
}

static struct home_assistant_entity entity_of(const struct mqtt_output *mqtt,
                                              const struct device *device, size_t index)
{
    return (struct home_assistant_entity){
        .discovery_prefix = mqtt->settings.discovery_prefix,
        .prefix = mqtt->settings.prefix,
        .device = device->name,
        .device_label = device->label,
        .profile = device->profile,
        .point = &device->profile->points[index],
    };
}

/* NULL if the point has none. The caller frees it. */
static char *discovery_topic_of(const struct home_assistant_entity *entity)
{
    struct buf topic = {0};
    if (!entity->discovery_prefix || !entity->point->readable)
        return NULL;
    home_assistant_print_topic(&topic, entity);
    return members_take(&topic);
}

/* These return false if the connection takes no more for now. The first frees the topic. */

static bool send_to(struct mqtt_output *mqtt, char *topic, const char *payload)
{
    bool is_sent = m2m_broker_retain(mqtt->broker, topic, payload);
    free(topic);
    return is_sent;
}

static bool send_discovery(struct mqtt_output *mqtt, const struct device *device, size_t index)
{
    const struct home_assistant_entity entity = entity_of(mqtt, device, index);
    char *topic = discovery_topic_of(&entity);
    if (!topic)
        return true;
    struct buf config = {0};
    home_assistant_print_config(&config, &entity);
    bool is_sent = send_to(mqtt, topic, members_text(&config));
    buf_free(&config);
    return is_sent;
}

/* Its dgt is that of the oldest value, so that none looks newer than it is. */
static void print_module(struct buf *out, const struct output_device *device,
                         const struct sdt_module *module, usec_t now)
{
    usec_t oldest = USEC_NEVER;
    buf_puts(out, "{");
    for (const struct sdt_point *point = module->points;
         point < module->points + module->point_count; point++) {
        const struct sample *sample = &device->samples[point->index];
        if (!point->readable)
            continue;
        buf_json_key(out, point->name);
        buf_puts(out, sample_value(sample, now));
        if (sample_has_value(sample, now) && sample->taken_wall < oldest)
            oldest = sample->taken_wall;
    }
    char timestamp[M2M_TIMESTAMP_SIZE];
    m2m_timestamp_format(oldest == USEC_NEVER ? clock_wall() : oldest, timestamp);
    buf_json_member(out, "dgt", timestamp);
    buf_puts(out, "}");
}

/* A SunSpec device that started without its models. It is replaced once they are found. */
static bool awaits_modules(const struct device *device)
{
    return device->discovery && device->profile->module_count == 0;
}

/* Until each module has been sent, the broker may hold its values from an earlier run. */
static bool is_available(const struct output_device *device)
{
    for (size_t i = 0; i < device->device->profile->module_count; i++) {
        if (!device->mqtt->modules[i].published_at)
            return false;
    }
    return device->device->state == SLAVE_ONLINE && !awaits_modules(device->device);
}

static bool send_state(struct mqtt_output *mqtt, struct output_device *device)
{
    if (device->mqtt->is_state_due)
        device->mqtt->is_state_due = !send_to(mqtt, topic_of(mqtt, device->device, NULL),
                                              is_available(device) ? ONLINE : OFFLINE);
    return !device->mqtt->is_state_due;
}

static bool send_module(struct mqtt_output *mqtt, struct output_device *device,
                        const struct sdt_module *module, usec_t now)
{
    struct buf payload = {0};
    print_module(&payload, device, module, now);
    bool is_sent = send_to(mqtt, topic_of(mqtt, device->device, module), members_text(&payload));
    buf_free(&payload);
    if (!is_sent)
        return false;
    for (size_t i = 0; i < module->point_count; i++) {
        size_t index = module->points[i].index;
        shown_set(&device->mqtt->points[index], sample_value(&device->samples[index], now), now);
    }
    struct mqtt_module *state = &device->mqtt->modules[module->index];
    bool is_first = !state->published_at;

    *state = (struct mqtt_module){.due = USEC_NEVER, .published_at = now};
    if (is_first && is_available(device)) {
        device->mqtt->is_state_due = true;
        wake(mqtt, 0);
    }
    return true;
}

static bool send_device(struct mqtt_output *mqtt, struct output_device *device, usec_t now)
{
    const struct sdt_profile *profile = device->device->profile;
    struct mqtt_device *state = device->mqtt;
    /* "offline" goes before the modules, and "online" after them. */
    if (!is_available(device) && !send_state(mqtt, device))
        return false;
    for (size_t i = 0; i < profile->module_count; i++) {
        if (state->modules[i].due <= now && !send_module(mqtt, device, &profile->modules[i], now))
            return false;
        wake(mqtt, state->modules[i].due);
    }
    if (!send_state(mqtt, device))
        return false;
    for (; state->announced < profile->point_count; state->announced++) {
        if (!send_discovery(mqtt, device->device, state->announced))
            return false;
    }
    return true;
}

/* The gateway's own state comes last, so that "online" vouches for nothing of an earlier run. */
static bool send_all_due(struct mqtt_output *mqtt, usec_t now)
{
    for (const char *topic; (topic = retained_obsolete(&mqtt->retained));) {
        if (!m2m_broker_retain(mqtt->broker, topic, ""))
            return false;
        retained_cleared(&mqtt->retained);
    }
    for (struct output_device *device = *mqtt->devices; device; device = device->next) {
        if (!send_device(mqtt, device, now))
            return false;
    }
    if (mqtt->is_status_due)
        mqtt->is_status_due = !m2m_broker_retain(mqtt->broker, mqtt->status_topic, ONLINE);
    return !mqtt->is_status_due;
}

static void on_timer(void *context)
{
    struct mqtt_output *mqtt = context;
    usec_t now = clock_monotonic();
    if (mqtt->is_connected && !send_all_due(mqtt, now))
        wake(mqtt, now + RETRY_PAUSE);
}

static void on_obsolete_found(void *context)
{
    wake(context, 0);
}

/* A broker that has restarted may have lost all that it retained. */
static void repeat_everything(struct mqtt_output *mqtt)
{
    for (struct output_device *device = *mqtt->devices; device; device = device->next) {
        device->mqtt->is_state_due = true;
        device->mqtt->announced = 0;
        for (size_t i = 0; i < device->device->profile->module_count; i++) {
            if (device->mqtt->modules[i].published_at)
                device->mqtt->modules[i].due = 0;
        }
    }
    mqtt->is_status_due = true;
    wake(mqtt, 0);
}

static void on_connection(void *context, const char *problem)
{
    struct mqtt_output *mqtt = context;
    char *text = problem
                     ? memory_format("the MQTT output's broker %s: %s", mqtt->settings.url, problem)
                     : NULL;
    if (!text)
        log_info("the MQTT output is connected to %s", mqtt->settings.url);
    else if (!mqtt->problem || strcmp(mqtt->problem, text) != 0)
        log_warning("%s", text);
    free(mqtt->problem);
    mqtt->problem = text;
    mqtt->is_connected = !problem;
    if (mqtt->is_connected)
        repeat_everything(mqtt);
}

static void on_message(void *context, const struct m2m_broker_message *message)
{
    (void)context; /* it subscribes to nothing, and heeds nothing that comes all the same */
    (void)message;
}

static void on_dropped(void *context, size_t count)
{
    (void)context;
    (void)count;
}

static void start_connecting(struct mqtt_output *mqtt)
{
    const struct m2m_broker_settings settings = {
        .loop = mqtt->loop,
        .url = &mqtt->url,
        .security = &mqtt->settings.security,
        .client_id = mqtt->client_id,
        .will_topic = mqtt->status_topic,
        .will = OFFLINE,
        .message = on_message,
        .changed = on_connection,
        .dropped = on_dropped,
        .context = mqtt,
    };
    if (m2m_url_parse(mqtt->settings.url, "mqtt", &mqtt->url))
        on_connection(mqtt, "the URL cannot be used; write it like mqtt://127.0.0.1:1883");
    else if (!m2m_broker_open(&settings, &mqtt->broker))
        on_connection(mqtt, "out of memory or threads; raise the limits of the service");
    else
        m2m_broker_set_probing(mqtt->broker, false);
}

struct mqtt_output *mqtt_open(struct gateway *gateway, const struct config_mqtt_output *settings,
                              struct output_device *const *devices)
{
    struct mqtt_output *mqtt = memory_zeroed(1, sizeof *mqtt);
    *mqtt = (struct mqtt_output){
        .loop = gateway->loop,
        .devices = devices,
        .settings = *settings,
        /* The same in every run, so that the broker sends an earlier run's will before our
         * "online", and not some time after it. Brokers must take 23 characters. */
        .client_id =
            memory_format("ipeout%016" PRIx64, text_hash(TEXT_HASH_START, settings->prefix)),
        .status_topic = memory_format("%s/" CONFIG_STATUS_TOPIC, settings->prefix),
        .timer = {.expired = on_timer, .context = mqtt},
        .retained = {.gateway = gateway, .found = on_obsolete_found, .context = mqtt},
    };
    const char **texts[TEXT_COUNT];
    list_texts(&mqtt->settings, texts);
    for (size_t i = 0; i < TEXT_COUNT; i++)
        *texts[i] = *texts[i] ? memory_format("%s", *texts[i]) : NULL;
    mqtt->retained.url = mqtt->settings.url;
    start_connecting(mqtt);
    return mqtt;
}

void mqtt_close(struct mqtt_output *mqtt)
{
    if (!mqtt)
        return;
    m2m_broker_close(mqtt->broker);
    for (struct output_device *device = *mqtt->devices; device; device = device->next)
        mqtt_forget_device(device);
    loop_timer_stop(mqtt->loop, &mqtt->timer);
    retained_free(&mqtt->retained);
    const char **texts[TEXT_COUNT];
    list_texts(&mqtt->settings, texts);
    for (size_t i = 0; i < TEXT_COUNT; i++) {
        char *text = (char *)*texts[i];
        if (text)
            explicit_bzero(text, strlen(text));
        free(text);
    }
    free(mqtt->client_id);
    free(mqtt->status_topic);
    free(mqtt->problem);
    free(mqtt);
}

static bool expects_reading(const struct module *module)
{
    for (size_t i = 0; i < module->model->point_count; i++) {
        if (polling_period(module->device, &module->model->points[i]) > 0)
            return true;
    }
    return module->mapping == MAPPING_AWAITED;
}

static void add_device(struct output_device *device)
{
    const struct sdt_profile *profile = device->device->profile;
    struct mqtt_device *state = device->mqtt = memory_zeroed(1, sizeof *state);
    usec_t now = clock_monotonic();
    state->is_state_due = true;
    state->points = memory_zeroed(profile->point_count, sizeof *state->points);
    state->modules = memory_zeroed(profile->module_count, sizeof *state->modules);
    for (size_t i = 0; i < profile->module_count; i++)
        state->modules[i].due =
            expects_reading(&device->device->modules[i]) ? now + FIRST_READ_TIME : 0;
    for (size_t i = 0; i < profile->point_count; i++) {
        if (sample_has_value(&device->samples[i], now))
            state->modules[profile->points[i].module->index].due = 0;
    }
}

void mqtt_flush_device(struct mqtt_output *mqtt, struct output_device *device)
{
    const struct sdt_profile *profile = device->device->profile;

    for (size_t i = 0; mqtt->is_connected && i < profile->module_count; i++) {
        const struct mqtt_module *state = &device->mqtt->modules[i];

        if (state->published_at && state->due != USEC_NEVER)
            send_module(mqtt, device, &profile->modules[i], clock_monotonic());
    }
}

void mqtt_forget_device(struct output_device *device)
{
    if (!device->mqtt)
        return;
    shown_free(device->mqtt->points, device->device->profile->point_count);
    free(device->mqtt->modules);
    free(device->mqtt);
    device->mqtt = NULL;
}

/* Frees the topic, which may be NULL. */
static void list_topic(cJSON *topics, char *topic)
{
    if (topic)
        cJSON_AddItemToArray(topics, memory_checked(cJSON_CreateString(topic)));
    free(topic);
}

static void list_prefixes(cJSON *prefixes, const struct mqtt_output *mqtt,
                          const struct device *device)
{
    const struct home_assistant_entity entity = {
        .discovery_prefix = mqtt->settings.discovery_prefix,
        .prefix = mqtt->settings.prefix,
        .device = device->name,
    };
    list_topic(prefixes, memory_format("%s/%s/", entity.prefix, entity.device));
    for (int is_binary = 0; entity.discovery_prefix && is_binary <= 1; is_binary++) {
        struct buf prefix = {0};
        home_assistant_print_topic_prefix(&prefix, &entity, is_binary);
        list_topic(prefixes, members_take(&prefix));
    }
}

void mqtt_take_devices(struct mqtt_output *mqtt)
{
    cJSON *topics = memory_checked(cJSON_CreateArray());
    cJSON *kept_prefixes = memory_checked(cJSON_CreateArray());
    list_topic(topics, memory_format("%s", mqtt->status_topic));
    for (struct output_device *device = *mqtt->devices; device; device = device->next) {
        const struct sdt_profile *profile = device->device->profile;
        if (!device->mqtt)
            add_device(device);
        device->mqtt->announced = 0;
        if (awaits_modules(device->device))
            list_prefixes(kept_prefixes, mqtt, device->device);
        /* Entities are cleared first, or Home Assistant would try to read the empty messages. */
        for (size_t i = 0; i < profile->point_count; i++) {
            const struct home_assistant_entity entity = entity_of(mqtt, device->device, i);
            list_topic(topics, discovery_topic_of(&entity));
        }
        list_topic(topics, topic_of(mqtt, device->device, NULL));
        for (size_t i = 0; i < profile->module_count; i++)
            list_topic(topics, topic_of(mqtt, device->device, &profile->modules[i]));
    }
    retained_set(&mqtt->retained, topics, kept_prefixes);
    wake(mqtt, 0);
}

/* One failed read is not news by itself: the retained value keeps its own dgt until it is stale. */
static bool has_news(const struct output_device *device, const struct sdt_module *module,
                     usec_t now)
{
    for (size_t i = 0; i < module->point_count; i++) {
        const struct sdt_point *point = &module->points[i];
        const struct sample *sample = &device->samples[point->index];
        if (!(sample->has_failed && sample->value) &&
            sample_is_news(device, point, &device->mqtt->points[point->index], now))
            return true;
    }
    return false;
}

void mqtt_module_changed(struct mqtt_output *mqtt, struct output_device *device,
                         const struct sdt_module *module)
{
    struct mqtt_module *state = &device->mqtt->modules[module->index];
    usec_t now = clock_monotonic();
    if (!has_news(device, module, now))
        return;
    usec_t due = state->published_at ? state->published_at + module->min_interval : 0;
    if (due < state->due)
        state->due = due;
    /* At once if it can, which saves going through all the other devices. */
    if (state->due > now || !mqtt->is_connected || !send_module(mqtt, device, module, now))
        wake(mqtt, state->due > now ? state->due : now + RETRY_PAUSE);
}

void mqtt_state_changed(struct mqtt_output *mqtt, struct output_device *device)
{
    device->mqtt->is_state_due = true;
    if (!mqtt->is_connected || !send_device(mqtt, device, clock_monotonic()))
        wake(mqtt, 0);
}

bool mqtt_is_connected(const struct mqtt_output *mqtt)
{
    return mqtt->is_connected;
}

const char *mqtt_problem(const struct mqtt_output *mqtt)
{
    return mqtt->problem;
}

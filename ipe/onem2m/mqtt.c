#include "ipe/onem2m/mqtt.h"

#include "base/json.h"
#include "ipe/onem2m/broker.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define REQUESTS "/oneM2M/req/"
#define RESPONSES "/oneM2M/resp/"
#define REGISTRATION_REQUESTS "/oneM2M/reg_req/"
#define REGISTRATION_RESPONSES "/oneM2M/reg_resp/"

/* A request that awaits the broker, or its response. */
struct pending {
    struct pending *next;
    struct m2m_mqtt *mqtt;
    struct m2m_exchange *exchange;
    struct buf topic;
    struct buf payload;
    bool failed; /* the timer is about to say so */
    struct loop_timer timer;
};

struct m2m_mqtt {
    struct loop *loop;
    const struct m2m_settings *settings;
    const struct m2m_url *url;
    struct m2m_inbox *inbox;
    struct buf client_id;
    struct m2m_broker_settings link;
    struct m2m_broker *broker;

    bool ready;
    char problem[M2M_MESSAGE_SIZE]; /* why it is not ready; "" before the first attempt ends */
    struct pending *pending;        /* oldest first */
};

/* A notification that awaits its answer. */
struct job {
    struct m2m_mqtt *mqtt;
    struct buf response_topic;
    cJSON *payload;
    struct m2m_delivery delivery;
};

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Appends an ID as one topic level. Escaping keeps wildcards and control characters out. */
static void put_level(struct buf *out, const char *id)
{
    size_t start = out->length;
    m2m_url_put_escaped(out, id[0] == '/' ? id + 1 : id, "/:@");
    for (size_t i = start; !out->failed && i < out->length; i++) {
        if (out->data[i] == '/')
            out->data[i] = ':';
    }
}

static void put_text_member(struct buf *out, const char *key, const char *text)
{
    if (!text || !text[0])
        return;
    buf_json_key(out, key);
    buf_json_string(out, text);
}

static void respond(const struct job *job, int status, const char *reason)
{
    struct buf payload = {0};
    buf_printf(&payload, "{\"rsc\":%d,\"rvi\":\"" M2M_RELEASE "\"", status);
    put_text_member(&payload, "rqi", job->delivery.message.id);
    put_text_member(&payload, "to", job->delivery.message.originator);
    put_text_member(&payload, "fr", job->mqtt->settings->ae_id);
    if (reason) {
        buf_puts(&payload, ",\"pc\":{");
        put_text_member(&payload, "m2m:dbg", reason);
        buf_puts(&payload, "}");
    }
    buf_puts(&payload, "}");
    if (!m2m_broker_publish(job->mqtt->broker, buf_text(&job->response_topic), buf_text(&payload)))
        m2m_inbox_turned_away(job->mqtt->inbox, "its answer could not be handed to the broker");
    buf_free(&payload);
}

static void free_job(struct job *job)
{
    cJSON_Delete(job->payload);
    buf_free(&job->response_topic);
    free(job);
}

static void on_answered(void *context, struct m2m_verdict verdict)
{
    struct job *job = context;
    if (verdict.status != M2M_NO_ANSWER)
        respond(job, verdict.status, verdict.reason);
    m2m_broker_set_probing(job->mqtt->broker, !job->delivery.dated);
    free_job(job);
}

/* Access lists commonly let each client publish under its own ID, so the topic is what vouches for
 * the sender. The payload's originator is only the sender's word. */
static bool is_from_cse(struct m2m_mqtt *mqtt, const char *topic)
{
    const char *cse_id = m2m_inbox_cse_id(mqtt->inbox);
    if (!cse_id)
        return true;
    struct buf prefix = {0};
    buf_puts(&prefix, REQUESTS);
    put_level(&prefix, cse_id);
    buf_puts(&prefix, "/");
    bool matches = !prefix.failed && starts_with(topic, buf_text(&prefix));
    buf_free(&prefix);
    return matches;
}

static const char *reason_to_ignore(struct m2m_mqtt *mqtt, const struct m2m_broker_message *arrived)
{
    if (arrived->retained)
        return "it is a message that the broker retained; clear it there";
    if (arrived->length > M2M_MAX_NOTIFICATION_BYTES)
        return "the message is larger than 1 MiB";
    if (!is_from_cse(mqtt, arrived->topic))
        return "its topic does not name our CSE as the sender";
    return NULL;
}

static void take_request(struct m2m_mqtt *mqtt, const struct m2m_broker_message *arrived)
{
    errno = 0;
    const char *reason = reason_to_ignore(mqtt, arrived);
    cJSON *payload = reason ? NULL : json_parse(arrived->payload, arrived->length);
    struct job *job = payload ? calloc(1, sizeof *job) : NULL;
    if (!job) {
        m2m_inbox_turned_away(mqtt->inbox, errno == ENOMEM ? M2M_NO_MEMORY
                                           : reason        ? reason
                                                           : M2M_NOT_JSON);
        cJSON_Delete(payload);
        return;
    }
    *job = (struct job){
        .mqtt = mqtt,
        .payload = payload,
        .delivery = {.transit = {clock_monotonic(), arrived->not_before},
                     .answered = on_answered,
                     .context = job},
    };
    m2m_message_read(payload, &job->delivery.message);
    buf_printf(&job->response_topic, RESPONSES "%s", arrived->topic + strlen(REQUESTS));
    if (job->response_topic.failed) { /* what cannot be answered must not be carried out */
        m2m_inbox_turned_away(mqtt->inbox, M2M_NO_MEMORY);
        free_job(job);
        return;
    }
    m2m_inbox_deliver(mqtt->inbox, &job->delivery);
}

static void free_pending(struct pending *pending)
{
    struct pending **link = &pending->mqtt->pending;
    while (*link != pending)
        link = &(*link)->next;
    *link = pending->next;
    loop_timer_stop(pending->mqtt->loop, &pending->timer);
    buf_free(&pending->topic);
    buf_free(&pending->payload);
    free(pending);
}

static void finish(struct pending *pending)
{
    struct m2m_exchange *exchange = pending->exchange;
    free_pending(pending);
    exchange->finished(exchange);
}

/* The content is parsed afresh so that it is a tree of its own, which the caller can free. */
static void fill_response(struct m2m_exchange *exchange, const struct m2m_message *message)
{
    struct buf text = {0};
    if (message->content)
        json_print(&text, message->content);
    m2m_response_fill(&exchange->response, message->status, &text);
    buf_free(&text);
    exchange->stamped = m2m_timestamp_parse(message->origin_time, &exchange->stamp);
}

static void take_response(struct m2m_mqtt *mqtt, const struct m2m_broker_message *arrived)
{
    if (arrived->retained)
        return;
    cJSON *payload = json_parse(arrived->payload, arrived->length);
    struct m2m_message message;
    m2m_message_read(payload, &message);
    struct pending *pending = message.status > 0 ? mqtt->pending : NULL;
    while (pending && strcmp(pending->exchange->id, message.id) != 0)
        pending = pending->next;
    if (pending) {
        fill_response(pending->exchange, &message);
        finish(pending);
    }
    cJSON_Delete(payload);
}

static void on_timer(void *context)
{
    struct pending *pending = context;
    struct m2m_response *response = &pending->exchange->response;
    if (!pending->failed && response->sent)
        m2m_say(response->message,
                "no answer over MQTT; check that the CSE is running and uses this broker, that "
                "its ID is \"%s\", and the broker's access list",
                m2m_inbox_cse_id(pending->mqtt->inbox));
    else if (!pending->failed)
        m2m_say(response->message, "no connection to the broker");
    finish(pending);
}

/* Publishes a request that has not left yet, or fails one that has lost its broker. */
static void advance(struct pending *pending)
{
    struct m2m_mqtt *mqtt = pending->mqtt;
    struct m2m_response *response = &pending->exchange->response;
    if (pending->failed || m2m_mqtt_is_starting(mqtt))
        return;
    if (mqtt->ready && !response->sent && clock_monotonic() < pending->exchange->deadline)
        response->sent = m2m_broker_publish(mqtt->broker, buf_text(&pending->topic),
                                            buf_text(&pending->payload));
    if (mqtt->ready && response->sent)
        return;
    pending->failed = true;
    m2m_say(response->message, "%s", mqtt->ready ? "no connection to the broker" : mqtt->problem);
    loop_timer_start(mqtt->loop, &pending->timer, 0);
}

static void on_dropped(void *context, size_t count)
{
    const struct m2m_mqtt *mqtt = context;
    for (size_t i = 0; i < count; i++)
        m2m_inbox_turned_away(mqtt->inbox, "there is no room for a message from the broker");
}

static void on_message(void *context, const struct m2m_broker_message *arrived)
{
    if (starts_with(arrived->topic, REQUESTS))
        take_request(context, arrived);
    else
        take_response(context, arrived);
}

static void on_changed(void *context, const char *problem)
{
    struct m2m_mqtt *mqtt = context;
    char line[M2M_MESSAGE_SIZE];
    m2m_say(line, "MQTT broker %s:%d: %s", mqtt->url->host, mqtt->url->port,
            problem ? problem : "connected");

    bool is_new = strcmp(line, mqtt->problem) != 0;
    mqtt->ready = !problem;
    m2m_say(mqtt->problem, "%s", problem ? line : "");
    for (struct pending *pending = mqtt->pending; pending; pending = pending->next)
        advance(pending);
    if (is_new)
        m2m_inbox_notice(mqtt->inbox, problem != NULL, line);
    if (!problem)
        m2m_inbox_reconnected(mqtt->inbox);
}

/* Subscribes to <prefix>[<cse>:]<our ID>/#. */
static bool add_topic(struct m2m_mqtt *mqtt, const char *prefix, const char *cse_id)
{
    struct buf topic = {0};
    buf_puts(&topic, prefix);
    if (cse_id) {
        put_level(&topic, cse_id);
        buf_puts(&topic, ":");
    }
    put_level(&topic, mqtt->settings->ae_id);
    buf_puts(&topic, "/#");
    char *text = buf_take(&topic);
    mqtt->link.topics[mqtt->link.topic_count++] = text;
    return text != NULL;
}

static bool open_link(struct m2m_mqtt *mqtt, const char *instance)
{
    const struct m2m_settings *settings = mqtt->settings;
    /* With the standard's ID alone, a second client for the AE would throw the first off the broker
     * before it could object. */
    buf_printf(&mqtt->client_id, "A::%s.%s", settings->ae_id, instance);
    mqtt->link = (struct m2m_broker_settings){
        .loop = mqtt->loop,
        .url = mqtt->url,
        .security = &settings->mqtt_security,
        .client_id = buf_text(&mqtt->client_id),
        .message = on_message,
        .changed = on_changed,
        .dropped = on_dropped,
        .context = mqtt,
    };
    /* The standard's text addresses an AE as cse:ae; its examples, and most CSEs, by the AE-ID. */
    return !mqtt->client_id.failed && add_topic(mqtt, REQUESTS "+/", NULL) &&
           (!settings->cse_id || add_topic(mqtt, REQUESTS "+/", settings->cse_id)) &&
           (settings->binding != M2M_MQTT_ALL ||
            (add_topic(mqtt, RESPONSES, NULL) && add_topic(mqtt, REGISTRATION_RESPONSES, NULL))) &&
           m2m_broker_open(&mqtt->link, &mqtt->broker);
}

struct m2m_mqtt *m2m_mqtt_open(struct loop *loop, const struct m2m_settings *settings,
                               const struct m2m_url *url, struct m2m_inbox *inbox,
                               const char *instance)
{
    struct m2m_mqtt *mqtt = calloc(1, sizeof *mqtt);
    if (!mqtt)
        return NULL;
    *mqtt = (struct m2m_mqtt){.loop = loop, .settings = settings, .url = url, .inbox = inbox};
    if (open_link(mqtt, instance))
        return mqtt;
    m2m_mqtt_close(mqtt);
    return NULL;
}

void m2m_mqtt_close(struct m2m_mqtt *mqtt)
{
    if (!mqtt)
        return;
    assert(!mqtt->pending);
    m2m_broker_close(mqtt->broker);
    for (int i = 0; i < mqtt->link.topic_count; i++)
        free(mqtt->link.topics[i]);
    buf_free(&mqtt->client_id);
    free(mqtt);
}

bool m2m_mqtt_is_ready(const struct m2m_mqtt *mqtt)
{
    return mqtt->ready;
}

bool m2m_mqtt_is_starting(const struct m2m_mqtt *mqtt)
{
    return !mqtt->ready && !mqtt->problem[0];
}

static void put_filter(struct buf *out, const struct m2m_request *request)
{
    buf_printf(out, ",\"fc\":{\"fu\":%d", M2M_FILTER_DISCOVERY);
    if (request->discover_levels > 0)
        buf_printf(out, ",\"lvl\":%d", request->discover_levels);
    if (request->discover_limit > 0)
        buf_printf(out, ",\"lim\":%d", request->discover_limit);
    if (m2m_discovery_types(request)) {
        buf_puts(out, ",\"ty\":[");
        for (uint64_t types = m2m_discovery_types(request); types; types &= types - 1)
            buf_printf(out, "%d%c", __builtin_ctzll(types), types & (types - 1) ? ',' : ']');
    }
    if (request->discover_label) {
        buf_puts(out, ",\"lbl\":[");
        buf_json_string(out, request->discover_label);
        buf_puts(out, "]");
    }
    buf_puts(out, "}");
}

static void put_request(struct buf *out, const char *originator, const char *base_name,
                        const struct m2m_exchange *exchange)
{
    const struct m2m_request *request = exchange->request;
    struct buf target = {0};
    if (!request->path_is_id)
        buf_printf(&target, "%s%s", base_name, request->path[0] ? "/" : "");
    buf_puts(&target, request->path);
    buf_printf(out, "{\"op\":%d,\"rvi\":\"" M2M_RELEASE "\"", (int)request->operation);
    put_text_member(out, "to", buf_text(&target));
    out->failed |= target.failed;
    buf_free(&target);
    put_text_member(out, "fr", originator);
    put_text_member(out, "rqi", exchange->id);
    put_text_member(out, "rqet", exchange->expiry);
    if (request->operation == M2M_CREATE)
        buf_printf(out, ",\"ty\":%d", (int)request->type);
    if (m2m_is_discovery(request))
        put_filter(out, request);
    else if (request->no_content)
        buf_puts(out, ",\"rcn\":0");
    if (request->content)
        buf_printf(out, ",\"pc\":%s", request->content);
    buf_puts(out, "}");
}

static void put_request_topic(struct buf *out, const struct m2m_mqtt *mqtt,
                              const struct m2m_request *request)
{
    bool registration = request->operation == M2M_CREATE && request->type == M2M_TY_AE;
    buf_puts(out, registration ? REGISTRATION_REQUESTS : REQUESTS);
    put_level(out, mqtt->settings->ae_id);
    buf_puts(out, "/");
    put_level(out, m2m_inbox_cse_id(mqtt->inbox));
    buf_puts(out, "/json");
}

bool m2m_mqtt_send(struct m2m_mqtt *mqtt, const char *base_name, struct m2m_exchange *exchange)
{
    struct pending *pending = calloc(1, sizeof *pending);
    if (!pending) {
        m2m_response_lose(&exchange->response);
        return false;
    }
    *pending = (struct pending){
        .mqtt = mqtt, .exchange = exchange, .timer = {.expired = on_timer, .context = pending}};
    struct pending **last = &mqtt->pending;
    while (*last)
        last = &(*last)->next;
    *last = pending;

    put_request_topic(&pending->topic, mqtt, exchange->request);
    put_request(&pending->payload, mqtt->settings->ae_id, base_name, exchange);
    if (pending->topic.failed || pending->payload.failed) {
        free_pending(pending);
        m2m_response_lose(&exchange->response);
        return false;
    }
    exchange->transfer = pending;
    loop_timer_start(mqtt->loop, &pending->timer, exchange->deadline);
    advance(pending);
    return true;
}

void m2m_mqtt_cancel(struct m2m_exchange *exchange)
{
    free_pending(exchange->transfer);
}

#include "ipe/onem2m/mqtt.h"

#include "base/json.h"
#include "ipe/onem2m/broker.h"
#include "ipe/onem2m/workers.h"

#include <stdlib.h>
#include <string.h>

#define REQUESTS "/oneM2M/req/"
#define RESPONSES "/oneM2M/resp/"
#define REGISTRATION_REQUESTS "/oneM2M/reg_req/"
#define REGISTRATION_RESPONSES "/oneM2M/reg_resp/"
#define FIRST_ATTEMPT_TIME (2 * USEC_PER_SEC)

/* A request that awaits its response, on its sender's stack. */
struct pending {
    struct pending *next;
    struct m2m_exchange *exchange;
    bool done;
};

struct m2m_mqtt {
    const struct m2m_settings *settings;
    const struct m2m_url *url;
    struct m2m_inbox *inbox;
    struct buf client_id;
    struct m2m_broker_settings link;
    struct m2m_broker *broker;
    /* Our own UPDATE waits for its echo, so echoes never queue behind slow writes. */
    struct m2m_workers *echo_workers;
    struct m2m_workers *other_workers;
    usec_t opened_at;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool ready;
    bool interrupted;
    char problem[M2M_MESSAGE_SIZE]; /* why it is not ready; "" before the first attempt ends */
    struct pending *pending;
};

struct job {
    struct m2m_mqtt *mqtt;
    struct buf response_topic;
    cJSON *payload;
    struct m2m_message message;
    struct m2m_transit transit;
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
    put_text_member(&payload, "rqi", job->message.id);
    put_text_member(&payload, "to", job->message.originator);
    put_text_member(&payload, "fr", job->mqtt->settings->ae_id);
    if (reason) {
        buf_puts(&payload, ",\"pc\":{");
        put_text_member(&payload, "m2m:dbg", reason);
        buf_puts(&payload, "}");
    }
    buf_puts(&payload, "}");
    m2m_broker_publish(job->mqtt->broker, buf_text(&job->response_topic), buf_text(&payload));
    buf_free(&payload);
}

static void free_job(struct job *job)
{
    cJSON_Delete(job->payload);
    buf_free(&job->response_topic);
    free(job);
}

static void run_job(void *context)
{
    struct job *job = context;
    struct m2m_answer answer = m2m_inbox_deliver(job->mqtt->inbox, &job->message, job->transit);
    if (answer.status != M2M_NO_ANSWER)
        respond(job, answer.status, answer.reason);
    m2m_broker_set_probing(job->mqtt->broker, !answer.dated);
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
    struct m2m_transit transit = {clock_monotonic(), arrived->not_before};
    const char *reason = reason_to_ignore(mqtt, arrived);
    cJSON *payload = reason ? NULL : json_parse(arrived->payload, arrived->length);
    struct job *job = payload ? calloc(1, sizeof *job) : NULL;
    if (!job) {
        m2m_inbox_turned_away(mqtt->inbox, reason ? reason : M2M_NOT_JSON);
        cJSON_Delete(payload);
        return;
    }
    *job = (struct job){.mqtt = mqtt, .payload = payload, .transit = transit};
    m2m_message_read(payload, &job->message);
    buf_printf(&job->response_topic, RESPONSES "%s", arrived->topic + strlen(REQUESTS));

    bool echo = m2m_inbox_is_echo(mqtt->inbox, &job->message);
    if (m2m_workers_submit(echo ? mqtt->echo_workers : mqtt->other_workers, job))
        return;
    reason = "too many notifications are waiting; try again later";
    respond(job, M2M_NOT_ACCEPTABLE, reason);
    m2m_inbox_turned_away(mqtt->inbox, reason);
    free_job(job);
}

/* The content is parsed afresh so that it is a tree of its own, which the caller can free. */
static void fill_response(struct m2m_exchange *exchange, const struct m2m_message *message)
{
    exchange->response->status = message->status;
    if (message->content) {
        struct buf text = {0};
        json_print(&text, message->content);
        exchange->response->content = json_parse(buf_text(&text), text.failed ? 0 : text.length);
        buf_free(&text);
    }
    m2m_message_explain(exchange->response);
    exchange->stamped = m2m_timestamp_parse(message->origin_time, &exchange->stamp);
}

static void take_response(struct m2m_mqtt *mqtt, const struct m2m_broker_message *arrived)
{
    if (arrived->retained || arrived->length > M2M_MAX_RESPONSE_BYTES)
        return;
    cJSON *payload = json_parse(arrived->payload, arrived->length);
    struct m2m_message message;
    m2m_message_read(payload, &message);

    pthread_mutex_lock(&mqtt->lock);
    for (struct pending *pending = mqtt->pending; pending; pending = pending->next) {
        if (message.status > 0 && !pending->done &&
            strcmp(pending->exchange->id, message.id) == 0) {
            fill_response(pending->exchange, &message);
            pending->done = true;
            pthread_cond_broadcast(&mqtt->changed);
        }
    }
    pthread_mutex_unlock(&mqtt->lock);
    cJSON_Delete(payload);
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
    char news[M2M_MESSAGE_SIZE];
    m2m_say(news, "MQTT broker %s:%d: %s", mqtt->url->host, mqtt->url->port,
            problem ? problem : "connected");

    pthread_mutex_lock(&mqtt->lock);
    bool is_new = strcmp(news, mqtt->problem) != 0;
    mqtt->ready = !problem;
    m2m_say(mqtt->problem, "%s", problem ? news : "");
    for (struct pending *pending = mqtt->pending; pending && problem; pending = pending->next) {
        if (!pending->done)
            m2m_say(pending->exchange->response->message, "%s", news);
        pending->done = true;
    }
    pthread_cond_broadcast(&mqtt->changed);
    pthread_mutex_unlock(&mqtt->lock);
    if (is_new)
        m2m_inbox_notice(mqtt->inbox, problem != NULL, news);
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
        .url = mqtt->url,
        .security = &settings->mqtt_security,
        .client_id = buf_text(&mqtt->client_id),
        .message = on_message,
        .changed = on_changed,
        .context = mqtt,
    };
    /* The standard's text addresses an AE as cse:ae; its examples, and most CSEs, by the AE-ID. */
    return !mqtt->client_id.failed && add_topic(mqtt, REQUESTS "+/", NULL) &&
           (!settings->cse_id || add_topic(mqtt, REQUESTS "+/", settings->cse_id)) &&
           (settings->binding != M2M_MQTT_ALL ||
            (add_topic(mqtt, RESPONSES, NULL) && add_topic(mqtt, REGISTRATION_RESPONSES, NULL))) &&
           m2m_broker_open(&mqtt->link, &mqtt->broker);
}

struct m2m_mqtt *m2m_mqtt_open(const struct m2m_settings *settings, const struct m2m_url *url,
                               struct m2m_inbox *inbox, const char *instance)
{
    struct m2m_mqtt *mqtt = calloc(1, sizeof *mqtt);
    if (!mqtt)
        return NULL;
    mqtt->settings = settings;
    mqtt->url = url;
    mqtt->inbox = inbox;
    mqtt->opened_at = clock_monotonic();
    pthread_mutex_init(&mqtt->lock, NULL);
    clock_cond_init(&mqtt->changed);
    mqtt->echo_workers = m2m_workers_open(run_job);
    mqtt->other_workers = m2m_workers_open(run_job);
    if (mqtt->echo_workers && mqtt->other_workers && open_link(mqtt, instance))
        return mqtt;
    m2m_mqtt_close(mqtt);
    return NULL;
}

void m2m_mqtt_close(struct m2m_mqtt *mqtt)
{
    if (!mqtt)
        return;
    m2m_workers_stop(mqtt->other_workers);
    m2m_workers_stop(mqtt->echo_workers);
    m2m_broker_close(mqtt->broker);
    m2m_workers_free(mqtt->other_workers);
    m2m_workers_free(mqtt->echo_workers);
    for (int i = 0; i < mqtt->link.topic_count; i++)
        free(mqtt->link.topics[i]);
    buf_free(&mqtt->client_id);
    pthread_cond_destroy(&mqtt->changed);
    pthread_mutex_destroy(&mqtt->lock);
    free(mqtt);
}

void m2m_mqtt_interrupt(struct m2m_mqtt *mqtt)
{
    pthread_mutex_lock(&mqtt->lock);
    mqtt->interrupted = true;
    pthread_cond_broadcast(&mqtt->changed);
    pthread_mutex_unlock(&mqtt->lock);
}

bool m2m_mqtt_is_ready(struct m2m_mqtt *mqtt)
{
    pthread_mutex_lock(&mqtt->lock);
    while (
        !mqtt->ready && !mqtt->problem[0] && !mqtt->interrupted &&
        clock_cond_wait_until(&mqtt->changed, &mqtt->lock, mqtt->opened_at + FIRST_ATTEMPT_TIME)) {
    }
    bool ready = mqtt->ready;
    pthread_mutex_unlock(&mqtt->lock);
    return ready;
}

static void put_filter(struct buf *out, const struct m2m_request *request)
{
    buf_printf(out, ",\"fc\":{\"fu\":%d", M2M_FILTER_DISCOVERY);
    if (request->discover_levels > 0)
        buf_printf(out, ",\"lvl\":%d", request->discover_levels);
    buf_puts(out, ",\"lbl\":[");
    buf_json_string(out, request->discover_label);
    buf_puts(out, "]}");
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

static bool publish_request(struct m2m_mqtt *mqtt, const char *base_name,
                            const struct m2m_exchange *exchange)
{
    const struct m2m_request *request = exchange->request;
    bool registration = request->operation == M2M_CREATE && request->type == M2M_TY_AE;
    struct buf topic = {0};
    buf_puts(&topic, registration ? REGISTRATION_REQUESTS : REQUESTS);
    put_level(&topic, mqtt->settings->ae_id);
    buf_puts(&topic, "/");
    put_level(&topic, m2m_inbox_cse_id(mqtt->inbox));
    buf_puts(&topic, "/json");

    struct buf payload = {0};
    put_request(&payload, mqtt->settings->ae_id, base_name, exchange);
    bool published = m2m_broker_publish(mqtt->broker, buf_text(&topic), buf_text(&payload));
    buf_free(&topic);
    buf_free(&payload);
    return published;
}

static void explain_silence(const struct m2m_mqtt *mqtt, bool published, char *message)
{
    if (mqtt->interrupted)
        m2m_say(message, "the request was interrupted");
    else if (published)
        m2m_say(message,
                "no answer over MQTT; check that the CSE is running and uses this broker, that "
                "its ID is \"%s\", and the broker's access list",
                m2m_inbox_cse_id(mqtt->inbox));
    else
        m2m_say(message, "%s", mqtt->problem[0] ? mqtt->problem : "no connection to the broker");
}

void m2m_mqtt_send(struct m2m_mqtt *mqtt, const char *base_name, struct m2m_exchange *exchange)
{
    bool ready = m2m_mqtt_is_ready(mqtt);
    pthread_mutex_lock(&mqtt->lock);
    struct pending pending = {.next = mqtt->pending, .exchange = exchange};
    mqtt->pending = &pending;
    pthread_mutex_unlock(&mqtt->lock);

    bool published = ready && publish_request(mqtt, base_name, exchange);

    pthread_mutex_lock(&mqtt->lock);
    while (published && !pending.done && !mqtt->interrupted &&
           clock_cond_wait_until(&mqtt->changed, &mqtt->lock, exchange->deadline)) {
    }
    struct pending **link = &mqtt->pending;
    while (*link != &pending)
        link = &(*link)->next;
    *link = pending.next;
    if (!pending.done)
        explain_silence(mqtt, published, exchange->response->message);
    pthread_mutex_unlock(&mqtt->lock);
}

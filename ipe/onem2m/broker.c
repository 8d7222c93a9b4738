#include "ipe/onem2m/broker.h"

#include "base/thread.h"
#include "ipe/onem2m/exchange.h"
#include "ipe/onem2m/socket.h"

#include <MQTTAsync.h>
#include <netdb.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define KEEP_ALIVE_SECONDS 15
#define CONNECT_SECONDS 10
#define ANSWER_TIME (15 * USEC_PER_SEC)
#define FIRST_RETRY (250 * USEC_PER_MS)
#define LAST_RETRY (4 * USEC_PER_SEC)
#define STEADY_AFTER (10 * USEC_PER_SEC)
#define PROBE_INTERVAL USEC_PER_SEC
#define CLOSING_TIME (500 * USEC_PER_MS)
#define WAKE_AFTER (10 * USEC_PER_MS)
#define MAX_BUFFERED 1024
#define PROBE_TOPIC "probe"

enum {
    CONNACK_BAD_CREDENTIALS = 4,
    CONNACK_NOT_AUTHORIZED = 5,
};

/* Of the one call to paho that the connection's thread is waiting for. */
enum outcome {
    PENDING,
    SUCCEEDED,
    FAILED,
};

/* A message, or a change of the connection, on its way to the loop. */
struct event {
    struct event *next;
    size_t size;
    struct m2m_broker_message message; /* with no topic, it is a change */
    const char *problem;
    char text[]; /* what those point to */
};

struct m2m_broker {
    struct m2m_broker_settings settings;
    MQTTAsync paho;
    pthread_t thread;
    struct loop_timer waker;
    atomic_int unwritten; /* publications since the waker last ran, less those written */

    /* paho calls back under its own lock, so it is never called with this one held. */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool stopping;
    bool lost;
    bool probing;
    enum outcome outcome;
    int failure_code;
    char tls_error[96];
    usec_t probe_sent_at;
    usec_t not_before;

    struct loop_message wake;
    struct event *events, **events_end;
    size_t queued_bytes;
    size_t dropped;
};

static void deliver_events(void *context)
{
    struct m2m_broker *broker = context;
    const struct m2m_broker_settings *settings = &broker->settings;
    pthread_mutex_lock(&broker->lock);
    struct event *event = broker->events;
    size_t dropped = broker->dropped;
    broker->events = NULL;
    broker->events_end = &broker->events;
    broker->queued_bytes = broker->dropped = 0;
    pthread_mutex_unlock(&broker->lock);

    for (struct event *next; event; event = next) {
        next = event->next;
        if (event->message.topic)
            settings->message(settings->context, &event->message);
        else
            settings->changed(settings->context, event->problem);
        free(event);
    }
    if (dropped > 0)
        settings->dropped(settings->context, dropped);
}

static struct event *new_event(size_t text_size)
{
    struct event *event = calloc(1, sizeof *event + text_size);
    if (event)
        event->size = sizeof *event + text_size;
    return event;
}

/* NULL stands for a message that could not be kept. */
static void post_event(struct m2m_broker *broker, struct event *event)
{
    pthread_mutex_lock(&broker->lock);
    if (!event ||
        (event->message.topic && broker->queued_bytes + event->size > M2M_MAX_QUEUED_BYTES)) {
        broker->dropped++;
        free(event);
    } else {
        event->message.not_before = broker->not_before;
        broker->queued_bytes += event->size;
        *broker->events_end = event;
        broker->events_end = &event->next;
    }
    pthread_mutex_unlock(&broker->lock);
    loop_post(broker->settings.loop, &broker->wake);
}

static void finish(struct m2m_broker *broker, enum outcome outcome, int code)
{
    pthread_mutex_lock(&broker->lock);
    broker->outcome = outcome;
    broker->failure_code = code;
    pthread_cond_broadcast(&broker->changed);
    pthread_mutex_unlock(&broker->lock);
}

static void on_success(void *context, MQTTAsync_successData *data)
{
    (void)data;
    finish(context, SUCCEEDED, 0);
}

static void on_failure(void *context, MQTTAsync_failureData *data)
{
    finish(context, FAILED, data ? data->code : MQTTASYNC_FAILURE);
}

static void on_subscribed(void *context, MQTTAsync_successData *data)
{
    finish(context, data && data->alt.qos == MQTT_BAD_SUBSCRIBE ? FAILED : SUCCEEDED, 0);
}

/* The broker writes to us in order, so what follows this answer reached it after the probe left. */
static void on_probe_answered(void *context, MQTTAsync_successData *data)
{
    struct m2m_broker *broker = context;
    pthread_mutex_lock(&broker->lock);
    broker->not_before = broker->probe_sent_at;
    pthread_mutex_unlock(&broker->lock);
    on_success(context, data);
}

static void on_lost(void *context, char *cause) /* NOLINT(readability-non-const-parameter) */
{
    (void)cause;
    struct m2m_broker *broker = context;
    pthread_mutex_lock(&broker->lock);
    broker->lost = true;
    pthread_cond_broadcast(&broker->changed);
    pthread_mutex_unlock(&broker->lock);
}

/* OpenSSL's lines are "id:error:code:library:function:reason:file:line:". */
static int on_tls_error(const char *line, size_t length, void *context)
{
    struct m2m_broker *broker = context;
    const char *end = line + length;
    for (int colons = 0; line < end && colons < 5; line++)
        colons += *line == ':';
    const char *colon = memchr(line, ':', (size_t)(end - line));
    pthread_mutex_lock(&broker->lock);
    if (!broker->tls_error[0])
        snprintf(broker->tls_error, sizeof broker->tls_error, "%.*s",
                 (int)((colon ? colon : end) - line), line);
    pthread_mutex_unlock(&broker->lock);
    return 1;
}

static int on_message(void *context, char *topic, int topic_length, MQTTAsync_message *arrived)
{
    (void)topic_length;
    size_t length = (size_t)arrived->payloadlen;
    size_t topic_size = strlen(topic) + 1;
    struct event *event = length <= M2M_MAX_RESPONSE_BYTES ? new_event(topic_size + length) : NULL;
    if (event) {
        memcpy(event->text, topic, topic_size);
        if (length > 0)
            memcpy(event->text + topic_size, arrived->payload, length);
        event->message = (struct m2m_broker_message){event->text, event->text + topic_size, length,
                                                     arrived->retained != 0, 0};
    }
    post_event(context, event);
    MQTTAsync_freeMessage(&arrived);
    MQTTAsync_free(topic);
    return 1;
}

/* Waits for the callback of a call that returned `code`. */
static bool await(struct m2m_broker *broker, int code)
{
    usec_t deadline = clock_monotonic() + ANSWER_TIME;
    pthread_mutex_lock(&broker->lock);
    while (code == MQTTASYNC_SUCCESS && broker->outcome == PENDING && !broker->stopping &&
           !broker->lost && clock_cond_wait_until(&broker->changed, &broker->lock, deadline)) {
    }
    bool succeeded = code == MQTTASYNC_SUCCESS && broker->outcome == SUCCEEDED;
    pthread_mutex_unlock(&broker->lock);
    return succeeded;
}

static void explain_refusal(struct m2m_broker *broker, char problem[M2M_MESSAGE_SIZE])
{
    pthread_mutex_lock(&broker->lock);
    if (broker->failure_code == CONNACK_BAD_CREDENTIALS ||
        broker->failure_code == CONNACK_NOT_AUTHORIZED)
        m2m_say(problem, "it refused the credentials; check the user name and password");
    else if (broker->tls_error[0])
        m2m_say(problem, "TLS failed: %s; check the CA, the client certificate and the date",
                broker->tls_error);
    else if (broker->settings.url->tls)
        m2m_say(problem, "no connection; check that it is running, that its certificate lists the "
                         "host name in mqtt.url, and whether it wants a client certificate");
    else
        m2m_say(problem, "no connection; check that it is running, and mqtt.url");
    pthread_mutex_unlock(&broker->lock);
}

static bool connect_once(struct m2m_broker *broker)
{
    const struct m2m_security *security = broker->settings.security;
    MQTTAsync_SSLOptions tls = MQTTAsync_SSLOptions_initializer;
    tls.trustStore = security->ca_file;
    tls.keyStore = security->cert_file;
    tls.privateKey = security->key_file;
    tls.privateKeyPassword = ""; /* an encrypted key then fails instead of asking at the terminal */
    tls.enableServerCertAuth = !security->skip_verification;
    tls.verify = !security->skip_verification;
    tls.ssl_error_cb = on_tls_error;
    tls.ssl_error_context = broker;

    MQTTAsync_willOptions will = MQTTAsync_willOptions_initializer;
    will.topicName = broker->settings.will_topic;
    will.message = broker->settings.will;
    will.retained = 1;

    MQTTAsync_connectOptions options = MQTTAsync_connectOptions_initializer;
    options.MQTTVersion = MQTTVERSION_3_1_1;
    options.cleansession = 1;
    options.keepAliveInterval = KEEP_ALIVE_SECONDS;
    options.connectTimeout = CONNECT_SECONDS;
    options.username = security->username;
    options.password = security->password;
    options.ssl = broker->settings.url->tls ? &tls : NULL;
    options.will = will.topicName ? &will : NULL;
    options.onSuccess = on_success;
    options.onFailure = on_failure;
    options.context = broker;

    pthread_mutex_lock(&broker->lock);
    broker->lost = false;
    broker->tls_error[0] = '\0';
    broker->not_before = clock_monotonic();
    pthread_mutex_unlock(&broker->lock);
    finish(broker, PENDING, 0);
    return await(broker, MQTTAsync_connect(broker->paho, &options));
}

static MQTTAsync_responseOptions expect(struct m2m_broker *broker, MQTTAsync_onSuccess *succeeded)
{
    MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;
    options.onSuccess = succeeded;
    options.onFailure = on_failure;
    options.context = broker;
    finish(broker, PENDING, 0);
    return options;
}

/* paho looks a name up under the lock that all its connections share. A name server that does not
 * answer would then hold up the other brokers' messages, and the loop that sends them. */
static bool has_address(const struct m2m_url *url, char problem[M2M_MESSAGE_SIZE])
{
    struct addrinfo *found = NULL;
    int code = getaddrinfo(url->host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (code == 0)
        freeaddrinfo(found);
    else
        m2m_say(problem, "no connection, as its name has no address: %s; check mqtt.url and DNS",
                gai_strerror(code));
    return code == 0;
}

static bool establish(struct m2m_broker *broker, char problem[M2M_MESSAGE_SIZE])
{
    if (!has_address(broker->settings.url, problem))
        return false;
    if (!connect_once(broker)) {
        explain_refusal(broker, problem);
        return false;
    }
    m2m_socket_send_at_once(broker->settings.url->port);
    for (int i = 0; i < broker->settings.topic_count; i++) {
        const char *topic = broker->settings.topics[i];
        MQTTAsync_responseOptions options = expect(broker, on_subscribed);
        if (!await(broker, MQTTAsync_subscribe(broker->paho, topic, 0, &options))) {
            m2m_say(problem, "cannot subscribe to %s; check the broker's access list", topic);
            return false;
        }
    }
    return true;
}

/* Leaving a topic that was never joined is a round trip that needs no right and does nothing. */
static bool probe(struct m2m_broker *broker)
{
    MQTTAsync_responseOptions options = expect(broker, on_probe_answered);
    return await(broker, MQTTAsync_unsubscribe(broker->paho, PROBE_TOPIC, &options));
}

/* Returns when the connection is lost or to be closed. */
static void watch(struct m2m_broker *broker)
{
    bool alive = true;
    while (alive) {
        usec_t due = clock_monotonic() + PROBE_INTERVAL;
        pthread_mutex_lock(&broker->lock);
        while (!broker->stopping && !broker->lost &&
               clock_cond_wait_until(&broker->changed, &broker->lock,
                                     broker->probing ? due : USEC_NEVER)) {
        }
        alive = !broker->stopping && !broker->lost;
        broker->probe_sent_at = clock_monotonic();
        pthread_mutex_unlock(&broker->lock);
        alive = alive && probe(broker);
    }
}

/* A broker forgets the will of a client that disconnects properly. */
static void send_will(struct m2m_broker *broker)
{
    const struct m2m_broker_settings *settings = &broker->settings;
    usec_t deadline = clock_monotonic() + CLOSING_TIME;
    while (MQTTAsync_send(broker->paho, settings->will_topic, (int)strlen(settings->will),
                          settings->will, 0, 1, NULL) == MQTTASYNC_MAX_BUFFERED_MESSAGES &&
           clock_monotonic() < deadline)
        clock_sleep_until(clock_monotonic() + WAKE_AFTER);
}

static void disconnect(struct m2m_broker *broker)
{
    if (broker->settings.will_topic)
        send_will(broker);
    MQTTAsync_disconnectOptions options = MQTTAsync_disconnectOptions_initializer;
    options.onSuccess = on_success;
    options.onFailure = on_failure;
    options.context = broker;
    finish(broker, PENDING, 0);
    if (MQTTAsync_disconnect(broker->paho, &options) != MQTTASYNC_SUCCESS)
        return;
    usec_t deadline = clock_monotonic() + CLOSING_TIME;
    pthread_mutex_lock(&broker->lock);
    while (broker->outcome == PENDING &&
           clock_cond_wait_until(&broker->changed, &broker->lock, deadline)) {
    }
    pthread_mutex_unlock(&broker->lock);
}

/* Returns false if the connection is to be closed. */
static bool rest(struct m2m_broker *broker, usec_t time)
{
    usec_t until = clock_monotonic() + time;
    pthread_mutex_lock(&broker->lock);
    while (!broker->stopping && clock_cond_wait_until(&broker->changed, &broker->lock, until)) {
    }
    bool carry_on = !broker->stopping;
    pthread_mutex_unlock(&broker->lock);
    return carry_on;
}

/* The loop must hear of every change, so a lack of memory is waited out. */
static void post_change(struct m2m_broker *broker, const char *problem)
{
    size_t size = problem ? strlen(problem) + 1 : 0;
    struct event *event;
    while (!(event = new_event(size))) {
        if (!rest(broker, FIRST_RETRY))
            return;
    }
    event->problem = problem ? memcpy(event->text, problem, size) : NULL;
    post_event(broker, event);
}

/* paho's own reconnection reports only the first failure, and waits up to a minute. */
static void *keep_connected(void *context)
{
    struct m2m_broker *broker = context;
    usec_t pause = FIRST_RETRY;
    for (bool carry_on = true; carry_on;) {
        char problem[M2M_MESSAGE_SIZE] = "the connection was lost; reconnecting";
        if (establish(broker, problem)) {
            usec_t connected_at = clock_monotonic();
            post_change(broker, NULL);
            watch(broker);
            if (clock_monotonic() - connected_at > STEADY_AFTER)
                pause = FIRST_RETRY;
        }
        if (rest(broker, 0))
            post_change(broker, problem);
        disconnect(broker);
        carry_on = rest(broker, pause);
        pause = pause < LAST_RETRY ? pause * 2 : LAST_RETRY;
    }
    return NULL;
}

void m2m_broker_prepare(void)
{
    /* paho would send even plain MQTT through these, and ignores no_proxy. */
    unsetenv("http_proxy");
    unsetenv("https_proxy");
}

static bool create_paho(struct m2m_broker *broker)
{
    m2m_broker_prepare();
    const struct m2m_url *url = broker->settings.url;
    struct buf uri = {0};
    buf_puts(&uri, url->tls ? "ssl://" : "tcp://");
    m2m_url_put_authority(&uri, url->host, url->port);
    MQTTAsync_createOptions options = MQTTAsync_createOptions_initializer;
    options.maxBufferedMessages = MAX_BUFFERED;
    int code =
        MQTTAsync_createWithOptions(&broker->paho, buf_text(&uri), broker->settings.client_id,
                                    MQTTCLIENT_PERSISTENCE_NONE, NULL, &options);
    buf_free(&uri);
    return code == MQTTASYNC_SUCCESS &&
           MQTTAsync_setCallbacks(broker->paho, broker, on_lost, on_message, NULL) ==
               MQTTASYNC_SUCCESS;
}

static void free_broker(struct m2m_broker *broker)
{
    if (broker->paho)
        MQTTAsync_destroy(&broker->paho);
    loop_timer_stop(broker->settings.loop, &broker->waker);
    loop_withdraw(broker->settings.loop, &broker->wake);
    for (struct event *next; broker->events; broker->events = next) {
        next = broker->events->next;
        free(broker->events);
    }
    pthread_cond_destroy(&broker->changed);
    pthread_mutex_destroy(&broker->lock);
    free(broker);
}

/* paho's sending thread misses a publication that comes just as it goes to sleep, and then sleeps
 * for a second. Any further command wakes it. */
static void wake_sender(void *context)
{
    struct m2m_broker *broker = context;
    if (atomic_exchange(&broker->unwritten, 0) > 0)
        MQTTAsync_unsubscribe(broker->paho, PROBE_TOPIC, NULL);
}

static void on_written(void *context, MQTTAsync_successData *data)
{
    (void)data;
    struct m2m_broker *broker = context;
    int count = atomic_load(&broker->unwritten);
    while (count > 0 && !atomic_compare_exchange_weak(&broker->unwritten, &count, count - 1)) {
    }
}

bool m2m_broker_open(const struct m2m_broker_settings *settings, struct m2m_broker **broker)
{
    struct m2m_broker *opened = calloc(1, sizeof *opened);
    if (!opened)
        return false;
    opened->settings = *settings;
    opened->probing = true;
    opened->wake = (struct loop_message){.deliver = deliver_events, .context = opened};
    opened->waker = (struct loop_timer){.expired = wake_sender, .context = opened};
    opened->events_end = &opened->events;
    pthread_mutex_init(&opened->lock, NULL);
    clock_cond_init(&opened->changed);
    *broker = opened;
    if (create_paho(opened) && thread_start(&opened->thread, keep_connected, opened))
        return true;
    *broker = NULL;
    free_broker(opened);
    return false;
}

void m2m_broker_close(struct m2m_broker *broker)
{
    if (!broker)
        return;
    pthread_mutex_lock(&broker->lock);
    broker->stopping = true;
    pthread_cond_broadcast(&broker->changed);
    pthread_mutex_unlock(&broker->lock);
    pthread_join(broker->thread, NULL);
    free_broker(broker);
}

static bool send_message(struct m2m_broker *broker, const char *topic, const char *payload,
                         bool retained)
{
    MQTTAsync_responseOptions options = MQTTAsync_responseOptions_initializer;
    options.onSuccess = on_written;
    options.context = broker;
    atomic_fetch_add(&broker->unwritten, 1);
    loop_timer_start(broker->settings.loop, &broker->waker, clock_monotonic() + WAKE_AFTER);
    return MQTTAsync_send(broker->paho, topic, (int)strlen(payload), payload, 0, retained,
                          &options) == MQTTASYNC_SUCCESS;
}

bool m2m_broker_publish(struct m2m_broker *broker, const char *topic, const char *payload)
{
    return topic[0] && payload[0] && send_message(broker, topic, payload, false);
}

bool m2m_broker_retain(struct m2m_broker *broker, const char *topic, const char *payload)
{
    return send_message(broker, topic, payload, true);
}

void m2m_broker_set_probing(struct m2m_broker *broker, bool probing)
{
    pthread_mutex_lock(&broker->lock);
    if (probing && !broker->probing)
        pthread_cond_broadcast(&broker->changed);
    broker->probing = probing;
    pthread_mutex_unlock(&broker->lock);
}

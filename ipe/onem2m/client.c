#include "ipe/onem2m/client.h"

#include "ipe/onem2m/calls.h"
#include "ipe/onem2m/listener.h"
#include "ipe/onem2m/route.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#define SECRET_BYTES 16
#define REQUEST_PREFIX_BYTES 8
#define STARTING_TIME (2 * USEC_PER_SEC)
#define NO_RESOURCES "cannot start the oneM2M client: out of memory, threads or descriptors"

struct m2m_client {
    const struct m2m_settings *settings;
    struct m2m_handlers handlers;
    struct m2m_url cse;
    struct m2m_url broker;
    char secret[2 * SECRET_BYTES + 1];
    char request_prefix[2 * REQUEST_PREFIX_BYTES + 1];
    usec_t opened_at;

    struct m2m_inbox *inbox;
    struct m2m_calls calls;        /* with the bindings */
    struct m2m_listener *listener; /* or NULL */
    struct m2m_route route;        /* to the listener */
};

static bool random_hex(char *text, size_t byte_count)
{
    unsigned char bytes[SECRET_BYTES];
    ssize_t got = 0;
    do
        got = getrandom(bytes, byte_count, 0);
    while (got < 0 && errno == EINTR);
    if (got != (ssize_t)byte_count)
        return false;
    for (size_t i = 0; i < byte_count; i++)
        snprintf(text + 2 * i, 3, "%02x", bytes[i]);
    return true;
}

static bool read_settings(struct m2m_client *client, char error[M2M_MESSAGE_SIZE])
{
    const struct m2m_settings *settings = client->settings;
    const char *problem = m2m_url_parse(settings->url, "http", &client->cse);
    if (problem || !client->cse.path[0]) {
        m2m_say(error, "cse.url %s; write it like http://127.0.0.1:8081/cse-mn",
                problem ? problem : "lacks the name of the CSEBase");
        return false;
    }
    if (settings->binding != M2M_HTTP)
        problem = m2m_url_parse(settings->mqtt_url, "mqtt", &client->broker);
    if (problem || client->broker.path[0]) {
        m2m_say(error, "mqtt.url %s; write it like mqtt://127.0.0.1:1883",
                problem ? problem : "has a path");
        return false;
    }
    if (!settings->ae_id[0] || strpbrk(settings->ae_id, "\r\n") ||
        (settings->security.token && strpbrk(settings->security.token, "\r\n"))) {
        m2m_say(error, "the AE-ID or the token is not one line of text; correct it");
        return false;
    }
    if (settings->cse_id && !m2m_inbox_set_cse_id(client->inbox, settings->cse_id)) {
        m2m_say(error, "cse.id is empty or too long; write it like id-mn");
        return false;
    }
    if (settings->sp_id)
        m2m_inbox_set_sp_id(client->inbox, settings->sp_id);
    if (settings->binding == M2M_HTTP && !settings->listen) {
        m2m_say(error, "notifications cannot be received; set ae.listen, or use MQTT");
        return false;
    }
    return true;
}

static bool start_listening(struct m2m_client *client, char error[M2M_MESSAGE_SIZE])
{
    struct loop *loop = client->calls.loop;
    int listening = m2m_socket_listen(client->settings->listen, error);
    if (listening < 0)
        return false;
    client->route = (struct m2m_route){.loop = loop, .cse = &client->cse, .inbox = client->inbox};
    bool addressed = m2m_route_set_socket(&client->route, listening);
    client->listener =
        m2m_listener_open(loop, listening, client->calls.mqtt ? NULL : client->secret,
                          client->inbox, &client->handlers);
    return addressed && client->listener;
}

static bool start(struct m2m_client *client, struct loop *loop, char error[M2M_MESSAGE_SIZE])
{
    const struct m2m_settings *settings = client->settings;
    if (!random_hex(client->secret, SECRET_BYTES) ||
        !random_hex(client->request_prefix, REQUEST_PREFIX_BYTES)) {
        m2m_say(error, "cannot make a secret: %s; allow the getrandom call", strerror(errno));
        return false;
    }
    /* OpenSSL writes to sockets in a way that raises it. */
    signal(SIGPIPE, SIG_IGN);
    struct m2m_calls *calls = &client->calls;
    *calls = (struct m2m_calls){
        .loop = loop,
        .settings = settings,
        .inbox = client->inbox,
        .base_name = m2m_base_name(client),
        .request_prefix = client->request_prefix,
        .http = m2m_http_open(loop, settings, &client->cse),
    };
    if (!calls->http)
        return false;
    if (settings->binding != M2M_HTTP) {
        calls->mqtt =
            m2m_mqtt_open(loop, settings, &client->broker, client->inbox, client->request_prefix);
        if (!calls->mqtt)
            return false;
    }
    return !settings->listen || start_listening(client, error);
}

static bool start_pages_only(struct m2m_client *client, struct loop *loop,
                             char error[M2M_MESSAGE_SIZE])
{
    if (!client->settings->listen)
        return true;
    int listening = m2m_socket_listen(client->settings->listen, error);
    if (listening >= 0)
        client->listener =
            m2m_listener_open(loop, listening, NULL, client->inbox, &client->handlers);
    return client->listener != NULL;
}

struct m2m_client *m2m_client_open(struct loop *loop, const struct m2m_settings *settings,
                                   const struct m2m_handlers *handlers,
                                   char error[M2M_MESSAGE_SIZE])
{
    m2m_say(error, NO_RESOURCES);
    struct m2m_client *client = calloc(1, sizeof *client);
    if (!client)
        return NULL;
    client->settings = settings;
    client->handlers = *handlers;
    client->opened_at = clock_monotonic();
    client->inbox = m2m_inbox_open(settings->ae_id, handlers);
    if (client->inbox && (settings->url ? read_settings(client, error) && start(client, loop, error)
                                        : start_pages_only(client, loop, error))) {
        error[0] = '\0';
        return client;
    }
    m2m_client_close(client);
    return NULL;
}

void m2m_client_close(struct m2m_client *client)
{
    if (!client)
        return;
    m2m_calls_cancel_all(&client->calls);
    m2m_route_stop(&client->route);
    m2m_listener_close(client->listener);
    m2m_mqtt_close(client->calls.mqtt);
    m2m_http_close(client->calls.http);
    m2m_inbox_close(client->inbox);
    free(client);
}

void m2m_send(struct m2m_client *client, struct m2m_call *call, const struct m2m_request *request)
{
    m2m_calls_add(&client->calls, call, request);
}

void m2m_learn_cse_id(struct m2m_client *client, struct m2m_call *call)
{
    m2m_calls_add(&client->calls, call, NULL);
}

void m2m_cancel(struct m2m_client *client, struct m2m_call *call)
{
    if (m2m_is_pending(call))
        m2m_calls_cancel(&client->calls, call);
}

bool m2m_has_room(const struct m2m_client *client)
{
    return m2m_calls_have_room(&client->calls);
}

static bool put_listener_url(struct m2m_client *client, struct buf *out)
{
    const char *given = client->settings->public_url;
    if (given) {
        size_t length = strlen(given);
        buf_append(out, given, length > 0 && given[length - 1] == '/' ? length - 1 : length);
    } else {
        buf_puts(out, "http://");
        if (!m2m_route_put_address(&client->route, out))
            return false;
    }
    buf_printf(out, "/%s", client->secret);
    return true;
}

static bool put_broker_url(struct m2m_client *client, struct buf *out)
{
    struct m2m_url url;
    if (m2m_url_parse(client->settings->public_url, "mqtt", &url) != NULL)
        url = client->broker;
    buf_printf(out, "%s://", url.scheme);
    m2m_url_put_authority(out, url.host, url.port);
    return m2m_mqtt_is_ready(client->calls.mqtt);
}

bool m2m_point_of_access(struct m2m_client *client, struct buf *out)
{
    struct buf url = {0};
    bool reachable =
        client->calls.mqtt ? put_broker_url(client, &url) : put_listener_url(client, &url);
    reachable = reachable && !url.failed;
    if (reachable)
        buf_puts(out, buf_text(&url));
    buf_free(&url);
    return reachable;
}

bool m2m_is_starting(const struct m2m_client *client)
{
    const struct m2m_mqtt *mqtt = client->calls.mqtt;
    return clock_monotonic() < client->opened_at + STARTING_TIME &&
           (mqtt ? m2m_mqtt_is_starting(mqtt) : m2m_route_is_being_found(&client->route));
}

const char *m2m_base_name(const struct m2m_client *client)
{
    return strrchr(client->cse.path, '/') + 1;
}

const char *m2m_local_id(struct m2m_client *client, const char *originator)
{
    return m2m_inbox_local_id(client->inbox, originator);
}

bool m2m_same_originator(struct m2m_client *client, const char *a, const char *b)
{
    return strcmp(m2m_local_id(client, a), m2m_local_id(client, b)) == 0;
}

#include "ipe/onem2m/client.h"

#include "base/json.h"
#include "ipe/onem2m/http.h"
#include "ipe/onem2m/listener.h"
#include "ipe/onem2m/mqtt.h"
#include "ipe/onem2m/socket.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#define SECRET_BYTES 16
#define REQUEST_PREFIX_BYTES 8
#define NO_RESOURCES "cannot start the oneM2M client: out of memory, threads or descriptors"

struct m2m_client {
    const struct m2m_settings *settings;
    struct m2m_handlers handlers;
    struct m2m_url cse;
    struct m2m_url broker;
    char secret[2 * SECRET_BYTES + 1];
    char request_prefix[2 * REQUEST_PREFIX_BYTES + 1];
    atomic_uint requests;
    atomic_bool interrupted;

    struct m2m_inbox *inbox;
    struct m2m_http *http;
    struct m2m_mqtt *mqtt;         /* or NULL */
    struct m2m_listener *listener; /* or NULL */
    int listening;                 /* the listener's socket */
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
    if (settings->binding == M2M_HTTP && !settings->listen) {
        m2m_say(error, "notifications cannot be received; set ae.listen, or use MQTT");
        return false;
    }
    return true;
}

static bool start(struct m2m_client *client, char error[M2M_MESSAGE_SIZE])
{
    const struct m2m_settings *settings = client->settings;
    if (!random_hex(client->secret, SECRET_BYTES) ||
        !random_hex(client->request_prefix, REQUEST_PREFIX_BYTES)) {
        m2m_say(error, "cannot make a secret: %s; allow the getrandom call", strerror(errno));
        return false;
    }
    /* OpenSSL writes to sockets in a way that raises it. */
    signal(SIGPIPE, SIG_IGN);
    client->http = m2m_http_open(settings, &client->cse);
    if (!client->http)
        return false;
    if (settings->binding != M2M_HTTP) {
        client->mqtt =
            m2m_mqtt_open(settings, &client->broker, client->inbox, client->request_prefix);
        if (!client->mqtt)
            return false;
    }
    if (!settings->listen)
        return true;
    client->listening = m2m_socket_listen(settings->listen, error);
    if (client->listening >= 0)
        client->listener =
            m2m_listener_open(client->listening, client->mqtt ? NULL : client->secret,
                              client->inbox, &client->handlers);
    return client->listener != NULL;
}

struct m2m_client *m2m_client_open(const struct m2m_settings *settings,
                                   const struct m2m_handlers *handlers,
                                   char error[M2M_MESSAGE_SIZE])
{
    m2m_say(error, NO_RESOURCES);
    struct m2m_client *client = calloc(1, sizeof *client);
    if (!client)
        return NULL;
    client->settings = settings;
    client->handlers = *handlers;
    client->inbox = m2m_inbox_open(settings->ae_id, handlers);
    if (client->inbox && read_settings(client, error) && start(client, error)) {
        error[0] = '\0';
        return client;
    }
    m2m_client_close(client);
    return NULL;
}

void m2m_client_interrupt(struct m2m_client *client)
{
    atomic_store(&client->interrupted, true);
    m2m_http_interrupt(client->http);
    if (client->mqtt)
        m2m_mqtt_interrupt(client->mqtt);
}

void m2m_client_close(struct m2m_client *client)
{
    if (!client)
        return;
    m2m_listener_close(client->listener);
    m2m_mqtt_close(client->mqtt);
    m2m_http_close(client->http);
    m2m_inbox_close(client->inbox);
    free(client);
}

/* Returns true if the response shows that the CSE's clock has stepped. */
static bool send_once(struct m2m_client *client, bool over_mqtt, struct m2m_exchange *exchange)
{
    *exchange->response = (struct m2m_response){.status = M2M_NO_ANSWER};
    if (atomic_load(&client->interrupted)) {
        m2m_say(exchange->response->message, "the request was interrupted");
        return false;
    }
    snprintf(exchange->id, sizeof exchange->id, "%s-%u", client->request_prefix,
             atomic_fetch_add(&client->requests, 1));
    /* A request that we gave up on must not be carried out later, on top of newer ones. */
    m2m_inbox_cse_time(client->inbox, exchange->deadline, exchange->expiry);
    exchange->stamped = false;

    usec_t sent = clock_monotonic();
    if (over_mqtt)
        m2m_mqtt_send(client->mqtt, m2m_base_name(client), exchange);
    else
        m2m_http_send(client->http, exchange);
    return exchange->stamped &&
           m2m_inbox_learn_time(client->inbox, exchange->stamp, sent, clock_monotonic());
}

static int send_over(struct m2m_client *client, bool over_mqtt, const struct m2m_request *request,
                     struct m2m_response *response)
{
    struct m2m_exchange exchange = {
        .request = request,
        .deadline = clock_monotonic() + client->settings->timeout,
        .response = response,
    };
    /* After a step, the expiry or the echo only looked late. */
    if (send_once(client, over_mqtt, &exchange) && response->status == M2M_TIMEOUT) {
        m2m_response_free(response);
        send_once(client, over_mqtt, &exchange);
    }
    return response->status;
}

/* Returns the CSE's status. */
static int ask_for_cse_id(struct m2m_client *client, char error[M2M_MESSAGE_SIZE])
{
    struct m2m_request request = {.operation = M2M_RETRIEVE, .path = ""};
    struct m2m_response response;
    send_over(client, false, &request, &response);
    const char *id = json_string(m2m_response_resource(&response), "csi");
    if (!m2m_succeeded(response.status))
        m2m_say(error, "cannot ask the CSE for its ID over HTTP, so set cse.id or mend this: %s",
                response.message);
    else if (!id || !m2m_inbox_set_cse_id(client->inbox, id))
        m2m_say(error, "the CSE does not tell its ID; set cse.id");
    m2m_response_free(&response);
    return response.status;
}

bool m2m_learn_cse_id(struct m2m_client *client, char error[M2M_MESSAGE_SIZE])
{
    if (!m2m_inbox_cse_id(client->inbox))
        ask_for_cse_id(client, error);
    return m2m_inbox_cse_id(client->inbox) != NULL;
}

int m2m_send(struct m2m_client *client, const struct m2m_request *request,
             struct m2m_response *response)
{
    if (client->settings->binding != M2M_MQTT_ALL)
        return send_over(client, false, request, response);

    /* Topics need the CSE's ID, which a CSE may tell only to a registered AE. Until then requests
     * go over HTTP. */
    *response = (struct m2m_response){.status = M2M_NO_ANSWER};
    if (!m2m_inbox_cse_id(client->inbox) &&
        ask_for_cse_id(client, response->message) == M2M_NO_ANSWER)
        return M2M_NO_ANSWER;
    return send_over(client, m2m_inbox_cse_id(client->inbox) != NULL, request, response);
}

static bool put_listener_url(struct m2m_client *client, struct buf *out)
{
    const char *given = client->settings->public_url;
    if (given) {
        size_t length = strlen(given);
        buf_append(out, given, length > 0 && given[length - 1] == '/' ? length - 1 : length);
    } else {
        buf_puts(out, "http://");
        if (!m2m_socket_put_address(out, client->listening, &client->cse))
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
    return m2m_mqtt_is_ready(client->mqtt);
}

bool m2m_point_of_access(struct m2m_client *client, struct buf *out)
{
    struct buf url = {0};
    bool reachable = client->mqtt ? put_broker_url(client, &url) : put_listener_url(client, &url);
    reachable = reachable && !url.failed;
    if (reachable)
        buf_puts(out, buf_text(&url));
    buf_free(&url);
    return reachable;
}

const char *m2m_base_name(const struct m2m_client *client)
{
    return strrchr(client->cse.path, '/') + 1;
}

const char *m2m_local_id(struct m2m_client *client, const char *originator)
{
    return m2m_inbox_local_id(client->inbox, originator);
}

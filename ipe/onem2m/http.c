#include "ipe/onem2m/http.h"

#include "base/json.h"
#include "ipe/onem2m/message.h"

#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define HTTP_UNAUTHORIZED 401
#define POLL_MS 1000

/* A transfer runs in a multi handle only so that it can be interrupted. */
struct connection {
    struct connection *next;
    CURLM *multi;
    CURL *easy;
};

struct m2m_http {
    const struct m2m_settings *settings;
    const struct m2m_url *cse;
    int interrupt; /* an eventfd that stays readable once written */
    pthread_mutex_t lock;
    struct connection *idle;
};

struct transfer {
    struct buf url;
    struct curl_slist *headers;
    bool incomplete; /* a header could not be added */
    struct buf body;
    char error[CURL_ERROR_SIZE];
};

static void free_connection(struct connection *connection)
{
    curl_easy_cleanup(connection->easy);
    curl_multi_cleanup(connection->multi);
    free(connection);
}

static struct connection *take_connection(struct m2m_http *http)
{
    pthread_mutex_lock(&http->lock);
    struct connection *connection = http->idle;
    if (connection)
        http->idle = connection->next;
    pthread_mutex_unlock(&http->lock);
    if (connection)
        return connection;

    connection = calloc(1, sizeof *connection);
    if (!connection)
        return NULL;
    connection->multi = curl_multi_init();
    connection->easy = curl_easy_init();
    if (connection->multi && connection->easy)
        return connection;
    free_connection(connection);
    return NULL;
}

static void return_connection(struct m2m_http *http, struct connection *connection)
{
    curl_easy_reset(connection->easy);
    pthread_mutex_lock(&http->lock);
    connection->next = http->idle;
    http->idle = connection;
    pthread_mutex_unlock(&http->lock);
}

struct m2m_http *m2m_http_open(const struct m2m_settings *settings, const struct m2m_url *cse)
{
    struct m2m_http *http = calloc(1, sizeof *http);
    if (!http)
        return NULL;
    http->settings = settings;
    http->cse = cse;
    http->interrupt = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (http->interrupt >= 0 && curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK) {
        pthread_mutex_init(&http->lock, NULL);
        return http;
    }
    if (http->interrupt >= 0)
        close(http->interrupt);
    free(http);
    return NULL;
}

void m2m_http_close(struct m2m_http *http)
{
    if (!http)
        return;
    while (http->idle)
        free_connection(take_connection(http));
    /* No curl_global_cleanup: a name look-up that was given up on may still be running. */
    close(http->interrupt);
    pthread_mutex_destroy(&http->lock);
    free(http);
}

void m2m_http_interrupt(struct m2m_http *http)
{
    eventfd_write(http->interrupt, 1);
}

static void put_url(struct buf *url, const struct m2m_url *cse, const struct m2m_request *request)
{
    buf_printf(url, "%s://", cse->scheme);
    m2m_url_put_authority(url, cse->host, cse->port);
    const char *base_name = strrchr(cse->path, '/');
    buf_append(url, cse->path, (size_t)(base_name - cse->path));
    buf_printf(url, "%s%s", request->path_is_id ? "" : base_name, request->path[0] ? "/" : "");
    m2m_url_put_escaped(url, request->path, "/");

    if (m2m_is_discovery(request))
        buf_printf(url, "?fu=%d", M2M_FILTER_DISCOVERY);
    else if (request->no_content)
        buf_puts(url, "?rcn=0");
    if (request->discover_levels > 0)
        buf_printf(url, "&lvl=%d", request->discover_levels);
    if (request->discover_label) {
        buf_puts(url, "&lbl=");
        m2m_url_put_escaped(url, request->discover_label, ":");
    }
}

/* An empty value takes away a header that libcurl would add. */
static void add_header(struct transfer *transfer, const char *name, const char *value)
{
    struct buf line = {0};
    buf_printf(&line, "%s: %s", name, value);
    struct curl_slist *longer = NULL;
    if (!line.failed && !strpbrk(value, "\r\n"))
        longer = curl_slist_append(transfer->headers, buf_text(&line));
    if (longer)
        transfer->headers = longer;
    else
        transfer->incomplete = true;
    buf_free(&line);
}

static void add_headers(struct transfer *transfer, const struct m2m_settings *settings,
                        const struct m2m_exchange *exchange)
{
    char content_type[48] = "application/json";
    if (exchange->request->operation == M2M_CREATE)
        snprintf(content_type, sizeof content_type, "application/json;ty=%d",
                 (int)exchange->request->type);
    add_header(transfer, "Content-Type", exchange->request->content ? content_type : "");
    add_header(transfer, "Accept", "application/json");
    add_header(transfer, "Expect", "");
    add_header(transfer, "X-M2M-Origin", settings->ae_id);
    add_header(transfer, "X-M2M-RI", exchange->id);
    add_header(transfer, "X-M2M-RVI", M2M_RELEASE);
    add_header(transfer, "X-M2M-RET", exchange->expiry);
}

static size_t collect(char *bytes, size_t size, size_t count, void *context)
{
    struct buf *body = context;
    if (body->length + size * count > M2M_MAX_RESPONSE_BYTES)
        return 0;
    buf_append(body, bytes, size * count);
    return body->failed ? 0 : size * count;
}

static void set_security(CURL *easy, const struct m2m_security *security)
{
    if (security->ca_file) {
        curl_easy_setopt(easy, CURLOPT_CAINFO, security->ca_file);
        curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    }
    curl_easy_setopt(easy, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    curl_easy_setopt(easy, CURLOPT_SSL_VERIFYPEER, security->skip_verification ? 0L : 1L);
    curl_easy_setopt(easy, CURLOPT_SSL_VERIFYHOST, security->skip_verification ? 0L : 2L);
    curl_easy_setopt(easy, CURLOPT_SSLCERT, security->cert_file);
    curl_easy_setopt(easy, CURLOPT_SSLKEY, security->key_file);
    /* An encrypted key then fails instead of asking at the terminal. */
    curl_easy_setopt(easy, CURLOPT_KEYPASSWD, "");
    if (security->token) {
        curl_easy_setopt(easy, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(easy, CURLOPT_XOAUTH2_BEARER, security->token);
    } else if (security->username) {
        curl_easy_setopt(easy, CURLOPT_USERNAME, security->username);
        curl_easy_setopt(easy, CURLOPT_PASSWORD, security->password);
    }
}

static void set_request(CURL *easy, struct transfer *transfer, const struct m2m_exchange *exchange)
{
    static const char *const methods[] = {
        [M2M_CREATE] = "POST",   [M2M_RETRIEVE] = "GET", [M2M_UPDATE] = "PUT",
        [M2M_DELETE] = "DELETE", [M2M_NOTIFY] = "POST",
    };
    long timeout_ms = (long)((exchange->deadline - clock_monotonic()) / USEC_PER_MS);

    curl_easy_setopt(easy, CURLOPT_URL, buf_text(&transfer->url));
    curl_easy_setopt(easy, CURLOPT_PATH_AS_IS, 1L);
    curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, methods[exchange->request->operation]);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, transfer->headers);
    if (exchange->request->content)
        curl_easy_setopt(easy, CURLOPT_POSTFIELDS, exchange->request->content);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, collect);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, &transfer->body);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, transfer->error);
    curl_easy_setopt(easy, CURLOPT_TIMEOUT_MS, timeout_ms > 0 ? timeout_ms : 1L);
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    /* Do not wait for a name look-up that has been given up on. */
    curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L);
}

static CURLcode perform(const struct m2m_http *http, const struct connection *connection)
{
    CURLcode result = CURLE_OUT_OF_MEMORY;
    if (curl_multi_add_handle(connection->multi, connection->easy) != CURLM_OK)
        return result;
    int running = 0;
    while (curl_multi_perform(connection->multi, &running) == CURLM_OK) {
        int left = 0;
        const CURLMsg *done = curl_multi_info_read(connection->multi, &left);
        if (done) {
            result = done->data.result;
            break;
        }
        struct curl_waitfd interrupt = {.fd = http->interrupt, .events = CURL_WAIT_POLLIN};
        if (curl_multi_poll(connection->multi, &interrupt, 1, POLL_MS, NULL) != CURLM_OK)
            break;
        if (interrupt.revents) {
            result = CURLE_ABORTED_BY_CALLBACK;
            break;
        }
    }
    curl_multi_remove_handle(connection->multi, connection->easy);
    return result;
}

static const char *remedy_for(CURLcode result, bool tls)
{
    switch (result) {
    case CURLE_PEER_FAILED_VERIFICATION:
        return "name the CA that signed the CSE's certificate, use a host name that the "
               "certificate lists, and check this machine's date";
    case CURLE_SSL_CACERT_BADFILE:
    case CURLE_SSL_CERTPROBLEM:
        return "check that the CA, certificate and key files are readable, unencrypted PEM";
    case CURLE_SSL_CONNECT_ERROR:
        return "check that the CSE speaks TLS on this port, and whether it wants a client "
               "certificate";
    case CURLE_RECV_ERROR:
    case CURLE_SEND_ERROR:
    case CURLE_GOT_NOTHING:
        return tls ? "check the CSE's log, and whether it wants a client certificate"
                   : "check the CSE's log, and whether it wants https";
    default:
        return "check that the CSE is running, and cse.url";
    }
}

static void explain_failure(const struct m2m_http *http, const struct transfer *transfer,
                            CURLcode result, char *message)
{
    if (result == CURLE_ABORTED_BY_CALLBACK)
        m2m_say(message, "the request was interrupted");
    else if (result == CURLE_WRITE_ERROR)
        m2m_say(message, "the response is larger than %zu bytes; check that cse.url names a CSE",
                M2M_MAX_RESPONSE_BYTES);
    else
        m2m_say(message, "%s; %s",
                transfer->error[0] ? transfer->error : curl_easy_strerror(result),
                remedy_for(result, http->cse->tls));
}

static const char *header_of(CURL *easy, const char *name)
{
    struct curl_header *header = NULL;
    return curl_easy_header(easy, name, 0, CURLH_HEADER, -1, &header) == CURLHE_OK ? header->value
                                                                                   : "";
}

static void read_response(CURL *easy, const struct buf *body, struct m2m_exchange *exchange)
{
    struct m2m_response *response = exchange->response;
    long code = 0;
    curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &code);
    int status = m2m_message_number(header_of(easy, "X-M2M-RSC"));
    if (status <= 0) {
        m2m_say(response->message, "the answer was HTTP %ld with no oneM2M status; check %s", code,
                code == HTTP_UNAUTHORIZED ? "the credentials" : "that cse.url names a CSE");
        return;
    }
    response->status = status;
    if (body->length > 0)
        response->content = json_parse(body->data, body->length);
    m2m_message_explain(response);
    exchange->stamped = m2m_timestamp_parse(header_of(easy, "X-M2M-OT"), &exchange->stamp);
}

void m2m_http_send(struct m2m_http *http, struct m2m_exchange *exchange)
{
    struct transfer transfer = {0};
    put_url(&transfer.url, http->cse, exchange->request);
    add_headers(&transfer, http->settings, exchange);
    struct connection *connection =
        transfer.url.failed || transfer.incomplete ? NULL : take_connection(http);
    if (connection) {
        set_request(connection->easy, &transfer, exchange);
        set_security(connection->easy, &http->settings->security);
        CURLcode result = perform(http, connection);
        if (result == CURLE_OK)
            read_response(connection->easy, &transfer.body, exchange);
        else
            explain_failure(http, &transfer, result, exchange->response->message);
        return_connection(http, connection);
    } else {
        m2m_say(exchange->response->message, "out of memory");
    }
    curl_slist_free_all(transfer.headers);
    buf_free(&transfer.url);
    buf_free(&transfer.body);
}

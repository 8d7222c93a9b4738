#include "ipe/onem2m/http.h"

#include "ipe/onem2m/message.h"

#include <assert.h>
#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>

#define HTTP_UNAUTHORIZED 401
#define IDLE_HANDLES 2         /* each keeps its buffers; the connections stay open without them */
#define SOCKETS_PER_TRANSFER 2 /* while IPv4 and IPv6 are both tried */

struct transfer {
    struct transfer *next_idle;
    CURL *easy;
    struct m2m_exchange *exchange;
    struct buf url;
    struct curl_slist *headers;
    bool incomplete; /* a header could not be added */
    struct buf body;
    char error[CURL_ERROR_SIZE];
};

struct connection {
    struct connection *next;
    struct m2m_http *http;
    struct loop_watch watch; /* not watching while the connection is a spare */
};

struct m2m_http {
    struct loop *loop;
    const struct m2m_settings *settings;
    const struct m2m_url *cse;
    CURLM *multi;
    struct loop_timer timer;
    struct connection *connections; /* for the sockets that libcurl wants watched */
    size_t busy;
    struct transfer *idle; /* kept for their handles, which remember TLS sessions */
};

static void on_ready(void *context, unsigned events);

/* Done in advance, since libcurl's call for a watch cannot be refused: it would give up every
 * transfer, without telling of their end. */
static bool add_spare_connections(struct m2m_http *http)
{
    for (int i = 0; i < SOCKETS_PER_TRANSFER; i++) {
        struct connection *spare = malloc(sizeof *spare);
        if (!spare)
            return false;
        *spare =
            (struct connection){http->connections, http, {.ready = on_ready, .context = spare}};
        http->connections = spare;
    }
    return true;
}

static struct transfer *take_transfer(struct m2m_http *http)
{
    struct transfer *transfer = http->idle;
    if (!transfer) {
        transfer = calloc(1, sizeof *transfer);
        if (!transfer || !add_spare_connections(http)) {
            free(transfer);
            return NULL;
        }
        http->idle = transfer;
    }
    if (!transfer->easy && !(transfer->easy = curl_easy_init()))
        return NULL;
    http->idle = transfer->next_idle;
    http->busy++;
    return transfer;
}

static void return_transfer(struct m2m_http *http, struct transfer *transfer)
{
    curl_multi_remove_handle(http->multi, transfer->easy);
    curl_easy_reset(transfer->easy);
    curl_slist_free_all(transfer->headers);
    buf_free(&transfer->url);
    buf_free(&transfer->body);
    *transfer = (struct transfer){.next_idle = http->idle, .easy = transfer->easy};
    http->idle = transfer;
    http->busy--;
    for (int kept = 0; transfer && kept < IDLE_HANDLES; kept++)
        transfer = transfer->next_idle;
    if (transfer) {
        curl_easy_cleanup(transfer->easy);
        transfer->easy = NULL;
    }
}

static void put_filter(struct buf *url, const struct m2m_request *request)
{
    buf_printf(url, "?fu=%d", M2M_FILTER_DISCOVERY);
    if (request->discover_levels > 0)
        buf_printf(url, "&lvl=%d", request->discover_levels);
    if (request->discover_limit > 0)
        buf_printf(url, "&lim=%d", request->discover_limit);
    for (uint64_t types = m2m_discovery_types(request); types; types &= types - 1)
        buf_printf(url, "&ty=%d", __builtin_ctzll(types));
    if (request->discover_label) {
        buf_puts(url, "&lbl=");
        m2m_url_put_escaped(url, request->discover_label, ":");
    }
}

static void put_url(struct buf *url, const struct m2m_url *cse, const struct m2m_request *request)
{
    buf_printf(url, "%s://", cse->scheme);
    m2m_url_put_authority(url, cse->host, cse->port);
    const char *base_name = strrchr(cse->path, '/');
    buf_append(url, cse->path, (size_t)(base_name - cse->path));
    if (request->path_is_id)
        buf_puts(url, request->path[0] == '/' ? "/~" : "/");
    else
        buf_printf(url, "%s%s", base_name, request->path[0] ? "/" : "");
    m2m_url_put_escaped(url, request->path, "/");

    if (m2m_is_discovery(request))
        put_filter(url, request);
    else if (request->no_content)
        buf_puts(url, "?rcn=0");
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
    /* libcurl sends a request again, unasked, if a reused connection dies before the reply. */
    curl_easy_setopt(easy, CURLOPT_FRESH_CONNECT, exchange->request->deadline ? 1L : 0L);
    curl_easy_setopt(easy, CURLOPT_FORBID_REUSE, exchange->request->deadline ? 1L : 0L);
    /* Each request in flight would otherwise hold 16 and 64 KiB, and a burst of them sets the size
     * of the heap. libcurl takes no smaller buffer for sending. */
    curl_easy_setopt(easy, CURLOPT_BUFFERSIZE, 2048L);
    curl_easy_setopt(easy, CURLOPT_UPLOAD_BUFFERSIZE, 16384L);
    curl_easy_setopt(easy, CURLOPT_PRIVATE, transfer);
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
                            CURLcode result)
{
    struct m2m_response *response = &transfer->exchange->response;
    char *message = response->message;
    if (transfer->body.failed || result == CURLE_OUT_OF_MEMORY)
        m2m_response_lose(response);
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
    struct m2m_response *response = &exchange->response;
    long code = 0;
    curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &code);
    int status = m2m_message_number(header_of(easy, "X-M2M-RSC"));
    if (status <= 0) {
        m2m_say(response->message, "the answer was HTTP %ld with no oneM2M status; check %s", code,
                code == HTTP_UNAUTHORIZED ? "the credentials" : "that cse.url names a CSE");
        return;
    }
    m2m_response_fill(response, status, body);
    exchange->stamped = m2m_timestamp_parse(header_of(easy, "X-M2M-OT"), &exchange->stamp);
}

static void finish(struct m2m_http *http, CURL *easy, CURLcode result)
{
    char *private = NULL;
    long request_size = 0;
    curl_easy_getinfo(easy, CURLINFO_PRIVATE, &private);
    curl_easy_getinfo(easy, CURLINFO_REQUEST_SIZE, &request_size);
    struct transfer *transfer = (struct transfer *)private;
    struct m2m_exchange *exchange = transfer->exchange;
    exchange->response.sent = request_size > 0;
    if (result == CURLE_OK)
        read_response(easy, &transfer->body, exchange);
    else
        explain_failure(http, transfer, result);
    return_transfer(http, transfer);
    exchange->finished(exchange);
}

static void act(struct m2m_http *http, curl_socket_t fd, int events)
{
    int count = 0;
    curl_multi_socket_action(http->multi, fd, events, &count);
    for (const CURLMsg *message; (message = curl_multi_info_read(http->multi, &count));) {
        if (message->msg == CURLMSG_DONE)
            finish(http, message->easy_handle, message->data.result);
    }
}

static void on_ready(void *context, unsigned events)
{
    const struct connection *connection = context;
    act(connection->http, connection->watch.fd,
        (events & (LOOP_READABLE | LOOP_BROKEN) ? CURL_CSELECT_IN : 0) |
            (events & (LOOP_WRITABLE | LOOP_BROKEN) ? CURL_CSELECT_OUT : 0));
}

static void on_timer(void *http)
{
    act(http, CURL_SOCKET_TIMEOUT, 0);
}

/* The one that watches `fd`, or else a spare, or else NULL. */
static struct connection *connection_for(const struct m2m_http *http, curl_socket_t fd)
{
    struct connection *spare = NULL;
    for (struct connection *other = http->connections; other; other = other->next) {
        if (!other->watch.watching)
            spare = other;
        else if (other->watch.fd == fd)
            return other;
    }
    return spare;
}

/* A socket that the kernel will not watch is left to its transfer's time-out. */
static int set_socket(CURL *easy, curl_socket_t fd, int what, void *context, void *unused)
{
    (void)easy, (void)unused;
    struct m2m_http *http = context;
    struct connection *connection = connection_for(http, fd);
    unsigned events =
        (what & CURL_POLL_IN ? LOOP_READABLE : 0) | (what & CURL_POLL_OUT ? LOOP_WRITABLE : 0);
    if (connection && what == CURL_POLL_REMOVE)
        loop_watch_stop(http->loop, &connection->watch);
    else if (connection)
        loop_watch_start(http->loop, &connection->watch, fd, events);
    return 0;
}

static int set_timer(CURLM *multi, long milliseconds, void *context)
{
    (void)multi;
    struct m2m_http *http = context;
    loop_timer_start(http->loop, &http->timer,
                     milliseconds < 0 ? USEC_NEVER
                                      : clock_monotonic() + milliseconds * USEC_PER_MS);
    return 0;
}

bool m2m_http_send(struct m2m_http *http, struct m2m_exchange *exchange)
{
    struct transfer *transfer = take_transfer(http);
    if (transfer) {
        transfer->exchange = exchange;
        exchange->transfer = transfer;
        put_url(&transfer->url, http->cse, exchange->request);
        add_headers(transfer, http->settings, exchange);
        set_request(transfer->easy, transfer, exchange);
        set_security(transfer->easy, &http->settings->security);
        if (!transfer->url.failed && !transfer->incomplete &&
            curl_multi_add_handle(http->multi, transfer->easy) == CURLM_OK)
            return true;
        return_transfer(http, transfer);
    }
    m2m_response_lose(&exchange->response);
    return false;
}

void m2m_http_cancel(struct m2m_http *http, struct m2m_exchange *exchange)
{
    return_transfer(http, exchange->transfer);
}

struct m2m_http *m2m_http_open(struct loop *loop, const struct m2m_settings *settings,
                               const struct m2m_url *cse)
{
    struct m2m_http *http = calloc(1, sizeof *http);
    if (!http)
        return NULL;
    *http = (struct m2m_http){.loop = loop,
                              .settings = settings,
                              .cse = cse,
                              .timer = {.expired = on_timer, .context = http}};
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK || !(http->multi = curl_multi_init())) {
        free(http);
        return NULL;
    }
    curl_multi_setopt(http->multi, CURLMOPT_SOCKETFUNCTION, set_socket);
    curl_multi_setopt(http->multi, CURLMOPT_SOCKETDATA, http);
    curl_multi_setopt(http->multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(http->multi, CURLMOPT_TIMERDATA, http);
    /* The default follows the number of transfers, and so closes connections between bursts. */
    curl_multi_setopt(http->multi, CURLMOPT_MAXCONNECTS, (long)M2M_MAX_PARALLEL);
    return http;
}

void m2m_http_close(struct m2m_http *http)
{
    if (!http)
        return;
    assert(http->busy == 0);
    while (http->idle) {
        struct transfer *transfer = http->idle;
        http->idle = transfer->next_idle;
        curl_easy_cleanup(transfer->easy);
        free(transfer);
    }
    /* No curl_global_cleanup: a name look-up that was given up on may still be running. */
    curl_multi_cleanup(http->multi);
    for (struct connection *next; http->connections; http->connections = next) {
        next = http->connections->next;
        loop_watch_stop(http->loop, &http->connections->watch);
        free(http->connections);
    }
    loop_timer_stop(http->loop, &http->timer);
    free(http);
}

#include "ipe/onem2m/listener.h"

#include "base/json.h"
#include "ipe/onem2m/bounds.h"
#include "ipe/onem2m/exchange.h"
#include "ipe/onem2m/socket.h"

#include <assert.h>
#include <errno.h>
#include <microhttpd.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define TOO_LARGE "the body is larger than 1 MiB"
#define HTTP_TOO_LARGE 413 /* libmicrohttpd's name for it depends on the version */
#define CLOSING_TIME USEC_PER_SEC

struct peer {
    int fd; /* -1 for a free place */
    bool evicted;
    bool being_answered;
    usec_t waiting_since;
};

struct m2m_listener {
    struct MHD_Daemon *daemon;
    const char *secret;
    struct m2m_inbox *inbox;
    const struct m2m_handlers *handlers;
    usec_t opened_at;

    struct loop *loop;
    struct loop_watch watch; /* of the library's own epoll descriptor */
    struct loop_timer timer;
    size_t suspended;
    bool closing;

    /* The second half is room for those that are evicted but not yet gone. */
    struct peer peers[2 * M2M_MAX_CONNECTIONS];
};

#define PEER_COUNT ((size_t)2 * M2M_MAX_CONNECTIONS)

struct upload {
    struct m2m_listener *listener;
    struct MHD_Connection *connection;
    struct buf body;
    size_t received;

    cJSON *content; /* once the body is whole */
    struct m2m_delivery delivery;
    bool suspended;
    bool answered;
    struct m2m_verdict verdict;
};

/* A time-out alone would let idle or dribbling connections shut the CSE out. So a newcomer always
 * gets in, at the cost of the connection that has gone longest without a whole request. */
static struct peer *admit(struct m2m_listener *listener, int fd, bool *crowded)
{
    struct peer *place = NULL;
    struct peer *slowest = NULL;
    size_t present = 0;
    for (struct peer *peer = listener->peers; peer < listener->peers + PEER_COUNT; peer++) {
        if (peer->fd < 0)
            place = peer;
        if (peer->fd < 0 || peer->evicted)
            continue;
        present++;
        if (!peer->being_answered && (!slowest || peer->waiting_since < slowest->waiting_since))
            slowest = peer;
    }
    *crowded = present >= M2M_MAX_CONNECTIONS;
    if (*crowded && slowest) {
        slowest->evicted = true;
        shutdown(slowest->fd, SHUT_RDWR);
    }
    if (place)
        *place = (struct peer){.fd = fd, .waiting_since = clock_monotonic()};
    return place;
}

static int fd_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
}

/* The library closes a socket only after this has been told, so a peer's fd is never stale. */
static void on_connection(void *context, struct MHD_Connection *connection, void **state,
                          enum MHD_ConnectionNotificationCode code)
{
    struct m2m_listener *listener = context;
    bool crowded = false;
    if (code == MHD_CONNECTION_NOTIFY_STARTED)
        *state = admit(listener, fd_of(connection), &crowded);
    else if (*state)
        *(struct peer *)*state = (struct peer){.fd = -1};
    if (crowded)
        m2m_inbox_turned_away(listener->inbox, "too many connections, so the idlest was closed");
}

/* Returns false if the connection was evicted, and so cannot be answered. */
static bool set_being_answered(struct MHD_Connection *connection, bool being_answered)
{
    struct peer *peer =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    if (!peer)
        return true;
    peer->being_answered = being_answered;
    peer->waiting_since = clock_monotonic();
    return !peer->evicted;
}

static const char *header_of(struct MHD_Connection *connection, const char *name)
{
    const char *value = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
    return value ? value : "";
}

static unsigned http_status_for(int status)
{
    switch (status) {
    case M2M_BAD_REQUEST:
    case M2M_CONTENTS_UNACCEPTABLE:
        return MHD_HTTP_BAD_REQUEST;
    case M2M_SUBSCRIBER_NO_PRIVILEGE:
    case M2M_NO_PRIVILEGE:
    case M2M_DENIED_BY_REMOTE:
        return MHD_HTTP_FORBIDDEN;
    case M2M_NOT_FOUND:
    case M2M_TARGET_UNREACHABLE:
    case M2M_REMOTE_UNREACHABLE:
        return MHD_HTTP_NOT_FOUND;
    case M2M_NOT_ALLOWED:
        return MHD_HTTP_METHOD_NOT_ALLOWED;
    case M2M_NOT_ACCEPTABLE:
        return MHD_HTTP_NOT_ACCEPTABLE;
    case M2M_CONFLICT:
        return MHD_HTTP_CONFLICT;
    case M2M_TIMEOUT:
        return MHD_HTTP_GATEWAY_TIMEOUT;
    default:
        return m2m_succeeded(status) ? MHD_HTTP_OK : MHD_HTTP_INTERNAL_SERVER_ERROR;
    }
}

static enum MHD_Result reply(struct MHD_Connection *connection, unsigned http_status, int status,
                             const char *content_type, const struct buf *body)
{
    const char *text = buf_text(body);
    struct MHD_Response *response =
        MHD_create_response_from_buffer(strlen(text), (void *)text, MHD_RESPMEM_MUST_COPY);
    if (!response)
        return MHD_NO;
    char code[16];
    snprintf(code, sizeof code, "%d", status);
    MHD_add_response_header(response, "X-M2M-RSC", code);
    MHD_add_response_header(response, "X-M2M-RVI", M2M_RELEASE);
    MHD_add_response_header(response, "Content-Type", content_type);
    if (header_of(connection, "X-M2M-RI")[0])
        MHD_add_response_header(response, "X-M2M-RI", header_of(connection, "X-M2M-RI"));
    enum MHD_Result result = MHD_queue_response(connection, http_status, response);
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result answer(struct MHD_Connection *connection, unsigned http_status, int status,
                              const char *reason)
{
    struct buf body = {0};
    if (reason) {
        buf_puts(&body, "{\"m2m:dbg\":");
        buf_json_string(&body, reason);
        buf_puts(&body, "}");
    }
    enum MHD_Result result = reply(connection, http_status, status, "application/json", &body);
    buf_free(&body);
    return result;
}

static enum MHD_Result refuse(struct m2m_listener *listener, struct MHD_Connection *connection,
                              unsigned http_status, int status, const char *reason)
{
    m2m_inbox_turned_away(listener->inbox, reason);
    return answer(connection, http_status, status, reason);
}

static enum MHD_Result refuse_for_memory(struct m2m_listener *listener,
                                         struct MHD_Connection *connection)
{
    return refuse(listener, connection, MHD_HTTP_INTERNAL_SERVER_ERROR, M2M_INTERNAL_ERROR,
                  M2M_NO_MEMORY);
}

static enum MHD_Result serve_page(const struct m2m_handlers *handlers,
                                  struct MHD_Connection *connection, const char *path)
{
    struct buf body = {0};
    int http_status =
        handlers->page ? handlers->page(handlers->context, path, &body) : MHD_HTTP_NOT_FOUND;
    if (body.failed)
        http_status = MHD_HTTP_INTERNAL_SERVER_ERROR;
    int status = http_status == MHD_HTTP_OK ? M2M_OK : M2M_INTERNAL_ERROR;
    if (http_status == MHD_HTTP_NOT_FOUND)
        status = M2M_NOT_FOUND;
    enum MHD_Result result =
        reply(connection, (unsigned)http_status, status, "text/plain; charset=utf-8", &body);
    buf_free(&body);
    return result;
}

/* CSEs add to the end of the path. The time taken depends on the path's length alone. */
static bool has_secret(const char *path, const char *secret)
{
    size_t length = strlen(secret);
    if (path[0] != '/' || strnlen(path + 1, length) < length)
        return false;
    volatile unsigned difference = 0;
    for (size_t i = 0; i < length; i++)
        difference |= (unsigned char)path[i + 1] ^ (unsigned char)secret[i];
    return difference == 0;
}

/* What the headers alone rule out is refused before any of the body is read. */
static enum MHD_Result begin_upload(struct m2m_listener *listener,
                                    struct MHD_Connection *connection, const char *path,
                                    const char *method, void **state)
{
    if (strcmp(method, MHD_HTTP_METHOD_POST) != 0 || !listener->secret)
        return refuse(listener, connection, MHD_HTTP_METHOD_NOT_ALLOWED, M2M_NOT_ALLOWED,
                      listener->secret ? "only GET and POST are served"
                                       : "notifications are taken over MQTT only");
    if (!has_secret(path, listener->secret))
        return refuse(listener, connection, MHD_HTTP_FORBIDDEN, M2M_NO_PRIVILEGE,
                      "the path lacks the secret of the registered point of access");
    if (strtoull(header_of(connection, "Content-Length"), NULL, 10) > M2M_MAX_NOTIFICATION_BYTES)
        return refuse(listener, connection, HTTP_TOO_LARGE, M2M_BAD_REQUEST, TOO_LARGE);
    struct upload *upload = calloc(1, sizeof *upload);
    if (!upload)
        return refuse_for_memory(listener, connection);
    upload->listener = listener;
    upload->connection = connection;
    *state = upload;
    return MHD_YES;
}

/* The library cannot answer in the middle of a body, so one of unstated length is read a little
 * past the limit in the hope of its end, and then cut off. */
static enum MHD_Result continue_upload(struct m2m_listener *listener, struct upload *upload,
                                       const char *bytes, size_t *size)
{
    upload->received += *size;
    if (upload->received <= M2M_MAX_NOTIFICATION_BYTES)
        buf_append(&upload->body, bytes, *size);
    *size = 0;
    if (upload->received <= 2 * M2M_MAX_NOTIFICATION_BYTES)
        return MHD_YES;
    m2m_inbox_turned_away(listener->inbox, TOO_LARGE);
    return MHD_NO;
}

static void on_answered(void *context, struct m2m_verdict verdict)
{
    struct upload *upload = context;
    struct m2m_listener *listener = upload->listener;
    upload->answered = true;
    upload->verdict = verdict;
    if (!upload->suspended)
        return;
    upload->suspended = false;
    listener->suspended--;
    MHD_resume_connection(upload->connection);
    /* Without a thread of its own, the library does not notice by itself. */
    loop_timer_start(listener->loop, &listener->timer, 0);
}

static enum MHD_Result send_verdict(const struct upload *upload)
{
    struct m2m_verdict verdict = upload->verdict;
    return answer(upload->connection, http_status_for(verdict.status), verdict.status,
                  verdict.reason);
}

static void deliver(struct m2m_listener *listener, struct upload *upload)
{
    struct MHD_Connection *connection = upload->connection;
    struct m2m_delivery *delivery = &upload->delivery;
    delivery->message = (struct m2m_message){
        .operation = M2M_NOTIFY,
        .id = header_of(connection, "X-M2M-RI"),
        .originator = header_of(connection, "X-M2M-Origin"),
        .origin_time = header_of(connection, "X-M2M-OT"),
        .expiry = header_of(connection, "X-M2M-RET"),
        .content = upload->content,
    };
    /* The kernel goes on receiving while this process is stopped or starved. */
    usec_t now = clock_monotonic();
    usec_t received_at = now - m2m_socket_data_age(fd_of(connection));
    delivery->transit.arrived_at = now;
    delivery->transit.not_before =
        received_at > listener->opened_at ? received_at : listener->opened_at;
    delivery->answered = on_answered;
    delivery->context = upload;
    m2m_inbox_deliver(listener->inbox, delivery);
}

static enum MHD_Result finish_upload(struct m2m_listener *listener,
                                     struct MHD_Connection *connection, struct upload *upload)
{
    if (upload->received > M2M_MAX_NOTIFICATION_BYTES)
        return refuse(listener, connection, HTTP_TOO_LARGE, M2M_BAD_REQUEST, TOO_LARGE);
    if (!set_being_answered(connection, true))
        return MHD_NO;
    errno = 0;
    upload->content = json_parse(buf_text(&upload->body), upload->body.length);
    if (upload->body.failed || (!upload->content && errno == ENOMEM))
        return refuse_for_memory(listener, connection);
    if (!upload->content)
        return refuse(listener, connection, MHD_HTTP_BAD_REQUEST, M2M_BAD_REQUEST, M2M_NOT_JSON);

    deliver(listener, upload);
    if (upload->answered)
        return send_verdict(upload);
    /* A suspended connection keeps its headers, and is neither timed out nor closed. */
    upload->suspended = true;
    listener->suspended++;
    MHD_suspend_connection(connection);
    return MHD_YES;
}

/* The parameters are libmicrohttpd's. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *bytes, size_t *size, void **state)
{
    (void)version;
    struct m2m_listener *listener = context;
    const struct upload *upload = *state;
    if (upload && upload->answered)
        return send_verdict(upload);
    if (listener->closing)
        return MHD_NO;
    if (strcmp(method, MHD_HTTP_METHOD_GET) == 0 || strcmp(method, MHD_HTTP_METHOD_HEAD) == 0)
        return serve_page(listener->handlers, connection, path);
    if (!*state)
        return begin_upload(listener, connection, path, method, state);
    if (*size > 0)
        return continue_upload(listener, *state, bytes, size);
    return finish_upload(listener, connection, *state);
}

static void on_completed(void *context, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode code)
{
    (void)context, (void)code;
    struct upload *upload = *state;
    if (!upload)
        return;
    assert(!upload->suspended);
    set_being_answered(connection, false);
    cJSON_Delete(upload->content);
    buf_free(&upload->body);
    free(upload);
    *state = NULL;
}

static void run(void *context)
{
    struct m2m_listener *listener = context;
    loop_timer_stop(listener->loop, &listener->timer);
    MHD_run(listener->daemon);
    MHD_UNSIGNED_LONG_LONG milliseconds = 0;
    /* If the timer runs, an answer that was given meanwhile has asked for another turn. */
    if (!listener->timer.running && MHD_get_timeout(listener->daemon, &milliseconds) == MHD_YES)
        loop_timer_start(listener->loop, &listener->timer,
                         clock_monotonic() + (usec_t)milliseconds * USEC_PER_MS);
}

static void on_ready(void *listener, unsigned events)
{
    (void)events;
    run(listener);
}

struct m2m_listener *m2m_listener_open(struct loop *loop, int listening, const char *secret,
                                       struct m2m_inbox *inbox, const struct m2m_handlers *handlers)
{
    struct m2m_listener *listener = calloc(1, sizeof *listener);
    if (!listener) {
        close(listening);
        return NULL;
    }
    listener->secret = secret;
    listener->inbox = inbox;
    listener->handlers = handlers;
    listener->opened_at = clock_monotonic();
    listener->loop = loop;
    listener->watch = (struct loop_watch){.ready = on_ready, .context = listener};
    listener->timer = (struct loop_timer){.expired = run, .context = listener};
    for (size_t i = 0; i < PEER_COUNT; i++)
        listener->peers[i].fd = -1;

    listener->daemon = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME, 0, NULL, NULL, on_request, listener,
        MHD_OPTION_NOTIFY_COMPLETED, on_completed, listener, MHD_OPTION_NOTIFY_CONNECTION,
        on_connection, listener, MHD_OPTION_LISTEN_SOCKET, listening, MHD_OPTION_CONNECTION_LIMIT,
        (unsigned)PEER_COUNT, MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)M2M_IDLE_SECONDS,
        MHD_OPTION_END);
    if (!listener->daemon) {
        close(listening);
        free(listener);
        return NULL;
    }
    int epoll = MHD_get_daemon_info(listener->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
    if (loop_watch_start(loop, &listener->watch, epoll, LOOP_READABLE))
        return listener;
    m2m_listener_close(listener);
    return NULL;
}

static bool is_answering(const struct m2m_listener *listener)
{
    for (size_t i = 0; i < PEER_COUNT; i++) {
        if (listener->peers[i].being_answered)
            return true;
    }
    return false;
}

void m2m_listener_close(struct m2m_listener *listener)
{
    if (!listener)
        return;
    assert(listener->suspended == 0);
    listener->closing = true;
    usec_t deadline = clock_monotonic() + CLOSING_TIME;
    while (is_answering(listener) && clock_monotonic() < deadline) {
        MHD_run(listener->daemon);
        (void)poll(NULL, 0, 1);
    }
    loop_watch_stop(listener->loop, &listener->watch);
    loop_timer_stop(listener->loop, &listener->timer);
    MHD_stop_daemon(listener->daemon);
    free(listener);
}

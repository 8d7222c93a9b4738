/* open62541's TCP connection manager. Unlike the library's own, it waits neither for a name to be
 * resolved nor for a slow peer to read. A connection's id is its address. */
#include "bridge/ua/event_loop.h"

#include "base/buf.h"
#include "base/log.h"
#include "base/memory.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define RECEIVE_SIZE 65536
#define MAX_UNSENT ((size_t)32 << 20)
#define BACKLOG 64
#define ACCEPT_PAUSE USEC_PER_SEC

struct tcp {
    UA_ConnectionManager ua; /* first, so that the library's pointer is ours too */
    struct loop *loop;
    UA_Byte received[RECEIVE_SIZE];
};

enum state {
    LISTENING,
    RESOLVING,
    CONNECTING,
    ESTABLISHED,
    CLOSING
};

struct connection {
    struct tcp *tcp;
    enum state state;
    bool is_accepted;
    int fd;
    struct loop_watch watch;
    struct loop_timer pause; /* of a listener */
    UA_DelayedCallback closing;
    UA_ConnectionManager_connectionCallback callback;
    void *application, *context;
    struct buf unsent;
    size_t sent; /* of `unsent` */
};

struct address {
    struct sockaddr_storage storage;
    socklen_t length;
};

struct lookup {
    char *host;
    UA_UInt16 port;
    int reply_fd;
};

static struct connection *connection_of(uintptr_t id)
{
    return (struct connection *)id; // NOLINT(performance-no-int-to-ptr): the library's type for it
}

static void tell(struct connection *connection, UA_ConnectionState state,
                 const UA_KeyValueMap *params, UA_ByteString bytes)
{
    connection->callback(&connection->tcp->ua, (uintptr_t)connection, connection->application,
                         &connection->context, state, params ? params : &UA_KEYVALUEMAP_NULL,
                         bytes);
}

static void finish_closing(void *application, void *context)
{
    struct connection *connection = context;

    (void)application;
    tell(connection, UA_CONNECTIONSTATE_CLOSING, NULL, UA_BYTESTRING_NULL);
    buf_free(&connection->unsent);
    free(connection);
}

static void close_socket(struct connection *connection)
{
    loop_watch_stop(connection->tcp->loop, &connection->watch);
    if (connection->fd >= 0)
        close(connection->fd);
    connection->fd = -1;
}

static void shut(struct connection *connection)
{
    UA_EventLoop *ua_loop = connection->tcp->ua.eventSource.eventLoop;

    if (connection->state == CLOSING)
        return;
    connection->state = CLOSING;
    close_socket(connection);
    loop_timer_stop(connection->tcp->loop, &connection->pause);
    connection->closing = (UA_DelayedCallback){.callback = finish_closing, .context = connection};
    ua_loop->addDelayedCallback(ua_loop, &connection->closing);
}

static void wait_for(struct connection *connection, unsigned events)
{
    if (!loop_watch_start(connection->tcp->loop, &connection->watch, connection->fd, events))
        shut(connection);
}

/* IPv4 is preferred, because "localhost" often has an IPv6 address on which nobody listens. */
static bool resolve(const char *host, UA_UInt16 port, int flags, struct address *address)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = flags | AI_NUMERICSERV};
    struct addrinfo *found;
    char service[sizeof "65535"];

    snprintf(service, sizeof service, "%u", port);
    if (getaddrinfo(host, service, &hints, &found) != 0)
        return false;
    const struct addrinfo *best = found;

    while (best && best->ai_family != AF_INET)
        best = best->ai_next;
    best = best ? best : found;
    address->length = best->ai_addrlen;
    memcpy(&address->storage, best->ai_addr, best->ai_addrlen);
    freeaddrinfo(found);
    return true;
}

/* A thread of its own. It shares nothing with the loop, so nobody need wait for it. */
static void *look_up(void *context)
{
    struct lookup *lookup = context;
    struct address address = {0};

    if (resolve(lookup->host, lookup->port, 0, &address))
        (void)send(lookup->reply_fd, &address, sizeof address, MSG_NOSIGNAL);
    close(lookup->reply_fd);
    free(lookup->host);
    free(lookup);
    return NULL;
}

static void start_lookup(struct connection *connection, const char *host, UA_UInt16 port)
{
    int ends[2];
    pthread_t thread;

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0) {
        shut(connection);
        return;
    }
    struct lookup *lookup = memory_zeroed(1, sizeof *lookup);

    *lookup = (struct lookup){memory_format("%s", host), port, ends[1]};
    connection->fd = ends[0];
    wait_for(connection, LOOP_READABLE);
    if (pthread_create(&thread, NULL, look_up, lookup) == 0)
        pthread_detach(thread);
    else
        look_up(lookup);
}

static void tune(int fd)
{
    (void)setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    (void)setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
}

static int open_socket(const struct address *address)
{
    return socket(address->storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static void start_connecting(struct connection *connection, const struct address *address)
{
    connection->state = CONNECTING;
    connection->fd = open_socket(address);
    if (connection->fd < 0 || (connect(connection->fd, (const struct sockaddr *)&address->storage,
                                       address->length) != 0 &&
                               errno != EINPROGRESS)) {
        shut(connection);
        return;
    }
    tune(connection->fd);
    wait_for(connection, LOOP_WRITABLE);
}

static void finish_lookup(struct connection *connection)
{
    struct address address;
    bool found = recv(connection->fd, &address, sizeof address, MSG_DONTWAIT) == sizeof address;

    close_socket(connection);
    if (found)
        start_connecting(connection, &address);
    else
        shut(connection);
}

static void establish(struct connection *connection, const UA_KeyValueMap *params)
{
    connection->state = ESTABLISHED;
    wait_for(connection, LOOP_READABLE);
    tell(connection, UA_CONNECTIONSTATE_ESTABLISHED, params, UA_BYTESTRING_NULL);
}

static bool is_passing_error(void)
{
    return errno == EAGAIN || errno == EINTR;
}

/* Returns how many of the bytes the kernel took. */
static size_t transmit(struct connection *connection, const void *bytes, size_t length)
{
    ssize_t count = send(connection->fd, bytes, length, MSG_NOSIGNAL);

    if (count < 0 && !is_passing_error())
        shut(connection);
    return count < 0 ? 0 : (size_t)count;
}

static void flush(struct connection *connection)
{
    connection->sent += transmit(connection, connection->unsent.data + connection->sent,
                                 connection->unsent.length - connection->sent);
    if (connection->sent == connection->unsent.length) {
        buf_free(&connection->unsent);
        connection->sent = 0;
        wait_for(connection, LOOP_READABLE);
    }
}

static void receive(struct connection *connection)
{
    ssize_t count = recv(connection->fd, connection->tcp->received, RECEIVE_SIZE, 0);

    if (count > 0)
        tell(connection, UA_CONNECTIONSTATE_ESTABLISHED, NULL,
             (UA_ByteString){(size_t)count, connection->tcp->received});
    else if (count == 0 || !is_passing_error())
        shut(connection);
}

static void handle_events(void *context, unsigned events);

static struct connection *create(const struct connection *like, int fd)
{
    struct connection *connection = memory_zeroed(1, sizeof *connection);

    *connection = (struct connection){
        .tcp = like->tcp,
        .state = RESOLVING,
        .fd = fd,
        .watch = {.ready = handle_events, .context = connection},
        .callback = like->callback,
        .application = like->application,
        .context = like->context,
    };
    return connection;
}

static void resume_listening(void *context)
{
    wait_for(context, LOOP_READABLE);
}

static void accept_client(struct connection *listener)
{
    struct address peer = {.length = sizeof peer.storage};
    int fd = accept4(listener->fd, (struct sockaddr *)&peer.storage, &peer.length,
                     SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (fd < 0) {
        if (is_passing_error() || errno == ECONNABORTED)
            return;
        log_warning("cannot accept an OPC UA client: %s; trying again", strerror(errno));
        loop_watch_stop(listener->tcp->loop, &listener->watch);
        listener->pause = (struct loop_timer){.expired = resume_listening, .context = listener};
        loop_timer_start(listener->tcp->loop, &listener->pause, clock_monotonic() + ACCEPT_PAUSE);
        return;
    }
    char host[NI_MAXHOST] = "?";

    (void)getnameinfo((struct sockaddr *)&peer.storage, peer.length, host, sizeof host, NULL, 0,
                      NI_NUMERICHOST);
    UA_String name = UA_STRING(host);
    UA_KeyValuePair pair = {.key = UA_QUALIFIEDNAME(0, "remote-address")};
    struct connection *connection = create(listener, fd);

    UA_Variant_setScalar(&pair.value, &name, &UA_TYPES[UA_TYPES_STRING]);
    connection->is_accepted = true;
    tune(fd);
    establish(connection, &(UA_KeyValueMap){1, &pair});
}

static void handle_events(void *context, unsigned events)
{
    struct connection *connection = context;

    if (connection->state == LISTENING) {
        accept_client(connection);
    } else if (connection->state == RESOLVING) {
        finish_lookup(connection);
    } else if (connection->state == CONNECTING) {
        if (events & LOOP_BROKEN)
            shut(connection);
        else
            establish(connection, NULL);
    } else {
        if (events & LOOP_WRITABLE && connection->unsent.length > 0)
            flush(connection);
        if (events & (LOOP_READABLE | LOOP_BROKEN) && connection->state == ESTABLISHED)
            receive(connection);
    }
}

static UA_StatusCode start_listening(const struct connection *like, const char *host,
                                     UA_UInt16 port)
{
    struct address address;

    if (!resolve(*host ? host : NULL, port, AI_PASSIVE, &address)) {
        errno = EADDRNOTAVAIL;
        return UA_STATUSCODE_BADCONNECTIONREJECTED;
    }
    int fd = open_socket(&address);

    if (fd < 0)
        return UA_STATUSCODE_BADCONNECTIONREJECTED;
    (void)setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (bind(fd, (struct sockaddr *)&address.storage, address.length) != 0 ||
        listen(fd, BACKLOG) != 0) {
        int error = errno;

        close(fd);
        errno = error;
        return UA_STATUSCODE_BADCONNECTIONREJECTED;
    }
    struct connection *listener = create(like, fd);

    listener->state = LISTENING;
    wait_for(listener, LOOP_READABLE);
    tell(listener, UA_CONNECTIONSTATE_ESTABLISHED, NULL, UA_BYTESTRING_NULL);
    return UA_STATUSCODE_GOOD;
}

/* A client gives a scalar, and a server an array of one. */
static const void *parameter(const UA_KeyValueMap *params, char *name, int type)
{
    const UA_Variant *value = UA_KeyValueMap_get(params, UA_QUALIFIEDNAME(0, name));

    return value && value->type == &UA_TYPES[type] ? value->data : NULL;
}

static UA_StatusCode open_connection(UA_ConnectionManager *manager, const UA_KeyValueMap *params,
                                     void *application, void *context,
                                     UA_ConnectionManager_connectionCallback callback)
{
    const struct connection like = {.tcp = (struct tcp *)manager,
                                    .callback = callback,
                                    .application = application,
                                    .context = context};
    const UA_String *name = parameter(params, "address", UA_TYPES_STRING);
    const UA_UInt16 *port = parameter(params, "port", UA_TYPES_UINT16);
    const UA_Boolean *listens = parameter(params, "listen", UA_TYPES_BOOLEAN);
    char host[NI_MAXHOST] = "";
    struct address address;

    if (!port)
        return UA_STATUSCODE_BADINVALIDARGUMENT;
    if (name && name->length > 0)
        snprintf(host, sizeof host, "%.*s", (int)name->length, (const char *)name->data);
    if (listens && *listens)
        return start_listening(&like, host, *port);
    struct connection *connection = create(&like, -1);

    if (resolve(host, *port, AI_NUMERICHOST, &address))
        start_connecting(connection, &address);
    else
        start_lookup(connection, host, *port);
    tell(connection, UA_CONNECTIONSTATE_OPENING, NULL, UA_BYTESTRING_NULL);
    return UA_STATUSCODE_GOOD;
}

static void keep_unsent(struct connection *connection, const UA_Byte *bytes, size_t length)
{
    buf_append(&connection->unsent, bytes, length);
    if (connection->unsent.failed || connection->unsent.length > MAX_UNSENT) {
        log_warning("an OPC UA peer does not read what it is sent; closing its connection");
        shut(connection);
        return;
    }
    /* A client that does not take its replies cannot ask for more. */
    wait_for(connection, LOOP_WRITABLE | (connection->is_accepted ? 0 : LOOP_READABLE));
}

static UA_StatusCode send_bytes(UA_ConnectionManager *manager, uintptr_t id,
                                const UA_KeyValueMap *params, UA_ByteString *bytes)
{
    struct connection *connection = connection_of(id);
    size_t sent = 0;

    (void)manager, (void)params;
    if (connection->state == ESTABLISHED && connection->unsent.length == 0)
        sent = transmit(connection, bytes->data, bytes->length);
    if (connection->state == ESTABLISHED && sent < bytes->length)
        keep_unsent(connection, bytes->data + sent, bytes->length - sent);
    UA_ByteString_clear(bytes);
    return connection->state == ESTABLISHED ? UA_STATUSCODE_GOOD
                                            : UA_STATUSCODE_BADCONNECTIONCLOSED;
}

static UA_StatusCode close_connection(UA_ConnectionManager *manager, uintptr_t id)
{
    (void)manager;
    if (id)
        shut(connection_of(id));
    return UA_STATUSCODE_GOOD;
}

/* Not zeroed: the library asks for 64 kB for each message, however short. */
static UA_StatusCode allocate_buffer(UA_ConnectionManager *manager, uintptr_t id,
                                     UA_ByteString *bytes, size_t size)
{
    (void)manager, (void)id;
    bytes->data = UA_malloc(size);
    bytes->length = bytes->data ? size : 0;
    return bytes->data ? UA_STATUSCODE_GOOD : UA_STATUSCODE_BADOUTOFMEMORY;
}

static void free_buffer(UA_ConnectionManager *manager, uintptr_t id, UA_ByteString *bytes)
{
    (void)manager, (void)id;
    UA_ByteString_clear(bytes);
}

UA_ConnectionManager *tcp_open(struct loop *loop, UA_EventLoop *ua_loop)
{
    struct tcp *tcp = memory_zeroed(1, sizeof *tcp);

    tcp->loop = loop;
    tcp->ua = (UA_ConnectionManager){
        .eventSource = {.eventSourceType = UA_EVENTSOURCETYPE_CONNECTIONMANAGER,
                        .name = UA_STRING("tcp"),
                        .eventLoop = ua_loop,
                        .state = UA_EVENTSOURCESTATE_STARTED},
        .protocol = UA_STRING("tcp"),
        .openConnection = open_connection,
        .sendWithConnection = send_bytes,
        .closeConnection = close_connection,
        .allocNetworkBuffer = allocate_buffer,
        .freeNetworkBuffer = free_buffer,
    };
    return &tcp->ua;
}

void tcp_close(UA_ConnectionManager *manager)
{
    free(manager);
}

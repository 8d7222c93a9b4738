#include "ipe/onem2m/socket.h"

#include "ipe/onem2m/exchange.h"
#include "ipe/onem2m/message.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <unistd.h>

union address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

static int port_of(const union address *address)
{
    if (address->any.sa_family == AF_INET6)
        return ntohs(address->v6.sin6_port);
    return address->any.sa_family == AF_INET ? ntohs(address->v4.sin_port) : -1;
}

static bool is_wildcard(const union address *address)
{
    if (address->any.sa_family == AF_INET6)
        return memcmp(&address->v6.sin6_addr, &in6addr_any, sizeof in6addr_any) == 0;
    return address->v4.sin_addr.s_addr == htonl(INADDR_ANY);
}

static bool own_address(int fd, union address *address)
{
    socklen_t size = sizeof *address;
    memset(address, 0, sizeof *address);
    return getsockname(fd, &address->any, &size) == 0;
}

static int resolve(const struct m2m_url *url, int family, int flags, struct addrinfo **found)
{
    char port[16];
    snprintf(port, sizeof port, "%d", url->port);
    struct addrinfo hints = {.ai_flags = flags, .ai_family = family, .ai_socktype = SOCK_STREAM};
    return getaddrinfo(url->host, port, &hints, found);
}

/* Returns the socket, or minus errno. */
static int listen_on(const struct addrinfo *address)
{
    const int on = 1;
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return -errno;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (bind(fd, address->ai_addr, address->ai_addrlen) == 0 && listen(fd, SOMAXCONN) == 0)
        return fd;
    int cause = errno;
    close(fd);
    return -cause;
}

static const char *remedy_for(int cause)
{
    if (cause == EADDRINUSE)
        return "stop the program that has the port, or choose another in ae.listen";
    if (cause == EACCES)
        return "choose a port above 1023 in ae.listen";
    return "give one of this machine's addresses in ae.listen";
}

int m2m_socket_listen(const char *address, char error[M2M_MESSAGE_SIZE])
{
    struct buf text = {0};
    struct m2m_url url;
    buf_printf(&text, "http://%s", address);
    const char *problem = m2m_url_parse(buf_text(&text), "http", &url);
    bool failed = text.failed;
    buf_free(&text);
    if (failed) {
        m2m_say(error, M2M_NO_MEMORY);
        return -1;
    }
    if (problem || url.path[0]) {
        m2m_say(error, "cannot listen on \"%s\"; write ae.listen as host:port", address);
        return -1;
    }

    struct addrinfo *found = NULL;
    int failure = resolve(&url, AF_UNSPEC, 0, &found);
    if (failure != 0) {
        m2m_say(error, "cannot listen on %s: %s; %s", address, gai_strerror(failure),
                remedy_for(0));
        return -1;
    }
    int fd = listen_on(found);
    for (const struct addrinfo *next = found->ai_next; next && fd < 0 && fd != -EADDRINUSE;
         next = next->ai_next)
        fd = listen_on(next);
    freeaddrinfo(found);
    if (fd >= 0)
        return fd;
    m2m_say(error, "cannot listen on %s: %s; %s", address,
            fd == -EADDRINUSE ? "the port is already in use" : strerror(-fd), remedy_for(-fd));
    return -1;
}

/* Connecting a datagram socket picks a route and sends nothing. */
static bool address_facing(const struct m2m_url *peer, int family, int flags,
                           union address *address)
{
    struct addrinfo *found = NULL;
    if (resolve(peer, family, flags, &found) != 0)
        return false;
    bool routed = false;
    for (const struct addrinfo *next = found; next && !routed; next = next->ai_next) {
        int fd = socket(next->ai_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
        if (fd < 0)
            continue;
        routed = connect(fd, next->ai_addr, next->ai_addrlen) == 0 && own_address(fd, address);
        close(fd);
    }
    freeaddrinfo(found);
    return routed;
}

static bool print_host(const union address *address, char host[INET6_ADDRSTRLEN])
{
    const void *bytes = &address->v4.sin_addr;
    if (address->any.sa_family == AF_INET6)
        bytes = &address->v6.sin6_addr;
    return inet_ntop(address->any.sa_family, bytes, host, INET6_ADDRSTRLEN) != NULL;
}

bool m2m_socket_address(int listening, struct m2m_address *address)
{
    union address own;
    if (!own_address(listening, &own))
        return false;
    *address = (struct m2m_address){.port = port_of(&own),
                                    .family = own.any.sa_family == AF_INET ? AF_INET : AF_UNSPEC};
    return is_wildcard(&own) || print_host(&own, address->host);
}

bool m2m_socket_find_host(struct m2m_address *address, const struct m2m_url *peer,
                          bool numeric_only)
{
    union address facing;
    return address_facing(peer, address->family, numeric_only ? AI_NUMERICHOST : 0, &facing) &&
           print_host(&facing, address->host);
}

usec_t m2m_socket_data_age(int connection)
{
    struct tcp_info info = {0};
    socklen_t size = sizeof info;
    if (getsockopt(connection, IPPROTO_TCP, TCP_INFO, &info, &size) != 0)
        return 0;
    return info.tcpi_last_data_recv * USEC_PER_MS;
}

void m2m_socket_send_at_once(int port)
{
    const int on = 1;
    for (int fd = 0; fd < FD_SETSIZE; fd++) {
        union address peer = {0};
        socklen_t size = sizeof peer;
        if (getpeername(fd, &peer.any, &size) == 0 && port_of(&peer) == port)
            setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    }
}

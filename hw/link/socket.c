/* libmodbus is not used here: it has no RTU over TCP, reports an unknown host as a refused
 * connection, and overruns its fd_set in a process with many descriptors. */
#include "hw/link/socket.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define CONNECT_TIMEOUT_MS 2000

/* Gives 0 or an errno. */
static int finish_connecting(int fd)
{
    struct pollfd writable = {.fd = fd, .events = POLLOUT};
    int ready;
    do
        ready = poll(&writable, 1, CONNECT_TIMEOUT_MS);
    while (ready < 0 && errno == EINTR);
    if (ready <= 0)
        return ETIMEDOUT;
    int error = 0;
    socklen_t size = sizeof error;
    return getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size) == 0 ? error : errno;
}

static int connect_to(const struct addrinfo *address, int *error)
{
    int fd = socket(address->ai_family, address->ai_socktype | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        *error = errno;
        return -1;
    }
    *error = connect(fd, address->ai_addr, address->ai_addrlen) == 0 ? 0 : errno;
    if (*error == EINPROGRESS)
        *error = finish_connecting(fd);
    if (*error) {
        close(fd);
        return -1;
    }
    if (address->ai_socktype == SOCK_DGRAM)
        return fd;
    int on = 1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
    /* Closing discards what is unsent. Otherwise the kernel would go on retransmitting a write for
     * minutes after we have reported that it failed. */
    struct linger discard = {.l_onoff = 1, .l_linger = 0};
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &discard, sizeof discard);
    return fd;
}

int hw_socket_connect(const struct hw_line *line, unsigned skip, struct hw_result *result)
{
    char service[16];
    (void)snprintf(service, sizeof service, "%d", line->tcp_port);
    struct addrinfo hints = {.ai_socktype = hw_line_is_udp(line) ? SOCK_DGRAM : SOCK_STREAM,
                             .ai_flags = AI_NUMERICSERV};
    struct addrinfo *addresses = NULL;
    int error = getaddrinfo(line->address, service, &hints, &addresses);
    if (error) {
        hw_result_fail(result, HW_LINK_DOWN, "cannot find the host %s (%s); check its name",
                       line->address, gai_strerror(error));
        return -1;
    }
    int fd = -1;
    size_t count = 0;
    for (const struct addrinfo *next = addresses; next; next = next->ai_next)
        count++;
    const struct addrinfo *next = addresses;
    for (size_t i = 0; next && fd < 0 && i < skip % count + count; i++) {
        if (i >= skip % count)
            fd = connect_to(next, &error);
        next = next->ai_next ? next->ai_next : addresses;
    }
    freeaddrinfo(addresses);
    if (fd < 0)
        hw_result_fail(result, HW_LINK_DOWN,
                       "cannot connect to %s:%d (%s); check the address and that the device is on",
                       line->address, line->tcp_port, strerror(error));
    return fd;
}

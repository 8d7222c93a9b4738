#include "bridge/ocf/probe.h"

#include "base/memory.h"
#include "bridge/coap/coap.h"
#include "bridge/ocf/address.h"

#include <arpa/inet.h>
#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#define GROUP_IPV4 "224.0.1.187"
#define GROUP_IPV6 "ff02::158"
#define DATAGRAMS_PER_TURN 64
#define RECEIVE_BUFFER (1 << 20)

/* RFC 7252, 3. The first byte is the version, the type and the token's length. */
#define HEADER_SIZE 4
#define TOKEN_SIZE 8
#define TYPE_BITS 0x30
#define CONFIRMABLE 0x40
#define NON_CONFIRMABLE 0x50
#define ACKNOWLEDGEMENT 0x60

static const uint8_t options[] = {
    0xb3, 'o',  'i',  'c',  0x03, 'r', 'e', 's',                     /* Uri-Path */
    0x4b, 'r',  't',  '=',  'o',  'i', 'c', '.', 'w', 'k', '.', 'd', /* Uri-Query */
    0x22, 0x27, 0x10,                                                /* Accept: 10000 */
    0xe2, 0x06, 0xe3, 0x08, 0x00,                                    /* option 2049: 1.0.0 */
};

struct probe_socket {
    struct ocf_probe *probe;
    struct loop_watch watch;
    int fd; /* -1 until it is needed */
};

struct ocf_probe {
    struct loop *loop;
    ocf_probe_answered *answered;
    void *context;
    struct probe_socket ipv4, ipv6;
    uint16_t message_id;
};

bool ocf_probe_parse(const uint8_t *datagram, size_t length, uint64_t *token)
{
    if (length < HEADER_SIZE + TOKEN_SIZE || datagram[1] != COAP_CONTENT ||
        (datagram[0] & ~TYPE_BITS) != (CONFIRMABLE | TOKEN_SIZE))
        return false;
    memcpy(token, datagram + HEADER_SIZE, TOKEN_SIZE);
    return true;
}

static void receive(void *context, unsigned events)
{
    struct probe_socket *socket = context;

    (void)events;
    for (int turn = 0; turn < DATAGRAMS_PER_TURN; turn++) {
        uint8_t start[HEADER_SIZE + TOKEN_SIZE];
        struct sockaddr_storage from = {0};
        socklen_t size = sizeof from;
        ssize_t length = recvfrom(socket->fd, start, sizeof start, 0, (void *)&from, &size);
        uint64_t token;

        if (length < 0)
            return;
        if (!ocf_probe_parse(start, (size_t)length, &token))
            continue;
        if ((start[0] & TYPE_BITS) == 0) {
            const uint8_t acknowledgement[] = {ACKNOWLEDGEMENT, 0, start[2], start[3]};

            sendto(socket->fd, acknowledgement, sizeof acknowledgement, 0, (void *)&from, size);
        }
        socket->probe->answered(socket->probe->context, token, &from);
    }
}

static int socket_for(struct ocf_probe *probe, int family)
{
    struct probe_socket *own = family == AF_INET ? &probe->ipv4 : &probe->ipv6;

    if (own->fd >= 0)
        return own->fd;
    int fd = socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    own->probe = probe;
    own->watch = (struct loop_watch){.ready = receive, .context = own};
    if (fd >= 0 && !loop_watch_start(probe->loop, &own->watch, fd, LOOP_READABLE)) {
        close(fd);
        return -1;
    }
    /* Every device answers at once. The kernel may grant less. */
    if (fd >= 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){RECEIVE_BUFFER}, sizeof(int));
    return own->fd = fd;
}

bool ocf_probe_host(struct ocf_probe *probe, const struct sockaddr_storage *to, uint64_t token)
{
    uint8_t request[HEADER_SIZE + TOKEN_SIZE + sizeof options] = {NON_CONFIRMABLE | TOKEN_SIZE,
                                                                  COAP_GET};
    uint16_t id = htons(probe->message_id++);
    int fd = socket_for(probe, to->ss_family);

    memcpy(request + 2, &id, sizeof id);
    memcpy(request + HEADER_SIZE, &token, TOKEN_SIZE);
    memcpy(request + HEADER_SIZE + TOKEN_SIZE, options, sizeof options);
    return fd >= 0 &&
           sendto(fd, request, sizeof request, 0, (const void *)to, ocf_address_size(to)) > 0;
}

static bool probe_group(struct ocf_probe *probe, const struct ifaddrs *interface, uint16_t port,
                        uint64_t token)
{
    struct sockaddr_storage group = {.ss_family = interface->ifa_addr->sa_family};
    unsigned index = if_nametoindex(interface->ifa_name);
    int fd = index ? socket_for(probe, group.ss_family) : -1;

    if (fd < 0)
        return false;
    ocf_address_set_port(&group, port);
    if (group.ss_family == AF_INET6) {
        inet_pton(AF_INET6, GROUP_IPV6, &((struct sockaddr_in6 *)&group)->sin6_addr);
        ((struct sockaddr_in6 *)&group)->sin6_scope_id = index;
        return ocf_probe_host(probe, &group, token);
    }
    const struct ip_mreqn source = {
        .imr_address = ((const struct sockaddr_in *)(void *)interface->ifa_addr)->sin_addr,
        .imr_ifindex = (int)index,
    };

    inet_pton(AF_INET, GROUP_IPV4, &((struct sockaddr_in *)&group)->sin_addr);
    return setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &source, sizeof source) == 0 &&
           ocf_probe_host(probe, &group, token);
}

bool ocf_probe_groups(struct ocf_probe *probe, const char *interface, uint16_t port, uint64_t token)
{
    struct ifaddrs *all;
    bool sent_ipv4 = false, sent_ipv6 = false;
    int error = if_nametoindex(interface) ? EADDRNOTAVAIL : ENODEV;

    if (getifaddrs(&all) != 0)
        return false;
    for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
        int family = each->ifa_addr ? each->ifa_addr->sa_family : AF_UNSPEC;
        bool *sent = family == AF_INET ? &sent_ipv4 : family == AF_INET6 ? &sent_ipv6 : NULL;

        if (!sent || *sent || strcmp(each->ifa_name, interface) != 0)
            continue;
        *sent = probe_group(probe, each, port, token);
        if (!*sent)
            error = errno;
    }
    freeifaddrs(all);
    errno = error;
    return sent_ipv4 || sent_ipv6;
}

uint64_t ocf_probe_token(void)
{
    uint64_t token;

    /* Early in a boot, the kernel may have no randomness yet. */
    if (getrandom(&token, sizeof token, GRND_NONBLOCK) != sizeof token)
        token = (uint64_t)clock_wall() << 20 ^ (uint64_t)random();
    return token;
}

struct ocf_probe *ocf_probe_open(struct loop *loop, ocf_probe_answered *answered, void *context)
{
    struct ocf_probe *probe = memory_zeroed(1, sizeof *probe);

    *probe = (struct ocf_probe){.loop = loop, .answered = answered, .context = context};
    probe->ipv4.fd = probe->ipv6.fd = -1;
    probe->message_id = (uint16_t)ocf_probe_token();
    return probe;
}

static void close_socket(struct probe_socket *socket)
{
    if (socket->fd < 0)
        return;
    loop_watch_stop(socket->probe->loop, &socket->watch);
    close(socket->fd);
}

void ocf_probe_close(struct ocf_probe *probe)
{
    if (!probe)
        return;
    close_socket(&probe->ipv4);
    close_socket(&probe->ipv6);
    free(probe);
}

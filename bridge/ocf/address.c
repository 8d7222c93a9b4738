#include "bridge/ocf/address.h"

#include <netdb.h>
#include <netinet/in.h>
#include <stdio.h>

bool ocf_same_host(const struct sockaddr_storage *a, const struct sockaddr_storage *b)
{
    if (a->ss_family != b->ss_family)
        return false;
    if (a->ss_family == AF_INET)
        return ((const struct sockaddr_in *)a)->sin_addr.s_addr ==
               ((const struct sockaddr_in *)b)->sin_addr.s_addr;
    return a->ss_family == AF_INET6 &&
           IN6_ARE_ADDR_EQUAL(&((const struct sockaddr_in6 *)a)->sin6_addr,
                              &((const struct sockaddr_in6 *)b)->sin6_addr);
}

bool ocf_same_address(const struct sockaddr_storage *a, const struct sockaddr_storage *b)
{
    return ocf_same_host(a, b) && ocf_address_port(a) == ocf_address_port(b);
}

uint16_t ocf_address_port(const struct sockaddr_storage *address)
{
    return ntohs(address->ss_family == AF_INET ? ((const struct sockaddr_in *)address)->sin_port
                                               : ((const struct sockaddr_in6 *)address)->sin6_port);
}

void ocf_address_set_port(struct sockaddr_storage *address, uint16_t port)
{
    if (address->ss_family == AF_INET)
        ((struct sockaddr_in *)address)->sin_port = htons(port);
    else
        ((struct sockaddr_in6 *)address)->sin6_port = htons(port);
}

socklen_t ocf_address_size(const struct sockaddr_storage *address)
{
    return address->ss_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
}

const char *ocf_address_url(const struct sockaddr_storage *address, char text[OCF_URL_SIZE])
{
    char host[72] = "";

    getnameinfo((const struct sockaddr *)address, ocf_address_size(address), host, sizeof host,
                NULL, 0, NI_NUMERICHOST);
    snprintf(text, OCF_URL_SIZE, address->ss_family == AF_INET ? "coap://%s:%u" : "coap://[%s]:%u",
             host, ocf_address_port(address));
    return text;
}

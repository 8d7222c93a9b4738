/* IPv4 and IPv6 socket addresses. Any thread. */
#ifndef BRIDGE_OCF_ADDRESS_H
#define BRIDGE_OCF_ADDRESS_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>

#define OCF_URL_SIZE 96

bool ocf_same_host(const struct sockaddr_storage *a, const struct sockaddr_storage *b);
bool ocf_same_address(const struct sockaddr_storage *a, const struct sockaddr_storage *b);
uint16_t ocf_address_port(const struct sockaddr_storage *address);
void ocf_address_set_port(struct sockaddr_storage *address, uint16_t port);
socklen_t ocf_address_size(const struct sockaddr_storage *address);

/* "coap://[fe80::1%eth0]:5683", as coap_url_parse takes it. Returns `text`. */
const char *ocf_address_url(const struct sockaddr_storage *address, char text[OCF_URL_SIZE]);

#endif

/* Where a CoAP peer is: its URL, and the look-up of its name. Loop's thread only. */
#ifndef BRIDGE_COAP_URL_H
#define BRIDGE_COAP_URL_H

#include "base/endpoint.h"
#include "base/loop.h"

#include <sys/socket.h>

#define COAP_PORT 5683
#define COAP_SECURE_PORT 5684

struct coap_url {
    bool secure; /* coaps:// */
    char host[ENDPOINT_HOST_SIZE];
    uint16_t port;
};

/* "coap://host", "coaps://[::1]:5684/". False for anything else, a path included. Any thread. */
bool coap_url_parse(const char *text, struct coap_url *url);

/* "host:port" or "host", as above without the scheme. Any thread. */
bool coap_url_parse_authority(const char *text, bool secure, struct coap_url *url);

/* False unless the host is an IP address. Any thread. */
bool coap_url_address(const struct coap_url *url, struct sockaddr_storage *address);

struct coap_lookup;

/* Either an address or a problem. The look-up is gone by then. */
typedef void coap_lookup_done(void *context, const struct sockaddr_storage *address,
                              const char *problem);

/* Asks the resolver on a thread of its own, since that can take seconds. `done` runs later, on
 * the loop. Both are for the loop's thread. */
struct coap_lookup *coap_lookup_start(struct loop *loop, const struct coap_url *url,
                                      coap_lookup_done *done, void *context);
void coap_lookup_cancel(struct coap_lookup *lookup); /* accepts NULL */

#endif

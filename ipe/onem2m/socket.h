/* The socket calls that the HTTP and MQTT libraries leave to us. Any thread. */
#ifndef IPE_ONEM2M_SOCKET_H
#define IPE_ONEM2M_SOCKET_H

#include "ipe/onem2m/primitive.h"
#include "ipe/onem2m/url.h"

#include <netinet/in.h>

/* Listens on host:port. Returns the socket; or -1, with the reason and remedy in `error`. */
int m2m_socket_listen(const char *address, char error[M2M_MESSAGE_SIZE]);

/* Where a peer reaches a listening socket. */
struct m2m_address {
    char host[INET6_ADDRSTRLEN]; /* "" if not known */
    int port;
    int family; /* for m2m_socket_find_host */
};

/* Leaves the host empty if the socket listens on all addresses. */
bool m2m_socket_address(int listening, struct m2m_address *address);

/* Fills in the host that faces `peer`; false if there is no route. It blocks while a name is looked
 * up, unless `numeric_only` makes it fail for one. */
bool m2m_socket_find_host(struct m2m_address *address, const struct m2m_url *peer,
                          bool numeric_only);

/* How long ago the kernel received the connection's latest data. */
usec_t m2m_socket_data_age(int connection);

/* Turns Nagle's algorithm off on this process's connections to `port`. paho leaves it on and hides
 * its socket, which holds the second of two messages back for 40 ms. */
void m2m_socket_send_at_once(int port);

#endif

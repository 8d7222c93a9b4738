/* The address at which the CSE reaches the listener. For one that listens on all addresses it
 * depends on the route to the CSE, and so on a name look-up, which runs on a thread of its own.
 * Loop's thread only. */
#ifndef IPE_ONEM2M_ROUTE_H
#define IPE_ONEM2M_ROUTE_H

#include "ipe/onem2m/inbox.h"
#include "ipe/onem2m/socket.h"

struct m2m_route {
    struct loop *loop;
    const struct m2m_url *cse;
    struct m2m_inbox *inbox; /* is told when a look-up finds a new address */

    /* The rest starts as zeros. */
    struct m2m_address address;
    bool wildcard;
    struct loop_watch lookup; /* the pipe from a look-up that is under way */
};

bool m2m_route_set_socket(struct m2m_route *route, int listening);

/* Appends host:port, as last known, and has it checked again. False while there is none. */
bool m2m_route_put_address(struct m2m_route *route, struct buf *out);

bool m2m_route_is_being_found(const struct m2m_route *route);

/* Does not wait for a look-up. */
void m2m_route_stop(struct m2m_route *route);

#endif

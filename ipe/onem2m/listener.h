/* The HTTP server: notifications under a secret path, and the owner's pages. It runs on the loop,
 * and a notification that waits for its answer holds up nobody else. Loop's thread only. */
#ifndef IPE_ONEM2M_LISTENER_H
#define IPE_ONEM2M_LISTENER_H

#include "ipe/onem2m/inbox.h"

struct m2m_listener;

/* Takes over the listening socket, even on failure. With a NULL `secret` it serves pages only.
 * The other arguments must outlive it. NULL for lack of memory or descriptors. */
struct m2m_listener *m2m_listener_open(struct loop *loop, int listening, const char *secret,
                                       struct m2m_inbox *inbox,
                                       const struct m2m_handlers *handlers);

/* Every notification must have been answered. Gives the answers a moment to leave. */
void m2m_listener_close(struct m2m_listener *listener);

#endif

/* The oneM2M client for threads that wait: it runs on a loop in a thread of its own, and each
 * notification gets a thread. Any thread may call. There is one client in a process. */
#ifndef IPE_APP_DAEMON_BLOCKING_H
#define IPE_APP_DAEMON_BLOCKING_H

#include "ipe/onem2m/client.h"

struct m2m_client *blocking_open(const struct m2m_settings *settings, struct m2m_handlers handlers,
                                 int (*notification)(void *, const struct m2m_notification *),
                                 char error[M2M_MESSAGE_SIZE]);
void blocking_interrupt(void);
void blocking_close(void);

/* With no request, it learns the CSE's ID. */
int blocking_send(const struct m2m_request *request, struct m2m_response *response);
bool blocking_point_of_access(struct buf *out);

#endif

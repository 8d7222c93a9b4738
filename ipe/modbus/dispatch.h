/* Decides what each notification is, who sent it, and which procedure answers it. */
#ifndef IPE_MODBUS_DISPATCH_H
#define IPE_MODBUS_DISPATCH_H

#include "ipe/modbus/request.h"

/* The client's `notification` handler; the context is the gateway. */
int dispatch_notification(void *context, const struct m2m_notification *notification);

/* Lock held, and let go while the bus works. Runs the procedure that the request is for. */
int dispatch_request(struct request *request);

#endif

/* The thread that makes every request to the CSE: it registers, keeps the resources in place and
 * delivers the outbox. Main thread, lock not held. */
#ifndef IPE_AE_UPLINK_H
#define IPE_AE_UPLINK_H

#include "ipe/app/daemon/gateway.h"

struct uplink;

/* NULL, with the reason logged, if the thread cannot be started. */
struct uplink *uplink_start(struct gateway *gateway);

/* Gives a working CSE a second to take what is still queued. */
void uplink_stop(struct uplink *uplink);

#endif

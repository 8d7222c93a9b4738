/* Takes readings from the outbox to the CSE, one at a time and in order. See state.h. */
#ifndef IPE_AE_DELIVER_H
#define IPE_AE_DELIVER_H

#include "ipe/ae/state.h"

enum delivery {
    DELIVERY_IDLE, /* no reading came by the deadline */
    DELIVERY_PROGRESSED,
    DELIVERY_FAILED, /* the reading stays */
};

enum delivery deliver_next(struct uplink *uplink, usec_t deadline);

#endif

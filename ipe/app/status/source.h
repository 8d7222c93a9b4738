/* What the daemon shows of itself. Main loop only, like all in this folder that reads it. */
#ifndef IPE_APP_STATUS_SOURCE_H
#define IPE_APP_STATUS_SOURCE_H

#include "cache/outbox_store.h"
#include "ipe/app/config/config.h"
#include "ipe/app/outputs/outputs.h"
#include "ipe/modbus/device.h"

struct status_source {
    const struct config *first_config; /* its cse, ae, mqtt and stateDir last until a restart */
    struct gateway *gateway;
    struct outbox *outbox;
    struct outbox_store *store; /* NULL without a CSE, and once it is closed */
    struct outputs *outputs;    /* NULL once they are closed */
    size_t outbox_limit;
    usec_t started_at;
    bool reload_rejected;
};

#endif

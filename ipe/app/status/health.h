/* Whether the daemon is well. Main thread and lock not held, except where noted. */
#ifndef IPE_APP_STATUS_HEALTH_H
#define IPE_APP_STATUS_HEALTH_H

#include "ipe/app/daemon/gateway.h"

/* Zero-initialise it. */
struct health {
    usec_t watchdog_at;
    usec_t report_at;
    bool stuck;
    struct outbox_stats reported;
};

/* Feeds the service manager's watchdog unless a thread is stuck, and now and then reports. */
void health_tick(struct health *health, struct gateway *gateway, usec_t now);

/* Logs what the outbox has dropped or merged since the last report. */
void health_report_outbox(struct health *health, struct gateway *gateway);

/* Any thread, lock held. Appends a JSON list of sentences; "[]" for a healthy gateway. A silent
 * slave is not the gateway's problem. */
void health_print_problems(struct buf *out, struct gateway *gateway);

#endif

/* Whether the daemon is well. Main loop only. */
#ifndef IPE_APP_STATUS_HEALTH_H
#define IPE_APP_STATUS_HEALTH_H

#include "ipe/app/status/source.h"

/* Zero-initialise it. */
struct health {
    usec_t watchdog_at;
    usec_t report_at;
    bool stuck;
    struct outbox_stats reported;
    char *reported_problem; /* of the outbox's file; or NULL */
};

/* Feeds the service manager's watchdog unless a thread is stuck, and now and then reports. If it is
 * the loop that is stuck, this is not called, which starves the watchdog too. */
void health_tick(struct health *health, const struct status_source *source, usec_t now);

/* Logs what the outbox has dropped or merged since the last report. It then frees what `health`
 * holds. */
void health_finish(struct health *health, const struct status_source *source);

/* Appends a JSON list of sentences; "[]" for a healthy gateway. A silent slave is not the gateway's
 * problem. */
void health_print_problems(struct buf *out, const struct status_source *source);

#endif

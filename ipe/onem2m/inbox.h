/* Where both bindings deliver notifications. It works out when each was sent, keeps duplicates and
 * replays from the handler, and holds what is known of the CSE: its ID and its clock.
 * Loop's thread only. */
#ifndef IPE_ONEM2M_INBOX_H
#define IPE_ONEM2M_INBOX_H

#include "ipe/onem2m/client.h"
#include "ipe/onem2m/message.h"

struct m2m_inbox;

/* What a binding knows of a message's journey, on the monotonic clock. */
struct m2m_transit {
    usec_t arrived_at;
    usec_t not_before; /* stands in for the time of sending where the CSE gives none */
};

struct m2m_verdict {
    int status;
    const char *reason; /* a constant, for a refusal of our own; else NULL */
};

/* A notification from its arrival to its answer. The binding embeds it, and sets the first part. */
struct m2m_delivery {
    /* The inbox's. It comes first, so that m2m_answer finds the rest. */
    struct m2m_notification notification;

    struct m2m_message message; /* what it points to must last until `answered` */
    struct m2m_transit transit;
    void (*answered)(void *context, struct m2m_verdict verdict); /* may free the delivery */
    void *context;

    /* The inbox's. */
    bool dated; /* the CSE's own time told when it was sent */
    struct m2m_inbox *inbox;
    struct m2m_remembered *remembered;
    struct m2m_delivery *duplicates; /* which wait for the same answer */
    bool counted;
};

/* `ae_id` must outlive the inbox. NULL for lack of memory. */
struct m2m_inbox *m2m_inbox_open(const char *ae_id, const struct m2m_handlers *handlers);
void m2m_inbox_close(struct m2m_inbox *inbox);

/* Leads to `answered`, at once or later. */
void m2m_inbox_deliver(struct m2m_inbox *inbox, struct m2m_delivery *delivery);

void m2m_inbox_notice(struct m2m_inbox *inbox, bool is_problem, const char *message);
void m2m_inbox_reconnected(struct m2m_inbox *inbox);

/* A notice of a refusal, at most one every few seconds so that a flood cannot fill the log. */
void m2m_inbox_turned_away(struct m2m_inbox *inbox, const char *reason);

/* Each ID is set once and then lasts as long as the inbox; NULL until then. */
bool m2m_inbox_set_cse_id(struct m2m_inbox *inbox, const char *id);
void m2m_inbox_set_sp_id(struct m2m_inbox *inbox, const char *id);
const char *m2m_inbox_cse_id(struct m2m_inbox *inbox);
const char *m2m_inbox_local_id(struct m2m_inbox *inbox, const char *originator);

/* See m2m_cse_clock_learn. */
bool m2m_inbox_learn_time(struct m2m_inbox *inbox, usec_t stamp, usec_t sent, usec_t received);

/* A monotonic time as the CSE would write it; "" while its clock is unknown. */
void m2m_inbox_cse_time(struct m2m_inbox *inbox, usec_t monotonic, char text[M2M_TIMESTAMP_SIZE]);

#endif

/* An AE that stays registered with its CSE, through outages, restarts and lost databases. It may
 * also keep resources of its own in place: see resource.h.
 *
 * Loop's thread only, and nothing blocks. No handler runs inside the call that caused it. Outages
 * are logged here. Running out of memory is fatal, as base/memory.h explains. */
#ifndef IPE_AE_AE_H
#define IPE_AE_AE_H

#include "base/loop.h"
#include "ipe/onem2m/client.h"

struct ae;
struct outbox;

/* Its texts must outlive the AE. */
struct ae_settings {
    struct m2m_settings cse; /* a `parallel` of 0 takes the dialect's */
    const char *name;        /* of the <AE> */
    const char *app_id;      /* such as "Nmodbus-ipe" */
    const char *dialect;     /* a value of cse.dialect; NULL for "standard" */
    bool notified_writes;    /* do without blocking updates, even on a standard CSE */

    /* Without one, the AE declares no resources, and makes nothing on the CSE but its <AE>. */
    struct outbox *outbox;
    const char *remedy; /* for a flexContainer that the CSE refuses; or NULL */
};

/* Any may be NULL. */
struct ae_handlers {
    /* Requests can be sent, for the first time or again. With `is_new` the <AE> had to be created,
     * so the CSE may have lost everything else too. Otherwise notifications may have been missed,
     * and it is wise to check one's subscriptions. It may come twice without an `offline`. */
    void (*online)(void *context, bool is_new);

    /* The CSE cannot be reached, or no longer knows the AE. It comes again if the reason changes.
     * The AE asks every few seconds, so this needs no traffic of the caller's. */
    void (*offline)(void *context, const char *reason);

    /* A notification that is not for a subscription that the AE keeps itself. Anybody can point a
     * subscription at an AE, so check that it names one of yours. Call m2m_answer, now or later.
     * Verification requests do not get here: the AE accepts those of subscriptions that it
     * created, and refuses the others. */
    void (*notification)(void *context, struct m2m_notification *notification);

    int (*page)(void *context, const char *path, struct buf *body); /* as in m2m_handlers */
    void *context;
};

enum ae_blocking {
    AE_BLOCKING_UNKNOWN,
    AE_BLOCKING_WORKS,
    AE_BLOCKING_LACKING,
};

#define AE_BLOCKING_ADVICE                                                                         \
    "the CSE does not perform blocking updates, so it is told to refuse every write; set "         \
    "cse.dialect to its name, or to \"containers\""

struct ae_status {
    bool online;
    bool ready;            /* every declared resource has been put in place */
    bool congested;        /* the CSE is slower than the readings, which are being merged */
    const char *problem;   /* why it is offline, or what the CSE refuses; or "" */
    const char *rejection; /* why a reading was last given up; or "" */
    enum ae_blocking blocking;
};

/* Starts listening and registering; the CSE need not be up. Call it before the process has other
 * threads, as m2m_client_open asks. NULL, with the reason and remedy in `error`, on failure. */
struct ae *ae_open(struct loop *loop, const struct ae_settings *settings,
                   const struct ae_handlers *handlers, char error[M2M_MESSAGE_SIZE]);

/* Accepts NULL. Not from a handler. The <AE> stays on the CSE. The caller has withdrawn its
 * resources and answered its notifications; its pending calls are cancelled. */
void ae_close(struct ae *ae);

/* An AE whose cse.url is NULL only serves pages. It takes declarations, so that their owners need
 * no second way of working, but never registers, and keeps no reading. */
bool ae_has_cse(const struct ae *ae);

/* For the caller's own requests. Give its subscriptions the bare AE-ID as their `nu`. */
struct m2m_client *ae_client(const struct ae *ae);

/* Asks now whether the CSE still works and knows the AE, as after a request of the caller's has
 * failed. If not, `offline` follows. Calls that come close together cost one request. */
void ae_check(struct ae *ae);

/* The texts last until the caller returns to the loop. */
void ae_get_status(const struct ae *ae, struct ae_status *status);

#endif

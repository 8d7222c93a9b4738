/* Our own subscriptions. Those of other AEs are never touched. See state.h. */
#ifndef IPE_AE_SUBSCRIPTION_H
#define IPE_AE_SUBSCRIPTION_H

#include "ipe/ae/state.h"

#define SUBSCRIPTION_GUARD "guard.ipe" /* hears of updates */
#define SUBSCRIPTION_WATCH "watch.ipe" /* hears of deletions */

struct subscription {
    const char *parent; /* below the AE; NULL for the AE itself */
    const char *name;
    const char *criteria;  /* enc, as JSON */
    char **id;             /* where its resource ID is kept; NULL in it while there is none */
    const char *parent_id; /* or NULL */
};

/* Sets the ID if the subscription is there and as wanted, and renews it. One that is not as wanted
 * is deleted, since the criteria of a blocking subscription cannot be updated. */
bool subscription_find(struct uplink *uplink, const struct subscription *subscription);

bool subscription_create(struct uplink *uplink, const struct subscription *subscription);

/* The two in one. */
bool subscription_ensure(struct uplink *uplink, const struct subscription *subscription);

/* Likewise for one that we can do without, if the CSE does not support it. */
bool subscription_try(struct uplink *uplink, const struct subscription *subscription);

#endif

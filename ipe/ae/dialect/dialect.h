/* The one seam for CSEs that lack blocking updates or specializations. The rest of the daemon asks
 * this table, and never which CSE it has. Constant; any thread. */
#ifndef IPE_AE_DIALECT_DIALECT_H
#define IPE_AE_DIALECT_DIALECT_H

#include "ipe/app/config/config.h"

struct gateway;
struct mirror;
struct uplink;

/* How mirrors are laid out on the CSE. These follow ipe/ae/state.h; `path` is the mirror's. */
struct layout {
    /* Whether the resource can be created with the values of `reading`, which may be NULL. */
    bool (*can_create)(const struct mirror *mirror, const cJSON *reading);
    cJSON *(*create)(struct uplink *uplink, struct mirror *mirror, const char *path,
                     const cJSON *reading);

    /* Gives a resource that exists its attributes, subscriptions and policies. */
    bool (*complete)(struct uplink *uplink, struct mirror *mirror, const char *path, cJSON *found);

    bool (*publish)(struct uplink *uplink, struct mirror *mirror, const char *path,
                    const cJSON *reading);

    /* The values that the CSE shows, as we would publish them. The caller deletes them. */
    cJSON *(*shown)(struct uplink *uplink, struct mirror *mirror, const char *path);

    const char *guarded; /* the child of a device that has its guard; NULL for the device */
    bool has_actions;
};

/* Writing by ordinary notifications. Lock held throughout. */
struct exchange {
    /* Answers a notification from the mirror's guard, and lets go of the lock meanwhile. */
    int (*answer)(struct mirror *mirror, const struct m2m_notification *notification);

    /* Rewrites the members that we are about to give a flexContainer. */
    void (*outgoing)(struct mirror *mirror, struct buf *members);

    /* Takes over a flexContainer's attributes from a response, and gives them in our own form.
     * `is_ours` says that the request was a CREATE or UPDATE. */
    cJSON *(*incoming)(struct mirror *mirror, cJSON *found, bool is_ours);
};

struct dialect {
    const struct layout *layout;
    const struct exchange *exchange; /* NULL for blocking updates */

    const char *only_type;       /* the key that wraps every mirror; NULL gives each its own */
    const char *standard_prefix; /* goes before the key of a TS-0023 class; or NULL */
    bool numeric_booleans;       /* sent as 0 and 1 */
    bool rounds_integers;        /* to doubles */
    bool keeps_values;           /* an attribute cannot be removed */
    bool counts_children;        /* creating one advances `st`, and is not notified */
    bool is_lax;                 /* it may not store, or let us change, all that we give it */
    const char *remedy;          /* for a flexContainer that it refuses; or NULL */
};

const struct dialect *dialect_of(const struct config *config);

/* The key that wraps a resource whose type is `type` on a standard CSE. The caller frees it. */
char *dialect_type(const struct dialect *dialect, const char *type, bool is_standard_class);

/* The resource ID of the subscription that a notification names, by that ID or by its path. Lock
 * held; good until it is let go. */
const char *dialect_subscription_id(const struct gateway *gateway,
                                    const struct m2m_notification *notification);

/* Frees what a dialect keeps in the mirror. */
void dialect_forget(struct mirror *mirror);

#endif

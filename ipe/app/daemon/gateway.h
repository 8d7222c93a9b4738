/* The state that the daemon's threads share: main, one for each bus, the uplink, and the
 * notification handlers.
 *
 * One mutex guards all of it, and is never held across I/O. A function says "lock held" if it needs
 * that; any other takes the lock itself. */
#ifndef IPE_APP_DAEMON_GATEWAY_H
#define IPE_APP_DAEMON_GATEWAY_H

#include "cache/cache.h"
#include "cache/outbox.h"
#include "hw/bus.h"
#include "ipe/ae/dialect/dialect.h"
#include "ipe/app/daemon/blocking.h"

#include <string.h>

struct device;
struct module;

struct bus {
    struct bus *next;
    struct gateway *gateway;
    char *name;
    struct hw_line line;
    struct hw_bus *hw;
    char link_problem[HW_MESSAGE_SIZE]; /* or "" */
    int reads;                          /* explicit ones, waiting for it */
};

/* Our UPDATE of a module, while the CSE has it. The CSE asks our consent to it as to anybody's,
 * which is the last chance to withdraw a poll that a write has overtaken. */
struct flight {
    const struct module *module; /* NULL when there is none */
    const cJSON *attributes;
    uint64_t serial;
    bool consented;
    bool overtaken;
};

/* The resource made for a moment to find out whether the CSE performs blocking updates. */
struct probe {
    char *guard_id;
    bool notified;
};

enum blocking {
    BLOCKING_UNKNOWN,
    BLOCKING_WORKS,
    BLOCKING_LACKING,
};

/* To the AE; see ipe/modbus/claim.h. */
enum claim {
    CLAIM_NONE,
    CLAIM_CALLING,
    CLAIM_HELD,
};

#define GATEWAY_ROLL_CALL "roll-call-"

#define GATEWAY_BLOCKING_ADVICE                                                                    \
    "the CSE does not perform blocking updates, so it is told to refuse every write; set "         \
    "cse.dialect to its name, or to \"containers\""

enum write_outcome {
    WRITE_DONE,
    WRITE_DENIED,  /* not this originator */
    WRITE_INVALID, /* not this point or value */
    WRITE_FAILED,  /* on the bus */
    WRITE_OUTCOME_COUNT,
};

struct gateway {
    /* Set before other threads start. */
    const struct config *first_config; /* its cse, ae, mqtt and stateDir last until a restart */
    const struct dialect *dialect;
    struct m2m_client *client;
    struct outbox *outbox;
    char *roll_call;   /* names this process when it asks whether another has its AE */
    char *owner_label; /* on everything that we make on the CSE, and so may remove */
    usec_t started_at;

    /* Held, outside `lock`, while slaves are put on a bus or taken off it. */
    pthread_mutex_t rearranging;

    pthread_mutex_t lock;
    pthread_cond_t changed; /* broadcast for anything that a thread may be waiting for */
    const struct config *config;
    struct cache *cache;
    struct bus *buses;
    struct device *devices;
    bool reload_rejected;
    bool stopping;

    /* Work for the uplink. */
    bool must_register;
    usec_t prune_at;
    bool deletions_begun; /* of the AE or of a mirror, which is marked as doomed */
    bool ae_doomed;
    usec_t next_check_at; /* no mirror is due before this */

    /* News from the uplink. */
    bool ready; /* every resource is in place */
    enum claim claim;
    enum blocking blocking;
    bool congested;                         /* it is slower than the slaves */
    char cse_problem[2 * M2M_MESSAGE_SIZE]; /* or "" */
    char rejection[2 * M2M_MESSAGE_SIZE];   /* why a reading was last given up */
    usec_t cse_clock_offset;                /* its wall clock less our monotonic one, at most */
    usec_t uplink_alive_at;
    struct flight flight;
    struct probe probe;
    char *watch_id; /* of the subscription that tells of deletions under the AE */

    uint64_t writes_begun;
    uint64_t writes[WRITE_OUTCOME_COUNT];
};

static inline bool gateway_is_us(struct gateway *gateway, const char *originator)
{
    return strcmp(m2m_local_id(gateway->client, originator), gateway->first_config->cse.ae_id) == 0;
}

static inline void gateway_lock(struct gateway *gateway)
{
    pthread_mutex_lock(&gateway->lock);
}

static inline void gateway_unlock(struct gateway *gateway)
{
    pthread_mutex_unlock(&gateway->lock);
}

/* Lock held. Waits for `changed`; false once `deadline` has passed. */
static inline bool gateway_wait(struct gateway *gateway, usec_t deadline)
{
    return clock_cond_wait_until(&gateway->changed, &gateway->lock, deadline);
}

static inline void gateway_announce(struct gateway *gateway)
{
    pthread_cond_broadcast(&gateway->changed);
}

#endif

/* What the files of this folder share. Unless a header says otherwise, their functions run on the
 * uplink's thread with the gateway's lock held. Each request lets go of the lock, so across one the
 * configuration may be replaced, and a device lasts only if it is referenced.
 *
 * A function that returns false has left the reason in `failure`. */
#ifndef IPE_AE_STATE_H
#define IPE_AE_STATE_H

#include "ipe/ae/congestion.h"
#include "ipe/app/daemon/device.h"

#define UPLINK_PROBLEM_SIZE (2 * M2M_MESSAGE_SIZE)

enum policy {
    POLICY_OWNER,  /* the IPE alone */
    POLICY_READ,   /* retrieve, discover and subscribe */
    POLICY_NOTIFY, /* on the AE: without it, the CSE will not pass on a blocking update */
    POLICY_ACTION, /* update a read action */
    POLICY_COUNT,
};

struct failure {
    int status;
    char text[UPLINK_PROBLEM_SIZE];
};

struct uplink {
    struct gateway *gateway;
    pthread_t thread;
    bool finishing;
    bool finished;

    struct failure failure;
    usec_t back_off; /* 0 while the CSE works */
    bool outage_logged;
    struct failure outage;             /* as last logged */
    char refusal[UPLINK_PROBLEM_SIZE]; /* why the last mirror to be refused was */

    char *policy_ids[POLICY_COUNT];
    bool conditions_refused; /* in a policy */
    bool ae_policy_refused;
    bool nodes_refused;

    usec_t lifetime; /* that the CSE grants a resource */
    usec_t renew_at;

    usec_t audit_at;
    size_t audit_position;

    bool maybe_delivered; /* the oldest reading may have reached the CSE without our hearing so */
    struct congestion congestion;
};

#endif

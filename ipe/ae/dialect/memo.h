/* What the dialects remember of one mirror. Lock held. */
#ifndef IPE_AE_DIALECT_MEMO_H
#define IPE_AE_DIALECT_MEMO_H

#include "ipe/ae/dialect/ledger.h"
#include "ipe/app/daemon/device.h"

#define MEMO_COMMANDS 64

/* A notification that waits for its turn. It lives on that thread's stack. */
struct waiter {
    struct waiter *next;
    int64_t tag;
};

struct memo {
    cJSON *truth; /* each attribute's last value that we know the slave to have had */

    /* Of a flexContainer that can be updated. */
    bool busy; /* with a request; they are carried out one at a time, to keep their order */
    struct waiter *waiters;
    struct ledger *ledger; /* or NULL */
    char *ledger_id;       /* the resource that it is about */

    /* Of a device's commands. */
    struct {
        char *id;
        usec_t created;
    } commands[MEMO_COMMANDS];
    size_t next_command;
    uint64_t tickets; /* they are carried out one at a time, in the order of arrival */
    uint64_t serving;
    usec_t forgotten_until; /* a command created by then may have been carried out */

    usec_t last_written; /* when the latest command to write this module was created */
};

struct memo *memo_of(struct mirror *mirror);
void memo_free(struct memo *memo); /* accepts NULL */

/* Lays `attributes` over the truth. A null removes one. */
void memo_learn(struct memo *memo, const cJSON *attributes);

/* The deadline of a request that the CSE stored at `stamp`. It has passed if that is no time. */
usec_t memo_deadline(const struct gateway *gateway, const struct m2m_notification *notification,
                     const char *stamp);

#endif

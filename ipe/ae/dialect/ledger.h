/* Tells a writer's update from our own, though notifications name nobody. No I/O; zero-initialise
 * it; one thread at a time.
 *
 * A CSE numbers a resource's states by `st`, and each update of ours changes a label, the mark. So
 * if two states have consecutive numbers and the same mark, the second was made by somebody else,
 * who asked for exactly the values that differ. Nothing else is ever a request, and no state is one
 * twice or after a later one. A mark counts only if we started from it, or have sent it since. */
#ifndef IPE_AE_DIALECT_LEDGER_H
#define IPE_AE_DIALECT_LEDGER_H

#include <cjson/cJSON.h>
#include <stdbool.h>
#include <stdint.h>

#define LEDGER_LENGTH 32
#define LEDGER_MARKS 16
#define LEDGER_MARK_SIZE 48

struct ledger_state {
    int64_t tag;
    char mark[LEDGER_MARK_SIZE]; /* "" if it has none */
    cJSON *values;               /* an object of the attributes that can be requested */
};

struct ledger {
    struct ledger_state states[LEDGER_LENGTH]; /* unused where `values` is NULL */
    bool doubtful[LEDGER_LENGTH];              /* the CSE gave its tag to two states */
    int64_t floor;                             /* no state up to this is a request any more */
    bool started;

    char marks[LEDGER_MARKS][LEDGER_MARK_SIZE]; /* the latest that count, in a ring */
    size_t mark_count;
    bool drops_marks; /* the CSE did not store the last one */

    /* Our latest update until its response comes, with the highest tag known when it was sent. */
    struct ledger_state unanswered;
};

enum ledger_verdict {
    LEDGER_NOTHING, /* our own, or seen before */
    LEDGER_REQUEST,
    LEDGER_EARLY, /* the state before it is not known, or not yet */
    LEDGER_LOST,  /* may be a writer's, but what it asked for cannot be told, or it is too late */
};

/* These copy what they keep of `state`. */

/* Starts afresh from a state that is no request, such as one found at start-up. */
void ledger_start(struct ledger *ledger, const struct ledger_state *state);

/* Notes an update of ours before it is sent. It has no tag yet, and only some of the values. */
void ledger_note_sending(struct ledger *ledger, const struct ledger_state *update);

/* Notes the response to that update. */
void ledger_note_own(struct ledger *ledger, const struct ledger_state *state);

/* Notes a state that was retrieved. It counts only if nothing but the number has changed: any other
 * may be a request whose notification is on its way. */
void ledger_note_retrieved(struct ledger *ledger, const struct ledger_state *state);

enum ledger_verdict ledger_judge(const struct ledger *ledger, const struct ledger_state *state);

/* Notes a notified state. For a request it returns the values asked for, with null for one that was
 * removed, and the caller deletes them; else NULL. */
cJSON *ledger_take(struct ledger *ledger, const struct ledger_state *state);

void ledger_free(struct ledger *ledger);

#endif

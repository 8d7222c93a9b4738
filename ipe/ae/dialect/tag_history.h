/* A resource's stateTag history, which tells a writer's update from our own, though notifications
 * name nobody. No I/O; zero-initialise it; one thread at a time.
 *
 * A CSE numbers a resource's states by `st`, and each update of ours changes a label, the mark. So
 * if two states have consecutive numbers and the same mark, the second was made by somebody else,
 * who asked for exactly the values that differ. Nothing else is ever a request, and no state is one
 * twice or after a later one. A mark counts only if we started from it, or have sent it since. */
#ifndef IPE_AE_DIALECT_TAG_HISTORY_H
#define IPE_AE_DIALECT_TAG_HISTORY_H

#include <cjson/cJSON.h>
#include <stdbool.h>
#include <stdint.h>

#define TAG_HISTORY_LENGTH 32
#define TAG_HISTORY_MARKS 16
#define TAG_HISTORY_MARK_SIZE 48

struct tag_state {
    int64_t tag;
    char mark[TAG_HISTORY_MARK_SIZE]; /* "" if it has none */
    cJSON *values;                    /* an object of the attributes that can be requested */
};

struct tag_history {
    struct tag_state states[TAG_HISTORY_LENGTH]; /* unused where `values` is NULL */
    bool doubtful[TAG_HISTORY_LENGTH];           /* the CSE gave its tag to two states */
    int64_t floor;                               /* no state up to this is a request any more */
    bool started;

    char marks[TAG_HISTORY_MARKS][TAG_HISTORY_MARK_SIZE]; /* the latest that count, in a ring */
    size_t mark_count;
    bool drops_marks; /* the CSE did not store the last one */

    /* Our latest update until its response comes, with the highest tag known when it was sent. */
    struct tag_state unanswered;
};

enum tag_verdict {
    TAG_NOTHING, /* our own, or seen before */
    TAG_REQUEST,
    TAG_EARLY, /* the state before it is not known, or not yet */
    TAG_LOST,  /* may be a writer's, but what it asked for cannot be told, or it is too late */
};

/* These copy what they keep of `state`. */

/* Starts afresh from a state that is no request, such as one found at start-up. */
void tag_history_start(struct tag_history *history, const struct tag_state *state);

/* Notes an update of ours before it is sent. It has no tag yet, and only some of the values. */
void tag_history_note_sending(struct tag_history *history, const struct tag_state *update);

/* Notes the response to that update. */
void tag_history_note_own(struct tag_history *history, const struct tag_state *state);

/* Notes a state that was retrieved. It counts only if nothing but the number has changed: any other
 * may be a request whose notification is on its way. */
void tag_history_note_retrieved(struct tag_history *history, const struct tag_state *state);

enum tag_verdict tag_history_judge(const struct tag_history *history,
                                   const struct tag_state *state);

/* Notes a notified state. For a request it returns the values asked for, with null for one that was
 * removed, and the caller deletes them; else NULL. */
cJSON *tag_history_take(struct tag_history *history, const struct tag_state *state);

void tag_history_free(struct tag_history *history);

#endif

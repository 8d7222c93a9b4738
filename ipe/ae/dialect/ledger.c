#include "ipe/ae/dialect/ledger.h"

#include "base/json.h"

#include <string.h>

static size_t place_of(int64_t tag)
{
    return (size_t)((uint64_t)tag % LEDGER_LENGTH);
}

static const struct ledger_state *find(const struct ledger *ledger, int64_t tag)
{
    const struct ledger_state *state = &ledger->states[place_of(tag)];
    return state->values && state->tag == tag ? state : NULL;
}

static int64_t highest_tag(const struct ledger *ledger)
{
    int64_t highest = 0;
    for (size_t i = 0; i < LEDGER_LENGTH; i++) {
        if (ledger->states[i].tag > highest)
            highest = ledger->states[i].tag;
    }
    return highest;
}

static cJSON *changes(const cJSON *before, const cJSON *after)
{
    cJSON *changed = cJSON_CreateObject();
    for (const cJSON *value = after->child; value; value = value->next) {
        if (!json_same(value, json_member(before, value->string)))
            cJSON_AddItemToObject(changed, value->string, cJSON_Duplicate(value, true));
    }
    for (const cJSON *value = before->child; value; value = value->next) {
        if (!json_member(after, value->string))
            cJSON_AddNullToObject(changed, value->string);
    }
    return changed;
}

static bool same_values(const struct ledger_state *a, const struct ledger_state *b)
{
    cJSON *changed = changes(a->values, b->values);
    bool same = changed && !changed->child;
    cJSON_Delete(changed);
    return same;
}

static bool same_state(const struct ledger_state *a, const struct ledger_state *b)
{
    return strcmp(a->mark, b->mark) == 0 && same_values(a, b);
}

static void keep(struct ledger *ledger, const struct ledger_state *state)
{
    size_t place = place_of(state->tag);
    struct ledger_state *kept = &ledger->states[place];
    if (kept->values && kept->tag >= state->tag) {
        ledger->doubtful[place] |= kept->tag == state->tag && !same_state(kept, state);
        return;
    }
    /* What is forgotten must not look new when it is replayed. */
    if (kept->values && kept->tag > ledger->floor)
        ledger->floor = kept->tag;
    cJSON_Delete(kept->values);
    *kept = *state;
    kept->values = cJSON_Duplicate(state->values, true);
    ledger->doubtful[place] = false;
}

static void add_mark(struct ledger *ledger, const struct ledger_state *state)
{
    memcpy(ledger->marks[ledger->mark_count++ % LEDGER_MARKS], state->mark, LEDGER_MARK_SIZE);
}

void ledger_free(struct ledger *ledger)
{
    for (size_t i = 0; i < LEDGER_LENGTH; i++)
        cJSON_Delete(ledger->states[i].values);
    cJSON_Delete(ledger->unanswered.values);
    memset(ledger, 0, sizeof *ledger);
}

void ledger_start(struct ledger *ledger, const struct ledger_state *state)
{
    ledger_free(ledger);
    ledger->started = true;
    ledger->floor = state->tag;
    add_mark(ledger, state);
    keep(ledger, state);
}

void ledger_note_sending(struct ledger *ledger, const struct ledger_state *update)
{
    struct ledger_state *unanswered = &ledger->unanswered;
    cJSON_Delete(unanswered->values);
    *unanswered = *update;
    unanswered->values = cJSON_Duplicate(update->values, true);
    unanswered->tag = highest_tag(ledger);
    add_mark(ledger, update);
}

/* tinyIoT may answer with the state after the next update, which must be left to its notification.
 * Numbers are compared as doubles, to which a CSE may round ours. */
static bool is_overwritten(const struct ledger_state *update, const struct ledger_state *response)
{
    for (const cJSON *sent = update->values ? update->values->child : NULL; sent;
         sent = sent->next) {
        if (!cJSON_IsNull(sent) &&
            !cJSON_Compare(sent, json_member(response->values, sent->string), true))
            return true;
    }
    return false;
}

void ledger_note_own(struct ledger *ledger, const struct ledger_state *state)
{
    const struct ledger_state *known = find(ledger, state->tag);
    /* The numbers go back if the CSE has returned to an older copy of its database. */
    bool went_back = state->tag <= ledger->unanswered.tag || (known && !same_state(known, state));
    bool drops_marks = strcmp(state->mark, ledger->unanswered.mark) != 0;
    if (!ledger->started || went_back)
        ledger_start(ledger, state);
    else if (!is_overwritten(&ledger->unanswered, state))
        keep(ledger, state);
    ledger->drops_marks = drops_marks;
    cJSON_Delete(ledger->unanswered.values);
    ledger->unanswered.values = NULL;
}

void ledger_note_retrieved(struct ledger *ledger, const struct ledger_state *state)
{
    const struct ledger_state *newest = find(ledger, highest_tag(ledger));
    if (!newest || state->tag <= newest->tag || !same_state(newest, state))
        return;
    /* Requests in between cancel out, and only the first of them could still be told. */
    ledger->floor = state->tag;
    keep(ledger, state);
}

static bool mark_counts(const struct ledger *ledger, const struct ledger_state *state)
{
    for (size_t i = 0; i < LEDGER_MARKS && i < ledger->mark_count; i++) {
        if (strcmp(ledger->marks[i], state->mark) == 0)
            return !ledger->drops_marks;
    }
    return false;
}

/* Our update leaves the mark as it was if the CSE drops marks, or if it is stored a second time:
 * libcurl and proxies repeat a request whose connection breaks. */
static bool may_be_unanswered(const struct ledger *ledger, const struct ledger_state *before,
                              const struct ledger_state *state)
{
    const struct ledger_state *ours = &ledger->unanswered;
    if (!ours->values || (state->mark[0] && strcmp(state->mark, ours->mark) != 0))
        return false;
    cJSON *changed = changes(before->values, state->values);
    const cJSON *value = changed ? changed->child : NULL;
    while (value && json_same(value, json_member(ours->values, value->string)))
        value = value->next;
    bool explains_all = !value;
    cJSON_Delete(changed);
    return explains_all;
}

static bool is_fresh_mark(const struct ledger *ledger, const struct ledger_state *state)
{
    for (size_t i = 0; i < LEDGER_LENGTH; i++) {
        const struct ledger_state *other = &ledger->states[i];
        if (other->values && other->tag < state->tag && strcmp(other->mark, state->mark) == 0)
            return false;
    }
    return state->mark[0] != '\0';
}

enum ledger_verdict ledger_judge(const struct ledger *ledger, const struct ledger_state *state)
{
    const struct ledger_state *known = find(ledger, state->tag);
    const struct ledger_state *before = find(ledger, state->tag - 1);
    if (known)
        return same_state(known, state) ? LEDGER_NOTHING : LEDGER_LOST;
    if (!ledger->started || state->tag <= ledger->floor || !mark_counts(ledger, state))
        return LEDGER_LOST;
    if (!before)
        return LEDGER_EARLY;
    if (strcmp(before->mark, state->mark) != 0)
        return is_fresh_mark(ledger, state) ? LEDGER_NOTHING : LEDGER_LOST;
    if (ledger->doubtful[place_of(before->tag)])
        return LEDGER_LOST;
    if (same_values(before, state))
        return LEDGER_NOTHING;
    return may_be_unanswered(ledger, before, state) ? LEDGER_LOST : LEDGER_REQUEST;
}

cJSON *ledger_take(struct ledger *ledger, const struct ledger_state *state)
{
    enum ledger_verdict verdict = ledger_judge(ledger, state);
    cJSON *request = NULL;
    if (verdict == LEDGER_REQUEST)
        request = changes(find(ledger, state->tag - 1)->values, state->values);
    if (verdict != LEDGER_NOTHING && state->tag > ledger->floor)
        ledger->floor = state->tag;
    if (ledger->started)
        keep(ledger, state);
    return request;
}

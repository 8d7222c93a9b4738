#include "ipe/ae/dialect/tag_history.h"

#include "base/members.h"
#include "base/memory.h"

#include <string.h>

static size_t place_of(int64_t tag)
{
    return (size_t)((uint64_t)tag % TAG_HISTORY_LENGTH);
}

static const struct tag_state *find(const struct tag_history *history, int64_t tag)
{
    const struct tag_state *state = &history->states[place_of(tag)];
    return state->values && state->tag == tag ? state : NULL;
}

static int64_t highest_tag(const struct tag_history *history)
{
    int64_t highest = 0;
    for (size_t i = 0; i < TAG_HISTORY_LENGTH; i++) {
        if (history->states[i].tag > highest)
            highest = history->states[i].tag;
    }
    return highest;
}

static cJSON *changes(const cJSON *before, const cJSON *after)
{
    cJSON *changed = members_new_object();
    for (const cJSON *value = after->child; value; value = value->next) {
        if (!json_same(value, json_member(before, value->string)))
            members_add(changed, value->string, value);
    }
    for (const cJSON *value = before->child; value; value = value->next) {
        if (!json_member(after, value->string))
            members_add(changed, value->string, NULL);
    }
    return changed;
}

static bool same_values(const struct tag_state *a, const struct tag_state *b)
{
    cJSON *changed = changes(a->values, b->values);
    bool same = !changed->child;
    cJSON_Delete(changed);
    return same;
}

static bool same_state(const struct tag_state *a, const struct tag_state *b)
{
    return strcmp(a->mark, b->mark) == 0 && same_values(a, b);
}

static void keep(struct tag_history *history, const struct tag_state *state)
{
    size_t place = place_of(state->tag);
    struct tag_state *kept = &history->states[place];
    if (kept->values && kept->tag >= state->tag) {
        history->doubtful[place] |= kept->tag == state->tag && !same_state(kept, state);
        return;
    }
    /* What is forgotten must not look new when it is replayed. */
    if (kept->values && kept->tag > history->floor)
        history->floor = kept->tag;
    cJSON_Delete(kept->values);
    *kept = *state;
    kept->values = memory_checked(cJSON_Duplicate(state->values, true));
    history->doubtful[place] = false;
}

static void add_mark(struct tag_history *history, const struct tag_state *state)
{
    memcpy(history->marks[history->mark_count++ % TAG_HISTORY_MARKS], state->mark,
           TAG_HISTORY_MARK_SIZE);
}

void tag_history_free(struct tag_history *history)
{
    for (size_t i = 0; i < TAG_HISTORY_LENGTH; i++)
        cJSON_Delete(history->states[i].values);
    cJSON_Delete(history->unanswered.values);
    memset(history, 0, sizeof *history);
}

void tag_history_start(struct tag_history *history, const struct tag_state *state)
{
    tag_history_free(history);
    history->started = true;
    history->floor = state->tag;
    add_mark(history, state);
    keep(history, state);
}

void tag_history_note_sending(struct tag_history *history, const struct tag_state *update)
{
    struct tag_state *unanswered = &history->unanswered;
    cJSON_Delete(unanswered->values);
    *unanswered = *update;
    unanswered->values = memory_checked(cJSON_Duplicate(update->values, true));
    unanswered->tag = highest_tag(history);
    add_mark(history, update);
}

/* tinyIoT may answer with the state after the next update, which must be left to its notification.
 * Numbers are compared as doubles, to which a CSE may round ours. */
static bool is_overwritten(const struct tag_state *update, const struct tag_state *response)
{
    for (const cJSON *sent = update->values ? update->values->child : NULL; sent;
         sent = sent->next) {
        if (!cJSON_IsNull(sent) &&
            !cJSON_Compare(sent, json_member(response->values, sent->string), true))
            return true;
    }
    return false;
}

void tag_history_note_own(struct tag_history *history, const struct tag_state *state)
{
    const struct tag_state *known = find(history, state->tag);
    /* The numbers go back if the CSE has returned to an older copy of its database. */
    bool went_back = state->tag <= history->unanswered.tag || (known && !same_state(known, state));
    bool drops_marks = strcmp(state->mark, history->unanswered.mark) != 0;
    if (!history->started || went_back)
        tag_history_start(history, state);
    else if (!is_overwritten(&history->unanswered, state))
        keep(history, state);
    history->drops_marks = drops_marks;
    cJSON_Delete(history->unanswered.values);
    history->unanswered.values = NULL;
}

void tag_history_note_retrieved(struct tag_history *history, const struct tag_state *state)
{
    const struct tag_state *newest = find(history, highest_tag(history));
    if (!newest || state->tag <= newest->tag || !same_state(newest, state))
        return;
    /* Requests in between cancel out, and only the first of them could still be told. */
    history->floor = state->tag;
    keep(history, state);
}

static bool mark_counts(const struct tag_history *history, const struct tag_state *state)
{
    for (size_t i = 0; i < TAG_HISTORY_MARKS && i < history->mark_count; i++) {
        if (strcmp(history->marks[i], state->mark) == 0)
            return !history->drops_marks;
    }
    return false;
}

/* Our update leaves the mark as it was if the CSE drops marks, or if it is stored a second time:
 * libcurl and proxies repeat a request whose connection breaks. */
static bool may_be_unanswered(const struct tag_history *history, const struct tag_state *before,
                              const struct tag_state *state)
{
    const struct tag_state *ours = &history->unanswered;
    if (!ours->values || (state->mark[0] && strcmp(state->mark, ours->mark) != 0))
        return false;
    cJSON *changed = changes(before->values, state->values);
    const cJSON *value = changed->child;
    while (value && json_same(value, json_member(ours->values, value->string)))
        value = value->next;
    bool explains_all = !value;
    cJSON_Delete(changed);
    return explains_all;
}

static bool is_fresh_mark(const struct tag_history *history, const struct tag_state *state)
{
    for (size_t i = 0; i < TAG_HISTORY_LENGTH; i++) {
        const struct tag_state *other = &history->states[i];
        if (other->values && other->tag < state->tag && strcmp(other->mark, state->mark) == 0)
            return false;
    }
    return state->mark[0] != '\0';
}

enum tag_verdict tag_history_judge(const struct tag_history *history, const struct tag_state *state)
{
    const struct tag_state *known = find(history, state->tag);
    const struct tag_state *before = find(history, state->tag - 1);
    if (known)
        return same_state(known, state) ? TAG_NOTHING : TAG_LOST;
    if (!history->started || state->tag <= history->floor || !mark_counts(history, state))
        return TAG_LOST;
    if (!before)
        return TAG_EARLY;
    if (strcmp(before->mark, state->mark) != 0)
        return is_fresh_mark(history, state) ? TAG_NOTHING : TAG_LOST;
    if (history->doubtful[place_of(before->tag)])
        return TAG_LOST;
    if (same_values(before, state))
        return TAG_NOTHING;
    return may_be_unanswered(history, before, state) ? TAG_LOST : TAG_REQUEST;
}

cJSON *tag_history_take(struct tag_history *history, const struct tag_state *state)
{
    enum tag_verdict verdict = tag_history_judge(history, state);
    cJSON *request = NULL;
    if (verdict == TAG_REQUEST)
        request = changes(find(history, state->tag - 1)->values, state->values);
    if (verdict != TAG_NOTHING && state->tag > history->floor)
        history->floor = state->tag;
    if (history->started)
        keep(history, state);
    return request;
}

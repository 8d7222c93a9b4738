/* Requests that come as the ordinary notifications of a flexContainer. The CSE has stored the
 * writer's values before we hear of them, so after a failure we put the true ones back. */
#include "ipe/ae/dialect/tag_history.h"
#include "ipe/ae/private.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MARK_PREFIX "update:"
#define FIRST_INEXACT_INTEGER 0x1p53

/* How long a notification waits for one that it has overtaken. */
#define GAP_TIMEOUT USEC_PER_SEC

/* A notified state that waits for its turn. */
struct waiter {
    struct waiter *next;
    struct request *request;
    struct tag_state state;
    char *resource_id; /* or NULL */
    usec_t gap_ends;
};

struct dialect_state {
    cJSON *known; /* each attribute's last value that we know its source to have had */

    /* Of a flexContainer that can be updated. */
    struct tag_history *history; /* or NULL */
    char *history_id;            /* the resource that it is about */
    struct waiter *waiters;      /* by ascending tag */
    bool is_busy; /* with a request; they are carried out one at a time, to keep their order */
    struct loop_timer timer;
};

static void serve_waiters(void *context);

static struct dialect_state *state_of(struct ae_resource *resource)
{
    if (!resource->dialect_state) {
        resource->dialect_state = memory_zeroed(1, sizeof *resource->dialect_state);
        resource->dialect_state->known = members_new_object();
        resource->dialect_state->timer =
            (struct loop_timer){.expired = serve_waiters, .context = resource};
    }
    return resource->dialect_state;
}

static void free_waiter(struct waiter *waiter)
{
    if (waiter->request)
        request_free(waiter->request, M2M_OK);
    cJSON_Delete(waiter->state.values);
    free(waiter->resource_id);
    free(waiter);
}

void notified_free(struct ae_resource *resource)
{
    struct dialect_state *state = resource->dialect_state;
    if (!state)
        return;
    for (struct waiter *waiter = state->waiters, *next; waiter; waiter = next) {
        next = waiter->next;
        log_audit("write by " AE_UNNAMED " to %s: failed (%d), the device is being stopped or set "
                  "up again",
                  ae_target(resource), M2M_TARGET_UNREACHABLE);
        free_waiter(waiter);
    }
    loop_timer_stop(resource->ae->loop, &state->timer);
    if (state->history)
        tag_history_free(state->history);
    cJSON_Delete(state->known);
    free(state->history);
    free(state->history_id);
    free(state);
    resource->dialect_state = NULL;
}

cJSON *notified_known_values(struct ae_resource *resource)
{
    return state_of(resource)->known;
}

static bool has_history(const struct ae_resource *resource)
{
    return !resource->ae->dialect->uses_commands &&
           (resource->role == AE_DEVICE || resource->has_writable_points);
}

static bool find_data_point(const struct ae_resource *resource, const char *attribute,
                            struct ae_data_point *point)
{
    return resource->owner->find_data_point &&
           resource->owner->find_data_point(resource->context, attribute, point);
}

static cJSON *requestable_values(const struct ae_resource *resource, const cJSON *attributes)
{
    cJSON *values = members_new_object();
    for (const cJSON *value = attributes->child; value; value = value->next) {
        struct ae_data_point point;
        if (resource->role == AE_DEVICE ? strcmp(value->string, resource->attribute) == 0
                                        : find_data_point(resource, value->string, &point))
            members_add(values, value->string, value);
    }
    return values;
}

/* The caller deletes the values. False if the CSE did not number the state. */
static bool read_state(const struct ae_resource *resource, const cJSON *attributes,
                       struct tag_state *state)
{
    const cJSON *tag = json_member(attributes, "st");
    const char *digits = cJSON_IsString(tag) ? tag->valuestring : json_number_text(tag);
    if (!digits || *digits < '0' || *digits > '9')
        return false;
    *state = (struct tag_state){.tag = strtoll(digits, NULL, 10),
                                .values = requestable_values(resource, attributes)};
    for (const cJSON *label = json_first(attributes, "lbl"); label; label = label->next) {
        if (cJSON_IsString(label) &&
            strncmp(label->valuestring, MARK_PREFIX, strlen(MARK_PREFIX)) == 0)
            snprintf(state->mark, sizeof state->mark, "%s", label->valuestring);
    }
    return true;
}

/* No other run or attempt has the same mark. */
static void mark_update(struct buf *out, struct ae_resource *resource, const cJSON *attributes)
{
    struct ae *ae = resource->ae;
    struct dialect_state *state = state_of(resource);
    struct tag_state update = {.values = requestable_values(resource, attributes)};
    snprintf(update.mark, sizeof update.mark, MARK_PREFIX "%016" PRIx64, ae->run + ++ae->marks);
    resource_print_labels(out, resource, update.mark);
    members_update(state->known, update.values);
    if (state->history)
        tag_history_note_sending(state->history, &update);
    cJSON_Delete(update.values);
}

static bool needs_translation(const struct ae_resource *resource)
{
    return !resource->ae->dialect->blocks && !resource->ae->dialect->uses_containers;
}

char *notified_outgoing(struct ae_resource *resource, const char *members)
{
    if (!needs_translation(resource))
        return memory_format("%s", members);
    struct buf out = {0};
    cJSON *attributes = members_parse(members);
    if (has_history(resource)) {
        cJSON_DeleteItemFromObjectCaseSensitive(attributes, "lbl");
        mark_update(&out, resource, attributes);
    }
    translate_out(&out, resource->ae->dialect, attributes);
    cJSON_Delete(attributes);
    return members_take(&out);
}

/* A copy of a flexContainer's attributes in our own form, with their type as its `string`. */
static cJSON *translated(const struct ae_resource *resource, const cJSON *attributes)
{
    struct buf text = {0};
    buf_json_key(&text, attributes->string ? attributes->string : "");
    buf_puts(&text, "{");
    for (const cJSON *value = attributes->child; value; value = value->next) {
        struct ae_data_point point;
        if (!value->string || cJSON_IsNull(value))
            continue;
        buf_json_key(&text, value->string);
        translate_in(&text,
                     find_data_point(resource, value->string, &point) ? point.kind : TRANSLATE_TEXT,
                     value);
    }
    buf_puts(&text, "}");
    cJSON *wrapper = members_parse(members_text(&text));
    cJSON *copy = cJSON_DetachItemViaPointer(wrapper, wrapper->child);
    cJSON_Delete(wrapper);
    buf_free(&text);
    return copy;
}

static void note_state(struct ae_resource *resource, const cJSON *attributes, bool is_ours)
{
    struct dialect_state *state = state_of(resource);
    struct tag_state seen;
    const char *id = json_string(attributes, "ri");
    /* Without an ID it has only what changed, and the rest would later look requested. */
    if (!id || !read_state(resource, attributes, &seen))
        return;
    bool is_new = !state->history || strcmp(id, state->history_id) != 0;
    if (!state->history)
        state->history = memory_zeroed(1, sizeof *state->history);
    if (is_new)
        tag_history_start(state->history, &seen);
    else if (is_ours)
        tag_history_note_own(state->history, &seen);
    else if (!state->waiters)
        tag_history_note_retrieved(state->history, &seen);
    memory_set_text(&state->history_id, id);
    cJSON_Delete(seen.values);
    if (state->waiters)
        loop_timer_start(resource->ae->loop, &state->timer, 0);
}

/* The source may not answer the read that follows, so this goes first. A write-only point is
 * cleared even after a success, or asking for the same value again would change nothing. */
static void restore_values(struct ae_resource *resource, const cJSON *stored, bool only_write_only)
{
    const cJSON *known = state_of(resource)->known;
    struct buf values = {0};
    buf_puts(&values, "{");
    for (const cJSON *value = stored->child; value; value = value->next) {
        struct ae_data_point point;
        if (!find_data_point(resource, value->string, &point))
            continue;
        const cJSON *known_value = point.readable ? json_member(known, value->string) : NULL;
        if ((only_write_only && point.readable) || (!known_value && point.mandatory) ||
            json_same(value, known_value))
            continue;
        buf_json_key(&values, value->string);
        if (known_value)
            json_print(&values, known_value);
        else
            buf_puts(&values, "null");
    }
    buf_puts(&values, "}");
    if (strcmp(members_text(&values), "{}") != 0)
        ae_publish(resource, members_text(&values), true);
    buf_free(&values);
}

void notified_incoming(struct ae_resource *resource, cJSON **found, bool is_ours)
{
    const struct dialect *dialect = resource->ae->dialect;
    if (!*found || !needs_translation(resource))
        return;
    cJSON *attributes = translated(resource, *found);
    cJSON_Delete(*found);
    *found = attributes;
    if (has_history(resource))
        note_state(resource, attributes, is_ours);

    /* No reading would replace a write-only value that was stored while we were down, or whose
     * notification was lost, and a request for the same value would then change nothing. */
    if (has_history(resource) && !is_ours && !state_of(resource)->is_busy && !dialect->keeps_values)
        restore_values(resource, attributes, true);

    /* The parent's history would have a gap, and lose the next request. */
    const cJSON *tag = json_member(attributes, "st");
    if (is_ours && dialect->counts_children && resource->parent && has_history(resource->parent) &&
        cJSON_IsNumber(tag) && tag->valueint == 0)
        ae_synchronize(resource->parent, 0);
}

/* Without `stored` it may be about an echo, and an update would only bring the next one. So then
 * the resource is compared first. */
static void correct(struct ae_resource *resource, const cJSON *stored)
{
    if (resource->role == AE_MODULE && stored) {
        restore_values(resource, stored, false);
        resource_tell_owner(resource, AE_NEEDS_VALUES);
    } else if (resource->role == AE_MODULE) {
        compare_after_write(resource);
    }
    ae_synchronize(resource, 0);
}

static void report_lost(struct ae_resource *resource, const cJSON *stored, const char *reason)
{
    log_audit("write by " AE_UNNAMED " to %s: failed (%d), %s", ae_target(resource), M2M_TIMEOUT,
              reason);
    correct(resource, stored);
    if (resource->owner->request_lost)
        resource->owner->request_lost(resource->context, reason);
}

/* A CSE that holds numbers as doubles has rounded such a one before we hear of it. */
static bool may_be_rounded(const struct ae_resource *resource, const cJSON *values)
{
    for (const cJSON *value = values->child; resource->ae->dialect->rounds_integers && value;
         value = value->next) {
        if (cJSON_IsNumber(value) && fabs(value->valuedouble) >= FIRST_INEXACT_INTEGER)
            return true;
    }
    return false;
}

static int on_answered(struct request *request, int status)
{
    struct ae_resource *resource = request->public.resource;
    struct dialect_state *state = state_of(resource);
    if (resource->role == AE_ACTION)
        return M2M_OK;
    if (status != M2M_OK) {
        correct(resource, request->own_attributes);
    } else if (resource->role == AE_MODULE) {
        members_update(state->known, request->own_attributes);
        restore_values(resource, request->own_attributes, true);
    }
    state->is_busy = false;
    loop_timer_start(resource->ae->loop, &state->timer, 0);
    return M2M_OK;
}

/* Takes over `attributes`. */
static void carry_out(struct request *request, cJSON *attributes)
{
    request->public.attributes = request->own_attributes = attributes;
    request->public.is_authorized_by_cse = true;
    request->answered = on_answered;
    request_pass_to_owner(request);
}

/* If so, whoever made the state has what they wanted, and there is nothing to restore. */
static bool is_as_known(const struct dialect_state *state, const cJSON *values)
{
    const cJSON *value = values->child;
    while (value && json_same(value, json_member(state->known, value->string)))
        value = value->next;
    return !value && cJSON_GetArraySize(values) == cJSON_GetArraySize(state->known);
}

static const char *reason_for_loss(const struct dialect_state *state, bool is_of_predecessor)
{
    if (state->history->drops_marks)
        return "this CSE does not keep labels; use the containers dialect";
    if (is_of_predecessor)
        return "the resource has been made again since; send it again";
    return "notifications were lost or out of order, or it changed lbl; send it again, without lbl";
}

static void serve(struct ae_resource *resource, struct waiter *waiter, enum tag_verdict verdict)
{
    struct dialect_state *state = resource->dialect_state;
    /* Of a deleted resource of the same name, whose numbers have nothing to do with this one's. */
    bool is_of_predecessor =
        waiter->resource_id && strcmp(waiter->resource_id, state->history_id) != 0;
    cJSON *requested = is_of_predecessor ? NULL : tag_history_take(state->history, &waiter->state);
    if (requested && may_be_rounded(resource, requested)) {
        report_lost(resource, requested,
                    "this CSE rounds numbers from 2^53; use the containers dialect");
        cJSON_Delete(requested);
    } else if (requested) {
        state->is_busy = true;
        carry_out(waiter->request, requested);
        waiter->request = NULL;
    } else if ((is_of_predecessor || verdict != TAG_NOTHING) &&
               !is_as_known(state, waiter->state.values)) {
        report_lost(resource, waiter->state.values, reason_for_loss(state, is_of_predecessor));
    }
    free_waiter(waiter);
}

/* A state that may be a request is served only when the resource is idle and all earlier ones have
 * been. Each that is served may change the verdict on the others. */
static void serve_waiters(void *context)
{
    struct ae_resource *resource = context;
    struct dialect_state *state = resource->dialect_state;
    for (struct waiter **link = &state->waiters; *link;) {
        struct waiter *waiter = *link;
        enum tag_verdict verdict = tag_history_judge(state->history, &waiter->state);
        bool is_next = !state->is_busy && waiter == state->waiters;
        bool awaits_gap = verdict == TAG_EARLY && clock_monotonic() < waiter->gap_ends;
        if (verdict == TAG_NOTHING || (is_next && !awaits_gap)) {
            *link = waiter->next;
            serve(resource, waiter, verdict);
            link = &state->waiters;
            continue;
        }
        if (is_next)
            loop_timer_start(resource->ae->loop, &state->timer, waiter->gap_ends);
        link = &waiter->next;
    }
}

static void receive_state(struct request *request, const cJSON *attributes)
{
    struct ae_resource *resource = request->public.resource;
    struct dialect_state *state = state_of(resource);
    struct tag_state seen;
    if (!attributes || !state->history || !read_state(resource, attributes, &seen)) {
        report_lost(resource, NULL,
                    "the CSE did not send the whole resource with its st; update without rcn=0, or "
                    "use the containers dialect");
        request_free(request, M2M_OK);
        return;
    }
    struct waiter **link = &state->waiters;
    while (*link && (*link)->state.tag <= seen.tag)
        link = &(*link)->next;
    struct waiter *waiter = memory_zeroed(1, sizeof *waiter);
    *waiter = (struct waiter){.next = *link,
                              .request = request,
                              .state = seen,
                              .gap_ends = clock_monotonic() + GAP_TIMEOUT};
    memory_set_text(&waiter->resource_id, json_string(attributes, "ri"));
    *link = waiter;
    serve_waiters(resource);
}

/* A read that nobody meant harms nothing, so every update of an action is one. */
static void receive_action(struct request *request, const cJSON *attributes)
{
    const char *name = request->public.resource->attribute;
    cJSON *arguments = members_new_object();
    if (cJSON_IsArray(json_member(attributes, name)))
        members_add(arguments, name, json_member(attributes, name));
    carry_out(request, arguments);
}

void notified_receive(struct ae_resource *resource, struct m2m_notification *notification)
{
    if (notification->event != M2M_NET_UPDATE) {
        m2m_answer(notification, M2M_OK);
        return;
    }
    const cJSON *stored = notification->representation ? notification->representation->child : NULL;
    cJSON *attributes = stored && cJSON_IsObject(stored) ? translated(resource, stored) : NULL;
    struct request *request = request_new(resource, notification);
    request->public.deadline = request_deadline(request, json_string(attributes, "lt"));
    (resource->role == AE_ACTION ? receive_action : receive_state)(request, attributes);
    cJSON_Delete(attributes);
}

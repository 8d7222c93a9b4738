#include "ipe/ae/dialect/notified.h"

#include "base/json.h"
#include "base/memory.h"
#include "ipe/ae/attributes.h"
#include "ipe/ae/dialect/memo.h"
#include "ipe/ae/dialect/translate.h"
#include "ipe/ae/verify.h"
#include "ipe/modbus/dispatch.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/monitor.h"
#include "sdt/flex.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#define MARK_PREFIX "update:"
#define FIRST_INEXACT_INTEGER 0x1p53

/* How long a notification waits for one that it has overtaken. */
#define GAP_PATIENCE USEC_PER_SEC

static bool has_ledger(const struct mirror *mirror)
{
    if (mirror->device->gateway->dialect->layout->guarded)
        return false;
    return mirror->role == MIRROR_DEVICE ||
           (mirror->role == MIRROR_MODULE && mirror->module->model->writable);
}

static bool can_be_requested(const struct mirror *mirror, const char *attribute)
{
    return mirror->role == MIRROR_DEVICE
               ? strcmp(attribute, SDT_CACHE_PROPERTIES) == 0
               : sdt_find_attribute(mirror->module->model, attribute) != NULL;
}

static cJSON *requestable_values(const struct mirror *mirror, const cJSON *attributes)
{
    cJSON *values = cJSON_CreateObject();
    for (const cJSON *value = attributes->child; value; value = value->next) {
        if (can_be_requested(mirror, value->string))
            cJSON_AddItemToObject(values, value->string, cJSON_Duplicate(value, true));
    }
    return values;
}

/* The caller deletes the values. False if the CSE did not number the state. */
static bool read_state(const struct mirror *mirror, const cJSON *attributes,
                       struct ledger_state *state)
{
    const cJSON *tag = json_member(attributes, "st");
    const char *digits = cJSON_IsString(tag) ? tag->valuestring : json_number_text(tag);
    if (!digits || *digits < '0' || *digits > '9')
        return false;
    *state = (struct ledger_state){.tag = strtoll(digits, NULL, 10),
                                   .values = requestable_values(mirror, attributes)};
    const cJSON *labels = json_member(attributes, "lbl");
    for (const cJSON *label = labels ? labels->child : NULL; label; label = label->next) {
        if (cJSON_IsString(label) &&
            strncmp(label->valuestring, MARK_PREFIX, strlen(MARK_PREFIX)) == 0)
            snprintf(state->mark, sizeof state->mark, "%s", label->valuestring);
    }
    return state->values != NULL;
}

/* The mark is random, so that no other run or attempt has the same. */
static void mark_update(struct buf *out, struct mirror *mirror, const cJSON *attributes)
{
    struct memo *memo = memo_of(mirror);
    struct ledger_state update = {.values = requestable_values(mirror, attributes)};
    uint64_t number = (uint64_t)clock_monotonic();
    (void)!getrandom(&number, sizeof number, 0);
    snprintf(update.mark, sizeof update.mark, MARK_PREFIX "%016" PRIx64, number);
    attributes_labels(out, mirror, update.mark);
    memo_learn(memo, update.values);
    if (memo->ledger)
        ledger_note_sending(memo->ledger, &update);
    cJSON_Delete(update.values);
}

void notified_outgoing(struct mirror *mirror, struct buf *members)
{
    char *text = memory_format("{%s}", buf_text(members));
    cJSON *attributes = json_parse(text, strlen(text));
    free(text);
    buf_free(members);
    if (!attributes)
        return;
    if (has_ledger(mirror)) {
        cJSON_DeleteItemFromObjectCaseSensitive(attributes, "lbl");
        mark_update(members, mirror, attributes);
    }
    translate_out(members, mirror, attributes);
    cJSON_Delete(attributes);
}

static void note_state(struct mirror *mirror, const cJSON *attributes, bool is_ours)
{
    struct memo *memo = memo_of(mirror);
    struct ledger_state state;
    const char *id = json_string(attributes, "ri");
    /* Without an ID it has only what changed, and the rest would later look requested. */
    if (!id || !read_state(mirror, attributes, &state))
        return;
    bool is_new = !memo->ledger || strcmp(id, memo->ledger_id) != 0;
    if (!memo->ledger)
        memo->ledger = memory_zeroed(1, sizeof *memo->ledger);
    if (is_new)
        ledger_start(memo->ledger, &state);
    else if (is_ours)
        ledger_note_own(memo->ledger, &state);
    else if (!memo->waiters)
        ledger_note_retrieved(memo->ledger, &state);
    memory_set_text(&memo->ledger_id, id);
    cJSON_Delete(state.values);
    gateway_announce(mirror->device->gateway);
}

/* The slave may not answer the read that follows, so this goes first. A write-only point is cleared
 * even after a success, or asking for the same value again would change nothing. */
static void put_back(struct mirror *mirror, const cJSON *stored, bool only_write_only)
{
    const cJSON *truth = memo_of(mirror)->truth;
    struct buf values = {0};
    buf_puts(&values, "{");
    for (const cJSON *value = stored->child; value; value = value->next) {
        const struct sdt_point *point = sdt_find_attribute(mirror->module->model, value->string);
        const cJSON *true_value = point->readable ? json_member(truth, value->string) : NULL;
        if ((only_write_only && point->readable) || (!true_value && point->mandatory) ||
            json_same(value, true_value))
            continue;
        buf_json_key(&values, value->string);
        if (true_value)
            json_print(&values, true_value);
        else
            buf_puts(&values, "null");
    }
    buf_puts(&values, "}");
    if (values.length > strlen("{}"))
        outbox_push(mirror->device->gateway->outbox, mirror->target, buf_text(&values), false);
    buf_free(&values);
}

/* No reading would replace one that was stored while we were down, or whose notification was lost,
 * and a request for the same value would then change nothing. */
static void clear_write_only(struct mirror *mirror, const cJSON *attributes)
{
    if (mirror->role != MIRROR_MODULE || memo_of(mirror)->busy ||
        mirror->device->gateway->dialect->keeps_values)
        return;
    cJSON *values = requestable_values(mirror, attributes);
    if (values)
        put_back(mirror, values, true);
    cJSON_Delete(values);
}

static void note_irremovable(struct module *module, const cJSON *attributes)
{
    for (size_t i = 0; i < module->model->point_count; i++) {
        const struct sdt_point *model = &module->model->points[i];
        device_point(module->device, model)->irremovable |=
            json_member(attributes, model->attribute) != NULL;
    }
}

/* The parent's ledger would have a gap, and lose the next request. */
static void note_creation(struct mirror *mirror, const cJSON *attributes)
{
    const cJSON *tag = json_member(attributes, "st");
    if (mirror->parent && has_ledger(mirror->parent) && cJSON_IsNumber(tag) && tag->valueint == 0)
        device_check_mirror(mirror->parent, 0);
}

cJSON *notified_incoming(struct mirror *mirror, cJSON *found, bool is_ours)
{
    cJSON *attributes = found ? translate_in(mirror, found) : NULL;
    if (!attributes)
        return found;
    cJSON_Delete(found);
    if (has_ledger(mirror))
        note_state(mirror, attributes, is_ours);
    if (has_ledger(mirror) && !is_ours)
        clear_write_only(mirror, attributes);
    if (is_ours && mirror->device->gateway->dialect->counts_children)
        note_creation(mirror, attributes);
    if (mirror->role == MIRROR_MODULE && mirror->device->gateway->dialect->keeps_values)
        note_irremovable(mirror->module, attributes);
    return attributes;
}

/* Without `stored` it may be about an echo, and an update would only bring the next one. So then
 * the resource is compared first. */
static void correct(struct mirror *mirror, const cJSON *stored)
{
    if (mirror->role == MIRROR_MODULE && stored) {
        put_back(mirror, stored, false);
        monitor_republish(mirror->module);
    } else if (mirror->role == MIRROR_MODULE) {
        verify_after_write(mirror->module);
    }
    device_check_mirror(mirror, 0);
}

static void report_lost(struct mirror *mirror, const cJSON *stored, const char *reason)
{
    log_audit("write by " REQUEST_UNNAMED " to %s: failed (%d), %s", mirror->target, M2M_TIMEOUT,
              reason);
    mirror->device->gateway->writes[WRITE_FAILED]++;
    correct(mirror, stored);
    fault_report(mirror->device, FAULT_WRITE_REFUSED, "an update of %s was not carried out: %s",
                 mirror->target, reason);
}

static int run(struct mirror *mirror, const cJSON *attributes, usec_t deadline)
{
    struct request request = {.mirror = mirror,
                              .originator = REQUEST_UNNAMED,
                              .is_vouched_for = true,
                              .attributes = attributes,
                              .deadline = deadline};
    return dispatch_request(&request);
}

/* A CSE that holds numbers as doubles has rounded such a one before we hear of it. */
static bool may_be_rounded(const struct mirror *mirror, const cJSON *values)
{
    const struct dialect *dialect = mirror->device->gateway->dialect;
    for (const cJSON *value = values->child; dialect->rounds_integers && value;
         value = value->next) {
        if (cJSON_IsNumber(value) && fabs(value->valuedouble) >= FIRST_INEXACT_INTEGER)
            return true;
    }
    return false;
}

static void carry_out(struct mirror *mirror, const cJSON *values, usec_t deadline)
{
    struct memo *memo = memo_of(mirror);
    memo->busy = true;
    if (run(mirror, values, deadline) != M2M_OK) {
        correct(mirror, values);
    } else if (mirror->role == MIRROR_MODULE) {
        memo_learn(memo, values);
        put_back(mirror, values, true);
    }
    memo->busy = false;
    gateway_announce(mirror->device->gateway);
}

static bool must_give_way(const struct memo *memo, int64_t tag)
{
    const struct waiter *waiter = memo->waiters;
    while (waiter && waiter->tag >= tag)
        waiter = waiter->next;
    return waiter || memo->busy;
}

/* Returns with the mirror idle and all earlier states dealt with, unless this one is nothing. */
static enum ledger_verdict await_turn(struct mirror *mirror, const struct ledger_state *state)
{
    struct memo *memo = memo_of(mirror);
    usec_t gap_ends = clock_monotonic() + GAP_PATIENCE;
    for (;;) {
        enum ledger_verdict verdict = ledger_judge(memo->ledger, state);
        if (verdict != LEDGER_NOTHING && must_give_way(memo, state->tag))
            gateway_wait(mirror->device->gateway, USEC_NEVER);
        else if (verdict == LEDGER_EARLY && clock_monotonic() < gap_ends)
            gateway_wait(mirror->device->gateway, gap_ends);
        else
            return verdict;
    }
}

static enum ledger_verdict queue_up(struct mirror *mirror, const struct ledger_state *state)
{
    struct waiter **link = &memo_of(mirror)->waiters;
    struct waiter waiter = {*link, state->tag};
    *link = &waiter;
    enum ledger_verdict verdict = await_turn(mirror, state);
    while (*link != &waiter)
        link = &(*link)->next;
    *link = waiter.next;
    return verdict;
}

/* Then whoever made the state has what they wanted, and there is nothing to put back. */
static bool is_true(const struct memo *memo, const cJSON *values)
{
    const cJSON *value = values->child;
    while (value && json_same(value, json_member(memo->truth, value->string)))
        value = value->next;
    return !value && cJSON_GetArraySize(values) == cJSON_GetArraySize(memo->truth);
}

/* Of a deleted resource of the same name, whose numbers have nothing to do with the ledger's. */
static bool is_of_predecessor(const struct memo *memo, const cJSON *attributes)
{
    const char *id = json_string(attributes, "ri");
    return id && strcmp(id, memo->ledger_id) != 0;
}

static const char *reason_for_loss(const struct memo *memo, const cJSON *attributes)
{
    if (memo->ledger->drops_marks)
        return "this CSE does not keep labels; use the containers dialect";
    if (is_of_predecessor(memo, attributes))
        return "the resource has been made again since; send it again";
    return "notifications were lost or out of order, or it changed lbl; send it again, without lbl";
}

static void answer_state(struct mirror *mirror, const cJSON *attributes, usec_t deadline)
{
    struct memo *memo = memo_of(mirror);
    struct ledger_state state;
    if (!attributes || !memo->ledger || !read_state(mirror, attributes, &state)) {
        report_lost(mirror, NULL,
                    "the CSE did not send the whole resource with its st; update without rcn=0, or "
                    "use the containers dialect");
        return;
    }
    enum ledger_verdict verdict = queue_up(mirror, &state);
    cJSON *requested = NULL;
    if (is_of_predecessor(memo, attributes))
        verdict = LEDGER_LOST;
    else
        requested = ledger_take(memo->ledger, &state);
    gateway_announce(mirror->device->gateway);
    if (requested && may_be_rounded(mirror, requested))
        report_lost(mirror, requested,
                    "this CSE rounds numbers from 2^53; use the containers dialect");
    else if (requested)
        carry_out(mirror, requested, deadline);
    else if (verdict != LEDGER_NOTHING && !is_true(memo, state.values))
        report_lost(mirror, state.values, reason_for_loss(memo, attributes));
    cJSON_Delete(requested);
    cJSON_Delete(state.values);
}

/* A read that nobody meant harms nothing, so every update of an action is one. */
static void answer_action(struct mirror *mirror, const cJSON *attributes, usec_t deadline)
{
    cJSON *arguments = cJSON_CreateObject();
    const cJSON *names = json_member(attributes, SDT_READ_POINTS);
    if (cJSON_IsArray(names))
        cJSON_AddItemToObject(arguments, SDT_READ_POINTS, cJSON_Duplicate(names, true));
    if (arguments)
        run(mirror, arguments, deadline);
    cJSON_Delete(arguments);
}

int notified_answer(struct mirror *mirror, const struct m2m_notification *notification)
{
    const struct gateway *gateway = mirror->device->gateway;
    if (notification->event != M2M_NET_UPDATE)
        return M2M_OK;
    const cJSON *stored = notification->representation ? notification->representation->child : NULL;
    cJSON *attributes = cJSON_IsObject(stored) ? translate_in(mirror, stored) : NULL;
    usec_t deadline = memo_deadline(gateway, notification, json_string(attributes, "lt"));
    if (mirror->role == MIRROR_ACTION)
        answer_action(mirror, attributes, deadline);
    else
        answer_state(mirror, attributes, deadline);
    cJSON_Delete(attributes);
    return M2M_OK;
}

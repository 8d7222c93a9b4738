#include "hw/poll/cycle.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_ATTEMPTS 3
#define FIRST_RETRY (10 * USEC_PER_SEC) /* of an unreadable point */
#define MAX_RETRY_DOUBLINGS 6

bool hw_result_is_silence(const struct hw_result *result)
{
    return result->status == HW_TIMEOUT || result->exception == MODBUS_EXCEPTION_GATEWAY_PATH ||
           result->exception == MODBUS_EXCEPTION_GATEWAY_TARGET;
}

bool hw_result_is_busy(const struct hw_result *result)
{
    return result->exception == MODBUS_EXCEPTION_ACKNOWLEDGE ||
           result->exception == MODBUS_EXCEPTION_SLAVE_OR_SERVER_BUSY;
}

/* It says nothing about the request, which may simply be sent again. */
static bool is_transient(const struct hw_result *result)
{
    return result->status == HW_BAD_FRAME || hw_result_is_busy(result);
}

bool hw_cycle_init(struct hw_cycle *cycle, struct hw_map *map, struct hw_answered *answered,
                   const struct hw_sink *sink)
{
    *cycle = (struct hw_cycle){
        .map = map, .answered = answered, .planned_for = calloc(map->count + 1, sizeof(bool))};
    return hw_batch_init(&cycle->batch, map, sink) && cycle->planned_for;
}

void hw_cycle_free(struct hw_cycle *cycle)
{
    hw_batch_free(&cycle->batch);
    hw_read_plan_free(&cycle->plan);
    free(cycle->planned_for);
}

static void leave_plan(struct hw_cycle *cycle)
{
    cycle->diagnosis.stage = HW_STAGE_IDLE;
    cycle->diagnosis.controls_due = 0;
    cycle->attempts = 0;
    cycle->on_plan = false;
    cycle->part_refused = false;
}

void hw_cycle_begin(struct hw_cycle *cycle, enum hw_read_mode mode)
{
    leave_plan(cycle);
    cycle->mode = mode;
    cycle->whole_refused = false;
    cycle->diagnosis.control_failures = 0;
    hw_result_ok(&cycle->last_error);
    hw_result_ok(&cycle->failure);
}

static bool is_diagnosing(const struct hw_cycle *cycle)
{
    return cycle->diagnosis.stage != HW_STAGE_IDLE;
}

bool hw_cycle_is_running(const struct hw_cycle *cycle)
{
    return cycle->batch.remaining > 0 || is_diagnosing(cycle);
}

bool hw_cycle_needs_control(const struct hw_cycle *cycle)
{
    return cycle->diagnosis.controls_due > 0;
}

void hw_cycle_skip_unreadable(struct hw_cycle *cycle, struct hw_moment now)
{
    const struct hw_map *map = cycle->map;
    for (size_t i = 0; map->unreadable_count > 0 && i < map->count; i++) {
        const struct hw_span *span = &map->spans[i];
        if (span->unreadable && span->retry_at > now.monotonic)
            hw_batch_fail(&cycle->batch, (struct hw_run){i, i},
                          span->exception ? HW_EXCEPTION : HW_TIMEOUT, now);
    }
}

static bool join_plan(struct hw_cycle *cycle, struct hw_planner *planner,
                      const struct hw_line *line, const struct hw_slave_settings *slave)
{
    const struct hw_map *map = cycle->map;
    size_t size = map->count * sizeof(bool);
    if (cycle->planned_version != map->version ||
        memcmp(cycle->planned_for, cycle->batch.wanted, size) != 0) {
        cycle->planned_version = 0; /* which no map has */
        if (!hw_planner_plan(planner, line, slave, map, cycle->batch.wanted, &cycle->plan))
            return false;
        memcpy(cycle->planned_for, cycle->batch.wanted, size);
        cycle->planned_version = map->version;
    }
    cycle->next_read = 0;
    cycle->on_plan = true;
    return true;
}

/* Puts a read that the slave has answered in the place of a planned one. If none covers all of
 * that, the rest is planned anew afterwards. */
static bool widen(const struct hw_cycle *cycle, struct hw_read *read)
{
    const struct hw_answered *answered = cycle->answered;
    size_t first = read->run.first;
    if (cycle->whole_refused ||
        (cycle->mode == HW_AS_PLANNED &&
         !hw_answered_needs_whole(answered, cycle->map->spans[first].table)))
        return false;
    enum hw_evidence evidence = cycle->mode == HW_AS_USUAL ? HW_PLANNED_OR_ANSWERED : HW_ANSWERED;
    struct hw_read usual;
    bool covers = hw_answered_cover(answered, &read->request, evidence, &usual) &&
                  usual.run.first <= first && first <= usual.run.last;
    if (!covers && !hw_answered_usual(answered, first, evidence, &usual))
        return false;
    if (usual.request.address == read->request.address &&
        usual.request.count == read->request.count)
        return false;
    *read = usual;
    return true;
}

bool hw_cycle_next(struct hw_cycle *cycle, struct hw_planner *planner, const struct hw_line *line,
                   const struct hw_slave_settings *slave, struct hw_read *read)
{
    cycle->widened = cycle->part_refused;
    if (cycle->part_refused) {
        *read = cycle->whole;
        return true;
    }
    if (is_diagnosing(cycle)) {
        struct hw_run test = cycle->diagnosis.test;
        *read = (struct hw_read){test, hw_map_request(cycle->map, test)};
        return true;
    }
    bool current = cycle->on_plan && cycle->planned_version == cycle->map->version;
    if (!current && !join_plan(cycle, planner, line, slave))
        return false;
    const struct hw_planned_read *planned = &cycle->plan.reads[cycle->next_read];
    *read = (struct hw_read){{planned->first_span, planned->last_span}, planned->request};
    cycle->widened = widen(cycle, read);
    return true;
}

static void fail_run(struct hw_cycle *cycle, struct hw_run run, struct hw_moment when)
{
    if (hw_batch_fail(&cycle->batch, run, cycle->last_error.status, when) &&
        cycle->failure.status == HW_OK)
        cycle->failure = cycle->last_error;
    leave_plan(cycle);
}

void hw_cycle_fail(struct hw_cycle *cycle, const struct hw_result *result, struct hw_moment when)
{
    cycle->last_error = *result;
    fail_run(cycle, (struct hw_run){0, cycle->map->count - 1}, when);
}

void hw_cycle_interrupt(struct hw_cycle *cycle)
{
    hw_batch_flush(&cycle->batch);
    if (hw_batch_restart_points(&cycle->batch))
        cycle->on_plan = false;
}

void hw_cycle_cancel(struct hw_cycle *cycle)
{
    hw_batch_cancel(&cycle->batch);
    leave_plan(cycle);
}

static void tell(const struct hw_cycle *cycle, enum hw_event event, const char *message)
{
    cycle->batch.sink->event(cycle->batch.sink->context, event, message);
}

static void tell_of_point(const struct hw_cycle *cycle, enum hw_event event,
                          const struct sdt_point *point, const char *what, const char *detail)
{
    char message[2 * HW_MESSAGE_SIZE];
    (void)snprintf(message, sizeof message, "%s/%s %s%s", point->module->name, point->name, what,
                   detail);
    tell(cycle, event, message);
}

/* Fails an unreadable span and its aliases, and puts off their next try. */
static void retry_later(struct hw_cycle *cycle, size_t index, struct hw_moment when)
{
    struct hw_run aliases = hw_map_aliases(cycle->map, index);
    for (size_t i = aliases.first; i <= aliases.last; i++) {
        struct hw_span *span = &cycle->map->spans[i];
        if (span->retry_at == 0)
            tell_of_point(
                cycle, HW_POINT_UNREADABLE, span->point,
                "cannot be read, and will be retried rarely: ", cycle->last_error.message);
        else if (span->retries < MAX_RETRY_DOUBLINGS)
            span->retries++;
        span->exception = (uint8_t)cycle->last_error.exception;
        span->retry_at = when.monotonic + (FIRST_RETRY << span->retries);
    }
    fail_run(cycle, aliases, when);
}

static void restore(struct hw_cycle *cycle, size_t index)
{
    struct hw_run aliases = hw_map_aliases(cycle->map, index);
    for (size_t i = aliases.first; i <= aliases.last; i++) {
        struct hw_span *span = &cycle->map->spans[i];
        span->unreadable = false;
        span->retries = 0;
        span->retry_at = 0;
    }
    hw_map_revise(cycle->map);
    for (size_t i = aliases.first; i <= aliases.last; i++)
        tell_of_point(cycle, HW_POINT_READABLE, cycle->map->spans[i].point, "can be read again",
                      "");
    tell_of_point(cycle, HW_LEARNED, cycle->map->spans[index].point, "is back in the plan", "");
}

static void tell_what_was_learned(const struct hw_cycle *cycle, enum hw_verdict verdict)
{
    const struct hw_span *span = &cycle->map->spans[cycle->diagnosis.suspect.last];
    const char *table = sdt_table_name(span->table);
    char message[HW_MESSAGE_SIZE];
    if (verdict == HW_VERDICT_GAP)
        (void)snprintf(message, sizeof message, "%s 0x%04X and 0x%04X must be read apart", table,
                       (unsigned)span[-1].end - 1, (unsigned)span->first);
    else if (verdict == HW_VERDICT_LIMIT)
        (void)snprintf(message, sizeof message, "a read of %s may ask for at most %u", table,
                       hw_map_limit(cycle->map, span->table));
    else
        (void)snprintf(message, sizeof message, "%s 0x%04X is left out of the plan", table,
                       (unsigned)span->first);
    tell(cycle, HW_LEARNED, message);
}

static void act_on(struct hw_cycle *cycle, enum hw_verdict verdict, struct hw_moment when)
{
    if (verdict == HW_VERDICT_UNDECIDED || hw_diagnosis_is_stuck(&cycle->diagnosis)) {
        fail_run(cycle, cycle->diagnosis.suspect, when);
        return;
    }
    if (verdict == HW_VERDICT_PENDING || verdict == HW_VERDICT_PASSED)
        return;
    if (verdict == HW_VERDICT_UNREADABLE)
        retry_later(cycle, cycle->diagnosis.suspect.first, when);
    tell_what_was_learned(cycle, verdict);
}

static void hear_answer(struct hw_cycle *cycle, const struct hw_read *read, const uint16_t *words,
                        struct hw_moment when)
{
    if (cycle->map->spans[read->run.first].unreadable)
        restore(cycle, read->run.first);
    hw_answered_note(cycle->answered, read, !is_diagnosing(cycle));
    if (cycle->part_refused)
        hw_answered_note_refused_part(cycle->answered, cycle->map->spans[read->run.first].table);
    hw_batch_fill(&cycle->batch, read->run, &read->request, words, when);
    cycle->diagnosis.control_failures = 0;
    if (is_diagnosing(cycle))
        hw_diagnosis_answered(&cycle->diagnosis);
    else if (cycle->widened)
        leave_plan(cycle);
    else
        cycle->next_read++;
}

/* The slave may be one that takes no part of a read. */
static bool try_whole(struct hw_cycle *cycle, const struct hw_read *read, int exception)
{
    cycle->part = read->run;
    cycle->part_exception = exception;
    cycle->part_refused = !cycle->whole_refused &&
                          hw_answered_whole_of(cycle->answered, &read->request,
                                               HW_PLANNED_OR_ANSWERED, &cycle->whole) &&
                          cycle->whole.run.first <= read->run.first &&
                          read->run.last <= cycle->whole.run.last;
    return cycle->part_refused;
}

static void hear_refusal(struct hw_cycle *cycle, const struct hw_read *read, struct hw_moment when)
{
    int exception = hw_result_is_silence(&cycle->last_error) ? 0 : cycle->last_error.exception;
    cycle->on_plan = false;
    cycle->whole_refused |= cycle->widened;
    if (cycle->part_refused) {
        cycle->part_refused = false;
        hw_diagnosis_begin(&cycle->diagnosis, cycle->part, cycle->part_exception);
        act_on(cycle, HW_VERDICT_PENDING, when);
    } else if (is_diagnosing(cycle)) {
        act_on(cycle, hw_diagnosis_refused(&cycle->diagnosis, cycle->map, exception), when);
    } else if (cycle->map->spans[read->run.first].unreadable) {
        retry_later(cycle, read->run.first, when);
    } else if (!try_whole(cycle, read, exception)) {
        hw_diagnosis_begin(&cycle->diagnosis, read->run, exception);
        act_on(cycle, HW_VERDICT_PENDING, when);
    }
}

void hw_cycle_hear(struct hw_cycle *cycle, const struct hw_read *read, const struct hw_reply *reply,
                   struct hw_moment when)
{
    const struct hw_result *result = &reply->result;
    if (result->status != HW_OK)
        cycle->last_error = *result;
    if (is_transient(result) && ++cycle->attempts < MAX_ATTEMPTS)
        return;
    cycle->attempts = 0;
    if (result->status == HW_OK)
        hear_answer(cycle, read, reply->words, when);
    else if (!is_transient(result) &&
             (result->status == HW_EXCEPTION || result->status == HW_TIMEOUT))
        hear_refusal(cycle, read, when);
    else
        fail_run(cycle, is_diagnosing(cycle) ? cycle->diagnosis.suspect : read->run, when);
}

void hw_cycle_hear_control(struct hw_cycle *cycle, const struct hw_result *result,
                           struct hw_moment when)
{
    if (!is_transient(result))
        cycle->attempts = 0;
    if (result->status == HW_OK)
        hw_diagnosis_control_answered(&cycle->diagnosis);
    else if (!is_transient(result) || ++cycle->attempts >= MAX_ATTEMPTS)
        hw_diagnosis_control_failed(&cycle->diagnosis);
    act_on(cycle, HW_VERDICT_PENDING, when);
}

#include "hw/poll/diagnosis.h"

#define FAILURES_TO_CONFIRM 2
#define WEAK_FAILURES_TO_CONFIRM 3
#define MAX_CONTROLS_BETWEEN 3
#define MAX_CONTROL_FAILURES 3

/* Exceptions 01 to 03 say that the request itself is wrong. */
static bool is_weak(int exception)
{
    return exception < MODBUS_EXCEPTION_ILLEGAL_FUNCTION ||
           exception > MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE;
}

static void test_next(struct hw_diagnosis *diagnosis, enum hw_stage stage, size_t first,
                      size_t last)
{
    diagnosis->stage = stage;
    diagnosis->test = (struct hw_run){first, last};
}

/* The run has just failed, or in the case of a size, failed earlier. */
static void begin_confirming(struct hw_diagnosis *diagnosis, struct hw_run run)
{
    diagnosis->suspect = run;
    diagnosis->failures = 1;
    diagnosis->controls_due = 1;
    test_next(diagnosis, HW_STAGE_CONFIRM, run.first, run.last);
}

void hw_diagnosis_begin(struct hw_diagnosis *diagnosis, struct hw_run refused, int exception)
{
    *diagnosis = (struct hw_diagnosis){.suspect = refused,
                                       .controls_due = is_weak(exception),
                                       .control_failures = diagnosis->control_failures,
                                       .exception = exception,
                                       .weak = is_weak(exception)};
    if (refused.first == refused.last)
        begin_confirming(diagnosis, refused);
    else if (diagnosis->weak)
        test_next(diagnosis, HW_STAGE_REPEAT, refused.first, refused.last);
    else
        test_next(diagnosis, HW_STAGE_FIRST, refused.first, refused.first);
}

static void narrow(struct hw_diagnosis *diagnosis)
{
    size_t bad = diagnosis->suspect.last;
    if (diagnosis->good + 1 < bad)
        test_next(diagnosis, HW_STAGE_NARROW, diagnosis->suspect.first,
                  (diagnosis->good + bad) / 2);
    else
        test_next(diagnosis, HW_STAGE_LAST, bad, bad);
}

static enum hw_verdict conclude(struct hw_diagnosis *diagnosis, enum hw_verdict verdict)
{
    diagnosis->stage = HW_STAGE_IDLE;
    diagnosis->controls_due = 0;
    return verdict;
}

enum hw_verdict hw_diagnosis_answered(struct hw_diagnosis *diagnosis)
{
    struct hw_run suspect = diagnosis->suspect;
    diagnosis->control_failures = 0;
    if (diagnosis->stage == HW_STAGE_REPEAT || diagnosis->stage == HW_STAGE_CONFIRM)
        return conclude(diagnosis, HW_VERDICT_PASSED);
    if (diagnosis->stage == HW_STAGE_FIRST || diagnosis->stage == HW_STAGE_NARROW) {
        diagnosis->good = diagnosis->test.last;
        narrow(diagnosis);
    } else if (diagnosis->stage == HW_STAGE_LAST && suspect.last - suspect.first > 1) {
        test_next(diagnosis, HW_STAGE_PAIR, suspect.last - 1, suspect.last);
    } else {
        begin_confirming(diagnosis, suspect);
        diagnosis->controls_due = 0; /* this answer was one */
    }
    return HW_VERDICT_PENDING;
}

static bool touches_previous(const struct hw_span *span)
{
    return span->first <= span[-1].end;
}

/* Two touching points that cannot be read together lie in different blocks of the slave's memory,
 * or are too much for it. The first such pair is taken for the former, which costs less if wrong.
 */
static bool pair_is_too_large(const struct hw_diagnosis *diagnosis, const struct hw_map *map)
{
    const struct hw_span *second = &map->spans[diagnosis->suspect.last];
    if (!touches_previous(second) ||
        hw_map_request(map, diagnosis->suspect).count <= map->largest[second->table])
        return false;
    for (const struct hw_span *span = map->spans; span < map->spans + map->count; span++)
        if (span->cut && span->table == second->table && touches_previous(span))
            return true;
    return diagnosis->exception == MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE;
}

static enum hw_verdict record(const struct hw_diagnosis *diagnosis, struct hw_map *map)
{
    struct hw_run suspect = diagnosis->suspect;
    if (suspect.first == suspect.last) {
        struct hw_run aliases = hw_map_aliases(map, suspect.first);
        for (size_t i = aliases.first; i <= aliases.last; i++) {
            map->spans[i].unreadable = true;
            map->spans[i].proven = false;
        }
        return HW_VERDICT_UNREADABLE;
    }
    struct hw_span *last = &map->spans[suspect.last];
    if (suspect.last - suspect.first == 1 && !pair_is_too_large(diagnosis, map)) {
        last->cut = true;
        last->bridged = false;
        return HW_VERDICT_GAP;
    }
    uint16_t limit = (uint16_t)(hw_map_request(map, suspect).count - 1);
    map->limit[last->table] = limit;
    if (map->largest[last->table] > limit)
        map->largest[last->table] = limit;
    return HW_VERDICT_LIMIT;
}

static enum hw_verdict confirm(struct hw_diagnosis *diagnosis, struct hw_map *map)
{
    int needed = diagnosis->weak ? WEAK_FAILURES_TO_CONFIRM : FAILURES_TO_CONFIRM;
    if (hw_map_is_proven(map, diagnosis->suspect) && !diagnosis->untrusted)
        needed *= 2; /* it used to work */
    if (++diagnosis->failures < needed) {
        /* The number varies, so that a fault which hits every nth frame cannot keep step. */
        diagnosis->controls_due = 1 + (diagnosis->failures - 1) % MAX_CONTROLS_BETWEEN;
        return HW_VERDICT_PENDING;
    }
    if (diagnosis->untrusted)
        return conclude(diagnosis, HW_VERDICT_UNDECIDED);
    enum hw_verdict verdict = record(diagnosis, map);
    hw_map_revise(map);
    return conclude(diagnosis, verdict);
}

enum hw_verdict hw_diagnosis_refused(struct hw_diagnosis *diagnosis, struct hw_map *map,
                                     int exception)
{
    diagnosis->exception = exception;
    diagnosis->weak |= is_weak(exception);
    diagnosis->controls_due = exception == 0; /* is the slave still there? */
    if (diagnosis->stage == HW_STAGE_CONFIRM)
        return confirm(diagnosis, map);
    if (diagnosis->stage == HW_STAGE_REPEAT) {
        test_next(diagnosis, HW_STAGE_FIRST, diagnosis->suspect.first, diagnosis->suspect.first);
    } else if (diagnosis->stage == HW_STAGE_NARROW) {
        diagnosis->suspect.last = diagnosis->test.last;
        narrow(diagnosis);
    } else {
        begin_confirming(diagnosis, diagnosis->test);
    }
    return HW_VERDICT_PENDING;
}

void hw_diagnosis_control_answered(struct hw_diagnosis *diagnosis)
{
    diagnosis->controls_due--;
    diagnosis->control_failures = 0;
    diagnosis->controlled = true;
}

void hw_diagnosis_control_failed(struct hw_diagnosis *diagnosis)
{
    diagnosis->control_failures++;
    diagnosis->untrusted |= diagnosis->controlled;
}

void hw_diagnosis_lack_control(struct hw_diagnosis *diagnosis)
{
    diagnosis->controls_due = 0;
    diagnosis->untrusted = true;
}

bool hw_diagnosis_is_stuck(const struct hw_diagnosis *diagnosis)
{
    return diagnosis->controls_due > 0 && diagnosis->control_failures >= MAX_CONTROL_FAILURES;
}

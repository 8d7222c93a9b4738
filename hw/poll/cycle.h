/* One reading of a set of a slave's points: follows the plan, retries, and holds a diagnosis when a
 * read is refused. No I/O; one thread at a time. */
#ifndef HW_POLL_CYCLE_H
#define HW_POLL_CYCLE_H

#include "hw/link.h"
#include "hw/poll/answered.h"
#include "hw/poll/batch.h"
#include "hw/poll/diagnosis.h"

enum hw_read_mode {
    HW_AS_PLANNED,
    HW_AS_ANSWERED, /* by the usual reads that the slave has answered, where there are any */
    HW_AS_USUAL,    /* by the usual reads, even before it has */
};

struct hw_cycle {
    struct hw_map *map;
    struct hw_answered *answered;
    struct hw_batch batch;
    struct hw_diagnosis diagnosis;
    int attempts; /* at the present read */

    struct hw_read_plan plan; /* kept from cycle to cycle */
    bool *planned_for;        /* the spans that were wanted when it was made */
    unsigned planned_version;
    size_t next_read;
    bool on_plan;

    enum hw_read_mode mode;
    bool widened;       /* the present read is a usual one, in place of the planned one */
    bool whole_refused; /* so for the rest of the cycle none is */
    bool part_refused;  /* so `whole` is tried before the diagnosis of `part` begins */
    struct hw_run part;
    int part_exception;
    struct hw_read whole;

    struct hw_result last_error; /* the last read that failed, whether or not it was made good */
    struct hw_result failure;    /* the first that cost a point its reading */
};

/* What it is given must outlive it. False for lack of memory; free it even then. */
bool hw_cycle_init(struct hw_cycle *cycle, struct hw_map *map, struct hw_answered *answered,
                   const struct hw_sink *sink);
void hw_cycle_free(struct hw_cycle *cycle);

/* Starts on the spans that its batch wants. */
void hw_cycle_begin(struct hw_cycle *cycle, enum hw_read_mode mode);
bool hw_cycle_is_running(const struct hw_cycle *cycle);

/* Fails the unreadable points whose time for a retry has not come. */
void hw_cycle_skip_unreadable(struct hw_cycle *cycle, struct hw_moment now);

/* Whether the diagnosis needs a control read, of the caller's choice, before the cycle's next. */
bool hw_cycle_needs_control(const struct hw_cycle *cycle);

/* Gives the same read until its reply is heard. False for lack of memory. */
bool hw_cycle_next(struct hw_cycle *cycle, struct hw_planner *planner, const struct hw_line *line,
                   const struct hw_slave_settings *slave, struct hw_read *read);

void hw_cycle_hear(struct hw_cycle *cycle, const struct hw_read *read, const struct hw_reply *reply,
                   struct hw_moment when);
void hw_cycle_hear_control(struct hw_cycle *cycle, const struct hw_result *result,
                           struct hw_moment when);

/* Hands over what is held, since another cycle's read or a write comes first. A point that is only
 * partly read begins again, so that it never mixes registers from before and after. */
void hw_cycle_interrupt(struct hw_cycle *cycle);

/* Both end the cycle: with a failed reading for what is still wanted, or with none. */
void hw_cycle_fail(struct hw_cycle *cycle, const struct hw_result *result, struct hw_moment when);
void hw_cycle_cancel(struct hw_cycle *cycle);

/* A timeout, or a TCP gateway's word that the slave behind it is silent. */
bool hw_result_is_silence(const struct hw_result *result);
bool hw_result_is_busy(const struct hw_result *result);

#endif

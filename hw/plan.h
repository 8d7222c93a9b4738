/* Execution plans: which requests read or write a set of points, and what they cost.
 * No I/O; any thread. */
#ifndef HW_PLAN_H
#define HW_PLAN_H

#include "hw/bus.h"
#include "hw/request.h"

/* A slave to plan for. The strategy is the line's. */
struct hw_plan_input {
    const struct hw_line *line;
    const struct hw_slave_settings *slave;
    const struct sdt_profile *profile;
    const char *learned; /* from hw_slave_save_learned, or NULL */
};

struct hw_planned_read {
    struct hw_request request;
    enum sdt_table table;
    usec_t cost;        /* bus time: silence, request, turnaround and reply */
    size_t point_count; /* the points that it is sent for */
    size_t first_span;  /* they lie among these spans of the slave's map */
    size_t last_span;
};

struct hw_read_plan {
    struct hw_planned_read *reads; /* by table, then address */
    size_t count;
    usec_t cost; /* of them all */
    size_t capacity;
};

/* In both functions `periods` has one entry for each point of the profile, where 0 leaves the point
 * out. NULL stands for every readable point at its own period. */

/* Plans one read of all those points together. False for lack of memory. */
bool hw_plan_reads(const struct hw_plan_input *input, const usec_t *periods,
                   struct hw_read_plan *plan);
void hw_read_plan_free(struct hw_read_plan *plan);

/* The share of the bus's time (1 is all of it) that polling needs. Points that fall due together
 * share requests. Negative for lack of memory. */
double hw_plan_load(const struct hw_plan_input *input, const usec_t *periods);

struct hw_planned_write {
    struct hw_request request; /* its words are `words` */
    uint16_t *words;
    uint16_t *given;         /* for each word, the bits that the writer gave */
    struct hw_request fresh; /* the read that supplies the other bits; count 0 if none is needed */
};

struct hw_write_plan {
    struct hw_planned_write *writes; /* by table, then address */
    size_t count;
    uint16_t *storage;
};

/* Joins exact neighbours as far as the device's rules allow, and never splits a value or a block.
 * A point with an exponent is planned rightly, but its words are right only if they have been
 * through sdt_encode_with_exponent.
 * False, with the reason in `result` and nothing to free, if the rules cannot be kept. */
bool hw_plan_writes(const struct hw_plan_input *input, const struct hw_write *writes, size_t count,
                    struct hw_write_plan *plan, struct hw_result *result);

/* Completes the write from the reply to its `fresh` read. */
void hw_planned_write_merge(struct hw_planned_write *write, const uint16_t *fresh_words);
void hw_write_plan_free(struct hw_write_plan *plan);

#endif

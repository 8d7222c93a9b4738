/* Finds out why a slave refused a read, one test at a time, and writes the answer into its map.
 * No I/O; one thread at a time. Zero-initialise it.
 *
 * It narrows the read to the smallest part that still fails: a point, a gap, or a size. That part
 * must then fail again and again while control reads of other points work in between, so neither a
 * passing fault nor an offline slave changes the map. */
#ifndef HW_POLL_DIAGNOSIS_H
#define HW_POLL_DIAGNOSIS_H

#include "hw/plan/map.h"

enum hw_stage {
    HW_STAGE_IDLE,
    HW_STAGE_REPEAT,  /* the whole read once more */
    HW_STAGE_FIRST,   /* its first point */
    HW_STAGE_NARROW,  /* bisecting for the shortest start of it that fails */
    HW_STAGE_LAST,    /* the last point of that */
    HW_STAGE_PAIR,    /* the last two */
    HW_STAGE_CONFIRM, /* the suspect */
};

enum hw_verdict {
    HW_VERDICT_PENDING,
    HW_VERDICT_PASSED,    /* the fault has gone */
    HW_VERDICT_UNDECIDED, /* the suspect fails, but so does all else */
    HW_VERDICT_UNREADABLE,
    HW_VERDICT_GAP,
    HW_VERDICT_LIMIT,
};

struct hw_diagnosis {
    enum hw_stage stage;
    struct hw_run suspect;
    struct hw_run test; /* what to read next, once `controls_due` is 0 */
    int controls_due;
    int control_failures; /* in a row; they outlast a diagnosis */
    size_t good;          /* the suspect can be read from its start to this span */
    int failures;         /* of the suspect, in the last stage */
    int exception;        /* of its last failure */
    bool weak;            /* a failure was of a kind that passing faults cause too */
    bool controlled;      /* a control has worked */
    bool untrusted; /* failures prove nothing: there is no control, or one works only at times */
};

/* `exception` is 0 for silence, here and below. */
void hw_diagnosis_begin(struct hw_diagnosis *diagnosis, struct hw_run refused, int exception);

/* The outcome of `test`. Every verdict but HW_VERDICT_PENDING ends the diagnosis. */
enum hw_verdict hw_diagnosis_answered(struct hw_diagnosis *diagnosis);
enum hw_verdict hw_diagnosis_refused(struct hw_diagnosis *diagnosis, struct hw_map *map,
                                     int exception);

/* The outcome of a control; or that the slave has no other point to serve as one. */
void hw_diagnosis_control_answered(struct hw_diagnosis *diagnosis);
void hw_diagnosis_control_failed(struct hw_diagnosis *diagnosis);
void hw_diagnosis_lack_control(struct hw_diagnosis *diagnosis);

/* A control is due, but too many have failed to try another. */
bool hw_diagnosis_is_stuck(const struct hw_diagnosis *diagnosis);

#endif

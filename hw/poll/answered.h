/* The reads that a slave is known to answer. No I/O; one thread at a time.
 *
 * Some slaves answer only the very request that their maker had in mind, such as all eight coils
 * from 0, and ignore a read of any part of it. So a read that comes out of turn repeats a request
 * that has worked, where there is one. */
#ifndef HW_POLL_ANSWERED_H
#define HW_POLL_ANSWERED_H

#include "hw/plan/planner.h"

struct hw_read {
    struct hw_run run;
    struct hw_request request;
};

/* The read that a span was last answered in; before that, its read in the plan for all points. */
struct hw_usual_read {
    uint32_t first;
    uint32_t last;
    bool answered;
};

struct hw_answered {
    const struct hw_map *map;
    struct hw_usual_read *usual;           /* by span */
    bool takes_parts[HW_TABLE_COUNT];      /* it has answered a part of a usual read */
    uint8_t parts_refused[HW_TABLE_COUNT]; /* each time, the usual read worked straight after */
};

/* `map` must outlive it. False for lack of memory; free it even then. */
bool hw_answered_init(struct hw_answered *answered, const struct hw_map *map,
                      const struct hw_line *line, const struct hw_slave_settings *slave);
void hw_answered_free(struct hw_answered *answered);

/* The slave has answered. Only a `planned` read becomes the usual one of its spans. */
void hw_answered_note(struct hw_answered *answered, const struct hw_read *read, bool planned);

/* The slave has refused a part of a usual read of this table, and then answered the whole. */
void hw_answered_note_refused_part(struct hw_answered *answered, enum sdt_table table);

/* Whether even polls must use the usual reads of this table. */
bool hw_answered_needs_whole(const struct hw_answered *answered, enum sdt_table table);

enum hw_evidence {
    HW_PLANNED_OR_ANSWERED,
    HW_ANSWERED,
};

/* The span's usual read. Like the next, false if there is none that the map still allows. */
bool hw_answered_usual(const struct hw_answered *answered, size_t span, enum hw_evidence evidence,
                       struct hw_read *read);

/* A usual read that takes in all that `request` asks for. */
bool hw_answered_cover(const struct hw_answered *answered, const struct hw_request *request,
                       enum hw_evidence evidence, struct hw_read *read);

/* Likewise, but only one that asks for more, of a table in which no part has been answered yet. */
bool hw_answered_whole_of(const struct hw_answered *answered, const struct hw_request *request,
                          enum hw_evidence evidence, struct hw_read *read);

#endif

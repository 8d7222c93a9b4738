/* A slave's readable points in address order, with all that limits how they may be read together:
 * the profile's rules, and what has been learned about it. No I/O; one thread at a time. */
#ifndef HW_PLAN_MAP_H
#define HW_PLAN_MAP_H

#include "base/buf.h"
#include "hw/request.h"

#define HW_TABLE_COUNT 4
#define HW_NO_SPAN SIZE_MAX

/* Addresses that must be read in one request for a point. Spans may overlap. A point has several if
 * its registers are not adjacent, or it has an exponent or a formula. */
struct hw_span {
    const struct sdt_point *point;
    enum sdt_table table;
    uint32_t first;
    uint32_t end;  /* one past the last */
    uint32_t zone; /* a request stays within one */

    uint16_t address; /* these two leave out any padding for alignment */
    uint8_t length;
    uint8_t word; /* the place of the first among the point's words */
    size_t next;  /* the point's next span, or HW_NO_SPAN */

    bool barred;  /* the rules forbid reading across the gap before it */
    bool cut;     /* the slave refuses a read across that gap */
    bool tied;    /* it should not begin a read, which would part a value from its exponent */
    bool bridged; /* the slave has answered a read across that gap */
    bool proven;  /* it has been read */

    bool unreadable;
    uint8_t retries;   /* that failed, since it was found unreadable */
    uint8_t exception; /* how the last one did; 0 for silence */
    usec_t retry_at;
};

/* A run of spans, both ends included. */
struct hw_run {
    size_t first;
    size_t last;
};

struct hw_map {
    const struct sdt_profile *profile;
    struct hw_span *spans; /* by table, then address, longest first */
    size_t count;
    size_t *span_of;                /* by point index: the first; HW_NO_SPAN if it is write-only */
    uint16_t limit[HW_TABLE_COUNT]; /* learned; 0 for none */
    uint16_t largest[HW_TABLE_COUNT]; /* the largest read that has worked */
    usec_t turnaround;                /* to plan with; 0 until known */
    size_t unreadable_count;
    unsigned version; /* changes whenever a plan might */
};

/* `profile` must outlive the map. False for lack of memory. */
bool hw_map_init(struct hw_map *map, const struct sdt_profile *profile);
void hw_map_free(struct hw_map *map);

/* Call this after changing `cut`, `unreadable` or `limit`. */
void hw_map_revise(struct hw_map *map);

/* The most registers or bits that one read may ask for. */
unsigned hw_map_limit(const struct hw_map *map, enum sdt_table table);

/* The read that covers the run. */
struct hw_request hw_map_request(const struct hw_map *map, struct hw_run run);

/* The span and its aliases: the spans with the same addresses, such as a register's bit fields. */
struct hw_run hw_map_aliases(const struct hw_map *map, size_t span);

/* Notes that the slave has answered a read for the run. */
void hw_map_prove(struct hw_map *map, struct hw_run run, const struct hw_request *request);
bool hw_map_is_proven(const struct hw_map *map, struct hw_run run);

/* What has been learned, as JSON. Loading ignores text of another version, slave or profile, and
 * each fact that no longer fits; `text` may be NULL. */
void hw_map_save(const struct hw_map *map, int slave_id, struct buf *out);
void hw_map_load(struct hw_map *map, int slave_id, const char *text);

#endif

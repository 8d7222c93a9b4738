/* Compares what a slave shows with what was written to it, and says when to read again. Some slaves
 * acknowledge a write at once, and show its value only a second later.
 * No I/O, and no clock but the one handed in; one thread at a time. Zero-initialise it. */
#ifndef HW_POLL_READ_BACK_H
#define HW_POLL_READ_BACK_H

#include "hw/poll/batch.h"

struct hw_expected {
    struct hw_write write;
    bool acknowledged;
    usec_t written;
    unsigned repeats;
    usec_t due; /* of the next repeat; USEC_NEVER while a reading is awaited */
};

struct hw_read_back {
    struct hw_expected *expected; /* at most one for each point */
    size_t count;
    size_t capacity;
};

void hw_read_back_free(struct hw_read_back *read_back);

/* Makes room for so many more values. False for lack of memory. */
bool hw_read_back_reserve(struct hw_read_back *read_back, size_t count);

/* The slave has, or may have, carried out this write. Room must have been made for it. */
void hw_read_back_expect(struct hw_read_back *read_back, const struct hw_write *write,
                         bool acknowledged, usec_t now);

/* Sends HW_WRITE_NOT_KEPT to `sink` when the last repeat still shows another value. */
void hw_read_back_compare(struct hw_read_back *read_back, const struct hw_reading *readings,
                          size_t count, const struct hw_sink *sink);

usec_t hw_read_back_due(const struct hw_read_back *read_back); /* or USEC_NEVER */

/* Marks, by index, the modules that are due to be read again. */
void hw_read_back_take(struct hw_read_back *read_back, usec_t now, bool *modules);

#endif

/* The replies that slaves still owe. No I/O; one thread at a time. Zero-initialise it.
 *
 * An RTU reply does not say which request it answers, so one that comes after its timeout can look
 * exactly like the answer to a later request. Each unanswered request is therefore remembered, and
 * a reply that fits one is charged to it, never to the present request. A slave answers in order:
 * a reply to one request shows that none will come for those before it. */
#ifndef HW_LINK_LATE_H
#define HW_LINK_LATE_H

#include "hw/link/frame.h"

#define HW_MAX_OWED 256

struct hw_owed {
    struct hw_shape shape;
    usec_t sent;
    usec_t timeout;
    usec_t hold_until; /* reads of the slave wait for it until then */
    usec_t expires;
};

struct hw_late {
    struct hw_owed owed[HW_MAX_OWED]; /* oldest first */
    size_t count;
    uint64_t claimed; /* ever */
};

/* `unsure` says that a reply came, but was charged to an earlier request. Reads then wait for as
 * long as this one is remembered: asking again would only owe one more each time, and how late one
 * reply was does not tell how late the next will be. */
void hw_late_add(struct hw_late *late, const struct hw_shape *shape, usec_t sent, usec_t timeout,
                 bool unsure, usec_t now);

/* Charges the message to the oldest request that it fits, and gives the time since that was sent.
 * False if there is none. */
bool hw_late_claim(struct hw_late *late, struct hw_message message, usec_t now, usec_t *delay);

/* The slave has surely answered a later request. */
void hw_late_forget_unit(struct hw_late *late, uint8_t unit);
void hw_late_forget_shape(struct hw_late *late, const struct hw_shape *shape);

usec_t hw_late_hold_until(const struct hw_late *late, uint8_t unit); /* 0 if nothing is owed */

/* The latest request of that shape that may still be answered, or NULL. */
const struct hw_owed *hw_late_find(const struct hw_late *late, const struct hw_shape *shape,
                                   usec_t now);

#endif

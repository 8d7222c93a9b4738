/* The inside of a link, shared by its sending half (link.c), its receiving half (listen.c) and
 * trace.c. */
#ifndef HW_LINK_STATE_H
#define HW_LINK_STATE_H

#include "hw/link.h"
#include "hw/link/late.h"
#include "hw/link/port.h"

enum hw_echo {
    HW_ECHO_UNKNOWN,
    HW_ECHO_ABSENT,
    HW_ECHO_PRESENT,
};

struct hw_link {
    struct hw_line line;
    struct hw_port *port;
    hw_trace_fn *trace;
    void *context;
    struct hw_tracer tracer;
    int last_asked; /* the slave */

    bool open;
    enum hw_echo echo;
    uint16_t transaction;
    int unanswered;       /* requests in a row to which nothing at all was heard */
    usec_t last_activity; /* the last byte on the line, ours or another's */
    uint8_t heard[4 * HW_MAX_FRAME];
    size_t heard_length;
    uint8_t decoded[HW_MAX_MESSAGE + 1]; /* the ASCII frame that was found last */
    struct hw_late late;
    uint16_t late_by_ms[UINT8_MAX + 1]; /* by unit: how long its last reply took, if too long */
};

/* A request that has been sent, and what has been heard since. */
struct hw_exchange {
    const struct hw_slave_settings *slave;
    const struct hw_request *request;
    struct hw_reply *reply;
    struct hw_frame frame;
    struct hw_shape shape;
    usec_t sent;  /* when its last bit left */
    usec_t until; /* its timeout */

    bool mirrored; /* its echo would be a good answer */
    bool echo_due; /* a copy of it is to be taken for the echo */
    bool answered;
    bool noise;
    bool begun;
    bool damaged;
    int stray_unit; /* the unit of a sound frame that nobody asked for, or -1 */
    bool unsure;    /* a reply has fitted both this request and an earlier one */
};

void hw_link_disconnect(struct hw_link *link);

/* Receives once and deals with every whole frame. `exchange` is NULL between requests. Gives what
 * the port's receive gave; the link is closed if that is HW_PORT_FAILED. */
int hw_link_listen(struct hw_link *link, struct hw_exchange *exchange, usec_t until, bool wakeable,
                   struct hw_result *result);

/* Listens until the exchange is answered or has failed, and completes its reply. */
void hw_link_await_reply(struct hw_link *link, struct hw_exchange *exchange);

/* Drops the bytes that made no frame. */
void hw_link_discard(struct hw_link *link);

/* The time that the longest frame takes. */
usec_t hw_link_longest_frame(const struct hw_link *link);

enum hw_heard {
    HW_HEARD_NOISE,
    HW_HEARD_ECHO,
    HW_HEARD_LATE,
    HW_HEARD_STRAY,
    HW_HEARD_ANSWER,
};

void hw_link_trace_sent(struct hw_link *link, const struct hw_exchange *exchange, usec_t start);

/* Of the first `length` bytes of `heard`. `unit` is -1 unless they are a sound frame. */
void hw_link_trace_heard(const struct hw_link *link, const struct hw_exchange *exchange,
                         enum hw_heard kind, int unit, size_t length);
void hw_link_trace_failure(const struct hw_link *link, const struct hw_exchange *exchange);

const char *hw_exception_text(int code);

#endif

/* A link: one request and its reply at a time, on a serial line or a socket.
 * Every call may block. One thread at a time. */
#ifndef HW_LINK_H
#define HW_LINK_H

#include "hw/line.h"
#include "hw/request.h"
#include "hw/result.h"
#include "hw/trace.h"

struct hw_link;
struct hw_port;

/* Is shown all that is sent, and all that is heard: echo, noise and stray frames too. */
typedef void hw_trace_fn(void *context, bool sent, const uint8_t *bytes, size_t length);

struct hw_reply {
    struct hw_result result;
    bool sent;   /* the request went out, at least in part */
    bool unsure; /* with HW_BAD_FRAME: a reply came, but it may be that of an earlier request */
    bool wrong_length; /* in the header of an answer that was taken nonetheless */
    usec_t turnaround; /* with HW_OK */
    usec_t ended;      /* monotonic */
    uint16_t words[MODBUS_MAX_READ_BITS]; /* of a read: one for each register or bit */
};

/* Opens and locks the port, or connects. NULL, with the cause and remedy in `result`, if it cannot.
 * `trace` may be NULL. */
struct hw_link *hw_link_open(const struct hw_line *line, hw_trace_fn *trace, void *context,
                             struct hw_result *result);

/* Frees it, after waiting up to 3 s for a reply that a slave may still send. Accepts NULL. */
void hw_link_close(struct hw_link *link);

/* Waits for silence, sends the request once, and waits for its reply. Nothing is sent after
 * `deadline`, which may be USEC_NEVER. A link that has failed is opened again first. A broadcast
 * write is HW_OK once it is sent. */
void hw_link_transact(struct hw_link *link, const struct hw_slave_settings *slave,
                      const struct hw_request *request, usec_t deadline, struct hw_reply *reply);

/* The rest serves a caller that has other work to do between requests. */

/* A link that is not open yet, over a port that it then owns. NULL for lack of memory. */
struct hw_link *hw_link_new(const struct hw_line *line, struct hw_port *port, hw_trace_fn *trace,
                            void *context);
bool hw_link_connect(struct hw_link *link, struct hw_result *result); /* true if already open */
bool hw_link_is_open(const struct hw_link *link);
usec_t hw_link_now(const struct hw_link *link); /* the port's monotonic clock */

/* Is shown the frames of the slaves that it wants, with their meaning. */
struct hw_tracer {
    bool (*wants)(void *context, int slave_id);
    void (*show)(void *context, const struct hw_trace *trace);
    void *context;
};

void hw_link_set_tracer(struct hw_link *link, const struct hw_tracer *tracer);

/* Like hw_link_transact, but ends as HW_CANCELLED if the port is woken before anything is sent. */
void hw_link_transact_unless_woken(struct hw_link *link, const struct hw_slave_settings *slave,
                                   const struct hw_request *request, usec_t deadline,
                                   struct hw_reply *reply);

/* Listens until `until`, until the port is woken, or until something is heard or the link fails. */
void hw_link_idle(struct hw_link *link, usec_t until);

/* A slave that missed a reply may still send it. Reads wait for it until this time. */
usec_t hw_link_ready_at(const struct hw_link *link, int slave_id);

/* A write waits only for the acknowledgement of an earlier one that would pass for its own, and
 * only until this time. A sure reply to a read ends that wait. */
usec_t hw_link_write_ready_at(const struct hw_link *link, int slave_id,
                              const struct hw_request *request);

/* How many such replies have come. Each may have brought those times forward. */
uint64_t hw_link_late_replies(const struct hw_link *link);

/* Whether a late reply could pass for the answer to this request. Any sure reply from the slave
 * ends the doubt. */
bool hw_link_in_doubt(const struct hw_link *link, int slave_id, const struct hw_request *request);

/* Whether an echo of this request could pass for its answer, because no earlier request has shown
 * whether the adapter hears itself. Any read settles it. */
bool hw_link_echo_in_doubt(const struct hw_link *link, const struct hw_request *request);

#endif

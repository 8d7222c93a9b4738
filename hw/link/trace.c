/* Shows a link's owner what goes over the line, and puts it into words. */
#include "hw/link/state.h"

#include <stdio.h>

#define MAX_VALUES_SHOWN 32

const char *hw_exception_text(int code)
{
    bool known = code >= MODBUS_EXCEPTION_ILLEGAL_FUNCTION && code < MODBUS_EXCEPTION_MAX &&
                 code != MODBUS_EXCEPTION_NOT_DEFINED;
    return known ? modbus_strerror(MODBUS_ENOBASE + code) : "not a standard code";
}

void hw_link_set_tracer(struct hw_link *link, const struct hw_tracer *tracer)
{
    link->tracer = *tracer;
}

static bool is_traced(const struct hw_link *link, int slave_id)
{
    return link->tracer.wants && link->tracer.wants(link->tracer.context, slave_id);
}

static void show(const struct hw_link *link, struct hw_trace trace)
{
    trace.wall = clock_wall() - (hw_link_now(link) - trace.time);
    link->tracer.show(link->tracer.context, &trace);
}

/* `words` is NULL to give no values. */
static const char *describe(const char *preface, const struct hw_request *request,
                            const uint16_t *words, char text[HW_TRACE_TEXT_SIZE])
{
    char what[HW_REQUEST_TEXT_SIZE];
    int length = snprintf(text, HW_TRACE_TEXT_SIZE, "%sFC%02u %s%s", preface, request->function,
                          hw_request_describe(request, what), words ? ":" : "");
    for (unsigned i = 0; words && i < request->count && i <= MAX_VALUES_SHOWN; i++) {
        size_t room = HW_TRACE_TEXT_SIZE - (size_t)length;
        length += i < MAX_VALUES_SHOWN ? snprintf(text + length, room, " %u", words[i])
                                       : snprintf(text + length, room, " ...");
    }
    return text;
}

void hw_link_trace_sent(struct hw_link *link, const struct hw_exchange *exchange, usec_t start)
{
    const struct hw_request *request = exchange->request;
    const struct hw_frame *frame = &exchange->frame;
    char text[HW_TRACE_TEXT_SIZE];
    link->last_asked = exchange->slave->id;
    if (link->trace)
        link->trace(link->context, true, frame->bytes, frame->length);
    if (is_traced(link, link->last_asked))
        show(link,
             (struct hw_trace){
                 .time = start,
                 .sent = true,
                 .slave_id = link->last_asked,
                 .bytes = frame->bytes,
                 .length = frame->length,
                 .text = describe("", request, hw_request_is_write(request) ? request->words : NULL,
                                  text)});
}

static const char *describe_answer(const struct hw_exchange *exchange,
                                   char text[HW_TRACE_TEXT_SIZE])
{
    const struct hw_reply *reply = exchange->reply;
    if (reply->result.status == HW_EXCEPTION) {
        (void)snprintf(text, HW_TRACE_TEXT_SIZE, "exception %02d (%s)", reply->result.exception,
                       hw_exception_text(reply->result.exception));
        return text;
    }
    if (hw_request_is_write(exchange->request))
        return describe("acknowledgement of the ", exchange->request, NULL, text);
    return describe("reply to the ", exchange->request, reply->words, text);
}

void hw_link_trace_heard(const struct hw_link *link, const struct hw_exchange *exchange,
                         enum hw_heard kind, int unit, size_t length)
{
    static const char *const texts[] = {
        [HW_HEARD_NOISE] = "no sound frame: noise, a bad checksum or a part of a frame",
        [HW_HEARD_ECHO] = "the adapter's echo of the request",
        [HW_HEARD_LATE] = "taken for the late reply to an earlier request, and dropped",
        [HW_HEARD_STRAY] = "a frame that answers no request, dropped",
    };
    char text[HW_TRACE_TEXT_SIZE];
    int id = unit < 0 || kind == HW_HEARD_ANSWER ? link->last_asked : unit;
    if (link->trace)
        link->trace(link->context, false, link->heard, length);
    /* Whoever traces a slave must also see who speaks in its place. */
    if (is_traced(link, id) || (exchange && is_traced(link, link->last_asked)))
        show(link,
             (struct hw_trace){.time = link->last_activity,
                               .slave_id = id,
                               .bytes = link->heard,
                               .length = length,
                               .text = kind == HW_HEARD_ANSWER ? describe_answer(exchange, text)
                                                               : texts[kind]});
}

void hw_link_trace_failure(const struct hw_link *link, const struct hw_exchange *exchange)
{
    if (is_traced(link, exchange->slave->id))
        show(link, (struct hw_trace){.time = exchange->reply->ended,
                                     .slave_id = exchange->slave->id,
                                     .text = exchange->reply->result.message});
}

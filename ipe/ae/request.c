/* A request's way from its notification to the resource's owner, and the answer's way back. */
#include "ipe/ae/private.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

/* How long an answer waits for an UPDATE of ours that the CSE is about to commit. */
#define COMMIT_TIMEOUT USEC_PER_SEC

/* The one whose values the request is about. */
static struct ae_resource *subject_of(const struct request *request)
{
    struct ae_resource *resource = request->public.resource;
    return resource->role == AE_ACTION ? resource->parent : resource;
}

struct request *request_new(struct ae_resource *resource, struct m2m_notification *notification)
{
    struct request *request = memory_zeroed(1, sizeof *request);
    request->public.resource = resource;
    request->public.originator = AE_UNNAMED;
    request->notification = notification;
    return request;
}

void request_free(struct request *request, int status)
{
    m2m_answer(request->notification, status);
    cJSON_Delete(request->own_attributes);
    free(request);
}

usec_t request_deadline(const struct request *request, const char *stamp)
{
    const struct ae *ae = request->public.resource->ae;
    usec_t sent_at = request->notification->sent_at;
    usec_t stored_at;
    if (!stamp || !m2m_timestamp_parse(stamp, &stored_at))
        return 0;
    stored_at -= ae->clock_offset;
    return (stored_at < sent_at ? stored_at : sent_at) + ae->write_deadline;
}

void request_pass_to_owner(struct request *request)
{
    struct ae_resource *resource = request->public.resource;
    subject_of(request)->requests++;
    resource->owner->request(resource->context, &request->public);
}

int ae_refuse(struct ae_request *request, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(request->reason, sizeof request->reason, format, arguments);
    va_end(arguments);
    return status;
}

void request_audit(const struct request *request, int status)
{
    const struct ae_request *public = &request->public;
    struct buf values = {0};
    json_print(&values, public->attributes);
    /* The values go last: theirs is the only part that can be long enough to be cut. */
    log_audit("write by %.128s to %s: %s (%d)%s%s: %s", public->originator,
              ae_target(public->resource), status == M2M_OK ? "done" : "failed", status,
              *public->reason ? ", " : "", public->reason,
              values.failed ? "(no memory to show the values)" : buf_text(&values));
    buf_free(&values);
}

void ae_begin_write(struct ae_request *request, const char *const *attributes, size_t count)
{
    ((struct request *)request)->is_write = true;
    publisher_begin_write(&request->resource->publisher, attributes, count);
    schedule_wake(request->resource);
}

static void send_answer(struct request *request)
{
    struct ae_resource *resource = request->public.resource;
    if (request->is_write) {
        publisher_end_write(&resource->publisher, clock_monotonic());
        compare_after_write(resource);
    }
    schedule_wake(subject_of(request));
    request_free(request,
                 request->answered ? request->answered(request, request->status) : request->status);
}

static void release(void *context)
{
    struct request *request = context;
    struct ae_resource *resource = request->public.resource;
    struct request **link = &resource->held_answers;
    while (*link != request)
        link = &(*link)->next;
    *link = request->next;
    loop_timer_stop(resource->ae->loop, &request->timer);
    send_answer(request);
}

void request_release_answers(struct ae_resource *resource)
{
    for (struct request *request = resource->held_answers, *next; request; request = next) {
        next = request->next;
        release(request);
    }
}

static void hold(struct request *request)
{
    struct ae_resource *resource = request->public.resource;
    struct request **link = &resource->held_answers;
    while (*link)
        link = &(*link)->next;
    *link = request;
    request->next = NULL;
    request->timer = (struct loop_timer){.expired = release, .context = request};
    loop_timer_start(resource->ae->loop, &request->timer, clock_monotonic() + COMMIT_TIMEOUT);
}

static void take_answer(struct request *request, int status)
{
    struct ae_resource *resource = request->public.resource;
    assert(subject_of(request)->requests > 0);
    subject_of(request)->requests--;
    request->status = status;
    /* An empty UPDATE is how a dashboard asks whether it may write. */
    if (resource->role != AE_ACTION && request->public.attributes->child)
        request_audit(request, status);
    if (request->is_write && (publisher_delays_writer(&resource->publisher) ||
                              (resource->task && resource->task->delays_writers)))
        hold(request);
    else
        send_answer(request);
}

void ae_answer(struct ae_request *request, int status)
{
    take_answer((struct request *)request, status);
}

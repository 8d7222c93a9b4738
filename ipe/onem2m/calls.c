#include "ipe/onem2m/calls.h"

#include "base/json.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

enum binding {
    NOT_SENT,
    OVER_HTTP,
    OVER_MQTT,
};

/* What a call holds while it is pending. It may take several exchanges. */
struct job {
    struct m2m_exchange exchange; /* first, so that the rest can be found from it */
    struct m2m_call *call;
    struct m2m_request request; /* with no operation, only the CSE's ID is wanted */
    enum binding binding;
    bool counted;
    bool repeated;
    usec_t sent_at;
    char texts[]; /* the request's */
};

static const struct m2m_request retrieve_base = {.operation = M2M_RETRIEVE, .path = ""};

static struct job *job_of(const struct m2m_call *call)
{
    return (struct job *)call->exchange;
}

static struct m2m_call_list *list_of(const struct m2m_call *call)
{
    return call->waiting ? &call->owner->waiting : &call->owner->started;
}

static void link_call(struct m2m_call *call, bool waiting)
{
    call->waiting = waiting;
    struct m2m_call_list *list = list_of(call);
    call->previous = list->last;
    call->next = NULL;
    *(list->last ? &list->last->next : &list->first) = call;
    list->last = call;
}

static void unlink_call(struct m2m_call *call)
{
    struct m2m_call_list *list = list_of(call);
    *(call->previous ? &call->previous->next : &list->first) = call->next;
    *(call->next ? &call->next->previous : &list->last) = call->previous;
    loop_timer_stop(call->owner->loop, &call->timer);
}

static bool has_free_place(const struct m2m_calls *calls)
{
    return calls->in_flight < (calls->settings->parallel > 0 ? calls->settings->parallel : 1);
}

bool m2m_calls_have_room(const struct m2m_calls *calls)
{
    return has_free_place(calls) && !calls->waiting.first;
}

/* The caller hears of it from the loop, never from inside its own call. */
static void end_soon(struct m2m_call *call)
{
    loop_timer_start(call->owner->loop, &call->timer, 0);
}

static void send_exchange(struct job *job, const struct m2m_request *request, enum binding binding)
{
    struct m2m_calls *calls = job->call->owner;
    struct m2m_exchange *exchange = &job->exchange;
    m2m_response_free(&exchange->response);
    exchange->response = (struct m2m_response){.status = M2M_NO_ANSWER};
    exchange->request = request;
    exchange->stamped = false;
    snprintf(exchange->id, sizeof exchange->id, "%s-%u", calls->request_prefix, calls->requests++);
    /* A request that we gave up on must not be carried out later, on top of newer ones. */
    m2m_inbox_cse_time(calls->inbox, exchange->deadline, exchange->expiry);

    job->sent_at = clock_monotonic();
    if (job->sent_at >= exchange->deadline)
        m2m_say(exchange->response.message, "its time was up before it could be sent");
    else if (binding == OVER_MQTT ? m2m_mqtt_send(calls->mqtt, calls->base_name, exchange)
                                  : m2m_http_send(calls->http, exchange))
        job->binding = binding;
    if (job->binding == NOT_SENT)
        end_soon(job->call);
}

/* Topics need the CSE's ID, which a CSE may tell only to a registered AE. Until then requests go
 * over HTTP. */
static void send_request(struct job *job)
{
    const struct m2m_calls *calls = job->call->owner;
    bool over_mqtt = calls->settings->binding == M2M_MQTT_ALL && m2m_inbox_cse_id(calls->inbox);
    send_exchange(job, &job->request, over_mqtt ? OVER_MQTT : OVER_HTTP);
}

static void start(struct m2m_call *call)
{
    struct m2m_calls *calls = call->owner;
    struct job *job = job_of(call);
    link_call(call, false);
    job->counted = !job->request.at_once;
    calls->in_flight += job->counted;
    job->exchange.deadline = clock_monotonic() + calls->settings->timeout;
    if (job->request.deadline && job->request.deadline < job->exchange.deadline)
        job->exchange.deadline = job->request.deadline;

    bool wants_id = !job->request.operation || calls->settings->binding == M2M_MQTT_ALL;
    if (wants_id && !m2m_inbox_cse_id(calls->inbox)) {
        send_exchange(job, &retrieve_base, OVER_HTTP);
    } else if (job->request.operation) {
        send_request(job);
    } else {
        job->exchange.response = (struct m2m_response){.status = M2M_OK};
        end_soon(call);
    }
}

/* Returns the call's job, or NULL, for the caller to free. */
static struct job *release(struct m2m_call *call)
{
    struct m2m_calls *calls = call->owner;
    struct job *job = job_of(call);
    unlink_call(call);
    call->owner = NULL;
    call->exchange = NULL;
    calls->in_flight -= job && job->counted;
    while (calls->waiting.first && has_free_place(calls)) {
        struct m2m_call *next = calls->waiting.first;
        unlink_call(next);
        start(next);
    }
    return job;
}

static void end(void *context)
{
    struct m2m_call *call = context;
    struct job *job = release(call);
    struct m2m_response response = {0};
    if (job)
        response = job->exchange.response;
    else
        m2m_response_lose(&response);
    free(job);
    call->done(call->context, &response);
    m2m_response_free(&response);
}

/* Leaves the reason in the response if the ID is still not known. */
static void take_cse_id(struct m2m_inbox *inbox, struct m2m_response *response)
{
    const cJSON *base = m2m_response_resource(response);
    const char *id = json_string(base, "csi");
    const char *provider = json_string(base, "spi");
    if (!m2m_succeeded(response->status)) {
        const struct m2m_response failure = *response;
        m2m_say(response->message,
                "cannot ask the CSE for its ID over HTTP, so set cse.id or mend this: %s",
                failure.message);
    } else if (!id || !m2m_inbox_set_cse_id(inbox, id)) {
        response->status = M2M_NOT_IMPLEMENTED;
        m2m_say(response->message, "the CSE does not tell its ID; set cse.id");
    } else if (provider && strncmp(provider, "//", 2) == 0) { /* ACME puts its CSE-ID there */
        m2m_inbox_set_sp_id(inbox, provider + 2);
    }
}

static void on_finished(struct m2m_exchange *exchange)
{
    struct job *job = (struct job *)exchange;
    struct m2m_inbox *inbox = job->call->owner->inbox;
    struct m2m_response *response = &exchange->response;
    enum binding binding = job->binding;
    job->binding = NOT_SENT;
    bool stepped = exchange->stamped &&
                   m2m_inbox_learn_time(inbox, exchange->stamp, job->sent_at, clock_monotonic());

    /* After a step of the CSE's clock, the expiry or the echo only looked late. */
    if (stepped && response->status == M2M_TIMEOUT && !job->repeated &&
        !exchange->request->deadline) {
        job->repeated = true;
        send_exchange(job, exchange->request, binding);
        return;
    }
    if (exchange->request == &retrieve_base) {
        take_cse_id(inbox, response);
        response->sent = false;
        if (job->request.operation && response->status != M2M_NO_ANSWER) {
            send_request(job);
            return;
        }
    }
    end(job->call);
}

static size_t size_of(const char *text)
{
    return text ? strlen(text) + 1 : 0;
}

static const char *copy_text(char **room, const char *text)
{
    if (!text)
        return NULL;
    const char *copy = memcpy(*room, text, size_of(text));
    *room += size_of(text);
    return copy;
}

static struct job *new_job(struct m2m_call *call, const struct m2m_request *request)
{
    struct job *job = calloc(1, sizeof *job + size_of(request->path) + size_of(request->content) +
                                    size_of(request->discover_label));
    if (!job)
        return NULL;
    char *room = job->texts;
    job->exchange.finished = on_finished;
    job->call = call;
    job->request = *request;
    job->request.path = copy_text(&room, request->path);
    job->request.content = copy_text(&room, request->content);
    job->request.discover_label = copy_text(&room, request->discover_label);
    return job;
}

void m2m_calls_add(struct m2m_calls *calls, struct m2m_call *call,
                   const struct m2m_request *request)
{
    assert(call->done && !m2m_is_pending(call));
    assert(!request || (request->operation && request->path));
    struct job *job = new_job(call, request ? request : &(struct m2m_request){0});
    call->owner = calls;
    call->exchange = (struct m2m_exchange *)job;
    call->timer = (struct loop_timer){.expired = end, .context = call};
    if (!job) {
        link_call(call, false);
        end_soon(call);
    } else if (job->request.at_once || m2m_calls_have_room(calls)) {
        start(call);
    } else {
        link_call(call, true);
        m2m_say(job->exchange.response.message, "its time was up while it waited for others");
        if (job->request.deadline)
            loop_timer_start(calls->loop, &call->timer, job->request.deadline);
    }
}

void m2m_calls_cancel(struct m2m_calls *calls, struct m2m_call *call)
{
    assert(call->owner == calls);
    struct job *job = job_of(call);
    if (job && job->binding == OVER_HTTP)
        m2m_http_cancel(calls->http, &job->exchange);
    else if (job && job->binding == OVER_MQTT)
        m2m_mqtt_cancel(&job->exchange);
    if (job)
        m2m_response_free(&job->exchange.response);
    free(release(call));
}

void m2m_calls_cancel_all(struct m2m_calls *calls)
{
    while (calls->waiting.first)
        m2m_calls_cancel(calls, calls->waiting.first);
    while (calls->started.first)
        m2m_calls_cancel(calls, calls->started.first);
}

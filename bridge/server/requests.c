/* Takes each held request through its stages, and answers it by its deadline. */
#include "bridge/server/request.h"

#include "base/log.h"
#include "base/memory.h"

#include <stdlib.h>

#define MAX_HELD_PER_CONNECTION 100
#define COMPLETION_RETRY (2 * USEC_PER_SEC)

/* The operations that an adapter gets in one call. */
struct batch {
    enum operation_kind kind;
    const struct node *parent;
    const struct node_handlers *handlers;
    struct operation *first, *last;
};

static void free_request(struct request *request)
{
    for (size_t i = 0; i < request->item_count; i++) {
        if (request->items[i].reserved)
            node_unwatch(request->items[i].reserved);
    }
    free(request->batches);
    free(request->peer);
    free(request);
}

static bool shares_a_node(const struct request *a, const struct request *b)
{
    for (size_t i = 0; i < a->item_count; i++) {
        for (size_t k = 0; k < b->item_count; k++) {
            if (UA_NodeId_equal(a->service->target(a->asked, i), b->service->target(b->asked, k)))
                return true;
        }
    }
    return false;
}

/* Commands that wait for their nodes to be loaded go on in any order, so the first could be carried
 * out last. The list has the newest first. */
static bool must_queue(const struct request *request)
{
    for (const struct request *earlier = request->next; earlier && request->service->is_command;
         earlier = earlier->next) {
        if (earlier->service->is_command && earlier->stage != STAGE_OPERATING &&
            shares_a_node(earlier, request))
            return true;
    }
    return false;
}

static void wake_queued(const struct server *server)
{
    for (struct request *request = server->requests; request; request = request->next) {
        if (request->stage == STAGE_QUEUED)
            loop_timer_start(server->loop, &request->timer, 0);
    }
}

static void answer(struct request *request)
{
    struct request **link = &request->server->requests;

    while (*link != request)
        link = &(*link)->next;
    *link = request->next;
    if (request->stage != STAGE_OPERATING)
        wake_queued(request->server);
    loop_timer_stop(request->server->loop, &request->timer);
    for (size_t i = 0; request->service->finish && i < request->item_count; i++)
        request->service->finish(request, i);
    hold_release(request->reply);
    free_request(request);
}

static void give_up(struct request *request, UA_StatusCode status)
{
    for (size_t i = 0; i < request->item_count; i++) {
        struct request_item *item = &request->items[i];
        bool is_unstarted = request->stage != STAGE_OPERATING && item->status == UA_STATUSCODE_GOOD;

        if (item->waiter.pending || is_unstarted)
            item->status = status;
        operation_leave(&item->waiter);
    }
    answer(request);
}

/* The request goes on from the loop, and not from within the adapter's call. */
static void note_result(struct waiter *waiter, UA_StatusCode status)
{
    struct request_item *item = (struct request_item *)waiter;
    struct request *request = item->request;

    item->status = status;
    if (--request->waiting == 0)
        loop_timer_start(request->server->loop, &request->timer, 0);
}

static struct batch *find_batch(struct request *request, enum operation_kind kind,
                                const struct node *node)
{
    if (kind != OPERATION_READ && kind != OPERATION_WRITE)
        return NULL;
    for (size_t i = request->batch_count; i-- > 0;) {
        struct batch *batch = &request->batches[i];

        if (batch->parent == node->parent && batch->handlers == node->handlers)
            return batch;
    }
    return NULL;
}

static bool has_node(const struct batch *batch, const struct node *node)
{
    const struct operation *operation = node->pending ? batch->first : NULL;

    while (operation && operation->node != node)
        operation = operation->next;
    return operation != NULL;
}

bool request_operate(struct request *request, size_t index, enum operation_kind kind,
                     struct node *node, UA_Variant *values, size_t value_count)
{
    struct request_item *item = &request->items[index];
    struct batch *batch = find_batch(request, kind, node);
    const struct operation model = {
        .node = node,
        .values = values,
        .value_count = value_count,
        .deadline = request->deadline,
        .user = request->user->name,
        .role = request->user->role,
    };

    if (kind == OPERATION_WRITE && batch && has_node(batch, node)) {
        UA_Array_delete(values, value_count, &UA_TYPES[UA_TYPES_VARIANT]);
        return false;
    }
    struct operation *operation = operation_open(kind, &model, &item->waiter);

    item->has_waited = true;
    request->waiting++;
    if (operation && batch) {
        batch->last = batch->last->next = operation;
    } else if (operation) {
        if (!request->batches)
            request->batches = memory_zeroed(request->item_count, sizeof *request->batches);
        request->batches[request->batch_count++] =
            (struct batch){kind, node->parent, node->handlers, operation, operation};
    }
    return true;
}

/* An adapter may have removed nodes of this batch while it handled an earlier one. */
static void dispatch(struct batch *batch)
{
    void (*const handlers[])(struct operation *) = {
        [OPERATION_READ] = batch->handlers->read,
        [OPERATION_WRITE] = batch->handlers->write,
        [OPERATION_CALL] = batch->handlers->call,
        [OPERATION_BROWSE] = batch->handlers->browse,
    };

    for (struct operation **link = &batch->first; *link;) {
        struct operation *operation = *link;

        if (operation->node) {
            link = &operation->next;
        } else {
            *link = operation->next;
            operation_done(operation, UA_STATUSCODE_BADNODEIDUNKNOWN);
        }
    }
    if (batch->first)
        handlers[batch->kind](batch->first);
}

/* Returns whether the request now waits; its timer then brings it back. */
static bool dispatch_all(struct request *request)
{
    size_t count = request->batch_count;

    if (request->waiting == 0)
        return false;
    request->batch_count = 0;
    loop_timer_start(request->server->loop, &request->timer, request->deadline);
    for (size_t i = 0; i < count; i++)
        dispatch(&request->batches[i]);
    return true;
}

static struct node *needed_object(const struct request *request, size_t index)
{
    const struct server *server = request->server;
    const UA_NodeId *id = request->service->target(request->asked, index);
    const struct node *node = nodestore_find(server, id);
    struct node *needed = NULL;

    if (!node || node->is_absent)
        needed = space_incomplete_ancestor(server->space, id);
    if (!needed && request->service->needs)
        needed = request->service->needs(request, index);
    return needed && access_of_role(server, request->user->role, needed) & PERMIT_BROWSE ? needed
                                                                                         : NULL;
}

/* A deep NodeId takes one round for each level. */
static void complete(struct request *request, size_t index)
{
    struct request_item *item = &request->items[index];
    struct node *needed = item->status == UA_STATUSCODE_GOOD ? needed_object(request, index) : NULL;

    if (!needed || (item->has_waited && item->completed == UA_NodeId_hash(&needed->id)))
        return;
    item->completed = UA_NodeId_hash(&needed->id);
    (void)request_operate(request, index, OPERATION_BROWSE, needed, NULL, 0);
}

static void advance(void *context)
{
    struct request *request = context;

    if (request->waiting > 0 ||
        (request->stage == STAGE_QUEUED && clock_monotonic() >= request->deadline)) {
        give_up(request, UA_STATUSCODE_BADTIMEOUT);
        return;
    }
    if (request->stage == STAGE_COMPLETING) {
        for (size_t i = 0; i < request->item_count; i++)
            complete(request, i);
        if (dispatch_all(request))
            return;
        request->stage = STAGE_QUEUED;
    }
    if (request->stage == STAGE_QUEUED) {
        if (must_queue(request)) {
            loop_timer_start(request->server->loop, &request->timer, request->deadline);
            return;
        }
        request->stage = STAGE_OPERATING;
        wake_queued(request->server);
        for (size_t i = 0; request->service->operate && i < request->item_count; i++) {
            if (request->items[i].status == UA_STATUSCODE_GOOD)
                request->service->operate(request, i);
        }
        if (dispatch_all(request))
            return;
    }
    answer(request);
}

/* A little before the client's own time-out, so that it hears why. */
static usec_t find_deadline(const struct server *server, const struct service *service,
                            const UA_RequestHeader *header)
{
    usec_t wait = server->settings->request_deadline;
    usec_t hint = header->timeoutHint * USEC_PER_MS * 9 / 10;

    if (service->longest_wait && service->longest_wait < wait)
        wait = service->longest_wait;
    return clock_monotonic() + (hint > 0 && hint < wait ? hint : wait);
}

static void before(void *context, size_t index, const void *asked)
{
    struct server *server = context;
    const struct service *service = &services[index];
    const UA_RequestHeader *header = asked;
    const struct session *session = access_find_session(server, &header->authenticationToken);
    size_t count = service->count ? service->count(asked) : 0;

    server->header = header;
    server->viewer = session && service->browses ? session->user : NULL;
    if (session && count > SERVER_MAX_NODES_PER_REQUEST)
        log_warning("refused a request of %s at %s: it names %zu nodes, and the limit is %d",
                    session->user->name, session->peer, count, SERVER_MAX_NODES_PER_REQUEST);
    /* The library refuses the whole request without a session, or beyond the limit. */
    if (!session || count == 0 || count > SERVER_MAX_NODES_PER_REQUEST)
        return;
    struct request *request = memory_zeroed(1, sizeof *request + count * sizeof *request->items);

    *request = (struct request){
        .server = server,
        .service = service,
        .user = session->user,
        .peer = memory_format("%s", session->peer),
        .asked = asked,
        .deadline = find_deadline(server, service, header),
        .timer = {.expired = advance, .context = request},
        .item_count = count,
    };
    for (size_t i = 0; i < count; i++) {
        request->items[i] = (struct request_item){.waiter.done = note_result, .request = request};
        if (service->prepare)
            service->prepare(request, i);
    }
    server->preparing = request;
}

static void after(void *context, struct held_reply *reply)
{
    struct server *server = context;
    struct request *request = server->preparing;
    UA_ResponseHeader *header = reply ? reply->response : NULL;

    server->preparing = NULL;
    server->header = NULL;
    server->viewer = NULL;
    for (size_t i = 0; request && i < request->item_count; i++) {
        if (request->items[i].hidden)
            request->items[i].hidden->is_hidden = false;
    }
    if (!request || !reply || header->serviceResult != UA_STATUSCODE_GOOD) {
        if (reply)
            hold_release(reply);
        if (request)
            free_request(request);
        return;
    }
    request->reply = reply;
    request->next = server->requests;
    server->requests = request;
    if (reply->others_held < MAX_HELD_PER_CONNECTION) {
        advance(request);
        return;
    }
    log_warning("refused a request of %s at %s, which has %d waiting already", request->user->name,
                request->peer, MAX_HELD_PER_CONNECTION);
    give_up(request, UA_STATUSCODE_BADTOOMANYOPERATIONS);
}

static void log_refusal(void *context, UA_StatusCode status)
{
    struct server *server = context;
    const char *peer = hold_peer();

    if (status == UA_STATUSCODE_BADSECURITYPOLICYREJECTED)
        log_warning("refused a client at %s: it must use a policy that is in opcua.security", peer);
    else if (status == UA_STATUSCODE_BADIDENTITYTOKENINVALID)
        log_warning("refused a client at %s: it must use an offered endpoint, and give a user name "
                    "unless there is opcua.anonymous",
                    peer);
    else if (status == UA_STATUSCODE_BADTOOMANYSESSIONS)
        log_warning("refused a session of %s; raise opcua.maxSessions, which is %d", peer,
                    server->settings->max_sessions);
    else if (status == UA_STATUSCODE_BADTCPMESSAGETOOLARGE)
        log_warning("refused a request of %s; raise opcua.maxMessageSize, which is %d", peer,
                    server->settings->max_message_size);
}

/* Monitored items may wait for nodes below an incomplete object, as after a restart of either end.
 * Their clients ask nothing more, so the object is completed for them. */

struct completions {
    struct operation *first;
    struct server *server;
};

static void complete_for_item(void *context, struct node *absent)
{
    struct completions *completions = context;
    const struct operation model = {
        .node = space_incomplete_ancestor(absent->space, &absent->id),
        .next = completions->first,
        .deadline = clock_monotonic() + completions->server->settings->request_deadline,
        .user = "",
    };
    struct operation *operation =
        model.node ? operation_open(OPERATION_BROWSE, &model, NULL) : NULL;

    if (operation)
        completions->first = operation;
}

static void complete_for_items(void *context)
{
    struct server *server = context;
    struct completions completions = {.server = server};

    loop_timer_start(server->loop, &server->completion_timer, clock_monotonic() + COMPLETION_RETRY);
    space_walk_absent(server->space, complete_for_item, &completions);
    while (completions.first) {
        struct operation *operation = completions.first;

        completions.first = operation->next;
        operation->next = NULL;
        if (operation->node)
            operation->node->handlers->browse(operation);
        else
            operation_done(operation, UA_STATUSCODE_BADNODEIDUNKNOWN);
    }
}

void requests_install(struct server *server, UA_ServerConfig *config)
{
    static struct hold_service types[SERVICE_COUNT];

    for (size_t i = 0; i < SERVICE_COUNT; i++)
        types[i] = services[i].types;
    hold_install(config,
                 &(struct hold_settings){types, SERVICE_COUNT, before, after, log_refusal, server});
    server->completion_timer =
        (struct loop_timer){.expired = complete_for_items, .context = server};
    loop_timer_start(server->loop, &server->completion_timer, 0);
}

void requests_abandon(struct server *server)
{
    loop_timer_stop(server->loop, &server->completion_timer);
    for (struct request *request = server->requests, *next; request; request = next) {
        next = request->next;
        give_up(request, UA_STATUSCODE_BADSHUTDOWN);
    }
}

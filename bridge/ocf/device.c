/* The dialogue with one device. It has one request at a time, and `advance` chooses the next: a
 * write, a walk, or a read of the resource that has been quiet for longest. Observing is a read
 * that stays open. It is renewed like a poll, since a device that restarts forgets its observers.
 */
#include "bridge/ocf/client.h"

#include "base/log.h"
#include "base/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CBOR_CONTENT_FORMAT 60
#define LONGEST_RETRY (5 * USEC_PER_SEC)
#define PERIODS_PER_WALK 12
#define PERIODS_AFTER_SILENCE 3 /* for a resource, whose timeouts hold up the others */

struct coap_message ocf_get(const char *path, bool baseline)
{
    return (struct coap_message){.code = COAP_GET,
                                 .path = path,
                                 .queries = {baseline ? "if=oic.if.baseline" : NULL},
                                 .accept = COAP_NUMBER(OCF_CONTENT_FORMAT)};
}

static bool is_silence(const struct coap_result *result)
{
    return result->outcome == COAP_UNANSWERED || result->outcome == COAP_NOT_SENT;
}

struct cbor_item *ocf_decode(const struct coap_result *result, UA_StatusCode *status,
                             char problem[OCF_PROBLEM_SIZE])
{
    const struct coap_message *response = &result->response;
    const char *cause = result->problem;
    struct cbor_item *item = NULL;
    char code[COAP_CODE_TEXT_SIZE];

    *status =
        is_silence(result) ? UA_STATUSCODE_BADNOCOMMUNICATION : UA_STATUSCODE_BADDECODINGERROR;
    if (result->outcome == COAP_ANSWERED && response->code != COAP_CONTENT) {
        *status = coap_status_of(result, COAP_GET);
        snprintf(problem, OCF_PROBLEM_SIZE, "it answered %s%s",
                 coap_code_text(response->code, code),
                 response->code == COAP_UNAUTHORIZED
                     ? "; it may demand OCF security, which the bridge lacks"
                     : "");
        return NULL;
    }
    if (result->outcome == COAP_ANSWERED) {
        cause = "its answer is not CBOR";
        if (!response->format.present || response->format.value == OCF_CONTENT_FORMAT ||
            response->format.value == CBOR_CONTENT_FORMAT)
            item = cbor_decode(response->body, response->length, &cause);
    }
    snprintf(problem, OCF_PROBLEM_SIZE, "%s", item ? "" : cause);
    return item;
}

void ocf_device_wake(struct ocf_device *device)
{
    loop_timer_start(device->client->loop, &device->timer, 0);
}

/* It does not overtake those that are due already, so that busy clients cannot starve them. */
void ocf_device_refresh(struct ocf_resource *resource)
{
    usec_t now = clock_monotonic();

    if (resource->due > now)
        resource->due = now;
    ocf_device_wake(resource->set->context);
}

static void stop_reading(struct ocf_resource *resource)
{
    struct ocf_device *device = resource->set->context;

    coap_request_cancel(resource->request);
    resource->request = NULL;
    resource->is_observed = false;
    resource->due = 0;
    if (device->reading == resource)
        device->reading = NULL;
    operations_finish_list(&resource->readers, UA_STATUSCODE_GOOD);
}

static void stop_walk(struct ocf_device *device)
{
    coap_lookup_cancel(device->walk.lookup);
    coap_request_cancel(device->walk.request);
    device->walk.lookup = NULL;
    device->walk.request = NULL;
    ocf_links_free(&device->walk.links);
}

static void go_offline(struct ocf_device *device, UA_StatusCode status, const char *what,
                       const char *cause)
{
    char *problem = memory_format("%s: %s", what, cause);
    usec_t pause = device->period < LONGEST_RETRY ? device->period : LONGEST_RETRY;

    /* How it fails to answer may differ from one attempt to the next, which is no news. */
    if (status == UA_STATUSCODE_BADNOCOMMUNICATION
            ? status != device->status
            : !device->problem || strcmp(problem, device->problem) != 0)
        log_warning("the OCF device %s is offline: %s", device->name, problem);
    free(device->problem);
    device->problem = problem;
    device->status = status;
    device->walk.due = device->is_online ? 0 : clock_monotonic() + pause;
    device->is_online = false;

    stop_walk(device);
    ocf_identity_set_status(device, status);
    for (struct ocf_resource *resource = device->resources.first; resource;
         resource = resource->next) {
        ocf_resource_set_status(resource, status);
        stop_reading(resource);
    }
    ocf_writes_abandon(device);
    operations_finish_list(&device->browsers, UA_STATUSCODE_GOOD);
    ocf_device_wake(device);
}

/* ---- Reading ---- */

static void note_problem(struct ocf_resource *resource, const char *problem)
{
    const struct ocf_device *device = resource->set->context;

    if (problem && (!resource->problem || strcmp(problem, resource->problem) != 0))
        log_warning("no values from %s of the OCF device %s: %s", resource->href, device->name,
                    problem);
    else if (!problem && resource->problem)
        log_info("%s of the OCF device %s gives values again", resource->href, device->name);
    else
        return;
    memory_set_text(&resource->problem, problem);
}

static void take_state(struct ocf_resource *resource, const struct coap_result *result,
                       bool is_notification)
{
    struct ocf_device *device = resource->set->context;
    bool is_platform = strcmp(resource->href, OCF_PLATFORM_HREF) == 0;
    char problem[OCF_PROBLEM_SIZE];
    UA_StatusCode status;
    struct cbor_item *reply = ocf_decode(result, &status, problem);
    struct ocf_update update = {.problem = problem};
    usec_t time = clock_wall();

    if (reply)
        update = ocf_resource_update(resource, reply, is_notification, time);
    if (update.problem)
        ocf_resource_set_status(resource, status);
    if (is_platform && update.problem)
        ocf_identity_lose_platform(device, status);
    else if (is_platform)
        ocf_identity_show_platform(device, reply, time);
    if (status == UA_STATUSCODE_BADNOTFOUND && !resource->problem)
        device->walk.due = 0;
    note_problem(resource, update.problem);
    device->must_arrange |= update.has_new_links;
    if (update.is_partial)
        ocf_device_refresh(resource);
    cbor_free(reply);
}

static void resource_answered(void *context, const struct coap_result *result)
{
    struct ocf_resource *resource = context;
    struct ocf_device *device = resource->set->context;
    bool was_asked = device->reading == resource, was_unanswered = resource->was_unanswered;

    if (!result->observing)
        resource->request = NULL;
    if (was_asked)
        device->reading = NULL;
    resource->was_read = true;
    resource->is_observed = result->observing;
    resource->was_unanswered = is_silence(result);

    /* The first time, the whole device is in doubt. If it then answers a walk, and this resource
     * stays silent, the fault is the resource's alone. */
    if (resource->was_unanswered && !was_unanswered) {
        go_offline(device, UA_STATUSCODE_BADNOCOMMUNICATION, resource->href, result->problem);
        return;
    }
    /* A notification puts off the next renewal, but not a read that a client or a write wants. */
    if (was_asked || resource->due > clock_monotonic())
        resource->due = clock_monotonic() +
                        device->period * (resource->was_unanswered ? PERIODS_AFTER_SILENCE : 1);
    take_state(resource, result, !was_asked);
    if (was_asked)
        operations_finish_list(&resource->readers, UA_STATUSCODE_GOOD);
    ocf_device_wake(device);
}

static void read_resource(struct ocf_device *device, struct ocf_resource *resource)
{
    struct coap_message request = ocf_get(resource->href, resource->has_baseline);

    device->reading = resource;
    request.observe.present = resource->is_observable;
    if (resource->request)
        coap_request_renew(resource->request);
    else
        resource->request =
            coap_peer_ask(device->peer, &request, USEC_NEVER, resource_answered, resource);
}

static void on_read(struct operation *first)
{
    struct ocf_resource *resource = ((struct ocf_property *)node_context(first->node))->resource;
    struct ocf_device *device = resource->set->context;

    if (!device->is_online || resource->was_unanswered) {
        operations_done(first, UA_STATUSCODE_GOOD);
        return;
    }
    operations_enlist(&resource->readers, first);
    ocf_device_refresh(resource);
}

static void on_browse(struct operation *operation)
{
    struct ocf_device *device = node_context(operation->node);

    if (device->problem)
        operation_done(operation, UA_STATUSCODE_GOOD);
    else
        operations_enlist(&device->browsers, operation);
}

static const struct node_handlers variable_handlers = {.read = on_read, .write = ocf_writes_add};
static const struct node_handlers device_handlers = {.browse = on_browse};

/* ---- Walking ---- */

static void arrange(struct ocf_device *device)
{
    size_t left_out =
        device->links.skipped +
        ocf_resources_arrange(&device->resources, &device->links, device->anchor, stop_reading);

    for (const struct ocf_resource *each = device->resources.first; each; each = each->next)
        left_out += each->members.skipped;
    if (left_out > 0 && left_out != device->links_left_out)
        log_warning("%zu links of the OCF device %s are left out: each lacks a usable href or rt, "
                    "or is beyond the 256 resources that a device may have",
                    left_out, device->name);
    device->links_left_out = left_out;
    device->must_arrange = false;
}

/* A node cannot change its type, so that takes a new one. Until every resource has been read, it
 * is incomplete, and clients may subscribe to variables that are yet to come. */
static void set_type(struct ocf_device *device, const char *device_type)
{
    struct ocf_model *model = &device->client->model;
    const struct node_spec spec = {
        .parent = model->device_set,
        .type = ocf_model_device_type(model, device_type),
        .ns = model->ns,
        .id = device->name,
        .name = device->name,
        .handlers = &device_handlers,
        .context = device,
    };

    if (spec.type == device->type)
        return;
    ocf_resources_clear(&device->resources, stop_reading);
    node_remove(device->resources.device);
    device->type = spec.type;
    device->resources.device = space_add(model->space, &spec);
    node_set_incomplete(device->resources.device, true);
    ocf_identity_add_nodes(device);
    device->must_arrange = true;
}

static void fail_walk(struct ocf_device *device, UA_StatusCode status, const char *path,
                      const char *cause)
{
    char url[OCF_URL_SIZE];
    char *what = memory_format("%s%s", ocf_address_url(&device->address, url), path);

    device->checked = device->walk.began;
    go_offline(device, status, what, cause);
    free(what);
}

static uint64_t links_digest(const struct ocf_links *links)
{
    uint64_t digest = links->skipped;

    for (size_t i = 0; i < links->count; i++)
        digest += ocf_link_digest(links->items[i].anchor, &links->items[i]);
    return digest;
}

static void take_links(struct ocf_device *device, const struct cbor_item *reply)
{
    struct ocf_links *links = &device->walk.links;
    const char *device_type = NULL;

    ocf_links_ensure(links, OCF_PLATFORM_HREF, "oic.wk.p");
    device->anchor = ocf_links_own_anchor(links, device->identity.di);
    for (size_t i = 0; i < links->count && !device_type; i++) {
        const struct ocf_link *link = &links->items[i];

        if (strcmp(link->href, OCF_DEVICE_HREF) == 0 &&
            (!link->anchor || link->anchor == device->anchor))
            device_type = ocf_link_device_type(link);
    }
    set_type(device, device_type);
    ocf_identity_show_device(device, reply, device_type, clock_wall());
    device->must_arrange |= links_digest(links) != links_digest(&device->links);
    ocf_links_free(&device->links);
    device->links = *links;
    *links = (struct ocf_links){0};
}

static void finish_walk(struct ocf_device *device, const struct cbor_item *reply,
                        const struct ocf_identity *identity)
{
    char url[OCF_URL_SIZE];

    if (!device->is_online)
        log_info("the OCF device %s is online at %s", device->name,
                 ocf_address_url(&device->address, url));
    if (device->identity.di[0] && strcmp(identity->di, device->identity.di) != 0) {
        log_info("the OCF device %s has a new di, %s", device->name, identity->di);
        ocf_device_check(device);
    }
    if (memcmp(identity, &device->identity, sizeof *identity) != 0 ||
        !ocf_same_address(&device->last_address, &device->address))
        ocf_discovery_remember(device->client->discovery);
    device->identity = *identity;
    device->last_address = device->address;
    device->is_online = true;
    device->status = UA_STATUSCODE_GOOD;
    memory_set_text(&device->problem, NULL);
    device->checked = device->walk.began;
    device->walk.due = clock_monotonic() + PERIODS_PER_WALK * device->period;
    device->walk.is_probing = device->walk.follows_endpoint = false;
    take_links(device, reply);
    ocf_device_wake(device);
}

static void description_answered(void *context, const struct coap_result *result)
{
    struct ocf_device *device = context;
    char problem[OCF_PROBLEM_SIZE];
    UA_StatusCode status;
    struct cbor_item *reply = ocf_decode(result, &status, problem);
    struct ocf_identity identity;

    device->walk.request = NULL;
    /* Behind port forwarding, the endpoint that a device names is out of reach. */
    if (!reply)
        device->walk.distrusts_endpoint = device->walk.follows_endpoint;
    if (!reply)
        fail_walk(device, status, OCF_DEVICE_HREF, problem);
    else if (!ocf_identity_read(reply, &identity))
        fail_walk(device, status, OCF_DEVICE_HREF, "it has no di");
    else if (ocf_discovery_is_other(device, &identity))
        fail_walk(device, UA_STATUSCODE_BADNOCOMMUNICATION, "", "another device answers there");
    else
        finish_walk(device, reply, &identity);
    cbor_free(reply);
}

static bool connect_to(struct ocf_device *device, const struct sockaddr_storage *address)
{
    device->address = *address;
    if (coap_peer_connect(device->peer, address, NULL))
        return true;
    fail_walk(device, UA_STATUSCODE_BADNOCOMMUNICATION, "",
              "there is no route to it, or no file descriptor left");
    return false;
}

static void walk_to(struct ocf_device *device, const char *path, coap_answered *answered)
{
    const struct coap_message request = ocf_get(path, false);

    device->walk.request = coap_peer_ask(device->peer, &request, USEC_NEVER, answered, device);
}

static void links_answered(void *context, const struct coap_result *result)
{
    struct ocf_device *device = context;
    char problem[OCF_PROBLEM_SIZE];
    UA_StatusCode status;
    struct cbor_item *reply = ocf_decode(result, &status, problem);
    const char *cause = reply ? ocf_links_parse(reply, &device->walk.links) : problem;
    struct sockaddr_storage endpoint = device->address;
    uint16_t port = cause || device->is_online || device->walk.distrusts_endpoint
                        ? 0
                        : ocf_links_other_port(reply, &endpoint);

    cbor_free(reply);
    device->walk.request = NULL;
    if (cause) {
        fail_walk(device, status, OCF_DISCOVERY_HREF, cause);
        return;
    }
    device->walk.is_probing = false;
    device->walk.follows_endpoint = port != 0;
    ocf_address_set_port(&endpoint, port);
    if (!port || connect_to(device, &endpoint))
        walk_to(device, OCF_DEVICE_HREF, description_answered);
}

void ocf_device_move(struct ocf_device *device, const struct sockaddr_storage *address)
{
    stop_walk(device);
    device->walk.began = clock_monotonic();
    device->walk.is_probing = false;
    if (connect_to(device, address))
        walk_to(device, OCF_DISCOVERY_HREF, links_answered);
}

void ocf_device_probe_answered(struct ocf_device *device, const struct sockaddr_storage *from)
{
    if (device->walk.is_probing && ocf_same_host(from, &device->address) &&
        !ocf_same_address(from, &device->address))
        ocf_device_move(device, from);
}

static void looked_up(void *context, const struct sockaddr_storage *address, const char *problem)
{
    struct ocf_device *device = context;

    device->walk.lookup = NULL;
    if (!address) {
        device->checked = device->walk.began;
        go_offline(device, UA_STATUSCODE_BADNOCOMMUNICATION,
                   device->is_configured ? device->url.host : "its address", problem);
        return;
    }
    ocf_device_move(device, address);
    device->walk.probe_token = ocf_probe_token();
    device->walk.is_probing =
        ocf_probe_host(device->client->probe, address, device->walk.probe_token);
}

static void start_walk(struct ocf_device *device)
{
    device->walk.began = clock_monotonic();
    if (device->is_online)
        walk_to(device, OCF_DISCOVERY_HREF, links_answered);
    else if (device->is_configured)
        device->walk.lookup =
            coap_lookup_start(device->client->loop, &device->url, looked_up, device);
    else if (device->last_address.ss_family)
        ocf_device_move(device, &device->last_address);
    else
        looked_up(device, NULL, "discovery has not found it again");
}

void ocf_device_check(struct ocf_device *device)
{
    device->walk.due = 0;
    for (struct ocf_resource *each = device->resources.first; each; each = each->next)
        each->due = 0;
    ocf_device_wake(device);
}

/* ---- Choosing ---- */

/* The resource that is due first. Once each has been read, the device's node is complete. */
static struct ocf_resource *next_resource(struct ocf_device *device)
{
    struct ocf_resource *next = NULL;
    bool is_complete = true;

    for (struct ocf_resource *each = device->resources.first; each; each = each->next) {
        is_complete = is_complete && each->was_read;
        if (!next || each->due < next->due)
            next = each;
    }
    node_set_incomplete(device->resources.device, !is_complete);
    if (is_complete)
        operations_finish_list(&device->browsers, UA_STATUSCODE_GOOD);
    return next;
}

static void advance(void *context)
{
    struct ocf_device *device = context;
    usec_t now = clock_monotonic();

    if (device->must_arrange)
        arrange(device);
    if (device->walk.lookup || device->walk.request || device->reading || device->is_writing)
        return;
    struct ocf_resource *resource = device->is_online ? next_resource(device) : NULL;
    usec_t due = resource && resource->due < device->walk.due ? resource->due : device->walk.due;

    /* Writes go first, but take turns with reads, so that neither can starve the other. */
    device->wrote_last = device->writes && (!device->wrote_last || due > now);
    if (device->wrote_last) {
        ocf_writes_start(device);
    } else if (device->walk.due <= now) {
        start_walk(device);
    } else if (resource && due <= now) {
        read_resource(device, resource);
    } else {
        loop_timer_start(device->client->loop, &device->timer, due);
    }
}

void ocf_device_start(struct ocf_device *device)
{
    static const struct coap_peer_events no_events = {0};
    struct ocf_client *client = device->client;

    device->peer = coap_peer_open(client->stack, &no_events, device);
    device->timer = (struct loop_timer){.expired = advance, .context = device};
    device->resources = (struct ocf_resources){
        .model = &client->model, .handlers = &variable_handlers, .context = device};
    ocf_links_ensure(&device->links, OCF_PLATFORM_HREF, "oic.wk.p");
    set_type(device, NULL);
    ocf_device_wake(device);
}

void ocf_device_free(struct ocf_device *device)
{
    if (device->peer) {
        device->is_online = false;
        stop_walk(device);
        ocf_writes_abandon(device);
        ocf_resources_clear(&device->resources, stop_reading);
        operations_finish_list(&device->browsers, UA_STATUSCODE_BADSHUTDOWN);
        node_remove(device->resources.device);
        coap_peer_close(device->peer);
        loop_timer_stop(device->client->loop, &device->timer);
    }
    ocf_links_free(&device->links);
    free(device->problem);
    free(device);
}

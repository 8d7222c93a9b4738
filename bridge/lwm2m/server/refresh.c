/* Each device is asked one thing at a time: whichever refresh has been due the longest. An instance
 * is read, discovered and given its attributes; then its dynamic resources are observed. A device
 * reports at least every pmax, so an observation that stays silent for longer is renewed. That
 * also polls what cannot be observed, and finds out a device that has gone. */
#include "bridge/lwm2m/server/server.h"

#include "base/log.h"

#include <inttypes.h>
#include <stdio.h>

#define LONGEST_RETRY (300 * USEC_PER_SEC)

/* A device may refuse a request that overtakes the answer to its Register. */
#define READS_BEFORE_GIVING_UP 3

static struct lwm2m_path path_of(const struct refresh *refresh)
{
    const struct lwm2m_path *path = &refresh->instance->path;

    return refresh->resource ? lwm2m_path_child(*path, refresh->resource->id) : *path;
}

/* 0 for a device that sleeps: waking it each minute would drain its battery. */
static usec_t pmax_of(const struct device *device)
{
    return device->registration.has_queue_mode && !device->settings->pmax_is_its_own
               ? 0
               : device->settings->pmax;
}

static usec_t after_silence(const struct device *device, usec_t start)
{
    usec_t pmax = pmax_of(device);

    return pmax ? start + pmax + pmax / 4 + 2 * USEC_PER_SEC : USEC_NEVER;
}

static const struct lwm2m_resource *description_at(const struct instance *instance,
                                                   const struct lwm2m_path *path)
{
    return instance && path->depth == LWM2M_RESOURCE
               ? lwm2m_object_resource(instance->object, path->id[2])
               : NULL;
}

static struct coap_number accept_for(const struct device *device, const struct lwm2m_path *path)
{
    const struct instance *instance = lwm2m_instance_find(device, path);
    const struct lwm2m_resource *description = description_at(instance, path);
    struct coap_number wanted = device->settings->format;

    if (device->refuses_accept)
        return (struct coap_number){0};
    if (wanted.present && wanted.value != LWM2M_FORMAT_TEXT)
        return wanted;
    if (wanted.present && description && !description->is_multiple)
        return COAP_NUMBER(description->type == LWM2M_OPAQUE ? LWM2M_FORMAT_OPAQUE
                                                             : LWM2M_FORMAT_TEXT);
    if (description || (instance && instance->object && path->depth == LWM2M_INSTANCE))
        return (struct coap_number){0};

    /* Without a description, only SenML tells a number from a text. */
    if (device->links.takes_senml_cbor)
        return COAP_NUMBER(LWM2M_FORMAT_SENML_CBOR);
    return (struct coap_number){device->links.takes_senml_json, LWM2M_FORMAT_SENML_JSON};
}

struct coap_request *lwm2m_device_ask(struct device *device, const struct lwm2m_path *path,
                                      struct coap_message request, usec_t deadline,
                                      coap_answered *answered, void *context)
{
    char ids[LWM2M_PATH_SIZE];
    char whole[LWM2M_PREFIX_SIZE + LWM2M_PATH_SIZE];

    snprintf(whole, sizeof whole, "%s%s", device->links.prefix, lwm2m_path_format(path, ids));
    request.path = whole;
    if (request.code == COAP_GET && !request.accept.present)
        request.accept = accept_for(device, path);
    return coap_peer_ask(device->peer, &request, deadline, answered, context);
}

/* False if there was no answer. */
static bool note_presence(struct device *device, const struct coap_result *result)
{
    if (result->outcome == COAP_ANSWERED || result->outcome == COAP_UNUSABLE) {
        lwm2m_device_heard(device);
        return true;
    }
    if (result->outcome == COAP_UNANSWERED)
        lwm2m_device_silent(device, result->problem);
    return false;
}

static const char *decode_reading(const struct instance *instance, const struct lwm2m_path *path,
                                  const struct coap_message *response,
                                  struct lwm2m_records *records)
{
    const struct lwm2m_resource *description = description_at(instance, path);
    enum lwm2m_format format = LWM2M_FORMAT_TLV;

    if (response->format.present && !lwm2m_format_of(response->format.value, &format))
        return "its data format is unknown";

    /* Old devices name no format. */
    if (!response->format.present && path->depth == LWM2M_RESOURCE &&
        !(description && description->is_multiple))
        format = description && description->type == LWM2M_OPAQUE ? LWM2M_FORMAT_OPAQUE
                                                                  : LWM2M_FORMAT_TEXT;
    return lwm2m_decode(format, path, response->body, response->length, records);
}

static UA_StatusCode take_reading(struct instance *instance, const struct lwm2m_path *path,
                                  const struct coap_result *result, bool is_repeat)
{
    struct device *device = instance->device;
    UA_StatusCode status = coap_status_of(result, COAP_GET);
    struct lwm2m_records records = {0};
    const char *problem = result->problem;
    char code[COAP_CODE_TEXT_SIZE];
    char name[LWM2M_PATH_SIZE];

    if (!note_presence(device, result))
        return status;
    if (status == UA_STATUSCODE_GOOD) {
        problem = decode_reading(instance, path, &result->response, &records);
        if (!problem) {
            lwm2m_show_records(device, path, &records);
            lwm2m_records_free(&records);
            return status;
        }
        status = UA_STATUSCODE_BADDECODINGERROR;
    } else if (!problem) {
        problem = coap_code_text(result->response.code, code);
        device->refuses_accept |= result->response.code == COAP_NOT_ACCEPTABLE;
    }
    log_at(is_repeat ? LOG_LEVEL_DEBUG : LOG_LEVEL_WARNING,
           "LwM2M device %s: %s cannot be read: %s", device->endpoint,
           lwm2m_path_format(path, name), problem);
    if (path->depth == LWM2M_RESOURCE || !instance->is_unreadable)
        lwm2m_show_failure(instance, path, status);
    return status;
}

UA_StatusCode lwm2m_take_reading(struct device *device, const struct lwm2m_path *path,
                                 const struct coap_result *result)
{
    struct instance *instance = lwm2m_instance_find(device, path);

    return instance ? take_reading(instance, path, result, true) : UA_STATUSCODE_BADNODEIDUNKNOWN;
}

static void end_turn(struct refresh *refresh, const struct coap_result *result)
{
    struct device *device = refresh->instance->device;

    refresh->is_observing = result->observing;
    if (!result->observing)
        refresh->request = NULL;
    if (device->busy == refresh || !result->observing)
        lwm2m_device_wake(device);
    if (device->busy == refresh)
        device->busy = NULL;
}

static void retry_later(struct refresh *refresh)
{
    usec_t pmax = pmax_of(refresh->instance->device);
    usec_t pause = refresh->failures < 8 ? USEC_PER_SEC << refresh->failures : LONGEST_RETRY;

    refresh->failures++;
    refresh->due =
        clock_monotonic() + (refresh->is_observed && pmax && pmax < pause ? pmax : pause);
}

/* Whether the device has had its say. If not, the refresh is due again when the device is. */
static bool is_answered(struct refresh *refresh, const struct coap_result *result)
{
    if (result->outcome == COAP_UNANSWERED)
        refresh->due = clock_monotonic();
    else if (result->outcome == COAP_NOT_SENT)
        retry_later(refresh);
    else
        return true;
    return false;
}

static void go_to_step(struct instance *instance, enum instance_step step)
{
    instance->step = step;
    instance->refresh.due = 0;
    if (step != STEP_READY)
        return;
    lwm2m_resources_drop_unconfirmed(instance);
    if (instance->is_unreadable)
        retry_later(&instance->refresh);
    else if (!instance->refresh.is_observed)
        instance->refresh.due = USEC_NEVER;
}

static bool asks_to_observe(const struct refresh *refresh)
{
    return refresh->instance->step == STEP_READY && refresh->is_observed && !refresh->is_polled;
}

static void on_values(void *context, const struct coap_result *result)
{
    struct refresh *refresh = context;
    struct instance *instance = refresh->instance;
    struct device *device = instance->device;
    struct lwm2m_path path = path_of(refresh);
    bool is_notification = device->busy != refresh;
    bool was_observe = !is_notification && asks_to_observe(refresh);

    device->server->notifications += is_notification;
    end_turn(refresh, result);

    /* What cannot be observed may yet be read. */
    refresh->is_polled =
        was_observe && result->outcome == COAP_ANSWERED && result->response.code != COAP_CONTENT;
    if (refresh->is_polled) {
        refresh->due = 0;
        return;
    }
    bool good = take_reading(instance, &path, result, refresh->failures > 0) == UA_STATUSCODE_GOOD;
    if (!is_answered(refresh, result))
        return;
    if (!good) {
        retry_later(refresh);
        if (instance->step == STEP_READ && refresh->failures >= READS_BEFORE_GIVING_UP) {
            instance->is_unreadable = true;
            go_to_step(instance, STEP_DISCOVER);
        }
        lwm2m_device_wake(device);
        return;
    }

    usec_t now = clock_monotonic();
    refresh->failures = 0;
    refresh->reported = now;
    refresh->due = result->observing                         ? after_silence(device, now)
                   : refresh->is_observed && pmax_of(device) ? now + pmax_of(device)
                                                             : USEC_NEVER;
    if (!refresh->resource)
        instance->is_unreadable = false;
    if (instance->step == STEP_READ)
        go_to_step(instance, STEP_DISCOVER);
}

/* A read shows neither what is executed nor what is only written. */
static bool needs_discovery(const struct instance *instance)
{
    for (size_t i = 0; instance->object && i < instance->object->resource_count; i++) {
        const struct lwm2m_resource *description = &instance->object->resources[i];
        if (!description->is_readable && (description->is_writable || description->is_executable))
            return true;
    }
    return instance->is_unreadable;
}

/* Without a list from the device, it is taken to have whatever it might. It will answer 4.04 for
 * the rest. */
static void confirm_discovered(struct instance *instance, const struct lwm2m_links *links)
{
    for (size_t i = 0; instance->object && i < instance->object->resource_count; i++) {
        const struct lwm2m_resource *description = &instance->object->resources[i];
        struct lwm2m_path path = lwm2m_path_child(instance->path, description->id);
        bool is_listed = links ? lwm2m_links_have(links, &path)
                               : description->is_mandatory || !description->is_readable;
        bool is_missed = description->is_readable
                             ? instance->is_unreadable
                             : description->is_writable || description->is_executable;
        if (is_listed && is_missed)
            lwm2m_resource_confirm(instance, description->id);
    }
    for (size_t i = 0; links && !instance->object && i < links->count; i++) {
        const struct lwm2m_path *path = &links->items[i].path;
        if (path->depth == LWM2M_RESOURCE && lwm2m_path_within(path, &instance->path))
            lwm2m_resource_confirm(instance, path->id[2]);
    }
}

static void on_discovered(void *context, const struct coap_result *result)
{
    struct refresh *refresh = context;
    struct instance *instance = refresh->instance;
    const struct coap_message *response = &result->response;
    struct lwm2m_links links = {0};

    end_turn(refresh, result);
    note_presence(instance->device, result);
    if (!is_answered(refresh, result))
        return;
    bool has_list = coap_status_of(result, COAP_GET) == UA_STATUSCODE_GOOD &&
                    !lwm2m_links_parse(response->body, response->length,
                                       instance->device->links.prefix, &links) &&
                    links.count > 0 && links.items[links.count - 1].path.depth >= LWM2M_RESOURCE;
    confirm_discovered(instance, has_list ? &links : NULL);
    lwm2m_links_free(&links);
    go_to_step(instance, STEP_ATTRIBUTES);
}

static bool needs_attributes(const struct instance *instance)
{
    bool observes = instance->refresh.is_observed;

    for (const struct resource *resource = SLIST_FIRST(&instance->resources); resource;
         resource = SLIST_NEXT(resource, entry))
        observes |= resource->refresh.is_observed;
    return observes && (pmax_of(instance->device) || instance->device->settings->pmin >= 0);
}

/* A device that refuses them is polled by the renewal of its observations. */
static void on_attributes(void *context, const struct coap_result *result)
{
    struct refresh *refresh = context;

    end_turn(refresh, result);
    note_presence(refresh->instance->device, result);
    if (is_answered(refresh, result))
        go_to_step(refresh->instance, STEP_READY);
}

static void write_attributes(struct instance *instance)
{
    struct device *device = instance->device;
    struct coap_message request = {.code = COAP_PUT};
    const char **query = request.queries;
    char pmin[32], pmax[32];

    snprintf(pmin, sizeof pmin, "pmin=%" PRId64, device->settings->pmin / USEC_PER_SEC);
    snprintf(pmax, sizeof pmax, "pmax=%" PRId64, pmax_of(device) / USEC_PER_SEC);
    if (device->settings->pmin >= 0)
        *query++ = pmin;
    if (pmax_of(device))
        *query = pmax;
    instance->refresh.request = lwm2m_device_ask(device, &instance->path, request, USEC_NEVER,
                                                 on_attributes, &instance->refresh);
}

/* False if the step needs no request. */
static bool ask(struct refresh *refresh)
{
    struct instance *instance = refresh->instance;
    struct coap_message request = {.code = COAP_GET};
    struct lwm2m_path path = path_of(refresh);
    coap_answered *answered = on_values;

    if (instance->step == STEP_DISCOVER && !needs_discovery(instance)) {
        go_to_step(instance, STEP_ATTRIBUTES);
        return false;
    }
    if (instance->step == STEP_ATTRIBUTES && !needs_attributes(instance)) {
        go_to_step(instance, STEP_READY);
        return false;
    }
    if (instance->step == STEP_ATTRIBUTES) {
        write_attributes(instance);
    } else if (refresh->request) {
        coap_request_renew(refresh->request);
    } else {
        if (instance->step == STEP_DISCOVER) {
            request.accept = COAP_NUMBER(LWM2M_FORMAT_LINKS);
            answered = on_discovered;
        }
        request.observe.present = asks_to_observe(refresh);
        refresh->request =
            lwm2m_device_ask(instance->device, &path, request, USEC_NEVER, answered, refresh);
    }
    return true;
}

static struct refresh *first_due(const struct device *device)
{
    struct refresh *first = NULL;

    for (struct instance *instance = TAILQ_FIRST(&device->instances); instance;
         instance = TAILQ_NEXT(instance, entry)) {
        if (!first || instance->refresh.due < first->due)
            first = &instance->refresh;
        for (struct resource *resource = SLIST_FIRST(&instance->resources);
             resource && instance->step == STEP_READY; resource = SLIST_NEXT(resource, entry))
            if (resource->refresh.due < first->due)
                first = &resource->refresh;
    }
    return first;
}

usec_t lwm2m_refresh_run(struct device *device, usec_t now)
{
    while (!device->busy) {
        struct refresh *refresh = first_due(device);
        if (!refresh)
            break;

        /* Even with nothing to observe, a device that has gone must be found out. */
        usec_t probe =
            device->presence == PRESENCE_ONLINE ? after_silence(device, device->heard) : 0;
        if (refresh->due > now && probe > now)
            return refresh->due < probe ? refresh->due : probe;
        if (ask(refresh))
            device->busy = refresh;
    }
    return USEC_NEVER;
}

void lwm2m_refresh_soon(struct refresh *refresh)
{
    refresh->due = 0;
    lwm2m_device_wake(refresh->instance->device);
}

void lwm2m_refresh_observations(struct device *device)
{
    for (struct instance *instance = TAILQ_FIRST(&device->instances); instance;
         instance = TAILQ_NEXT(instance, entry)) {
        if (instance->refresh.is_observed)
            instance->refresh.due = 0;
        for (struct resource *resource = SLIST_FIRST(&instance->resources); resource;
             resource = SLIST_NEXT(resource, entry))
            if (resource->refresh.is_observed)
                resource->refresh.due = 0;
    }
    lwm2m_device_wake(device);
}

static void renew_if_overdue(struct refresh *refresh)
{
    const struct device *device = refresh->instance->device;

    if (refresh->is_observed && refresh->due == USEC_NEVER &&
        device->heard - refresh->reported >= device->settings->pmax)
        lwm2m_refresh_soon(refresh);
}

/* A device in queue mode that speaks often never sleeps, so no waking renews its observations. A
 * timer would keep it awake, so they are renewed when it has just spoken. */
void lwm2m_refresh_overdue(struct device *device)
{
    if (pmax_of(device))
        return;
    for (struct instance *instance = TAILQ_FIRST(&device->instances); instance;
         instance = TAILQ_NEXT(instance, entry)) {
        renew_if_overdue(&instance->refresh);
        for (struct resource *resource = SLIST_FIRST(&instance->resources); resource;
             resource = SLIST_NEXT(resource, entry))
            renew_if_overdue(&resource->refresh);
    }
}

void lwm2m_refresh_stop(struct refresh *refresh)
{
    coap_request_cancel(refresh->request);
    end_turn(refresh, &(struct coap_result){0});
    refresh->is_polled = false;
    refresh->failures = 0;
    refresh->due = 0;
}

void lwm2m_refresh_restart(struct instance *instance)
{
    instance->step = STEP_READ;
    instance->is_unreadable = false;
    lwm2m_refresh_stop(&instance->refresh);
    for (struct resource *resource = SLIST_FIRST(&instance->resources); resource;
         resource = SLIST_NEXT(resource, entry)) {
        lwm2m_refresh_stop(&resource->refresh);
        resource->is_confirmed = false;
    }
}

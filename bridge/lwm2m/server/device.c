#include "bridge/lwm2m/server/server.h"

#include "base/log.h"
#include "base/memory.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_RETRY (60 * USEC_PER_SEC)

const char *lwm2m_presence_name(enum presence presence)
{
    static const char *const names[] = {"online", "asleep", "unreachable", "expired",
                                        "deregistered"};
    return names[presence];
}

bool lwm2m_device_is_registered(const struct device *device)
{
    return device->presence < PRESENCE_EXPIRED;
}

static int compare_endpoints(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static int compare_locations(const void *a, const void *b)
{
    return strcmp(a, b);
}

struct device *lwm2m_device_find(struct lwm2m_server *server, const char *endpoint)
{
    struct device **found = tfind(&endpoint, &server->by_endpoint, compare_endpoints);

    return found ? *found : NULL;
}

struct device *lwm2m_device_at(struct lwm2m_server *server, const char *location)
{
    char **found = tfind(location, &server->by_location, compare_locations);

    return found ? (struct device *)(*found - offsetof(struct device, registration.location))
                 : NULL;
}

struct instance *lwm2m_instance_find(const struct device *device, const struct lwm2m_path *path)
{
    struct instance *instance = TAILQ_FIRST(&device->instances);

    while (instance && !lwm2m_path_within(path, &instance->path))
        instance = TAILQ_NEXT(instance, entry);
    return instance;
}

void lwm2m_device_wake(struct device *device)
{
    loop_timer_start(device->server->host->loop, &device->timer, 0);
}

static void set_presence(struct device *device, enum presence presence)
{
    bool has_changed = device->presence != presence;

    device->presence = presence;
    coap_peer_hold(device->peer, presence == PRESENCE_ASLEEP);
    if (!has_changed)
        return;
    if (presence != PRESENCE_ONLINE)
        lwm2m_refresh_observations(device);
    lwm2m_show_presence(device);
    lwm2m_device_wake(device);
}

void lwm2m_device_heard(struct device *device)
{
    if (!lwm2m_device_is_registered(device))
        return;
    if (device->presence == PRESENCE_UNREACHABLE && device->silences > 0)
        log_info("LwM2M device %s answers again", device->endpoint);
    device->heard = clock_monotonic();
    device->silences = 0;
    device->retry = 0;
    set_presence(device, PRESENCE_ONLINE);
    lwm2m_refresh_overdue(device);
}

static void wait_before_retry(struct device *device)
{
    usec_t pause = device->silences < 6 ? USEC_PER_SEC << device->silences : LONGEST_RETRY;

    device->silences++;
    device->retry = clock_monotonic() + pause;
}

void lwm2m_device_silent(struct device *device, const char *why)
{
    if (!lwm2m_device_is_registered(device))
        return;
    if (device->registration.has_queue_mode) {
        set_presence(device, PRESENCE_ASLEEP);
        return;
    }
    if (device->presence != PRESENCE_UNREACHABLE)
        log_warning("LwM2M device %s is unreachable: %s", device->endpoint, why);
    wait_before_retry(device);
    set_presence(device, PRESENCE_UNREACHABLE);
    lwm2m_device_wake(device);
}

/* With the same prefix, requests for the one would reach the other. */
void lwm2m_device_displace(struct device *device, const char *prefix)
{
    if (strcmp(device->links.prefix, prefix) != 0)
        return;
    coap_peer_disconnect(device->peer);
    lwm2m_device_silent(device, "another device has its address now");
}

static void end_registration(struct device *device)
{
    if (lwm2m_device_is_registered(device))
        tdelete(device->registration.location, &device->server->by_location, compare_locations);
    memory_set_text(&device->registration.links, NULL);
    memory_set_text(&device->registration.address, NULL);
    for (struct instance *instance = TAILQ_FIRST(&device->instances); instance;
         instance = TAILQ_NEXT(instance, entry))
        lwm2m_refresh_restart(instance);
}

void lwm2m_device_leave(struct device *device, enum presence presence, const char *why)
{
    log_at(presence == PRESENCE_EXPIRED ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO,
           "LwM2M device %s is gone: %s", device->endpoint, why);
    coap_peer_disconnect(device->peer);
    end_registration(device);
    set_presence(device, presence);
    lwm2m_store_save_within(device->server, USEC_PER_SEC);
}

/* A device from the store has no session, until it answers. */
static usec_t probe(struct device *device, usec_t now)
{
    struct coap_url url;
    struct sockaddr_storage address;

    if (now >= device->retry) {
        if (coap_url_parse_authority(device->registration.address, false, &url) &&
            coap_url_address(&url, &address))
            coap_stack_probe(device->server->stack, &address);
        wait_before_retry(device);
    }
    return device->retry;
}

static usec_t earlier(usec_t a, usec_t b)
{
    return a < b ? a : b;
}

static void on_timer(void *context)
{
    struct device *device = context;
    const struct registration *registration = &device->registration;
    usec_t now = clock_monotonic();
    usec_t next = registration->expires;

    if (!lwm2m_device_is_registered(device))
        return;
    if (now >= registration->expires) {
        lwm2m_device_leave(device, PRESENCE_EXPIRED, "its lifetime has ended without an Update");
        return;
    }
    if (registration->has_queue_mode && device->presence == PRESENCE_ONLINE) {
        usec_t sleep = device->heard + device->server->config.awake;
        if (now >= sleep)
            set_presence(device, PRESENCE_ASLEEP);
        else
            next = earlier(next, sleep);
    }
    if (device->presence != PRESENCE_ASLEEP) {
        if (coap_peer_is_connected(device->peer))
            next =
                earlier(next, now < device->retry ? device->retry : lwm2m_refresh_run(device, now));
        else if (registration->address && !device->settings->has_key)
            next = earlier(next, probe(device, now));
    }
    loop_timer_start(device->server->host->loop, &device->timer, next);
}

static void on_lost(void *context, const char *why)
{
    lwm2m_device_silent(context, why);
}

static void on_joined(void *context, void *other)
{
    const struct device *device = context;

    lwm2m_device_displace(other, device->links.prefix);
}

static bool make_room(struct lwm2m_server *server)
{
    struct device *oldest = NULL;

    for (struct device *device = TAILQ_FIRST(&server->devices); device;
         device = TAILQ_NEXT(device, entry))
        if (!lwm2m_device_is_registered(device) && (!oldest || device->heard < oldest->heard))
            oldest = device;
    if (!oldest)
        return false;
    log_info("LwM2M device %s, which is gone, is forgotten to make room", oldest->endpoint);
    lwm2m_device_remove(oldest);
    return true;
}

struct device *lwm2m_device_add(struct lwm2m_server *server, const char *endpoint)
{
    static const struct coap_peer_events events = {.lost = on_lost, .joined = on_joined};
    const struct device_settings *settings = lwm2m_settings_of(&server->config, endpoint);

    /* Strangers cannot crowd out the devices that the file names. */
    if (server->device_count >= (size_t)server->config.max_devices && !make_room(server) &&
        !settings->endpoint)
        return NULL;

    struct device *device = memory_zeroed(1, sizeof *device);
    memory_set_text(&device->endpoint, endpoint);
    device->server = server;
    device->settings = settings;
    device->presence = PRESENCE_DEREGISTERED;
    device->peer = coap_peer_open(server->stack, &events, device);
    device->timer = (struct loop_timer){.expired = on_timer, .context = device};
    TAILQ_INIT(&device->instances);
    if (!tsearch(device, &server->by_endpoint, compare_endpoints))
        memory_exhausted();
    TAILQ_INSERT_TAIL(&server->devices, device, entry);
    server->device_count++;
    lwm2m_show_device(device);
    return device;
}

static void remove_instance(struct instance *instance)
{
    lwm2m_refresh_stop(&instance->refresh);
    TAILQ_REMOVE(&instance->device->instances, instance, entry);
    lwm2m_hide_instance(instance);
    free(instance);
}

void lwm2m_device_remove(struct device *device)
{
    struct lwm2m_server *server = device->server;

    coap_peer_hold(device->peer, true);
    end_registration(device);
    lwm2m_tasks_abandon(device);
    for (struct instance *instance = TAILQ_FIRST(&device->instances), *next; instance;
         instance = next) {
        next = TAILQ_NEXT(instance, entry);
        remove_instance(instance);
    }
    node_remove(device->node);
    coap_peer_close(device->peer);
    loop_timer_stop(server->host->loop, &device->timer);
    tdelete(device, &server->by_endpoint, compare_endpoints);
    TAILQ_REMOVE(&server->devices, device, entry);
    server->device_count--;
    lwm2m_links_free(&device->links);
    free(device->endpoint);
    free(device);
}

static void add_instance(struct device *device, const struct lwm2m_link *link)
{
    const struct server_config *config = &device->server->config;
    struct instance *instance = memory_zeroed(1, sizeof *instance);

    instance->device = device;
    instance->path = link->path;
    instance->object = lwm2m_model_find(&config->model, link->path.id[0], link->version);
    instance->refresh.instance = instance;
    instance->refresh.is_observed =
        lwm2m_observes_instance(config, link->path.id[0], instance->object);
    TAILQ_INSERT_TAIL(&device->instances, instance, entry);
    lwm2m_show_instance(instance);
}

static bool is_still_listed(const struct instance *instance, const struct lwm2m_links *links)
{
    const struct lwm2m_model *model = &instance->device->server->config.model;

    for (size_t i = 0; i < links->count; i++)
        if (lwm2m_path_compare(&links->items[i].path, &instance->path) == 0)
            return lwm2m_model_find(model, instance->path.id[0], links->items[i].version) ==
                   instance->object;
    return false;
}

void lwm2m_device_set_links(struct device *device, struct lwm2m_links *links)
{
    enum {
        SECURITY = 0,
        OSCORE = 21
    }; /* which hold keys, and which no server may read */

    for (struct instance *instance = TAILQ_FIRST(&device->instances), *next; instance;
         instance = next) {
        next = TAILQ_NEXT(instance, entry);
        if (!is_still_listed(instance, links))
            remove_instance(instance);
    }
    for (size_t i = 0; i < links->count; i++) {
        const struct lwm2m_path *path = &links->items[i].path;
        if (path->depth == LWM2M_INSTANCE && path->id[0] != SECURITY && path->id[0] != OSCORE &&
            !lwm2m_instance_find(device, path))
            add_instance(device, &links->items[i]);
    }
    lwm2m_links_free(&device->links);
    device->links = *links;
    lwm2m_device_wake(device);
}

void lwm2m_device_register(struct device *device, const struct registration *registration,
                           struct lwm2m_links *links)
{
    end_registration(device);
    device->registration = *registration;
    if (!tsearch(device->registration.location, &device->server->by_location, compare_locations))
        memory_exhausted();
    device->refuses_accept = false;
    device->silences = 0;
    device->retry = 0;

    /* It may have rebooted, so no value is Good until it has been read again. */
    device->presence = registration->has_queue_mode ? PRESENCE_ASLEEP : PRESENCE_UNREACHABLE;
    lwm2m_device_set_links(device, links);
    for (struct instance *instance = TAILQ_FIRST(&device->instances); instance;
         instance = TAILQ_NEXT(instance, entry))
        lwm2m_show_failure(instance, &instance->path, UA_STATUSCODE_UNCERTAINLASTUSABLEVALUE);
}

#include "bridge/lwm2m/lwm2m.h"

#include "base/log.h"
#include "base/memory.h"
#include "bridge/lwm2m/server/server.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static void *load(const struct adapter_file *file, const cJSON *section)
{
    struct lwm2m_server *server = memory_zeroed(1, sizeof *server);

    TAILQ_INIT(&server->devices);
    server->store_path = memory_format("%s/lwm2m-registrations.json", file->state_dir);
    server->save = (struct loop_timer){.expired = lwm2m_store_save, .context = server};
    lwm2m_server_config_load(&server->config, file, section);
    return server;
}

static void declare(void *self, struct space *space)
{
    struct lwm2m_server *server = self;

    lwm2m_declare_types(space, server ? &server->config.model : &(struct lwm2m_model){0});
}

static bool listen_on(struct lwm2m_server *server, const struct listener *listener, bool secure)
{
    const char *kind = secure ? "DTLS" : "UDP";

    if (!listener->is_wanted)
        return true;
    if (!coap_stack_listen(server->stack, &listener->address, secure)) {
        log_error("LwM2M cannot listen on %s port %u (%s); free the port, or change \"%s\"",
                  listener->url.host, listener->url.port, strerror(errno),
                  secure ? "listenSecure" : "listen");
        return false;
    }
    log_info("LwM2M listens for %s on %s port %u", kind, listener->url.host, listener->url.port);
    return true;
}

static bool start(void *self, const struct adapter_host *host)
{
    struct lwm2m_server *server = self;
    struct coap_settings settings = {.timeout = server->config.timeout};
    const char *problem;

    server->host = host;
    server->space = host->space;
    server->ns = space_namespace(host->space, LWM2M_NAMESPACE);
    server->folder =
        space_add(host->space, &(struct node_spec){
                                   .type = space_standard(host->space, UA_NS0ID_FOLDERTYPE),
                                   .ns = server->ns,
                                   .id = "/devices",
                                   .name = "LwM2M",
                               });
    lwm2m_registration_serve(server, &settings);
    server->stack = coap_stack_open(host->loop, &settings, &problem);
    if (!server->stack) {
        log_error("LwM2M cannot start: %s", problem);
        return false;
    }
    if (!listen_on(server, &server->config.plain, false) ||
        !listen_on(server, &server->config.secure, true))
        return false;
    lwm2m_store_load(server);
    return true;
}

static void report_device(const struct device *device, struct buf *json, struct buf *problems)
{
    const struct registration *registration = &device->registration;
    const char *state = lwm2m_presence_name(device->presence);
    size_t observations = 0;

    for (const struct instance *instance = TAILQ_FIRST(&device->instances); instance;
         instance = TAILQ_NEXT(instance, entry)) {
        observations += instance->refresh.is_observing;
        for (const struct resource *resource = SLIST_FIRST(&instance->resources); resource;
             resource = SLIST_NEXT(resource, entry))
            observations += resource->refresh.is_observing;
    }
    buf_json_next(json);
    buf_puts(json, "{");
    buf_json_member(json, "endpoint", device->endpoint);
    buf_json_member(json, "state", state);
    buf_json_member(json, "address",
                    registration->address ? registration->address
                                          : coap_peer_address(device->peer));
    buf_json_member(json, "security", device->settings->has_key ? "DTLS" : "none");
    buf_json_member(json, "version", registration->is_1_0 ? "1.0" : "1.1");
    buf_printf(json, ",\"resources\":%zu,\"observations\":%zu}", device->resource_count,
               observations);
    if (device->presence == PRESENCE_UNREACHABLE || device->presence == PRESENCE_EXPIRED)
        buf_printf(problems, "the LwM2M device %s is %s\n", device->endpoint, state);
}

static void report(void *self, struct buf *json, struct buf *problems)
{
    const struct lwm2m_server *server = self;

    buf_json_key(json, "objectTypes");
    buf_printf(json, "%zu,\"notifications\":%" PRIu64 ",\"refusals\":%" PRIu64 ",\"devices\":[",
               server->config.model.count, server->notifications, server->refusals);
    for (const struct device *device = TAILQ_FIRST(&server->devices); device;
         device = TAILQ_NEXT(device, entry))
        report_device(device, json, problems);
    buf_puts(json, "]");
    if (server->is_store_newer)
        buf_printf(problems, "a newer ipe-bridge wrote %s, so no registration is kept\n",
                   server->store_path);
}

static void free_server(void *self)
{
    struct lwm2m_server *server = self;

    if (server->save.running)
        lwm2m_store_save(server);
    for (struct device *device = TAILQ_FIRST(&server->devices), *next; device; device = next) {
        next = TAILQ_NEXT(device, entry);
        lwm2m_device_remove(device);
    }
    coap_stack_close(server->stack);
    lwm2m_server_config_free(&server->config);
    free(server->store_path);
    free(server);
}

const struct adapter lwm2m_server_adapter = {
    .section = "lwm2m",
    .namespaces = {LWM2M_NAMESPACE},
    .load = load,
    .declare = declare,
    .start = start,
    .report = report,
    .free = free_server,
};

#include "bridge/lwm2m/lwm2m.h"

#include "base/log.h"
#include "base/memory.h"
#include "bridge/lwm2m/client/client.h"

#include <inttypes.h>
#include <stdlib.h>

#define SERVER_TIMEOUT (15 * USEC_PER_SEC)

static void *load(const struct adapter_file *file, const cJSON *section)
{
    struct virtual_clients *clients = memory_zeroed(1, sizeof *clients);

    lwm2m_clients_load(clients, file, section);
    return clients;
}

static bool start(void *self, const struct adapter_host *host)
{
    struct virtual_clients *clients = self;
    const char *problem;

    clients->stack =
        coap_stack_open(host->loop, &(struct coap_settings){.timeout = SERVER_TIMEOUT}, &problem);
    if (!clients->stack) {
        log_error("the virtual clients cannot start: %s", problem);
        return false;
    }
    for (size_t i = 0; i < clients->count; i++) {
        clients->items[i].host = host;
        lwm2m_client_open_peer(&clients->items[i], clients->stack);
        lwm2m_session_start(&clients->items[i]);
    }
    return true;
}

static void report_client(const struct virtual_client *client, struct buf *json,
                          struct buf *problems)
{
    const struct session *session = &client->session;
    const struct client_registration *registration = &client->registration;
    bool is_connected = session->state == SESSION_READY;
    char path[LWM2M_PATH_SIZE];

    buf_json_next(json);
    buf_puts(json, "{");
    buf_json_member(json, "endpoint", client->endpoint);
    buf_json_member(json, "opcua", is_connected ? "connected" : "not connected");
    buf_json_member(json, "lwm2m", registration->location ? "registered" : "not registered");
    buf_printf(json, ",\"observations\":%zu,\"notifications\":%" PRIu64 "}",
               client->observation_count, client->notifications);

    if (!is_connected)
        buf_printf(problems, "the virtual client %s has no session with %s: %s\n", client->endpoint,
                   session->settings.url, session->problem ? session->problem : "it is connecting");
    else if (!registration->location)
        buf_printf(problems, "the virtual client %s is not registered with %s: %s\n",
                   client->endpoint, registration->url_text,
                   registration->problem ? registration->problem : "it is registering");
    for (size_t i = 0; is_connected && i < client->tag_count; i++)
        if (client->tags[i].fault)
            buf_printf(problems, "the virtual client %s cannot serve %s: %s\n", client->endpoint,
                       lwm2m_path_format(&client->tags[i].path, path),
                       UA_StatusCode_name(client->tags[i].fault));
}

static void report(void *self, struct buf *json, struct buf *problems)
{
    const struct virtual_clients *clients = self;

    buf_json_key(json, "clients");
    buf_puts(json, "[");
    for (size_t i = 0; i < clients->count; i++)
        report_client(&clients->items[i], json, problems);
    buf_puts(json, "]");
}

static void stop(void *self)
{
    struct virtual_clients *clients = self;

    for (size_t i = 0; clients->stack && i < clients->count; i++)
        lwm2m_client_deregister(&clients->items[i]);
}

static bool has_stopped(void *self)
{
    const struct virtual_clients *clients = self;

    for (size_t i = 0; i < clients->count; i++)
        if (clients->items[i].registration.request)
            return false;
    return true;
}

static void free_clients(void *self)
{
    struct virtual_clients *clients = self;

    for (size_t i = 0; clients->stack && i < clients->count; i++) {
        struct virtual_client *client = &clients->items[i];
        client->is_stopping = true;
        lwm2m_observe_cancel_all(client);
        lwm2m_session_stop(client);
        lwm2m_client_close_peer(client);
        lwm2m_attributes_free(client);
    }
    coap_stack_close(clients->stack);
    lwm2m_clients_free(clients);
    free(clients);
}

const struct adapter lwm2m_client_adapter = {
    .section = "virtualClients",
    .needs_no_server = true,
    .load = load,
    .start = start,
    .report = report,
    .stop = stop,
    .has_stopped = has_stopped,
    .free = free_clients,
};

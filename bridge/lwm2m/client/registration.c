#include "bridge/lwm2m/client/client.h"

#include "base/log.h"
#include "base/memory.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_RETRY (30 * USEC_PER_SEC)
#define DEREGISTER_TIMEOUT (2 * USEC_PER_SEC)
#define SHORTEST_TIMEOUT (4 * USEC_PER_SEC)

/* At most this often, whatever prompts them. */
#define UPDATE_PAUSE (2 * USEC_PER_SEC)
#define REGISTER_PAUSE (30 * USEC_PER_SEC)

static void run_at(struct virtual_client *client, usec_t due)
{
    loop_timer_start(client->host->loop, &client->registration.timer, due);
}

static void run_by(struct virtual_client *client, usec_t due)
{
    const struct client_registration *registration = &client->registration;

    if (!registration->request && registration->timer.running && due < registration->timer.due)
        run_at(client, due);
}

/* A short lifetime asks for a quick recovery too. */
static usec_t deadline_of(const struct client_registration *registration)
{
    usec_t half = registration->lifetime / 2;

    return clock_monotonic() + (half > SHORTEST_TIMEOUT ? half : SHORTEST_TIMEOUT);
}

static void fail(struct virtual_client *client, const char *problem)
{
    struct client_registration *registration = &client->registration;
    unsigned failures = registration->failures++;

    if (!registration->problem || strcmp(registration->problem, problem) != 0)
        log_warning("virtual client %s cannot register with %s: %s%s", client->endpoint,
                    registration->url_text, problem,
                    registration->has_key ? "; check the URL, the identity and the key" : "");
    memory_set_text(&registration->problem, problem);
    coap_peer_disconnect(client->peer);
    run_at(client, clock_monotonic() + (failures < 5 ? USEC_PER_SEC << failures : LONGEST_RETRY));
}

static void renewed(struct virtual_client *client)
{
    struct client_registration *registration = &client->registration;

    registration->renewed = clock_monotonic();
    run_at(client, registration->renewed + registration->lifetime / 2);
    if (registration->starts_anew)
        lwm2m_client_register_anew(client);
}

static void on_registered(void *context, const struct coap_result *result)
{
    struct virtual_client *client = context;
    struct client_registration *registration = &client->registration;
    char code[COAP_CODE_TEXT_SIZE];

    registration->request = NULL;
    if (result->outcome != COAP_ANSWERED || result->response.code != COAP_CREATED) {
        fail(client, coap_result_text(result, code));
        return;
    }
    log_info("virtual client %s registered with %s", client->endpoint, registration->url_text);
    memory_set_text(&registration->location, result->response.path);
    memory_set_text(&registration->problem, NULL);
    registration->failures = 0;
    renewed(client);
}

static void print_links(const struct virtual_client *client, struct buf *out)
{
    buf_puts(out, "</>;rt=\"oma.lwm2m\";ct=\"60 110 112 11542\"");
    for (size_t i = 0, count; i < client->tag_count; i += count) {
        struct lwm2m_path instance = lwm2m_path_cut(client->tags[i].path, LWM2M_INSTANCE);
        lwm2m_tags_within(client, &instance, &count);
        buf_printf(out, ",</%u/%u>", instance.id[0], instance.id[1]);
    }
}

/* Each attempt has a new session: a server that has restarted ignores the old one. */
static void on_address(void *context, const struct sockaddr_storage *address, const char *problem)
{
    struct virtual_client *client = context;
    struct client_registration *registration = &client->registration;
    struct buf links = {0};
    char endpoint[sizeof "ep=" + LWM2M_ENDPOINT_LIMIT];
    char lifetime[32];

    registration->lookup = NULL;
    if (problem) {
        fail(client, problem);
        return;
    }
    if (!coap_peer_connect(client->peer, address,
                           registration->has_key ? &registration->key : NULL)) {
        fail(client, "there is no route to it, or this bridge has too many clients");
        return;
    }
    snprintf(endpoint, sizeof endpoint, "ep=%s", client->endpoint);
    snprintf(lifetime, sizeof lifetime, "lt=%" PRId64, registration->lifetime / USEC_PER_SEC);
    print_links(client, &links);
    if (links.failed)
        memory_exhausted();

    struct coap_message request = {
        .code = COAP_POST,
        .path = "/rd",
        .queries = {endpoint, lifetime, "lwm2m=1.1", "b=U"},
        .format = COAP_NUMBER(LWM2M_FORMAT_LINKS),
        .body = links.data,
        .length = links.length,
    };
    registration->request =
        coap_peer_ask(client->peer, &request, deadline_of(registration), on_registered, client);
    buf_free(&links);
}

static void forget_registration(struct virtual_client *client)
{
    memory_set_text(&client->registration.location, NULL);
    client->registration.starts_anew = false;
    client->registration.has_refused_observer = false;
    lwm2m_observe_cancel_all(client);
}

static void on_updated(void *context, const struct coap_result *result)
{
    struct virtual_client *client = context;
    char code[COAP_CODE_TEXT_SIZE];

    client->registration.request = NULL;
    if (result->outcome == COAP_ANSWERED && result->response.code == COAP_CHANGED) {
        renewed(client);
        return;
    }
    log_warning("virtual client %s has lost its registration: %s", client->endpoint,
                coap_result_text(result, code));
    forget_registration(client);
    run_at(client, 0);
}

static void on_timer(void *context)
{
    struct virtual_client *client = context;
    struct client_registration *registration = &client->registration;
    bool is_ready = client->session.state == SESSION_READY;

    if (registration->starts_anew && is_ready &&
        clock_monotonic() >= registration->not_anew_before) {
        registration->starts_anew = false;
        registration->not_anew_before = clock_monotonic() + REGISTER_PAUSE;
        if (!lwm2m_observe_is_working(client))
            forget_registration(client);
    }
    if (registration->location)
        registration->request = coap_peer_ask(
            client->peer, &(struct coap_message){.code = COAP_POST, .path = registration->location},
            deadline_of(registration), on_updated, client);
    else if (is_ready) /* A server observes at once, and would get only errors. */
        registration->lookup =
            coap_lookup_start(client->host->loop, &registration->url, on_address, client);
}

void lwm2m_client_update_soon(struct virtual_client *client)
{
    if (client->registration.location)
        run_by(client, client->registration.renewed + UPDATE_PAUSE);
}

void lwm2m_client_register_anew(struct virtual_client *client)
{
    if (!client->registration.location)
        return;
    client->registration.starts_anew = true;
    client->registration.has_refused_observer = false;
    if (client->session.state == SESSION_READY)
        run_by(client, client->registration.not_anew_before);
}

void lwm2m_client_session_ready(struct virtual_client *client)
{
    const struct client_registration *registration = &client->registration;

    if (registration->has_refused_observer || registration->starts_anew)
        lwm2m_client_register_anew(client);
    if (!client->is_stopping && !registration->timer.running && !registration->request &&
        !registration->lookup)
        run_at(client, 0);
}

static void on_lost(void *context, const char *why)
{
    (void)why;
    lwm2m_client_update_soon(context);
}

void lwm2m_client_open_peer(struct virtual_client *client, struct coap_stack *stack)
{
    static const struct coap_peer_events events = {
        .handler = lwm2m_client_serve,
        .lost = on_lost,
        .rejected = lwm2m_observe_rejected,
        .unanswered = lwm2m_observe_unanswered,
    };

    client->peer = coap_peer_open(stack, &events, client);
    client->registration.timer = (struct loop_timer){.expired = on_timer, .context = client};
}

static void stop_asking(struct virtual_client *client)
{
    struct client_registration *registration = &client->registration;

    loop_timer_stop(client->host->loop, &registration->timer);
    coap_lookup_cancel(registration->lookup);
    coap_request_cancel(registration->request);
    registration->lookup = NULL;
    registration->request = NULL;
}

static void on_deregistered(void *context, const struct coap_result *result)
{
    struct virtual_client *client = context;

    (void)result;
    client->registration.request = NULL;
}

void lwm2m_client_deregister(struct virtual_client *client)
{
    struct client_registration *registration = &client->registration;

    client->is_stopping = true;
    stop_asking(client);
    if (registration->location)
        registration->request = coap_peer_ask(
            client->peer,
            &(struct coap_message){.code = COAP_DELETE, .path = registration->location},
            clock_monotonic() + DEREGISTER_TIMEOUT, on_deregistered, client);
    forget_registration(client);
}

void lwm2m_client_close_peer(struct virtual_client *client)
{
    stop_asking(client);
    coap_peer_close(client->peer);
    free(client->registration.location);
    free(client->registration.problem);
}

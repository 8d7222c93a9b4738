#include "bridge/lwm2m/server/server.h"

#include "base/log.h"
#include "base/memory.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#define DEFAULT_LIFETIME (86400 * USEC_PER_SEC)
#define REFUSALS_LOGGED_A_MINUTE 30

/* An Update alone is saved only now and then, to spare the flash. */
#define SAVE_CHANGE USEC_PER_SEC
#define SAVE_UPDATE (600 * USEC_PER_SEC)

/* Anyone can cause a refusal, so they may not flood the log. `status` counts them all. */
static void log_refusal(struct lwm2m_server *server, const char *address, const char *why)
{
    usec_t now = clock_monotonic();

    server->refusals++;
    if (now - server->refusal_window > 60 * USEC_PER_SEC) {
        server->refusal_window = now;
        server->refusals_logged = 0;
    }
    if (++server->refusals_logged <= REFUSALS_LOGGED_A_MINUTE)
        log_warning("LwM2M refused %s: %s%s", address, why,
                    server->refusals_logged == REFUSALS_LOGGED_A_MINUTE
                        ? " (further refusals in this minute are only counted)"
                        : "");
}

/* Always false. The cause is for the log only: a stranger need not learn which names exist. */
__attribute__((format(printf, 4, 5))) static bool refuse(struct lwm2m_server *server,
                                                         struct coap_exchange *exchange,
                                                         enum coap_code code, const char *format,
                                                         ...)
{
    struct buf why = {0};
    va_list arguments;

    va_start(arguments, format);
    buf_vprintf(&why, format, arguments);
    va_end(arguments);
    log_refusal(server, coap_exchange_address(exchange), buf_text(&why));
    coap_exchange_reply_code(exchange, code, code == COAP_FORBIDDEN ? NULL : buf_text(&why));
    buf_free(&why);
    return false;
}

/* "" for one without a value; NULL if it is absent. */
static const char *query(const struct coap_message *request, const char *name)
{
    size_t length = strlen(name);

    for (const char *const *each = request->queries; *each; each++)
        if (strncmp(*each, name, length) == 0 && strchr("=", (*each)[length]))
            return *each + length + ((*each)[length] == '=');
    return NULL;
}

static bool is_allowed(struct lwm2m_server *server, struct coap_exchange *exchange,
                       const char *endpoint)
{
    const struct device_settings *settings = lwm2m_settings_of(&server->config, endpoint);
    const char *identity = coap_exchange_identity(exchange);

    if (identity && (!settings->has_key || strcmp(identity, settings->key.identity) != 0))
        return refuse(server, exchange, COAP_FORBIDDEN,
                      "the key of \"%s\" is not that of the endpoint \"%s\"", identity, endpoint);
    if (!identity && settings->has_key)
        return refuse(server, exchange, COAP_FORBIDDEN,
                      "\"%s\" has a key, and came without DTLS; point it at \"listenSecure\"",
                      endpoint);
    if (!identity && !server->config.allow_unsecured)
        return refuse(server, exchange, COAP_FORBIDDEN,
                      "\"%s\" is unsecured; give it a key under \"devices\", or set "
                      "\"allowUnsecured\"",
                      endpoint);
    return true;
}

/* Reads what both Register and Update may carry. `links` is left empty without a body. */
static bool read_parameters(struct lwm2m_server *server, struct coap_exchange *exchange,
                            const struct coap_message *request, const char *prefix,
                            struct registration *registration, struct lwm2m_links *links)
{
    const char *lifetime = query(request, "lt");
    const char *binding = query(request, "b");
    struct lwm2m_value seconds;

    *links = (struct lwm2m_links){0};
    if (lifetime && (!lwm2m_value_parse_number(lifetime, &seconds) ||
                     seconds.type != LWM2M_INTEGER || seconds.natural > UINT32_MAX))
        return refuse(server, exchange, COAP_BAD_REQUEST, "the lifetime is not a number");
    if (lifetime) /* 0 means without end */
        registration->lifetime = (seconds.integer ? seconds.integer : UINT32_MAX) * USEC_PER_SEC;
    if (binding && (registration->is_1_0 || strchr(binding, 'Q')))
        registration->has_queue_mode = strchr(binding, 'Q') != NULL;
    registration->has_queue_mode |= query(request, "Q") != NULL;
    registration->expires = clock_monotonic() + registration->lifetime;

    if (request->length == 0)
        return true;
    const char *problem = lwm2m_links_parse(request->body, request->length, prefix, links);
    if (problem)
        return refuse(server, exchange, COAP_BAD_REQUEST, "%s", problem);

    size_t instances = 0;
    for (size_t i = 0; i < links->count; i++)
        instances += links->items[i].path.depth == LWM2M_INSTANCE;
    if (instances <= LWM2M_INSTANCE_LIMIT)
        return true;
    lwm2m_links_free(links);
    return refuse(server, exchange, COAP_TOO_LARGE, "it has more than %d object instances",
                  LWM2M_INSTANCE_LIMIT);
}

static bool read_version(struct lwm2m_server *server, struct coap_exchange *exchange,
                         const char *text, struct registration *registration)
{
    struct lwm2m_version version = {1, 0};

    /* A 1.2 client falls back on 1.1 when it is refused in this way. */
    if (text && (!lwm2m_version_parse(text, strlen(text), &version) || version.major != 1 ||
                 version.minor > 1))
        return refuse(server, exchange, COAP_PRECONDITION_FAILED,
                      "it speaks LwM2M %s; set it to 1.0 or 1.1", text);
    registration->is_1_0 = version.minor == 0;
    return true;
}

/* Holds the device's requests back until it has its answer, which they must not overtake. */
static void adopt(struct device *device, struct coap_exchange *exchange, const char *prefix)
{
    struct device *before = coap_exchange_peer_context(exchange);

    if (before && before != device)
        lwm2m_device_displace(before, prefix);
    coap_peer_hold(device->peer, true);
    coap_peer_adopt(device->peer, exchange);
    memory_set_text(&device->registration.address, NULL);
}

static void on_register(struct lwm2m_server *server, struct coap_exchange *exchange,
                        const struct coap_message *request)
{
    const char *endpoint = query(request, "ep");
    const char *identity = coap_exchange_identity(exchange);
    struct registration registration = {.lifetime = DEFAULT_LIFETIME};
    struct lwm2m_links links;
    uint64_t random;

    /* Since 1.1, a device may leave its name to its key. */
    const struct device_settings *owner =
        identity ? lwm2m_settings_of_identity(&server->config, identity) : NULL;
    if (!endpoint && owner)
        endpoint = owner->endpoint;
    if (!endpoint || !lwm2m_is_endpoint_name(endpoint)) {
        refuse(server, exchange, COAP_BAD_REQUEST,
               "its endpoint name is missing, has a slash, or is over %d bytes long",
               LWM2M_ENDPOINT_LIMIT);
        return;
    }
    if (!is_allowed(server, exchange, endpoint) ||
        !read_version(server, exchange, query(request, "lwm2m"), &registration) ||
        !read_parameters(server, exchange, request, "", &registration, &links))
        return;

    struct device *device = lwm2m_device_find(server, endpoint);
    if (getrandom(&random, sizeof random, 0) != sizeof random ||
        (!device && !(device = lwm2m_device_add(server, endpoint)))) {
        lwm2m_links_free(&links);
        refuse(server, exchange, COAP_UNAVAILABLE,
               "there is no room for \"%s\"; raise \"maxDevices\"", endpoint);
        return;
    }
    snprintf(registration.location, sizeof registration.location, "%016" PRIx64, random);
    registration.links = memory_format("%.*s", (int)request->length, (const char *)request->body);
    adopt(device, exchange, links.prefix);
    lwm2m_device_register(device, &registration, &links);
    log_info("LwM2M device %s registered from %s", endpoint, coap_exchange_address(exchange));

    char location[sizeof "/rd/" + LWM2M_LOCATION_SIZE];
    snprintf(location, sizeof location, "/rd/%s", registration.location);
    coap_exchange_reply(exchange, &(struct coap_message){.code = COAP_CREATED, .path = location});
    lwm2m_device_heard(device);
    lwm2m_store_save_within(server, SAVE_CHANGE);
}

static void on_update(struct device *device, struct coap_exchange *exchange,
                      const struct coap_message *request)
{
    struct registration updated = device->registration;
    bool has_moved = !coap_exchange_is_from(exchange, device->peer);
    struct lwm2m_links links;

    if (!read_parameters(device->server, exchange, request, device->links.prefix, &updated, &links))
        return;
    device->registration = updated;
    if (request->length > 0) {
        free(updated.links);
        device->registration.links =
            memory_format("%.*s", (int)request->length, (const char *)request->body);
        links.takes_senml_cbor |= device->links.takes_senml_cbor;
        links.takes_senml_json |= device->links.takes_senml_json;
        lwm2m_device_set_links(device, &links);
    }
    adopt(device, exchange, device->links.prefix);
    coap_exchange_reply_code(exchange, COAP_CHANGED, NULL);

    /* Notifications may have been lost on the way, or the observations with the old session. */
    if (has_moved)
        lwm2m_refresh_observations(device);
    lwm2m_device_heard(device);
    lwm2m_device_wake(device); /* its lifetime may be shorter now */
    lwm2m_store_save_within(device->server, request->length > 0 ? SAVE_CHANGE : SAVE_UPDATE);
}

static void on_location(struct lwm2m_server *server, struct coap_exchange *exchange,
                        const struct coap_message *request, const char *location)
{
    struct device *device = lwm2m_device_at(server, location);

    if (!device) {
        coap_exchange_reply_code(exchange, COAP_NOT_FOUND, NULL);
    } else if (!is_allowed(server, exchange, device->endpoint)) {
        return;
    } else if (request->code == COAP_DELETE) {
        coap_exchange_reply_code(exchange, COAP_DELETED, NULL);
        lwm2m_device_leave(device, PRESENCE_DEREGISTERED, "it has deregistered");
    } else if (request->code == COAP_POST || request->code == COAP_PUT) { /* PUT: the drafts' */
        on_update(device, exchange, request);
    } else {
        coap_exchange_reply_code(exchange, COAP_METHOD_NOT_ALLOWED, NULL);
    }
}

static struct device *device_of_identity(struct lwm2m_server *server, const char *identity)
{
    const struct device_settings *settings = lwm2m_settings_of_identity(&server->config, identity);
    struct device *device = settings ? lwm2m_device_find(server, settings->endpoint) : NULL;

    return device && lwm2m_device_is_registered(device) ? device : NULL;
}

static void on_send(struct lwm2m_server *server, struct coap_exchange *exchange,
                    const struct coap_message *request)
{
    const char *identity = coap_exchange_identity(exchange);
    struct device *device =
        identity ? device_of_identity(server, identity) : coap_exchange_peer_context(exchange);
    enum lwm2m_format format = request->format.value;
    struct lwm2m_records records = {0};

    if (!device) {
        refuse(server, exchange, COAP_BAD_REQUEST, "it sent values without being registered");
        return;
    }
    const char *problem = lwm2m_format_is_senml(format)
                              ? lwm2m_decode(format, &(struct lwm2m_path){0}, request->body,
                                             request->length, &records)
                              : "they are not SenML";
    enum coap_code code = COAP_BAD_REQUEST;
    for (size_t i = 0; !problem && i < records.count; i++) {
        if (!lwm2m_instance_find(device, &records.items[i].path)) {
            problem = "one is of an instance that it has not registered";
            code = COAP_NOT_FOUND;
        }
    }
    if (problem) {
        refuse(server, exchange, code, "the values that %s sent are unusable: %s", device->endpoint,
               problem);
    } else {
        adopt(device, exchange, device->links.prefix);
        coap_exchange_reply_code(exchange, COAP_CHANGED, NULL);
        lwm2m_device_heard(device);
        lwm2m_show_records(device, NULL, &records);
    }
    lwm2m_records_free(&records);
}

static void on_request(void *context, struct coap_exchange *exchange,
                       const struct coap_message *request)
{
    struct lwm2m_server *server = context;
    bool is_post = request->code == COAP_POST;

    if (is_post && strcmp(request->path, "/rd") == 0)
        on_register(server, exchange, request);
    else if (strncmp(request->path, "/rd/", 4) == 0)
        on_location(server, exchange, request, request->path + 4);
    else if (is_post && strcmp(request->path, "/dp") == 0)
        on_send(server, exchange, request);
    else if (is_post && strcmp(request->path, "/bs") == 0)
        refuse(server, exchange, COAP_NOT_FOUND,
               "it asks for a bootstrap server; give it the bridge as its LwM2M server");
    else
        coap_exchange_reply_code(exchange, COAP_NOT_FOUND, NULL);
}

static const struct coap_key *find_key(void *context, const char *identity, const char *address)
{
    struct lwm2m_server *server = context;
    const struct device_settings *settings = lwm2m_settings_of_identity(&server->config, identity);

    if (settings)
        return &settings->key;
    char *why = memory_format("no device has the identity \"%s\"; add it to \"devices\"", identity);
    log_refusal(server, address, why);
    free(why);
    return NULL;
}

static void on_handshake_failed(void *context, const char *address)
{
    log_refusal(context, address, "the DTLS handshake failed; check its identity and key");
}

static struct device *device_stored_at(struct lwm2m_server *server, const char *address)
{
    struct device *device = TAILQ_FIRST(&server->devices);

    while (device &&
           !(lwm2m_device_is_registered(device) && !device->settings->has_key &&
             device->registration.address && strcmp(device->registration.address, address) == 0))
        device = TAILQ_NEXT(device, entry);
    return device;
}

static struct coap_peer *claim(void *context, const char *identity, const char *address)
{
    struct device *device =
        identity ? device_of_identity(context, identity) : device_stored_at(context, address);

    if (!device)
        return NULL;
    memory_set_text(&device->registration.address, NULL);
    lwm2m_refresh_observations(device);
    device->retry = 0;
    if (device->presence == PRESENCE_ASLEEP)
        lwm2m_device_heard(device);
    return device->peer;
}

void lwm2m_registration_serve(struct lwm2m_server *server, struct coap_settings *settings)
{
    settings->handler = on_request;
    settings->find_key = find_key;
    settings->handshake_failed = on_handshake_failed;
    settings->claim = claim;
    settings->context = server;
}

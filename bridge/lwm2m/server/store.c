/* A device learns that its server has restarted only at its next Update, which may be a day away.
 * So the registrations are kept in a file, and their devices are asked again at once.
 *
 * Losing the file costs only that wait, so it is not synced, which would stall the loop. */
#include "bridge/lwm2m/server/server.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/state.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define STORE_VERSION 1

static void put_device(struct buf *out, const struct device *device)
{
    const struct registration *registration = &device->registration;
    usec_t expires = registration->expires - clock_monotonic() + clock_wall();

    buf_json_next(out);
    buf_puts(out, "{");
    buf_json_member(out, "endpoint", device->endpoint);
    buf_json_member(out, "location", registration->location);
    buf_json_member(out, "address",
                    registration->address ? registration->address
                                          : coap_peer_address(device->peer));
    buf_json_member(out, "identity",
                    device->settings->has_key ? device->settings->key.identity : NULL);
    buf_json_member(out, "lwm2m", registration->is_1_0 ? "1.0" : "1.1");
    buf_json_member(out, "links", registration->links);
    buf_printf(out, ",\"queueMode\":%s,\"lifetime\":%" PRId64 ",\"expires\":%" PRId64 "}",
               registration->has_queue_mode ? "true" : "false",
               registration->lifetime / USEC_PER_SEC, expires / USEC_PER_SEC);
}

static bool replace_file(const char *path, const struct buf *text)
{
    char *fresh = memory_format("%s.new", path);
    int fd = open(fresh, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

    errno = fd < 0 ? errno : ENOSPC; /* what a short write means */
    bool good = fd >= 0 && write(fd, text->data, text->length) == (ssize_t)text->length;
    good = fd >= 0 && close(fd) == 0 && good && rename(fresh, path) == 0;
    free(fresh);
    return good;
}

void lwm2m_store_save(void *context)
{
    struct lwm2m_server *server = context;
    struct buf text = {0};

    loop_timer_stop(server->host->loop, &server->save);
    if (server->is_store_newer)
        return;
    buf_printf(&text, "{\"version\":%d,\"devices\":[", STORE_VERSION);
    for (const struct device *device = TAILQ_FIRST(&server->devices); device;
         device = TAILQ_NEXT(device, entry))
        if (lwm2m_device_is_registered(device))
            put_device(&text, device);
    buf_puts(&text, "]}\n");
    if (text.failed)
        memory_exhausted();
    if (!replace_file(server->store_path, &text))
        log_warning("%s cannot be written (%s); after a restart, LwM2M devices will be missing "
                    "until their next Update",
                    server->store_path, strerror(errno));
    buf_free(&text);
}

void lwm2m_store_save_within(struct lwm2m_server *server, usec_t delay)
{
    usec_t due = clock_monotonic() + delay;

    if (!server->save.running || due < server->save.due)
        loop_timer_start(server->host->loop, &server->save, due);
}

/* The bridge file may have changed since. */
static bool is_still_allowed(const struct server_config *config, const char *endpoint,
                             const char *identity)
{
    const struct device_settings *settings = lwm2m_settings_of(config, endpoint);

    if (settings->has_key)
        return identity && strcmp(identity, settings->key.identity) == 0;
    return !identity && config->allow_unsecured;
}

static void restore(struct lwm2m_server *server, const cJSON *stored)
{
    const char *endpoint = json_string(stored, "endpoint");
    const char *location = json_string(stored, "location");
    const char *address = json_string(stored, "address");
    const char *version = json_string(stored, "lwm2m");
    const char *text = json_string(stored, "links");
    double lifetime = cJSON_GetNumberValue(json_member(stored, "lifetime"));
    double left =
        cJSON_GetNumberValue(json_member(stored, "expires")) - (double)clock_wall() / USEC_PER_SEC;
    struct lwm2m_links links;

    if (!endpoint || !location || !address || !version || !text || !(left > 0) ||
        !(lifetime > 0 && lifetime <= UINT32_MAX) || strlen(location) != LWM2M_LOCATION_SIZE - 1 ||
        !lwm2m_is_endpoint_name(endpoint) || lwm2m_device_find(server, endpoint) ||
        lwm2m_device_at(server, location) ||
        !is_still_allowed(&server->config, endpoint, json_string(stored, "identity")) ||
        lwm2m_links_parse(text, strlen(text), "", &links))
        return;

    struct device *device = lwm2m_device_add(server, endpoint);
    if (!device) {
        lwm2m_links_free(&links);
        return;
    }
    /* Without a real-time clock, the wall clock may have gone back. */
    struct registration registration = {
        .is_1_0 = strcmp(version, "1.0") == 0,
        .has_queue_mode = cJSON_IsTrue(json_member(stored, "queueMode")),
        .lifetime = (usec_t)lifetime * USEC_PER_SEC,
        .expires = clock_monotonic() + (usec_t)((left < lifetime ? left : lifetime) * USEC_PER_SEC),
        .links = memory_format("%s", text),
        .address = memory_format("%s", address),
    };
    memcpy(registration.location, location, LWM2M_LOCATION_SIZE);
    lwm2m_device_register(device, &registration, &links);
    lwm2m_show_presence(device);
}

void lwm2m_store_load(struct lwm2m_server *server)
{
    struct diag_list problems = {0};

    if (access(server->store_path, F_OK) != 0)
        return;
    server->is_store_newer = state_is_newer(server->store_path, STORE_VERSION);
    if (server->is_store_newer) {
        log_error(
            "cannot use %s: a newer ipe-bridge wrote it; install that version, or move the file "
            "away and restart. Until then each start loses the LwM2M devices until their next "
            "Update",
            server->store_path);
        return;
    }
    cJSON *root = json_load_file(server->store_path, &problems);
    const cJSON *devices = json_member(root, "devices");
    if (cJSON_GetNumberValue(json_member(root, "version")) == STORE_VERSION &&
        cJSON_IsArray(devices))
        for (const cJSON *stored = devices->child; stored; stored = stored->next)
            restore(server, stored);
    else
        log_warning("%s is damaged or unreadable; LwM2M devices will be missing until "
                    "their next Update",
                    server->store_path);
    cJSON_Delete(root);
    diag_free(&problems);
}

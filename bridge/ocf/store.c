/* The file that lets discovered devices keep their names, and so their NodeIds:
 * {"version":1,"devices":[{"name","configured","url","di","piid","n"}]}. "url" is where the device
 * last answered, and "configured" its host and port in the bridge file, or "" if it was discovered.
 */
#include "bridge/ocf/client.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/state.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define FORMAT_VERSION 1
#define CONFIGURED_SIZE 272

/* `device` may be NULL. Returns `text`. */
static const char *configured_text(const struct ocf_device *device, char text[CONFIGURED_SIZE])
{
    text[0] = '\0';
    if (device && device->is_configured)
        snprintf(text, CONFIGURED_SIZE, "%s:%u", device->url.host, device->url.port);
    return text;
}

static void copy_text(char copy[OCF_IDENTITY_SIZE], const cJSON *entry, const char *key)
{
    const char *text = json_string(entry, key);

    snprintf(copy, OCF_IDENTITY_SIZE, "%s", text ? text : "");
}

static bool load_device(struct ocf_client *client, const cJSON *entry)
{
    const char *name = json_string(entry, "name"), *address = json_string(entry, "url");
    const char *configured = json_string(entry, "configured");
    char now_configured[CONFIGURED_SIZE];
    struct coap_url url;

    if (!name || !reader_is_name(name) || !address || !coap_url_parse(address, &url) ||
        !configured || !json_string(entry, "di"))
        return false;
    struct ocf_device *device = ocf_client_find(client, name);

    /* Once the bridge file gives a name another URL, the name is no longer that device's. */
    if (strcmp(configured, configured_text(device, now_configured)) != 0 ||
        (!device && client->device_count == OCF_MAX_DEVICES))
        return true;
    if (!device)
        device = ocf_client_add(client, name);
    copy_text(device->identity.di, entry, "di");
    copy_text(device->identity.piid, entry, "piid");
    copy_text(device->identity.n, entry, "n");
    /* The interface of a link-local address may not be there yet. Discovery finds it again. */
    if (!coap_url_address(&url, &device->last_address))
        device->last_address = (struct sockaddr_storage){0};
    return true;
}

bool ocf_store_load(struct ocf_client *client)
{
    struct diag_list problems = {0};

    if (access(client->store_path, F_OK) != 0 && errno == ENOENT)
        return true;
    if (state_is_newer(client->store_path, FORMAT_VERSION)) {
        log_error(
            "cannot use %s: a newer ipe-bridge wrote it; install that version, or move the file "
            "away, after which discovered devices may get each other's NodeIds",
            client->store_path);
        return false;
    }
    cJSON *root = json_load_file(client->store_path, &problems);
    const cJSON *devices = json_member(root, "devices");
    bool is_good = cJSON_GetNumberValue(json_member(root, "version")) == FORMAT_VERSION &&
                   devices && cJSON_IsArray(devices);

    for (const cJSON *entry = is_good ? devices->child : NULL; entry && is_good;
         entry = entry->next)
        is_good = load_device(client, entry);
    if (!is_good)
        log_error("%s is damaged or unreadable; restore it, or remove it, "
                  "after which discovered devices may get each other's NodeIds",
                  client->store_path);
    cJSON_Delete(root);
    diag_free(&problems);
    return is_good;
}

static void print_devices(struct buf *out, const struct ocf_client *client)
{
    const char *separator = "";

    buf_printf(out, "{\"version\":%d,\"devices\":[", FORMAT_VERSION);
    for (const struct ocf_device *device = client->devices; device; device = device->next) {
        char url[OCF_URL_SIZE], configured[CONFIGURED_SIZE];

        if (!device->identity.di[0])
            continue;
        buf_printf(out, "%s\n{\"name\":\"%s\"", separator, device->name);
        buf_json_member(out, "configured", configured_text(device, configured));
        buf_json_member(out, "url",
                        device->last_address.ss_family ? ocf_address_url(&device->last_address, url)
                                                       : "coap://unknown");
        buf_json_member(out, "di", device->identity.di);
        buf_json_member(out, "piid", device->identity.piid);
        buf_json_member(out, "n", device->identity.n);
        buf_puts(out, "}");
        separator = ",";
    }
    buf_puts(out, "\n]}\n");
    if (out->failed)
        memory_exhausted();
}

bool ocf_store_save(const struct ocf_client *client)
{
    struct buf text = {0};

    print_devices(&text, client);
    bool is_saved = state_keep_file(client->store_path, buf_text(&text));
    int error = errno;

    buf_free(&text);
    errno = error;
    return is_saved;
}

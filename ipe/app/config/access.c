/* The lists of originators who may read, write and remap. */
#include "ipe/app/config/loader.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#define MAX_ORIGINATOR 255

static const char *const access_keys[] = {"read", "write", "admin", NULL};
static const char *const device_access_keys[] = {"write", NULL};

static bool is_originator(const char *text)
{
    if (!text || !*text || strlen(text) > MAX_ORIGINATOR)
        return false;
    for (; *text; text++) {
        if (!isgraph((unsigned char)*text))
            return false;
    }
    return true;
}

/* The IPE's own updates notify it too, so as a writer it would send each reading to the slave. */
static void check_writer(const struct loader *loader, const cJSON *item, const char *key)
{
    const char *name = item->valuestring;
    const char *slash = strrchr(name, '/');
    const char *own_id = loader->config->cse.ae_id;

    if (strcasecmp(name, "all") == 0 || strpbrk(name, "*?"))
        reader_error(&loader->reader, item,
                     "\"%s\" in \"%s\" is a wildcard, which would let strangers change devices; "
                     "list each AE-ID",
                     name, key);
    else if (own_id && strcmp(slash ? slash + 1 : name, own_id) == 0)
        reader_error(&loader->reader, item,
                     "\"%s\" in \"%s\" is the IPE's own AE-ID, whose updates must never reach a "
                     "slave; give the writer an AE-ID of its own",
                     name, key);
}

static struct config_names read_names(struct loader *loader, const cJSON *access, const char *key)
{
    const cJSON *list = reader_list(&loader->reader, access, key);
    struct config_names result = {0};

    result.names = loader_allocate(loader, (size_t)cJSON_GetArraySize(list), sizeof(char *));
    if (!list || !result.names)
        return result;
    for (const cJSON *item = list->child; item; item = item->next) {
        if (!is_originator(cJSON_GetStringValue(item))) {
            reader_error(&loader->reader, item,
                         "an entry of \"%s\" is not an AE-ID; give each as a string without "
                         "spaces, such as \"Cdashboard\"",
                         key);
            continue;
        }
        if (strcmp(key, "read") != 0)
            check_writer(loader, item, key);
        result.names[result.count++] = item->valuestring;
    }
    return result;
}

void loader_read_access(struct loader *loader, const cJSON *root)
{
    const cJSON *access = reader_section(&loader->reader, root, "access", access_keys);

    loader->config->readers = read_names(loader, access, "read");
    loader->config->writers = read_names(loader, access, "write");
    loader->config->admins = read_names(loader, access, "admin");
}

struct config_names loader_read_device_writers(struct loader *loader, const cJSON *device)
{
    const cJSON *access = reader_section(&loader->reader, device, "access", device_access_keys);

    if (!json_member(access, "write"))
        return loader->config->writers;
    return read_names(loader, access, "write");
}

/* The top level of the gateway file. */
#include "ipe/app/config/loader.h"

#include "ipe/app/config/places.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>

#define FORMAT_VERSION 1
#define DAY (24 * 60 * LOADER_MINUTE)

static const char *const root_keys[] = {
    "version", "cse",       "ae",      "mqtt",   "access", "stateDir",      "logLevel", "mapping",
    "cache",   "heartbeat", "history", "outbox", "buses",  "writeDeadline", "outputs",  NULL,
};
static const char *const outbox_keys[] = {"maxReadings", "maxLag", "catchUp", NULL};
static const char *const catch_up_orders[] = {"inOrder", "latestFirst", NULL};
static const char *const log_levels[] = {"error", "warning", "info", "debug", NULL};
static const char *const mappings[] = {"profile", "cse", NULL};

/* Only the folder is resolved: the file may be a link that is repointed before a reload. */
static bool locate(struct loader *loader, const char *path)
{
    const char *slash = strrchr(path, '/');
    char *copy = loader_format(loader, "%s", path);

    if (!copy)
        return false;
    char *folder = realpath(dirname(copy), NULL);

    if (!folder) {
        diag_add(loader->reader.problems, path, 0, "cannot resolve its folder: %s; check the path",
                 strerror(errno));
        return false;
    }
    loader->folder = loader_format(loader, "%s", folder);
    loader->config->path = loader_format(loader, "%s/%s", folder, slash ? slash + 1 : path);
    free(folder);
    return loader->folder != NULL;
}

static void read_settings(struct loader *loader, const cJSON *root)
{
    const struct reader *reader = &loader->reader;
    struct config *config = loader->config;
    const char *state_dir = reader_string(reader, root, "stateDir");
    char usual[PATH_MAX];
    const cJSON *outbox = reader_section(reader, root, "outbox", outbox_keys);

    config->state_dir =
        state_dir ? loader_path(loader, state_dir)
                  : loader_format(loader, "%s", places_default_state(loader->folder, usual));
    config->log_level =
        (enum log_level)reader_choice(reader, root, "logLevel", log_levels, LOG_LEVEL_INFO);
    config->mapping_from_cse = reader_choice(reader, root, "mapping", mappings, 0) == 1;
    if (config->mapping_from_cse && config->write_mode != CONFIG_WRITES_BLOCKING)
        reader_error(
            reader, json_member(root, "mapping"),
            "without blocking updates an admin cannot be told from a writer; remove \"mapping\"");
    config->cache_on = reader_bool(reader, root, "cache", true);
    config->heartbeat =
        reader_duration(reader, root, "heartbeat", 100 * USEC_PER_MS, DAY, LOADER_MINUTE);
    config->write_deadline = reader_duration(reader, root, "writeDeadline", 100 * USEC_PER_MS,
                                             LOADER_MINUTE, 5 * USEC_PER_SEC);
    config->outbox_limit =
        (size_t)reader_integer(reader, outbox, "maxReadings", 1, 100000000, 100000);
    config->outbox_max_lag =
        reader_duration(reader, outbox, "maxLag", 100 * USEC_PER_MS, DAY, 10 * USEC_PER_SEC);
    config->latest_first = reader_choice(reader, outbox, "catchUp", catch_up_orders, 0) == 1;
}

/* The keys of another version would only give misleading errors. */
static bool is_our_version(const struct reader *reader, const cJSON *root)
{
    int version = reader_integer(reader, root, "version", 1, INT32_MAX, FORMAT_VERSION);

    if (version != FORMAT_VERSION)
        reader_error(reader, json_member(root, "version"),
                     "the file has version %d and this program reads version %d; install a newer "
                     "modbus-ipe",
                     version, FORMAT_VERSION);
    return version == FORMAT_VERSION;
}

static void read_root(struct loader *loader, const cJSON *root)
{
    const struct reader *reader = &loader->reader;

    if (json_member(root, "modules") && !json_member(root, "buses")) {
        reader_error(reader, root,
                     "this is a profile, not a gateway file; name it as the \"profile\" of a "
                     "device in a gateway file");
        return;
    }
    if (!is_our_version(reader, root) || !reader_object(reader, root, "a gateway file", root_keys))
        return;
    loader_read_cse(loader, root);
    loader_read_access(loader, root);
    read_settings(loader, root);
    loader_read_buses(loader, root);
    loader_read_outputs(loader, root);
    loader_check_profiles(loader);
}

static struct config *load(const char *path, bool with_secrets, struct diag_list *problems)
{
    size_t known_problems = problems->count;
    struct loader_storage *storage = calloc(1, sizeof *storage);

    if (!storage) {
        diag_add(problems, path, 0, "out of memory; free some and try again");
        return NULL;
    }
    struct loader loader = {
        .reader = {path, problems},
        .storage = storage,
        .config = &storage->config,
        .with_secrets = with_secrets,
    };

    storage->tree = json_load_file(path, problems);
    if (storage->tree && locate(&loader, path))
        read_root(&loader, storage->tree);
    loader_free_indexes(&loader);
    if (problems->count == known_problems)
        return &storage->config;
    loader_free_storage(storage);
    return NULL;
}

struct config *config_load(const char *path, struct diag_list *problems)
{
    return load(path, true, problems);
}

struct config *config_load_without_secrets(const char *path, struct diag_list *problems)
{
    return load(path, false, problems);
}

size_t config_device_count(const struct config *config)
{
    size_t count = 0;

    for (size_t b = 0; b < config->bus_count; b++)
        count += config->buses[b].device_count;
    return count;
}

struct config_device *config_find_device(const struct config *config, const char *name)
{
    for (size_t b = 0; b < config->bus_count; b++) {
        for (size_t d = 0; d < config->buses[b].device_count; d++) {
            struct config_device *device = &config->buses[b].devices[d];

            if (device->name && strcmp(device->name, name) == 0)
                return device;
        }
    }
    return NULL;
}

void config_free(struct config *config)
{
    if (config)
        loader_free_storage((struct loader_storage *)config);
}

/* What the parts of the gateway-file loader share. Private to ipe/app/config/.
 *
 * Each part reports what is wrong and reads on, so that one run shows every error. */
#ifndef IPE_APP_CONFIG_LOADER_H
#define IPE_APP_CONFIG_LOADER_H

#include "base/reader.h"
#include "ipe/app/config/config.h"
#include "ipe/onem2m/config.h"

#define LOADER_MINUTE (60 * USEC_PER_SEC)
#define LOADER_MAX_HISTORY 1000000

struct loader_block;
struct loader_profile;

/* A configuration and what it points into. */
struct loader_storage {
    struct config config; /* first, so that config_free finds the rest */
    cJSON *tree;
    struct loader_block *blocks;
    struct m2m_config_text *cse_texts;
    struct loader_profile *profiles;
};

struct loader {
    struct reader reader;
    struct loader_storage *storage;
    struct config *config;
    const char *folder; /* the gateway file's, absolute */
    bool with_secrets;
};

/* Memory that lasts as long as the configuration, and is wiped with it. NULL, reported, if there
 * is none. */
void *loader_allocate(struct loader *loader, size_t count, size_t size);
char *loader_format(struct loader *loader, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* `path`, which may be NULL, made absolute. */
const char *loader_path(struct loader *loader, const char *path);

/* The profile that a device names, loaded once for all that name its file. NULL if it is bad. */
struct sdt_profile *loader_profile(struct loader *loader, const cJSON *device);

/* Reports loaded profiles that cannot share a CSE. */
void loader_check_profiles(struct loader *loader);

void loader_free_storage(struct loader_storage *storage);

/* The parts, in the order in which they must run. */
void loader_read_cse(struct loader *loader, const cJSON *root);
void loader_read_access(struct loader *loader, const cJSON *root);
void loader_read_buses(struct loader *loader, const cJSON *root);

/* For loader_read_buses. The line comes after the devices, whose profiles give its defaults. */
struct config_names loader_read_device_writers(struct loader *loader, const cJSON *device);
void loader_read_line(struct loader *loader, const cJSON *node, struct config_bus *bus);

#endif

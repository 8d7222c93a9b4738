/* What the parts of the gateway-file loader share. Private to ipe/app/config/. A loader belongs to
 * the thread that called config_load.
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
    struct loader_profile *profiles; /* newest first */
};

/* Finds what has been read so far by a name, in logarithmic time. Zero-initialise it. */
struct loader_index {
    void *tree;
};

struct loader {
    struct reader reader;
    struct loader_storage *storage;
    struct config *config;
    const char *folder; /* the gateway file's, absolute */
    bool with_secrets;
    struct loader_index profiles; /* by path */
    struct loader_index buses;    /* by name */
    struct loader_index buses_by_port;
    struct loader_index buses_by_device;
};

/* Memory that lasts as long as the configuration, and is wiped with it. NULL, reported, if there
 * is none. */
void *loader_allocate(struct loader *loader, size_t count, size_t size);
char *loader_format(struct loader *loader, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Where the value for `name` is kept, which holds NULL if the name is new. NULL, reported, for lack
 * of memory. */
void **loader_index_place(struct loader *loader, struct loader_index *index, const char *name);
void loader_free_indexes(struct loader *loader);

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
void loader_read_outputs(struct loader *loader, const cJSON *root);

/* For loader_read_buses. The line comes after the devices, whose profiles give its defaults. */
struct config_names loader_read_device_writers(struct loader *loader, const cJSON *device);
void loader_read_line(struct loader *loader, const cJSON *node, struct config_bus *bus);

#endif

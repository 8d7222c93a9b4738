/* The files that belong to a gateway file. It is read only as JSON, so that a site can be saved and
 * restored though a secret or a profile is missing. One thread at a time. */
#ifndef IPE_APP_BACKUP_SITE_H
#define IPE_APP_BACKUP_SITE_H

#include "base/json.h"

#include <limits.h>

struct site {
    char folder[PATH_MAX]; /* the gateway file's, absolute */
    cJSON *tree;
};

struct site_file {
    const char *name; /* as the gateway file has it */
    char path[PATH_MAX];
    bool secret;
    bool optional; /* not named by the gateway file, but kept beside it */
};

/* Sets the folder from the gateway file's path. False, with errno, if that does not exist. */
bool site_locate(struct site *site, const char *gateway_path);

/* `name` is absolute, or relative to `folder`. A path that is too long comes out as "", which
 * names nothing. */
const char *site_join(const char *folder, const char *name, char path[PATH_MAX]);

const char *site_state_folder(const struct site *site, char path[PATH_MAX]);

/* Visits profiles of the user's own, certificates and secrets, some more than once. Stops, and
 * returns false, when `visit` does. */
bool site_visit(const struct site *site, bool (*visit)(void *context, const struct site_file *file),
                void *context);

#endif

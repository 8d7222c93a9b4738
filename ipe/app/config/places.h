/* Where the installed service keeps its files, so that commands agree with it. The environment's
 * MODBUS_IPE_ROOT is put in front of both folders. Any thread. */
#ifndef IPE_APP_CONFIG_PLACES_H
#define IPE_APP_CONFIG_PLACES_H

#include <limits.h>
#include <stdbool.h>

/* These return `path`. */
const char *places_service_file(char path[PATH_MAX]);
const char *places_service_state(char path[PATH_MAX]);

/* Whether a folder, without links in its path, is the one that holds the service's gateway file. */
bool places_is_service_folder(const char *folder);

/* The state folder of a gateway file in `folder` that names none: the service's in the service's
 * folder, and "state" in any other, or where that has state in it already. */
const char *places_default_state(const char *folder, char path[PATH_MAX]);

#endif

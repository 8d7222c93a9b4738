#include "ipe/app/config/places.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *under_root(const char *absolute, char path[PATH_MAX])
{
    const char *root = getenv("MODBUS_IPE_ROOT");

    snprintf(path, PATH_MAX, "%s%s", root ? root : "", absolute);
    return path;
}

const char *places_service_file(char path[PATH_MAX])
{
    return under_root("/etc/modbus-ipe/gateway.json", path);
}

const char *places_service_state(char path[PATH_MAX])
{
    return under_root("/var/lib/modbus-ipe", path);
}

bool places_is_service_folder(const char *folder)
{
    char named[PATH_MAX];
    char resolved[PATH_MAX];

    /* On the Raspberry Pi image it is a link to the boot partition. */
    return realpath(under_root("/etc/modbus-ipe", named), resolved) &&
           strcmp(resolved, folder) == 0;
}

const char *places_default_state(const char *folder, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%s/state", folder);
    if (places_is_service_folder(folder) && access(path, F_OK) != 0)
        places_service_state(path);
    return path;
}

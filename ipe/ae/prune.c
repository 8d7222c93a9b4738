#include "ipe/ae/prune.h"

#include "base/memory.h"
#include "ipe/ae/mirror.h"
#include "ipe/ae/policy.h"
#include "ipe/ae/resource.h"
#include "sdt/flex.h"

#include <stdlib.h>
#include <string.h>

/* Devices and modules. Below those, the history of a module bears our label too. */
#define LEVELS 2

/* What follows `prefix` and `separator` in `text`, or NULL. */
static const char *after(const char *text, const char *prefix, char separator)
{
    size_t length = strlen(prefix);
    return strncmp(text, prefix, length) == 0 && text[length] == separator ? text + length + 1
                                                                           : NULL;
}

static bool ends_with(const char *text, const char *suffix)
{
    size_t length = strlen(text);
    return length > strlen(suffix) && strcmp(text + length - strlen(suffix), suffix) == 0;
}

static bool is_obsolete(struct gateway *gateway, const char *target)
{
    if (strchr(target, '/') != strrchr(target, '/'))
        return false; /* from a CSE that ignores LEVELS */
    if (!ends_with(target, POLICY_WRITE_SUFFIX))
        return !ends_with(target, SDT_RESERVED_SUFFIX) && !device_find_mirror(gateway, target);
    char *device =
        memory_format("%.*s", (int)(strlen(target) - strlen(POLICY_WRITE_SUFFIX)), target);
    bool gone = !device_find_mirror(gateway, device);
    free(device);
    return gone;
}

/* Discovery gives "base/a/b", perhaps after the CSE's ID. */
static const char *below_base(const struct gateway *gateway, const char *address)
{
    const char *base = m2m_base_name(gateway->client);
    if (*address == '/') {
        const char *next = strchr(address + 1, '/');
        if (next && after(next + 1, base, '/'))
            address = next;
        address++;
    }
    return after(address, base, '/');
}

static bool remove_resource(struct uplink *uplink, const char *path, const char *target)
{
    bool is_policy = ends_with(target, POLICY_WRITE_SUFFIX);
    if (!is_policy && !strchr(target, '/')) {
        char *node = mirror_node_path(uplink, target);
        cJSON *found = resource_retrieve(uplink, node);
        if (resource_is_ours(uplink, found))
            resource_delete(uplink, node);
        cJSON_Delete(found);
        free(node);
    }
    uplink->failure.status = M2M_DELETED;
    if (!resource_delete(uplink, path))
        return false;
    if (!is_policy && !resource_was_absent(uplink))
        log_info("removed %s from the CSE, as it is no longer configured", path);
    return true;
}

/* Policies go last, or we would lose the right to delete what they cover. */
static bool remove_obsolete(struct uplink *uplink, const cJSON *addresses, bool policies)
{
    struct gateway *gateway = uplink->gateway;
    for (const cJSON *address = addresses->child; address; address = address->next) {
        const char *path =
            cJSON_IsString(address) ? below_base(gateway, address->valuestring) : NULL;
        const char *target = path ? after(path, gateway->first_config->ae_name, '/') : NULL;
        if (target && ends_with(target, POLICY_WRITE_SUFFIX) == policies &&
            is_obsolete(gateway, target) && !remove_resource(uplink, path, target))
            return false;
    }
    return true;
}

bool prune_run(struct uplink *uplink)
{
    cJSON *addresses = resource_discover(uplink, LEVELS);
    bool pruned = addresses && remove_obsolete(uplink, addresses, false) &&
                  remove_obsolete(uplink, addresses, true);
    cJSON_Delete(addresses);
    return pruned;
}

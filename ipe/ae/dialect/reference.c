/* tinyIoT and Mobius name a notification's subscription by its path, where others give its ID.
 * OM2M's IDs begin with its own. */
#include "ipe/ae/dialect/dialect.h"
#include "ipe/ae/subscription.h"
#include "ipe/app/daemon/gateway.h"

#include <string.h>

/* What follows "`first`/" in `path`. NULL if it starts otherwise, or is NULL. */
static const char *below(const char *path, const char *first)
{
    size_t length = strlen(first);
    bool starts = path && strncmp(path, first, length) == 0 && path[length] == '/';
    return starts ? path + length + 1 : NULL;
}

static bool is_named(const char *path, const char *name)
{
    return path && strcmp(path, name) == 0;
}

/* Without the "//SP-ID" and "/CSE-ID/" that may go first. */
static const char *within_cse(const char *address)
{
    if (strncmp(address, "//", 2) == 0)
        address += 2 + strcspn(address + 2, "/");
    const char *end_of_id = address[0] == '/' ? strchr(address + 1, '/') : NULL;
    return end_of_id ? end_of_id + 1 : address;
}

/* The whole path is matched: anybody can build one under their own AE that ends like ours. */
static const char *below_our_ae(const struct gateway *gateway, const char *path)
{
    const char *base = m2m_base_name(gateway->client);
    return below(below(within_cse(path), base), gateway->first_config->ae_name);
}

static const char *id_in_mirror(const struct mirror *mirror, const char *path)
{
    const char *guarded = mirror->device->gateway->dialect->layout->guarded;
    const char *rest = below(path, mirror->target);
    if (is_named(rest, SUBSCRIPTION_WATCH))
        return mirror->watch_id;
    return is_named(guarded ? below(rest, guarded) : rest, SUBSCRIPTION_GUARD) ? mirror->guard_id
                                                                               : NULL;
}

static bool is_our_id(const struct gateway *gateway, const char *text)
{
    bool is_ours = is_named(gateway->watch_id, text);
    for (const struct device *device = gateway->devices; device; device = device->next) {
        for (size_t i = 0; !is_ours && i < device->mirror_count; i++)
            is_ours = is_named(device->mirrors[i].guard_id, text) ||
                      is_named(device->mirrors[i].watch_id, text);
    }
    return is_ours;
}

const char *dialect_subscription_id(const struct gateway *gateway,
                                    const struct m2m_notification *notification)
{
    const char *reference = notification->reference;
    if (!gateway->dialect->exchange)
        return notification->subscription;
    const char *path = below_our_ae(gateway, reference);
    const char *id = is_named(path, SUBSCRIPTION_WATCH) ? gateway->watch_id : NULL;
    for (const struct device *device = gateway->devices; path && device; device = device->next) {
        for (size_t i = 0; !id && i < device->mirror_count; i++)
            id = id_in_mirror(&device->mirrors[i], path);
    }
    if (id)
        return id;
    /* The end of a path is a name that its creator chose, perhaps to look like an ID of ours. */
    bool is_path = strchr(within_cse(reference), '/') != NULL;
    return is_path || is_our_id(gateway, reference) ? reference : notification->subscription;
}

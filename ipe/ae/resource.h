/* Requests for resources, by their paths below the CSEBase. See state.h. */
#ifndef IPE_AE_RESOURCE_H
#define IPE_AE_RESOURCE_H

#include "ipe/ae/state.h"

/* Far enough that the CSE grants the longest life it allows, whatever either clock says. */
#define RESOURCE_FAR_EXPIRY "\"et\":\"20991231T000000\""

/* The path of `child` under `target`, which is below the AE. Either may be NULL. The caller frees
 * it. */
char *resource_path(const struct uplink *uplink, const char *target, const char *child);

/* These give the attributes of the resource, whose `string` is its type. The caller deletes them.
 * NULL on failure. `members` is the inside of a JSON object. Where the path ends in a slash, the
 * CSE chooses the name. */
cJSON *resource_retrieve(struct uplink *uplink, const char *path);
cJSON *resource_create(struct uplink *uplink, const char *path, enum m2m_resource_type type,
                       const char *wrapper, const char *members);
cJSON *resource_update_and_get(struct uplink *uplink, const char *path, const char *wrapper,
                               const char *members);

bool resource_update(struct uplink *uplink, const char *path, const char *wrapper,
                     const char *members);
bool resource_delete(struct uplink *uplink, const char *path); /* also true if it was not there */

bool resource_notify_ae(struct uplink *uplink, const char *content);

/* The structured paths of what has our label, so far below the AE. The caller deletes the list. */
cJSON *resource_discover(struct uplink *uplink, int levels);

/* Extends the life of a resource that is near its end. */
bool resource_renew(struct uplink *uplink, const char *path, const cJSON *found);

/* Whether `found` has each of `members`, with the same value. */
bool resource_has(const cJSON *found, const char *members);

bool resource_is_ours(const struct uplink *uplink, const cJSON *found);

/* Creates the resource, or corrects and renews it, and puts its resource ID in `id`. */
bool resource_ensure(struct uplink *uplink, const char *path, enum m2m_resource_type type,
                     const char *wrapper, const char *members, char **id);

/* `object` may be NULL. */
void resource_print_members(struct buf *out, const cJSON *object, bool with_nulls);

/* Appends `"key":["a","b"]`, leaving out what is NULL. */
void resource_print_list(struct buf *out, const char *key, const char *const *texts, size_t count);

/* Sets the failure, and returns false. */
bool resource_fail(struct uplink *uplink, int status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Adds a remedy to the failure, and returns false. */
bool resource_advise(struct uplink *uplink, const char *remedy);

static inline bool resource_was_absent(const struct uplink *uplink)
{
    return uplink->failure.status == M2M_NOT_FOUND;
}

#endif

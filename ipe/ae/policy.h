/* The access control policies, which live under the AE. See state.h. */
#ifndef IPE_AE_POLICY_H
#define IPE_AE_POLICY_H

#include "ipe/ae/state.h"

#define POLICY_WRITE_SUFFIX ".write.ipe" /* after a device's name */

/* Those that all devices share. */
bool policy_ensure_shared(struct uplink *uplink);

/* The one that lets a device's writers update it. */
bool policy_ensure_write(struct uplink *uplink, struct device *device);

/* Appends an acpi member. `second_id` may be NULL. */
void policy_print(struct buf *out, const struct uplink *uplink, enum policy first,
                  const char *second_id);

/* Gives a resource these policies, unless `found` says that it has them. */
bool policy_assign(struct uplink *uplink, const char *path, const cJSON *found, enum policy first,
                   const char *second_id);

#endif

/* What a mirror's flexContainer should hold, apart from readings and policies. These append members
 * of a JSON object, and make no request. See state.h. */
#ifndef IPE_AE_ATTRIBUTES_H
#define IPE_AE_ATTRIBUTES_H

#include "ipe/ae/state.h"

/* Whether it can be created with the values of `reading`, which may be NULL. */
bool attributes_suffice(const struct mirror *mirror, const cJSON *reading);

void attributes_for_creation(struct buf *out, const struct uplink *uplink,
                             const struct mirror *mirror, const cJSON *reading);

/* Our labels, and `extra` unless it is NULL. */
void attributes_labels(struct buf *out, const struct mirror *mirror, const char *extra);

/* What must change in `found`; nothing if it is as it should be. */
void attributes_to_correct(struct buf *out, const struct uplink *uplink,
                           const struct mirror *mirror, const cJSON *found);

/* Likewise for the keeping of history, which a CSE may refuse to change. */
void attributes_of_history(struct buf *out, const struct mirror *mirror, const cJSON *found);

#endif

/* Between our form of a flexContainer's values and a CSE's. Lock held. */
#ifndef IPE_AE_DIALECT_TRANSLATE_H
#define IPE_AE_DIALECT_TRANSLATE_H

#include "ipe/app/daemon/device.h"

/* Appends the members of `attributes` as the mirror's CSE can take them. */
void translate_out(struct buf *out, const struct mirror *mirror, const cJSON *attributes);

/* A copy in which each data point has its own kind, where the CSE gave a boolean as a number, an
 * integer as 1.0, or either as text. What does not fit is left for a write to refuse. */
cJSON *translate_in(const struct mirror *mirror, const cJSON *attributes);

/* Appends JSON text with all that is not ASCII escaped: tinyIoT drops such bytes. */
void translate_to_ascii(struct buf *out, const char *json);

#endif

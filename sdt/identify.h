/* Tells whether an unknown slave looks like a profile's device. No I/O; any thread.
 *
 * Read the point of each check in the profile's `identify`. The profile fits if it has checks,
 * every read is answered, and every check passes. Of several that fit, the one with most checks is
 * the likeliest. */
#ifndef SDT_IDENTIFY_H
#define SDT_IDENTIFY_H

#include "sdt/model.h"

/* `words` are those of the check's point, as sdt_decode takes them. */
bool sdt_identify_passes(const struct sdt_identify_check *check, const uint16_t *words);

#endif

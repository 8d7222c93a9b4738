/* Pieces of the model as JSON, in a profile's words. Private to sdt/; any thread. */
#ifndef SDT_PRINT_H
#define SDT_PRINT_H

#include "base/buf.h"
#include "sdt/model.h"

#include <cjson/cJSON.h>

/* These append one member; the first, nothing if `json` is NULL or "". */
void print_raw(struct buf *out, const char *key, const char *json);
void print_bool(struct buf *out, const char *key, bool value);
void print_double(struct buf *out, const char *key, double value);
void print_labels(struct buf *out, const char *key, const struct sdt_point *point);

/* The members that say where a point is and how to decode it. */
void print_mapping(struct buf *out, const struct sdt_point *point);

/* The profile, with the mappings of `module`'s points taken from `entries`, which has one object
 * for each. `module` may be NULL. */
void print_profile(struct buf *out, const struct sdt_profile *profile,
                   const struct sdt_module *module, const cJSON *const *entries);

#endif

/* Between our form of a flexContainer's values and a CSE's. No I/O; any thread. */
#ifndef IPE_AE_DIALECT_TRANSLATE_H
#define IPE_AE_DIALECT_TRANSLATE_H

#include "base/json.h"
#include "ipe/ae/dialect/dialect.h"

enum translate_kind {
    TRANSLATE_TEXT,
    TRANSLATE_BOOLEAN,
    TRANSLATE_INTEGER,
    TRANSLATE_FLOAT,
};

/* Appends the members of `attributes` as the CSE can take them. */
void translate_out(struct buf *out, const struct dialect *dialect, const cJSON *attributes);

/* Appends a value in its own kind, where the CSE gave a boolean as a number, an integer as 1.0, or
 * either as text. What does not fit is left for a write to refuse. */
void translate_in(struct buf *out, enum translate_kind kind, const cJSON *value);

/* Appends JSON text with all that is not ASCII escaped: tinyIoT drops such bytes. */
void translate_to_ascii(struct buf *out, const char *json);

#endif

/* Turns registers into values and back. No I/O; any thread.
 *
 * A value is its JSON text (`6.8`, `true`, `"abc"`), which no later step can round. `words` holds
 * registers as the slave sends them; a coil or input is one word, 0 or 1. Decoding takes those of
 * sdt_point_ranges, and encoding gives the point's own, in room for SDT_MAX_WORDS. */
#ifndef SDT_CODEC_H
#define SDT_CODEC_H

#include "sdt/model.h"

#include <cjson/cJSON.h>

#define SDT_VALUE_SIZE (SDT_MAX_WORDS * 2 * 6 + 3) /* every byte escaped, quotes and NUL */
#define SDT_REASON_SIZE 200

/* Returns false if there is no value: for the no-data marker, NaN, infinity, a digit that is not
 * BCD, a date that does not exist, or an input without a value. Equal values give equal text. */
bool sdt_decode(const struct sdt_point *point, const uint16_t *words, char value[SDT_VALUE_SIZE]);

/* The first input that does not have its `expected` value, which leaves the point without one; or
 * NULL. */
const struct sdt_point *sdt_unexpected_input(const struct sdt_point *point, const uint16_t *words);

/* Encodes a node from base/json.h, rounding to the nearest raw value. A bit field is given in
 * its place, with the other bits 0. Returns false, with the reason, for a value outside the point's
 * limits or not of its kind as a CSE sees it (null, or 5.0 for an integer). */
bool sdt_encode(const struct sdt_point *point, const cJSON *value, uint16_t *words,
                char reason[SDT_REASON_SIZE]);

/* Likewise for what a person types: a number, true, false, on, off, a label, or bare text. */
bool sdt_encode_text(const struct sdt_point *point, const char *text, uint16_t *words,
                     char reason[SDT_REASON_SIZE]);

/* For a point with an exponent, the two above only check the value and keep it in `words`. This
 * turns it into registers, once the exponent's own have been read. */
bool sdt_encode_with_exponent(const struct sdt_point *point, const uint16_t *exponent_words,
                              uint16_t *words, char reason[SDT_REASON_SIZE]);

/* The value that SDT_MAX_WORDS words from sdt_encode stand for. With an exponent, that is the
 * nearest step under `exponent_words`, or the value as it was given if they allow none. */
bool sdt_decode_written(const struct sdt_point *point, const uint16_t *words,
                        const uint16_t *exponent_words, char value[SDT_VALUE_SIZE]);

/* Whether a dateTime's registers are what its clock shows within a minute of being `written`. */
bool sdt_clock_ran_on(const struct sdt_point *point, const uint16_t *written, const uint16_t *read);

#define SDT_NUMBER_SIZE 160

/* What can be written to a number, given its type, scale, marker and limits; "" for no bound. */
struct sdt_limits {
    char min[SDT_NUMBER_SIZE];
    char max[SDT_NUMBER_SIZE];
    char step[SDT_NUMBER_SIZE];
};

void sdt_point_limits(const struct sdt_point *point, struct sdt_limits *limits);

/* False if `min` and `max` leave no value that can be written. */
bool sdt_point_has_values(const struct sdt_point *point);

/* The enum label of a decoded value, or NULL. */
const char *sdt_label(const struct sdt_point *point, const char *value);

#endif

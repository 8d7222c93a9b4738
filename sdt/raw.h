/* A number's registers, its raw bits, and the number that they stand for before any scaling.
 * Private to sdt/; any thread. */
#ifndef SDT_RAW_H
#define SDT_RAW_H

#include "base/decimal.h"
#include "sdt/model.h"

/* Swaps the register's bytes if the point's order asks for it. */
uint16_t raw_order_bytes(const struct sdt_point *point, uint16_t word);

/* A bit field is scattered to its place, with the other bits 0. */
uint64_t raw_gather(const struct sdt_point *point, const uint16_t *words);
void raw_scatter(const struct sdt_point *point, uint64_t raw, uint16_t *words);

bool raw_is_marker(const struct sdt_point *point, uint64_t raw);

/* False for NaN, infinity and a digit that is not BCD. A float gives its shortest decimal, which
 * is what the device meant by it. */
bool raw_to_number(const struct sdt_point *point, uint64_t raw, struct decimal *number);

/* Rounds to the nearest raw value. False if the type cannot hold it. */
bool raw_from_number(const struct sdt_point *point, const struct decimal *number, uint64_t *raw);

/* The largest or least number of an integer type, passing over a marker that lies there. */
void raw_type_end(const struct sdt_point *point, bool high, struct decimal *number);

/* False if a digit is not BCD. */
bool raw_from_bcd(uint64_t digits, uint64_t *number);
uint64_t raw_to_bcd(uint64_t number);

#endif

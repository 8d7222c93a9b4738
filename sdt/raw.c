#include "sdt/raw.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* IEEE 754 binary16. */
#define HALF_SIGN 0x8000
#define HALF_INFINITY 0x7C00
#define HALF_FRACTION_BITS 10
#define HALF_LEAST_POWER (-24) /* of two, in its smallest step */
#define HALF_DIGITS 5          /* always read back the same */

uint16_t raw_order_bytes(const struct sdt_point *point, uint16_t word)
{
    return sdt_order_swaps_bytes(point->order) ? __builtin_bswap16(word) : word;
}

/* Where the word of that significance, 0 being the highest, lies among the registers. */
static unsigned word_place(const struct sdt_point *point, unsigned significance)
{
    return sdt_order_swaps_words(point->order) ? point->length - 1U - significance : significance;
}

static uint64_t all_ones(const struct sdt_point *point)
{
    return UINT64_MAX >> (64 - sdt_point_width(point));
}

uint64_t raw_gather(const struct sdt_point *point, const uint16_t *words)
{
    uint64_t raw = 0;
    for (unsigned i = 0; i < point->length; i++)
        raw = raw << 16 | raw_order_bytes(point, words[word_place(point, i)]);
    return raw >> sdt_point_shift(point) & all_ones(point);
}

void raw_scatter(const struct sdt_point *point, uint64_t raw, uint16_t *words)
{
    raw <<= sdt_point_shift(point);
    for (unsigned i = point->length; i-- > 0; raw >>= 16)
        words[word_place(point, i)] = raw_order_bytes(point, (uint16_t)raw);
}

bool raw_is_marker(const struct sdt_point *point, uint64_t raw)
{
    return point->has_invalid && raw == point->invalid;
}

bool raw_from_bcd(uint64_t digits, uint64_t *number)
{
    *number = 0;
    for (uint64_t weight = 1; digits > 0; digits >>= 4, weight *= 10) {
        if ((digits & 0xF) > 9)
            return false;
        *number += (digits & 0xF) * weight;
    }
    return true;
}

uint64_t raw_to_bcd(uint64_t number)
{
    uint64_t digits = 0;
    for (unsigned shift = 0; number > 0; number /= 10, shift += 4)
        digits |= number % 10 << shift;
    return digits;
}

static double half_value(uint16_t bits)
{
    int power = (bits & HALF_INFINITY) >> HALF_FRACTION_BITS;
    int steps = bits % (1 << HALF_FRACTION_BITS) + (power > 0 ? 1 << HALF_FRACTION_BITS : 0);
    double value = ldexp(steps, HALF_LEAST_POWER + (power > 0 ? power - 1 : 0));

    if ((bits & HALF_INFINITY) == HALF_INFINITY)
        return NAN;
    return bits & HALF_SIGN ? -value : value;
}

/* The nearest, with ties to even; infinity if there is none. */
static uint16_t half_bits(double value)
{
    double steps = ldexp(fabs(value), -HALF_LEAST_POWER);
    unsigned bits = 0;

    while (steps >= 2 << HALF_FRACTION_BITS && bits < HALF_INFINITY) {
        steps /= 2;
        bits += 1 << HALF_FRACTION_BITS;
    }
    bits += (unsigned)nearbyint(fmin(steps, HALF_INFINITY));
    if (bits > HALF_INFINITY)
        bits = HALF_INFINITY;
    return (uint16_t)(value < 0 && bits > 0 ? bits | HALF_SIGN : bits);
}

/* A whole number keeps all its digits: 8208 is not shortened to 8210. */
static double shortest_half(double value)
{
    for (int digits = 1; digits <= HALF_DIGITS && value != floor(value); digits++) {
        char text[32];
        snprintf(text, sizeof text, "%.*e", digits - 1, value);
        if (half_bits(strtod(text, NULL)) == half_bits(value))
            return strtod(text, NULL);
    }
    return value;
}

static bool float_to_number(const struct sdt_point *point, uint64_t raw, struct decimal *number)
{
    uint32_t low = (uint32_t)raw;
    float single;
    double value;

    memcpy(&single, &low, sizeof single);
    memcpy(&value, &raw, sizeof value);
    if (point->type != SDT_FLOAT64)
        value = point->type == SDT_FLOAT32 ? single : half_value((uint16_t)raw);
    if (!isfinite(value))
        return false;
    if (point->type == SDT_FLOAT16)
        value = shortest_half(value);
    decimal_from_double(number, value, point->type == SDT_FLOAT32);
    return true;
}

static bool float_from_number(const struct sdt_point *point, const struct decimal *number,
                              uint64_t *raw)
{
    double value = decimal_to_double(number, point->type == SDT_FLOAT32);
    value = value == 0 ? 0 : value; /* never -0 */

    if (point->type == SDT_FLOAT16) {
        *raw = half_bits(value);
        return (*raw & HALF_INFINITY) != HALF_INFINITY;
    }
    if (point->type == SDT_FLOAT32) {
        float single = (float)value;
        uint32_t low;
        memcpy(&low, &single, sizeof low);
        *raw = low;
    } else {
        memcpy(raw, &value, sizeof value);
    }
    return isfinite(value);
}

bool raw_to_number(const struct sdt_point *point, uint64_t raw, struct decimal *number)
{
    if (sdt_type_is_float(point->type))
        return float_to_number(point, raw, number);

    uint64_t positive = all_ones(point) / 2;
    bool negative = sdt_point_is_signed(point) && raw > positive;
    uint64_t magnitude = raw;
    if (negative)
        magnitude = point->sign_magnitude ? raw & positive : (0 - raw) & all_ones(point);
    if (sdt_type_is_bcd(point->type) && !raw_from_bcd(magnitude, &magnitude))
        return false;
    decimal_from_integer(number, magnitude, negative);
    return true;
}

static uint64_t largest_magnitude(const struct sdt_point *point, bool negative)
{
    if (!sdt_point_is_signed(point) && negative)
        return 0;
    uint64_t largest = sdt_point_is_signed(point) ? all_ones(point) / 2 : all_ones(point);
    if (!sdt_type_is_bcd(point->type))
        return largest + (negative && !point->sign_magnitude);

    /* The first digit may have fewer than four bits. */
    uint64_t weight = 1;
    for (; largest >= 0xF; largest >>= 4)
        weight *= 10;
    return (largest + 1) * weight - 1;
}

bool raw_from_number(const struct sdt_point *point, const struct decimal *number, uint64_t *raw)
{
    uint64_t magnitude;

    if (sdt_type_is_float(point->type))
        return float_from_number(point, number, raw);
    if (!decimal_round(number, &magnitude) ||
        magnitude > largest_magnitude(point, number->negative))
        return false;
    *raw = sdt_type_is_bcd(point->type) ? raw_to_bcd(magnitude) : magnitude;
    if (number->negative && magnitude > 0)
        *raw =
            point->sign_magnitude ? *raw | (all_ones(point) / 2 + 1) : (0 - *raw) & all_ones(point);
    return true;
}

void raw_type_end(const struct sdt_point *point, bool high, struct decimal *number)
{
    struct decimal inward;
    uint64_t raw;

    decimal_from_integer(number, largest_magnitude(point, !high), !high);
    decimal_from_integer(&inward, 1, high);
    if (raw_from_number(point, number, &raw) && raw_is_marker(point, raw))
        decimal_add(number, &inward);
}

/* Exact decimal arithmetic, for value = raw x scale + offset, its inverse, and formulas.
 * No I/O; any thread. Needs LC_NUMERIC to be "C".
 *
 * The capacity suffices for any parsed number or double, combined with one factor and one term
 * that decimal_is_modest accepts. */
#ifndef BASE_DECIMAL_H
#define BASE_DECIMAL_H

#include <stdbool.h>
#include <stdint.h>

#define DECIMAL_CAPACITY 704
#define DECIMAL_TEXT_SIZE 160
#define DECIMAL_MODEST_PLACES 40
#define DECIMAL_FACTOR_DIGITS 18 /* so that a factor times 10 fits in 64 bits */

/* digits x 10^exponent, with no zero at either end. Zero has no digits and is not negative. */
struct decimal {
    bool negative;
    int exponent;
    int count;
    uint8_t digits[DECIMAL_CAPACITY]; /* least significant first */
};

/* Takes JSON numbers, and also "+5", ".5", "007" and "0x1F". A number of more than 100 digits, or
 * beyond 1e400 or 1e-400, becomes one that compares alike with every modest number. */
bool decimal_parse(struct decimal *out, const char *text);

void decimal_from_integer(struct decimal *out, uint64_t magnitude, bool negative);

/* The shortest decimal that reads back as the finite `value`; as a float if `single`. */
void decimal_from_double(struct decimal *out, double value, bool single);

/* Whether all its digits lie within 40 places of the decimal point. */
bool decimal_is_modest(const struct decimal *number);

bool decimal_is_integer(const struct decimal *number);

/* Less than, equal to or greater than 0, as `a` is to `b`. */
int decimal_compare(const struct decimal *a, const struct decimal *b);

void decimal_add(struct decimal *number, const struct decimal *term);
void decimal_subtract(struct decimal *number, const struct decimal *term);

/* The factor is not zero, and has at most DECIMAL_FACTOR_DIGITS. A quotient is cut off after 22
 * digits or more, which is enough to round it to 64 bits. */
void decimal_multiply(struct decimal *number, const struct decimal *factor);
void decimal_divide(struct decimal *number, const struct decimal *factor);

/* Likewise for any two modest numbers. The divisor is not zero. A quotient is cut off after 40
 * digits or more, and the result says whether it is exact. */
void decimal_product(struct decimal *number, const struct decimal *factor);
bool decimal_quotient(struct decimal *number, const struct decimal *divisor);

/* These round to decimal places or significant digits, with halves away from zero. The first says
 * whether the number stayed the same. */
bool decimal_keep_places(struct decimal *number, int places);
void decimal_keep_digits(struct decimal *number, int digits);

/* The magnitude, rounded with halves away from zero. False if it does not fit. */
bool decimal_round(const struct decimal *number, uint64_t *magnitude);

/* The nearest double, or float if `single`; infinite if there is none. */
double decimal_to_double(const struct decimal *number, bool single);

/* A JSON number. It has an exponent only if it is too long without. */
void decimal_format(const struct decimal *number, char text[DECIMAL_TEXT_SIZE]);

#endif

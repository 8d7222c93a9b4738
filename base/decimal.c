#include "base/decimal.h"

#include <assert.h>
#include <ctype.h>
#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PARSED_DIGITS 100
#define PARSED_PLACES 400
#define QUOTIENT_PLACES 40
#define PLAIN_PLACES 64

/* The power of ten just above the number's first digit. */
static int top(const struct decimal *number)
{
    return number->exponent + number->count;
}

static int digit_at(const struct decimal *number, int place)
{
    int index = place - number->exponent;
    return index >= 0 && index < number->count ? number->digits[index] : 0;
}

static void normalize(struct decimal *number)
{
    int zeros = 0;
    while (number->count > 0 && number->digits[number->count - 1] == 0)
        number->count--;
    while (zeros < number->count && number->digits[zeros] == 0)
        zeros++;
    number->count -= zeros;
    if (zeros > 0)
        memmove(number->digits, number->digits + zeros, (size_t)number->count);
    number->exponent = number->count > 0 ? number->exponent + zeros : 0;
    number->negative = number->negative && number->count > 0;
}

static void push_digits(struct decimal *number, uint64_t value)
{
    for (; value > 0; value /= 10) {
        assert(number->count < DECIMAL_CAPACITY);
        number->digits[number->count++] = (uint8_t)(value % 10);
    }
}

void decimal_from_integer(struct decimal *out, uint64_t magnitude, bool negative)
{
    out->negative = negative;
    out->exponent = 0;
    out->count = 0;
    push_digits(out, magnitude);
    normalize(out);
}

static bool parse_hex(struct decimal *out, const char *text, bool negative)
{
    if (text[0] == '\0' || text[strspn(text, "0123456789abcdefABCDEF")] != '\0')
        return false;
    errno = 0;
    decimal_from_integer(out, strtoull(text, NULL, 16), negative);
    return errno == 0;
}

/* Takes what follows the digits: nothing, or an exponent. */
static bool parse_exponent(const char *text, int64_t *exponent)
{
    *exponent = 0;
    if (*text == '\0')
        return true;
    if (*text != 'e' && *text != 'E')
        return false;
    bool negative = *++text == '-';
    text += *text == '-' || *text == '+';
    if (*text == '\0')
        return false;
    for (; isdigit((unsigned char)*text); text++) {
        if (*exponent < INT64_MAX / 100)
            *exponent = *exponent * 10 + (*text - '0');
    }
    *exponent = negative ? -*exponent : *exponent;
    return *text == '\0';
}

/* Takes the digits from `first`, which is not 0, up to `end`, skipping a decimal point. */
static void parse_digits(struct decimal *out, const char *first, const char *end)
{
    uint8_t kept[PARSED_DIGITS] = {0};
    int count = 0;
    for (; first < end; first++) {
        if (*first != '.' && count < PARSED_DIGITS)
            kept[count++] = (uint8_t)(*first - '0');
        else if (*first > '0')
            kept[PARSED_DIGITS - 1] |= 1; /* so that it stays above what it was cut to */
    }
    out->count = count;
    for (int i = 0; i < count; i++)
        out->digits[i] = kept[count - 1 - i];
}

bool decimal_parse(struct decimal *out, const char *text)
{
    bool negative = *text == '-';
    text += *text == '-' || *text == '+';
    out->negative = false;
    out->exponent = out->count = 0;
    if (text[0] == '0' && (text[1] == 'x' || text[1] == 'X'))
        return parse_hex(out, text + 2, negative);

    const char *dot = text + strspn(text, "0123456789");
    const char *end = *dot == '.' ? dot + 1 + strspn(dot + 1, "0123456789") : dot;
    int64_t place;
    if (end - text == (*dot == '.') || !parse_exponent(end, &place))
        return false;

    const char *first = text + strspn(text, "0.");
    place += dot - first + (first > dot);
    place = place > PARSED_PLACES ? PARSED_PLACES : place;
    place = place < -PARSED_PLACES ? -PARSED_PLACES : place;
    parse_digits(out, first, end);
    out->negative = negative;
    out->exponent = (int)place - out->count;
    normalize(out);
    return true;
}

void decimal_from_double(struct decimal *out, double value, bool single)
{
    /* A normal number that needs fewer digits than the type always keeps shows trailing zeros. */
    int digits = single ? FLT_DIG : DBL_DIG;
    if (fabs(value) < (single ? FLT_MIN : DBL_MIN))
        digits = 1;

    char text[32] = "0";
    for (; digits <= DBL_DECIMAL_DIG; digits++) {
        snprintf(text, sizeof text, "%.*e", digits - 1, value);
        if (single ? strtof(text, NULL) == (float)value : strtod(text, NULL) == value)
            break;
    }
    decimal_parse(out, text);
}

bool decimal_is_modest(const struct decimal *number)
{
    return number->exponent >= -DECIMAL_MODEST_PLACES && top(number) <= DECIMAL_MODEST_PLACES;
}

bool decimal_is_integer(const struct decimal *number)
{
    return number->exponent >= 0;
}

static int compare_magnitudes(const struct decimal *a, const struct decimal *b)
{
    if (a->count == 0 || b->count == 0)
        return a->count - b->count;
    if (top(a) != top(b))
        return top(a) - top(b);
    for (int place = top(a) - 1; place >= a->exponent || place >= b->exponent; place--) {
        if (digit_at(a, place) != digit_at(b, place))
            return digit_at(a, place) - digit_at(b, place);
    }
    return 0;
}

int decimal_compare(const struct decimal *a, const struct decimal *b)
{
    if (a->negative != b->negative)
        return a->negative ? -1 : 1;
    return a->negative ? compare_magnitudes(b, a) : compare_magnitudes(a, b);
}

static void add_signed(struct decimal *number, const struct decimal *term, bool term_negative)
{
    bool term_is_larger = compare_magnitudes(number, term) < 0;
    const struct decimal *large = term_is_larger ? term : number;
    const struct decimal *small = term_is_larger ? number : term;
    int sign = number->negative == term_negative ? 1 : -1;
    int carry = 0;

    struct decimal sum = {
        .negative = term_is_larger ? term_negative : number->negative,
        .exponent = large->exponent < small->exponent ? large->exponent : small->exponent,
    };
    for (int place = sum.exponent; place <= top(large); place++) {
        int digit = digit_at(large, place) + sign * digit_at(small, place) + carry;
        carry = (digit > 9) - (digit < 0);
        assert(sum.count < DECIMAL_CAPACITY);
        sum.digits[sum.count++] = (uint8_t)(digit - carry * 10);
    }
    normalize(&sum);
    *number = sum;
}

void decimal_add(struct decimal *number, const struct decimal *term)
{
    add_signed(number, term, term->negative);
}

void decimal_subtract(struct decimal *number, const struct decimal *term)
{
    add_signed(number, term, !term->negative);
}

static uint64_t factor_digits(const struct decimal *factor)
{
    uint64_t value = 0;
    for (int i = factor->count - 1; i >= 0; i--)
        value = value * 10 + factor->digits[i];
    assert(value > 0 && factor->count <= DECIMAL_FACTOR_DIGITS);
    return value;
}

void decimal_multiply(struct decimal *number, const struct decimal *factor)
{
    uint64_t multiplier = factor_digits(factor);
    uint64_t carry = 0;
    for (int i = 0; i < number->count; i++) {
        carry += number->digits[i] * multiplier;
        number->digits[i] = (uint8_t)(carry % 10);
        carry /= 10;
    }
    push_digits(number, carry);
    number->exponent += factor->exponent;
    number->negative = number->negative != factor->negative;
    normalize(number);
}

void decimal_divide(struct decimal *number, const struct decimal *factor)
{
    uint64_t divisor = factor_digits(factor);
    uint64_t rest = 0;

    assert(number->count + QUOTIENT_PLACES <= DECIMAL_CAPACITY);
    memmove(number->digits + QUOTIENT_PLACES, number->digits, (size_t)number->count);
    memset(number->digits, 0, QUOTIENT_PLACES);
    number->count += QUOTIENT_PLACES;
    for (int i = number->count - 1; i >= 0; i--) {
        rest = rest * 10 + number->digits[i];
        number->digits[i] = (uint8_t)(rest / divisor);
        rest %= divisor;
    }
    number->exponent -= QUOTIENT_PLACES + factor->exponent;
    number->negative = number->negative != factor->negative;
    normalize(number);
}

void decimal_product(struct decimal *number, const struct decimal *factor)
{
    struct decimal product = {
        .negative = number->negative != factor->negative,
        .exponent = number->exponent + factor->exponent,
        .count = number->count + factor->count,
    };
    assert(product.count <= DECIMAL_CAPACITY);
    for (int i = 0; i < number->count; i++) {
        int carry = 0;
        for (int j = 0; j < factor->count; j++) {
            carry += product.digits[i + j] + number->digits[i] * factor->digits[j];
            product.digits[i + j] = (uint8_t)(carry % 10);
            carry /= 10;
        }
        product.digits[i + factor->count] = (uint8_t)carry;
    }
    normalize(&product);
    *number = product;
}

/* Long division: the divisor moves one place to the right for each digit. */
bool decimal_quotient(struct decimal *number, const struct decimal *divisor)
{
    struct decimal rest = *number;
    struct decimal step = *divisor;
    int first = top(number) - top(divisor);

    assert(divisor->count > 0);
    rest.negative = step.negative = false;
    step.exponent += first;
    number->negative = number->negative != divisor->negative;
    number->count = QUOTIENT_PLACES + 1;
    number->exponent = first - QUOTIENT_PLACES;
    for (int i = QUOTIENT_PLACES; i >= 0; i--, step.exponent--) {
        for (number->digits[i] = 0; compare_magnitudes(&rest, &step) >= 0; number->digits[i]++)
            decimal_subtract(&rest, &step);
    }
    normalize(number);
    return rest.count == 0;
}

bool decimal_keep_places(struct decimal *number, int places)
{
    struct decimal unit;

    if (number->exponent >= -places || number->count == 0)
        return true;
    decimal_from_integer(&unit, 1, number->negative);
    unit.exponent = -places;
    bool up = digit_at(number, -places - 1) >= 5;
    for (int i = 0; i < number->count && number->exponent + i < -places; i++)
        number->digits[i] = 0;
    normalize(number);
    if (up)
        decimal_add(number, &unit);
    return false;
}

void decimal_keep_digits(struct decimal *number, int digits)
{
    decimal_keep_places(number, digits - top(number));
}

bool decimal_round(const struct decimal *number, uint64_t *magnitude)
{
    uint64_t value = 0;
    for (int place = top(number) - 1; place >= 0; place--) {
        uint64_t digit = (uint64_t)digit_at(number, place);
        if (value > (UINT64_MAX - digit) / 10)
            return false;
        value = value * 10 + digit;
    }
    *magnitude = value + (digit_at(number, -1) >= 5);
    return *magnitude >= value;
}

double decimal_to_double(const struct decimal *number, bool single)
{
    char text[DECIMAL_CAPACITY + 16];
    size_t length = 0;

    text[length++] = number->negative ? '-' : '+';
    text[length++] = '0';
    for (int i = number->count - 1; i >= 0; i--)
        text[length++] = (char)('0' + number->digits[i]);
    snprintf(text + length, sizeof text - length, "e%d", number->exponent);
    return single ? strtof(text, NULL) : strtod(text, NULL);
}

void decimal_format(const struct decimal *number, char text[DECIMAL_TEXT_SIZE])
{
    bool plain = top(number) <= PLAIN_PLACES && number->exponent >= -PLAIN_PLACES;
    int units = plain ? 0 : top(number) - 1; /* the place before the decimal point */
    int first = top(number) - 1 > units ? top(number) - 1 : units;
    int last = number->exponent < units ? number->exponent : units;
    size_t length = 0;

    if (number->negative)
        text[length++] = '-';
    for (int place = first; place >= last && length < DECIMAL_TEXT_SIZE - 16; place--) {
        if (place == units - 1)
            text[length++] = '.';
        text[length++] = (char)('0' + digit_at(number, place));
    }
    text[length] = '\0';
    if (!plain)
        snprintf(text + length, DECIMAL_TEXT_SIZE - length, "e%d", units);
}

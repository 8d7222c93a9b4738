/* A value passes through three forms: registers, raw bits, and an exact decimal. */
#include "sdt/codec.h"

#include "base/json.h"
#include "base/text.h"
#include "sdt/datetime.h"
#include "sdt/formula.h"
#include "sdt/raw.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

_Static_assert(SDT_NUMBER_SIZE >= DECIMAL_TEXT_SIZE && SDT_VALUE_SIZE >= DECIMAL_TEXT_SIZE,
               "a number's text must fit");
_Static_assert(SDT_MAX_WORDS * sizeof(uint16_t) >= DECIMAL_TEXT_SIZE,
               "a number that waits for its exponent must fit");

/* Applies one of the point's optional numbers. */
static void apply(struct decimal *value,
                  void (*operation)(struct decimal *, const struct decimal *), const char *operand)
{
    struct decimal number;
    if (operand && decimal_parse(&number, operand))
        operation(value, &number);
}

static bool value_from_raw(const struct sdt_point *point, uint64_t raw, struct decimal *value)
{
    if (!raw_to_number(point, raw, value))
        return false;
    apply(value, decimal_multiply, point->scale);
    apply(value, decimal_add, point->offset);
    if (!sdt_type_is_float(point->type) || (!point->scale && !point->offset))
        return true;

    double number = decimal_to_double(value, false);
    if (isfinite(number))
        decimal_from_double(value, number, false);
    return isfinite(number);
}

/* False if the type cannot hold the nearest raw value. */
static bool raw_from_value(const struct sdt_point *point, const struct decimal *value,
                           uint64_t *raw)
{
    struct decimal number = *value;
    apply(&number, decimal_subtract, point->offset);
    apply(&number, decimal_divide, point->scale);
    return raw_from_number(point, &number, raw);
}

/* The value of a point that has no inputs; a bool's as 1 or 0. */
static bool plain_value(const struct sdt_point *point, const uint16_t *words, struct decimal *value)
{
    uint64_t raw = raw_gather(point, words);

    if (raw_is_marker(point, raw))
        return false;
    if (point->type != SDT_BOOL)
        return value_from_raw(point, raw, value);
    decimal_from_integer(value, (raw != 0) != point->invert, false);
    return true;
}

/* A point whose exponent has been folded into its scale. */
struct scaled_point {
    struct sdt_point point;
    char scale[DECIMAL_TEXT_SIZE];
};

static bool fold_exponent(const struct sdt_point *point, const uint16_t *exponent_words,
                          struct scaled_point *scaled)
{
    struct decimal number;
    uint64_t magnitude;

    if (!plain_value(point->exponent, exponent_words, &number) ||
        !decimal_round(&number, &magnitude) || magnitude > SDT_MAX_EXPONENT)
        return false;
    int power = number.negative ? -(int)magnitude : (int)magnitude;
    decimal_parse(&number, point->scale ? point->scale : "1");
    number.exponent += power;
    decimal_format(&number, scaled->scale);
    scaled->point = *point;
    scaled->point.scale = scaled->scale;
    scaled->point.exponent = NULL;
    return true;
}

/* A point, and the words that were read for it. */
struct sample {
    const struct sdt_point *point;
    const uint16_t *words;
};

/* `wanted` is the sample's point or one of its inputs. */
static const uint16_t *words_of(const struct sample *sample, const struct sdt_point *wanted)
{
    const struct sdt_point *point = sample->point;
    const uint16_t *words = sample->words;

    for (size_t i = 0; point != wanted; point = sample->point->inputs[i++])
        words += point->length;
    return words;
}

static bool sampled_value(const void *sample, const struct sdt_point *point, struct decimal *value)
{
    struct scaled_point scaled;

    if (!point->exponent)
        return plain_value(point, words_of(sample, point), value);
    return fold_exponent(point, words_of(sample, point->exponent), &scaled) &&
           plain_value(&scaled.point, words_of(sample, point), value);
}

/* Devices pad text with NULs or spaces. */
static bool decode_string(const struct sdt_point *point, const uint16_t *words,
                          char value[SDT_VALUE_SIZE])
{
    char text[SDT_MAX_WORDS * 2 + 1] = "";
    for (size_t i = 0; i < point->length; i++) {
        uint16_t word = raw_order_bytes(point, words[i]);
        text[2 * i] = (char)(word >> 8);
        text[2 * i + 1] = (char)word;
    }
    for (size_t length = strlen(text); length > 0 && text[length - 1] == ' '; length--)
        text[length - 1] = '\0';

    struct buf quoted = {0};
    buf_json_string(&quoted, text);
    snprintf(value, SDT_VALUE_SIZE, "%s", buf_text(&quoted));
    buf_free(&quoted);
    return value[0] != '\0' && (text[0] != '\0' || !point->has_invalid);
}

static bool decode_date_time(const struct sdt_point *point, const uint16_t *words,
                             char value[SDT_VALUE_SIZE])
{
    char text[DATETIME_SIZE];
    if (!datetime_decode(point, words, text))
        return false;
    snprintf(value, SDT_VALUE_SIZE, "\"%s\"", text);
    return true;
}

const struct sdt_point *sdt_unexpected_input(const struct sdt_point *point, const uint16_t *words)
{
    words += point->length;
    for (size_t i = 0; i < point->input_count; words += point->inputs[i++]->length) {
        const struct sdt_point *input = point->inputs[i];
        struct decimal expected;
        struct decimal value;

        if (input->expected && decimal_parse(&expected, input->expected) &&
            (!plain_value(input, words, &value) || decimal_compare(&value, &expected) != 0))
            return input;
    }
    return NULL;
}

bool sdt_decode(const struct sdt_point *point, const uint16_t *words, char value[SDT_VALUE_SIZE])
{
    const struct sample sample = {point, words};
    struct decimal number;

    value[0] = '\0';
    if (point->input_count > 0 && sdt_unexpected_input(point, words))
        return false;
    if (point->type == SDT_STRING)
        return decode_string(point, words, value);
    if (point->type == SDT_DATE_TIME)
        return decode_date_time(point, words, value);
    if (point->formula
            ? !formula_evaluate(point->steps, point->step_count, sampled_value, &sample, &number)
            : !sampled_value(&sample, point, &number))
        return false;
    if (point->type == SDT_BOOL)
        memccpy(value, number.count > 0 ? "true" : "false", '\0', SDT_VALUE_SIZE);
    else
        decimal_format(&number, value);
    return true;
}

bool sdt_decode_written(const struct sdt_point *point, const uint16_t *words,
                        const uint16_t *exponent_words, char value[SDT_VALUE_SIZE])
{
    struct scaled_point alone = {.point = *point};
    uint16_t registers[SDT_MAX_WORDS];
    char reason[SDT_REASON_SIZE];

    memcpy(registers, words, sizeof registers);
    if (point->exponent && (!sdt_encode_with_exponent(point, exponent_words, registers, reason) ||
                            !fold_exponent(point, exponent_words, &alone))) {
        snprintf(value, SDT_VALUE_SIZE, "%s", (const char *)words);
        return true;
    }
    alone.point.input_count = 0;
    return sdt_decode(&alone.point, registers, value);
}

const char *sdt_label(const struct sdt_point *point, const char *value)
{
    for (size_t i = 0; value && i < point->label_count; i++) {
        if (strcmp(point->labels[i].value, value) == 0)
            return point->labels[i].label;
    }
    return NULL;
}

/* The last value of an integer point on one side: 1 for the largest, -1 for the least. */
static void integer_limit(const struct sdt_point *point, int side, const struct decimal *step,
                          char text[SDT_NUMBER_SIZE])
{
    const char *stated = side > 0 ? point->max : point->min;
    bool falling = point->scale && point->scale[0] == '-';
    struct decimal limit;
    struct decimal bound;
    uint64_t raw;

    raw_type_end(point, (side > 0) != falling, &limit);
    apply(&limit, decimal_multiply, point->scale);
    apply(&limit, decimal_add, point->offset);
    if (stated && decimal_parse(&bound, stated) && decimal_compare(&limit, &bound) * side > 0) {
        limit = bound;
        if (raw_from_value(point, &bound, &raw))
            value_from_raw(point, raw, &limit);
        if (decimal_compare(&limit, &bound) * side > 0)
            (side > 0 ? decimal_subtract : decimal_add)(&limit, step);
    }
    decimal_format(&limit, text);
}

void sdt_point_limits(const struct sdt_point *point, struct sdt_limits *limits)
{
    struct decimal step;

    snprintf(limits->min, sizeof limits->min, "%s", point->min ? point->min : "");
    snprintf(limits->max, sizeof limits->max, "%s", point->max ? point->max : "");
    limits->step[0] = '\0';
    if (!sdt_type_is_number(point->type) || sdt_type_is_float(point->type) || point->exponent ||
        point->formula)
        return;

    decimal_parse(&step, point->scale ? point->scale : "1");
    step.negative = false;
    decimal_format(&step, limits->step);
    integer_limit(point, -1, &step, limits->min);
    integer_limit(point, 1, &step, limits->max);
}

bool sdt_point_has_values(const struct sdt_point *point)
{
    struct sdt_limits limits;
    struct decimal min;
    struct decimal max;

    sdt_point_limits(point, &limits);
    return !decimal_parse(&min, limits.min) || !decimal_parse(&max, limits.max) ||
           decimal_compare(&min, &max) <= 0;
}

__attribute__((format(printf, 2, 3))) static bool refuse(char reason[SDT_REASON_SIZE],
                                                         const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, SDT_REASON_SIZE, format, arguments);
    va_end(arguments);

    /* A label may have been cut within a character. */
    for (size_t length = strlen(reason); !text_is_utf8(reason, length);)
        reason[--length] = '\0';
    return false;
}

static bool refuse_range(const struct sdt_point *point, char reason[SDT_REASON_SIZE])
{
    struct sdt_limits limits;
    sdt_point_limits(point, &limits);
    if (limits.min[0] && limits.max[0])
        return refuse(reason, "the value is out of range; use %s to %s", limits.min, limits.max);
    if (limits.min[0] || limits.max[0])
        return refuse(reason, "the value is out of range; use a %s of at %s %s%s",
                      sdt_type_name(point->type), limits.min[0] ? "least" : "most", limits.min,
                      limits.max);
    return refuse(reason, "the value is out of range; use one that a %s can hold",
                  sdt_type_name(point->type));
}

static bool refuse_unlisted(const struct sdt_point *point, char reason[SDT_REASON_SIZE])
{
    struct buf list = {0};
    for (size_t i = 0; i < point->label_count && list.length < SDT_REASON_SIZE; i++)
        buf_printf(&list, "%s%s (%s)", i > 0 ? ", " : "", point->labels[i].value,
                   point->labels[i].label);
    refuse(reason, "the value is not one of the point's; use %s", buf_text(&list));
    buf_free(&list);
    return false;
}

static bool within_limits(const struct sdt_point *point, const struct decimal *value)
{
    struct decimal bound;
    if (point->min && decimal_parse(&bound, point->min) && decimal_compare(value, &bound) < 0)
        return false;
    return !(point->max && decimal_parse(&bound, point->max) && decimal_compare(value, &bound) > 0);
}

/* `value` is the text of what was asked for. */
static bool encode_raw(const struct sdt_point *point, const char *value, uint64_t raw,
                       uint16_t *words, char reason[SDT_REASON_SIZE])
{
    if (point->label_count > 0 && !sdt_label(point, value))
        return refuse_unlisted(point, reason);
    if (raw_is_marker(point, raw))
        return refuse(reason, "the value is the device's marker for no data; use another");
    raw_scatter(point, raw, words);
    return true;
}

static bool encode_bool(const struct sdt_point *point, bool value, uint16_t *words,
                        char reason[SDT_REASON_SIZE])
{
    return encode_raw(point, value ? "true" : "false", value != point->invert, words, reason);
}

static bool encode_number(const struct sdt_point *point, const struct decimal *value,
                          uint16_t *words, char reason[SDT_REASON_SIZE])
{
    struct decimal rounded;
    char text[DECIMAL_TEXT_SIZE];
    uint64_t raw;

    if (point->exponent) {
        decimal_format(value, text);
        memcpy(words, text, strlen(text) + 1);
        return within_limits(point, value) || refuse_range(point, reason);
    }
    /* Rounding may cross a limit that lies between two raw values, so both are checked. */
    if (!within_limits(point, value) || !raw_from_value(point, value, &raw) ||
        !value_from_raw(point, raw, &rounded) || !within_limits(point, &rounded))
        return point->label_count > 0 && !point->min && !point->max ? refuse_unlisted(point, reason)
                                                                    : refuse_range(point, reason);
    decimal_format(value, text);
    return encode_raw(point, text, raw, words, reason);
}

bool sdt_encode_with_exponent(const struct sdt_point *point, const uint16_t *exponent_words,
                              uint16_t *words, char reason[SDT_REASON_SIZE])
{
    struct scaled_point scaled;
    struct decimal value;

    if (!fold_exponent(point, exponent_words, &scaled))
        return refuse(reason, "its exponent %s has no value from -%d to %d; try again when it has",
                      point->exponent->name, SDT_MAX_EXPONENT, SDT_MAX_EXPONENT);
    decimal_parse(&value, (const char *)words);
    return encode_number(&scaled.point, &value, words, reason);
}

static bool encode_date_time(const struct sdt_point *point, const char *text, uint16_t *words,
                             char reason[SDT_REASON_SIZE])
{
    char earliest[DATETIME_SIZE];
    char latest[DATETIME_SIZE];

    if (datetime_encode(point, text, words))
        return true;
    datetime_limits(point, earliest, latest);
    return refuse(reason, "the value is not a time that the clock holds; use %s to %s, %s",
                  earliest, latest, point->utc ? "in UTC" : "in the device's own zone");
}

static bool encode_string(const struct sdt_point *point, const char *text, uint16_t *words,
                          char reason[SDT_REASON_SIZE])
{
    unsigned char bytes[SDT_MAX_WORDS * 2 + 1] = {0};
    size_t length = strlen(text);

    if (point->type == SDT_DATE_TIME)
        return encode_date_time(point, text, words, reason);
    if (length > (size_t)point->length * 2)
        return refuse(reason, "the text is too long; use at most %d bytes", point->length * 2);
    memcpy(bytes, text, length + 1);
    for (size_t i = 0; i < point->length; i++)
        words[i] = raw_order_bytes(point, (uint16_t)(bytes[2 * i] << 8 | bytes[2 * i + 1]));
    return true;
}

static bool refuse_kind(const struct sdt_point *point, char reason[SDT_REASON_SIZE])
{
    static const char *const wanted[] = {
        [SDT_KIND_BOOLEAN] = "true or false",
        [SDT_KIND_INTEGER] = "a whole number, without a decimal point or exponent",
        [SDT_KIND_FLOAT] = "a number, such as 12.5",
        [SDT_KIND_STRING] = "a string",
    };
    return refuse(reason, "the value is of the wrong kind; use %s", wanted[point->kind]);
}

static bool refuse_computed(char reason[SDT_REASON_SIZE])
{
    return refuse(reason, "the point is computed; set the points of its formula instead");
}

bool sdt_encode(const struct sdt_point *point, const cJSON *value, uint16_t *words,
                char reason[SDT_REASON_SIZE])
{
    const char *digits = json_number_text(value);
    struct decimal number;

    if (point->formula)
        return refuse_computed(reason);
    if (point->type == SDT_BOOL)
        return cJSON_IsBool(value) ? encode_bool(point, cJSON_IsTrue(value), words, reason)
                                   : refuse_kind(point, reason);
    if (!sdt_type_is_number(point->type))
        return cJSON_IsString(value) ? encode_string(point, value->valuestring, words, reason)
                                     : refuse_kind(point, reason);
    if (!digits || (point->kind == SDT_KIND_INTEGER && strpbrk(digits, ".eE")) ||
        !decimal_parse(&number, digits))
        return refuse_kind(point, reason);
    return encode_number(point, &number, words, reason);
}

/* The value of the one label that `text` is, in any letter case; or else `text`. A listed value
 * stands for itself, even if it is also another's label. */
static const char *resolve_label(const struct sdt_point *point, const char *text)
{
    const char *value = text;
    size_t matches = 0;
    for (size_t i = 0; i < point->label_count; i++) {
        if (strcasecmp(point->labels[i].label, text) == 0) {
            value = point->labels[i].value;
            matches++;
        }
    }
    return matches == 1 && !sdt_label(point, text) ? value : text;
}

static bool is_any(const char *text, const char *a, const char *b, const char *c)
{
    return strcasecmp(text, a) == 0 || strcasecmp(text, b) == 0 || strcasecmp(text, c) == 0;
}

bool sdt_encode_text(const struct sdt_point *point, const char *text, uint16_t *words,
                     char reason[SDT_REASON_SIZE])
{
    struct decimal number;

    if (point->formula)
        return refuse_computed(reason);
    if (point->type == SDT_STRING || point->type == SDT_DATE_TIME)
        return encode_string(point, text, words, reason);
    text = resolve_label(point, text);
    if (point->type == SDT_BOOL) {
        bool on = is_any(text, "true", "on", "1");
        return on || is_any(text, "false", "off", "0") ? encode_bool(point, on, words, reason)
                                                       : refuse_kind(point, reason);
    }
    if (!decimal_parse(&number, text) ||
        (point->kind == SDT_KIND_INTEGER && !decimal_is_integer(&number)))
        return point->label_count > 0 ? refuse_unlisted(point, reason) : refuse_kind(point, reason);
    return encode_number(point, &number, words, reason);
}

#include "bridge/coap/cbor.h"

#include "base/memory.h"
#include "base/text.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum major {
    POSITIVE,
    NEGATIVE,
    BYTES,
    TEXT,
    ARRAY,
    MAP,
    TAG,
    SIMPLE
};

/* The low five bits of an item's first byte. */
enum minor {
    IS_FALSE = 20,
    IS_TRUE = 21,
    IS_NULL = 22,
    IS_UNDEFINED = 23,
    ONE_BYTE = 24,
    TWO_BYTES = 25,
    FOUR_BYTES = 26,
    EIGHT_BYTES = 27,
    INDEFINITE = 31,
};

#define BREAK 0xff
#define TAG_BIGNUM 2
#define TAG_BIGFLOAT 5

struct head {
    enum major major;
    unsigned minor;
    uint64_t argument;
};

struct decoder {
    const uint8_t *at, *end;
    size_t items;
    const char *problem;
};

static bool fail(struct decoder *decoder, const char *problem)
{
    decoder->problem = problem;
    return false;
}

static bool has(struct decoder *decoder, uint64_t bytes)
{
    return bytes <= (uint64_t)(decoder->end - decoder->at) || fail(decoder, "the CBOR ends early");
}

static bool take_head(struct decoder *decoder, struct head *head)
{
    if (!has(decoder, 1))
        return false;
    head->major = *decoder->at >> 5;
    head->minor = *decoder->at++ & 0x1f;
    head->argument = head->minor;
    if (head->minor < ONE_BYTE)
        return true;
    if (head->minor == INDEFINITE && head->major >= BYTES && head->major <= MAP)
        return true;
    if (head->minor > EIGHT_BYTES)
        return fail(decoder, "the CBOR is malformed");

    size_t size = (size_t)1 << (head->minor - ONE_BYTE);
    if (!has(decoder, size))
        return false;
    for (head->argument = 0; size > 0; size--)
        head->argument = head->argument << 8 | *decoder->at++;
    return true;
}

static bool take_break(struct decoder *decoder)
{
    if (decoder->at == decoder->end || *decoder->at != BREAK)
        return false;
    decoder->at++;
    return true;
}

static bool take_chunk(struct decoder *decoder, const struct head *head, struct buf *out)
{
    if (!has(decoder, head->argument))
        return false;
    if (head->major == TEXT && !text_is_utf8((const char *)decoder->at, head->argument))
        return fail(decoder, "a CBOR text is not UTF-8");
    buf_append(out, decoder->at, head->argument);
    decoder->at += head->argument;
    return true;
}

static bool take_string(struct decoder *decoder, const struct head *head, struct cbor_item *item)
{
    struct buf text = {0};
    bool good = head->minor == INDEFINITE || take_chunk(decoder, head, &text);

    while (good && head->minor == INDEFINITE && !take_break(decoder)) {
        struct head chunk;
        good = take_head(decoder, &chunk);
        if (good && (chunk.major != head->major || chunk.minor == INDEFINITE))
            good = fail(decoder, "the CBOR is malformed");
        good = good && take_chunk(decoder, &chunk, &text);
    }
    item->type = head->major == TEXT ? CBOR_TEXT : CBOR_BYTES;
    item->length = text.length;
    item->bytes = buf_take(&text);
    if (!item->bytes)
        memory_exhausted();
    return good;
}

static double from_half(unsigned half)
{
    int exponent = (int)(half >> 10 & 0x1f);
    unsigned fraction = half & 0x3ff;
    double value = exponent == 0    ? ldexp(fraction, -24)
                   : exponent != 31 ? ldexp(fraction + 1024, exponent - 25)
                   : fraction == 0  ? INFINITY
                                    : NAN;
    return half & 0x8000 ? -value : value;
}

static bool take_simple(struct decoder *decoder, const struct head *head, struct cbor_item *item)
{
    uint32_t bits = (uint32_t)head->argument;
    float single;

    switch (head->minor) {
    case IS_FALSE:
    case IS_TRUE:
        item->type = CBOR_BOOLEAN;
        item->boolean = head->minor == IS_TRUE;
        return true;
    case IS_NULL:
    case IS_UNDEFINED:
        return true;
    case TWO_BYTES:
        item->real = from_half(bits);
        break;
    case FOUR_BYTES:
        memcpy(&single, &bits, sizeof single);
        item->real = single;
        break;
    case EIGHT_BYTES:
        memcpy(&item->real, &head->argument, sizeof item->real);
        break;
    default:
        return fail(decoder, "the CBOR has an unknown simple value");
    }
    item->type = CBOR_FLOAT;
    return true;
}

static bool take_item(struct decoder *decoder, int depth, struct cbor_item **slot);

static bool take_members(struct decoder *decoder, const struct head *head, int depth,
                         struct cbor_item *item)
{
    struct cbor_item **slot = &item->first;

    item->type = head->major == MAP ? CBOR_MAP : CBOR_ARRAY;
    if (depth == CBOR_MAX_DEPTH)
        return fail(decoder, "the CBOR is nested too deeply");
    while (head->minor == INDEFINITE ? !take_break(decoder) : item->length < head->argument) {
        struct cbor_item *key = NULL;
        if ((head->major == MAP && !take_item(decoder, depth + 1, &key)) ||
            !take_item(decoder, depth + 1, slot)) {
            cbor_free(key);
            return false;
        }
        (*slot)->key = key;
        slot = &(*slot)->next;
        item->length++;
    }
    return true;
}

/* What it leaves in `slot` is the caller's to free, also after a failure. */
static bool take_item(struct decoder *decoder, int depth, struct cbor_item **slot)
{
    struct head head;

    do {
        if (!take_head(decoder, &head))
            return false;
        if (head.major == TAG && head.argument >= TAG_BIGNUM && head.argument <= TAG_BIGFLOAT)
            return fail(decoder, "the CBOR has a big number or a decimal fraction");
    } while (head.major == TAG);
    if (++decoder->items > CBOR_MAX_ITEMS)
        return fail(decoder, "the CBOR has too many items");

    struct cbor_item *item = *slot = memory_zeroed(1, sizeof *item);
    switch (head.major) {
    case POSITIVE:
        item->type = head.argument > INT64_MAX ? CBOR_UNSIGNED : CBOR_INTEGER;
        item->big = head.argument;
        return true;
    case NEGATIVE:
        if (head.argument > INT64_MAX)
            return fail(decoder, "a CBOR integer needs more than 64 bits");
        item->type = CBOR_INTEGER;
        item->integer = -1 - (int64_t)head.argument;
        return true;
    case BYTES:
    case TEXT:
        return take_string(decoder, &head, item);
    case ARRAY:
    case MAP:
        return take_members(decoder, &head, depth, item);
    default:
        return take_simple(decoder, &head, item);
    }
}

struct cbor_item *cbor_decode(const void *bytes, size_t length, const char **problem)
{
    const uint8_t *start = length > 0 ? bytes : "";
    struct decoder decoder = {.at = start, .end = start + length};
    struct cbor_item *item = NULL;

    if (take_item(&decoder, 0, &item) && decoder.at != decoder.end)
        fail(&decoder, "bytes follow the CBOR");
    *problem = decoder.problem;
    if (!decoder.problem)
        return item;
    cbor_free(item);
    return NULL;
}

void cbor_free(struct cbor_item *item)
{
    while (item) {
        struct cbor_item *next = item->next;
        if (item->type == CBOR_BYTES || item->type == CBOR_TEXT)
            free(item->bytes);
        else if (item->type == CBOR_ARRAY || item->type == CBOR_MAP)
            cbor_free(item->first);
        cbor_free(item->key);
        free(item);
        item = next;
    }
}

const struct cbor_item *cbor_member(const struct cbor_item *map, const char *key)
{
    const struct cbor_item *member = map && map->type == CBOR_MAP ? map->first : NULL;

    while (member && !(member->key->type == CBOR_TEXT && member->key->length == strlen(key) &&
                       strcmp(member->key->bytes, key) == 0))
        member = member->next;
    return member;
}

static void put_sized(struct buf *out, enum major major, unsigned minor, uint64_t argument)
{
    uint8_t bytes[9] = {(uint8_t)(major << 5 | minor)};
    size_t size = minor < ONE_BYTE ? 0 : (size_t)1 << (minor - ONE_BYTE);

    for (size_t i = size; i > 0; i--, argument >>= 8)
        bytes[i] = (uint8_t)argument;
    buf_append(out, bytes, size + 1);
}

static void put_head(struct buf *out, enum major major, uint64_t argument)
{
    unsigned minor = argument < ONE_BYTE      ? (unsigned)argument
                     : argument <= UINT8_MAX  ? ONE_BYTE
                     : argument <= UINT16_MAX ? TWO_BYTES
                     : argument <= UINT32_MAX ? FOUR_BYTES
                                              : EIGHT_BYTES;
    put_sized(out, major, minor, argument);
}

void cbor_put_null(struct buf *out)
{
    put_head(out, SIMPLE, IS_NULL);
}

void cbor_put_boolean(struct buf *out, bool value)
{
    put_head(out, SIMPLE, value ? IS_TRUE : IS_FALSE);
}

void cbor_put_integer(struct buf *out, int64_t value)
{
    put_head(out, value < 0 ? NEGATIVE : POSITIVE, (uint64_t)(value < 0 ? -1 - value : value));
}

void cbor_put_unsigned(struct buf *out, uint64_t value)
{
    put_head(out, POSITIVE, value);
}

void cbor_put_double(struct buf *out, double value)
{
    uint64_t bits;

    memcpy(&bits, &value, sizeof bits);
    put_sized(out, SIMPLE, EIGHT_BYTES, bits);
}

void cbor_put_float(struct buf *out, double value)
{
    if (!(fabs(value) <= FLT_MAX) || (float)value != value) {
        cbor_put_double(out, value);
        return;
    }
    float single = (float)value;
    uint32_t bits;
    memcpy(&bits, &single, sizeof bits);

    int exponent = (int)(bits >> 23 & 0xff) - 127 + 15;
    uint32_t sign = bits >> 16 & 0x8000;
    if (value == 0)
        put_sized(out, SIMPLE, TWO_BYTES, sign);
    else if (exponent > 0 && exponent < 31 && (bits & 0x1fff) == 0)
        put_sized(out, SIMPLE, TWO_BYTES, sign | (uint32_t)exponent << 10 | (bits >> 13 & 0x3ff));
    else
        put_sized(out, SIMPLE, FOUR_BYTES, bits);
}

void cbor_put_bytes(struct buf *out, const void *bytes, size_t length)
{
    put_head(out, BYTES, length);
    buf_append(out, bytes, length);
}

void cbor_put_text(struct buf *out, const char *text, size_t length)
{
    put_head(out, TEXT, length);
    buf_append(out, text, length);
}

void cbor_put_array(struct buf *out, size_t elements)
{
    put_head(out, ARRAY, elements);
}

void cbor_put_map(struct buf *out, size_t pairs)
{
    put_head(out, MAP, pairs);
}

void cbor_put_tag(struct buf *out, uint64_t tag)
{
    put_head(out, TAG, tag);
}

void cbor_put_item(struct buf *out, const struct cbor_item *item)
{
    switch (item->type) {
    case CBOR_NULL:
        cbor_put_null(out);
        break;
    case CBOR_BOOLEAN:
        cbor_put_boolean(out, item->boolean);
        break;
    case CBOR_INTEGER:
        cbor_put_integer(out, item->integer);
        break;
    case CBOR_UNSIGNED:
        cbor_put_unsigned(out, item->big);
        break;
    case CBOR_FLOAT:
        cbor_put_float(out, item->real);
        break;
    case CBOR_BYTES:
        cbor_put_bytes(out, item->bytes, item->length);
        break;
    case CBOR_TEXT:
        cbor_put_text(out, item->bytes, item->length);
        break;
    case CBOR_ARRAY:
    case CBOR_MAP:
        put_head(out, item->type == CBOR_MAP ? MAP : ARRAY, item->length);
        for (const struct cbor_item *member = item->first; member; member = member->next) {
            if (member->key)
                cbor_put_item(out, member->key);
            cbor_put_item(out, member);
        }
        break;
    }
}

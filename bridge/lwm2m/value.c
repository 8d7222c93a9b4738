#include "bridge/lwm2m/value.h"

#include "base/memory.h"
#include "base/text.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Up to here a double holds every integer. Beyond, it may already have been rounded. */
#define EXACT_LIMIT 9007199254740992.0

#define BASE64_COMMON "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"

const char *lwm2m_type_name(enum lwm2m_type type)
{
    static const char *const names[] = {"none",  "String",  "Integer", "Unsigned Integer",
                                        "Float", "Boolean", "Opaque",  "Time",
                                        "Objlnk"};
    return names[type <= LWM2M_LINK ? type : LWM2M_NONE];
}

struct lwm2m_value lwm2m_value_of_bytes(enum lwm2m_type type, const void *bytes, size_t length)
{
    struct lwm2m_value value = {.type = type, .length = length};

    value.bytes = memory_zeroed(length + 1, 1);
    if (length > 0)
        memcpy(value.bytes, bytes, length);
    return value;
}

struct lwm2m_value lwm2m_value_copy(const struct lwm2m_value *value)
{
    return value->bytes ? lwm2m_value_of_bytes(value->type, value->bytes, value->length) : *value;
}

void lwm2m_value_free(struct lwm2m_value *value)
{
    free(value->bytes);
    *value = (struct lwm2m_value){0};
}

bool lwm2m_value_same(const struct lwm2m_value *a, const struct lwm2m_value *b)
{
    if (a->type != b->type)
        return false;
    if (a->bytes)
        return a->length == b->length && memcmp(a->bytes, b->bytes, a->length) == 0;
    if (a->type == LWM2M_BOOLEAN)
        return a->boolean == b->boolean;
    if (a->type == LWM2M_LINK)
        return a->link.object == b->link.object && a->link.instance == b->link.instance;
    return a->type == LWM2M_NONE || a->natural == b->natural;
}

bool lwm2m_value_parse_number(const char *text, struct lwm2m_value *value)
{
    const char *digits = text + (*text == '-' || *text == '+');
    char *end;

    *value = (struct lwm2m_value){0};
    if (!*digits || digits[strspn(digits, "0123456789.eE+-")])
        return false;
    if (!digits[strspn(digits, "0123456789")]) {
        errno = 0;
        *value = (struct lwm2m_value){.type = LWM2M_INTEGER, .integer = strtoll(text, NULL, 10)};
        if (errno == 0)
            return true;
        errno = 0;
        *value = (struct lwm2m_value){.type = LWM2M_UNSIGNED, .natural = strtoull(text, NULL, 10)};
        if (errno == 0 && *text != '-')
            return true;
    }
    errno = 0;
    *value = (struct lwm2m_value){.type = LWM2M_FLOAT, .real = strtod(text, &end)};
    return !*end && isfinite(value->real) && !(errno == ERANGE && value->real == 0);
}

static bool parse_link(const char *text, struct lwm2m_value *link)
{
    unsigned long ids[2];

    for (int i = 0; i < 2; i++) {
        size_t digits = strspn(text, "0123456789");
        if (digits == 0 || digits > 5 || text[digits] != (i == 0 ? ':' : '\0'))
            return false;
        ids[i] = strtoul(text, NULL, 10);
        text += digits + 1;
    }
    *link = (struct lwm2m_value){.type = LWM2M_LINK, .link = {(uint16_t)ids[0], (uint16_t)ids[1]}};
    return ids[0] <= UINT16_MAX && ids[1] <= UINT16_MAX;
}

static bool cast_to_float(const struct lwm2m_value *from, struct lwm2m_value *to)
{
    if (from->type == LWM2M_INTEGER) {
        to->real = (double)from->integer;
        return to->real < 0x1p63 && (int64_t)to->real == from->integer;
    }
    to->real = (double)from->natural;
    return to->real < 0x1p64 && (uint64_t)to->real == from->natural;
}

/* `to` has its type already. */
static bool cast_number(const struct lwm2m_value *from, struct lwm2m_value *to)
{
    if (to->type != LWM2M_INTEGER && to->type != LWM2M_UNSIGNED && to->type != LWM2M_FLOAT &&
        to->type != LWM2M_TIME)
        return false;
    to->natural = from->natural;
    if (from->type == to->type)
        return true;
    if (from->type == LWM2M_FLOAT) {
        if (!(fabs(from->real) < EXACT_LIMIT) || from->real != floor(from->real))
            return false;
        to->integer = (int64_t)from->real;
        return to->type != LWM2M_UNSIGNED || to->integer >= 0;
    }
    if (from->type != LWM2M_INTEGER && from->type != LWM2M_UNSIGNED)
        return false;
    if (to->type == LWM2M_FLOAT)
        return cast_to_float(from, to);
    return from->integer >= 0 || (from->type == LWM2M_INTEGER && to->type == LWM2M_TIME);
}

static bool cast_tlv(const struct lwm2m_value *from, struct lwm2m_value *to)
{
    const uint8_t *bytes = (const uint8_t *)from->bytes;
    size_t length = from->length;
    bool is_signed = to->type == LWM2M_INTEGER || to->type == LWM2M_TIME;

    if (length != 1 && length != 2 && length != 4 && length != 8)
        return false;
    uint64_t bits = is_signed && bytes[0] & 0x80 ? UINT64_MAX : 0;
    for (size_t i = 0; i < length; i++)
        bits = bits << 8 | bytes[i];

    if (to->type == LWM2M_BOOLEAN) {
        to->boolean = bits;
        return length == 1 && bits <= 1;
    }
    if (to->type == LWM2M_LINK) {
        to->link.object = (uint16_t)(bits >> 16);
        to->link.instance = (uint16_t)bits;
        return length == 4;
    }
    to->natural = bits;
    if (to->type == LWM2M_FLOAT && length == 4) {
        uint32_t word = (uint32_t)bits;
        float single;
        memcpy(&single, &word, sizeof single);
        to->real = single;
    }
    return to->type != LWM2M_FLOAT || length >= 4;
}

static bool cast_text(const struct lwm2m_value *from, struct lwm2m_value *to)
{
    const char *text = from->bytes;
    struct lwm2m_value number;

    if (strlen(text) != from->length)
        return false;
    switch (to->type) {
    case LWM2M_BOOLEAN:
        to->boolean = strcmp(text, "1") == 0 || strcmp(text, "true") == 0;
        return to->boolean || strcmp(text, "0") == 0 || strcmp(text, "false") == 0;
    case LWM2M_OPAQUE:
        return lwm2m_base64_parse(text, from->length, to);
    case LWM2M_LINK:
        return parse_link(text, to);
    default:
        return lwm2m_value_parse_number(text, &number) && cast_number(&number, to);
    }
}

bool lwm2m_value_cast(struct lwm2m_value *value, enum lwm2m_type type)
{
    bool raw = value->type == LWM2M_RAW_TLV || value->type == LWM2M_RAW_TEXT;
    bool good;

    if (type == LWM2M_NONE && raw)
        type = value->type == LWM2M_RAW_TLV ? LWM2M_OPAQUE : LWM2M_STRING;
    if (type == LWM2M_NONE || type == value->type)
        return true;
    if ((raw && type == LWM2M_STRING) || (value->type == LWM2M_RAW_TLV && type == LWM2M_OPAQUE)) {
        good = type == LWM2M_OPAQUE || text_is_utf8(value->bytes, value->length);
        if (good)
            value->type = type;
        return good;
    }

    struct lwm2m_value cast = {.type = type};
    if (value->type == LWM2M_RAW_TLV)
        good = cast_tlv(value, &cast);
    else if (raw || (value->type == LWM2M_STRING && type == LWM2M_LINK))
        good = cast_text(value, &cast);
    else
        good = cast_number(value, &cast);
    if (good) {
        free(value->bytes);
        *value = cast;
    }
    return good;
}

/* LwM2M's plain text has no exponent, and a device's parser may stop at one. */
static bool print_float(struct buf *out, double real)
{
    char text[32];

    if (!isfinite(real))
        return false;
    /* From here on %g may use an exponent, and one decimal place tells any two doubles apart.
     * Without that place, the digits would name an integer that may differ from the float. */
    if (fabs(real) >= 1e15) {
        buf_printf(out, "%.1f", real);
        return true;
    }
    for (int digits = 15; digits <= 17; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, real);
        if (strtod(text, NULL) == real)
            break;
    }
    const char *exponent = strchr(text, 'e');
    const char *point = strchr(text, '.');

    if (exponent) {
        long places = (point ? exponent - point - 1 : 0) - strtol(exponent + 1, NULL, 10);
        buf_printf(out, "%.*f", (int)places, real);
    } else {
        buf_puts(out, text);
    }
    return true;
}

bool lwm2m_value_print(struct buf *out, const struct lwm2m_value *value)
{
    switch (value->type) {
    case LWM2M_NONE:
        return false;
    case LWM2M_INTEGER:
    case LWM2M_TIME:
        buf_printf(out, "%" PRId64, value->integer);
        break;
    case LWM2M_UNSIGNED:
        buf_printf(out, "%" PRIu64, value->natural);
        break;
    case LWM2M_FLOAT:
        return print_float(out, value->real);
    case LWM2M_BOOLEAN:
        buf_puts(out, value->boolean ? "1" : "0");
        break;
    case LWM2M_LINK:
        buf_printf(out, "%u:%u", value->link.object, value->link.instance);
        break;
    case LWM2M_OPAQUE:
    case LWM2M_RAW_TLV:
        lwm2m_base64_put(out, value->bytes, value->length, false);
        break;
    case LWM2M_STRING:
    case LWM2M_RAW_TEXT:
        buf_append(out, value->bytes, value->length);
        break;
    }
    return true;
}

void lwm2m_base64_put(struct buf *out, const void *bytes, size_t length, bool for_url)
{
    const char *alphabet = for_url ? BASE64_COMMON "-_" : BASE64_COMMON "+/";
    const uint8_t *in = bytes;

    for (size_t at = 0; at < length; at += 3) {
        size_t count = length - at < 3 ? length - at : 3;
        uint32_t group = 0;
        char text[4] = {'=', '=', '=', '='};

        for (size_t i = 0; i < count; i++)
            group |= (uint32_t)in[at + i] << (16 - 8 * i);
        for (size_t i = 0; i <= count; i++)
            text[i] = alphabet[group >> (18 - 6 * i) & 63];
        buf_append(out, text, for_url ? count + 1 : 4);
    }
}

bool lwm2m_base64_parse(const char *text, size_t length, struct lwm2m_value *opaque)
{
    static const char alphabets[] = BASE64_COMMON "+/-_";
    uint32_t bits = 0;
    unsigned count = 0;

    for (int i = 0; i < 2 && length > 0 && text[length - 1] == '='; i++)
        length--;
    if (length % 4 == 1)
        return false;
    *opaque = (struct lwm2m_value){.type = LWM2M_OPAQUE, .bytes = memory_zeroed(length + 1, 1)};
    for (size_t i = 0; i < length; i++) {
        const char *found = memchr(alphabets, text[i], sizeof alphabets - 1);
        if (!found) {
            lwm2m_value_free(opaque);
            return false;
        }
        uint32_t digit = (uint32_t)(found - alphabets);
        bits = bits << 6 | (digit < 64 ? digit : digit - 2);
        count += 6;
        if (count >= 8) {
            count -= 8;
            opaque->bytes[opaque->length++] = (char)(bits >> count);
        }
    }
    return true;
}

struct lwm2m_record *lwm2m_records_add(struct lwm2m_records *records, struct lwm2m_path path,
                                       struct lwm2m_value value)
{
    if (records->count == records->capacity) {
        records->capacity = records->capacity ? 2 * records->capacity : 1;
        struct lwm2m_record *items = reallocarray(records->items, records->capacity, sizeof *items);
        if (!items)
            memory_exhausted();
        records->items = items;
    }
    records->items[records->count] = (struct lwm2m_record){.path = path, .value = value};
    return &records->items[records->count++];
}

size_t lwm2m_records_run(const struct lwm2m_records *records, size_t first)
{
    const struct lwm2m_record *run = &records->items[first];
    struct lwm2m_path resource = lwm2m_path_cut(run->path, LWM2M_RESOURCE);
    size_t count = 1;

    while (first + count < records->count && run[count].time == run->time &&
           lwm2m_path_within(&run[count].path, &resource))
        count++;
    return count;
}

void lwm2m_records_free(struct lwm2m_records *records)
{
    for (size_t i = 0; i < records->count; i++)
        lwm2m_value_free(&records->items[i].value);
    free(records->items);
    *records = (struct lwm2m_records){0};
}

#include "bridge/lwm2m/formats.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define LONG_ID 0x20
#define MAX_LENGTH 0xffffff

/* The top two bits of an entry's first byte. */
enum kind {
    INSTANCE,
    ELEMENT,
    MULTIPLE_RESOURCE,
    RESOURCE
};

struct entry {
    enum kind kind;
    uint16_t id;
    const uint8_t *content;
    size_t length;
};

static bool take_entry(const uint8_t **at, const uint8_t *end, struct entry *entry)
{
    uint8_t first = *(*at)++;
    size_t id_size = first & LONG_ID ? 2 : 1;
    size_t length_size = first >> 3 & 3;

    if ((size_t)(end - *at) < id_size + length_size)
        return false;
    *entry = (struct entry){.kind = first >> 6, .length = length_size ? 0 : first & 7};
    for (; id_size > 0; id_size--)
        entry->id = (uint16_t)(entry->id << 8 | *(*at)++);
    for (; length_size > 0; length_size--)
        entry->length = entry->length << 8 | *(*at)++;
    if ((size_t)(end - *at) < entry->length)
        return false;
    entry->content = *at;
    *at += entry->length;
    return true;
}

/* Devices differ in whether they wrap an answer in the entries that the request's path already
 * names. So at the top any kind will do whose parents `parent` gives. */
static const char *decode_entries(const struct lwm2m_path *parent, bool is_top, const uint8_t *at,
                                  size_t length, struct lwm2m_records *records)
{
    static const enum lwm2m_depth parent_depths[] = {
        [INSTANCE] = LWM2M_OBJECT,
        [ELEMENT] = LWM2M_RESOURCE,
        [MULTIPLE_RESOURCE] = LWM2M_INSTANCE,
        [RESOURCE] = LWM2M_INSTANCE,
    };
    const char *problem = NULL;

    for (const uint8_t *end = length > 0 ? at + length : at; !problem && at != end;) {
        struct entry entry;
        if (!take_entry(&at, end, &entry))
            return "the TLV ends early";
        enum lwm2m_depth depth = parent_depths[entry.kind];
        if (entry.id > LWM2M_MAX_ID || parent->depth < depth || (!is_top && parent->depth > depth))
            return "a TLV entry is out of place";

        struct lwm2m_path path = lwm2m_path_child(lwm2m_path_cut(*parent, depth), entry.id);
        if (entry.kind == RESOURCE || entry.kind == ELEMENT)
            lwm2m_records_add(records, path,
                              lwm2m_value_of_bytes(LWM2M_RAW_TLV, entry.content, entry.length));
        else if (entry.kind == MULTIPLE_RESOURCE && entry.length == 0)
            lwm2m_records_add(records, path, (struct lwm2m_value){0});
        else
            problem = decode_entries(&path, false, entry.content, entry.length, records);
    }
    return problem;
}

const char *lwm2m_tlv_decode(const struct lwm2m_path *base, const uint8_t *body, size_t length,
                             struct lwm2m_records *records)
{
    return decode_entries(base, true, body, length, records);
}

static void put_number(struct buf *out, uint64_t bits, size_t size)
{
    uint8_t bytes[8];

    for (size_t i = size; i > 0; i--, bits >>= 8)
        bytes[i - 1] = (uint8_t)bits;
    buf_append(out, bytes, size);
}

static void put_head(struct buf *out, enum kind kind, uint16_t id, size_t length)
{
    size_t length_size = length < 8 ? 0 : length <= UINT8_MAX ? 1 : length <= UINT16_MAX ? 2 : 3;

    out->failed |= length > MAX_LENGTH;
    put_number(out,
               (uint64_t)kind << 6 | (id > UINT8_MAX ? LONG_ID : 0) |
                   (length_size ? length_size << 3 : length),
               1);
    put_number(out, id, id > UINT8_MAX ? 2 : 1);
    put_number(out, length, length_size);
}

static size_t size_for(uint64_t magnitude)
{
    return magnitude <= UINT8_MAX    ? 1
           : magnitude <= UINT16_MAX ? 2
           : magnitude <= UINT32_MAX ? 4
                                     : 8;
}

static void put_value(struct buf *out, enum kind kind, uint16_t id, const struct lwm2m_value *value)
{
    uint64_t bits = value->natural;
    size_t size = 8;

    if (value->bytes) {
        put_head(out, kind, id, value->length);
        buf_append(out, value->bytes, value->length);
        return;
    }
    if (value->type == LWM2M_BOOLEAN) {
        bits = value->boolean;
        size = 1;
    } else if (value->type == LWM2M_LINK) {
        bits = (uint64_t)value->link.object << 16 | value->link.instance;
        size = 4;
    } else if (value->type == LWM2M_UNSIGNED) {
        size = size_for(bits);
    } else if (value->type != LWM2M_FLOAT) {
        size = size_for((value->integer < 0 ? ~bits : bits) << 1);
    } else if (fabs(value->real) <= FLT_MAX && (float)value->real == value->real) {
        float single = (float)value->real;
        uint32_t word;
        memcpy(&word, &single, sizeof word);
        bits = word;
        size = 4;
    }
    put_head(out, kind, id, size);
    put_number(out, bits, size);
}

/* Writes the entries whose paths have that depth. */
static void put_entries(struct buf *out, enum lwm2m_depth depth, const struct lwm2m_record *records,
                        size_t count)
{
    for (size_t first = 0, run; first < count; first += run) {
        const struct lwm2m_record *record = &records[first];
        struct lwm2m_path path = lwm2m_path_cut(record->path, depth);
        uint16_t id = path.id[depth - 1];
        struct buf content = {0};

        for (run = 1; first + run < count && lwm2m_path_within(&record[run].path, &path);)
            run++;
        if (record->path.depth == depth && record->value.type != LWM2M_NONE) {
            put_value(out, depth == LWM2M_ELEMENT ? ELEMENT : RESOURCE, id, &record->value);
            continue;
        }
        if (record->path.depth > depth)
            put_entries(&content, depth + 1, record, run);
        put_head(out, depth == LWM2M_INSTANCE ? INSTANCE : MULTIPLE_RESOURCE, id, content.length);
        buf_append(out, content.data, content.length);
        out->failed |= content.failed;
        buf_free(&content);
    }
}

bool lwm2m_tlv_encode(const struct lwm2m_path *base, const struct lwm2m_records *records,
                      struct buf *out)
{
    if (base->depth == LWM2M_ROOT)
        return false;
    put_entries(out, base->depth < LWM2M_RESOURCE ? base->depth + 1 : base->depth, records->items,
                records->count);
    return true;
}

#include "bridge/lwm2m/formats.h"

#include <stdlib.h>

bool lwm2m_format_of(uint32_t number, enum lwm2m_format *format)
{
    static const enum lwm2m_format drafts[] = {LWM2M_FORMAT_TEXT, LWM2M_FORMAT_TLV,
                                               LWM2M_FORMAT_OLD_JSON, LWM2M_FORMAT_OPAQUE};

    *format = number >= 1541 && number <= 1544 ? drafts[number - 1541] : (enum lwm2m_format)number;
    return lwm2m_format_is_single(*format) || lwm2m_format_is_senml(*format) ||
           *format == LWM2M_FORMAT_TLV || *format == LWM2M_FORMAT_OLD_JSON;
}

bool lwm2m_format_is_single(enum lwm2m_format format)
{
    return format == LWM2M_FORMAT_TEXT || format == LWM2M_FORMAT_OPAQUE ||
           format == LWM2M_FORMAT_CBOR;
}

bool lwm2m_format_is_senml(uint32_t number)
{
    return number == LWM2M_FORMAT_SENML_JSON || number == LWM2M_FORMAT_SENML_CBOR;
}

bool lwm2m_value_from_cbor(const struct cbor_item *item, struct lwm2m_value *value)
{
    *value = (struct lwm2m_value){0};
    switch (item->type) {
    case CBOR_NULL:
        return true;
    case CBOR_BOOLEAN:
        *value = (struct lwm2m_value){.type = LWM2M_BOOLEAN, .boolean = item->boolean};
        return true;
    case CBOR_INTEGER:
        *value = (struct lwm2m_value){.type = LWM2M_INTEGER, .integer = item->integer};
        return true;
    case CBOR_UNSIGNED:
        *value = (struct lwm2m_value){.type = LWM2M_UNSIGNED, .natural = item->big};
        return true;
    case CBOR_FLOAT:
        *value = (struct lwm2m_value){.type = LWM2M_FLOAT, .real = item->real};
        return true;
    case CBOR_BYTES:
    case CBOR_TEXT:
        *value = lwm2m_value_of_bytes(item->type == CBOR_TEXT ? LWM2M_STRING : LWM2M_OPAQUE,
                                      item->bytes, item->length);
        return true;
    default:
        return false;
    }
}

void lwm2m_value_to_cbor(struct buf *out, const struct lwm2m_value *value)
{
    struct buf text = {0};

    switch (value->type) {
    case LWM2M_NONE:
        cbor_put_null(out);
        break;
    case LWM2M_INTEGER:
    case LWM2M_TIME:
        cbor_put_integer(out, value->integer);
        break;
    case LWM2M_UNSIGNED:
        cbor_put_unsigned(out, value->natural);
        break;
    case LWM2M_FLOAT:
        cbor_put_float(out, value->real);
        break;
    case LWM2M_BOOLEAN:
        cbor_put_boolean(out, value->boolean);
        break;
    case LWM2M_OPAQUE:
    case LWM2M_RAW_TLV:
        cbor_put_bytes(out, value->bytes, value->length);
        break;
    case LWM2M_STRING:
    case LWM2M_RAW_TEXT:
    case LWM2M_LINK:
        lwm2m_value_print(&text, value);
        cbor_put_text(out, text.data, text.length);
        out->failed |= text.failed;
        buf_free(&text);
        break;
    }
}

static const char *decode_single(enum lwm2m_format format, const struct lwm2m_path *base,
                                 const void *body, size_t length, struct lwm2m_records *records)
{
    struct lwm2m_value value = {0};
    const char *problem = NULL;

    if (format == LWM2M_FORMAT_CBOR) {
        struct cbor_item *item = cbor_decode(body, length, &problem);
        if (item && (!lwm2m_value_from_cbor(item, &value) || value.type == LWM2M_NONE))
            problem = "the CBOR is not a single value";
        cbor_free(item);
    } else {
        value = lwm2m_value_of_bytes(format == LWM2M_FORMAT_TEXT ? LWM2M_RAW_TEXT : LWM2M_OPAQUE,
                                     body, length);
    }
    lwm2m_records_add(records, *base, value);
    return problem;
}

static int compare_records(const void *a, const void *b)
{
    const struct lwm2m_record *first = a;
    const struct lwm2m_record *second = b;

    if (first->time != second->time)
        return first->time < second->time ? -1 : 1;
    return lwm2m_path_compare(&first->path, &second->path);
}

static int compare_resources(const struct lwm2m_record *a, const struct lwm2m_record *b)
{
    struct lwm2m_path first = lwm2m_path_cut(a->path, LWM2M_RESOURCE);
    struct lwm2m_path second = lwm2m_path_cut(b->path, LWM2M_RESOURCE);

    return lwm2m_path_compare(&first, &second);
}

static int compare_by_resource_first(const void *a, const void *b)
{
    int difference = compare_resources(a, b);

    return difference ? difference : compare_records(a, b);
}

/* Whether the `count` records at `run` are more elements of the array that begins at `start`. */
static bool continues_array(const struct lwm2m_record *start, const struct lwm2m_record *run,
                            size_t count)
{
    if (start->path.depth != LWM2M_ELEMENT || run->path.depth != LWM2M_ELEMENT ||
        compare_resources(start, run) != 0)
        return false;
    for (const struct lwm2m_record *earlier = start; earlier < run; earlier++)
        for (size_t i = 0; i < count; i++)
            if (earlier->path.id[3] == run[i].path.id[3])
                return false;
    return true;
}

/* SenML lets each element of an array have a time of its own, and no part of an array may pass for
 * the whole. So elements belong to one reading until a number repeats, and all get the earliest
 * time of that reading. */
static void give_each_array_one_time(struct lwm2m_records *records)
{
    qsort(records->items, records->count, sizeof records->items[0], compare_by_resource_first);
    const struct lwm2m_record *start = records->items;

    for (size_t first = 0, count; first < records->count; first += count) {
        struct lwm2m_record *run = &records->items[first];

        count = lwm2m_records_run(records, first);
        if (!continues_array(start, run, count))
            start = run;
        for (size_t i = 0; i < count; i++)
            run[i].time = start->time;
    }
}

static const char *sort_and_check(const struct lwm2m_path *base, struct lwm2m_records *records)
{
    if (records->count > 1) {
        give_each_array_one_time(records);
        qsort(records->items, records->count, sizeof records->items[0], compare_records);
    }
    for (size_t i = 0; i < records->count; i++) {
        const struct lwm2m_record *record = &records->items[i];
        if (record->path.depth < LWM2M_RESOURCE)
            return "a value is not that of a resource";
        if (!lwm2m_path_within(&record->path, base))
            return "a value is of another path than the request";
        if (record->path.depth == LWM2M_ELEMENT && record->value.type == LWM2M_NONE)
            return "a resource instance has no value";
        if (i > 0 && record[-1].time == record->time &&
            lwm2m_path_within(&record->path, &record[-1].path))
            return "a resource has two values";
    }
    return NULL;
}

const char *lwm2m_decode(enum lwm2m_format format, const struct lwm2m_path *base, const void *body,
                         size_t length, struct lwm2m_records *records)
{
    const char *problem;

    if (lwm2m_format_is_single(format))
        problem = decode_single(format, base, body, length, records);
    else if (format == LWM2M_FORMAT_TLV)
        problem = lwm2m_tlv_decode(base, body, length, records);
    else
        problem = lwm2m_senml_decode(format, base, body, length, records);
    if (!problem)
        problem = sort_and_check(base, records);
    if (problem)
        lwm2m_records_free(records);
    return problem;
}

const char *lwm2m_decode_paths(enum lwm2m_format format, const void *body, size_t length,
                               struct lwm2m_records *records)
{
    const char *problem =
        lwm2m_senml_decode(format, &(struct lwm2m_path){0}, body, length, records);

    for (size_t i = 0; !problem && i < records->count; i++)
        if (records->items[i].value.type != LWM2M_NONE)
            problem = "a list of paths has a value";
    if (problem)
        lwm2m_records_free(records);
    return problem;
}

static bool encode_single(enum lwm2m_format format, const struct lwm2m_value *value,
                          struct buf *out)
{
    if (format == LWM2M_FORMAT_TEXT)
        return lwm2m_value_print(out, value);
    if (format == LWM2M_FORMAT_CBOR) {
        if (value->type == LWM2M_TIME)
            cbor_put_tag(out, CBOR_TAG_EPOCH);
        lwm2m_value_to_cbor(out, value);
        return value->type != LWM2M_NONE;
    }
    buf_append(out, value->bytes, value->length);
    return value->type == LWM2M_OPAQUE;
}

bool lwm2m_encode(enum lwm2m_format format, const struct lwm2m_path *base,
                  const struct lwm2m_records *records, struct buf *out)
{
    bool good;

    if (lwm2m_format_is_single(format))
        good = records->count == 1 && records->items->path.depth == base->depth &&
               encode_single(format, &records->items->value, out);
    else if (format == LWM2M_FORMAT_TLV)
        good = lwm2m_tlv_encode(base, records, out);
    else
        good = format != LWM2M_FORMAT_OLD_JSON && lwm2m_senml_encode(format, base, records, out);
    return good && !out->failed;
}

/* Every data format, and Execute's arguments. Three digits choose the format, the depth of the
 * request's path, and the type. What decodes as that type must come back unchanged from each format
 * that can hold it, and from an OPC UA variant. */
#include "bridge/lwm2m/codec.h"
#include "bridge/lwm2m/variant.h"

#include <math.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const enum lwm2m_format formats[] = {
    LWM2M_FORMAT_TEXT,       LWM2M_FORMAT_OPAQUE,     LWM2M_FORMAT_CBOR,     LWM2M_FORMAT_TLV,
    LWM2M_FORMAT_SENML_JSON, LWM2M_FORMAT_SENML_CBOR, LWM2M_FORMAT_OLD_JSON,
};
#define FORMAT_COUNT (sizeof formats / sizeof formats[0])

/* "-0" reads as the integer 0. */
static void check_same(const struct lwm2m_records *a, struct lwm2m_records *b, enum lwm2m_type type)
{
    if (a->count != b->count)
        abort();
    for (size_t i = 0; i < a->count; i++) {
        const struct lwm2m_value *before = &a->items[i].value;
        struct lwm2m_value *after = &b->items[i].value;
        if (lwm2m_path_compare(&a->items[i].path, &b->items[i].path) != 0 ||
            !lwm2m_value_cast(after, type))
            abort();
        if (type == LWM2M_FLOAT ? before->real != after->real && !isnan(before->real)
                                : !lwm2m_value_same(before, after))
            abort();
    }
    lwm2m_records_free(b);
}

static void check_round_trips(const struct lwm2m_path *base, const struct lwm2m_records *records,
                              enum lwm2m_type type)
{
    struct lwm2m_records again = {0};
    UA_Variant variant;

    for (size_t i = 0; i < FORMAT_COUNT; i++) {
        struct buf body = {0};
        if (lwm2m_encode(formats[i], base, records, &body)) {
            if (lwm2m_decode(formats[i], base, body.data, body.length, &again))
                abort();
            check_same(records, &again, type);
        }
        buf_free(&body);
    }
    if (records->count == 1 &&
        lwm2m_records_to_variant(records->items, 1, lwm2m_type_to_ua(type), false, &variant)) {
        lwm2m_records_add_variant(&again, records->items->path, &variant, type);
        check_same(records, &again, type);
        UA_Variant_clear(&variant);
    }
}

static void parse_arguments(const uint8_t *data, size_t size)
{
    const UA_DataType *types[] = {&UA_TYPES[UA_TYPES_FLOAT], &UA_TYPES[UA_TYPES_STRING]};
    UA_Variant values[2] = {0};

    if (lwm2m_arguments_parse((const char *)data, size, types, 2, values) &&
        (values[0].type != types[0] || values[1].type != types[1]))
        abort();
    UA_Variant_clear(&values[0]);
    UA_Variant_clear(&values[1]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct lwm2m_path deepest = {{3303, 0, 5700, 1}, LWM2M_ELEMENT};
    struct lwm2m_records records = {0};

    if (size < 3)
        return 0;
    enum lwm2m_format format = formats[(data[0] & 15) % FORMAT_COUNT];
    struct lwm2m_path base = lwm2m_path_cut(deepest, (data[1] & 15) % 5);
    enum lwm2m_type type = LWM2M_STRING + ((data[2] & 15) + 7) % LWM2M_LINK;

    parse_arguments(data + 3, size - 3);
    if (format == LWM2M_FORMAT_SENML_JSON || format == LWM2M_FORMAT_SENML_CBOR)
        lwm2m_decode_paths(format, data + 3, size - 3, &records);
    lwm2m_records_free(&records);

    bool fits = !lwm2m_decode(format, &base, data + 3, size - 3, &records);
    for (size_t i = 0; i < records.count; i++)
        fits &= records.items[i].time == 0 && lwm2m_value_cast(&records.items[i].value, type);
    if (fits)
        check_round_trips(&base, &records, type);
    lwm2m_records_free(&records);
    return 0;
}

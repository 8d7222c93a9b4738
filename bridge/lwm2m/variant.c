#include "bridge/lwm2m/variant.h"

#include "base/decimal.h"
#include "base/memory.h"
#include "base/text.h"

#include <float.h>
#include <math.h>
#include <string.h>

/* OPC UA's dates run from 1601 to 9999. */
#define EARLIEST_TIME (-UA_DATETIME_UNIX_EPOCH / UA_DATETIME_SEC)
#define LATEST_TIME INT64_C(253402300799)

const UA_DataType *lwm2m_type_to_ua(enum lwm2m_type type)
{
    static const int indexes[] = {
        [LWM2M_STRING] = UA_TYPES_STRING,   [LWM2M_INTEGER] = UA_TYPES_INT64,
        [LWM2M_UNSIGNED] = UA_TYPES_UINT64, [LWM2M_FLOAT] = UA_TYPES_DOUBLE,
        [LWM2M_BOOLEAN] = UA_TYPES_BOOLEAN, [LWM2M_OPAQUE] = UA_TYPES_BYTESTRING,
        [LWM2M_TIME] = UA_TYPES_DATETIME,   [LWM2M_LINK] = UA_TYPES_STRING,
    };
    return type == LWM2M_NONE || type > LWM2M_LINK ? NULL : &UA_TYPES[indexes[type]];
}

enum lwm2m_type lwm2m_type_from_ua(const UA_DataType *type)
{
    if (type->typeKind >= UA_DATATYPEKIND_SBYTE && type->typeKind <= UA_DATATYPEKIND_UINT64)
        return LWM2M_INTEGER;
    switch (type->typeKind) {
    case UA_DATATYPEKIND_ENUM:
        return LWM2M_INTEGER;
    case UA_DATATYPEKIND_BOOLEAN:
        return LWM2M_BOOLEAN;
    case UA_DATATYPEKIND_FLOAT:
    case UA_DATATYPEKIND_DOUBLE:
        return LWM2M_FLOAT;
    case UA_DATATYPEKIND_STRING:
    case UA_DATATYPEKIND_LOCALIZEDTEXT:
        return LWM2M_STRING;
    case UA_DATATYPEKIND_BYTESTRING:
        return LWM2M_OPAQUE;
    case UA_DATATYPEKIND_DATETIME:
        return LWM2M_TIME;
    default:
        return LWM2M_NONE;
    }
}

static int64_t integer_from_ua(const void *data, UA_UInt32 kind)
{
    switch (kind) {
    case UA_DATATYPEKIND_SBYTE:
        return *(const UA_SByte *)data; /* NOLINT(bugprone-signed-char-misuse): it is a number */
    case UA_DATATYPEKIND_BYTE:
        return *(const UA_Byte *)data;
    case UA_DATATYPEKIND_INT16:
        return *(const UA_Int16 *)data;
    case UA_DATATYPEKIND_UINT16:
        return *(const UA_UInt16 *)data;
    case UA_DATATYPEKIND_INT32:
    case UA_DATATYPEKIND_ENUM:
        return *(const UA_Int32 *)data;
    case UA_DATATYPEKIND_UINT32:
        return *(const UA_UInt32 *)data;
    default:
        return *(const UA_Int64 *)data;
    }
}

static bool value_from_ua(const void *data, const UA_DataType *type, struct lwm2m_value *value)
{
    const UA_String *text = type->typeKind == UA_DATATYPEKIND_LOCALIZEDTEXT
                                ? &((const UA_LocalizedText *)data)->text
                                : data;

    *value = (struct lwm2m_value){.type = lwm2m_type_from_ua(type)};
    switch (value->type) {
    case LWM2M_BOOLEAN:
        value->boolean = *(const UA_Boolean *)data;
        return true;
    case LWM2M_FLOAT:
        value->real = type->typeKind == UA_DATATYPEKIND_FLOAT ? *(const UA_Float *)data
                                                              : *(const UA_Double *)data;
        return true;
    case LWM2M_TIME:
        value->integer = *(const UA_DateTime *)data / UA_DATETIME_SEC + EARLIEST_TIME;
        return true;
    case LWM2M_STRING:
    case LWM2M_OPAQUE:
        *value = lwm2m_value_of_bytes(value->type, text->data, text->length);
        return value->type == LWM2M_OPAQUE || text_is_utf8(value->bytes, value->length);
    default:
        value->integer = integer_from_ua(data, type->typeKind);
        if (type->typeKind == UA_DATATYPEKIND_UINT64 && value->integer < 0)
            value->type = LWM2M_UNSIGNED;
        return true;
    }
}

UA_StatusCode lwm2m_records_add_variant(struct lwm2m_records *records, struct lwm2m_path path,
                                        const UA_Variant *variant, enum lwm2m_type type)
{
    if (!variant->type || !lwm2m_type_from_ua(variant->type) || variant->arrayDimensionsSize > 1)
        return UA_STATUSCODE_BADTYPEMISMATCH;

    bool is_array = !UA_Variant_isScalar(variant);
    size_t count = is_array ? variant->arrayLength : 1;
    size_t before = records->count;
    bool good = count <= LWM2M_MAX_ID + 1;

    if (type == LWM2M_NONE)
        type = lwm2m_type_from_ua(variant->type);
    if (count == 0)
        lwm2m_records_add(records, path, (struct lwm2m_value){0});
    for (size_t i = 0; good && i < count; i++) {
        struct lwm2m_value value;
        good = value_from_ua((const char *)variant->data + i * variant->type->memSize,
                             variant->type, &value) &&
               lwm2m_value_cast(&value, type);
        lwm2m_records_add(records, is_array ? lwm2m_path_child(path, (uint16_t)i) : path, value);
    }
    while (!good && records->count > before)
        lwm2m_value_free(&records->items[--records->count].value);
    return good ? UA_STATUSCODE_GOOD : UA_STATUSCODE_BADOUTOFRANGE;
}

/* 21.3 is no more exact in a Double than in a Float, so it fits if the Float reads back as 21.3.
 * 16777217 and 3.14159265 do not. */
static bool fits_float(double real)
{
    struct decimal shortest;

    if (!isfinite(real))
        return true;
    if (fabs(real) > FLT_MAX)
        return false;
    if ((float)real == real)
        return true;
    decimal_from_double(&shortest, (float)real, true);
    return decimal_to_double(&shortest, false) == real;
}

static bool integer_to_ua(int64_t integer, const UA_DataType *type, void *data)
{
    UA_UInt32 kind = type->typeKind;
    bool is_unsigned = kind == UA_DATATYPEKIND_BYTE || kind == UA_DATATYPEKIND_UINT16 ||
                       kind == UA_DATATYPEKIND_UINT32;

    if (type->memSize == 1)
        *(uint8_t *)data = (uint8_t)integer;
    else if (type->memSize == 2)
        *(uint16_t *)data = (uint16_t)integer;
    else if (type->memSize == 4)
        *(uint32_t *)data = (uint32_t)integer;
    else
        *(int64_t *)data = integer;
    return !(is_unsigned && integer < 0) && integer_from_ua(data, kind) == integer;
}

static void text_to_ua(const struct lwm2m_value *value, UA_String *text)
{
    struct buf link = {0};
    UA_String borrowed = {value->length, (UA_Byte *)value->bytes};

    if (value->type == LWM2M_LINK) {
        lwm2m_value_print(&link, value);
        borrowed = (UA_String){link.length, (UA_Byte *)link.data};
    }
    if (UA_String_copy(&borrowed, text) != UA_STATUSCODE_GOOD || link.failed)
        memory_exhausted();
    buf_free(&link);
}

static bool value_to_ua(const struct lwm2m_value *value, const UA_DataType *type, void *data)
{
    enum lwm2m_type wanted =
        type->typeKind == UA_DATATYPEKIND_UINT64 ? LWM2M_UNSIGNED : lwm2m_type_from_ua(type);
    struct lwm2m_value number = *value;

    if (wanted == LWM2M_STRING || wanted == LWM2M_OPAQUE) {
        if (value->type != wanted && !(value->type == LWM2M_LINK && wanted == LWM2M_STRING))
            return false;
        text_to_ua(value, type->typeKind == UA_DATATYPEKIND_LOCALIZEDTEXT
                              ? &((UA_LocalizedText *)data)->text
                              : data);
        return true;
    }
    if (wanted == LWM2M_NONE || value->bytes || !lwm2m_value_cast(&number, wanted))
        return false;
    if (wanted == LWM2M_BOOLEAN) {
        *(UA_Boolean *)data = number.boolean;
    } else if (wanted == LWM2M_UNSIGNED) {
        *(UA_UInt64 *)data = number.natural;
    } else if (wanted == LWM2M_INTEGER) {
        return integer_to_ua(number.integer, type, data);
    } else if (wanted == LWM2M_TIME) {
        if (number.integer < EARLIEST_TIME || number.integer > LATEST_TIME)
            return false;
        *(UA_DateTime *)data = (number.integer - EARLIEST_TIME) * UA_DATETIME_SEC;
    } else if (type->typeKind == UA_DATATYPEKIND_DOUBLE) {
        *(UA_Double *)data = number.real;
    } else {
        if (!fits_float(number.real))
            return false;
        *(UA_Float *)data = (UA_Float)number.real;
    }
    return true;
}

bool lwm2m_records_to_variant(const struct lwm2m_record *records, size_t count,
                              const UA_DataType *type, bool is_array, UA_Variant *variant)
{
    bool good = is_array || (count == 1 && records->path.depth != LWM2M_ELEMENT);

    if (is_array && count == 1 && records->value.type == LWM2M_NONE)
        count = 0;
    void *data = UA_Array_new(count, type);
    if (!data)
        memory_exhausted();
    UA_Variant_setArray(variant, data, count, type);
    for (size_t i = 0; good && i < count; i++)
        good = value_to_ua(&records[i].value, type, (char *)data + i * type->memSize);
    if (!good)
        UA_Variant_clear(variant);
    else if (!is_array)
        variant->arrayLength = 0;
    return good;
}

bool lwm2m_arguments_parse(const char *text, size_t length, const UA_DataType *const *types,
                           size_t wanted, UA_Variant *values)
{
    const char *at = text;
    const char *end = text + length;
    size_t count = 0;

    for (; at < end; count++) {
        if (count > 0 && *at++ != ',')
            return false;
        if (end - at < 4 || at[1] != '=' || at[2] != '\'')
            return false;
        size_t index = (size_t)(*at - '0');
        const char *close = memchr(at + 3, '\'', (size_t)(end - at - 3));
        if (!close || index >= wanted || values[index].type)
            return false;

        struct lwm2m_record record = {
            .value = lwm2m_value_of_bytes(LWM2M_RAW_TEXT, at + 3, (size_t)(close - at - 3))};
        const UA_DataType *type = types[index];
        bool fits = lwm2m_value_cast(&record.value, type == &UA_TYPES[UA_TYPES_UINT64]
                                                        ? LWM2M_UNSIGNED
                                                        : lwm2m_type_from_ua(type)) &&
                    lwm2m_records_to_variant(&record, 1, type, false, &values[index]);
        lwm2m_value_free(&record.value);
        if (!fits)
            return false;
        at = close + 1;
    }
    return count == wanted;
}

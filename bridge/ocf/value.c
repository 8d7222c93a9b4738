#include "bridge/ocf/value.h"

#include "base/memory.h"
#include "base/text.h"

#include <math.h>

#define DOUBLE (&UA_TYPES[UA_TYPES_DOUBLE])
#define UINT64 (&UA_TYPES[UA_TYPES_UINT64])
#define EXACT_LIMIT (INT64_C(1) << 53)

static const UA_DataType *scalar_type(const struct cbor_item *item)
{
    switch (item->type) {
    case CBOR_BOOLEAN:
        return &UA_TYPES[UA_TYPES_BOOLEAN];
    case CBOR_INTEGER:
        return &UA_TYPES[UA_TYPES_INT64];
    case CBOR_UNSIGNED:
        return UINT64;
    case CBOR_FLOAT:
        return DOUBLE;
    case CBOR_BYTES:
        return &UA_TYPES[UA_TYPES_BYTESTRING];
    case CBOR_TEXT:
        return &UA_TYPES[UA_TYPES_STRING];
    default:
        return NULL;
    }
}

static bool scalar_fits(const struct cbor_item *item, const UA_DataType *type)
{
    if (item->type == CBOR_INTEGER && type == DOUBLE)
        return item->integer >= -EXACT_LIMIT && item->integer <= EXACT_LIMIT;
    if (item->type == CBOR_INTEGER && type == UINT64)
        return item->integer >= 0;
    return type && scalar_type(item) == type;
}

bool ocf_value_fits(const struct cbor_item *item, const UA_DataType *type)
{
    if (item->type != CBOR_ARRAY)
        return scalar_fits(item, type);
    for (const struct cbor_item *element = item->first; element; element = element->next) {
        if (!scalar_fits(element, type))
            return false;
    }
    return true;
}

struct ocf_shape ocf_shape_of(const struct cbor_item *item)
{
    if (item->type == CBOR_NULL)
        return (struct ocf_shape){OCF_FORM_NULL, NULL};
    if (scalar_type(item))
        return (struct ocf_shape){OCF_FORM_SCALAR, scalar_type(item)};
    if (item->type == CBOR_ARRAY && !item->first)
        return (struct ocf_shape){OCF_FORM_ARRAY, NULL};
    if (item->type == CBOR_ARRAY) {
        const UA_DataType *candidates[] = {scalar_type(item->first), UINT64, DOUBLE};

        for (size_t i = 0; i < 3; i++) {
            if (ocf_value_fits(item, candidates[i]))
                return (struct ocf_shape){OCF_FORM_ARRAY, candidates[i]};
        }
    }
    return (struct ocf_shape){OCF_FORM_OBJECT, NULL};
}

static void read_scalar(const struct cbor_item *item, const UA_DataType *type, void *data)
{
    if (item->type == CBOR_BOOLEAN) {
        *(UA_Boolean *)data = item->boolean;
    } else if (type == DOUBLE) {
        *(UA_Double *)data = item->type == CBOR_FLOAT ? item->real : (double)item->integer;
    } else if (item->type == CBOR_INTEGER || item->type == CBOR_UNSIGNED) {
        *(UA_UInt64 *)data = item->big;
    } else {
        const UA_String text = {item->length, (UA_Byte *)item->bytes};

        if (UA_String_copy(&text, data) != UA_STATUSCODE_GOOD)
            memory_exhausted();
    }
}

UA_Variant ocf_value_read(const struct cbor_item *item, const UA_DataType *type)
{
    bool is_array = item->type == CBOR_ARRAY;
    size_t count = is_array ? item->length : 1;
    UA_Variant value = {.type = type ? type : &UA_TYPES[UA_TYPES_VARIANT],
                        .arrayLength = is_array ? count : 0};
    const struct cbor_item *element = is_array ? item->first : item;

    value.data = UA_Array_new(count, value.type);
    if (!value.data)
        memory_exhausted();
    for (size_t i = 0; i < count; i++, element = element->next)
        read_scalar(element, type, (char *)value.data + i * value.type->memSize);
    return value;
}

static UA_StatusCode write_double(struct buf *out, double number, bool as_integer)
{
    if (!isfinite(number))
        return UA_STATUSCODE_BADOUTOFRANGE;
    if (as_integer && number == trunc(number) && fabs(number) <= (double)EXACT_LIMIT)
        cbor_put_integer(out, (int64_t)number);
    else
        cbor_put_double(out, number);
    return UA_STATUSCODE_GOOD;
}

static UA_StatusCode write_scalar(struct buf *out, const UA_DataType *type, const void *data,
                                  bool as_integer)
{
    const UA_String *text = data;

    switch (type->typeKind) {
    case UA_DATATYPEKIND_BOOLEAN:
        cbor_put_boolean(out, *(const UA_Boolean *)data);
        break;
    case UA_DATATYPEKIND_INT64:
        cbor_put_integer(out, *(const UA_Int64 *)data);
        break;
    case UA_DATATYPEKIND_UINT64:
        cbor_put_unsigned(out, *(const UA_UInt64 *)data);
        break;
    case UA_DATATYPEKIND_DOUBLE:
        return write_double(out, *(const UA_Double *)data, as_integer);
    case UA_DATATYPEKIND_BYTESTRING:
        cbor_put_bytes(out, text->length ? (const void *)text->data : "", text->length);
        break;
    case UA_DATATYPEKIND_STRING:
        if (text->length > 0 && !text_is_utf8((const char *)text->data, text->length))
            return UA_STATUSCODE_BADOUTOFRANGE;
        cbor_put_text(out, text->length ? (const char *)text->data : "", text->length);
        break;
    default:
        return UA_STATUSCODE_BADTYPEMISMATCH;
    }
    return UA_STATUSCODE_GOOD;
}

UA_StatusCode ocf_value_write(struct buf *out, const UA_Variant *value, bool as_integer)
{
    UA_StatusCode status = UA_STATUSCODE_GOOD;

    if (UA_Variant_isScalar(value))
        return write_scalar(out, value->type, value->data, as_integer);
    cbor_put_array(out, value->arrayLength);
    for (size_t i = 0; i < value->arrayLength && status == UA_STATUSCODE_GOOD; i++)
        status = write_scalar(out, value->type,
                              (const char *)value->data + i * value->type->memSize, as_integer);
    return status;
}

#include "bridge/onem2m/values.h"

#include "base/memory.h"
#include "base/text.h"

#include <errno.h>
#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define EXACT_IN_DOUBLE 0x1p53

static bool is_written_whole(const cJSON *json)
{
    return cJSON_IsNumber(json) && !strpbrk(json_number_text(json), ".eE");
}

/* A whole number may be followed by a fraction, so it is a Double while that holds it exactly. */
const UA_DataType *values_infer_type(const cJSON *json)
{
    if (cJSON_IsBool(json))
        return &UA_TYPES[UA_TYPES_BOOLEAN];
    if (is_written_whole(json) && fabs(json->valuedouble) >= EXACT_IN_DOUBLE)
        return &UA_TYPES[json->valuedouble > 0x1p63 ? UA_TYPES_UINT64 : UA_TYPES_INT64];
    return &UA_TYPES[cJSON_IsNumber(json) ? UA_TYPES_DOUBLE : UA_TYPES_STRING];
}

static UA_StatusCode read_whole(const cJSON *json, const UA_DataType *type, UA_Variant *value)
{
    int64_t number;

    if (is_written_whole(json)) {
        const char *text = json_number_text(json);

        errno = 0;
        if (type == &UA_TYPES[UA_TYPES_UINT64] && text[0] != '-') {
            UA_UInt64 large = strtoull(text, NULL, 10);

            return errno ? UA_STATUSCODE_BADOUTOFRANGE
                         : UA_Variant_setScalarCopy(value, &large, type);
        }
        number = strtoll(text, NULL, 10);
        if (errno)
            return UA_STATUSCODE_BADOUTOFRANGE;
    } else if (cJSON_IsNumber(json) && json->valuedouble == trunc(json->valuedouble) &&
               fabs(json->valuedouble) < EXACT_IN_DOUBLE) {
        number = (int64_t)json->valuedouble;
    } else {
        return UA_STATUSCODE_BADTYPEMISMATCH;
    }
    if (type == &UA_TYPES[UA_TYPES_INT64] || (type == &UA_TYPES[UA_TYPES_UINT64] && number >= 0))
        return UA_Variant_setScalarCopy(value, &number, type);
    if (type == &UA_TYPES[UA_TYPES_INT32] && number >= INT32_MIN && number <= INT32_MAX)
        return UA_Variant_setScalarCopy(value, &(UA_Int32){(UA_Int32)number}, type);
    if (type == &UA_TYPES[UA_TYPES_UINT32] && number >= 0 && number <= UINT32_MAX)
        return UA_Variant_setScalarCopy(value, &(UA_UInt32){(UA_UInt32)number}, type);
    return UA_STATUSCODE_BADOUTOFRANGE;
}

static UA_StatusCode read_text(const cJSON *json, UA_Variant *value)
{
    struct buf printed = {0};

    if (!cJSON_IsString(json))
        json_print(&printed, json);
    UA_String text =
        UA_STRING(cJSON_IsString(json) ? json->valuestring : (char *)buf_text(&printed));
    UA_StatusCode status = printed.failed
                               ? UA_STATUSCODE_BADOUTOFMEMORY
                               : UA_Variant_setScalarCopy(value, &text, &UA_TYPES[UA_TYPES_STRING]);

    buf_free(&printed);
    return status;
}

static UA_StatusCode read_texts(const cJSON *json, UA_Variant *value)
{
    UA_String *texts = memory_zeroed((size_t)cJSON_GetArraySize(json), sizeof *texts);
    const cJSON *entry = json->child;
    size_t count = 0;

    for (; cJSON_IsString(entry); entry = entry->next)
        texts[count++] = UA_STRING(entry->valuestring);
    UA_StatusCode status =
        entry || !cJSON_IsArray(json)
            ? UA_STATUSCODE_BADTYPEMISMATCH
            : UA_Variant_setArrayCopy(value, texts, count, &UA_TYPES[UA_TYPES_STRING]);

    free(texts);
    return status;
}

UA_StatusCode values_from_json(const cJSON *json, const UA_DataType *type, bool is_array,
                               UA_Variant *value)
{
    usec_t time;

    UA_Variant_init(value);
    if (!json || cJSON_IsNull(json))
        return UA_STATUSCODE_BADNODATA;
    if (is_array)
        return read_texts(json, value);
    type = type ? type : values_infer_type(json);
    switch (type->typeKind) {
    case UA_DATATYPEKIND_BOOLEAN: /* some CSEs can hold one only as 0 or 1 */
        if (!cJSON_IsBool(json) &&
            !(cJSON_IsNumber(json) && (json->valuedouble == 0 || json->valuedouble == 1)))
            return UA_STATUSCODE_BADTYPEMISMATCH;
        return UA_Variant_setScalarCopy(
            value,
            &(UA_Boolean){cJSON_IsNumber(json) ? json->valuedouble == 1 : cJSON_IsTrue(json)},
            type);
    case UA_DATATYPEKIND_DOUBLE:
        if (!cJSON_IsNumber(json))
            return UA_STATUSCODE_BADTYPEMISMATCH;
        return isfinite(json->valuedouble)
                   ? UA_Variant_setScalarCopy(value, &json->valuedouble, type)
                   : UA_STATUSCODE_BADOUTOFRANGE;
    case UA_DATATYPEKIND_STRING:
        return read_text(json, value);
    case UA_DATATYPEKIND_DATETIME:
        if (!cJSON_IsString(json) || !m2m_timestamp_parse(json->valuestring, &time))
            return UA_STATUSCODE_BADTYPEMISMATCH;
        return UA_Variant_setScalarCopy(
            value, &(UA_DateTime){UA_DATETIME_UNIX_EPOCH + time * UA_DATETIME_USEC}, type);
    default:
        return read_whole(json, type, value);
    }
}

/* The fewest digits that give the number back. A whole one gets no exponent where that can be
 * helped, since a CSE would not take it for an integer. */
static UA_StatusCode print_real(double number, bool is_single, struct buf *out)
{
    char text[32];

    if (!isfinite(number))
        return UA_STATUSCODE_BADOUTOFRANGE;
    if (number == trunc(number) && fabs(number) < EXACT_IN_DOUBLE) {
        buf_printf(out, "%" PRId64, (int64_t)number);
        return UA_STATUSCODE_GOOD;
    }
    for (int digits = 1; digits <= DBL_DECIMAL_DIG; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, number);
        if ((is_single ? strtof(text, NULL) : strtod(text, NULL)) == number)
            break;
    }
    buf_puts(out, text);
    return UA_STATUSCODE_GOOD;
}

static UA_StatusCode print_text(const UA_String *text, struct buf *out)
{
    const char *bytes = text->length > 0 ? (const char *)text->data : "";

    if (memchr(bytes, '\0', text->length) || !text_is_utf8(bytes, text->length))
        return UA_STATUSCODE_BADINVALIDARGUMENT;
    char *copy = memory_format("%.*s", (int)text->length, bytes);

    buf_json_string(out, copy);
    free(copy);
    return UA_STATUSCODE_GOOD;
}

UA_StatusCode values_to_json(const UA_Variant *value, struct buf *out)
{
    const void *data = value->data;

    if (!UA_Variant_isScalar(value))
        return UA_STATUSCODE_BADTYPEMISMATCH;
    switch (value->type->typeKind) {
    case UA_DATATYPEKIND_BOOLEAN:
        buf_puts(out, *(const UA_Boolean *)data ? "true" : "false");
        return UA_STATUSCODE_GOOD;
    case UA_DATATYPEKIND_SBYTE:
        return print_real(*(const UA_SByte *)data, false, out);
    case UA_DATATYPEKIND_BYTE:
        return print_real(*(const UA_Byte *)data, false, out);
    case UA_DATATYPEKIND_INT16:
        return print_real(*(const UA_Int16 *)data, false, out);
    case UA_DATATYPEKIND_UINT16:
        return print_real(*(const UA_UInt16 *)data, false, out);
    case UA_DATATYPEKIND_INT32:
        return print_real(*(const UA_Int32 *)data, false, out);
    case UA_DATATYPEKIND_UINT32:
        return print_real(*(const UA_UInt32 *)data, false, out);
    case UA_DATATYPEKIND_INT64:
        buf_printf(out, "%" PRId64, *(const UA_Int64 *)data);
        return UA_STATUSCODE_GOOD;
    case UA_DATATYPEKIND_UINT64:
        buf_printf(out, "%" PRIu64, *(const UA_UInt64 *)data);
        return UA_STATUSCODE_GOOD;
    case UA_DATATYPEKIND_FLOAT:
        return print_real(*(const UA_Float *)data, true, out);
    case UA_DATATYPEKIND_DOUBLE:
        return print_real(*(const UA_Double *)data, false, out);
    case UA_DATATYPEKIND_STRING:
        return print_text(data, out);
    default:
        return UA_STATUSCODE_BADTYPEMISMATCH;
    }
}

usec_t values_time(const cJSON *attributes, const char *key)
{
    const char *text = json_string(attributes, key);
    usec_t time;

    return text && m2m_timestamp_parse(text, &time) ? time : 0;
}

UA_StatusCode values_status(const struct m2m_response *response)
{
    switch (response->status) {
    case M2M_NO_ANSWER:
        return response->sent ? UA_STATUSCODE_BADTIMEOUT : UA_STATUSCODE_BADNOTCONNECTED;
    case M2M_TIMEOUT:
        return UA_STATUSCODE_BADTIMEOUT;
    case M2M_BAD_REQUEST:
    case M2M_CONTENTS_UNACCEPTABLE:
        return UA_STATUSCODE_BADOUTOFRANGE;
    case M2M_NOT_FOUND:
        return UA_STATUSCODE_BADNODEIDUNKNOWN;
    case M2M_NOT_ALLOWED:
    case M2M_DENIED_BY_REMOTE:
        return UA_STATUSCODE_BADNOTWRITABLE;
    case M2M_NO_PRIVILEGE:
        return UA_STATUSCODE_BADUSERACCESSDENIED;
    case M2M_TARGET_UNREACHABLE:
    case M2M_REMOTE_UNREACHABLE:
        return UA_STATUSCODE_BADNOCOMMUNICATION;
    case M2M_NOT_ACCEPTABLE:
        return UA_STATUSCODE_BADRESOURCEUNAVAILABLE;
    case M2M_INTERNAL_ERROR:
        return UA_STATUSCODE_BADDEVICEFAILURE;
    default:
        return m2m_succeeded(response->status) ? UA_STATUSCODE_GOOD
                                               : UA_STATUSCODE_BADUNEXPECTEDERROR;
    }
}

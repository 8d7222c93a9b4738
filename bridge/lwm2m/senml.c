/* SenML (RFC 8428). Its JSON and CBOR forms, and LwM2M 1.0's JSON, are one list of fields under
 * three sets of names. */
#include "bridge/lwm2m/formats.h"

#include "base/json.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define NAME_SIZE 96
#define NO_LABEL INT8_MIN

enum field {
    BASE_NAME,
    BASE_TIME,
    BASE_VALUE,
    NAME,
    TIME,
    NUMBER,
    STRING,
    BOOLEAN,
    DATA,
    LINK,
    FIELD_COUNT,
};

static const struct {
    const char *name, *old_name;
    int label;            /* in CBOR */
    enum lwm2m_type type; /* LWM2M_FLOAT for any number */
} fields[FIELD_COUNT] = {
    [BASE_NAME] = {"bn", "bn", -2, LWM2M_STRING}, [BASE_TIME] = {"bt", "bt", -3, LWM2M_FLOAT},
    [BASE_VALUE] = {"bv", NULL, -5, LWM2M_FLOAT}, [NAME] = {"n", "n", 0, LWM2M_STRING},
    [TIME] = {"t", "t", 6, LWM2M_FLOAT},          [NUMBER] = {"v", "v", 2, LWM2M_FLOAT},
    [STRING] = {"vs", "sv", 3, LWM2M_STRING},     [BOOLEAN] = {"vb", "bv", 4, LWM2M_BOOLEAN},
    [DATA] = {"vd", NULL, 8, LWM2M_OPAQUE},       [LINK] = {"vlo", "ov", NO_LABEL, LWM2M_LINK},
};

struct decoder {
    bool is_old;
    struct lwm2m_records *records;
    struct lwm2m_value values[FIELD_COUNT]; /* the base fields carry on to later records */
};

static bool is_number(const struct lwm2m_value *value)
{
    return value->type == LWM2M_INTEGER || value->type == LWM2M_UNSIGNED ||
           value->type == LWM2M_FLOAT;
}

static double as_double(const struct lwm2m_value *value)
{
    return value->type == LWM2M_FLOAT      ? value->real
           : value->type == LWM2M_UNSIGNED ? (double)value->natural
           : value->type == LWM2M_INTEGER  ? (double)value->integer
                                           : 0;
}

/* Takes the value over. */
static const char *set_field(struct decoder *decoder, enum field field, struct lwm2m_value value)
{
    struct lwm2m_value *slot = &decoder->values[field];

    lwm2m_value_free(slot);
    *slot = value;
    if (field == LINK && slot->type == LWM2M_STRING)
        lwm2m_value_cast(slot, LWM2M_LINK);
    if (fields[field].type == LWM2M_FLOAT ? !is_number(slot) : slot->type != fields[field].type)
        return "a SenML field has the wrong type";
    if ((field == NAME || field == BASE_NAME) && slot->bytes && strlen(slot->bytes) != slot->length)
        return "a SenML name is not a path";
    return NULL;
}

static void add_base_value(struct lwm2m_value *value, const struct lwm2m_value *base)
{
    int64_t sum;

    if (base->type == LWM2M_NONE || !is_number(value))
        return;
    if (value->type == LWM2M_INTEGER && base->type == LWM2M_INTEGER &&
        !__builtin_add_overflow(value->integer, base->integer, &sum))
        value->integer = sum;
    else
        *value =
            (struct lwm2m_value){.type = LWM2M_FLOAT, .real = as_double(value) + as_double(base)};
}

static const char *finish_record(struct decoder *decoder)
{
    struct lwm2m_value *values = decoder->values;
    const char *base = values[BASE_NAME].bytes ? values[BASE_NAME].bytes : "";
    const char *own = values[NAME].bytes ? values[NAME].bytes : "";
    double time = as_double(&values[BASE_TIME]) + as_double(&values[TIME]);
    char name[NAME_SIZE];
    struct lwm2m_path path;

    int length = snprintf(name, sizeof name, "%s%s", base, own);
    if (length == 0 || length >= NAME_SIZE || !lwm2m_path_parse(name, &path))
        return "a SenML name is not a path";
    if (!isfinite(time))
        return "a SenML time is not a number";

    struct lwm2m_record *record =
        lwm2m_records_add(decoder->records, path, (struct lwm2m_value){0});
    record->time = time;
    for (enum field field = NUMBER; field < FIELD_COUNT; field++) {
        if (values[field].type == LWM2M_NONE)
            continue;
        if (record->value.type != LWM2M_NONE)
            return "a SenML record has two values";
        record->value = values[field];
        values[field] = (struct lwm2m_value){0};
    }
    add_base_value(&record->value, &values[BASE_VALUE]);
    lwm2m_value_free(&values[NAME]);
    lwm2m_value_free(&values[TIME]);
    return NULL;
}

/* FIELD_COUNT for one that we do not use. */
static enum field field_named(const struct decoder *decoder, const char *name)
{
    enum field field = 0;

    for (; field < FIELD_COUNT; field++) {
        const char *known = decoder->is_old ? fields[field].old_name : fields[field].name;
        if (known && strcmp(known, name) == 0)
            break;
    }
    return field;
}

/* A name that ends in '_' must be understood. */
static const char *skip_field(const char *name)
{
    return *name && name[strlen(name) - 1] == '_' ? "a SenML extension is unknown" : NULL;
}

static const char *take_json_fields(struct decoder *decoder, const cJSON *object)
{
    const char *problem = cJSON_IsObject(object) ? NULL : "a SenML record is not an object";

    for (const cJSON *member = object->child; member && !problem; member = member->next) {
        enum field field = field_named(decoder, member->string);
        const char *text = cJSON_GetStringValue(member);
        struct lwm2m_value value = {0};

        if (field == FIELD_COUNT) {
            problem = skip_field(member->string);
            continue;
        }
        if (cJSON_IsBool(member))
            value = (struct lwm2m_value){.type = LWM2M_BOOLEAN, .boolean = cJSON_IsTrue(member)};
        else if (text && field == DATA)
            lwm2m_base64_parse(text, strlen(text), &value);
        else if (text)
            value = lwm2m_value_of_bytes(LWM2M_STRING, text, strlen(text));
        else if (cJSON_IsNumber(member) &&
                 !lwm2m_value_parse_number(json_number_text(member), &value))
            return "a SenML number is out of range";
        problem = set_field(decoder, field, value);
    }
    return problem;
}

static const char *take_json_records(struct decoder *decoder, const cJSON *list)
{
    const char *problem = NULL;

    if (!cJSON_IsArray(list))
        return "the body is not a JSON list of records";
    for (const cJSON *record = list->child; record && !problem; record = record->next) {
        problem = take_json_fields(decoder, record);
        /* That format has opaque values as Base64 strings, which only the type tells apart. */
        if (decoder->is_old && decoder->values[STRING].type == LWM2M_STRING)
            decoder->values[STRING].type = LWM2M_RAW_TEXT;
        if (!problem)
            problem = finish_record(decoder);
    }
    return problem;
}

/* Without a base name, the names are relative to the request's path. */
static const char *take_old_json(struct decoder *decoder, const struct lwm2m_path *base,
                                 const cJSON *root)
{
    const cJSON *list = json_member(root, "e");
    const char *first = cJSON_IsArray(list) ? json_string(list->child, "n") : NULL;
    char path[LWM2M_PATH_SIZE];
    char name[NAME_SIZE];

    if (!list)
        return "the body is not LwM2M's JSON";
    snprintf(name, sizeof name, "%s/", lwm2m_path_format(base, path));
    if (!first || *first != '/')
        decoder->values[BASE_NAME] = lwm2m_value_of_bytes(LWM2M_STRING, name, strlen(name));
    const char *problem = take_json_fields(decoder, root);
    return problem ? problem : take_json_records(decoder, list);
}

static const char *take_cbor_fields(struct decoder *decoder, const struct cbor_item *map)
{
    const char *problem = NULL;

    if (map->type != CBOR_MAP)
        return "a SenML record is not a map";
    for (const struct cbor_item *member = map->first; member && !problem; member = member->next) {
        const struct cbor_item *key = member->key;
        enum field field = 0;
        struct lwm2m_value value;

        if (key->type == CBOR_TEXT)
            field = field_named(decoder, key->bytes);
        else if (key->type != CBOR_INTEGER)
            return "a SenML label is neither a number nor a text";
        else
            while (field < FIELD_COUNT && (field == LINK || fields[field].label != key->integer))
                field++;

        if (field < FIELD_COUNT) {
            lwm2m_value_from_cbor(member, &value);
            problem = set_field(decoder, field, value);
        } else if (key->type == CBOR_TEXT) {
            problem = skip_field(key->bytes);
        }
    }
    return problem;
}

static const char *take_cbor(struct decoder *decoder, const void *body, size_t length)
{
    const char *problem;
    struct cbor_item *list = cbor_decode(body, length, &problem);

    if (list && list->type != CBOR_ARRAY)
        problem = "the body is not a CBOR array of records";
    for (const struct cbor_item *record = list && !problem ? list->first : NULL; record && !problem;
         record = record->next) {
        problem = take_cbor_fields(decoder, record);
        if (!problem)
            problem = finish_record(decoder);
    }
    cbor_free(list);
    return problem;
}

const char *lwm2m_senml_decode(enum lwm2m_format format, const struct lwm2m_path *base,
                               const void *body, size_t length, struct lwm2m_records *records)
{
    struct decoder decoder = {.is_old = format == LWM2M_FORMAT_OLD_JSON, .records = records};
    const char *problem;

    if (length == 0)
        return NULL;
    if (format == LWM2M_FORMAT_SENML_CBOR) {
        problem = take_cbor(&decoder, body, length);
    } else {
        cJSON *root = json_parse(body, length);
        problem = decoder.is_old ? take_old_json(&decoder, base, root)
                                 : take_json_records(&decoder, root);
        cJSON_Delete(root);
    }
    for (enum field field = 0; field < FIELD_COUNT; field++)
        lwm2m_value_free(&decoder.values[field]);
    return problem;
}

static enum field field_of(const struct lwm2m_value *value)
{
    for (enum field field = STRING; field < FIELD_COUNT; field++)
        if (fields[field].type == value->type)
            return field;
    return NUMBER;
}

static bool put_json_record(struct buf *out, const char *base, const char *name,
                            const struct lwm2m_value *value)
{
    enum field field = field_of(value);
    const char *quote = field == DATA || field == LINK ? "\"" : "";
    bool good = true;

    buf_json_next(out);
    buf_puts(out, "{");
    buf_json_member(out, fields[BASE_NAME].name, base);
    buf_json_member(out, fields[NAME].name, name);
    buf_json_key(out, fields[field].name);
    buf_puts(out, quote);
    if (field == STRING) {
        buf_json_string(out, value->bytes);
        good = strlen(value->bytes) == value->length;
    } else if (field == BOOLEAN) {
        buf_puts(out, value->boolean ? "true" : "false");
    } else if (field == DATA) {
        lwm2m_base64_put(out, value->bytes, value->length, true);
    } else {
        good = lwm2m_value_print(out, value);
    }
    buf_printf(out, "%s}", quote);
    return good;
}

static void put_cbor_label(struct buf *out, enum field field)
{
    if (fields[field].label == NO_LABEL)
        cbor_put_text(out, fields[field].name, strlen(fields[field].name));
    else
        cbor_put_integer(out, fields[field].label);
}

static void put_cbor_record(struct buf *out, const char *base, const char *name,
                            const struct lwm2m_value *value)
{
    cbor_put_map(out, (size_t)1 + (base != NULL) + (name != NULL));
    if (base) {
        put_cbor_label(out, BASE_NAME);
        cbor_put_text(out, base, strlen(base));
    }
    if (name) {
        put_cbor_label(out, NAME);
        cbor_put_text(out, name, strlen(name));
    }
    put_cbor_label(out, field_of(value));
    lwm2m_value_to_cbor(out, value);
}

/* SenML has no form for a multiple resource without instances, which is left out. */
bool lwm2m_senml_encode(enum lwm2m_format format, const struct lwm2m_path *base,
                        const struct lwm2m_records *records, struct buf *out)
{
    char prefix[LWM2M_PATH_SIZE];
    size_t count = 0;
    bool good = true;

    for (size_t i = 0; i < records->count; i++)
        count += records->items[i].value.type != LWM2M_NONE;
    if (format == LWM2M_FORMAT_SENML_CBOR)
        cbor_put_array(out, count);
    else
        buf_puts(out, "[");

    size_t shared = strlen(lwm2m_path_format(base, prefix)) + (base->depth > LWM2M_ROOT);
    bool is_first = true;
    for (size_t i = 0; i < records->count; i++) {
        const struct lwm2m_record *record = &records->items[i];
        char path[LWM2M_PATH_SIZE];
        if (record->value.type == LWM2M_NONE)
            continue;

        lwm2m_path_format(&record->path, path);
        snprintf(prefix, sizeof prefix, "%.*s", (int)shared, path);
        const char *name = record->path.depth > base->depth ? path + shared : NULL;
        if (format == LWM2M_FORMAT_SENML_CBOR)
            put_cbor_record(out, is_first ? prefix : NULL, name, &record->value);
        else
            good &= put_json_record(out, is_first ? prefix : NULL, name, &record->value);
        is_first = false;
    }
    if (format != LWM2M_FORMAT_SENML_CBOR)
        buf_puts(out, "]");
    return good;
}

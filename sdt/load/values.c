/* What a point's raw value means: scale, limits, no-data marker and labels. */
#include "sdt/load/loader.h"

#include "sdt/codec.h"
#include "sdt/raw.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The member as canonical decimal text; NULL if it is absent, bad, or equal to `neutral`. */
static const char *load_decimal(struct loader *loader, const cJSON *object, const char *key,
                                const char *neutral)
{
    const cJSON *node = json_member(object, key);
    struct decimal number;
    char text[DECIMAL_TEXT_SIZE];

    if (!node)
        return NULL;
    if (!cJSON_IsNumber(node) || !decimal_parse(&number, json_number_text(node))) {
        reader_error(&loader->reader, node,
                     "\"%s\" must be a number; write one like 0.5, without quotes", key);
        return NULL;
    }
    if (!decimal_is_modest(&number)) {
        reader_error(&loader->reader, node,
                     "\"%s\" is too large or too fine; use at most 40 digits on each side of the "
                     "decimal point",
                     key);
        return NULL;
    }
    decimal_format(&number, text);
    return strcmp(text, neutral) == 0 ? NULL : load_copy(loader, text);
}

static const char *load_scale(struct loader *loader, const cJSON *node)
{
    const char *scale = load_decimal(loader, node, "scale", "1");
    struct decimal number;

    if (!scale || !decimal_parse(&number, scale))
        return NULL;
    if (number.count > 0 && number.count <= DECIMAL_FACTOR_DIGITS)
        return scale;
    reader_error(&loader->reader, json_member(node, "scale"),
                 "\"scale\" cannot be %s; give the value of one raw step, such as 0.01, in at most "
                 "%d significant digits",
                 scale, DECIMAL_FACTOR_DIGITS);
    return NULL;
}

/* Datasheets give a marker as signed or unsigned whatever the type, so both are taken. */
static bool integer_marker(const struct decimal *number, struct sdt_point *point)
{
    uint64_t all = UINT64_MAX >> (64 - sdt_point_width(point));
    uint64_t magnitude;

    if (!decimal_is_integer(number) || !decimal_round(number, &magnitude))
        return false;
    point->invalid = (number->negative ? 0 - magnitude : magnitude) & all;
    return magnitude <= (number->negative ? all / 2 + 1 : all);
}

static void load_marker(const struct reader *reader, const cJSON *node, struct sdt_point *point)
{
    const char *text = cJSON_IsString(node) || cJSON_IsNumber(node) ? node->valuestring : "";
    bool by_value =
        !strpbrk(text, "xX") && (sdt_type_is_float(point->type) || sdt_type_is_bcd(point->type) ||
                                 (point->sign_magnitude && text[0] == '-'));
    struct decimal number;

    point->has_invalid =
        decimal_parse(&number, text) && (by_value ? raw_from_number(point, &number, &point->invalid)
                                                  : integer_marker(&number, point));
    if (!point->has_invalid)
        reader_error(reader, node,
                     "\"invalid\" is not a raw value of %u bits; give it before scaling, as a "
                     "number or a pattern such as \"0x8000\"",
                     sdt_point_width(point));
}

/* The text that the codec gives for the value that `key` names; NULL if it never gives it. */
static const char *label_value(struct loader *loader, const struct sdt_point *point,
                               const char *key)
{
    struct sdt_point bare = *point;
    uint16_t words[SDT_MAX_WORDS];
    char reason[SDT_REASON_SIZE];
    char value[SDT_VALUE_SIZE];
    struct decimal wanted;
    struct decimal got;

    if (point->formula)
        bare = (struct sdt_point){.type = point->type, .length = sdt_type_length(point->type)};
    bare.min = bare.max = NULL;
    bare.kind = point->type == SDT_BOOL ? SDT_KIND_BOOLEAN : SDT_KIND_FLOAT;
    if (!sdt_encode_text(&bare, key, words, reason) || !sdt_decode(&bare, words, value))
        return NULL;
    if (decimal_parse(&wanted, key) && decimal_parse(&got, value) &&
        decimal_compare(&wanted, &got) != 0)
        return NULL;
    return load_copy(loader, value);
}

static int compare_entries(const void *a, const void *b)
{
    const char *left = ((const struct sdt_enum_entry *)a)->value;
    const char *right = ((const struct sdt_enum_entry *)b)->value;
    double difference = strtod(left, NULL) - strtod(right, NULL);
    return difference != 0 ? (difference > 0) - (difference < 0) : strcmp(left, right);
}

static void load_labels(struct loader *loader, const cJSON *node, struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    if (!cJSON_IsObject(node) || !node->child) {
        reader_error(reader, node,
                     "\"enum\" must give a label for each value; write it like "
                     "{ \"0\": \"off\", \"1\": \"eco\" }");
        return;
    }
    struct sdt_enum_entry *entries =
        load_allocate(loader, (size_t)cJSON_GetArraySize(node), sizeof *entries);
    size_t count = 0;
    if (!entries)
        return;

    for (const cJSON *member = node->child; member; member = member->next) {
        const char *value = label_value(loader, point, member->string);
        if (!value)
            reader_error(reader, member,
                         "\"%s\" can never have the value \"%.40s\"; key each label by a value "
                         "that fits the type, after scaling",
                         point->name, member->string);
        else if (!cJSON_IsString(member) || member->valuestring[0] == '\0')
            reader_error(reader, member, "the label of %s is not text; give one in quotes", value);
        else
            entries[count++] =
                (struct sdt_enum_entry){value, load_copy(loader, member->valuestring)};
    }
    qsort(entries, count, sizeof *entries, compare_entries);
    for (size_t i = 1; i < count; i++) {
        if (strcmp(entries[i - 1].value, entries[i].value) == 0)
            reader_error(reader, node, "the value %s has two labels; keep one", entries[i].value);
    }
    point->labels = entries;
    point->label_count = count;
}

static void load_flags(struct loader *loader, const cJSON *node, struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    struct buf text = {0};

    if (!cJSON_IsObject(node) || !node->child)
        reader_error(reader, node,
                     "\"flags\" must give a label for each bit; write it like "
                     "{ \"0\": \"ground fault\", \"7\": \"too hot\" }");
    for (const cJSON *member = cJSON_IsObject(node) ? node->child : NULL; member;
         member = member->next) {
        unsigned long bit = strtoul(member->string, NULL, 10);
        char plain[24];

        snprintf(plain, sizeof plain, "%lu", bit);
        if (strcmp(plain, member->string) != 0 || bit >= sdt_point_width(point))
            reader_error(reader, member, "\"%s\" has no bit \"%.40s\"; count from 0 to %u",
                         point->name, member->string, sdt_point_width(point) - 1);
        else if (!cJSON_IsString(member) || member->valuestring[0] == '\0')
            reader_error(reader, member, "the label of bit %lu is not text; give one in quotes",
                         bit);
    }
    json_print(&text, node);
    point->flags = load_copy(loader, buf_text(&text));
    loader->out_of_memory |= text.failed;
    buf_free(&text);
}

/* The member if it is there and `applies`. */
static const cJSON *applicable(const struct reader *reader, const cJSON *node, const char *key,
                               bool applies, const struct sdt_point *point)
{
    const cJSON *member = json_member(node, key);
    if (!member || applies)
        return member;
    reader_error(reader, member,
                 "\"%s\" does not apply to a %s; remove it, or correct the \"type\"", key,
                 sdt_table_is_bits(point->table) ? sdt_table_name(point->table)
                                                 : sdt_type_name(point->type));
    return NULL;
}

void load_values(struct loader *loader, const cJSON *node, struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    bool is_clock = point->type == SDT_DATE_TIME;
    bool is_text = is_clock || point->type == SDT_STRING;
    bool is_number = sdt_type_is_number(point->type);
    bool has_exponent = applicable(reader, node, "exponent", is_number, point) &&
                        reader_string(reader, node, "exponent");

    point->scale = load_scale(loader, node);
    point->offset = load_decimal(loader, node, "offset", "0");
    point->min = load_decimal(loader, node, "min", "");
    point->max = load_decimal(loader, node, "max", "");
    applicable(reader, node, "scale", is_number || !point->scale, point);
    applicable(reader, node, "offset", is_number || !point->offset, point);
    applicable(reader, node, "min", is_number, point);
    applicable(reader, node, "max", is_number, point);
    applicable(reader, node, "deadband", is_number, point);
    applicable(reader, node, "alarm", !is_text, point);
    applicable(reader, node, "layout", is_clock, point);
    applicable(reader, node, "epoch", is_clock, point);
    applicable(reader, node, "bcd", is_clock, point);
    applicable(reader, node, "utc", is_clock, point);
    point->invert = reader_bool(reader, node, "invert", false);
    applicable(reader, node, "invert", point->type == SDT_BOOL || !point->invert, point);

    point->expected = load_decimal(loader, node, "expect", "");
    if (point->expected && (!point->hidden || !is_number || has_exponent ||
                            !label_value(loader, point, point->expected)))
        reader_error(reader, json_member(node, "expect"),
                     "\"expect\" needs a hidden number without an exponent that can have this "
                     "value; correct the point, or remove the key");

    const char *blank = json_string(node, "invalid");
    point->has_invalid = point->type == SDT_STRING && blank && blank[0] == '\0';
    const cJSON *marker = point->has_invalid
                              ? NULL
                              : applicable(reader, node, "invalid",
                                           (!is_text || (point->epoch && !point->layout)) &&
                                               !sdt_table_is_bits(point->table),
                                           point);
    if (marker)
        load_marker(reader, marker, point);
    const cJSON *labels = applicable(reader, node, "enum", !is_text, point);
    if (labels && has_exponent)
        reader_error(reader, labels, "a point with an \"exponent\" has no \"enum\"; remove one");
    else if (labels)
        load_labels(loader, labels, point);

    const cJSON *flags = json_member(node, "flags");
    bool is_bits = is_number && !sdt_type_is_float(point->type) && !sdt_type_is_bcd(point->type) &&
                   !sdt_point_is_signed(point) && !point->scale && !point->offset;
    if (flags && (!is_bits || has_exponent || labels))
        reader_error(
            reader, flags,
            "only an unsigned integer without scaling or \"enum\" has \"flags\"; remove one");
    else if (flags)
        load_flags(loader, flags, point);

    /* With an exponent, the type sets no limit of its own. */
    struct sdt_point bounded = *point;
    bounded.type = has_exponent ? SDT_FLOAT64 : point->type;
    if (is_number && (point->min || point->max) && !sdt_point_has_values(&bounded))
        reader_error(reader, node,
                     "no value of \"%s\" lies within \"min\" and \"max\"; give them after scaling, "
                     "within the range of the type, and \"min\" the smaller",
                     point->name);
}

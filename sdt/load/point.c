/* A data point: where it is, how it is laid out, and who may touch it. */
#include "sdt/load/loader.h"

#include "base/decimal.h"

#include <float.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *const load_point_keys[] = {
    "name",     "description", "registerType", "address", "reference", "type", "length", "order",
    "bits",     "scale",       "offset",       "unit",    "min",       "max",  "enum",   "invalid",
    "readable", "writable",    "deadband",     "period",  "key",       NULL,
};

int load_address(const struct reader *reader, const cJSON *object, const char *key)
{
    const cJSON *node = json_member(object, key);
    if (!node)
        return -1;

    const char *text = cJSON_IsString(node) || cJSON_IsNumber(node) ? node->valuestring : "";
    struct decimal number;
    uint64_t address;
    /* "31E0" is a hexadecimal address without its prefix, not 31. */
    bool digits = text[strspn(text, "0123456789")] == '\0' || text[1] == 'x' || text[1] == 'X';
    if (digits && decimal_parse(&number, text) && decimal_round(&number, &address) &&
        address <= UINT16_MAX)
        return (int)address;
    reader_error(reader, node,
                 "\"%s\" is not a protocol address; write a zero-based one from 0 to 65535, as "
                 "12544 or \"0x3100\"",
                 key);
    return -1;
}

/* The first digit is the table and the rest counts from 1. Coils have 0, which a number loses. */
static bool parse_reference(const char *text, bool is_coil, enum sdt_table *table, long *address)
{
    static const char first_digits[] = {[SDT_COIL] = '0',
                                        [SDT_DISCRETE_INPUT] = '1',
                                        [SDT_HOLDING_REGISTER] = '4',
                                        [SDT_INPUT_REGISTER] = '3',
                                        '\0'};
    size_t length = strlen(text);
    if (length == 0 || length > 6 || strspn(text, "0123456789") != length)
        return false;

    if (length < 5) {
        *table = SDT_COIL;
        *address = strtol(text, NULL, 10) - 1;
        return is_coil && *address >= 0;
    }
    const char *digit = strchr(first_digits, text[0]);
    if (!digit)
        return false;
    *table = (enum sdt_table)(digit - first_digits);
    *address = strtol(text + 1, NULL, 10) - 1;
    return *address >= 0 && *address <= UINT16_MAX;
}

static void load_reference(const struct reader *reader, const cJSON *node, int stated_table,
                           struct sdt_point *point)
{
    const char *text = cJSON_IsString(node) || cJSON_IsNumber(node) ? node->valuestring : "";
    long address = 0;

    if (!parse_reference(text, stated_table == SDT_COIL, &point->table, &address))
        reader_error(reader, node,
                     "\"reference\" is not a one-based reference; write five or six digits that "
                     "start with the table, such as \"00001\", 10001, 30001 or 400001, or use "
                     "\"address\"");
    else if (stated_table >= 0 && stated_table != (int)point->table)
        reader_error(reader, node,
                     "reference %s is of the table %s, but \"registerType\" says %s; correct one",
                     text, sdt_table_name(point->table),
                     sdt_table_name((enum sdt_table)stated_table));
    point->address = (uint16_t)address;
}

static void load_place(const struct reader *reader, const cJSON *node, struct sdt_point *point)
{
    const cJSON *reference = json_member(node, "reference");
    int table = reader_choice(reader, node, "registerType", sdt_table_names, -1);

    point->table = table < 0 ? SDT_HOLDING_REGISTER : (enum sdt_table)table;
    if (reference && json_member(node, "address")) {
        reader_error(reader, reference, "both \"address\" and \"reference\" are given; keep one");
    } else if (reference) {
        load_reference(reader, reference, table, point);
    } else {
        reader_require(reader, node, "registerType", "\"holdingRegister\"");
        reader_require(reader, node, "address", "\"0x3100\"");
        int address = load_address(reader, node, "address");
        point->address = address < 0 ? 0 : (uint16_t)address;
    }
}

/* The mask of "3" or "4-7", in either direction; 0 if it is neither. */
static uint16_t parse_bits(const char *text)
{
    char *end;
    if (text[0] < '0' || text[0] > '9')
        return 0;
    unsigned long first = strtoul(text, &end, 10);
    unsigned long last = first;
    if (end[0] == '-' && end[1] >= '0' && end[1] <= '9')
        last = strtoul(end + 1, &end, 10);
    if (*end != '\0' || first > 15 || last > 15)
        return 0;
    return (uint16_t)(first <= last ? (2U << last) - (1U << first) : (2U << first) - (1U << last));
}

static void load_bits(const struct reader *reader, const cJSON *node, struct sdt_point *point)
{
    const cJSON *bits = json_member(node, "bits");
    if (!bits)
        return;
    uint16_t mask =
        cJSON_IsString(bits) || cJSON_IsNumber(bits) ? parse_bits(bits->valuestring) : 0;
    if (mask == 0)
        reader_error(reader, bits,
                     "\"bits\" is not a field of a register; write \"3\" or \"4-7\", counting from "
                     "0 (least significant) to 15");
    point->mask = sdt_order_swaps_bytes(point->order) ? __builtin_bswap16(mask) : mask;
}

static void load_length(const struct reader *reader, const cJSON *node, struct sdt_point *point)
{
    int natural = (int)sdt_type_length(point->type);
    if (natural == 0)
        reader_require(reader, node, "length", "8");

    int length = reader_integer(reader, node, "length", 1, SDT_MAX_WORDS, natural ? natural : 1);
    if (natural != 0 && length != natural)
        reader_error(reader, json_member(node, "length"),
                     "the type %s has a \"length\" of %d, not %d; correct the \"type\", or leave "
                     "the length out",
                     sdt_type_name(point->type), natural, length);
    point->length = (uint16_t)(natural ? natural : length);
    if (point->address + point->length - 1 > UINT16_MAX)
        reader_error(reader, node, "\"%s\" runs past address 65535; correct its address or type",
                     point->name);
}

static void load_layout(const struct reader *reader, const cJSON *node, struct sdt_point *point)
{
    bool is_bit = sdt_table_is_bits(point->table);

    point->order = (enum sdt_order)reader_choice(reader, node, "order", sdt_order_names, SDT_ABCD);
    load_bits(reader, node, point);
    enum sdt_type usual = is_bit || sdt_point_width(point) == 1 ? SDT_BOOL : SDT_UINT16;
    point->type = (enum sdt_type)reader_choice(reader, node, "type", sdt_type_names, (int)usual);
    load_length(reader, node, point);

    if (is_bit && (point->type != SDT_BOOL || point->mask || point->order != SDT_ABCD))
        reader_error(reader, node,
                     "a %s is a single bit; remove \"type\", \"bits\" and \"order\", or correct "
                     "\"registerType\"",
                     sdt_table_name(point->table));
    else if (point->mask && sdt_type_length(point->type) != 1)
        reader_error(reader, json_member(node, "bits"),
                     "\"bits\" is a field of one register, which a %s is not; give the address of "
                     "the register that holds it, and the type bool, uint16 or int16",
                     sdt_type_name(point->type));
    else if (point->type == SDT_STRING && sdt_order_swaps_words(point->order))
        reader_error(reader, json_member(node, "order"),
                     "a string has no word order; use \"BADC\" if each pair of letters is "
                     "swapped, or else leave \"order\" out");
}

static void load_access(const struct reader *reader, const cJSON *node, bool usually_writable,
                        struct sdt_point *point)
{
    bool can_write = point->table == SDT_COIL || point->table == SDT_HOLDING_REGISTER;

    point->readable = reader_bool(reader, node, "readable", true);
    point->writable = reader_bool(reader, node, "writable", can_write && usually_writable);
    if (point->writable && !can_write)
        reader_error(reader, json_member(node, "writable"),
                     "Modbus cannot write to the table %s; remove \"writable\", or correct "
                     "\"registerType\"",
                     sdt_table_name(point->table));
    else if (!point->readable && !point->writable)
        reader_error(reader, node,
                     "\"%s\" can be neither read nor written; allow one, or remove it",
                     point->name);
    else if (!point->readable && point->mask)
        reader_error(reader, node,
                     "a bit field is written from a fresh read of its register, so it cannot be "
                     "write-only; map the whole register instead");
}

static bool is_whole(const char *text)
{
    struct decimal number;
    return !text || (decimal_parse(&number, text) && decimal_is_integer(&number));
}

static enum sdt_kind natural_kind(const struct sdt_point *point)
{
    if (point->type == SDT_BOOL)
        return SDT_KIND_BOOLEAN;
    if (point->type == SDT_STRING)
        return SDT_KIND_STRING;
    bool whole =
        !sdt_type_is_float(point->type) && is_whole(point->scale) && is_whole(point->offset);
    return whole ? SDT_KIND_INTEGER : SDT_KIND_FLOAT;
}

/* The CSE was told each attribute's type once, so a new mapping must stay within it. */
static void keep_kind(const struct reader *reader, enum sdt_kind kind, struct sdt_point *point)
{
    if (point->kind != kind && (point->kind != SDT_KIND_INTEGER || kind != SDT_KIND_FLOAT))
        reader_error(reader, NULL,
                     "this would turn a value of kind %s into one of kind %s; keep the kind, or "
                     "change the profile and export it to the CSE again",
                     sdt_kind_name(kind), sdt_kind_name(point->kind));
    point->kind = kind;
}

/* A profile made from SDT XML has null for what only the datasheet can tell. */
static bool report_blanks(const struct reader *reader, const cJSON *node,
                          const struct sdt_point *point)
{
    static const char *const blanks[][2] = {
        {"registerType", "\"coil\", \"discreteInput\", \"holdingRegister\" or \"inputRegister\""},
        {"address", "its zero-based address, such as 12544 or \"0x3100\""},
        {"type",
         "its raw type, such as \"uint16\" or \"float32\", and any \"scale\" and \"order\""},
        {"length", "the number of registers that the text takes"},
    };
    bool found = false;
    for (size_t i = 0; i < sizeof blanks / sizeof blanks[0]; i++) {
        const cJSON *member = json_member(node, blanks[i][0]);
        if (!cJSON_IsNull(member))
            continue;
        reader_error(reader, member,
                     "\"%s\" of %s/%s is still to be filled in; replace null with %s", blanks[i][0],
                     point->module->name, point->name, blanks[i][1]);
        found = true;
    }
    return found;
}

static const struct sdt_standard_point *load_name(struct loader *loader, const cJSON *node,
                                                  const struct sdt_standard_class *standard,
                                                  struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    reader_require(reader, node, "name", "\"voltage\"");
    const char *name = reader_name(reader, node, "name");
    if (!name)
        return NULL;

    point->name = point->attribute = load_copy(loader, name);
    if (standard)
        return load_standard_point(reader, json_member(node, "name"), standard, name);
    if (sdt_point_name_is_reserved(name))
        reader_error(reader, json_member(node, "name"),
                     "the name \"%s\" is reserved for an attribute or child of the module's "
                     "resource; give the point another, such as \"%sValue\"",
                     name, name);
    return NULL;
}

static void load_members(struct loader *loader, const cJSON *node,
                         const struct sdt_standard_class *standard_class, struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    const struct sdt_standard_point *standard = load_name(loader, node, standard_class, point);
    if (report_blanks(reader, node, point))
        return;

    load_place(reader, node, point);
    load_layout(reader, node, point);
    load_access(reader, node, !standard || standard->flags & SDT_STANDARD_WRITABLE, point);
    load_values(loader, node, point);
    point->kind = natural_kind(point);
    point->unit = load_copy(loader, reader_string(reader, node, "unit"));
    point->description = load_copy(loader, reader_string(reader, node, "description"));
    point->key = reader_bool(reader, node, "key", false);
    point->deadband = reader_number(reader, node, "deadband", 0, DBL_MAX, 0);
    point->period = reader_duration(reader, node, "period", LOAD_MIN_PERIOD, SDT_MAX_PERIOD,
                                    point->module->period);
    if (standard)
        load_fit_standard(reader, node, standard, point);
}

void load_point(struct loader *loader, const cJSON *node, const struct sdt_standard_class *standard,
                struct sdt_point *point)
{
    const char *file = loader->reader.file;
    const struct sdt_point *before =
        loader->original ? &loader->original->points[point->index] : NULL;
    char place[2 * READER_MAX_NAME];

    /* A mapping from the CSE is all on one line, so its errors are told apart by name. */
    if (before) {
        snprintf(place, sizeof place, "%s/%s", file, before->name);
        loader->reader.file = place;
    }
    point->name = point->attribute = "?";
    if (reader_object(&loader->reader, node, "a data point", load_point_keys))
        load_members(loader, node, standard, point);
    if (before)
        keep_kind(&loader->reader, before->kind, point);
    loader->reader.file = file;
}

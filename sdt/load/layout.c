/* Where a point's registers are, and how its bits lie in them. */
#include "sdt/load/loader.h"

#include "base/decimal.h"
#include "sdt/datetime.h"

#include <stdlib.h>
#include <string.h>

#define LAST_EPOCH 2100

static const char *const signs[] = {"twosComplement", "magnitude", NULL};

static int read_address(const struct reader *reader, const cJSON *node, const char *key)
{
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

int load_address(const struct reader *reader, const cJSON *object, const char *key)
{
    const cJSON *node = json_member(object, key);
    return node ? read_address(reader, node, key) : -1;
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
    if (json_member(node, "addresses")) {
        reader_require(reader, node, "registerType", "\"holdingRegister\"");
        if (reference || json_member(node, "address"))
            reader_error(reader, node, "both \"addresses\" and \"%s\" are given; keep one",
                         reference ? "reference" : "address");
    } else if (reference && json_member(node, "address")) {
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

/* Gives the number of registers. */
static unsigned load_clock(struct loader *loader, const cJSON *node, struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    const char *layout = reader_string(reader, node, "layout");

    point->utc = reader_bool(reader, node, "utc", false);
    point->bcd = reader_bool(reader, node, "bcd", false);
    point->epoch = (uint16_t)reader_integer(reader, node, "epoch", SDT_FIRST_YEAR, LAST_EPOCH, 0);
    if (!json_member(node, "layout") == !json_member(node, "epoch"))
        reader_error(reader, node,
                     "a dateTime needs either \"layout\" or \"epoch\"; give its fields, as "
                     "\"layout\": \"YYMM DDhh mmss\", or the year from which it counts seconds, as "
                     "\"epoch\": 1970");
    else if (layout && datetime_layout_length(layout) == 0)
        reader_error(reader, json_member(node, "layout"),
                     "\"layout\" is not a clock's; write four letters for each register, such as "
                     "\"YYYY MMDD hhmm ss--\", with each of YY or YYYY, MM, DD, hh and mm once, "
                     "and -- for an unused byte");
    else if (layout ? point->order != SDT_ABCD : point->bcd)
        reader_error(reader, node, "\"%s\" does not go with \"%s\"; remove it",
                     layout ? "order" : "bcd", layout ? "layout" : "epoch");
    else
        point->layout = load_copy(loader, layout);
    return point->layout ? datetime_layout_length(layout) : sdt_type_length(SDT_UINT32);
}

static void load_length(struct loader *loader, const cJSON *node, struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    int natural = (int)(point->type == SDT_DATE_TIME ? load_clock(loader, node, point)
                                                     : sdt_type_length(point->type));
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

static void load_addresses(struct loader *loader, const cJSON *list, struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    bool adjacent = true;
    unsigned count = 0;

    if (cJSON_GetArraySize(list) != point->length) {
        reader_error(reader, list,
                     "this %s has %u registers, but \"addresses\" lists %d; give one for each, or "
                     "correct the \"type\"",
                     sdt_type_name(point->type), point->length, cJSON_GetArraySize(list));
        return;
    }
    uint16_t *addresses = load_allocate(loader, point->length, sizeof *addresses);
    for (const cJSON *node = addresses ? list->child : NULL; node; node = node->next) {
        int address = read_address(reader, node, "addresses");
        for (unsigned i = 0; i < count; i++) {
            if (addresses[i] == address)
                reader_error(reader, node, "\"addresses\" lists %d twice; correct one", address);
        }
        addresses[count] = (uint16_t)address;
        adjacent &= address == addresses[0] + (int)count++;
    }
    point->address = addresses ? addresses[0] : 0;
    point->addresses = adjacent ? NULL : addresses;
}

static void load_write_address(const struct reader *reader, const cJSON *node,
                               struct sdt_point *point)
{
    int address = load_address(reader, node, "writeAddress");
    if (address < 0)
        return;
    point->has_write_address = true;
    point->write_address = (uint16_t)address;
    if (point->mask)
        reader_error(reader, json_member(node, "writeAddress"),
                     "a bit field or byte is written from a fresh read of its register, so it "
                     "cannot have a \"writeAddress\"; map the whole register instead");
    else if (address + point->length - 1 > UINT16_MAX)
        reader_error(reader, json_member(node, "writeAddress"),
                     "\"%s\" would be written past address 65535; correct \"writeAddress\"",
                     point->name);
}

static void load_type(const struct reader *reader, const cJSON *node, struct sdt_point *point)
{
    int sign = reader_choice(reader, node, "sign", signs, -1);
    enum sdt_type usual = sign < 0 ? SDT_UINT16 : SDT_INT16;

    if (sdt_table_is_bits(point->table) || sdt_point_width(point) == 1)
        usual = SDT_BOOL;
    point->type = (enum sdt_type)reader_choice(reader, node, "type", sdt_type_names, (int)usual);
    point->sign_magnitude = sign == 1;
    if (sign >= 0 && !sdt_type_is_signed(point->type) &&
        !(point->sign_magnitude && sdt_type_is_bcd(point->type)))
        reader_error(reader, json_member(node, "sign"),
                     "a %s has no such \"sign\"; remove it, or use a signed type such as int16",
                     sdt_type_name(point->type));

    if (point->type != SDT_INT8 && point->type != SDT_UINT8)
        return;
    if (!point->mask)
        point->mask = sdt_order_swaps_bytes(point->order) ? 0xFF00 : 0x00FF;
    else if (sdt_point_width(point) != 8)
        reader_error(reader, json_member(node, "bits"),
                     "a %s has 8 bits; write \"8-15\" for the high byte, or use int16 or uint16",
                     sdt_type_name(point->type));
}

void load_layout(struct loader *loader, const cJSON *node, struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    const cJSON *addresses = reader_list(reader, node, "addresses");

    load_place(reader, node, point);
    bool is_bit = sdt_table_is_bits(point->table);
    point->order = (enum sdt_order)reader_choice(reader, node, "order", sdt_order_names, SDT_ABCD);
    load_bits(reader, node, point);
    load_type(reader, node, point);
    load_length(loader, node, point);
    if (addresses)
        load_addresses(loader, addresses, point);
    load_write_address(reader, node, point);

    if (is_bit && (point->type != SDT_BOOL || point->mask || point->order != SDT_ABCD))
        reader_error(reader, node,
                     "a %s is a single bit; remove \"type\", \"bits\" and \"order\", or correct "
                     "\"registerType\"",
                     sdt_table_name(point->table));
    else if (point->mask && (sdt_type_length(point->type) != 1 || sdt_type_is_float(point->type)))
        reader_error(reader, json_member(node, "bits"),
                     "\"bits\" is a field of one register, which a %s is not; give the address of "
                     "the register that holds it, and the type bool, uint16 or int16",
                     sdt_type_name(point->type));
    else if (point->type == SDT_STRING && sdt_order_swaps_words(point->order))
        reader_error(reader, json_member(node, "order"),
                     "a string has no word order; use \"BADC\" if each pair of letters is "
                     "swapped, or else leave \"order\" out");
}

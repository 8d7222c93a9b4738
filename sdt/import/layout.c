/* How each value lies in its registers: type, length, bit field and order. */
#include "sdt/import/importer.h"

#include "sdt/import/number.h"
#include "sdt/import/words.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

static bool in_bit_table(const struct import_entry *entry)
{
    return entry->table >= 0 && sdt_table_is_bits((enum sdt_table)entry->table);
}

struct import_type_cell import_type_cell(const struct importer *importer,
                                         const struct grid_row *row)
{
    const char *cell = import_cell(importer, row, FIELD_TYPE);
    struct import_type_cell result = {0};

    if (!words_option(importer->options->types, cell, result.type, sizeof result.type)) {
        snprintf(result.type, sizeof result.type, "%s", cell);
        return result;
    }
    char *star = strchr(result.type, '*');
    if (star) {
        *star = '\0';
        snprintf(result.scale, sizeof result.scale, "%s", star + 1);
    }
    return result;
}

/* How far the next row's address lies beyond this one's; 0 if that tells nothing. */
static int gap_after(const struct importer *importer, const struct import_entry *entry)
{
    const struct import_entry *next = entry + 1;

    if (next == importer->entries + importer->count || next->table != entry->table)
        return 0;
    return next->address > entry->address ? next->address - entry->address : 0;
}

/* Tells by the addresses that follow the strings what the n of string[n] counts. */
static int text_unit(const struct importer *importer)
{
    bool registers = false;

    if (importer->options->text_unit >= 0)
        return importer->options->text_unit;
    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        int gap = gap_after(importer, entry);
        struct words_type type;

        if (!words_type(import_type_cell(importer, entry->row).type, &type) || type.count < 2 ||
            type.in_bytes)
            continue;
        if (gap == (type.count + 1) / 2 && !registers)
            return SDT_CHARACTERS;
        registers |= gap == type.count;
    }
    return registers ? SDT_REGISTERS : SDT_IMPORT_UNSET;
}

/* Tells by the rows of known size whether "Length" is in registers or in bytes. */
static enum import_field length_unit(const struct importer *importer)
{
    size_t registers = 0;
    size_t bytes = 0;

    for (size_t i = 0; i < importer->count; i++) {
        const struct grid_row *row = importer->entries[i].row;
        int length = number_count(import_cell(importer, row, FIELD_LENGTH));
        struct words_type type;
        bool known = words_type(import_type_cell(importer, row).type, &type);

        if (length == 0 || in_bit_table(&importer->entries[i]) || (known && type.type == SDT_BOOL))
            continue;
        int natural = known && !type.any_width ? (int)sdt_type_length(type.type) : 0;
        if (known && (type.type == SDT_INT8 || type.type == SDT_UINT8) && length == 1)
            continue;
        registers += length == natural || length == 1;
        bytes += length == natural * 2;
    }
    if (registers == 0 && bytes == 0)
        return FIELD_LENGTH;
    return bytes > registers ? FIELD_BYTES : FIELD_REGISTERS;
}

/* Takes the length from one column, whose numbers are in `unit`. */
static bool read_length(struct importer *importer, struct import_entry *entry,
                        enum import_field field, enum import_field unit)
{
    const char *cell = import_cell(importer, entry->row, field);
    bool has_unit;
    int length = words_length(cell, &has_unit);
    int column = importer->columns[field] + 1;

    if (!*cell)
        return true;
    if (has_unit || length == 1)
        unit = FIELD_REGISTERS;
    if (length == 0 || (unit == FIELD_BYTES && length % 2 != 0 && !in_bit_table(entry)))
        return import_refuse(importer, entry,
                             "\"%.40s\" is not a length in whole registers; correct it", cell);
    if (unit == FIELD_LENGTH && !in_bit_table(entry)) {
        import_ask(importer, TOPIC_LENGTH, entry->line,
                   "the length %s could count registers or bytes; say --columns registers=%d or "
                   "--columns bytes=%d",
                   cell, column, column);
        import_offer_columns(importer, "registers=%d|bytes=%d", column, column);
        return false;
    }
    length = unit == FIELD_BYTES ? (length + 1) / 2 : length;
    if (entry->length && entry->length != length)
        return import_refuse(importer, entry,
                             "the row gives a length of both %d and %d registers; correct one",
                             entry->length, length);
    entry->length = length;
    return true;
}

/* Takes the field from the type, the column of bits or the address. */
static bool read_bits(struct importer *importer, struct import_entry *entry,
                      const struct words_type *type)
{
    const char *cell = import_cell(importer, entry->row, FIELD_BITS);
    int first = import_address_bit(import_cell(importer, entry->row, FIELD_ADDRESS));
    bool is_byte = type->type == SDT_INT8 || type->type == SDT_UINT8;

    if (type->low_bit >= 0) {
        entry->low_bit = type->low_bit;
        entry->high_bit = type->high_bit;
    } else if (*cell && !words_bits(cell, &entry->low_bit, &entry->high_bit)) {
        return import_refuse(importer, entry,
                             "\"%.40s\" is not a bit field of a register; write it like 3 or 4-7, "
                             "from 0 to 15",
                             cell);
    } else if (!*cell && (first >= 0 || type->width > 0)) {
        int width = type->width ? type->width : is_byte ? 8 : type->type == SDT_BOOL ? 1 : 16;
        entry->low_bit = first < 0 ? 0 : first;
        entry->high_bit = entry->low_bit + width - 1;
        if (width == 16 && first == 0)
            entry->low_bit = SDT_IMPORT_UNSET;
    }
    if (entry->low_bit >= 0 && (entry->high_bit > 15 || in_bit_table(entry) ||
                                (is_byte && entry->high_bit - entry->low_bit != 7)))
        return import_refuse(importer, entry,
                             "these bits are not a bit field of a register that fits the type; "
                             "write the type like bits:4-7, from 0 to 15");
    return true;
}

static enum sdt_type integer_type(bool is_signed, int length)
{
    static const enum sdt_type types[][IMPORT_MAX_WORDS] = {
        {SDT_UINT16, SDT_UINT32, SDT_UINT48, SDT_UINT64},
        {SDT_INT16, SDT_INT32, SDT_INT48, SDT_INT64},
    };
    return types[is_signed][length >= 1 && length <= IMPORT_MAX_WORDS ? length - 1 : 0];
}

/* For a row whose cell gives no type, or only a size. */
static bool implied_type(struct importer *importer, struct import_entry *entry,
                         struct words_type *type)
{
    int length = type->any_sign ? (int)sdt_type_length(type->type) : 0;
    int given = importer->options->type;

    if (in_bit_table(entry) || entry->low_bit >= 0) {
        type->type =
            entry->low_bit < 0 || entry->low_bit == entry->high_bit ? SDT_BOOL : SDT_UINT16;
        return true;
    }
    if (entry->length > IMPORT_MAX_WORDS && given != SDT_STRING)
        return import_refuse(importer, entry,
                             "nothing gives the type of these %d registers; write one",
                             entry->length);
    if (given < 0) {
        import_ask(importer, TOPIC_TYPE, entry->line,
                   "nothing gives this row's %s open; write it in a column Type, or say --type "
                   "uint16, int16 or another",
                   length ? "sign, so that is" : "type, so its sign and size are");
        import_offer(importer, "--type", "uint16|int16|uint32|int32|float32");
        return false;
    }
    type->type = (enum sdt_type)given;
    if (length && length != (int)sdt_type_length(type->type))
        type->type = integer_type(sdt_type_is_signed(type->type), length);
    if (type->type == integer_type(false, (int)sdt_type_length(type->type)) &&
        import_goes_below_zero(importer, entry->row)) {
        type->type = integer_type(true, (int)sdt_type_length(type->type));
        import_note(
            importer, TOPIC_ANY, entry->line,
            "taken as %s, since its range goes below zero; if that is wrong, write its type",
            sdt_type_name(type->type));
    }
    return true;
}

static void settle_width(struct importer *importer, const struct import_entry *entry,
                         struct words_type *type, const char *cell)
{
    bool is_signed = sdt_type_is_signed(type->type);

    if (entry->length == 2 || entry->length == 4)
        type->type = integer_type(is_signed, entry->length);
    if (entry->length == 0 || is_signed)
        import_assume(importer, TOPIC_WIDTH, entry->line,
                      "\"%s\" is taken as %s, and others like it likewise; if that is wrong, say "
                      "which type each word is, as in --types '%s=uint32'",
                      cell, sdt_type_name(type->type), cell);
}

static bool settle_text(struct importer *importer, struct import_entry *entry,
                        const struct words_type *type, int unit)
{
    if (entry->length == type->count || entry->length == (type->count + 1) / 2)
        return true;
    if (entry->length > 0)
        return import_refuse(importer, entry,
                             "a string of %d does not fit a length of %d registers; correct one",
                             type->count, entry->length);
    unit = type->in_bytes ? SDT_CHARACTERS : unit;
    entry->length = unit == SDT_CHARACTERS ? (type->count + 1) / 2 : type->count;
    entry->length_assumed = unit < 0;
    if (!type->in_bytes && importer->options->text_unit < 0)
        import_assume(importer, TOPIC_STRINGS, entry->line,
                      "a string of %d is taken to have %d registers%s; if that is wrong, say "
                      "--strings %s",
                      type->count, entry->length, unit < 0 ? "" : ", as the addresses show",
                      unit == SDT_CHARACTERS ? "registers" : "characters");
    return true;
}

/* Some manuals number their types, and explain the numbers on another page. */
static bool has_type_codes(const struct importer *importer)
{
    size_t codes = 0;

    for (size_t i = 0; i < importer->count; i++)
        codes += number_count(import_cell(importer, importer->entries[i].row, FIELD_TYPE)) > 0;
    return codes * 2 > importer->count;
}

static void ask_for_codes(struct importer *importer, const struct import_entry *first)
{
    struct buf list = {0};
    char known[2];

    for (size_t i = 0; i < importer->count; i++) {
        const struct grid_row *row = importer->entries[i].row;
        const char *code = import_cell(importer, row, FIELD_TYPE);
        if (number_count(code) > 0 && !words_option(buf_text(&list), code, known, sizeof known))
            buf_printf(&list, "%s%s=TYPE", list.length ? "," : "", code);
    }
    import_ask(importer, TOPIC_CODES, first->line,
               "the types are numbers, which only the manual explains; say what each is, as in "
               "--types 1=uint16,2=int16, or 2=int16*0.1 if it gives a scale as well");
    import_offer(importer, "--types", buf_text(&list));
    buf_free(&list);
}

/* What the table as a whole says about its types. */
struct type_style {
    enum import_field length_unit;
    int text_unit;
    bool has_codes;
};

static bool read_type(struct importer *importer, const struct type_style *style,
                      struct import_entry *entry, struct words_type *type)
{
    struct import_type_cell cell = import_type_cell(importer, entry->row);

    if (!words_type(*cell.type ? cell.type : "bool", type)) {
        if (!style->has_codes || number_count(cell.type) == 0)
            return import_refuse(
                importer, entry,
                "\"%.40s\" is not a known type; write U16, S16, U32, S32, U64, S64, float, double, "
                "bool or string, or bits:0-7 for a part of a register, or say --types '%.40s=TYPE'",
                cell.type, cell.type);
        if (!(importer->asked & 1U << TOPIC_CODES))
            ask_for_codes(importer, entry);
        return false;
    }
    if (!read_bits(importer, entry, type))
        return false;
    if (!*cell.type || type->any_sign)
        return implied_type(importer, entry, type);
    if (type->any_width)
        settle_width(importer, entry, type, cell.type);
    if (type->count > 0 && !settle_text(importer, entry, type, style->text_unit))
        return false;
    if (type->type != SDT_INT8 && type->type != SDT_UINT8)
        return true;
    if (in_bit_table(entry))
        type->type = SDT_BOOL; /* programs keep a coil in a byte */
    else if (entry->low_bit < 0)
        import_assume(importer, TOPIC_BYTE, entry->line,
                      "a value of 8 bits is taken from the low byte of its register, and a write "
                      "keeps the high one; if it fills the register, say --types '%s=%s', and "
                      "likewise for the others",
                      cell.type, type->type == SDT_INT8 ? "int16" : "uint16");
    return true;
}

/* A column of signs settles what the type leaves open, and must agree with any other type. */
static bool read_sign(struct importer *importer, struct import_entry *entry,
                      const struct words_type *type)
{
    const char *cell = import_cell(importer, entry->row, FIELD_SIGN);
    int length = (int)sdt_type_length(entry->type);
    bool was_signed = sdt_type_is_signed(entry->type);
    bool is_open =
        type->any_sign || type->any_width || !*import_cell(importer, entry->row, FIELD_TYPE);
    bool is_signed;

    if (!*cell || !sdt_type_is_number(entry->type) || sdt_type_is_float(entry->type))
        return true;
    bool known = words_sign(cell, &is_signed);
    if (known && is_signed == was_signed)
        return true;
    if (!known || !is_open || entry->type != integer_type(was_signed, length))
        return import_refuse(importer, entry,
                             "the sign \"%.40s\" does not go with a %s; correct one, or say "
                             "--columns ignore=%d",
                             cell, sdt_type_name(entry->type), importer->columns[FIELD_SIGN] + 1);
    entry->type = integer_type(is_signed, length);
    return true;
}

static bool check_size(struct importer *importer, struct import_entry *entry)
{
    const char *name = sdt_type_name(entry->type);
    int natural = (int)sdt_type_length(entry->type);

    /* Some vendors put a number in the value field of function 5. No correction can save that. */
    if (in_bit_table(entry) && entry->type != SDT_BOOL) {
        import_note(importer, TOPIC_ANY, entry->line,
                    "left out, as a %s is one bit and cannot hold a %s; if that is a slip, correct "
                    "the type or the table",
                    sdt_table_name((enum sdt_table)entry->table), name);
        entry->refused = true;
        return false;
    }
    if (natural == 0 && (entry->length == 0 || entry->length > SDT_MAX_WORDS))
        return import_refuse(importer, entry,
                             "a string needs a length of 1 to %d registers; give it in a column "
                             "Registers",
                             SDT_MAX_WORDS);
    if (natural && entry->length > natural && entry->length % natural == 0 &&
        gap_after(importer, entry) == natural)
        import_note(importer, TOPIC_ANY, entry->line,
                    "the length of %d registers is taken to include the rows that follow; if not, "
                    "correct the type",
                    entry->length);
    else if (natural && entry->length && entry->length != natural)
        return import_refuse(importer, entry,
                             "a %s has a length of %d, not %d; correct one, or give each value a "
                             "row of its own",
                             name, natural, entry->length);
    if (entry->low_bit >= 0 && natural != 1)
        return import_refuse(importer, entry,
                             "a bit field lies in one register, which a %s does not; give that "
                             "register's address, and the type U16",
                             name);
    entry->length = natural ? natural : entry->length;
    if (entry->address + entry->length - 1 > UINT16_MAX)
        return import_refuse(importer, entry,
                             "this %s runs past address 65535; correct its address", name);
    return true;
}

/* Checks a bool that would fill a register. The table "input" could mean the discrete inputs, and
 * the type "bit" a single bit whose number is missing. */
static bool check_flag(struct importer *importer, struct import_entry *entry)
{
    if (entry->type != SDT_BOOL || entry->table < 0 || in_bit_table(entry) || entry->low_bit >= 0)
        return true;
    if (strcasecmp(import_cell(importer, entry->row, FIELD_TABLE), "input") == 0 ||
        strcasecmp(import_cell(importer, entry->row, FIELD_TYPE), "bit") == 0)
        return import_refuse(importer, entry,
                             "this could be a coil or discrete input, a bit of a register, or a "
                             "whole one; write the table in full, with the type bool or bit:N");
    if (entry->table == importer->options->table)
        import_assume(importer, TOPIC_FLAG, entry->line,
                      "a bool is taken to fill a register; if such rows are coils and discrete "
                      "inputs, say --table byAccess, or add a column Table");
    return true;
}

static bool order_title_has(const struct importer *importer, const char *word)
{
    char key[WORDS_KEY_SIZE];
    return words_has(words_fold(import_title(importer, FIELD_ORDER), key), word);
}

/* Under "Byte order", "low first" may mean the low byte as well as the low word. Under "Word
 * order", the letters of "BA" may stand for words as well as for bytes. */
static bool read_order_cell(const struct importer *importer, const char *cell, bool is_wide,
                            int *order)
{
    char key[WORDS_KEY_SIZE];
    bool known = words_order(cell, order);

    words_fold(cell, key);
    if ((order_title_has(importer, "byte") && words_is(key, "lowfirst lowhigh lohi lh")) ||
        (order_title_has(importer, "word") && is_wide && words_is(key, "ba")))
        *order = SDT_IMPORT_UNSET;
    return known;
}

static void read_order(struct importer *importer, struct import_entry *entry,
                       const struct words_type *type)
{
    int order = type->order;
    const char *cell = import_cell(importer, entry->row, FIELD_ORDER);
    bool is_wide = entry->length > 1 && entry->type != SDT_STRING;
    int stated = order;

    if (*cell &&
        (!read_order_cell(importer, cell, is_wide, &stated) || (order >= 0 && stated != order))) {
        import_refuse(
            importer, entry,
            "\"%.40s\" is not an order that fits this row; write ABCD, CDAB, BADC or DCBA", cell);
        return;
    }
    /* A single register or a text has no words to swap, but it has bytes. */
    bool is_open = stated < 0 && (*cell || type->little) && !in_bit_table(entry) &&
                   (is_wide || !order_title_has(importer, "word"));
    if (stated < 0 && (is_wide || is_open))
        stated = importer->options->order;
    if (stated < 0 && is_open) {
        import_offer(importer, "--order", "CDAB|DCBA");
        import_ask(
            importer, TOPIC_ORDER, entry->line,
            "\"%s\" could swap the words, or the bytes too; say --order CDAB or --order DCBA",
            *cell ? cell : import_cell(importer, entry->row, FIELD_TYPE));
    }
    entry->order_open = stated < 0 && is_wide;
    entry->order = stated < 0 || in_bit_table(entry) ? SDT_ABCD : (enum sdt_order)stated;
    if (!is_wide)
        entry->order = sdt_order_swaps_bytes(entry->order) ? SDT_BADC : SDT_ABCD;
}

/* Some programs export a bit offset of 0 for each value that fills its registers. That is told
 * from bit 0 only if another number in the table has other bits. */
static void check_bit_column(struct importer *importer)
{
    int column = importer->columns[FIELD_BITS];
    const struct import_entry *example = NULL;

    if (column < 0 || importer->chosen[column])
        return;
    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        const char *cell = import_cell(importer, entry->row, FIELD_BITS);
        struct words_type type;

        if (entry->refused || !*cell ||
            !words_type(import_type_cell(importer, entry->row).type, &type) ||
            type.type == SDT_BOOL || type.low_bit >= 0)
            continue;
        if (strcmp(cell, "0") != 0)
            return;
        example = example ? example : entry;
    }
    if (!example)
        return;
    import_ask(importer, TOPIC_ANY, example->line,
               "the 0 under \"%.40s\" could mean bit 0 alone, or the whole value; say --columns "
               "bits=%d for the bit, or else empty such cells or say --columns ignore=%d",
               import_title(importer, FIELD_BITS), column + 1, column + 1);
    import_offer_columns(importer, "bits=%d|ignore=%d", column + 1, column + 1);
}

void import_layouts(struct importer *importer)
{
    struct type_style style = {length_unit(importer), text_unit(importer),
                               has_type_codes(importer)};

    check_bit_column(importer);
    for (size_t i = 0; i < importer->count; i++) {
        struct import_entry *entry = &importer->entries[i];
        struct words_type type;

        if (entry->refused)
            continue;
        if (!read_length(importer, entry, FIELD_REGISTERS, FIELD_REGISTERS) ||
            !read_length(importer, entry, FIELD_BYTES, FIELD_BYTES) ||
            !read_length(importer, entry, FIELD_LENGTH, style.length_unit) ||
            !read_type(importer, &style, entry, &type)) {
            entry->length = 1;
            entry->type = SDT_UINT16; /* so that later stages can still ask their questions */
            continue;
        }
        entry->type = type.type;
        if (read_sign(importer, entry, &type) && check_size(importer, entry) &&
            check_flag(importer, entry))
            read_order(importer, entry, &type);
    }
}

void import_overlaps(struct importer *importer)
{
    for (size_t i = 0; i < importer->count; i++) {
        struct import_entry *entry = &importer->entries[i];

        for (size_t j = 0; j < i && !entry->refused; j++) {
            const struct import_entry *other = &importer->entries[j];
            if (!other->refused && import_clash(entry, other, false))
                import_refuse(importer, entry,
                              "this row overlaps the %s on line %d; correct an address or a type, "
                              "or remove one",
                              sdt_type_name(other->type), other->line);
        }
    }
}

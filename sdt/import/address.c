/* Addresses. One cell cannot tell its radix or what it counts from, so a whole column is weighed
 * before any row is read. */
#include "sdt/import/importer.h"

#include "sdt/import/words.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DIGITS "0123456789"
#define HEX_DIGITS DIGITS "abcdefABCDEF"
#define MAX_DIGITS 8

/* A table of references starts near 40001. One that starts at 40972 more likely means just that. */
#define NEAR_FIRST_REFERENCE 200

struct numeral {
    char digits[MAX_DIGITS + 1];
    bool hex;      /* it says so itself */
    bool fraction; /* it ends in .0 */
    char prefix;   /* the digit before the x of 0x3100 or 4x0001; or NUL */
};

/* An address as its cell gives it: one numeral, or the two ends of a range. */
struct written {
    struct numeral first;
    struct numeral last;
    int bit; /* of 11.b8; or SDT_IMPORT_UNSET */
};

/* What the cells of a column show. */
struct evidence {
    const struct import_entry *example; /* the first that neither says its radix nor is under 10 */
    const struct import_entry *first;
    size_t bare;        /* how many have neither a prefix nor a sign of hex */
    size_t references;  /* of the bare ones, those that could be, in their row's table */
    size_t short_coils; /* coils of fewer than five digits */
    bool hex;           /* some cell says that it is hex */
    bool prefixed;      /* some cell is like 4x0001 */
    bool letters;       /* some bare one has the digits A to F */
    bool uneven;        /* the bare ones differ in length */
    bool five_digits;   /* some bare one is too long to be hex */
    bool zero;          /* some cell is 0 */
    bool surely_references;
    bool dotted; /* a cell is like 40001.3, so that 40001.0 may be a bit as well */
};

struct notation {
    int column;
    int radix;
    int numbering;
    struct evidence evidence;
};

struct place {
    int table;
    long address;
    long length; /* 0 unless the cell is a range */
};

static const char *skip_prefix(const char *text, struct numeral *numeral)
{
    static const char *const hex_signs[] = {"$", "&H", "16#"};

    for (size_t i = 0; i < sizeof hex_signs / sizeof hex_signs[0]; i++) {
        if (strncasecmp(text, hex_signs[i], strlen(hex_signs[i])) == 0) {
            numeral->hex = true;
            return text + strlen(hex_signs[i]);
        }
    }
    if (!*text || !strchr("0134", *text) || tolower((unsigned char)text[1]) != 'x')
        return text;
    numeral->prefix = *text;
    numeral->hex = *text == '0';
    return text + 2;
}

/* Takes the thousands that a spreadsheet has set apart, as in 30,001. Returns what follows. */
static const char *scan_thousands(const char *text, struct numeral *numeral)
{
    size_t length = strlen(numeral->digits);

    if (numeral->hex || numeral->prefix || length > 3 || numeral->digits[0] == '0' ||
        strspn(numeral->digits, DIGITS) != length || !*text || !strchr(",.' ", *text) ||
        strspn(text + 1, DIGITS) != 3)
        return text;
    /* 100.000 may as well be 100, and 101,102 a list. */
    if (strncmp(text, ".000", 4) == 0 ||
        (length == 3 && strtol(text + 1, NULL, 10) == strtol(numeral->digits, NULL, 10) + 1))
        return text;
    memcpy(numeral->digits + length, text + 1, 3);
    return text + 4;
}

static const char *scan_numeral(const char *text, struct numeral *numeral)
{
    *numeral = (struct numeral){0};
    text = skip_prefix(text, numeral);
    size_t length = strspn(text, HEX_DIGITS);

    if (length == 0 || length > MAX_DIGITS)
        return NULL;
    memcpy(numeral->digits, text, length);
    text = scan_thousands(text + length, numeral);
    size_t zeros = *text == '.' || *text == ',' ? strspn(text + 1, "0") : 0;
    numeral->fraction = zeros == 1 || zeros == 2;
    text += numeral->fraction ? 1 + zeros : 0;
    if (tolower((unsigned char)*text) == 'h') {
        numeral->hex = true;
        text++;
    }
    /* Or else "Dec" and "add" would be addresses. */
    bool is_word = !numeral->hex && length != 4 && !strpbrk(numeral->digits, DIGITS);
    return is_word ? NULL : text + strspn(text, " ");
}

static bool parse_written(const char *cell, struct written *written)
{
    const char *rest = scan_numeral(cell, &written->first);

    written->last = (struct numeral){0};
    written->bit = SDT_IMPORT_UNSET;
    if (rest && strncasecmp(rest, ".b", 2) == 0) {
        int high;
        return words_bits(rest + 1, &written->bit, &high) && high == written->bit;
    }
    if (rest && (*rest == '-' || *rest == '~' || strncmp(rest, "..", 2) == 0)) {
        rest += strspn(rest, "-~. ");
        rest = scan_numeral(rest, &written->last);
        written->first.hex |= written->last.hex && !written->last.prefix;
        written->last.hex |= written->first.hex;
    }
    return rest && *rest == '\0';
}

bool import_is_address(const char *cell)
{
    struct written written;
    return parse_written(cell, &written);
}

int import_address_bit(const char *cell)
{
    struct written written;
    return parse_written(cell, &written) ? written.bit : SDT_IMPORT_UNSET;
}

static bool is_decimal(const char *digits)
{
    return digits[strspn(digits, DIGITS)] == '\0';
}

static int table_of_digit(char digit)
{
    static const char digits[] = {[SDT_COIL] = '0',
                                  [SDT_DISCRETE_INPUT] = '1',
                                  [SDT_HOLDING_REGISTER] = '4',
                                  [SDT_INPUT_REGISTER] = '3'};
    const char *found = memchr(digits, digit, sizeof digits);
    return found ? (int)(found - digits) : SDT_IMPORT_UNSET;
}

/* The table of a reference of five or six digits; SDT_IMPORT_UNSET for anything else. */
static int reference_table(const char *digits)
{
    size_t length = strlen(digits);
    return (length == 5 || length == 6) && is_decimal(digits) ? table_of_digit(digits[0])
                                                              : SDT_IMPORT_UNSET;
}

static int expected_table(const struct import_entry *entry)
{
    return entry->table >= 0 ? entry->table : entry->usual_table;
}

static void weigh_bare(struct evidence *evidence, const struct import_entry *entry,
                       const char *digits)
{
    int table = reference_table(digits);
    int expected = expected_table(entry);

    evidence->bare++;
    evidence->letters |= !is_decimal(digits);
    evidence->five_digits |= strlen(digits + strspn(digits, "0")) >= 5;
    if (!evidence->example && strtol(digits, NULL, 16) > 9)
        evidence->example = entry;
    if (table >= 0 && (expected < 0 || expected == table) && strtol(digits + 1, NULL, 10) > 0) {
        evidence->references++;
        /* Any address can be padded with zeros, so a coil's reference proves nothing. */
        evidence->surely_references |=
            table != SDT_COIL && (strlen(digits) == 6 || entry->table == table ||
                                  strtol(digits + 1, NULL, 10) <= NEAR_FIRST_REFERENCE);
    } else if (expected == SDT_COIL && strlen(digits) < 5) {
        evidence->short_coils++; /* a spreadsheet has dropped the zeros */
    }
}

static void weigh(const struct importer *importer, int column, struct evidence *evidence)
{
    size_t width = 0;

    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        const char *cell = grid_cell(entry->row, column);
        struct written written;
        if (entry->refused)
            continue;
        if (!parse_written(cell, &written)) {
            const char *rest = cell + strspn(cell, DIGITS);
            evidence->dotted |= rest > cell && *rest == '.' && isdigit((unsigned char)rest[1]);
            continue;
        }

        const struct numeral *numeral = &written.first;
        evidence->first = evidence->first ? evidence->first : entry;
        evidence->zero |= strtol(numeral->digits, NULL, 16) == 0;
        evidence->hex |= numeral->hex;
        evidence->prefixed |= numeral->prefix > '0';
        if (numeral->hex || numeral->prefix)
            continue;
        evidence->uneven |= width && width != strlen(numeral->digits);
        width = strlen(numeral->digits);
        weigh_bare(evidence, entry, numeral->digits);
    }
}

static int infer_radix(const struct evidence *evidence, const char title[WORDS_KEY_SIZE])
{
    char rest[WORDS_KEY_SIZE];

    memcpy(rest, title, sizeof rest);
    words_remove(rest, "hexadec hexadez");
    bool says_hex = words_has(title, "hex base16");
    bool says_decimal = words_has(rest, "dec dez base10");

    if (says_hex != says_decimal)
        return says_hex ? SDT_HEX : SDT_DECIMAL;
    if (evidence->five_digits || evidence->prefixed)
        return SDT_DECIMAL;
    if (evidence->letters)
        return evidence->uneven ? SDT_IMPORT_UNSET : SDT_HEX;
    if (evidence->example)
        return SDT_IMPORT_UNSET;
    return evidence->hex || evidence->bare == 0 ? SDT_HEX : SDT_DECIMAL; /* it changes no number */
}

static int infer_numbering(const struct evidence *evidence, const char *title, int radix)
{
    bool says_zero = words_has(title, "0based zerobased base0 protocol pdu offset");
    bool all_references = evidence->references + evidence->short_coils == evidence->bare;

    if (evidence->prefixed)
        return all_references && !evidence->zero && !says_zero ? SDT_BY_REFERENCE
                                                               : SDT_IMPORT_UNSET;
    if (evidence->surely_references && radix != SDT_HEX && !says_zero && all_references)
        return evidence->hex || evidence->zero ? SDT_IMPORT_UNSET : SDT_BY_REFERENCE;
    if (evidence->surely_references && radix != SDT_HEX &&
        (all_references || evidence->references * 2 >= evidence->bare))
        return SDT_IMPORT_UNSET;
    if (words_has(title, "1based onebased base1"))
        return SDT_FROM_ONE;
    if (says_zero || evidence->zero || radix == SDT_HEX)
        return SDT_FROM_ZERO;
    return SDT_IMPORT_UNSET;
}

static struct notation infer(const struct importer *importer, int column)
{
    const struct sdt_import_options *options = importer->options;
    struct notation notation = {column, options->radix, options->numbering, {0}};
    char title[WORDS_KEY_SIZE] = "";

    words_fold(grid_cell(importer->titles, column), title);
    weigh(importer, column, &notation.evidence);
    if (notation.radix < 0 && notation.numbering == SDT_BY_REFERENCE)
        notation.radix = SDT_DECIMAL;
    if (notation.radix < 0)
        notation.radix = infer_radix(&notation.evidence, title);
    words_remove(title, "base10 base16"); /* which are not "base 1" */
    if (notation.numbering < 0)
        notation.numbering = infer_numbering(&notation.evidence, title, notation.radix);
    return notation;
}

static bool is_settled(const struct notation *notation)
{
    return notation->radix >= 0 && notation->numbering >= 0;
}

static void ask(struct importer *importer, const struct notation *notation)
{
    const struct evidence *evidence = &notation->evidence;
    const struct import_entry *entry = evidence->example ? evidence->example : evidence->first;
    const char *cell = grid_cell(entry->row, notation->column);
    bool may_refer = evidence->five_digits || evidence->references || evidence->prefixed;

    if (notation->radix < 0)
        import_ask(importer, TOPIC_RADIX, entry->line,
                   "the address %s could be hex or decimal; say --radix hex or --radix decimal",
                   cell);
    if (notation->numbering < 0)
        import_ask(importer, TOPIC_NUMBERING, entry->line,
                   "the address %s could be zero-based or one-based; say --numbering zero if it is "
                   "sent as it stands, --numbering one if 1 less is sent%s",
                   cell,
                   may_refer ? ", or --numbering reference if 40001 is the first holding register"
                             : "");
    if (notation->radix < 0)
        import_offer(importer, "--radix", "hex|decimal");
    if (notation->numbering < 0)
        import_offer(importer, "--numbering", may_refer ? "zero|one|reference" : "zero|one");
}

static void note_conventions(struct importer *importer, const struct notation *notation)
{
    const struct evidence *evidence = &notation->evidence;
    int line = evidence->first->row->line;

    if (importer->options->radix < 0 && evidence->letters && notation->radix == SDT_HEX)
        import_assume(importer, TOPIC_RADIX, line,
                      "all addresses are taken as hex, as some have letters; if not, say --radix "
                      "decimal");
    if (importer->options->numbering >= 0 || evidence->zero)
        return;
    if (notation->numbering == SDT_BY_REFERENCE)
        import_assume(
            importer, TOPIC_NUMBERING, line,
            "addresses are taken as references, where 40001 is holding register 0; if they "
            "are sent as they stand, say --numbering zero");
    else if (notation->numbering == SDT_FROM_ZERO)
        import_assume(importer, TOPIC_NUMBERING, line,
                      "addresses are taken as zero-based, to be sent as they stand; if 1 less is "
                      "sent, say --numbering one");
}

/* False if the notation does not allow the numeral. */
static bool evaluate(const struct notation *notation, const struct numeral *numeral,
                     struct place *place)
{
    /* In a column that has a 4x0001, 0x0001 is a coil's reference and not hex. */
    bool prefixed = numeral->prefix && notation->evidence.prefixed;
    bool hex = prefixed ? notation->radix == SDT_HEX : numeral->hex || notation->radix == SDT_HEX;
    const char *digits = numeral->digits;
    bool from_one = notation->numbering == SDT_FROM_ONE;

    if ((!hex && !is_decimal(digits)) || (numeral->fraction && notation->evidence.dotted))
        return false;
    if (prefixed) {
        place->table = table_of_digit(numeral->prefix);
        from_one = notation->numbering != SDT_FROM_ZERO;
    } else if (notation->numbering == SDT_BY_REFERENCE && !numeral->hex) {
        place->table = strlen(digits) < 5 ? SDT_COIL : reference_table(digits++);
        from_one = true;
        if (place->table < 0 || hex)
            return false;
    }
    unsigned long number = strtoul(digits, NULL, hex ? 16 : 10) - from_one;
    place->address = (long)number;
    return number <= UINT16_MAX;
}

static bool locate(const struct notation *notation, const struct import_entry *entry,
                   struct place *place)
{
    struct written written;

    *place = (struct place){.table = SDT_IMPORT_UNSET};
    if (!parse_written(grid_cell(entry->row, notation->column), &written) ||
        !evaluate(notation, &written.first, place))
        return false;
    /* 5 is a coil's reference only where something else says that it is a coil. */
    if (notation->numbering == SDT_BY_REFERENCE && place->table == SDT_COIL &&
        !written.first.prefix && strlen(written.first.digits) < 5 &&
        expected_table(entry) != SDT_COIL)
        return false;
    for (int i = 1; i < entry->row_count; i++) { /* the addresses beside a merged name */
        struct written next;
        if (!(entry->row[i].merged >> notation->column & 1) &&
            parse_written(grid_cell(&entry->row[i], notation->column), &next))
            written.last = next.first;
    }
    if (!written.last.digits[0])
        return true;

    struct place last = *place;
    bool valid = evaluate(notation, &written.last, &last);
    place->length = last.address - place->address + 1;
    return valid && last.table == place->table && place->length > 0;
}

static bool read_place(struct importer *importer, struct import_entry *entry,
                       const struct notation *notation, struct place *place)
{
    static const char *const examples[] = {
        [SDT_FROM_ZERO] = "from 0 to 65535, like 12544, 0x3100 or 3100H",
        [SDT_FROM_ONE] = "from 1 to 65536, like 12545, 0x3101 or 3101H",
        [SDT_BY_REFERENCE] = "like 00001, 10001, 30001 or 400001, or give another --numbering",
    };
    const char *cell = grid_cell(entry->row, notation->column);

    if (!locate(notation, entry, place))
        return import_refuse(importer, entry, "\"%.40s\" is not an address; write one %s", cell,
                             examples[notation->numbering]);
    if (place->table >= 0 && entry->table >= 0 && place->table != entry->table)
        return import_refuse(importer, entry,
                             "%s is a reference to the table %s, but the row says %s; correct one",
                             cell, sdt_table_name((enum sdt_table)place->table),
                             sdt_table_name((enum sdt_table)entry->table));
    entry->table = place->table >= 0 ? place->table : entry->table;
    return true;
}

/* `second` is NULL, or a column that must agree with the first. */
static void read_address(struct importer *importer, struct import_entry *entry,
                         const struct notation *first, const struct notation *second)
{
    struct place place;
    struct place other;

    if (!read_place(importer, entry, first, &place) ||
        (second && !read_place(importer, entry, second, &other)))
        return;
    if (second && other.address != place.address) {
        import_refuse(importer, entry,
                      "%s and %s are not the same address; correct one, or choose with --columns "
                      "address=%d or --columns address=%d",
                      grid_cell(entry->row, first->column), grid_cell(entry->row, second->column),
                      first->column + 1, second->column + 1);
        return;
    }
    entry->address = (int)place.address;
    entry->length = (int)place.length;
    if (entry->table < 0 && entry->usual_table >= 0 &&
        entry->usual_table != importer->options->table &&
        importer->options->table != SDT_TABLE_BY_ACCESS)
        import_assume(importer, TOPIC_TABLE, entry->line,
                      "the table is taken to be %s, by the heading or the function codes; if "
                      "that is wrong, add a column Table and name it with --columns table=NUMBER",
                      sdt_table_name((enum sdt_table)entry->usual_table));
    entry->table = expected_table(entry);
}

/* Whether a row's end is the address after its last, as it is if the next row starts there. */
static bool ends_are_exclusive(const struct importer *importer, int column)
{
    for (size_t i = 0; i + 1 < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        const char *end = import_cell(importer, entry->row, FIELD_END);
        if (*end && strcmp(end, grid_cell(entry->row, column)) != 0 &&
            strcmp(end, grid_cell(entry[1].row, column)) == 0 && entry->table == entry[1].table)
            return true;
    }
    return false;
}

static void read_end(struct importer *importer, struct import_entry *entry,
                     const struct notation *notation, bool exclusive)
{
    const char *cell = import_cell(importer, entry->row, FIELD_END);
    struct place last = {.table = entry->table};
    struct written written;

    if (entry->refused || !*cell)
        return;
    bool valid = parse_written(cell, &written) && !written.last.digits[0] &&
                 evaluate(notation, &written.first, &last) && last.table == entry->table;
    int length = (int)last.address - entry->address + !exclusive;
    if (valid && length > 0 && (entry->length == 0 || entry->length == length))
        entry->length = length;
    else
        import_refuse(importer, entry,
                      "\"%.40s\" cannot be the last address of this row; correct it, or say "
                      "--columns ignore=%d",
                      cell, importer->columns[FIELD_END] + 1);
}

static void ask_for_tables(struct importer *importer, const char *condition)
{
    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        if (entry->refused || expected_table(entry) >= 0)
            continue;
        import_ask(importer, TOPIC_TABLE, entry->line,
                   "nothing says which Modbus table this row is in%s; add a column Table, or say "
                   "--table holdingRegister, inputRegister, coil or discreteInput, or --table "
                   "byAccess if only the writable rows are coils and holding registers",
                   condition);
        import_offer(importer, "--table",
                     "holdingRegister|inputRegister|coil|discreteInput|byAccess");
    }
}

/* Gives the rows addresses that are good enough for the later stages to ask their questions. */
static void locate_for_now(struct importer *importer, struct notation notation)
{
    notation.numbering = SDT_FROM_ZERO;
    if (notation.radix < 0)
        notation.radix = notation.evidence.letters ? SDT_HEX : SDT_DECIMAL;
    for (size_t i = 0; i < importer->count; i++) {
        struct import_entry *entry = &importer->entries[i];
        struct place place;
        if (locate(&notation, entry, &place)) {
            entry->address = (int)place.address;
            entry->length = (int)place.length;
        }
        entry->table = expected_table(entry);
    }
}

/* Of two address columns, makes `first` one whose notation is clear. False, having asked, if
 * neither is, or if an option on notation could be meant for either. */
static bool choose_column(struct importer *importer, struct notation *first,
                          struct notation *second)
{
    const struct sdt_import_options *options = importer->options;

    if (!is_settled(first)) {
        struct notation unsettled = *first;
        *first = *second;
        *second = unsettled;
    }
    if (!is_settled(first) || options->radix >= 0 || options->numbering >= 0) {
        import_ask(importer, TOPIC_ANY, importer->titles->line,
                   "two columns give the address; choose with --columns address=%d or --columns "
                   "address=%d",
                   importer->columns[FIELD_ADDRESS] + 1, importer->second_address + 1);
        import_offer_columns(importer, "address=%d|address=%d",
                             importer->columns[FIELD_ADDRESS] + 1, importer->second_address + 1);
        ask_for_tables(importer, "");
        locate_for_now(importer, *first);
        return false;
    }
    if (!is_settled(second))
        import_assume(importer, TOPIC_ANY, importer->titles->line,
                      "addresses are taken from \"%.40s\"; for the other column, say --columns "
                      "address=%d",
                      grid_cell(importer->titles, first->column), second->column + 1);
    return true;
}

void import_addresses(struct importer *importer)
{
    struct notation first = infer(importer, importer->columns[FIELD_ADDRESS]);
    struct notation second = infer(importer, importer->second_address);
    bool has_second = second.evidence.first != NULL;

    if (has_second && !choose_column(importer, &first, &second))
        return;
    if (!first.evidence.first) {
        first.radix = SDT_DECIMAL; /* no cell is an address, and each row is refused for that */
        first.numbering = SDT_FROM_ZERO;
    } else if (is_settled(&first)) {
        note_conventions(importer, &first);
    } else {
        ask(importer, &first);
        if (!first.evidence.prefixed)
            ask_for_tables(importer,
                           first.evidence.references ? ", unless its address is a reference" : "");
        locate_for_now(importer, first);
        return;
    }
    for (size_t i = 0; i < importer->count; i++) {
        if (!importer->entries[i].refused)
            read_address(importer, &importer->entries[i], &first,
                         has_second && is_settled(&second) ? &second : NULL);
    }
    bool exclusive = ends_are_exclusive(importer, first.column);
    for (size_t i = 0; i < importer->count; i++)
        read_end(importer, &importer->entries[i], &first, exclusive);
    ask_for_tables(importer, "");
}

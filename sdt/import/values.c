/* What a raw value means: scale, offset and unit. */
#include "sdt/import/importer.h"

#include "sdt/import/number.h"
#include "sdt/import/words.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_EXPONENT 18

/* What the table as a whole says about its numbers. */
struct number_style {
    struct importer *importer;
    int mark;
    int scaling;
    bool has_ones; /* the scale column has a 1, so an empty cell there is odd */
};

static int compare_to(const struct decimal *number, uint64_t whole)
{
    struct decimal other;
    decimal_from_integer(&other, whole, false);
    return decimal_compare(number, &other);
}

static bool is_fraction(const struct decimal *number)
{
    return compare_to(number, 0) > 0 && compare_to(number, 1) < 0;
}

static int scaling_of_title(const char *title)
{
    static const char *const words[] = {
        [SDT_MULTIPLIER] = "multipl resolution auflosung",
        [SDT_DIVISOR] = "divi teiler",
        [SDT_EXPONENT] = "exponent",
        [SDT_DECIMALS] = "decimals decimalplaces",
    };
    char key[WORDS_KEY_SIZE];

    words_fold(title, key);
    for (int scaling = SDT_DECIMALS; scaling >= 0; scaling--) {
        if (words_has(key, words[scaling]))
            return scaling;
    }
    return SDT_IMPORT_UNSET;
}

static void ask_for_scaling(struct importer *importer)
{
    import_offer(importer, "--scale", "multiplier|divisor|exponent|decimals");
}

/* Lets the rows' ranges say whether the scale column multiplies or divides. */
static void weigh_ranges(struct number_style *style)
{
    struct importer *importer = style->importer;
    const struct import_entry *examples[2] = {NULL, NULL};

    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        struct number_factor factor;
        if (entry->refused ||
            !number_factor(import_cell(importer, entry->row, FIELD_SCALE), style->mark, &factor) ||
            factor.role != NUMBER_PLAIN || factor.number.ambiguous)
            continue;
        int scaling = import_scaling_by_range(importer, entry, &factor.number.value, style->mark);
        if (scaling >= 0 && !examples[scaling])
            examples[scaling] = entry;
    }
    int shown = examples[SDT_DIVISOR] ? SDT_DIVISOR : SDT_MULTIPLIER;
    if (!examples[shown] || style->scaling > SDT_DIVISOR)
        return;
    if (examples[!shown] || style->scaling == !shown) {
        import_ask(importer, TOPIC_SCALE, examples[shown]->line,
                   "this row's range shows that the scale %s, but another row or the title says "
                   "otherwise; say --scale multiplier or --scale divisor",
                   shown == SDT_DIVISOR ? "divides" : "multiplies");
        ask_for_scaling(importer);
    } else if (style->scaling < 0) {
        style->scaling = shown;
        import_assume(importer, TOPIC_SCALE, examples[shown]->line,
                      "each scale is taken to %s the raw value, as this row's range shows; if that "
                      "is wrong, say --scale %s",
                      shown == SDT_DIVISOR ? "divide" : "multiply",
                      shown == SDT_DIVISOR ? "multiplier" : "divisor");
    }
}

static struct number_style infer_style(struct importer *importer)
{
    static const enum import_field numeric[] = {FIELD_SCALE, FIELD_UNIT, FIELD_OFFSET, FIELD_MIN,
                                                FIELD_MAX};
    struct number_style style = {importer, importer->options->mark, importer->options->scaling,
                                 false};
    bool marks[2] = {false, false};

    for (size_t i = 0; i < importer->count; i++) {
        for (size_t j = 0; j < sizeof numeric / sizeof numeric[0]; j++) {
            const char *cell = import_cell(importer, importer->entries[i].row, numeric[j]);
            struct number_factor factor;
            if (importer->entries[i].refused || !number_factor(cell, SDT_IMPORT_UNSET, &factor))
                continue;
            if (factor.number.mark >= 0)
                marks[factor.number.mark] = true;
            style.has_ones |= numeric[j] == FIELD_SCALE && strcmp(cell, "1") == 0;
        }
    }
    if (style.mark < 0 && marks[SDT_POINT] != marks[SDT_COMMA])
        style.mark = marks[SDT_POINT] ? SDT_POINT : SDT_COMMA;
    if (style.scaling < 0)
        style.scaling = scaling_of_title(import_title(importer, FIELD_SCALE));
    if (importer->options->scaling < 0)
        weigh_ranges(&style);
    return style;
}

/* Such as "Scale (10^x)", which is read by its first word alone. */
static void check_scale_title(struct importer *importer)
{
    const char *title = import_title(importer, FIELD_SCALE);

    if (importer->options->scaling >= 0 || !strpbrk(title, "/^"))
        return;
    ask_for_scaling(importer);
    import_ask(importer, TOPIC_SCALE, importer->titles->line,
               "the title \"%.40s\" may hold a formula; say --scale multiplier or --scale "
               "divisor, or for a power of ten --scale exponent or --scale decimals",
               title);
}

/* False, having asked, if the number can be read in two ways. */
static bool is_clear(const struct number_style *style, const struct import_entry *entry,
                     const struct number *number, const char *cell)
{
    struct importer *importer = style->importer;
    const char *separator = strpbrk(cell, ".,");

    if (number->ambiguous)
        import_offer(importer, "--decimal", "point|comma");
    if (number->ambiguous)
        import_ask(importer, TOPIC_MARK, entry->line,
                   "in \"%.40s\" the separator could mark decimals or thousands; give the decimal "
                   "mark with --decimal point or --decimal comma",
                   cell);
    else if (separator && number->mark < 0 && importer->options->mark < 0 && style->mark >= 0)
        import_assume(
            importer, TOPIC_MARK, entry->line,
            "\"%.40s\" is read with a decimal %s, like the table's other numbers; if that "
            "is wrong, say --decimal %s",
            cell, style->mark == SDT_POINT ? "point" : "comma",
            style->mark == SDT_POINT ? "comma" : "point");
    return !number->ambiguous;
}

/* How a factor acts; SDT_IMPORT_UNSET, having asked, if that is open. `stated` is what the options
 * or the column's title say. */
static int scaling_of(const struct number_style *style, const struct import_entry *entry,
                      const struct number_factor *factor, int stated, const char *cell)
{
    const struct decimal *value = &factor->number.value;

    if (factor->role == NUMBER_STEP || factor->role == NUMBER_DIVISOR)
        return factor->role == NUMBER_STEP ? SDT_MULTIPLIER : SDT_DIVISOR;
    if (stated >= 0 && (factor->role == NUMBER_PLAIN || stated <= SDT_DIVISOR))
        return stated;
    if (compare_to(value, 1) == 0)
        return SDT_MULTIPLIER;
    if (is_fraction(value)) {
        if (factor->role == NUMBER_PLAIN)
            import_assume(style->importer, TOPIC_SCALE, entry->line,
                          "a scale of %.40s is taken to multiply the raw value; if it divides, say "
                          "--scale divisor",
                          cell);
        return SDT_MULTIPLIER;
    }
    ask_for_scaling(style->importer);
    import_ask(style->importer, TOPIC_SCALE, entry->line,
               "\"%.40s\" could multiply the raw value or divide it; say --scale multiplier or "
               "--scale divisor, or for a power of ten --scale exponent or --scale decimals",
               cell);
    return SDT_IMPORT_UNSET;
}

/* Turns a number into the multiplier that it stands for. False if there is none. */
static bool to_multiplier(struct decimal *number, int scaling)
{
    struct decimal given = *number;
    uint64_t magnitude;

    if (scaling == SDT_EXPONENT || scaling == SDT_DECIMALS) {
        if (!decimal_is_integer(&given) || !decimal_round(&given, &magnitude) ||
            magnitude > MAX_EXPONENT)
            return false;
        decimal_from_integer(number, 1, false);
        number->exponent =
            given.negative == (scaling == SDT_EXPONENT) ? -(int)magnitude : (int)magnitude;
        return true;
    }
    if (given.count == 0 || given.count > DECIMAL_FACTOR_DIGITS)
        return false;
    if (scaling == SDT_DIVISOR) {
        decimal_from_integer(number, 1, false);
        decimal_divide(number, &given);
        if (number->count > DECIMAL_FACTOR_DIGITS)
            decimal_from_double(number, decimal_to_double(number, false), false);
    }
    return decimal_is_modest(number);
}

/* A row may give its scale twice, as 0.1 and "0.1 V", but then must give the same. */
static bool apply_factor(const struct number_style *style, struct import_entry *entry,
                         struct number_factor *factor, int stated, const char *cell)
{
    char text[DECIMAL_TEXT_SIZE];

    if (!is_clear(style, entry, &factor->number, cell))
        return false;
    int scaling = scaling_of(style, entry, factor, stated, cell);
    if (scaling < 0)
        return false;
    if (!to_multiplier(&factor->number.value, scaling))
        return import_refuse(style->importer, entry,
                             "\"%.40s\" cannot be a scale; write 1 for none, or give the --scale "
                             "that says what the column means",
                             cell);
    decimal_format(&factor->number.value, text);
    if (strcmp(text, "1") == 0)
        return true;
    if (entry->scale[0] && strcmp(entry->scale, text) != 0)
        return import_refuse(
            style->importer, entry,
            "the unit gives a scale of %.40s, but the scale column %.40s; keep one", entry->scale,
            text);
    if (entry->scale[0])
        import_note(style->importer, TOPIC_ANY, entry->line,
                    "the unit and the scale column both give %.40s, which is applied once; if both "
                    "apply, write their product",
                    text);
    else if (*factor->unit || cell != import_cell(style->importer, entry->row, FIELD_SCALE))
        import_assume(style->importer, TOPIC_STEP, entry->line,
                      "\"%.40s\" is taken as a scale of %.40s and a unit, and others like it "
                      "likewise; if that is wrong, write the two in columns of their own, or say "
                      "--columns ignore=NUMBER",
                      cell, text);
    memcpy(entry->scale, text, sizeof text);
    return true;
}

static bool set_unit(struct importer *importer, struct import_entry *entry, const char *unit,
                     size_t length)
{
    while (length > 0 && strchr(" ([", unit[length - 1]))
        length--;
    if (length == 0)
        return true;
    if (length >= sizeof entry->unit)
        return import_refuse(importer, entry,
                             "\"%.40s...\" is too long for a unit; move it to the description",
                             unit);
    if (entry->unit[0] && (strlen(entry->unit) != length || memcmp(entry->unit, unit, length) != 0))
        return import_refuse(
            importer, entry,
            "the scale is in %.40s, but the unit is %s; write the scale as a plain "
            "number, in that unit",
            unit, entry->unit);
    memcpy(entry->unit, unit, length);
    return true;
}

/* Where the factor starts in "V*10", "V/10" or "V (0.1)"; NULL if the unit does not end in one. */
static const char *trailing_factor(const struct number_style *style, const char *unit,
                                   char text[IMPORT_UNIT_SIZE], struct number_factor *factor)
{
    for (const char *at = unit + 1; *at && strlen(at) < IMPORT_UNIT_SIZE; at++) {
        snprintf(text, IMPORT_UNIT_SIZE, "%.*s", (int)strcspn(at, ")]"), at);
        if (number_factor(text, style->mark, factor) && !*factor->unit &&
            (factor->role != NUMBER_PLAIN ||
             (strchr(" ([", at[-1]) && is_fraction(&factor->number.value))))
            return at;
    }
    return NULL;
}

/* Labels, or a remark, which some tables keep in the unit's column. */
static bool is_no_unit(struct importer *importer, const struct import_entry *entry,
                       const char *cell)
{
    if (import_has_labels(cell))
        return true;
    if (strlen(cell) < IMPORT_UNIT_SIZE)
        return false;
    import_note(importer, TOPIC_ANY, entry->line,
                "\"%.40s...\" is too long for a unit, and is not used; if it gives a scale, write "
                "that in a column Scale",
                cell);
    return true;
}

/* Such as "01.c". */
static bool has_broken_number(const char *cell)
{
    const char *rest = cell + strspn(cell, "0123456789");
    return rest > cell && (*rest == '.' || *rest == ',') && isalpha((unsigned char)rest[1]);
}

static bool read_unit(const struct number_style *style, struct import_entry *entry)
{
    struct importer *importer = style->importer;
    const char *cell = import_cell(importer, entry->row, FIELD_UNIT);
    int stated = importer->options->scaling;
    struct number_factor factor;
    char text[IMPORT_UNIT_SIZE];

    if (!*cell || strcmp(cell, "1") == 0 || is_no_unit(importer, entry, cell))
        return true;
    if (has_broken_number(cell))
        return import_refuse(importer, entry,
                             "\"%.40s\" could be a misprinted scale; write it like 0.1 V", cell);
    if (number_factor(cell, style->mark, &factor)) {
        if (factor.role == NUMBER_PLAIN && !is_fraction(&factor.number.value))
            return import_refuse(
                importer, entry,
                "\"%.40s\" is not a unit; see that the row's cells are under their "
                "titles, and that a decimal comma is in quotes",
                cell);
        return apply_factor(style, entry, &factor,
                            factor.role == NUMBER_PLAIN ? SDT_MULTIPLIER : stated, cell) &&
               set_unit(importer, entry, factor.unit, strlen(factor.unit));
    }
    const char *end = trailing_factor(style, cell, text, &factor);
    if (end && !apply_factor(style, entry, &factor,
                             factor.role == NUMBER_PLAIN ? SDT_MULTIPLIER : stated, cell))
        return false;
    return set_unit(importer, entry, cell, end ? (size_t)(end - cell) : strlen(cell));
}

/* Takes the row of that name or address as the power of ten, as in SunSpec. SunSpec's models repeat
 * such names, so a row in the same table and module wins. False if there is no such row, or, having
 * refused this one, if several fit equally well. */
static bool find_exponent(struct importer *importer, struct import_entry *entry, const char *text)
{
    int best_rank = -1;
    bool is_tied = false;

    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *other = &importer->entries[i];
        if (other == entry || (strcmp(other->wording, text) != 0 &&
                               strcmp(import_cell(importer, other->row, FIELD_ADDRESS), text) != 0))
            continue;
        int rank = 2 * (other->table == entry->table) + !strcmp(other->heading, entry->heading);
        if (rank > best_rank) {
            best_rank = rank;
            is_tied = false;
            entry->exponent = (int)i;
        } else if (rank == best_rank) { /* one register may be listed twice */
            is_tied |= other->address != importer->entries[entry->exponent].address;
        }
    }
    if (is_tied)
        return import_refuse(importer, entry,
                             "several rows are \"%.40s\", and each could be this row's power of "
                             "ten; give them different names",
                             text);
    return best_rank >= 0;
}

static bool apply_multiplier(const struct number_style *style, struct import_entry *entry,
                             const char *text)
{
    struct number_factor factor;

    if (!number_factor(text, SDT_POINT, &factor) || *factor.unit || entry->scale[0])
        return import_refuse(style->importer, entry,
                             "\"%.40s\" is not a plain factor, or comes on top of another; give "
                             "the row one scale",
                             text);
    if (!to_multiplier(&factor.number.value,
                       factor.role == NUMBER_DIVISOR ? SDT_DIVISOR : SDT_MULTIPLIER))
        return import_refuse(style->importer, entry, "\"%.40s\" cannot be a scale; correct it",
                             text);
    if (compare_to(&factor.number.value, 1) != 0)
        decimal_format(&factor.number.value, entry->scale);
    return true;
}

/* Reads "x*math.pow(10,sf['40076'])", perhaps with "-3" after the bracket. */
static bool read_power(struct importer *importer, struct import_entry *entry, const char *text)
{
    char address[16];
    struct decimal scale;
    char *rest;
    int end = 0;

    if (sscanf(text, "x*math.pow(10,sf[%*1['\"]%15[0-9]%*1['\"]]%n", address, &end) != 1 ||
        end == 0)
        return false;
    long power = strtol(text + end, &rest, 10);
    if (strcmp(rest, ")") != 0 || power < -MAX_EXPONENT || power > MAX_EXPONENT ||
        !find_exponent(importer, entry, address))
        return false;
    decimal_from_integer(&scale, 1, false);
    scale.exponent = (int)power;
    if (power != 0)
        decimal_format(&scale, entry->scale);
    return true;
}

/* Knows "x * 0.1", "x / 10" and "x * Math.pow(10, sf['40076'])". */
static bool read_formula(const struct number_style *style, struct import_entry *entry)
{
    const char *cell = import_cell(style->importer, entry->row, FIELD_FORMULA);
    char text[WORDS_KEY_SIZE] = "";
    size_t length = 0;

    for (const char *at = cell; *at && length < sizeof text - 1; at++) {
        if (*at != ' ' && *at != ';')
            text[length++] = (char)tolower((unsigned char)*at);
    }
    if (length == 0 || strcmp(text, "x") == 0)
        return true;
    if (!entry->scale[0] && !entry->offset[0] && read_power(style->importer, entry, text))
        return true;
    if (entry->refused)
        return false;
    if (text[0] == 'x' && (text[1] == '*' || text[1] == '/') && !entry->offset[0] &&
        text[2 + strspn(text + 2, "0123456789.-")] == '\0')
        return apply_multiplier(style, entry, text + 1);
    return import_refuse(style->importer, entry,
                         "the formula \"%.60s\" is not understood, or comes on top of a scale; "
                         "write it as one scale and offset, or say --columns ignore=%d",
                         cell, style->importer->columns[FIELD_FORMULA] + 1);
}

/* Decimals of a float are how it is shown more often than how it is scaled. */
static void check_decimals(const struct number_style *style, const struct import_entry *entry)
{
    struct importer *importer = style->importer;
    int column = importer->columns[FIELD_SCALE] + 1;

    if (style->scaling != SDT_DECIMALS || importer->options->scaling >= 0 ||
        importer->chosen[column - 1] || !sdt_type_is_float(entry->type) || !entry->scale[0])
        return;
    import_ask(importer, TOPIC_SCALE, entry->line,
               "the decimals of a float could divide it, or only say how it is shown; say "
               "--columns scale=%d or --columns ignore=%d",
               column, column);
    import_offer_columns(importer, "scale=%d|ignore=%d", column, column);
}

static bool read_scale(const struct number_style *style, struct import_entry *entry)
{
    const char *cell = import_cell(style->importer, entry->row, FIELD_SCALE);
    const char *title = import_title(style->importer, FIELD_SCALE);
    struct number_factor factor;

    if (!*cell)
        return true;
    if (!number_factor(cell, style->mark, &factor)) {
        if (!find_exponent(style->importer, entry, cell) && !entry->refused)
            import_refuse(style->importer, entry,
                          "\"%.40s\" is not a scale; write a number, such as 0.01 or /100", cell);
        return !entry->refused;
    }
    if (factor.role == NUMBER_STEP && scaling_of_title(title) > SDT_MULTIPLIER)
        return import_refuse(style->importer, entry,
                             "\"%.40s\" under \"%.40s\" is not a plain number; write one", cell,
                             title);
    if (factor.role == NUMBER_STEP && *factor.unit && !entry->unit[0] &&
        import_title(style->importer, FIELD_UNIT)[0])
        return import_refuse(style->importer, entry,
                             "\"%.40s\" is not a plain scale; move its unit to the unit's column",
                             cell);
    return apply_factor(style, entry, &factor, style->scaling, cell) &&
           set_unit(style->importer, entry, factor.unit, strlen(factor.unit));
}

bool import_number(struct importer *importer, struct import_entry *entry, enum import_field field,
                   int mark, char text[DECIMAL_TEXT_SIZE])
{
    const char *cell = import_cell(importer, entry->row, field);
    struct number number;

    if (!*cell)
        return true;
    const char *rest = number_scan(cell, mark, &number);
    bool is_hex = rest == cell + 1 && tolower((unsigned char)*rest) == 'x' && strlen(cell) <= 18 &&
                  decimal_parse(&number.value, cell);
    if (!is_hex && (!rest || (*rest && strcmp(rest + strspn(rest, " "), entry->unit) != 0)))
        return import_refuse(
            importer, entry,
            "\"%.40s\" under \"%.40s\" is not a number; write one, or say --columns "
            "ignore=%d",
            cell, import_title(importer, field), importer->columns[field] + 1);
    decimal_format(&number.value, text);
    return is_clear(&(struct number_style){.importer = importer, .mark = mark}, entry, &number,
                    cell);
}

static bool read_offset(const struct number_style *style, struct import_entry *entry)
{
    if (!import_number(style->importer, entry, FIELD_OFFSET, style->mark, entry->offset))
        return false;
    if (strcmp(entry->offset, "0") == 0)
        entry->offset[0] = '\0';
    if (entry->offset[0])
        import_assume(style->importer, TOPIC_OFFSET, entry->line,
                      "the offset is taken to be added after scaling; if the manual has another "
                      "formula, correct it in the profile, or say --columns ignore=%d",
                      style->importer->columns[FIELD_OFFSET] + 1);
    return true;
}

static void note_missing_scale(const struct number_style *style, const struct import_entry *entry)
{
    struct importer *importer = style->importer;

    if (importer->columns[FIELD_SCALE] >= 0)
        import_note(importer, style->has_ones ? TOPIC_ANY : TOPIC_NO_SCALE, entry->line,
                    "a row without a scale, like this one, gives its raw value; if it has one, "
                    "fill it in");
    import_note_scale_hint(importer, entry);
}

static void read_values(const struct number_style *style, struct import_entry *entry)
{
    struct importer *importer = style->importer;
    struct import_type_cell type = import_type_cell(importer, entry->row);

    if (!read_unit(style, entry) || !read_scale(style, entry) || !read_offset(style, entry) ||
        (*type.scale && !apply_multiplier(style, entry, type.scale)) || !read_formula(style, entry))
        return;
    if (entry->type == SDT_BOOL || entry->type == SDT_STRING) {
        if (entry->scale[0] || entry->offset[0] || entry->exponent >= 0)
            import_refuse(importer, entry,
                          "a %s cannot have a scale or an offset; remove it, or correct the type",
                          sdt_type_name(entry->type));
        return;
    }
    check_decimals(style, entry);
    if (!entry->scale[0] && entry->exponent < 0 && !*import_cell(importer, entry->row, FIELD_SCALE))
        note_missing_scale(style, entry);
    if (!entry->offset[0])
        import_note_offset_hint(importer, entry);
    import_marker(importer, entry);
}

void import_values(struct importer *importer)
{
    struct number_style style = infer_style(importer);

    check_scale_title(importer);
    for (size_t i = 0; i < importer->count; i++) {
        if (!importer->entries[i].refused)
            read_values(&style, &importer->entries[i]);
    }
    import_limits(importer, style.mark);
}

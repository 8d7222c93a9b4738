/* Tells the rows of data from headings and filler, and reads which table each names. */
#include "sdt/import/importer.h"

#include "sdt/import/words.h"

#include <string.h>
#include <strings.h>

#define CODE(number) (1U << (number))

struct section {
    const char *heading;
    int table;
    int other_titles_line; /* of the titles that the rows are under, if not the first ones; or 0 */
};

static const char *first_filled(const struct grid_row *row)
{
    int column = 0;
    while (!*row->cells[column])
        column++;
    return row->cells[column];
}

static bool repeats_titles(const struct importer *importer, const struct grid_row *row)
{
    for (int column = 0; column < GRID_MAX_COLUMNS; column++) {
        if (strcasecmp(grid_cell(row, column), grid_cell(importer->titles, column)) != 0)
            return false;
    }
    return true;
}

/* Whether the row holds column titles, as where a second table starts in the same file. */
static bool is_title_row(const struct importer *importer, const struct grid_row *row)
{
    unsigned all = 0;
    int known = 0;

    if (import_is_address(import_cell(importer, row, FIELD_ADDRESS)))
        return false;
    for (int column = 0; column < row->count; column++) {
        unsigned fields = import_title_fields(row->cells[column]);
        all |= fields;
        known += fields != 0;
    }
    return all & 1U << FIELD_ADDRESS && known >= 2 && known * 2 > row->filled;
}

/* Whether a row of titles differs from the first one only in columns of text, or by lacking some.
 */
static bool keeps_the_columns(const struct importer *importer, const struct grid_row *row)
{
    for (int column = 0; column < row->count; column++) {
        const char *title = row->cells[column];
        unsigned fields = import_title_fields(title);
        bool may_be_text = fields == 0 || fields >> FIELD_NAME != 0;

        if (*title && strcasecmp(title, grid_cell(importer->titles, column)) != 0 &&
            (importer->fields[column] < FIELD_NAME || !may_be_text))
            return false;
    }
    return true;
}

static bool is_comment(const char *text)
{
    return *text == '#' || strncmp(text, "//", 2) == 0;
}

/* Such as the line under the titles of a Markdown table. */
static bool is_rule(const struct grid_row *row)
{
    for (int column = 0; column < row->count; column++) {
        if (row->cells[column][strspn(row->cells[column], "-=:+ ")] != '\0')
            return false;
    }
    return true;
}

static const char *wording_of(const struct importer *importer, const struct grid_row *row)
{
    const char *name = import_cell(importer, row, FIELD_NAME);

    name = *name ? name : import_cell(importer, row, FIELD_ALIAS);
    return *name ? name : import_cell(importer, row, FIELD_DESCRIPTION);
}

static bool is_reserved(const struct importer *importer, const struct grid_row *row)
{
    char key[WORDS_KEY_SIZE];
    return words_is(words_fold(wording_of(importer, row), key),
                    "reserved reserviert reservado unused notused spare");
}

/* The sum that a spreadsheet adds below a table. A point named Total has an address and a type. */
static bool is_total(const struct importer *importer, const struct grid_row *row)
{
    static const enum import_field defining[] = {FIELD_TYPE, FIELD_TABLE, FIELD_FUNCTION};
    char key[WORDS_KEY_SIZE];

    if (row != &importer->grid.rows[importer->grid.count - 1] || row == importer->grid.rows ||
        !words_is(words_fold(first_filled(row), key), "total totals grandtotal sum summe gesamt"))
        return false;
    for (size_t i = 0; i < sizeof defining / sizeof defining[0]; i++) {
        const char *cell = import_cell(importer, row, defining[i]);
        if (*import_cell(importer, row - 1, defining[i]) && (!*cell || cell == first_filled(row)))
            return true;
    }
    return !import_is_address(import_cell(importer, row, FIELD_ADDRESS));
}

static bool is_merged(const struct importer *importer, const struct grid_row *row,
                      enum import_field field)
{
    return importer->columns[field] >= 0 && row->merged >> importer->columns[field] & 1;
}

/* Whether merged cells make the row a part of the one above: its next register, or more text. */
static bool continues(const struct importer *importer, const struct grid_row *row)
{
    enum import_field name = FIELD_NAME;

    while (name < FIELD_DESCRIPTION && importer->columns[name] < 0)
        name++;
    for (enum import_field field = FIELD_TABLE; field < FIELD_NAME; field++) {
        if (*import_cell(importer, row, field) && !is_merged(importer, row, field))
            return false;
    }
    return is_merged(importer, row, name) ||
           (is_merged(importer, row, FIELD_ADDRESS) && !*import_cell(importer, row, name));
}

static bool has_only_prose(const struct importer *importer, const struct grid_row *row)
{
    for (enum import_field field = 0; field < FIELD_NAME; field++) {
        if (*import_cell(importer, row, field))
            return false;
    }
    return true;
}

/* Whether most rows reach the last title, as all do that a program wrote. */
static bool rows_are_full(const struct importer *importer)
{
    size_t full = 0;
    size_t all = 0;

    for (size_t i = importer->first_row; i < importer->grid.count; i++) {
        const struct grid_row *row = &importer->grid.rows[i];
        all += row->filled > 1;
        full += row->filled > 1 && row->count >= importer->titles->width;
    }
    return full * 2 >= all;
}

/* A cell too many or too few shifts the others under the wrong titles. */
static bool check_shape(struct importer *importer, struct import_entry *entry, bool full)
{
    const struct grid_row *titles = importer->titles;
    const struct grid_row *row = entry->row;

    if (!importer->grid.delimited)
        return true;
    if (titles->count > 0 && row->width > titles->count)
        return import_refuse(importer, entry,
                             "this row has %d cells under %d titles; put quotes around a cell that "
                             "holds the delimiter, such as \"0,1\"",
                             row->width, titles->count);
    for (enum import_field field = 0; full && field < FIELD_MIN; field++) {
        if (importer->columns[field] >= row->count)
            return import_refuse(importer, entry,
                                 "this row ends before its \"%.40s\"; give it all of its cells",
                                 import_title(importer, field));
    }
    return true;
}

/* A bit for each table that the function codes reach. */
static unsigned tables_of(unsigned codes)
{
    unsigned tables = (codes & (CODE(1) | CODE(5) | CODE(15)) ? 1U << SDT_COIL : 0) |
                      (codes & CODE(2) ? 1U << SDT_DISCRETE_INPUT : 0) |
                      (codes & CODE(4) ? 1U << SDT_INPUT_REGISTER : 0);
    bool holding = codes & (CODE(3) | CODE(6) | CODE(16) | CODE(23));
    return tables | (holding ? 1U << SDT_HOLDING_REGISTER : 0);
}

static void read_functions(struct importer *importer, struct import_entry *entry, const char *cell)
{
    const unsigned registers = 1U << SDT_HOLDING_REGISTER | 1U << SDT_INPUT_REGISTER;
    const unsigned bits = 1U << SDT_COIL | 1U << SDT_DISCRETE_INPUT;
    unsigned tables = words_functions(cell, &entry->codes) ? tables_of(entry->codes) : 0;

    if (tables == 0 || (tables & registers && tables & bits))
        import_refuse(
            importer, entry,
            "\"%.40s\" is not the function codes of one table; write them like 3 or 3/6/16", cell);
    else if (entry->table >= 0 && !(tables & 1U << entry->table))
        import_refuse(importer, entry, "function %.40s does not reach the table %s; correct one",
                      cell, sdt_table_name((enum sdt_table)entry->table));
    else if (tables == registers || tables == bits) /* the device serves it from both */
        entry->usual_table = __builtin_ctz(tables);
    else
        entry->table = __builtin_ctz(tables);
}

static void read_table(struct importer *importer, struct import_entry *entry)
{
    const char *cell = import_cell(importer, entry->row, FIELD_TABLE);
    const char *functions = import_cell(importer, entry->row, FIELD_FUNCTION);

    /* A bare 3 is no answer: function 3 reads holding registers, but 3x is the input registers. */
    if (!*functions && strncasecmp(cell, "FC", 2) == 0)
        functions = cell;
    else if (*cell && !words_table(cell, &entry->table))
        import_refuse(importer, entry,
                      "\"%.40s\" is not a Modbus table; write coil, discrete, holding or input, or "
                      "for function codes give --columns function=%d",
                      cell, importer->columns[FIELD_TABLE] + 1);
    if (*functions && !entry->refused)
        read_functions(importer, entry, functions);
}

/* The convention of drivers that have no column for the table. */
static int table_by_access(const struct importer *importer, const struct grid_row *row)
{
    struct words_type type;
    bool is_bit = words_type(import_type_cell(importer, row).type, &type) &&
                  type.type == SDT_BOOL && type.low_bit < 0;

    if (import_says_writable(importer, row))
        return is_bit ? SDT_COIL : SDT_HOLDING_REGISTER;
    return is_bit ? SDT_DISCRETE_INPUT : SDT_INPUT_REGISTER;
}

static void add_entry(struct importer *importer, const struct grid_row *row,
                      const struct section *section, bool full)
{
    struct import_entry *entry = import_add(importer, row->line);
    const char *module = import_cell(importer, row, FIELD_MODULE);

    if (!entry)
        return;
    entry->row = row;
    entry->wording = wording_of(importer, row);
    entry->description = import_cell(importer, row, FIELD_DESCRIPTION);
    entry->heading = *module ? module : section->heading;
    entry->usual_table = section->table >= 0 ? section->table : importer->options->table;
    if (entry->usual_table == SDT_TABLE_BY_ACCESS)
        entry->usual_table = table_by_access(importer, row);
    if (section->other_titles_line > 0)
        import_refuse(importer, entry,
                      "this row is under the titles of line %d, which differ from the first ones; "
                      "import that table from a file of its own",
                      section->other_titles_line);
    else if (check_shape(importer, entry, full))
        read_table(importer, entry);
    if (!entry->refused && is_comment(grid_cell(row, 0)))
        import_note(importer, TOPIC_ANY, row->line,
                    "this row starts like a comment, but is imported; if it is one, remove it");
}

static void continue_entry(struct importer *importer, const struct grid_row *row)
{
    struct import_entry *last = importer->count ? &importer->entries[importer->count - 1] : NULL;

    if (last && last->row + last->row_count == row)
        last->row_count++;
}

/* A row that was typed with another delimiter, or quoted whole, also comes as one cell. */
static bool is_heading(const struct grid_row *row)
{
    const char *cell = first_filled(row);
    int delimiters = 0;

    for (const char *at = cell; *at; at++)
        delimiters += strchr(",;|", *at) != NULL;
    return row->filled == 1 && !import_is_address(cell) && (delimiters < 2 || *cell == '#');
}

static void enter_section(struct importer *importer, const struct grid_row *row,
                          struct section *section)
{
    const char *text = first_filled(row);
    int table = words_heading_table(text);

    /* A comment starts no module, but it may be a Markdown heading that names another table. */
    if (table >= 0 || !is_comment(text))
        section->table = table;
    if (is_comment(text))
        return;
    section->heading = text;
    import_note(importer, TOPIC_ANY, row->line,
                "\"%.60s\" is taken as a heading; if it is a data point, fill in its row", text);
}

/* As for the first titles, a heading or comment just above them says which table follows. */
static void enter_titles(const struct importer *importer, const struct grid_row *row,
                         struct section *section)
{
    section->other_titles_line = keeps_the_columns(importer, row) ? 0 : row->line;
    if (row > importer->grid.rows && is_heading(row - 1) && !is_rule(row - 1))
        section->table = words_heading_table(first_filled(row - 1));
}

static void note_rows_above_titles(struct importer *importer)
{
    for (size_t i = 0; i < importer->first_row; i++) {
        const struct grid_row *row = &importer->grid.rows[i];
        if (row != importer->titles && row->filled > 1 &&
            import_is_address(import_cell(importer, row, FIELD_ADDRESS)))
            import_note(importer, TOPIC_ANY, row->line,
                        "left out, as it is above the column titles; if it is a data point, move "
                        "it below them");
    }
}

void import_rows(struct importer *importer)
{
    struct section section = {.heading = "", .table = SDT_IMPORT_UNSET};
    bool full = rows_are_full(importer);

    note_rows_above_titles(importer);
    if (importer->titles->count > 0 && importer->first_row >= 2)
        section.table = words_heading_table(first_filled(importer->titles - 1));

    for (size_t i = importer->first_row; i < importer->grid.count; i++) {
        const struct grid_row *row = &importer->grid.rows[i];
        if (is_rule(row))
            continue;
        if (repeats_titles(importer, row) || is_title_row(importer, row))
            enter_titles(importer, row, &section);
        else if (continues(importer, row))
            continue_entry(importer, row);
        else if (is_total(importer, row))
            import_note(importer, TOPIC_ANY, row->line,
                        "left out, as it is a total; if it is a data point, fill in its row");
        else if (is_reserved(importer, row))
            import_note(importer, TOPIC_ANY, row->line,
                        "left out, as it is reserved; to keep it, give it a name");
        else if (is_heading(row))
            enter_section(importer, row, &section);
        else if (row->filled > 1 && has_only_prose(importer, row))
            import_note(importer, TOPIC_ANY, row->line,
                        "left out, as it has no address; if it is a data point, fill in its row");
        else
            add_entry(importer, row, &section, full);
    }
}

/* Finds the row of titles, and settles what each column holds. */
#include "sdt/import/importer.h"

#include "sdt/import/number.h"
#include "sdt/import/words.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

#define MAX_ROWS_ABOVE_TITLES 100

static const char *const field_names[] = {
    "address", "table",  "function",    "type",     "registers", "bytes",  "length",
    "end",     "sign",   "bits",        "order",    "scale",     "offset", "formula",
    "unit",    "access", "writable",    "readonly", "min",       "max",    "invalid",
    "name",    "alias",  "description", "module",   "range",     "ignore", NULL,
};

/* One FIELD=COLUMN of the options. */
struct choice {
    enum import_field field;
    char title[WORDS_KEY_SIZE];
};

struct column_search {
    struct importer *importer; /* NULL while titles are only rated */
    struct choice choices[GRID_MAX_COLUMNS];
    int choice_count;
    int width;
};

static bool parse_choice(struct column_search *search, const char *text, int length)
{
    char name[WORDS_KEY_SIZE];
    char key[WORDS_KEY_SIZE];
    int name_length = (int)strcspn(text, "=,");
    int field = 0;

    snprintf(name, sizeof name, "%.*s", name_length, text);
    words_fold(name, key);
    while (field_names[field] && strcmp(field_names[field], key) != 0)
        field++;
    if (!field_names[field] || name_length + 1 >= length ||
        search->choice_count == GRID_MAX_COLUMNS) {
        struct buf remedy = {0};
        if (!search->importer)
            return false;
        reader_suggest(&remedy, field_names[field] ? "" : key, field_names);
        import_ask(search->importer, TOPIC_ANY, 0,
                   "\"%.*s\" in --columns is not FIELD=COLUMN; for the field, %s", length, text,
                   buf_text(&remedy));
        buf_free(&remedy);
        return false;
    }
    struct choice *choice = &search->choices[search->choice_count++];
    choice->field = (enum import_field)field;
    snprintf(choice->title, sizeof choice->title, "%.*s", length - name_length - 1,
             text + name_length + 1);
    return true;
}

static bool parse_choices(struct column_search *search, const char *text)
{
    while (text && *text) {
        int length = (int)strcspn(text, ",");
        if (!parse_choice(search, text, length))
            return false;
        text += length + (text[length] == ',');
    }
    return true;
}

static int chosen_column(const struct choice *choice, const struct grid_row *titles)
{
    int number = number_count(choice->title);

    if (number > 0)
        return number <= GRID_MAX_COLUMNS ? number - 1 : SDT_IMPORT_UNSET;
    for (int column = 0; column < titles->count; column++) {
        if (strcasecmp(titles->cells[column], choice->title) == 0)
            return column;
    }
    return SDT_IMPORT_UNSET;
}

/* How many of the row's cells are known as titles; 0 unless one is the address's. `is_data` tells
 * that the options put the address in a column where this row has one. */
static int title_score(const struct column_search *search, const struct grid_row *row,
                       bool *is_data)
{
    unsigned all = 0;
    int score = 0;

    for (int column = 0; column < row->count; column++) {
        unsigned fields = import_title_fields(row->cells[column]);
        for (int i = 0; i < search->choice_count && row->filled > 1; i++) {
            if (chosen_column(&search->choices[i], row) == column)
                fields |= 1U << search->choices[i].field;
        }
        if (fields & 1U << FIELD_ADDRESS && import_is_address(row->cells[column]))
            *is_data = true;
        all |= fields;
        score += fields != 0;
    }
    return all & 1U << FIELD_ADDRESS && score >= 2 ? score : 0;
}

/* The score of the first row that has titles, or 0. `next` gets the index of the row after it. */
static int first_titles(const struct column_search *search, const struct grid *grid, size_t *next,
                        bool *is_data)
{
    int score = 0;

    for (*next = 0; score == 0 && *next < grid->count && *next < MAX_ROWS_ABOVE_TITLES; ++*next) {
        *is_data = false;
        score = title_score(search, &grid->rows[*next], is_data);
    }
    return score;
}

int import_rate_titles(const struct importer *importer, const struct grid *grid)
{
    struct column_search search = {0};
    size_t next;
    bool is_data;

    parse_choices(&search, importer->options->columns);
    return first_titles(&search, grid, &next, &is_data);
}

static bool find_titles(const struct column_search *search)
{
    static const struct grid_row no_titles = {.line = 1};
    struct importer *importer = search->importer;
    const struct grid *grid = &importer->grid;
    bool is_data = false;
    size_t next;
    int score = first_titles(search, grid, &next, &is_data);

    if (grid->fault) {
        import_ask(importer, TOPIC_ANY, grid->fault_line, "%s", grid->fault);
        return false;
    }
    if (score == 0) {
        import_ask(importer, TOPIC_ANY, 0,
                   "no row has column titles such as Address and Name%s; add one, or give the "
                   "columns by title or number, as in --columns address=1,name=2,type=3",
                   grid->delimited ? ", parted by commas, semicolons or tabs" : "");
        import_offer_columns(importer, "address=COLUMN,name=COLUMN");
        return false;
    }
    importer->titles = is_data ? &no_titles : &grid->rows[next - 1];
    importer->first_row = is_data ? next - 1 : next;
    return true;
}

/* How many of the column's cells fit the field, and how many it has. */
static size_t count_fits(const struct importer *importer, int column, enum import_field field,
                         size_t *filled)
{
    size_t fits = 0;

    *filled = 0;
    for (size_t i = importer->first_row; i < importer->grid.count; i++) {
        const struct grid_row *row = &importer->grid.rows[i];
        const char *cell = grid_cell(row, column);
        if (row->filled == 1 || words_is_blank(cell) ||
            strcmp(cell, grid_cell(importer->titles, column)) == 0)
            continue;
        ++*filled;
        fits += import_cell_fits(field, cell);
    }
    return fits;
}

static bool mostly_fits(const struct importer *importer, int column, enum import_field field)
{
    size_t filled;
    return count_fits(importer, column, field, &filled) * 2 > filled;
}

static bool is_empty(const struct importer *importer, int column)
{
    size_t filled;
    return count_fits(importer, column, FIELD_IGNORE, &filled) == 0;
}

/* Whether some title says "address" and nothing else. */
static bool has_plain_address(const struct column_search *search)
{
    const struct grid_row *titles = search->importer->titles;

    for (int column = 0; column < search->width; column++) {
        unsigned fields = import_title_fields(grid_cell(titles, column));
        if (search->importer->chosen[column]
                ? search->importer->fields[column] == FIELD_ADDRESS
                : fields & 1U << FIELD_ADDRESS && !(fields & 1U << FIELD_REGISTERS))
            return true;
    }
    return false;
}

/* The first field that the title allows and that most cells fit. Failing that, it is the one that
 * the most cells fit, so that the others are refused row by row and not ignored. */
static enum import_field classify(const struct column_search *search, int column)
{
    const struct importer *importer = search->importer;
    unsigned fields = import_title_fields(grid_cell(importer->titles, column));
    enum import_field likeliest = FIELD_UNKNOWN;
    size_t most = 0;

    if (is_empty(importer, column))
        return FIELD_IGNORE;
    /* "Registers" counts them, unless nothing else gives the address. */
    if (fields & 1U << FIELD_REGISTERS && has_plain_address(search))
        fields &= ~(1U << FIELD_ADDRESS);
    for (enum import_field field = 0; field <= FIELD_IGNORE; field++) {
        size_t filled;
        if (!(fields & 1U << field))
            continue;
        size_t fits = count_fits(importer, column, field, &filled);
        if (fits * 2 > filled)
            return field;
        if (field == FIELD_END || field == FIELD_SIGN)
            continue; /* their titles are common words, which alone prove nothing */
        if (likeliest == FIELD_UNKNOWN || fits > most || (fits == most && field == FIELD_TYPE)) {
            likeliest = field;
            most = fits;
        }
    }
    return likeliest;
}

static void apply_choices(struct column_search *search)
{
    struct importer *importer = search->importer;

    for (int i = 0; i < search->choice_count; i++) {
        const struct choice *choice = &search->choices[i];
        int column = chosen_column(choice, importer->titles);
        if (column < 0 || column >= search->width || importer->chosen[column] ||
            (choice->field != FIELD_IGNORE && importer->columns[choice->field] >= 0)) {
            import_ask(importer, TOPIC_ANY, importer->titles->line,
                       "%s=%s in --columns names no column, or repeats a column or a field; give "
                       "each once, by its title or its number from 1",
                       field_names[choice->field], choice->title);
            continue;
        }
        importer->chosen[column] = true;
        importer->fields[column] = choice->field;
        if (choice->field != FIELD_IGNORE)
            importer->columns[choice->field] = column;
    }
}

/* Gives the column its field, or else makes it one to ignore. */
static void assign(struct column_search *search, int column)
{
    struct importer *importer = search->importer;
    enum import_field field = importer->fields[column];
    int other = importer->columns[field];

    if (other < 0) {
        importer->columns[field] = column;
    } else if (importer->chosen[other] || field >= FIELD_NAME) {
        importer->fields[column] = FIELD_IGNORE;
    } else if (field == FIELD_ADDRESS && importer->second_address < 0) {
        importer->second_address = column;
    } else {
        import_ask(importer, TOPIC_ANY, importer->titles->line,
                   "both \"%.40s\" and \"%.40s\" could give the %s; choose with --columns %s=%d or "
                   "--columns %s=%d",
                   import_title(importer, field), grid_cell(importer->titles, column),
                   field_names[field], field_names[field], other + 1, field_names[field],
                   column + 1);
        import_offer_columns(importer, "%s=%d|%s=%d", field_names[field], other + 1,
                             field_names[field], column + 1);
    }
}

/* A column of scales or orders that went unread would give wrong values and no error. */
static void check_unknown(const struct column_search *search, int column)
{
    static const enum import_field vital[] = {FIELD_ORDER, FIELD_ACCESS, FIELD_TYPE, FIELD_TABLE,
                                              FIELD_SCALE};
    struct importer *importer = search->importer;
    size_t filled;

    /* A few cells beyond the titles have spilled over from their rows, and are no column. */
    count_fits(importer, column, FIELD_IGNORE, &filled);
    if (importer->titles->count > 0 && column >= importer->titles->width &&
        filled * 4 < importer->grid.count)
        return;

    for (size_t i = 0; i < sizeof vital / sizeof vital[0]; i++) {
        if (importer->columns[vital[i]] >= 0 || !mostly_fits(importer, column, vital[i]))
            continue;
        import_ask(importer, TOPIC_ANY, importer->titles->line,
                   "column %d, \"%.40s\", has no known title, but could give the %s; say --columns "
                   "%s=%d, or --columns ignore=%d",
                   column + 1, grid_cell(importer->titles, column), field_names[vital[i]],
                   field_names[vital[i]], column + 1, column + 1);
        import_offer_columns(importer, "%s=%d|ignore=%d", field_names[vital[i]], column + 1,
                             column + 1);
        importer->fields[column] = vital[i];
        return;
    }
}

/* "Offset" is often an address, unless it follows the scale or most of its cells cannot be. */
static bool is_value_offset(const struct importer *importer, int column)
{
    int scale = importer->columns[FIELD_SCALE];
    size_t rows;
    size_t offsets;
    size_t zeros = 0;

    if (importer->columns[FIELD_ADDRESS] < 0)
        return false;
    count_fits(importer, importer->columns[FIELD_ADDRESS], FIELD_ADDRESS, &rows);
    for (size_t i = importer->first_row; i < importer->grid.count; i++)
        zeros += strcmp(grid_cell(&importer->grid.rows[i], column), "0") == 0;
    return (scale >= 0 && scale < column) || (zeros > 1 && zeros * 2 > rows) ||
           count_fits(importer, column, FIELD_ADDRESS, &offsets) * 2 <= rows;
}

static void check_offset(const struct column_search *search)
{
    struct importer *importer = search->importer;
    int column = importer->columns[FIELD_OFFSET];

    if (column < 0 || importer->chosen[column] || is_value_offset(importer, column))
        return;
    import_ask(importer, TOPIC_ANY, importer->titles->line,
               "\"%.40s\" could be an address, or be added to the value; say --columns address=%d, "
               "--columns offset=%d or --columns ignore=%d",
               import_title(importer, FIELD_OFFSET), column + 1, column + 1, column + 1);
    import_offer_columns(importer, "address=%d|offset=%d|ignore=%d", column + 1, column + 1,
                         column + 1);
}

static void report_unused(const struct column_search *search)
{
    struct importer *importer = search->importer;
    struct buf list = {0};

    for (int column = 0; column < search->width; column++) {
        if (importer->fields[column] < FIELD_RANGE || importer->chosen[column] ||
            is_empty(importer, column))
            continue;
        if (importer->fields[column] == FIELD_UNKNOWN)
            check_unknown(search, column);
        buf_printf(&list, "%s%d \"%.40s\"", list.length ? ", " : "", column + 1,
                   grid_cell(importer->titles, column));
    }
    if (list.length > 0)
        import_assume(importer, TOPIC_ANY, importer->titles->line,
                      "these columns are not used: %s; to use one, give --columns FIELD=NUMBER",
                      buf_text(&list));
    buf_free(&list);
}

/* The columns in question are taken as offered, so that the questions which follow from them are
 * asked in the same run. */
static void assume_offered_columns(struct importer *importer, int width)
{
    for (int column = 0; column < width; column++) {
        enum import_field field = importer->fields[column];
        if (field < FIELD_IGNORE && importer->columns[field] < 0)
            importer->columns[field] = column;
    }
}

void import_find_columns(struct importer *importer, struct grid *grid)
{
    struct column_search search = {.importer = importer};

    importer->grid = *grid;
    for (int column = 0; column < GRID_MAX_COLUMNS; column++)
        importer->fields[column] = FIELD_UNKNOWN;

    importer->second_address = SDT_IMPORT_UNSET;
    for (int field = 0; field < FIELD_IGNORE; field++)
        importer->columns[field] = SDT_IMPORT_UNSET;
    if (!parse_choices(&search, importer->options->columns) || !find_titles(&search))
        return;

    search.width = importer->titles->count ? importer->titles->count
                                           : importer->grid.rows[importer->first_row].count;
    apply_choices(&search);
    for (int column = 0; column < search.width; column++) {
        if (importer->chosen[column])
            continue;
        importer->fields[column] = classify(&search, column);
        if (importer->fields[column] < FIELD_IGNORE)
            assign(&search, column);
    }
    check_offset(&search);
    report_unused(&search);
    assume_offered_columns(importer, search.width);
    if (importer->columns[FIELD_ADDRESS] < 0 && importer->columns[FIELD_OFFSET] < 0)
        import_ask(importer, TOPIC_ANY, importer->titles->line,
                   "no column below these titles holds addresses; fill one in, or name it with "
                   "--columns address=NUMBER");
}

const char *import_title(const struct importer *importer, enum import_field field)
{
    return grid_cell(importer->titles, importer->columns[field]);
}

const char *import_cell(const struct importer *importer, const struct grid_row *row,
                        enum import_field field)
{
    const char *cell = grid_cell(row, importer->columns[field]);
    return words_is_blank(cell) ? "" : cell;
}

bool import_is_prose(const struct importer *importer, int column)
{
    enum import_field field = importer->fields[column];
    return field >= FIELD_NAME && field != FIELD_MODULE &&
           !(field == FIELD_IGNORE && importer->chosen[column]);
}

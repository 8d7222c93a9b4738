#include "sdt/import/grid.h"

#include <stdlib.h>
#include <string.h>

#define OUT_OF_MEMORY "out of memory; free some, or make the file smaller"

/* Cells are cut out of the text in place, which never makes them longer. */
struct splitter {
    struct grid *grid;
    char *at;
    char delimiter;
    int line;
};

/* What typesetting leaves in text that was copied from a manual; "" stands for nothing. */
static const char *const look_alikes[][2] = {
    {"\u00A0", " "}, {"\u2009", " "}, {"\u202F", " "}, {"\u3000", " "}, {"\u2010", "-"},
    {"\u2011", "-"}, {"\u2013", "-"}, {"\u2014", "-"}, {"\u2212", "-"}, {"\u2019", "'"},
    {"\u00AD", ""},  {"\u200B", ""},  {"\u200E", ""},  {"\u200F", ""},  {"\uFEFF", ""},
};

/* The next byte of a cell in its plain form; NUL for one to drop. */
static char next_plain(const char **at)
{
    unsigned char byte = (unsigned char)**at;

    for (size_t i = 0; byte >= 0x80 && i < sizeof look_alikes / sizeof look_alikes[0]; i++) {
        size_t length = strlen(look_alikes[i][0]);
        if (strncmp(*at, look_alikes[i][0], length) == 0) {
            *at += length;
            return look_alikes[i][1][0];
        }
    }
    ++*at;
    return (char)(byte < ' ' || byte == 0x7F ? ' ' : byte);
}

const char *grid_tidy(char *cell)
{
    char *end = cell;

    for (const char *at = cell; *at;) {
        char plain = next_plain(&at);
        if (plain && (plain != ' ' || (end > cell && end[-1] != ' ')))
            *end++ = plain;
    }
    end -= end > cell && end[-1] == ' ';
    *end = '\0';

    /* ="0001" and '0001 are how a spreadsheet is kept from dropping the zeros. */
    if (end - cell >= 3 && cell[0] == '=' && cell[1] == '"' && end[-1] == '"') {
        end[-1] = '\0';
        return cell + 2;
    }
    return cell[0] == '\'' && cell[1] >= '0' && cell[1] <= '9' ? cell + 1 : cell;
}

static bool ends_cell(const struct splitter *splitter, char letter)
{
    return letter == splitter->delimiter || letter == '\n' || letter == '\r' || letter == '\0';
}

static void fail(struct splitter *splitter, const char *fault)
{
    splitter->grid->fault = fault;
    splitter->grid->fault_line = splitter->line;
}

/* Copies the quoted text that starts here to `to`, and returns its end there. */
static char *unquote(struct splitter *splitter, char *to)
{
    char *at = splitter->at + 1;
    bool stands_alone = ends_cell(splitter, *at);
    int breaks = 0;

    for (; *at && (*at != '"' || at[1] == '"'); at++) {
        breaks += *at == '\n' || (*at == '\r' && at[1] != '\n');
        at += *at == '"';
        *to++ = *at;
    }
    /* A stray quote, such as a ditto mark, would swallow the rows up to the next one. */
    if (!*at || (breaks > 0 && (stands_alone || !ends_cell(splitter, at[1 + strspn(at + 1, " ")]))))
        fail(splitter, "a quotation mark opens a cell here and nothing closes it; remove it, or "
                       "save the file again from a spreadsheet");
    splitter->at = *at ? at + 1 : at;
    splitter->line += breaks;
    return to;
}

/* `more` tells whether the row goes on. */
static const char *split_cell(struct splitter *splitter, bool *more)
{
    splitter->at += strspn(splitter->at, " ");
    char *cell = splitter->at;
    char *to = *cell == '"' ? unquote(splitter, cell) : cell;

    while (!ends_cell(splitter, *splitter->at))
        *to++ = *splitter->at++;
    char end = *splitter->at;
    if (end)
        splitter->at += end == '\r' && splitter->at[1] == '\n' ? 2 : 1;
    *more = end == splitter->delimiter;
    *to = '\0';
    return grid_tidy(cell);
}

static void split_row(struct splitter *splitter, struct grid_row *row)
{
    *row = (struct grid_row){.line = splitter->line};
    for (bool more = true; more && !splitter->grid->fault;) {
        bool spaced = *splitter->at == ' ' && splitter->at[strspn(splitter->at, " ")] != '"';
        const char *cell = split_cell(splitter, &more);
        if (row->count == GRID_MAX_COLUMNS) {
            if (*cell)
                fail(splitter, "this row has too many cells; remove the columns not needed");
            continue;
        }
        row->spaced |= (uint64_t)(spaced && *cell) << row->count;
        row->cells[row->count++] = cell;
        if (*cell) {
            row->filled++;
            row->width = row->count;
        }
    }
    splitter->line++;
}

static void keep_row(struct splitter *splitter, const struct grid_row *row)
{
    struct grid *grid = splitter->grid;
    bool is_full = (grid->count & (grid->count - 1)) == 0;

    if (grid->count == GRID_MAX_ROWS) {
        fail(splitter, "the table has too many rows; keep those that the gateway should read");
        return;
    }
    struct grid_row *rows =
        is_full ? realloc(grid->rows, (grid->count * 2 + 1) * sizeof *rows) : grid->rows;
    if (!rows) {
        fail(splitter, OUT_OF_MEMORY);
        return;
    }
    grid->rows = rows;
    rows[grid->count++] = *row;
}

void grid_split(struct grid *grid, const char *text, char delimiter)
{
    *grid = (struct grid){.text = strdup(text), .delimited = true};
    struct splitter splitter = {grid, grid->text, delimiter, 1};

    if (!grid->text) {
        fail(&splitter, OUT_OF_MEMORY);
        return;
    }
    while (*splitter.at && !grid->fault) {
        struct grid_row row;
        split_row(&splitter, &row);
        if (row.filled > 0 && !grid->fault)
            keep_row(&splitter, &row);
    }
}

void grid_free(struct grid *grid)
{
    free(grid->text);
    free(grid->rows);
    *grid = (struct grid){0};
}

const char *grid_cell(const struct grid_row *row, int column)
{
    return column >= 0 && column < row->count ? row->cells[column] : "";
}

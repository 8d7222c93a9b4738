/* Finds the rows in which an unquoted delimiter has cut a text in two, and moved the later cells to
 * the right. Where the last column is often empty, the number of cells does not show that. */
#include "sdt/import/importer.h"

#include "sdt/import/number.h"
#include "sdt/import/words.h"

#include <ctype.h>
#include <string.h>

#define MAX_SHIFT 4
#define MAX_SYMBOL 5 /* of a unit, in bytes */

/* What the table's rows are like. */
struct shape {
    const struct importer *importer;
    int count;        /* of cells, in most rows */
    int width;        /* up to the last column that has a title, or is often filled */
    uint64_t numeric; /* a bit for each column that mostly holds numbers */
    bool spaced;      /* most rows have a space after their delimiters */
};

static bool is_number(const char *cell)
{
    struct number_factor factor;
    return number_factor(cell, SDT_POINT, &factor) || import_is_address(cell);
}

static struct shape find_shape(const struct importer *importer)
{
    struct shape shape = {.importer = importer, .width = importer->titles->width};
    size_t counts[GRID_MAX_COLUMNS + 1] = {0};
    size_t spaced = 0;

    for (size_t i = 0; i < importer->count; i++) {
        counts[importer->entries[i].row->count]++;
        spaced += __builtin_popcountll(importer->entries[i].row->spaced) > 1;
    }
    counts[importer->titles->count]++;
    for (int count = 1; count <= GRID_MAX_COLUMNS; count++)
        shape.count = counts[count] > counts[shape.count] || shape.count == 0 ? count : shape.count;
    shape.spaced = spaced * 2 > importer->count;

    for (int column = 0; column < GRID_MAX_COLUMNS; column++) {
        size_t filled = 0;
        size_t numbers = 0;
        for (size_t i = 0; i < importer->count; i++) {
            const char *cell = grid_cell(importer->entries[i].row, column);
            filled += !words_is_blank(cell);
            numbers += is_number(cell);
        }
        shape.numeric |= (uint64_t)(numbers > 0 && numbers * 2 >= filled) << column;
        if (filled * 2 > importer->count && column >= shape.width)
            shape.width = column + 1;
    }
    return shape;
}

static bool fits(const struct shape *shape, int column, const char *cell)
{
    enum import_field field = shape->importer->fields[column];

    if (words_is_blank(cell) || column >= shape->width)
        return true;
    if (field == FIELD_MIN || field == FIELD_MAX || field == FIELD_OFFSET ||
        (field != FIELD_UNIT && shape->numeric >> column & 1 &&
         (field >= FIELD_NAME || is_number(cell))))
        return is_number(cell);
    return field >= FIELD_NAME || import_cell_fits(field, cell) ||
           (field == FIELD_TABLE && import_cell_fits(FIELD_FUNCTION, cell));
}

/* Counts the cells after `cut` that would be out of place if each belonged `shift` to the left. */
static int count_misfits(const struct shape *shape, const struct grid_row *row, int cut, int shift)
{
    int misfits = 0;

    for (int column = cut + 1; column + shift < row->count; column++)
        misfits += !fits(shape, column, row->cells[column + shift]);
    return misfits;
}

static bool changes_a_value(const struct shape *shape, const struct grid_row *row, int cut,
                            int shift)
{
    for (int column = cut + 1; column < row->count; column++) {
        if (shape->importer->fields[column] < FIELD_NAME &&
            strcmp(row->cells[column], grid_cell(row, column + shift)) != 0)
            return true;
    }
    return false;
}

/* Whether the `shift` cells after column `cut` look like the rest of its text. It compares two
 * readings of the row: as it stands, and with those cells put back into the text. */
static bool is_cut(const struct shape *shape, const struct grid_row *row, int cut, int shift)
{
    const char *piece = row->cells[cut + 1];
    enum import_field under = shape->importer->fields[cut + 1];
    /* The row has `shift` cells more than most, or just those cells begin with a space. */
    bool is_long = row->count - shift >= shape->count;
    bool is_spaced = !shape->spaced && row->spaced == ((UINT64_C(1) << shift) - 1) << (cut + 1);

    for (int column = cut; column <= cut + shift; column++) {
        if (!*row->cells[column])
            return false;
    }
    /* A type, a table or the like that stands under its own title is no piece of a text. */
    bool is_in_place = under < FIELD_NAME && under != FIELD_UNIT && fits(shape, cut + 1, piece);
    /* Nor is a number among numbers, unless it goes on a list or a decimal comma in the text. */
    if (is_number(piece) && shape->numeric >> (cut + 1) & 1)
        is_in_place =
            !is_spaced && !(is_long && isdigit((unsigned char)strchr(row->cells[cut], 0)[-1]));
    if (is_in_place || !changes_a_value(shape, row, cut, shift))
        return false;
    int moved = count_misfits(shape, row, cut, shift);
    int as_it_stands = count_misfits(shape, row, cut, 0);
    if (moved != as_it_stands)
        return moved == 0 || (moved < as_it_stands && is_long);

    /* Both readings fit, so only the comma's space, or cells too many, can tell. */
    bool overflows = row->width - shift == shape->width;
    /* A space before a text or a unit under its own title is only untidy. */
    bool suits_its_column = (under >= FIELD_NAME && under < FIELD_IGNORE) ||
                            (under == FIELD_UNIT && strlen(piece) <= MAX_SYMBOL);
    return (is_spaced && (is_long || overflows || !suits_its_column)) ||
           row->count - shift == shape->count ||
           (overflows && under < FIELD_NAME && !is_number(piece));
}

static void check_row(struct importer *importer, const struct shape *shape,
                      struct import_entry *entry)
{
    const struct grid_row *row = entry->row;

    for (int cut = row->count - 1; cut >= 0; cut--) {
        if (importer->fields[cut] < FIELD_NAME || is_number(row->cells[cut]))
            continue;
        for (int shift = 1; shift <= MAX_SHIFT && cut + shift < row->count; shift++) {
            if (!is_cut(shape, row, cut, shift))
                continue;
            import_refuse(importer, entry,
                          "\"%.40s\" seems to be the rest of \"%.40s\", which moves the later "
                          "cells under the wrong titles; put quotes around a cell that holds the "
                          "delimiter, or give the row as many cells as the others",
                          row->cells[cut + 1], row->cells[cut]);
            return;
        }
    }
}

void import_shifts(struct importer *importer)
{
    if (!importer->grid.delimited)
        return;
    struct shape shape = find_shape(importer);

    for (size_t i = 0; i < importer->count; i++) {
        if (!importer->entries[i].refused)
            check_row(importer, &shape, &importer->entries[i]);
    }
}

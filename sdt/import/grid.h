/* Rows of cells, and how delimited text is split into them. Private to sdt/; one thread at a time.
 */
#ifndef SDT_IMPORT_GRID_H
#define SDT_IMPORT_GRID_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define GRID_MAX_COLUMNS 64
#define GRID_MAX_ROWS 10000

/* Cells are trimmed, and have one plain space for any run of white space. */
struct grid_row {
    int line;
    int count;       /* of cells, at most GRID_MAX_COLUMNS */
    int filled;      /* how many are not empty */
    int width;       /* up to the last that is not empty */
    uint64_t spaced; /* a bit for each cell that began with a space, and not in quotes */
    uint64_t merged; /* a bit for each cell that is part of the one above, and repeats its text */
    const char *cells[GRID_MAX_COLUMNS];
};

/* Rows with nothing in them are left out. */
struct grid {
    char *text;
    struct grid_row *rows;
    size_t count;
    const char *fault; /* "cause; remedy" if the rows end before the text does */
    int fault_line;
    bool delimited; /* so that a stray delimiter may have moved cells */
};

/* `text` is UTF-8, and is copied. */
void grid_split(struct grid *grid, const char *text, char delimiter);
void grid_free(struct grid *grid);

/* Makes text into a cell, in place. */
const char *grid_tidy(char *cell);

/* "" for a column that the row lacks, or that is negative. */
const char *grid_cell(const struct grid_row *row, int column);

#endif

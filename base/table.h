/* Text in aligned columns. Zero-initialise it and set `alignment`. One thread at a time. */
#ifndef BASE_TABLE_H
#define BASE_TABLE_H

#include "base/buf.h"

#define TABLE_MAX_COLUMNS 8

struct table {
    const char *alignment; /* 'l' or 'r' for each column */
    struct buf cells;      /* each ends in NUL */
};

/* Fills the next cell; rows wrap by themselves. Control characters are shown as '?'. */
void table_cell(struct table *table, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Fills a cell with each of the words, which NULL ends. */
void table_heading(struct table *table, const char *const *words);

/* Appends the rows to `out` and empties the table. */
void table_finish(struct table *table, struct buf *out);

#endif

#include "base/table.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define GUTTER 2
#define MAX_PADDED_WIDTH 60 /* one long text must not push every other row aside */

void table_cell(struct table *table, const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);

    if (length < 0) {
        table->cells.failed = true;
        return;
    }
    for (char *at = text; *at; at++) {
        if (iscntrl((unsigned char)*at))
            *at = '?';
    }
    buf_append(&table->cells, text, (size_t)length + 1);
    free(text);
}

void table_heading(struct table *table, const char *const *words)
{
    for (; *words; words++)
        table_cell(table, "%s", *words);
}

static int width_of(const char *text)
{
    int width = 0;

    for (; *text; text++)
        width += (*text & 0xC0) != 0x80; /* a UTF-8 character counts once */
    return width;
}

void table_finish(struct table *table, struct buf *out)
{
    const char *first = buf_text(&table->cells);
    const char *end = table->cells.failed ? first : first + table->cells.length;
    size_t columns = strlen(table->alignment);
    int widths[TABLE_MAX_COLUMNS] = {0};
    size_t column = 0;
    int owed = 0; /* spaces, printed only if text follows them */

    for (const char *cell = first; cell < end; cell += strlen(cell) + 1) {
        if (width_of(cell) > widths[column] && width_of(cell) <= MAX_PADDED_WIDTH)
            widths[column] = width_of(cell);
        column = (column + 1) % columns;
    }
    column = 0;
    for (const char *cell = first; cell < end; cell += strlen(cell) + 1) {
        int padding = width_of(cell) < widths[column] ? widths[column] - width_of(cell) : 0;
        int before = table->alignment[column] == 'r' ? padding : 0;

        owed += before;
        if (*cell) {
            buf_printf(out, "%*s%s", owed, "", cell);
            owed = 0;
        }
        owed += padding - before + GUTTER;
        column = (column + 1) % columns;
        if (column == 0) {
            buf_puts(out, "\n");
            owed = 0;
        }
    }
    out->failed |= table->cells.failed;
    buf_free(&table->cells);
}

/* Reads the sheets of an XLSX workbook as grids. Private to sdt/; one thread at a time. */
#ifndef SDT_IMPORT_WORKBOOK_H
#define SDT_IMPORT_WORKBOOK_H

#include "sdt/import/grid.h"

struct workbook;

/* The bytes must outlast the workbook. NULL, with "cause; remedy" in `fault`, if they are none. */
struct workbook *workbook_open(const char *bytes, size_t length, const char **fault);
void workbook_close(struct workbook *workbook); /* accepts NULL */

/* There is at least one sheet. They count from 0. */
int workbook_sheet_count(const struct workbook *workbook);
const char *workbook_sheet_name(const struct workbook *workbook, int sheet);

/* The grid is the caller's, and may have a fault. Its lines are the sheet's row numbers. */
void workbook_read_sheet(struct workbook *workbook, int sheet, struct grid *grid);

#endif

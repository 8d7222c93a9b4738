/* The XML parts of a ZIP archive in memory, through minizip and expat. Private to sdt/; one thread
 * at a time. */
#ifndef SDT_IMPORT_PACKAGE_H
#define SDT_IMPORT_PACKAGE_H

#include <stdbool.h>
#include <stddef.h>

#define PACKAGE_DAMAGED                                                                            \
    "this workbook is damaged, or is not XLSX; save the table from a spreadsheet as CSV or XLSX"

struct package;

/* Names come without their namespace prefix. Any of the three may be NULL. */
struct package_handlers {
    void (*start)(void *context, const char *name, const char **attributes);
    void (*end)(void *context, const char *name);
    void (*text)(void *context, const char *text, size_t length);
};

/* The bytes must outlast the package. NULL if they are no archive. */
struct package *package_open(const char *bytes, size_t length);
void package_close(struct package *package); /* accepts NULL */

bool package_has(struct package *package, const char *part);

/* Gives NULL, or "cause; remedy". All calls together unpack a bounded number of bytes. */
const char *package_parse(struct package *package, const char *part,
                          const struct package_handlers *handlers, void *context);

/* "" if there is none of that name. */
const char *package_attribute(const char **attributes, const char *name);

#endif

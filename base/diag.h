/* Problems found in a user's input, collected so that all can be reported at once.
 * Zero-initialise the list; one thread at a time. */
#ifndef BASE_DIAG_H
#define BASE_DIAG_H

#include "base/buf.h"

#define DIAG_MAX_TEXT ((size_t)256 << 10) /* later problems are only counted */

struct diag_list {
    size_t count;
    struct buf text; /* one line for each: "file:line: cause; remedy\n" */
};

/* The message gives the cause, then "; ", then the remedy. Line 0 stands for the whole file. */
void diag_add(struct diag_list *list, const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
void diag_vadd(struct diag_list *list, const char *file, int line, const char *format,
               va_list arguments) __attribute__((format(printf, 4, 0)));

/* The lines. If there was no memory for them, a line that says so. */
const char *diag_text(const struct diag_list *list);

void diag_free(struct diag_list *list);

#endif

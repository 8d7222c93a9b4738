/* Allocation for the daemon's own small objects. Running out is fatal: the service manager starts
 * it again, which is safer than carrying on with half a device. Any thread. */
#ifndef BASE_MEMORY_H
#define BASE_MEMORY_H

#include <stddef.h>

_Noreturn void memory_exhausted(void);

void *memory_checked(void *allocation); /* returns it, unless it is NULL */
void *memory_zeroed(size_t count, size_t size);
char *memory_format(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Frees `*slot` and puts a copy of `text`, which may be NULL, in it. */
void memory_set_text(char **slot, const char *text);

#endif

#include "base/memory.h"

#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void memory_exhausted(void)
{
    log_error("out of memory; free some on the machine, or lower a gateway's outbox.maxReadings");
    abort();
}

void *memory_checked(void *allocation)
{
    if (!allocation)
        memory_exhausted();
    return allocation;
}

void *memory_zeroed(size_t count, size_t size)
{
    return memory_checked(calloc(count ? count : 1, size));
}

char *memory_format(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return memory_checked(length < 0 ? NULL : text);
}

void memory_set_text(char **slot, const char *text)
{
    char *copy = text ? memory_checked(strdup(text)) : NULL;
    free(*slot);
    *slot = copy;
}

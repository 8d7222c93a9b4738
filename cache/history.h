/* The history's unit of storage: a chunk, which holds what one module's points did for a while.
 * No I/O; one thread at a time. Running out of memory is fatal, as in base/memory.h.
 *
 * Its text is lines of two kinds. "@N" moves the time by N milliseconds, from 1970 at first.
 * "INDEX VALUE" gives the JSON value of the module's point of that index; null starts a gap. */
#ifndef CACHE_HISTORY_H
#define CACHE_HISTORY_H

#include "base/buf.h"
#include "sdt/model.h"

#define HISTORY_FILE_NAME "history.db"
#define HISTORY_NO_VALUE "null"

/* Both are part of the file's format: a reader relies on them. */
#define HISTORY_LONGEST_SPAN_MS INT64_C(7200000)
#define HISTORY_LARGEST_TEXT 65536

struct history_chunk {
    struct history_chunk *next;
    char *device;
    char *module;
    char *points;        /* a JSON list of objects with name, and perhaps unit and label */
    int64_t first, last; /* its earliest and latest times, in milliseconds since 1970 */
    int64_t time;        /* at the end of the text */
    size_t count;        /* of values */
    struct buf text;
};

struct history_chunk *history_chunk_new(const char *device, const struct sdt_module *module);
void history_chunk_free(struct history_chunk *chunk);

/* False if it is full, or the time is too far from its others. An empty one takes any value. */
bool history_chunk_add(struct history_chunk *chunk, int64_t time, size_t index, const char *value);

/* Goes through a chunk's text. Set `rest`, and zero the others. */
struct history_cursor {
    char *rest; /* its line ends are overwritten */
    int64_t time;
    size_t index;
    const char *value;
};

/* False at the end, where `rest` is empty, and at a line that is not in the format. */
bool history_cursor_next(struct history_cursor *cursor);

#endif

/* Reads the history's file as it was when it was opened, even while a gateway writes to it. One
 * thread at a time. */
#ifndef CACHE_HISTORY_READER_H
#define CACHE_HISTORY_READER_H

#include "cache/history_file.h"

#include <cjson/cJSON.h>

/* One name may come several times: each change of a module's points starts new ones. */
struct history_point {
    const char *device;
    const char *module;
    const char *name;
    const char *unit;  /* or NULL */
    const char *label; /* or NULL */
    void *chosen;      /* the caller's; history_read gives only the points where it is not NULL */
};

struct history_series;

/* Zero-initialise it. */
struct history_reader {
    struct history_point *points; /* all that were ever stored, by device and module */
    size_t point_count;
    size_t damaged; /* chunks that had to be skipped */
    char problem[HISTORY_PROBLEM_SIZE];

    /* The reader's. */
    const char *path;
    sqlite3 *database;
    struct history_series *series;
    size_t series_count;
};

/* These two return false, with `problem`, on failure. Close it either way. */
bool history_reader_open(struct history_reader *reader, const char *path);

/* Gives the values from `from` to just before `to`, in milliseconds since 1970, in the order of
 * their times. A value is JSON text. It stops early if `each` returns false. */
bool history_read(struct history_reader *reader, int64_t from, int64_t to,
                  bool (*each)(void *context, const struct history_point *point, int64_t time,
                               const char *value),
                  void *context);

void history_reader_close(struct history_reader *reader);

#endif

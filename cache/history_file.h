/* Writes the history's file, an SQLite database of compressed chunks. It waits for the disk; one
 * thread at a time.
 *
 * A batch only appends to one table and one index and trims their other ends, so it touches a
 * handful of pages besides its own, however many modules there are. That is what spares a card. */
#ifndef CACHE_HISTORY_FILE_H
#define CACHE_HISTORY_FILE_H

#include "cache/history.h"

#include <sqlite3.h>

#define HISTORY_PROBLEM_SIZE 512

struct history_limits {
    /* Counted in the gateway's running time, which no step of the wall clock can change. */
    int64_t keep_ms;
    int64_t bytes;
};

/* Set `path`, which must outlive it, and zero the rest. It is opened when it is needed. */
struct history_file {
    const char *path;
    sqlite3 *database;

    /* Of the last call of history_file_append. */
    char problem[HISTORY_PROBLEM_SIZE]; /* with its remedy; or "" */
    bool was_set_aside;                 /* it was damaged, and is now PATH.damaged */
    bool was_cut;                       /* chunks had to go before their time, for lack of room */
};

/* Stores all of the list durably, or none of it, and removes what the limits no longer allow.
 * `elapsed_ms` is the running time since the last call that succeeded. */
bool history_file_append(struct history_file *file, const struct history_chunk *chunks,
                         int64_t elapsed_ms, const struct history_limits *limits);

void history_file_close(struct history_file *file);

/* For history_reader.c too: SQLITE_OK for a history in our format, SQLITE_EMPTY for a database
 * without tables, SQLITE_FORMAT for a later format, or else what is wrong. */
int history_file_identify(sqlite3 *database);

#endif

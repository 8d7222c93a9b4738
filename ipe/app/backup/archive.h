/* A backup's file: an SQLite database of named files. One thread at a time.
 *
 * A function that fails returns false or NULL, and leaves "cause; remedy" in `error`. */
#ifndef IPE_APP_BACKUP_ARCHIVE_H
#define IPE_APP_BACKUP_ARCHIVE_H

#include "base/buf.h"

#include <sqlite3.h>
#include <stdint.h>
#include <sys/stat.h>

#define ARCHIVE_VERSION 1

enum archive_kind {
    ARCHIVE_GATEWAY_FILE,
    ARCHIVE_NAMED, /* by the gateway file; its name is the path as written there */
    ARCHIVE_STATE, /* its name is the path below the state folder */
};

struct archive {
    sqlite3 *db;
    const char *path;
    char error[512];
};

struct archive_entry {
    int64_t id;
    mode_t mode;
    char user[64], group[64]; /* by name, since the numbers differ between machines; or "" */
};

/* `path` must be an empty file, and outlive the archive. Nothing is kept until archive_commit. */
bool archive_create(struct archive *archive, const char *path);
bool archive_commit(struct archive *archive);

/* Checks the whole file first. */
bool archive_open(struct archive *archive, const char *path);
void archive_close(struct archive *archive); /* also after a failure to create or open */

/* Reads `fd` to its end. It replaces an entry of that kind and name. */
bool archive_add(struct archive *archive, enum archive_kind kind, const char *name, int fd);
bool archive_remove(struct archive *archive, enum archive_kind kind, const char *name);

bool archive_find(struct archive *archive, enum archive_kind kind, const char *name,
                  struct archive_entry *entry);

/* Appends the names of that kind, each with its NUL. */
bool archive_list(struct archive *archive, enum archive_kind kind, struct buf *names);

/* Hands the content to `take` in pieces. False if `take` returned false, too. */
bool archive_read(struct archive *archive, const struct archive_entry *entry,
                  bool (*take)(void *context, const void *bytes, size_t length), void *context);

#endif

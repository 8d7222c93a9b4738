#include "ipe/app/backup/archive.h"

#include "base/text.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define APPLICATION_ID 0x4d424231 /* "MBB1" */
#define PIECE_SIZE 65536

static const char schema[] =
    "PRAGMA journal_mode = MEMORY; PRAGMA foreign_keys = ON; BEGIN;"
    "PRAGMA application_id = %d; PRAGMA user_version = %d;"
    "CREATE TABLE file (id INTEGER PRIMARY KEY, kind INTEGER NOT NULL, name TEXT NOT NULL,"
    "  mode INTEGER NOT NULL, owner_group TEXT NOT NULL, owner_user TEXT NOT NULL,"
    "  UNIQUE (kind, name));"
    "CREATE TABLE piece (file INTEGER NOT NULL REFERENCES file ON DELETE CASCADE,"
    "  bytes BLOB NOT NULL, checksum INTEGER NOT NULL);"
    "CREATE INDEX piece_by_file ON piece (file);";

static bool fail(struct archive *archive, const char *cause, const char *remedy)
{
    snprintf(archive->error, sizeof archive->error, "%s: %s; %s", archive->path, cause, remedy);
    return false;
}

static bool check(struct archive *archive, int code)
{
    if (code == SQLITE_OK || code == SQLITE_DONE || code == SQLITE_ROW)
        return true;
    bool damaged = code == SQLITE_NOTADB || code == SQLITE_CORRUPT;
    return fail(archive, sqlite3_errmsg(archive->db),
                damaged ? "give a whole file that \"modbus-ipe backup\" wrote"
                        : "check the path, its rights and the room on the disk");
}

/* SQLite notices damage to its own structure, but not to what it holds. */
static int64_t checksum_of(const unsigned char *bytes, size_t length)
{
    return (int64_t)(text_hash_bytes(TEXT_HASH_START, bytes, length) >> 1U);
}

/* ?1 is the kind and ?2 the name. Binding to NULL, or stepping it, is only an error. */
static sqlite3_stmt *prepare(struct archive *archive, const char *sql, enum archive_kind kind,
                             const char *name)
{
    sqlite3_stmt *statement = NULL;
    if (check(archive, sqlite3_prepare_v2(archive->db, sql, -1, &statement, NULL))) {
        sqlite3_bind_int(statement, 1, kind);
        sqlite3_bind_text(statement, 2, name, -1, SQLITE_STATIC);
    }
    return statement;
}

static bool run(struct archive *archive, sqlite3_stmt *statement)
{
    bool done = statement && check(archive, sqlite3_step(statement));
    sqlite3_finalize(statement);
    return done;
}

bool archive_create(struct archive *archive, const char *path)
{
    char sql[sizeof schema + 32];
    snprintf(sql, sizeof sql, schema, APPLICATION_ID, ARCHIVE_VERSION);
    *archive = (struct archive){.path = path};
    return check(archive, sqlite3_open_v2(path, &archive->db, SQLITE_OPEN_READWRITE, NULL)) &&
           check(archive, sqlite3_exec(archive->db, sql, NULL, NULL, NULL));
}

bool archive_commit(struct archive *archive)
{
    return check(archive, sqlite3_exec(archive->db, "COMMIT", NULL, NULL, NULL));
}

void archive_close(struct archive *archive)
{
    sqlite3_close(archive->db);
    archive->db = NULL;
}

static bool read_number(struct archive *archive, const char *sql, int *number)
{
    sqlite3_stmt *statement = prepare(archive, sql, 0, NULL);
    bool read = statement && check(archive, sqlite3_step(statement));
    *number = read ? sqlite3_column_int(statement, 0) : 0;
    sqlite3_finalize(statement);
    return read;
}

/* With no entry, it reads them all. */
bool archive_read(struct archive *archive, const struct archive_entry *entry,
                  bool (*take)(void *context, const void *bytes, size_t length), void *context)
{
    sqlite3_stmt *pieces =
        prepare(archive,
                entry ? "SELECT bytes, checksum FROM piece WHERE file = ?3 ORDER BY rowid"
                      : "SELECT bytes, checksum FROM piece",
                0, NULL);
    int code = SQLITE_DONE;
    bool sound = pieces != NULL;
    if (sound && entry)
        sqlite3_bind_int64(pieces, 3, entry->id);
    while (sound && (code = sqlite3_step(pieces)) == SQLITE_ROW) {
        const unsigned char *bytes = sqlite3_column_blob(pieces, 0);
        size_t length = (size_t)sqlite3_column_bytes(pieces, 0);
        if (checksum_of(bytes, length) != sqlite3_column_int64(pieces, 1))
            sound = fail(archive, "the backup is damaged", "use another copy");
        else
            sound = !take || take(context, bytes, length);
    }
    sound = sound && check(archive, code);
    sqlite3_finalize(pieces);
    return sound;
}

bool archive_open(struct archive *archive, const char *path)
{
    int id;
    int version;
    int whole;
    *archive = (struct archive){.path = path};
    if (!check(archive, sqlite3_open_v2(path, &archive->db, SQLITE_OPEN_READONLY, NULL)) ||
        !read_number(archive, "PRAGMA application_id", &id) ||
        !read_number(archive, "PRAGMA user_version", &version))
        return false;
    if (id != APPLICATION_ID)
        return fail(archive, "it is not a backup", "give a file that \"modbus-ipe backup\" wrote");
    if (version > ARCHIVE_VERSION)
        return fail(archive, "a newer modbus-ipe wrote it", "install that version");
    if (!read_number(archive, "SELECT integrity_check = 'ok' FROM pragma_integrity_check", &whole))
        return false;
    return whole ? archive_read(archive, NULL, NULL, NULL)
                 : fail(archive, "the backup is damaged", "use another copy");
}

bool archive_remove(struct archive *archive, enum archive_kind kind, const char *name)
{
    return run(archive,
               prepare(archive, "DELETE FROM file WHERE kind = ?1 AND name = ?2", kind, name));
}

static bool add_pieces(struct archive *archive, int64_t file, const char *name, int fd)
{
    unsigned char bytes[PIECE_SIZE];
    ssize_t length;
    while ((length = read(fd, bytes, sizeof bytes)) > 0) {
        sqlite3_stmt *insert = prepare(archive, "INSERT INTO piece VALUES (?3, ?4, ?5)", 0, NULL);
        sqlite3_bind_int64(insert, 3, file);
        sqlite3_bind_blob(insert, 4, bytes, (int)length, SQLITE_STATIC);
        sqlite3_bind_int64(insert, 5, checksum_of(bytes, (size_t)length));
        if (!run(archive, insert))
            return false;
    }
    if (length < 0)
        snprintf(archive->error, sizeof archive->error, "cannot read %s: %s; check the disk", name,
                 strerror(errno));
    return length == 0;
}

bool archive_add(struct archive *archive, enum archive_kind kind, const char *name, int fd)
{
    struct stat status = {0};
    const struct group *group = fstat(fd, &status) == 0 ? getgrgid(status.st_gid) : NULL;
    const struct passwd *user = getpwuid(status.st_uid);
    if (!archive_remove(archive, kind, name))
        return false;
    sqlite3_stmt *insert =
        prepare(archive, "INSERT INTO file VALUES (NULL, ?1, ?2, ?3, ?4, ?5)", kind, name);
    sqlite3_bind_int(insert, 3, (int)(status.st_mode & 0666U));
    sqlite3_bind_text(insert, 4, group ? group->gr_name : "", -1, SQLITE_STATIC);
    sqlite3_bind_text(insert, 5, user ? user->pw_name : "", -1, SQLITE_STATIC);
    return run(archive, insert) &&
           add_pieces(archive, sqlite3_last_insert_rowid(archive->db), name, fd);
}

bool archive_find(struct archive *archive, enum archive_kind kind, const char *name,
                  struct archive_entry *entry)
{
    sqlite3_stmt *select = prepare(
        archive, "SELECT id, mode, owner_group, owner_user FROM file WHERE kind = ?1 AND name = ?2",
        kind, name);
    bool found = select && sqlite3_step(select) == SQLITE_ROW;
    if (found) {
        const unsigned char *group = sqlite3_column_text(select, 2);
        const unsigned char *user = sqlite3_column_text(select, 3);
        entry->id = sqlite3_column_int64(select, 0);
        entry->mode = (mode_t)sqlite3_column_int(select, 1) & 0666U;
        snprintf(entry->group, sizeof entry->group, "%s", group ? (const char *)group : "");
        snprintf(entry->user, sizeof entry->user, "%s", user ? (const char *)user : "");
    }
    sqlite3_finalize(select);
    return found || fail(archive, "the backup lacks a file", "use another copy");
}

bool archive_list(struct archive *archive, enum archive_kind kind, struct buf *names)
{
    sqlite3_stmt *select =
        prepare(archive, "SELECT name FROM file WHERE kind = ?1 ORDER BY name", kind, NULL);
    int code = SQLITE_DONE;
    while (select && (code = sqlite3_step(select)) == SQLITE_ROW) {
        const char *name = (const char *)sqlite3_column_text(select, 0);
        names->failed |= !name;
        if (name)
            buf_append(names, name, strlen(name) + 1);
    }
    bool listed = select && check(archive, names->failed ? SQLITE_NOMEM : code);
    sqlite3_finalize(select);
    return listed;
}

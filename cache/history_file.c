#include "cache/history_file.h"

#include "base/folder.h"
#include "base/memory.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>
#include <zlib.h>

/* As in the schema. */
#define FORMAT_VERSION 1
#define APPLICATION_ID 0x4D495048 /* "MIPH" */
#define PAGE_SIZE_BYTES 4096

#define BUSY_WAIT_MS 5000

/* A limit that was lowered takes several batches to reach, so that the log stays small. */
#define MOST_REMOVED 20000
#define REMOVED_AT_ONCE 16

/* With less than this free on the disk the file grows no further, so that the outbox still can. */
#define RESERVE_BYTES (INT64_C(64) << 20)
#define SMALL_FILE_BYTES (INT64_C(4) << 20)
#define HEADROOM_BYTES (INT64_C(512) << 10)

#define WRITABLE_FOLDER "make stateDir a writable folder with free space"

/* A series is a module under one name with one list of points. `runtime` is the gateway's running
 * time, summed over all its runs, when the chunk was stored. `data` is its text, by zlib. */
static const char schema[] =
    "PRAGMA page_size = 4096;"
    "PRAGMA auto_vacuum = INCREMENTAL;"
    "BEGIN;"
    "CREATE TABLE Series (id INTEGER PRIMARY KEY, device TEXT NOT NULL, module TEXT NOT NULL,"
    " points TEXT NOT NULL);"
    "CREATE INDEX SeriesByName ON Series (device, module);"
    "CREATE TABLE Chunk (id INTEGER PRIMARY KEY, series INTEGER NOT NULL, runtime INTEGER NOT NULL,"
    " first INTEGER NOT NULL, last INTEGER NOT NULL, data BLOB NOT NULL);"
    "CREATE INDEX ChunkByTime ON Chunk (first, series);"
    "PRAGMA application_id = 0x4D495048;"
    "PRAGMA user_version = 1;"
    "COMMIT;";

static const char tuning[] = "PRAGMA journal_mode = WAL;"
                             "PRAGMA synchronous = FULL;"
                             "PRAGMA journal_size_limit = 4194304;"
                             "PRAGMA wal_autocheckpoint = 512;"
                             "PRAGMA cache_size = -128;"
                             "PRAGMA temp_store = MEMORY;"
                             "PRAGMA secure_delete = OFF;";

static int execute(sqlite3 *database, const char *sql)
{
    return sqlite3_exec(database, sql, NULL, NULL, NULL);
}

/* Runs a statement to its first row, and frees it. `number` is left alone if there is no row. */
static int finish(sqlite3_stmt *statement, int64_t *number)
{
    int code = sqlite3_step(statement);
    if (code == SQLITE_ROW && number)
        *number = sqlite3_column_int64(statement, 0);
    sqlite3_finalize(statement);
    return code == SQLITE_ROW || code == SQLITE_DONE ? SQLITE_OK : code;
}

static int query_number(sqlite3 *database, const char *sql, int64_t *number)
{
    sqlite3_stmt *query = NULL;
    int code = sqlite3_prepare_v2(database, sql, -1, &query, NULL);
    return code == SQLITE_OK ? finish(query, number) : code;
}

int history_file_identify(sqlite3 *database)
{
    int64_t tables = 0, application = 0, version = 0;
    int code = query_number(database, "SELECT count(*) FROM sqlite_master", &tables);
    if (code == SQLITE_OK)
        code = query_number(database, "PRAGMA application_id", &application);
    if (code == SQLITE_OK)
        code = query_number(database, "PRAGMA user_version", &version);
    if (code != SQLITE_OK)
        return code;
    if (tables == 0)
        return SQLITE_EMPTY;
    if (application != APPLICATION_ID)
        return SQLITE_NOTADB;
    return version == FORMAT_VERSION ? SQLITE_OK : SQLITE_FORMAT;
}

void history_file_close(struct history_file *file)
{
    sqlite3_close(file->database);
    file->database = NULL;
}

/* Somebody may have deleted it to make room. */
static bool has_moved(sqlite3 *database)
{
    int moved = 0;
    sqlite3_file_control(database, NULL, SQLITE_FCNTL_HAS_MOVED, &moved);
    return moved != 0;
}

static int open_file(struct history_file *file)
{
    if (file->database && !has_moved(file->database))
        return SQLITE_OK;
    history_file_close(file);
    char *path = memory_format("%s", file->path);
    folder_make_for(path); /* or the next step fails */
    free(path);
    int code = sqlite3_open_v2(file->path, &file->database,
                               SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, NULL);
    if (code != SQLITE_OK)
        return code;
    sqlite3_busy_timeout(file->database, BUSY_WAIT_MS);

    /* Whoever may not write to the folder can read the database only while its log exists. */
    int persists = 1;
    sqlite3_file_control(file->database, NULL, SQLITE_FCNTL_PERSIST_WAL, &persists);
    code = history_file_identify(file->database);
    if (code == SQLITE_EMPTY)
        code = execute(file->database, schema);
    return code == SQLITE_OK ? execute(file->database, tuning) : code;
}

static int run_on_series(sqlite3 *database, const char *sql, const struct history_chunk *chunk,
                         int64_t *id)
{
    sqlite3_stmt *statement = NULL;
    int code = sqlite3_prepare_v2(database, sql, -1, &statement, NULL);
    if (code != SQLITE_OK)
        return code;
    sqlite3_bind_text(statement, 1, chunk->device, -1, SQLITE_STATIC);
    sqlite3_bind_text(statement, 2, chunk->module, -1, SQLITE_STATIC);
    sqlite3_bind_text(statement, 3, chunk->points, -1, SQLITE_STATIC);
    return finish(statement, id);
}

static int find_series(sqlite3 *database, const struct history_chunk *chunk, int64_t *id)
{
    *id = 0;
    int code = run_on_series(database,
                             "SELECT id FROM Series WHERE device = ? AND module = ? AND points = ?",
                             chunk, id);
    if (code != SQLITE_OK || *id != 0)
        return code;
    code = run_on_series(database, "INSERT INTO Series VALUES (NULL, ?, ?, ?)", chunk, NULL);
    *id = sqlite3_last_insert_rowid(database);
    return code;
}

static int insert(sqlite3 *database, const struct history_chunk *chunk, int64_t runtime)
{
    int64_t series = 0;
    sqlite3_stmt *statement = NULL;
    uLongf size = compressBound(chunk->text.length);
    Bytef *data = memory_zeroed(size, 1);
    int code =
        compress(data, &size, (const Bytef *)buf_text(&chunk->text), chunk->text.length) == Z_OK
            ? find_series(database, chunk, &series)
            : SQLITE_NOMEM;
    if (code == SQLITE_OK)
        code = sqlite3_prepare_v2(database, "INSERT INTO Chunk VALUES (NULL, ?, ?, ?, ?, ?)", -1,
                                  &statement, NULL);
    if (code == SQLITE_OK) {
        sqlite3_bind_int64(statement, 1, series);
        sqlite3_bind_int64(statement, 2, runtime);
        sqlite3_bind_int64(statement, 3, chunk->first);
        sqlite3_bind_int64(statement, 4, chunk->last);
        sqlite3_bind_blob(statement, 5, data, (int)size, SQLITE_STATIC);
        code = finish(statement, NULL);
    }
    free(data);
    return code;
}

/* Removes, of the `count` oldest chunks, those that were stored before `runtime`. */
static int remove_oldest(sqlite3 *database, int count, int64_t runtime)
{
    static const char sql[] =
        "DELETE FROM Chunk WHERE id < min((SELECT min(id) FROM Chunk) + ?1, coalesce("
        "(SELECT id FROM Chunk WHERE runtime >= ?2 ORDER BY id LIMIT 1), 9e18))";
    sqlite3_stmt *statement = NULL;
    int code = sqlite3_prepare_v2(database, sql, -1, &statement, NULL);
    if (code != SQLITE_OK)
        return code;
    sqlite3_bind_int(statement, 1, count);
    sqlite3_bind_int64(statement, 2, runtime);
    return finish(statement, NULL);
}

static int64_t count_bytes(sqlite3 *database, const char *pragma)
{
    int64_t pages = 0;
    (void)query_number(database, pragma, &pages); /* the next statement would fail too */
    return pages * PAGE_SIZE_BYTES;
}

static bool is_disk_nearly_full(const char *path)
{
    struct statvfs disk;
    return statvfs(path, &disk) == 0 && disk.f_blocks > 0 &&
           (uint64_t)disk.f_bavail * disk.f_frsize < RESERVE_BYTES;
}

static int make_room(struct history_file *file, int64_t limit)
{
    sqlite3 *database = file->database;
    int64_t size = count_bytes(database, "PRAGMA page_count");
    int64_t room = limit;
    if (size > SMALL_FILE_BYTES && size <= limit && is_disk_nearly_full(file->path))
        room = size - HEADROOM_BYTES;
    for (int removed = 0; removed < MOST_REMOVED; removed += REMOVED_AT_ONCE) {
        if (size - count_bytes(database, "PRAGMA freelist_count") <= room)
            break;
        int code = remove_oldest(database, REMOVED_AT_ONCE, INT64_MAX);
        if (code != SQLITE_OK || sqlite3_changes(database) == 0)
            return code;
        file->was_cut = true;
    }
    /* Free pages are used again, so the file needs to shrink only after its limit has. */
    return size > limit + limit / 8 ? execute(database, "PRAGMA incremental_vacuum(2048)")
                                    : SQLITE_OK;
}

static int store(struct history_file *file, const struct history_chunk *chunks, int64_t elapsed_ms,
                 const struct history_limits *limits)
{
    int64_t runtime = 0;
    int code = open_file(file);
    sqlite3 *database = file->database;
    if (code == SQLITE_OK)
        code = execute(database, "BEGIN IMMEDIATE");
    if (code == SQLITE_OK)
        code =
            query_number(database, "SELECT runtime FROM Chunk ORDER BY id DESC LIMIT 1", &runtime);
    runtime += elapsed_ms;
    if (code == SQLITE_OK)
        code = remove_oldest(database, MOST_REMOVED, runtime - limits->keep_ms);
    if (code == SQLITE_OK)
        code = make_room(file, limits->bytes);
    for (const struct history_chunk *chunk = chunks; chunk && code == SQLITE_OK;
         chunk = chunk->next)
        code = insert(database, chunk, runtime);
    if (code == SQLITE_OK)
        code = execute(database, "COMMIT");
    if (code != SQLITE_OK)
        history_file_close(file);
    return code;
}

/* It never replaces an earlier one, so nothing is lost and the disk holds two at most. */
static bool set_aside(const char *path)
{
    static const char *const suffixes[] = {"", "-wal", "-shm"};
    bool moved = true;
    for (size_t i = 0; moved && i < sizeof suffixes / sizeof *suffixes; i++) {
        char *from = memory_format("%s%s", path, suffixes[i]);
        char *to = memory_format("%s.damaged%s", path, suffixes[i]);
        moved = (i > 0 || access(to, F_OK) != 0) && (rename(from, to) == 0 || errno == ENOENT);
        free(from);
        free(to);
    }
    return moved;
}

static bool is_damage(int code)
{
    return code == SQLITE_CORRUPT || code == SQLITE_NOTADB;
}

bool history_file_append(struct history_file *file, const struct history_chunk *chunks,
                         int64_t elapsed_ms, const struct history_limits *limits)
{
    file->was_cut = false;
    int code = store(file, chunks, elapsed_ms, limits);
    file->was_set_aside = is_damage(code) && set_aside(file->path);
    if (file->was_set_aside)
        code = store(file, chunks, elapsed_ms, limits);

    const char *cause = sqlite3_errstr(code);
    const char *remedy = WRITABLE_FOLDER;
    if (code == SQLITE_FORMAT) {
        cause = "a later version wrote it";
        remedy = "install that version, or move the file away";
    } else if (is_damage(code)) {
        remedy = "move " HISTORY_FILE_NAME ".damaged away, so that this one can take its place";
    } else if (code == SQLITE_BUSY) {
        remedy = "close the program that has locked it";
    }
    file->problem[0] = '\0';
    if (code != SQLITE_OK)
        snprintf(file->problem, sizeof file->problem, "%.300s cannot be written: %s; %s",
                 file->path, cause, remedy);
    return code == SQLITE_OK;
}

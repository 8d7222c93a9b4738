#include "cache/spool.h"

#include "base/buf.h"
#include "base/folder.h"

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define FORMAT_VERSION 1
#define APPLICATION_ID 0x4D49504F /* "MIPO" */
#define MAX_SET_ASIDE 9
#define TEXT(number) #number
#define TEXT_OF(macro) TEXT(macro)

static const char schema[] =
    "PRAGMA auto_vacuum = FULL;"
    "BEGIN;"
    "CREATE TABLE Reading (id INTEGER PRIMARY KEY, target TEXT NOT NULL,"
    " attributes TEXT NOT NULL);"
    "PRAGMA application_id = " TEXT_OF(APPLICATION_ID) ";"
                                                       "PRAGMA user_version = " TEXT_OF(
                                                           FORMAT_VERSION) ";"
                                                                           "COMMIT;";

/* The exclusive lock is taken at once, which keeps a second gateway out. */
static const char tuning[] = "PRAGMA journal_mode = WAL;"
                             "PRAGMA journal_size_limit = 1048576;"
                             "PRAGMA wal_autocheckpoint = 256;"
                             "PRAGMA cache_size = -256;"
                             "PRAGMA temp_store = MEMORY;"
                             "PRAGMA secure_delete = OFF;"
                             "BEGIN EXCLUSIVE; COMMIT;";

struct spool {
    char *path;
    char *log_path; /* SQLite's write-ahead log */
    sqlite3 *database;
    int64_t shift; /* a reading's ID minus its row's */
    char problem[SPOOL_PROBLEM_SIZE];
};

struct spool *spool_new(const char *path)
{
    struct spool *spool = calloc(1, sizeof *spool);
    if (!spool)
        return NULL;
    struct buf log_path = {0};
    buf_printf(&log_path, "%s-wal", path);
    spool->log_path = buf_take(&log_path);
    spool->path = strdup(path);
    if (spool->path && spool->log_path)
        return spool;
    spool_free(spool);
    return NULL;
}

static void close_file(struct spool *spool, bool untouched)
{
    if (spool->database && untouched)
        sqlite3_db_config(spool->database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    sqlite3_close(spool->database);
    spool->database = NULL;
}

void spool_free(struct spool *spool)
{
    if (!spool)
        return;
    close_file(spool, false);
    free(spool->path);
    free(spool->log_path);
    free(spool);
}

const char *spool_problem(const struct spool *spool)
{
    return spool->problem;
}

bool spool_is_open(const struct spool *spool)
{
    return spool->database != NULL;
}

/* A long path is cut from the front, so that the remedy always fits. */
static enum spool_result fail(struct spool *spool, const char *cause, const char *remedy)
{
    const size_t room = 110;
    size_t length = strlen(spool->path);
    snprintf(spool->problem, sizeof spool->problem, "%s%.110s: %.70s; %.66s",
             length > room ? "..." : "", spool->path + (length > room ? length - room : 0), cause,
             remedy);
    return SPOOL_FAILED;
}

static enum spool_result fail_with_errno(struct spool *spool)
{
    return fail(spool, strerror(errno), "make stateDir a writable folder with free space");
}

static enum spool_result result_of(struct spool *spool, int code)
{
    switch (code) {
    case SQLITE_OK:
    case SQLITE_DONE:
        return SPOOL_OK;
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
    case SQLITE_ERROR: /* our statements do not fit its tables */
        return SPOOL_CORRUPT;
    case SQLITE_BUSY:
        return fail(spool, "another program is using it", "give each gateway its own stateDir");
    default:
        return fail(spool, sqlite3_errstr(code), "make stateDir a writable folder with free space");
    }
}

static int execute(struct spool *spool, const char *sql)
{
    return sqlite3_exec(spool->database, sql, NULL, NULL, NULL);
}

static int prepare(struct spool *spool, const char *sql, sqlite3_stmt **statement)
{
    return sqlite3_prepare_v2(spool->database, sql, -1, statement, NULL);
}

static int query_number(struct spool *spool, const char *sql, int64_t *number)
{
    sqlite3_stmt *query = NULL;
    int code = prepare(spool, sql, &query);
    if (code == SQLITE_OK)
        code = sqlite3_step(query);
    *number = code == SQLITE_ROW ? sqlite3_column_int64(query, 0) : 0;
    sqlite3_finalize(query);
    return code == SQLITE_ROW ? SQLITE_OK : code;
}

static int add_id(struct spool_ids *list, int64_t id)
{
    if (list->count == list->capacity) {
        size_t capacity = list->capacity * 2 + 64;
        int64_t *ids = realloc(list->ids, capacity * sizeof *ids);
        if (!ids)
            return SQLITE_NOMEM;
        list->ids = ids;
        list->capacity = capacity;
    }
    list->ids[list->count++] = id;
    return SQLITE_OK;
}

/* Whether the nearest folder that exists may be written to. */
static bool could_create(const char *path)
{
    char *folder = strdup(path);
    char *slash = folder ? strrchr(folder, '/') : NULL;
    for (; slash; slash = strrchr(folder, '/')) {
        slash[1] = '\0';
        if (access(folder, F_OK) == 0 || errno != ENOENT)
            break;
        slash[0] = '\0';
    }
    bool writable = access(slash ? folder : ".", W_OK | X_OK) == 0;
    int cause = errno;
    free(folder);
    errno = cause;
    return writable;
}

static enum spool_result check_format(struct spool *spool)
{
    int64_t version = 0;
    int64_t application = 0;
    int64_t tables = 0;
    int code = execute(spool, "PRAGMA locking_mode = EXCLUSIVE");
    if (code == SQLITE_OK)
        code = query_number(spool, "PRAGMA user_version", &version);
    if (code == SQLITE_OK && version > FORMAT_VERSION)
        return fail(spool, "a newer version of modbus-ipe wrote it",
                    "run that version, or move the file away");
    if (code == SQLITE_OK)
        code = query_number(spool, "PRAGMA application_id", &application);
    if (code == SQLITE_OK)
        code = query_number(spool, "SELECT count(*) FROM sqlite_master", &tables);
    if (code == SQLITE_OK && tables > 0 && application != APPLICATION_ID)
        return SPOOL_CORRUPT;
    if (code == SQLITE_OK && tables == 0)
        code = execute(spool, schema);
    return result_of(spool, code == SQLITE_OK ? execute(spool, tuning) : code);
}

static int list_readings(struct spool *spool, struct spool_ids *found)
{
    sqlite3_stmt *query = NULL;
    int64_t last = 0;
    int code = prepare(spool, "SELECT id FROM Reading ORDER BY id", &query);
    while (code == SQLITE_OK && (code = sqlite3_step(query)) == SQLITE_ROW) {
        int64_t row = sqlite3_column_int64(query, 0);
        code = row > last && row < INT64_MAX / 2 ? add_id(found, row) : SQLITE_CORRUPT;
        last = row;
    }
    sqlite3_finalize(query);
    spool->shift = code == SQLITE_DONE ? SPOOL_FIRST_ID - 1 - last : 0;
    for (size_t i = 0; i < found->count; i++)
        found->ids[i] += spool->shift;
    return code;
}

enum spool_result spool_open(struct spool *spool, bool create, struct spool_ids *found)
{
    bool exists = access(spool->path, F_OK) == 0;
    if (!could_create(spool->path) || (exists && access(spool->path, R_OK | W_OK) != 0))
        return fail_with_errno(spool);
    if (!exists && !create)
        return SPOOL_OK;
    if (!exists && !folder_make_for(spool->path))
        return fail_with_errno(spool);

    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    enum spool_result result =
        result_of(spool, sqlite3_open_v2(spool->path, &spool->database, flags, NULL));
    if (result == SPOOL_OK)
        result = check_format(spool);
    if (result == SPOOL_OK)
        result = result_of(spool, list_readings(spool, found));
    if (result != SPOOL_OK)
        close_file(spool, true);
    return result;
}

static int run(sqlite3_stmt *statement)
{
    int code = sqlite3_step(statement);
    sqlite3_reset(statement);
    return code == SQLITE_DONE ? SQLITE_OK : code;
}

static int delete_rows(struct spool *spool, int64_t first_row, int64_t last_row)
{
    sqlite3_stmt *statement = NULL;
    int code = prepare(spool, "DELETE FROM Reading WHERE id BETWEEN ? AND ?", &statement);
    if (code == SQLITE_OK) {
        sqlite3_bind_int64(statement, 1, first_row);
        sqlite3_bind_int64(statement, 2, last_row);
        code = run(statement);
    }
    sqlite3_finalize(statement);
    return code;
}

static int put_row(sqlite3_stmt *put, int64_t row, const char *target, const char *attributes)
{
    sqlite3_bind_int64(put, 1, row);
    sqlite3_bind_text(put, 2, target, -1, SQLITE_TRANSIENT);
    sqlite3_bind_text(put, 3, attributes, -1, SQLITE_TRANSIENT);
    return run(put);
}

static int cut_row(struct spool *spool, struct spool_batch *batch, sqlite3_stmt *query,
                   sqlite3_stmt *put)
{
    int64_t row = sqlite3_column_int64(query, 0);
    const char *target = (const char *)sqlite3_column_text(query, 1);
    const char *attributes = (const char *)sqlite3_column_text(query, 2);
    if (!target || !attributes)
        return SQLITE_CORRUPT;

    char *rest = NULL;
    int64_t id = row + spool->shift;
    int code = SQLITE_OK;
    switch (attributes_apply_cuts(batch->cuts, id, target, attributes, &rest)) {
    case ATTRIBUTES_SAME:
        return SQLITE_OK;
    case ATTRIBUTES_FEWER:
        code = put_row(put, row, target, rest);
        free(rest);
        return code == SQLITE_OK ? add_id(&batch->trimmed, id) : code;
    default:
        code = delete_rows(spool, row, row);
        return code == SQLITE_OK ? add_id(&batch->emptied, id) : code;
    }
}

static int cut_rows(struct spool *spool, struct spool_batch *batch, sqlite3_stmt *put)
{
    sqlite3_stmt *query = NULL;
    int code = prepare(spool, "SELECT id, target, attributes FROM Reading ORDER BY id", &query);
    while (code == SQLITE_OK && (code = sqlite3_step(query)) == SQLITE_ROW)
        code = cut_row(spool, batch, query, put);
    sqlite3_finalize(query);
    return code == SQLITE_DONE ? SQLITE_OK : code;
}

static int write_batch(struct spool *spool, struct spool_batch *batch)
{
    sqlite3_stmt *put = NULL;
    int code = delete_rows(spool, 0, batch->first_kept_id - spool->shift - 1);
    if (code == SQLITE_OK)
        code = prepare(spool, "INSERT OR REPLACE INTO Reading VALUES (?, ?, ?)", &put);
    if (code == SQLITE_OK && batch->cuts)
        code = cut_rows(spool, batch, put);
    for (size_t i = 0; code == SQLITE_OK && i < batch->item_count; i++) {
        const struct outbox_item *item = &batch->items[i];
        code = put_row(put, item->id - spool->shift, item->target, item->attributes);
    }
    sqlite3_finalize(put);
    return code;
}

enum spool_result spool_write(struct spool *spool, struct spool_batch *batch)
{
    /* Syncing each delivered reading would slow the catching up and wear the card. */
    int code =
        execute(spool, batch->item_count > 0 || batch->cuts ? "PRAGMA synchronous = FULL; BEGIN"
                                                            : "PRAGMA synchronous = NORMAL; BEGIN");
    if (code == SQLITE_OK)
        code = write_batch(spool, batch);
    if (code == SQLITE_OK)
        code = execute(spool, "COMMIT");
    if (code != SQLITE_OK)
        execute(spool, "ROLLBACK");
    return result_of(spool, code);
}

static int copy_row(sqlite3_stmt *query, struct outbox_item *item)
{
    const char *target = (const char *)sqlite3_column_text(query, 0);
    const char *attributes = (const char *)sqlite3_column_text(query, 1);
    if (!target || !attributes)
        return SQLITE_CORRUPT;
    item->target = strdup(target);
    item->attributes = strdup(attributes);
    return item->target && item->attributes ? SQLITE_OK : SQLITE_NOMEM;
}

/* Any failure but a lack of memory counts as corruption, or it would hold up the queue for ever. */
enum spool_result spool_read(struct spool *spool, int64_t id, struct outbox_item *item)
{
    *item = (struct outbox_item){.id = id};
    sqlite3_stmt *query = NULL;
    int code = prepare(spool, "SELECT target, attributes FROM Reading WHERE id = ?", &query);
    if (code == SQLITE_OK) {
        sqlite3_bind_int64(query, 1, id - spool->shift);
        code = sqlite3_step(query);
    }
    if (code == SQLITE_ROW)
        code = copy_row(query, item);
    sqlite3_finalize(query);
    if (code == SQLITE_OK)
        return SPOOL_OK;
    outbox_item_free(item);
    return code == SQLITE_NOMEM ? result_of(spool, code) : SPOOL_CORRUPT;
}

enum spool_result spool_remove(struct spool *spool)
{
    if (unlink(spool->path) != 0 && errno != ENOENT)
        return fail_with_errno(spool);
    unlink(spool->log_path);
    close_file(spool, true);
    return SPOOL_OK;
}

void spool_set_aside(struct spool *spool, const char *why)
{
    close_file(spool, true);
    struct buf name = {0};
    int number = 0;
    do {
        buf_free(&name);
        buf_printf(&name, "%s.aside%d", spool->path, ++number);
    } while (number < MAX_SET_ASIDE && access(buf_text(&name), F_OK) == 0);

    if (rename(spool->path, buf_text(&name)) == 0) {
        char remedy[64];
        snprintf(remedy, sizeof remedy, "it now ends in .aside%d: check the storage", number);
        fail(spool, why, remedy);
        buf_puts(&name, "-wal");
        rename(spool->log_path, buf_text(&name));
    } else {
        fail(spool, why, "move it away, and check the storage");
    }
    buf_free(&name);
}

#include "cache/outbox_file.h"

#include "base/buf.h"
#include "base/folder.h"

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* As in the schema. */
#define FORMAT_VERSION 1
#define APPLICATION_ID 0x4D49504F /* "MIPO" */
#define MAX_SET_ASIDE 9

/* So many of a resource's newest readings are searched for its present state. */
#define RECENT_READINGS 16

#define WRITABLE_FOLDER "make stateDir a writable folder with free space"

static const char schema[] = "PRAGMA auto_vacuum = FULL;"
                             "BEGIN;"
                             "CREATE TABLE Reading (id INTEGER PRIMARY KEY, target TEXT NOT NULL,"
                             " attributes TEXT NOT NULL);"
                             "PRAGMA application_id = 0x4D49504F;"
                             "PRAGMA user_version = 1;"
                             "COMMIT;";

/* The exclusive lock is taken at once, which keeps a second gateway out. */
static const char tuning[] = "PRAGMA journal_mode = WAL;"
                             "PRAGMA journal_size_limit = 1048576;"
                             "PRAGMA wal_autocheckpoint = 256;"
                             "PRAGMA cache_size = -256;"
                             "PRAGMA temp_store = MEMORY;"
                             "PRAGMA secure_delete = OFF;"
                             "BEGIN EXCLUSIVE; COMMIT;";

struct outbox_file {
    char *path;
    char *log_path;  /* SQLite's write-ahead log */
    char *copy_path; /* of a file that is being put back */
    sqlite3 *database;
    sqlite3_stmt *put, *remove, *get;   /* each NULL until it is needed */
    struct stat identity, log_identity; /* of what is open */
    int64_t shift;                      /* a reading's ID minus its row's */
    char problem[OUTBOX_PROBLEM_SIZE];
};

struct outbox_file *outbox_file_new(const char *path)
{
    struct outbox_file *file = calloc(1, sizeof *file);
    if (!file)
        return NULL;
    struct buf name = {0};
    buf_printf(&name, "%s-wal", path);
    file->log_path = buf_take(&name);
    buf_printf(&name, "%s.new", path);
    file->copy_path = buf_take(&name);
    file->path = strdup(path);
    file->shift = OUTBOX_FIRST_ID - 1;
    if (file->path && file->log_path && file->copy_path)
        return file;
    outbox_file_free(file);
    return NULL;
}

static void close_file(struct outbox_file *file, bool untouched)
{
    if (file->database && untouched)
        sqlite3_db_config(file->database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    sqlite3_finalize(file->put);
    sqlite3_finalize(file->remove);
    sqlite3_finalize(file->get);
    file->put = file->remove = file->get = NULL;
    sqlite3_close(file->database);
    file->database = NULL;
}

void outbox_file_free(struct outbox_file *file)
{
    if (!file)
        return;
    close_file(file, false);
    free(file->path);
    free(file->log_path);
    free(file->copy_path);
    free(file);
}

const char *outbox_file_problem(const struct outbox_file *file)
{
    return file->problem;
}

bool outbox_file_is_open(const struct outbox_file *file)
{
    return file->database != NULL;
}

/* A long path is cut from the front, so that the remedy always fits. */
static enum outbox_file_result fail(struct outbox_file *file, const char *cause, const char *remedy)
{
    const size_t room = 110;
    size_t length = strlen(file->path);
    snprintf(file->problem, sizeof file->problem, "%s%.110s: %.70s; %.66s",
             length > room ? "..." : "", file->path + (length > room ? length - room : 0), cause,
             remedy);
    return OUTBOX_FILE_FAILED;
}

static enum outbox_file_result fail_with_errno(struct outbox_file *file)
{
    return fail(file, strerror(errno), WRITABLE_FOLDER);
}

static enum outbox_file_result result_of(struct outbox_file *file, int code)
{
    switch (code) {
    case SQLITE_OK:
    case SQLITE_DONE:
        return OUTBOX_FILE_OK;
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
    case SQLITE_ERROR: /* our statements do not fit its tables */
        return OUTBOX_FILE_CORRUPT;
    case SQLITE_BUSY:
        return fail(file, "another program is using it", "give each gateway its own stateDir");
    default:
        return fail(file, sqlite3_errstr(code), WRITABLE_FOLDER);
    }
}

static int execute(struct outbox_file *file, const char *sql)
{
    return sqlite3_exec(file->database, sql, NULL, NULL, NULL);
}

static int prepare(struct outbox_file *file, const char *sql, sqlite3_stmt **statement)
{
    return *statement ? SQLITE_OK : sqlite3_prepare_v2(file->database, sql, -1, statement, NULL);
}

static int query_number(struct outbox_file *file, const char *sql, int64_t *number)
{
    sqlite3_stmt *query = NULL;
    int code = prepare(file, sql, &query);
    if (code == SQLITE_OK)
        code = sqlite3_step(query);
    *number = code == SQLITE_ROW ? sqlite3_column_int64(query, 0) : 0;
    sqlite3_finalize(query);
    return code == SQLITE_ROW ? SQLITE_OK : code;
}

bool outbox_ids_add(struct outbox_ids *list, int64_t id)
{
    if (list->count == list->capacity) {
        size_t capacity = list->capacity * 2 + 8;
        int64_t *ids = realloc(list->ids, capacity * sizeof *ids);
        if (!ids)
            return false;
        list->ids = ids;
        list->capacity = capacity;
    }
    list->ids[list->count++] = id;
    return true;
}

static int add_id(struct outbox_ids *list, int64_t id)
{
    return outbox_ids_add(list, id) ? SQLITE_OK : SQLITE_NOMEM;
}

/* NULL from a column means a lack of memory too, which is no reason to give the file up. */
static int get_text(sqlite3_stmt *query, int column, const char **text)
{
    if (sqlite3_column_type(query, column) == SQLITE_NULL)
        return SQLITE_CORRUPT;
    *text = (const char *)sqlite3_column_text(query, column);
    return *text ? SQLITE_OK : SQLITE_NOMEM;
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

static enum outbox_file_result check_format(struct outbox_file *file)
{
    int64_t version = 0;
    int64_t application = 0;
    int64_t tables = 0;
    int code = execute(file, "PRAGMA locking_mode = EXCLUSIVE");
    if (code == SQLITE_OK)
        code = query_number(file, "PRAGMA user_version", &version);
    if (code == SQLITE_OK && version > FORMAT_VERSION)
        return fail(file, "a newer version of modbus-ipe wrote it",
                    "run that version, or move the file away");
    if (code == SQLITE_OK)
        code = query_number(file, "PRAGMA application_id", &application);
    if (code == SQLITE_OK)
        code = query_number(file, "SELECT count(*) FROM sqlite_master", &tables);
    if (code == SQLITE_OK && tables > 0 && application != APPLICATION_ID)
        return OUTBOX_FILE_CORRUPT;
    if (code == SQLITE_OK && tables == 0)
        code = execute(file, schema);
    return result_of(file, code == SQLITE_OK ? execute(file, tuning) : code);
}

void outbox_found_free(struct outbox_found *found)
{
    while (found) {
        struct outbox_found *next = found->next;
        present_forget(&found->present, INT64_MAX);
        free(found->ids.ids);
        free(found);
        found = next;
    }
}

/* Resources mostly follow each other in one order, so the search starts at the last one found. */
static struct outbox_found *find_target(struct outbox_found **list, struct outbox_found *last,
                                        const char *target)
{
    for (; last; last = last->next) {
        if (strcmp(last->target, target) == 0)
            return last;
    }
    while (*list && strcmp((*list)->target, target) != 0)
        list = &(*list)->next;
    size_t size = strlen(target) + 1;
    if (!*list && (*list = calloc(1, sizeof **list + size)))
        memcpy((*list)->target, target, size);
    return *list;
}

static int list_readings(struct outbox_file *file, struct outbox_found **list)
{
    int64_t last_row = 0;
    int code = query_number(file, "SELECT max(id) FROM Reading", &last_row);
    if (code == SQLITE_OK && (last_row < 0 || last_row >= INT64_MAX / 2))
        return SQLITE_CORRUPT;
    /* A new file keeps its predecessor's shift. It may be given readings that were found there,
     * and their rows must be positive. */
    if (last_row > 0)
        file->shift = OUTBOX_FIRST_ID - 1 - last_row;

    sqlite3_stmt *query = NULL;
    struct outbox_found *found = NULL;
    int64_t previous = 0;
    if (code == SQLITE_OK)
        code = prepare(file, "SELECT id, target FROM Reading ORDER BY id", &query);
    while (code == SQLITE_OK && (code = sqlite3_step(query)) == SQLITE_ROW) {
        int64_t row = sqlite3_column_int64(query, 0);
        const char *target = NULL;
        code = row > previous && row <= last_row ? get_text(query, 1, &target) : SQLITE_CORRUPT;
        previous = row;
        if (code == SQLITE_OK) {
            found = find_target(list, found, target);
            code = found ? add_id(&found->ids, row + file->shift) : SQLITE_NOMEM;
        }
    }
    sqlite3_finalize(query);
    return code;
}

static int get_row(struct outbox_file *file, struct outbox_row *row)
{
    const char *attributes = NULL;
    int code = prepare(file, "SELECT attributes FROM Reading WHERE id = ?", &file->get);
    if (code != SQLITE_OK)
        return code;
    sqlite3_bind_int64(file->get, 1, row->id - file->shift);
    code = sqlite3_step(file->get);
    if (code == SQLITE_ROW)
        code = get_text(file->get, 0, &attributes);
    else if (code == SQLITE_DONE)
        code = SQLITE_CORRUPT;
    if (attributes && !(row->attributes = strdup(attributes)))
        code = SQLITE_NOMEM;
    sqlite3_reset(file->get);
    return code;
}

/* Any failure but a lack of memory counts as corruption, or it would hold up the queue for ever. */
enum outbox_file_result outbox_file_read(struct outbox_file *file, struct outbox_row *row)
{
    int code = get_row(file, row);
    return code == SQLITE_OK || code == SQLITE_NOMEM ? result_of(file, code) : OUTBOX_FILE_CORRUPT;
}

/* What cannot be read now is dealt with when its turn comes. */
static void find_present(struct outbox_file *file, struct outbox_found *found)
{
    size_t count = found->ids.count;
    for (size_t i = count > RECENT_READINGS ? count - RECENT_READINGS : 0; i < count; i++) {
        struct outbox_row row = {.id = found->ids.ids[i]};
        if (outbox_file_read(file, &row) == OUTBOX_FILE_OK)
            present_add(&found->present, row.id, row.attributes);
        else
            present_forget(&found->present, INT64_MAX);
        free(row.attributes);
    }
}

static int open_database(const char *path, sqlite3 **database)
{
    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    return sqlite3_open_v2(path, database, flags, NULL);
}

static enum outbox_file_result attach(struct outbox_file *file)
{
    enum outbox_file_result result = result_of(file, open_database(file->path, &file->database));
    if (result == OUTBOX_FILE_OK)
        result = check_format(file);
    if (result != OUTBOX_FILE_OK)
        close_file(file, true);
    if (stat(file->path, &file->identity) != 0)
        file->identity.st_ino = 0;
    if (stat(file->log_path, &file->log_identity) != 0)
        file->log_identity.st_ino = 0;
    return result;
}

enum outbox_file_result outbox_file_open(struct outbox_file *file, bool create,
                                         struct outbox_found **found)
{
    bool exists = access(file->path, F_OK) == 0;
    if (!could_create(file->path) || (exists && access(file->path, R_OK | W_OK) != 0))
        return fail_with_errno(file);
    if (!exists && !create)
        return OUTBOX_FILE_OK;
    if (!exists && !folder_make_for(file->path))
        return fail_with_errno(file);

    enum outbox_file_result result = attach(file);
    if (result == OUTBOX_FILE_OK)
        result = result_of(file, list_readings(file, found));
    if (result != OUTBOX_FILE_OK) {
        close_file(file, true);
        outbox_found_free(*found);
        *found = NULL;
    }
    for (struct outbox_found *each = *found; each; each = each->next)
        find_present(file, each);
    return result;
}

static bool is_at(const char *path, const struct stat *identity)
{
    struct stat status;
    if (identity->st_ino == 0)
        return true;
    if (stat(path, &status) != 0)
        return errno != ENOENT && errno != ENOTDIR;
    return status.st_dev == identity->st_dev && status.st_ino == identity->st_ino;
}

bool outbox_file_has_gone(const struct outbox_file *file)
{
    return !is_at(file->path, &file->identity) || !is_at(file->log_path, &file->log_identity);
}

static int copy_database(struct outbox_file *file, const char *path)
{
    sqlite3 *copy = NULL;
    unlink(path);
    int code = open_database(path, &copy);
    if (code == SQLITE_OK)
        code = sqlite3_exec(copy, "PRAGMA journal_mode = OFF; PRAGMA cache_size = -256", NULL, NULL,
                            NULL);
    sqlite3_backup *backup =
        code == SQLITE_OK ? sqlite3_backup_init(copy, "main", file->database, "main") : NULL;
    if (code == SQLITE_OK)
        code = backup ? sqlite3_backup_step(backup, -1) : sqlite3_errcode(copy);
    sqlite3_backup_finish(backup);
    sqlite3_close(copy);
    return code;
}

/* A file that cannot be opened again has lost its readings for this run, so that counts as
 * corruption. */
enum outbox_file_result outbox_file_put_back(struct outbox_file *file)
{
    if (!folder_make_for(file->path))
        return fail_with_errno(file);
    enum outbox_file_result result = result_of(file, copy_database(file, file->copy_path));
    if (result == OUTBOX_FILE_OK) {
        unlink(file->log_path); /* or it would be taken for the copy's */
        if (rename(file->copy_path, file->path) != 0)
            result = fail_with_errno(file);
    }
    if (result != OUTBOX_FILE_OK) {
        unlink(file->copy_path);
        return result;
    }
    close_file(file, true);
    return attach(file) == OUTBOX_FILE_OK ? OUTBOX_FILE_OK : OUTBOX_FILE_CORRUPT;
}

static int run(sqlite3_stmt *statement)
{
    int code = sqlite3_step(statement);
    sqlite3_reset(statement);
    return code == SQLITE_DONE ? SQLITE_OK : code;
}

static int remove_row(struct outbox_file *file, int64_t id)
{
    int code = prepare(file, "DELETE FROM Reading WHERE id = ?", &file->remove);
    if (code != SQLITE_OK)
        return code;
    sqlite3_bind_int64(file->remove, 1, id - file->shift);
    return run(file->remove);
}

static int put_row(struct outbox_file *file, int64_t id, const char *target, const char *attributes)
{
    int code = prepare(file, "INSERT OR REPLACE INTO Reading VALUES (?, ?, ?)", &file->put);
    if (code != SQLITE_OK)
        return code;
    sqlite3_bind_int64(file->put, 1, id - file->shift);
    sqlite3_bind_text(file->put, 2, target, -1, SQLITE_STATIC);
    sqlite3_bind_text(file->put, 3, attributes, -1, SQLITE_STATIC);
    return run(file->put);
}

static int cut_row(struct outbox_file *file, struct outbox_cuts *cuts, int64_t id)
{
    struct outbox_row row = {.id = id};
    char *rest = NULL;
    int code = get_row(file, &row);
    enum attributes_change change =
        code == SQLITE_OK ? attributes_apply_cuts(cuts->cuts, id, row.attributes, &rest)
                          : ATTRIBUTES_SAME;
    if (change != ATTRIBUTES_SAME) {
        code = rest ? put_row(file, id, cuts->target, rest) : remove_row(file, id);
        if (code == SQLITE_OK)
            code = add_id(rest ? &cuts->trimmed : &cuts->emptied, id);
    }
    free(row.attributes);
    free(rest);
    return code;
}

/* The rows are listed first: SQLite does not say what a query sees of changes made during it. */
static int cut_rows(struct outbox_file *file, struct outbox_cuts *cuts)
{
    sqlite3_stmt *query = NULL;
    struct outbox_ids rows = {0};
    int code = prepare(file, "SELECT id FROM Reading WHERE target = ? ORDER BY id", &query);
    if (code == SQLITE_OK)
        code = sqlite3_bind_text(query, 1, cuts->target, -1, SQLITE_STATIC);
    while (code == SQLITE_OK && (code = sqlite3_step(query)) == SQLITE_ROW)
        code = add_id(&rows, sqlite3_column_int64(query, 0) + file->shift);
    sqlite3_finalize(query);
    code = code == SQLITE_DONE ? SQLITE_OK : code;
    for (size_t i = 0; code == SQLITE_OK && i < rows.count; i++)
        code = cut_row(file, cuts, rows.ids[i]);
    free(rows.ids);
    return code;
}

enum outbox_file_result outbox_file_write(struct outbox_file *file, struct outbox_changes *changes)
{
    /* Syncing each delivered reading would slow the catching up and wear the card. */
    int code = execute(file, changes->rows || changes->cuts ? "PRAGMA synchronous = FULL; BEGIN"
                                                            : "PRAGMA synchronous = NORMAL; BEGIN");
    for (size_t i = 0; code == SQLITE_OK && i < changes->removals.count; i++)
        code = remove_row(file, changes->removals.ids[i]);
    for (struct outbox_cuts *cuts = changes->cuts; code == SQLITE_OK && cuts; cuts = cuts->next)
        code = cut_rows(file, cuts);
    for (const struct outbox_row *row = changes->rows; code == SQLITE_OK && row; row = row->next)
        code = put_row(file, row->id, row->target, row->attributes);
    if (code == SQLITE_OK)
        code = execute(file, "COMMIT");
    if (code != SQLITE_OK)
        execute(file, "ROLLBACK");
    return result_of(file, code);
}

enum outbox_file_result outbox_file_remove(struct outbox_file *file)
{
    if (unlink(file->path) != 0 && errno != ENOENT)
        return fail_with_errno(file);
    unlink(file->log_path);
    close_file(file, true);
    return OUTBOX_FILE_OK;
}

void outbox_file_set_aside(struct outbox_file *file, const char *why)
{
    close_file(file, true);
    struct buf name = {0};
    int number = 0;
    do {
        buf_free(&name);
        buf_printf(&name, "%s.aside%d", file->path, ++number);
    } while (number < MAX_SET_ASIDE && access(buf_text(&name), F_OK) == 0);

    if (rename(file->path, buf_text(&name)) == 0) {
        char remedy[64];
        snprintf(remedy, sizeof remedy, "it now ends in .aside%d: check the storage", number);
        fail(file, why, remedy);
        buf_puts(&name, "-wal");
        rename(file->log_path, buf_text(&name));
    } else {
        fail(file, why, "move it away, and check the storage");
    }
    buf_free(&name);
}

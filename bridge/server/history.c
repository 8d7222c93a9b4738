/* The history, in SQLite. Series gives each node an id. In Sample, `time` counts 100 ns since 1601,
 * and `value` is a Variant in OPC UA's binary encoding. Pruning keeps each variable's last value.
 * The file is not called history.db, which is a gateway's and may lie in the same stateDir.
 *
 * Samples gather in a transaction that is committed every few seconds, which spares an SD card. */
#include "bridge/server/private.h"

#include "base/log.h"
#include "base/memory.h"

#include <sqlite3.h>
#include <stdlib.h>

#define FORMAT_VERSION 1
#define APPLICATION_ID 0x4D494248 /* "MIBH" */
#define COMMIT_INTERVAL (5 * USEC_PER_SEC)
#define PRUNE_INTERVAL (3600 * USEC_PER_SEC)
#define PRUNE_PAUSE (20 * USEC_PER_MS)
#define PRUNE_ROWS 2000 /* at a time, so that the loop is not held up */
#define FIRST_TIME 0    /* a UA_DateTime; to a client it means "not given" */

static const char schema[] = "CREATE TABLE Series (id INTEGER PRIMARY KEY, namespace TEXT NOT NULL,"
                             " node TEXT NOT NULL, UNIQUE (namespace, node));"
                             "CREATE TABLE Sample (series INTEGER NOT NULL, time INTEGER NOT NULL,"
                             " status INTEGER NOT NULL, value BLOB,"
                             " PRIMARY KEY (series, time)) WITHOUT ROWID;";
static const char tuning[] = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                             "PRAGMA journal_size_limit = 4194304; PRAGMA cache_size = -1024;";

enum statement {
    ADD_SERIES,
    FIND_SERIES,
    ADD,
    FORWARD,
    BACKWARD,
    NEXT_SERIES,
    LAST_SERIES,
    PRUNE,
    STATEMENTS
};

static const char *const statements[STATEMENTS] = {
    [ADD_SERIES] = "INSERT OR IGNORE INTO Series (namespace, node) VALUES (?, ?)",
    [FIND_SERIES] = "SELECT id FROM Series WHERE namespace = ? AND node = ?",
    [ADD] = "INSERT OR REPLACE INTO Sample VALUES (?, ?, ?, ?)",
    [FORWARD] =
        "SELECT time, status, value FROM Sample WHERE series = ? AND time >= ? ORDER BY time",
    [BACKWARD] = "SELECT time, status, value FROM Sample WHERE series = ? AND time <= ?"
                 " ORDER BY time DESC",
    [NEXT_SERIES] = "SELECT id FROM Series WHERE id > ? ORDER BY id LIMIT 1",
    [LAST_SERIES] = "SELECT max(id) FROM Series",
    /* The last of the old samples stays, because it holds until the next. */
    [PRUNE] = "DELETE FROM Sample WHERE series = ?1 AND time < (SELECT max(time) FROM (SELECT time"
              " FROM Sample WHERE series = ?1 AND time < ?2 ORDER BY time LIMIT ?3))",
};

struct history {
    struct loop *loop;
    const struct history_settings *settings;
    char *path;
    sqlite3 *database;
    sqlite3_stmt *statements[STATEMENTS];
    struct loop_timer commit_timer, prune_timer;
    int64_t committed_series; /* the highest id when the transaction began */
    int64_t pruned_series;
    usec_t last_marker; /* wall clock; of the start, or the last status stored without a reading */
    unsigned long uncommitted, stored, lost;
    char *problem;
};

static void fail(struct history *history)
{
    if (!history->problem)
        log_error("cannot write the history %s: %s; free some space, or shorten history.keep",
                  history->path, sqlite3_errmsg(history->database));
    memory_set_text(&history->problem, sqlite3_errmsg(history->database));
}

static void commit(void *context)
{
    struct history *history = context;
    bool is_committed = !sqlite3_get_autocommit(history->database) &&
                        sqlite3_exec(history->database, "COMMIT", NULL, NULL, NULL) == SQLITE_OK;

    if (is_committed && history->problem && history->uncommitted > 0) {
        log_info("the history is written again; %lu values were lost", history->lost);
        memory_set_text(&history->problem, NULL);
    } else if (!is_committed && history->uncommitted > 0) {
        fail(history);
        (void)sqlite3_exec(history->database, "ROLLBACK", NULL, NULL, NULL);
    }
    *(is_committed ? &history->stored : &history->lost) += history->uncommitted;
    history->uncommitted = 0;
}

static sqlite3_stmt *use(struct history *history, enum statement which)
{
    (void)sqlite3_reset(history->statements[which]);
    return history->statements[which];
}

/* The first column of its one row, or 0. */
static int64_t query_number(sqlite3_stmt *statement)
{
    int64_t number = sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;

    (void)sqlite3_reset(statement);
    return number;
}

static int64_t query_series(struct history *history, enum statement which, const struct node *node)
{
    sqlite3_stmt *statement = use(history, which);

    sqlite3_bind_text(statement, 1, space_namespace_uri(node->space, node->id.namespaceIndex), -1,
                      SQLITE_STATIC);
    sqlite3_bind_text(statement, 2, node_id(node), -1, SQLITE_STATIC);
    return query_number(statement);
}

/* The number of a new series is remembered only once it is committed: after a rollback it would be
 * given to another node. */
static int64_t find_series(struct history *history, struct node *node, bool adds)
{
    if (node->series)
        return node->series;
    if (adds)
        (void)query_series(history, ADD_SERIES, node);
    int64_t series = query_series(history, FIND_SERIES, node);

    if (sqlite3_get_autocommit(history->database) || series <= history->committed_series)
        node->series = (uint32_t)series;
    return series;
}

static void begin(struct history *history)
{
    if (!sqlite3_get_autocommit(history->database))
        return;
    commit(history); /* counts what SQLite has rolled back by itself */
    history->committed_series = query_number(use(history, LAST_SERIES));
    (void)sqlite3_exec(history->database, "BEGIN", NULL, NULL, NULL);
    loop_timer_start(history->loop, &history->commit_timer, clock_monotonic() + COMMIT_INTERVAL);
}

static void store(struct history *history, struct node *node, UA_DateTime time,
                  const UA_DataValue *value)
{
    UA_ByteString bytes = UA_BYTESTRING_NULL;

    begin(history);
    int64_t series = find_series(history, node, true);
    sqlite3_stmt *statement = use(history, ADD);

    if (value->hasValue)
        (void)UA_encodeBinary(&value->value, &UA_TYPES[UA_TYPES_VARIANT], &bytes);
    sqlite3_bind_int64(statement, 1, series);
    sqlite3_bind_int64(statement, 2, time);
    sqlite3_bind_int64(statement, 3, value->status);
    sqlite3_bind_blob(statement, 4, bytes.data, (int)bytes.length, SQLITE_STATIC);
    if (series && sqlite3_step(statement) == SQLITE_DONE) {
        history->uncommitted++;
    } else {
        fail(history);
        history->lost++;
        node->is_history_current = false;
    }
    UA_ByteString_clear(&bytes);
}

/* A reading is stored at its own time, and a change of status at ours. A late reading may thus
 * land before such a change, and then the next one is stored even if it says the same. */
void history_record(struct history *history, struct node *node, enum node_change change)
{
    UA_DataValue value = node_data_value(node);

    if ((change == NODE_REPEATED && node->is_history_current) ||
        value.status == UA_STATUSCODE_BADWAITINGFORINITIALDATA)
        return;
    if (change == NODE_RESTATED || !value.hasValue) {
        history->last_marker = clock_wall();
        node->is_history_current = true;
        store(history, node, node_date_time(history->last_marker), &value);
    } else {
        node->is_history_current = node->source_time >= history->last_marker;
        store(history, node, value.sourceTimestamp, &value);
    }
}

void history_record_end(struct history *history, struct node *node, UA_StatusCode status)
{
    history->last_marker = clock_wall();
    if (!UA_Variant_isEmpty(&node->value))
        store(history, node, node_date_time(history->last_marker),
              &(UA_DataValue){.status = status});
}

bool history_covers(const struct history *history, const struct node *node)
{
    const char *id = node_id(node);

    if (!history || !id)
        return false;
    for (const char *const *top = history->settings->only; top && *top; top++) {
        size_t length = strlen(*top);

        if (strncmp(id, *top, length) == 0 && (id[length] == '\0' || id[length] == '/'))
            return true;
    }
    return !history->settings->only;
}

static void prune(void *context)
{
    struct history *history = context;
    sqlite3_stmt *statement = use(history, NEXT_SERIES);

    sqlite3_bind_int64(statement, 1, history->pruned_series);
    int64_t series = query_number(statement);
    usec_t keep = history->settings->keep;

    if (series) {
        begin(history);
        statement = use(history, PRUNE);
        sqlite3_bind_int64(statement, 1, series);
        sqlite3_bind_int64(statement, 2, node_date_time(clock_wall() - keep));
        sqlite3_bind_int(statement, 3, PRUNE_ROWS + 1);
    }
    if (!series || sqlite3_step(statement) != SQLITE_DONE ||
        sqlite3_changes(history->database) < PRUNE_ROWS)
        history->pruned_series = series;
    usec_t interval = keep < PRUNE_INTERVAL ? keep : PRUNE_INTERVAL;

    loop_timer_start(history->loop, &history->prune_timer,
                     clock_monotonic() + (series ? PRUNE_PAUSE : interval));
}

/* Reading. A range runs from `from`, which it includes, to `to`, which it does not. */

struct range {
    bool is_backward, has_from, has_to;
    UA_DateTime from, to;
};

/* With only an end, the standard reads backward from it. */
static struct range find_range(const UA_ReadRawModifiedDetails *details)
{
    bool has_start = details->startTime > FIRST_TIME, has_end = details->endTime > FIRST_TIME;

    if (!has_start)
        return (struct range){true, has_end, false, has_end ? details->endTime : INT64_MAX, 0};
    return (struct range){has_end && details->endTime < details->startTime, true, has_end,
                          details->startTime, details->endTime};
}

static sqlite3_stmt *scan(struct history *history, int64_t series, bool is_backward,
                          UA_DateTime from)
{
    sqlite3_stmt *statement = use(history, is_backward ? BACKWARD : FORWARD);

    sqlite3_bind_int64(statement, 1, series);
    sqlite3_bind_int64(statement, 2, from);
    return statement;
}

static UA_DataValue sample_at(UA_DateTime time, UA_StatusCode status)
{
    return (UA_DataValue){.status = status,
                          .hasStatus = status != UA_STATUSCODE_GOOD,
                          .sourceTimestamp = time,
                          .hasSourceTimestamp = true};
}

static UA_DataValue read_row(sqlite3_stmt *row)
{
    UA_DataValue sample =
        sample_at(sqlite3_column_int64(row, 0), (UA_StatusCode)sqlite3_column_int64(row, 1));
    UA_ByteString bytes = {.data = (UA_Byte *)sqlite3_column_blob(row, 2)};

    bytes.length = (size_t)sqlite3_column_bytes(row, 2);
    if (bytes.length > 0 && UA_decodeBinary(&bytes, &sample.value, &UA_TYPES[UA_TYPES_VARIANT],
                                            NULL) != UA_STATUSCODE_GOOD)
        return sample_at(sample.sourceTimestamp, UA_STATUSCODE_BADDATALOST);
    sample.hasValue = bytes.length > 0;
    return sample;
}

static bool is_beyond(const struct range *range, UA_DateTime time, bool with_bounds)
{
    if (!range->has_to || (time == range->from && !with_bounds))
        return false;
    return range->is_backward ? time <= range->to : time >= range->to;
}

static void continue_at(UA_HistoryReadResult *result, UA_DateTime time)
{
    (void)UA_ByteString_copy(&(UA_ByteString){sizeof time, (UA_Byte *)&time},
                             &result->continuationPoint);
}

/* Appends what lies in the range from `position` on, and then its bound if that is wanted. */
static void read_rows(struct history *history, int64_t series, const struct range *range,
                      UA_DateTime position, bool with_bounds, size_t room,
                      UA_HistoryReadResult *result, UA_HistoryData *data)
{
    sqlite3_stmt *rows = scan(history, series, range->is_backward, position);
    bool is_last = false;

    while (!is_last) {
        int step = sqlite3_step(rows);
        UA_DateTime time = step == SQLITE_ROW ? sqlite3_column_int64(rows, 0) : range->to;

        is_last = step != SQLITE_ROW || is_beyond(range, time, with_bounds);
        if (step != SQLITE_ROW && step != SQLITE_DONE) {
            log_error("cannot read the history %s: %s; move the file away, and restart",
                      history->path, sqlite3_errmsg(history->database));
            result->statusCode = UA_STATUSCODE_BADDATAUNAVAILABLE;
            break;
        }
        if (is_last && !(with_bounds && range->has_to))
            break;
        if (data->dataValuesSize == room) {
            continue_at(result, time);
            break;
        }
        data->dataValues[data->dataValuesSize++] =
            step == SQLITE_ROW ? read_row(rows) : sample_at(time, UA_STATUSCODE_BADBOUNDNOTFOUND);
    }
    (void)sqlite3_reset(rows);
}

void history_read(struct history *history, struct node *node,
                  const UA_ReadRawModifiedDetails *details, const UA_ByteString *continuation,
                  size_t room, UA_HistoryReadResult *result, UA_HistoryData *data)
{
    const struct range range = find_range(details);
    int64_t series = find_series(history, node, false);
    UA_DateTime position = range.from;

    if (continuation->length != 0 && continuation->length != sizeof position) {
        result->statusCode = UA_STATUSCODE_BADCONTINUATIONPOINTINVALID;
        return;
    }
    if (details->numValuesPerNode > 0 && details->numValuesPerNode < room)
        room = details->numValuesPerNode;
    data->dataValues = memory_zeroed(room, sizeof *data->dataValues);
    if (continuation->length > 0) {
        memcpy(&position, continuation->data, sizeof position);
    } else if (details->returnBounds && range.has_from) {
        sqlite3_stmt *bound = scan(history, series, !range.is_backward, range.from);

        if (sqlite3_step(bound) == SQLITE_ROW)
            position = sqlite3_column_int64(bound, 0);
        else
            data->dataValues[data->dataValuesSize++] =
                sample_at(range.from, UA_STATUSCODE_BADBOUNDNOTFOUND);
        (void)sqlite3_reset(bound);
    }
    read_rows(history, series, &range, position, details->returnBounds, room, result, data);
    if (data->dataValuesSize == 0 && result->statusCode == UA_STATUSCODE_GOOD)
        result->statusCode = UA_STATUSCODE_GOODNODATA;
}

/* Opening. */

static int read_pragma(sqlite3 *database, const char *sql, int64_t *number)
{
    sqlite3_stmt *statement;
    int code = sqlite3_prepare_v2(database, sql, -1, &statement, NULL);

    *number = code == SQLITE_OK ? query_number(statement) : 0;
    sqlite3_finalize(statement);
    return code;
}

/* NULL, or why the file cannot be used. Another program's file, or a later format, is not changed.
 */
static const char *prepare_file(struct history *history)
{
    sqlite3 *database = history->database;
    int64_t tables, application, version;

    if (read_pragma(database, "SELECT count(*) FROM sqlite_master", &tables) != SQLITE_OK ||
        read_pragma(database, "PRAGMA application_id", &application) != SQLITE_OK ||
        read_pragma(database, "PRAGMA user_version", &version) != SQLITE_OK)
        return sqlite3_errmsg(database);
    if (tables > 0 && application != APPLICATION_ID)
        return "it is another program's database";
    if (tables > 0 && version != FORMAT_VERSION)
        return "a newer ipe-bridge wrote it";
    char *creation = memory_format("BEGIN; %s PRAGMA application_id = %d; PRAGMA user_version = %d;"
                                   "COMMIT",
                                   schema, APPLICATION_ID, FORMAT_VERSION);
    bool ok = (tables > 0 || sqlite3_exec(database, creation, NULL, NULL, NULL) == SQLITE_OK) &&
              sqlite3_exec(database, tuning, NULL, NULL, NULL) == SQLITE_OK;

    free(creation);
    for (int i = 0; ok && i < STATEMENTS; i++)
        ok = sqlite3_prepare_v2(database, statements[i], -1, &history->statements[i], NULL) ==
             SQLITE_OK;
    return ok ? NULL : sqlite3_errmsg(database);
}

struct history *history_open(struct loop *loop, const struct history_settings *settings,
                             const char *state_dir)
{
    struct history *history = memory_zeroed(1, sizeof *history);

    *history = (struct history){
        .loop = loop,
        .settings = settings,
        .path = memory_format("%s/opcua-history.db", state_dir),
        .commit_timer = {.expired = commit, .context = history},
        .prune_timer = {.expired = prune, .context = history},
        .last_marker = clock_wall(),
    };
    const char *fault = sqlite3_open(history->path, &history->database) == SQLITE_OK
                            ? prepare_file(history)
                            : sqlite3_errmsg(history->database);

    if (fault) {
        log_error("cannot use the history %s: %s; move the file away, or make stateDir a writable "
                  "folder, and restart. Until then no history is kept",
                  history->path, fault);
        history_close(history);
        return NULL;
    }
    loop_timer_start(loop, &history->prune_timer, 0);
    return history;
}

void history_close(struct history *history)
{
    if (!history)
        return;
    if (history->commit_timer.running)
        commit(history);
    loop_timer_stop(history->loop, &history->commit_timer);
    loop_timer_stop(history->loop, &history->prune_timer);
    for (int i = 0; i < STATEMENTS; i++)
        sqlite3_finalize(history->statements[i]);
    sqlite3_close(history->database);
    free(history->problem);
    free(history->path);
    free(history);
}

void history_report(const struct history *history, struct buf *json, struct buf *problems)
{
    buf_json_key(json, "historyStored");
    buf_printf(json, "%lu", history->stored + history->uncommitted);
    buf_json_key(json, "historyLost");
    buf_printf(json, "%lu", history->lost);
    if (history->problem)
        buf_printf(problems, "the history cannot be written: %s\n", history->problem);
}

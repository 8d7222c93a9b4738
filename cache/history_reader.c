#include "cache/history_reader.h"

#include "base/members.h"
#include "base/memory.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#define BUSY_WAIT_MS 5000
#define SORTED_AT_ONCE 4096
#define SHORT_VALUE_SIZE 16

struct history_series {
    int64_t id;
    char *device;
    char *module;
    cJSON *list;
    size_t first_point;
    size_t point_count;
};

struct sample {
    int64_t time;
    uint64_t sequence;
    const struct history_point *point;
    char *long_value; /* NULL if it fits in `value` */
    char value[SHORT_VALUE_SIZE];
};

/* Chunks come in the order of their first times, and overlap. So a sample waits here until a chunk
 * begins after it. */
struct merge {
    int64_t from, to;
    bool (*each)(void *context, const struct history_point *point, int64_t time, const char *value);
    void *context;
    bool is_stopped;

    struct sample *samples;
    size_t count, capacity;
    size_t sort_at; /* a count */
    uint64_t sequence;
    char text[HISTORY_LARGEST_TEXT + 1];
};

static bool check(struct history_reader *reader, int code)
{
    if (code == SQLITE_OK || code == SQLITE_DONE)
        return true;
    const char *remedy = "run this as the gateway's user, or with sudo";
    if (code == SQLITE_FORMAT)
        remedy = "install that version";
    else if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB)
        remedy = "restore it from a backup";
    snprintf(reader->problem, sizeof reader->problem, "%.300s cannot be read: %s; %s", reader->path,
             code == SQLITE_FORMAT ? "a later version wrote it" : sqlite3_errstr(code), remedy);
    return false;
}

static void *grow(void *array, size_t count, size_t size)
{
    return memory_checked(realloc(array, count * size));
}

static const char *text_in(sqlite3_stmt *query, int column)
{
    const char *text = (const char *)sqlite3_column_text(query, column);
    return text ? text : "";
}

static int add_series(struct history_reader *reader, sqlite3_stmt *query)
{
    reader->series = grow(reader->series, reader->series_count + 1, sizeof *reader->series);
    struct history_series *series = &reader->series[reader->series_count++];
    *series = (struct history_series){
        .id = sqlite3_column_int64(query, 0),
        .device = memory_format("%s", text_in(query, 1)),
        .module = memory_format("%s", text_in(query, 2)),
        .list = members_parse_json(text_in(query, 3)),
        .first_point = reader->point_count,
    };
    series->point_count = (size_t)cJSON_GetArraySize(series->list);
    if (series->point_count == 0)
        return SQLITE_CORRUPT;
    reader->points =
        grow(reader->points, reader->point_count + series->point_count, sizeof *reader->points);
    for (const cJSON *point = series->list->child; point; point = point->next) {
        if (!json_string(point, "name"))
            return SQLITE_CORRUPT;
        reader->points[reader->point_count++] = (struct history_point){
            .device = series->device,
            .module = series->module,
            .name = json_string(point, "name"),
            .unit = json_string(point, "unit"),
            .label = json_string(point, "label"),
        };
    }
    return SQLITE_OK;
}

static int compare_series(const void *a, const void *b)
{
    int64_t x = ((const struct history_series *)a)->id, y = ((const struct history_series *)b)->id;
    return (x > y) - (x < y);
}

bool history_reader_open(struct history_reader *reader, const char *path)
{
    static const char sql[] = "SELECT id, device, module, points FROM Series ORDER BY 2, 3, 1";
    sqlite3_stmt *query = NULL;
    reader->path = path;
    int code = sqlite3_open_v2(path, &reader->database, SQLITE_OPEN_READONLY, NULL);
    if (code == SQLITE_OK) {
        sqlite3_busy_timeout(reader->database, BUSY_WAIT_MS);
        code = sqlite3_exec(reader->database, "BEGIN", NULL, NULL, NULL);
    }
    if (code == SQLITE_OK)
        code = history_file_identify(reader->database);
    if (code == SQLITE_EMPTY)
        return true;
    if (code == SQLITE_OK)
        code = sqlite3_prepare_v2(reader->database, sql, -1, &query, NULL);
    while (code == SQLITE_OK && (code = sqlite3_step(query)) == SQLITE_ROW)
        code = add_series(reader, query);
    sqlite3_finalize(query);
    if (reader->series)
        qsort(reader->series, reader->series_count, sizeof *reader->series, compare_series);
    return check(reader, code);
}

void history_reader_close(struct history_reader *reader)
{
    for (size_t i = 0; i < reader->series_count; i++) {
        free(reader->series[i].device);
        free(reader->series[i].module);
        cJSON_Delete(reader->series[i].list);
    }
    free(reader->series);
    free(reader->points);
    sqlite3_close(reader->database);
}

static int compare_samples(const void *a, const void *b)
{
    const struct sample *x = a, *y = b;
    if (x->time != y->time)
        return x->time < y->time ? -1 : 1;
    return (x->sequence > y->sequence) - (x->sequence < y->sequence);
}

static void give_samples(struct merge *merge, int64_t before)
{
    if (merge->count == 0)
        return;
    qsort(merge->samples, merge->count, sizeof *merge->samples, compare_samples);
    size_t given = 0;
    for (; given < merge->count && merge->samples[given].time < before; given++) {
        const struct sample *sample = &merge->samples[given];
        const char *value = sample->long_value ? sample->long_value : sample->value;
        merge->is_stopped =
            merge->is_stopped || !merge->each(merge->context, sample->point, sample->time, value);
        free(sample->long_value);
    }
    merge->count -= given;
    memmove(merge->samples, merge->samples + given, merge->count * sizeof *merge->samples);
    merge->sort_at = 2 * merge->count + SORTED_AT_ONCE;
}

static void add_sample(struct merge *merge, const struct history_point *point,
                       const struct history_cursor *cursor)
{
    if (merge->count == merge->capacity) {
        merge->capacity = 2 * merge->capacity + SORTED_AT_ONCE;
        merge->samples = grow(merge->samples, merge->capacity, sizeof *merge->samples);
    }
    struct sample *sample = &merge->samples[merge->count++];
    *sample = (struct sample){.time = cursor->time, .sequence = merge->sequence++, .point = point};
    size_t size = strlen(cursor->value) + 1;
    if (size <= sizeof sample->value)
        memcpy(sample->value, cursor->value, size);
    else
        memory_set_text(&sample->long_value, cursor->value);
}

/* False if it is damaged, which zlib's checksum tells. */
static bool add_chunk(const struct history_reader *reader, struct merge *merge, sqlite3_stmt *query)
{
    const struct history_series key = {.id = sqlite3_column_int64(query, 0)};
    const struct history_series *series =
        bsearch(&key, reader->series, reader->series_count, sizeof key, compare_series);
    const Bytef *data = sqlite3_column_blob(query, 2);
    uLongf length = HISTORY_LARGEST_TEXT;
    if (!series || !data ||
        uncompress((Bytef *)merge->text, &length, data, (uLong)sqlite3_column_bytes(query, 2)) !=
            Z_OK)
        return false;
    merge->text[length] = '\0';
    struct history_cursor cursor = {.rest = merge->text};
    while (history_cursor_next(&cursor)) {
        if (cursor.index >= series->point_count)
            return false;
        const struct history_point *point = &reader->points[series->first_point + cursor.index];
        if (point->chosen && cursor.time >= merge->from && cursor.time < merge->to)
            add_sample(merge, point, &cursor);
    }
    return *cursor.rest == '\0';
}

/* Returns false if none has a chosen point. */
static bool print_chosen_series(struct buf *out, const struct history_reader *reader)
{
    const char *separator = "";
    for (size_t i = 0; i < reader->series_count; i++) {
        const struct history_series *series = &reader->series[i];
        bool is_chosen = false;
        for (size_t j = 0; j < series->point_count; j++)
            is_chosen = is_chosen || reader->points[series->first_point + j].chosen;
        if (!is_chosen)
            continue;
        buf_printf(out, "%s%" PRId64, separator, series->id);
        separator = ",";
    }
    return *separator != '\0';
}

bool history_read(struct history_reader *reader, int64_t from, int64_t to,
                  bool (*each)(void *context, const struct history_point *point, int64_t time,
                               const char *value),
                  void *context)
{
    struct buf sql = {0};
    buf_printf(&sql,
               "SELECT series, first, data FROM Chunk WHERE first >= %" PRId64 " - %" PRId64
               " AND first < %" PRId64 " AND +series IN (",
               from, HISTORY_LONGEST_SPAN_MS, to);
    bool has_any = print_chosen_series(&sql, reader);
    buf_puts(&sql, ") ORDER BY first");
    sqlite3_stmt *query = NULL;
    int code = has_any ? sqlite3_prepare_v2(reader->database, members_text(&sql), -1, &query, NULL)
                       : SQLITE_DONE;
    buf_free(&sql);

    struct merge *merge = memory_zeroed(1, sizeof *merge);
    merge->from = from;
    merge->to = to;
    merge->each = each;
    merge->context = context;
    while (code == SQLITE_OK && !merge->is_stopped && (code = sqlite3_step(query)) == SQLITE_ROW) {
        if (merge->count >= merge->sort_at)
            give_samples(merge, sqlite3_column_int64(query, 1));
        reader->damaged += !add_chunk(reader, merge, query);
        code = SQLITE_OK;
    }
    give_samples(merge, INT64_MAX);
    sqlite3_finalize(query);
    free(merge->samples);
    free(merge);
    return check(reader, code);
}

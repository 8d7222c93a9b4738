/* history_day FILE COUNT: takes the newest COUNT chunks of a history for one minute's batch, stores
 * it for each minute of the next day, and prints /proc/self/io. */
#include "base/memory.h"
#include "cache/history_file.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#define MINUTE_MS INT64_C(60000)
#define MINUTES_A_DAY 1440

static char *text_in(sqlite3_stmt *query, int column)
{
    return memory_format("%s", (const char *)sqlite3_column_text(query, column));
}

static struct history_chunk *load_batch(const char *path, const char *count)
{
    static const char sql[] = "SELECT device, module, points, first, last, data FROM Chunk JOIN "
                              "Series ON Series.id = series ORDER BY Chunk.id DESC LIMIT ? + 0";
    static char text[HISTORY_LARGEST_TEXT];
    struct history_chunk *batch = NULL;
    sqlite3 *database = NULL;
    sqlite3_stmt *query = NULL;
    sqlite3_open_v2(path, &database, SQLITE_OPEN_READONLY, NULL);
    sqlite3_prepare_v2(database, sql, -1, &query, NULL);
    sqlite3_bind_text(query, 1, count, -1, SQLITE_STATIC);
    while (sqlite3_step(query) == SQLITE_ROW) {
        struct history_chunk *chunk = memory_zeroed(1, sizeof *chunk);
        *chunk = (struct history_chunk){
            .next = batch,
            .device = text_in(query, 0),
            .module = text_in(query, 1),
            .points = text_in(query, 2),
            .first = sqlite3_column_int64(query, 3),
            .last = sqlite3_column_int64(query, 4),
        };
        uLongf length = sizeof text;
        const Bytef *data = sqlite3_column_blob(query, 5);
        if (uncompress((Bytef *)text, &length, data, (uLong)sqlite3_column_bytes(query, 5)) != Z_OK)
            abort();
        buf_append(&chunk->text, text, length);
        batch = chunk;
    }
    sqlite3_finalize(query);
    sqlite3_close(database);
    return batch;
}

/* Only its first line has an absolute time. */
static void move_on(struct history_chunk *chunk)
{
    struct buf moved = {0};
    char *rest = NULL;
    int64_t time = strtoll(buf_text(&chunk->text) + 1, &rest, 10);
    buf_printf(&moved, "@%" PRId64 "%s", time + MINUTE_MS, rest);
    buf_free(&chunk->text);
    chunk->text = moved;
    chunk->first += MINUTE_MS;
    chunk->last += MINUTE_MS;
}

int main(int argc, char **argv)
{
    const struct history_limits defaults = {.keep_ms = MINUTE_MS * MINUTES_A_DAY * 30,
                                            .bytes = 500000000};
    struct history_chunk *batch = argc == 3 ? load_batch(argv[1], argv[2]) : NULL;
    struct history_file file = {.path = argv[1]};
    bool is_sound = batch != NULL;
    for (int minute = 0; is_sound && minute < MINUTES_A_DAY; minute++) {
        for (struct history_chunk *chunk = batch; chunk; chunk = chunk->next)
            move_on(chunk);
        is_sound = history_file_append(&file, batch, MINUTE_MS, &defaults) && !file.was_cut;
    }
    history_file_close(&file);
    for (struct history_chunk *next; batch; batch = next) {
        next = batch->next;
        history_chunk_free(batch);
    }
    FILE *counts = is_sound ? fopen("/proc/self/io", "re") : NULL;
    if (!counts) {
        fprintf(stderr, "history_day: a month could not be kept. %s\n", file.problem);
        return EXIT_FAILURE;
    }
    for (char line[80]; fgets(line, sizeof line, counts);)
        fputs(line, stdout);
    fclose(counts);
    return EXIT_SUCCESS;
}

#include "cache/history.h"

#include "base/members.h"
#include "base/memory.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define LINE_OVERHEAD 48 /* a time and an index */

struct history_chunk *history_chunk_new(const char *device, const struct sdt_module *module)
{
    struct buf points = {0};
    buf_puts(&points, "[");
    for (size_t i = 0; i < module->point_count; i++) {
        buf_json_next(&points);
        buf_puts(&points, "{");
        buf_json_member(&points, "name", module->points[i].name);
        buf_json_member(&points, "unit", module->points[i].unit);
        buf_json_member(&points, "label", module->points[i].label);
        buf_puts(&points, "}");
    }
    buf_puts(&points, "]");

    struct history_chunk *chunk = memory_zeroed(1, sizeof *chunk);
    chunk->device = memory_format("%s", device);
    chunk->module = memory_format("%s", module->name);
    chunk->points = members_take(&points);
    return chunk;
}

void history_chunk_free(struct history_chunk *chunk)
{
    free(chunk->device);
    free(chunk->module);
    free(chunk->points);
    buf_free(&chunk->text);
    free(chunk);
}

bool history_chunk_add(struct history_chunk *chunk, int64_t time, size_t index, const char *value)
{
    int64_t first = chunk->count == 0 || time < chunk->first ? time : chunk->first;
    int64_t last = chunk->count == 0 || time > chunk->last ? time : chunk->last;
    if (last - first > HISTORY_LONGEST_SPAN_MS ||
        chunk->text.length + strlen(value) + LINE_OVERHEAD > HISTORY_LARGEST_TEXT)
        return false;
    if (time != chunk->time)
        buf_printf(&chunk->text, "@%" PRId64 "\n", time - chunk->time);
    buf_printf(&chunk->text, "%zu %s\n", index, value);
    if (chunk->text.failed)
        memory_exhausted();
    chunk->first = first;
    chunk->last = last;
    chunk->time = time;
    chunk->count++;
    return true;
}

bool history_cursor_next(struct history_cursor *cursor)
{
    char *end = NULL;
    if (*cursor->rest == '@') {
        int64_t step = strtoll(cursor->rest + 1, &end, 10);
        if (*end != '\n' || __builtin_add_overflow(cursor->time, step, &cursor->time))
            return false;
        cursor->rest = end + 1;
    }
    cursor->index = strtoul(cursor->rest, &end, 10);
    char *line_end = end != cursor->rest && *end == ' ' ? strchr(end, '\n') : NULL;
    if (!line_end)
        return false;
    *line_end = '\0';
    cursor->value = end + 1;
    cursor->rest = line_end + 1;
    return true;
}

/* The command `history`: chosen points of the gateway's own history, as CSV or JSON. */
#include "ipe/app/cmd/cmd.h"

#include "base/members.h"
#include "base/memory.h"
#include "base/reader.h"
#include "cache/history_reader.h"
#include "ipe/app/cmd/history_text.h"
#include "ipe/app/cmd/remote.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define WRITTEN_AT_ONCE 65536
#define TURN_IT_ON "set \"outputs\": {\"history\": true} in the gateway file and reload"

/* A chosen point. */
struct column {
    char *before, *after; /* what a row has between its time and its value, and after that */
    struct column *owner; /* the first with this name, which keeps the next two for all */
    bool has_row;
    int64_t interval; /* of the last row, with --every */
};

struct query {
    int64_t from, to;
    int64_t every; /* 0 for all values */
    bool as_json;
    struct buf out;
    size_t rows;
};

static bool read_time(const struct cmd_call *call, const char *option, int64_t *time)
{
    const char *text = cmd_value(call, option);
    const char *fault = text ? history_parse_time(text, clock_wall() / USEC_PER_MS, time) : NULL;
    if (fault)
        cmd_say(CMD_BAD_USAGE, "--%s \"%s\" %s", option, text, fault);
    return !fault;
}

static bool read_query(const struct cmd_call *call, struct query *query)
{
    usec_t every = 0;
    *query = (struct query){.from = INT64_MIN / 2, .to = INT64_MAX};
    if (!read_time(call, "from", &query->from) || !read_time(call, "to", &query->to) ||
        !cmd_duration(call, "every", &every))
        return false;
    query->every = every / USEC_PER_MS;
    query->as_json = cmd_value(call, "json") != NULL;
    if (query->from >= query->to)
        cmd_say(CMD_BAD_USAGE, "--from is not before --to; give the earlier time as --from");
    return query->from < query->to;
}

/* `path` is DEVICE, DEVICE/MODULE or DEVICE/MODULE/POINT. */
static bool matches(const char *path, const struct history_point *point)
{
    const char *names[] = {point->device, point->module, point->name};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        size_t length = strlen(names[i]);
        if (strncmp(path, names[i], length) != 0 || (path[length] && path[length] != '/'))
            return false;
        path += length + (path[length] == '/');
        if (!*path)
            return true;
    }
    return false;
}

static void describe(struct column *column, const struct history_point *point, bool as_json)
{
    struct buf before = {0}, after = {0};
    if (as_json) {
        buf_puts(&before, "\"");
        buf_json_member(&before, "device", point->device);
        buf_json_member(&before, "module", point->module);
        buf_json_member(&before, "point", point->name);
        buf_json_key(&before, "value");
        buf_puts(&after, "0"); /* stands for the value, so that a comma follows it */
        buf_json_member(&after, "unit", point->unit);
        buf_json_member(&after, "label", point->label);
        buf_puts(&after, "}");
    } else {
        buf_printf(&before, ",%s,%s,%s,", point->device, point->module, point->name);
        buf_puts(&after, "0,");
        history_print_csv_text(&after, point->unit);
        buf_puts(&after, ",");
        history_print_csv_text(&after, point->label);
        buf_puts(&after, "\n");
    }
    column->before = members_take(&before);
    column->after = memory_format("%s", members_text(&after) + 1);
    buf_free(&after);
}

/* The points of one module lie side by side. */
static size_t first_of_name(const struct history_point *points, size_t index)
{
    const struct history_point *point = &points[index];
    size_t first = index;
    for (size_t i = index; i-- > 0 && strcmp(points[i].module, point->module) == 0 &&
                           strcmp(points[i].device, point->device) == 0;) {
        if (strcmp(points[i].name, point->name) == 0)
            first = i;
    }
    return first;
}

static bool choose(const struct cmd_call *call, struct history_reader *reader,
                   struct column *columns)
{
    for (size_t i = 0; i < reader->point_count; i++) {
        columns[i].owner = &columns[first_of_name(reader->points, i)];
        reader->points[i].chosen = call->operand_count == 0 ? &columns[i] : NULL;
    }
    for (int n = 0; n < call->operand_count; n++) {
        bool is_known = false;
        for (size_t i = 0; i < reader->point_count; i++) {
            if (matches(call->operands[n], &reader->points[i])) {
                reader->points[i].chosen = &columns[i];
                is_known = true;
            }
        }
        if (!is_known) {
            cmd_say(CMD_BAD_USAGE,
                    "the history has nothing called %s; `modbus-ipe history --list` names its "
                    "points, and outputs.history chooses the devices",
                    call->operands[n]);
            return false;
        }
    }
    return true;
}

static bool write_out(struct buf *out)
{
    bool is_written = fwrite(members_text(out), 1, out->length, stdout) == out->length;
    buf_free(out);
    return is_written;
}

/* The start of a gap is never thinned out, nor the value that ends it. */
static bool is_thinned_out(const struct query *query, struct column *column, int64_t time,
                           bool has_value)
{
    if (query->every == 0)
        return false;
    if (has_value && column->has_row && column->interval == time / query->every)
        return true;
    column->has_row = has_value;
    column->interval = time / query->every;
    return false;
}

static bool print_row(void *context, const struct history_point *point, int64_t time,
                      const char *value)
{
    struct query *query = context;
    struct buf *out = &query->out;
    const struct column *column = point->chosen;
    bool has_value = strcmp(value, HISTORY_NO_VALUE) != 0;
    if (is_thinned_out(query, column->owner, time, has_value))
        return true;
    if (query->as_json)
        buf_puts(out, query->rows > 0 ? ",\n{\"time\":\"" : "\n{\"time\":\"");
    history_print_time(out, time);
    buf_puts(out, column->before);
    if (!query->as_json && value[0] == '"') {
        cJSON *text = members_parse_json(value);
        history_print_csv_text(out, cJSON_GetStringValue(text));
        cJSON_Delete(text);
    } else if (query->as_json || has_value) {
        buf_puts(out, value);
    }
    buf_puts(out, column->after);
    query->rows++;
    return out->length < WRITTEN_AT_ONCE || write_out(out);
}

static int print_rows(struct history_reader *reader, struct query *query)
{
    for (size_t i = 0; i < reader->point_count; i++) {
        if (reader->points[i].chosen)
            describe(reader->points[i].chosen, &reader->points[i], query->as_json);
    }
    buf_puts(&query->out, query->as_json ? "[" : "time,device,module,point,value,unit,label\n");
    bool is_read = history_read(reader, query->from, query->to, print_row, query);
    buf_puts(&query->out, query->as_json ? "\n]\n" : "");
    if (!write_out(&query->out) || fflush(stdout) != 0 || ferror(stdout))
        return cmd_say(CMD_FAILED, "the output is not complete: %s; give it room", strerror(errno));
    if (!is_read)
        return cmd_say(CMD_FAILED, "%s", reader->problem);
    if (reader->damaged > 0)
        return cmd_say(CMD_FAILED,
                       "%zu damaged parts of the history are left out; check the storage, and "
                       "look for them in a backup",
                       reader->damaged);
    if (query->rows == 0)
        cmd_say(CMD_OK, "the history has no value of these points in that time");
    return CMD_OK;
}

static int print_names(const struct history_reader *reader, const struct column *columns)
{
    struct buf out = {0};
    for (size_t i = 0; i < reader->point_count; i++) {
        const struct history_point *point = &reader->points[i];
        if (point->chosen && columns[i].owner == &columns[i])
            buf_printf(&out, "%s/%s/%s\n", point->device, point->module, point->name);
    }
    return cmd_print(&out);
}

static int answer(const struct cmd_call *call, struct history_reader *reader, struct query *query)
{
    struct column *columns = memory_zeroed(reader->point_count, sizeof *columns);
    int status = CMD_BAD_USAGE;
    if (choose(call, reader, columns))
        status = cmd_value(call, "list") ? print_names(reader, columns) : print_rows(reader, query);
    for (size_t i = 0; i < reader->point_count; i++) {
        free(columns[i].before);
        free(columns[i].after);
    }
    free(columns);
    return status;
}

static int run_history(const struct cmd_call *call)
{
    struct query query;
    struct config *config = read_query(call, &query) ? cmd_load_config(call) : NULL;
    if (!config)
        return CMD_BAD_USAGE;
    remote_save_history(config->path, config);

    struct history_reader reader = {0};
    char *path = memory_format("%s/" HISTORY_FILE_NAME, config->state_dir);
    int status;
    if (access(path, F_OK) != 0 && errno == ENOENT)
        status =
            cmd_say(CMD_FAILED, "there is no history in %s; %s", config->state_dir,
                    config->outputs.history.is_on ? "it begins with the gateway's first reading"
                                                  : TURN_IT_ON);
    else if (!history_reader_open(&reader, path))
        status = cmd_say(CMD_FAILED, "%s", reader.problem);
    else
        status = answer(call, &reader, &query);
    history_reader_close(&reader);
    free(path);
    config_free(config);
    return status;
}

const struct cmd cmd_history = {
    .name = "history",
    .synopsis = "-c FILE [OPTIONS] [DEVICE[/MODULE[/POINT]]...]",
    .summary = "Print the stored values of points as CSV or JSON",
    .details =
        "A TIME is 2026-03-01, 2026-03-01T14:30 or 2026-03-01T14:30:00+01:00, in local time\n"
        "unless it ends in Z or an offset; or a duration, such as 7d, for that long ago.\n"
        "Times are printed in UTC. A row without a value starts a gap.",
    .options = {CMD_CONFIG_OPTION,
                {"from", "TIME", "the first time; by default the oldest", 0},
                {"to", "TIME", "the time before which to end; by default the newest", 0},
                {"every", "DURATION", "only each point's first value in each such interval", 0},
                CMD_JSON_OPTION,
                {"list", NULL, "only name the points, including those no longer configured", 0}},
    .max_operands = CMD_ANY_NUMBER,
    .run = run_history,
};

#include "ipe/app/cmd/cmd.h"

#include "base/reader.h"
#include "base/table.h"
#include "ipe/app/cmd/shipped.h"
#include "sdt/profile.h"

#include <stdlib.h>

static void print_list(const struct shipped *shipped, struct buf *out)
{
    struct table table = {.alignment = "lrlrl"};

    table_heading(&table, (const char *[]){"name", "baud", "format", "points", "device", NULL});
    for (size_t i = 0; i < shipped->count; i++) {
        const struct sdt_profile *profile = shipped->profiles[i];

        table_cell(&table, "%s", profile->name);
        table_cell(&table, "%.0d", profile->baud); /* nothing for 0 */
        table_cell(&table, "%s", profile->format ? profile->format : "");
        table_cell(&table, "%zu", profile->point_count);
        table_cell(&table, "%s", profile->description ? profile->description : "");
    }
    table_finish(&table, out);
}

static void print_json_list(const struct shipped *shipped, struct buf *out)
{
    buf_puts(out, "{\"profiles\":[");
    for (size_t i = 0; i < shipped->count; i++) {
        const struct sdt_profile *profile = shipped->profiles[i];

        buf_json_next(out);
        buf_puts(out, "{");
        buf_json_member(out, "name", profile->name);
        buf_json_member(out, "description", profile->description);
        buf_json_member(out, "path", profile->path);
        if (profile->baud)
            buf_printf(out, ",\"baud\":%d", profile->baud);
        buf_json_member(out, "format", profile->format);
        buf_printf(out, ",\"dataPoints\":%zu}", profile->point_count);
    }
    buf_puts(out, "]}\n");
}

static int list_profiles(bool as_json)
{
    struct shipped shipped;
    struct buf out = {0};
    bool complete = shipped_load(&shipped);

    if (as_json)
        print_json_list(&shipped, &out);
    else
        print_list(&shipped, &out);
    shipped_free(&shipped);
    return cmd_print(&out) == CMD_OK && complete ? CMD_OK : CMD_FAILED;
}

static void print_points(const struct sdt_profile *profile, struct buf *out)
{
    struct table table = {.alignment = "llllllr"};
    char period[READER_DURATION_SIZE];

    buf_printf(out, "%s\n\n", profile->path);
    table_heading(&table, (const char *[]){"point", "table", "address", "type", "unit", "access",
                                           "period", NULL});
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct sdt_point *point = &profile->points[i];

        table_cell(&table, "%s/%s", point->module->name, point->name);
        table_cell(&table, "%s", sdt_table_name(point->table));
        table_cell(&table, "0x%04X", point->address);
        table_cell(&table, "%s", sdt_type_name(point->type));
        table_cell(&table, "%s", point->unit ? point->unit : "");
        table_cell(&table, "%s%s", point->readable ? "r" : "", point->writable ? "w" : "");
        table_cell(&table, "%s",
                   point->readable ? reader_format_duration(point->period, period) : "");
    }
    table_finish(&table, out);
}

static int show_profile(const char *reference, bool as_json)
{
    char *path = sdt_profile_locate(reference, ".");
    struct diag_list problems = {0};
    struct buf out = {0};

    if (!path)
        return cmd_say(CMD_BAD_USAGE,
                       "no profile \"%s\" is shipped; name one that \"modbus-ipe profiles\" lists, "
                       "or give a path that ends in .json",
                       reference);
    struct sdt_profile *profile = sdt_profile_load(path, &problems);

    free(path);
    if (!profile)
        return cmd_report(&problems);
    if (as_json) {
        sdt_profile_print(&out, profile);
        buf_puts(&out, "\n");
    } else {
        print_points(profile, &out);
    }
    sdt_profile_unref(profile);
    return cmd_print(&out);
}

static int run_profiles(const struct cmd_call *call)
{
    bool as_json = cmd_value(call, "json") != NULL;

    return call->operand_count ? show_profile(call->operands[0], as_json) : list_profiles(as_json);
}

const struct cmd cmd_profiles = {
    .name = "profiles",
    .synopsis = "[PROFILE] [--json]",
    .summary = "List the shipped profiles, or the data points of one",
    .details = "PROFILE is a shipped profile's name, or a path that ends in .json.",
    .options = {CMD_JSON_OPTION},
    .max_operands = 1,
    .run = run_profiles,
};

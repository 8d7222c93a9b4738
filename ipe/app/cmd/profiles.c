#include "ipe/app/cmd/cmd.h"

#include "base/reader.h"
#include "base/table.h"
#include "ipe/app/cmd/shipped.h"
#include "sdt/profile.h"
#include "sdt/sunspec.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Lower case without spaces and punctuation, since a type plate may say "SDM 630" or "SDM-630". */
static void append_plain(struct buf *out, const char *text, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        unsigned char character = (unsigned char)text[i];

        if (!isspace(character) && !ispunct(character))
            buf_printf(out, "%c", tolower(character));
    }
}

static bool text_has(const char *text, const char *word, size_t length)
{
    struct buf plain_text = {0};
    struct buf plain_word = {0};

    append_plain(&plain_text, text, strlen(text));
    append_plain(&plain_word, word, length);
    bool found = strstr(buf_text(&plain_text), buf_text(&plain_word)) != NULL;

    buf_free(&plain_text);
    buf_free(&plain_word);
    return found;
}

static bool matches(const struct sdt_profile *profile, const char *words)
{
    while (*words) {
        size_t length = strcspn(words, " ");

        if (!text_has(profile->name, words, length) &&
            !(profile->description && text_has(profile->description, words, length)))
            return false;
        words += length + strspn(words + length, " ");
    }
    return true;
}

static void keep_matches(struct shipped *shipped, const char *words)
{
    size_t kept = 0;

    for (size_t i = 0; i < shipped->count; i++) {
        if (matches(shipped->profiles[i], words))
            shipped->profiles[kept++] = shipped->profiles[i];
        else
            sdt_profile_unref(shipped->profiles[i]);
    }
    shipped->count = kept;
}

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

/* `words` may be NULL, for all. */
static int list_profiles(const char *words, bool as_json)
{
    struct shipped shipped;
    struct buf out = {0};
    bool complete = shipped_load(&shipped);

    if (words)
        keep_matches(&shipped, words);
    bool found = shipped.count > 0;

    if (as_json)
        print_json_list(&shipped, &out);
    else if (found)
        print_list(&shipped, &out);
    if (words && !found)
        cmd_say(0,
                "no shipped profile matches \"%s\"; try fewer words, or make a profile from the "
                "device's register table with \"modbus-ipe import\"",
                words);
    shipped_free(&shipped);
    return cmd_print(&out) == CMD_OK && complete && found ? CMD_OK : CMD_FAILED;
}

/* The cells for table, address and type. */
static void add_place(struct table *table, const struct sdt_point *point)
{
    struct buf addresses = {0};

    for (unsigned i = 0; i < point->length && (i == 0 || point->addresses); i++)
        buf_printf(&addresses, "%s0x%04X", i > 0 ? "," : "", sdt_point_address(point, i));
    table_cell(table, "%s", point->formula ? "computed" : sdt_table_name(point->table));
    table_cell(table, "%s", point->formula ? "-" : buf_text(&addresses));
    table_cell(table, "%s",
               point->formula ? sdt_kind_name(point->kind) : sdt_type_name(point->type));
    buf_free(&addresses);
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
        add_place(&table, point);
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
    bool is_sunspec = strcmp(reference, SUNSPEC_PROFILE) == 0;

    if (is_sunspec)
        cmd_say(0, "this is an example; each SunSpec device has its own modules and addresses");
    else if (!path)
        return cmd_say(CMD_BAD_USAGE,
                       "no profile \"%s\" is shipped; name one that \"modbus-ipe profiles\" lists, "
                       "look for it with --search, or give a path that ends in .json",
                       reference);
    struct sdt_profile *profile =
        is_sunspec ? shipped_sunspec() : sdt_profile_load(path, &problems);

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
    const char *words = cmd_value(call, "search");

    if (call->operand_count == 0)
        return list_profiles(words, as_json);
    if (words)
        return cmd_say(CMD_BAD_USAGE,
                       "--search takes no PROFILE; put several words in quotes, as in "
                       "--search \"%s %s\"",
                       words, call->operands[0]);
    return show_profile(call->operands[0], as_json);
}

const struct cmd cmd_profiles = {
    .name = "profiles",
    .synopsis = "[PROFILE | --search WORDS] [--json]",
    .summary = "List or search the shipped profiles, or show the points of one",
    .details = "PROFILE is a shipped profile's name, or a path that ends in .json.",
    .options =
        {
            {"search", "WORDS", "list those whose name or description has every word", 's'},
            CMD_JSON_OPTION,
        },
    .max_operands = 1,
    .run = run_profiles,
};

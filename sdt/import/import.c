/* Tells what kind of file it is, and runs the stages of its import. */
#include "sdt/import/importer.h"

#include "base/text.h"
#include "sdt/import/number.h"
#include "sdt/import/workbook.h"
#include "sdt/profile.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DEFAULT_PERIOD (10 * USEC_PER_SEC)

struct sdt_import_options sdt_import_defaults(void)
{
    return (struct sdt_import_options){
        .numbering = SDT_IMPORT_UNSET,
        .radix = SDT_IMPORT_UNSET,
        .scaling = SDT_IMPORT_UNSET,
        .mark = SDT_IMPORT_UNSET,
        .limits = SDT_IMPORT_UNSET,
        .pairing = SDT_IMPORT_UNSET,
        .text_unit = SDT_IMPORT_UNSET,
        .variant = SDT_IMPORT_UNSET,
        .base = SDT_IMPORT_UNSET,
        .table = SDT_IMPORT_UNSET,
        .type = SDT_IMPORT_UNSET,
        .order = SDT_IMPORT_UNSET,
        .access = SDT_IMPORT_UNSET,
        .period = DEFAULT_PERIOD,
    };
}

static bool starts_with(const char *bytes, size_t length, const char *signature)
{
    return length >= strlen(signature) && memcmp(bytes, signature, strlen(signature)) == 0;
}

static bool has_points(const struct importer *importer)
{
    for (size_t i = 0; i < importer->count; i++) {
        if (!importer->entries[i].refused && !importer->entries[i].hidden)
            return true;
    }
    return false;
}

/* A power of ten must itself be a plain integer that is read. */
static void check_exponents(struct importer *importer)
{
    for (size_t i = 0; i < importer->count; i++) {
        struct import_entry *entry = &importer->entries[i];
        if (entry->refused || entry->exponent < 0)
            continue;
        const struct import_entry *power = &importer->entries[entry->exponent];
        if (power->refused || power->exponent >= 0 || power->scale[0] || power->offset[0] ||
            power->access == SDT_WRITE_ONLY || power->type != SDT_INT16)
            import_refuse(importer, entry,
                          "its power of ten, on line %d, is not a plain int16; correct that row",
                          power->line);
    }
}

/* Takes ownership of the grid. */
static void read_table(struct importer *importer, struct grid *grid)
{
    import_find_columns(importer, grid);
    if (!importer->titles || importer->columns[FIELD_ADDRESS] < 0)
        return;

    /* These go on past a question, so that one run shows all that is open. */
    import_rows(importer);
    import_shifts(importer);
    import_addresses(importer);
    import_layouts(importer);
    import_access(importer);
    import_values(importer);
    import_pairs(importer);
    import_open_orders(importer);
    if (!importer->asked) {
        import_overlaps(importer);
        check_exponents(importer);
        import_labels(importer);
    }
    import_sum_up_refusals(importer);
}

/* Tries each delimiter, and keeps the one that gives the most known titles. */
static void read_delimited(struct importer *importer, const char *text)
{
    struct grid best = {0};
    int best_score = -1;

    for (const char *delimiter = ",;\t|"; *delimiter; delimiter++) {
        struct grid grid;
        grid_split(&grid, text, *delimiter);
        int score = import_rate_titles(importer, &grid);
        grid_free(score > best_score ? &best : &grid);
        if (score > best_score) {
            best = grid;
            best_score = score;
        }
    }
    read_table(importer, &best);
}

static void read_text(struct importer *importer, const char *bytes, size_t length)
{
    char *decoded =
        text_decode(bytes, length, TEXT_WINDOWS_1252, importer->file, importer->problems);
    int foreign_line = decoded ? text_fallback_line(bytes, length) : 0;

    if (!decoded)
        return;
    if (foreign_line > 0)
        import_note(importer, TOPIC_ANY, foreign_line,
                    "this is not UTF-8, so the file is read as Windows-1252; if names or units "
                    "look garbled, save it as UTF-8");
    char first = decoded[strspn(decoded, " \t\r\n")];
    if (first == '{' || (first == '/' && strstr(decoded, "\"group\":")))
        import_sunspec(importer, decoded);
    else if (import_is_yaml(decoded))
        import_yaml(importer, decoded);
    else
        read_delimited(importer, decoded);
    free(decoded);
}

/* The sheet that the options name, or the only one that has a register table. -1, having asked, if
 * there is none such. */
static int choose_sheet(struct importer *importer, struct workbook *workbook)
{
    const char *wanted = importer->options->sheet;
    struct buf names = {0};
    struct buf numbers = {0};
    int chosen = -1;
    int found = 0;

    for (int sheet = 0; wanted && sheet < workbook_sheet_count(workbook); sheet++) {
        if (strcasecmp(wanted, workbook_sheet_name(workbook, sheet)) == 0)
            return sheet;
    }
    if (wanted && number_count(wanted) > 0 &&
        number_count(wanted) <= workbook_sheet_count(workbook))
        return number_count(wanted) - 1;
    for (int sheet = 0; sheet < workbook_sheet_count(workbook); sheet++) {
        struct grid grid = {0};
        if (!wanted)
            workbook_read_sheet(workbook, sheet, &grid);
        if (wanted || grid.fault || import_rate_titles(importer, &grid) > 0) {
            buf_printf(&names, "%s%d \"%.40s\"", found ? ", " : "", sheet + 1,
                       workbook_sheet_name(workbook, sheet));
            buf_printf(&numbers, "%s%d", found++ ? "|" : "", sheet + 1);
            chosen = sheet;
        }
        grid_free(&grid);
    }
    if (wanted || found > 1) {
        import_ask(importer, TOPIC_ANY, 0, "%s; say --sheet with the number or name of one of %s",
                   wanted ? "--sheet names no sheet" : "several sheets have a register table",
                   buf_text(&names));
        import_offer(importer, "--sheet", buf_text(&numbers));
    } else if (found == 1 && workbook_sheet_count(workbook) > 1) {
        import_assume(
            importer, TOPIC_ANY, 0,
            "sheet %s is read, as no other has a register table; for another, say --sheet",
            buf_text(&names));
    }
    buf_free(&names);
    buf_free(&numbers);
    return wanted || found > 1 ? -1 : found ? chosen : 0;
}

static void read_workbook(struct importer *importer, const char *bytes, size_t length)
{
    const char *fault;
    struct workbook *workbook = workbook_open(bytes, length, &fault);
    int sheet = workbook ? choose_sheet(importer, workbook) : -1;
    struct grid grid;

    if (!workbook)
        import_ask(importer, TOPIC_ANY, 0, "%s", fault);
    if (sheet >= 0)
        workbook_read_sheet(workbook, sheet, &grid);
    workbook_close(workbook);
    if (sheet >= 0)
        read_table(importer, &grid);
}

/* The loader has the last word, so that no profile is printed which the gateway would refuse. */
static struct sdt_profile *make_profile(struct importer *importer, struct buf *text)
{
    if (!has_points(importer)) {
        import_ask(importer, TOPIC_ANY, importer->titles ? importer->titles->line : 0,
                   "nothing here can be imported; give a file with data points");
        return NULL;
    }
    import_names(importer);
    import_print(importer, text);
    if (!text->failed)
        return sdt_profile_parse(text->data, text->length, "imported", importer->problems);
    import_ask(importer, TOPIC_ANY, 0, "out of memory; free some, or make the file smaller");
    return NULL;
}

bool sdt_import_table(struct buf *out, const char *bytes, size_t length, const char *file,
                      const struct sdt_import_options *options, struct diag_list *notes,
                      struct diag_list *problems)
{
    struct importer importer = {
        .file = file, .options = options, .notes = notes, .problems = problems};
    size_t earlier_problems = problems->count;
    struct buf text = {0};

    if (starts_with(bytes, length, "PK\x03\x04"))
        read_workbook(&importer, bytes, length);
    else if (starts_with(bytes, length, "\xD0\xCF\x11\xE0") || starts_with(bytes, length, "%PDF"))
        import_ask(&importer, TOPIC_ANY, 0,
                   "this is a PDF, or a workbook that is old or encrypted; save the table from a "
                   "spreadsheet as CSV or XLSX");
    else
        read_text(&importer, bytes, length);

    struct sdt_profile *profile =
        problems->count == earlier_problems ? make_profile(&importer, &text) : NULL;
    bool done = profile != NULL;
    if (done)
        buf_append(out, text.data, text.length);
    import_end_report(&importer, profile);

    sdt_profile_unref(profile);
    buf_free(&text);
    buf_free(&importer.remarks);
    buf_free(&importer.open_options);
    buf_free(&importer.open_columns);
    diag_free(&importer.assumptions);
    import_free_entries(&importer);
    grid_free(&importer.grid);
    return done;
}

/* Runs the stages of a table's import. */
#include "sdt/import/importer.h"

#include "base/text.h"
#include "sdt/profile.h"

#include <stdlib.h>
#include <string.h>

#define DEFAULT_PERIOD (10 * USEC_PER_SEC)

struct sdt_import_options sdt_import_defaults(void)
{
    return (struct sdt_import_options){
        .numbering = SDT_IMPORT_UNSET,
        .radix = SDT_IMPORT_UNSET,
        .scaling = SDT_IMPORT_UNSET,
        .mark = SDT_IMPORT_UNSET,
        .table = SDT_IMPORT_UNSET,
        .type = SDT_IMPORT_UNSET,
        .order = SDT_IMPORT_UNSET,
        .access = SDT_IMPORT_UNSET,
        .period = DEFAULT_PERIOD,
    };
}

static bool is_document(const char *bytes, size_t length)
{
    static const char *const signatures[] = {"PK\x03\x04", "\xD0\xCF\x11\xE0", "%PDF"};

    for (size_t i = 0; length >= 4 && i < sizeof signatures / sizeof signatures[0]; i++) {
        if (memcmp(bytes, signatures[i], 4) == 0)
            return true;
    }
    return false;
}

static bool has_points(const struct importer *importer)
{
    for (size_t i = 0; i < importer->count; i++) {
        if (!importer->entries[i].refused)
            return true;
    }
    return false;
}

static bool read_table(struct importer *importer, const char *text)
{
    import_find_columns(importer, text);
    if (importer->asked)
        return false;

    /* These go on past a question, so that one run shows all that is open. */
    import_rows(importer);
    import_addresses(importer);
    import_layouts(importer);
    import_access(importer);
    import_values(importer);
    if (!importer->asked) {
        import_overlaps(importer);
        import_names(importer);
    }
    import_sum_up_refusals(importer);
    if (!importer->asked && importer->refusals == 0 && !has_points(importer))
        import_ask(importer, TOPIC_ANY, importer->titles->line,
                   "no row below these titles can be imported; give a table with data points");
    return !importer->asked && importer->refusals == 0;
}

/* The loader has the last word, so that no profile is printed which the gateway would refuse. */
static bool loads(const struct buf *text, struct diag_list *problems)
{
    if (text->failed) {
        diag_add(problems, "imported", 0, "out of memory; free some, or make the table smaller");
        return false;
    }
    struct sdt_profile *profile = sdt_profile_parse(text->data, text->length, "imported", problems);
    bool loaded = profile != NULL;
    sdt_profile_unref(profile);
    return loaded;
}

bool sdt_import_table(struct buf *out, const char *bytes, size_t length, const char *file,
                      const struct sdt_import_options *options, struct diag_list *notes,
                      struct diag_list *problems)
{
    struct importer importer = {
        .file = file, .options = options, .notes = notes, .problems = problems};
    struct buf profile = {0};

    if (is_document(bytes, length)) {
        diag_add(problems, file, 0,
                 "this is a workbook or a PDF; save the table from a spreadsheet as CSV");
        return false;
    }
    char *text = text_decode(bytes, length, TEXT_WINDOWS_1252, file, problems);
    int foreign_line = text ? text_fallback_line(bytes, length) : 0;

    if (foreign_line > 0)
        import_note(&importer, TOPIC_ANY, foreign_line,
                    "this is not UTF-8, so the file is read as Windows-1252; if names or units "
                    "look garbled, save it as UTF-8");
    bool done = text && read_table(&importer, text);
    if (done)
        import_print(&importer, &profile);
    done = done && loads(&profile, problems);
    if (done)
        buf_append(out, profile.data, profile.length);
    buf_free(&profile);
    buf_free(&importer.remarks);
    free(importer.entries);
    grid_free(&importer.grid);
    free(text);
    return done;
}

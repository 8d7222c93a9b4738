/* Two conventions that could allow a wrong write: limits hold after scaling, and the high word
 * comes first. Tables have been written to rely on them, so they hold for plain tables, unless
 * something in the table speaks against them. */
#include "sdt/import/importer.h"

#include <string.h>

static bool is_plain_row(const struct import_entry *entry)
{
    switch (entry->type) {
    case SDT_INT8:
    case SDT_UINT8:
    case SDT_INT48:
    case SDT_UINT48:
    case SDT_FLOAT16:
    case SDT_BCD16:
    case SDT_BCD32:
        return false;
    default:
        return entry->exponent < 0 && !entry->joined;
    }
}

bool import_is_plain(const struct importer *importer)
{
    const struct sdt_import_options *options = importer->options;

    if (!importer->grid.delimited || options->types || options->invalid || options->pairing >= 0 ||
        options->text_unit >= 0 || options->table == SDT_TABLE_BY_ACCESS ||
        importer->columns[FIELD_FORMULA] >= 0)
        return false;
    for (size_t i = 0; i < importer->count; i++) {
        if (!importer->entries[i].refused && !is_plain_row(&importer->entries[i]))
            return false;
    }
    return true;
}

static bool speaks_of_swapping(const struct grid_row *row)
{
    static const char *const phrases[] = {
        "low word first",
        "low-word first",
        "lower word first",
        "low register first",
        "lsw first",
        "little endian",
        "little-endian",
        "least significant word first",
        "word swap",
        "word-swap",
        "swapped word",
        "high word last",
        "CDAB",
        "DCBA",
        "BADC",
    };

    for (int column = 0; column < row->count; column++) {
        for (size_t i = 0; i < sizeof phrases / sizeof phrases[0]; i++) {
            if (strcasestr(row->cells[column], phrases[i]))
                return true;
        }
    }
    return false;
}

/* The line of a title, heading or comment that speaks of swapped words, or of a pair of rows whose
 * low word comes first; or 0. */
static int find_swap_hint(const struct importer *importer)
{
    for (size_t i = 0; i < importer->grid.count; i++) {
        const struct grid_row *row = &importer->grid.rows[i];
        bool is_general = i + 1 < importer->first_row || row->filled == 1 ||
                          grid_cell(row, 0)[0] == '#' || strncmp(grid_cell(row, 0), "//", 2) == 0;
        if (is_general && speaks_of_swapping(row))
            return row->line;
    }
    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        if (!entry->refused && entry->joined && sdt_order_swaps_words(entry->order))
            return entry->line;
    }
    return 0;
}

/* Whether it asked. If not, the high word may be taken to come first. */
static bool ask_for_order(struct importer *importer, const struct import_entry *entry,
                          int hint_line, bool is_plain)
{
    const char *type = sdt_type_name(entry->type);

    if (speaks_of_swapping(entry->row))
        hint_line = entry->line;
    if (hint_line > 0)
        import_ask(importer, TOPIC_ORDER, entry->line,
                   "no column gives the order of this %s, and line %d suggests that the high word "
                   "may not come first; say --order ABCD if it does, or CDAB, BADC or DCBA",
                   type, hint_line);
    else if (!is_plain && entry->access != SDT_READ_ONLY)
        import_ask(importer, TOPIC_ORDER, entry->line,
                   "nothing gives the order of this %s, which can be written; say --order ABCD if "
                   "the high word comes first, or --order CDAB if the low word does",
                   type);
    else
        return false;
    import_offer(importer, "--order", hint_line > 0 ? "ABCD|CDAB|BADC|DCBA" : "ABCD|CDAB");
    return true;
}

void import_open_orders(struct importer *importer)
{
    const struct import_entry *first = NULL;
    int hint_line = find_swap_hint(importer);
    bool is_plain = import_is_plain(importer);

    if (importer->asked & 1U << TOPIC_ORDER)
        return;
    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        if (entry->refused || !entry->order_open || entry->joined)
            continue;
        if (ask_for_order(importer, entry, hint_line, is_plain))
            return;
        first = first ? first : entry;
    }
    if (first)
        import_assume(importer, TOPIC_ORDER, first->line,
                      "nothing gives the order of this %s, so the high word is taken to come "
                      "first; if the low word does, say --order CDAB",
                      sdt_type_name(first->type));
}

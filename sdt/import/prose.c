/* What a row tells only in words: a scale, an offset or a no-data marker. Words cannot be trusted
 * to give a number, so none of these is applied unasked, but none may pass unseen. */
#include "sdt/import/importer.h"

#include <ctype.h>
#include <string.h>

void import_note_scale_hint(struct importer *importer, const struct import_entry *entry)
{
    static const char *const hints[] = {"0.1", "0,1",  "0.01", "0,01", "0.001", "0,001",
                                        "x10", "x 10", "×10",  "*10",  "/10"};
    static const enum import_field prose[] = {FIELD_NAME, FIELD_DESCRIPTION, FIELD_UNIT};

    for (size_t field = 0; field < sizeof prose / sizeof prose[0]; field++) {
        const char *cell = import_cell(importer, entry->row, prose[field]);
        for (size_t i = 0; i < sizeof hints / sizeof hints[0]; i++) {
            const char *found = strcasestr(cell, hints[i]);
            if (!found || (found > cell && isdigit((unsigned char)found[-1])))
                continue;
            import_note(importer, TOPIC_ANY, entry->line,
                        "\"%.60s\" hints at a scale, but none is applied; if there is one, give it "
                        "in a column Scale",
                        cell);
            return;
        }
    }
}

/* The text of the row that mentions `word`, or NULL. */
static const char *find_mention(const struct importer *importer, const struct grid_row *row,
                                const char *word)
{
    for (int column = 0; column < row->count; column++) {
        const char *cell = row->cells[column];
        const char *found = strcasestr(cell, word);
        if (found && importer->fields[column] != FIELD_RANGE && import_is_prose(importer, column) &&
            strchr(cell, ' ') && !isalnum((unsigned char)found[strlen(word)]) &&
            (found == cell || !isalnum((unsigned char)found[-1])))
            return cell;
    }
    return NULL;
}

void import_marker(struct importer *importer, struct import_entry *entry)
{
    static const char *const hints[] = {"0x8000", "0x7FFF", "0xFFFF", "0x80000000", "0xFFFFFFFF"};
    const char *given = importer->options->invalid;
    const char *cell = import_cell(importer, entry->row, FIELD_INVALID);

    if (*cell || (given && find_mention(importer, entry->row, given))) {
        entry->invalid = *cell ? cell : given;
        if (!importer->asked && !import_loads_alone(entry, NULL))
            import_refuse(importer, entry,
                          "\"%.40s\" is not a raw value of this type; write one like 0x8000",
                          entry->invalid);
        return;
    }
    for (size_t i = 0; i < sizeof hints / sizeof hints[0]; i++) {
        cell = find_mention(importer, entry->row, hints[i]);
        if (!cell)
            continue;
        import_assume(importer, TOPIC_ANY, entry->line,
                      "%s is read as a number, though \"%.60s\" mentions it; if it means no data, "
                      "say --invalid %s",
                      hints[i], cell, hints[i]);
        return;
    }
}

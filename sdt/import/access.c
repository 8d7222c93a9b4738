/* Who may write a point. Nothing becomes writable unless the table or an option says so. */
#include "sdt/import/importer.h"

#include "sdt/import/words.h"

#include <strings.h>

#define READ_CODES (1U << 1 | 1U << 2 | 1U << 3 | 1U << 4 | 1U << 23)
#define WRITE_CODES (1U << 5 | 1U << 6 | 1U << 15 | 1U << 16 | 1U << 23)

/* A column Writable may also hold R and RW. */
static bool parse_flag(enum import_field field, const char *cell, bool *yes)
{
    int access;

    if (field != FIELD_WRITABLE || !words_access(cell, &access))
        return words_yes_no(cell, yes);
    *yes = access != SDT_READ_ONLY;
    return true;
}

bool import_says_writable(const struct importer *importer, const struct grid_row *row)
{
    int access;
    bool yes;

    if (words_access(import_cell(importer, row, FIELD_ACCESS), &access))
        return access != SDT_READ_ONLY;
    if (parse_flag(FIELD_WRITABLE, import_cell(importer, row, FIELD_WRITABLE), &yes))
        return yes;
    return words_yes_no(import_cell(importer, row, FIELD_READ_ONLY), &yes) && !yes;
}

/* An X means yes beside empty cells or "no". Beside an O or a tick, as in East Asian manuals, it
 * means no. */
static void check_crosses(struct importer *importer, enum import_field field)
{
    bool has_another_yes = false;

    for (size_t i = 0; i < importer->count; i++) {
        const char *cell = import_cell(importer, importer->entries[i].row, field);
        bool yes;
        has_another_yes |=
            *cell && strcasecmp(cell, "x") != 0 && (!parse_flag(field, cell, &yes) || yes);
    }
    for (size_t i = 0; i < importer->count && has_another_yes; i++) {
        struct import_entry *entry = &importer->entries[i];
        const char *cell = import_cell(importer, entry->row, field);
        if (!entry->refused && strcasecmp(cell, "x") == 0)
            import_refuse(importer, entry,
                          "\"%s\" could mean yes or no beside this column's other marks; write yes "
                          "or no",
                          cell);
    }
}

/* Adds what a column of yes and no says. */
static bool read_flag(struct importer *importer, struct import_entry *entry,
                      enum import_field field, int *access)
{
    const char *cell = import_cell(importer, entry->row, field);
    bool yes;

    if (!*cell)
        return true;
    if (!parse_flag(field, cell, &yes))
        return import_refuse(importer, entry, "\"%.40s\" is neither yes nor no; write one", cell);
    bool writable = yes == (field == FIELD_WRITABLE);
    if (*access >= 0 && writable != (*access != SDT_READ_ONLY))
        return import_refuse(
            importer, entry,
            "the row says both that it is writable and that it is not; correct one");
    if (*access < 0)
        *access = writable ? SDT_READ_WRITE : SDT_READ_ONLY;
    return true;
}

static int unstated_access(struct importer *importer, const struct import_entry *entry)
{
    if (entry->table != SDT_COIL && entry->table != SDT_HOLDING_REGISTER)
        return SDT_READ_ONLY;
    if (entry->codes & WRITE_CODES)
        return entry->codes & READ_CODES ? SDT_READ_WRITE : SDT_WRITE_ONLY;
    if (importer->options->access >= 0)
        return importer->options->access;
    import_assume(
        importer, TOPIC_ACCESS, entry->line,
        "rows that give no access, like this one, are made read-only; to allow writes, add "
        "a column Access with R or RW, or say --access rw");
    return SDT_READ_ONLY;
}

static void read_access(struct importer *importer, struct import_entry *entry)
{
    const char *cell = import_cell(importer, entry->row, FIELD_ACCESS);
    int access = SDT_IMPORT_UNSET;

    if (*cell && !words_access(cell, &access)) {
        import_refuse(importer, entry, "\"%.40s\" is not a known access; write R, RW or W", cell);
        return;
    }
    if (!read_flag(importer, entry, FIELD_WRITABLE, &access) ||
        !read_flag(importer, entry, FIELD_READ_ONLY, &access))
        return;
    entry->access = (enum sdt_access)(access >= 0 ? access : unstated_access(importer, entry));

    if (entry->access != SDT_READ_ONLY &&
        (entry->table == SDT_INPUT_REGISTER || entry->table == SDT_DISCRETE_INPUT))
        import_refuse(importer, entry,
                      "Modbus cannot write to the table %s; correct the access or the table",
                      sdt_table_name((enum sdt_table)entry->table));
    else if (entry->access == SDT_WRITE_ONLY && import_mask(entry))
        import_refuse(importer, entry,
                      "a bit field is written from a read of its register, so it cannot be "
                      "write-only; list the whole register instead");
}

static void warn_of_danger(struct importer *importer, const struct import_entry *entry)
{
    const char *name = entry->wording;
    char key[WORDS_KEY_SIZE];

    if (words_has(words_fold(name, key), "baud parity unitid slaveid slaveaddr modbusaddr "
                                         "deviceaddr factory erase"))
        import_note(importer, TOPIC_ANY, entry->line,
                    "a write to \"%.40s\" may cut the device off the bus, or erase it; unless that "
                    "is wanted, take it out or make it read-only",
                    name);
}

void import_access(struct importer *importer)
{
    check_crosses(importer, FIELD_WRITABLE);
    check_crosses(importer, FIELD_READ_ONLY);
    for (size_t i = 0; i < importer->count; i++) {
        struct import_entry *entry = &importer->entries[i];

        if (!entry->refused)
            read_access(importer, entry);
        if (entry->refused || entry->access == SDT_READ_ONLY)
            continue;
        warn_of_danger(importer, entry);
        if (entry->length_assumed) { /* a write that is too long would reach other registers */
            import_ask(importer, TOPIC_STRINGS, entry->line,
                       "the size of this writable string could count registers or characters; say "
                       "--strings registers or --strings characters");
            import_offer(importer, "--strings", "registers|characters");
        }
    }
}

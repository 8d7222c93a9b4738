/* Names that a CSE accepts, made from a table's wording. */
#include "sdt/import/importer.h"

#include "sdt/import/words.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#define MAX_TRIES 17
#define MAX_STEM 48 /* leaves room for what tells two of one name apart */

/* "PV array Voltage" gives pvArrayVoltage. Gives "" if it is mostly in another script. */
static void camel_case(const char *text, char name[IMPORT_NAME_SIZE])
{
    size_t length = 0;
    size_t foreign = 0;
    bool in_word = false;

    while (*text && length < MAX_STEM) {
        char spelling[2];
        const char *letters = words_next_letter(&text, spelling);

        if (!letters || *letters == '?') {
            foreign += letters != NULL;
            in_word = false;
            continue;
        }
        for (; *letters; letters++) {
            unsigned char letter = (unsigned char)*letters;
            name[length] = (char)(in_word || length == 0 ? tolower(letter) : toupper(letter));
            length++;
            in_word = true;
        }
    }
    name[foreign > length ? 0 : length] = '\0';
}

/* A name that is valid as it stands is kept. */
static void make_name(const char *text, char name[IMPORT_NAME_SIZE])
{
    if (reader_is_name(text))
        snprintf(name, IMPORT_NAME_SIZE, "%s", text);
    else
        camel_case(text, name);
}

static void add_suffix(char name[IMPORT_NAME_SIZE], const char *suffix)
{
    size_t length = strnlen(name, READER_MAX_NAME - strlen(suffix));
    snprintf(name + length, IMPORT_NAME_SIZE - length, "%s", suffix);
}

static const char *table_name(const struct import_entry *entry)
{
    return entry->formula ? "formula" : sdt_table_name((enum sdt_table)entry->table);
}

static void name_module(struct import_entry *entry)
{
    make_name(entry->heading, entry->module);
    if (!entry->module[0])
        snprintf(entry->module, sizeof entry->module, "%ss", table_name(entry));
    if (sdt_resource_name_is_reserved(entry->module))
        add_suffix(entry->module, "Values");
}

static bool is_taken(const struct importer *importer, const struct import_entry *entry)
{
    for (const struct import_entry *other = importer->entries; other < entry; other++) {
        if (strcmp(other->name, entry->name) == 0 && strcmp(other->module, entry->module) == 0)
            return true;
    }
    return false;
}

static void make_unique(struct importer *importer, struct import_entry *entry)
{
    char stem[IMPORT_NAME_SIZE];
    char suffix[32];
    int tries = 0;

    memcpy(stem, entry->name, sizeof stem);
    for (; is_taken(importer, entry); tries++) {
        if (tries == 0)
            snprintf(suffix, sizeof suffix, "_%d", entry->address);
        else
            snprintf(suffix, sizeof suffix, "_%d_%d", entry->address, tries + 1);
        if (tries >= MAX_TRIES) /* each try is a search, so a flood of one name must end soon */
            snprintf(suffix, sizeof suffix, "_%td_%d", entry - importer->entries, tries);
        memcpy(entry->name, stem, sizeof stem);
        add_suffix(entry->name, suffix);
    }
    if (tries > 0)
        import_note(importer, TOPIC_ANY, entry->line,
                    "the name %s is taken, so this one is %s; rename it as you like", stem,
                    entry->name);
}

static void name_point(struct importer *importer, struct import_entry *entry)
{
    make_name(entry->wording, entry->name);
    if (!entry->name[0]) {
        snprintf(entry->name, sizeof entry->name, "%s%d", table_name(entry), entry->address);
        import_note(importer, TOPIC_SCRIPT, entry->line,
                    "rows without a name in Latin letters, like this one, are named by their "
                    "address; rename them as you like");
    }
    if (sdt_point_name_is_reserved(entry->name))
        add_suffix(entry->name, "Value");
    make_unique(importer, entry);
    if (strcmp(entry->wording, entry->name) == 0 || entry->hidden)
        return;
    if (!entry->row && !entry->label)
        entry->label = entry->wording;
    else if (entry->row && !*entry->description)
        entry->description = entry->wording;
}

void import_names(struct importer *importer)
{
    for (size_t i = 0; i < importer->count; i++) {
        if (importer->entries[i].refused)
            continue;
        name_module(&importer->entries[i]);
        name_point(importer, &importer->entries[i]);
    }
}

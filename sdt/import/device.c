#include "sdt/import/device.h"

#include "sdt/import/words.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool device_decimal(const cJSON *node, struct decimal *number)
{
    if (!cJSON_IsString(node) && !cJSON_IsNumber(node))
        return false;
    const char *text = node->valuestring;
    size_t digits = strspn(text, "0123456789");

    /* YAML 1.1 reads 0100 as octal, which its writer may not have known. */
    if (text[0] == '0' && !text[digits] && strspn(text, "01234567") == digits &&
        digits - strspn(text, "0") > 1)
        return false;
    return decimal_parse(number, text) && decimal_is_modest(number);
}

bool device_integer(const cJSON *node, long long min, long long max, long long *number)
{
    struct decimal value;
    uint64_t magnitude;

    if (!device_decimal(node, &value) || !decimal_is_integer(&value) ||
        !decimal_round(&value, &magnitude) || magnitude > LLONG_MAX)
        return false;
    long long found = value.negative ? -(long long)magnitude : (long long)magnitude;
    if (found < min || found > max)
        return false;
    *number = found;
    return true;
}

const char *device_text(const cJSON *object, const char *key, const char *fallback)
{
    const char *text = json_string(object, key);
    return text && *text ? text : fallback;
}

bool device_flag(const cJSON *object, const char *key)
{
    char word[WORDS_KEY_SIZE];
    return words_is(words_fold(device_text(object, key, ""), word), "true yes on 1");
}

bool device_number(struct importer *importer, struct import_entry *entry, const cJSON *object,
                   const char *key, char text[DECIMAL_TEXT_SIZE])
{
    struct decimal number;

    if (!json_member(object, key))
        return true;
    if (!device_decimal(json_member(object, key), &number))
        return import_leave_out(importer, entry, "its \"%s\" is not a plain number", key);
    decimal_format(&number, text);
    return true;
}

const char *device_keep(struct importer *importer, const char *text)
{
    struct buf copy = {0};

    if (!text)
        return NULL;
    buf_puts(&copy, text);
    return import_keep(importer, &copy);
}

void device_set_unit(struct importer *importer, struct import_entry *entry, const char *unit)
{
    if (strlen(unit) >= sizeof entry->unit)
        import_note_loss(importer, entry, "unit");
    else
        snprintf(entry->unit, sizeof entry->unit, "%s", unit + strspn(unit, " "));
}

void device_add_label(struct buf *labels, long long value, const char *label)
{
    char key[32];

    snprintf(key, sizeof key, "\"%lld\": ", value);
    if (!*label || strstr(buf_text(labels), key))
        return;
    buf_printf(labels, "%s%s", labels->length ? ", " : "", key);
    buf_json_string(labels, label);
}

void device_note_others(struct importer *importer, const struct import_entry *entry,
                        const cJSON *object, const char *known)
{
    for (const cJSON *member = cJSON_IsObject(object) && !entry->refused ? object->child : NULL;
         member; member = member->next) {
        if (!words_is(member->string, known))
            import_note_loss(importer, entry, member->string);
    }
}

static void check_alone(struct importer *importer, struct import_entry *entry)
{
    struct buf why = {0};

    if (strcmp(entry->scale, "1") == 0)
        entry->scale[0] = '\0';
    if (strcmp(entry->offset, "0") == 0)
        entry->offset[0] = '\0';
    if (entry->formula || import_loads_alone(entry, NULL))
        return;
    /* Without its labels, a point could be written with values that its source forbids. */
    bool had_labels = entry->labels && entry->access == SDT_READ_ONLY;
    entry->labels = had_labels ? NULL : entry->labels;
    if (import_loads_alone(entry, &why))
        import_note_loss(importer, entry, "labels");
    else
        import_leave_out(importer, entry, "it would not load as a point (%s)", buf_text(&why));
    buf_free(&why);
}

/* Points that are written elsewhere than they are read are written in a table of their kind. */
static struct import_entry as_written(const struct import_entry *entry)
{
    struct import_entry written = *entry;

    written.table = sdt_table_is_bits(entry->table) ? SDT_COIL : SDT_HOLDING_REGISTER;
    return written;
}

static void check_writes(struct importer *importer, struct import_entry *entry)
{
    struct import_entry ours = as_written(entry);

    for (const struct import_entry *other = importer->entries; other < entry; other++) {
        if (other->refused || other->access == SDT_READ_ONLY)
            continue;
        struct import_entry theirs = as_written(other);
        if (!import_clash(&ours, &theirs, true))
            continue;
        if (entry->access == SDT_WRITE_ONLY) {
            import_leave_out(importer, entry, "\"%.80s\" writes the same bits", other->wording);
            return;
        }
        import_note(importer, TOPIC_ANY, entry->line,
                    "\"%.80s\" is made read-only, as \"%.80s\" writes the same bits; choose one of "
                    "them in the profile",
                    entry->wording, other->wording);
        entry->access = SDT_READ_ONLY;
        entry->write_address = SDT_IMPORT_UNSET;
        return;
    }
}

static void check_inputs(struct importer *importer, struct import_entry *entry)
{
    bool lacks = entry->exponent >= 0 && importer->entries[entry->exponent].refused;

    for (const char *at = entry->formula; at && (at = strchr(at, '$')); at++)
        lacks |= importer->entries[strtoul(at + 1, NULL, 10)].refused;
    if (lacks)
        import_leave_out(importer, entry, "a value that it is computed from is left out");
}

/* A hidden point that nothing uses would be read in vain, and may be all that its module has. */
static void drop_unused(struct importer *importer)
{
    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        if (entry->refused)
            continue;
        if (entry->exponent >= 0)
            importer->entries[entry->exponent].used = true;
        for (const char *at = entry->formula; at && (at = strchr(at, '$')); at++)
            importer->entries[strtoul(at + 1, NULL, 10)].used = true;
    }
    for (size_t i = 0; i < importer->count; i++)
        importer->entries[i].refused |= importer->entries[i].hidden && !importer->entries[i].used;
}

void device_settle(struct importer *importer)
{
    if (importer->asked)
        return;
    for (size_t i = 0; i < importer->count; i++) {
        struct import_entry *entry = &importer->entries[i];
        if (!entry->refused)
            check_alone(importer, entry);
        if (!entry->refused && entry->access != SDT_READ_ONLY)
            check_writes(importer, entry);
    }
    for (size_t i = 0; i < importer->count; i++)
        check_inputs(importer, &importer->entries[i]);
    drop_unused(importer);
}

/* Prints the profile, laid out to be checked against the table and edited. */
#include "sdt/import/importer.h"

#include "sdt/profile.h"

#include <stdlib.h>
#include <string.h>

static void text_member(struct buf *out, const char *before, const char *key, const char *text)
{
    if (!text || !*text)
        return;
    buf_printf(out, "%s\"%s\": ", before, key);
    buf_json_string(out, text);
}

static void number_member(struct buf *out, const char *key, const char *number)
{
    if (*number)
        buf_printf(out, ", \"%s\": %s", key, number);
}

static void print_layout(struct buf *out, const struct import_entry *entry)
{
    text_member(out, ", ", "registerType", sdt_table_name((enum sdt_table)entry->table));
    for (int i = 0; entry->scattered && i < entry->length; i++)
        buf_printf(out, "%s\"0x%04X\"%s", i == 0 ? ", \"addresses\": [" : ", ",
                   (unsigned)entry->addresses[i], i == entry->length - 1 ? "]" : "");
    if (!entry->scattered)
        buf_printf(out, ", \"address\": \"0x%04X\"", (unsigned)entry->address);
    if (entry->write_address >= 0)
        buf_printf(out, ", \"writeAddress\": \"0x%04X\"", (unsigned)entry->write_address);
    text_member(out, ",\n          ", "type", sdt_type_name(entry->type));
    if (entry->type == SDT_STRING)
        buf_printf(out, ", \"length\": %d", entry->length);
    if (entry->order != SDT_ABCD || (entry->length > 1 && entry->type != SDT_STRING))
        text_member(out, ", ", "order", sdt_order_name(entry->order));
    if (entry->low_bit >= 0 && entry->low_bit == entry->high_bit)
        buf_printf(out, ", \"bits\": \"%d\"", entry->low_bit);
    else if (entry->low_bit >= 0)
        buf_printf(out, ", \"bits\": \"%d-%d\"", entry->low_bit, entry->high_bit);
    text_member(out, ", ", "sign", entry->magnitude ? "magnitude" : NULL);
    number_member(out, "invert", entry->invert ? "true" : "");
    text_member(out, ", ", "invalid", entry->invalid);
}

static void print_reference(struct buf *out, const struct import_entry *from,
                            const struct import_entry *to)
{
    if (strcmp(from->module, to->module) != 0)
        buf_printf(out, "%s/", to->module);
    buf_puts(out, to->name);
}

static void print_formula(struct buf *out, const struct import_entry *entry,
                          const struct import_entry *entries)
{
    buf_puts(out, ", \"formula\": \"");
    for (const char *at = entry->formula; *at;) {
        char *end;
        if (*at != '$') {
            buf_append(out, at++, 1);
            continue;
        }
        const struct import_entry *input = &entries[strtoul(at + 1, &end, 10)];
        bool is_odd = strpbrk(input->name, "-.") || input->name[0] <= '9';
        buf_puts(out, is_odd ? "{" : "");
        print_reference(out, entry, input);
        buf_puts(out, is_odd ? "}" : "");
        at = end;
    }
    buf_puts(out, "\"");
}

/* `entries` are those that it may refer to. */
static void print_point(struct buf *out, const struct import_entry *entry,
                        const struct import_entry *entries)
{
    text_member(out, "\n        { ", "name", entry->name);
    if (entry->formula)
        print_formula(out, entry, entries);
    else
        print_layout(out, entry);
    number_member(out, "scale", entry->scale);
    if (entry->exponent >= 0) {
        buf_puts(out, ", \"exponent\": \"");
        print_reference(out, entry, &entries[entry->exponent]);
        buf_puts(out, "\"");
    }
    number_member(out, "offset", entry->offset);
    text_member(out, ", ", "unit", entry->unit);
    number_member(out, "min", entry->min);
    number_member(out, "max", entry->max);
    if (entry->hidden)
        number_member(out, "hidden", "true");
    else if (entry->table == SDT_COIL || entry->table == SDT_HOLDING_REGISTER ||
             entry->write_address >= 0)
        number_member(out, "writable", entry->access == SDT_READ_ONLY ? "false" : "true");
    if (entry->access == SDT_WRITE_ONLY)
        buf_puts(out, ", \"readable\": false");
    if (entry->period > 0) {
        char period[READER_DURATION_SIZE];
        text_member(out, ", ", "period", reader_format_duration(entry->period, period));
    }
    if (entry->labels)
        buf_printf(out, ",\n          \"enum\": { %s }", entry->labels);
    text_member(out, ",\n          ", "label", entry->label);
    text_member(out, ",\n          ", "description", entry->description);
    buf_puts(out, " }");
}

bool import_loads_alone(const struct import_entry *entry, struct buf *why)
{
    struct import_entry alone = *entry;
    struct diag_list problems = {0};
    struct buf text = {0};

    memcpy(alone.name, "p", sizeof "p");
    alone.exponent = SDT_IMPORT_UNSET;
    alone.hidden = false;
    buf_puts(&text, "{\"modules\":[{\"name\":\"m\",\"dataPoints\":[");
    print_point(&text, &alone, entry);
    buf_puts(&text, "]}]}");
    struct sdt_profile *profile = sdt_profile_parse(buf_text(&text), text.length, "p", &problems);
    const char *cause = strchr(buf_text(&problems.text), ' ');
    bool loads = profile != NULL;

    if (why && cause)
        buf_append(why, cause + 1, strcspn(cause + 1, ";\n"));
    sdt_profile_unref(profile);
    diag_free(&problems);
    buf_free(&text);
    return loads;
}

static bool starts_module(const struct importer *importer, const struct import_entry *entry)
{
    for (const struct import_entry *other = entry; other > importer->entries;) {
        if (strcmp((--other)->module, entry->module) == 0)
            return false;
    }
    return !entry->refused;
}

static void print_module(const struct importer *importer, const struct import_entry *first,
                         struct buf *out)
{
    char period[READER_DURATION_SIZE];

    text_member(out, "\n    {\n      ", "name", first->module);
    text_member(out, ", ", "period", reader_format_duration(importer->options->period, period));
    buf_puts(out, ",\n      \"dataPoints\": [");
    for (const struct import_entry *entry = first; entry < importer->entries + importer->count;
         entry++) {
        if (strcmp(entry->module, first->module) != 0)
            continue;
        buf_json_next(out);
        print_point(out, entry, importer->entries);
    }
    buf_puts(out, "\n      ]\n    }");
}

void import_print(const struct importer *importer, struct buf *out)
{
    buf_puts(out, buf_text(&importer->remarks));
    buf_puts(out, "{\n  \"version\": 1");
    text_member(out, ",\n  ", "name", importer->options->name);
    text_member(out, ",\n  ", "deviceClass", importer->options->device_class);
    if (importer->write_function)
        buf_printf(out, ",\n  \"rules\": { \"writeFunction\": \"%s\" }", importer->write_function);
    buf_puts(out, ",\n  \"modules\": [");
    for (size_t i = 0; i < importer->count; i++) {
        if (!starts_module(importer, &importer->entries[i]))
            continue;
        buf_json_next(out);
        print_module(importer, &importer->entries[i], out);
    }
    buf_puts(out, "\n  ]\n}\n");
    out->failed |= importer->remarks.failed;
}

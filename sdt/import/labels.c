/* Labels and bit meanings that are written in a cell: "0: off, 1: on", "bit 3 = fan fault". */
#include "sdt/import/importer.h"

#include "sdt/import/words.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_ITEMS 256

struct item {
    long long first; /* the value, or the lowest bit */
    long long last;  /* the highest bit */
    const char *text;
    int length;
};

struct list {
    struct item items[MAX_ITEMS];
    int count;
    char separator;
    bool of_bits;
    bool broken; /* it has a range, a repeated key or something else that is no plain item */
};

/* Reads the "bit 3" or "bits 4-7" at `at`, and returns what follows; NULL if there is none. */
static const char *scan_bits(const char *at, struct item *item)
{
    char *end;

    if (strncasecmp(at, "bit", 3) != 0)
        return NULL;
    at += 3 + strspn(at + 3, "s ");
    if (!isdigit((unsigned char)*at))
        return NULL;
    item->first = item->last = strtoll(at, &end, 10);
    at = end + strspn(end, "-~.");
    if (at > end && strncasecmp(at, "bit", 3) == 0)
        at += 3;
    if (at > end && isdigit((unsigned char)*at)) {
        long long other = strtoll(at, &end, 10);
        *(other < item->first ? &item->first : &item->last) = other;
    }
    return end;
}

static const char *scan_value(const char *at, struct item *item)
{
    const char *digits = at + (*at == '-');
    size_t hex = strspn(digits, "0123456789abcdefABCDEF");
    char *end;

    if (!isdigit((unsigned char)*digits) || hex > 9)
        return NULL;
    bool has_suffix = digits[hex] == 'H' || digits[hex] == 'h';
    item->first = strtoll(at, &end, has_suffix || strncasecmp(digits, "0x", 2) == 0 ? 16 : 10);
    item->last = item->first;
    return end + has_suffix;
}

/* Reads a key and its separator, and returns where the label starts; NULL if there is none. */
static const char *scan_key(const char *at, struct list *list, struct item *item)
{
    const char *bits = scan_bits(at, item);
    const char *rest = bits ? bits : scan_value(at, item);

    if (!rest || (list->count > 0 && list->of_bits != (bits != NULL)))
        return NULL;
    rest += strspn(rest, " ");
    char separator = *rest;
    if (strncmp(rest, "：", strlen("：")) == 0) {
        separator = ':';
        rest += strlen("：") - 1;
    }
    if (!separator || !strchr(":=-", separator) ||
        (list->count > 0 && separator != list->separator))
        return NULL;
    const char *text = rest + 1 + strspn(rest + 1, " ");
    /* 0 - 100 is a range, and 12:30 a time. */
    if (!*text || (separator == '-' && (isdigit((unsigned char)*text) || *text == '-')) ||
        (separator == ':' && isdigit((unsigned char)rest[1])))
        return NULL;
    list->separator = separator;
    list->of_bits = bits != NULL;
    /* 00, 01 and 10 are binary. */
    list->broken |= !bits && at[0] == '0' && isdigit((unsigned char)at[1]) &&
                    !strchr("hH", at[strspn(at, "0123456789abcdefABCDEF")]);
    return text;
}

static void end_item(struct list *list, const char *end)
{
    struct item *item = &list->items[list->count - 1];

    while (end > item->text && strchr(" ,;/|.", end[-1]))
        end--;
    if (end > item->text && end[-1] == ')' && !memchr(item->text, '(', (size_t)(end - item->text)))
        end--;
    item->length = (int)(end - item->text);
    list->broken |= item->length == 0;
    for (const char *at = item->text + 1; at < end && !list->of_bits; at++) {
        const char *before = at[-1] == ' ' && at - 1 > item->text ? at - 2 : at - 1;
        list->broken |= *at == list->separator && *at != '-' && isdigit((unsigned char)*before);
    }
    for (const struct item *other = list->items; other < item; other++)
        list->broken |= other->first <= item->last && item->first <= other->last;
}

static void parse_list(const char *cell, struct list *list)
{
    list->count = 0;
    list->broken = false;
    for (const char *at = cell; *at; at++) {
        struct item item;
        if (at > cell && !strchr(" ,;(/|", at[-1]))
            continue;
        item.text = scan_key(at, list, &item);
        if (!item.text)
            continue;
        if (list->count == MAX_ITEMS) {
            list->broken = true;
            return;
        }
        if (list->count > 0)
            end_item(list, at);
        list->items[list->count++] = item;
        at = item.text;
    }
    if (list->count > 0)
        end_item(list, cell + strlen(cell));
}

bool import_has_labels(const char *cell)
{
    struct list list;

    parse_list(cell, &list);
    return list.count > 1 || (list.count == 1 && list.separator == '=');
}

/* An enum forbids every other value, so a writable point gets one only if the list is whole. */
static bool names_every_value(const struct import_entry *entry, const struct list *list)
{
    long long low = list->items[0].first;
    long long high = low;
    bool are_flags = list->count > 2;

    for (int i = 0; i < list->count; i++) {
        long long value = list->items[i].first;
        low = value < low ? value : low;
        high = value > high ? value : high;
        are_flags &= value > 0 && (value & (value - 1)) == 0;
    }
    if (entry->min[0] && entry->max[0])
        return strtod(entry->max, NULL) - strtod(entry->min, NULL) + 1 <= list->count;
    return !entry->unit[0] && !are_flags && (double)high - (double)low <= 2 * list->count;
}

static void add_labels(struct importer *importer, struct import_entry *entry,
                       const struct list *list)
{
    struct buf members = {0};
    const char *reason = NULL;

    for (int i = 0; i < list->count; i++) {
        struct buf text = {0};
        buf_append(&text, list->items[i].text, (size_t)list->items[i].length);
        buf_printf(&members, "%s\"%lld\": ", i ? ", " : "", list->items[i].first);
        buf_json_string(&members, buf_text(&text));
        buf_free(&text);
    }
    entry->labels = import_keep(importer, &members);
    if (list->broken)
        reason = "they are not one label for each value";
    else if (entry->scale[0] || entry->offset[0] || entry->exponent >= 0)
        reason = "they could be of raw or of scaled values";
    else if (entry->access != SDT_READ_ONLY && !names_every_value(entry, list))
        reason = "they would forbid writing the values between them";
    else if (!import_loads_alone(entry, NULL))
        reason = "they do not fit the type";
    if (!reason)
        return;
    entry->labels = NULL;
    import_note(
        importer, TOPIC_ANY, entry->line,
        "the labels are not imported, as %s; add an \"enum\" to the profile if you need them",
        reason);
}

/* Adds a read-only point for a bit or field of the entry at `index`. */
static void add_bit(struct importer *importer, size_t index, const struct item *item)
{
    struct import_entry whole = importer->entries[index];
    struct buf wording = {0};
    char key[WORDS_KEY_SIZE];

    buf_printf(&wording, "%.*s", item->length, item->text);
    bool is_reserved =
        words_is(words_fold(buf_text(&wording), key), "reserved unused notused spare");
    buf_free(&wording);
    if (is_reserved)
        return;
    if (item->last >= import_width(&whole) || item->first / 16 != item->last / 16) {
        import_note(importer, TOPIC_ANY, whole.line,
                    "bit %lld is left out, as it lies outside the value or a register; correct the "
                    "type or the bit",
                    item->last);
        return;
    }
    struct import_entry *bit = import_add(importer, whole.line);
    if (!bit)
        return;
    int word = (int)item->first / 16;
    word = sdt_order_swaps_words(whole.order) ? word : whole.length - 1 - word;
    buf_printf(&wording, "%s: %.*s", whole.wording, item->length, item->text);
    bit->wording = bit->description = import_keep(importer, &wording);
    bit->row = whole.row;
    bit->heading = whole.heading;
    bit->table = whole.table;
    bit->address = whole.scattered ? whole.addresses[word] : whole.address + word;
    bit->length = 1;
    bit->type = item->first == item->last ? SDT_BOOL : SDT_UINT16;
    bit->order = sdt_order_swaps_bytes(whole.order) ? SDT_BADC : SDT_ABCD;
    bit->low_bit = (int)item->first % 16;
    bit->high_bit = (int)item->last % 16;
}

/* The highest value or bit that the list names. */
static long long highest(const struct list *list)
{
    long long found = list->items[0].last;

    for (int i = 1; i < list->count; i++)
        found = list->items[i].last > found ? list->items[i].last : found;
    return found;
}

static void add_bits(struct importer *importer, size_t index, const struct list *list)
{
    const struct import_entry *entry = &importer->entries[index];
    bool from_one = true;

    for (int i = 0; i < list->count; i++)
        from_one &= list->items[i].first > 0;
    from_one &= highest(list) == import_width(entry);
    if (list->broken || from_one || entry->low_bit >= 0 || entry->type == SDT_BOOL ||
        sdt_type_is_float(entry->type) || entry->access == SDT_WRITE_ONLY) {
        import_note(importer, TOPIC_ANY, entry->line,
                    "the bits are not imported, as they overlap, count from 1 or are not of a "
                    "whole value that is read; give each a row, with a type like bit:3");
        return;
    }
    for (int i = 0; i < list->count; i++)
        add_bit(importer, index, &list->items[i]);
}

static void add_list(struct importer *importer, size_t index, const struct list *list)
{
    struct import_entry *entry = &importer->entries[index];

    if (entry->row_is_high && highest(list) <= (list->of_bits ? 15 : UINT16_MAX))
        import_note(importer, TOPIC_ANY, entry->line,
                    "this row's list is not imported, as it could be of the high word or of the "
                    "whole value; if it is of the word, say --pairs apart");
    else if (list->of_bits)
        add_bits(importer, index, list);
    else
        add_labels(importer, entry, list);
}

/* Takes the first list in the row. */
static void read_labels(struct importer *importer, size_t index)
{
    const struct grid_row *row = importer->entries[index].row;
    int row_count = importer->entries[index].row_count;
    struct list list = {0};

    for (int column = 0; column < GRID_MAX_COLUMNS && list.count < 2; column++) {
        struct buf text = {0};
        if (!import_is_prose(importer, column) && importer->fields[column] != FIELD_UNIT)
            continue;
        for (int i = 0; i < row_count; i++) {
            if (i == 0 || !(row[i].merged >> column & 1))
                buf_printf(&text, "%s ", grid_cell(&row[i], column));
        }
        parse_list(buf_text(&text), &list);
        if (list.count >= 2)
            add_list(importer, index, &list);
        buf_free(&text);
    }
}

void import_labels(struct importer *importer)
{
    size_t count = importer->count;

    for (size_t i = 0; i < count; i++) {
        if (!importer->entries[i].refused && importer->entries[i].type != SDT_STRING)
            read_labels(importer, i);
    }
}

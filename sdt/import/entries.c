/* The list of entries, and what holds for one whatever its source. */
#include "sdt/import/importer.h"

#include "base/memory.h"

#include <stdlib.h>

/* Makes room for one more in an array whose size doubles. */
static void *grow(void *array, size_t count, size_t size)
{
    if ((count & (count - 1)) == 0)
        array = realloc(array, (count * 2 + 1) * size);
    if (!array)
        memory_exhausted();
    return array;
}

struct import_entry *import_add(struct importer *importer, int line)
{
    if (importer->count == IMPORT_MAX_ENTRIES) {
        import_ask(importer, TOPIC_TOO_MANY, line,
                   "there are more than %d points; keep those that the gateway should read",
                   IMPORT_MAX_ENTRIES);
        return NULL;
    }
    importer->entries = grow(importer->entries, importer->count, sizeof *importer->entries);
    importer->entries[importer->count] = (struct import_entry){
        .row_count = 1,
        .line = line,
        .wording = "",
        .heading = "",
        .table = SDT_IMPORT_UNSET,
        .usual_table = SDT_IMPORT_UNSET,
        .low_bit = SDT_IMPORT_UNSET,
        .write_address = SDT_IMPORT_UNSET,
        .exponent = SDT_IMPORT_UNSET,
    };
    return &importer->entries[importer->count++];
}

const char *import_keep(struct importer *importer, struct buf *text)
{
    buf_puts(text, "");
    char *kept = buf_take(text);

    if (!kept)
        memory_exhausted();
    importer->texts = grow(importer->texts, importer->text_count, sizeof *importer->texts);
    importer->texts[importer->text_count++] = kept;
    return kept;
}

void import_free_entries(struct importer *importer)
{
    for (size_t i = 0; i < importer->text_count; i++)
        free(importer->texts[i]);
    free(importer->texts);
    free(importer->entries);
}

static bool is_byte(const struct import_entry *entry)
{
    return entry->type == SDT_INT8 || entry->type == SDT_UINT8;
}

uint16_t import_mask(const struct import_entry *entry)
{
    if (entry->low_bit < 0 && !is_byte(entry))
        return 0;
    uint16_t mask =
        entry->low_bit < 0 ? 0xFF : (uint16_t)((2U << entry->high_bit) - (1U << entry->low_bit));
    return sdt_order_swaps_bytes(entry->order) ? __builtin_bswap16(mask) : mask;
}

int import_width(const struct import_entry *entry)
{
    uint16_t mask = import_mask(entry);
    return mask ? __builtin_popcount(mask) : 16 * (int)sdt_type_length(entry->type);
}

/* A register may be listed whole and by its fields, or once to be read and once to be written. */
bool import_clash(const struct import_entry *a, const struct import_entry *b, bool writes_only)
{
    int a_start = writes_only && a->write_address >= 0 ? a->write_address : a->address;
    int b_start = writes_only && b->write_address >= 0 ? b->write_address : b->address;

    if (a->table != b->table || a->scattered || b->scattered || a_start >= b_start + b->length ||
        b_start >= a_start + a->length)
        return false;
    if (import_mask(a) && import_mask(b) && !(import_mask(a) & import_mask(b)))
        return false;
    if (a->access != SDT_READ_ONLY && b->access != SDT_READ_ONLY)
        return true;
    return !writes_only && a->access != SDT_WRITE_ONLY && b->access != SDT_WRITE_ONLY &&
           (a->low_bit < 0) == (b->low_bit < 0);
}

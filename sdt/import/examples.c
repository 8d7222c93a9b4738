/* Worked examples. The gateway's own codec makes them, so they show what it will publish. */
#include "sdt/import/importer.h"

#include "sdt/codec.h"

#include <string.h>

static bool same_text(const char *a, const char *b)
{
    return strcmp(a ? a : "", b ? b : "") == 0;
}

static bool is_plain_number(const struct sdt_point *point)
{
    return point->length > 0 && point->type != SDT_BOOL && point->type != SDT_STRING;
}

static bool decode_alike(const struct sdt_point *a, const struct sdt_point *b)
{
    return a->type == b->type && a->order == b->order && a->length == b->length &&
           (!is_plain_number(a) || a->mask == b->mask) && same_text(a->scale, b->scale) &&
           same_text(a->offset, b->offset) && !a->exponent == !b->exponent;
}

/* A raw value that fits the point. A wide one needs both of its words, so that their order shows.
 */
static const char *sample(const struct sdt_point *point)
{
    unsigned width = sdt_point_width(point);
    bool is_signed = sdt_point_is_signed(point);

    if (point->type == SDT_BOOL)
        return "true";
    if (point->type == SDT_STRING)
        return point->length > 1 ? "ABCD" : "AB";
    if (sdt_type_is_float(point->type))
        return "230.5";
    if (width > 16)
        return is_signed ? "-70000" : "70000";
    if (width > 10)
        return is_signed ? "-521" : "521";
    if (width > 6)
        return is_signed ? "-52" : "52";
    return is_signed ? "-1" : "1";
}

static void print_example(struct buf *out, const struct sdt_point *point)
{
    struct sdt_point scaled = *point;
    uint16_t words[SDT_MAX_WORDS] = {0};
    char reason[SDT_REASON_SIZE];
    char value[SDT_VALUE_SIZE];

    scaled.exponent = NULL;
    scaled.input_count = 0;
    scaled.has_invalid = false;
    struct sdt_point raw = scaled;
    raw.scale = raw.offset = raw.min = raw.max = NULL;
    raw.label_count = 0;
    if (!sdt_encode_text(&raw, sample(point), words, reason) || !sdt_decode(&scaled, words, value))
        return;

    buf_printf(out, "  %s/%s (%s %u, %s):", point->module->name, point->name,
               sdt_table_name(point->table), point->address, sdt_type_name(point->type));
    for (unsigned i = 0; i < point->length && i < (point->type == SDT_STRING ? 2 : 4); i++)
        buf_printf(out, sdt_table_is_bits(point->table) ? " %u" : " 0x%04X", words[i]);
    if (is_plain_number(point))
        buf_printf(out, ", raw %s,", sample(point));
    buf_printf(out, " reads %s", value);
    if (point->exponent)
        buf_printf(out, " x 10^%s", point->exponent->name);
    buf_printf(out, "%s%s\n", point->unit ? " " : "", point->unit ? point->unit : "");
}

void import_examples(struct buf *out, const struct sdt_profile *profile)
{
    buf_puts(out, "Worked examples, to hold against the datasheet:\n");
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct sdt_point *point = &profile->points[i];
        const struct sdt_point *first = profile->points;

        while (!decode_alike(first, point))
            first++;
        if (first == point && point->length > 0)
            print_example(out, point);
    }
}

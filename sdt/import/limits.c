/* Min, Max and Range: the limits for writes, and what they show about a row's sign and scale. */
#include "sdt/import/importer.h"

#include "sdt/import/number.h"
#include "sdt/import/words.h"

#include <math.h>
#include <string.h>

/* Manuals write the top of a uint16 as 65535 or 65536, and now and then a little less. */
#define SLACK_STEPS 3

#define SMALL_LIMIT 100

struct range {
    struct decimal ends[2];
};

/* "0 to 6553.5", "1~255" or "-40...120 °C". */
static bool parse_range(const char *cell, int mark, struct range *range)
{
    static const char *const separators[] = {"to", "bis", "...", "..", "…", "~", "-"};
    struct number low;
    struct number high;
    const char *rest = number_scan(cell, mark, &low);

    if (!rest)
        return false;
    rest += strspn(rest, " ");
    for (size_t i = 0; i < sizeof separators / sizeof separators[0]; i++) {
        size_t length = strlen(separators[i]);
        if (strncmp(rest, separators[i], length) != 0)
            continue;
        rest = number_scan(rest + length + strspn(rest + length, " "), mark, &high);
        if (!rest || low.ambiguous || high.ambiguous || strpbrk(rest, "0123456789"))
            return false;
        *range = (struct range){{low.value, high.value}};
        return true;
    }
    return false;
}

static bool find_limits(const struct importer *importer, const struct grid_row *row, int mark,
                        struct range *range)
{
    for (int end = 0; end < 2; end++) {
        struct number number;
        const char *cell = import_cell(importer, row, end ? FIELD_MAX : FIELD_MIN);
        const char *rest = number_scan(*cell ? cell : "0", mark, &number);
        if (!rest || *rest || number.ambiguous)
            return false;
        range->ends[end] = number.value;
    }
    return true;
}

static bool find_range(const struct importer *importer, const struct grid_row *row, int mark,
                       struct range *range)
{
    return parse_range(import_cell(importer, row, FIELD_RANGE), mark, range) ||
           find_limits(importer, row, mark, range);
}

bool import_goes_below_zero(const struct importer *importer, const struct grid_row *row)
{
    struct range range;
    return find_range(importer, row, SDT_POINT, &range) && range.ends[0].negative &&
           !*import_cell(importer, row, FIELD_OFFSET);
}

static bool is_integer(const struct import_entry *entry)
{
    return entry->type != SDT_BOOL && entry->type != SDT_STRING && !sdt_type_is_float(entry->type);
}

/* One more than the largest raw value. */
static double top_of(const struct import_entry *entry)
{
    return ldexp(1, import_width(entry) - sdt_type_is_signed(entry->type));
}

static bool has_fraction(const struct range *range)
{
    return !decimal_is_integer(&range->ends[0]) || !decimal_is_integer(&range->ends[1]);
}

static bool is_top(const struct import_entry *entry, double raw)
{
    return fabs(raw - top_of(entry)) <= SLACK_STEPS + top_of(entry) * 1e-12;
}

int import_scaling_by_range(const struct importer *importer, const struct import_entry *entry,
                            const struct decimal *factor, int mark)
{
    double size = fabs(decimal_to_double(factor, false));
    struct range range;

    if (!is_integer(entry) || size == 0 || size == 1 ||
        !find_range(importer, entry->row, mark, &range))
        return SDT_IMPORT_UNSET;
    double high = fabs(decimal_to_double(&range.ends[1], false));
    if (is_top(entry, high * size))
        return SDT_DIVISOR;
    if (is_top(entry, high / size))
        return SDT_MULTIPLIER;
    return SDT_IMPORT_UNSET;
}

/* Reports a range that is the type's whole range under another power of ten than the scale's, or
 * that is negative for an unsigned type. One of the cells is then misprinted. */
static void check_range(struct importer *importer, const struct import_entry *entry, int mark)
{
    const char *cell = import_cell(importer, entry->row, FIELD_RANGE);
    struct decimal scale;
    struct range range;

    if (!is_integer(entry) || entry->offset[0] || !parse_range(cell, mark, &range) ||
        !decimal_parse(&scale, entry->scale[0] ? entry->scale : "1"))
        return;
    double high = fabs(decimal_to_double(&range.ends[1], false));
    double raw = high / fabs(decimal_to_double(&scale, false));
    bool is_odd = range.ends[0].negative && !sdt_type_is_signed(entry->type) && !scale.negative;

    for (int power = 1; power <= 4 && !is_top(entry, high); power++)
        is_odd |= is_top(entry, raw * pow(10, power)) || is_top(entry, raw / pow(10, power));
    if (is_odd)
        import_note(importer, TOPIC_ANY, entry->line,
                    "the range \"%.40s\" does not go with the type and scale, which are kept; see "
                    "which is misprinted",
                    cell);
}

/* Manuals often call every register a word or a U16, and show only by Min that it is signed. */
static void check_minimum(struct importer *importer, const struct import_entry *entry, int mark)
{
    const char *cell = import_cell(importer, entry->row, FIELD_MIN);
    struct number min;

    if (is_integer(entry) && !sdt_type_is_signed(entry->type) && !entry->offset[0] &&
        entry->scale[0] != '-' && number_scan(cell, mark, &min) && min.value.negative)
        import_note(importer, TOPIC_ANY, entry->line,
                    "the minimum %.20s does not go with the type %s, which is kept; if the value "
                    "can be negative, correct the type",
                    cell, sdt_type_name(entry->type));
}

static bool is_scaled(const struct import_entry *entry)
{
    return entry->scale[0] || entry->offset[0] || entry->exponent >= 0;
}

static bool limit_title_has(const struct importer *importer, const char *words)
{
    char key[WORDS_KEY_SIZE];

    return words_has(words_fold(import_title(importer, FIELD_MIN), key), words) ||
           words_has(words_fold(import_title(importer, FIELD_MAX), key), words);
}

/* Whether the limits are raw, as far as the options, the titles or the numbers say. */
static int find_kind(struct importer *importer, int mark, const struct import_entry **example)
{
    if (importer->options->limits >= 0)
        return importer->options->limits;
    if (limit_title_has(importer, "raw unscaled notscaled nonscaled"))
        return SDT_RAW_LIMITS;
    if (limit_title_has(importer, "scaled"))
        return SDT_SCALED_LIMITS;
    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        struct range range;
        if (entry->refused || !is_integer(entry) || !is_scaled(entry) ||
            !find_limits(importer, entry->row, mark, &range) || !has_fraction(&range))
            continue;
        *example = entry;
        return SDT_SCALED_LIMITS;
    }
    return SDT_IMPORT_UNSET;
}

/* Whether the type can hold both limits, if they are scaled ones. */
static bool holds_scaled(const struct import_entry *entry, const struct range *range, double scale)
{
    return !is_integer(entry) ||
           (fabs(decimal_to_double(&range->ends[0], false)) <= top_of(entry) * scale &&
            fabs(decimal_to_double(&range->ends[1], false)) <= top_of(entry) * scale);
}

/* Tables that are written for this importer have a scale such as 0.1, and scaled limits such as 5
 * and 60. Most with raw limits give themselves away by a divisor, or by a large limit in some row.
 */
static bool has_only_small_limits(const struct importer *importer, int mark)
{
    for (size_t i = 0; i < importer->count; i++) {
        const struct import_entry *entry = &importer->entries[i];
        const char *cell = import_cell(importer, entry->row, FIELD_SCALE);
        struct number_factor factor;
        struct range range;

        if (entry->refused || !is_scaled(entry) ||
            !(*import_cell(importer, entry->row, FIELD_MIN) ||
              *import_cell(importer, entry->row, FIELD_MAX)))
            continue;
        if (!number_factor(*cell ? cell : import_cell(importer, entry->row, FIELD_UNIT), mark,
                           &factor) ||
            factor.role == NUMBER_DIVISOR || strncmp(entry->scale, "0.", 2) != 0 ||
            entry->offset[0] || decimal_to_double(&factor.number.value, false) >= 1 ||
            !find_limits(importer, entry->row, mark, &range) ||
            fabs(decimal_to_double(&range.ends[0], false)) > SMALL_LIMIT ||
            fabs(decimal_to_double(&range.ends[1], false)) > SMALL_LIMIT ||
            !holds_scaled(entry, &range, decimal_to_double(&factor.number.value, false)))
            return false;
    }
    return importer->columns[FIELD_MIN] >= 0 || importer->columns[FIELD_MAX] >= 0;
}

static void scale_limit(const struct import_entry *entry, char limit[DECIMAL_TEXT_SIZE])
{
    struct decimal number;
    struct decimal other;

    if (!limit[0] || !decimal_parse(&number, limit))
        return;
    if (entry->scale[0] && decimal_parse(&other, entry->scale) &&
        other.count <= DECIMAL_FACTOR_DIGITS)
        decimal_multiply(&number, &other);
    if (entry->offset[0] && decimal_parse(&other, entry->offset))
        decimal_add(&number, &other);
    decimal_format(&number, limit);
}

void import_scale_limits(struct import_entry *entry)
{
    char low[DECIMAL_TEXT_SIZE];

    scale_limit(entry, entry->min);
    scale_limit(entry, entry->max);
    if (entry->scale[0] != '-')
        return;
    memcpy(low, entry->max, sizeof low);
    memcpy(entry->max, entry->min, sizeof low);
    memcpy(entry->min, low, sizeof low);
}

/* False if the row has no limits. A range limits writes only if the options chose its column. */
static bool read_limits(struct importer *importer, struct import_entry *entry, int mark)
{
    const char *cell = import_cell(importer, entry->row, FIELD_RANGE);
    bool has_range = *cell && importer->chosen[importer->columns[FIELD_RANGE]];
    struct range range;

    if (has_range && parse_range(cell, mark, &range)) {
        decimal_format(&range.ends[0], entry->min);
        decimal_format(&range.ends[1], entry->max);
    } else if (has_range && !import_has_labels(cell)) {
        import_note(importer, TOPIC_ANY, entry->line,
                    "\"%.40s\" is not a plain range, and does not limit writes; write it like 0 to "
                    "100, or set \"min\" and \"max\" in the profile",
                    cell);
    }
    if (!import_number(importer, entry, FIELD_MIN, mark, entry->min) ||
        !import_number(importer, entry, FIELD_MAX, mark, entry->max))
        return false;
    if (strcmp(entry->min, "0") == 0 && strcmp(entry->max, "0") == 0) {
        entry->min[0] = entry->max[0] = '\0';
        import_note(importer, TOPIC_NO_LIMITS, entry->line,
                    "limits from 0 to 0, like these, are taken as none; to restrict writes, give "
                    "the real ones");
    }
    return entry->min[0] || entry->max[0];
}

static void settle_limits(struct importer *importer, struct import_entry *entry, int kind)
{
    /* The scale may itself be in question yet. */
    const char *cell = import_cell(importer, entry->row, FIELD_SCALE);
    bool may_scale = is_scaled(entry) || (importer->asked && *cell && strcmp(cell, "1") != 0);

    if (may_scale && kind < 0) {
        import_ask(importer, TOPIC_LIMITS, entry->line,
                   "the limits \"%.20s\" and \"%.20s\" could be raw values, or values after "
                   "scaling; say --limits raw or --limits scaled",
                   entry->min, entry->max);
        import_offer(importer, "--limits", "raw|scaled");
        return;
    }
    if (kind == SDT_RAW_LIMITS && entry->exponent >= 0) {
        import_refuse(importer, entry,
                      "raw limits cannot be kept under a scale that changes; remove them");
        return;
    }
    if (kind == SDT_RAW_LIMITS)
        import_scale_limits(entry);
    if (!importer->asked && !import_loads_alone(entry, NULL))
        import_refuse(importer, entry,
                      "no %s lies within these limits; give the smaller first, and see --limits",
                      sdt_type_name(entry->type));
}

void import_limits(struct importer *importer, int mark)
{
    const struct import_entry *example = NULL;
    int kind = find_kind(importer, mark, &example);
    /* While a scale is in question, so is whether it divides. */
    bool is_assumed = kind < 0 && !(importer->asked & 1U << TOPIC_SCALE) &&
                      import_is_plain(importer) && has_only_small_limits(importer, mark);

    for (size_t i = 0; i < importer->count; i++) {
        struct import_entry *entry = &importer->entries[i];

        if (entry->refused || entry->type == SDT_BOOL || entry->type == SDT_STRING)
            continue;
        if (!importer->asked) {
            check_range(importer, entry, mark);
            check_minimum(importer, entry, mark);
        }
        /* Limits only restrict writes, so a row that cannot be written has no use for them. */
        if (entry->access == SDT_READ_ONLY || !read_limits(importer, entry, mark))
            continue;
        settle_limits(importer, entry, is_assumed ? SDT_SCALED_LIMITS : kind);
        if (is_assumed && is_scaled(entry))
            import_assume(importer, TOPIC_LIMITS, entry->line,
                          "limits are taken as values after scaling, as none is above %d; if they "
                          "are raw ones, say --limits raw",
                          SMALL_LIMIT);
        if (example && is_scaled(entry))
            import_assume(importer, TOPIC_LIMITS, example->line,
                          "limits are taken as values after scaling, as these have decimals; if "
                          "they are raw ones, say --limits raw");
    }
}

/* What a row tells only in words: a scale, an offset or a no-data marker. Words cannot be trusted
 * to give a number, so none of these is applied unasked, but none may pass unseen. */
#include "sdt/import/importer.h"

#include "sdt/import/number.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static bool mentions_factor(const char *cell)
{
    static const char *const hints[] = {
        "0.1",    "0,1",        "0.01",      "0,01",        "0.001",         "0,001",
        "x10",    " x 10",      "(x 10",     "×10",         "× 10",          "*10",
        "* 10",   "/10",        "/ 10",      "÷",           "divide by",     "divided by",
        "tenths", "hundredths", "scaled by", "multiply by", "multiplied by",
    };

    for (size_t i = 0; i < sizeof hints / sizeof hints[0]; i++) {
        const char *found = strcasestr(cell, hints[i]);
        if (found && (found == cell || !isdigit((unsigned char)found[-1])))
            return true;
    }
    return strncasecmp(cell, "x 10", strlen("x 10")) == 0;
}

/* Whether the text equates two numbers, as "10 = 1 V" does. Several such are a list of labels. */
static bool equates_numbers(const char *cell)
{
    const char *sign = strchr(cell, '=');

    if (!sign || sign == cell || strchr(sign + 1, '='))
        return false;
    const char *before = sign[-1] == ' ' && sign - 1 > cell ? sign - 2 : sign - 1;
    return isdigit((unsigned char)*before) && isdigit((unsigned char)sign[sign[1] == ' ' ? 2 : 1]);
}

/* Whether a range is given again with decimals, as in "50~350 (5.0~35.0 °C)". */
static bool repeats_range(const char *cell)
{
    const char *bracket = strchr(cell, '(');
    struct number number;

    return bracket && number_scan(bracket + 1, SDT_IMPORT_UNSET, &number) && number.mark >= 0;
}

static bool mentions_scale(enum import_field field, const char *cell)
{
    struct number number;
    const char *rest = number_scan(cell, SDT_POINT, &number);

    if (field == FIELD_RANGE)
        return repeats_range(cell) || equates_numbers(cell);
    /* A bare number in a column that is not used is a default or the like. */
    if (field > FIELD_RANGE && rest && !*rest)
        return false;
    return mentions_factor(cell) || equates_numbers(cell);
}

void import_note_scale_hint(struct importer *importer, const struct import_entry *entry)
{
    for (int column = 0; column < entry->row->count; column++) {
        const char *cell = entry->row->cells[column];
        enum import_field field = importer->fields[column];
        if ((!import_is_prose(importer, column) && field != FIELD_UNIT) ||
            !mentions_scale(field, cell))
            continue;
        import_note(
            importer, TOPIC_ANY, entry->line,
            "\"%.60s\" hints at a scale, but none is applied; if there is one, give it in a "
            "column Scale",
            cell);
        return;
    }
}

/* What follows the first of `prefixes` that starts the text, less a space; or NULL. */
static const char *after_any(const char *text, const char *const *prefixes)
{
    for (; *prefixes; prefixes++) {
        size_t length = strlen(*prefixes);
        if (strncasecmp(text, *prefixes, length) == 0)
            return text + length + (text[length] == ' ');
    }
    return NULL;
}

/* Whether the text starts with a number other than 0 that is not the start of a range. */
static bool is_amount(const char *text)
{
    static const char *const range_signs[] = {"to ", "bis ", "..", "…", "~", "-", "–", NULL};
    size_t length = strspn(text, "0123456789");

    if (length > 0 && text[length] == '.' && isdigit((unsigned char)text[length + 1]))
        length += 1 + strspn(text + length + 1, "0123456789");
    return length > 0 && strtod(text, NULL) != 0 &&
           !after_any(text + length + (text[length] == ' '), range_signs);
}

/* Whether the text starts like "value - 40", "offset: -40" or "40 offset". */
static bool starts_with_offset(const char *text)
{
    static const char *const operands[] = {"value", "raw", "data", "reading", "wert", "x", NULL};
    static const char *const keywords[] = {"offset", "bias", "subtract", "minus", NULL};
    static const char *const links[] = {":", "=", "(", "of ", "is ", "by ", NULL};
    static const char *const signs[] = {"+", "-", "−", "–", NULL};
    const char *rest = after_any(text, operands);

    if (rest) {
        rest = after_any(rest, signs);
        return rest && is_amount(rest);
    }
    rest = after_any(text, keywords);
    if (!rest)
        return is_amount(text) && strncasecmp(text + strspn(text, "0123456789"), " offset", 7) == 0;
    if (after_any(rest, links))
        rest = after_any(rest, links);
    return is_amount(after_any(rest, signs) ? after_any(rest, signs) : rest);
}

static bool mentions_offset(const char *cell)
{
    for (const char *at = cell; *at; at++) {
        if ((at == cell || !isalnum((unsigned char)at[-1])) && starts_with_offset(at))
            return true;
    }
    return false;
}

void import_note_offset_hint(struct importer *importer, const struct import_entry *entry)
{
    for (int column = 0; column < entry->row->count; column++) {
        const char *cell = entry->row->cells[column];
        if ((!import_is_prose(importer, column) && importer->fields[column] != FIELD_UNIT) ||
            !mentions_offset(cell))
            continue;
        import_note(importer, TOPIC_ANY, entry->line,
                    "\"%.60s\" hints at an offset, but none is applied; if there is one, give it "
                    "in a column Offset, as what is added after scaling",
                    cell);
        return;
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

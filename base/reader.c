#include "base/reader.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const struct {
    const char *name;
    usec_t length;
} units[] = {
    {"d", 86400 * USEC_PER_SEC}, {"h", 3600 * USEC_PER_SEC}, {"min", 60 * USEC_PER_SEC},
    {"s", USEC_PER_SEC},         {"ms", USEC_PER_MS},        {"us", 1},
};

#define UNIT_COUNT (sizeof units / sizeof units[0])

void reader_error(const struct reader *reader, const cJSON *node, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    diag_vadd(reader->problems, reader->file, json_line(node), format, arguments);
    va_end(arguments);
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Edits between two words, ignoring case; swapping two neighbours counts as one. */
static size_t distance(const char *a, const char *b)
{
    size_t rows[3][READER_MAX_NAME + 1] = {{0}};
    size_t a_length = strnlen(a, READER_MAX_NAME);
    size_t b_length = strnlen(b, READER_MAX_NAME);

    for (size_t j = 0; j <= b_length; j++)
        rows[0][j] = j;
    for (size_t i = 1; i <= a_length; i++) {
        size_t *row = rows[i % 3];
        const size_t *above = rows[(i - 1) % 3];
        row[0] = i;
        for (size_t j = 1; j <= b_length; j++) {
            row[j] = smaller(smaller(above[j], row[j - 1]) + 1,
                             above[j - 1] + !same_letter(a[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1]))
                row[j] = smaller(row[j], rows[(i - 2) % 3][j - 2] + 1);
        }
    }
    return rows[a_length % 3][b_length];
}

const char *reader_nearest(const char *word, const char *const *candidates)
{
    const char *nearest = NULL;
    size_t least = SIZE_MAX;

    for (; *candidates; candidates++) {
        size_t edits = distance(word, *candidates);
        size_t shared = smaller(strlen(word), strlen(*candidates));
        bool prefix = shared >= 3 && strncasecmp(word, *candidates, shared) == 0;
        if (edits < least && (prefix || edits <= (shared + 2) / 3)) {
            least = edits;
            nearest = *candidates;
        }
    }
    return nearest;
}

void reader_suggest(struct buf *out, const char *word, const char *const *candidates)
{
    const char *nearest = reader_nearest(word, candidates);
    if (nearest) {
        buf_printf(out, "did you mean \"%s\"?", nearest);
        return;
    }
    buf_puts(out, "use one of: ");
    for (size_t i = 0; candidates[i]; i++)
        buf_printf(out, "%s%s", i > 0 ? ", " : "", candidates[i]);
}

static int index_of(const char *word, const char *const *candidates)
{
    for (int i = 0; candidates[i]; i++) {
        if (strcmp(word, candidates[i]) == 0)
            return i;
    }
    return -1;
}

bool reader_object(const struct reader *reader, const cJSON *node, const char *what,
                   const char *const *keys)
{
    if (!cJSON_IsObject(node)) {
        reader_error(reader, node, "%s must be an object; write its keys between { and }", what);
        return false;
    }
    for (const cJSON *member = node->child; member; member = member->next) {
        if (index_of(member->string, keys) >= 0 || strcmp(member->string, "$schema") == 0)
            continue;
        struct buf remedy = {0};
        reader_suggest(&remedy, member->string, keys);
        reader_error(reader, member, "unknown key \"%.64s\" in %s; %s", member->string, what,
                     buf_text(&remedy));
        buf_free(&remedy);
    }
    return true;
}

const cJSON *reader_section(const struct reader *reader, const cJSON *object, const char *key,
                            const char *const *keys)
{
    const cJSON *node = json_member(object, key);
    char what[READER_MAX_NAME];
    snprintf(what, sizeof what, "\"%s\"", key);
    return node && reader_object(reader, node, what, keys) ? node : NULL;
}

bool reader_require(const struct reader *reader, const cJSON *object, const char *key,
                    const char *example)
{
    if (json_member(object, key))
        return true;
    if (object)
        reader_error(reader, object, "\"%s\" is missing; add it, as in \"%s\": %s", key, key,
                     example);
    return false;
}

/* The member if it passes `test`; otherwise the message ends with `must`. */
static const cJSON *typed(const struct reader *reader, const cJSON *object, const char *key,
                          cJSON_bool (*test)(const cJSON *), const char *must)
{
    const cJSON *node = json_member(object, key);
    if (!node || test(node))
        return node;
    reader_error(reader, node, "\"%s\" must be %s", key, must);
    return NULL;
}

const cJSON *reader_list(const struct reader *reader, const cJSON *object, const char *key)
{
    return typed(reader, object, key, cJSON_IsArray, "a list; write its entries between [ and ]");
}

const char *reader_string(const struct reader *reader, const cJSON *object, const char *key)
{
    const cJSON *node = typed(reader, object, key, cJSON_IsString, "text; put it in double quotes");
    if (node && node->valuestring[0] == '\0') {
        reader_error(reader, node, "\"%s\" is empty; fill it in", key);
        return NULL;
    }
    return node ? node->valuestring : NULL;
}

bool reader_is_name(const char *text)
{
    size_t length =
        strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._");
    return length > 0 && length <= READER_MAX_NAME && text[length] == '\0' &&
           !strchr("-._", text[0]);
}

const char **reader_strings(const struct reader *reader, const cJSON *object, const char *key)
{
    const cJSON *list = reader_list(reader, object, key);
    size_t count = 0;

    if (!list)
        return NULL;
    const char **strings = calloc((size_t)cJSON_GetArraySize(list) + 1, sizeof *strings);

    if (!strings)
        reader_error(reader, list, "out of memory; free some and try again");
    for (const cJSON *entry = list->child; strings && entry; entry = entry->next) {
        if (cJSON_IsString(entry) && entry->valuestring[0])
            strings[count++] = entry->valuestring;
        else
            reader_error(reader, entry, "\"%s\" takes only names; put each in double quotes", key);
    }
    return strings;
}

const char *reader_name(const struct reader *reader, const cJSON *object, const char *key)
{
    const char *name = reader_string(reader, object, key);
    if (!name || reader_is_name(name))
        return name;
    reader_error(reader, json_member(object, key),
                 "\"%.80s\" is not a name that oneM2M allows; use up to %d letters (a-z, A-Z), "
                 "digits, '-', '.' and '_', starting with a letter or digit",
                 name, READER_MAX_NAME);
    return NULL;
}

bool reader_bool(const struct reader *reader, const cJSON *object, const char *key, bool fallback)
{
    const cJSON *node = typed(reader, object, key, cJSON_IsBool,
                              "true or false; write one of them, without quotes");
    return node ? cJSON_IsTrue(node) : fallback;
}

int reader_integer(const struct reader *reader, const cJSON *object, const char *key, int min,
                   int max, int fallback)
{
    const cJSON *node =
        typed(reader, object, key, cJSON_IsNumber, "a whole number; write it without quotes");
    if (!node)
        return fallback;
    double value = node->valuedouble;
    if (value >= min && value <= max && value == floor(value))
        return (int)value;
    reader_error(reader, node, "\"%s\" cannot be %.40s; use a whole number from %d to %d", key,
                 json_number_text(node), min, max);
    return fallback;
}

double reader_number(const struct reader *reader, const cJSON *object, const char *key, double min,
                     double max, double fallback)
{
    const cJSON *node =
        typed(reader, object, key, cJSON_IsNumber, "a number; write it without quotes");
    if (!node)
        return fallback;
    if (node->valuedouble >= min && node->valuedouble <= max)
        return node->valuedouble;
    reader_error(reader, node, "\"%s\" cannot be %.40s; use a number from %g to %g", key,
                 json_number_text(node), min, max);
    return fallback;
}

int reader_choice(const struct reader *reader, const cJSON *object, const char *key,
                  const char *const *choices, int fallback)
{
    const cJSON *node = json_member(object, key);
    if (!node)
        return fallback;
    const char *word = cJSON_IsString(node) ? node->valuestring : "";
    int index = index_of(word, choices);
    if (index >= 0)
        return index;

    struct buf rest = {0};
    json_print(&rest, node);
    buf_puts(&rest, "; ");
    reader_suggest(&rest, word, choices);
    reader_error(reader, node, "\"%s\" cannot be %s", key, buf_text(&rest));
    buf_free(&rest);
    return fallback;
}

bool reader_parse_duration(const char *text, usec_t *duration)
{
    int64_t digits = 0;
    int64_t divisor = 1;
    size_t whole = strspn(text, "0123456789");
    size_t decimals = text[whole] == '.' ? strspn(text + whole + 1, "0123456789") : 0;
    const char *unit = text + whole + (decimals > 0 ? decimals + 1 : 0);

    if (whole == 0 || whole + decimals > 15)
        return false;
    for (; text < unit; text++)
        digits = *text == '.' ? digits : digits * 10 + (*text - '0');
    for (size_t i = 0; i < decimals; i++)
        divisor *= 10;
    unit += *unit == ' ';

    for (size_t i = 0; i < UNIT_COUNT; i++) {
        if (strcmp(unit, units[i].name) != 0)
            continue;
        /* A quarter of the range leaves room to add it to a time. */
        if (digits > INT64_MAX / 4 / units[i].length || digits * units[i].length % divisor != 0)
            return false;
        *duration = digits * units[i].length / divisor;
        return true;
    }
    return false;
}

const char *reader_format_duration(usec_t duration, char text[READER_DURATION_SIZE])
{
    size_t i = 0;
    while (i + 1 < UNIT_COUNT && duration % units[i].length != 0)
        i++;
    snprintf(text, READER_DURATION_SIZE, "%" PRId64 "%s", duration / units[i].length,
             duration == 0 ? "s" : units[i].name);
    return text;
}

usec_t reader_duration(const struct reader *reader, const cJSON *object, const char *key,
                       usec_t min, usec_t max, usec_t fallback)
{
    const cJSON *node = json_member(object, key);
    usec_t duration;
    if (!node)
        return fallback;
    if (!cJSON_IsString(node) || !reader_parse_duration(node->valuestring, &duration)) {
        reader_error(reader, node,
                     "\"%s\" is not a duration; write a number and its unit in quotes, such as "
                     "\"200ms\", \"1s\", \"5min\" or \"1h\"",
                     key);
        return fallback;
    }
    if (duration >= min && duration <= max)
        return duration;

    char least[READER_DURATION_SIZE];
    char most[READER_DURATION_SIZE];
    reader_error(reader, node, "\"%s\" cannot be %s; use a duration from %s to %s", key,
                 node->valuestring, reader_format_duration(min, least),
                 reader_format_duration(max, most));
    return fallback;
}

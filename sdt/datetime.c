/* The calendar is worked out here, since time_t has 32 bits on some of our targets. */
#include "sdt/datetime.h"

#include "sdt/codec.h"
#include "sdt/raw.h"

#include <string.h>

#define CENTURY 2000 /* of a year of two digits */
#define DAY_SECONDS 86400
#define WORD_LETTERS 4 /* of a register in a layout; a space follows */

enum field {
    YEAR,
    MONTH,
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    FIELD_COUNT
};

static const char *const field_letters[] = {"YY", "MM", "DD", "hh", "mm", "ss"};
static const char text_pattern[] = "0000-00-00T00:00:00";
static const unsigned text_ends[] = {4, 7, 10, 13, 16, 19}; /* of each field in it */

/* Where a layout has a field. */
struct place {
    bool present;
    unsigned word;
    unsigned shift;
    uint16_t mask;
};

static struct place find_field(const char *layout, enum field field)
{
    for (unsigned word = 0; word * (WORD_LETTERS + 1) < strlen(layout); word++) {
        const char *letters = layout + word * (WORD_LETTERS + 1);
        if (field == YEAR && strncmp(letters, "YYYY", WORD_LETTERS) == 0)
            return (struct place){true, word, 0, 0xFFFF};
        if (strncmp(letters, field_letters[field], 2) == 0)
            return (struct place){true, word, 8, 0xFF};
        if (strncmp(letters + 2, field_letters[field], 2) == 0)
            return (struct place){true, word, 0, 0xFF};
    }
    return (struct place){0};
}

unsigned datetime_layout_length(const char *layout)
{
    size_t size = strlen(layout) + 1;
    unsigned length = (unsigned)(size / (WORD_LETTERS + 1));
    unsigned bytes = 0;

    if (size % (WORD_LETTERS + 1) != 0 || length > SDT_MAX_WORDS)
        return 0;
    for (unsigned word = 0; word < length; word++) {
        const char *letters = layout + word * (WORD_LETTERS + 1);
        if (word + 1 < length && letters[WORD_LETTERS] != ' ')
            return 0;
        bytes += (strncmp(letters, "--", 2) == 0) + (strncmp(letters + 2, "--", 2) == 0);
    }
    for (enum field field = YEAR; field < FIELD_COUNT; field++) {
        struct place place = find_field(layout, field);
        if (!place.present && field != SECOND)
            return 0;
        bytes += (unsigned)__builtin_popcount(place.mask) / 8;
    }
    return bytes == 2 * length ? length : 0; /* or else one is unknown, or repeated */
}

static unsigned month_days(unsigned year, unsigned month)
{
    static const unsigned days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    return days[month - 1] + (month == 2 && leap);
}

static bool is_in_calendar(const unsigned *time)
{
    return time[YEAR] >= SDT_FIRST_YEAR && time[YEAR] <= 9999 && time[MONTH] >= 1 &&
           time[MONTH] <= 12 && time[DAY] >= 1 &&
           time[DAY] <= month_days(time[YEAR], time[MONTH]) && time[HOUR] < 24 &&
           time[MINUTE] < 60 && time[SECOND] < 60;
}

static void from_seconds(unsigned epoch, uint64_t seconds, unsigned *time)
{
    unsigned days = (unsigned)(seconds / DAY_SECONDS);

    time[YEAR] = epoch;
    time[MONTH] = 1;
    while (days >= month_days(time[YEAR], time[MONTH])) {
        days -= month_days(time[YEAR], time[MONTH]);
        time[YEAR] += time[MONTH] / 12;
        time[MONTH] = time[MONTH] % 12 + 1;
    }
    time[DAY] = days + 1;
    time[HOUR] = (unsigned)(seconds / 3600 % 24);
    time[MINUTE] = (unsigned)(seconds / 60 % 60);
    time[SECOND] = (unsigned)(seconds % 60);
}

static uint64_t to_seconds(unsigned epoch, const unsigned *time)
{
    uint64_t days = time[DAY] - 1;
    for (unsigned month = epoch * 12; month < time[YEAR] * 12 + time[MONTH] - 1; month++)
        days += month_days(month / 12, month % 12 + 1);
    return days * DAY_SECONDS + time[HOUR] * 3600 + time[MINUTE] * 60 + time[SECOND];
}

static void format(const struct sdt_point *point, const unsigned *time, char text[DATETIME_SIZE])
{
    memcpy(text, text_pattern, sizeof text_pattern);
    for (enum field field = YEAR; field < FIELD_COUNT; field++) {
        char *digit = text + text_ends[field];
        for (unsigned rest = time[field]; rest > 0; rest /= 10)
            *--digit = (char)('0' + rest % 10);
    }
    text[DATETIME_SIZE - 2] = point->utc ? 'Z' : '\0';
    text[DATETIME_SIZE - 1] = '\0';
}

static bool parse(const struct sdt_point *point, const char *text, unsigned *time)
{
    enum field field = YEAR;
    for (const char *wanted = text_pattern; *wanted; wanted++, text++) {
        if (*wanted == '0' && *text >= '0' && *text <= '9')
            time[field] = time[field] * 10 + (unsigned)(*text - '0');
        else if (*wanted == *text)
            field++;
        else
            return false;
    }
    return strcmp(text, point->utc ? "Z" : "") == 0 && is_in_calendar(time);
}

static bool has_short_year(const struct sdt_point *point)
{
    return find_field(point->layout, YEAR).mask == 0xFF;
}

static bool gather_fields(const struct sdt_point *point, const uint16_t *words, unsigned *time)
{
    for (enum field field = YEAR; field < FIELD_COUNT; field++) {
        struct place place = find_field(point->layout, field);
        uint64_t number = words[place.word] >> place.shift & place.mask;
        if (point->bcd && !raw_from_bcd(number, &number))
            return false;
        time[field] = (unsigned)number;
    }
    if (has_short_year(point)) {
        if (time[YEAR] > 99)
            return false;
        time[YEAR] += CENTURY;
    }
    return is_in_calendar(time);
}

static bool gather(const struct sdt_point *point, const uint16_t *words, unsigned *time)
{
    if (point->layout)
        return gather_fields(point, words, time);
    from_seconds(point->epoch, raw_gather(point, words), time);
    return !raw_is_marker(point, raw_gather(point, words));
}

bool datetime_decode(const struct sdt_point *point, const uint16_t *words, char text[DATETIME_SIZE])
{
    unsigned time[FIELD_COUNT];

    if (!gather(point, words, time))
        return false;
    format(point, time, text);
    return true;
}

bool sdt_clock_ran_on(const struct sdt_point *point, const uint16_t *written, const uint16_t *read)
{
    unsigned before[FIELD_COUNT];
    unsigned after[FIELD_COUNT];

    return gather(point, written, before) && gather(point, read, after) &&
           to_seconds(SDT_FIRST_YEAR, after) - to_seconds(SDT_FIRST_YEAR, before) <= 60;
}

static void scatter_fields(const struct sdt_point *point, const unsigned *time, uint16_t *words)
{
    memset(words, 0, point->length * sizeof *words);
    for (enum field field = YEAR; field < FIELD_COUNT; field++) {
        struct place place = find_field(point->layout, field);
        uint64_t number = time[field] - (field == YEAR && has_short_year(point) ? CENTURY : 0);
        if (point->bcd)
            number = raw_to_bcd(number);
        words[place.word] |= (uint16_t)((number & place.mask) << place.shift);
    }
}

bool datetime_encode(const struct sdt_point *point, const char *text, uint16_t *words)
{
    unsigned time[FIELD_COUNT] = {0};
    char earliest[DATETIME_SIZE];
    char latest[DATETIME_SIZE];

    datetime_limits(point, earliest, latest);
    if (!parse(point, text, time) || strcmp(text, earliest) < 0 || strcmp(text, latest) > 0)
        return false;
    if (point->layout) {
        scatter_fields(point, time, words);
        return true;
    }
    uint64_t seconds = to_seconds(point->epoch, time);
    raw_scatter(point, seconds, words);
    return !raw_is_marker(point, seconds);
}

void datetime_limits(const struct sdt_point *point, char earliest[DATETIME_SIZE],
                     char latest[DATETIME_SIZE])
{
    unsigned first[FIELD_COUNT] = {SDT_FIRST_YEAR, 1, 1, 0, 0, 0};
    unsigned last[FIELD_COUNT] = {9999, 12, 31, 23, 59, 59};

    if (!point->layout) {
        from_seconds(point->epoch, raw_is_marker(point, 0), first);
        from_seconds(point->epoch, UINT32_MAX - raw_is_marker(point, UINT32_MAX), last);
    } else if (has_short_year(point)) {
        first[YEAR] = CENTURY;
        last[YEAR] = CENTURY + 99;
    }
    format(point, first, earliest);
    format(point, last, latest);
}

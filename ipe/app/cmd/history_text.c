#include "ipe/app/cmd/history_text.h"

#include "base/reader.h"

#include <ctype.h>
#include <string.h>
#include <time.h>

#define MS_PER_SECOND 1000
#define NOT_A_TIME "is not a time; write it like 2026-03-01, 2026-03-01T14:30 or 7d"

/* Takes one of the `separators`, unless that is "", and then exactly `count` digits. */
static bool take(const char **text, const char *separators, int count, int *number)
{
    const char *at = *text;
    int value = 0;
    if (*separators && (!*at || !strchr(separators, *at++)))
        return false;
    for (; count > 0; count--, at++) {
        if (!isdigit((unsigned char)*at))
            return false;
        value = 10 * value + (*at - '0');
    }
    *text = at;
    *number = value;
    return true;
}

static bool same_time(const struct tm *a, const struct tm *b)
{
    return a->tm_year == b->tm_year && a->tm_mon == b->tm_mon && a->tm_mday == b->tm_mday &&
           a->tm_hour == b->tm_hour && a->tm_min == b->tm_min && a->tm_sec == b->tm_sec;
}

/* A time of day may be skipped or repeated when the clocks change; a bare date never is. */
static const char *from_local(const struct tm *given, bool has_time_of_day, time_t *seconds)
{
    int found = 0;
    for (int is_summer = 0; is_summer <= 1; is_summer++) {
        struct tm tried = *given;
        tried.tm_isdst = is_summer;
        time_t result = mktime(&tried);
        if (same_time(&tried, given) && !(found && result == *seconds)) {
            *seconds = result;
            found++;
        }
    }
    if (found == 1)
        return NULL;
    if (has_time_of_day)
        return "is skipped or repeated when the clocks change; add an offset, such as +01:00";
    struct tm day = *given;
    day.tm_isdst = -1;
    *seconds = mktime(&day);
    return NULL;
}

static bool take_offset(const char *text, int *seconds)
{
    int sign = *text == '-' ? -1 : 1, hours = 0, minutes = 0;
    if (strcmp(text, "Z") != 0 &&
        !(take(&text, "+-", 2, &hours) && take(&text, ":", 2, &minutes) && !*text))
        return false;
    *seconds = sign * (hours * 3600 + minutes * 60);
    return hours < 24 && minutes < 60;
}

const char *history_parse_time(const char *text, int64_t now, int64_t *time)
{
    usec_t ago = 0;
    if (reader_parse_duration(text, &ago)) {
        *time = now - ago / USEC_PER_MS;
        return NULL;
    }
    struct tm given = {0};
    int milliseconds = 0, offset = 0;
    if (!take(&text, "", 4, &given.tm_year) || !take(&text, "-", 2, &given.tm_mon) ||
        !take(&text, "-", 2, &given.tm_mday))
        return NOT_A_TIME;
    bool has_time_of_day = take(&text, "T ", 2, &given.tm_hour);
    if (has_time_of_day && !take(&text, ":", 2, &given.tm_min))
        return NOT_A_TIME;
    if (has_time_of_day && take(&text, ":", 2, &given.tm_sec))
        take(&text, ".", 3, &milliseconds);
    given.tm_year -= 1900;
    given.tm_mon--;

    struct tm normal = given;
    time_t seconds = timegm(&normal);
    if (!same_time(&normal, &given) || (*text && !take_offset(text, &offset)))
        return NOT_A_TIME;
    const char *fault = *text ? NULL : from_local(&given, has_time_of_day, &seconds);
    *time = ((int64_t)seconds - offset) * MS_PER_SECOND + milliseconds;
    return fault;
}

void history_print_time(struct buf *out, int64_t time)
{
    int milliseconds = (int)((time % MS_PER_SECOND + MS_PER_SECOND) % MS_PER_SECOND);
    time_t seconds = (time_t)((time - milliseconds) / MS_PER_SECOND);
    struct tm utc = {0};
    char text[sizeof "-2147483648-01-01T00:00:00.000Z"];
    gmtime_r(&seconds, &utc);
    buf_append(out, text, strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", &utc));
    const char fraction[] = {'.', (char)('0' + milliseconds / 100),
                             (char)('0' + milliseconds / 10 % 10), (char)('0' + milliseconds % 10),
                             'Z'};
    buf_append(out, fraction, sizeof fraction);
}

static bool starts_formula(const char *text)
{
    static const char *const signs[] = {"=", "+", "-", "@", "＝", "＋", "－", "＠"};
    while (*text && ((unsigned char)*text <= ' ' || *text == '"'))
        text++;
    for (size_t i = 0; i < sizeof signs / sizeof *signs; i++) {
        if (strncmp(text, signs[i], strlen(signs[i])) == 0)
            return true;
    }
    return false;
}

/* Where the list separator is a semicolon, a spreadsheet heeds no quotes in the middle of our line,
 * and starts a cell after each semicolon or line end. So those places are guarded too. */
void history_print_csv_text(struct buf *out, const char *text)
{
    if (!text)
        return;
    buf_puts(out, "\"");
    for (const char *at = text; *at; at++) {
        if ((at == text || at[-1] == ';') && starts_formula(at))
            buf_puts(out, "'");
        if (*at == '"')
            buf_puts(out, "\"");
        buf_append(out, (unsigned char)*at < ' ' ? " " : at, 1);
    }
    buf_puts(out, "\"");
}

#include "hw/sim/words.h"

#include "base/reader.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BLANKS " \t\r"

bool sim_words_fail(struct sim_words *words, const char *format, ...)
{
    char reason[400];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    buf_puts(words->answer, reason);
    return false;
}

char *sim_words_next(struct sim_words *words)
{
    char *word = words->rest + strspn(words->rest, BLANKS);
    char *end = word + strcspn(word, BLANKS);

    words->rest = end + strspn(end, BLANKS);
    *end = '\0';
    return *word ? word : NULL;
}

bool sim_words_end(struct sim_words *words)
{
    return !*words->rest || sim_words_fail(words, "\"%s\" is too much; remove it", words->rest);
}

int sim_words_choice(struct sim_words *words, const char *word, const char *what,
                     const char *const *choices)
{
    for (int i = 0; word && choices[i]; i++) {
        if (strcmp(word, choices[i]) == 0)
            return i;
    }
    sim_words_fail(words, "\"%s\" is not %s; ", word ? word : "", what);
    reader_suggest(words->answer, word ? word : "", choices);
    return -1;
}

int sim_words_setting(struct sim_words *words, char *word, const char *const *keys, char **value)
{
    *value = word;
    return sim_words_choice(words, strsep(value, "="), "a setting", keys);
}

bool sim_words_number(struct sim_words *words, const char *word, const char *what, long min,
                      long max, long *number)
{
    char *end = NULL;

    if (word && *word) {
        *number = strtol(word, &end, strncasecmp(word, "0x", 2) == 0 ? 16 : 10);
        if (!*end && *number >= min && *number <= max)
            return true;
    }
    return sim_words_fail(words, "\"%s\" is not %s; give a number from %ld to %ld",
                          word ? word : "", what, min, max);
}

bool sim_words_duration(struct sim_words *words, const char *word, const char *what,
                        usec_t *duration)
{
    if (word && reader_parse_duration(word, duration))
        return true;
    return sim_words_fail(words, "\"%s\" is not %s; give a duration such as 20ms", word ? word : "",
                          what);
}

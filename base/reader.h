/* Validates a settings file that base/json.h has loaded. One thread at a time.
 *
 * A getter takes an object, which may be NULL, and a key. For an absent key it gives the fallback
 * (or NULL). For a bad value it reports the problem and does the same, so a loader reads on, and
 * looks at the count of problems at the end. Strings and nodes belong to the tree. */
#ifndef BASE_READER_H
#define BASE_READER_H

#include "base/clock.h"
#include "base/json.h"

#define READER_MAX_NAME 64
#define READER_DURATION_SIZE 32

struct reader {
    const char *file;
    struct diag_list *problems;
};

/* Reports "cause; remedy" at the node's line. */
void reader_error(const struct reader *reader, const cJSON *node, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Reports a node that is not an object, and returns false; or else each key that is not among
 * `keys` (which NULL ends) or "$schema". `what` is for messages: "a bus". */
bool reader_object(const struct reader *reader, const cJSON *node, const char *what,
                   const char *const *keys);

/* The object under `key`, checked as by reader_object. */
const cJSON *reader_section(const struct reader *reader, const cJSON *object, const char *key,
                            const char *const *keys);

/* Reports the key if `object` is there and lacks it. `example` is a value, in JSON. */
bool reader_require(const struct reader *reader, const cJSON *object, const char *key,
                    const char *example);

const cJSON *reader_list(const struct reader *reader, const cJSON *object, const char *key);

/* Never empty. */
const char *reader_string(const struct reader *reader, const cJSON *object, const char *key);

/* A list of strings that are not empty, as an array that NULL ends. The caller frees the array. */
const char **reader_strings(const struct reader *reader, const cJSON *object, const char *key);

/* A string that oneM2M allows as a resource name. */
const char *reader_name(const struct reader *reader, const cJSON *object, const char *key);

bool reader_bool(const struct reader *reader, const cJSON *object, const char *key, bool fallback);

int reader_integer(const struct reader *reader, const cJSON *object, const char *key, int min,
                   int max, int fallback);

double reader_number(const struct reader *reader, const cJSON *object, const char *key, double min,
                     double max, double fallback);

/* The index of the string among `choices`, which NULL ends. */
int reader_choice(const struct reader *reader, const cJSON *object, const char *key,
                  const char *const *choices, int fallback);

usec_t reader_duration(const struct reader *reader, const cJSON *object, const char *key,
                       usec_t min, usec_t max, usec_t fallback);

/* The rest need no file, so command lines can use them too. */

/* "500us", "200ms", "1.5s", "5min", "1h", "7d". */
bool reader_parse_duration(const char *text, usec_t *duration);

/* In the largest unit that keeps it whole. Returns `text`. */
const char *reader_format_duration(usec_t duration, char text[READER_DURATION_SIZE]);

/* A letter or digit, then letters, digits, '-', '.' and '_'; at most READER_MAX_NAME. */
bool reader_is_name(const char *text);

/* The candidate (NULL ends them) that `word` is most likely a slip for; NULL if none is near. */
const char *reader_nearest(const char *word, const char *const *candidates);

/* Appends a remedy for `word`: `did you mean "x"?`, or else `use one of: x, y`. */
void reader_suggest(struct buf *out, const char *word, const char *const *candidates);

#endif

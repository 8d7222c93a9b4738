/* cJSON parsing that keeps what cJSON loses: each value's line, and each number's digits.
 * Trees are freed with cJSON_Delete. Any thread. */
#ifndef BASE_JSON_H
#define BASE_JSON_H

#include "base/buf.h"
#include "base/diag.h"

#include <cjson/cJSON.h>

#define JSON_MAX_DEPTH 32
#define JSON_MAX_VALUES 500000 /* each takes up to 160 bytes, however short its text */
#define JSON_MAX_FILE_SIZE ((size_t)32 << 20)

/* Parses strict JSON from a peer. NULL for anything else, including duplicate keys, invalid
 * UTF-8, \u0000, nesting beyond JSON_MAX_DEPTH, and more than JSON_MAX_VALUES values. */
cJSON *json_parse(const char *text, size_t length);

/* Reads a file that a person wrote: comments, trailing commas, a BOM and UTF-16 are accepted.
 * NULL, with the reasons in `problems`, if it cannot be read. */
cJSON *json_load_file(const char *path, struct diag_list *problems);

/* Likewise for a file's bytes in memory. `file` names them in messages. */
cJSON *json_load_text(const char *bytes, size_t length, const char *file,
                      struct diag_list *problems);

/* These take nodes made by the functions above. */
int json_line(const cJSON *node);
const char *json_number_text(const cJSON *node);     /* as written; NULL unless a number */
void json_print(struct buf *out, const cJSON *node); /* compact, numbers as written */

/* Whether two values are equal; false if either is NULL. cJSON_Compare takes numbers as doubles,
 * which two 64-bit integers may share. */
bool json_same(const cJSON *a, const cJSON *b);

/* Case-sensitive look-ups that accept NULL, and give NULL for what is absent or of another type. */
const cJSON *json_member(const cJSON *object, const char *key);
const char *json_string(const cJSON *object, const char *key);
const cJSON *json_first(const cJSON *object, const char *key); /* element or member of it */

/* Likewise, but these give NaN and false. */
double json_number(const cJSON *object, const char *key);
bool json_is_true(const cJSON *object, const char *key);

#endif

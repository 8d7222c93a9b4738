/* Building and comparing JSON objects where half of one would mean something else than the whole.
 * So running out of memory is fatal, as in memory.h. Any thread.
 *
 * "Members" are the inside of an object, as text: `"a":1,"b":2`. */
#ifndef BASE_MEMBERS_H
#define BASE_MEMBERS_H

#include "base/json.h"

/* buf_text and buf_take, for a buffer that must not have failed. */
const char *members_text(const struct buf *buf);
char *members_take(struct buf *buf);

/* json_parse, whose NULL then means that the text is not JSON. */
cJSON *members_parse_json(const char *text);

/* The object that has these members, which are ours and so well-formed. */
cJSON *members_parse(const char *members);

cJSON *members_new_object(void);

/* Adds a copy of `value`, or for NULL a null. */
void members_add(cJSON *object, const char *key, const cJSON *value);

/* Changes `object` as an UPDATE with the members of `changes` would: a null removes its key.
 * `changes` counts only if it is an object. */
void members_update(cJSON *object, const cJSON *changes);

/* Whether `object`, which may be NULL, has each of the members, with the same value. */
bool members_are_in(const cJSON *object, const char *members);

/* Appends the members of `object`, which may be NULL. */
void members_print(struct buf *out, const cJSON *object, bool with_nulls);

/* Appends `"key":["a","b"]`, leaving out what is NULL. */
void members_print_list(struct buf *out, const char *key, const char *const *texts, size_t count);

/* Appends each line of `text`, as a string, to a JSON list that has been begun. */
void members_print_lines(struct buf *out, const char *text);

#endif

/* Reads text as editors and spreadsheets save it, and gives UTF-8. Also compares and hashes texts.
 * Any thread. */
#ifndef BASE_TEXT_H
#define BASE_TEXT_H

#include "base/buf.h"
#include "base/diag.h"

#include <stdint.h>

#define TEXT_REPLACEMENT "\xEF\xBF\xBD" /* U+FFFD */

/* What to do with bytes that are neither UTF-8 nor UTF-16. */
enum text_fallback {
    TEXT_UNICODE_ONLY,
    TEXT_WINDOWS_1252,
};

/* Appends a file's bytes as they are. False, with the reason, if it cannot be read or has more
 * than `limit` of them. */
bool text_read_bytes(const char *path, size_t limit, struct buf *out, struct diag_list *problems);

/* Turns UTF-8 or UTF-16, with or without a BOM, into valid UTF-8 that has no BOM and no NUL but
 * the last. Line ends stay as they are. The caller frees it. NULL, with the reason, otherwise. */
char *text_decode(const char *bytes, size_t length, enum text_fallback fallback, const char *file,
                  struct diag_list *problems);

/* The first line that made text_decode fall back on Windows-1252; 0 if it did not need to. */
int text_fallback_line(const char *bytes, size_t length);

/* text_read_bytes and text_decode in one. */
char *text_read_file(const char *path, size_t limit, enum text_fallback fallback,
                     struct diag_list *problems);

/* The size of the UTF-8 character that starts the `length` bytes; 0 if there is no valid one. */
size_t text_utf8_size(const char *bytes, size_t length);

bool text_is_utf8(const char *bytes, size_t length);

void text_append_utf8(struct buf *out, uint32_t code_point);

/* The code point of a UTF-16 surrogate pair; 0 if the two are not one. */
uint32_t text_join_surrogates(uint32_t high, uint32_t low);

bool text_is_surrogate(uint32_t unit);

bool text_ends_with(const char *text, const char *end);

/* Whether two texts are equal, or both NULL. */
bool text_same(const char *a, const char *b);

/* What follows `parent` and a slash in `path`. NULL if `path` starts otherwise, or is NULL. */
const char *text_path_below(const char *path, const char *parent);

/* Adds `text` and its NUL to a hash (FNV-1a), which begins as TEXT_HASH_START. */
#define TEXT_HASH_START UINT64_C(0xcbf29ce484222325)
uint64_t text_hash(uint64_t hash, const char *text);
uint64_t text_hash_bytes(uint64_t hash, const void *bytes, size_t length);

#endif

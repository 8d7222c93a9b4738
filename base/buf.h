/* A growing text buffer. Zero-initialise it; one thread at a time.
 *
 * Running out of memory sets `failed` and makes later calls do nothing, so a caller checks once,
 * at the end. */
#ifndef BASE_BUF_H
#define BASE_BUF_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>

struct buf {
    char *data;
    size_t length;
    size_t capacity;
    bool failed;
};

void buf_append(struct buf *buf, const void *bytes, size_t length);
void buf_puts(struct buf *buf, const char *text);
void buf_printf(struct buf *buf, const char *format, ...) __attribute__((format(printf, 2, 3)));
void buf_vprintf(struct buf *buf, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

/* Appends `text` as a quoted JSON string. Bytes that are not UTF-8 become U+FFFD. */
void buf_json_string(struct buf *buf, const char *text);

/* Appends the comma that JSON needs before a member or element, unless it is the first. */
void buf_json_next(struct buf *buf);

/* Appends `"key":`, after a comma where one is needed. */
void buf_json_key(struct buf *buf, const char *key);

/* Appends `"key":"text"` likewise, or nothing if `text` is NULL. */
void buf_json_member(struct buf *buf, const char *key, const char *text);

/* The text so far, always NUL-terminated; "" when empty or failed. Valid until the next change. */
const char *buf_text(const struct buf *buf);

/* Hands the text to the caller, who frees it, and empties the buffer. NULL if it failed. */
char *buf_take(struct buf *buf);

void buf_free(struct buf *buf);

#endif

#include "base/buf.h"

#include "base/text.h"

#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Makes room for `extra` bytes and a NUL. */
static bool reserve(struct buf *buf, size_t extra)
{
    if (buf->failed || extra > SIZE_MAX / 4 || buf->length > SIZE_MAX / 4) {
        buf->failed = true;
        return false;
    }
    size_t needed = buf->length + extra + 1;
    if (buf->data && needed <= buf->capacity)
        return true;

    size_t capacity = buf->capacity ? buf->capacity * 2 : 64;
    if (capacity < needed)
        capacity = needed;
    char *data = realloc(buf->data, capacity);
    if (!data) {
        buf->failed = true;
        return false;
    }
    buf->data = data;
    buf->capacity = capacity;
    return true;
}

void buf_append(struct buf *buf, const void *bytes, size_t length)
{
    if (!reserve(buf, length))
        return;
    if (length > 0)
        memcpy(buf->data + buf->length, bytes, length);
    buf->length += length;
    buf->data[buf->length] = '\0';
}

void buf_puts(struct buf *buf, const char *text)
{
    buf_append(buf, text, strlen(text));
}

void buf_vprintf(struct buf *buf, const char *format, va_list arguments)
{
    char small[128];
    va_list copy;
    va_copy(copy, arguments);
    int length = vsnprintf(small, sizeof small, format, copy);
    va_end(copy);

    if (length < 0) {
        buf->failed = true;
    } else if ((size_t)length < sizeof small) {
        buf_append(buf, small, (size_t)length);
    } else if (reserve(buf, (size_t)length)) {
        vsnprintf(buf->data + buf->length, (size_t)length + 1, format, arguments);
        buf->length += (size_t)length;
    }
}

void buf_printf(struct buf *buf, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buf_vprintf(buf, format, arguments);
    va_end(arguments);
}

static void append_escape(struct buf *buf, unsigned char byte, bool last)
{
    /* ACME strips comments with a pattern that takes \\" for an escaped quote. */
    if (byte == '\\' && last)
        buf_puts(buf, "\\u005c");
    else if (byte == '"' || byte == '\\')
        buf_printf(buf, "\\%c", byte);
    else if (byte == '\n')
        buf_puts(buf, "\\n");
    else if (byte < 0x20)
        buf_printf(buf, "\\u%04x", byte);
    else
        buf_puts(buf, TEXT_REPLACEMENT);
}

void buf_json_string(struct buf *buf, const char *text)
{
    const char *end = text + strlen(text);
    const char *plain = text;

    buf_puts(buf, "\"");
    while (text < end) {
        unsigned char byte = (unsigned char)*text;
        size_t size = text_utf8_size(text, (size_t)(end - text));
        if (size > 0 && byte >= 0x20 && byte != '"' && byte != '\\') {
            text += size;
            continue;
        }
        buf_append(buf, plain, (size_t)(text - plain));
        append_escape(buf, byte, text + 1 == end);
        plain = ++text;
    }
    buf_append(buf, plain, (size_t)(text - plain));
    buf_puts(buf, "\"");
}

void buf_json_next(struct buf *buf)
{
    size_t end = buf->length;
    while (end > 0 && (buf->data[end - 1] == ' ' || buf->data[end - 1] == '\n'))
        end--;
    if (end > 0 && !strchr("{[:,", buf->data[end - 1]))
        buf_puts(buf, ",");
}

void buf_json_key(struct buf *buf, const char *key)
{
    buf_json_next(buf);
    buf_json_string(buf, key);
    buf_puts(buf, ":");
}

void buf_json_member(struct buf *buf, const char *key, const char *text)
{
    if (!text)
        return;
    buf_json_key(buf, key);
    buf_json_string(buf, text);
}

const char *buf_text(const struct buf *buf)
{
    return buf->data && !buf->failed ? buf->data : "";
}

char *buf_take(struct buf *buf)
{
    char *text = NULL;
    if (reserve(buf, 0)) {
        text = buf->data;
        text[buf->length] = '\0';
        buf->data = NULL;
    }
    buf_free(buf);
    return text;
}

void buf_free(struct buf *buf)
{
    free(buf->data);
    *buf = (struct buf){0};
}

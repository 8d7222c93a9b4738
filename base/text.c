#include "base/text.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum encoding {
    UTF8,
    UTF16_LITTLE,
    UTF16_BIG
};

size_t text_utf8_size(const char *bytes, size_t length)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *at = (const unsigned char *)bytes;

    if (length == 0)
        return 0;
    if (at[0] < 0x80)
        return 1;
    size_t size = 2 + (size_t)(at[0] >= 0xE0) + (size_t)(at[0] >= 0xF0);
    if (at[0] < 0xC0 || at[0] > 0xF4 || size > length)
        return 0;

    uint32_t code = at[0] & (0x7FU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((at[i] & 0xC0) != 0x80)
            return 0;
        code = code << 6 | (at[i] & 0x3FU);
    }
    return code < least[size] || code > 0x10FFFF || text_is_surrogate(code) ? 0 : size;
}

static size_t valid_prefix(const char *bytes, size_t length)
{
    size_t done = 0;
    size_t size;
    while ((size = text_utf8_size(bytes + done, length - done)) > 0)
        done += size;
    return done;
}

bool text_is_utf8(const char *bytes, size_t length)
{
    return valid_prefix(bytes, length) == length;
}

void text_append_utf8(struct buf *out, uint32_t code_point)
{
    static const unsigned char lead[] = {0, 0, 0xC0, 0xE0, 0xF0};
    unsigned char bytes[4];
    size_t size = 1 + (size_t)(code_point >= 0x80) + (size_t)(code_point >= 0x800) +
                  (size_t)(code_point >= 0x10000);

    for (size_t i = size - 1; i > 0; i--) {
        bytes[i] = (unsigned char)(0x80 | (code_point & 0x3F));
        code_point >>= 6;
    }
    bytes[0] = (unsigned char)(lead[size] | code_point);
    buf_append(out, bytes, size);
}

bool text_is_surrogate(uint32_t unit)
{
    return unit >= 0xD800 && unit <= 0xDFFF;
}

uint32_t text_join_surrogates(uint32_t high, uint32_t low)
{
    if (high < 0xD800 || high > 0xDBFF || low < 0xDC00 || low > 0xDFFF)
        return 0;
    return 0x10000 + ((high - 0xD800) << 10) + (low - 0xDC00);
}

/* Without a BOM, UTF-16 shows by the zero half of its ASCII characters. */
static enum encoding detect(const unsigned char *bytes, size_t length, size_t *bom)
{
    *bom = 0;
    if (length >= 3 && memcmp(bytes, "\xEF\xBB\xBF", 3) == 0) {
        *bom = 3;
        return UTF8;
    }
    if (length >= 2 && (memcmp(bytes, "\xFF\xFE", 2) == 0 || memcmp(bytes, "\xFE\xFF", 2) == 0)) {
        *bom = 2;
        return bytes[0] == 0xFF ? UTF16_LITTLE : UTF16_BIG;
    }
    size_t zeros[2] = {0, 0};
    for (size_t i = 0; i < length; i++)
        zeros[i % 2] += bytes[i] == 0;
    if (zeros[1] > length / 16 && zeros[1] > zeros[0] * 4)
        return UTF16_LITTLE;
    if (zeros[0] > length / 16 && zeros[0] > zeros[1] * 4)
        return UTF16_BIG;
    return UTF8;
}

static uint32_t unit_at(const unsigned char *bytes, enum encoding encoding)
{
    return encoding == UTF16_BIG ? (uint32_t)bytes[0] << 8 | bytes[1]
                                 : (uint32_t)bytes[1] << 8 | bytes[0];
}

static bool from_utf16(struct buf *out, const unsigned char *bytes, size_t length,
                       enum encoding encoding)
{
    for (size_t i = 0; i + 1 < length; i += 2) {
        uint32_t code = unit_at(bytes + i, encoding);
        if (text_is_surrogate(code)) {
            i += 2;
            code = i + 1 < length ? text_join_surrogates(code, unit_at(bytes + i, encoding)) : 0;
        }
        if (code == 0)
            return false;
        text_append_utf8(out, code);
    }
    return length % 2 == 0;
}

static void from_windows_1252(struct buf *out, const unsigned char *bytes, size_t length)
{
    /* 0x80 to 0x9F; every other byte is its own code point. */
    static const uint16_t special[32] = {
        0x20AC, 0xFFFD, 0x201A, 0x0192, 0x201E, 0x2026, 0x2020, 0x2021, 0x02C6, 0x2030, 0x0160,
        0x2039, 0x0152, 0xFFFD, 0x017D, 0xFFFD, 0xFFFD, 0x2018, 0x2019, 0x201C, 0x201D, 0x2022,
        0x2013, 0x2014, 0x02DC, 0x2122, 0x0161, 0x203A, 0x0153, 0xFFFD, 0x017E, 0x0178,
    };
    for (size_t i = 0; i < length; i++)
        text_append_utf8(out,
                         bytes[i] >= 0x80 && bytes[i] < 0xA0 ? special[bytes[i] - 0x80] : bytes[i]);
}

/* On failure `out` ends where the fault is. */
static bool convert(struct buf *out, const char *bytes, size_t length, enum text_fallback fallback)
{
    size_t bom;
    enum encoding encoding = detect((const unsigned char *)bytes, length, &bom);
    bytes += bom;
    length -= bom;
    if (encoding != UTF8)
        return from_utf16(out, (const unsigned char *)bytes, length, encoding);

    size_t before_nul = strnlen(bytes, length);
    size_t valid = valid_prefix(bytes, before_nul);
    if (valid < before_nul && fallback == TEXT_WINDOWS_1252 && bom == 0) {
        from_windows_1252(out, (const unsigned char *)bytes, before_nul);
        return before_nul == length;
    }
    buf_append(out, bytes, valid);
    return valid == length;
}

static int line_after(const char *bytes, size_t length)
{
    int line = 1;
    for (size_t i = 0; i < length; i++)
        line += bytes[i] == '\n';
    return line;
}

int text_fallback_line(const char *bytes, size_t length)
{
    size_t bom;
    size_t valid = valid_prefix(bytes, length);

    if (valid == length || detect((const unsigned char *)bytes, length, &bom) != UTF8)
        return 0;
    return line_after(bytes, valid);
}

char *text_decode(const char *bytes, size_t length, enum text_fallback fallback, const char *file,
                  struct diag_list *problems)
{
    struct buf out = {0};
    if (length > 0 && !convert(&out, bytes, length, fallback)) {
        diag_add(problems, file, line_after(out.data, out.length),
                 "this is not UTF-8 or UTF-16 text; save the file as plain text in UTF-8");
        buf_free(&out);
        return NULL;
    }
    char *text = buf_take(&out);
    if (!text)
        diag_add(problems, file, 0, "out of memory; free some, or make the file smaller");
    return text;
}

bool text_read_bytes(const char *path, size_t limit, struct buf *out, struct diag_list *problems)
{
    FILE *file = fopen(path, "rbe");
    int error = file ? 0 : errno;
    size_t total = 0;

    while (file && !error && total <= limit && !out->failed && !feof(file)) {
        char chunk[4096];
        size_t count = fread(chunk, 1, sizeof chunk, file);
        if (ferror(file))
            error = errno ? errno : EIO;
        buf_append(out, chunk, count);
        total += count;
    }
    if (file)
        fclose(file);
    if (!error && out->failed)
        error = ENOMEM;

    if (error == ENOMEM)
        diag_add(problems, path, 0, "out of memory; free some, or make the file smaller");
    else if (error)
        diag_add(problems, path, 0, "cannot read the file (%s); check its path and permissions",
                 strerror(error));
    else if (total > limit)
        diag_add(problems, path, 0,
                 "the file has more than %zu bytes; check that it is the right one", limit);
    return !error && total <= limit;
}

char *text_read_file(const char *path, size_t limit, enum text_fallback fallback,
                     struct diag_list *problems)
{
    struct buf bytes = {0};
    char *text = NULL;
    if (text_read_bytes(path, limit, &bytes, problems))
        text = text_decode(bytes.data, bytes.length, fallback, path, problems);
    buf_free(&bytes);
    return text;
}

bool text_ends_with(const char *text, const char *end)
{
    size_t length = strlen(text);
    return length >= strlen(end) && strcmp(text + length - strlen(end), end) == 0;
}

bool text_same(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

const char *text_path_below(const char *path, const char *parent)
{
    size_t length = strlen(parent);
    bool is_below = path && strncmp(path, parent, length) == 0 && path[length] == '/';
    return is_below ? path + length + 1 : NULL;
}

uint64_t text_hash_bytes(uint64_t hash, const void *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++)
        hash = (hash ^ ((const unsigned char *)bytes)[i]) * UINT64_C(0x100000001b3);
    return hash;
}

uint64_t text_hash(uint64_t hash, const char *text)
{
    return text_hash_bytes(hash, text, strlen(text) + 1);
}

/* The input is tried as a workbook, and as the parts of one, parted by form feeds. Checksums would
 * otherwise keep every change from reaching the XML. */
#include "sdt/import.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void put(struct buf *out, uint64_t number, int bytes)
{
    for (int i = 0; i < bytes; i++)
        buf_append(out, &(uint8_t){(uint8_t)(number >> 8 * i)}, 1);
}

static uint32_t checksum(const char *bytes, size_t size)
{
    uint32_t sum = UINT32_MAX;

    for (size_t i = 0; i < size * 8; i++)
        sum = sum >> 1 ^ ((sum ^ (uint8_t)bytes[i / 8] >> i % 8) & 1 ? 0xEDB88320 : 0);
    return ~sum;
}

/* What the two headers of a stored file have in common. */
static void put_header(struct buf *out, const char *name, uint32_t sum, size_t size)
{
    put(out, 20, 8);
    put(out, 0, 2);
    put(out, sum, 4);
    put(out, size, 4);
    put(out, size, 4);
    put(out, strlen(name), 4);
}

static void pack(struct buf *out, const char *bytes, size_t size)
{
    static const char *const names[] = {"xl/workbook.xml", "xl/_rels/workbook.xml.rels",
                                        "xl/sharedStrings.xml", "xl/styles.xml", "xl/s.xml"};
    struct buf directory = {0};
    size_t count = 0;

    for (size_t at = 0; at < size && count < sizeof names / sizeof names[0]; count++) {
        const char *end = memchr(bytes + at, '\f', size - at);
        size_t length = end ? (size_t)(end - bytes) - at : size - at;
        uint32_t sum = checksum(bytes + at, length);

        buf_append(&directory, "PK\1\2\24", 6);
        put_header(&directory, names[count], sum, length);
        put(&directory, 0, 8);
        put(&directory, 0, 2);
        put(&directory, out->length, 4);
        buf_puts(&directory, names[count]);
        buf_puts(out, "PK\3\4");
        put_header(out, names[count], sum, length);
        buf_puts(out, names[count]);
        buf_append(out, bytes + at, length);
        at += length + 1;
    }
    size_t start = out->length;
    buf_append(out, buf_text(&directory), directory.length);
    buf_puts(out, "PK\5\6");
    put(out, 0, 4);
    put(out, count << 16 | count, 4);
    put(out, directory.length, 4);
    put(out, start, 6);
    buf_free(&directory);
}

static void check(const char *bytes, size_t size)
{
    struct sdt_import_options options = sdt_import_defaults();
    struct diag_list notes = {0};
    struct diag_list problems = {0};
    struct buf profile = {0};

    options.skip_bad_rows = true;
    bool done = sdt_import_table(&profile, bytes, size, "t", &options, &notes, &problems);
    if (done == (problems.count > 0) ||
        strncmp(buf_text(&problems.text), "imported:", strlen("imported:")) == 0)
        abort();
    buf_free(&profile);
    diag_free(&notes);
    diag_free(&problems);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buf archive = {0};

    if (size >= 2 && memcmp(data, "PK", 2) == 0) {
        check((const char *)data, size);
        return 0;
    }
    pack(&archive, (const char *)data, size);
    check(buf_text(&archive), archive.length);
    buf_free(&archive);
    return 0;
}

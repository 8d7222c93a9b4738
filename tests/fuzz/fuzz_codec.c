/* The input is a point's keys, a line break, and bytes that serve as both registers and a value.
 * What is decoded must be JSON, and what is encoded must decode, inside the point's own bits. */
#include "base/json.h"
#include "sdt/codec.h"
#include "sdt/profile.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static bool decodes(const struct sdt_point *point, const uint16_t *words)
{
    char value[SDT_VALUE_SIZE];
    if (!sdt_decode(point, words, value))
        return false;
    cJSON *parsed = json_parse(value, strlen(value));
    if (!parsed || (point->kind == SDT_KIND_INTEGER && strpbrk(value, ".e")))
        abort();
    cJSON_Delete(parsed);
    return true;
}

static void check_encoded(const struct sdt_point *point, const uint16_t *words)
{
    bool may_be_blank = point->type == SDT_STRING && point->has_invalid;
    if (!(decodes(point, words) || may_be_blank) || (point->mask && words[0] & ~point->mask))
        abort();
}

static void check(const struct sdt_point *point, const struct buf *input)
{
    uint16_t words[SDT_MAX_WORDS] = {0};
    char reason[SDT_REASON_SIZE];

    memcpy(words, buf_text(input), input->length < sizeof words ? input->length : sizeof words);
    decodes(point, words);
    if (sdt_encode_text(point, buf_text(input), words, reason))
        check_encoded(point, words);
    cJSON *value = json_parse(buf_text(input), input->length);
    if (sdt_encode(point, value, words, reason))
        check_encoded(point, words);
    cJSON_Delete(value);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const uint8_t *rest = memchr(data, '\n', size);
    struct diag_list problems = {0};
    struct buf text = {0};
    if (!rest)
        return 0;

    buf_puts(&text,
             "{\"modules\":[{\"name\":\"m\",\"dataPoints\":[{\"name\":\"p\",\"reference\":40001,");
    buf_append(&text, data, (size_t)(rest++ - data));
    buf_puts(&text, "}]}]}");
    struct sdt_profile *profile = sdt_profile_parse(text.data, text.length, "fuzz.json", &problems);
    buf_free(&text);

    buf_append(&text, rest, size - (size_t)(rest - data));
    if (profile)
        check(profile->points, &text);
    sdt_profile_unref(profile);
    buf_free(&text);
    diag_free(&problems);
    return 0;
}

/* The input is a formula, a line break, and the registers of its inputs. A formula that loads must
 * give JSON of its kind, or no value. */
#include "base/json.h"
#include "sdt/codec.h"
#include "sdt/profile.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const char others[] =
    "},{\"name\":\"a\",\"reference\":30001,\"type\":\"int64\"},"
    "{\"name\":\"b\",\"reference\":30005,\"type\":\"float64\",\"hidden\":true},"
    "{\"name\":\"a-b\",\"reference\":30009,\"exponent\":\"n/e\"},"
    "{\"name\":\"c\",\"reference\":10001},{\"name\":\"g\",\"formula\":\"a / 3 + b\"},"
    "{\"name\":\"h\",\"formula\":\"f * f\"}]},"
    "{\"name\":\"n\",\"dataPoints\":[{\"name\":\"e\",\"reference\":30010,\"type\":\"int8\"}]}]}";

static void check(const struct sdt_point *point, const uint16_t *words)
{
    char value[SDT_VALUE_SIZE];
    if (!sdt_decode(point, words, value))
        return;
    cJSON *parsed = json_parse(value, strlen(value));
    if (!(point->kind == SDT_KIND_BOOLEAN ? cJSON_IsBool(parsed) : cJSON_IsNumber(parsed)) ||
        (point->kind == SDT_KIND_INTEGER && strpbrk(value, ".e")))
        abort();
    cJSON_Delete(parsed);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const uint8_t *end = memchr(data, '\n', size);
    size_t length = end ? (size_t)(end - data) : size;
    char *formula = strndup((const char *)data, length);
    uint16_t words[SDT_MAX_WORDS] = {0};
    struct diag_list problems = {0};
    struct buf text = {0};

    memcpy(words, data + length, size - length < sizeof words ? size - length : sizeof words);
    buf_puts(&text, "{\"modules\":[{\"name\":\"m\",\"dataPoints\":[{\"name\":\"f\"");
    buf_json_member(&text, "formula", formula);
    buf_puts(&text, others);
    struct sdt_profile *profile = sdt_profile_parse(text.data, text.length, "fuzz.json", &problems);
    if ((profile == NULL) != (problems.count > 0))
        abort();
    for (size_t i = 0; profile && i < profile->point_count; i++)
        check(&profile->points[i], words);
    sdt_profile_unref(profile);
    diag_free(&problems);
    buf_free(&text);
    free(formula);
    return 0;
}

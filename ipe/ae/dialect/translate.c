#include "ipe/ae/dialect/translate.h"

#include "base/members.h"
#include "base/text.h"

#include <string.h>

#define FIRST_PAIRED 0x10000U

static uint32_t code_point(const unsigned char *bytes, size_t size)
{
    uint32_t point = bytes[0] & (0xFFU >> (size + 1));
    for (size_t i = 1; i < size; i++)
        point = point << 6 | (bytes[i] & 0x3FU);
    return point;
}

void translate_to_ascii(struct buf *out, const char *json)
{
    for (size_t left = strlen(json), size; left > 0; json += size, left -= size) {
        size = text_utf8_size(json, left);
        if (size < 2) {
            size = 1;
            buf_append(out, json, 1);
            continue;
        }
        uint32_t point = code_point((const unsigned char *)json, size);
        if (point >= FIRST_PAIRED) {
            buf_printf(out, "\\u%04x", 0xD800U + ((point - FIRST_PAIRED) >> 10));
            point = 0xDC00U + (point & 0x3FFU);
        }
        buf_printf(out, "\\u%04x", point);
    }
}

void translate_out(struct buf *out, const struct dialect *dialect, const cJSON *attributes)
{
    struct buf members = {0};
    for (const cJSON *value = attributes->child; value; value = value->next) {
        if (cJSON_IsNull(value) && dialect->keeps_values)
            continue;
        buf_json_key(&members, value->string);
        if (cJSON_IsBool(value) && dialect->numeric_booleans && strcmp(value->string, "fcied") != 0)
            buf_puts(&members, cJSON_IsTrue(value) ? "1" : "0");
        else
            json_print(&members, value);
    }
    if (members.length > 0)
        buf_json_next(out);
    translate_to_ascii(out, members_text(&members));
    buf_free(&members);
}

static void print_as(struct buf *out, enum translate_kind kind, const cJSON *value)
{
    const char *number = json_number_text(value);
    size_t whole = number ? strspn(number, "-0123456789") : 0;
    bool is_whole =
        number && (!number[whole] ||
                   (number[whole] == '.' && !number[whole + 1 + strspn(number + whole + 1, "0")]));
    if (kind == TRANSLATE_BOOLEAN && is_whole && whole == 1 && strchr("01", *number))
        buf_puts(out, *number == '1' ? "true" : "false");
    else if (kind == TRANSLATE_INTEGER && is_whole)
        buf_append(out, number, whole);
    else
        json_print(out, value);
}

void translate_in(struct buf *out, enum translate_kind kind, const cJSON *value)
{
    cJSON *unquoted = NULL;
    if (kind != TRANSLATE_TEXT && cJSON_IsString(value))
        unquoted = members_parse_json(value->valuestring);
    if (cJSON_IsNumber(unquoted) || cJSON_IsBool(unquoted))
        value = unquoted;
    print_as(out, kind, value);
    cJSON_Delete(unquoted);
}

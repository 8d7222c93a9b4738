#include "base/members.h"

#include "base/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

const char *members_text(const struct buf *buf)
{
    if (buf->failed)
        memory_exhausted();
    return buf_text(buf);
}

char *members_take(struct buf *buf)
{
    return memory_checked(buf_take(buf));
}

cJSON *members_parse_json(const char *text)
{
    errno = 0;
    cJSON *value = json_parse(text, strlen(text));
    if (!value && errno == ENOMEM)
        memory_exhausted();
    return value;
}

cJSON *members_parse(const char *members)
{
    char *text = memory_format("{%s}", members);
    cJSON *object = memory_checked(json_parse(text, strlen(text)));
    free(text);
    return object;
}

cJSON *members_new_object(void)
{
    return memory_checked(cJSON_CreateObject());
}

void members_add(cJSON *object, const char *key, const cJSON *value)
{
    cJSON *copy = memory_checked(value ? cJSON_Duplicate(value, true) : cJSON_CreateNull());
    if (!cJSON_AddItemToObject(object, key, copy))
        memory_exhausted();
}

void members_update(cJSON *object, const cJSON *changes)
{
    for (const cJSON *value = cJSON_IsObject(changes) ? changes->child : NULL; value;
         value = value->next) {
        cJSON_DeleteItemFromObjectCaseSensitive(object, value->string);
        if (!cJSON_IsNull(value))
            members_add(object, value->string, value);
    }
}

bool members_are_in(const cJSON *object, const char *members)
{
    cJSON *wanted = members_parse(members);
    const cJSON *member = wanted->child;
    while (member && cJSON_Compare(member, json_member(object, member->string), true))
        member = member->next;
    bool has_all = !member;
    cJSON_Delete(wanted);
    return has_all;
}

void members_print(struct buf *out, const cJSON *object, bool with_nulls)
{
    for (const cJSON *value = object ? object->child : NULL; value; value = value->next) {
        if (with_nulls || !cJSON_IsNull(value)) {
            buf_json_key(out, value->string);
            json_print(out, value);
        }
    }
}

void members_print_list(struct buf *out, const char *key, const char *const *texts, size_t count)
{
    buf_json_key(out, key);
    buf_puts(out, "[");
    for (size_t i = 0; i < count; i++) {
        if (!texts[i])
            continue;
        buf_json_next(out);
        buf_json_string(out, texts[i]);
    }
    buf_puts(out, "]");
}

void members_print_lines(struct buf *out, const char *text)
{
    while (*text) {
        size_t length = strcspn(text, "\n");
        char *line = memory_format("%.*s", (int)length, text);
        buf_json_next(out);
        buf_json_string(out, line);
        free(line);
        text += length + (text[length] != '\0');
    }
}

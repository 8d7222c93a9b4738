#include "cache/attributes.h"

#include "base/json.h"

#include <stdlib.h>
#include <string.h>

static cJSON *parse_object(const char *text)
{
    cJSON *object = json_parse(text, strlen(text));
    if (cJSON_IsObject(object))
        return object;
    cJSON_Delete(object);
    return NULL;
}

static void put_member(struct buf *out, const cJSON *member)
{
    buf_json_key(out, member->string);
    json_print(out, member);
}

char *attributes_merge(const char *older, const char *newer)
{
    cJSON *below = parse_object(older);
    cJSON *above = parse_object(newer);
    char *merged = NULL;
    if (below && above) {
        struct buf out = {0};
        const cJSON *time = NULL; /* the older one, if a value that it dates is kept */
        buf_puts(&out, "{");
        for (const cJSON *member = below->child; member; member = member->next) {
            if (!json_member(above, member->string)) {
                put_member(&out, member);
                time = json_member(below, "dgt");
            }
        }
        for (const cJSON *member = above->child; member; member = member->next)
            put_member(&out, time && strcmp(member->string, "dgt") == 0 ? time : member);
        buf_puts(&out, "}");
        merged = buf_take(&out);
    }
    cJSON_Delete(below);
    cJSON_Delete(above);
    return merged;
}

bool attributes_add_cut(struct attributes_cut **cuts, const char *target, const char *attribute,
                        int64_t last_id)
{
    for (struct attributes_cut *cut = *cuts; cut; cut = cut->next) {
        if (strcmp(cut->target, target) == 0 && strcmp(cut->attribute, attribute) == 0) {
            cut->last_id = last_id > cut->last_id ? last_id : cut->last_id;
            return true;
        }
    }
    size_t target_size = strlen(target) + 1;
    size_t attribute_size = strlen(attribute) + 1;
    struct attributes_cut *cut = malloc(sizeof *cut + target_size + attribute_size);
    if (!cut)
        return false;
    memcpy(cut->target, target, target_size);
    cut->attribute = memcpy(cut->target + target_size, attribute, attribute_size);
    cut->last_id = last_id;
    cut->next = *cuts;
    *cuts = cut;
    return true;
}

void attributes_free_cuts(struct attributes_cut *cuts)
{
    while (cuts) {
        struct attributes_cut *next = cuts->next;
        free(cuts);
        cuts = next;
    }
}

/* A NULL attribute stands for any. */
static bool is_cut(const struct attributes_cut *cuts, int64_t id, const char *target,
                   const char *attribute)
{
    for (; cuts; cuts = cuts->next) {
        if (id <= cuts->last_id && strcmp(cuts->target, target) == 0 &&
            (!attribute || strcmp(cuts->attribute, attribute) == 0))
            return true;
    }
    return false;
}

enum attributes_change attributes_apply_cuts(const struct attributes_cut *cuts, int64_t id,
                                             const char *target, const char *attributes,
                                             char **rest)
{
    *rest = NULL;
    if (!is_cut(cuts, id, target, NULL))
        return ATTRIBUTES_SAME;
    /* What cannot be edited is dropped, since it might undo a write. */
    cJSON *object = parse_object(attributes);
    if (!object)
        return ATTRIBUTES_NONE;

    struct buf out = {0};
    bool changed = false;
    bool has_values = false;
    buf_puts(&out, "{");
    for (const cJSON *member = object->child; member; member = member->next) {
        if (is_cut(cuts, id, target, member->string)) {
            changed = true;
        } else {
            put_member(&out, member);
            has_values = has_values || strcmp(member->string, "dgt") != 0;
        }
    }
    buf_puts(&out, "}");
    cJSON_Delete(object);
    if (changed && has_values)
        *rest = buf_take(&out);
    buf_free(&out);
    if (!changed)
        return ATTRIBUTES_SAME;
    return *rest ? ATTRIBUTES_FEWER : ATTRIBUTES_NONE;
}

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

/* Gives what is left of `object`, whose members that go have been deleted, and deletes it. */
static enum attributes_change finish_edit(cJSON *object, bool changed, char **rest)
{
    const cJSON *value = object->child;
    if (value && strcmp(value->string, "dgt") == 0)
        value = value->next;
    enum attributes_change change = changed ? ATTRIBUTES_NONE : ATTRIBUTES_SAME;
    if (changed && value) {
        struct buf out = {0};
        json_print(&out, object);
        *rest = buf_take(&out);
        change = *rest ? ATTRIBUTES_FEWER : ATTRIBUTES_LOST;
    }
    cJSON_Delete(object);
    return change;
}

static bool remove_member(cJSON *object, const char *name)
{
    cJSON *member = cJSON_DetachItemFromObjectCaseSensitive(object, name);
    bool was_there = member != NULL;
    cJSON_Delete(member);
    return was_there;
}

enum attributes_change attributes_subtract(const char *older, const char *newer, char **rest)
{
    *rest = NULL;
    cJSON *above = parse_object(newer);
    cJSON *below = above ? parse_object(older) : NULL;
    bool changed = false;
    for (const cJSON *member = below ? above->child : NULL; member; member = member->next)
        changed |= strcmp(member->string, "dgt") != 0 && remove_member(below, member->string);
    cJSON_Delete(above);
    return below ? finish_edit(below, changed, rest) : ATTRIBUTES_LOST;
}

bool attributes_add_cut(struct attributes_cut **cuts, const char *attribute, int64_t last_id)
{
    for (struct attributes_cut *cut = *cuts; cut; cut = cut->next) {
        if (strcmp(cut->attribute, attribute) == 0) {
            cut->last_id = last_id > cut->last_id ? last_id : cut->last_id;
            return true;
        }
    }
    size_t size = strlen(attribute) + 1;
    struct attributes_cut *cut = malloc(sizeof *cut + size);
    if (!cut)
        return false;
    memcpy(cut->attribute, attribute, size);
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

enum attributes_change attributes_apply_cuts(const struct attributes_cut *cuts, int64_t id,
                                             const char *attributes, char **rest)
{
    *rest = NULL;
    cJSON *object = NULL;
    bool changed = false;
    for (; cuts; cuts = cuts->next) {
        if (id > cuts->last_id)
            continue;
        if (!object && !(object = parse_object(attributes)))
            return ATTRIBUTES_LOST;
        changed |= remove_member(object, cuts->attribute);
    }
    return object ? finish_edit(object, changed, rest) : ATTRIBUTES_SAME;
}

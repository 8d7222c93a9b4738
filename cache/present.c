#include "cache/present.h"

#include <stdlib.h>
#include <string.h>

static void remove_part(struct present_part **link)
{
    struct present_part *part = *link;
    *link = part->next;
    free(part->attributes);
    free(part);
}

/* Returns the link to the next part. */
static struct present_part **change_part(struct present_part **link, enum attributes_change change,
                                         char *rest)
{
    if (change == ATTRIBUTES_NONE || change == ATTRIBUTES_LOST) {
        remove_part(link);
        return link;
    }
    if (change == ATTRIBUTES_FEWER) {
        free((*link)->attributes);
        (*link)->attributes = rest;
    }
    return &(*link)->next;
}

void present_add(struct present_part **parts, int64_t id, const char *attributes)
{
    while (*parts) {
        char *rest;
        enum attributes_change change =
            attributes_subtract((*parts)->attributes, attributes, &rest);
        parts = change_part(parts, change, rest);
    }
    struct present_part *part = malloc(sizeof *part);
    if (!part)
        return;
    *part = (struct present_part){.id = id, .attributes = strdup(attributes)};
    *parts = part;
    if (!part->attributes)
        remove_part(parts);
}

void present_cut(struct present_part **parts, const struct attributes_cut *cuts)
{
    while (*parts) {
        char *rest;
        enum attributes_change change =
            attributes_apply_cuts(cuts, (*parts)->id, (*parts)->attributes, &rest);
        parts = change_part(parts, change, rest);
    }
}

void present_forget(struct present_part **parts, int64_t id)
{
    while (*parts && (*parts)->id <= id)
        remove_part(parts);
}

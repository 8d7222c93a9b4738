/* A resource's present state, as far as the CSE has yet to get it: its undelivered readings, each
 * without the values that later ones replace. So every value keeps the time of its own read, and
 * there are never more parts than points. No I/O; one thread at a time. A list starts as NULL. */
#ifndef CACHE_PRESENT_H
#define CACHE_PRESENT_H

#include "cache/attributes.h"

struct present_part {
    struct present_part *next; /* newer */
    int64_t id;    /* of the reading that it is left of, which may have been merged or dropped */
    bool is_shown; /* the CSE got it ahead of its turn, and nothing older since */
    char *attributes;
};

/* For lack of memory these may forget a part, but never keep a value that is not the latest. */
void present_add(struct present_part **parts, int64_t id, const char *attributes);
void present_cut(struct present_part **parts, const struct attributes_cut *cuts);

/* Forgets the parts of the readings up to `id`. */
void present_forget(struct present_part **parts, int64_t id);

#endif

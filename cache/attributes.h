/* Edits to a reading's attributes, a JSON object. Numbers keep their digits. Any thread. */
#ifndef CACHE_ATTRIBUTES_H
#define CACHE_ATTRIBUTES_H

#include <stdbool.h>
#include <stdint.h>

/* An attribute that the readings of one resource have lost, up to the one with `last_id`. */
struct attributes_cut {
    struct attributes_cut *next;
    int64_t last_id;
    char attribute[];
};

enum attributes_change {
    ATTRIBUTES_SAME,
    ATTRIBUTES_FEWER, /* *rest is what is left, for the caller to free */
    ATTRIBUTES_NONE,  /* at most "dgt" is left, so the reading is to be dropped */
    /* The text is damaged, or memory ran out. The reading is to be dropped too, since it might
     * undo something newer. */
    ATTRIBUTES_LOST,
};

/* `newer` on top of `older`, for the caller to free; NULL unless both are objects. If a value of
 * `older` is kept, so is its "dgt". */
char *attributes_merge(const char *older, const char *newer);

/* Takes out of `older` the values that `newer` replaces. */
enum attributes_change attributes_subtract(const char *older, const char *newer, char **rest);

/* Adds to a list, in which each attribute stands once. False for lack of memory. */
bool attributes_add_cut(struct attributes_cut **cuts, const char *attribute, int64_t last_id);
void attributes_free_cuts(struct attributes_cut *cuts);

enum attributes_change attributes_apply_cuts(const struct attributes_cut *cuts, int64_t id,
                                             const char *attributes, char **rest);

#endif

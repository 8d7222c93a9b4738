/* The outbox's SQLite file. One thread at a time; every call may wait for the disk. */
#ifndef CACHE_OUTBOX_FILE_H
#define CACHE_OUTBOX_FILE_H

#include "cache/present.h"

#include <stddef.h>

/* The IDs of this run start here. What an earlier run left is numbered to end just below. */
#define OUTBOX_FIRST_ID (INT64_C(1) << 40)

#define OUTBOX_PROBLEM_SIZE 256

struct outbox_file;

enum outbox_file_result {
    OUTBOX_FILE_OK,
    OUTBOX_FILE_FAILED,  /* for now; the file is as it was */
    OUTBOX_FILE_CORRUPT, /* call outbox_file_set_aside */
};

/* Zero-initialise it, and free `ids`. */
struct outbox_ids {
    int64_t *ids;
    size_t count;
    size_t capacity;
};

bool outbox_ids_add(struct outbox_ids *list, int64_t id); /* false for lack of memory */

/* The readings of one resource that an earlier run left. */
struct outbox_found {
    struct outbox_found *next;
    struct outbox_ids ids;        /* ascending */
    struct present_part *present; /* as far as the newest few tell it */
    char target[];
};

void outbox_found_free(struct outbox_found *found); /* the whole list */

struct outbox_row {
    struct outbox_row *next;
    int64_t id;
    const char *target;
    char *attributes;
    struct outbox_queue *queue; /* the caller's */
};

struct outbox_cuts {
    struct outbox_cuts *next;
    const char *target;
    struct attributes_cut *cuts;
    struct outbox_queue *queue; /* the caller's */
    struct outbox_ids trimmed;  /* results, ascending: the readings that lost a value */
    struct outbox_ids emptied;  /* and those that went */
};

/* The changes of one transaction, in the order in which they are made. */
struct outbox_changes {
    struct outbox_ids removals;
    struct outbox_cuts *cuts;
    struct outbox_row *rows; /* added or replaced */
};

/* Touches nothing yet. NULL for lack of memory. */
struct outbox_file *outbox_file_new(const char *path);
void outbox_file_free(struct outbox_file *file); /* accepts NULL */

/* The cause and remedy of the last failure. */
const char *outbox_file_problem(const struct outbox_file *file);

bool outbox_file_is_open(const struct outbox_file *file);

/* Opens the file and lists its readings. If there is none and `create` is false, it only checks
 * that one could be made. */
enum outbox_file_result outbox_file_open(struct outbox_file *file, bool create,
                                         struct outbox_found **found);

/* The rest need an open file. */

/* Whether somebody has deleted or replaced it. What is open can still be read and written, but the
 * next run would not find it. outbox_file_put_back writes it to its path again. */
bool outbox_file_has_gone(const struct outbox_file *file);
enum outbox_file_result outbox_file_put_back(struct outbox_file *file);

/* Only changes with rows or cuts wait until they are on the medium. */
enum outbox_file_result outbox_file_write(struct outbox_file *file, struct outbox_changes *changes);

/* Sets the attributes of the row with that ID, for the caller to free. */
enum outbox_file_result outbox_file_read(struct outbox_file *file, struct outbox_row *row);

enum outbox_file_result outbox_file_remove(struct outbox_file *file);

/* Closes the file and renames it, with `why` going into outbox_file_problem. */
void outbox_file_set_aside(struct outbox_file *file, const char *why);

#endif

#include "ipe/ae/dialect/dialect.h"

#include <assert.h>
#include <stddef.h>
#include <string.h>

/* Enough for 75 updates a second at 200 ms. ACME has a thread for each request. */
#define STANDARD_PARALLEL 16

/* Each of these has been seen on at least one of the other CSEs, and costs little on the rest. None
 * has been tried with several requests at once. */
#define CAUTIOUS                                                                                   \
    .parallel = 1, .adds_attributes = true, .needs_content = true, .alters_subscriptions = true,   \
    .cannot_reopen = true, .may_refuse_ae_policy = true, .may_refuse_csz = true,                   \
    .may_drop_self_notify = true

static const struct dialect blocking = {.parallel = STANDARD_PARALLEL, .blocks = true};

static const struct {
    const char *name;
    struct dialect dialect;
} others[] = {
    {"standard", {.parallel = STANDARD_PARALLEL}},
    {"containers",
     {CAUTIOUS, .uses_commands = true, .uses_containers = true, .only_type = "m2m:cnt"}},
    {"mobius", {CAUTIOUS, .uses_commands = true, .uses_containers = true, .only_type = "m2m:cnt"}},
    /* It does not advance a flexContainer's `st`, so a writer's update could not be told from an
     * echo or a replay. */
    {"om2m", {CAUTIOUS, .uses_commands = true, .only_type = "m2m:fcnt", .keeps_values = true}},
    {"tinyiot",
     {CAUTIOUS, .needs_twins = true, .numeric_booleans = true, .rounds_integers = true,
      .keeps_values = true, .counts_children = true}},
    {"mobius4", {CAUTIOUS, .rounds_integers = true}},
};

static_assert(sizeof others / sizeof *others == DIALECT_COUNT, "DIALECT_COUNT counts the rows");

void dialect_list_names(const char *names[DIALECT_COUNT + 1])
{
    for (size_t i = 0; i < DIALECT_COUNT; i++)
        names[i] = others[i].name;
    names[DIALECT_COUNT] = NULL;
}

const struct dialect *dialect_find(const char *name, bool notified)
{
    size_t i = 0;
    while (name && strcmp(others[i].name, name) != 0) {
        i++;
        assert(i < sizeof others / sizeof *others);
    }
    return i == 0 && !notified ? &blocking : &others[i].dialect;
}

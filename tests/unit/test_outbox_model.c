/* Random pushes, merges, supersedes, deliveries, saves and restarts, against a plain array. It
 * drives the backlog and a real file itself, so that a seed decides how saves overlap the rest. */
#include "base/json.h"
#include "cache/backlog.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define KEYS 3
#define LIMIT 12
#define STEPS 1500

static const char *const targets[] = {"a/x", "a/y", "b/x"};
static const char *const keys[KEYS] = {"k0", "k1", "k2"};

struct reading {
    unsigned target;
    int values[KEYS]; /* 0 for an absent one */
    bool mergeable;
};

struct world {
    unsigned seed;
    char path[64];
    struct backlog backlog;
    struct spool *spool;
    struct reading model[LIMIT + 1];
    size_t depth;
    int counter;
};

static unsigned pick(struct world *world, unsigned choices)
{
    world->seed = world->seed * 1103515245U + 12345U;
    return (world->seed >> 16) % choices;
}

static void forget(struct world *world, size_t index)
{
    world->depth--;
    memmove(&world->model[index], &world->model[index + 1],
            (world->depth - index) * sizeof *world->model);
}

static void push(struct world *world)
{
    struct reading reading = {.target = pick(world, 3)};
    reading.mergeable = pick(world, 2);
    struct buf text = {0};
    buf_puts(&text, "{\"dgt\":\"t\"");
    for (unsigned key = 0, present = 1 + pick(world, 7); key < KEYS; key++) {
        reading.values[key] = present & (1U << key) ? ++world->counter : 0;
        if (reading.values[key])
            buf_printf(&text, ",\"%s\":%d", keys[key], reading.values[key]);
    }
    buf_puts(&text, "}");
    backlog_push(&world->backlog, targets[reading.target], buf_text(&text), reading.mergeable, 1);
    buf_free(&text);

    for (struct reading *old = world->model; old < world->model + world->depth; old++) {
        if (old->target != reading.target || !old->mergeable)
            continue;
        old->mergeable = reading.mergeable;
        for (unsigned key = 0; reading.mergeable && key < KEYS; key++)
            old->values[key] = reading.values[key] ? reading.values[key] : old->values[key];
        if (reading.mergeable)
            return;
    }
    world->model[world->depth++] = reading;
    if (world->depth > LIMIT)
        forget(world, 0);
}

static void supersede(struct world *world)
{
    unsigned target = pick(world, 3);
    unsigned key = pick(world, KEYS);
    backlog_supersede(&world->backlog, targets[target], &keys[key], 1);
    for (size_t i = world->depth; i-- > 0;) {
        int *values = world->model[i].values;
        if (world->model[i].target == target)
            values[key] = 0;
        if (!values[0] && !values[1] && !values[2])
            forget(world, i);
    }
}

static void peek(struct world *world, bool settle)
{
    struct outbox_item item;
    while (backlog_first_is_spilled(&world->backlog)) {
        assert_int_equal(spool_read(world->spool, backlog_first_id(&world->backlog), &item), 0);
        backlog_restore(&world->backlog, &item);
    }
    assert_int_equal(world->backlog.stats.depth > 0, world->depth > 0);
    if (world->depth == 0)
        return;
    assert_true(backlog_peek(&world->backlog, &item));
    assert_string_equal(item.target, targets[world->model[0].target]);
    cJSON *attributes = json_parse(item.attributes, strlen(item.attributes));
    for (unsigned key = 0; key < KEYS; key++) {
        const cJSON *value = json_member(attributes, keys[key]);
        assert_int_equal(value ? (int)value->valuedouble : 0, world->model[0].values[key]);
    }
    cJSON_Delete(attributes);
    world->model[0].mergeable = false;
    if (settle) {
        backlog_settle(&world->backlog, item.id, OUTBOX_DELIVERED);
        forget(world, 0);
    }
    outbox_item_free(&item);
}

/* A reading that a pending cut will empty still takes a place, which the model does not know. So
 * pushes overflow only while no cut is pending. */
static void change(struct world *world, bool cuts_pending)
{
    bool has_room = world->backlog.stats.depth < LIMIT || !(cuts_pending || world->backlog.cuts);
    if (pick(world, 5) == 0)
        supersede(world);
    else if (has_room)
        push(world);
}

static void save(struct world *world, unsigned changes_meanwhile, bool succeeds)
{
    struct spool_batch batch;
    backlog_begin_save(&world->backlog, &batch);
    for (unsigned i = 0; i < changes_meanwhile; i++) {
        if (pick(world, 4) > 0)
            change(world, batch.cuts != NULL);
        else if (!backlog_first_is_spilled(&world->backlog))
            peek(world, true);
    }
    if (succeeds)
        assert_int_equal(spool_write(world->spool, &batch), SPOOL_OK);
    backlog_end_save(&world->backlog, &batch, succeeds);
}

static void start(struct world *world)
{
    struct spool_ids found = {0};
    world->spool = spool_new(world->path);
    assert_int_equal(spool_open(world->spool, true, &found), SPOOL_OK);
    backlog_init(&world->backlog, LIMIT);
    backlog_adopt(&world->backlog, &found, 1);
    free(found.ids);
    assert_int_equal(world->backlog.stats.depth, world->depth);
    for (size_t i = 0; i < world->depth; i++)
        world->model[i].mergeable = false;
}

static void stop(struct world *world)
{
    save(world, 0, true);
    assert_int_equal(world->backlog.stats.depth, world->depth);
    assert_int_equal(world->backlog.in_file, world->depth);
    backlog_free(&world->backlog);
    spool_free(world->spool);
}

static void step(struct world *world)
{
    unsigned choice = pick(world, 100);
    if (choice < 65) {
        change(world, false);
    } else if (choice < 88) {
        peek(world, choice < 82);
    } else if (choice < 99) {
        save(world, pick(world, 4), choice < 96);
    } else {
        stop(world);
        start(world);
    }
}

static void the_outbox_delivers_what_a_plain_list_would(void **state)
{
    (void)state;
    for (unsigned seed = 1; seed <= 8; seed++) {
        char folder[] = "/tmp/test_outbox_model.XXXXXX";
        assert_non_null(mkdtemp(folder));
        struct world world = {.seed = seed};
        snprintf(world.path, sizeof world.path, "%s/outbox.db", folder);
        start(&world);
        for (int i = 0; i < STEPS; i++)
            step(&world);
        while (world.depth > 0)
            peek(&world, true);
        stop(&world);
        assert_int_equal(unlink(world.path), 0);
        assert_int_equal(rmdir(folder), 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_outbox_delivers_what_a_plain_list_would),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

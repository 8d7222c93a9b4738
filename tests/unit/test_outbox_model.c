/* Random pushes, merges, supersedes, deliveries, saves and restarts, against a plain array. It
 * drives the outbox and a real file itself, so that a seed decides how batches overlap the rest. */
#include "base/json.h"
#include "cache/outbox_batch.h"
#include "tests/unit/failing_allocation.h"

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
#define TARGETS 3
#define ROOM 4096
#define STEPS 1500

static const char *const targets[TARGETS] = {"a/x", "a/y", "b/x"};
static const char *const keys[KEYS] = {"k0", "k1", "k2"};

struct reading {
    int values[KEYS]; /* 0 for an absent one */
    bool mergeable;
};

struct lane {
    struct outbox_queue *queue;
    struct reading model[ROOM];
    size_t depth;
    int latest[KEYS]; /* pushed, and not superseded since; or 0 */
    int shown[KEYS];  /* delivered last */
    int barred[KEYS]; /* no value up to this may be delivered */
};

struct world {
    unsigned seed;
    size_t limit;
    bool is_exact; /* nothing is dropped, so the array is what must be delivered */
    bool lacks_memory;
    char path[64];
    struct outbox *outbox;
    struct outbox_file *file;
    struct lane lanes[TARGETS];
    int counter;
    uint64_t lost;
};

static unsigned pick(struct world *world, unsigned choices)
{
    world->seed = world->seed * 1103515245U + 12345U;
    return (world->seed >> 16) % choices;
}

static void begin_risk(struct world *world)
{
    if (world->lacks_memory)
        allocation_fail_after((int)pick(world, 60));
}

static void forget(struct lane *lane, size_t index)
{
    lane->depth--;
    memmove(&lane->model[index], &lane->model[index + 1],
            (lane->depth - index) * sizeof *lane->model);
}

static void push(struct world *world, struct lane *lane)
{
    struct reading reading = {.mergeable = pick(world, 2)};
    struct buf text = {0};
    buf_puts(&text, "{\"dgt\":\"t\"");
    for (unsigned key = 0, present = 1 + pick(world, 7); key < KEYS; key++) {
        if (present & (1U << key)) {
            lane->latest[key] = reading.values[key] = ++world->counter;
            buf_printf(&text, ",\"%s\":%d", keys[key], reading.values[key]);
        }
    }
    buf_puts(&text, "}");
    uint64_t merged = outbox_stats(world->outbox)->merged;
    begin_risk(world);
    outbox_push(lane->queue, buf_text(&text), reading.mergeable ? OUTBOX_MERGE : OUTBOX_APPEND, 1);
    allocation_restore();
    buf_free(&text);
    if (!world->is_exact)
        return;
    if (outbox_stats(world->outbox)->merged == merged) {
        lane->model[lane->depth++] = reading;
        return;
    }
    struct reading *last = &lane->model[lane->depth - 1];
    assert_true(reading.mergeable && last->mergeable);
    for (unsigned key = 0; key < KEYS; key++)
        last->values[key] = reading.values[key] ? reading.values[key] : last->values[key];
}

static void supersede(struct world *world, struct lane *lane)
{
    unsigned key = pick(world, KEYS);
    begin_risk(world);
    outbox_supersede(lane->queue, &keys[key], 1);
    allocation_restore();
    lane->latest[key] = 0;
    lane->barred[key] = world->counter;
    for (size_t i = lane->depth; i-- > 0;) {
        int *values = lane->model[i].values;
        values[key] = 0;
        if (!values[0] && !values[1] && !values[2])
            forget(lane, i);
    }
}

static void take(struct world *world, struct lane *lane, bool settle)
{
    struct outbox_reading reading;
    if (!outbox_peek(lane->queue, &reading))
        return;
    cJSON *attributes = json_parse(reading.attributes, strlen(reading.attributes));
    assert_true(attributes && (lane->depth > 0 || !world->is_exact));
    for (unsigned key = 0; key < KEYS; key++) {
        const cJSON *member = json_member(attributes, keys[key]);
        int value = member ? member->valueint : 0;
        if (world->is_exact)
            assert_int_equal(value, lane->model[0].values[key]);
        assert_true(value == 0 || (value > lane->barred[key] && value >= lane->shown[key]));
        if (value && settle)
            lane->shown[key] = value;
    }
    cJSON_Delete(attributes);
    outbox_take(lane->queue);
    lane->model[0].mergeable = false;
    if (settle)
        outbox_settle(lane->queue, reading.id, OUTBOX_DELIVERED);
    if (settle && world->is_exact)
        forget(lane, 0);
}

static void act(struct world *world)
{
    struct lane *lane = &world->lanes[pick(world, TARGETS)];
    unsigned choice = pick(world, 100);
    if (choice < 50)
        push(world, lane);
    else if (choice < 60)
        supersede(world, lane);
    else
        take(world, lane, choice < 92);
}

static bool was_emptied(const struct outbox_batch *batch, int64_t id)
{
    for (const struct outbox_cuts *cuts = batch->changes.cuts; cuts; cuts = cuts->next) {
        for (size_t i = 0; i < cuts->emptied.count; i++) {
            if (cuts->emptied.ids[i] == id)
                return true;
        }
    }
    return false;
}

static bool run_batch(struct world *world, unsigned acts_meanwhile, bool succeeds)
{
    struct outbox_batch batch;
    begin_risk(world);
    bool is_whole = outbox_begin_batch(world->outbox, &batch, true);
    allocation_restore();
    for (unsigned i = 0; i < acts_meanwhile; i++)
        act(world);
    begin_risk(world);
    bool saved =
        is_whole && succeeds && outbox_file_write(world->file, &batch.changes) == OUTBOX_FILE_OK;
    for (struct outbox_row *row = batch.wanted; is_whole && row; row = row->next) {
        if (!saved || !was_emptied(&batch, row->id))
            assert_int_not_equal(outbox_file_read(world->file, row), OUTBOX_FILE_CORRUPT);
    }
    outbox_end_batch(world->outbox, &batch, saved);
    allocation_restore();
    return saved;
}

static void start(struct world *world)
{
    struct outbox_found *found = NULL;
    world->file = outbox_file_new(world->path);
    world->outbox = outbox_open(world->limit);
    assert_int_equal(outbox_file_open(world->file, true, &found), OUTBOX_FILE_OK);
    assert_true(outbox_adopt(world->outbox, found, 1));
    outbox_found_free(found);
    for (size_t i = 0; i < TARGETS; i++) {
        struct lane *lane = &world->lanes[i];
        lane->queue = outbox_queue(world->outbox, targets[i]);
        if (world->is_exact)
            assert_int_equal(outbox_length(lane->queue), lane->depth);
    }
}

static void stop(struct world *world)
{
    outbox_keep_present(world->outbox);
    while (!run_batch(world, 0, true) || outbox_awaits_file(world->outbox)) {
    }
    run_batch(world, 0, true);
    assert_int_equal(outbox_in_file(world->outbox), outbox_stats(world->outbox)->depth);
    world->lost += outbox_stats(world->outbox)->lost;
    outbox_close(world->outbox);
    outbox_file_free(world->file);
}

static void drain(struct world *world)
{
    for (size_t i = 0; i < TARGETS; i++) {
        struct lane *lane = &world->lanes[i];
        for (int tries = 0; !outbox_is_empty(lane->queue); tries++) {
            assert_true(tries < 4 * ROOM);
            take(world, lane, true);
            run_batch(world, 0, true);
        }
        assert_int_equal(lane->depth, 0);
        for (size_t key = 0; key < KEYS && !world->lacks_memory; key++)
            assert_true(!lane->latest[key] || lane->shown[key] == lane->latest[key]);
    }
}

/* Returns how many readings were counted as lost. */
static uint64_t run_worlds(size_t limit, bool lacks_memory)
{
    uint64_t lost = 0;
    for (unsigned seed = 1; seed <= 4; seed++) {
        static struct world world;
        char folder[] = "/tmp/test_outbox_model.XXXXXX";
        assert_non_null(mkdtemp(folder));
        world = (struct world){.seed = seed,
                               .limit = limit,
                               .is_exact = limit == ROOM && !lacks_memory,
                               .lacks_memory = lacks_memory};
        snprintf(world.path, sizeof world.path, "%s/outbox.db", folder);
        start(&world);
        for (int i = 0; i < STEPS; i++) {
            unsigned choice = pick(&world, 200);
            if (choice < 160) {
                act(&world);
            } else if (choice < 199 || lacks_memory) {
                run_batch(&world, pick(&world, 4), choice < 190);
            } else {
                stop(&world);
                start(&world);
            }
        }
        drain(&world);
        stop(&world);
        lost += world.lost;
        assert_int_equal(unlink(world.path), 0);
        assert_int_equal(rmdir(folder), 0);
    }
    return lost;
}

static void the_outbox_delivers_what_a_plain_list_would(void **state)
{
    (void)state;
    assert_int_equal(run_worlds(ROOM, false), 0);
}

static void whatever_overflows_the_latest_values_arrive_and_in_order(void **state)
{
    (void)state;
    assert_int_equal(run_worlds(4, false), 0);
}

static void without_memory_losses_are_counted_and_no_write_is_undone(void **state)
{
    (void)state;
    assert_true(run_worlds(12, true) > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_outbox_delivers_what_a_plain_list_would),
        cmocka_unit_test(whatever_overflows_the_latest_values_arrive_and_in_order),
        cmocka_unit_test(without_memory_losses_are_counted_and_no_write_is_undone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

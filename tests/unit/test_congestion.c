#include "ipe/ae/congestion.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define MAX_LAG (10 * USEC_PER_SEC)
#define MODULES 4 /* merging leaves one reading of each */

/* An outbox between slaves and a CSE, on a simulated clock. */
struct queue {
    struct congestion congestion;
    usec_t now;
    usec_t next_reading;
    size_t depth;
    size_t deepest;
    bool merging;
    bool has_merged;
};

/* A reading comes every `reading_ms`, and the CSE takes `delivery_ms` over each. */
static void run(struct queue *queue, int seconds, int reading_ms, int delivery_ms)
{
    for (usec_t end = queue->now + seconds * USEC_PER_SEC; queue->now < end;) {
        queue->now += delivery_ms * USEC_PER_MS;
        for (; queue->next_reading <= queue->now; queue->next_reading += reading_ms * USEC_PER_MS)
            queue->depth += !queue->merging || queue->depth < MODULES;
        if (queue->depth == 0)
            continue;
        if (queue->depth > queue->deepest)
            queue->deepest = queue->depth;
        queue->merging =
            congestion_note_delivery(&queue->congestion, queue->now, --queue->depth, MAX_LAG);
        queue->has_merged |= queue->merging;
    }
}

static void a_cse_that_keeps_up_gets_every_reading(void **state)
{
    (void)state;
    struct queue queue = {0};
    run(&queue, 600, 100, 99);
    assert_false(queue.has_merged);
}

static void the_backlog_of_an_outage_is_not_merged_while_it_shrinks(void **state)
{
    (void)state;
    struct queue queue = {.depth = 10000};
    run(&queue, 1200, 100, 50);
    assert_false(queue.has_merged);
    assert_int_equal(queue.depth, 0);
}

static void one_stall_merges_nothing(void **state)
{
    (void)state;
    for (int before = 1; before <= 5; before++) { /* wherever in a window it falls */
        struct queue queue = {.depth = 1000};
        run(&queue, before, 100, 50);
        run(&queue, 1, 100, 14000);
        run(&queue, 300, 100, 50);
        assert_false(queue.has_merged);
    }
}

static void a_standing_queue_within_the_lag_is_left_alone(void **state)
{
    (void)state;
    struct queue within = {.depth = 90};
    struct queue beyond = {.depth = 110};
    run(&within, 60, 100, 100);
    run(&beyond, 60, 100, 100);
    assert_false(within.has_merged);
    assert_true(beyond.has_merged);
}

static void the_lag_behind_a_slow_cse_stays_bounded(void **state)
{
    static const int delivery_ms[] = {101, 120, 200, 1000, 5000};
    (void)state;
    for (size_t i = 0; i < sizeof delivery_ms / sizeof *delivery_ms; i++) {
        struct queue queue = {0};
        run(&queue, 4 * 3600, 100, delivery_ms[i]);
        assert_true(queue.has_merged);
        assert_in_range(queue.deepest, 1, 500); /* under a minute of readings, in four hours */
    }
}

static void merging_ends_at_half_the_lag(void **state)
{
    (void)state;
    struct queue queue = {.depth = 200};
    run(&queue, 8, 100, 100);
    assert_true(queue.merging);
    while (queue.merging && queue.depth > 0)
        run(&queue, 1, 100, 100);
    assert_in_range(queue.depth, 20, 50);
}

static void an_empty_outbox_ends_it_at_once(void **state)
{
    (void)state;
    struct queue queue = {.depth = 200};
    run(&queue, 8, 100, 100);
    assert_true(queue.merging);
    assert_false(congestion_note_delivery(&queue.congestion, queue.now + 1, 0, MAX_LAG));
    assert_false(congestion_note_delivery(&queue.congestion, queue.now + 2, 200, MAX_LAG));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cse_that_keeps_up_gets_every_reading),
        cmocka_unit_test(the_backlog_of_an_outage_is_not_merged_while_it_shrinks),
        cmocka_unit_test(one_stall_merges_nothing),
        cmocka_unit_test(a_standing_queue_within_the_lag_is_left_alone),
        cmocka_unit_test(the_lag_behind_a_slow_cse_stays_bounded),
        cmocka_unit_test(merging_ends_at_half_the_lag),
        cmocka_unit_test(an_empty_outbox_ends_it_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

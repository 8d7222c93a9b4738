/* Callers that do not let up, and the polls that must go on beside them. */
#include "tests/unit/hw_rig.h"

#include <string.h>

/* Asks again as soon as it has its answer. */
struct caller {
    struct device *device;
    bool writes;
    struct hw_write write;
    const struct sdt_point *point;
    struct hw_job job;
    struct hw_result result;
    unsigned answers[HW_STATUS_COUNT];
    usec_t longest_wait;
};

#define CALLER_DELAY (10 * MS)

static void ask(struct caller *caller)
{
    struct rig *rig = caller->device->rig;
    caller->point = caller->device->profile->points;
    caller->write = (struct hw_write){caller->point, {1}};
    caller->job = (struct hw_job){.slave = caller->device->polled,
                                  .writes = caller->writes ? &caller->write : NULL,
                                  .points = &caller->point,
                                  .count = 1,
                                  .deadline = rig->wire->now + 5 * SEC,
                                  .result = &caller->result};
    rig_submit(rig, &caller->job);
}

static void count_answer(struct caller *caller, usec_t now)
{
    caller->answers[caller->result.status]++;
    if (now - caller->job.arrived > caller->longest_wait)
        caller->longest_wait = now - caller->job.arrived;
    if (caller->writes && caller->result.status == HW_OK)
        hw_poll_slave_refresh(caller->device->polled, caller->point->module);
    caller->job.result = NULL;
}

/* Ends once the last job has. */
static void insist(struct rig *rig, struct caller *callers, size_t count, usec_t duration)
{
    usec_t end = rig->wire->now + duration;
    for (bool busy = true; busy;) {
        usec_t now = rig->wire->now;
        busy = now < end;
        for (struct caller *caller = callers; caller < callers + count; caller++) {
            if (!caller->job.slave && caller->job.result)
                count_answer(caller, now);
            if (!caller->job.slave && now < end && now >= caller->job.arrived + CALLER_DELAY)
                ask(caller);
            busy |= caller->job.slave != NULL;
        }
        hw_engine_step(&rig->engine, now + CALLER_DELAY);
    }
}

static struct device *add_dead(struct rig *rig, int id, const char *points)
{
    struct device *dead = rig_add(rig, id, points);
    dead->slave->alive = false;
    dead->polled->settings.timeout = 500 * MS;
    rig_poll(dead, SEC);
    return dead;
}

static void retries_to_a_dead_slave_leave_a_live_one_most_of_its_polls(void **state)
{
    static const char *const profiles[] = {"h0 h100", "h0/0x00F0", "c0!"};
    for (size_t run = 0; run < 5; run++) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        struct device *live = rig_add(rig, 1, "h0");
        struct device *dead = add_dead(rig, 2, profiles[run / 2]);
        struct caller callers[] = {{.device = dead, .writes = run % 2 == 0},
                                   {.device = dead, .writes = run % 2 == 0}};
        rig_poll(live, 100 * MS);
        rig_run(rig, 60 * SEC);
        unsigned before = live->points[0].good;
        insist(rig, callers, 2, 6 * SEC);
        assert_in_range(live->points[0].good - before, 35, 70);
        assert_int_equal(callers[0].answers[HW_OK] + callers[0].answers[HW_EXPIRED], 0);
        assert_true(callers[1].answers[HW_TIMEOUT] > 100);

        dead->slave->alive = true;
        insist(rig, callers, 2, 10 * SEC);
        assert_true(callers[0].answers[HW_OK] > 0);
    }
}

static void retries_to_many_dead_slaves_share_one_allowance(void **state)
{
    struct rig *rig = *state;
    struct device *live = rig_add(rig, 1, "h0");
    struct caller callers[8];
    for (int i = 0; i < 8; i++)
        callers[i] = (struct caller){.device = add_dead(rig, 2 + i, "h0"), .writes = i % 2};
    rig_poll(live, 100 * MS);
    rig_run(rig, 300 * SEC);
    unsigned before = live->points[0].good;
    insist(rig, callers, 8, 60 * SEC);
    assert_true(live->points[0].good - before > 270);
}

static void callers_share_one_try_of_an_offline_slave(void **state)
{
    struct rig *rig = *state;
    struct device *dead = add_dead(rig, 2, "h0");
    rig_run(rig, 60 * SEC);
    struct caller callers[6];
    for (int i = 0; i < 6; i++)
        callers[i] = (struct caller){.device = dead, .writes = i < 3};
    size_t from = rig->wire->frame_count;
    insist(rig, callers, 6, 1);
    assert_string_equal(rig_requests(rig, from), "6:0+1");
    assert_non_null(strstr(callers[0].result.message, "may or may not"));
    for (int i = 1; i < 6; i++) {
        assert_int_equal(callers[i].result.status, HW_TIMEOUT);
        assert_non_null(strstr(callers[i].result.message, "not sent, as slave 2 is offline"));
        assert_in_range(callers[i].longest_wait, 0, 520 * MS);
    }
}

static void one_failure_does_not_shut_out_a_slave_that_has_returned(void **state)
{
    struct rig *rig = *state;
    rig_poll(rig_add(rig, 1, "h0"), SEC);
    struct device *dead = add_dead(rig, 2, "h0 h100:2");
    rig_run(rig, 60 * SEC);
    assert_int_equal(rig_write(dead, 0, 1), HW_TIMEOUT);
    dead->slave->alive = true;
    assert_int_equal(rig_write(dead, 0, 1), HW_OK);
}

static void a_flood_gets_half_of_the_bus_and_shuts_out_no_read(void **state)
{
    for (usec_t turnaround = 5 * MS; turnaround < RIG_TIMEOUT; turnaround += 180 * MS) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        struct device *polled = rig_add(rig, 1, "h0");
        struct device *written = rig_add(rig, 2, "h0");
        written->slave->turnaround = turnaround;
        struct caller callers[] = {{.device = written, .writes = true},
                                   {.device = written, .writes = true},
                                   {.device = rig_add(rig, 3, "h0")}};
        rig_poll(polled, MS);
        rig_run(rig, 60 * SEC);
        unsigned alone = polled->points[0].good;
        insist(rig, callers, 3, 60 * SEC);
        assert_in_range(100 * (polled->points[0].good - alone) / alone, 47, 53);
        assert_true(callers[0].answers[HW_OK] > 20);
        assert_true(callers[2].answers[HW_OK] > 20);
        assert_true(written->points[0].good > 20); /* its read-backs */
    }
}

static void a_flood_gets_all_of_a_bus_that_nobody_polls(void **state)
{
    struct rig *rig = *state;
    struct caller callers[] = {{.device = rig_add(rig, 1, "h0")},
                               {.device = rig_add(rig, 2, "h0")}};
    insist(rig, callers, 2, 60 * SEC);
    assert_true(rig->engine.shared.meter.load > 0.99);
}

static void equal_reads_that_overlap_are_served_by_one_request(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0");
    struct caller callers[10];
    for (int i = 0; i < 10; i++)
        callers[i] = (struct caller){.device = device};
    insist(rig, callers, 10, 1);
    assert_string_equal(rig_requests(rig, 0), "3:0+1");
    for (int i = 0; i < 10; i++)
        assert_int_equal(callers[i].answers[HW_OK], 1);
}

static void a_read_shares_no_value_that_is_older_than_it_is(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0 h100");
    const struct sdt_point *points[] = {&device->profile->points[0], &device->profile->points[1]};
    struct hw_result result;
    struct hw_job first = {.slave = device->polled,
                           .points = points,
                           .count = 2,
                           .deadline = USEC_NEVER,
                           .result = &result};
    struct hw_job second = first;
    rig_submit(rig, &first);
    while (rig->wire->frame_count == 0)
        hw_engine_step(&rig->engine, USEC_NEVER);
    assert_int_equal(rig_do(rig, second), HW_OK);
    assert_string_equal(rig_requests(rig, 0), "3:0+1 3:100+1 3:0+1 3:100+1");
}

static void a_heap_gives_its_nodes_in_order_whatever_is_moved_or_removed(void **state)
{
    (void)state;
    struct heap heap = {0};
    struct heap_node nodes[100] = {0};
    uint64_t seed = 1;
    for (int step = 0; step < 20000; step++) {
        struct heap_node *node = &nodes[quick_random(&seed, 100)];
        node = heap.first && step % 5 == 0 ? heap.first : node;
        heap_remove(node);
        node->rank = (uint64_t)(node - nodes);
        if (quick_random(&seed, 3))
            heap_put(&heap, node, quick_random(&seed, 50));
        const struct heap_node *least = NULL;
        for (node = nodes; node < nodes + 100; node++)
            if (node->heap && (!least || node->key < least->key))
                least = node;
        assert_ptr_equal(heap.first, least);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(retries_to_a_dead_slave_leave_a_live_one_most_of_its_polls),
        RIG_TEST(retries_to_many_dead_slaves_share_one_allowance),
        RIG_TEST(callers_share_one_try_of_an_offline_slave),
        RIG_TEST(one_failure_does_not_shut_out_a_slave_that_has_returned),
        RIG_TEST(a_flood_gets_half_of_the_bus_and_shuts_out_no_read),
        RIG_TEST(a_flood_gets_all_of_a_bus_that_nobody_polls),
        RIG_TEST(equal_reads_that_overlap_are_served_by_one_request),
        RIG_TEST(a_read_shares_no_value_that_is_older_than_it_is),
        cmocka_unit_test(a_heap_gives_its_nodes_in_order_whatever_is_moved_or_removed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

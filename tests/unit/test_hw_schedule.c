#include "tests/unit/hw_rig.h"

#define HOUR (3600 * SEC)

static void periods_do_not_drift(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0 | h1");
    usec_t start = rig->wire->now;
    rig_poll_modules(device, (usec_t[]){SEC, 60 * SEC});
    rig_run(rig, HOUR);
    assert_int_equal(device->points[0].good, 3600);
    assert_int_equal(device->points[1].good, 60);
    assert_int_equal(rig->wire->frame_count, 3600); /* the slow point rides along */
    assert_int_equal(rig->wire->frames[3599].start, start + 3599 * SEC);
}

static void steady_polling_keeps_its_plan(void **state)
{
    struct device *device = rig_add(*state, 1, "h0 h100");
    rig_poll(device, SEC);
    rig_run(*state, 3 * SEC);
    struct hw_read_plan *plan = &device->polled->cycles[HW_PRIORITY_POLL].plan;
    plan->cost = -1; /* planning would set it again */
    rig_run(*state, 60 * SEC);
    assert_int_equal(plan->cost, -1);
}

static void a_module_is_delivered_whole_and_without_waiting_for_others(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0 h100 | h200");
    rig_poll(device, HOUR);
    while (device->deliveries == 0)
        hw_engine_step(&rig->engine, USEC_NEVER);
    assert_string_equal(rig_requests(rig, 0), "3:0+1 3:100+1");
    assert_int_equal(device->points[0].good + device->points[1].good, 2);
    assert_true(device->points[0].taken < device->points[1].taken);
}

static void a_write_or_a_read_is_the_next_frame_on_a_saturated_bus(void **state)
{
    struct rig *rig = *state;
    struct device *busy = rig_add(rig, 1, "h0-99");
    busy->own_profile->rules.max_registers = 1;
    rig_poll(busy, MS);
    struct device *other = rig_add(rig, 2, "h7");
    rig_run(rig, SEC);
    size_t from = rig->wire->frame_count;
    assert_int_equal(rig_write(busy, 5, 1234), HW_OK);
    assert_int_equal(rig_read_all(other), HW_OK);
    assert_string_equal(rig_requests(rig, from), "6:5+1 3:7+1");
}

static void a_poll_that_waits_for_silence_gives_way(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0");
    device->polled->settings.pause = 100 * MS;
    rig_poll(device, MS);
    rig_run(rig, SEC);
    size_t from = rig->wire->frame_count;
    rig->wire->wake_at = rig->wire->now + 50 * MS;
    hw_engine_step(&rig->engine, USEC_NEVER);
    assert_int_equal(rig->wire->frame_count, from);
    assert_int_equal(device->points[0].failed, 0);
}

/* The rig compares each reading with what the slave holds when it is delivered. */
static void nothing_read_before_a_write_is_delivered_after_it(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0 h100 h200");
    rig_poll(device, MS);
    for (uint16_t value = 0; value < 20; value++) {
        hw_engine_step(&rig->engine, USEC_NEVER);
        assert_int_equal(rig_write(device, 0, value), HW_OK);
    }
    assert_true(device->points[2].good >= 5);
}

static void frames_never_overlap_and_keep_three_and_a_half_characters_apart(void **state)
{
    struct rig *rig = rig_renew(state, 9600, 'E', false);
    struct device *one = rig_add(rig, 1, "h0 h100");
    rig_poll(one, MS);
    rig_poll(rig_add(rig, 2, "i0"), MS);
    for (uint16_t value = 0; value < 20; value++) {
        rig_run(rig, 50 * MS);
        assert_int_equal(rig_write(one, 0, value), HW_OK);
    }
    for (size_t i = 1; i < rig->wire->frame_count; i++)
        assert_in_range(rig->wire->frames[i].start - rig->wire->frames[i - 1].end, 4010, 4020);
}

static void a_slave_gets_the_pause_that_it_needs(void **state)
{
    struct rig *rig = *state;
    rig_poll(rig_add(rig, 1, "h0"), MS);
    struct sdt_profile *profile = quick_profile("h0");
    profile->rules.pause = 50 * MS;
    struct device *meter = rig_add_profile(rig, 3, profile, NULL);
    meter->own_profile = profile;
    meter->slave->needs_silence = 50 * MS;
    rig_poll(meter, SEC);
    rig_run(rig, 10 * SEC);
    assert_int_equal(meter->points[0].good, 10);
    assert_int_equal(meter->polled->stats.requests[HW_TIMEOUT], 0);
}

static void each_slave_has_its_own_timeout(void **state)
{
    struct rig *rig = *state;
    struct device *slow = rig_add(rig, 1, "h0");
    struct device *fast = rig_add(rig, 2, "h0");
    slow->slave->turnaround = 550 * MS;
    slow->polled->settings.timeout = 600 * MS;
    rig_poll(slow, SEC);
    rig_poll(fast, SEC);
    rig_run(rig, 10 * SEC);
    assert_int_equal(slow->points[0].good + fast->points[0].good, 20);
    assert_in_range(slow->polled->stats.turnaround, 550 * MS - 5, 550 * MS + 5);
}

static void an_overloaded_bus_slows_fairly_and_says_so(void **state)
{
    struct rig *rig = *state;
    for (int id = 1; id <= 3; id++)
        rig_poll(rig_add(rig, id, "h0 h100"), 50 * MS);
    struct device *light = rig_add(rig, 4, "h0");
    rig_poll(light, SEC);
    rig_run(rig, 60 * SEC);
    assert_int_equal(rig->events[HW_OVERLOADED], 1);
    assert_int_equal(light->points[0].good, 60);
    unsigned share = rig->devices[1].points[1].good;
    assert_true(share > 350);
    assert_in_range(rig->devices[2].points[1].good, share - 1, share + 1);
    assert_in_range(rig->devices[3].points[0].good, share - 1, share + 1);

    for (int id = 1; id <= 3; id++)
        rig_poll(&rig->devices[id], SEC);
    rig_run(rig, 10 * SEC);
    assert_int_equal(rig->events[HW_OVERLOAD_ENDED], 1);
    assert_in_range(rig->engine.shared.meter.load * 100, 14, 19);
}

static usec_t time_spent_on_dead_slaves(const struct rig *rig, size_t from)
{
    usec_t spent = 0;
    for (size_t i = from; i < rig->wire->frame_count; i++)
        if (!rig->wire->slaves[rig->wire->frames[i].slave].alive)
            spent += rig->wire->frames[i].end - rig->wire->frames[i].start + RIG_TIMEOUT;
    return spent;
}

static void dead_slaves_take_under_five_percent_and_rejoin(void **state)
{
    for (int dead = 1; dead <= 10; dead += 9) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        for (int id = 1; id <= dead + 1; id++)
            rig_poll(rig_add(rig, id, "h0 h100"), SEC);
        rig_run(rig, 5 * SEC);
        for (int id = 2; id <= dead + 1; id++)
            rig->devices[id].slave->alive = false;
        rig_run(rig, 200 * SEC);
        size_t from = rig->wire->frame_count;
        unsigned good = rig->devices[1].points[0].good;
        rig_run(rig, 1000 * SEC);
        assert_in_range(time_spent_on_dead_slaves(rig, from), SEC, 50 * SEC);
        assert_in_range(rig->devices[1].points[0].good - good, 990, 1001);
        assert_int_equal(rig->events[HW_OVERLOADED], 0);

        struct device *device = &rig->devices[2];
        assert_int_equal(device->events[HW_SLAVE_OFFLINE], 1);
        assert_int_equal(device->points[1].status, HW_TIMEOUT);
        device->slave->alive = true;
        rig_run(rig, dead * 7 * SEC);
        assert_int_equal(device->events[HW_SLAVE_ONLINE], 2);
        assert_int_equal(device->points[1].status, HW_OK);
    }
}

static void a_slave_that_returns_is_refreshed_whole(void **state)
{
    struct device *device = rig_add(*state, 1, "h0 | h100 | h200");
    rig_poll_modules(device, (usec_t[]){SEC, HOUR, 0});
    rig_run(*state, 5 * SEC);
    device->slave->alive = false;
    rig_run(*state, 30 * SEC);
    assert_int_equal(device->points[1].status, HW_TIMEOUT);
    hw_poll_slave_refresh(device->polled, &device->profile->modules[2]);
    rig_run(*state, 30 * SEC);
    device->slave->alive = true;
    rig_run(*state, 10 * SEC);
    assert_int_equal(device->points[1].good, 2);
    assert_int_equal(device->points[2].good, 1);
}

static void a_slave_that_never_answers_is_offline(void **state)
{
    static const char *const profiles[] = {"h0", "h0 h50", "h0-9 i0:2"};
    for (size_t i = 0; i < sizeof profiles / sizeof profiles[0]; i++) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        struct device *device = rig_add(rig, 1, profiles[i]);
        device->slave->alive = false;
        assert_int_equal(rig_read_all(device), HW_TIMEOUT);
        assert_int_equal(rig->wire->frame_count, 3);
        assert_int_equal(device->events[HW_SLAVE_OFFLINE], 1);
        assert_int_equal(device->points[0].failed, 1);
    }
}

static void a_read_ends_at_its_deadline(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0");
    const struct sdt_point *point = device->profile->points;
    struct hw_job job = {.slave = device->polled, .points = &point, .count = 1};
    assert_int_equal(rig_do(rig, job), HW_EXPIRED);
    assert_int_equal(rig->wire->frame_count + device->deliveries, 0);
    device->slave->alive = false;
    job.deadline = rig->wire->now + 300 * MS;
    assert_int_equal(rig_do(rig, job), HW_TIMEOUT);
    assert_int_equal(rig->wire->now, job.deadline + 1);
}

static void an_unplugged_port_is_closed_at_once_and_reopened_without_spinning(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0");
    rig_poll(device, HOUR);
    rig_run(rig, 5 * SEC);
    rig->wire->unplugged = true;
    rig_run(rig, MS);
    assert_false(rig->wire->open);
    rig_run(rig, 5 * SEC);
    assert_int_equal(rig_write(device, 0, 1), HW_LINK_DOWN);
    assert_int_equal(device->points[0].status, HW_LINK_DOWN);
    assert_int_equal(rig->events[HW_LINK_FAILED], 1);
    assert_in_range(rig->wire->open_attempts, 5, 9);
    rig->wire->unplugged = false;
    rig_run(rig, 2 * SEC);
    assert_int_equal(rig->events[HW_LINK_OPENED], 2);
    assert_int_equal(device->points[0].good, 2);
    assert_int_equal(rig_count_writes(rig), 0);
}

static void a_full_bus_of_slaves_keeps_its_periods(void **state)
{
    struct rig *rig = rig_renew(state, 115200, 'N', false);
    struct sdt_profile *profile = quick_profile("h0-102 | i0-99");
    for (int id = 1; id <= 247; id++)
        rig_poll(rig_add_profile(rig, id, profile, NULL), 15 * SEC);
    rig->devices[1].own_profile = profile;
    rig_run(rig, 45 * SEC);
    for (int id = 1; id <= 247; id++)
        assert_int_equal(rig->devices[id].points[202].good, 3);
    assert_int_equal(rig->wire->frame_count, 247 * 2 * 3);
    assert_int_equal(rig->events[HW_OVERLOADED], 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(periods_do_not_drift),
        RIG_TEST(steady_polling_keeps_its_plan),
        RIG_TEST(a_module_is_delivered_whole_and_without_waiting_for_others),
        RIG_TEST(a_write_or_a_read_is_the_next_frame_on_a_saturated_bus),
        RIG_TEST(a_poll_that_waits_for_silence_gives_way),
        RIG_TEST(nothing_read_before_a_write_is_delivered_after_it),
        RIG_TEST(frames_never_overlap_and_keep_three_and_a_half_characters_apart),
        RIG_TEST(a_slave_gets_the_pause_that_it_needs),
        RIG_TEST(each_slave_has_its_own_timeout),
        RIG_TEST(an_overloaded_bus_slows_fairly_and_says_so),
        RIG_TEST(dead_slaves_take_under_five_percent_and_rejoin),
        RIG_TEST(a_slave_that_returns_is_refreshed_whole),
        RIG_TEST(a_slave_that_never_answers_is_offline),
        RIG_TEST(a_read_ends_at_its_deadline),
        RIG_TEST(an_unplugged_port_is_closed_at_once_and_reopened_without_spinning),
        RIG_TEST(a_full_bus_of_slaves_keeps_its_periods),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

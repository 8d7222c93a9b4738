#include "sdt/profile.h"
#include "tests/unit/hw_rig.h"

#include <string.h>

#define HOLDING SDT_HOLDING_REGISTER

static const int refusals[] = {2, 3, 4, SILENCE};
#define REFUSAL_COUNT (sizeof refusals / sizeof refusals[0])

static struct device *fresh(void **state, const char *points, int refusal)
{
    struct device *device = rig_add(rig_renew(state, 9600, 'N', false), 1, points);
    device->slave->refusal = refusal;
    return device;
}

static void a_hole_costs_no_point_and_is_not_asked_for_again(void **state)
{
    for (size_t i = 0; i < REFUSAL_COUNT; i++) {
        struct device *device = fresh(state, "h11174 h11176 h11177", refusals[i]);
        wire_hole(device->slave, HOLDING, 11175, 11175);
        assert_int_equal(rig_read_all(device), HW_OK);
        for (size_t point = 0; point < 3; point++)
            assert_int_equal(device->points[point].good, 1);
        assert_int_equal(device->deliveries, 1);
        assert_int_equal(device->events[HW_SLAVE_OFFLINE], 0);
        assert_string_equal(rig_plan_in_use(device), "3:11174+1 3:11176+2");
    }
}

static void the_other_gaps_are_still_bridged(void **state)
{
    for (size_t i = 0; i < REFUSAL_COUNT; i++) {
        struct device *device = fresh(state, "h0 h2 h4 h6 h8 h10 h12 h14", refusals[i]);
        wire_hole(device->slave, HOLDING, 5, 5);
        wire_hole(device->slave, HOLDING, 11, 11);
        assert_int_equal(rig_read_all(device), HW_OK);
        assert_int_equal(device->events[HW_LEARNED], 2);
        assert_string_equal(rig_plan_in_use(device), "3:0+5 3:6+5 3:12+3");
    }
}

static void a_size_limit_is_learned(void **state)
{
    for (size_t i = 0; i < REFUSAL_COUNT; i++) {
        struct device *device = fresh(state, "h0-59", refusals[i]);
        device->slave->limit = 20;
        assert_int_equal(rig_read_all(device), HW_OK);
        assert_string_equal(rig_plan_in_use(device), "3:0+20 3:20+20 3:40+20");

        device = fresh(state, "h0-7", refusals[i]);
        device->slave->limit = 1;
        assert_int_equal(rig_read_all(device), HW_OK);
        assert_int_equal(hw_map_limit(&device->polled->map, HOLDING), 1);
    }
}

static void a_border_between_neighbours_is_not_taken_for_a_size_limit(void **state)
{
    struct device *device = fresh(state, "h9-40", 2);
    device->slave->border = 10;
    assert_int_equal(rig_read_all(device), HW_OK);
    assert_string_equal(rig_plan_in_use(device), "3:9+1 3:10+31");
}

static size_t count_refused(const struct rig *rig, size_t from)
{
    size_t count = 0;
    for (size_t i = from; i < rig->wire->frame_count; i++)
        count += rig->wire->frames[i].refused;
    return count;
}

static void an_unreadable_point_is_named_retried_rarely_and_spares_its_neighbours(void **state)
{
    for (size_t i = 0; i < REFUSAL_COUNT; i++) {
        struct device *device = fresh(state, "h0-4", refusals[i]);
        wire_hole(device->slave, HOLDING, 2, 2);
        rig_poll(device, SEC);
        rig_run(device->rig, 9 * SEC);
        assert_non_null(strstr(device->messages[HW_POINT_UNREADABLE], "m0/p2"));
        size_t from = device->rig->wire->frame_count;
        rig_run(device->rig, 1000 * SEC);
        assert_in_range(count_refused(device->rig, from), 3, 7);
        assert_int_equal(device->events[HW_POINT_UNREADABLE], 1);
        assert_int_equal(device->events[HW_SLAVE_OFFLINE], 0);
        assert_int_equal(device->points[2].good, 0);
        assert_int_equal(device->points[1].failed + device->points[3].failed, 0);
        assert_in_range(device->points[3].good, 1000, 1010);

        device->slave->hole_count = 0;
        rig_run(device->rig, 700 * SEC);
        assert_int_equal(device->events[HW_POINT_READABLE], 1);
        assert_string_equal(rig_plan_in_use(device), "3:0+5");
    }
}

static void good_points_behind_many_unreadable_ones_are_found(void **state)
{
    for (size_t i = 0; i < REFUSAL_COUNT; i++) {
        struct device *device = fresh(state, "h0-9", refusals[i]);
        wire_hole(device->slave, HOLDING, 0, 6);
        rig_poll(device, SEC);
        rig_run(device->rig, 180 * SEC);
        assert_int_equal(device->polled->map.unreadable_count, 7);
        assert_int_equal(device->polled->presence, HW_ONLINE);
        assert_int_equal(device->points[7].status, HW_OK);
    }
}

static void a_point_that_stops_being_readable_spares_its_neighbours(void **state)
{
    for (size_t i = 0; i < REFUSAL_COUNT; i++) {
        struct device *device = fresh(state, "h0 h1/1 h1/2 h2", refusals[i]);
        assert_int_equal(rig_read_all(device), HW_OK);
        wire_hole(device->slave, HOLDING, 1, 1);
        assert_int_not_equal(rig_read_all(device), HW_OK);
        assert_int_equal(device->events[HW_POINT_UNREADABLE], 2);
        assert_int_equal(device->points[0].good + device->points[3].good, 4);
    }
}

static void a_passing_fault_teaches_nothing(void **state)
{
    for (size_t i = 0; i < REFUSAL_COUNT; i++) {
        for (int run = 0; run < 4 * 40; run++) {
            struct device *device = fresh(state, "h0 h2 h4:2 h8 i0", 2);
            wire_fault(device->slave, FAULT_EXCEPTION, 1 + run / 4);
            device->slave->fault_exception = refusals[i];
            device->slave->fault_skip = (unsigned)run % 4;
            rig_poll(device, SEC);
            while (device->slave->fault_times > 0)
                rig_run(device->rig, SEC);
            rig_run(device->rig, 10 * SEC);
            assert_int_equal(device->events[HW_LEARNED], 0);
            assert_string_equal(rig_plan_in_use(device), "3:0+9 4:0+1");
        }
    }
}

static void a_line_that_loses_every_nth_frame_teaches_nothing(void **state)
{
    for (unsigned every = 2; every <= 6; every++) {
        struct device *device = fresh(state, "h0 h2 h4:2 h8 i0", 2);
        wire_fault(device->slave, FAULT_LOST, ALWAYS);
        device->slave->fault_every = every;
        rig_poll(device, SEC);
        rig_run(device->rig, 300 * SEC);
        assert_int_equal(device->events[HW_LEARNED], 0);
        assert_true(device->points[1].good > 0);
    }
}

static void a_slave_that_dies_during_a_diagnosis_teaches_nothing_false(void **state)
{
    for (unsigned frames = 0; frames < 12; frames++) {
        struct device *device = fresh(state, "h0 h2 h4 h6 h8", 2);
        wire_hole(device->slave, HOLDING, 7, 7);
        wire_fault(device->slave, FAULT_LOST, ALWAYS);
        device->slave->fault_skip = frames;
        rig_poll(device, SEC);
        rig_run(device->rig, 60 * SEC);
        wire_fault(device->slave, FAULT_NONE, 0);
        rig_run(device->rig, 20 * SEC);
        assert_int_equal(device->events[HW_LEARNED], 1);
        assert_string_equal(rig_plan_in_use(device), "3:0+7 3:8+1");
    }
}

static void what_was_learned_survives_a_restart(void **state)
{
    struct sdt_profile *profile = quick_profile("h0 h2 h4 h5 h6 i0-7");
    struct buf saved = {0};
    for (int start = 0; start < 2; start++) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        struct device *device = rig_add_profile(rig, 1, profile, buf_text(&saved));
        device->slave->limit = 4;
        wire_hole(device->slave, HOLDING, 1, 1);
        wire_hole(device->slave, HOLDING, 5, 5);
        assert_int_equal(rig_read_all(device), HW_EXCEPTION);
        assert_int_equal(device->events[HW_POINT_UNREADABLE], 1);
        if (start == 0)
            hw_map_save(&device->polled->map, 1, &saved);
    }
    assert_string_equal(rig_requests(*state, 0), "3:0+1 3:2+3 3:5+1 3:6+1 4:0+4 4:4+4");
    buf_free(&saved);
    quick_profile_free(profile);
}

static void random_slaves_give_every_readable_point_and_settle(void **state)
{
    uint64_t seed = 7;
    for (int run = 0; run < 300; run++) {
        struct buf points = {0};
        for (unsigned address = 0, n = 0; n < 24; n++) {
            unsigned length = 1 + quick_random(&seed, 2);
            buf_printf(&points, "h%u:%u ", address, length);
            address += length + quick_random(&seed, 2) * quick_random(&seed, 5);
        }
        struct device *device = fresh(state, buf_text(&points), refusals[run % 4]);
        buf_free(&points);
        device->slave->limit = quick_random(&seed, 2) * (2 + quick_random(&seed, 30));
        assert_int_equal(rig_read_all(device), HW_OK);
        for (unsigned n = quick_random(&seed, 5); n > 0; n--) {
            unsigned address = 4 + quick_random(&seed, 60);
            wire_hole(device->slave, HOLDING, address, address);
        }
        rig_poll(device, 5 * SEC);
        rig_run(device->rig, 200 * SEC);
        unsigned lessons = device->events[HW_LEARNED];
        rig_run(device->rig, 50 * SEC);
        assert_int_equal(device->events[HW_LEARNED], lessons);
        for (size_t i = 0; i < device->profile->point_count; i++) {
            const struct sdt_point *point = &device->profile->points[i];
            bool in_hole = false;
            for (size_t h = 0; h < device->slave->hole_count; h++)
                in_hole |=
                    (unsigned)(device->slave->holes[h].first - point->address) < point->length;
            assert_int_equal(device->polled->map.spans[i].unreadable, in_hole);
            assert_int_equal(device->points[i].failed > 0, in_hole);
        }
    }
}

/* The addresses between the workload's points that an EPEVER controller lacks. */
static void make_strict(struct wire_slave *slave)
{
    wire_hole(slave, SDT_INPUT_REGISTER, 0x3009, 0x30FF);
    wire_hole(slave, SDT_INPUT_REGISTER, 0x3114, 0x3119);
    wire_hole(slave, SDT_INPUT_REGISTER, 0x311E, 0x31FF);
    wire_hole(slave, SDT_INPUT_REGISTER, 0x3203, 0x32FF);
    wire_hole(slave, SDT_INPUT_REGISTER, 0x3316, 0x3319);
    wire_hole(slave, SDT_DISCRETE_INPUT, 0x2001, 0x200B);
    wire_hole(slave, SDT_COIL, 3, 4);
}

static void the_thirty_variables_settle_on_the_best_plan_at_the_wire_limit(void **state)
{
    struct diag_list problems = {0};
    struct sdt_profile *thirty = sdt_profile_load("tests/bench/thirty-variables.json", &problems);
    assert_non_null(thirty);
    static const struct {
        int baud, turnaround_ms;
        bool strict;
        size_t requests;
        usec_t limit_ms;
    } cases[] = {{115200, 96, true, 11, 1098},
                 {115200, 96, false, 7, 705},
                 {9600, 10, true, 11, 418},
                 {9600, 10, false, 7, 350}};
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        struct rig *rig = rig_renew(state, cases[i].baud, 'N', false);
        struct device *device = rig_add_profile(rig, 1, thirty, NULL);
        device->slave->turnaround = cases[i].turnaround_ms * MS;
        if (cases[i].strict)
            make_strict(device->slave);
        assert_int_equal(rig_read_all(device), HW_OK);
        size_t frames = rig->wire->frame_count;
        usec_t start = rig->wire->now;
        assert_int_equal(rig_read_all(device), HW_OK);
        assert_int_equal(rig->wire->frame_count - frames, cases[i].requests);
        assert_int_equal((rig->wire->now - start + MS / 2) / MS, cases[i].limit_ms);
    }
    sdt_profile_unref(thirty);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_hole_costs_no_point_and_is_not_asked_for_again),
        RIG_TEST(the_other_gaps_are_still_bridged),
        RIG_TEST(a_size_limit_is_learned),
        RIG_TEST(a_border_between_neighbours_is_not_taken_for_a_size_limit),
        RIG_TEST(an_unreadable_point_is_named_retried_rarely_and_spares_its_neighbours),
        RIG_TEST(good_points_behind_many_unreadable_ones_are_found),
        RIG_TEST(a_point_that_stops_being_readable_spares_its_neighbours),
        RIG_TEST(a_passing_fault_teaches_nothing),
        RIG_TEST(a_line_that_loses_every_nth_frame_teaches_nothing),
        RIG_TEST(a_slave_that_dies_during_a_diagnosis_teaches_nothing_false),
        RIG_TEST(what_was_learned_survives_a_restart),
        RIG_TEST(random_slaves_give_every_readable_point_and_settle),
        RIG_TEST(the_thirty_variables_settle_on_the_best_plan_at_the_wire_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

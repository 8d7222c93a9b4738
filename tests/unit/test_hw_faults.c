/* Faults of the line. The rig itself fails a test on any wrong or stale value. */
#include "tests/unit/hw_rig.h"

#include <string.h>

#define HOLDING SDT_HOLDING_REGISTER

static void a_late_reply_is_never_taken_for_the_next_answer(void **state)
{
    static const char *const profiles[] = {"h0 h50", "h0 h50 h100:2", "h999", "h999 h1100"};
    for (size_t i = 0; i < sizeof profiles / sizeof profiles[0]; i++) {
        for (usec_t lateness = 210 * MS; lateness < 3 * SEC; lateness += 37 * MS) {
            struct device *device = rig_add(rig_renew(state, 9600, 'N', false), 1, profiles[i]);
            device->slave->queues = lateness / MS % 2;
            device->slave->lateness = lateness;
            device->slave->fault_skip = (unsigned)(lateness / MS % 5);
            wire_fault(device->slave, FAULT_LATE, 1);
            rig_poll(device, 50 * MS);
            rig_run(device->rig, 15 * SEC);
            assert_int_equal(device->points[0].status, HW_OK);
            assert_int_equal(device->events[HW_LEARNED], 0);
        }
    }
}

/* Two such delays in a row still fit in the time for which a request is remembered. */
static void replies_that_are_late_by_varying_times_give_no_wrong_value_or_write(void **state)
{
    static const char *const profiles[] = {"h0/0x00FF h50", "h0/0x00FF h50 h100:2"};
    for (uint64_t run = 0; run < 40; run++) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        struct device *device = rig_add(rig, 1, profiles[run % 2]);
        uint16_t other_bits = wire_get(rig->wire, 1, HOLDING, 0) & 0xFF00;
        uint64_t seed = rig->wire->seed = run;
        device->slave->queues = true;
        device->slave->lateness = 210 * MS;
        device->slave->lateness_spread_ms = 800;
        device->slave->fault_percent = 30;
        wire_fault(device->slave, FAULT_LATE, ALWAYS);
        rig_poll(device, 200 * MS);
        for (uint16_t value = 0; value < 100; value++) {
            rig_run(rig, quick_random(&seed, 3000) * MS);
            if (rig_write(device, 0, value) == HW_OK)
                assert_int_equal(wire_get(rig->wire, 1, HOLDING, 0), other_bits | value);
        }
        assert_true(device->points[1].good > 20);
    }
}

static void a_slave_that_is_always_too_slow_gives_no_value_and_the_remedy(void **state)
{
    for (usec_t turnaround = 210 * MS; turnaround < 3 * SEC; turnaround += 37 * MS) {
        struct device *device = rig_add(rig_renew(state, 9600, 'N', false), 1, "h0 h50 h999");
        device->slave->turnaround = turnaround;
        rig_poll(device, 50 * MS);
        rig_run(device->rig, 120 * SEC);
        assert_int_equal(device->points[0].good + device->points[1].good, 0);
        if (turnaround < 400 * MS)
            assert_non_null(strstr(device->messages[HW_SLAVE_OFFLINE], "raise its timeout"));
    }
}

static void a_late_acknowledgement_is_never_taken_for_a_later_write(void **state)
{
    for (usec_t lateness = 210 * MS; lateness < 3 * SEC; lateness += 37 * MS) {
        for (int write_only = 0; write_only <= (lateness < 4 * RIG_TIMEOUT); write_only++) {
            struct rig *rig = rig_renew(state, 9600, 'N', false);
            struct device *device = rig_add(rig, 1, write_only ? "h0!" : "h0");
            device->own_profile->rules.write_function = SDT_WRITE_FC16_ONLY;
            device->slave->lateness = lateness;
            wire_fault(device->slave, FAULT_LATE, 1);
            assert_int_equal(rig_write(device, 0, 1), HW_TIMEOUT);
            uint16_t value = 2; /* the acknowledgement of FC16 does not carry it */
            while (rig_write(device, 0, value) != HW_OK)
                assert_true(++value < 30);
            assert_int_equal(wire_get(rig->wire, 1, HOLDING, 0), value);
        }
    }
}

static void a_lost_write_is_not_repeated_and_does_not_block_the_next(void **state)
{
    struct device *device = rig_add(*state, 1, "h0");
    assert_int_equal(rig_read_all(device), HW_OK);
    wire_fault(device->slave, FAULT_LOST, 1);
    assert_int_equal(rig_write(device, 0, 7), HW_TIMEOUT);
    assert_int_equal(rig_write(device, 0, 7), HW_OK);
    assert_string_equal(rig_requests(*state, 1), "6:0+1 3:0+1 6:0+1");
}

static void an_adapter_that_hears_itself_reads_and_writes_truly(void **state)
{
    for (int declared = 0; declared < 2; declared++) {
        struct rig *rig = rig_renew(state, 9600, 'N', declared);
        rig->wire->echoes = true;
        struct device *absent = rig_add(rig, 2, "h0 c0");
        absent->slave->alive = false;
        assert_int_equal(rig_write(absent, 0, 1), HW_TIMEOUT);
        assert_int_equal(rig_write(absent, 1, 1), HW_TIMEOUT);
        /* The request for these coils is, byte for byte, a sound reply to itself. */
        struct device *device = rig_add(rig, 1, "h0 h1:2 c0x300-0x311");
        assert_int_equal(rig_read_all(device), HW_OK);
        assert_int_equal(rig_write(device, 0, 42), HW_OK);
        assert_int_equal(rig_write(device, 1, 43), HW_OK);
        assert_int_equal(wire_get(rig->wire, 1, HOLDING, 0), 42);
    }
}

static void an_echo_is_no_acknowledgement_from_a_write_only_slave(void **state)
{
    for (int alive = 0; alive < 2; alive++) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        rig->wire->echoes = true;
        struct device *device = rig_add(rig, 1, "c0!");
        device->slave->alive = alive;
        assert_int_equal(rig_write(device, 0, 1), alive ? HW_OK : HW_TIMEOUT);
        assert_int_equal(device->slave->requests, alive);
    }
}

static void an_echo_is_no_acknowledgement_just_after_a_reconnection(void **state)
{
    struct rig *rig = *state;
    rig->wire->echoes = true;
    struct device *device = rig_add(rig, 1, "h0");
    assert_int_equal(rig_read_all(device), HW_OK);
    device->slave->alive = false;
    rig->wire->hangs_up_at = rig->wire->now;
    assert_int_equal(rig_write(device, 0, 1), HW_TIMEOUT);
    assert_int_equal(rig->wire->open_attempts, 2);
}

static void a_write_that_the_slave_is_still_working_on_may_be_carried_out(void **state)
{
    struct device *device = rig_add(*state, 1, "h0:2");
    wire_fault(device->slave, FAULT_EXCEPTION, ALWAYS);
    for (int code = 2; code <= 6; code++) {
        device->slave->fault_exception = code;
        assert_int_equal(rig_write(device, 0, 1), HW_EXCEPTION);
        assert_int_equal(strstr(device->rig->result.message, "may or may not") != NULL, code == 5);
    }
}

static void no_write_is_sent_while_garbled_replies_leave_its_answer_in_doubt(void **state)
{
    struct device *device = rig_add(*state, 1, "h0");
    wire_fault(device->slave, FAULT_BAD_CRC, ALWAYS);
    assert_int_equal(rig_write(device, 0, 1), HW_BAD_FRAME); /* the adapter may echo */
    assert_int_equal(rig_count_writes(*state), 0);

    wire_fault(device->slave, FAULT_NONE, 0);
    assert_int_equal(rig_read_all(device), HW_OK);
    wire_fault(device->slave, FAULT_LOST, 1);
    assert_int_equal(rig_write(device, 0, 1), HW_TIMEOUT);
    assert_non_null(strstr(device->rig->result.message, "may or may not"));
    wire_fault(device->slave, FAULT_BAD_CRC, ALWAYS);
    assert_int_equal(rig_write(device, 0, 1), HW_BAD_FRAME); /* the first may yet be answered */
    assert_non_null(strstr(device->rig->result.message, "not sent"));
    assert_int_equal(rig_count_writes(*state), 1);
}

static void only_the_first_single_write_needs_a_read_to_rule_out_echo(void **state)
{
    struct device *device = rig_add(*state, 1, "h0");
    assert_int_equal(rig_write(device, 0, 1), HW_OK);
    assert_int_equal(rig_write(device, 0, 2), HW_OK);
    assert_string_equal(rig_requests(*state, 0), "3:0+1 6:0+1 6:0+1");
}

static void a_reply_is_found_behind_noise_or_another_slaves_frame(void **state)
{
    struct device *device = rig_add(*state, 1, "h0-3");
    wire_fault(device->slave, FAULT_NOISE, ALWAYS);
    assert_string_equal(rig_plan_in_use(device), "3:0+4");
    assert_int_equal(rig_write(device, 0, 9), HW_OK);
    wire_fault(device->slave, FAULT_STRANGER_FIRST, ALWAYS);
    assert_string_equal(rig_plan_in_use(device), "3:0+4");
}

static void a_bad_reply_is_retried_and_then_explained(void **state)
{
    static const struct {
        enum wire_fault fault;
        enum hw_status status;
        const char *words;
    } cases[] = {{FAULT_BAD_CRC, HW_BAD_FRAME, "bad CRC"},
                 {FAULT_CUT, HW_BAD_FRAME, "cut short"},
                 {FAULT_STRANGER_ONLY, HW_BAD_FRAME, "slave 250 spoke"},
                 {FAULT_BUSY, HW_EXCEPTION, "busy"}};
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        struct device *device = rig_add(rig_renew(state, 9600, 'N', false), 1, "h0-3");
        wire_fault(device->slave, cases[i].fault, 1);
        assert_int_equal(rig_read_all(device), HW_OK);
        wire_fault(device->slave, cases[i].fault, ALWAYS);
        assert_int_equal(rig_read_all(device), cases[i].status);
        assert_non_null(strstr(device->rig->result.message, cases[i].words));
        assert_int_not_equal(rig_write(device, 0, 1), HW_OK);
        assert_int_equal(rig_count_writes(device->rig), 1);
        assert_int_equal(device->events[HW_LEARNED], 0);
    }
}

static void register_values_that_spell_a_frame_are_only_values(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0-3");
    static const uint16_t exception_frame[] = {0x0183, 0x02C0, 0xF100};
    for (unsigned i = 0; i < 3; i++)
        wire_set(rig->wire, 1, HOLDING, i, exception_frame[i]);
    assert_string_equal(rig_plan_in_use(device), "3:0+4");
}

static void an_acknowledgement_of_something_else_is_a_failure(void **state)
{
    struct device *device = rig_add(*state, 1, "h0 h1:2");
    wire_fault(device->slave, FAULT_WRONG_ACKNOWLEDGEMENT, ALWAYS);
    assert_int_equal(rig_write(device, 0, 1), HW_BAD_FRAME);
    assert_int_equal(rig_write(device, 1, 1), HW_BAD_FRAME);
}

static void nothing_is_sent_into_endless_noise(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0:2");
    static const uint8_t noise[4000];
    wire_emit(rig->wire, rig->wire->now, noise, sizeof noise);
    assert_int_equal(rig_write(device, 0, 1), HW_BAD_FRAME);
    assert_non_null(strstr(rig->result.message, "never silent"));
    assert_int_equal(rig->wire->frame_count, 0);
}

static void bit_fields_and_blocks_are_completed_from_a_fresh_read(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0/0x00F0 h11");
    static const struct sdt_range block = {HOLDING, 10, 12};
    device->own_profile->rules.write_blocks = &block;
    device->own_profile->rules.write_block_count = 1;
    assert_int_equal(rig_read_all(device), HW_OK);
    wire_set(rig->wire, 1, HOLDING, 0, 0xABCD);
    wire_set(rig->wire, 1, HOLDING, 12, 77);
    assert_int_equal(rig_write(device, 0, 0x0050), HW_OK);
    assert_int_equal(rig_write(device, 1, 5), HW_OK);
    assert_int_equal(wire_get(rig->wire, 1, HOLDING, 0), 0xAB5D);
    assert_int_equal(wire_get(rig->wire, 1, HOLDING, 11), 5);
    assert_int_equal(wire_get(rig->wire, 1, HOLDING, 12), 77);

    wire_fault(device->slave, FAULT_LOST, 1);
    assert_int_equal(rig_write(device, 0, 0), HW_TIMEOUT);
    assert_int_equal(rig_count_writes(rig), 2);
}

static void a_write_stops_at_its_first_failure_or_its_deadline(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0 h5 h9");
    const struct sdt_point *points = device->profile->points;
    assert_int_equal(rig_read_all(device), HW_OK);
    struct hw_write writes[] = {{&points[0], {1}}, {&points[1], {1}}, {&points[2], {1}}};
    struct hw_job job = {.slave = device->polled, .writes = writes, .count = 3};
    job.deadline = rig->wire->now + 10 * MS;
    assert_int_equal(rig_do(rig, job), HW_EXPIRED);
    assert_int_equal(rig->result.frames_acknowledged, 1);
    wire_hole(device->slave, HOLDING, 5, 5);
    job.deadline = USEC_NEVER;
    assert_int_equal(rig_do(rig, job), HW_EXCEPTION);
    assert_int_equal(rig->result.exception, 2);
    assert_int_equal(rig->result.frames_acknowledged, 1);
    rig_run(rig, 10 * SEC);
    assert_string_equal(rig_requests(rig, 1), "6:0+1 6:0+1 6:5+1");
}

static void a_failed_write_is_not_applied_when_the_slave_returns(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0");
    rig_poll(device, SEC);
    device->slave->alive = false;
    rig_run(rig, 10 * SEC);
    assert_int_equal(rig_write(device, 0, 1), HW_TIMEOUT);
    device->slave->alive = true;
    rig_run(rig, 60 * SEC);
    assert_int_equal(device->points[0].status, HW_OK);
    assert_int_equal(device->slave->written_count, 0);
}

static void a_write_only_slave_is_tried_again_after_a_failure(void **state)
{
    struct device *device = rig_add(*state, 1, "c0!");
    device->slave->alive = false;
    assert_int_equal(rig_write(device, 0, 1), HW_TIMEOUT);
    assert_int_equal(device->events[HW_SLAVE_OFFLINE], 1);
    device->slave->alive = true;
    assert_int_equal(rig_write(device, 0, 1), HW_OK);
    assert_int_equal(device->events[HW_SLAVE_ONLINE], 1);
    rig_run(*state, 60 * SEC);
    assert_string_equal(rig_requests(*state, 1), "5:0+1 5:0+1");
}

static void a_broadcast_is_sent_once_and_followed_by_a_pause(void **state)
{
    struct rig *rig = *state;
    struct device *everyone = rig_add(rig, 0, "h5!");
    struct device *device = rig_add(rig, 1, "h5");
    assert_int_equal(rig_write(everyone, 0, 9), HW_OK);
    assert_int_equal(rig_read_all(device), HW_OK);
    assert_string_equal(rig_requests(rig, 0), "6:5+1 3:5+1");
    assert_in_range(rig->wire->frames[1].silence, 100 * MS, 110 * MS);
    assert_int_equal(wire_get(rig->wire, 1, HOLDING, 5), 9);
}

static void a_storm_of_every_fault_gives_no_wrong_value_and_no_false_success(void **state)
{
    for (uint64_t run = 0; run < 60; run++) {
        struct rig *rig = rig_renew(state, 19200, 'N', run % 3 == 1);
        uint64_t seed = rig->wire->seed = run;
        rig->wire->echoes = run % 3 != 0;
        for (int id = 1; id <= 3; id++) {
            struct device *device = rig_add(rig, id, id == 1 ? "h0 h100 h999" : "h0 h100:2 c0-9");
            wire_fault(device->slave, FAULT_ANY, ALWAYS);
            device->slave->fault_percent = 20;
            device->slave->queues = quick_random(&seed, 2);
            device->slave->lateness = (210 + quick_random(&seed, 1500)) * MS;
            rig_poll(device, 100 * MS);
        }
        for (uint16_t value = 0; value < 200; value++) {
            rig_run(rig, quick_random(&seed, 500) * MS);
            struct device *device = &rig->devices[1 + quick_random(&seed, 3)];
            if (rig_write(device, 1, value) == HW_OK)
                assert_int_equal(wire_get(rig->wire, device->id, HOLDING, 100), value);
        }
        assert_true(rig_count_writes(rig) <= 200);
        assert_true(rig->devices[2].points[0].good > 20);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_late_reply_is_never_taken_for_the_next_answer),
        RIG_TEST(replies_that_are_late_by_varying_times_give_no_wrong_value_or_write),
        RIG_TEST(a_slave_that_is_always_too_slow_gives_no_value_and_the_remedy),
        RIG_TEST(a_late_acknowledgement_is_never_taken_for_a_later_write),
        RIG_TEST(a_lost_write_is_not_repeated_and_does_not_block_the_next),
        RIG_TEST(an_adapter_that_hears_itself_reads_and_writes_truly),
        RIG_TEST(an_echo_is_no_acknowledgement_from_a_write_only_slave),
        RIG_TEST(an_echo_is_no_acknowledgement_just_after_a_reconnection),
        RIG_TEST(a_write_that_the_slave_is_still_working_on_may_be_carried_out),
        RIG_TEST(no_write_is_sent_while_garbled_replies_leave_its_answer_in_doubt),
        RIG_TEST(only_the_first_single_write_needs_a_read_to_rule_out_echo),
        RIG_TEST(a_reply_is_found_behind_noise_or_another_slaves_frame),
        RIG_TEST(a_bad_reply_is_retried_and_then_explained),
        RIG_TEST(register_values_that_spell_a_frame_are_only_values),
        RIG_TEST(an_acknowledgement_of_something_else_is_a_failure),
        RIG_TEST(nothing_is_sent_into_endless_noise),
        RIG_TEST(bit_fields_and_blocks_are_completed_from_a_fresh_read),
        RIG_TEST(a_write_stops_at_its_first_failure_or_its_deadline),
        RIG_TEST(a_failed_write_is_not_applied_when_the_slave_returns),
        RIG_TEST(a_write_only_slave_is_tried_again_after_a_failure),
        RIG_TEST(a_broadcast_is_sent_once_and_followed_by_a_pause),
        RIG_TEST(a_storm_of_every_fault_gives_no_wrong_value_and_no_false_success),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

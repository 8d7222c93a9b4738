/* Slaves that bend the rules. The rig itself fails a test on any wrong or stale value. */
#include "tests/unit/hw_rig.h"

#include <string.h>

#define HOLDING SDT_HOLDING_REGISTER
#define MINUTE (60 * SEC)

static const char *const boards[] = {"c0-2 | c3 | c4-7", "h0-2 | h3 | h4-7"};
static const int refusals[] = {SILENCE, 2, 3};

/* `kind` counts through the boards and their ways to refuse. */
#define BOARD_KINDS 6

static struct device *add_board(void **state, int kind)
{
    struct device *board = rig_add(rig_renew(state, 9600, 'N', false), 1, boards[kind % 2]);
    board->slave->block = 8;
    board->slave->refusal = refusals[kind / 2];
    return board;
}

static enum hw_status read_point(struct device *device, size_t index)
{
    const struct sdt_point *point = &device->profile->points[index];
    return rig_do(device->rig, (struct hw_job){.slave = device->polled,
                                               .points = &point,
                                               .count = 1,
                                               .deadline = USEC_NEVER});
}

static void write_and_read_back(struct device *device, size_t point, uint16_t value)
{
    assert_int_equal(rig_write(device, point, value), HW_OK);
    hw_poll_slave_refresh(device->polled, device->profile->points[point].module);
}

static void a_board_that_answers_one_read_only_follows_a_write_and_is_read_on_request(void **state)
{
    for (int kind = 0; kind < BOARD_KINDS; kind++) {
        struct device *board = add_board(state, kind);
        struct rig *rig = board->rig;
        rig_poll(board, MINUTE);
        rig_run(rig, SEC);
        write_and_read_back(board, 3, 1);
        rig_run(rig, 100 * MS);
        assert_int_equal(board->points[3].good, 2);
        assert_int_equal(board->points[0].good, 1);
        assert_int_equal(read_point(board, 5), HW_OK);
        assert_string_equal(rig_requests(rig, 1),
                            kind % 2 ? "6:3+1 3:0+8 3:0+8" : "5:3+1 1:0+8 1:0+8");
    }
}

static void such_a_board_is_refreshed_before_its_first_poll(void **state)
{
    struct device *board = add_board(state, 0);
    hw_poll_slave_refresh(board->polled, &board->profile->modules[1]);
    rig_run(board->rig, SEC);
    assert_string_equal(rig_requests(board->rig, 0), "1:0+8");
    assert_int_equal(board->points[3].good, 1);
}

static void such_a_board_comes_back_after_a_power_cut_of_any_length(void **state)
{
    for (int kind = 0; kind < BOARD_KINDS; kind++) {
        for (usec_t cut = 300 * MS; cut < 100 * SEC; cut += cut / 4) {
            for (int at_start = 0; at_start < 2; at_start++) {
                struct device *board = add_board(state, kind);
                rig_poll(board, SEC);
                rig_run(board->rig, at_start ? 0 : 3 * SEC);
                board->slave->alive = false;
                rig_run(board->rig, cut);
                board->slave->alive = true;
                rig_run(board->rig, 15 * SEC);
                assert_int_equal(board->polled->presence, HW_ONLINE);
                assert_int_equal(board->points[7].status, HW_OK);
                assert_true(board->points[7].taken > board->rig->wire->now - 2 * SEC);
                assert_int_equal(board->events[HW_LEARNED], 0);
            }
        }
    }
}

static void a_lost_frame_does_not_take_such_a_board_offline(void **state)
{
    for (int kind = 0; kind < BOARD_KINDS; kind++) {
        struct device *board = add_board(state, kind);
        rig_poll(board, SEC);
        for (int i = 0; i < 5; i++) {
            rig_run(board->rig, 10 * SEC);
            wire_fault(board->slave, FAULT_LOST, 1);
        }
        assert_int_equal(board->events[HW_SLAVE_OFFLINE] + board->events[HW_LEARNED], 0);
        assert_true(board->points[0].good > 30);
    }
}

static void such_a_board_is_polled_at_several_periods_and_read_without_polls(void **state)
{
    for (int kind = 0; kind < BOARD_KINDS; kind++) {
        struct device *board = add_board(state, kind);
        rig_poll_modules(board, (usec_t[]){MINUTE, SEC, 0});
        rig_run(board->rig, 100 * SEC);
        assert_in_range(board->points[3].good, 90, 100);
        assert_int_equal(board->points[3].failed + board->events[HW_SLAVE_OFFLINE], 0);

        board = add_board(state, kind);
        assert_int_equal(read_point(board, 3), HW_OK);
    }
}

static void a_bit_field_of_such_a_board_is_completed_from_the_read_that_it_answers(void **state)
{
    struct rig *rig = *state;
    struct device *board = rig_add(rig, 1, "h0-2 h3/0x00F0 h4-7");
    board->slave->block = 8;
    wire_set(rig->wire, 1, HOLDING, 3, 0xABCD);
    assert_int_equal(rig_read_all(board), HW_OK);
    assert_int_equal(rig_write(board, 3, 0x0050), HW_OK);
    assert_int_equal(wire_get(rig->wire, 1, HOLDING, 3), 0xAB5D);
}

static void a_value_that_shows_late_is_read_back_until_it_does(void **state)
{
    for (usec_t lag = 100 * MS; lag < 4 * SEC; lag += 300 * MS) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        struct device *device = rig_add(rig, 1, "h0");
        device->slave->drops_writes = true;
        rig_poll(device, MINUTE);
        rig_run(rig, SEC);
        write_and_read_back(device, 0, 42);
        rig_run(rig, lag);
        wire_set(rig->wire, 1, HOLDING, 0, 42);
        usec_t shown = rig->wire->now;
        rig_run(rig, 30 * SEC);
        assert_in_range(device->points[0].taken, shown, shown + 1100 * MS);
        assert_int_equal(device->events[HW_WRITE_NOT_KEPT], 0);
    }
}

static void a_value_that_is_not_kept_is_reported_once(void **state)
{
    for (usec_t period = 50 * MS; period < MINUTE; period *= 10) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        struct device *device = rig_add(rig, 1, "h0");
        device->slave->drops_writes = true;
        wire_set(rig->wire, 1, HOLDING, 0, 1);
        rig_poll(device, period);
        write_and_read_back(device, 0, 42);
        rig_run(rig, 3900 * MS);
        assert_int_equal(device->events[HW_WRITE_NOT_KEPT], 0);
        rig_run(rig, MINUTE);
        assert_int_equal(device->events[HW_WRITE_NOT_KEPT], 1);
        assert_non_null(strstr(device->messages[HW_WRITE_NOT_KEPT], "m0/p0"));
    }
}

static void a_value_that_is_kept_is_read_back_once_and_may_then_change(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "h0/0x00F0");
    write_and_read_back(device, 0, 0x0050);
    rig_run(rig, 10 * SEC);
    wire_set(rig->wire, 1, HOLDING, 0, 0);
    assert_int_equal(rig_read_all(device), HW_OK);
    rig_run(rig, 10 * SEC);
    assert_string_equal(rig_requests(rig, 0), "3:0+1 6:0+1 3:0+1 3:0+1");
    assert_int_equal(device->events[HW_WRITE_NOT_KEPT], 0);
}

static void a_refused_function_names_the_rule_that_avoids_it(void **state)
{
    struct rig *rig = *state;
    struct device *device = rig_add(rig, 1, "c0 h0");
    assert_int_equal(rig_read_all(device), HW_OK);
    device->slave->fault_exception = MODBUS_EXCEPTION_ILLEGAL_FUNCTION;
    wire_fault(device->slave, FAULT_EXCEPTION, 2);
    assert_int_equal(rig_write(device, 0, 1), HW_EXCEPTION);
    assert_non_null(strstr(rig->result.message, "\"writeFunction\": \"FC15\""));
    device->own_profile->rules.fc15_only = true;
    assert_int_equal(rig_write(device, 1, 1), HW_EXCEPTION);
    assert_non_null(strstr(rig->result.message, "\"writeFunction\": \"FC15+FC16\""));
    assert_int_equal(rig_write(device, 0, 1), HW_OK);
    assert_string_equal(rig_requests(rig, 2), "5:0+1 6:0+1 15:0+1");
}

static void the_read_that_rules_out_echo_goes_to_no_slave_of_the_bus(void **state)
{
    struct rig *rig = *state;
    struct device *bystander = rig_add(rig, 251, "h5");
    assert_int_equal(rig_write(rig_add(rig, 255, "c0!"), 0, 1), HW_OK);
    assert_int_equal(rig->wire->frame_count, 2);
    assert_int_equal(bystander->slave->requests, 0);
}

static bool has_point_at(const struct sdt_profile *profile, enum sdt_table table, unsigned address)
{
    bool pads = profile->rules.even_alignment && !sdt_table_is_bits(table);
    for (const struct sdt_point *point = profile->points;
         point < profile->points + profile->point_count; point++)
        for (unsigned at = point->address; at < point->address + point->length; at++)
            if (point->table == table && (at == address || (pads && (at ^ 1) == address)))
                return true;
    return false;
}

static void check_read(const struct sdt_profile *profile, const struct wire_frame *frame)
{
    const struct sdt_rules *rules = &profile->rules;
    const struct hw_request *read = &frame->request;
    enum sdt_table table = hw_request_table(read);
    unsigned limit = sdt_table_is_bits(table) ? rules->max_bits : rules->max_registers;
    assert_true(frame->silence >= rules->pause);
    assert_true(limit == 0 || read->count <= limit);
    if (rules->even_alignment && table == HOLDING)
        assert_int_equal((read->address | read->count) % 2, 0);
    for (unsigned address = read->address; address < read->address + read->count; address++) {
        assert_false(table == HOLDING && address == rules->never_read->first);
        assert_true(!rules->no_bridging || has_point_at(profile, table, address));
    }
}

/* Polls, read-backs, explicit reads, fresh reads, probes and the tests of a diagnosis. */
static void every_path_that_reads_keeps_every_rule(void **state)
{
    static const struct sdt_range never = {HOLDING, 14, 14};
    static const struct sdt_range block = {HOLDING, 21, 24};
    for (uint64_t run = 0; run < 160; run++) {
        struct rig *rig = rig_renew(state, 9600, 'N', false);
        uint64_t seed = rig->wire->seed = run;
        struct sdt_profile *profile =
            quick_profile("h1/0x0F h3 h5:2 | h8-13 h17 | h21-24 | c0-4 c9 c11");
        profile->rules = (struct sdt_rules){.no_bridging = run & 1,
                                            .even_alignment = run & 2,
                                            .max_registers = run & 4 ? 4 : 0,
                                            .max_bits = run & 4 ? 3 : 0,
                                            .pause = run & 8 ? 30 * MS : 0,
                                            .never_read = &never,
                                            .never_read_count = 1,
                                            .write_blocks = &block,
                                            .write_block_count = 1};
        struct device *device = rig_add_profile(rig, 1, profile, NULL);
        device->own_profile = profile;
        device->slave->fault_percent = 10;
        wire_fault(device->slave, run & 16 ? FAULT_LOST : FAULT_EXCEPTION, ALWAYS);
        rig_poll_modules(device, (usec_t[]){SEC, 7 * SEC, 0, 3 * SEC});
        for (int step = 0; step < 40; step++) {
            size_t point = quick_random(&seed, (unsigned)profile->point_count);
            device->slave->alive = quick_random(&seed, 5) > 0;
            if (quick_random(&seed, 2))
                read_point(device, point);
            else if (rig_write(device, point, 1) == HW_OK)
                hw_poll_slave_refresh(device->polled, profile->points[point].module);
            rig_run(rig, quick_random(&seed, 6000) * MS);
        }
        for (size_t i = 0; i < rig->wire->frame_count; i++)
            if (!hw_request_is_write(&rig->wire->frames[i].request))
                check_read(profile, &rig->wire->frames[i]);
        assert_true(device->points[0].good > 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_board_that_answers_one_read_only_follows_a_write_and_is_read_on_request),
        RIG_TEST(such_a_board_is_refreshed_before_its_first_poll),
        RIG_TEST(such_a_board_comes_back_after_a_power_cut_of_any_length),
        RIG_TEST(a_lost_frame_does_not_take_such_a_board_offline),
        RIG_TEST(such_a_board_is_polled_at_several_periods_and_read_without_polls),
        RIG_TEST(a_bit_field_of_such_a_board_is_completed_from_the_read_that_it_answers),
        RIG_TEST(a_value_that_shows_late_is_read_back_until_it_does),
        RIG_TEST(a_value_that_is_not_kept_is_reported_once),
        RIG_TEST(a_value_that_is_kept_is_read_back_once_and_may_then_change),
        RIG_TEST(a_refused_function_names_the_rule_that_avoids_it),
        RIG_TEST(the_read_that_rules_out_echo_goes_to_no_slave_of_the_bus),
        RIG_TEST(every_path_that_reads_keeps_every_rule),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Points that take several reads, or are written elsewhere than they are read. The rig compares the
 * words of every reading with what the slave holds when it is delivered. */
#include "tests/unit/hw_rig.h"

#include "sdt/codec.h"
#include "tests/unit/sdt_support.h"

enum {
    LIMIT,
    APART,
    SUM,
    MODE,
    PLAIN,
    SHOWN_FACTOR,
    SCALED,
    CLOCK,
    CHECKED
};

static struct sdt_profile *profile;

static struct device *add_device(struct rig *rig)
{
    struct device *device = rig_add_profile(rig, 1, profile, NULL);
    wire_set(rig->wire, 1, SDT_HOLDING_REGISTER, 300, (uint16_t)-1);
    return device;
}

static enum hw_status read_point(struct device *device, size_t index)
{
    const struct sdt_point *point = &profile->points[index];
    return rig_do(device->rig, (struct hw_job){.slave = device->polled,
                                               .points = &point,
                                               .count = 1,
                                               .deadline = USEC_NEVER});
}

static enum hw_status write_points(struct device *device, size_t first, size_t count,
                                   const char *text)
{
    struct hw_write writes[2];
    char reason[SDT_REASON_SIZE];

    for (size_t i = 0; i < count; i++) {
        writes[i].point = &profile->points[first + i];
        assert_true(sdt_encode_text(writes[i].point, text, writes[i].words, reason));
    }
    return rig_do(device->rig, (struct hw_job){.slave = device->polled,
                                               .writes = writes,
                                               .count = count,
                                               .deadline = device->rig->wire->now + 3 * SEC});
}

static void a_point_is_read_with_all_that_it_needs_and_no_more(void **state)
{
    struct rig *rig = *state;
    struct device *device = add_device(rig);

    assert_int_equal(read_point(device, APART), HW_OK);
    assert_string_equal(rig_requests(rig, 0), "3:625+1 3:690+1");
    assert_int_equal(read_point(device, SUM), HW_OK);
    assert_string_equal(rig_requests(rig, 2), "3:0+1 3:300+1 4:7+1");
    assert_int_equal(device->points[SUM].good, 1);
    assert_int_equal(device->points[LIMIT].good, 0);
    assert_true(device->points[SUM].taken < rig->wire->frames[3].start);
}

static void an_exponent_is_read_in_every_poll_whatever_its_own_period(void **state)
{
    struct rig *rig = *state;
    struct device *device = add_device(rig);

    rig_poll_modules(device, (usec_t[]){SEC, 3600 * SEC, 0});
    for (uint16_t second = 0; second < 10; second++) {
        wire_set(rig->wire, 1, SDT_HOLDING_REGISTER, 300, second);
        rig_run(rig, SEC);
    }
    assert_int_equal(device->points[LIMIT].good, 10);
    assert_int_equal(device->points[PLAIN].good, 1);
}

static void a_point_fails_if_any_of_its_reads_does(void **state)
{
    struct rig *rig = *state;
    struct device *device = add_device(rig);

    wire_hole(device->slave, SDT_HOLDING_REGISTER, 300, 300);
    rig_poll(device, SEC);
    rig_run(rig, 30 * SEC);
    assert_int_equal(device->points[LIMIT].good + device->points[SUM].good, 0);
    assert_true(device->points[LIMIT].failed > 20 && device->points[APART].good > 20);
    assert_int_equal(write_points(device, LIMIT, 1, "5"), HW_EXCEPTION);
    assert_int_equal(rig_count_writes(rig), 0);
}

static void no_value_mixes_registers_from_before_and_after_a_write(void **state)
{
    struct rig *rig = *state;
    struct device *device = add_device(rig);

    rig_poll(device, MS);
    for (unsigned round = 0; round < 200; round++) {
        for (unsigned steps = round < 100 ? 1 : round % 9; steps > 0; steps--)
            hw_engine_step(&rig->engine, USEC_NEVER);
        assert_int_equal(write_points(device, LIMIT, 1, round % 2 ? "1" : "2"), HW_OK);
        if (round == 99) /* a write after each frame does not hold up the other points */
            assert_true(device->points[PLAIN].good >= 5);
    }
    assert_true(device->points[LIMIT].good > 5);
}

static void a_write_uses_a_fresh_exponent(void **state)
{
    struct rig *rig = *state;
    struct device *device = add_device(rig);

    assert_int_equal(read_point(device, LIMIT), HW_OK);
    wire_set(rig->wire, 1, SDT_HOLDING_REGISTER, 300, (uint16_t)-2);
    assert_int_equal(write_points(device, LIMIT, 1, "123.45"), HW_OK);
    assert_int_equal(wire_get(rig->wire, 1, SDT_HOLDING_REGISTER, 0), 12345);

    assert_int_equal(write_points(device, LIMIT, 1, "700"), HW_INVALID);
    assert_contains(rig->result.message, "use 0 to 655.35");
    wire_set(rig->wire, 1, SDT_HOLDING_REGISTER, 300, 0x8000);
    assert_int_equal(write_points(device, LIMIT, 1, "1"), HW_INVALID);
    assert_int_equal(write_points(device, SHOWN_FACTOR, 2, "1"), HW_INVALID);
    assert_contains(rig->result.message, "together with its exponent");
    assert_int_equal(rig_count_writes(rig), 1);
}

static void a_flood_of_reads_and_the_polls_do_not_break_each_others_points(void **state)
{
    struct rig *rig = *state;
    struct device *device = add_device(rig);

    rig_poll(device, MS);
    for (int i = 0; i < 200; i++)
        assert_int_equal(rig_read_all(device), HW_OK);
    assert_int_equal(device->points[SUM].failed, 0);
    assert_true(device->points[SUM].good > 300);
}

static void a_write_goes_to_the_write_address(void **state)
{
    struct rig *rig = *state;
    struct device *device = add_device(rig);

    assert_int_equal(write_points(device, MODE, 1, "3"), HW_OK);
    assert_int_equal(wire_get(rig->wire, 1, SDT_HOLDING_REGISTER, 50), 3);
    assert_int_equal(device->slave->written_count, 2); /* with the exponent that was set up */
}

static void a_scaled_value_and_a_running_clock_count_as_kept(void **state)
{
    struct rig *rig = *state;
    struct device *device = add_device(rig);

    rig_poll(device, SEC);
    assert_int_equal(write_points(device, LIMIT, 1, "12.34"), HW_OK);
    assert_int_equal(write_points(device, CLOCK, 1, "2000-01-01T00:00:10"), HW_OK);
    wire_set(rig->wire, 1, SDT_HOLDING_REGISTER, 901, 12);
    rig_run(rig, 20 * SEC);
    assert_int_equal(device->events[HW_WRITE_NOT_KEPT], 0);

    assert_int_equal(write_points(device, CLOCK, 1, "2000-01-01T00:00:30"), HW_OK);
    wire_set(rig->wire, 1, SDT_HOLDING_REGISTER, 901, 12);
    rig_run(rig, 20 * SEC);
    assert_int_equal(device->events[HW_WRITE_NOT_KEPT], 1);
}

static void nothing_is_written_while_an_expected_value_is_missing(void **state)
{
    struct rig *rig = *state;
    struct device *device = add_device(rig);

    wire_set(rig->wire, 1, SDT_HOLDING_REGISTER, 1000, 8);
    assert_int_equal(write_points(device, CHECKED, 1, "1"), HW_INVALID);
    assert_contains(rig->result.message, "model is not 7");
    assert_int_equal(rig_count_writes(rig), 0);
    wire_set(rig->wire, 1, SDT_HOLDING_REGISTER, 1000, 7);
    assert_int_equal(write_points(device, CHECKED, 1, "1"), HW_OK);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_point_is_read_with_all_that_it_needs_and_no_more),
        RIG_TEST(an_exponent_is_read_in_every_poll_whatever_its_own_period),
        RIG_TEST(a_point_fails_if_any_of_its_reads_does),
        RIG_TEST(no_value_mixes_registers_from_before_and_after_a_write),
        RIG_TEST(a_write_uses_a_fresh_exponent),
        RIG_TEST(a_flood_of_reads_and_the_polls_do_not_break_each_others_points),
        RIG_TEST(a_write_goes_to_the_write_address),
        RIG_TEST(a_scaled_value_and_a_running_clock_count_as_kept),
        RIG_TEST(nothing_is_written_while_an_expected_value_is_missing),
    };
    profile = profile_from(
        "{'modules':[{'name':'m','dataPoints':["
        "{'name':'limit','reference':40001,'exponent':'slow/sf'},"
        "{'name':'apart','registerType':'holdingRegister','addresses':[690,625],'type':'int32'},"
        "{'name':'sum','formula':'limit + mode'},"
        "{'name':'mode','reference':30008,'writeAddress':50}]},"
        "{'name':'slow','dataPoints':[{'name':'plain','reference':30501},"
        "{'name':'shown','reference':40801},{'name':'scaled','reference':40802,'exponent':'shown'},"
        "{'name':'clock','reference':40901,'type':'dateTime','epoch':2000},"
        "{'name':'sf','reference':40301,'type':'int16','hidden':true}]},"
        "{'name':'n','dataPoints':[{'name':'checked','reference':41002},"
        "{'name':'model','reference':41001,'hidden':true,'expect':7}]}]}");
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    sdt_profile_unref(profile);
    return failures;
}

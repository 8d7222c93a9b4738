/* tests/system/test_sunspec.py checks the models' points against SunSpec's own definitions. */
#include "tests/unit/sdt_support.h"

#include "hw/plan.h"
#include "sdt/flex.h"
#include "sdt/sunspec.h"

#include <string.h>

#define MARKER SUNSPEC_MARKER_HIGH, SUNSPEC_MARKER_LOW
#define WORDS(...)                                                                                 \
    (const uint16_t[SUNSPEC_MAX_READ])                                                             \
    {                                                                                              \
        __VA_ARGS__                                                                                \
    }

static const struct sunspec_options options = {false, SUNSPEC_DEFAULT_PERIOD};

static void hear(struct sunspec_walk *walk, unsigned address, enum sunspec_reply reply,
                 const uint16_t *words)
{
    assert_int_equal(walk->progress, SUNSPEC_WALKING);
    assert_int_equal(walk->address, address);
    assert_in_range(walk->count, SUNSPEC_HEADER, SUNSPEC_MAX_READ);
    sunspec_walk_step(walk, reply, words);
}

static void a_walk_outlasts_silent_bases_and_a_lost_reply(void **state)
{
    (void)state;
    struct sunspec_walk walk;

    sunspec_walk_begin(&walk);
    hear(&walk, 40000, SUNSPEC_UNANSWERED, NULL);
    hear(&walk, 0, SUNSPEC_ANSWERED, WORDS(1, 2, 3, 4));
    hear(&walk, 50000, SUNSPEC_GARBLED, NULL);
    hear(&walk, 50000, SUNSPEC_ANSWERED, WORDS(MARKER, 1, 65));
    hear(&walk, 50069, SUNSPEC_UNANSWERED, NULL);
    hear(&walk, 50069, SUNSPEC_ANSWERED, WORDS(103, 50));
    hear(&walk, 50121, SUNSPEC_ANSWERED, WORDS(SUNSPEC_END, 0));
    assert_true(walk.progress == SUNSPEC_FOUND && walk.has_end);
    assert_true(walk.chain.base == 50000 && walk.chain.count == 2);
}

static void a_device_that_falls_silent_gives_no_shorter_chain(void **state)
{
    (void)state;
    struct sunspec_walk walk;

    sunspec_walk_begin(&walk);
    hear(&walk, 40000, SUNSPEC_ANSWERED, WORDS(MARKER, 1, 66));
    while (walk.progress == SUNSPEC_WALKING)
        hear(&walk, 40070, SUNSPEC_UNANSWERED, NULL);
    assert_int_equal(walk.progress, SUNSPEC_FAILED);
}

static void any_chain_ends_and_gives_a_profile_that_is_declared(void **state)
{
    (void)state;
    static const uint16_t ids[] = {1,   101, 113, 120, 121, 122, 123, 124, 160,
                                   201, 203, 213, 701, 713, 714, 802, 9};
    static const uint16_t longest[] = {3, 30, 160, 700, UINT16_MAX};
    struct sdt_profile *declared = sunspec_declarations();
    uint64_t seed = 1;

    for (unsigned round = 0; round < 60; round++) {
        struct sunspec_walk walk;
        struct buf skipped = {0};

        sunspec_walk_begin(&walk);
        hear(&walk, 40000, SUNSPEC_ANSWERED, WORDS(MARKER, 1, 66));
        while (walk.progress == SUNSPEC_WALKING)
            sunspec_walk_step(
                &walk, SUNSPEC_ANSWERED,
                WORDS(ids[next_random(&seed) % COUNT(ids)],
                      (uint16_t)(next_random(&seed) % longest[round % COUNT(longest)])));
        assert_int_equal(walk.progress, SUNSPEC_FOUND);
        struct sdt_profile *profile = sunspec_profile(&walk.chain, &options, &skipped);
        assert_non_null(profile);
        for (size_t i = 0; i < profile->point_count; i++) {
            const struct sdt_point *point = &profile->points[i];
            assert_int_equal(point->kind,
                             point_named(declared, point->module->name, point->name)->kind);
            assert_false(point->writable);
        }
        sdt_profile_unref(profile);
        buf_free(&skipped);
    }
    sdt_profile_unref(declared);
}

static void what_is_left_out_is_named(void **state)
{
    (void)state;
    const struct sunspec_chain chain = {
        0, 5, {{64111, 23}, {103, 3}, {123, 24}, {123, 24}, {160, 508}}};
    struct buf skipped = {0};
    struct sdt_profile *profile = sunspec_profile(&chain, &options, &skipped);

    assert_string_equal(buf_text(&skipped),
                        "64111, 103 (too short), 123 (one too many), 160 (after its 24th block)");
    assert_int_equal(profile->module_count, 26);
    sdt_profile_unref(profile);
    buf_free(&skipped);
}

static void a_model_that_has_moved_gives_no_value(void **state)
{
    (void)state;
    struct sdt_profile *profile = sunspec_profile(&sunspec_example, &options, NULL);
    const struct sdt_point *power = point_named(profile, "inverter", "W");

    assert_decodes(power, "014A 0001 0067 0032", "3300");
    assert_decodes(power, "014A 0001 0071 003C", NULL); /* now model 113 */
    sdt_profile_unref(profile);
}

static void assert_none_is_parted(const struct hw_plan_input *input, const struct sdt_point *point,
                                  const usec_t *periods)
{
    struct hw_read_plan plan;

    assert_true(hw_plan_reads(input, periods, &plan));
    for (size_t i = 0; i < plan.count; i++) {
        const struct hw_request *read = &plan.reads[i].request;
        assert_int_equal((unsigned)(point->address - read->address) < read->count,
                         (unsigned)(point->exponent->address - read->address) < read->count);
    }
    hw_read_plan_free(&plan);
}

/* On so slow a line, two short reads would often be quicker. */
static void a_value_and_its_scale_factor_share_a_request(void **state)
{
    (void)state;
    struct sdt_profile *profile = sunspec_profile(&sunspec_example, &options, NULL);
    const struct hw_line line = {.transport = HW_SERIAL,
                                 .baud = 1200,
                                 .parity = 'N',
                                 .stop_bits = 1,
                                 .strategy = HW_OPTIMAL};
    const struct hw_plan_input input = {&line, &(struct hw_slave_settings){.id = 1}, profile, NULL};
    usec_t *periods = test_calloc(profile->point_count, sizeof *periods);

    for (size_t i = 0; i < profile->point_count; i++) {
        if (!profile->points[i].exponent)
            continue;
        periods[i] = USEC_PER_SEC;
        assert_none_is_parted(&input, &profile->points[i], periods);
        assert_none_is_parted(&input, &profile->points[i], NULL);
        periods[i] = 0;
    }
    test_free(periods);
    sdt_profile_unref(profile);
}

static void the_stored_form_keeps_the_chain_for_that_slave(void **state)
{
    (void)state;
    const char *text = quoted("{'version':1,'slaveID':7,'base':40000,'models':[{'id':1,'length':66}"
                              ",{'id':103,'length':50}]}");
    struct sunspec_chain chain;
    struct buf printed = {0};

    assert_true(sunspec_chain_parse(&chain, text, 7));
    assert_true(sunspec_chain_begins_with(&sunspec_example, &chain));
    assert_false(sunspec_chain_begins_with(&chain, &sunspec_example));
    sunspec_chain_print(&printed, &chain, 7);
    assert_string_equal(buf_text(&printed), text);
    assert_false(sunspec_chain_parse(&chain, text, 8));
    assert_false(
        sunspec_chain_parse(&chain, quoted("{'version':2,'slaveID':7,'base':0,'models':[]}"), 7));
    assert_false(sunspec_chain_parse(&chain,
                                     quoted("{'version':1,'slaveID':7,'base':9,'models':[{'id':1,'"
                                            "length':1},{'id':1,'length':65535}]}"),
                                     7));
    assert_int_equal(chain.count, 0);
    buf_free(&printed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_walk_outlasts_silent_bases_and_a_lost_reply),
        cmocka_unit_test(a_device_that_falls_silent_gives_no_shorter_chain),
        cmocka_unit_test(any_chain_ends_and_gives_a_profile_that_is_declared),
        cmocka_unit_test(what_is_left_out_is_named),
        cmocka_unit_test(a_model_that_has_moved_gives_no_value),
        cmocka_unit_test(a_value_and_its_scale_factor_share_a_request),
        cmocka_unit_test(the_stored_form_keeps_the_chain_for_that_slave),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

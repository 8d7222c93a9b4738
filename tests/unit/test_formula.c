#include "tests/unit/sdt_support.h"

#include "sdt/codec.h"
#include "sdt/flex.h"

#include <stdio.h>
#include <string.h>

/* Input registers from 0 on. */
static const uint16_t registers[] = {1, 2, 0, 0xFFFF, 0xFFFD, 12345, 0xFFFE, 1};

static const char *with_formula(const char *formula)
{
    return quoted("{'modules':[{'name':'m','dataPoints':[{'name':'f','formula':'%s'},"
                  "{'name':'a','reference':30001,'scale':0.1},"
                  "{'name':'b','reference':30002,'scale':0.1,'hidden':true},"
                  "{'name':'two','reference':30002},{'name':'two-1','reference':30001},"
                  "{'name':'zero','reference':30003},"
                  "{'name':'none','reference':30004,'invalid':65535},"
                  "{'name':'text','reference':30004,'type':'string','length':1},"
                  "{'name':'out','reference':40001,'readable':false},"
                  "{'name':'third','formula':'two / 6'},{'name':'back','formula':'f + 1'}]},"
                  "{'name':'grid','dataPoints':[{'name':'p','reference':30005,'type':'int16'},"
                  "{'name':'w','reference':30006,'exponent':'sf'},"
                  "{'name':'sf','reference':30007,'type':'int16'},"
                  "{'name':'on','reference':30008,'type':'bool'}]}]}",
                  formula);
}

static const char *value_of(const struct sdt_point *point)
{
    static char value[SDT_VALUE_SIZE];
    struct sdt_range ranges[SDT_MAX_WORDS];
    uint16_t words[SDT_MAX_WORDS];
    size_t count = sdt_point_ranges(point, ranges);

    for (size_t i = 0; i < count; i++)
        words[i] = registers[ranges[i].first];
    return sdt_decode(point, words, value) ? value : "no value";
}

static void formulas_give_exact_values_of_the_right_kind(void **state)
{
    (void)state;
    static const char *const cases[][3] = {
        {"a + b", "0.3", "float"},
        {"a + b == 0.3", "true", "boolean"},
        {"two + two * grid/p", "-4", "integer"},
        {"(two + two) * -grid/p", "12", "integer"},
        {"10 - two - 3", "5", "integer"},
        {"{two-1} + two - 1", "2", "integer"},
        {"two/two/4", "0.25", "float"},
        {"two / 3", "0.666666666666667", "float"},
        {"two / 3 * 3", "2", "float"},
        {"two / 3 * 3 == 2", "true", "boolean"},
        {"third * 3", "0.999999999999999", "float"}, /* from the value that is published */
        {"two * 18446744073709551615 / 2000", "18446744073709551.615", "float"},
        {"grid/w * 1e-2 + 0x10", "17.2345", "float"},
        {"-zero", "0", "integer"},
        {"abs(grid/p)", "3", "integer"},
        {"min(two, grid/p, 0)", "-3", "integer"},
        {"max(a, b)", "0.2", "float"},
        {"round(grid/p / 2)", "-2", "integer"},
        {"round(grid/w, 1)", "123.5", "float"},
        {"round(a / 100)", "0", "integer"},
        {"grid/on * 5", "5", "integer"},
        {"!grid/on || a >= b", "false", "boolean"},
        {"a <= a && a != b && b > a && a < b", "true", "boolean"},
        {"grid/p < 0 ? -grid/p : 0", "3", "integer"},
        {"zero ? 1 : two ? 2.5 : 3", "2.5", "float"},
        {"two / zero", "no value", "float"},
        {"two / zero > 1", "no value", "boolean"},
        {"zero == 0 ? 0 : two / zero", "0", "float"},
        {"zero != 0 && two / zero > 1", "false", "boolean"},
        {"none + 1", "no value", "integer"},
        {"two ? 1 : none", "no value", "integer"},
        {"two * 1e39 * 1e39", "no value", "integer"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct sdt_profile *profile = profile_from(with_formula(cases[i][0]));
        const struct sdt_point *point = point_named(profile, "m", "f");
        if (strcmp(value_of(point), cases[i][1]) != 0 ||
            strcmp(sdt_kind_name(point->kind), cases[i][2]) != 0)
            fail_msg("%s is the %s %s", cases[i][0], sdt_kind_name(point->kind), value_of(point));
        sdt_profile_unref(profile);
    }
}

static void arithmetic_agrees_with_that_of_integers(void **state)
{
    (void)state;
    uint64_t seed = 7;
    for (int round = 0; round < 200; round++) {
        long long x = (int32_t)next_random(&seed);
        long long y = (int32_t)next_random(&seed) >> round % 30 | 1;
        char formula[200];

        snprintf(formula, sizeof formula,
                 "zero + %llde-3 * %lld == %llde-3 && %lld / %llde-2 == %lld00", x, y, x * y, x * y,
                 y, x);
        struct sdt_profile *profile = profile_from(with_formula(formula));
        assert_string_equal(value_of(profile->points), "true");
        sdt_profile_unref(profile);
    }
}

static void bad_formulas_are_refused_with_the_place(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"a + zeor", "m/f: at character 5, there is no point \"zeor\"; did you mean \"zero\"?"},
        {"grid/q", "there is no point \"grid/q\""},
        {"f", "depends on itself (m/f -> m/f)"},
        {"back * 2", "depends on itself (m/f -> m/back -> m/f)"},
        {"a +", "at its end, a value is missing"},
        {"(a", "\")\" is missing"},
        {"a b", "at character 3, an operator is missing"},
        {"a ? b", "\":\" is missing"},
        {"a < b < 3", "one comparison follows another"},
        {"sqrt(a)", "no such function"},
        {"round(a, b)", "decimal places"},
        {"a * 1,5", "an operator is missing"},
        {"a * 1e99", "is not a number"},
        {"two-1", "can be read in two ways"},
        {"1 + 1", "names no point"},
        {"text", "m/text is text"},
        {"out", "m/out is write-only"},
        {"((((((((((((((((((((((((((((((((((a", "nested too deeply"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        assert_refused(with_formula(cases[i][0]), cases[i][1]);
    assert_refused(with_formula("a','scale':2,'unit':'W"), "remove \"scale\"");
    assert_refused(with_formula("a','writable':true,'unit':'W"), "cannot be written");
}

static void formulas_that_double_at_each_step_are_refused(void **state)
{
    (void)state;
    struct buf text = {0};
    buf_puts(&text, "{'modules':[{'name':'m','dataPoints':[{'name':'p0','reference':30001}");
    for (int i = 1; i < 64; i++)
        buf_printf(&text, ",{'name':'p%d','formula':'p%d + p%d'}", i, i - 1, i - 1);
    buf_puts(&text, "]}]}");
    assert_refused(buf_text(&text), "more than 512 terms");
    buf_free(&text);
}

static void a_computed_point_may_have_labels_and_a_standard_class(void **state)
{
    (void)state;
    const char form[] = "{'modules':[{'name':'m','class':'battery','dataPoints':["
                        "{'name':'level','formula':'%s','enum':{'50':'half'}},"
                        "{'name':'raw','reference':30001,'hidden':true}]}]}";
    struct sdt_profile *profile = profile_from(quoted(form, "round(raw * 99 / 2)"));
    struct diag_list problems = {0};
    struct buf mapping = {0};

    assert_string_equal(profile->points->attribute, "lvl");
    assert_string_equal(sdt_label(profile->points, value_of(profile->points)), "half");
    sdt_flex_nodn_properties(&mapping, profile->modules, 1);
    assert_string_equal(buf_text(&mapping), "{}");
    struct sdt_profile *copy = sdt_profile_remap(profile, profile->modules, "{}", 1, &problems);
    assert_true(copy && sdt_profile_equal(profile, copy));
    assert_refused(quoted(form, "raw / 2"), "is of kind integer");
    buf_free(&mapping);
    sdt_profile_unref(copy);
    sdt_profile_unref(profile);
}

static void an_input_that_is_computed_passes_on_its_modules_expected_value(void **state)
{
    (void)state;
    static const char *const cases[][2] = {{"2", "4"}, {"7", "no value"}};

    for (size_t i = 0; i < COUNT(cases); i++) {
        struct sdt_profile *profile = profile_from(
            quoted("{'modules':[{'name':'plain','dataPoints':[{'name':'one','reference':30001},"
                   "{'name':'f','formula':'checked/triple + 1'}]},"
                   "{'name':'checked','dataPoints':[{'name':'triple','formula':'plain/one * 3'},"
                   "{'name':'model','reference':30002,'hidden':true,'expect':%s}]}]}",
                   cases[i][0]));
        assert_string_equal(value_of(point_named(profile, "plain", "f")), cases[i][1]);
        sdt_profile_unref(profile);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_input_that_is_computed_passes_on_its_modules_expected_value),
        cmocka_unit_test(formulas_give_exact_values_of_the_right_kind),
        cmocka_unit_test(arithmetic_agrees_with_that_of_integers),
        cmocka_unit_test(bad_formulas_are_refused_with_the_place),
        cmocka_unit_test(formulas_that_double_at_each_step_are_refused),
        cmocka_unit_test(a_computed_point_may_have_labels_and_a_standard_class),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

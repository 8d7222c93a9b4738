#include "tests/unit/sdt_support.h"

#include "base/reader.h"

#include <string.h>

static void durations_are_exact_and_need_a_unit(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        usec_t duration;
    } good[] = {{"200ms", 200000},   {"1.5s", 1500000},    {"0.07s", 70000}, {"5min", 300000000},
                {"1 h", 3600000000}, {"2d", 172800000000}, {"750us", 750},   {"0s", 0}};
    static const char *const bad[] = {"",
                                      "5",
                                      "5m",
                                      "s",
                                      "-1s",
                                      "1.s",
                                      ".5s",
                                      "1e3s",
                                      "1S",
                                      "1s ",
                                      "0.5us",
                                      "999999999999999d",
                                      "99999999999999999999s"};
    char text[READER_DURATION_SIZE];
    usec_t duration;

    for (size_t i = 0; i < COUNT(good); i++) {
        assert_true(reader_parse_duration(good[i].text, &duration));
        assert_int_equal(duration, good[i].duration);
        assert_true(reader_parse_duration(reader_format_duration(duration, text), &duration));
        assert_int_equal(duration, good[i].duration);
    }
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_false(reader_parse_duration(bad[i], &duration));
}

static void slips_get_the_nearest_word_and_strangers_none(void **state)
{
    (void)state;
    static const char *const keys[] = {"slaveID", "baud", "port", "timeout", "format", NULL};
    assert_string_equal(reader_nearest("slaveid", keys), "slaveID");
    assert_string_equal(reader_nearest("buad", keys), "baud");
    assert_string_equal(reader_nearest("baudrate", keys), "baud");
    assert_string_equal(reader_nearest("time_out", keys), "timeout");
    assert_null(reader_nearest("colour", keys));
}

static void names_follow_onem2m(void **state)
{
    (void)state;
    static const char *const bad[] = {"", "-a", "_a", ".a", "a b", "a/b", "é", "a:b"};
    char name[READER_MAX_NAME + 2] = "";
    assert_true(reader_is_name("1a-B._c"));
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_false(reader_is_name(bad[i]));
    memset(name, 'a', READER_MAX_NAME + 1);
    assert_false(reader_is_name(name));
    assert_true(reader_is_name(name + 1));
}

static void every_bad_value_is_reported_and_gives_the_fallback(void **state)
{
    (void)state;
    static const char *const keys[] = {"n", "half", "on", "mode", "wait", "text", NULL};
    static const char *const modes[] = {"fast", "slow", NULL};
    struct diag_list problems = {0};
    struct reader reader = {"f", &problems};
    const char *text = quoted("{'$schema':'x','n':300,\n'half':1.5,\n'on':'true',\n'mode':'Slow',\n"
                              "'wait':'2h',\n'text':'',\n'txet':1}");
    cJSON *root = json_parse(text, strlen(text));

    assert_true(reader_object(&reader, root, "a bus", keys));
    assert_int_equal(reader_integer(&reader, root, "n", 1, 247, 9), 9);
    assert_int_equal(reader_integer(&reader, root, "half", 1, 247, 9), 9);
    assert_false(reader_bool(&reader, root, "on", false));
    assert_int_equal(reader_choice(&reader, root, "mode", modes, 0), 0);
    assert_int_equal(reader_duration(&reader, root, "wait", 1000, 60000000, 5), 5);
    assert_null(reader_string(&reader, root, "text"));
    assert_false(reader_require(&reader, root, "baud", "9600"));
    assert_string_equal(
        buf_text(&problems.text),
        quoted("f:7: unknown key 'txet' in a bus; did you mean 'text'?\n"
               "f:1: 'n' cannot be 300; use a whole number from 1 to 247\n"
               "f:2: 'half' cannot be 1.5; use a whole number from 1 to 247\n"
               "f:3: 'on' must be true or false; write one of them, without quotes\n"
               "f:4: 'mode' cannot be 'Slow'; did you mean 'slow'?\n"
               "f:5: 'wait' cannot be 2h; use a duration from 1ms to 1min\n"
               "f:6: 'text' is empty; fill it in\n"
               "f:1: 'baud' is missing; add it, as in 'baud': 9600\n"));
    cJSON_Delete(root);
    diag_free(&problems);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(durations_are_exact_and_need_a_unit),
        cmocka_unit_test(slips_get_the_nearest_word_and_strangers_none),
        cmocka_unit_test(names_follow_onem2m),
        cmocka_unit_test(every_bad_value_is_reported_and_gives_the_fallback),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

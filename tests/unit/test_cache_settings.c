#include "ipe/modbus/cache_settings.h"

#include "tests/unit/sdt_support.h"

#include <string.h>

#define POINT_COUNT 5
#define DEFAULTS "{'status':'on','refreshRate':30,'monitoringAttributes':['rare/a','rare/b']}"

struct fixture {
    struct sdt_profile *profile;
    bool monitored[POINT_COUNT];
    struct cache_settings settings;
    struct diag_list problems;
};

static void reset(struct fixture *fixture)
{
    diag_free(&fixture->problems);
    fixture->problems = (struct diag_list){0};
    cache_settings_default(&fixture->settings, fixture->profile, true);
}

static int set_up(void **state)
{
    static struct fixture fixture;
    fixture = (struct fixture){.settings.monitored = fixture.monitored};
    fixture.profile =
        profile_from("{'modules':["
                     "{'name':'live','period':'1s','dataPoints':["
                     "{'name':'a','reference':30001},"
                     "{'name':'c','reference':30002}]},"
                     "{'name':'rare','publish':'onRead','period':'1min','dataPoints':["
                     "{'name':'a','reference':30003},"
                     "{'name':'b','reference':30004,'period':'30s'},"
                     "{'name':'reset','reference':40001,'readable':false}]}]}");
    reset(&fixture);
    *state = &fixture;
    return 0;
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    diag_free(&fixture->problems);
    sdt_profile_unref(fixture->profile);
    return 0;
}

static bool parse(struct fixture *fixture, const char *text)
{
    return cache_settings_parse(&fixture->settings, fixture->profile, quoted("%s", text),
                                &fixture->problems);
}

static bool parse_saved(struct fixture *fixture, const char *text)
{
    return cache_settings_parse_saved(&fixture->settings, fixture->profile, quoted("%s", text),
                                      &fixture->problems);
}

static void assert_settings(const struct fixture *fixture, const char *expected)
{
    struct buf text = {0};
    cache_settings_print(&text, &fixture->settings, fixture->profile);
    assert_string_equal(buf_text(&text), quoted("%s", expected));
    buf_free(&text);
}

static void the_default_is_the_on_read_points_at_their_shortest_period(void **state)
{
    assert_settings(*state, DEFAULTS);
}

static void a_profile_without_such_points_monitors_nothing(void **state)
{
    struct fixture *fixture = *state;
    sdt_profile_unref(fixture->profile);
    fixture->profile = profile_with_point("'type':'uint16'");
    cache_settings_default(&fixture->settings, fixture->profile, false);
    assert_settings(fixture, "{'status':'off','refreshRate':10,'monitoringAttributes':[]}");
}

static void each_setting_changes_alone(void **state)
{
    assert_true(parse(*state, "{}"));
    assert_settings(*state, DEFAULTS);
    assert_true(parse(*state, "{'monitoringAttributes':['rare/b','live/a','rare/b']}"));
    assert_true(parse(*state, "{'status':'off'}"));
    assert_true(parse(*state, "{'refreshRate':0.25}"));
    assert_settings(
        *state, "{'status':'off','refreshRate':0.25,'monitoringAttributes':['live/a','rare/b']}");
    assert_true(parse(*state, "{'monitoringAttributes':[]}"));
    assert_settings(*state, "{'status':'off','refreshRate':0.25,'monitoringAttributes':[]}");
}

static void rates_are_exact_from_a_millisecond_to_a_week(void **state)
{
    static const struct {
        const char *text;
        usec_t rate;
    } cases[] = {
        {"{'refreshRate':0.001}", 1000},
        {"{'refreshRate':8.2}", 8200000},
        {"{'refreshRate':604799.999999}", INT64_C(604799999999)},
        {"{'refreshRate':604800}", INT64_C(604800000000)},
    };
    struct fixture *fixture = *state;
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_true(parse(fixture, cases[i].text));
        assert_int_equal(fixture->settings.refresh_rate, cases[i].rate);
    }
}

static void bad_settings_are_refused_by_name(void **state)
{
    static const char *const cases[][2] = {
        {"", "not valid JSON"},
        {"{'status':'on'} x", "not valid JSON"},
        {"{'status':'on','status':'off'}", "not valid JSON"},
        {"[]", "dataCacheProperties"},
        {"{'refreshrate':1}", "did you mean \"refreshRate\""},
        {"{'status':true}", "status"},
        {"{'status':'auto'}", "auto"},
        {"{'refreshRate':'1s'}", "refreshRate"},
        {"{'refreshRate':0.0009}", "refreshRate"},
        {"{'refreshRate':-1}", "refreshRate"},
        {"{'refreshRate':604801}", "refreshRate"},
        {"{'refreshRate':1e300}", "refreshRate"},
        {"{'monitoringAttributes':'rare/a'}", "monitoringAttributes"},
        {"{'monitoringAttributes':[1]}", "monitoringAttributes"},
        {"{'monitoringAttributes':['rare']}", "rare is not"},
        {"{'monitoringAttributes':['rare/c']}", "rare/c is not"},
        {"{'monitoringAttributes':['rare/a/']}", "rare/a/ is not"},
        {"{'monitoringAttributes':['/a']}", "/a is not"},
        {"{'monitoringAttributes':['rare/a','rare/reset']}", "rare/reset is not"},
    };
    struct fixture *fixture = *state;
    for (size_t i = 0; i < COUNT(cases); i++) {
        reset(fixture);
        if (parse(fixture, cases[i][0]))
            fail_msg("%s was accepted", cases[i][0]);
        assert_contains(buf_text(&fixture->problems.text), cases[i][1]);
    }
}

/* Gateways in the field hold such files: keep this literal as it is. */
static void a_file_of_version_1_is_read(void **state)
{
    assert_true(parse_saved(*state, "{'version':1,'dataCacheProperties':{'status':'off',"
                                    "'refreshRate':2.5,'monitoringAttributes':['live/c']}}\n"));
    assert_settings(*state, "{'status':'off','refreshRate':2.5,'monitoringAttributes':['live/c']}");
}

static void what_is_saved_comes_back(void **state)
{
    static const char changed[] =
        "{'status':'off','refreshRate':86400.000001,'monitoringAttributes':['live/a','rare/a']}";
    struct fixture *fixture = *state;
    struct buf saved = {0};
    assert_true(parse(fixture, changed));
    cache_settings_print_saved(&saved, &fixture->settings, fixture->profile);
    reset(fixture);
    assert_true(parse_saved(fixture, buf_text(&saved)));
    assert_settings(fixture, changed);
    buf_free(&saved);
}

static void a_status_saved_under_another_default_gives_way_to_the_new_one(void **state)
{
    struct fixture *fixture = *state;
    for (int on = 0; on < 2; on++) {
        struct buf saved = {0};
        cache_settings_default(&fixture->settings, fixture->profile, !on);
        assert_true(parse(fixture, "{'refreshRate':2}"));
        cache_settings_print_saved(&saved, &fixture->settings, fixture->profile);
        cache_settings_default(&fixture->settings, fixture->profile, on);
        assert_true(parse_saved(fixture, buf_text(&saved)));
        assert_int_equal(fixture->settings.on, on);
        assert_int_equal(fixture->settings.refresh_rate, 2 * USEC_PER_SEC);
        buf_free(&saved);
    }
}

static void saved_points_that_the_profile_has_lost_are_passed_over(void **state)
{
    assert_true(parse_saved(*state, "{'version':1,'dataCacheProperties':{'monitoringAttributes':"
                                    "['gone/a','rare/gone','rare/reset','rare/b']}}"));
    assert_settings(*state, "{'status':'on','refreshRate':30,'monitoringAttributes':['rare/b']}");
}

static void a_damaged_or_newer_file_is_refused(void **state)
{
    struct fixture *fixture = *state;
    assert_false(parse_saved(fixture, "{'version':2,'dataCacheProperties':{}}"));
    assert_contains(buf_text(&fixture->problems.text), "newer release");
    assert_false(parse_saved(fixture, "{'dataCacheProperties':{}}"));
    assert_false(parse_saved(fixture, "{'version':1}"));
    assert_false(parse_saved(fixture, "{'version':1,'dataCacheProperties':{'sta"));
    assert_false(parse_saved(fixture, "{'version':1,'dataCacheProperties':{'refreshRate':0}}"));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_default_is_the_on_read_points_at_their_shortest_period),
        TEST(a_profile_without_such_points_monitors_nothing),
        TEST(each_setting_changes_alone),
        TEST(rates_are_exact_from_a_millisecond_to_a_week),
        TEST(bad_settings_are_refused_by_name),
        TEST(a_file_of_version_1_is_read),
        TEST(what_is_saved_comes_back),
        TEST(a_status_saved_under_another_default_gives_way_to_the_new_one),
        TEST(saved_points_that_the_profile_has_lost_are_passed_over),
        TEST(a_damaged_or_newer_file_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

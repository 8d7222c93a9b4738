#include "ipe/app/outputs/metrics.h"

#include "sdt/profile.h"
#include "tests/unit/sdt_support.h"

#include <stdlib.h>
#include <string.h>

#define SECOND USEC_PER_SEC
#define VALUE_LINE "modbus_ipe_point_value{device=\"d\",module=\"m\",point=\"p\"} 7\n"

static struct {
    struct gateway gateway;
    struct module module;
    struct device source;
    struct sample sample;
    struct output_device device;
    const struct sdt_point *point;
} rig;

static int set_up(void **state)
{
    static char name[] = "d";
    (void)state;
    rig.gateway.heartbeat = 60 * SECOND;
    rig.source = (struct device){.gateway = &rig.gateway,
                                 .name = name,
                                 .label = "two\nlines",
                                 .profile = profile_with_point("'period':'5s','deadband':2"),
                                 .modules = &rig.module};
    rig.sample = (struct sample){0};
    rig.device = (struct output_device){.device = &rig.source, .samples = &rig.sample};
    rig.point = rig.source.profile->points;
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    free(rig.sample.value);
    sdt_profile_unref(rig.source.profile);
    return 0;
}

static void take(enum hw_status status, uint16_t word, usec_t taken)
{
    sample_take(&rig.device, &(struct hw_reading){rig.point, status, &word, taken, 1500 * SECOND});
}

static bool page_has(const char *part)
{
    struct buf page = {0};
    metrics_print_points(&page, &rig.device);
    bool has = strstr(buf_text(&page), part) != NULL;
    buf_free(&page);
    return has;
}

static void a_value_is_stale_after_two_periods_and_ten_seconds(void **state)
{
    (void)state;
    take(HW_OK, 7, 100 * SECOND);
    assert_false(sample_expire(&rig.sample, 119 * SECOND));
    assert_string_equal(sample_value(&rig.sample, 119 * SECOND), "7");
    assert_string_equal(sample_value(&rig.sample, 120 * SECOND), "null");
    assert_true(sample_expire(&rig.sample, 120 * SECOND));
    assert_false(sample_expire(&rig.sample, 121 * SECOND));
}

static void a_stale_or_failed_value_is_not_a_metric(void **state)
{
    (void)state;
    take(HW_OK, 7, clock_monotonic() - 20 * SECOND);
    assert_false(page_has("point_value{") || page_has("seconds{"));
    assert_true(page_has("device_label=\"two\\nlines\"} 1\n"));
    take(HW_OK, 7, clock_monotonic());
    assert_true(page_has(VALUE_LINE) && page_has("point=\"p\"} 1500.000\n"));
    take(HW_TIMEOUT, 0, clock_monotonic());
    assert_false(page_has("point_value{") || page_has("seconds{"));
}

static void news_is_a_change_by_the_deadband_or_a_heartbeat(void **state)
{
    char seven[] = "7";
    const struct shown shown = {seven, 0};
    (void)state;
    take(HW_OK, 8, 55 * SECOND);
    assert_false(sample_is_news(&rig.device, rig.point, &shown, 55 * SECOND));
    assert_true(sample_is_news(&rig.device, rig.point, &shown, 59 * SECOND));
    take(HW_OK, 9, 55 * SECOND);
    assert_true(sample_is_news(&rig.device, rig.point, &shown, 55 * SECOND));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_value_is_stale_after_two_periods_and_ten_seconds),
        TEST(a_stale_or_failed_value_is_not_a_metric),
        TEST(news_is_a_change_by_the_deadband_or_a_heartbeat),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

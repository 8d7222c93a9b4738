/* What the oneM2M client parses: timestamps, URLs, primitives and notifications. */
#include "base/json.h"
#include "ipe/onem2m/message.h"
#include "ipe/onem2m/url.h"

#include <string.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

static void timestamps_match_the_calendar(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        usec_t wall;
    } cases[] = {
        {"19700101T000000,000000", 0},
        {"20000229T235959,000001", 951868799000001},
        {"20380119T031408,500000", 2147483648500000},
        {"21000301T000000,000000", 4107542400000000},
        {"99991231T235959,999999", 253402300799999999},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        char text[M2M_TIMESTAMP_SIZE];
        usec_t wall = -1;
        m2m_timestamp_format(cases[i].wall, text);
        assert_string_equal(text, cases[i].text);
        assert_true(m2m_timestamp_parse(text, &wall));
        assert_true(wall == cases[i].wall);
    }
}

static void a_timestamps_fraction_is_optional_and_the_rest_is_not(void **state)
{
    (void)state;
    usec_t wall = 0;
    assert_true(m2m_timestamp_parse("19700101T000002", &wall) && wall == 2000000);
    assert_true(m2m_timestamp_parse("19700101T000002,5", &wall) && wall == 2500000);
    assert_true(m2m_timestamp_parse("19700101T000002.123456789Z", &wall) && wall == 2123456);
    const char *bad[] = {NULL,
                         "",
                         "20260101",
                         "20260101T1200",
                         "20260229T000000",
                         "20261301T000000",
                         "20260101T240000",
                         "20260101T000000,",
                         "20260101T000000+0100",
                         "2026-01-01T00:00:00"};
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_false(m2m_timestamp_parse(bad[i], &wall));
}

static void urls_are_split_and_odd_ones_refused(void **state)
{
    (void)state;
    struct m2m_url url;
    assert_null(m2m_url_parse("https://[::1]/api/cse-mn/", "http", &url));
    assert_string_equal(url.host, "::1");
    assert_string_equal(url.path, "/api/cse-mn");
    assert_true(url.tls && url.port == 443);
    assert_null(m2m_url_parse("mqtt://broker:1884", "mqtt", &url));
    assert_true(!url.tls && url.port == 1884 && !url.path[0]);

    const char *bad[] = {"",
                         "host/cse",
                         "mqtt://host",
                         "http://u:p@host/cse",
                         "http://host/cse?x",
                         "http://host:70000/cse",
                         "http://ho st/cse"};
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_non_null(m2m_url_parse(bad[i], "http", &url));
}

static void text_stays_text_in_a_url(void **state)
{
    (void)state;
    struct buf out = {0};
    m2m_url_put_escaped(&out, "a/b c?#+%\r\n\xC3\xA9", "/");
    assert_string_equal(buf_text(&out), "a/b%20c%3F%23%2B%25%0D%0A%C3%A9");
    buf_free(&out);
}

/* Single quotes stand for double ones. */
static cJSON *parse(const char *text)
{
    char json[512];
    size_t length = strlen(text);
    for (size_t i = 0; i < length; i++)
        json[i] = text[i] == '\'' ? '"' : text[i];
    cJSON *tree = json_parse(json, length);
    assert_non_null(tree);
    return tree;
}

static void each_cses_notification_is_understood(void **state)
{
    (void)state;
    static const struct {
        const char *payload;
        const char *id;
        int event;
    } cases[] = {
        {"{'op':5,'rqi':'r','pc':{'m2m:sgn':{'sur':'/id/s','nev':{'net':7,'rep':{'x':{}}}}}}", "r",
         M2M_NET_BLOCKING_UPDATE},
        {"{'m2m:sgn':{'sur':'TinyIoT/ae/s','nev':{'net':1.0,'rep':{'x':{}}}}}", "", M2M_NET_UPDATE},
        {"{'op':'5','ri':12,'pc':{'m2m:sgn':{'sur':'s','nev':{'net':'3','rep':{'x':{}}}}}}", "12",
         M2M_NET_CREATE_CHILD},
        {"{'m2m:rqp':{'m2m:op':5,'m2m:rqi':'r','m2m:pc':{'m2m:sgn':{'m2m:sur':'/in-cse/s',"
         "'m2m:nev':{'m2m:rss':3,'m2m:rep':{'x':{}}}}}}}",
         "r", M2M_NET_UPDATE},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        cJSON *payload = parse(cases[i].payload);
        struct m2m_message message;
        struct m2m_notification notification;
        m2m_message_read(payload, &message);
        assert_null(m2m_message_notification(&message, &notification));
        assert_string_equal(message.id, cases[i].id);
        assert_string_equal(notification.subscription, "s");
        assert_int_equal(notification.event, cases[i].event);
        assert_non_null(json_member(notification.representation, "x"));
        cJSON_Delete(payload);
    }
}

static void a_verification_carries_no_event(void **state)
{
    (void)state;
    cJSON *payload = parse("{'m2m:sgn':{'vrq':true,'cr':'Cx','nev':{'net':3,'rep':{'x':{}}}}}");
    struct m2m_message message;
    struct m2m_notification notification;
    m2m_message_read(payload, &message);
    assert_null(m2m_message_notification(&message, &notification));
    assert_true(notification.verification && !notification.event && !notification.representation);
    assert_string_equal(notification.creator, "Cx");
    cJSON_Delete(payload);
}

static void what_is_no_notification_is_refused(void **state)
{
    (void)state;
    const char *cases[] = {"[]", "7", "{}", "{'m2m:sgn':[]}", "{'op':3,'pc':{'m2m:sgn':{}}}"};
    for (size_t i = 0; i < COUNT(cases); i++) {
        cJSON *payload = parse(cases[i]);
        struct m2m_message message;
        struct m2m_notification notification;
        m2m_message_read(payload, &message);
        assert_non_null(m2m_message_notification(&message, &notification));
        cJSON_Delete(payload);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(timestamps_match_the_calendar),
        cmocka_unit_test(a_timestamps_fraction_is_optional_and_the_rest_is_not),
        cmocka_unit_test(urls_are_split_and_odd_ones_refused),
        cmocka_unit_test(text_stays_text_in_a_url),
        cmocka_unit_test(each_cses_notification_is_understood),
        cmocka_unit_test(a_verification_carries_no_event),
        cmocka_unit_test(what_is_no_notification_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "base/memory.h"
#include "bridge/server/private.h"

#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cmocka.h>

#define DAY (86400 * USEC_PER_SEC)

static struct {
    char folder[32];
    struct history_settings settings;
    struct loop *loop;
    struct space *space;
    struct node *node;
    struct history *history;
    usec_t epoch; /* times in the tests are seconds since then */
} rig;

static void record(void *context, struct node *node, enum node_change change)
{
    (void)context;
    history_record(rig.history, node, change);
}

static int open_rig(void **state)
{
    (void)state;
    strcpy(rig.folder, "/tmp/history-XXXXXX");
    rig.settings.keep = 30 * DAY;
    rig.loop = loop_open();
    rig.space = space_open();
    rig.history = history_open(rig.loop, &rig.settings, mkdtemp(rig.folder));
    rig.epoch = clock_wall() - DAY;
    rig.node =
        space_add(rig.space, &(struct node_spec){.kind = NODE_VARIABLE,
                                                 .ns = space_namespace(rig.space, "urn:test"),
                                                 .id = "level",
                                                 .name = "level"});
    space_observe(rig.space, &(struct space_observer){.changed = record});
    return 0;
}

static int close_rig(void **state)
{
    char *path = memory_format("%s/opcua-history.db", rig.folder);

    (void)state;
    history_close(rig.history);
    space_close(rig.space);
    loop_close(rig.loop);
    unlink(path);
    free(path);
    return rmdir(rig.folder);
}

static void set(int second, UA_Int32 number)
{
    node_set_value(rig.node, &(UA_Variant){.type = &UA_TYPES[UA_TYPES_INT32], .data = &number},
                   UA_STATUSCODE_GOOD, rig.epoch + second * USEC_PER_SEC);
}

static UA_DateTime at(int second)
{
    return second ? node_date_time(rig.epoch + second * USEC_PER_SEC) : 0;
}

/* Values, "?" for a Bad one, and "|" between pages. 0 stands for a time that is not given. */
static void expect(int from, int to, bool with_bounds, size_t room, const char *expected)
{
    const UA_ReadRawModifiedDetails details = {
        .startTime = at(from), .endTime = at(to), .returnBounds = with_bounds};
    UA_ByteString continuation = UA_BYTESTRING_NULL;
    struct buf told = {0};

    do {
        UA_HistoryReadResult result = {0};
        UA_HistoryData data = {0};

        history_read(rig.history, rig.node, &details, &continuation, room, &result, &data);
        assert_int_equal(result.statusCode, data.dataValuesSize ? 0 : UA_STATUSCODE_GOODNODATA);
        for (size_t i = 0; i < data.dataValuesSize; i++) {
            const UA_Int32 *number = data.dataValues[i].value.data;

            buf_printf(&told, "%c", number ? '0' + *number : '?');
        }
        UA_HistoryData_clear(&data);
        UA_ByteString_clear(&continuation);
        continuation = result.continuationPoint;
        buf_puts(&told, continuation.length ? "|" : "");
    } while (continuation.length > 0 && told.length < 100);
    assert_string_equal(buf_text(&told), expected);
    buf_free(&told);
}

static void ranges_bounds_and_pages(void **state)
{
    (void)state;
    for (int i = 1; i <= 5; i++)
        set(10 * i, i);
    expect(20, 40, false, 9, "23");
    expect(40, 20, false, 9, "43");
    expect(30, 30, false, 9, "3");
    expect(31, 39, false, 9, "");
    expect(20, 40, true, 9, "234");
    expect(25, 35, true, 9, "234");
    expect(35, 25, true, 9, "432");
    expect(5, 55, true, 9, "?12345?");
    expect(5, 55, true, 1, "?|1|2|3|4|5|?");
    expect(5, 55, false, 2, "12|34|5");
    expect(5, 45, false, 2, "12|34");
    expect(30, 0, false, 9, "345");
    expect(0, 30, false, 2, "32|1");
}

static void a_recovery_is_stored_even_if_the_value_is_the_same(void **state)
{
    const int tomorrow = 2 * 86400;

    (void)state;
    set(10, 1);
    node_set_status(rig.node, UA_STATUSCODE_BADNOCOMMUNICATION);
    set(20, 1); /* read before the failure was known */
    set(tomorrow, 1);
    set(tomorrow + 1, 1);
    expect(1, 0, false, 9, "11?1");
}

static size_t count_stored(void)
{
    UA_HistoryReadResult result = {0};
    UA_HistoryData data = {0};

    history_read(rig.history, rig.node, &(UA_ReadRawModifiedDetails){0}, &UA_BYTESTRING_NULL, 9999,
                 &result, &data);
    size_t count = data.dataValuesSize;

    UA_HistoryData_clear(&data);
    return count;
}

static void old_values_go_but_for_the_last(void **state)
{
    usec_t end = clock_monotonic() + 30 * USEC_PER_SEC;

    (void)state;
    for (int i = 1; i <= 5000; i++)
        set(i, i % 7);
    set(80000, 9);
    rig.settings.keep = DAY / 2;
    assert_int_equal(count_stored(), 5001);
    while (count_stored() > 2 && clock_monotonic() < end)
        loop_run_once(rig.loop, clock_monotonic() + USEC_PER_MS);
    expect(1, 0, false, 9, "29");
}

static void a_full_disk_is_reported(void **state)
{
    struct buf json = {0}, problems = {0};
    struct rlimit before;

    (void)state;
    (void)signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &before);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){65536, before.rlim_max});
    for (int i = 1; i <= 80000; i++)
        set(i, i % 7);
    setrlimit(RLIMIT_FSIZE, &before);
    history_report(rig.history, &json, &problems);
    assert_non_null(strstr(buf_text(&problems), "cannot be written"));
    assert_null(strstr(buf_text(&json), "\"historyLost\":0"));
    set(80001, 9);
    expect(80001, 0, false, 9, "9");
    buf_free(&json);
    buf_free(&problems);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, open_rig, close_rig)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(ranges_bounds_and_pages),
        TEST(a_recovery_is_stored_even_if_the_value_is_the_same),
        TEST(old_values_go_but_for_the_last),
        TEST(a_full_disk_is_reported),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

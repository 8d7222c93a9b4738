#include "ipe/onem2m/inbox.h"

#include "base/json.h"
#include "ipe/onem2m/bounds.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define UNANSWERED (-1)
#define SECOND USEC_PER_SEC
#define HOUR (3600 * SECOND)
/* The CSE's clock minus our monotonic one. It is years from any true time. */
#define OFFSET (100000 * HOUR)

static struct m2m_inbox *inbox;
static cJSON *content;
static usec_t start; /* the times are made up, from here on */
static int calls;
static usec_t sent_at;
static usec_t expires_at;
static struct m2m_notification *held[M2M_MAX_UNANSWERED];
static int held_count;
static int last_status;
static int answers;

static void handle(void *context, struct m2m_notification *notification)
{
    (void)context;
    calls++;
    sent_at = notification->sent_at;
    expires_at = notification->expires_at;
    if (strcmp(notification->originator, "Cslow") == 0)
        held[held_count++] = notification;
    else
        m2m_answer(notification, M2M_TARGET_UNREACHABLE);
}

static void on_answered(void *delivery, struct m2m_verdict verdict)
{
    last_status = verdict.status;
    answers++;
    free(delivery);
}

static int set_up(void **state)
{
    (void)state;
    const char *text = "{\"m2m:sgn\":{\"sur\":\"s\"}}";
    content = json_parse(text, strlen(text));
    inbox = m2m_inbox_open("Cipe", &(struct m2m_handlers){.notification = handle});
    start = clock_monotonic();
    calls = answers = 0;
    held_count = 0;
    m2m_inbox_set_cse_id(inbox, "/id-mn");
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    m2m_inbox_close(inbox);
    cJSON_Delete(content);
    return 0;
}

/* A request of ours at `sent` that the CSE answers after `duration`. */
static bool exchange(usec_t offset, usec_t sent, usec_t duration)
{
    usec_t answered = start + sent + duration;
    return m2m_inbox_learn_time(inbox, answered + offset, start + sent, answered + 1000);
}

static int deliver(const char *id, const char *originator, usec_t stamp, usec_t arrived)
{
    char text[M2M_TIMESTAMP_SIZE];
    m2m_timestamp_format(start + stamp, text);
    struct m2m_message message = {.id = id,
                                  .originator = originator,
                                  .origin_time = text,
                                  .expiry = "1500",
                                  .content = content};
    struct m2m_delivery *delivery = malloc(sizeof *delivery);
    *delivery = (struct m2m_delivery){.message = message,
                                      .transit = {start + arrived, start + 1},
                                      .answered = on_answered,
                                      .context = delivery};
    last_status = UNANSWERED;
    m2m_inbox_deliver(inbox, delivery);
    return last_status;
}

static void assert_sent_at_or_just_before(usec_t time)
{
    assert_in_range(start + time - sent_at, 0, 20 * USEC_PER_MS);
}

static void a_held_notification_is_dated_by_the_cses_clock(void **state)
{
    (void)state;
    assert_false(exchange(OFFSET, 0, 3000));
    assert_false(exchange(OFFSET, SECOND, 5 * SECOND)); /* a slow answer spoils nothing */
    deliver("r", "Cw", OFFSET + 7 * SECOND, 20 * SECOND);
    assert_sent_at_or_just_before(7 * SECOND);
    assert_true(expires_at == sent_at + 1500 * USEC_PER_MS);
}

static void a_step_of_the_cses_clock_is_followed(void **state)
{
    (void)state;
    exchange(OFFSET, 0, 3000);
    assert_true(exchange(OFFSET - HOUR, 5 * SECOND, 3000));
    deliver("after", "Cw", OFFSET - HOUR + 6 * SECOND, 9 * SECOND);
    assert_sent_at_or_just_before(6 * SECOND);

    /* One stamped before the step now seems to come from the future. */
    deliver("before", "Cw", OFFSET + 2 * SECOND, 9 * SECOND);
    assert_true(sent_at == start + 1);
}

static void without_the_cses_clock_the_bindings_bound_is_used(void **state)
{
    (void)state;
    deliver("r", "Cw", OFFSET, 9 * SECOND);
    assert_true(sent_at == start + 1);
}

static void what_was_sent_before_we_started_is_not_handled(void **state)
{
    (void)state;
    exchange(OFFSET, 0, 3000);
    assert_int_equal(deliver("r", "Cw", OFFSET - 60 * SECOND, SECOND), M2M_TIMEOUT);
    assert_int_equal(calls, 0);
}

static void a_duplicate_gets_the_first_answer_and_is_not_handled(void **state)
{
    (void)state;
    deliver("r", "Cw", OFFSET, SECOND);
    assert_int_equal(deliver("r", "Cw", OFFSET, 2 * SECOND), M2M_TARGET_UNREACHABLE);
    assert_int_equal(calls, 1);
    deliver("notify", "Cw", OFFSET, SECOND);
    deliver("notify", "Cw", OFFSET, SECOND);
    assert_int_equal(calls, 3);
}

static void a_duplicate_of_what_has_been_forgotten_is_not_handled(void **state)
{
    (void)state;
    exchange(OFFSET, 0, 3000);
    for (int n = 0; n <= M2M_REMEMBERED; n++) {
        char id[16];
        snprintf(id, sizeof id, "%d", n);
        deliver(id, "Cw", OFFSET + SECOND + n * USEC_PER_MS, SECOND + n * USEC_PER_MS);
    }
    assert_int_equal(deliver("0", "Cw", OFFSET + SECOND, 4 * SECOND), M2M_TIMEOUT);
    assert_int_equal(calls, M2M_REMEMBERED + 1);
}

static void a_duplicate_waits_for_the_first_answer(void **state)
{
    (void)state;
    for (int copy = 0; copy < 3; copy++)
        assert_int_equal(deliver("r", "Cslow", OFFSET, SECOND), UNANSWERED);
    assert_int_equal(calls, 1);
    m2m_answer(held[0], M2M_OK);
    assert_int_equal(answers, 3);
    assert_int_equal(deliver("r", "Cslow", OFFSET, SECOND), M2M_OK);
}

static void unanswered_ones_are_bounded_and_never_keep_out_an_echo(void **state)
{
    (void)state;
    for (int n = 0; n < M2M_MAX_UNANSWERED; n++)
        assert_int_equal(deliver("", "Cslow", OFFSET, SECOND), UNANSWERED);
    assert_int_equal(deliver("", "Cw", OFFSET, SECOND), M2M_NOT_ACCEPTABLE);
    assert_int_equal(deliver("", "/id-mn/Cipe", OFFSET, SECOND), M2M_TARGET_UNREACHABLE);
    while (held_count > 0)
        m2m_answer(held[--held_count], M2M_OK);
    assert_int_equal(deliver("", "Cw", OFFSET, SECOND), M2M_TARGET_UNREACHABLE);
}

static void the_forms_of_one_originator_are_one_and_others_stay_apart(void **state)
{
    (void)state;
    assert_string_equal(m2m_inbox_local_id(inbox, "//ours/id-mn/Cx"), "//ours/id-mn/Cx");
    m2m_inbox_set_sp_id(inbox, "ours");
    const char *shortened[][2] = {
        {"/id-mn/Cx", "Cx"}, {"//ours/id-mn/Cx", "Cx"}, {"//ours/id-in/Cx", "/id-in/Cx"},
        {"/Sx", "Sx"},       {"//ours/Sx", "Sx"},
    };
    for (size_t i = 0; i < sizeof shortened / sizeof *shortened; i++)
        assert_string_equal(m2m_inbox_local_id(inbox, shortened[i][0]), shortened[i][1]);
    const char *others[] = {
        "",
        "Cx",
        "/Cx",
        "/id-in/Cx",
        "/id-mn2/Cx",
        "/id-mn",
        "/id-mn/",
        "/id-mn//a/Cx",
        "//theirs/id-mn/Cx",
        "//ours2/id-mn/Cx",
        "//ours",
        "//theirs/Sx",
        "//ours//theirs/id-mn/Cx",
    };
    for (size_t i = 0; i < sizeof others / sizeof *others; i++)
        assert_string_equal(m2m_inbox_local_id(inbox, others[i]), others[i]);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_held_notification_is_dated_by_the_cses_clock),
        TEST(a_step_of_the_cses_clock_is_followed),
        TEST(without_the_cses_clock_the_bindings_bound_is_used),
        TEST(what_was_sent_before_we_started_is_not_handled),
        TEST(a_duplicate_gets_the_first_answer_and_is_not_handled),
        TEST(a_duplicate_of_what_has_been_forgotten_is_not_handled),
        TEST(a_duplicate_waits_for_the_first_answer),
        TEST(unanswered_ones_are_bounded_and_never_keep_out_an_echo),
        TEST(the_forms_of_one_originator_are_one_and_others_stay_apart),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

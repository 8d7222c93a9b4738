#include "ipe/onem2m/inbox.h"

#include "base/json.h"
#include "ipe/onem2m/bounds.h"
#include "ipe/onem2m/workers.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define SECOND USEC_PER_SEC
#define HOUR (3600 * SECOND)
/* The CSE's clock minus our monotonic one. It is years from any true time. */
#define OFFSET (100000 * HOUR)

static struct m2m_inbox *inbox;
static cJSON *content;
static usec_t start; /* the times are made up, from here on */
static atomic_int calls;
static _Atomic usec_t sent_at;
static _Atomic usec_t expires_at;
static sem_t entered;
static sem_t released;

static int handle(void *context, const struct m2m_notification *notification)
{
    (void)context;
    calls++;
    sent_at = notification->sent_at;
    expires_at = notification->expires_at;
    if (strcmp(notification->originator, "Cslow") == 0) {
        sem_post(&entered);
        sem_wait(&released);
    }
    return M2M_TARGET_UNREACHABLE;
}

static int set_up(void **state)
{
    (void)state;
    const char *text = "{\"m2m:sgn\":{\"sur\":\"s\"}}";
    content = json_parse(text, strlen(text));
    inbox = m2m_inbox_open("Cipe", &(struct m2m_handlers){.notification = handle});
    start = clock_monotonic();
    calls = 0;
    sem_init(&entered, 0, 0);
    sem_init(&released, 0, 0);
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
    return m2m_inbox_deliver(inbox, &message, (struct m2m_transit){start + arrived, start + 1})
        .status;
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

static void deliver_slowly(void *job)
{
    (void)job;
    deliver("", "Cslow", OFFSET, SECOND);
}

static void slow_handlers_are_bounded_and_never_keep_out_an_echo(void **state)
{
    (void)state;
    struct m2m_workers *workers = m2m_workers_open(deliver_slowly);
    for (int n = 0; n < M2M_MAX_HANDLERS; n++) {
        assert_true(m2m_workers_submit(workers, NULL));
        sem_wait(&entered);
    }
    for (int n = 0; n < M2M_MAX_QUEUED; n++)
        assert_true(m2m_workers_submit(workers, NULL));
    assert_false(m2m_workers_submit(workers, NULL));
    assert_int_equal(deliver("", "Cw", OFFSET, SECOND), M2M_NOT_ACCEPTABLE);
    assert_int_equal(deliver("", "/id-mn/Cipe", OFFSET, SECOND), M2M_TARGET_UNREACHABLE);

    for (int n = 0; n < M2M_MAX_HANDLERS + M2M_MAX_QUEUED; n++)
        sem_post(&released);
    m2m_workers_stop(workers);
    m2m_workers_free(workers);
    assert_int_equal(calls, M2M_MAX_HANDLERS + M2M_MAX_QUEUED + 1);
}

static void only_our_own_cses_prefix_is_taken_off_an_originator(void **state)
{
    (void)state;
    assert_string_equal(m2m_inbox_local_id(inbox, "/id-mn/Cx"), "Cx");
    const char *others[] = {"Cx", "/id-in/Cx", "/id-mn2/Cx", "/id-mn", "/id-mn/", "/id-mn//a/Cx"};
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
        TEST(slow_handlers_are_bounded_and_never_keep_out_an_echo),
        TEST(only_our_own_cses_prefix_is_taken_off_an_originator),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

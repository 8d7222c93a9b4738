/* The HTTP binding, with one client sending to another's listener. */
#include "ipe/onem2m/client.h"

#include "ipe/onem2m/bounds.h"
#include "tests/unit/failing_allocation.h"

#include <stdlib.h>
#include <string.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define PATIENCE (30 * USEC_PER_SEC)

static struct m2m_settings receiving;
static struct m2m_settings sending;
static struct m2m_client *receiver;
static struct m2m_client *sender;
static struct buf address;
static struct loop *loop;
static struct m2m_notification *held[8];
static int held_count;
static int handled;
static int reconnections;

#define SLOW "{\"m2m:sgn\":{\"sur\":\"slow\"}}"
#define QUICK "{\"m2m:sgn\":{}}"

#define RUN_UNTIL(condition)                                                                       \
    for (usec_t limit = clock_monotonic() + PATIENCE; !(condition); loop_run_once(loop, limit))    \
    assert_true(clock_monotonic() < limit)

struct attempt {
    struct m2m_call call;
    struct m2m_response response;
    int endings;
};

static void handle(void *context, struct m2m_notification *notification)
{
    (void)context;
    handled++;
    if (strcmp(notification->subscription, "slow") == 0)
        held[held_count++] = notification;
    else
        m2m_answer(notification,
                   strcmp(notification->originator, "Csender") == 0 ? M2M_OK : M2M_NO_PRIVILEGE);
}

static void answer_held(void)
{
    while (held_count > 0)
        m2m_answer(held[--held_count], M2M_OK);
}

static void count_reconnection(void *context)
{
    (void)context;
    reconnections++;
}

static int serve_huge_page(void *context, const char *path, struct buf *body)
{
    (void)context, (void)path;
    buf_printf(body, "%*s", (int)M2M_MAX_RESPONSE_BYTES + 1, "");
    return 200;
}

static const struct m2m_handlers handlers = {
    .notification = handle, .page = serve_huge_page, .reconnected = count_reconnection};

static void open_sender(void)
{
    char error[M2M_MESSAGE_SIZE];
    m2m_client_close(sender);
    sender = m2m_client_open(loop, &sending, &handlers, error);
    assert_non_null(sender);
}

static int set_up(void **state)
{
    (void)state;
    char error[M2M_MESSAGE_SIZE];
    loop = loop_open();
    handled = 0;
    receiving = (struct m2m_settings){.url = "http://127.0.0.1/never-asked",
                                      .ae_id = "Creceiver",
                                      .timeout = PATIENCE,
                                      .listen = "127.0.0.1:0"};
    receiver = m2m_client_open(loop, &receiving, &handlers, error);
    assert_true(receiver && m2m_point_of_access(receiver, &address));
    sending = receiving;
    sending.url = buf_text(&address);
    sending.ae_id = "Csender";
    sending.parallel = 2;
    sender = NULL;
    open_sender();
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    answer_held();
    m2m_client_close(sender);
    m2m_client_close(receiver);
    loop_close(loop);
    buf_free(&address);
    return 0;
}

static void on_done(void *context, struct m2m_response *response)
{
    struct attempt *attempt = context;
    attempt->response = *response;
    attempt->response.content = NULL;
    attempt->endings++;
}

static void begin(struct attempt *attempt, struct m2m_request request)
{
    *attempt = (struct attempt){.call = {.done = on_done, .context = attempt}};
    request.operation = request.content ? M2M_NOTIFY : M2M_RETRIEVE;
    request.path = "a b?";
    m2m_send(sender, &attempt->call, &request);
    assert_int_equal(attempt->endings, 0);
}

static struct m2m_response perform(struct m2m_request request)
{
    struct attempt attempt;
    begin(&attempt, request);
    RUN_UNTIL(attempt.endings);
    return attempt.response;
}

static struct m2m_response notify(const char *content)
{
    return perform((struct m2m_request){.content = content});
}

static void begin_slow(struct attempt *attempts, int count)
{
    for (int i = 0; i < count; i++)
        begin(&attempts[i], (struct m2m_request){.content = SLOW});
}

static void an_unanswered_notification_holds_up_no_other_request(void **state)
{
    (void)state;
    struct attempt slow;
    begin_slow(&slow, 1);
    RUN_UNTIL(held_count == 1);
    assert_int_equal(notify(QUICK).status, M2M_OK);
    answer_held();
    RUN_UNTIL(slow.endings);
    assert_int_equal(slow.response.status, M2M_OK);
}

static void calls_beyond_the_limit_wait_unless_they_are_to_go_at_once(void **state)
{
    (void)state;
    struct attempt slow[3];
    begin_slow(slow, 3);
    RUN_UNTIL(held_count >= 2);
    assert_false(m2m_has_room(sender));
    assert_int_equal(perform((struct m2m_request){.content = QUICK, .at_once = true}).status,
                     M2M_OK);
    assert_int_equal(held_count, 2);

    answer_held();
    RUN_UNTIL(held_count == 1 && slow[0].endings && slow[1].endings);
    assert_true(m2m_has_room(sender));
    m2m_cancel(sender, &slow[2].call);
}

static void a_cancelled_call_never_ends_and_frees_its_place(void **state)
{
    (void)state;
    struct attempt slow[3];
    begin_slow(slow, 3);
    RUN_UNTIL(held_count == 2);
    m2m_cancel(sender, &slow[2].call);
    m2m_cancel(sender, &slow[0].call);
    assert_int_equal(notify(QUICK).status, M2M_OK);
    assert_int_equal(held_count, 2);
    answer_held();
    RUN_UNTIL(slow[1].endings);
    assert_int_equal(slow[0].endings + slow[2].endings, 0);
}

static void nothing_is_sent_after_its_deadline(void **state)
{
    (void)state;
    struct m2m_response past = perform((struct m2m_request){.content = QUICK, .deadline = 1});
    struct attempt slow[2];
    begin_slow(slow, 2);
    struct m2m_response queued = perform(
        (struct m2m_request){.content = QUICK, .deadline = clock_monotonic() + 20 * USEC_PER_MS});
    assert_true(past.status == M2M_NO_ANSWER && !past.sent);
    assert_true(queued.status == M2M_NO_ANSWER && !queued.sent);
    RUN_UNTIL(held_count == 2);
    answer_held();
    RUN_UNTIL(slow[0].endings && slow[1].endings);
    assert_int_equal(handled, 2);
}

static void a_mute_peer_is_given_up_on_and_may_have_acted(void **state)
{
    (void)state;
    sending.timeout = USEC_PER_SEC;
    struct m2m_response response = notify(SLOW);
    assert_true(response.status == M2M_NO_ANSWER && response.sent);
}

static void a_peer_that_is_gone_cannot_have_acted(void **state)
{
    (void)state;
    m2m_client_close(receiver);
    receiver = NULL;
    struct m2m_response response = notify(QUICK);
    assert_true(response.status == M2M_NO_ANSWER && !response.sent);
}

static void an_answer_given_just_before_closing_still_leaves(void **state)
{
    (void)state;
    struct attempt slow;
    begin_slow(&slow, 1);
    RUN_UNTIL(held_count == 1);
    answer_held();
    m2m_client_close(receiver);
    receiver = NULL;
    RUN_UNTIL(slow.endings);
    assert_int_equal(slow.response.status, M2M_OK);
}

static void a_lack_of_memory_anywhere_is_never_taken_for_success(void **state)
{
    (void)state;
    int failures = 0;
    for (bool failed = true; failed; failures += failed) {
        open_sender();
        handled = 0;
        allocation_fail_after(failures);
        struct m2m_response response = notify(QUICK);
        failed = allocation_restore();
        assert_int_equal(response.status == M2M_OK, handled == 1);
        assert_true(response.status == M2M_OK || strstr(response.message, "memory"));
    }
    assert_true(failures > 10);
}

static void a_client_that_lacks_memory_does_not_open(void **state)
{
    (void)state;
    char error[M2M_MESSAGE_SIZE];
    for (int spared = 0;; spared++) {
        allocation_fail_after(spared);
        struct m2m_client *client = m2m_client_open(loop, &sending, &handlers, error);
        bool failed = allocation_restore();
        assert_int_equal(client == NULL, failed);
        m2m_client_close(client);
        if (!failed)
            break;
        assert_non_null(strstr(error, "memory"));
    }
}

static void the_address_that_faces_a_named_cse_is_found_without_waiting(void **state)
{
    (void)state;
    struct buf found = {0};
    sending.url = "http://localhost/never-asked";
    sending.listen = "0.0.0.0:0";
    open_sender();
    assert_false(m2m_point_of_access(sender, &found));
    RUN_UNTIL(reconnections == 1);
    assert_true(m2m_point_of_access(sender, &found));
    assert_non_null(strstr(buf_text(&found), "http://127.0.0.1:"));
    buf_free(&found);
}

static void a_refusal_brings_the_peers_reason(void **state)
{
    (void)state;
    struct m2m_response response = notify("{\"m2m:sgn\":");
    assert_int_equal(response.status, M2M_BAD_REQUEST);
    assert_non_null(strstr(response.message, "JSON"));
}

static void too_large_a_response_is_no_answer(void **state)
{
    (void)state;
    struct m2m_response response = perform((struct m2m_request){0});
    assert_int_equal(response.status, M2M_NO_ANSWER);
    assert_non_null(strstr(response.message, "larger than"));
}

static void a_proxy_in_the_environment_is_ignored(void **state)
{
    (void)state;
    setenv("http_proxy", "nonsense://", 1);
    unsetenv("no_proxy");
    unsetenv("NO_PROXY");
    assert_int_equal(notify("{\"m2m:sgn\":{}}").status, M2M_OK);
}

static void each_client_has_a_secret_of_its_own(void **state)
{
    (void)state;
    struct buf other = {0};
    assert_true(m2m_point_of_access(sender, &other));
    assert_int_equal(strlen(strrchr(buf_text(&other), '/')), 33);
    assert_string_not_equal(strrchr(buf_text(&other), '/'), strrchr(buf_text(&address), '/'));
    buf_free(&other);
}

static void a_port_in_use_is_named(void **state)
{
    (void)state;
    const char *authority = buf_text(&address) + strlen("http://");
    char *taken = strndup(authority, strcspn(authority, "/"));
    struct m2m_settings settings = receiving;
    settings.listen = taken;
    char error[M2M_MESSAGE_SIZE];
    assert_null(m2m_client_open(loop, &settings, &handlers, error));
    assert_true(strstr(error, taken) && strstr(error, "already in use"));
    free(taken);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(an_unanswered_notification_holds_up_no_other_request),
        TEST(calls_beyond_the_limit_wait_unless_they_are_to_go_at_once),
        TEST(a_cancelled_call_never_ends_and_frees_its_place),
        TEST(nothing_is_sent_after_its_deadline),
        TEST(a_mute_peer_is_given_up_on_and_may_have_acted),
        TEST(a_peer_that_is_gone_cannot_have_acted),
        TEST(an_answer_given_just_before_closing_still_leaves),
        TEST(a_lack_of_memory_anywhere_is_never_taken_for_success),
        TEST(a_client_that_lacks_memory_does_not_open),
        TEST(the_address_that_faces_a_named_cse_is_found_without_waiting),
        TEST(a_refusal_brings_the_peers_reason),
        TEST(too_large_a_response_is_no_answer),
        TEST(a_proxy_in_the_environment_is_ignored),
        TEST(each_client_has_a_secret_of_its_own),
        TEST(a_port_in_use_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

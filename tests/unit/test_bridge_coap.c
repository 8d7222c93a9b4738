/* A client and a server of ours, over loopback. The system tests have peers that are not. */
#include "base/buf.h"
#include "bridge/coap/coap.h"
#include "bridge/coap/url.h"

#include <netinet/in.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <unistd.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

#define PATIENCE (30 * USEC_PER_SEC)

static const struct coap_key key = {"lamp", (const uint8_t *)"0123456789abcdef", 16};
static const struct coap_peer_events no_events;

static struct loop *loop;
static struct coap_stack *stack;
static struct coap_peer *server, *client; /* each as the other sees it */
static struct sockaddr_storage plain, secure;

static struct {
    int requests, answers;
    struct buf asked, answered, reply;
    struct coap_observer observer;
    struct coap_exchange *held;
    struct coap_result result;
} seen;

static void serve(void *context, struct coap_exchange *exchange, const struct coap_message *request)
{
    (void)context;
    seen.requests++;
    seen.observer = coap_exchange_observer(exchange);
    buf_free(&seen.asked);
    buf_append(&seen.asked, request->body, request->length);
    coap_peer_adopt(client, exchange);
    if (strcmp(request->path, "/hold") == 0)
        seen.held = exchange;
    else
        coap_exchange_reply(exchange, &(struct coap_message){.code = COAP_CONTENT,
                                                             .observe = request->observe,
                                                             .body = seen.reply.data,
                                                             .length = seen.reply.length});
}

static const struct coap_key *find_key(void *context, const char *identity, const char *address)
{
    (void)context;
    (void)address;
    return strcmp(identity, key.identity) == 0 ? &key : NULL;
}

static void note_answer(void *context, const struct coap_result *result)
{
    (void)context;
    seen.answers++;
    seen.result = *result;
    buf_free(&seen.answered);
    buf_append(&seen.answered, result->response.body, result->response.length);
}

static void listen_on(struct sockaddr_storage *address, bool is_secure)
{
    struct sockaddr_in *inet = (struct sockaddr_in *)address;
    int fd = socket(AF_INET, SOCK_DGRAM, 0);

    *inet = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    assert_int_equal(bind(fd, (struct sockaddr *)inet, sizeof *inet), 0);
    assert_int_equal(getsockname(fd, (struct sockaddr *)inet, &(socklen_t){sizeof *inet}), 0);
    assert_false(coap_stack_listen(stack, address, is_secure));
    close(fd);
    assert_true(coap_stack_listen(stack, address, is_secure));
}

static int open_stacks(void **state)
{
    /* The first is critical, so the server would refuse it unless it knew it. */
    static const struct coap_extra_option options[] = {{2049, 2048, false}, {2053, 2048, true}};
    const struct coap_settings settings = {.timeout = PATIENCE,
                                           .handler = serve,
                                           .find_key = find_key,
                                           .extra_options = options,
                                           .extra_option_count = COUNT(options)};
    const char *problem;

    (void)state;
    loop = loop_open();
    stack = coap_stack_open(loop, &settings, &problem);
    listen_on(&plain, false);
    listen_on(&secure, true);
    server = coap_peer_open(stack, &no_events, NULL);
    client = coap_peer_open(stack, &no_events, NULL);
    return coap_peer_connect(server, &plain, NULL) ? 0 : -1;
}

static int close_stacks(void **state)
{
    (void)state;
    if (seen.held)
        coap_exchange_reply_code(seen.held, COAP_CHANGED, NULL);
    coap_peer_close(server);
    coap_peer_close(client);
    coap_stack_close(stack);
    loop_close(loop);
    buf_free(&seen.asked);
    buf_free(&seen.answered);
    buf_free(&seen.reply);
    memset(&seen, 0, sizeof seen);
    return 0;
}

static void wait_for(const int *counter, int count)
{
    for (usec_t end = clock_monotonic() + PATIENCE; *counter < count && clock_monotonic() < end;)
        loop_run_once(loop, end);
    assert_int_equal(*counter, count);
}

static struct coap_request *ask(struct coap_message request, usec_t deadline)
{
    return coap_peer_ask(server, &request, deadline, note_answer, NULL);
}

static void fill(struct buf *body, size_t length)
{
    buf_free(body);
    while (body->length < length)
        buf_printf(body, "%07zu,", body->length);
}

static void test_large_bodies_pass_both_ways(void **state)
{
    (void)state;
    fill(&seen.reply, COAP_BODY_LIMIT);
    for (int round = 1; round <= 2; round++) {
        ask((struct coap_message){.code = COAP_FETCH,
                                  .format = COAP_NUMBER(0),
                                  .path = "/a",
                                  .body = seen.reply.data,
                                  .length = 800},
            USEC_NEVER);
        wait_for(&seen.answers, 2 * round - 1);
        assert_string_equal(buf_text(&seen.answered), seen.reply.data);

        ask(
            (struct coap_message){
                .code = COAP_POST, .path = "/a", .body = seen.reply.data, .length = 5000},
            USEC_NEVER);
        wait_for(&seen.answers, 2 * round);
        assert_int_equal(seen.asked.length, 5000);
        assert_memory_equal(seen.asked.data, seen.reply.data, 5000);
        assert_int_equal(seen.answered.length, COAP_BODY_LIMIT);
        assert_int_equal(seen.requests, 2 * round);
        assert_true(coap_peer_connect(server, &secure, &key));
    }
}

static void test_notifications_until_the_observation_is_cancelled(void **state)
{
    struct coap_message notification = {.code = COAP_CONTENT, .observe = COAP_NUMBER(5)};
    struct buf body = {0};

    (void)state;
    struct coap_request *observation =
        ask((struct coap_message){.code = COAP_GET, .path = "/a", .observe = COAP_NUMBER(0)},
            USEC_NEVER);
    wait_for(&seen.answers, 1);
    struct coap_observer first = seen.observer;

    fill(&body, 3000);
    notification.body = body.data;
    notification.length = body.length;
    coap_peer_notify(client, &first, &notification, true);
    wait_for(&seen.answers, 2);
    assert_true(seen.result.observing);
    assert_string_equal(buf_text(&seen.answered), body.data);

    coap_request_renew(observation);
    wait_for(&seen.answers, 3);
    assert_true(coap_observer_same(&first, &seen.observer));

    coap_request_cancel(observation);
    coap_peer_notify(client, &first, &notification, false);
    ask((struct coap_message){.code = COAP_GET, .path = "/a"}, USEC_NEVER);
    wait_for(&seen.answers, 4);
    assert_false(seen.result.observing);
    buf_free(&body);
}

static void test_a_slow_answer_comes_after_its_acknowledgement(void **state)
{
    (void)state;
    ask((struct coap_message){.code = COAP_POST, .path = "/hold"}, USEC_NEVER);
    wait_for(&seen.requests, 1);
    for (usec_t end = clock_monotonic() + USEC_PER_SEC; clock_monotonic() < end;)
        loop_run_once(loop, end);
    coap_exchange_reply_code(seen.held, COAP_FORBIDDEN, "no");
    seen.held = NULL;
    wait_for(&seen.answers, 1);
    assert_int_equal(seen.result.response.code, COAP_FORBIDDEN);
    assert_int_equal(seen.requests, 1);
}

static void test_deadlines_tell_whether_it_was_sent(void **state)
{
    const struct coap_message request = {.code = COAP_PUT, .path = "/hold"};

    (void)state;
    coap_peer_hold(server, true);
    ask(request, clock_monotonic() + 10 * USEC_PER_MS);
    wait_for(&seen.answers, 1);
    assert_int_equal(seen.result.outcome, COAP_NOT_SENT);

    coap_peer_hold(server, false);
    ask(request, clock_monotonic() + 300 * USEC_PER_MS);
    wait_for(&seen.answers, 2);
    assert_int_equal(seen.result.outcome, COAP_UNANSWERED);
    wait_for(&seen.requests, 1);
}

static void test_the_queue_is_bounded(void **state)
{
    (void)state;
    coap_peer_hold(server, true);
    for (int i = 0; i <= COAP_QUEUE_LIMIT; i++)
        ask((struct coap_message){.code = COAP_GET, .path = "/a"}, USEC_NEVER);
    assert_int_equal(seen.answers, 0);
    wait_for(&seen.answers, 1);
    assert_int_equal(seen.result.outcome, COAP_NOT_SENT);
    coap_peer_hold(server, false);
    wait_for(&seen.answers, COAP_QUEUE_LIMIT + 1);
    assert_int_equal(seen.requests, COAP_QUEUE_LIMIT);
}

static void test_dtls_is_refused_a_descriptor_that_libcoap_cannot_hold(void **state)
{
    int taken[FD_SETSIZE + 1];
    int count = 0;
    struct rlimit limit;

    (void)state;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max}), 0);
    do
        taken[count] = dup(STDERR_FILENO);
    while (taken[count++] < FD_SETSIZE - 1 && count < FD_SETSIZE);
    assert_false(coap_peer_connect(server, &secure, &key));
    while (count > 0)
        close(taken[--count]);
    assert_true(coap_peer_connect(server, &secure, &key));
}

static void note_address(void *context, const struct sockaddr_storage *address, const char *problem)
{
    assert_null(problem);
    *(struct sockaddr_storage *)context = *address;
    seen.answers++;
}

static void test_urls(void **state)
{
    static const char *const bad[] = {"http://a", "coap://", "coap://a:0", "coap://a/rd",
                                      "coap://::1"};
    struct sockaddr_storage address;
    struct coap_url url;

    (void)state;
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_false(coap_url_parse(bad[i], &url));
    assert_true(coap_url_parse("coaps://[::1]/", &url) && url.secure && url.port == 5684);

    assert_true(coap_url_parse("coap://localhost:7", &url));
    coap_lookup_cancel(coap_lookup_start(loop, &url, note_address, &address));
    coap_lookup_start(loop, &url, note_address, &address);
    wait_for(&seen.answers, 1);
    assert_int_equal(ntohs(((struct sockaddr_in *)&address)->sin_port), 7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(test_large_bodies_pass_both_ways, open_stacks,
                                        close_stacks),
        cmocka_unit_test_setup_teardown(test_notifications_until_the_observation_is_cancelled,
                                        open_stacks, close_stacks),
        cmocka_unit_test_setup_teardown(test_a_slow_answer_comes_after_its_acknowledgement,
                                        open_stacks, close_stacks),
        cmocka_unit_test_setup_teardown(test_deadlines_tell_whether_it_was_sent, open_stacks,
                                        close_stacks),
        cmocka_unit_test_setup_teardown(test_the_queue_is_bounded, open_stacks, close_stacks),
        cmocka_unit_test_setup_teardown(test_dtls_is_refused_a_descriptor_that_libcoap_cannot_hold,
                                        open_stacks, close_stacks),
        cmocka_unit_test_setup_teardown(test_urls, open_stacks, close_stacks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

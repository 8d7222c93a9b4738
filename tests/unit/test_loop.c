#include "base/loop.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#define TIMERS 500
#define MESSAGES 10000

static struct loop *loop;
static int count;

static int open_loop(void **state)
{
    (void)state;
    count = 0;
    loop = loop_open();
    return loop ? 0 : -1;
}

static int close_loop(void **state)
{
    (void)state;
    loop_close(loop);
    return 0;
}

static void count_call(void *context)
{
    (void)context;
    count++;
}

static usec_t last_due;

static void check_order(void *context)
{
    const struct loop_timer *timer = context;
    assert_in_range(timer->due, last_due, clock_monotonic());
    last_due = timer->due;
    count++;
}

static void timers_expire_in_order_however_they_were_moved(void **state)
{
    (void)state;
    static struct loop_timer timers[TIMERS];
    unsigned seed = 1;
    usec_t start = clock_monotonic();
    for (int i = 0; i < TIMERS; i++)
        timers[i] = (struct loop_timer){.expired = check_order, .context = &timers[i]};
    for (int step = 0; step < 10 * TIMERS; step++) {
        struct loop_timer *timer = &timers[rand_r(&seed) % TIMERS];
        usec_t due = rand_r(&seed) % 4 ? start + rand_r(&seed) % (20 * USEC_PER_MS) : USEC_NEVER;
        loop_timer_start(loop, timer, due);
    }
    int running = 0;
    for (int i = 0; i < TIMERS; i++)
        running += timers[i].running;
    assert_in_range(running, 1, TIMERS - 1);

    clock_sleep_until(start + 20 * USEC_PER_MS);
    loop_run_once(loop, 0);
    assert_int_equal(count, running);
}

static void start_again(void *timer)
{
    count++;
    loop_timer_start(loop, timer, 0);
}

static void a_timer_that_starts_itself_runs_once_a_turn(void **state)
{
    (void)state;
    struct loop_timer timer = {.expired = start_again, .context = &timer};
    loop_timer_start(loop, &timer, 0);
    loop_run_once(loop, USEC_NEVER);
    loop_run_once(loop, USEC_NEVER);
    assert_int_equal(count, 2);
}

static void stop_both(void *context, unsigned events)
{
    struct loop_watch *watches = context;
    assert_int_equal(events, LOOP_WRITABLE);
    loop_watch_stop(loop, &watches[0]);
    loop_watch_stop(loop, &watches[1]);
    count++;
}

static void a_stopped_watch_is_not_called_though_it_was_ready(void **state)
{
    (void)state;
    int pipes[2][2];
    struct loop_watch watches[2];
    for (int i = 0; i < 2; i++) {
        assert_int_equal(pipe(pipes[i]), 0);
        watches[i] = (struct loop_watch){.ready = stop_both, .context = watches};
        assert_true(loop_watch_start(loop, &watches[i], pipes[i][1], LOOP_WRITABLE));
    }
    loop_run_once(loop, USEC_NEVER);
    assert_int_equal(count, 1);
    for (int i = 0; i < 4; i++)
        close(pipes[i / 2][i % 2]);
}

static struct loop_message messages[MESSAGES];

static void check_turn(void *message)
{
    assert_ptr_equal(message, &messages[count]);
    if (++count == MESSAGES)
        loop_stop(loop);
}

static void *post_all(void *unused)
{
    for (int i = 0; i < MESSAGES; i++) {
        messages[i] = (struct loop_message){.deliver = check_turn, .context = &messages[i]};
        loop_post(loop, &messages[i]);
    }
    return unused;
}

static void messages_from_another_thread_arrive_in_order(void **state)
{
    (void)state;
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, post_all, NULL), 0);
    loop_run(loop);
    pthread_join(thread, NULL);
    assert_int_equal(count, MESSAGES);
}

static void a_waiting_message_is_delivered_once_unless_withdrawn(void **state)
{
    (void)state;
    struct loop_message kept = {.deliver = count_call};
    struct loop_message withdrawn = {.deliver = count_call};
    loop_post(loop, &kept);
    loop_post(loop, &withdrawn);
    loop_post(loop, &kept);
    loop_withdraw(loop, &withdrawn);
    loop_run_once(loop, 0);
    loop_run_once(loop, 0);
    assert_int_equal(count, 1);
}

#define HOUR (3600 * USEC_PER_SEC)

struct posting {
    usec_t due;
    int count;
};

static void *post_to_a_sleeping_loop(void *context)
{
    const struct posting *posting = context;
    usleep(20000);
    for (int i = 0; i < posting->count; i++) {
        messages[i] = (struct loop_message){.deliver = count_call};
        loop_post_by(loop, &messages[i], posting->due);
    }
    return NULL;
}

/* Returns when the first message was delivered. */
static usec_t run_until_delivery(struct posting posting, usec_t until)
{
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, post_to_a_sleeping_loop, &posting), 0);
    while (count == 0)
        loop_run_once(loop, until);
    pthread_join(thread, NULL);
    return clock_monotonic();
}

static void a_message_that_can_wait_leaves_the_loop_asleep(void **state)
{
    (void)state;
    usec_t until = clock_monotonic() + 200 * USEC_PER_MS;
    assert_true(run_until_delivery((struct posting){until + HOUR, 1}, until) >= until);
}

static void a_loop_that_would_sleep_past_a_message_is_woken(void **state)
{
    (void)state;
    usec_t until = clock_monotonic() + 30 * USEC_PER_SEC;
    assert_true(run_until_delivery((struct posting){until - 1, 1}, until) < until - 1);
}

static void many_messages_wake_the_loop_though_each_can_wait(void **state)
{
    (void)state;
    usec_t until = clock_monotonic() + 30 * USEC_PER_SEC;
    assert_true(run_until_delivery((struct posting){until + HOUR, 100}, until) < until);
}

static void expect_one_call(void *context, unsigned events)
{
    (void)context, (void)events;
    assert_int_equal(count++, 1);
}

static void a_message_that_waited_goes_ahead_of_a_watch(void **state)
{
    (void)state;
    int ends[2];
    struct loop_watch watch = {.ready = expect_one_call};
    struct loop_message message = {.deliver = count_call};
    assert_int_equal(pipe(ends), 0);
    assert_true(loop_watch_start(loop, &watch, ends[1], LOOP_WRITABLE));
    loop_post_by(loop, &message, clock_monotonic() + HOUR);
    loop_run_once(loop, USEC_NEVER);
    assert_int_equal(count, 2);
    close(ends[0]);
    close(ends[1]);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, open_loop, close_loop)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(timers_expire_in_order_however_they_were_moved),
        TEST(a_timer_that_starts_itself_runs_once_a_turn),
        TEST(a_stopped_watch_is_not_called_though_it_was_ready),
        TEST(messages_from_another_thread_arrive_in_order),
        TEST(a_waiting_message_is_delivered_once_unless_withdrawn),
        TEST(a_message_that_can_wait_leaves_the_loop_asleep),
        TEST(a_loop_that_would_sleep_past_a_message_is_woken),
        TEST(many_messages_wake_the_loop_though_each_can_wait),
        TEST(a_message_that_waited_goes_ahead_of_a_watch),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

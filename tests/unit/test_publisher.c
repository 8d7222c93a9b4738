/* Publishers and their turns, against a simulated clock and CSE. */
#include "base/json.h"
#include "ipe/ae/publisher.h"
#include "ipe/ae/turns.h"
#include "ipe/onem2m/primitive.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define MODULES 20
#define MOST_UPDATES 8192
#define STEP (5 * USEC_PER_MS)
#define SECOND USEC_PER_SEC

/* A module whose readings count up from 1, and the CSE's copy of it. */
struct module {
    struct publisher publisher;
    struct turn turn;
    usec_t period; /* 0 for none */
    int read;
    usec_t answer_at;

    int status;       /* of an UPDATE; 0 for success */
    int lost_answers; /* so many more UPDATEs are stored, and not confirmed */
    int attempts;
    int updates[MOST_UPDATES];
    int update_count;
    usec_t stale_since; /* when the CSE last had the latest reading */
    usec_t longest_stale;
};

static struct {
    usec_t now;
    usec_t round_trip;
    bool is_down;
    enum publisher_order order;
    struct outbox *outbox;
    struct turns turns;
    struct module modules[MODULES];
} site;

static int open_site(void **state)
{
    (void)state;
    memset(&site, 0, sizeof site);
    site.now = 1000 * SECOND;
    site.round_trip = 200 * USEC_PER_MS;
    site.turns.slots = 1;
    site.outbox = outbox_open(100000);
    for (int i = 0; i < MODULES; i++) {
        char target[16];
        snprintf(target, sizeof target, "d/m%d", i);
        publisher_init(&site.modules[i].publisher, outbox_queue(site.outbox, target));
        site.modules[i].turn.context = &site.modules[i];
    }
    return 0;
}

static int close_site(void **state)
{
    (void)state;
    for (int i = 0; i < MODULES; i++)
        cJSON_Delete(site.modules[i].publisher.attributes);
    outbox_close(site.outbox);
    return 0;
}

static int shown(const struct module *module)
{
    return module->update_count ? module->updates[module->update_count - 1] : 0;
}

static int64_t take_reading(struct module *module)
{
    char text[48];
    snprintf(text, sizeof text, "{\"n\":%d,\"dgt\":\"t\"}", ++module->read);
    return outbox_push(module->publisher.queue, text, OUTBOX_APPEND, site.now);
}

static void take_readings(struct module *module, int count)
{
    while (count-- > 0)
        take_reading(module);
}

static void answer(struct module *module)
{
    struct publisher *publisher = &module->publisher;
    int number = json_member(publisher->attributes, "n")->valueint;
    turns_release(&site.turns, &module->turn);
    if (publisher->phase == PUBLISHER_CHECKING) {
        publisher_end(publisher,
                      shown(module) == number ? PUBLISHER_DELIVERED : PUBLISHER_NOT_THERE,
                      site.now);
        return;
    }
    module->attempts++;
    if (!module->status) {
        assert_true(module->update_count < MOST_UPDATES);
        module->updates[module->update_count++] = number;
    }
    if (!module->status && module->lost_answers == 0) {
        publisher_end(publisher, PUBLISHER_DELIVERED, site.now);
        return;
    }
    module->lost_answers -= module->lost_answers > 0;
    bool is_unknown = module->status == M2M_NO_ANSWER || module->status == M2M_TIMEOUT;
    publisher_end(publisher, is_unknown ? PUBLISHER_UNKNOWN : PUBLISHER_FAILED, site.now);
    if (retry_judge_reading(&publisher->retry, module->status, site.now) == RETRY_NEVER)
        publisher_give_up(publisher);
}

static void step_module(struct module *module)
{
    struct publisher *publisher = &module->publisher;
    if (publisher->phase != PUBLISHER_IDLE && site.now >= module->answer_at)
        answer(module);
    if (shown(module) == module->read || site.is_down || !module->stale_since)
        module->stale_since = site.now;
    if (site.now - module->stale_since > module->longest_stale)
        module->longest_stale = site.now - module->stale_since;
    if (module->period && site.now % module->period == 0)
        take_reading(module);
    if (publisher->phase != PUBLISHER_IDLE)
        return;
    struct publisher_plan plan = publisher_plan(publisher, site.order, site.now);
    enum turns_lane lane = plan.urgent_at <= site.now ? TURNS_URGENT : TURNS_READINGS;
    if (plan.due <= site.now && !site.is_down)
        turns_join(&site.turns, &module->turn, publisher->retry.pause ? TURNS_RETRIES : lane);
    else
        turns_leave(&site.turns, &module->turn);
}

static void run_for(usec_t time)
{
    for (usec_t end = site.now + time; site.now < end; site.now += STEP) {
        for (int i = 0; i < MODULES; i++)
            step_module(&site.modules[i]);
        for (struct turn *turn; (turn = turns_take(&site.turns));) {
            struct module *module = turn->context;
            publisher_begin(&module->publisher, site.order, site.now);
            module->answer_at =
                site.now + (module->status == M2M_TIMEOUT ? 10 * SECOND : site.round_trip);
        }
    }
}

static void assert_each_once_in_order(const struct module *module)
{
    assert_int_equal(module->update_count, module->read);
    for (int i = 0; i < module->update_count; i++)
        assert_int_equal(module->updates[i], i + 1);
}

/* With copies of the present state in between. */
static void assert_history_is_whole(const struct module *module)
{
    int next = 1;
    for (int i = 0; i < module->update_count; i++)
        next += module->updates[i] == next;
    assert_int_equal(next, module->read + 1);
    assert_int_equal(shown(module), module->read);
}

static void twenty_modules_stay_fresh_on_a_distant_cse(void **state)
{
    (void)state;
    site.turns.slots = 16;
    for (int i = 0; i < MODULES; i++)
        site.modules[i].period = SECOND;
    run_for(35 * SECOND);
    for (int i = 0; i < MODULES; i++) {
        assert_each_once_in_order(&site.modules[i]);
        assert_true(site.modules[i].longest_stale <= 2 * site.round_trip);
    }
}

static void a_backlog_takes_no_more_than_its_share_of_the_turns(void **state)
{
    (void)state;
    take_readings(&site.modules[0], 3000);
    take_readings(&site.modules[1], 10);
    run_for(21 * site.round_trip);
    assert_each_once_in_order(&site.modules[1]);
    assert_int_equal(site.modules[0].update_count, 10);
}

static void an_awaited_reading_passes_other_modules_and_keeps_its_own_order(void **state)
{
    (void)state;
    for (int i = 1; i < MODULES; i++)
        take_readings(&site.modules[i], 150);
    run_for(SECOND);
    struct module *module = &site.modules[0];
    take_readings(module, 2);
    publisher_mark_urgent(&module->publisher, take_reading(module), site.now);
    run_for(7 * site.round_trip);
    assert_each_once_in_order(module);
}

static void an_awaited_reading_passes_a_long_backlog_of_its_own_module(void **state)
{
    (void)state;
    struct module *module = &site.modules[0];
    take_readings(module, 3000);
    run_for(SECOND);
    publisher_mark_urgent(&module->publisher, take_reading(module), site.now);
    run_for(2500 * USEC_PER_MS);
    assert_int_equal(shown(module), 3001);
    run_for(500 * USEC_PER_MS);
    assert_int_equal(shown(module), 3001);
    site.round_trip = STEP;
    run_for(20 * SECOND);
    assert_history_is_whole(module);
    assert_int_equal(module->update_count, 3002);
}

static void a_cse_that_stood_still_is_no_reason_to_break_the_order(void **state)
{
    (void)state;
    struct module *module = &site.modules[0];
    site.round_trip = 20 * USEC_PER_MS;
    module->lost_answers = 1;
    take_readings(module, 50);
    publisher_mark_urgent(&module->publisher, take_reading(module), site.now);
    run_for(site.round_trip + STEP);
    site.is_down = true;
    run_for(10 * SECOND);
    site.is_down = false;
    run_for(2 * SECOND);
    assert_each_once_in_order(module);
}

static void latest_first_shows_the_present_at_once_and_never_for_long_the_past(void **state)
{
    (void)state;
    site.order = PUBLISHER_LATEST_FIRST;
    site.turns.slots = 16;
    site.round_trip = 50 * USEC_PER_MS;
    site.is_down = true;
    for (int i = 0; i < MODULES; i++)
        site.modules[i].period = SECOND;
    run_for(150 * SECOND);
    site.modules[0].period = 0; /* no new reading will put this one right */
    site.is_down = false;
    run_for(3 * site.round_trip);
    for (int i = 0; i < MODULES; i++)
        assert_true(site.modules[i].updates[0] >= 150);

    run_for(60 * SECOND + SECOND / 2);
    for (int i = 0; i < MODULES; i++) {
        assert_history_is_whole(&site.modules[i]);
        assert_true(site.modules[i].longest_stale < 1500 * USEC_PER_MS);
    }
    /* Afterwards each reading is sent once again. */
    int before = site.modules[1].update_count;
    run_for(10 * SECOND);
    assert_int_equal(site.modules[1].update_count, before + 10);
}

static void latest_first_leaves_the_present_standing_at_a_stop(void **state)
{
    (void)state;
    struct module *module = &site.modules[0];
    site.order = PUBLISHER_LATEST_FIRST;
    take_readings(module, 100);
    site.now += 10 * SECOND;
    run_for(1500 * USEC_PER_MS);
    assert_int_equal(shown(module), 1);
    site.order = PUBLISHER_LATEST_ONLY;
    run_for(SECOND);
    assert_int_equal(shown(module), 100);
    run_for(5 * SECOND);
    assert_int_equal(shown(module), 100);
}

static void resources_that_time_out_back_off_keep_their_readings_and_hold_up_no_other(void **state)
{
    (void)state;
    site.turns.slots = 4;
    for (int i = 0; i < 10; i++) {
        site.modules[i].period = SECOND;
        site.modules[i].status = i > 0 ? M2M_TIMEOUT : 0;
    }
    run_for(40 * SECOND); /* each fails for the first time */
    site.modules[0].longest_stale = 0;
    run_for(300 * SECOND);
    assert_true(site.modules[0].longest_stale <= site.round_trip);
    assert_true(retry_is_lasting(&site.modules[1].publisher.retry));

    for (int i = 0; i < 10; i++)
        site.modules[i].period = site.modules[i].status = 0;
    run_for(200 * SECOND);
    for (int i = 0; i < 10; i++)
        assert_each_once_in_order(&site.modules[i]);
}

static void a_reading_whose_answer_was_lost_is_not_sent_again(void **state)
{
    (void)state;
    site.modules[0].lost_answers = 3;
    take_readings(&site.modules[0], 5);
    run_for(10 * SECOND);
    assert_each_once_in_order(&site.modules[0]);
}

static void refused_content_is_given_up_at_once_and_an_error_at_the_third_time(void **state)
{
    (void)state;
    const int statuses[] = {M2M_BAD_REQUEST, M2M_INTERNAL_ERROR, M2M_REMOTE_UNREACHABLE};
    for (int i = 0; i < 3; i++) {
        site.modules[i].status = statuses[i];
        take_reading(&site.modules[i]);
    }
    run_for(60 * SECOND);
    assert_int_equal(site.modules[0].attempts, 1);
    assert_int_equal(site.modules[1].attempts, 3);
    assert_in_range(site.modules[2].attempts, 8, 15);
    assert_int_equal(outbox_stats(site.outbox)->rejected, 2);
    assert_int_equal(outbox_stats(site.outbox)->depth, 1);
}

static void errors_for_a_few_minutes_cost_few_readings_of_a_backlog(void **state)
{
    (void)state;
    struct module *module = &site.modules[0];
    site.round_trip = 4 * STEP;
    module->status = M2M_INTERNAL_ERROR;
    take_readings(module, 1000);
    run_for(300 * SECOND);
    int rejected = (int)outbox_stats(site.outbox)->rejected;
    assert_in_range(rejected, 1, 15);
    assert_int_equal(module->attempts / 3, rejected);

    module->status = 0;
    run_for(60 * SECOND);
    assert_int_equal(module->update_count, 1000 - rejected);
}

static void a_backlog_that_always_fails_does_not_keep_later_readings_for_ever(void **state)
{
    (void)state;
    struct module *module = &site.modules[0];
    site.round_trip = 4 * STEP;
    module->status = M2M_INTERNAL_ERROR;
    take_readings(module, 1000);
    run_for(1000 * SECOND);
    assert_int_equal(outbox_stats(site.outbox)->rejected, 1000);
    assert_int_equal(module->attempts, 3000);
}

static void a_write_withdraws_the_pending_update_of_its_points(void **state)
{
    (void)state;
    struct publisher *publisher = &site.modules[0].publisher;
    outbox_push(publisher->queue, "{\"n\":1,\"on\":false}", OUTBOX_APPEND, site.now);
    publisher_begin(publisher, site.order, site.now);
    cJSON *sent = cJSON_Duplicate(publisher->attributes, true);
    publisher_begin_write(publisher, (const char *const[]){"on"}, 1);
    assert_false(publisher_delays_writer(publisher));
    publisher_end_write(publisher, site.now);
    assert_false(publisher_consent(publisher, sent));
    publisher_end(publisher, PUBLISHER_WITHDRAWN, site.now);

    assert_true(publisher_plan(publisher, site.order, site.now).due > site.now);
    publisher_begin(publisher, site.order, site.now + SECOND);
    assert_null(json_member(publisher->attributes, "on"));
    assert_false(publisher_consent(publisher, sent));
    assert_true(publisher_consent(publisher, publisher->attributes));
    assert_true(publisher_delays_writer(publisher));
    cJSON_Delete(sent);
}

static void writes_without_end_cannot_keep_a_reading_from_the_cse(void **state)
{
    (void)state;
    struct module *module = &site.modules[0];
    struct publisher *publisher = &module->publisher;
    usec_t start = site.now;
    take_reading(module);
    for (; !outbox_is_empty(publisher->queue); site.now += STEP) {
        assert_true(site.now < start + SECOND);
        if (!publisher_delays_writer(publisher))
            publisher_end_write(publisher, site.now);
        if (publisher->phase == PUBLISHER_SENDING)
            publisher_end(publisher,
                          publisher_consent(publisher, publisher->attributes) ? PUBLISHER_DELIVERED
                                                                              : PUBLISHER_WITHDRAWN,
                          site.now);
        else if (publisher_plan(publisher, site.order, site.now).due <= site.now)
            publisher_begin(publisher, site.order, site.now);
    }
    assert_int_equal(outbox_stats(site.outbox)->delivered, 1);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, open_site, close_site)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(twenty_modules_stay_fresh_on_a_distant_cse),
        TEST(a_backlog_takes_no_more_than_its_share_of_the_turns),
        TEST(an_awaited_reading_passes_other_modules_and_keeps_its_own_order),
        TEST(an_awaited_reading_passes_a_long_backlog_of_its_own_module),
        TEST(a_cse_that_stood_still_is_no_reason_to_break_the_order),
        TEST(latest_first_shows_the_present_at_once_and_never_for_long_the_past),
        TEST(latest_first_leaves_the_present_standing_at_a_stop),
        TEST(resources_that_time_out_back_off_keep_their_readings_and_hold_up_no_other),
        TEST(a_reading_whose_answer_was_lost_is_not_sent_again),
        TEST(refused_content_is_given_up_at_once_and_an_error_at_the_third_time),
        TEST(errors_for_a_few_minutes_cost_few_readings_of_a_backlog),
        TEST(a_backlog_that_always_fails_does_not_keep_later_readings_for_ever),
        TEST(a_write_withdraws_the_pending_update_of_its_points),
        TEST(writes_without_end_cannot_keep_a_reading_from_the_cse),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

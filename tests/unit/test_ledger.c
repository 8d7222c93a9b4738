/* Which notifications are requests. The randomized test plays a CSE, two runs of a gateway and
 * writers, and loses, repeats and reorders the notifications and responses between them. */
#include "base/json.h"
#include "ipe/ae/dialect/ledger.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define POINTS 3
#define STEPS 600
#define SEEDS 150

static const char *const names[POINTS] = {"a", "b", "c"};

static struct ledger_state state_of(int64_t tag, const char *mark, const char *values)
{
    struct ledger_state state = {.tag = tag, .values = json_parse(values, strlen(values))};
    snprintf(state.mark, sizeof state.mark, "%s", mark);
    return state;
}

static void start(struct ledger *ledger, int64_t tag, const char *mark, const char *values)
{
    struct ledger_state state = state_of(tag, mark, values);
    ledger_start(ledger, &state);
    cJSON_Delete(state.values);
}

static void retrieved(struct ledger *ledger, int64_t tag, const char *mark, const char *values)
{
    struct ledger_state state = state_of(tag, mark, values);
    ledger_note_retrieved(ledger, &state);
    cJSON_Delete(state.values);
}

static void sending(struct ledger *ledger, const char *mark, const char *values)
{
    struct ledger_state update = state_of(0, mark, values);
    ledger_note_sending(ledger, &update);
    cJSON_Delete(update.values);
}

static void own(struct ledger *ledger, int64_t tag, const char *mark, const char *values)
{
    struct ledger_state state = state_of(tag, mark, values);
    ledger_note_own(ledger, &state);
    cJSON_Delete(state.values);
}

static void expect(struct ledger *ledger, int64_t tag, const char *mark, const char *values,
                   enum ledger_verdict verdict, const char *request)
{
    struct ledger_state state = state_of(tag, mark, values);
    assert_int_equal(ledger_judge(ledger, &state), verdict);
    cJSON *taken = ledger_take(ledger, &state);
    struct buf text = {0};
    if (taken)
        json_print(&text, taken);
    assert_string_equal(buf_text(&text), request);
    buf_free(&text);
    cJSON_Delete(taken);
    cJSON_Delete(state.values);
}

static void a_request_is_what_differs_under_the_same_mark(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 4, "m1", "{\"a\":1,\"b\":9007199254740992,\"c\":2.50}");
    expect(&ledger, 5, "m1", "{\"a\":1,\"b\":9007199254740993,\"c\":2.5}", LEDGER_REQUEST,
           "{\"b\":9007199254740993}");
    sending(&ledger, "m2", "{\"a\":7,\"b\":0,\"c\":null}");
    expect(&ledger, 6, "m2", "{\"a\":7,\"b\":0}", LEDGER_NOTHING, "");
    expect(&ledger, 7, "m2", "{\"b\":0}", LEDGER_REQUEST, "{\"a\":null}");
    expect(&ledger, 7, "m2", "{\"b\":0}", LEDGER_NOTHING, "");
    ledger_free(&ledger);
}

static void a_gap_loses_the_request_and_the_next_one_works(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 4, "m1", "{\"a\":1}");
    expect(&ledger, 6, "m1", "{\"a\":3}", LEDGER_EARLY, "");
    expect(&ledger, 5, "m1", "{\"a\":2}", LEDGER_LOST, "");
    expect(&ledger, 7, "m1", "{\"a\":4}", LEDGER_REQUEST, "{\"a\":4}");
    ledger_free(&ledger);
}

static void a_retrieval_closes_a_gap_in_which_nothing_changed(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 0, "m1", "{\"a\":1}");
    retrieved(&ledger, 3, "m1", "{\"a\":1}");
    expect(&ledger, 1, "m1", "{\"a\":5}", LEDGER_LOST, "");
    retrieved(&ledger, 4, "m1", "{\"a\":2}");
    expect(&ledger, 4, "m1", "{\"a\":2}", LEDGER_REQUEST, "{\"a\":2}");
    ledger_free(&ledger);
}

static void nothing_is_built_on_a_number_that_two_states_had(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 4, "m1", "{\"a\":0,\"b\":0}");
    expect(&ledger, 5, "m1", "{\"a\":1,\"b\":0}", LEDGER_REQUEST, "{\"a\":1}");
    expect(&ledger, 5, "m1", "{\"a\":0,\"b\":9}", LEDGER_LOST, "");
    expect(&ledger, 6, "m1", "{\"a\":0,\"b\":8}", LEDGER_LOST, "");
    ledger_free(&ledger);
}

static void writes_work_again_after_the_cse_went_back_to_a_backup(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 90, "m9", "{\"a\":1}");
    expect(&ledger, 11, "m1", "{\"a\":5}", LEDGER_LOST, "");
    sending(&ledger, "m10", "{\"a\":1}");
    own(&ledger, 12, "m10", "{\"a\":1}");
    expect(&ledger, 13, "m10", "{\"a\":5}", LEDGER_REQUEST, "{\"a\":5}");
    ledger_free(&ledger);
}

static void a_number_from_before_the_backup_does_not_block_writes(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 10, "m1", "{\"a\":1}");
    expect(&ledger, 90, "m9", "{\"a\":5}", LEDGER_LOST, "");
    sending(&ledger, "m10", "{\"a\":1}");
    own(&ledger, 11, "m10", "{\"a\":1}");
    expect(&ledger, 12, "m10", "{\"a\":5}", LEDGER_REQUEST, "{\"a\":5}");
    ledger_free(&ledger);
}

static void requests_are_not_repeated_after_the_numbers_went_back(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 4, "m1", "{\"a\":0}");
    sending(&ledger, "m2", "{}");
    expect(&ledger, 5, "m1", "{\"a\":1}", LEDGER_REQUEST, "{\"a\":1}");
    expect(&ledger, 6, "m1", "{\"a\":2}", LEDGER_REQUEST, "{\"a\":2}");
    expect(&ledger, 7, "m1", "{\"a\":3}", LEDGER_REQUEST, "{\"a\":3}");
    own(&ledger, 5, "m2", "{\"a\":0}");
    expect(&ledger, 6, "m1", "{\"a\":2}", LEDGER_LOST, "");
    expect(&ledger, 7, "m1", "{\"a\":3}", LEDGER_LOST, "");
    ledger_free(&ledger);
}

static void an_update_of_ours_that_is_stored_twice_is_no_request(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 4, "m1", "{\"a\":0}");
    sending(&ledger, "m2", "{\"a\":1}");
    expect(&ledger, 5, "m2", "{\"a\":1}", LEDGER_NOTHING, "");
    expect(&ledger, 6, "m2", "{\"a\":2}", LEDGER_REQUEST, "{\"a\":2}");
    expect(&ledger, 7, "m2", "{\"a\":1}", LEDGER_LOST, "");
    own(&ledger, 7, "m2", "{\"a\":1}");
    expect(&ledger, 8, "m2", "{\"a\":2}", LEDGER_REQUEST, "{\"a\":2}");
    expect(&ledger, 9, "m2", "{\"a\":1}", LEDGER_REQUEST, "{\"a\":1}");
    ledger_free(&ledger);
}

static void a_request_is_not_hidden_by_a_response_that_shows_it(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 4, "m1", "{\"a\":0}");
    sending(&ledger, "m2", "{\"a\":1}");
    expect(&ledger, 5, "m2", "{\"a\":1}", LEDGER_NOTHING, "");
    own(&ledger, 6, "m2", "{\"a\":2}");
    expect(&ledger, 6, "m2", "{\"a\":2}", LEDGER_REQUEST, "{\"a\":2}");
    ledger_free(&ledger);
}

static void nothing_is_a_request_on_a_cse_that_drops_marks(void **state)
{
    (void)state;
    struct ledger ledger = {0};
    start(&ledger, 4, "", "{\"a\":0}");
    sending(&ledger, "m1", "{\"a\":1}");
    expect(&ledger, 5, "", "{\"a\":1}", LEDGER_LOST, "");
    own(&ledger, 5, "", "{\"a\":1}");
    sending(&ledger, "m2", "{\"a\":2}");
    sending(&ledger, "m3", "{\"a\":3}");
    expect(&ledger, 6, "", "{\"a\":2}", LEDGER_LOST, "");
    ledger_free(&ledger);
}

/* One state of the resource, and the truth about who made it. */
struct version {
    unsigned mark;
    int values[POINTS];
    bool requested[POINTS]; /* by a writer */
    bool carried_out;
};

struct world {
    unsigned seed;
    struct version history[STEPS + 1]; /* by tag */
    int newest;
    int notified; /* up to here, each has been delivered or passed over */
    int last_carried_out;
    unsigned marks;
    int requests;
    int writes;
    struct ledger ledger;
};

static int chance(struct world *world, int range)
{
    return rand_r(&world->seed) % range;
}

static struct ledger_state sighting(const struct world *world, int tag)
{
    const struct version *version = &world->history[tag];
    char mark[LEDGER_MARK_SIZE];
    char values[64];
    snprintf(mark, sizeof mark, "m%u", version->mark);
    snprintf(values, sizeof values, "{\"a\":%d,\"b\":%d,\"c\":%d}", version->values[0],
             version->values[1], version->values[2]);
    return state_of(tag, mark, values);
}

/* Values are few, so that ours and a writer's are often alike. */
static void update(struct world *world, bool by_writer)
{
    const struct version *before = &world->history[world->newest];
    struct version *version = &world->history[++world->newest];
    *version = (struct version){.mark = by_writer ? before->mark : ++world->marks};
    for (size_t i = 0; i < POINTS; i++) {
        bool included = chance(world, 2);
        version->values[i] = included ? chance(world, 3) : before->values[i];
        version->requested[i] = included && by_writer;
    }
    world->requests +=
        by_writer && memcmp(version->values, before->values, sizeof before->values) != 0;
}

static void respond(struct world *world, void (*note)(struct ledger *, const struct ledger_state *))
{
    struct ledger_state state = sighting(world, world->newest);
    note(&world->ledger, &state);
    cJSON_Delete(state.values);
}

static void send_own(struct world *world)
{
    update(world, false);
    respond(world, ledger_note_sending);
}

static void check_request(struct world *world, int tag, const cJSON *request)
{
    struct version *version = &world->history[tag];
    assert_false(version->carried_out);
    assert_true(tag > world->last_carried_out);
    for (size_t i = 0; i < POINTS; i++) {
        const cJSON *value = json_member(request, names[i]);
        assert_true(!value || (version->requested[i] && value->valueint == version->values[i]));
        assert_true(value || version->values[i] == world->history[tag - 1].values[i]);
    }
    version->carried_out = true;
    world->last_carried_out = tag;
    world->writes++;
}

static void notify(struct world *world, int tag)
{
    struct ledger_state state = sighting(world, tag);
    cJSON *request = ledger_take(&world->ledger, &state);
    if (request)
        check_request(world, tag, request);
    cJSON_Delete(request);
    cJSON_Delete(state.values);
}

static void misbehave(struct world *world)
{
    int waiting = world->newest - world->notified;
    switch (chance(world, 7)) {
    case 0: /* a lost notification */
        world->notified += waiting > 0;
        break;
    case 1: /* a replay of any age */
        notify(world, chance(world, world->newest + 1));
        break;
    case 2: /* a recent one, again or early */
        notify(world, world->newest - chance(world, world->newest < 4 ? 1 : 4));
        break;
    case 3: /* an update of ours whose response never came, or one of an earlier run */
        if (chance(world, 2))
            send_own(world);
        else
            update(world, false);
        break;
    case 4:
        if (chance(world, 4) == 0)
            respond(world, ledger_start); /* a restart */
        break;
    case 5:
        respond(world, ledger_note_retrieved);
        break;
    default:
        notify(world, world->notified);
        break;
    }
}

static void play(struct world *world, bool faulty)
{
    respond(world, ledger_start);
    for (int step = 0; step < STEPS; step++) {
        int event = chance(world, faulty ? 10 : 8);
        if (event == 0) {
            update(world, true);
        } else if (event == 1) {
            send_own(world);
            respond(world, ledger_note_own);
        } else if (event >= 8) {
            misbehave(world);
        } else if (world->notified < world->newest) {
            notify(world, ++world->notified);
        }
    }
    while (world->notified < world->newest)
        notify(world, ++world->notified);
    ledger_free(&world->ledger);
}

static void no_echo_replay_reordering_or_restart_causes_a_write(void **state)
{
    (void)state;
    int requests = 0;
    int writes = 0;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        struct world world = {.seed = seed};
        play(&world, true);
        requests += world.requests;
        writes += world.writes;
    }
    assert_in_range(writes, requests / 2, requests - 1);
}

static void without_faults_every_request_is_carried_out(void **state)
{
    (void)state;
    for (unsigned seed = 1; seed <= SEEDS; seed++) {
        struct world world = {.seed = seed};
        play(&world, false);
        assert_true(world.requests > 0);
        assert_int_equal(world.writes, world.requests);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_request_is_what_differs_under_the_same_mark),
        cmocka_unit_test(a_gap_loses_the_request_and_the_next_one_works),
        cmocka_unit_test(a_retrieval_closes_a_gap_in_which_nothing_changed),
        cmocka_unit_test(nothing_is_built_on_a_number_that_two_states_had),
        cmocka_unit_test(writes_work_again_after_the_cse_went_back_to_a_backup),
        cmocka_unit_test(a_number_from_before_the_backup_does_not_block_writes),
        cmocka_unit_test(requests_are_not_repeated_after_the_numbers_went_back),
        cmocka_unit_test(an_update_of_ours_that_is_stored_twice_is_no_request),
        cmocka_unit_test(a_request_is_not_hidden_by_a_response_that_shows_it),
        cmocka_unit_test(nothing_is_a_request_on_a_cse_that_drops_marks),
        cmocka_unit_test(no_echo_replay_reordering_or_restart_causes_a_write),
        cmocka_unit_test(without_faults_every_request_is_carried_out),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Which notifications are requests. The randomized test plays a CSE, two runs of a gateway and
 * writers, and loses, repeats and reorders the notifications and responses between them. */
#include "base/json.h"
#include "ipe/ae/dialect/tag_history.h"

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

static struct tag_state state_of(int64_t tag, const char *mark, const char *values)
{
    struct tag_state state = {.tag = tag, .values = json_parse(values, strlen(values))};
    snprintf(state.mark, sizeof state.mark, "%s", mark);
    return state;
}

static void start(struct tag_history *history, int64_t tag, const char *mark, const char *values)
{
    struct tag_state state = state_of(tag, mark, values);
    tag_history_start(history, &state);
    cJSON_Delete(state.values);
}

static void retrieved(struct tag_history *history, int64_t tag, const char *mark,
                      const char *values)
{
    struct tag_state state = state_of(tag, mark, values);
    tag_history_note_retrieved(history, &state);
    cJSON_Delete(state.values);
}

static void sending(struct tag_history *history, const char *mark, const char *values)
{
    struct tag_state update = state_of(0, mark, values);
    tag_history_note_sending(history, &update);
    cJSON_Delete(update.values);
}

static void own(struct tag_history *history, int64_t tag, const char *mark, const char *values)
{
    struct tag_state state = state_of(tag, mark, values);
    tag_history_note_own(history, &state);
    cJSON_Delete(state.values);
}

static void expect(struct tag_history *history, int64_t tag, const char *mark, const char *values,
                   enum tag_verdict verdict, const char *request)
{
    struct tag_state state = state_of(tag, mark, values);
    assert_int_equal(tag_history_judge(history, &state), verdict);
    cJSON *taken = tag_history_take(history, &state);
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
    struct tag_history history = {0};
    start(&history, 4, "m1", "{\"a\":1,\"b\":9007199254740992,\"c\":2.50}");
    expect(&history, 5, "m1", "{\"a\":1,\"b\":9007199254740993,\"c\":2.5}", TAG_REQUEST,
           "{\"b\":9007199254740993}");
    sending(&history, "m2", "{\"a\":7,\"b\":0,\"c\":null}");
    expect(&history, 6, "m2", "{\"a\":7,\"b\":0}", TAG_NOTHING, "");
    expect(&history, 7, "m2", "{\"b\":0}", TAG_REQUEST, "{\"a\":null}");
    expect(&history, 7, "m2", "{\"b\":0}", TAG_NOTHING, "");
    tag_history_free(&history);
}

static void a_gap_loses_the_request_and_the_next_one_works(void **state)
{
    (void)state;
    struct tag_history history = {0};
    start(&history, 4, "m1", "{\"a\":1}");
    expect(&history, 6, "m1", "{\"a\":3}", TAG_EARLY, "");
    expect(&history, 5, "m1", "{\"a\":2}", TAG_LOST, "");
    expect(&history, 7, "m1", "{\"a\":4}", TAG_REQUEST, "{\"a\":4}");
    tag_history_free(&history);
}

static void a_retrieval_closes_a_gap_in_which_nothing_changed(void **state)
{
    (void)state;
    struct tag_history history = {0};
    start(&history, 0, "m1", "{\"a\":1}");
    retrieved(&history, 3, "m1", "{\"a\":1}");
    expect(&history, 1, "m1", "{\"a\":5}", TAG_LOST, "");
    retrieved(&history, 4, "m1", "{\"a\":2}");
    expect(&history, 4, "m1", "{\"a\":2}", TAG_REQUEST, "{\"a\":2}");
    tag_history_free(&history);
}

static void nothing_is_built_on_a_number_that_two_states_had(void **state)
{
    (void)state;
    struct tag_history history = {0};
    start(&history, 4, "m1", "{\"a\":0,\"b\":0}");
    expect(&history, 5, "m1", "{\"a\":1,\"b\":0}", TAG_REQUEST, "{\"a\":1}");
    expect(&history, 5, "m1", "{\"a\":0,\"b\":9}", TAG_LOST, "");
    expect(&history, 6, "m1", "{\"a\":0,\"b\":8}", TAG_LOST, "");
    tag_history_free(&history);
}

static void writes_work_again_after_the_cse_went_back_to_a_backup(void **state)
{
    (void)state;
    struct tag_history history = {0};
    start(&history, 90, "m9", "{\"a\":1}");
    expect(&history, 11, "m1", "{\"a\":5}", TAG_LOST, "");
    sending(&history, "m10", "{\"a\":1}");
    own(&history, 12, "m10", "{\"a\":1}");
    expect(&history, 13, "m10", "{\"a\":5}", TAG_REQUEST, "{\"a\":5}");
    tag_history_free(&history);
}

static void a_number_from_before_the_backup_does_not_block_writes(void **state)
{
    (void)state;
    struct tag_history history = {0};
    start(&history, 10, "m1", "{\"a\":1}");
    expect(&history, 90, "m9", "{\"a\":5}", TAG_LOST, "");
    sending(&history, "m10", "{\"a\":1}");
    own(&history, 11, "m10", "{\"a\":1}");
    expect(&history, 12, "m10", "{\"a\":5}", TAG_REQUEST, "{\"a\":5}");
    tag_history_free(&history);
}

static void requests_are_not_repeated_after_the_numbers_went_back(void **state)
{
    (void)state;
    struct tag_history history = {0};
    start(&history, 4, "m1", "{\"a\":0}");
    sending(&history, "m2", "{}");
    expect(&history, 5, "m1", "{\"a\":1}", TAG_REQUEST, "{\"a\":1}");
    expect(&history, 6, "m1", "{\"a\":2}", TAG_REQUEST, "{\"a\":2}");
    expect(&history, 7, "m1", "{\"a\":3}", TAG_REQUEST, "{\"a\":3}");
    own(&history, 5, "m2", "{\"a\":0}");
    expect(&history, 6, "m1", "{\"a\":2}", TAG_LOST, "");
    expect(&history, 7, "m1", "{\"a\":3}", TAG_LOST, "");
    tag_history_free(&history);
}

static void an_update_of_ours_that_is_stored_twice_is_no_request(void **state)
{
    (void)state;
    struct tag_history history = {0};
    start(&history, 4, "m1", "{\"a\":0}");
    sending(&history, "m2", "{\"a\":1}");
    expect(&history, 5, "m2", "{\"a\":1}", TAG_NOTHING, "");
    expect(&history, 6, "m2", "{\"a\":2}", TAG_REQUEST, "{\"a\":2}");
    expect(&history, 7, "m2", "{\"a\":1}", TAG_LOST, "");
    own(&history, 7, "m2", "{\"a\":1}");
    expect(&history, 8, "m2", "{\"a\":2}", TAG_REQUEST, "{\"a\":2}");
    expect(&history, 9, "m2", "{\"a\":1}", TAG_REQUEST, "{\"a\":1}");
    tag_history_free(&history);
}

static void a_request_is_not_hidden_by_a_response_that_shows_it(void **state)
{
    (void)state;
    struct tag_history history = {0};
    start(&history, 4, "m1", "{\"a\":0}");
    sending(&history, "m2", "{\"a\":1}");
    expect(&history, 5, "m2", "{\"a\":1}", TAG_NOTHING, "");
    own(&history, 6, "m2", "{\"a\":2}");
    expect(&history, 6, "m2", "{\"a\":2}", TAG_REQUEST, "{\"a\":2}");
    tag_history_free(&history);
}

static void nothing_is_a_request_on_a_cse_that_drops_marks(void **state)
{
    (void)state;
    struct tag_history history = {0};
    start(&history, 4, "", "{\"a\":0}");
    sending(&history, "m1", "{\"a\":1}");
    expect(&history, 5, "", "{\"a\":1}", TAG_LOST, "");
    own(&history, 5, "", "{\"a\":1}");
    sending(&history, "m2", "{\"a\":2}");
    sending(&history, "m3", "{\"a\":3}");
    expect(&history, 6, "", "{\"a\":2}", TAG_LOST, "");
    tag_history_free(&history);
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
    struct version versions[STEPS + 1]; /* by tag */
    int newest;
    int notified; /* up to here, each has been delivered or passed over */
    int last_carried_out;
    unsigned marks;
    int requests;
    int writes;
    struct tag_history history;
};

static int chance(struct world *world, int range)
{
    return rand_r(&world->seed) % range;
}

static struct tag_state sighting(const struct world *world, int tag)
{
    const struct version *version = &world->versions[tag];
    char mark[TAG_HISTORY_MARK_SIZE];
    char values[64];
    snprintf(mark, sizeof mark, "m%u", version->mark);
    snprintf(values, sizeof values, "{\"a\":%d,\"b\":%d,\"c\":%d}", version->values[0],
             version->values[1], version->values[2]);
    return state_of(tag, mark, values);
}

/* Values are few, so that ours and a writer's are often alike. */
static void update(struct world *world, bool by_writer)
{
    const struct version *before = &world->versions[world->newest];
    struct version *version = &world->versions[++world->newest];
    *version = (struct version){.mark = by_writer ? before->mark : ++world->marks};
    for (size_t i = 0; i < POINTS; i++) {
        bool included = chance(world, 2);
        version->values[i] = included ? chance(world, 3) : before->values[i];
        version->requested[i] = included && by_writer;
    }
    world->requests +=
        by_writer && memcmp(version->values, before->values, sizeof before->values) != 0;
}

static void respond(struct world *world,
                    void (*note)(struct tag_history *, const struct tag_state *))
{
    struct tag_state state = sighting(world, world->newest);
    note(&world->history, &state);
    cJSON_Delete(state.values);
}

static void send_own(struct world *world)
{
    update(world, false);
    respond(world, tag_history_note_sending);
}

static void check_request(struct world *world, int tag, const cJSON *request)
{
    struct version *version = &world->versions[tag];
    assert_false(version->carried_out);
    assert_true(tag > world->last_carried_out);
    for (size_t i = 0; i < POINTS; i++) {
        const cJSON *value = json_member(request, names[i]);
        assert_true(!value || (version->requested[i] && value->valueint == version->values[i]));
        assert_true(value || version->values[i] == world->versions[tag - 1].values[i]);
    }
    version->carried_out = true;
    world->last_carried_out = tag;
    world->writes++;
}

static void notify(struct world *world, int tag)
{
    struct tag_state state = sighting(world, tag);
    cJSON *request = tag_history_take(&world->history, &state);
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
            respond(world, tag_history_start); /* a restart */
        break;
    case 5:
        respond(world, tag_history_note_retrieved);
        break;
    default:
        notify(world, world->notified);
        break;
    }
}

static void play(struct world *world, bool faulty)
{
    respond(world, tag_history_start);
    for (int step = 0; step < STEPS; step++) {
        int event = chance(world, faulty ? 10 : 8);
        if (event == 0) {
            update(world, true);
        } else if (event == 1) {
            send_own(world);
            respond(world, tag_history_note_own);
        } else if (event >= 8) {
            misbehave(world);
        } else if (world->notified < world->newest) {
            notify(world, ++world->notified);
        }
    }
    while (world->notified < world->newest)
        notify(world, ++world->notified);
    tag_history_free(&world->history);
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

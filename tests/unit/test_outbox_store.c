#include "cache/outbox_batch.h"
#include "cache/outbox_store.h"
#include "tests/unit/failing_allocation.h"

#include <ftw.h>
#include <signal.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define PATIENCE (30 * USEC_PER_SEC)
#define WAIT_FOR(condition)                                                                        \
    for (usec_t end = clock_monotonic() + PATIENCE; !(condition); turn())                          \
    assert_true(clock_monotonic() < end)

/* An outbox with its store. Two may share the loop and the storage thread. */
struct run {
    struct outbox *outbox;
    struct outbox_store *store;
};

static struct loop *loop;
static struct worker *storage;
static char folder[64];
static char state_folder[96];
static char path[128];
static char log_path[160];
static char aside_path[160];
static const char *const on[] = {"on"};

static int make_folder(void **state)
{
    (void)state;
    snprintf(folder, sizeof folder, "/tmp/test_outbox.XXXXXX");
    if (!mkdtemp(folder))
        return -1;
    snprintf(state_folder, sizeof state_folder, "%s/state", folder);
    snprintf(path, sizeof path, "%s/outbox.db", state_folder);
    snprintf(log_path, sizeof log_path, "%s-wal", path);
    snprintf(aside_path, sizeof aside_path, "%s.aside1", path);
    loop = loop_open();
    storage = worker_open(loop, "storage");
    return 0;
}

static int remove_entry(const char *name, const struct stat *status, int kind, struct FTW *where)
{
    (void)status, (void)kind, (void)where;
    return remove(name);
}

static int remove_folder(void **state)
{
    (void)state;
    worker_close(storage);
    loop_close(loop);
    return nftw(folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static off_t size_of(const char *name)
{
    struct stat status;
    return stat(name, &status) == 0 ? status.st_size : -1;
}

static void write_text(const char *name, const char *text)
{
    FILE *file = fopen(name, "w");
    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

static void turn(void)
{
    loop_run_once(loop, clock_monotonic() + 5 * USEC_PER_MS);
}

static void do_nothing(void *context)
{
    (void)context;
}

static void set_flag(void *flag)
{
    *(bool *)flag = true;
}

static struct run start(size_t limit)
{
    struct run run = {.outbox = outbox_open(limit)};
    run.store = outbox_store_open(loop, storage, run.outbox, path);
    bool is_open = false;
    struct worker_job after = {.run = do_nothing, .done = set_flag, .context = &is_open};
    worker_submit(storage, &after);
    WAIT_FOR(*(bool *)after.context);
    return run;
}

static size_t stop(struct run run)
{
    size_t unsaved = outbox_store_close(run.store);
    outbox_close(run.outbox);
    return unsaved;
}

static struct outbox_stats stats_of(struct run run)
{
    return *outbox_stats(run.outbox);
}

static bool has_problem(struct run run, const char *part)
{
    const char *problem = outbox_store_problem(run.store);
    return *problem && strstr(problem, part);
}

static bool is_saved(struct run run)
{
    return size_of(log_path) > 0 && outbox_unsaved_count(run.outbox) == 0 &&
           worker_busy_since(storage) == 0;
}

static void push(struct run run, const char *target, const char *attributes)
{
    outbox_push(outbox_queue(run.outbox, target), attributes, OUTBOX_APPEND, clock_monotonic());
}

static void expect(struct run run, const char *target, const char *attributes)
{
    struct outbox_queue *queue = outbox_queue(run.outbox, target);
    struct outbox_reading reading;
    WAIT_FOR(outbox_peek(queue, &reading));
    assert_string_equal(reading.attributes, attributes);
    outbox_take(queue);
    outbox_settle(queue, reading.id, OUTBOX_DELIVERED);
}

static void for_counts(void (*act)(struct run, const char *, const char *), struct run run,
                       int first, int end)
{
    for (int n = first; n < end; n++) {
        char text[32];
        snprintf(text, sizeof text, "{\"n\":%d}", n);
        act(run, "d/m", text);
    }
}

#define push_counts(...) for_counts(push, __VA_ARGS__)
#define expect_counts(...) for_counts(expect, __VA_ARGS__)

static void leave_counts(int count)
{
    struct run run = start(100000);
    push_counts(run, 0, count);
    assert_int_equal(stop(run), 0);
}

static void a_healthy_outbox_never_touches_the_disk(void **state)
{
    (void)state;
    struct run run = start(10);
    usec_t end = clock_monotonic() + OUTBOX_SPILL_AFTER * 5 / 4;
    for (int n = 0; clock_monotonic() < end; n++, turn()) {
        push_counts(run, n, n + 1);
        expect_counts(run, n, n + 1);
    }
    assert_false(has_problem(run, ""));
    stop(run);
    assert_true(size_of(state_folder) == -1);
}

static void order_is_kept_across_file_and_memory_and_the_file_then_goes(void **state)
{
    (void)state;
    leave_counts(3000);
    off_t full_size = size_of(path);
    struct run run = start(100000);
    expect_counts(run, 0, 2900);
    stop(run);
    assert_true(size_of(path) < full_size / 2);

    run = start(100000);
    push_counts(run, 3000, 3010);
    assert_int_equal(stats_of(run).depth, 110);
    expect_counts(run, 2900, 3010);
    WAIT_FOR(size_of(path) == -1 && size_of(log_path) == -1);
    stop(run);
}

static void a_full_outbox_drops_the_oldest_and_counts_them(void **state)
{
    (void)state;
    leave_counts(8);
    struct run run = start(6);
    push_counts(run, 8, 11);
    assert_int_equal(stats_of(run).overflowed, 5);
    stop(run);
    run = start(100);
    expect_counts(run, 5, 11);
    stop(run);
}

static void the_present_state_outlasts_overflow_and_restarts(void **state)
{
    (void)state;
    struct run run = start(4);
    push(run, "d/alarm", "{\"on\":false,\"level\":1,\"dgt\":\"t1\"}");
    push(run, "d/alarm", "{\"on\":true,\"dgt\":\"t2\"}");
    for (int restart = 0; restart < 2; restart++) {
        push_counts(run, 10 * restart, 10 * restart + 10);
        assert_int_equal(stats_of(run).depth, 4);
        stop(run);
        run = start(4);
    }
    expect(run, "d/alarm", "{\"level\":1,\"dgt\":\"t1\"}");
    expect(run, "d/alarm", "{\"on\":true,\"dgt\":\"t2\"}");
    assert_true(outbox_is_empty(outbox_queue(run.outbox, "d/alarm")));
    expect_counts(run, 16, 20);
    stop(run);
}

static void merge(struct run run, const char *target, const char *attributes)
{
    outbox_push(outbox_queue(run.outbox, target), attributes, OUTBOX_MERGE, clock_monotonic());
}

static void numbers_keep_their_digits_through_merge_and_supersede(void **state)
{
    (void)state;
    struct run run = start(10);
    merge(run, "d/m", "{\"big\":18446744073709551615,\"on\":true,\"v\":1}");
    merge(run, "d/m", "{\"v\":12.50}");
    outbox_supersede(outbox_queue(run.outbox, "d/m"), on, 1);
    expect(run, "d/m", "{\"big\":18446744073709551615,\"v\":12.50}");
    assert_true(outbox_is_empty(outbox_queue(run.outbox, "d/m")));
    assert_int_equal(stats_of(run).merged, 1);
    assert_int_equal(stats_of(run).superseded, 1);
    stop(run);
}

static void merging_never_gives_an_old_value_a_new_time(void **state)
{
    (void)state;
    struct run run = start(10);
    merge(run, "d/m", "{\"slow\":1,\"fast\":1,\"dgt\":\"t1\"}");
    merge(run, "d/m", "{\"fast\":2,\"dgt\":\"t2\"}");
    merge(run, "d/n", "{\"fast\":1,\"dgt\":\"t1\"}");
    merge(run, "d/n", "{\"slow\":2,\"fast\":2,\"dgt\":\"t2\"}");
    expect(run, "d/m", "{\"slow\":1,\"fast\":2,\"dgt\":\"t1\"}");
    expect(run, "d/n", "{\"slow\":2,\"fast\":2,\"dgt\":\"t2\"}");
    stop(run);
}

/* Runs in a child, and returns once the cut is in the file: that is when the depth shows it. */
static void queue_and_supersede(void)
{
    struct run run = start(100);
    push(run, "d/m", "{\"v\":0}");
    push(run, "d/m", "{\"on\":true,\"v\":1}");
    push(run, "d/m", "{\"on\":true,\"dgt\":\"t\"}");
    push(run, "d/other", "{\"on\":true}");
    stop(run);

    run = start(100);
    expect(run, "d/m", "{\"v\":0}");
    outbox_supersede(outbox_queue(run.outbox, "d/m"), on, 1);
    WAIT_FOR(stats_of(run).depth == 2);
}

/* Likewise; the next reading is given out only once the file has forgotten the last. */
static void queue_and_wait(void)
{
    struct run run = start(100);
    struct outbox_reading reading;
    push_counts(run, 0, 5);
    WAIT_FOR(is_saved(run));
    expect_counts(run, 0, 1);
    WAIT_FOR(outbox_peek(outbox_queue(run.outbox, "d/m"), &reading));
}

/* The child is made while there is only one thread. */
static void run_and_kill(void (*job)(void))
{
    worker_close(storage);
    loop_close(loop);
    pid_t child = fork();
    loop = loop_open();
    storage = worker_open(loop, "storage");
    if (child == 0) {
        setenv("CMOCKA_TEST_ABORT", "1", 1);
        job();
        raise(SIGKILL);
    }
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

static void readings_that_have_waited_survive_kill_9(void **state)
{
    (void)state;
    run_and_kill(queue_and_wait);
    struct run run = start(100);
    expect_counts(run, 1, 5);
    stop(run);
}

static void deliveries_and_supersedes_survive_kill_9(void **state)
{
    (void)state;
    run_and_kill(queue_and_supersede);
    struct run run = start(100);
    assert_int_equal(stats_of(run).depth, 2);
    expect(run, "d/m", "{\"v\":1}");
    expect(run, "d/other", "{\"on\":true}");
    stop(run);
}

static void a_file_that_is_deleted_or_replaced_is_put_back(void **state)
{
    (void)state;
    struct run run = start(100);
    push_counts(run, 0, 5);
    WAIT_FOR(is_saved(run));
    assert_int_equal(unlink(path), 0);
    WAIT_FOR(size_of(path) > 0 && size_of(log_path) >= 0 && worker_busy_since(storage) == 0);

    assert_int_equal(unlink(log_path), 0);
    push_counts(run, 5, 10);
    WAIT_FOR(is_saved(run));

    assert_int_equal(unlink(path), 0);
    write_text(path, "something else");
    push_counts(run, 10, 15);
    assert_int_equal(stop(run), 0);

    run = start(100);
    assert_int_equal(nftw(state_folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS), 0);
    assert_int_equal(stop(run), 0);
    run = start(100);
    expect_counts(run, 0, 15);
    stop(run);
}

static void a_deleted_file_that_cannot_be_put_back_is_counted(void **state)
{
    (void)state;
    leave_counts(5);
    struct run run = start(100);
    assert_int_equal(nftw(state_folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS), 0);
    write_text(state_folder, "in the way");
    WAIT_FOR(has_problem(run, "stateDir"));
    expect_counts(run, 0, 2);
    push_counts(run, 5, 6);
    assert_int_equal(stop(run), 4);
}

static void an_unusable_folder_is_reported_and_tried_again(void **state)
{
    (void)state;
    write_text(state_folder, "in the way");
    struct run run = start(5);
    assert_true(has_problem(run, "stateDir"));
    push_counts(run, 0, 7);
    assert_int_equal(stats_of(run).depth, 5);

    unlink(state_folder);
    WAIT_FOR(!has_problem(run, "") && size_of(log_path) > 0);
    expect_counts(run, 2, 7);
    stop(run);
}

static void a_full_disk_loses_nothing_and_still_supersedes(void **state)
{
    (void)state;
    leave_counts(3);
    struct run run = start(100);
    struct outbox_queue *queue = outbox_queue(run.outbox, "d/m");
    struct rlimit roomy;
    getrlimit(RLIMIT_FSIZE, &roomy);
    signal(SIGXFSZ, SIG_IGN);
    /* The limit holds for the test's own output too, so it asserts only afterwards. */
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){1, roomy.rlim_max});
    outbox_supersede(queue, (const char *const[]){"n"}, 1);
    push_counts(run, 3, 6);
    struct outbox_reading reading = {0};
    for (int tries = 0; !outbox_peek(queue, &reading) && tries < 6000; tries++)
        turn();
    bool reported = has_problem(run, "free space");
    setrlimit(RLIMIT_FSIZE, &roomy);

    assert_true(reported && reading.attributes);
    assert_string_equal(reading.attributes, "{\"n\":3}");
    stop(run);
    run = start(100);
    expect_counts(run, 3, 6);
    stop(run);
}

static void a_corrupt_file_is_set_aside(void **state)
{
    (void)state;
    const char *garbage = "this is no database, however much it would like to be taken for one";
    mkdir(state_folder, 0700);
    write_text(path, garbage);
    struct run run = start(100);
    assert_true(has_problem(run, "corrupt"));
    assert_int_equal(size_of(aside_path), strlen(garbage));
    push_counts(run, 0, 2);
    stop(run);
    run = start(100);
    expect_counts(run, 0, 2);
    stop(run);
}

/* Returns the last number, each having been above the one before. */
static int drain(struct run run)
{
    struct outbox_queue *queue = outbox_queue(run.outbox, "d/m");
    int last = -1;
    while (!outbox_is_empty(queue)) {
        struct outbox_reading reading = {0};
        WAIT_FOR(outbox_peek(queue, &reading) || outbox_is_empty(queue));
        if (!reading.attributes)
            break;
        int number = (int)strtol(reading.attributes + strlen("{\"n\":"), NULL, 10);
        assert_true(number > last);
        last = number;
        outbox_settle(queue, reading.id, OUTBOX_DELIVERED);
    }
    return last;
}

static void corruption_under_way_is_counted_and_blocks_nothing(void **state)
{
    (void)state;
    const int count = 40000; /* more than SQLite keeps in its cache */
    leave_counts(count);
    struct run run = start(100000);
    assert_int_equal(truncate(path, 16384), 0);
    push_counts(run, count, count + 1);

    assert_int_equal(drain(run), count);
    struct outbox_stats stats = stats_of(run);
    assert_true(stats.lost > 0 && stats.delivered > 0);
    assert_int_equal(stats.lost + stats.delivered, count + 1);
    assert_true(has_problem(run, "corrupt"));
    stop(run);
}

/* A failure in a batch costs a pause of a second, so only the saving at a stop is tried. */
static void the_file_after_a_corrupt_one_can_hold_an_earlier_runs_readings(void **state)
{
    (void)state;
    const int count = 40000; /* more than SQLite keeps in its cache */
    leave_counts(count);
    struct run run = start(100000);
    assert_int_equal(truncate(path, 16384), 0);
    struct outbox_queue *queue = outbox_queue(run.outbox, "d/m");
    for (struct outbox_reading reading; stats_of(run).lost == 0;) {
        WAIT_FOR(outbox_peek(queue, &reading));
        if (stats_of(run).lost == 0)
            outbox_settle(queue, reading.id, OUTBOX_DELIVERED);
    }
    push(run, "d/other", "{\"on\":true}");
    assert_int_equal(stop(run), 0);

    run = start(100000);
    assert_string_equal(outbox_store_problem(run.store), "");
    expect_counts(run, count - 1, count);
    expect(run, "d/other", "{\"on\":true}");
    stop(run);
}

static void whichever_allocation_fails_readings_are_saved_or_counted(void **state)
{
    (void)state;
    for (int failing = 0, has_failed = true; has_failed; failing++) {
        struct run run = start(100);
        outbox_queue(run.outbox, "d/m");
        allocation_fail_after(failing);
        push_counts(run, 0, 3);
        size_t lost = stats_of(run).lost;
        lost += stop(run);
        has_failed = allocation_restore();

        run = start(100);
        assert_int_equal(stats_of(run).depth + lost, 3);
        drain(run);
        stop(run);
        assert_true(size_of(aside_path) == -1);
    }
}

static size_t read_bytes(const char *name, char *bytes, size_t size)
{
    FILE *file = fopen(name, "rb");
    assert_non_null(file);
    size_t length = fread(bytes, 1, size, file);
    fclose(file);
    return length;
}

static void a_file_of_a_newer_version_is_left_untouched(void **state)
{
    (void)state;
    leave_counts(3);
    sqlite3 *database = NULL;
    sqlite3_open(path, &database);
    assert_int_equal(sqlite3_exec(database, "PRAGMA user_version = 2", NULL, NULL, NULL), 0);
    sqlite3_close(database);
    static char before[65536];
    static char after[65536];
    size_t length = read_bytes(path, before, sizeof before);

    struct run run = start(100);
    assert_true(has_problem(run, "newer version"));
    push_counts(run, 10, 12);
    expect_counts(run, 10, 11);
    assert_int_equal(stop(run), 1);
    assert_int_equal(read_bytes(path, after, sizeof after), length);
    assert_memory_equal(before, after, length);
}

static void old_readings_found_late_never_follow_newer_ones(void **state)
{
    (void)state;
    leave_counts(3);
    struct run holder = start(100);
    struct run run = start(100);
    assert_true(has_problem(run, "another program"));
    push_counts(run, 3, 4);
    expect_counts(run, 3, 4);
    stop(holder);

    WAIT_FOR(stats_of(run).lost == 3 && size_of(aside_path) > 0);
    assert_int_equal(stats_of(run).depth, 0);
    stop(run);
}

static void old_readings_found_in_time_go_first(void **state)
{
    (void)state;
    leave_counts(3);
    struct run holder = start(100);
    struct run run = start(100);
    push_counts(run, 3, 5);
    stop(holder);
    WAIT_FOR(stats_of(run).depth == 5);
    expect_counts(run, 0, 5);
    assert_true(outbox_is_empty(outbox_queue(run.outbox, "d/m")));
    stop(run);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, make_folder, remove_folder)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(readings_that_have_waited_survive_kill_9),
        TEST(deliveries_and_supersedes_survive_kill_9),
        TEST(a_healthy_outbox_never_touches_the_disk),
        TEST(order_is_kept_across_file_and_memory_and_the_file_then_goes),
        TEST(a_full_outbox_drops_the_oldest_and_counts_them),
        TEST(numbers_keep_their_digits_through_merge_and_supersede),
        TEST(merging_never_gives_an_old_value_a_new_time),
        TEST(an_unusable_folder_is_reported_and_tried_again),
        TEST(a_full_disk_loses_nothing_and_still_supersedes),
        TEST(a_corrupt_file_is_set_aside),
        TEST(corruption_under_way_is_counted_and_blocks_nothing),
        TEST(the_file_after_a_corrupt_one_can_hold_an_earlier_runs_readings),
        TEST(a_file_of_a_newer_version_is_left_untouched),
        TEST(old_readings_found_late_never_follow_newer_ones),
        TEST(old_readings_found_in_time_go_first),
        TEST(the_present_state_outlasts_overflow_and_restarts),
        TEST(a_file_that_is_deleted_or_replaced_is_put_back),
        TEST(a_deleted_file_that_cannot_be_put_back_is_counted),
        TEST(whichever_allocation_fails_readings_are_saved_or_counted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

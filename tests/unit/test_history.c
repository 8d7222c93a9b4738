#include "cache/history_reader.h"
#include "ipe/app/cmd/history_text.h"

#include "tests/unit/sdt_support.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define MINUTE INT64_C(60000)
#define DAY (1440 * MINUTE)
#define NOW INT64_C(1772375400000) /* 2026-03-01T14:30:00Z */

static const struct sdt_point points[] = {{.name = "a", .unit = "V"}, {.name = "b"}};
static const struct sdt_module module = {.name = "m", .points = points, .point_count = 2};

static struct {
    char folder[32];
    char path[64];
    struct history_file file;
    struct history_limits limits;
    struct buf rows;
    size_t damaged;
} rig;

static int set_up(void **state)
{
    (void)state;
    snprintf(rig.folder, sizeof rig.folder, "/tmp/test_history.XXXXXX");
    snprintf(rig.path, sizeof rig.path, "%s/" HISTORY_FILE_NAME, mkdtemp(rig.folder));
    rig.file = (struct history_file){.path = rig.path};
    rig.limits = (struct history_limits){.keep_ms = 30 * DAY, .bytes = 100000000};
    return 0;
}

static const char *beside(const char *suffix)
{
    static char path[96];
    snprintf(path, sizeof path, "%s%s", rig.path, suffix);
    return path;
}

static int tear_down(void **state)
{
    static const char *const suffixes[] = {"",         "-wal",         "-shm",
                                           ".damaged", ".damaged-wal", ".damaged-shm"};
    (void)state;
    history_file_close(&rig.file);
    buf_free(&rig.rows);
    for (size_t i = 0; i < COUNT(suffixes); i++)
        unlink(beside(suffixes[i]));
    return rmdir(rig.folder);
}

static bool store(int64_t elapsed, int64_t time, const char *value)
{
    struct history_chunk *chunk = history_chunk_new("d", &module);
    assert_true(history_chunk_add(chunk, time, 0, value));
    bool is_stored = history_file_append(&rig.file, chunk, elapsed, &rig.limits);
    history_chunk_free(chunk);
    return is_stored;
}

static bool list_value(void *context, const struct history_point *point, int64_t time,
                       const char *value)
{
    (void)context;
    (void)point;
    (void)time;
    buf_printf(&rig.rows, "%.8s ", value);
    return true;
}

static void read_with(int64_t from, int64_t to,
                      bool (*each)(void *, const struct history_point *, int64_t, const char *),
                      void *context)
{
    struct history_reader reader = {0};
    assert_true(history_reader_open(&reader, rig.path));
    for (size_t i = 0; i < reader.point_count; i++)
        reader.points[i].chosen = &rig;
    assert_true(history_read(&reader, from, to, each, context));
    rig.damaged = reader.damaged;
    history_reader_close(&reader);
}

static const char *stored(void)
{
    buf_free(&rig.rows);
    read_with(0, INT64_MAX, list_value, NULL);
    return buf_text(&rig.rows);
}

static void run_sql(const char *sql)
{
    sqlite3 *database = NULL;
    history_file_close(&rig.file);
    sqlite3_open(rig.path, &database);
    assert_int_equal(sqlite3_exec(database, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(database);
}

struct tally {
    int64_t last;
    size_t count;
};

/* Each value tells its own device, point and time. */
static bool check_value(void *context, const struct history_point *point, int64_t time,
                        const char *value)
{
    struct tally *tally = context;
    char expected[64];
    snprintf(expected, sizeof expected, "\"%s%s%" PRId64 "\"", point->device, point->name, time);
    assert_string_equal(value, expected);
    assert_true(time >= tally->last);
    *tally = (struct tally){time, tally->count + 1};
    return true;
}

static void any_range_comes_back_whole_and_in_order_although_the_clock_steps(void **state)
{
    static const char *const devices[] = {"x", "y", "z"};
    static int64_t times[30000];
    struct history_chunk *open[COUNT(devices)] = {0}, *all = NULL;
    uint64_t random = 1;
    int64_t time = NOW;
    (void)state;
    for (size_t i = 0; i < COUNT(times); i++) {
        size_t device = next_random(&random) % COUNT(devices), index = next_random(&random) % 2;
        time += (int64_t)(next_random(&random) % 3000);
        if (next_random(&random) % 2000 == 0)
            time += (int64_t)(next_random(&random) % (DAY / 2)) - DAY / 4;
        char value[64];
        snprintf(value, sizeof value, "\"%s%s%" PRId64 "\"", devices[device], points[index].name,
                 times[i] = time);
        while (!open[device] || !history_chunk_add(open[device], time, index, value)) {
            open[device] = history_chunk_new(devices[device], &module);
            open[device]->next = all;
            all = open[device];
        }
    }
    assert_true(history_file_append(&rig.file, all, 0, &rig.limits));
    for (struct history_chunk *next; all; all = next) {
        next = all->next;
        history_chunk_free(all);
    }
    for (int round = 0; round < 12; round++) {
        int64_t from = round ? times[next_random(&random) % COUNT(times)] : 0;
        int64_t to = round ? times[next_random(&random) % COUNT(times)] : INT64_MAX;
        size_t expected = 0;
        for (size_t i = 0; i < COUNT(times); i++)
            expected += times[i] >= from && times[i] < to;
        struct tally tally = {.last = from};
        read_with(from, to, check_value, &tally);
        assert_int_equal(tally.count, expected);
    }
}

static void age_is_running_time_so_a_wrong_clock_removes_nothing(void **state)
{
    (void)state;
    assert_true(store(MINUTE, NOW, "1"));
    assert_true(store(MINUTE, NOW + 3650 * DAY, "2"));
    history_file_close(&rig.file);
    assert_true(store(MINUTE, 5, "3"));
    assert_string_equal(stored(), "3 1 2 ");
    assert_true(store(30 * DAY - MINUTE, NOW, "4"));
    assert_string_equal(stored(), "3 4 2 ");
    assert_false(rig.file.was_cut);
    assert_true(store(31 * DAY, NOW, "5"));
    assert_string_equal(stored(), "5 ");
}

static off_t size_when_closed(void)
{
    struct stat status;
    history_file_close(&rig.file);
    assert_int_equal(stat(rig.path, &status), 0);
    return status.st_size;
}

static void store_noise(int from, int to)
{
    uint64_t random = 2;
    for (int i = from; i < to; i++) {
        char value[20000];
        for (size_t at = (size_t)snprintf(value, sizeof value, "%08d", i); at < sizeof value; at++)
            value[at] = (char)('0' + next_random(&random) % 64);
        value[sizeof value - 1] = '\0';
        assert_true(store(MINUTE, NOW + i, value));
    }
}

static void the_oldest_go_when_it_is_full_and_it_shrinks_with_its_limit(void **state)
{
    (void)state;
    rig.limits.bytes = 1000000;
    store_noise(0, 100);
    assert_in_range(size_when_closed(), 900000, 1100000);
    assert_null(strstr(stored(), "00000000"));
    assert_contains(stored(), "00000060 00000061");
    rig.limits.bytes = 400000;
    store_noise(100, 101);
    assert_true(rig.file.was_cut);
    assert_in_range(size_when_closed(), 100000, 450000);
    assert_contains(stored(), "00000099 00000100");
}

/* Never change this database: it is what version 1 wrote. The data is "@1000\n0 1.5\n@5\n1 null\n".
 */
static void version_1_is_read_and_continued(void **state)
{
    (void)state;
    run_sql("CREATE TABLE Series (id INTEGER PRIMARY KEY, device, module, points);"
            "CREATE TABLE Chunk (id INTEGER PRIMARY KEY, series, runtime, first, last, data);"
            "INSERT INTO Series VALUES (1, 'd', 'm', '[{\"name\":\"a\"},{\"name\":\"b\"}]');"
            "INSERT INTO Chunk VALUES (1, 1, 9, 1000, 1005, "
            "x'789c7330343030e0325030d433e57230e53254c82bcdc9e102002ea7048f');"
            "PRAGMA application_id = 0x4D495048; PRAGMA user_version = 1;");
    assert_true(store(MINUTE, NOW, "2"));
    assert_string_equal(stored(), "1.5 null 2 ");
}

static void a_later_version_is_left_alone(void **state)
{
    struct history_reader reader = {0};
    (void)state;
    assert_true(store(0, NOW, "1"));
    run_sql("PRAGMA user_version = 2");
    assert_false(store(0, NOW, "2"));
    assert_contains(rig.file.problem, "a later version");
    assert_false(history_reader_open(&reader, rig.path));
    assert_contains(reader.problem, "a later version");
    history_reader_close(&reader);
    run_sql("PRAGMA user_version = 1");
    assert_string_equal(stored(), "1 ");
}

static void spoil_file(void)
{
    run_sql("PRAGMA wal_checkpoint(TRUNCATE)");
    FILE *file = fopen(rig.path, "r+e");
    assert_non_null(file);
    fputs("not a database at all", file);
    fclose(file);
}

static void a_damaged_file_is_set_aside_but_never_over_another(void **state)
{
    (void)state;
    assert_true(store(0, NOW, "1"));
    spoil_file();
    assert_true(store(0, NOW, "2"));
    assert_true(rig.file.was_set_aside);
    assert_int_equal(access(beside(".damaged"), F_OK), 0);
    assert_string_equal(stored(), "2 ");
    spoil_file();
    assert_false(store(0, NOW, "3"));
    assert_contains(rig.file.problem, "move history.db.damaged away");
}

static void a_damaged_chunk_is_counted_and_gives_no_value(void **state)
{
    (void)state;
    assert_true(store(0, NOW, "1") && store(0, NOW + 1, "2") && store(0, NOW + 2, "3"));
    run_sql("UPDATE Chunk SET data = substr(data, 1, length(data) - 1) WHERE id = 2");
    assert_string_equal(stored(), "1 3 ");
    assert_int_equal(rig.damaged, 1);
}

static void a_file_that_is_deleted_is_begun_again(void **state)
{
    (void)state;
    assert_true(store(0, NOW, "1"));
    assert_int_equal(unlink(rig.path), 0);
    assert_true(store(0, NOW, "2"));
    assert_string_equal(stored(), "2 ");
}

static void times_are_local_unless_they_say_otherwise(void **state)
{
    static const char *const cases[][2] = {
        {"2026-03-01", "2026-02-28T23:00:00.000Z"},
        {"2026-07-01 12:00", "2026-07-01T10:00:00.000Z"},
        {"2026-07-01T12:00:05.007Z", "2026-07-01T12:00:05.007Z"},
        {"2026-07-01T12:00-03:30", "2026-07-01T15:30:00.000Z"},
        {"90min", "2026-03-01T13:00:00.000Z"},
        {"2026-03-29T02:30", "skipped or repeated"},
        {"2026-10-25T02:30", "skipped or repeated"},
        {"2026-02-29", "not a time"},
        {"2026-03-01T24:00", "not a time"},
        {"2026-03-01T14", "not a time"},
        {"2026-03-01T14:30+1", "not a time"},
        {"01/03/2026", "not a time"},
        {"", "not a time"},
    };
    (void)state;
    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
    tzset();
    for (size_t i = 0; i < COUNT(cases); i++) {
        int64_t time = 0;
        const char *fault = history_parse_time(cases[i][0], NOW, &time);
        buf_free(&rig.rows);
        history_print_time(&rig.rows, time);
        assert_contains(fault ? fault : buf_text(&rig.rows), cases[i][1]);
    }
}

static void no_cell_starts_a_formula(void **state)
{
    static const char *const cases[][2] = {
        {"Süd, \"oben\"", "\"Süd, \"\"oben\"\"\""},
        {"=1+1", "\"'=1+1\""},
        {"+1", "\"'+1\""},
        {"-1", "\"'-1\""},
        {"@SUM(A1)", "\"'@SUM(A1)\""},
        {"\t =1", "\"'  =1\""},
        {"＝1", "\"'＝1\""},
        {"a;=1;\"=2", "\"a;'=1;'\"\"=2\""},
        {"a\r\n=1", "\"a  =1\""},
        {"a-b=c", "\"a-b=c\""},
    };
    (void)state;
    for (size_t i = 0; i < COUNT(cases); i++) {
        buf_free(&rig.rows);
        history_print_csv_text(&rig.rows, cases[i][0]);
        assert_string_equal(buf_text(&rig.rows), cases[i][1]);
    }
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(any_range_comes_back_whole_and_in_order_although_the_clock_steps),
        TEST(age_is_running_time_so_a_wrong_clock_removes_nothing),
        TEST(the_oldest_go_when_it_is_full_and_it_shrinks_with_its_limit),
        TEST(version_1_is_read_and_continued),
        TEST(a_later_version_is_left_alone),
        TEST(a_damaged_file_is_set_aside_but_never_over_another),
        TEST(a_damaged_chunk_is_counted_and_gives_no_value),
        TEST(a_file_that_is_deleted_is_begun_again),
        TEST(times_are_local_unless_they_say_otherwise),
        TEST(no_cell_starts_a_formula),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Times the things that are too quick to be seen from outside the program, and prints JSON. */
#include "cache/cache.h"
#include "hw/plan.h"
#include "hw/poll/engine.h"
#include "tests/unit/hw_profile.h"
#include "tests/unit/hw_wire.h"

#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define CACHED_POINTS 110
#define LOOKUPS 200000
#define PLANNED_POINTS 10000
#define FEW_SLAVES 10
#define MANY_SLAVES 247
#define POLL_PERIOD (10 * USEC_PER_SEC)
#define POLLS_TIMED 50 /* of each slave */
#define ROUNDS 11
#define STRIDE 37 /* visits every point, but not in order */

static void require(bool condition, const char *what)
{
    if (!condition) {
        (void)fprintf(stderr, "micro: %s failed\n", what);
        abort();
    }
}

static int compare_times(const void *left, const void *right)
{
    usec_t a = *(const usec_t *)left;
    usec_t b = *(const usec_t *)right;
    return (a > b) - (a < b);
}

/* Processor time, which other programs on the machine do not add to. */
static usec_t time_used(void)
{
    return (usec_t)clock() * USEC_PER_SEC / CLOCKS_PER_SEC;
}

static double median_time(void (*work)(void *), void *context)
{
    usec_t times[ROUNDS];
    for (int i = 0; i < ROUNDS; i++) {
        usec_t start = time_used();
        work(context);
        times[i] = time_used() - start;
    }
    qsort(times, ROUNDS, sizeof times[0], compare_times);
    usec_t median = times[ROUNDS / 2];
    return (double)median;
}

struct filled_cache {
    struct cache *cache;
    cache_key device;
};

static void look_up_in_cache(void *context)
{
    const struct filled_cache *filled = context;
    struct cache_entry entry;
    for (int i = 0; i < LOOKUPS; i++) {
        cache_lookup(filled->cache, filled->device + i * STRIDE % CACHED_POINTS, &entry);
        require(entry.quality == CACHE_GOOD, "a look-up");
    }
}

static double time_cache(void)
{
    struct sdt_profile *profile = quick_profile("i1-110");
    struct filled_cache filled = {.cache = cache_open()};
    require(filled.cache != NULL, "opening the cache");
    filled.device = cache_add_device(filled.cache, "solar", 1, profile);
    for (int i = 0; i < CACHED_POINTS; i++)
        cache_store(filled.cache, filled.device + i, CACHE_GOOD, "123.45", clock_wall());
    double time = median_time(look_up_in_cache, &filled);
    cache_close(filled.cache);
    quick_profile_free(profile);
    return time / LOOKUPS;
}

static void look_up_bare(void *statement)
{
    for (int i = 0; i < LOOKUPS; i++) {
        sqlite3_bind_int(statement, 1, i * STRIDE % CACHED_POINTS);
        require(sqlite3_step(statement) == SQLITE_ROW && sqlite3_column_double(statement, 0) > 0,
                "a bare look-up");
        sqlite3_reset(statement);
    }
}

/* Like the cache, it takes no lock and stays in one transaction. */
static double time_bare_statement(void)
{
    sqlite3 *database = NULL;
    sqlite3_stmt *statement = NULL;
    sqlite3_open_v2(":memory:", &database, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL);
    sqlite3_exec(database,
                 "BEGIN; CREATE TABLE point (id INTEGER PRIMARY KEY, value REAL);"
                 "WITH n(i) AS (SELECT 0 UNION SELECT i + 1 FROM n WHERE i < 109)"
                 " INSERT INTO point SELECT i, 123.45 FROM n",
                 NULL, NULL, NULL);
    sqlite3_prepare_v2(database, "SELECT value FROM point WHERE id = ?", -1, &statement, NULL);
    double time = median_time(look_up_bare, statement);
    sqlite3_finalize(statement);
    sqlite3_close(database);
    return time / LOOKUPS;
}

static void plan_everything(void *input)
{
    struct hw_read_plan plan;
    require(hw_plan_reads(input, NULL, &plan) && plan.count > 0, "planning");
    hw_read_plan_free(&plan);
}

/* The points come in no order, with gaps of every size up to 10 registers. */
static double time_planner(void)
{
    static unsigned addresses[PLANNED_POINTS];
    uint64_t seed = 1;
    for (unsigned i = 0; i < PLANNED_POINTS; i++) {
        unsigned other = quick_random(&seed, i + 1);
        addresses[i] = addresses[other];
        addresses[other] = 6 * i + quick_random(&seed, 6);
    }
    struct buf points = {0};
    for (size_t i = 0; i < PLANNED_POINTS; i++)
        buf_printf(&points, "h%u ", addresses[i]);
    struct sdt_profile *profile = quick_profile(buf_text(&points));
    struct hw_line line = {.baud = 9600, .parity = 'N', .stop_bits = 1, .strategy = HW_OPTIMAL};
    struct hw_slave_settings slave = {.id = 1, .turnaround = USEC_PER_MS};
    double time =
        median_time(plan_everything, &(struct hw_plan_input){&line, &slave, profile, NULL});
    quick_profile_free(profile);
    buf_free(&points);
    return time;
}

static void count_readings(void *context, const struct hw_reading *readings, size_t count)
{
    require(readings->status == HW_OK, "a poll");
    *(size_t *)context += count;
}

static void ignore_event(void *context, enum hw_event event, const char *message)
{
    (void)context, (void)event, (void)message;
}

static void ignore_slave(void *context, struct hw_poll_slave *slave)
{
    (void)context, (void)slave;
}

static void ignore_idle(void *context, bool idle)
{
    (void)context, (void)idle;
}

static void poll_for_a_while(void *engine)
{
    for (usec_t end = hw_engine_now(engine) + POLLS_TIMED * POLL_PERIOD;
         hw_engine_now(engine) < end;)
        hw_engine_step(engine, end);
}

/* The whole engine on a line in simulated time, for one poll of each slave. */
static double time_polling(int count)
{
    static struct hw_engine engine;
    struct hw_poll_slave *slaves[MANY_SLAVES];
    struct sdt_profile *profile = quick_profile("h0");
    struct wire *wire = wire_new(115200, 'N');
    size_t readings = 0;
    struct hw_sink sink = {count_readings, ignore_event, &readings};
    struct hw_engine_hooks hooks = {
        .event = ignore_event, .used = ignore_slave, .idle = ignore_idle};
    require(hw_engine_init(&engine, &wire->line, &wire->port, &hooks), "starting the engine");
    for (int i = 0; i < count; i++) {
        struct hw_slave_settings settings = {.id = i + 1, .timeout = USEC_PER_SEC};
        slaves[i] = hw_poll_slave_new(&engine.shared, &settings, profile, NULL, &sink);
        require(slaves[i] != NULL, "adding a slave");
        wire_add(wire, settings.id);
        hw_engine_add(&engine, slaves[i]);
        hw_poll_slave_set_periods(slaves[i], &(usec_t){POLL_PERIOD}, wire->now);
    }
    double time = median_time(poll_for_a_while, &engine);
    require(readings == (size_t)count * POLLS_TIMED * ROUNDS, "keeping the periods");
    hw_engine_free(&engine);
    for (int i = 0; i < count; i++)
        hw_poll_slave_free(slaves[i]);
    quick_profile_free(profile);
    return time / POLLS_TIMED;
}

int main(void)
{
    double cache = time_cache();
    double bare = time_bare_statement();
    double planner = time_planner();
    double few = time_polling(FEW_SLAVES) / FEW_SLAVES;
    double many = time_polling(MANY_SLAVES) / MANY_SLAVES;
    printf("{\"cache\":%.4f,\"bare\":%.4f,\"planner\":%.0f,\"few\":%.4f,\"many\":%.4f}\n", cache,
           bare, planner, few, many);
    return 0;
}

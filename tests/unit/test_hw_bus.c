/* The bus thread and the real ports, against a libmodbus slave on a pseudo-terminal or a socket. */
#include "base/log.h"
#include "hw/bus.h"
#include "hw/link.h"
#include "hw/link/state.h"
#include "tests/unit/hw_rig.h"

#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <termios.h>
#include <unistd.h>

#define PATIENCE (30 * SEC)
#define WAIT_FOR(condition)                                                                        \
    for (usec_t end = clock_monotonic() + PATIENCE; !(condition); usleep(2000))                    \
    assert_true(clock_monotonic() < end)

#define REGISTER_COUNT 8
#define CALLER_COUNT (HW_MAX_QUEUED_REQUESTS + 4)

static struct {
    struct hw_line line;
    int fd; /* the pseudo-terminal's master, or the listening socket */
    int terminal;
    pthread_t thread;
    atomic_bool stop;
    atomic_bool hang_up; /* after each reply */
    atomic_int requests;
} server;

static struct sdt_profile *profile;
static const struct hw_slave_settings settings = {.id = 1, .timeout = 10 * SEC, .turnaround = MS};
static atomic_int good_readings;
static atomic_int last_value;
static atomic_int events[RIG_EVENT_COUNT];
static atomic_bool hold_bus;
static atomic_bool bus_is_held;

static bool is_readable(int fd)
{
    struct pollfd readable = {.fd = fd, .events = POLLIN};
    return poll(&readable, 1, 10) > 0;
}

static void answer(modbus_t *modbus, modbus_mapping_t *memory, int fd)
{
    modbus_set_socket(modbus, fd);
    while (!server.stop) {
        uint8_t request[MODBUS_MAX_ADU_LENGTH];
        if (!is_readable(fd))
            continue;
        int length = modbus_receive(modbus, request);
        if (length <= 0)
            return;
        server.requests++;
        modbus_reply(modbus, request, length, memory);
        if (server.hang_up)
            return;
    }
}

static void *serve(void *unused)
{
    bool tcp = server.line.transport == HW_TCP;
    modbus_t *modbus = tcp ? modbus_new_tcp("127.0.0.1", 0) : modbus_new_rtu("-", 9600, 'N', 8, 1);
    modbus_mapping_t *memory = modbus_mapping_new(16, 0, REGISTER_COUNT, 0);
    modbus_set_slave(modbus, 1);
    while (!server.stop) {
        if (server.line.transport == HW_SERIAL) {
            answer(modbus, memory, server.fd);
        } else if (is_readable(server.fd)) {
            int fd = accept(server.fd, NULL, NULL);
            answer(modbus, memory, fd);
            close(fd);
        }
    }
    modbus_mapping_free(memory);
    modbus_free(modbus);
    return unused;
}

static void start_server(enum hw_transport transport)
{
    server.line = (struct hw_line){.transport = transport,
                                   .address = "127.0.0.1",
                                   .baud = 115200,
                                   .parity = 'E',
                                   .stop_bits = 1,
                                   .strategy = HW_OPTIMAL};
    server.stop = server.hang_up = false;
    server.requests = 0;
    server.terminal = -1;
    if (transport == HW_SERIAL) {
        server.fd = posix_openpt(O_RDWR | O_NOCTTY);
        assert_int_equal(unlockpt(server.fd), 0);
        assert_int_equal(ptsname_r(server.fd, server.line.address, HW_PATH_SIZE), 0);
        server.terminal = open(server.line.address, O_RDWR | O_NOCTTY); /* or the master hangs up */
    } else {
        struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {0}};
        socklen_t size = sizeof address;
        server.fd = socket(AF_INET, SOCK_STREAM, 0);
        assert_int_equal(bind(server.fd, (struct sockaddr *)&address, size), 0);
        assert_int_equal(listen(server.fd, 4), 0);
        assert_int_equal(getsockname(server.fd, (struct sockaddr *)&address, &size), 0);
        server.line.tcp_port = ntohs(address.sin_port);
    }
    assert_int_equal(pthread_create(&server.thread, NULL, serve, NULL), 0);
}

static void stop_server(void)
{
    server.stop = true;
    pthread_join(server.thread, NULL);
    close(server.fd);
    if (server.terminal >= 0)
        close(server.terminal);
}

static void on_readings(void *context, const struct hw_reading *readings, size_t count)
{
    (void)context;
    if (readings[0].status == HW_OK && readings[0].point->index == 0)
        last_value = readings[0].words[0];
    for (size_t i = 0; i < count; i++)
        good_readings += readings[i].status == HW_OK;
    while (hold_bus) {
        bus_is_held = true;
        usleep(1000);
    }
}

static void on_event(void *context, enum hw_event event, const char *message)
{
    (void)context;
    (void)message;
    events[event]++;
}

static const struct hw_callbacks callbacks = {
    .readings = on_readings, .slave_event = on_event, .bus_event = on_event};

static int set_up(void **state)
{
    (void)state;
    profile = quick_profile("h0 h2:2 | c0-9");
    good_readings = 0;
    for (int i = 0; i < RIG_EVENT_COUNT; i++)
        events[i] = 0;
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    quick_profile_free(profile);
    return 0;
}

static enum hw_status write_first(struct hw_slave *slave, uint16_t value)
{
    struct hw_write write = {profile->points, {value}};
    struct hw_result result;
    hw_slave_write(slave, &write, 1, USEC_NEVER, &result);
    return result.status;
}

static enum hw_status read_first(struct hw_slave *slave)
{
    struct hw_result result;
    hw_slave_read(slave, &profile->points, 1, USEC_NEVER, &result);
    return result.status;
}

static void finish(struct hw_bus *bus, struct hw_slave *slave)
{
    hw_slave_remove(slave);
    hw_slave_free(slave);
    hw_bus_stop(bus);
    stop_server();
}

static void every_transport_polls_writes_and_refreshes(void **state)
{
    (void)state;
    for (enum hw_transport transport = HW_SERIAL; transport <= HW_RTU_OVER_TCP; transport++) {
        start_server(transport);
        struct hw_bus *bus = hw_bus_start(&server.line, &callbacks, NULL);
        struct hw_slave *slave = hw_slave_add(bus, &settings, profile, NULL, NULL);
        good_readings = 0;
        hw_slave_refresh(slave, &profile->modules[1]);
        WAIT_FOR(good_readings == 10);
        hw_slave_set_periods(slave, (usec_t[12]){5 * MS, 5 * MS});
        assert_int_equal(write_first(slave, 100 + transport), HW_OK);
        WAIT_FOR(last_value == 100 + (int)transport);

        struct hw_slave_stats stats;
        hw_slave_get_stats(slave, &stats);
        assert_true(stats.requests[HW_OK] >= 2 && stats.turnaround > 0);
        struct hw_bus_stats bus_stats;
        hw_bus_get_stats(bus, &bus_stats);
        assert_true(bus_stats.link_up);
        assert_int_equal(events[HW_SLAVE_ONLINE], transport + 1);
        finish(bus, slave);
    }
}

static void count_repeat(void *context, const struct hw_reading *readings, size_t count)
{
    (void)readings, (void)count;
    ++*(atomic_int *)context;
}

static void only_unchanged_readings_that_no_refresh_awaits_are_repeats(void **state)
{
    (void)state;
    start_server(HW_TCP);
    atomic_int repeats = 0;
    struct hw_callbacks both = {.readings = on_readings, .repeated_readings = count_repeat};
    struct hw_bus *bus = hw_bus_start(&server.line, &both, NULL);
    struct hw_slave *slave = hw_slave_add(bus, &settings, profile, NULL, &repeats);
    for (int i = 0; i < 3; i++)
        assert_int_equal(read_first(slave), HW_OK);
    assert_int_equal(good_readings, 1);
    assert_int_equal(repeats, 2);

    assert_int_equal(write_first(slave, 7), HW_OK);
    assert_int_equal(read_first(slave), HW_OK);
    assert_int_equal(last_value, 7);
    for (int i = 1; i <= 2; i++) {
        hw_slave_refresh(slave, &profile->modules[1]);
        WAIT_FOR(good_readings == 2 + 10 * i);
    }
    assert_int_equal(repeats, 2);
    finish(bus, slave);
}

static void on_trace(void *context, const struct hw_trace *trace)
{
    if (trace->slave_id == 1 && trace->length > 0)
        ++*(atomic_int *)context;
}

static void the_trace_is_switched_while_the_bus_runs(void **state)
{
    (void)state;
    start_server(HW_TCP);
    atomic_int frames = 0;
    struct hw_bus *bus =
        hw_bus_start(&server.line, &(struct hw_callbacks){.trace = on_trace}, &frames);
    struct hw_slave *slave = hw_slave_add(bus, &settings, profile, NULL, NULL);
    struct hw_slave *other =
        hw_slave_add(bus, &(struct hw_slave_settings){.id = 2}, profile, NULL, NULL);
    for (int switches = 7; switches >= 0; switches--) {
        hw_bus_set_trace(bus, switches & 1);
        hw_slave_set_trace(slave, switches & 2);
        hw_slave_set_trace(other, switches & 4);
        frames = 0;
        assert_int_equal(read_first(slave), HW_OK);
        assert_int_equal(frames, switches & 3 ? 2 : 0);
    }
    hw_slave_remove(other);
    hw_slave_free(other);
    finish(bus, slave);
}

/* A new pseudo-terminal's master end passes for a real port, and like some has only 8N1. */
static void a_format_that_the_driver_lacks_is_an_error(void **state)
{
    (void)state;
    struct hw_line line = {.address = "/dev/ptmx",
                           .framing = HW_ASCII,
                           .baud = 9600,
                           .seven_bits = true,
                           .parity = 'E',
                           .stop_bits = 1};
    struct hw_result result;
    assert_null(hw_link_open(&line, NULL, NULL, &result));
    assert_non_null(strstr(result.message, "lacks the format 7E1"));
}

/* Slaves that ignore parity answer all the same. */
static void a_port_without_parity_opens_with_one_warning(void **state)
{
    (void)state;
    struct hw_line line = {.address = "/dev/ptmx", .baud = 9600, .parity = 'E', .stop_bits = 1};
    struct hw_result result;
    char text[1024] = "";
    FILE *log = tmpfile();
    int saved = dup(STDERR_FILENO);

    dup2(fileno(log), STDERR_FILENO);
    struct hw_link *link = hw_link_open(&line, NULL, NULL, &result);
    if (link)
        hw_link_disconnect(link);
    bool reopened = link && hw_link_connect(link, &result);
    log_flush();
    dup2(saved, STDERR_FILENO);
    close(saved);
    assert_true(reopened);
    hw_link_close(link);

    assert_true(pread(fileno(log), text, sizeof text - 1, 0) > 0);
    fclose(log);
    const char *warning = strstr(text, "has no parity, so it runs at 8N1 and not at 8E1");
    assert_non_null(warning);
    assert_null(strstr(warning + 1, "has no parity"));
}

static void count_call(void *context)
{
    ++*(atomic_int *)context;
}

static void free_slave(void *context)
{
    hw_slave_free(context);
    events[HW_SLAVE_OFFLINE]++;
}

static void calls_that_do_not_block_end_once_and_share_a_read(void **state)
{
    (void)state;
    start_server(HW_TCP);
    struct hw_bus *bus = hw_bus_start(&server.line, &callbacks, NULL);
    struct hw_slave *slave = hw_slave_add(bus, &settings, profile, NULL, NULL);
    static atomic_int done;
    struct hw_call calls[6];
    for (int i = 0; i < 6; i++)
        calls[i] = (struct hw_call){.done = count_call, .context = &done};
    hold_bus = true;
    bus_is_held = false;
    hw_slave_refresh(slave, &profile->modules[1]);
    WAIT_FOR(bus_is_held);
    struct hw_write write = {profile->points, {77}};
    hw_slave_start_write(slave, &write, 1, USEC_NEVER, &calls[0]);
    for (int i = 1; i < 5; i++)
        hw_slave_start_read(slave, &profile->points, 1, USEC_NEVER, &calls[i]);
    hold_bus = false;
    WAIT_FOR(done == 5);
    for (int i = 0; i < 5; i++)
        assert_int_equal(calls[i].result.status, HW_OK);
    assert_int_equal(last_value, 77);
    assert_int_equal(server.requests, 3);

    hw_slave_start_read(slave, &profile->points, 1, USEC_NEVER, &calls[5]);
    hw_slave_start_remove(slave, free_slave, slave);
    WAIT_FOR(events[HW_SLAVE_OFFLINE] == 1);
    assert_int_equal(done, 6);
    hw_bus_start_stop(bus, count_call, &done);
    WAIT_FOR(done == 7);
    hw_bus_stop(bus);
    stop_server();
}

static void every_write_function_is_framed_as_libmodbus_expects(void **state)
{
    (void)state;
    static const uint16_t words[] = {1, 0, 1, 1, 0, 0, 0, 0, 1};
    static const struct hw_request writes[] = {
        {5, 12, 1, words}, {6, 7, 1, words}, {15, 1, 9, words}, {16, 2, 3, words}};
    static struct hw_reply reply;
    for (enum hw_transport transport = HW_SERIAL; transport <= HW_TCP; transport++) {
        start_server(transport);
        struct hw_link *link = hw_link_open(&server.line, NULL, NULL, &reply.result);
        assert_non_null(link);
        for (size_t i = 0; i < 4; i++) {
            hw_link_transact(link, &settings, &writes[i], USEC_NEVER, &reply);
            assert_int_equal(reply.result.status, HW_OK);
            struct hw_request read = {i % 2 ? 3 : 1, writes[i].address, writes[i].count, NULL};
            hw_link_transact(link, &settings, &read, USEC_NEVER, &reply);
            assert_int_equal(reply.result.status, HW_OK);
            assert_memory_equal(reply.words, words, read.count * sizeof words[0]);
        }
        hw_link_transact(link, &settings, &(struct hw_request){3, 100, 1, NULL}, USEC_NEVER,
                         &reply);
        assert_int_equal(reply.result.exception, 2);
        hw_link_transact(link, &settings, &(struct hw_request){3, 0, 126, NULL}, USEC_NEVER,
                         &reply);
        assert_int_equal(reply.result.status, HW_INVALID);
        hw_link_close(link);
        stop_server();
    }
}

static void a_server_that_hangs_up_after_each_reply_is_no_failure(void **state)
{
    (void)state;
    start_server(HW_TCP);
    server.hang_up = true;
    struct hw_bus *bus = hw_bus_start(&server.line, &callbacks, NULL);
    struct hw_slave *slave = hw_slave_add(bus, &settings, profile, NULL, NULL);
    for (int i = 0; i < 20; i++)
        assert_int_equal(read_first(slave), HW_OK);
    assert_int_equal(events[HW_LINK_FAILED] + events[HW_SLAVE_OFFLINE], 0);
    finish(bus, slave);
}

static atomic_int outcomes[HW_STATUS_COUNT];

static void *call(void *slave)
{
    outcomes[write_first(slave, 1)]++;
    return NULL;
}

static void *remove_slave(void *slave)
{
    hw_slave_remove(slave);
    return NULL;
}

static void the_queue_is_bounded_and_removal_cancels_it(void **state)
{
    (void)state;
    start_server(HW_TCP);
    struct hw_bus *bus = hw_bus_start(&server.line, &callbacks, NULL);
    struct hw_slave *slave = hw_slave_add(bus, &settings, profile, NULL, NULL);
    hold_bus = true;
    bus_is_held = false;
    hw_slave_refresh(slave, &profile->modules[1]);
    WAIT_FOR(bus_is_held);
    pthread_t threads[CALLER_COUNT + 1];
    for (int i = 0; i < CALLER_COUNT; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, call, slave), 0);
    WAIT_FOR(outcomes[HW_QUEUE_FULL] == CALLER_COUNT - HW_MAX_QUEUED_REQUESTS);
    assert_int_equal(pthread_create(&threads[CALLER_COUNT], NULL, remove_slave, slave), 0);
    WAIT_FOR(read_first(slave) == HW_CANCELLED);
    hold_bus = false;
    for (int i = 0; i <= CALLER_COUNT; i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(outcomes[HW_CANCELLED], HW_MAX_QUEUED_REQUESTS);
    assert_int_equal(server.requests, 1);
    hw_slave_free(slave);
    hw_bus_stop(bus);
    stop_server();
}

static void *come_and_go(void *bus)
{
    static const usec_t periods[12] = {MS, 2 * MS, 3 * MS};
    intptr_t failures = 0;
    for (int i = 0; i < 20; i++) {
        struct hw_slave *slave = hw_slave_add(bus, &settings, profile, NULL, NULL);
        hw_slave_set_periods(slave, periods);
        hw_slave_refresh(slave, &profile->modules[1]);
        failures += read_first(slave) != HW_OK || write_first(slave, 5) != HW_OK;
        failures += hw_slave_load_with(slave, periods) <= 0;
        struct buf learned = {0};
        hw_slave_save_learned(slave, &learned);
        failures += !strstr(buf_text(&learned), "\"version\":1");
        buf_free(&learned);
        hw_slave_remove(slave);
        hw_slave_free(slave);
    }
    return failures ? bus : NULL;
}

static void many_threads_may_use_one_bus(void **state)
{
    (void)state;
    start_server(HW_TCP);
    struct hw_bus *bus = hw_bus_start(&server.line, &callbacks, NULL);
    pthread_t threads[4];
    for (int i = 0; i < 4; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, come_and_go, bus), 0);
    for (int i = 0; i < 4; i++) {
        void *failed = NULL;
        pthread_join(threads[i], &failed);
        assert_null(failed);
    }
    hw_bus_stop(bus);
    stop_server();
}

static void assert_cannot_open(const struct hw_line *line, const char *words)
{
    struct hw_result result;
    assert_null(hw_link_open(line, NULL, NULL, &result));
    assert_int_equal(result.status, HW_LINK_DOWN);
    if (!strstr(result.message, words))
        fail_msg("\"%s\" lacks \"%s\"", result.message, words);
}

/* qemu-user 7.2 passes on no rate above 460800. */
static int highest_rate(const char *port)
{
    struct termios terminal;
    int fd = open(port, O_RDWR | O_NOCTTY);
    assert_int_equal(tcgetattr(fd, &terminal), 0);
    cfsetspeed(&terminal, B1000000);
    bool kept = tcsetattr(fd, TCSANOW, &terminal) == 0 && tcgetattr(fd, &terminal) == 0 &&
                cfgetospeed(&terminal) == B1000000;
    close(fd);
    return kept ? 1000000 : 460800;
}

static void a_port_that_cannot_be_used_says_why(void **state)
{
    (void)state;
    start_server(HW_SERIAL);
    struct hw_line line = server.line;
    line.baud = 14400;
    assert_cannot_open(&line, "cannot run at 14400 baud");
    line = server.line;
    line.direction = HW_DIRECTION_KERNEL;
    assert_cannot_open(&line, "has no RS-485 mode");
    line.direction = HW_DIRECTION_RTS;
    assert_cannot_open(&line, "has no RTS line");
    line.direction = HW_DIRECTION_GPIO;
    assert_cannot_open(&line, "cannot drive line 0");

    struct hw_result result;
    line = server.line;
    int highest = highest_rate(line.address);
    for (const int *baud = hw_baud_rates; *baud && *baud <= highest; baud++) {
        line.baud = *baud;
        hw_link_close(hw_link_open(&line, NULL, NULL, &result));
        assert_string_equal(result.message, "");
    }
    struct hw_link *holder = hw_link_open(&line, NULL, NULL, &result);
    assert_cannot_open(&line, "is in use by");
    hw_link_close(holder);
    stop_server();
    (void)snprintf(line.address, sizeof line.address, "tests/unit/no-such-port");
    assert_cannot_open(&line, "plugged in");
}

/* Root may open anything while its capabilities are in effect. */
static void use_capabilities(bool use)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct data[_LINUX_CAPABILITY_U32S_3] = {0};
    assert_int_equal(syscall(SYS_capget, &header, data), 0);
    data[0].effective = use ? data[0].permitted : 0;
    assert_int_equal(syscall(SYS_capset, &header, data), 0);
}

static void missing_permission_names_the_group_to_join(void **state)
{
    (void)state;
    struct hw_line line = {.address = "/tmp/port-XXXXXX"};
    struct hw_result for_group;
    struct hw_result for_nobody;
    struct stat status;
    char remedy[HW_MESSAGE_SIZE];
    int fd = mkstemp(line.address);
    assert_int_equal(fstat(fd, &status), 0);

    use_capabilities(false);
    fchmod(fd, S_IRGRP | S_IWGRP);
    hw_link_close(hw_link_open(&line, NULL, NULL, &for_group));
    fchmod(fd, S_IWGRP);
    hw_link_close(hw_link_open(&line, NULL, NULL, &for_nobody));
    use_capabilities(true);
    unlink(line.address);
    close(fd);

    (void)snprintf(remedy, sizeof remedy, "usermod -aG %s ", getgrgid(status.st_gid)->gr_name);
    assert_non_null(strstr(for_group.message, remedy));
    assert_non_null(strstr(for_nobody.message, "login console"));
}

#define TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(every_transport_polls_writes_and_refreshes),
        TEST(only_unchanged_readings_that_no_refresh_awaits_are_repeats),
        TEST(calls_that_do_not_block_end_once_and_share_a_read),
        TEST(the_trace_is_switched_while_the_bus_runs),
        TEST(a_format_that_the_driver_lacks_is_an_error),
        TEST(a_port_without_parity_opens_with_one_warning),
        TEST(every_write_function_is_framed_as_libmodbus_expects),
        TEST(a_server_that_hangs_up_after_each_reply_is_no_failure),
        TEST(the_queue_is_bounded_and_removal_cancels_it),
        TEST(many_threads_may_use_one_bus),
        TEST(a_port_that_cannot_be_used_says_why),
        TEST(missing_permission_names_the_group_to_join),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "base/status_server.h"

#include "base/status_socket.h"

#include <grp.h>
#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#define STRANGER 54321
#define LONG_ANSWER (4 << 20)

static struct loop *loop;
static struct status_server *server;
static uint64_t name;
static struct status_call *held;

static void report(void *context, struct buf *out)
{
    (void)context;
    buf_puts(out, "the report");
}

static void command(void *context, struct status_call *call, const cJSON *request)
{
    (void)context;
    struct buf answer = {0};
    const char *word = json_string(request, "command");
    if (strcmp(word, "hold") == 0) {
        held = call;
        return;
    }
    buf_printf(&answer, "{\"done\":%*s}", strcmp(word, "long") == 0 ? LONG_ANSWER : 0, "true");
    status_call_answer(call, &answer);
}

static int open_server(void **state)
{
    (void)state;
    held = NULL;
    name = (uint64_t)clock_wall() ^ (uint64_t)getpid() << 40;
    loop = loop_open();
    server = status_server_open(loop, &(struct status_handlers){report, command, NULL});
    return status_server_listen(server, name) ? 0 : -1;
}

static int close_server(void **state)
{
    (void)state;
    status_server_close(server);
    loop_close(loop);
    return 0;
}

struct user {
    gid_t group;
    gid_t other_group;
};

/* Whether another process gets a text that has `expected`. NULL asks for the report. */
static bool gets(const struct user *user, const char *request, const char *expected)
{
    pid_t child = fork();
    int status = 0;
    assert_true(child >= 0);
    if (child == 0) {
        struct buf text = {0};
        if (user && (setgroups(1, &user->other_group) || setgid(user->group) || setuid(STRANGER)))
            abort();
        bool answered =
            request ? status_socket_command(name, request, &text) : status_socket_ask(name, &text);
        _exit(!answered || !strstr(buf_text(&text), expected));
    }
    while (waitpid(child, &status, WNOHANG) == 0)
        loop_run_once(loop, clock_monotonic() + USEC_PER_MS);
    assert_true(WIFEXITED(status));
    return WEXITSTATUS(status) == 0;
}

/* A caller that sends `request`, if it is not NULL, and never reads. */
static int call_and_idle(const char *request)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int length = snprintf(address.sun_path + 1, sizeof address.sun_path - 1,
                          "modbus-ipe/%016" PRIx64, status_socket_name_for_commands(name));
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    assert_int_equal(connect(fd, (struct sockaddr *)&address,
                             (socklen_t)(sizeof address.sun_family + 1 + (size_t)length)),
                     0);
    if (request) {
        assert_int_equal(write(fd, request, strlen(request)), strlen(request));
        shutdown(fd, SHUT_WR);
    }
    for (int i = 0; i < 4; i++)
        loop_run_once(loop, 0);
    return fd;
}

static void reports_and_answers_arrive_whole_and_bad_requests_are_refused(void **state)
{
    (void)state;
    assert_true(gets(NULL, NULL, "the report"));
    assert_true(gets(NULL, "{\"command\":\"long\"}", " true}"));
    assert_true(gets(NULL, "{\"command\":", "\"error\""));
    assert_true(gets(NULL, "{\"command\":5}", "\"error\""));
    assert_true(gets(NULL, "", "\"error\""));
}

static void callers_that_stall_hold_up_nobody(void **state)
{
    (void)state;
    int idlers[40];
    for (size_t i = 0; i < sizeof idlers / sizeof *idlers; i++)
        idlers[i] = call_and_idle(i % 8 == 7 ? "{\"command\":\"long\"}" : NULL);
    assert_true(gets(NULL, "{\"command\":\"short\"}", "\"done\""));
    assert_true(gets(NULL, NULL, "the report"));
    for (size_t i = 0; i < sizeof idlers / sizeof *idlers; i++)
        close(idlers[i]);
}

static void a_call_can_be_answered_after_its_caller_or_the_server_has_gone(void **state)
{
    (void)state;
    close(call_and_idle("{\"command\":\"hold\"}"));
    struct status_call *first = held;
    int fd = call_and_idle("{\"command\":\"hold\"}");
    assert_true(first && held != first);
    status_call_refuse(first, "too late");
    status_server_close(server);
    server = NULL;
    status_call_refuse(held, "too late");
    assert_int_equal(read(fd, &(char){0}, 1), 0);
    close(fd);
}

static void only_the_daemons_group_may_command_and_all_get_the_report(void **state)
{
    (void)state;
    const char *request = "{\"command\":\"short\"}";
    assert_true(gets(&(struct user){STRANGER, STRANGER}, NULL, "the report"));
    assert_true(gets(&(struct user){STRANGER, STRANGER}, request, "only root"));
    assert_true(gets(&(struct user){getegid(), STRANGER}, request, "\"done\""));
    assert_true(gets(&(struct user){STRANGER, getegid()}, request, "\"done\""));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, open_server, close_server)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(reports_and_answers_arrive_whole_and_bad_requests_are_refused),
        TEST(callers_that_stall_hold_up_nobody),
        TEST(a_call_can_be_answered_after_its_caller_or_the_server_has_gone),
    };
    /* Only root can become another user. CI runs as root. */
    const struct CMUnitTest tests_for_root[] = {
        TEST(only_the_daemons_group_may_command_and_all_get_the_report),
    };
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    if (geteuid() == 0)
        failed += cmocka_run_group_tests(tests_for_root, NULL, NULL);
    return failed;
}

/* The log, with stderr on a pipe that the test reads when it chooses to. */
#include "tests/unit/sdt_support.h"

#include "base/log.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PATIENCE_MS 30000
#define FLOOD 20000 /* lines: several times what the pipe and the queue hold */
#define LINE_SIZE 4096

static int log_pipe[2];
static int real_stderr;

static int capture(void **state)
{
    (void)state;
    log_set_level(LOG_LEVEL_INFO);
    return dup2(log_pipe[1], STDERR_FILENO) < 0;
}

static int release(void **state)
{
    (void)state;
    return dup2(real_stderr, STDERR_FILENO) < 0;
}

/* What follows the timestamp. It lasts until the next call. */
static const char *next_line(void)
{
    static char line[LINE_SIZE];
    size_t length = 0;

    do {
        assert_true(length < sizeof line);
        assert_int_equal(poll(&(struct pollfd){log_pipe[0], POLLIN, 0}, 1, PATIENCE_MS), 1);
        assert_int_equal(read(log_pipe[0], &line[length], 1), 1);
    } while (line[length++] != '\n');
    line[length - 1] = '\0';
    return line + strlen("2026-01-01T00:00:00.000Z ");
}

static void the_level_holds_back_all_but_audit_lines(void **state)
{
    (void)state;
    log_set_level(LOG_LEVEL_ERROR);
    log_warning("hidden");
    log_audit("written by %s", "Cdashboard");
    log_error("shown");
    assert_string_equal(next_line(), "audit: written by Cdashboard");
    assert_string_equal(next_line(), "error: shown");
}

static void text_from_outside_cannot_forge_a_line(void **state)
{
    (void)state;
    log_info("%s", "a\nerror: b\033[2J");
    assert_string_equal(next_line(), "info: a\\x0aerror: b\\x1b[2J");
}

static void a_long_message_is_cut_and_marked(void **state)
{
    (void)state;
    log_info("%9999d", 1);
    const char *line = next_line();

    assert_string_equal(line + strlen(line) - 4, " ...");
}

static void a_stalled_reader_loses_only_counted_chatter(void **state)
{
    (void)state;
    bool audited = false;
    long accounted = 0;

    for (int i = 0; i < FLOOD; i++)
        log_info("chatter");
    log_audit("kept");
    while (accounted < FLOOD || !audited) {
        const char *line = next_line();

        if (strcmp(line, "audit: kept") == 0)
            audited = true;
        else if (strstr(line, "log lines were dropped"))
            accounted += strtol(line + strlen("warning: "), NULL, 10);
        else
            accounted++;
    }
    assert_int_equal(accounted, FLOOD);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(the_level_holds_back_all_but_audit_lines, capture, release),
        cmocka_unit_test_setup_teardown(text_from_outside_cannot_forge_a_line, capture, release),
        cmocka_unit_test_setup_teardown(a_long_message_is_cut_and_marked, capture, release),
        cmocka_unit_test_setup_teardown(a_stalled_reader_loses_only_counted_chatter, capture,
                                        release),
    };

    real_stderr = dup(STDERR_FILENO);
    if (real_stderr < 0 || pipe(log_pipe) != 0)
        return EXIT_FAILURE;
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "ipe/app/config/config.h"
#include "tests/unit/failing_allocation.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

static void whichever_allocation_fails_the_loader_says_so_or_succeeds(void **state)
{
    (void)state;
    bool failed = true;
    for (int count = 0; failed; count++) {
        struct diag_list problems = {0};
        allocation_fail_after(count);
        struct config *config =
            config_load_without_secrets("deploy/gateway.example.json", &problems);
        failed = allocation_restore();
        if (config)
            assert_non_null(config->buses[0].devices[0].profile);
        else if (!failed || !strstr(diag_text(&problems), "out of memory"))
            fail_msg("allocation %d: %s", count, diag_text(&problems));
        config_free(config);
        diag_free(&problems);
    }
}

static void a_message_for_which_there_is_no_memory_is_still_one(void **state)
{
    (void)state;
    struct diag_list problems = {0};
    allocation_fail_after(0);
    diag_add(&problems, "gateway.json", 1, "a problem");
    assert_true(allocation_restore());
    assert_non_null(strstr(diag_text(&problems), "out of memory"));
    diag_free(&problems);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(whichever_allocation_fails_the_loader_says_so_or_succeeds),
        cmocka_unit_test(a_message_for_which_there_is_no_memory_is_still_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

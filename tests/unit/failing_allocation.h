/* Makes one allocation fail, in our own code or in cJSON. mk/unit.mk has the linker route
 * allocations here for each test program that includes this header. Any thread may allocate. */
#ifndef TESTS_UNIT_FAILING_ALLOCATION_H
#define TESTS_UNIT_FAILING_ALLOCATION_H

#include <stdbool.h>

/* The next `count` succeed, and the one after them fails with ENOMEM. */
void allocation_fail_after(int count);

/* Allocations between these two neither fail nor count. They are for a test's own. */
void allocation_pause(void);
void allocation_resume(void);

/* Lets all succeed again. Returns whether one has failed. */
bool allocation_restore(void);

#endif

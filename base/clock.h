/* The two clocks, in microseconds. Any thread.
 *
 * Schedules and deadlines use the monotonic clock only: a gateway without an RTC steps its wall
 * clock after boot. The wall clock is for timestamps that others read. */
#ifndef BASE_CLOCK_H
#define BASE_CLOCK_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

typedef int64_t usec_t;

#define USEC_PER_MS INT64_C(1000)
#define USEC_PER_SEC INT64_C(1000000)
#define USEC_NEVER INT64_MAX

static inline usec_t usec_min(usec_t a, usec_t b)
{
    return a < b ? a : b;
}

static inline usec_t usec_max(usec_t a, usec_t b)
{
    return a > b ? a : b;
}

usec_t clock_monotonic(void);
usec_t clock_wall(void); /* since 1970, UTC */

void clock_sleep_until(usec_t monotonic);

/* A condition variable that clock_cond_wait_until can time by the monotonic clock. */
void clock_cond_init(pthread_cond_t *cond);

/* Returns false once `monotonic` has passed. USEC_NEVER waits without limit. */
bool clock_cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, usec_t monotonic);

#endif

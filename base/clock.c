#include "base/clock.h"

#include <errno.h>
#include <time.h>

static usec_t read_clock(clockid_t id)
{
    struct timespec now;
    clock_gettime(id, &now);
    return (usec_t)now.tv_sec * USEC_PER_SEC + now.tv_nsec / 1000;
}

static struct timespec to_timespec(usec_t time)
{
    return (struct timespec){.tv_sec = (time_t)(time / USEC_PER_SEC),
                             .tv_nsec = (long)(time % USEC_PER_SEC) * 1000};
}

usec_t clock_monotonic(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

usec_t clock_wall(void)
{
    return read_clock(CLOCK_REALTIME);
}

void clock_sleep_until(usec_t monotonic)
{
    struct timespec until = to_timespec(monotonic);
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR) {
    }
}

void clock_cond_init(pthread_cond_t *cond)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(cond, &attributes);
    pthread_condattr_destroy(&attributes);
}

bool clock_cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, usec_t monotonic)
{
    if (monotonic == USEC_NEVER)
        return pthread_cond_wait(cond, mutex) == 0;
    struct timespec until = to_timespec(monotonic);
    return pthread_cond_timedwait(cond, mutex, &until) == 0;
}

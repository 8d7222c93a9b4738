/* Starts threads. Any thread. */
#ifndef BASE_THREAD_H
#define BASE_THREAD_H

#include <pthread.h>
#include <stdbool.h>

/* The new thread has all signals blocked, so that they are left to the main thread. False for lack
 * of memory or threads. */
bool thread_start(pthread_t *thread, void *(*run)(void *context), void *context);

/* Likewise, for a thread that nobody joins. */
bool thread_start_detached(void *(*run)(void *context), void *context);

#endif

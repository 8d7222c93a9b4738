#include "base/thread.h"

#include <signal.h>

/* musl's default is too small for SQLite, and glibc's is a waste of a 32-bit address space. */
#define STACK_SIZE ((size_t)1 << 20)

bool thread_start(pthread_t *thread, void *(*run)(void *context), void *context)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    sigset_t all;
    sigset_t previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    int error = pthread_create(thread, &attributes, run, context);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    pthread_attr_destroy(&attributes);
    return error == 0;
}

bool thread_start_detached(void *(*run)(void *context), void *context)
{
    pthread_t thread;
    if (!thread_start(&thread, run, context))
        return false;
    pthread_detach(thread);
    return true;
}

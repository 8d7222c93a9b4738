/* A thread that does a loop's slow jobs, one at a time and in order. Loop's thread only. */
#ifndef BASE_WORKER_H
#define BASE_WORKER_H

#include "base/loop.h"

struct worker;

/* The caller embeds it. What `run` uses is the worker's from worker_submit until `done`. */
struct worker_job {
    void (*run)(void *context);  /* on the worker's thread */
    void (*done)(void *context); /* on the loop's; may free the job, or submit it again */
    void *context;

    /* The worker's. */
    struct worker *worker;
    struct worker_job *next;
    struct loop_message message;
};

/* `name` is the thread's, of 15 characters at most. NULL for lack of memory or threads. */
struct worker *worker_open(struct loop *loop, const char *name);

/* Accepts NULL. Runs the loop until every job is done, so not from one of its callbacks. */
void worker_close(struct worker *worker);

void worker_submit(struct worker *worker, struct worker_job *job);

/* When the job that is running began; 0 while there is none. */
usec_t worker_busy_since(struct worker *worker);

#endif

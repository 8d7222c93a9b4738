#include "base/worker.h"

#include "base/thread.h"

#include <stdlib.h>

struct worker {
    struct loop *loop;
    const char *name;
    pthread_t thread;
    size_t unfinished; /* the loop's: jobs whose `done` has not run */

    pthread_mutex_t lock;
    pthread_cond_t wakes;
    struct worker_job *first, *last;
    usec_t busy_since;
    bool closing;
};

static struct worker_job *await_job(struct worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    worker->busy_since = 0;
    while (!worker->first && !worker->closing)
        pthread_cond_wait(&worker->wakes, &worker->lock);
    struct worker_job *job = worker->first;
    if (job) {
        worker->first = job->next;
        worker->busy_since = clock_monotonic();
    }
    pthread_mutex_unlock(&worker->lock);
    return job;
}

static void *run(void *context)
{
    struct worker *worker = context;
    pthread_setname_np(pthread_self(), worker->name);
    for (struct worker_job *job; (job = await_job(worker));) {
        job->run(job->context);
        loop_post(worker->loop, &job->message);
    }
    return NULL;
}

static void destroy(struct worker *worker)
{
    pthread_cond_destroy(&worker->wakes);
    pthread_mutex_destroy(&worker->lock);
    free(worker);
}

struct worker *worker_open(struct loop *loop, const char *name)
{
    struct worker *worker = calloc(1, sizeof *worker);
    if (!worker)
        return NULL;
    worker->loop = loop;
    worker->name = name;
    pthread_mutex_init(&worker->lock, NULL);
    pthread_cond_init(&worker->wakes, NULL);
    if (thread_start(&worker->thread, run, worker))
        return worker;
    destroy(worker);
    return NULL;
}

void worker_close(struct worker *worker)
{
    if (!worker)
        return;
    while (worker->unfinished > 0)
        loop_run_once(worker->loop, USEC_NEVER);
    pthread_mutex_lock(&worker->lock);
    worker->closing = true;
    pthread_cond_signal(&worker->wakes);
    pthread_mutex_unlock(&worker->lock);
    pthread_join(worker->thread, NULL);
    destroy(worker);
}

static void finish(void *context)
{
    struct worker_job *job = context;
    job->worker->unfinished--;
    job->done(job->context);
}

void worker_submit(struct worker *worker, struct worker_job *job)
{
    job->worker = worker;
    job->next = NULL;
    job->message = (struct loop_message){.deliver = finish, .context = job};
    worker->unfinished++;
    pthread_mutex_lock(&worker->lock);
    *(worker->first ? &worker->last->next : &worker->first) = job;
    worker->last = job;
    pthread_mutex_unlock(&worker->lock);
    pthread_cond_signal(&worker->wakes);
}

usec_t worker_busy_since(struct worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    usec_t since = worker->busy_since;
    pthread_mutex_unlock(&worker->lock);
    return since;
}

#include "ipe/app/daemon/blocking.h"

#include "base/memory.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>

static struct loop *loop;
static pthread_t loop_thread;
static struct m2m_client *client;
static int (*handler)(void *, const struct m2m_notification *);
static void *handler_context;
static atomic_int handling;
static bool closing;
static bool interrupted;
static struct m2m_call call;

struct errand {
    struct loop_message message;
    sem_t done;
    const struct m2m_request *request;
    struct m2m_response *response;
    struct buf *out;
    struct m2m_notification *notification;
    int status;
    bool again;
};

static void run(struct errand *errand, void (*work)(void *))
{
    sem_init(&errand->done, 0, 0);
    errand->message = (struct loop_message){.deliver = work, .context = errand};
    loop_post(loop, &errand->message);
    while (sem_wait(&errand->done) != 0) {
    }
}

static void on_done(void *context, struct m2m_response *response)
{
    struct errand *errand = context;
    *errand->response = *response;
    response->content = NULL;
    sem_post(&errand->done);
}

static void start_call(void *context)
{
    struct errand *errand = context;
    call = (struct m2m_call){.done = on_done, .context = errand};
    if (interrupted)
        on_done(errand, &(struct m2m_response){.message = "the request was interrupted"});
    else if (errand->request)
        m2m_send(client, &call, errand->request);
    else
        m2m_learn_cse_id(client, &call);
}

int blocking_send(const struct m2m_request *request, struct m2m_response *response)
{
    run(&(struct errand){.request = request, .response = response}, start_call);
    return response->status;
}

static void get_address(void *context)
{
    struct errand *errand = context;
    errand->status = m2m_point_of_access(client, errand->out);
    errand->again = !errand->status && m2m_is_starting(client);
    sem_post(&errand->done);
}

bool blocking_point_of_access(struct buf *out)
{
    struct errand errand = {.out = out};
    for (run(&errand, get_address); errand.again; run(&errand, get_address))
        clock_sleep_until(clock_monotonic() + 10 * USEC_PER_MS);
    return errand.status;
}

static void interrupt(void *context)
{
    interrupted = true;
    if (m2m_is_pending(&call)) {
        m2m_cancel(client, &call);
        start_call(call.context);
    }
    sem_post(&((struct errand *)context)->done);
}

void blocking_interrupt(void)
{
    run(&(struct errand){0}, interrupt);
}

static void answer(void *context)
{
    struct errand *errand = context;
    m2m_answer(errand->notification, errand->status);
    free(errand);
    if (--handling == 0 && closing)
        loop_stop(loop);
}

static void *handle(void *context)
{
    struct errand *errand = context;
    errand->status = handler(handler_context, errand->notification);
    errand->message = (struct loop_message){.deliver = answer, .context = errand};
    loop_post(loop, &errand->message);
    return NULL;
}

static void on_notification(void *context, struct m2m_notification *notification)
{
    (void)context;
    struct errand *errand = memory_zeroed(1, sizeof *errand);
    pthread_t thread;
    errand->notification = notification;
    handling++;
    if (pthread_create(&thread, NULL, handle, errand) != 0)
        memory_exhausted();
    pthread_detach(thread);
}

static void *serve(void *unused)
{
    while (!closing || handling > 0)
        loop_run_once(loop, USEC_NEVER);
    return unused;
}

struct m2m_client *blocking_open(const struct m2m_settings *settings, struct m2m_handlers handlers,
                                 int (*notification)(void *, const struct m2m_notification *),
                                 char error[M2M_MESSAGE_SIZE])
{
    handler = notification;
    handler_context = handlers.context;
    handlers.notification = on_notification;
    loop = loop_open();
    client = loop ? m2m_client_open(loop, settings, &handlers, error) : NULL;
    if (!client)
        loop_close(loop);
    else if (pthread_create(&loop_thread, NULL, serve, NULL) != 0)
        memory_exhausted();
    return client;
}

static void stop(void *context)
{
    closing = true;
    sem_post(&((struct errand *)context)->done);
}

void blocking_close(void)
{
    run(&(struct errand){0}, stop);
    pthread_join(loop_thread, NULL);
    m2m_client_close(client);
    loop_close(loop);
}

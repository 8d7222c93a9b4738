#include "bridge/ua/event_loop.h"

#include "base/log.h"
#include "base/memory.h"

#include <search.h>
#include <stdio.h>
#include <stdlib.h>

#define LOG_LINE_SIZE 512

struct event_loop {
    UA_EventLoop ua; /* first, so that the library's pointer is ours too */
    struct loop *loop;
    void *timers; /* a tsearch tree, by id: the library may name one that has gone */
    UA_UInt64 last_id;
    UA_DelayedCallback *delayed, **delayed_end;
    struct loop_timer delayed_timer;
};

struct timer {
    UA_UInt64 id;
    struct event_loop *owner;
    struct loop_timer timer;
    UA_Callback callback;
    void *application, *data;
    usec_t interval; /* 0 if it expires once */
    usec_t due;
};

__attribute__((format(printf, 4, 0))) static void write_log(void *context, UA_LogLevel level,
                                                            UA_LogCategory category,
                                                            const char *format, va_list arguments)
{
    char line[LOG_LINE_SIZE];

    (void)context;
    if (level < UA_LOGLEVEL_INFO)
        return;
    vsnprintf(line, sizeof line, format, arguments);
    /* What precedes the last bar only numbers the connection and the session. */
    const char *bar = strrchr(line, '|');
    const char *message = bar && bar[1] == ' ' ? bar + 2 : line;
    /* A client's owner reports its failures once; the library would at every attempt. And it
     * tries to add a subscription's diagnostics with the rights of its client, who has none. */
    bool is_problem = level >= UA_LOGLEVEL_WARNING && category != UA_LOGCATEGORY_CLIENT &&
                      !strstr(message, "subscription diagnostics");

    log_at(is_problem ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG, "open62541: %s", message);
}

UA_Logger event_loop_logger = {.log = write_log};

static int compare_timers(const void *a, const void *b)
{
    UA_UInt64 left = ((const struct timer *)a)->id, right = ((const struct timer *)b)->id;

    return (left > right) - (left < right);
}

static struct timer *find_timer(UA_EventLoop *ua, UA_UInt64 id)
{
    struct timer **found =
        tfind(&(struct timer){.id = id}, &((struct event_loop *)ua)->timers, compare_timers);

    return found ? *found : NULL;
}

static void free_timer(void *entry)
{
    struct timer *timer = entry;

    loop_timer_stop(timer->owner->loop, &timer->timer);
    free(timer);
}

static void remove_timer(UA_EventLoop *ua, UA_UInt64 id)
{
    struct timer *timer = find_timer(ua, id);

    if (timer) {
        tdelete(timer, &timer->owner->timers, compare_timers);
        free_timer(timer);
    }
}

static void schedule(struct timer *timer, usec_t due)
{
    timer->due = due;
    loop_timer_start(timer->owner->loop, &timer->timer, due);
}

/* The callback comes last, because it may remove the timer. */
static void expire(void *context)
{
    struct timer *timer = context;
    UA_Callback callback = timer->callback;
    void *application = timer->application, *data = timer->data;

    if (timer->interval) {
        usec_t missed = (clock_monotonic() - timer->due) / timer->interval;

        schedule(timer, timer->due + (missed + 1) * timer->interval);
    } else {
        remove_timer(&timer->owner->ua, timer->id);
    }
    callback(application, data);
}

static struct timer *add_timer(UA_EventLoop *ua, UA_Callback callback, void *application,
                               void *data, UA_UInt64 *id)
{
    struct event_loop *self = (struct event_loop *)ua;
    struct timer *timer = memory_zeroed(1, sizeof *timer);

    *timer = (struct timer){
        .id = ++self->last_id,
        .owner = self,
        .timer = {.expired = expire, .context = timer},
        .callback = callback,
        .application = application,
        .data = data,
    };
    if (!tsearch(timer, &self->timers, compare_timers))
        memory_exhausted();
    if (id)
        *id = timer->id;
    return timer;
}

/* Only PubSub, which the bridge does not use, asks for a base time. */
static UA_StatusCode modify_cyclic(UA_EventLoop *ua, UA_UInt64 id, UA_Double interval_ms,
                                   UA_DateTime *base_time, UA_TimerPolicy policy)
{
    struct timer *timer = find_timer(ua, id);

    (void)base_time, (void)policy;
    if (!timer)
        return UA_STATUSCODE_BADNOTFOUND;
    timer->interval = interval_ms >= 1 ? (usec_t)(interval_ms * USEC_PER_MS) : USEC_PER_MS;
    schedule(timer, clock_monotonic() + timer->interval);
    return UA_STATUSCODE_GOOD;
}

static UA_StatusCode add_cyclic(UA_EventLoop *ua, UA_Callback callback, void *application,
                                void *data, UA_Double interval_ms, UA_DateTime *base_time,
                                UA_TimerPolicy policy, UA_UInt64 *id)
{
    return modify_cyclic(ua, add_timer(ua, callback, application, data, id)->id, interval_ms,
                         base_time, policy);
}

static UA_StatusCode add_timed(UA_EventLoop *ua, UA_Callback callback, void *application,
                               void *data, UA_DateTime date, UA_UInt64 *id)
{
    usec_t wait = (date - UA_DateTime_nowMonotonic()) / UA_DATETIME_USEC;

    schedule(add_timer(ua, callback, application, data, id),
             clock_monotonic() + (wait > 0 ? wait : 0));
    return UA_STATUSCODE_GOOD;
}

static void add_delayed(UA_EventLoop *ua, UA_DelayedCallback *delayed)
{
    struct event_loop *self = (struct event_loop *)ua;

    delayed->next = NULL;
    *self->delayed_end = delayed;
    self->delayed_end = &delayed->next;
    loop_timer_start(self->loop, &self->delayed_timer, 0);
}

static void remove_delayed(UA_EventLoop *ua, UA_DelayedCallback *delayed)
{
    struct event_loop *self = (struct event_loop *)ua;
    UA_DelayedCallback **link = &self->delayed;

    while (*link && *link != delayed)
        link = &(*link)->next;
    if (!*link)
        return;
    *link = delayed->next;
    if (!*link)
        self->delayed_end = link;
}

static void run_delayed(void *context)
{
    struct event_loop *self = context;

    while (self->delayed) {
        UA_DelayedCallback *delayed = self->delayed;

        remove_delayed(&self->ua, delayed);
        if (delayed->callback)
            delayed->callback(delayed->application, delayed->context);
    }
}

/* Deleting a client calls this until its connection has closed, which is a delayed callback. */
static UA_StatusCode run(UA_EventLoop *ua, UA_UInt32 timeout)
{
    (void)timeout;
    run_delayed(ua);
    return UA_STATUSCODE_BADWOULDBLOCK;
}

static UA_StatusCode start(UA_EventLoop *ua)
{
    (void)ua;
    return UA_STATUSCODE_GOOD;
}

static void do_nothing(UA_EventLoop *ua)
{
    (void)ua;
}

static UA_DateTime now(UA_EventLoop *ua)
{
    (void)ua;
    return UA_DateTime_now();
}

static UA_DateTime now_monotonic(UA_EventLoop *ua)
{
    (void)ua;
    return UA_DateTime_nowMonotonic();
}

static UA_Int64 utc_offset(UA_EventLoop *ua)
{
    (void)ua;
    return UA_DateTime_localTimeUtcOffset();
}

UA_EventLoop *event_loop_open(struct loop *loop)
{
    static const UA_EventLoop plugin = {
        .logger = &event_loop_logger,
        .state = UA_EVENTLOOPSTATE_STARTED,
        .start = start,
        .stop = do_nothing,
        .run = run,
        .dateTime_now = now,
        .dateTime_nowMonotonic = now_monotonic,
        .dateTime_localTimeUtcOffset = utc_offset,
        .nextCyclicTime = now_monotonic,
        .addCyclicCallback = add_cyclic,
        .modifyCyclicCallback = modify_cyclic,
        .removeCyclicCallback = remove_timer,
        .addTimedCallback = add_timed,
        .addDelayedCallback = add_delayed,
        .removeDelayedCallback = remove_delayed,
        .lock = do_nothing,
        .unlock = do_nothing,
    };
    struct event_loop *self = memory_zeroed(1, sizeof *self);

    memcpy(&self->ua, &plugin, sizeof plugin);
    self->loop = loop;
    self->delayed_end = &self->delayed;
    self->delayed_timer = (struct loop_timer){.expired = run_delayed, .context = self};
    self->ua.eventSources = &tcp_open(loop, &self->ua)->eventSource;
    return &self->ua;
}

void event_loop_close(UA_EventLoop *ua_loop)
{
    struct event_loop *self = (struct event_loop *)ua_loop;

    if (!self)
        return;
    run_delayed(self);
    tcp_close((UA_ConnectionManager *)ua_loop->eventSources);
    loop_timer_stop(self->loop, &self->delayed_timer);
    tdestroy(self->timers, free_timer);
    free(self);
}

static void run_at_once(UA_EventLoop *ua_loop, UA_DelayedCallback *delayed)
{
    (void)ua_loop;
    delayed->callback(delayed->application, delayed->context);
}

void event_loop_delete_server(UA_Server *ua)
{
    UA_EventLoop *ua_loop = UA_Server_getConfig(ua)->eventLoop;

    /* It finishes stopping only if it takes the loop for its own. Stopping ours does nothing. */
    UA_Server_getConfig(ua)->externalEventLoop = false;
    if (UA_Server_getLifecycleState(ua) == UA_LIFECYCLESTATE_STARTED)
        (void)UA_Server_run_shutdown(ua);
    UA_Server_getConfig(ua)->externalEventLoop = true;
    (void)ua_loop->run(ua_loop, 0);
    /* It frees its sessions by delayed callbacks that use the server, so they cannot wait. */
    ua_loop->addDelayedCallback = run_at_once;
    (void)UA_Server_delete(ua);
    ua_loop->addDelayedCallback = add_delayed;
}

#include "base/loop.h"

#include <assert.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define EVENTS_PER_TURN 64

/* So many waiting messages are due at once, since whatever is urgent has to wait behind them. */
#define MESSAGES_PER_BATCH 16

struct loop {
    int epoll;
    bool stopping;

    struct heap timers; /* by `due`, and then in the order in which they were started */
    uint64_t timers_started;

    struct epoll_event ready[EVENTS_PER_TURN];
    int ready_count;

    int wake_fd; /* edge-triggered, so it never has to be read */

    pthread_mutex_t mutex; /* guards the rest */
    struct loop_message *first, *last;
    size_t message_count;
    usec_t messages_due;
    usec_t sleeps_until; /* 0 while the loop is awake, or has been woken */
};

void loop_timer_stop(struct loop *loop, struct loop_timer *timer)
{
    (void)loop;
    heap_remove(&timer->node);
    timer->running = false;
}

void loop_timer_start(struct loop *loop, struct loop_timer *timer, usec_t due)
{
    assert(timer->expired);
    loop_timer_stop(loop, timer);
    if (due == USEC_NEVER)
        return;
    /* No timer is due in the past, so one that keeps starting itself cannot keep others waiting. */
    timer->running = true;
    timer->due = usec_max(due, clock_monotonic());
    timer->node.owner = timer;
    timer->node.rank = loop->timers_started++;
    heap_put(&loop->timers, &timer->node, timer->due);
}

/* Those that are started meanwhile wait for the next turn, so that descriptors get theirs. */
static void expire_timers(struct loop *loop)
{
    usec_t now = clock_monotonic();
    uint64_t started = loop->timers_started;
    for (const struct heap_node *first;
         (first = loop->timers.first) && first->key <= now && first->rank < started;) {
        struct loop_timer *timer = first->owner;
        loop_timer_stop(loop, timer);
        timer->expired(timer->context);
    }
}

bool loop_watch_start(struct loop *loop, struct loop_watch *watch, int fd, unsigned events)
{
    assert(watch->ready && (!watch->watching || watch->fd == fd));
    struct epoll_event event = {
        .events = (events & LOOP_READABLE ? EPOLLIN : 0) | (events & LOOP_WRITABLE ? EPOLLOUT : 0),
        .data.ptr = watch,
    };
    if (epoll_ctl(loop->epoll, watch->watching ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, &event) != 0)
        return false;
    watch->watching = true;
    watch->fd = fd;
    return true;
}

void loop_watch_stop(struct loop *loop, struct loop_watch *watch)
{
    if (!watch->watching)
        return;
    epoll_ctl(loop->epoll, EPOLL_CTL_DEL, watch->fd, NULL);
    watch->watching = false;
    for (int i = 0; i < loop->ready_count; i++) {
        if (loop->ready[i].data.ptr == watch)
            loop->ready[i].data.ptr = NULL;
    }
}

void loop_post_by(struct loop *loop, struct loop_message *message, usec_t due)
{
    pthread_mutex_lock(&loop->mutex);
    if (!message->posted) {
        message->posted = true;
        message->next = NULL;
        *(loop->last ? &loop->last->next : &loop->first) = message;
        loop->last = message;
        loop->message_count++;
    }
    loop->messages_due =
        loop->message_count < MESSAGES_PER_BATCH ? usec_min(loop->messages_due, due) : 0;
    if (loop->messages_due < loop->sleeps_until) {
        loop->sleeps_until = 0;
        eventfd_write(loop->wake_fd, 1);
    }
    pthread_mutex_unlock(&loop->mutex);
}

void loop_post(struct loop *loop, struct loop_message *message)
{
    loop_post_by(loop, message, 0);
}

static void unlink_message(struct loop *loop, struct loop_message *message)
{
    struct loop_message *before = NULL;
    for (struct loop_message *other = loop->first; other != message; other = other->next)
        before = other;
    *(before ? &before->next : &loop->first) = message->next;
    if (loop->last == message)
        loop->last = before;
    message->posted = false;
    loop->message_count--;
}

void loop_withdraw(struct loop *loop, struct loop_message *message)
{
    pthread_mutex_lock(&loop->mutex);
    if (message->posted)
        unlink_message(loop, message);
    pthread_mutex_unlock(&loop->mutex);
}

/* Those that are posted meanwhile wait for the next turn, so that a busy thread cannot keep the
 * loop from its timers. */
static void deliver_messages(struct loop *loop)
{
    pthread_mutex_lock(&loop->mutex);
    loop->sleeps_until = 0;
    loop->messages_due = USEC_NEVER;
    for (size_t left = loop->message_count; left > 0 && loop->first; left--) {
        struct loop_message message = *loop->first;
        unlink_message(loop, loop->first);
        pthread_mutex_unlock(&loop->mutex);
        message.deliver(message.context);
        pthread_mutex_lock(&loop->mutex);
    }
    pthread_mutex_unlock(&loop->mutex);
}

static int milliseconds_until(usec_t until)
{
    if (until == USEC_NEVER)
        return -1;
    usec_t left = until - clock_monotonic();
    if (left <= 0)
        return 0;
    usec_t rounded_up = (left + USEC_PER_MS - 1) / USEC_PER_MS;
    return rounded_up < INT_MAX ? (int)rounded_up : INT_MAX;
}

void loop_run_once(struct loop *loop, usec_t until)
{
    assert(loop->ready_count == 0); /* not from a callback */
    if (loop->timers.first)
        until = usec_min(until, loop->timers.first->key);
    pthread_mutex_lock(&loop->mutex);
    until = usec_min(until, loop->messages_due);
    loop->sleeps_until = until;
    pthread_mutex_unlock(&loop->mutex);

    loop->ready_count =
        epoll_wait(loop->epoll, loop->ready, EVENTS_PER_TURN, milliseconds_until(until));
    deliver_messages(loop);
    for (int i = 0; i < loop->ready_count; i++) {
        struct loop_watch *watch = loop->ready[i].data.ptr;
        uint32_t events = loop->ready[i].events;
        if (watch) {
            watch->ready(watch->context, (events & EPOLLIN ? LOOP_READABLE : 0) |
                                             (events & EPOLLOUT ? LOOP_WRITABLE : 0) |
                                             (events & (EPOLLERR | EPOLLHUP) ? LOOP_BROKEN : 0));
        }
    }
    loop->ready_count = 0;
    expire_timers(loop);
}

void loop_run(struct loop *loop)
{
    while (!loop->stopping)
        loop_run_once(loop, USEC_NEVER);
    loop->stopping = false;
}

void loop_stop(struct loop *loop)
{
    loop->stopping = true;
}

struct loop *loop_open(void)
{
    struct loop *loop = calloc(1, sizeof *loop);
    if (!loop)
        return NULL;
    pthread_mutex_init(&loop->mutex, NULL);
    loop->epoll = epoll_create1(EPOLL_CLOEXEC);
    loop->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    loop->messages_due = USEC_NEVER;
    struct epoll_event wake = {.events = EPOLLIN | EPOLLET}; /* with no watch */
    if (loop->epoll < 0 || loop->wake_fd < 0 ||
        epoll_ctl(loop->epoll, EPOLL_CTL_ADD, loop->wake_fd, &wake) != 0) {
        int cause = errno;
        loop_close(loop);
        errno = cause;
        return NULL;
    }
    return loop;
}

void loop_close(struct loop *loop)
{
    if (!loop)
        return;
    if (loop->epoll >= 0)
        close(loop->epoll);
    if (loop->wake_fd >= 0)
        close(loop->wake_fd);
    pthread_mutex_destroy(&loop->mutex);
    free(loop);
}

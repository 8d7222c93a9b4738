/* An event loop: descriptors, timers, and messages from other threads.
 *
 * Only the loop's own thread may call, but for posting. Callbacks run on that thread, one at a
 * time, and must not block. They may start, stop and free any timer or watch, their own included.
 * The caller embeds timers, watches and messages in its own structs, so nothing here allocates
 * after loop_open. Zero-initialise them, and set the callback and its context. */
#ifndef BASE_LOOP_H
#define BASE_LOOP_H

#include "base/clock.h"
#include "base/heap.h"

struct loop;

struct loop_timer {
    void (*expired)(void *context);
    void *context;

    /* The loop's. The caller may read the first two. */
    bool running;
    usec_t due;
    struct heap_node node;
};

enum loop_event {
    LOOP_READABLE = 1,
    LOOP_WRITABLE = 2,
    LOOP_BROKEN = 4, /* an error or a hang-up, which is reported unasked */
};

struct loop_watch {
    void (*ready)(void *context, unsigned events); /* again and again, while they hold */
    void *context;

    /* The loop's. */
    bool watching;
    int fd;
};

struct loop_message {
    void (*deliver)(void *context); /* may free the message, or post it again */
    void *context;

    /* The loop's. */
    bool posted;
    struct loop_message *next;
};

/* NULL, with errno, for lack of memory or descriptors. */
struct loop *loop_open(void);

/* Accepts NULL. Whatever is still running, watched or posted is forgotten. */
void loop_close(struct loop *loop);

/* Runs until a callback calls loop_stop. It may then be run again. */
void loop_run(struct loop *loop);
void loop_stop(struct loop *loop);

/* One turn: waits for an event, a timer or that monotonic time, and runs what is ready. */
void loop_run_once(struct loop *loop, usec_t until);

/* `due` is monotonic: 0 means as soon as the caller has returned to the loop, and USEC_NEVER stops
 * the timer. A running timer is moved. Timers that are due together expire in the order in which
 * they were started. */
void loop_timer_start(struct loop *loop, struct loop_timer *timer, usec_t due);
void loop_timer_stop(struct loop *loop, struct loop_timer *timer); /* running or not */

/* Starts watching `fd`, or changes the events. False, with errno, if the kernel refuses. */
bool loop_watch_start(struct loop *loop, struct loop_watch *watch, int fd, unsigned events);
void loop_watch_stop(struct loop *loop, struct loop_watch *watch); /* before closing the fd */

/* Any thread. Messages are delivered in order. Posting one that still waits does nothing, so a
 * lasting message can serve as a wake-up call. */
void loop_post(struct loop *loop, struct loop_message *message);

/* Likewise, but a loop that will wake by `due` anyway is left asleep. Each turn delivers its
 * messages first, so a watch or a timer never sees the state from before a message that waited. */
void loop_post_by(struct loop *loop, struct loop_message *message, usec_t due);

/* Takes back a message, if it waits. No other thread may be about to post it. */
void loop_withdraw(struct loop *loop, struct loop_message *message);

#endif

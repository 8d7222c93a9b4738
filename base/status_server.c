#include "base/status_server.h"

#include "base/members.h"
#include "base/memory.h"
#include "base/status_socket.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* Of each kind, so that those who may only have the report cannot keep a command out. */
#define MAX_CALLS 16
#define LONGEST_REQUEST ((size_t)1 << 20)
#define CALLER_TIMEOUT (10 * USEC_PER_SEC) /* with a caller that is sending or reading */
#define ACCEPT_PAUSE USEC_PER_SEC

struct listener {
    struct listener *next;
    struct status_server *server;
    int fd;
    bool takes_commands;
    struct loop_watch watch;
    struct loop_timer pause;
};

struct status_call {
    struct status_call *next;     /* newest first */
    struct status_server *server; /* NULL once it has been hung up on */
    int fd;
    uid_t user;
    bool is_command;
    cJSON *request;  /* while the handler has it */
    struct buf text; /* the request so far, and then the answer */
    size_t sent;
    struct loop_watch watch;
    struct loop_timer timer;
};

struct status_server {
    struct loop *loop;
    struct status_handlers handlers;
    struct listener *listeners;
    struct status_call *calls;
};

static void stop_waiting(struct status_call *call)
{
    loop_watch_stop(call->server->loop, &call->watch);
    loop_timer_stop(call->server->loop, &call->timer);
}

static void hang_up(void *context)
{
    struct status_call *call = context;
    if (call->server) {
        struct status_call **link = &call->server->calls;
        while (*link != call)
            link = &(*link)->next;
        *link = call->next;
        stop_waiting(call);
        close(call->fd);
        call->server = NULL;
    }
    buf_free(&call->text);
    if (!call->request)
        free(call);
}

static void wait_for(struct status_call *call, unsigned events,
                     void (*ready)(void *context, unsigned events))
{
    struct loop *loop = call->server->loop;
    call->watch.ready = ready;
    loop_timer_start(loop, &call->timer, clock_monotonic() + CALLER_TIMEOUT);
    if (!loop_watch_start(loop, &call->watch, call->fd, events))
        hang_up(call);
}

static void send_answer(void *context, unsigned events)
{
    (void)events;
    struct status_call *call = context;
    size_t length = call->text.failed ? 0 : call->text.length;
    ssize_t count =
        send(call->fd, buf_text(&call->text) + call->sent, length - call->sent, MSG_NOSIGNAL);
    if (count > 0)
        call->sent += (size_t)count;
    if (count < 0 ? errno != EAGAIN : call->sent == length)
        hang_up(call);
    else if (!call->watch.watching)
        wait_for(call, LOOP_WRITABLE, send_answer);
}

void status_call_answer(struct status_call *call, struct buf *answer)
{
    cJSON_Delete(call->request);
    call->request = NULL;
    buf_free(&call->text);
    call->text = *answer;
    *answer = (struct buf){0};
    if (call->server)
        send_answer(call, 0);
    else
        hang_up(call);
}

void status_call_refuse(struct status_call *call, const char *format, ...)
{
    struct buf reason = {0};
    struct buf answer = {0};
    va_list arguments;
    va_start(arguments, format);
    buf_vprintf(&reason, format, arguments);
    va_end(arguments);
    buf_puts(&answer, "{");
    buf_json_member(&answer, "error", members_text(&reason));
    buf_puts(&answer, "}");
    buf_free(&reason);
    status_call_answer(call, &answer);
}

uid_t status_call_user(const struct status_call *call)
{
    return call->user;
}

static void receive_request(void *context, unsigned events)
{
    (void)events;
    struct status_call *call = context;
    const struct status_handlers *handlers = &call->server->handlers;
    char bytes[4096];
    ssize_t count = recv(call->fd, bytes, sizeof bytes, 0);
    if (count > 0)
        buf_append(&call->text, bytes, (size_t)count);
    if (count < 0 && errno != EAGAIN) {
        hang_up(call);
        return;
    }
    if (count != 0 && call->text.length <= LONGEST_REQUEST)
        return;
    stop_waiting(call);
    if (count == 0 && !call->text.failed)
        call->request = json_parse(buf_text(&call->text), call->text.length);
    if (json_string(call->request, "command"))
        handlers->command(handlers->context, call, call->request);
    else
        status_call_refuse(call, "a request is a JSON object with a \"command\", of 1 MiB at most");
}

static bool is_in_our_group(int fd)
{
    socklen_t size = 0;
    (void)getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &size);
    size += sizeof(gid_t); /* qemu-user, which runs the ARM packages' tests, tells no size */
    gid_t *groups = memory_zeroed(size / sizeof *groups, sizeof *groups);
    bool is_member = false;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, groups, &size) == 0) {
        for (size_t i = 0; i < size / sizeof *groups; i++)
            is_member |= groups[i] == getegid();
    }
    free(groups);
    return is_member;
}

static bool may_command(struct status_call *call)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (getsockopt(call->fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
        return false;
    call->user = peer.uid;
    return peer.uid == 0 || peer.uid == geteuid() || peer.gid == getegid() ||
           is_in_our_group(call->fd);
}

/* Hangs up on the oldest that is not with a handler, if need be. False if all are. */
static bool make_room(struct status_server *server, bool is_command)
{
    struct status_call *oldest = NULL;
    size_t count = 0;
    for (struct status_call *call = server->calls; call; call = call->next) {
        count += call->is_command == is_command;
        if (call->is_command == is_command && !call->request)
            oldest = call;
    }
    if (count >= MAX_CALLS && oldest)
        hang_up(oldest);
    return count < MAX_CALLS || oldest;
}

static void begin_call(struct status_server *server, int fd, bool takes_commands)
{
    struct status_call *call = memory_zeroed(1, sizeof *call);
    *call = (struct status_call){.server = server,
                                 .fd = fd,
                                 .watch.context = call,
                                 .timer = {.expired = hang_up, .context = call}};
    call->is_command = takes_commands && may_command(call);
    bool has_room = make_room(server, call->is_command);
    call->next = server->calls;
    server->calls = call;
    if (!takes_commands) {
        server->handlers.report(server->handlers.context, &call->text);
        send_answer(call, 0);
    } else if (!call->is_command) {
        status_call_refuse(call, "only root, the daemon's user and the members of its group may "
                                 "ask this of it; use sudo, or join that group");
    } else if (!has_room) {
        status_call_refuse(call, "the daemon is busy with %d other commands; try again", MAX_CALLS);
    } else {
        wait_for(call, LOOP_READABLE, receive_request);
    }
}

static void accept_call(void *context, unsigned events)
{
    (void)events;
    struct listener *listener = context;
    struct loop *loop = listener->server->loop;
    int fd = accept4(listener->fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (fd >= 0) {
        begin_call(listener->server, fd, listener->takes_commands);
    } else if (errno != EAGAIN) {
        /* Without a descriptor to spare, the caller would wake the loop without end. */
        loop_watch_stop(loop, &listener->watch);
        loop_timer_start(loop, &listener->pause, clock_monotonic() + ACCEPT_PAUSE);
    }
}

static void watch_listener(void *context)
{
    struct listener *listener = context;
    struct loop *loop = listener->server->loop;
    if (!loop_watch_start(loop, &listener->watch, listener->fd, LOOP_READABLE))
        loop_timer_start(loop, &listener->pause, clock_monotonic() + ACCEPT_PAUSE);
}

static bool add_listener(struct status_server *server, uint64_t name, bool takes_commands)
{
    int fd = status_socket_listen(name);
    if (fd < 0)
        return false;
    struct listener *listener = memory_zeroed(1, sizeof *listener);
    *listener = (struct listener){.next = server->listeners,
                                  .server = server,
                                  .fd = fd,
                                  .takes_commands = takes_commands,
                                  .watch = {.ready = accept_call, .context = listener},
                                  .pause = {.expired = watch_listener, .context = listener}};
    server->listeners = listener;
    watch_listener(listener);
    return true;
}

bool status_server_listen(struct status_server *server, uint64_t name)
{
    return add_listener(server, name, false) &&
           (!server->handlers.command ||
            add_listener(server, status_socket_name_for_commands(name), true));
}

struct status_server *status_server_open(struct loop *loop, const struct status_handlers *handlers)
{
    struct status_server *server = memory_zeroed(1, sizeof *server);
    server->loop = loop;
    server->handlers = *handlers;
    return server;
}

void status_server_close(struct status_server *server)
{
    if (!server)
        return;
    for (struct status_call *call = server->calls, *next; call; call = next) {
        next = call->next;
        hang_up(call);
    }
    for (struct listener *listener = server->listeners, *next; listener; listener = next) {
        next = listener->next;
        loop_watch_stop(server->loop, &listener->watch);
        loop_timer_stop(server->loop, &listener->pause);
        close(listener->fd);
        free(listener);
    }
    free(server);
}

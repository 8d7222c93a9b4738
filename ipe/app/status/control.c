#include "ipe/app/status/control.h"

#include "base/memory.h"
#include "base/status_socket.h"
#include "base/text.h"
#include "ipe/app/status/report.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define CALLERS 8 /* whose reports are too long for a socket's buffer, and are still being read */
#define PATIENCE (5 * USEC_PER_SEC)

struct listener {
    struct control *control;
    int fd; /* or -1 */
    struct loop_watch watch;
};

struct caller {
    struct loop *loop;
    int fd; /* -1 while the place is free */
    struct buf report;
    size_t sent;
    struct loop_watch watch;
    struct loop_timer timer;
};

struct control {
    struct loop *loop;
    const struct status_source *source;
    struct listener by_ae, by_file;
    struct caller callers[CALLERS];
    size_t next_caller;
};

/* Two gateways with one AE-ID on one CSE would take each other's notifications, so that pair is
 * what names a gateway. */
static uint64_t name_of_gateway(const struct config *config)
{
    return text_hash(text_hash(TEXT_HASH_START, config->cse.url), config->cse.ae_id);
}

static void hang_up(void *context)
{
    struct caller *caller = context;
    if (caller->fd < 0)
        return;
    loop_watch_stop(caller->loop, &caller->watch);
    loop_timer_stop(caller->loop, &caller->timer);
    close(caller->fd);
    caller->fd = -1;
    buf_free(&caller->report);
}

static void send_report(void *context, unsigned events)
{
    (void)events;
    struct caller *caller = context;
    const char *rest = buf_text(&caller->report) + caller->sent;
    ssize_t count = send(caller->fd, rest, strlen(rest), MSG_NOSIGNAL);
    if (count > 0)
        caller->sent += (size_t)count;
    if (count < 0 ? errno != EAGAIN : rest[count] == '\0')
        hang_up(caller);
}

static void accept_caller(void *context, unsigned events)
{
    const struct listener *listener = context;
    struct control *control = listener->control;
    int fd = accept4(listener->fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (fd < 0)
        return;
    struct caller *caller = &control->callers[control->next_caller];
    hang_up(caller);
    *caller = (struct caller){.loop = control->loop,
                              .fd = fd,
                              .watch = {.ready = send_report, .context = caller},
                              .timer = {.expired = hang_up, .context = caller}};
    report_print(&caller->report, control->source);
    send_report(caller, events);
    if (caller->fd < 0)
        return;
    control->next_caller = (control->next_caller + 1) % CALLERS;
    loop_timer_start(control->loop, &caller->timer, clock_monotonic() + PATIENCE);
    if (!loop_watch_start(control->loop, &caller->watch, fd, LOOP_WRITABLE))
        hang_up(caller);
}

/* False, with errno, if it cannot. */
static bool listen_as(struct control *control, struct listener *listener, uint64_t name)
{
    *listener = (struct listener){.control = control,
                                  .fd = status_socket_listen(name),
                                  .watch = {.ready = accept_caller, .context = listener}};
    return listener->fd >= 0 &&
           loop_watch_start(control->loop, &listener->watch, listener->fd, LOOP_READABLE);
}

struct control *control_open(struct loop *loop, const struct status_source *source)
{
    const struct config *config = source->first_config;
    struct control *control = memory_zeroed(1, sizeof *control);
    control->loop = loop;
    control->source = source;
    for (size_t i = 0; i < CALLERS; i++)
        control->callers[i].fd = -1;
    if (!listen_as(control, &control->by_ae, name_of_gateway(config))) {
        int error = errno;
        pid_t twin = error == EADDRINUSE ? status_socket_holder(name_of_gateway(config)) : 0;
        if (twin) {
            log_error("process %ld is already running as %s on %s; stop it, or give this gateway "
                      "another ae.name",
                      (long)twin, config->cse.ae_id, config->cse.url);
            free(control);
            return NULL;
        }
        log_warning("`modbus-ipe status` will not reach this process: %s; check that no other user "
                    "runs this gateway",
                    strerror(error));
    }
    (void)listen_as(control, &control->by_file, status_socket_name_of_file(config->path));
    return control;
}

static void stop_listening(struct listener *listener)
{
    loop_watch_stop(listener->control->loop, &listener->watch);
    if (listener->fd >= 0)
        close(listener->fd);
}

void control_close(struct control *control)
{
    if (!control)
        return;
    for (size_t i = 0; i < CALLERS; i++)
        hang_up(&control->callers[i]);
    stop_listening(&control->by_ae);
    stop_listening(&control->by_file);
    free(control);
}

bool control_daemon_runs(const struct config *config)
{
    return config->cse.url && status_socket_is_taken(name_of_gateway(config));
}

bool control_ask(const struct config *config, struct buf *report)
{
    return status_socket_ask(name_of_gateway(config), report);
}

bool control_ask_by_file(const char *path, struct buf *report)
{
    return status_socket_ask(status_socket_name_of_file(path), report);
}

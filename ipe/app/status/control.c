#include "ipe/app/status/control.h"

#include "base/memory.h"
#include "base/text.h"
#include "ipe/app/status/report.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#define ANSWER_SECONDS 1
#define ASK_SECONDS 5
#define LONGEST_REPORT ((size_t)8 << 20)

/* Two gateways with one AE-ID on one CSE would take each other's notifications, so that pair is
 * what names a gateway. */
static uint64_t name_of_gateway(const struct config *config)
{
    return text_hash(text_hash(TEXT_HASH_START, config->cse.url), config->cse.ae_id);
}

/* As in a configuration's path, only the folder is resolved. */
static uint64_t name_of_file(const char *path)
{
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    char *given = memory_format("%.*s.", (int)(name - path), path);
    char *folder = realpath(given, NULL);
    uint64_t hash = text_hash(text_hash(TEXT_HASH_START, folder ? folder : given), name);
    free(folder);
    free(given);
    return hash;
}

static socklen_t make_address(uint64_t name, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    int length = snprintf(address->sun_path + 1, sizeof address->sun_path - 1,
                          "modbus-ipe/%016" PRIx64, name);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
}

static void set_patience(int fd, time_t seconds)
{
    const struct timeval patience = {.tv_sec = seconds};
    (void)setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    (void)setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
}

static int close_after_failure(int fd)
{
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

static int connect_to_daemon(uint64_t name)
{
    struct sockaddr_un address;
    socklen_t length = make_address(name, &address);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    set_patience(fd, ASK_SECONDS);
    return connect(fd, (struct sockaddr *)&address, length) == 0 ? fd : close_after_failure(fd);
}

/* Any user can take an abstract name, and must not be able to keep the gateway from starting. */
static bool is_held_by_twin(const struct config *config)
{
    struct ucred holder;
    socklen_t length = sizeof holder;
    int fd = connect_to_daemon(name_of_gateway(config));
    if (fd < 0)
        return false;
    bool is_twin = getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &holder, &length) == 0 &&
                   (holder.uid == 0 || holder.uid == geteuid());
    close(fd);
    if (is_twin)
        log_error("process %ld is already running as %s on %s; stop it, or give this gateway "
                  "another ae.name",
                  (long)holder.pid, config->cse.ae_id, config->cse.url);
    return is_twin;
}

static int listen_as(uint64_t name)
{
    struct sockaddr_un address;
    socklen_t length = make_address(name, &address);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || (bind(fd, (struct sockaddr *)&address, length) == 0 && listen(fd, 16) == 0))
        return fd;
    return close_after_failure(fd);
}

int control_listen_for_file(const char *path)
{
    return listen_as(name_of_file(path));
}

bool control_listen(const struct config *config, int *listener)
{
    *listener = listen_as(name_of_gateway(config));
    if (*listener >= 0)
        return true;
    int error = errno;
    if (error == EADDRINUSE && is_held_by_twin(config))
        return false;
    log_warning("`modbus-ipe status` will not reach this process: %s; check that no other user "
                "runs this gateway",
                strerror(error));
    return true;
}

void control_answer(int listener, struct gateway *gateway)
{
    int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    if (fd < 0)
        return;
    struct buf report = {0};
    report_print(&report, gateway);
    set_patience(fd, ANSWER_SECONDS);
    (void)send(fd, buf_text(&report), strlen(buf_text(&report)), MSG_NOSIGNAL);
    buf_free(&report);
    close(fd);
}

bool control_daemon_runs(const struct config *config)
{
    int fd = config->cse.url ? connect_to_daemon(name_of_gateway(config)) : -1;
    if (fd >= 0)
        close(fd);
    return fd >= 0;
}

static bool ask(uint64_t name, struct buf *report)
{
    int fd = connect_to_daemon(name);
    if (fd < 0)
        return false;
    char bytes[4096];
    ssize_t count;
    while ((count = read(fd, bytes, sizeof bytes)) > 0 && report->length < LONGEST_REPORT)
        buf_append(report, bytes, (size_t)count);
    (void)close_after_failure(fd);
    return count == 0;
}

bool control_ask(const struct config *config, struct buf *report)
{
    return ask(name_of_gateway(config), report);
}

bool control_ask_by_file(const char *path, struct buf *report)
{
    return ask(name_of_file(path), report);
}

#include "base/status_socket.h"

#include "base/memory.h"
#include "base/text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#define ASK_SECONDS 5
#define COMMAND_SECONDS 120
#define LONGEST_REPORT ((size_t)32 << 20)

/* As in a configuration's path, only the folder is resolved. */
uint64_t status_socket_name_of_file(const char *path)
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

uint64_t status_socket_name_for_commands(uint64_t name)
{
    return text_hash(name, "commands");
}

static socklen_t make_address(uint64_t name, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    int length = snprintf(address->sun_path + 1, sizeof address->sun_path - 1,
                          "modbus-ipe/%016" PRIx64, name);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
}

static void set_timeout(int fd, time_t seconds)
{
    const struct timeval timeout = {.tv_sec = seconds};
    (void)setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    (void)setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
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
    set_timeout(fd, ASK_SECONDS);
    return connect(fd, (struct sockaddr *)&address, length) == 0 ? fd : close_after_failure(fd);
}

pid_t status_socket_holder(uint64_t name)
{
    struct ucred holder;
    socklen_t length = sizeof holder;
    int fd = connect_to_daemon(name);
    if (fd < 0)
        return 0;
    bool is_trusted = getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &holder, &length) == 0 &&
                      (holder.uid == 0 || holder.uid == geteuid());
    close(fd);
    return is_trusted ? holder.pid : 0;
}

bool status_socket_is_taken(uint64_t name)
{
    int fd = connect_to_daemon(name);
    if (fd >= 0)
        close(fd);
    return fd >= 0;
}

int status_socket_listen(uint64_t name)
{
    struct sockaddr_un address;
    socklen_t length = make_address(name, &address);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || (bind(fd, (struct sockaddr *)&address, length) == 0 && listen(fd, 16) == 0))
        return fd;
    return close_after_failure(fd);
}

static bool read_and_close(int fd, struct buf *text)
{
    char bytes[4096];
    ssize_t count;
    while ((count = read(fd, bytes, sizeof bytes)) > 0 && text->length < LONGEST_REPORT)
        buf_append(text, bytes, (size_t)count);
    (void)close_after_failure(fd);
    return count == 0;
}

bool status_socket_ask(uint64_t name, struct buf *report)
{
    int fd = connect_to_daemon(name);
    return fd >= 0 && read_and_close(fd, report);
}

bool status_socket_command(uint64_t name, const char *request, struct buf *answer)
{
    int fd = connect_to_daemon(status_socket_name_for_commands(name));
    if (fd < 0)
        return false;
    set_timeout(fd, COMMAND_SECONDS);
    /* A daemon that refuses the caller does not read the request, but has still answered. */
    (void)send(fd, request, strlen(request), MSG_NOSIGNAL);
    (void)shutdown(fd, SHUT_WR);
    return read_and_close(fd, answer) || (errno == ECONNRESET && answer->length > 0);
}

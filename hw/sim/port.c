#include "hw/sim/port.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <termios.h>
#include <unistd.h>

#define OPEN_FLAGS (O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC)

static speed_t speed_of(long baud)
{
    static const struct {
        long baud;
        speed_t speed;
    } rates[] = {
        {300, B300},       {600, B600},       {1200, B1200},     {2400, B2400},
        {4800, B4800},     {9600, B9600},     {19200, B19200},   {38400, B38400},
        {57600, B57600},   {115200, B115200}, {230400, B230400}, {460800, B460800},
        {500000, B500000}, {576000, B576000}, {921600, B921600}, {1000000, B1000000},
    };

    for (size_t i = 0; i < sizeof rates / sizeof rates[0]; i++) {
        if (rates[i].baud == baud)
            return rates[i].speed;
    }
    return B0;
}

bool sim_port_knows_baud(long baud)
{
    return speed_of(baud) != B0;
}

bool sim_port_runs_at(const struct sim_port *port, int baud)
{
    struct termios settings;

    if (port->line.transport != HW_SERIAL)
        return true;
    return tcgetattr(port->masters[0].fd, &settings) == 0 &&
           cfgetospeed(&settings) == speed_of(baud);
}

static bool set_up_terminal(int fd, const struct sim_port *port)
{
    const struct hw_line *line = &port->line;
    struct termios settings;

    if (fd < 0 || tcgetattr(fd, &settings) != 0)
        return false;
    cfmakeraw(&settings);
    settings.c_cflag = (line->seven_bits && !port->makes_pty ? CS7 : CS8) | CLOCAL | CREAD |
                       (line->stop_bits == 2 ? CSTOPB : 0);
    if (line->parity != 'N' && !port->makes_pty) /* a pty refuses parity */
        settings.c_cflag |= PARENB | (line->parity == 'O' ? PARODD : 0);
    return cfsetspeed(&settings, speed_of(line->baud)) == 0 &&
           tcsetattr(fd, TCSAFLUSH, &settings) == 0;
}

/* A link that a killed simulator left is replaced, but never any other file. */
static bool make_link(const char *target, const char *path)
{
    char old[HW_PATH_SIZE] = "";

    if (readlink(path, old, sizeof old - 1) > 0 && strncmp(old, "/dev/pts/", 9) == 0)
        unlink(path);
    return symlink(target, path) == 0;
}

static bool open_pty(struct sim_port *port)
{
    char name[HW_PATH_SIZE];
    int fd = port->masters[0].fd = posix_openpt(OPEN_FLAGS);

    if (fd < 0 || grantpt(fd) != 0 || unlockpt(fd) != 0 || ptsname_r(fd, name, sizeof name) != 0)
        return false;
    port->terminal = open(name, OPEN_FLAGS);
    return set_up_terminal(port->terminal, port) && make_link(name, port->line.address);
}

static bool open_tty(struct sim_port *port)
{
    port->masters[0].fd = open(port->line.address, OPEN_FLAGS);
    return set_up_terminal(port->masters[0].fd, port);
}

static bool open_listener(struct sim_port *port)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(port->line.tcp_port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    if (hw_line_is_udp(&port->line)) {
        int fd = port->masters[0].fd =
            socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

        return fd >= 0 && bind(fd, (struct sockaddr *)&address, sizeof address) == 0;
    }
    int on = 1;
    int fd = port->listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    /* Connections inherit TCP_NODELAY, without which pacing would be lost. */
    return fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
           setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
           bind(fd, (struct sockaddr *)&address, sizeof address) == 0 &&
           listen(fd, SIM_MAX_MASTERS) == 0;
}

void sim_port_init(struct sim_port *port)
{
    *port = (struct sim_port){.listener = -1, .terminal = -1};
    for (size_t i = 0; i < SIM_MAX_MASTERS; i++)
        port->masters[i].fd = -1;
}

bool sim_port_plug(struct sim_port *port)
{
    if (port->plugged)
        return true;
    if (port->line.transport != HW_SERIAL)
        port->plugged = open_listener(port);
    else
        port->plugged = port->makes_pty ? open_pty(port) : open_tty(port);
    if (!port->plugged) {
        int cause = errno;

        sim_port_unplug(port);
        errno = cause;
    }
    return port->plugged;
}

static void close_if_open(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

void sim_port_unplug(struct sim_port *port)
{
    if (port->plugged && port->makes_pty)
        unlink(port->line.address);
    port->plugged = false;
    close_if_open(&port->listener);
    close_if_open(&port->terminal);
    for (size_t i = 0; i < SIM_MAX_MASTERS; i++)
        sim_port_hang_up(&port->masters[i]);
}

void sim_port_accept(struct sim_port *port)
{
    int fd = accept4(port->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    for (size_t i = 0; i < SIM_MAX_MASTERS; i++) {
        if (port->masters[i].fd < 0) {
            port->masters[i].fd = fd;
            return;
        }
    }
    close_if_open(&fd);
}

void sim_port_hang_up(struct sim_master *master)
{
    close_if_open(&master->fd);
    master->heard_length = 0;
}

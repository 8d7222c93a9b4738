#include "hw/link/port.h"

#include "base/log.h"
#include "hw/link/serial.h"
#include "hw/link/socket.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#define LONGEST_POLL (3600 * USEC_PER_SEC) /* fits a 32-bit time_t */

struct real_port {
    struct hw_port port;
    struct hw_line line;
    struct hw_serial serial;
    int fd; /* -1 while closed */
    int wake_fd;
    bool warned_of_parity;

    /* UDP cannot tell that an address is unused, so a socket that heard nothing gives way to the
     * host's next. */
    bool heard;
    unsigned addresses_skipped;
};

static struct real_port *real(struct hw_port *port)
{
    return (struct real_port *)port;
}

/* `error` is an errno, or 0 for the end of the stream. */
static void report_loss(const struct real_port *self, int error, struct hw_result *result)
{
    if (self->line.transport == HW_SERIAL)
        hw_result_fail(result, HW_LINK_DOWN, "lost %s (%s); check that the adapter is plugged in",
                       self->line.address, error ? strerror(error) : "hung up");
    else if (hw_line_is_udp(&self->line))
        hw_result_fail(
            result, HW_LINK_DOWN,
            "cannot reach %s:%d by UDP (%s); check the address and that the device is on",
            self->line.address, self->line.tcp_port, strerror(error));
    else
        hw_result_fail(result, HW_LINK_DOWN,
                       "lost the connection to %s:%d (%s); check the device, and that no other "
                       "program holds its only connection",
                       self->line.address, self->line.tcp_port,
                       error ? strerror(error) : "closed by the other end");
}

static void warn_of_parity(struct real_port *self)
{
    const struct hw_line *line = &self->line;
    int bits = hw_line_data_bits(line);

    if (self->serial.lacks_parity && !self->warned_of_parity)
        log_warning(
            "%s has no parity, so it runs at %dN%d and not at %d%c%d; if the slaves answer, "
            "give that as the format, and if they do not, use another port",
            line->address, bits, line->stop_bits, bits, line->parity, line->stop_bits);
    self->warned_of_parity |= self->serial.lacks_parity;
}

static bool port_open(struct hw_port *port, struct hw_result *result)
{
    struct real_port *self = real(port);
    self->fd = self->line.transport == HW_SERIAL
                   ? hw_serial_open(&self->serial, &self->line, result)
                   : hw_socket_connect(&self->line, self->addresses_skipped, result);
    warn_of_parity(self);
    return self->fd >= 0;
}

static void port_close(struct hw_port *port)
{
    struct real_port *self = real(port);
    if (self->line.transport == HW_SERIAL)
        hw_serial_close(&self->serial);
    else
        close(self->fd);
    self->fd = -1;
    self->addresses_skipped += hw_line_is_udp(&self->line) && !self->heard;
    self->heard = false;
}

static bool port_send(struct hw_port *port, const uint8_t *bytes, size_t length,
                      struct hw_result *result)
{
    struct real_port *self = real(port);
    errno = EIO; /* what a short send, which sets none, is reported as */
    bool sent = self->line.transport == HW_SERIAL
                    ? hw_serial_send(&self->serial, bytes, length)
                    : send(self->fd, bytes, length, MSG_NOSIGNAL) == (ssize_t)length;
    if (!sent)
        report_loss(self, errno, result);
    return sent;
}

static struct timespec time_left(usec_t until)
{
    usec_t left = until - clock_monotonic();
    if (left < 0)
        left = 0;
    if (left > LONGEST_POLL)
        left = LONGEST_POLL;
    return (struct timespec){.tv_sec = (time_t)(left / USEC_PER_SEC),
                             .tv_nsec = (long)(left % USEC_PER_SEC) * 1000};
}

/* After a read of no bytes. A datagram may be empty, and as libmodbus sets a serial port up, it too
 * gives none rather than EAGAIN. */
static bool has_ended(const struct real_port *self, short events)
{
    if (self->line.transport == HW_SERIAL)
        return events & (POLLHUP | POLLERR);
    return !hw_line_is_udp(&self->line);
}

static int port_receive(struct hw_port *port, uint8_t *bytes, size_t size, usec_t until,
                        bool wakeable, struct hw_result *result)
{
    struct real_port *self = real(port);
    do {
        struct pollfd fds[] = {{.fd = self->fd, .events = POLLIN},
                               {.fd = wakeable ? self->wake_fd : -1, .events = POLLIN}};
        struct timespec left = time_left(until);
        if (ppoll(fds, 2, &left, NULL) <= 0)
            continue;
        if (fds[1].revents)
            return HW_PORT_WOKEN;
        ssize_t length = read(self->fd, bytes, size);
        self->heard |= length > 0;
        if (length > 0)
            return (int)length;
        if (length == 0 ? has_ended(self, fds[0].revents) : errno != EAGAIN && errno != EINTR) {
            report_loss(self, length == 0 ? 0 : errno, result);
            return HW_PORT_FAILED;
        }
    } while (clock_monotonic() < until);
    return 0;
}

static usec_t port_now(struct hw_port *port)
{
    (void)port;
    return clock_monotonic();
}

static void port_destroy(struct hw_port *port)
{
    close(real(port)->wake_fd);
    free(port);
}

struct hw_port *hw_port_new(const struct hw_line *line)
{
    struct real_port *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    self->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (self->wake_fd < 0) {
        free(self);
        return NULL;
    }
    self->port =
        (struct hw_port){port_open, port_close, port_send, port_receive, port_now, port_destroy};
    self->line = *line;
    self->fd = -1;
    return &self->port;
}

void hw_port_wake(struct hw_port *port)
{
    eventfd_write(real(port)->wake_fd, 1);
}

void hw_port_clear_wake(struct hw_port *port)
{
    eventfd_t wakes;
    eventfd_read(real(port)->wake_fd, &wakes);
}

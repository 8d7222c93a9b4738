#include "hw/link/serial.h"

#include "hw/link/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/major.h>
#include <linux/serial.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <termios.h>
#include <unistd.h>

/* B0 for a rate outside hw_baud_rates. */
static speed_t speed_of(int baud)
{
    static const speed_t speeds[] = {B300,    B600,    B1200,   B2400,   B4800,   B9600,
                                     B19200,  B38400,  B57600,  B115200, B230400, B460800,
                                     B500000, B576000, B921600, B1000000};
    for (size_t i = 0; i < sizeof speeds / sizeof speeds[0]; i++)
        if (hw_baud_rates[i] == baud)
            return speeds[i];
    return B0;
}

/* A driver, like libmodbus, may put another rate in place of one that it lacks. */
static bool runs_at_its_rate(int fd, const struct hw_line *line, struct hw_result *result)
{
    struct termios settings;
    if (tcgetattr(fd, &settings) == 0 && cfgetospeed(&settings) == speed_of(line->baud))
        return true;
    hw_result_fail(result, HW_LINK_DOWN,
                   "%s cannot run at %d baud; choose a standard rate such as 9600 or 115200",
                   line->address, line->baud);
    return false;
}

/* Setting a port succeeds if any part of it does. A Raspberry Pi's mini UART has no parity, and
 * some USB adapters lack 7 data bits. Slaves that ignore parity, or are in fact set to none, answer
 * all the same, so its lack is only a warning. */
static bool has_its_format(struct hw_serial *serial, int fd, const struct hw_line *line,
                           struct hw_result *result)
{
    struct termios settings;
    if (tcgetattr(fd, &settings) != 0 ||
        (settings.c_cflag & CSIZE) != (line->seven_bits ? CS7 : CS8)) {
        hw_result_fail(result, HW_LINK_DOWN,
                       "%s lacks the format %d%c%d; use another port, or set the slaves to 8N1",
                       line->address, hw_line_data_bits(line), line->parity, line->stop_bits);
        return false;
    }
    serial->lacks_parity = line->parity != 'N' && !(settings.c_cflag & PARENB);
    return true;
}

static bool is_pseudo_terminal(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && major(status.st_rdev) >= UNIX98_PTY_SLAVE_MAJOR &&
           major(status.st_rdev) < UNIX98_PTY_SLAVE_MAJOR + UNIX98_PTY_MAJOR_COUNT;
}

/* An FTDI adapter otherwise holds each reply for up to 16 ms. Other drivers ignore or refuse it. */
static void ask_for_low_latency(int fd)
{
    struct serial_struct settings;
    if (ioctl(fd, TIOCGSERIAL, &settings) != 0)
        return;
    settings.flags |= (int)ASYNC_LOW_LATENCY;
    ioctl(fd, TIOCSSERIAL, &settings);
}

static int set_up(struct hw_serial *serial, const struct hw_line *line, struct hw_result *result)
{
    struct hw_line format = *line;
    if (is_pseudo_terminal(serial->lock_fd)) { /* it has no other format, and refuses to pretend */
        format.parity = 'N';
        format.seven_bits = false;
    }
    serial->modbus = modbus_new_rtu(line->address, line->baud, format.parity,
                                    hw_line_data_bits(&format), line->stop_bits);
    if (!serial->modbus || modbus_connect(serial->modbus) != 0) {
        hw_result_fail(result, HW_LINK_DOWN, "cannot set %s to %d baud %d%c%d (%s); %s",
                       line->address, line->baud, hw_line_data_bits(line), line->parity,
                       line->stop_bits, strerror(errno),
                       errno == ENOTTY ? "it is not a serial port" : "check the baud and format");
        return -1;
    }
    int fd = modbus_get_socket(serial->modbus);
    if (!runs_at_its_rate(fd, line, result) || !has_its_format(serial, fd, &format, result) ||
        !hw_driver_open(&serial->driver, line, fd, result))
        return -1;
    /* This keeps out programs that ask for no lock, unless they run as root. A pseudo-terminal
     * would stay barred after a crash, as its other end holds it open. */
    if (!is_pseudo_terminal(fd))
        ioctl(fd, TIOCEXCL);
    ask_for_low_latency(fd);
    modbus_flush(serial->modbus);
    return fd;
}

int hw_serial_open(struct hw_serial *serial, const struct hw_line *line, struct hw_result *result)
{
    /* The lock comes first: libmodbus would change the settings under the port's present user. */
    *serial = (struct hw_serial){.lock_fd = hw_lock_port(line->address, result)};
    serial->driver.gpio_fd = -1;
    if (serial->lock_fd < 0)
        return -1;
    int fd = set_up(serial, line, result);
    if (fd < 0)
        hw_serial_close(serial);
    return fd;
}

void hw_serial_close(struct hw_serial *serial)
{
    hw_driver_close(&serial->driver);
    if (serial->modbus) {
        modbus_close(serial->modbus);
        modbus_free(serial->modbus);
        serial->modbus = NULL;
    }
    ioctl(serial->lock_fd, TIOCNXCL);
    close(serial->lock_fd);
    serial->lock_fd = -1;
}

bool hw_serial_send(struct hw_serial *serial, const uint8_t *frame, size_t length)
{
    if (!hw_driver_begin(&serial->driver))
        return false;
    errno = EIO; /* what a short write, which sets none, is reported as */
    bool sent = write(modbus_get_socket(serial->modbus), frame, length) == (ssize_t)length;
    int error = errno;
    if (!hw_driver_end(&serial->driver, sent ? length : 0))
        return false;
    errno = error;
    return sent;
}

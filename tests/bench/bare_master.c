/* The least that a Modbus RTU master does: it waits out t3.5, sends a read, and sleeps until the
 * reply is whole. It has no timeout, checks nothing and keeps nothing.
 *
 * bare_master TTY PERIOD_US SILENCE_US CSE_PORT REQUEST COUNT SLAVE,FUNCTION,ADDRESS,SIZE...
 *
 * After each of the first COUNT reads of a cycle it also sends REQUEST, which is HTTP, on a new
 * connection to the CSE, and reads the response. */
#include "base/clock.h"
#include "hw/link/frame.h"

#include <err.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <termios.h>
#include <unistd.h>

#define MAX_READS 256

enum argument {
    TTY = 1,
    PERIOD,
    SILENCE,
    CSE_PORT,
    REQUEST,
    COUNT,
    FIRST_READ
};

struct read {
    struct hw_frame frame;
    size_t reply_length;
};

static struct read parse_read(char *text)
{
    long fields[4];
    for (size_t i = 0; i < 4; i++)
        fields[i] = strtol(text + (i > 0), &text, 10);
    uint8_t slave = (uint8_t)fields[0];
    struct hw_request request = {(uint8_t)fields[1], (uint16_t)fields[2], (uint16_t)fields[3],
                                 NULL};
    uint8_t message[HW_MAX_MESSAGE];
    struct read parsed = {.reply_length =
                              (size_t)hw_shape_of(slave, &request).length + HW_CRC_SIZE};
    hw_frame_rtu(&parsed.frame, hw_message_of(slave, &request, message));
    return parsed;
}

static int open_line(const char *path)
{
    struct termios settings;
    int line = open(path, O_RDWR | O_NOCTTY);
    if (line < 0 || tcgetattr(line, &settings) != 0)
        err(EXIT_FAILURE, "%s", path);
    cfmakeraw(&settings);
    cfsetspeed(&settings, B115200);
    tcsetattr(line, TCSANOW, &settings);
    return line;
}

static void poll_slave(int line, const struct read *poll)
{
    uint8_t reply[HW_MAX_FRAME];
    if (write(line, poll->frame.bytes, poll->frame.length) < 0)
        err(EXIT_FAILURE, "cannot send to the slave");
    for (size_t heard = 0; heard < poll->reply_length;) {
        ssize_t length = read(line, reply, sizeof reply);
        if (length <= 0)
            err(EXIT_FAILURE, "cannot hear the slave");
        heard += (size_t)length;
    }
}

static void ask_cse(uint16_t port, const char *request)
{
    struct sockaddr_in cse = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    char response[4096] = "";
    int connection = socket(AF_INET, SOCK_STREAM, 0);
    if (connection < 0 || connect(connection, (struct sockaddr *)&cse, sizeof cse) != 0 ||
        write(connection, request, strlen(request)) < 0 ||
        read(connection, response, sizeof response - 1) <= 0)
        err(EXIT_FAILURE, "cannot ask the CSE");
    if (!strstr(response, " 200 "))
        errx(EXIT_FAILURE, "the CSE answered %s", response);
    close(connection);
}

int main(int argc, char **argv)
{
    static struct read reads[MAX_READS];
    int read_count = argc - FIRST_READ;
    if (read_count < 1 || read_count > MAX_READS)
        errx(EXIT_FAILURE, "give 1 to %d reads", MAX_READS);
    for (int i = 0; i < read_count; i++)
        reads[i] = parse_read(argv[FIRST_READ + i]);
    usec_t period = strtol(argv[PERIOD], NULL, 10);
    usec_t silence = strtol(argv[SILENCE], NULL, 10);
    uint16_t port = (uint16_t)strtol(argv[CSE_PORT], NULL, 10);
    long request_count = strtol(argv[COUNT], NULL, 10);
    int line = open_line(argv[TTY]);

    for (usec_t due = clock_monotonic();; due += period) {
        usec_t turn = due;
        for (int i = 0; i < read_count; i++) {
            clock_sleep_until(turn);
            poll_slave(line, &reads[i]);
            turn = clock_monotonic() + silence;
            if (i < request_count)
                ask_cse(port, argv[REQUEST]);
        }
    }
}

/* The settings of a bus and of a slave on it. Plain values: copy them freely. */
#ifndef HW_LINE_H
#define HW_LINE_H

#include "base/clock.h"

#include <stdbool.h>

#define HW_PATH_SIZE 256

enum hw_transport {
    HW_SERIAL,
    HW_TCP,
    HW_RTU_OVER_TCP, /* a serial line's frames, through a transparent converter */
    HW_UDP,          /* Modbus TCP's frames, one to a datagram */
    HW_RTU_OVER_UDP,
};

/* Of a serial line, whether here or behind a converter. */
enum hw_framing {
    HW_RTU,
    HW_ASCII,
};

/* Who turns the RS-485 driver around. */
enum hw_direction {
    HW_DIRECTION_AUTO,   /* the adapter */
    HW_DIRECTION_KERNEL, /* the UART driver, through TIOCSRS485 */
    HW_DIRECTION_RTS,
    HW_DIRECTION_GPIO,
};

enum hw_strategy {
    HW_SINGLE,     /* one request a point */
    HW_CONTIGUOUS, /* exact neighbours joined: the paper's Algorithm 1 */
    HW_OPTIMAL,    /* least bus time */
};

struct hw_line {
    enum hw_transport transport;
    char address[HW_PATH_SIZE]; /* the serial port's path, or a host */
    int tcp_port;               /* or UDP port */
    enum hw_framing framing;
    int baud;        /* behind a converter, that of its serial side */
    bool seven_bits; /* of data in a character, rather than 8; only with HW_ASCII */
    char parity;     /* 'N', 'E' or 'O' */
    int stop_bits;
    bool echo; /* the adapter hears itself */
    enum hw_direction direction;
    bool send_low; /* the direction line is low, not high, while sending */
    usec_t delay_before_send;
    usec_t delay_after_send;
    char gpio_chip[HW_PATH_SIZE];
    int gpio_line;
    enum hw_strategy strategy;
};

struct hw_slave_settings {
    int id;
    usec_t timeout;    /* from the end of a request to the start of its reply */
    usec_t pause;      /* where longer than its profile's */
    usec_t turnaround; /* assumed until it is measured */
};

bool hw_line_equal(const struct hw_line *a, const struct hw_line *b);

/* Whether its frames have Modbus TCP's header, and so no serial line is known to lie behind it. */
bool hw_line_has_mbap(const struct hw_line *line);
bool hw_line_is_udp(const struct hw_line *line);
int hw_line_data_bits(const struct hw_line *line);

/* The bytes of the frame around a message, which is the unit, the function and the data. */
int hw_line_frame_size(const struct hw_line *line, int message_size);

/* The time that so many bytes take on the wire. */
usec_t hw_line_time(const struct hw_line *line, int bytes);

/* The silence between frames: t3.5, or none on Modbus TCP. */
usec_t hw_line_silence(const struct hw_line *line);

/* Slave 0 is everyone on a serial line, but an ordinary unit on Modbus TCP. */
bool hw_line_is_broadcast(const struct hw_line *line, int slave_id);

/* The serial speeds that can be set, ascending, ending in 0. */
extern const int hw_baud_rates[];

#endif

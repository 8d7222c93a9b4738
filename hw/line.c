#include "hw/line.h"

#include <string.h>

#define FIXED_SILENCE_ABOVE_BAUD 19200
#define FIXED_SILENCE 1750
#define MBAP_SIZE 6 /* without its unit */
#define CRC_SIZE 2
#define ASCII_OVERHEAD 5      /* the colon, the LRC and the line's end */
#define TCP_BYTES_PER_USEC 10 /* about 100 Mbit/s */

/* libmodbus turns any rate that it does not know into 9600 without a word. */
const int hw_baud_rates[] = {300,    600,    1200,   2400,   4800,   9600,   19200,   38400, 57600,
                             115200, 230400, 460800, 500000, 576000, 921600, 1000000, 0};

bool hw_line_equal(const struct hw_line *a, const struct hw_line *b)
{
    return a->transport == b->transport && strcmp(a->address, b->address) == 0 &&
           a->tcp_port == b->tcp_port && a->framing == b->framing && a->baud == b->baud &&
           a->seven_bits == b->seven_bits && a->parity == b->parity &&
           a->stop_bits == b->stop_bits && a->echo == b->echo && a->direction == b->direction &&
           a->send_low == b->send_low && a->delay_before_send == b->delay_before_send &&
           a->delay_after_send == b->delay_after_send && strcmp(a->gpio_chip, b->gpio_chip) == 0 &&
           a->gpio_line == b->gpio_line && a->strategy == b->strategy;
}

bool hw_line_has_mbap(const struct hw_line *line)
{
    return line->transport == HW_TCP || line->transport == HW_UDP;
}

bool hw_line_is_udp(const struct hw_line *line)
{
    return line->transport == HW_UDP || line->transport == HW_RTU_OVER_UDP;
}

int hw_line_data_bits(const struct hw_line *line)
{
    return line->seven_bits ? 7 : 8;
}

int hw_line_frame_size(const struct hw_line *line, int message_size)
{
    if (hw_line_has_mbap(line))
        return MBAP_SIZE + message_size;
    return line->framing == HW_ASCII ? 2 * message_size + ASCII_OVERHEAD : message_size + CRC_SIZE;
}

static bool has_serial_timing(const struct hw_line *line)
{
    return !hw_line_has_mbap(line) && line->baud > 0;
}

usec_t hw_line_time(const struct hw_line *line, int bytes)
{
    if (!has_serial_timing(line))
        return bytes / TCP_BYTES_PER_USEC;
    int character_bits =
        1 + hw_line_data_bits(line) + (line->parity == 'N' ? 0 : 1) + line->stop_bits;
    return (USEC_PER_SEC * bytes * character_bits + line->baud - 1) / line->baud;
}

usec_t hw_line_silence(const struct hw_line *line)
{
    if (!has_serial_timing(line))
        return 0;
    if (line->baud > FIXED_SILENCE_ABOVE_BAUD)
        return FIXED_SILENCE;
    return (hw_line_time(line, 7) + 1) / 2;
}

bool hw_line_is_broadcast(const struct hw_line *line, int slave_id)
{
    return slave_id == 0 && !hw_line_has_mbap(line);
}

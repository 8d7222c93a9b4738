#include "ipe/app/config/syntax.h"

#include "base/endpoint.h"

#include <string.h>

const char *const syntax_transports[] = {"port", "tcp", "rtuOverTcp", "udp", "rtuOverUdp", NULL};
const char *const syntax_framings[] = {"rtu", "ascii", NULL};
const char *const syntax_directions[] = {"auto", "kernel", "rts", "gpio", NULL};
const char *const syntax_strategies[] = {"single", "contiguous", "optimal", NULL};

void syntax_set_format(struct hw_line *line, const char *format)
{
    line->seven_bits = format[0] == '7';
    line->parity = format[1];
    line->stop_bits = format[2] - '0';
}

const char *syntax_format_of(const struct hw_line *line)
{
    const char *const *format = sdt_format_names;

    while (format[1] && ((*format)[0] - '0' != hw_line_data_bits(line) ||
                         (*format)[1] != line->parity || (*format)[2] - '0' != line->stop_bits))
        format++;
    return *format;
}

bool syntax_is_baud(int baud)
{
    for (const int *rate = hw_baud_rates; *rate; rate++) {
        if (*rate == baud)
            return true;
    }
    return false;
}

void syntax_list_bauds(struct buf *out)
{
    for (const int *rate = hw_baud_rates; *rate; rate++)
        buf_printf(out, "%s%d", rate == hw_baud_rates ? "" : ", ", *rate);
}

bool syntax_parse_peer(const char *text, struct hw_line *line)
{
    /* Serial converters have no customary port. */
    line->tcp_port = hw_line_has_mbap(line) ? SYNTAX_MODBUS_TCP_PORT : 0;
    return endpoint_parse(text, strlen(text), line->address, &line->tcp_port) &&
           line->tcp_port != 0;
}

void syntax_print_address(struct buf *out, const struct hw_line *line)
{
    if (line->transport == HW_SERIAL)
        buf_puts(out, line->address);
    else if (strchr(line->address, ':'))
        buf_printf(out, "[%s]:%d", line->address, line->tcp_port);
    else
        buf_printf(out, "%s:%d", line->address, line->tcp_port);
}

/* The line that `scan` and `probe` use: given by options, or a bus of a gateway file.
 * Main thread only. */
#ifndef IPE_APP_CMD_LINE_OPTIONS_H
#define IPE_APP_CMD_LINE_OPTIONS_H

#include "hw/link.h"
#include "ipe/app/cmd/cmd.h"

/* clang-format off */
#define LINE_OPTIONS \
    {"port", "PATH", "a serial port", 'p'}, \
    {"tcp", "HOST[:PORT]", "a Modbus TCP server", 0}, \
    {"rtu-over-tcp", "HOST:PORT", "a transparent serial converter", 0}, \
    {"udp", "HOST[:PORT]", "a server of Modbus over UDP", 0}, \
    {"rtu-over-udp", "HOST:PORT", "a transparent serial converter that uses UDP", 0}, \
    {"config", "FILE", "take the line from this gateway file", 'c'}, \
    {"bus", "NAME", "which of its buses, if it has several", 0}, \
    {"framing", "rtu|ascii", "of a serial line; default rtu, or the bus's", 0}, \
    CMD_FRAMES_OPTION
/* clang-format on */

#define LINE_OPTIONS_DETAILS                                                                       \
    "LINE is --port, --tcp, --udp, --rtu-over-tcp, --rtu-over-udp,\nor -c FILE with or without "   \
    "--bus."

/* These return false, having said why, if what was given is bad. */

/* A line that is not from a file has the default baud rate and format. */
bool line_options_find(const struct cmd_call *call, struct hw_line *line);
bool line_options_parse_baud(const char *text, int *baud);
bool line_options_parse_format(const char *text, struct hw_line *line);

/* The table and address of a read, whose count is left alone. */
bool line_options_parse_read(const char *table, const char *address, struct hw_request *request);

/* As field_may_use, for a line that line_options_find gave. */
bool line_options_may_use(const struct cmd_call *call, const struct hw_line *line);

/* Settings that suit a slave of which nothing is known. */
struct hw_slave_settings line_options_unknown_slave(const struct hw_line *line, int id,
                                                    usec_t timeout);

/* The lowest slave ID that can answer on the line. */
int line_options_first_id(const struct hw_line *line);

#endif

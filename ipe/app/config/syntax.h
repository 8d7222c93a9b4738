/* The small notations that the gateway file and the command line share. No I/O; any thread. */
#ifndef IPE_APP_CONFIG_SYNTAX_H
#define IPE_APP_CONFIG_SYNTAX_H

#include "base/buf.h"
#include "hw/line.h"
#include "sdt/model.h"

#define SYNTAX_MODBUS_TCP_PORT 502
#define SYNTAX_MAX_SERIAL_SLAVE 247 /* by the standard */

/* These end in NULL. Those that have an enum are in its order. */
extern const char *const syntax_transports[];
extern const char *const syntax_framings[];
extern const char *const syntax_directions[];
extern const char *const syntax_strategies[];

/* Sets the data bits, parity and stop bits from one of sdt_format_names. */
void syntax_set_format(struct hw_line *line, const char *format);
const char *syntax_format_of(const struct hw_line *line);

bool syntax_is_baud(int baud);
void syntax_list_bauds(struct buf *out);

/* Sets the address and port of a line whose transport is not serial. */
bool syntax_parse_peer(const char *text, struct hw_line *line);

/* Appends the serial port's path, or host:port. */
void syntax_print_address(struct buf *out, const struct hw_line *line);

#endif

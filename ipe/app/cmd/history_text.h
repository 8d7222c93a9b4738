/* The times and CSV cells of the command `history`. Times are milliseconds since 1970.
 * Main thread only. */
#ifndef IPE_APP_CMD_HISTORY_TEXT_H
#define IPE_APP_CMD_HISTORY_TEXT_H

#include "base/buf.h"

#include <stdint.h>

/* An ISO 8601 date or time, or a duration before `now`. Returns NULL, or what is wrong with it. */
const char *history_parse_time(const char *text, int64_t now, int64_t *time);

void history_print_time(struct buf *out, int64_t time); /* in UTC */

/* Appends one cell that no spreadsheet takes for a formula; or nothing for NULL. */
void history_print_csv_text(struct buf *out, const char *text);

#endif

/* The type dateTime: a clock's registers as ISO 8601 text. Private to sdt/; any thread. */
#ifndef SDT_DATETIME_H
#define SDT_DATETIME_H

#include "sdt/model.h"

#define DATETIME_SIZE sizeof "2026-12-24T19:13:19Z"

/* The number of registers of a `layout`; 0 if it is not one. */
unsigned datetime_layout_length(const char *layout);

/* False if the registers hold no date of the calendar. */
bool datetime_decode(const struct sdt_point *point, const uint16_t *words,
                     char text[DATETIME_SIZE]);

/* False unless `text` is a time that the point can hold, in the form that decoding gives. */
bool datetime_encode(const struct sdt_point *point, const char *text, uint16_t *words);

/* The first and the last time that the point can hold. */
void datetime_limits(const struct sdt_point *point, char earliest[DATETIME_SIZE],
                     char latest[DATETIME_SIZE]);

#endif

/* Numbers as tables write them, with either decimal mark. Private to sdt/; any thread. */
#ifndef SDT_IMPORT_NUMBER_H
#define SDT_IMPORT_NUMBER_H

#include "base/decimal.h"

struct number {
    struct decimal value;
    int mark;       /* the enum sdt_mark that it shows to be in use, or SDT_IMPORT_UNSET */
    bool ambiguous; /* as 1,000 is while the mark is not known */
};

/* What a number in a scale or unit cell says of its own meaning. */
enum number_role {
    NUMBER_PLAIN,   /* 10 */
    NUMBER_TIMES,   /* x10, which some apply to the raw value and some to the real one */
    NUMBER_STEP,    /* 10 W, or 10^1 */
    NUMBER_DIVISOR, /* /10, or 1/10 */
};

struct number_factor {
    struct number number;
    enum number_role role;
    const char *unit; /* the rest of the text */
};

/* Reads the number that starts `text`, and returns what follows it; NULL if there is none. `mark`
 * is an enum sdt_mark, or SDT_IMPORT_UNSET. */
const char *number_scan(const char *text, int mark, struct number *number);

/* Reads the whole of `text` as a factor, perhaps with a unit. */
bool number_factor(const char *text, int mark, struct number_factor *factor);

/* A count from 1 to 9999, or else 0. */
int number_count(const char *text);

#endif

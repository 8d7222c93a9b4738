/* Makes a profile from a register table as people save it. No I/O; any thread.
 *
 * Messages name each option by its flag in `modbus-ipe import`. */
#ifndef SDT_IMPORT_H
#define SDT_IMPORT_H

#include "base/buf.h"
#include "base/clock.h"
#include "base/diag.h"

#define SDT_IMPORT_UNSET (-1)

enum sdt_numbering {
    SDT_FROM_ZERO,
    SDT_FROM_ONE,
    SDT_BY_REFERENCE, /* 40001 is holding register 0 */
};

enum sdt_radix {
    SDT_HEX,
    SDT_DECIMAL,
};

/* What the number n in a scale column does to the raw value. */
enum sdt_scaling {
    SDT_MULTIPLIER,
    SDT_DIVISOR,
    SDT_EXPONENT, /* times 10^n */
    SDT_DECIMALS, /* divided by 10^n */
};

enum sdt_mark {
    SDT_POINT,
    SDT_COMMA,
};

enum sdt_access {
    SDT_READ_ONLY,
    SDT_READ_WRITE,
    SDT_WRITE_ONLY,
};

/* Answers to what a table may leave open. Each int is of the enum named, or SDT_IMPORT_UNSET. */
struct sdt_import_options {
    int numbering; /* sdt_numbering */
    int radix;     /* sdt_radix, of addresses without 0x or H */
    int scaling;   /* sdt_scaling */
    int mark;      /* sdt_mark, in numbers such as 1,000 */

    /* For rows that name none. */
    int table;  /* sdt_table */
    int type;   /* sdt_type */
    int order;  /* sdt_order */
    int access; /* sdt_access */

    const char *columns; /* "FIELD=COLUMN,...", each by its title or number; or NULL */
    bool skip_bad_rows;

    const char *name;         /* or NULL */
    const char *device_class; /* or NULL */
    usec_t period;
};

/* Options that answer nothing. */
struct sdt_import_options sdt_import_defaults(void);

/* Appends a profile that loads, and gives in `notes` all that was assumed or left out. Or returns
 * false, with the reasons in `problems`, and appends nothing. `file` names the bytes in both. */
bool sdt_import_table(struct buf *out, const char *bytes, size_t length, const char *file,
                      const struct sdt_import_options *options, struct diag_list *notes,
                      struct diag_list *problems);

#endif

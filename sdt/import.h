/* Makes a profile from a register table as people save it, or from another program's device file.
 * No I/O; any thread.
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

/* Whether a table's Min and Max hold before or after scaling. */
enum sdt_limit_kind {
    SDT_RAW_LIMITS,
    SDT_SCALED_LIMITS,
};

/* What becomes of two rows that are named like the halves of one value. */
enum sdt_pairing {
    SDT_JOIN,
    SDT_APART,
};

/* What the n of string[n] counts. */
enum sdt_text_unit {
    SDT_REGISTERS,
    SDT_CHARACTERS,
};

/* In place of an enum sdt_table: the row's type and access say which. */
#define SDT_TABLE_BY_ACCESS 4

/* Answers to what a table may leave open. Each int is of the enum named, or SDT_IMPORT_UNSET. */
struct sdt_import_options {
    int numbering; /* sdt_numbering */
    int radix;     /* sdt_radix, of addresses without 0x or H */
    int scaling;   /* sdt_scaling */
    int mark;      /* sdt_mark, in numbers such as 1,000 */
    int limits;    /* sdt_limit_kind */
    int pairing;   /* sdt_pairing */
    int text_unit; /* sdt_text_unit */

    /* For rows that name none. */
    int table;  /* sdt_table */
    int type;   /* sdt_type */
    int order;  /* sdt_order */
    int access; /* sdt_access */

    const char *columns; /* "FIELD=COLUMN,...", each by its title or number; or NULL */
    const char *types;   /* "WORD=TYPE,...", for the table's own words; or NULL */
    const char *sheet;   /* of a workbook, by its name or number; or NULL */
    const char *invalid; /* means no data in the rows whose text mentions it; or NULL */
    bool skip_bad_rows;

    /* For device files. */
    const char *slave;  /* Home Assistant: "ID" or "HUB/ID"; or NULL */
    int variant;        /* ha-solarman: which of the alternatives in a list, from 0 */
    int base;           /* SunSpec: the address of the model's ID */
    const char *repeat; /* SunSpec: "NAME=COUNT,...", for the groups that repeat; or NULL */

    /* The command as it was given, less --columns, to be repeated with the open questions; or
     * NULL. */
    const char *command;

    const char *name;         /* or NULL */
    const char *device_class; /* or NULL */
    usec_t period;
};

/* Options that answer nothing. */
struct sdt_import_options sdt_import_defaults(void);

/* Appends a profile that loads. Or returns false, with the reasons in `problems`, and appends
 * nothing. The text of `notes` is the report: what was left out, worked examples, and what was
 * assumed. `file` names the bytes in both, which may be delimited text, an XLSX workbook, Home
 * Assistant's Modbus YAML, an ha-solarman definition or a SunSpec model. */
bool sdt_import_table(struct buf *out, const char *bytes, size_t length, const char *file,
                      const struct sdt_import_options *options, struct diag_list *notes,
                      struct diag_list *problems);

#endif

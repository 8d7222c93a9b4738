/* What the stages of an import share. Private to sdt/. An importer belongs to one call of
 * sdt_import_table, and so to its thread.
 *
 * A stage can object in three ways. A question is about the whole table, and stops the import until
 * an option answers it. A refusal is about one row, which the user may choose to leave out. A note
 * says what was left out or changed, and an assumption what was taken by convention. */
#ifndef SDT_IMPORT_IMPORTER_H
#define SDT_IMPORT_IMPORTER_H

#include "base/decimal.h"
#include "base/reader.h"
#include "sdt/import.h"
#include "sdt/import/grid.h"
#include "sdt/model.h"

#define IMPORT_MAX_ENTRIES 20000
#define IMPORT_MAX_WORDS 4 /* of a number */
#define IMPORT_UNIT_SIZE 48
#define IMPORT_NAME_SIZE (READER_MAX_NAME + 1)

/* What a column holds. */
enum import_field {
    FIELD_ADDRESS,
    FIELD_TABLE,
    FIELD_FUNCTION,
    FIELD_TYPE,
    FIELD_REGISTERS,
    FIELD_BYTES,
    FIELD_LENGTH, /* in either of those */
    FIELD_END,    /* the last address */
    FIELD_SIGN,
    FIELD_BITS,
    FIELD_ORDER,
    FIELD_SCALE,
    FIELD_OFFSET,
    FIELD_FORMULA,
    FIELD_UNIT,
    FIELD_ACCESS,
    FIELD_WRITABLE,
    FIELD_READ_ONLY,
    FIELD_MIN,
    FIELD_MAX,
    FIELD_INVALID,
    FIELD_NAME,
    FIELD_ALIAS, /* the name of a row that has no other */
    FIELD_DESCRIPTION,
    FIELD_MODULE,
    FIELD_RANGE,
    FIELD_IGNORE,
    FIELD_UNKNOWN,
};

/* Each question and note is given once, at the first row that it concerns. */
enum import_topic {
    TOPIC_ANY, /* may be repeated */
    TOPIC_RADIX,
    TOPIC_NUMBERING,
    TOPIC_TABLE,
    TOPIC_TYPE,
    TOPIC_WIDTH,
    TOPIC_LENGTH,
    TOPIC_ORDER,
    TOPIC_SCALE,
    TOPIC_NO_SCALE,
    TOPIC_STEP,
    TOPIC_MARK,
    TOPIC_OFFSET,
    TOPIC_LIMITS,
    TOPIC_ACCESS,
    TOPIC_SCRIPT,
    TOPIC_BYTE,
    TOPIC_STRINGS,
    TOPIC_CODES,
    TOPIC_PAIRS,
    TOPIC_NO_LIMITS,
    TOPIC_FLAG,
    TOPIC_VARIANT,
    TOPIC_TOO_MANY,
};

/* A row, or an item of a device file, on its way to being a data point. Its strings last as long as
 * the importer, and are NULL where they have no effect. */
struct import_entry {
    const struct grid_row *row; /* NULL in a device file */
    int row_count;              /* more than 1 if merged cells join the rows below to it */
    int line;
    const char *wording; /* what it is named after */
    const char *heading; /* what its module is named after, or "" */
    bool refused;
    bool paired;         /* it is named like half of a value, but is kept apart */
    bool joined;         /* from the rows of a high and a low word */
    bool row_is_high;    /* `row` is that of the high half */
    bool order_open;     /* it has several registers, and nothing gives their order */
    bool length_assumed; /* it is a string, whose size could also count characters */

    int table;       /* as its own cells say, then as settled; or SDT_IMPORT_UNSET */
    int usual_table; /* as its heading or the options say */
    unsigned codes;  /* bit n for function code n */
    int address;
    int length; /* in registers or bits; 0 while it is not known */
    enum sdt_type type;
    enum sdt_order order;
    int low_bit; /* SDT_IMPORT_UNSET for a whole value */
    int high_bit;
    enum sdt_access access;
    int addresses[IMPORT_MAX_WORDS]; /* the most significant first, if `scattered` */
    bool scattered;
    int write_address; /* or SDT_IMPORT_UNSET */
    bool hidden;
    bool used; /* by another entry, if it is hidden */
    bool invert;
    bool magnitude;
    usec_t period; /* or 0 */

    const char *invalid;
    const char *labels;  /* the members of "enum", as JSON */
    const char *formula; /* in which $N stands for the entry of that index */
    int exponent;        /* the index of an entry, or SDT_IMPORT_UNSET */

    /* These are empty where they have no effect. */
    char scale[DECIMAL_TEXT_SIZE];
    char offset[DECIMAL_TEXT_SIZE];
    char min[DECIMAL_TEXT_SIZE];
    char max[DECIMAL_TEXT_SIZE];
    char unit[IMPORT_UNIT_SIZE];

    char name[IMPORT_NAME_SIZE];
    char module[IMPORT_NAME_SIZE];
    const char *label;
    const char *description;
};

struct importer {
    const char *file;
    const struct sdt_import_options *options;
    struct diag_list *notes;
    struct diag_list *problems;
    struct buf remarks; /* the notes, as the profile's comments */
    struct diag_list assumptions;
    struct buf open_options; /* the questions, as they go on a command line */
    struct buf open_columns; /* likewise, within --columns */
    char **texts;            /* what import_keep was given */
    size_t text_count;
    unsigned asked; /* a bit for each topic */
    unsigned noted;
    size_t refusals;

    struct grid grid;
    const struct grid_row *titles; /* has no cells if the table has no such row */
    size_t first_row;              /* the one after it */
    int columns[FIELD_IGNORE];     /* by field; SDT_IMPORT_UNSET if there is none */
    int second_address;            /* the column that gives the address in another form */

    enum import_field fields[GRID_MAX_COLUMNS]; /* by column */
    bool chosen[GRID_MAX_COLUMNS];              /* by the options */

    struct import_entry *entries;
    size_t count;
    const char *write_function; /* for the profile's rules; or NULL */
};

/* entries.c. import_add gives NULL, having asked, if there are too many. It may move the others. */
struct import_entry *import_add(struct importer *importer, int line);

/* Empties `text`, and gives what it held until the import ends. */
const char *import_keep(struct importer *importer, struct buf *text);
void import_free_entries(struct importer *importer);

/* The bits of its register that it takes, as `mask` of struct sdt_point: 0 for a whole value. */
uint16_t import_mask(const struct import_entry *entry);

/* The size of its raw value, in bits. */
int import_width(const struct import_entry *entry);

/* Whether the two cannot both be points. With `writes_only`, reading the same bits is no clash. */
bool import_clash(const struct import_entry *a, const struct import_entry *b, bool writes_only);

/* report.c. Messages give the cause, then "; ", then the remedy. */
void import_ask(struct importer *importer, enum import_topic topic, int line, const char *format,
                ...) __attribute__((format(printf, 4, 5)));
void import_note(struct importer *importer, enum import_topic topic, int line, const char *format,
                 ...) __attribute__((format(printf, 4, 5)));
void import_assume(struct importer *importer, enum import_topic topic, int line, const char *format,
                   ...) __attribute__((format(printf, 4, 5)));
bool import_refuse(struct importer *importer, struct import_entry *entry, const char *format, ...)
    __attribute__((format(printf, 3, 4))); /* returns false */

/* For a device file, whose items are named by their wording and never stop the import. The first
 * returns false. */
bool import_leave_out(struct importer *importer, struct import_entry *entry, const char *format,
                      ...) __attribute__((format(printf, 3, 4)));
void import_note_loss(struct importer *importer, const struct import_entry *entry, const char *key);

/* These put the answers to a question on the command line: "--radix", "hex|decimal". */
void import_offer(struct importer *importer, const char *option, const char *choices);
void import_offer_columns(struct importer *importer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

void import_sum_up_refusals(struct importer *importer);

/* `profile` is NULL if the import failed. */
void import_end_report(struct importer *importer, const struct sdt_profile *profile);

/* examples.c: a line for each distinct way of decoding. */
void import_examples(struct buf *out, const struct sdt_profile *profile);

/* columns.c: how many known titles the grid has, or 0 if none of them is that of the address. */
int import_rate_titles(const struct importer *importer, const struct grid *grid);

/* Takes ownership of the grid, and fills in `titles`, `columns` and `fields`. */
void import_find_columns(struct importer *importer, struct grid *grid);
const char *import_title(const struct importer *importer, enum import_field field);

/* "" for a cell that is blank, or in a column that the table lacks. */
const char *import_cell(const struct importer *importer, const struct grid_row *row,
                        enum import_field field);

/* Whether the column is one of text, which may tell more about a row and is not to be ignored. */
bool import_is_prose(const struct importer *importer, int column);

/* titles.c: a title's possible fields, as bits; and whether a cell could be of a field. */
unsigned import_title_fields(const char *title);
bool import_cell_fits(enum import_field field, const char *cell);

/* address.c. The second gives the bit of an address such as 11.b8, or SDT_IMPORT_UNSET. */
bool import_is_address(const char *cell);
int import_address_bit(const char *cell);

/* layout.c: the row's type cell, as --types translates it. `scale` is "" unless that gives one. */
struct import_type_cell {
    char type[IMPORT_UNIT_SIZE * 2];
    char scale[IMPORT_UNIT_SIZE];
};

struct import_type_cell import_type_cell(const struct importer *importer,
                                         const struct grid_row *row);

/* access.c: whether the row's own cells make it writable. */
bool import_says_writable(const struct importer *importer, const struct grid_row *row);

/* limits.c. `mark` is an enum sdt_mark, or SDT_IMPORT_UNSET. */
bool import_goes_below_zero(const struct importer *importer, const struct grid_row *row);

/* The enum sdt_scaling that the row's range shows its `factor` to have, or SDT_IMPORT_UNSET. */
int import_scaling_by_range(const struct importer *importer, const struct import_entry *entry,
                            const struct decimal *factor, int mark);
void import_limits(struct importer *importer, int mark);
void import_scale_limits(struct import_entry *entry); /* turns raw ones into scaled ones */

/* values.c: copies the number in the row's cell to `text`, which an empty cell leaves as it is.
 * False, having refused the row or asked, if the cell is not one clear number. */
bool import_number(struct importer *importer, struct import_entry *entry, enum import_field field,
                   int mark, char text[DECIMAL_TEXT_SIZE]);

/* prose.c. These report a scale or an offset that the entry lacks, if its text mentions one. */
void import_note_scale_hint(struct importer *importer, const struct import_entry *entry);
void import_note_offset_hint(struct importer *importer, const struct import_entry *entry);

/* Sets the no-data marker from its column or the options, or reports one that the text mentions. */
void import_marker(struct importer *importer, struct import_entry *entry);

/* conventions.c: whether this is delimited text that needs none of the rarer types and options.
 * Only such a table may rely on a convention that decides what is written. */
bool import_is_plain(const struct importer *importer);

/* labels.c: whether the cell starts like "0: off". */
bool import_has_labels(const char *cell);

/* output.c: whether the entry would load as a point by itself. If not, `why` gets the loader's
 * cause. */
bool import_loads_alone(const struct import_entry *entry, struct buf *why);

/* The stages of a table, in their order. Each skips the entries that an earlier one refused. */
void import_rows(struct importer *importer);
void import_shifts(struct importer *importer);
void import_addresses(struct importer *importer);
void import_layouts(struct importer *importer);
void import_access(struct importer *importer);
void import_values(struct importer *importer);
void import_pairs(struct importer *importer);
void import_open_orders(struct importer *importer);
void import_overlaps(struct importer *importer);
void import_labels(struct importer *importer);

/* The device files, each of which fills in the entries. */
bool import_is_yaml(const char *text);
void import_yaml(struct importer *importer, const char *text);
void import_sunspec(struct importer *importer, const char *text);

/* The last stages, of tables and device files alike. */
void import_names(struct importer *importer);
void import_print(const struct importer *importer, struct buf *out);

#endif

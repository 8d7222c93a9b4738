/* What the stages of a table's import share. Private to sdt/.
 *
 * A stage can object in three ways. A question is about the whole table, and stops the import until
 * an option answers it. A refusal is about one row, which the user may choose to leave out. A note
 * says what was taken by convention. */
#ifndef SDT_IMPORT_IMPORTER_H
#define SDT_IMPORT_IMPORTER_H

#include "base/decimal.h"
#include "base/reader.h"
#include "sdt/import.h"
#include "sdt/import/grid.h"
#include "sdt/model.h"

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
    FIELD_BITS,
    FIELD_ORDER,
    FIELD_SCALE,
    FIELD_OFFSET,
    FIELD_UNIT,
    FIELD_ACCESS,
    FIELD_WRITABLE,
    FIELD_READ_ONLY,
    FIELD_MIN,
    FIELD_MAX,
    FIELD_NAME,
    FIELD_DESCRIPTION,
    FIELD_MODULE,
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
};

/* A row on its way to being a data point. */
struct import_entry {
    const struct grid_row *row;
    const char *heading; /* the last one below the titles, or "" */
    bool refused;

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

    /* These are "" where they have no effect. */
    char scale[DECIMAL_TEXT_SIZE];
    char offset[DECIMAL_TEXT_SIZE];
    char min[DECIMAL_TEXT_SIZE];
    char max[DECIMAL_TEXT_SIZE];
    char unit[IMPORT_UNIT_SIZE];

    char name[IMPORT_NAME_SIZE];
    char module[IMPORT_NAME_SIZE];
    const char *description;
};

struct importer {
    const char *file;
    const struct sdt_import_options *options;
    struct diag_list *notes;
    struct diag_list *problems;
    struct buf remarks; /* the notes, as the profile's comments */
    unsigned asked;     /* a bit for each topic */
    unsigned noted;
    size_t refusals;

    struct grid grid;
    const struct grid_row *titles; /* has no cells if the table has no such row */
    size_t first_row;              /* the one after it */
    int columns[FIELD_IGNORE];     /* by field; SDT_IMPORT_UNSET if there is none */
    int second_address;            /* the column that gives the address in another form */

    struct import_entry *entries;
    size_t count;
};

/* report.c. Messages give the cause, then "; ", then the remedy. */
void import_ask(struct importer *importer, enum import_topic topic, int line, const char *format,
                ...) __attribute__((format(printf, 4, 5)));
void import_note(struct importer *importer, enum import_topic topic, int line, const char *format,
                 ...) __attribute__((format(printf, 4, 5)));
bool import_refuse(struct importer *importer, struct import_entry *entry, const char *format, ...)
    __attribute__((format(printf, 3, 4))); /* returns false */
void import_sum_up_refusals(struct importer *importer);

/* columns.c */
void import_find_columns(struct importer *importer, const char *text);
const char *import_title(const struct importer *importer, enum import_field field);

/* "" for a cell that is blank, or in a column that the table lacks. */
const char *import_cell(const struct importer *importer, const struct grid_row *row,
                        enum import_field field);

/* titles.c: a title's possible fields, as bits; and whether a cell could be of a field. */
unsigned import_title_fields(const char *title);
bool import_cell_fits(enum import_field field, const char *cell);

/* address.c */
bool import_is_address(const char *cell);

/* layout.c: as `mask` of struct sdt_point. */
uint16_t import_mask(const struct import_entry *entry);

/* The stages, in their order. Each passes over the entries that an earlier one refused. */
void import_rows(struct importer *importer);
void import_addresses(struct importer *importer);
void import_layouts(struct importer *importer);
void import_access(struct importer *importer);
void import_values(struct importer *importer);
void import_overlaps(struct importer *importer);
void import_names(struct importer *importer);
void import_print(const struct importer *importer, struct buf *out);

#endif

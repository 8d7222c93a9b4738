/* The device model: a profile has modules, and a module has data points.
 *
 * A loaded profile never changes, so any thread may read it. Devices share it by reference count.
 */
#ifndef SDT_MODEL_H
#define SDT_MODEL_H

#include "base/clock.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum sdt_table {
    SDT_COIL,
    SDT_DISCRETE_INPUT,
    SDT_HOLDING_REGISTER,
    SDT_INPUT_REGISTER,
};

enum sdt_type {
    SDT_BOOL,
    SDT_INT16,
    SDT_UINT16,
    SDT_INT32,
    SDT_UINT32,
    SDT_INT64,
    SDT_UINT64,
    SDT_FLOAT32,
    SDT_FLOAT64,
    SDT_STRING,
    SDT_INT8,
    SDT_UINT8,
    SDT_INT48,
    SDT_UINT48,
    SDT_FLOAT16,
    SDT_BCD16,
    SDT_BCD32,
    SDT_DATE_TIME,
};

enum sdt_order {
    SDT_ABCD,
    SDT_CDAB,
    SDT_BADC,
    SDT_DCBA,
};

/* The attribute's type on the CSE. */
enum sdt_kind {
    SDT_KIND_BOOLEAN,
    SDT_KIND_INTEGER,
    SDT_KIND_FLOAT,
    SDT_KIND_STRING,
};

#define SDT_MAX_WORDS 123 /* the longest value: one write request */
#define SDT_MAX_PERIOD (USEC_PER_SEC * 86400 * 31)
#define SDT_MAX_EXPONENT 10 /* and its negative the least, as in SunSpec */
#define SDT_FIRST_YEAR 1900

struct sdt_module;
struct sdt_step;

struct sdt_enum_entry {
    const char *value; /* as sdt_decode gives it */
    const char *label;
};

struct sdt_point {
    const struct sdt_module *module;
    size_t index;          /* in the profile's `points` */
    const char *name;      /* as in the profile, nodnProperties and the commands */
    const char *attribute; /* on the CSE: the short name in a standard class, else `name` */
    const char *unit;      /* or NULL */
    enum sdt_kind kind;
    bool mandatory; /* its standard class cannot exist on the CSE without it */

    enum sdt_table table;
    uint16_t address;
    uint16_t length; /* in registers or bits; 0 for a computed point */
    enum sdt_type type;
    enum sdt_order order;
    uint16_t mask; /* of a bit field, in its register as sent; 0 for a whole value */
    bool readable;
    bool writable;
    bool hidden; /* only an input of other points */
    bool has_write_address;
    uint16_t write_address;
    const uint16_t *addresses; /* of each register, if they are not adjacent; else NULL */

    /* The other points whose registers its value needs. Each has registers, and is listed once.
     * An exponent comes first. */
    const struct sdt_point *const *inputs;
    size_t input_count;
    const struct sdt_point *exponent; /* or NULL */
    const char *formula;              /* of a computed point; else NULL */
    const struct sdt_step *steps;     /* see sdt/formula.h */
    size_t step_count;

    usec_t period;   /* its own, or else its module's */
    double deadband; /* 0 publishes every change */

    const char *label;       /* or NULL */
    const char *description; /* or NULL */
    bool key;                /* a headline value, for an overview */
    bool alarm;              /* any value but 0 or false means that something is wrong */

    /* For the codec. Numbers are decimal text, which is exact; NULL where they have no effect. */
    bool invert;
    bool sign_magnitude;
    bool bcd; /* these four are a dateTime's */
    bool utc;
    uint16_t epoch;     /* the year from which it counts seconds, unless it has a layout */
    const char *layout; /* such as "YYMM DDhh mmss"; or NULL */
    bool has_invalid;
    uint64_t invalid; /* the no-data marker's bits, most significant first; a string's is "" */
    const char *scale;
    const char *offset;
    const char *expected; /* of a hidden point, on which its module's points depend */
    const char *min;
    const char *max;
    const struct sdt_enum_entry *labels;
    size_t label_count;
    const char *flags; /* the labels of its bits, as a JSON object; or NULL */
};

struct sdt_constant {
    const char *name;
    const char *attribute;
    const char *value; /* JSON text */
};

struct sdt_module {
    size_t index; /* in the profile's `modules` */
    const char *name;
    const char *class_name;    /* the TS-0023 ModuleClass, or NULL for one of ours */
    const char *resource_type; /* the key that wraps it on the CSE, such as "cod:bat" */
    const char *definition;    /* its containerDefinition */
    usec_t period;
    usec_t heartbeat;               /* 0 leaves it to the gateway file */
    usec_t min_interval;            /* the least time between publications */
    bool on_read;                   /* published only when its read action is called */
    bool writable;                  /* at least one point is */
    const struct sdt_point *points; /* a run of the profile's */
    size_t point_count;
    const struct sdt_point *hidden; /* likewise; these are not among `points` */
    size_t hidden_count;
    const struct sdt_point
        *expect_point;       /* the hidden point that has an `expected` value; or NULL */
    const char *label;       /* or NULL */
    const char *description; /* or NULL */

    /* Attributes of its standard class that no register holds, to be given when it is created. */
    const struct sdt_constant *constants;
    size_t constant_count;
};

struct sdt_range {
    enum sdt_table table;
    uint16_t first;
    uint16_t last;
};

enum sdt_write_function {
    SDT_WRITE_BY_LENGTH, /* FC06 for one register, FC16 for more */
    SDT_WRITE_FC06_ONLY,
    SDT_WRITE_FC16_ONLY,
};

/* What a device demands beyond the protocol. All zeros demands nothing. */
struct sdt_rules {
    bool no_bridging;
    bool even_alignment;    /* a register read starts at an even address and has an even count */
    bool one_value_a_write; /* neighbours are never joined in one write request */
    uint16_t max_registers; /* in one request; 0 for the protocol's limit */
    uint16_t max_bits;
    usec_t pause;                           /* silence on the line before each request */
    enum sdt_write_function write_function; /* for registers */
    bool fc15_only;                         /* a single coil too is written by FC15 */
    const struct sdt_range *never_read;
    size_t never_read_count;
    const struct sdt_range *write_blocks; /* written whole, in one request */
    size_t write_block_count;
};

/* A point, and the values that it plausibly has on this kind of device. */
struct sdt_identify_check {
    const struct sdt_point *point;
    double min;
    double max;
};

struct sdt_profile {
    atomic_int references;
    const char *name;
    const char *path;
    const char *description; /* or NULL */
    const char *device_class;
    const char *resource_type; /* of the device flexContainer */
    const char *definition;
    int baud;           /* the device's factory setting; 0 if not stated */
    const char *format; /* likewise, such as "8N1"; or NULL */
    struct sdt_rules rules;
    const struct sdt_module *modules;
    size_t module_count;
    const struct sdt_point *points;
    size_t point_count;
    size_t hidden_count; /* these follow the others in `points`, so most loops never meet them */
    const struct sdt_identify_check *identify; /* see sdt/identify.h */
    size_t identify_count;
};

/* The words that profiles use, by enum value. NULL ends each list. */
extern const char *const sdt_table_names[];
extern const char *const sdt_type_names[];
extern const char *const sdt_order_names[];

/* A serial line's data bits, parity and stop bits, the default first. NULL ends it. */
extern const char *const sdt_format_names[];

const char *sdt_table_name(enum sdt_table table); /* "holdingRegister" */
const char *sdt_type_name(enum sdt_type type);
const char *sdt_order_name(enum sdt_order order);
const char *sdt_kind_name(enum sdt_kind kind); /* "boolean" */

unsigned sdt_type_length(enum sdt_type type); /* in registers; 0 for a string or dateTime */

/* These are inline because each value that is decoded or planned asks several of them. */

static inline bool sdt_table_is_bits(enum sdt_table table)
{
    return table == SDT_COIL || table == SDT_DISCRETE_INPUT;
}

static inline bool sdt_type_is_float(enum sdt_type type)
{
    return type == SDT_FLOAT16 || type == SDT_FLOAT32 || type == SDT_FLOAT64;
}

/* A signed integer. */
static inline bool sdt_type_is_signed(enum sdt_type type)
{
    return type == SDT_INT8 || type == SDT_INT16 || type == SDT_INT32 || type == SDT_INT48 ||
           type == SDT_INT64;
}

static inline bool sdt_type_is_bcd(enum sdt_type type)
{
    return type == SDT_BCD16 || type == SDT_BCD32;
}

static inline bool sdt_type_is_number(enum sdt_type type)
{
    return type != SDT_BOOL && type != SDT_STRING && type != SDT_DATE_TIME;
}

static inline bool sdt_order_swaps_bytes(enum sdt_order order)
{
    return order == SDT_BADC || order == SDT_DCBA;
}

static inline bool sdt_order_swaps_words(enum sdt_order order)
{
    return order == SDT_CDAB || order == SDT_DCBA;
}

/* An integer that can be negative. */
static inline bool sdt_point_is_signed(const struct sdt_point *point)
{
    return point->sign_magnitude || sdt_type_is_signed(point->type);
}

/* The raw value's size in bits, and its lowest bit's place once the bytes are in order. */
unsigned sdt_point_width(const struct sdt_point *point);
unsigned sdt_point_shift(const struct sdt_point *point);

/* The address of one of the point's own registers, in the order of its words. */
uint16_t sdt_point_address(const struct sdt_point *point, unsigned word);

/* The registers or bits that a write of the point covers. */
struct sdt_range sdt_point_write_range(const struct sdt_point *point);

/* A point's value is decoded from its own registers, followed by those of each of its inputs. They
 * are at most SDT_MAX_WORDS in all. The second function lists them in that order, as runs of
 * adjacent addresses that are never read in parts, and gives the number of runs. */
unsigned sdt_point_word_count(const struct sdt_point *point);
size_t sdt_point_ranges(const struct sdt_point *point, struct sdt_range ranges[SDT_MAX_WORDS]);

/* Whether a CSE or the IPE uses the name for something else. The first is for modules. */
bool sdt_resource_name_is_reserved(const char *name);
bool sdt_point_name_is_reserved(const char *name);

/* These give NULL if there is no such name. */
const struct sdt_module *sdt_find_module(const struct sdt_profile *profile, const char *name);
const struct sdt_point *sdt_find_point(const struct sdt_module *module, const char *name);
const struct sdt_point *sdt_find_attribute(const struct sdt_module *module, const char *attribute);

/* The rest also find hidden points. `path` is "module/point", or a point of `module` if that is not
 * NULL. */
const struct sdt_point *sdt_resolve(const struct sdt_profile *profile,
                                    const struct sdt_module *module, const char *path);

/* `index` runs through the module's points and then its hidden ones. */
const struct sdt_point *sdt_module_point(const struct sdt_module *module, size_t index);

#endif

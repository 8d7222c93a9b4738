/* The formulas of computed points, as steps for a stack machine. Private to sdt/; any thread. */
#ifndef SDT_FORMULA_H
#define SDT_FORMULA_H

#include "base/buf.h"
#include "base/decimal.h"
#include "sdt/model.h"

#define FORMULA_MAX_STEPS 512
#define FORMULA_MAX_STACK 24

enum formula_operation {
    /* These take no operand. */
    FORMULA_NUMBER,
    FORMULA_POINT,
    /* One. */
    FORMULA_NEGATE,
    FORMULA_NOT,
    FORMULA_ABS,
    FORMULA_ROUND,
    FORMULA_RESULT, /* ends a point's formula: cuts an inexact number to the digits published */
    /* Two. */
    FORMULA_ADD,
    FORMULA_SUBTRACT,
    FORMULA_MULTIPLY,
    FORMULA_DIVIDE,
    FORMULA_MIN,
    FORMULA_MAX,
    FORMULA_LESS,
    FORMULA_AT_MOST,
    FORMULA_GREATER,
    FORMULA_AT_LEAST,
    FORMULA_EQUAL,
    FORMULA_UNEQUAL,
    FORMULA_AND,
    FORMULA_OR,
    /* Three. */
    FORMULA_CHOOSE,
};

struct sdt_step {
    enum formula_operation operation;
    int size;                      /* of a number's text; or the places to round to */
    const char *number;            /* within the formula's text */
    const struct sdt_point *point; /* has registers, once the formula is loaded */
};

/* Gives the point of that name in `module`, or at "module/point"; or NULL. */
typedef const struct sdt_point *formula_finder(void *context, const struct sdt_module *module,
                                               const char *path);

/* Parses the formula of a point of `module`, and gives the number of steps. They point into `text`.
 * For a bad formula it gives 0, and appends "cause; remedy" to `error`. */
size_t formula_parse(const char *text, const struct sdt_module *module, formula_finder *find,
                     void *context, struct sdt_step steps[FORMULA_MAX_STEPS], struct buf *error);

/* The kind of the result. False if the steps need more than FORMULA_MAX_STACK operands at once. */
bool formula_kind(const struct sdt_step *steps, size_t count, enum sdt_kind *kind);

/* Gives an input's value, a boolean as 1 or 0; false if it has none. */
typedef bool formula_input(const void *context, const struct sdt_point *point,
                           struct decimal *value);

/* False if an input has no value, or the result depends on a division by zero or on a number of
 * more than 40 digits before the decimal point. */
bool formula_evaluate(const struct sdt_step *steps, size_t count, formula_input *input,
                      const void *context, struct decimal *result);

#endif

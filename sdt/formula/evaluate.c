#include "sdt/formula.h"

#include <assert.h>
#include <stdio.h>

#define INEXACT_DIGITS 15 /* as many as a reader's double keeps */

struct operand {
    struct decimal number;
    bool undefined; /* harmless in a branch that is not chosen */
    bool inexact;
};

static size_t operand_count(enum formula_operation operation)
{
    return (size_t)(operation >= FORMULA_NEGATE) + (operation >= FORMULA_ADD) +
           (operation >= FORMULA_CHOOSE);
}

static enum sdt_kind wider(enum sdt_kind a, enum sdt_kind b)
{
    return a == SDT_KIND_FLOAT || b == SDT_KIND_FLOAT ? SDT_KIND_FLOAT : SDT_KIND_INTEGER;
}

static void number_of(const struct sdt_step *step, struct decimal *number)
{
    char text[DECIMAL_TEXT_SIZE];
    snprintf(text, sizeof text, "%.*s", step->size, step->number);
    decimal_parse(number, text);
}

static enum sdt_kind step_kind(const struct sdt_step *step, const enum sdt_kind *kinds)
{
    struct decimal number;

    switch (step->operation) {
    case FORMULA_NUMBER:
        number_of(step, &number);
        return decimal_is_integer(&number) ? SDT_KIND_INTEGER : SDT_KIND_FLOAT;
    case FORMULA_POINT:
        return step->point->kind;
    case FORMULA_RESULT:
        return kinds[0];
    case FORMULA_NEGATE:
    case FORMULA_ABS:
        return wider(kinds[0], kinds[0]);
    case FORMULA_ROUND:
        return step->size == 0 ? SDT_KIND_INTEGER : SDT_KIND_FLOAT;
    case FORMULA_DIVIDE:
        return SDT_KIND_FLOAT;
    case FORMULA_ADD:
    case FORMULA_SUBTRACT:
    case FORMULA_MULTIPLY:
    case FORMULA_MIN:
    case FORMULA_MAX:
        return wider(kinds[0], kinds[1]);
    case FORMULA_CHOOSE:
        return kinds[1] == kinds[2] ? kinds[1] : wider(kinds[1], kinds[2]);
    default:
        return SDT_KIND_BOOLEAN;
    }
}

bool formula_kind(const struct sdt_step *steps, size_t count, enum sdt_kind *kind)
{
    enum sdt_kind stack[FORMULA_MAX_STACK] = {0};
    size_t depth = 0;

    for (const struct sdt_step *step = steps; step < steps + count; step++) {
        assert(depth >= operand_count(step->operation));
        depth -= operand_count(step->operation);
        if (depth == FORMULA_MAX_STACK)
            return false;
        stack[depth] = step_kind(step, &stack[depth]);
        depth++;
    }
    *kind = stack[0];
    return true;
}

static bool is_true(const struct operand *operand)
{
    return operand->number.count > 0;
}

static void set_truth(struct operand *operand, bool truth)
{
    decimal_from_integer(&operand->number, truth, false);
    operand->inexact = false;
}

/* So that 1 / 3 * 3 is 1, for a comparison as for a reader. */
static void cut_if_inexact(struct operand *operand)
{
    if (operand->inexact)
        decimal_keep_digits(&operand->number, INEXACT_DIGITS);
}

static void apply_unary(const struct sdt_step *step, struct operand *a)
{
    if (step->operation == FORMULA_NOT) {
        set_truth(a, !is_true(a));
    } else if (step->operation == FORMULA_NEGATE || step->operation == FORMULA_ABS) {
        a->number.negative = step->operation == FORMULA_NEGATE && is_true(a) && !a->number.negative;
    } else {
        cut_if_inexact(a);
        if (step->operation == FORMULA_ROUND)
            decimal_keep_places(&a->number, step->size);
        a->inexact &= step->operation != FORMULA_ROUND;
    }
}

static bool compare(enum formula_operation operation, struct operand *a, struct operand *b)
{
    cut_if_inexact(a);
    cut_if_inexact(b);
    int order = decimal_compare(&a->number, &b->number);

    if (order == 0)
        return operation == FORMULA_AT_MOST || operation == FORMULA_AT_LEAST ||
               operation == FORMULA_EQUAL;
    if (order < 0 ? operation == FORMULA_LESS || operation == FORMULA_AT_MOST
                  : operation == FORMULA_GREATER || operation == FORMULA_AT_LEAST)
        return true;
    return operation == FORMULA_UNEQUAL;
}

static void apply_binary(enum formula_operation operation, struct operand *a, struct operand *b)
{
    bool is_logical = operation == FORMULA_AND || operation == FORMULA_OR;

    if (is_logical && is_true(a) == (operation == FORMULA_OR)) {
        set_truth(a, is_true(a));
        return;
    }
    a->undefined |= b->undefined || (operation == FORMULA_DIVIDE && !is_true(b));
    if (a->undefined)
        return;
    if (operation >= FORMULA_LESS) {
        set_truth(a, is_logical ? is_true(b) : compare(operation, a, b));
        return;
    }
    a->inexact |= b->inexact;
    if (operation == FORMULA_ADD)
        decimal_add(&a->number, &b->number);
    else if (operation == FORMULA_SUBTRACT)
        decimal_subtract(&a->number, &b->number);
    else if (operation == FORMULA_MULTIPLY)
        decimal_product(&a->number, &b->number);
    else if (operation == FORMULA_DIVIDE)
        a->inexact |= !decimal_quotient(&a->number, &b->number);
    else if ((decimal_compare(&a->number, &b->number) < 0) == (operation == FORMULA_MAX))
        a->number = b->number;
}

/* Keeps every operand modest, which bounds the digits of the next operation. */
static void confine(struct operand *operand)
{
    operand->inexact |= !decimal_keep_places(&operand->number, DECIMAL_MODEST_PLACES);
    operand->undefined |= !decimal_is_modest(&operand->number);
}

bool formula_evaluate(const struct sdt_step *steps, size_t count, formula_input *input,
                      const void *context, struct decimal *result)
{
    struct operand stack[FORMULA_MAX_STACK];
    size_t depth = 0;

    for (const struct sdt_step *step = steps; step < steps + count; step++) {
        size_t operands = operand_count(step->operation);
        assert(depth >= operands && depth - operands < FORMULA_MAX_STACK);
        depth -= operands;
        struct operand *a = &stack[depth++];

        if (operands == 0)
            a->undefined = a->inexact = false;
        if (step->operation == FORMULA_NUMBER)
            number_of(step, &a->number);
        else if (step->operation == FORMULA_POINT && !input(context, step->point, &a->number))
            return false;
        else if (operands == 1 && !a->undefined)
            apply_unary(step, a);
        else if (operands == 2 && !a->undefined)
            apply_binary(step->operation, a, a + 1);
        else if (operands == 3 && !a->undefined)
            *a = a[is_true(a) ? 1 : 2];
        confine(a);
    }
    assert(depth == 1);
    *result = stack[0].number;
    return !stack[0].undefined;
}

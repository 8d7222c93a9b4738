/* A recursive descent, with C's operators and precedence. */
#include "sdt/formula.h"

#include "base/reader.h"

#include <stdio.h>
#include <string.h>

#define MAX_NESTING 32
#define MAX_NUMBER_SIZE 90
#define PATH_SIZE (2 * READER_MAX_NAME + 3)

#define DIGITS "0123456789"
#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_"
#define WORD LETTERS DIGITS "."

enum level {
    LEVEL_OR,
    LEVEL_AND,
    LEVEL_COMPARISON,
    LEVEL_SUM,
    LEVEL_PRODUCT,
    LEVEL_UNARY
};

/* Of two that begin alike, the longer comes first. */
static const struct {
    const char *symbol;
    enum level level;
    enum formula_operation operation;
} operators[] = {
    {"||", LEVEL_OR, FORMULA_OR},
    {"&&", LEVEL_AND, FORMULA_AND},
    {"<=", LEVEL_COMPARISON, FORMULA_AT_MOST},
    {">=", LEVEL_COMPARISON, FORMULA_AT_LEAST},
    {"==", LEVEL_COMPARISON, FORMULA_EQUAL},
    {"!=", LEVEL_COMPARISON, FORMULA_UNEQUAL},
    {"<", LEVEL_COMPARISON, FORMULA_LESS},
    {">", LEVEL_COMPARISON, FORMULA_GREATER},
    {"+", LEVEL_SUM, FORMULA_ADD},
    {"-", LEVEL_SUM, FORMULA_SUBTRACT},
    {"*", LEVEL_PRODUCT, FORMULA_MULTIPLY},
    {"/", LEVEL_PRODUCT, FORMULA_DIVIDE},
};

struct parser {
    const char *text;
    const char *at;
    const struct sdt_module *module;
    formula_finder *find;
    void *context;
    struct sdt_step *steps;
    size_t count;
    int nesting;
    struct buf *error;
};

static bool parse_expression(struct parser *parser);

__attribute__((format(printf, 2, 3))) static bool fail(struct parser *parser, const char *format,
                                                       ...)
{
    va_list arguments;

    if (*parser->at)
        buf_printf(parser->error, "at character %d, ", (int)(parser->at - parser->text) + 1);
    else
        buf_puts(parser->error, "at its end, ");
    va_start(arguments, format);
    buf_vprintf(parser->error, format, arguments);
    va_end(arguments);
    return false;
}

static bool emit(struct parser *parser, struct sdt_step step)
{
    if (parser->count == FORMULA_MAX_STEPS)
        return fail(parser, "it has more than %d terms and operators; shorten it",
                    FORMULA_MAX_STEPS);
    parser->steps[parser->count++] = step;
    return true;
}

static bool emit_operation(struct parser *parser, enum formula_operation operation)
{
    return emit(parser, (struct sdt_step){.operation = operation});
}

static void skip_spaces(struct parser *parser)
{
    parser->at += strspn(parser->at, " \t\r\n");
}

static bool take(struct parser *parser, const char *symbol)
{
    skip_spaces(parser);
    if (strncmp(parser->at, symbol, strlen(symbol)) != 0)
        return false;
    parser->at += strlen(symbol);
    return true;
}

static bool expect(struct parser *parser, const char *symbol)
{
    return take(parser, symbol) || fail(parser, "\"%s\" is missing; add it", symbol);
}

static const struct sdt_point *look_up(const struct parser *parser, const char *name, size_t size)
{
    char path[PATH_SIZE];
    if (size >= sizeof path)
        return NULL;
    snprintf(path, sizeof path, "%.*s", (int)size, name);
    return parser->find(parser->context, parser->module, path);
}

static bool fail_unknown(struct parser *parser, size_t size)
{
    const struct sdt_module *module = parser->module;
    const char *nearest = NULL;
    char name[PATH_SIZE];

    snprintf(name, sizeof name, "%.*s", (int)size, parser->at);
    for (size_t i = 0; !nearest && i < module->point_count + module->hidden_count; i++)
        nearest =
            reader_nearest(name, (const char *const[]){sdt_module_point(module, i)->name, NULL});
    if (nearest)
        return fail(parser, "there is no point \"%s\"; did you mean \"%s\"?", name, nearest);
    return fail(parser,
                "there is no point \"%s\"; name one of this module, or another's as module/point",
                name);
}

static bool take_point(struct parser *parser, size_t size)
{
    const struct sdt_point *point = look_up(parser, parser->at, size);
    if (!point)
        return fail_unknown(parser, size);
    parser->at += size;
    return emit(parser, (struct sdt_step){.operation = FORMULA_POINT, .point = point});
}

/* A point's name may hold "-" or start with a digit, and a path holds "/". This fails if the next
 * `size` characters could also be the start of such a name, which must be written in braces. */
static bool check_unmistakable(struct parser *parser, size_t size)
{
    size_t longest = strspn(parser->at, WORD "-/");

    for (size_t end = size + 1; end <= longest && end < PATH_SIZE; end++) {
        if ((end == longest || strchr("-/", parser->at[end])) && look_up(parser, parser->at, end))
            return fail(parser,
                        "\"%.*s\" can be read in two ways; write {%.*s} for the point, or put "
                        "spaces around the operator",
                        (int)end, parser->at, (int)end, parser->at);
    }
    return true;
}

static bool parse_name(struct parser *parser)
{
    size_t size = strspn(parser->at, WORD);
    bool is_path = parser->at[size] == '/' && !look_up(parser, parser->at, size);

    if (is_path)
        size += 1 + strspn(parser->at + size + 1, WORD);
    return check_unmistakable(parser, size) && take_point(parser, size);
}

static bool parse_number(struct parser *parser)
{
    size_t size = strspn(parser->at, WORD);
    char text[MAX_NUMBER_SIZE + 1];
    struct decimal number;

    /* The sign in 1e-3 belongs to the number. */
    if (strchr("eE", parser->at[size - 1]) && strspn(parser->at, DIGITS ".") == size - 1 &&
        (parser->at[size] == '-' || parser->at[size] == '+'))
        size += 1 + strspn(parser->at + size + 1, WORD);
    if (!check_unmistakable(parser, size))
        return false;
    snprintf(text, sizeof text, "%.*s", (int)size, parser->at);
    if (size > MAX_NUMBER_SIZE || !decimal_parse(&number, text) || !decimal_is_modest(&number))
        return fail(parser,
                    "\"%s\" is not a number of at most 40 digits on each side of the decimal "
                    "point; write one like 0.5, or put a point's name in braces",
                    text);
    parser->at += size;
    return emit(parser, (struct sdt_step){FORMULA_NUMBER, (int)size, parser->at - size, NULL});
}

static bool parse_round(struct parser *parser)
{
    struct sdt_step step = {.operation = FORMULA_ROUND};

    if (!parse_expression(parser))
        return false;
    if (take(parser, ",")) {
        skip_spaces(parser);
        if (strspn(parser->at, WORD) != 1 || !strchr(DIGITS, *parser->at))
            return fail(parser, "round lacks its decimal places; give a digit, as in round(x, 2)");
        step.size = *parser->at++ - '0';
    }
    return emit(parser, step);
}

static bool parse_extreme(struct parser *parser, enum formula_operation operation)
{
    if (!parse_expression(parser) || !expect(parser, ","))
        return false;
    do {
        if (!parse_expression(parser) || !emit_operation(parser, operation))
            return false;
    } while (take(parser, ","));
    return true;
}

static bool take_function(struct parser *parser, const char *name)
{
    return strspn(parser->at, WORD) == strlen(name) && take(parser, name) && take(parser, "(");
}

static bool parse_call(struct parser *parser)
{
    bool parsed;

    if (take_function(parser, "abs"))
        parsed = parse_expression(parser) && emit_operation(parser, FORMULA_ABS);
    else if (take_function(parser, "round"))
        parsed = parse_round(parser);
    else if (take_function(parser, "min"))
        parsed = parse_extreme(parser, FORMULA_MIN);
    else if (take_function(parser, "max"))
        parsed = parse_extreme(parser, FORMULA_MAX);
    else
        parsed = fail(parser, "there is no such function; use abs, min, max or round");
    return parsed && expect(parser, ")");
}

static bool parse_term(struct parser *parser)
{
    if (take(parser, "("))
        return parse_expression(parser) && expect(parser, ")");
    if (take(parser, "{"))
        return take_point(parser, strspn(parser->at, WORD "-/")) && expect(parser, "}");
    if (strspn(parser->at, DIGITS ".") > 0)
        return parse_number(parser);
    if (strspn(parser->at, LETTERS) == 0)
        return fail(parser, "a value is missing; give a number, a point's name or \"(\"");

    const char *after = parser->at + strspn(parser->at, WORD);
    return after[strspn(after, " ")] == '(' ? parse_call(parser) : parse_name(parser);
}

static bool nested(struct parser *parser, bool (*parse)(struct parser *))
{
    if (++parser->nesting > MAX_NESTING)
        return fail(parser, "it is nested too deeply; move a part to a hidden point");
    bool parsed = parse(parser);
    parser->nesting--;
    return parsed;
}

static bool parse_unary(struct parser *parser)
{
    if (take(parser, "-"))
        return nested(parser, parse_unary) && emit_operation(parser, FORMULA_NEGATE);
    if (take(parser, "!"))
        return nested(parser, parse_unary) && emit_operation(parser, FORMULA_NOT);
    return parse_term(parser);
}

static bool take_operator(struct parser *parser, enum level level,
                          enum formula_operation *operation)
{
    for (size_t i = 0; i < sizeof operators / sizeof operators[0]; i++) {
        if (operators[i].level == level && take(parser, operators[i].symbol)) {
            *operation = operators[i].operation;
            return true;
        }
    }
    return false;
}

static bool parse_level(struct parser *parser, enum level level)
{
    enum formula_operation operation;

    if (level == LEVEL_UNARY)
        return parse_unary(parser);
    if (!parse_level(parser, level + 1))
        return false;
    for (int taken = 0; take_operator(parser, level, &operation); taken++) {
        if (level == LEVEL_COMPARISON && taken > 0)
            return fail(parser, "one comparison follows another; write a < b && b < c");
        if (!parse_level(parser, level + 1) || !emit_operation(parser, operation))
            return false;
    }
    return true;
}

static bool parse_conditional(struct parser *parser)
{
    if (!parse_level(parser, LEVEL_OR))
        return false;
    return !take(parser, "?") ||
           (parse_expression(parser) && expect(parser, ":") && parse_expression(parser) &&
            emit_operation(parser, FORMULA_CHOOSE));
}

static bool parse_expression(struct parser *parser)
{
    return nested(parser, parse_conditional);
}

size_t formula_parse(const char *text, const struct sdt_module *module, formula_finder *find,
                     void *context, struct sdt_step steps[FORMULA_MAX_STEPS], struct buf *error)
{
    struct parser parser = {text, text, module, find, context, steps, 0, 0, error};

    if (!parse_expression(&parser))
        return 0;
    skip_spaces(&parser);
    if (*parser.at) {
        fail(&parser, "an operator is missing; use + - * / < <= > >= == != && || or ? :");
        return 0;
    }
    return emit_operation(&parser, FORMULA_RESULT) ? parser.count : 0;
}

/* Points that depend on others, by an exponent, a formula or an expected value. This runs once all
 * points are loaded, since a name may come before its point. */
#include "sdt/load/loader.h"

#include "sdt/formula.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A step may add a point, its exponent, and the expect point of each. */
#define MAX_INPUTS (4 * FORMULA_MAX_STEPS)
#define MAX_CHAIN FORMULA_MAX_STEPS /* each formula of a chain adds a step */

/* A formula whose inputs are being linked. */
struct pending {
    struct sdt_point *point;
    struct sdt_step *steps; /* as parsed */
    size_t count;
};

static const cJSON *key_of(const struct loader *loader, const struct sdt_point *point,
                           const char *key)
{
    return json_member(loader->nodes[point->index], key);
}

static bool is_sound(const struct loader *loader, const struct sdt_point *point)
{
    return loader->lines[point->index] != 0;
}

static int compare_names(const void *a, const void *b)
{
    const struct sdt_point *left = *(const struct sdt_point *const *)a;
    const struct sdt_point *right = *(const struct sdt_point *const *)b;
    int order = strcmp(left->module->name, right->module->name);
    return order != 0 ? order : strcmp(left->name, right->name);
}

/* Like sdt_resolve, which would make a large profile take quadratic time. */
static const struct sdt_point *find_point(void *context, const struct sdt_module *module,
                                          const char *path)
{
    struct loader *loader = context;
    const struct sdt_profile *profile = &loader->stored->profile;
    size_t count = profile->point_count + profile->hidden_count;
    size_t length = strcspn(path, "/");
    char name[READER_MAX_NAME + 2];

    if (!loader->by_name) {
        loader->by_name = (const struct sdt_point **)calloc(count, sizeof(struct sdt_point *));
        if (!loader->by_name)
            return sdt_resolve(profile, module, path);
        for (size_t i = 0; i < count; i++)
            loader->by_name[i] = &loader->points[i];
        qsort((void *)loader->by_name, count, sizeof(struct sdt_point *), compare_names);
    }
    snprintf(name, sizeof name, "%.*s", (int)length, path);
    const struct sdt_module named = {.name = path[length] ? name : module->name};
    const struct sdt_point *wanted =
        &(struct sdt_point){.module = &named, .name = path[length] ? path + length + 1 : path};
    const struct sdt_point *const *found = (const struct sdt_point *const *)bsearch(
        (const void *)&wanted, (const void *)loader->by_name, count, sizeof(struct sdt_point *),
        compare_names);
    return found ? *found : NULL;
}

static void link_exponent(struct loader *loader, struct sdt_point *point, const cJSON *node)
{
    const struct sdt_point *factor = find_point(loader, point->module, node->valuestring);
    const char *fault = NULL;

    if (!factor)
        fault = "is no point; name one of this module, or another's as \"module/point\"";
    else if (!is_sound(loader, factor))
        return;
    else if (factor->formula || key_of(loader, factor, "exponent"))
        fault = "depends on a point itself; name the register that holds the power of ten";
    else if (factor->kind != SDT_KIND_INTEGER || !factor->readable)
        fault = "is not a readable integer; name the register that holds the power of ten";
    if (fault) {
        reader_error(&loader->reader, node, "the exponent \"%.130s\" %s", node->valuestring, fault);
        loader->lines[point->index] = 0;
        return;
    }
    point->exponent = factor;
}

/* Reports `fault`, or nothing if it is NULL because an input's own fault has been. */
static void reject(struct loader *loader, const struct sdt_point *point, const char *fault)
{
    if (fault)
        reader_error(&loader->reader, key_of(loader, point, "formula"), "the formula of %s/%s: %s",
                     point->module->name, point->name, fault);
    loader->lines[point->index] = 0;
}

static void add_input(struct sdt_point *point, const struct sdt_point **inputs,
                      const struct sdt_point *input)
{
    for (size_t i = 0; i < point->input_count; i++) {
        if (inputs[i] == input)
            return;
    }
    inputs[point->input_count++] = input;
}

static void add_expected(struct sdt_point *point, const struct sdt_point **inputs,
                         const struct sdt_module *module)
{
    if (module->expect_point)
        add_input(point, inputs, module->expect_point);
}

/* False if they are too many. */
static bool keep_inputs(struct loader *loader, struct sdt_point *point,
                        const struct sdt_point **inputs)
{
    size_t size = point->input_count * sizeof(struct sdt_point *);
    void *copy = size > 0 ? load_allocate(loader, 1, size) : NULL;

    point->inputs = copy ? memcpy(copy, (const void *)inputs, size) : NULL;
    if (!copy)
        point->input_count = 0;
    return sdt_point_word_count(point) <= SDT_MAX_WORDS;
}

static void link_registers(struct loader *loader, struct sdt_point *point)
{
    const struct sdt_point *inputs[MAX_INPUTS];

    if (key_of(loader, point, "exponent"))
        link_exponent(loader, point, key_of(loader, point, "exponent"));
    point->input_count = 0;
    if (point->exponent) {
        add_input(point, inputs, point->exponent);
        add_expected(point, inputs, point->exponent->module);
    }
    if (!point->hidden)
        add_expected(point, inputs, point->module);
    if (!keep_inputs(loader, point, inputs)) {
        reader_error(&loader->reader, loader->nodes[point->index],
                     "with the points that it needs, \"%s\" has more than %d registers; shorten it",
                     point->name, SDT_MAX_WORDS);
        loader->lines[point->index] = 0;
    }
}

/* A computed input's steps name only points with registers. The expect point of its own module is
 * among its inputs, but not among those. */
static void add_inputs_of_computed(const struct pending *formula, const struct sdt_point **inputs)
{
    for (size_t i = 0; i < formula->count; i++) {
        const struct sdt_point *named = formula->steps[i].point;
        for (size_t j = 0; named && named->formula && j < named->input_count; j++)
            add_input(formula->point, inputs, named->inputs[j]);
    }
}

static const char *collect_inputs(struct loader *loader, const struct pending *formula)
{
    struct sdt_point *point = formula->point;
    const struct sdt_point *inputs[MAX_INPUTS];

    point->input_count = 0;
    for (size_t i = 0; i < point->step_count; i++) {
        const struct sdt_point *input = point->steps[i].point;
        if (!input)
            continue;
        if (!input->readable || input->kind == SDT_KIND_STRING)
            return load_format(loader, "%s/%s is %s; use readable numbers and booleans only",
                               input->module->name, input->name,
                               input->readable ? "text" : "write-only");
        add_input(point, inputs, input);
        add_expected(point, inputs, input->module);
        if (input->exponent) {
            add_input(point, inputs, input->exponent);
            add_expected(point, inputs, input->exponent->module);
        }
    }
    if (point->input_count == 0)
        return "it names no point, so it would never be read; compute it from one";
    add_inputs_of_computed(formula, inputs);
    add_expected(point, inputs, point->module);
    return keep_inputs(loader, point, inputs)
               ? NULL
               : "its inputs have more than 123 registers; use fewer";
}

/* Puts the steps of each computed input in the place of its name. */
static const char *expand(struct loader *loader, const struct pending *formula)
{
    struct sdt_point *point = formula->point;
    size_t total = 0;

    for (const struct sdt_step *step = formula->steps; step < formula->steps + formula->count;
         step++)
        total += step->point && step->point->formula ? step->point->step_count : 1;
    if (total > FORMULA_MAX_STEPS)
        return "with the formulas of its inputs it has more than 512 terms and operators; "
               "shorten them";
    struct sdt_step *steps = load_allocate(loader, total, sizeof *steps);
    if (!steps)
        return "out of memory; free some";

    for (size_t i = 0; i < formula->count; i++) {
        const struct sdt_point *input = formula->steps[i].point;
        bool computed = input && input->formula;
        for (size_t j = 0; j < (computed ? input->step_count : 1); j++)
            steps[point->step_count++] = computed ? input->steps[j] : formula->steps[i];
    }
    point->steps = steps;
    if (!formula_kind(steps, total, &point->kind))
        return "with the formulas of its inputs it is nested too deeply; simplify them";
    return collect_inputs(loader, formula);
}

static void finish(struct loader *loader, const struct pending *formula)
{
    for (size_t i = 0; i < formula->count; i++) {
        if (formula->steps[i].point && !is_sound(loader, formula->steps[i].point)) {
            reject(loader, formula->point, NULL);
            return;
        }
    }
    const char *fault = expand(loader, formula);
    if (!fault) {
        load_computed_values(loader, formula->point);
        return;
    }
    formula->point->input_count = 0;
    reject(loader, formula->point, fault);
}

static bool is_unlinked(const struct loader *loader, const struct sdt_point *point)
{
    return point && point->formula && !point->steps && is_sound(loader, point);
}

static bool begin(struct loader *loader, struct sdt_point *point, struct pending *formula)
{
    struct buf error = {0};

    *formula = (struct pending){point, calloc(FORMULA_MAX_STEPS, sizeof *formula->steps), 0};
    if (formula->steps)
        formula->count = formula_parse(point->formula, point->module, find_point, loader,
                                       formula->steps, &error);
    if (formula->count == 0) {
        reject(loader, point, formula->steps ? buf_text(&error) : "out of memory; free some");
        free(formula->steps);
    }
    buf_free(&error);
    return formula->count > 0;
}

/* Whether `input` is already in the chain, which is then reported. */
static bool closes_cycle(struct loader *loader, const struct pending *chain, size_t length,
                         const struct sdt_point *input)
{
    struct buf cycle = {0};
    size_t first = 0;

    while (first < length && chain[first].point != input)
        first++;
    if (first == length)
        return false;
    buf_puts(&cycle, "it depends on itself (");
    for (size_t i = first; i < length; i++)
        buf_printf(&cycle, "%s/%s -> ", chain[i].point->module->name, chain[i].point->name);
    buf_printf(&cycle, "%s/%s); compute one of them from registers", input->module->name,
               input->name);
    reject(loader, input, buf_text(&cycle));
    buf_free(&cycle);
    return true;
}

/* Links the point's formula after those of its inputs, depth first. */
static void link_formula(struct loader *loader, struct sdt_point *point)
{
    struct pending chain[MAX_CHAIN];
    size_t length = begin(loader, point, &chain[0]);

    while (length > 0) {
        struct pending *last = &chain[length - 1];
        const struct sdt_point *input = NULL;
        for (size_t i = 0; i < last->count && !is_unlinked(loader, input); i++)
            input = last->steps[i].point;

        if (!is_unlinked(loader, input)) {
            finish(loader, last);
            free(last->steps);
            length--;
        } else if (length == MAX_CHAIN) {
            reject(loader, input, "too many formulas depend on each other; shorten the chain");
        } else if (!closes_cycle(loader, chain, length, input)) {
            length += begin(loader, &loader->points[input->index], &chain[length]);
        }
    }
}

void load_inputs(struct loader *loader)
{
    const struct sdt_profile *profile = &loader->stored->profile;
    struct sdt_point *end = loader->points + profile->point_count + profile->hidden_count;

    for (struct sdt_point *point = loader->points; point < end; point++) {
        if (is_sound(loader, point) && !point->formula)
            link_registers(loader, point);
    }
    for (struct sdt_point *point = loader->points; point < end; point++) {
        if (is_unlinked(loader, point))
            link_formula(loader, point);
    }
}

/* Write plans. A write never bridges: it touches only the given points and their blocks. */
#include "hw/plan.h"

#include <stdlib.h>

#define WHOLE_WORD 0xFFFF

/* Addresses that must go in one request: a value, values that share registers, or a block. */
struct unit {
    enum sdt_table table;
    uint32_t first;
    uint32_t end;
    const struct sdt_point *point; /* one of them, for messages */
    bool block;
    bool partial; /* some bits must come from a fresh read */
    uint16_t *words;
    uint16_t *given;
};

static bool overlaps(enum sdt_table table, uint32_t first, uint32_t end, const struct unit *unit)
{
    return table == unit->table && first < unit->end && unit->first < end;
}

static struct unit unit_for(const struct sdt_point *point, const struct sdt_rules *rules)
{
    struct sdt_range range = sdt_point_write_range(point);
    struct unit unit = {
        .table = range.table, .first = range.first, .end = range.last + 1U, .point = point};
    for (size_t i = 0; i < rules->write_block_count; i++) {
        const struct sdt_range *block = &rules->write_blocks[i];
        if (!overlaps(block->table, block->first, block->last + 1U, &unit))
            continue;
        unit.block = true;
        if (block->first < unit.first)
            unit.first = block->first;
        if (block->last + 1U > unit.end)
            unit.end = block->last + 1U;
    }
    return unit;
}

static int compare_units(const void *left, const void *right)
{
    const struct unit *a = left;
    const struct unit *b = right;
    if (a->table != b->table)
        return a->table < b->table ? -1 : 1;
    return (a->first > b->first) - (a->first < b->first);
}

/* Gives their number, sorted and with overlapping ones merged. */
static size_t make_units(const struct sdt_rules *rules, const struct hw_write *writes, size_t count,
                         struct unit *units)
{
    for (size_t i = 0; i < count; i++)
        units[i] = unit_for(writes[i].point, rules);
    qsort(units, count, sizeof *units, compare_units);
    size_t merged = 0;
    for (size_t i = 0; i < count; i++) {
        struct unit next = units[i];
        if (merged == 0 || !overlaps(next.table, next.first, next.end, &units[merged - 1])) {
            units[merged++] = next;
            continue;
        }
        units[merged - 1].block |= next.block;
        if (next.end > units[merged - 1].end)
            units[merged - 1].end = next.end;
    }
    return merged;
}

static bool refuse(struct hw_result *result, const struct sdt_point *point, const char *why)
{
    hw_result_fail(result, HW_INVALID, "%s/%s %s", point->module->name, point->name, why);
    return false;
}

static bool place(struct unit *unit, const struct hw_write *write, struct hw_result *result)
{
    const struct sdt_point *point = write->point;
    uint16_t mask = point->mask ? point->mask : WHOLE_WORD;
    for (size_t i = 0; i < point->length; i++) {
        size_t at = sdt_point_write_range(point).first - unit->first + i;
        if ((unit->words[at] ^ write->words[i]) & unit->given[at] & mask)
            return refuse(result, point,
                          "contradicts another value for the same register; write one of them");
        unit->words[at] |= write->words[i] & mask;
        unit->given[at] |= mask;
    }
    return true;
}

static unsigned write_limit(const struct sdt_rules *rules, enum sdt_table table)
{
    bool bits = sdt_table_is_bits(table);
    if (!bits && rules->write_function == SDT_WRITE_FC06_ONLY)
        return 1;
    unsigned limit = bits ? MODBUS_MAX_WRITE_BITS : MODBUS_MAX_WRITE_REGISTERS;
    unsigned stated = bits ? rules->max_bits : rules->max_registers;
    return stated && stated < limit ? stated : limit;
}

/* The addresses to read for a partial unit. */
static struct unit fresh_range(const struct sdt_rules *rules, const struct unit *unit)
{
    struct unit range = *unit;
    while (unit->given[range.first - unit->first] == WHOLE_WORD)
        range.first++;
    while (unit->given[range.end - 1 - unit->first] == WHOLE_WORD)
        range.end--;
    if (rules->even_alignment && !sdt_table_is_bits(unit->table)) {
        range.first -= range.first % 2;
        range.end += range.end % 2;
    }
    return range;
}

static bool may_read(const struct hw_plan_input *input, const struct unit *range)
{
    const struct sdt_profile *profile = input->profile;
    for (size_t i = 0; i < profile->rules.never_read_count; i++) {
        const struct sdt_range *never = &profile->rules.never_read[i];
        if (overlaps(never->table, never->first, never->last + 1U, range))
            return false;
    }
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct sdt_point *point = &profile->points[i];
        struct sdt_range written = sdt_point_write_range(point);
        if (!point->readable && overlaps(written.table, written.first, written.last + 1U, range))
            return false;
    }
    return !hw_line_is_broadcast(input->line, input->slave->id);
}

static bool fill(const struct hw_plan_input *input, struct unit *unit,
                 const struct hw_write *writes, size_t count, struct hw_result *result)
{
    const struct sdt_rules *rules = &input->profile->rules;
    /* Between two requests the slave would hold, and act on, a value that nobody asked for; and it
     * would keep that value if the second were lost. */
    if (unit->end - unit->first > write_limit(rules, unit->table))
        return refuse(result, unit->point,
                      "does not fit one write request under the device's rules, and is never "
                      "written in parts; if parts are safe, map each register as its own point");
    for (size_t i = 0; i < count; i++) {
        struct sdt_range range = sdt_point_write_range(writes[i].point);
        if (overlaps(range.table, range.first, range.first + 1U, unit) &&
            !place(unit, &writes[i], result))
            return false;
    }
    for (size_t i = 0; i < unit->end - unit->first; i++)
        unit->partial |= unit->given[i] != WHOLE_WORD;
    if (!unit->partial)
        return true;
    struct unit range = fresh_range(rules, unit);
    return may_read(input, &range) ||
           refuse(result, unit->point,
                  "is written together with bits or registers that cannot be read; give all of "
                  "them in one write");
}

static bool may_join(const struct hw_plan_input *input, const struct hw_planned_write *write,
                     const struct unit *previous, const struct unit *next)
{
    const struct sdt_rules *rules = &input->profile->rules;
    if (input->line->strategy == HW_SINGLE || rules->one_value_a_write)
        return false;
    if (previous->block || previous->partial || next->block || next->partial)
        return false;
    return previous->table == next->table && previous->end == next->first &&
           next->end - write->request.address <= write_limit(rules, next->table);
}

static void add_unit(const struct hw_plan_input *input, struct hw_write_plan *plan,
                     const struct unit *unit)
{
    const struct sdt_rules *rules = &input->profile->rules;
    if (plan->count == 0 || !may_join(input, &plan->writes[plan->count - 1], unit - 1, unit))
        plan->writes[plan->count++] = (struct hw_planned_write){
            .request = {.address = (uint16_t)unit->first, .words = unit->words},
            .words = unit->words,
            .given = unit->given,
        };
    struct hw_planned_write *write = &plan->writes[plan->count - 1];
    write->request.count = (uint16_t)(unit->end - write->request.address);
    bool never_single =
        unit->table == SDT_COIL ? rules->fc15_only : rules->write_function == SDT_WRITE_FC16_ONLY;
    write->request.function =
        hw_write_function(unit->table, write->request.count > 1 || never_single);
    if (unit->partial) {
        struct unit range = fresh_range(rules, unit);
        write->fresh = (struct hw_request){hw_read_function(unit->table), (uint16_t)range.first,
                                           (uint16_t)(range.end - range.first), NULL};
    }
}

static bool check_points(const struct hw_plan_input *input, const struct hw_write *writes,
                         size_t count, struct hw_result *result)
{
    for (size_t i = 0; i < count; i++) {
        const struct sdt_point *point = writes[i].point;
        if (!point->writable)
            return refuse(result, point, "is read-only");
        if (point->input_count > 0 && hw_line_is_broadcast(input->line, input->slave->id))
            return refuse(result, point, "needs another point, which a broadcast cannot read");
        for (size_t j = 0; point->exponent && j < count; j++)
            if (writes[j].point == point->exponent)
                return refuse(result, point,
                              "is written together with its exponent; write the exponent first");
    }
    return true;
}

static bool plan_units(const struct hw_plan_input *input, const struct hw_write *writes,
                       size_t count, struct unit *units, struct hw_write_plan *plan,
                       struct hw_result *result)
{
    if (!check_points(input, writes, count, result))
        return false;
    size_t unit_count = make_units(&input->profile->rules, writes, count, units);
    size_t total = 0;
    for (size_t i = 0; i < unit_count; i++)
        total += units[i].end - units[i].first;
    plan->storage = calloc(2 * total + 1, sizeof *plan->storage);
    if (!plan->storage)
        return false;
    uint16_t *next = plan->storage;
    for (struct unit *unit = units; unit < units + unit_count; unit++) {
        unit->words = next;
        unit->given = next + total;
        next += unit->end - unit->first;
        if (!fill(input, unit, writes, count, result))
            return false;
        add_unit(input, plan, unit);
    }
    return true;
}

bool hw_plan_writes(const struct hw_plan_input *input, const struct hw_write *writes, size_t count,
                    struct hw_write_plan *plan, struct hw_result *result)
{
    *plan = (struct hw_write_plan){.writes = calloc(count + 1, sizeof *plan->writes)};
    struct unit *units = calloc(count + 1, sizeof *units);
    hw_result_fail(result, HW_INVALID, "out of memory"); /* unless another reason is given */
    bool ok = units && plan->writes && plan_units(input, writes, count, units, plan, result);
    free(units);
    if (ok)
        hw_result_ok(result);
    else
        hw_write_plan_free(plan);
    return ok;
}

void hw_planned_write_merge(struct hw_planned_write *write, const uint16_t *fresh_words)
{
    for (size_t i = 0; i < write->request.count; i++) {
        if (write->given[i] == WHOLE_WORD)
            continue;
        uint16_t held = fresh_words[write->request.address + i - write->fresh.address];
        write->words[i] =
            (uint16_t)((write->words[i] & write->given[i]) | (held & ~write->given[i]));
    }
}

void hw_write_plan_free(struct hw_write_plan *plan)
{
    free(plan->writes);
    free(plan->storage);
    *plan = (struct hw_write_plan){0};
}

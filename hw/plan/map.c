#include "hw/plan/map.h"

#include <stdlib.h>
#include <string.h>

#define ADDRESS_COUNT 65536U

static void add_spans(struct hw_map *map, const struct sdt_point *point)
{
    struct sdt_range ranges[SDT_MAX_WORDS];
    size_t count = point->readable ? sdt_point_ranges(point, ranges) : 0;
    uint8_t word = 0;

    for (const struct sdt_range *range = ranges; range < ranges + count; range++) {
        struct hw_span span = {.point = point,
                               .table = range->table,
                               .first = range->first,
                               .end = range->last + 1U,
                               .address = range->first,
                               .length = (uint8_t)(range->last - range->first + 1),
                               .word = word};
        if (map->profile->rules.even_alignment && !sdt_table_is_bits(range->table)) {
            span.first -= span.first % 2;
            span.end += span.end % 2;
        }
        map->spans[map->count++] = span;
        word += span.length;
    }
}

static size_t count_spans(const struct sdt_profile *profile)
{
    struct sdt_range ranges[SDT_MAX_WORDS];
    size_t count = 0;

    for (size_t i = 0; i < profile->point_count; i++) {
        const struct sdt_point *point = &profile->points[i];
        count += point->addresses || point->input_count > 0 ? sdt_point_ranges(point, ranges) : 1;
    }
    return count;
}

static int compare_spans(const void *left, const void *right)
{
    const struct hw_span *a = left;
    const struct hw_span *b = right;
    if (a->table != b->table)
        return a->table < b->table ? -1 : 1;
    if (a->first != b->first)
        return a->first < b->first ? -1 : 1;
    if (a->end != b->end)
        return a->end > b->end ? -1 : 1;
    if (a->point == b->point)
        return a->word - b->word;
    return (a->point->index > b->point->index) - (a->point->index < b->point->index);
}

static void forbid(uint8_t *addresses, uint32_t first, uint32_t end)
{
    for (uint32_t address = first; address < end && address < ADDRESS_COUNT; address++)
        addresses[address / 8] |= (uint8_t)(1U << (address % 8));
}

static bool any_forbidden(const uint8_t *addresses, uint32_t first, uint32_t end)
{
    for (uint32_t address = first; address < end; address++)
        if (addresses[address / 8] & (1U << (address % 8)))
            return true;
    return false;
}

/* Bars each gap of the table that holds a never-read range or an address that is only written. */
static void bar_gaps(struct hw_map *map, enum sdt_table table)
{
    const struct sdt_profile *profile = map->profile;
    uint8_t forbidden[ADDRESS_COUNT / 8] = {0};
    for (size_t i = 0; i < profile->rules.never_read_count; i++) {
        const struct sdt_range *range = &profile->rules.never_read[i];
        if (range->table == table)
            forbid(forbidden, range->first, range->last + 1U);
    }
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct sdt_point *point = &profile->points[i];
        if (!point->writable || (point->readable && !point->has_write_address))
            continue;
        struct sdt_range range = sdt_point_write_range(point);
        if (range.table == table)
            forbid(forbidden, range.first, range.last + 1U);
    }
    uint32_t reach = 0;
    for (struct hw_span *span = map->spans; span < map->spans + map->count; span++) {
        if (span->table != table)
            continue;
        span->barred = reach == 0 || span->first > reach + MODBUS_MAX_READ_BITS ||
                       any_forbidden(forbidden, reach, span->first);
        if (span->end > reach)
            reach = span->end;
    }
}

/* An exponent may change between two requests, as it does on many inverters. */
static void tie_to_exponent(struct hw_map *map, const struct sdt_point *point)
{
    size_t first = HW_NO_SPAN;
    size_t last = 0;

    for (size_t i = map->span_of[point->index]; i != HW_NO_SPAN; i = map->spans[i].next) {
        if (map->spans[i].word >= point->length + point->exponent->length)
            continue;
        first = i < first ? i : first;
        last = i;
    }
    if (first == HW_NO_SPAN || map->spans[first].table != map->spans[last].table ||
        map->spans[last].end - map->spans[first].first > MODBUS_MAX_READ_REGISTERS)
        return;
    while (last > first)
        map->spans[last--].tied = true;
}

bool hw_map_init(struct hw_map *map, const struct sdt_profile *profile)
{
    *map = (struct hw_map){.profile = profile};
    map->spans = calloc(count_spans(profile) + 1, sizeof *map->spans);
    map->span_of = calloc(profile->point_count + 1, sizeof *map->span_of);
    if (!map->spans || !map->span_of) {
        hw_map_free(map);
        return false;
    }
    for (size_t i = 0; i < profile->point_count; i++) {
        map->span_of[i] = HW_NO_SPAN;
        add_spans(map, &profile->points[i]);
    }
    qsort(map->spans, map->count, sizeof *map->spans, compare_spans);
    for (size_t i = map->count; i-- > 0;) {
        size_t *first = &map->span_of[map->spans[i].point->index];
        map->spans[i].next = *first;
        *first = i;
    }
    for (size_t i = 0; i < profile->point_count; i++)
        if (profile->points[i].exponent)
            tie_to_exponent(map, &profile->points[i]);
    for (int table = 0; table < HW_TABLE_COUNT; table++)
        bar_gaps(map, (enum sdt_table)table);
    hw_map_revise(map);
    return true;
}

void hw_map_free(struct hw_map *map)
{
    free(map->spans);
    free(map->span_of);
    *map = (struct hw_map){0};
}

static bool are_aliases(const struct hw_span *a, const struct hw_span *b)
{
    return a->table == b->table && a->first == b->first && a->end == b->end;
}

void hw_map_revise(struct hw_map *map)
{
    uint32_t zone = 0;
    map->unreadable_count = 0;
    for (size_t i = 0; i < map->count; i++) {
        struct hw_span *span = &map->spans[i];
        bool isolated =
            i > 0 && (span->unreadable || span[-1].unreadable) && !are_aliases(span - 1, span);
        if (span->barred || span->cut || isolated)
            zone++;
        span->zone = zone;
        map->unreadable_count += span->unreadable;
    }
    map->version++;
}

unsigned hw_map_limit(const struct hw_map *map, enum sdt_table table)
{
    const struct sdt_rules *rules = &map->profile->rules;
    bool bits = sdt_table_is_bits(table);
    unsigned limit = bits ? MODBUS_MAX_READ_BITS : MODBUS_MAX_READ_REGISTERS;
    unsigned stated = bits ? rules->max_bits : rules->max_registers;
    if (stated && stated < limit)
        limit = stated;
    if (map->limit[table] && map->limit[table] < limit)
        limit = map->limit[table];
    return limit;
}

struct hw_request hw_map_request(const struct hw_map *map, struct hw_run run)
{
    const struct hw_span *first = &map->spans[run.first];
    uint32_t end = 0;
    for (size_t i = run.first; i <= run.last; i++)
        if (map->spans[i].end > end)
            end = map->spans[i].end;
    return (struct hw_request){.function = hw_read_function(first->table),
                               .address = (uint16_t)first->first,
                               .count = (uint16_t)(end - first->first)};
}

struct hw_run hw_map_aliases(const struct hw_map *map, size_t span)
{
    struct hw_run run = {span, span};
    while (run.first > 0 && are_aliases(&map->spans[run.first - 1], &map->spans[span]))
        run.first--;
    while (run.last + 1 < map->count && are_aliases(&map->spans[run.last + 1], &map->spans[span]))
        run.last++;
    return run;
}

void hw_map_prove(struct hw_map *map, struct hw_run run, const struct hw_request *request)
{
    for (size_t i = run.first; i <= run.last; i++) {
        map->spans[i].proven = true;
        map->spans[i].bridged |= i > run.first;
    }
    uint16_t *largest = &map->largest[map->spans[run.first].table];
    if (request->count > *largest)
        *largest = request->count;
}

bool hw_map_is_proven(const struct hw_map *map, struct hw_run run)
{
    for (size_t i = run.first; i <= run.last; i++)
        if (!map->spans[i].proven || (i > run.first && !map->spans[i].bridged))
            return false;
    return hw_map_request(map, run).count <= map->largest[map->spans[run.first].table];
}

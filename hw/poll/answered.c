#include "hw/poll/answered.h"

#include <stdlib.h>

#define REFUSALS_TO_NEED_WHOLE 2 /* one may be a lost frame */

static void assign(struct hw_answered *answered, struct hw_run run, bool was_answered)
{
    /* The bit fields of a register are read together, whether or not all are wanted. */
    run.first = hw_map_aliases(answered->map, run.first).first;
    run.last = hw_map_aliases(answered->map, run.last).last;
    for (size_t i = run.first; i <= run.last; i++)
        answered->usual[i] =
            (struct hw_usual_read){(uint32_t)run.first, (uint32_t)run.last, was_answered};
}

bool hw_answered_init(struct hw_answered *answered, const struct hw_map *map,
                      const struct hw_line *line, const struct hw_slave_settings *slave)
{
    *answered =
        (struct hw_answered){.map = map, .usual = calloc(map->count + 1, sizeof *answered->usual)};
    bool *all = calloc(map->count + 1, sizeof *all);
    for (size_t i = 0; all && i < map->count; i++)
        all[i] = true;
    struct hw_planner planner = {0};
    struct hw_read_plan plan = {0};
    bool ok = all && answered->usual && hw_planner_plan(&planner, line, slave, map, all, &plan);
    for (size_t i = 0; ok && i < plan.count; i++)
        assign(answered, (struct hw_run){plan.reads[i].first_span, plan.reads[i].last_span}, false);
    hw_read_plan_free(&plan);
    hw_planner_free(&planner);
    free(all);
    return ok;
}

void hw_answered_free(struct hw_answered *answered)
{
    free(answered->usual);
}

static bool takes_in(const struct hw_request *whole, const struct hw_request *part)
{
    return whole->function == part->function && whole->address <= part->address &&
           part->address + part->count <= whole->address + whole->count;
}

void hw_answered_note(struct hw_answered *answered, const struct hw_read *read, bool planned)
{
    const struct hw_map *map = answered->map;
    const struct hw_usual_read *usual = &answered->usual[read->run.first];
    if (usual->answered && usual->first == read->run.first && usual->last == read->run.last)
        return;
    struct hw_request before = hw_map_request(map, (struct hw_run){usual->first, usual->last});
    if (takes_in(&before, &read->request) && before.count > read->request.count)
        answered->takes_parts[map->spans[read->run.first].table] = true;

    /* A longer point that was not wanted may start inside the run, and end beyond the request. */
    struct hw_request of_run = hw_map_request(map, read->run);
    bool is_usual = takes_in(&before, &read->request) && before.count == read->request.count;
    if ((planned || is_usual) && of_run.count == read->request.count)
        assign(answered, read->run, true);
}

void hw_answered_note_refused_part(struct hw_answered *answered, enum sdt_table table)
{
    if (answered->parts_refused[table] < REFUSALS_TO_NEED_WHOLE)
        answered->parts_refused[table]++;
}

bool hw_answered_needs_whole(const struct hw_answered *answered, enum sdt_table table)
{
    return !answered->takes_parts[table] &&
           answered->parts_refused[table] >= REFUSALS_TO_NEED_WHOLE;
}

bool hw_answered_usual(const struct hw_answered *answered, size_t span, enum hw_evidence evidence,
                       struct hw_read *read)
{
    const struct hw_map *map = answered->map;
    const struct hw_usual_read *usual = &answered->usual[span];
    const struct hw_span *first = &map->spans[usual->first];
    if ((evidence == HW_ANSWERED && !usual->answered) || first->unreadable ||
        first->zone != map->spans[usual->last].zone)
        return false;
    struct hw_run run = {usual->first, usual->last};
    struct hw_request request = hw_map_request(map, run);
    if (request.count > hw_map_limit(map, first->table))
        return false;
    *read = (struct hw_read){run, request};
    return true;
}

bool hw_answered_cover(const struct hw_answered *answered, const struct hw_request *request,
                       enum hw_evidence evidence, struct hw_read *read)
{
    const struct hw_map *map = answered->map;
    for (size_t i = 0; i < map->count; i++) {
        const struct hw_span *span = &map->spans[i];
        struct hw_read usual;
        if (hw_read_function(span->table) == request->function && request->address < span->end &&
            span->first < (uint32_t)request->address + request->count &&
            hw_answered_usual(answered, i, evidence, &usual) && takes_in(&usual.request, request)) {
            *read = usual;
            return true;
        }
    }
    return false;
}

bool hw_answered_whole_of(const struct hw_answered *answered, const struct hw_request *request,
                          enum hw_evidence evidence, struct hw_read *read)
{
    struct hw_read whole;
    if (!hw_answered_cover(answered, request, evidence, &whole) ||
        whole.request.count == request->count ||
        answered->takes_parts[answered->map->spans[whole.run.first].table])
        return false;
    *read = whole;
    return true;
}

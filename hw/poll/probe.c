#include "hw/poll/probe.h"

#define MAX_PROBE_SPANS 4 /* enough to vary the reply's length */

/* A slave that is offline may have been replaced by one that lacks what the old one answered. */
#define PROBES_PER_SMALL_ONE 8

enum suitability {
    UNFIT,
    LAST_RESORT,
    UNTRIED_IN_DOUBT,
    UNTRIED,
    PROVEN_IN_DOUBT,
    PROVEN,
};

static bool covers(const struct hw_map *map, struct hw_run run, struct hw_run other)
{
    return hw_map_aliases(map, run.first).first <= other.first &&
           other.last <= hw_map_aliases(map, run.last).last &&
           (run.first != run.last || other.first == other.last);
}

static enum suitability suitability_of(const struct hw_probe_search *search, struct hw_run run)
{
    const struct hw_map *map = search->answered->map;
    if (run.last >= map->count || map->spans[run.first].zone != map->spans[run.last].zone ||
        (search->avoid && covers(map, run, *search->avoid)))
        return UNFIT;
    bool proven = hw_map_is_proven(map, run);
    if (!proven && run.first != run.last)
        return UNFIT;
    if (map->spans[run.first].unreadable)
        return search->avoid ? UNFIT : LAST_RESORT;
    struct hw_request request = hw_map_request(map, run);
    if (hw_link_in_doubt(search->link, search->slave_id, &request))
        return proven ? PROVEN_IN_DOUBT : UNTRIED_IN_DOUBT;
    return proven ? PROVEN : UNTRIED;
}

static bool find_small(const struct hw_probe_search *search, struct hw_read *probe)
{
    const struct hw_map *map = search->answered->map;
    enum suitability best = UNFIT;
    for (size_t extra = 0; extra < MAX_PROBE_SPANS; extra++) {
        for (size_t i = 0; i < map->count && best != PROVEN; i++) {
            size_t first = (search->history->small_start + i) % map->count;
            struct hw_run run = {first, first + extra};
            enum suitability suitability = suitability_of(search, run);
            if (suitability > best) {
                best = suitability;
                *probe = (struct hw_read){run, hw_map_request(map, run)};
            }
        }
    }
    return best != UNFIT;
}

static bool is_in_doubt(const struct hw_probe_search *search, const struct hw_read *read)
{
    return hw_link_in_doubt(search->link, search->slave_id, &read->request);
}

/* One whose answer could be trusted, if possible. */
static bool find_usual(const struct hw_probe_search *search, enum hw_evidence evidence,
                       struct hw_read *probe)
{
    const struct hw_run *avoid = search->avoid;
    size_t count = search->answered->map->count;
    bool found = false;
    for (size_t i = 0; i < count && (!found || is_in_doubt(search, probe)); i++) {
        size_t span = (search->history->usual_start + i) % count;
        struct hw_read read;
        if (!hw_answered_usual(search->answered, span, evidence, &read))
            continue;
        i += read.run.last - span;
        if (avoid && read.run.first <= avoid->last && avoid->first <= read.run.last)
            continue;
        if (!found || !is_in_doubt(search, &read))
            *probe = read;
        found = true;
    }
    return found;
}

static bool is_untried_part(const struct hw_answered *answered, const struct hw_read *read)
{
    struct hw_read whole;
    return hw_answered_whole_of(answered, &read->request, HW_ANSWERED, &whole);
}

bool hw_probe_find(const struct hw_probe_search *search, struct hw_read *probe)
{
    struct hw_read small;
    if (!find_small(search, &small))
        return false;
    if (is_untried_part(search->answered, &small)) {
        bool has_usual = find_usual(search, HW_ANSWERED, probe);
        if (search->history->part_failed)
            return has_usual;
        if (has_usual && (!is_in_doubt(search, probe) || is_in_doubt(search, &small)))
            return true;
    }
    *probe = small;
    return true;
}

bool hw_probe_find_again(const struct hw_probe_search *search, unsigned probes_failed,
                         struct hw_read *probe)
{
    struct hw_read usual;
    if (!find_small(search, probe))
        return false;
    /* Of a slave that has never answered, neither kind of read is known to be the better. */
    bool usual_is_due =
        find_usual(search, HW_ANSWERED, &usual)
            ? (probes_failed + 1) % PROBES_PER_SMALL_ONE != 0
            : probes_failed % 2 == 0 && find_usual(search, HW_PLANNED_OR_ANSWERED, &usual);
    if (usual_is_due && (!is_in_doubt(search, &usual) || is_in_doubt(search, probe)))
        *probe = usual;
    return true;
}

void hw_probe_failed(struct hw_probe_history *history, const struct hw_answered *answered,
                     const struct hw_read *probe)
{
    struct hw_read usual;
    bool is_usual = hw_answered_usual(answered, probe->run.first, HW_PLANNED_OR_ANSWERED, &usual) &&
                    usual.request.count == probe->request.count;
    if (is_usual)
        history->usual_start = usual.run.last + 1;
    if (!is_usual || probe->run.first == probe->run.last)
        history->small_start = probe->run.first + 1;
    history->part_failed |= is_untried_part(answered, probe);
}

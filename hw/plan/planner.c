/* A read costs a fixed time plus a time for each data byte, and covers consecutive points. So the
 * cheapest plan for the first j points is the cheapest plan for the first i, for some i, and one
 * read of the rest. The best i is kept in a sliding-window minimum, which makes the search linear.
 */
#include "hw/plan/planner.h"

#include <stdlib.h>

#define REQUEST_SIZE 6 /* as messages, without their frames */
#define REPLY_SIZE 3   /* without its data */
#define NSEC_PER_USEC 1000
#define TIE_COST_NS                                                                                \
    INT64_C(100000000000) /* more than any read, so a tie is cut only if it must be */
#define WINDOW_SIZE 256   /* above 125 registers, and above 2000 bits / 8 */

/* A wanted span, with the wanted spans that lie inside it. Both ends of pieces ascend. */
struct hw_piece {
    uint32_t first;
    uint32_t end;
    struct hw_run run;
    size_t point_count;
    int64_t cost_before; /* of the cheapest plan for the pieces before it */
    size_t opener;       /* the first piece of the read that ends with it */
    size_t closer;       /* in the final plan, the last piece of the read that starts with it */
};

struct task {
    const struct hw_map *map;
    enum hw_strategy strategy;
    int64_t request_ns;
    int64_t byte_ns;
    struct hw_read_plan *plan;
};

/* The pieces that may open a read, with the cheapest at the head. */
struct window {
    size_t pieces[WINDOW_SIZE];
    unsigned head;
    unsigned tail;
};

static int64_t read_cost(const struct task *task, enum sdt_table table, uint32_t count)
{
    int64_t bytes = sdt_table_is_bits(table) ? (count + 7) / 8 : count * 2;
    return task->request_ns + bytes * task->byte_ns;
}

static bool add_read(const struct task *task, const struct hw_piece *first,
                     const struct hw_piece *last)
{
    struct hw_read_plan *plan = task->plan;
    if (plan->count == plan->capacity) {
        size_t capacity = plan->capacity ? 2 * plan->capacity : 4;
        struct hw_planned_read *reads = realloc(plan->reads, capacity * sizeof *reads);
        if (!reads)
            return false;
        plan->reads = reads;
        plan->capacity = capacity;
    }
    enum sdt_table table = task->map->spans[first->run.first].table;
    uint32_t count = last->end - first->first;
    struct hw_planned_read *read = &plan->reads[plan->count++];
    *read = (struct hw_planned_read){
        .request = {hw_read_function(table), (uint16_t)first->first, (uint16_t)count, NULL},
        .table = table,
        .cost = (read_cost(task, table, count) + NSEC_PER_USEC / 2) / NSEC_PER_USEC,
        .first_span = first->run.first,
        .last_span = last->run.last,
    };
    for (const struct hw_piece *piece = first; piece <= last; piece++)
        read->point_count += piece->point_count;
    plan->cost += read->cost;
    return true;
}

/* Algorithm 1 of the paper: each read takes as many pieces as fit. */
static void divide_greedily(struct hw_piece *pieces, size_t count, unsigned limit)
{
    size_t opener = 0;
    for (size_t i = 0; i < count; i++) {
        if (pieces[i].end - pieces[opener].first > limit)
            opener = i;
        pieces[i].opener = opener;
    }
}

static int64_t cost_through(const struct task *task, enum sdt_table table,
                            const struct hw_piece *opener, uint32_t end)
{
    return opener->cost_before + read_cost(task, table, end - opener->first);
}

static void drop_out_of_reach(struct window *window, const struct hw_piece *pieces, size_t last,
                              unsigned limit)
{
    while (window->head != window->tail) {
        size_t opener = window->pieces[window->head % WINDOW_SIZE];
        if (opener == last || pieces[last].end - pieces[opener].first <= limit)
            return;
        window->head++;
    }
}

static void offer_opener(const struct task *task, enum sdt_table table, struct window *window,
                         const struct hw_piece *pieces, size_t opener)
{
    uint32_t end = pieces[opener].end;
    int64_t cost = cost_through(task, table, &pieces[opener], end);
    while (window->head != window->tail) {
        size_t rival = window->pieces[(window->tail - 1) % WINDOW_SIZE];
        if (cost_through(task, table, &pieces[rival], end) <= cost)
            break;
        window->tail--;
    }
    window->pieces[window->tail++ % WINDOW_SIZE] = opener;
}

static void divide_cheaply(const struct task *task, enum sdt_table table, struct hw_piece *pieces,
                           size_t count, unsigned limit)
{
    /* Bits are paid for by the byte, so two openers keep their order of cost only if they are a
     * whole number of bytes apart. Each position in the byte has a window of its own. */
    struct window windows[8];
    unsigned window_count = sdt_table_is_bits(table) ? 8 : 1;
    for (unsigned w = 0; w < window_count; w++)
        windows[w].head = windows[w].tail = 0;

    int64_t best = 0;
    for (size_t last = 0; last < count; last++) {
        struct hw_piece *piece = &pieces[last];
        piece->cost_before = best + (task->map->spans[piece->run.first].tied ? TIE_COST_NS : 0);
        offer_opener(task, table, &windows[piece->first % window_count], pieces, last);
        best = INT64_MAX;
        for (struct window *window = windows; window < windows + window_count; window++) {
            drop_out_of_reach(window, pieces, last, limit);
            if (window->head == window->tail)
                continue;
            size_t opener = window->pieces[window->head % WINDOW_SIZE];
            int64_t cost = cost_through(task, table, &pieces[opener], piece->end);
            if (cost < best) {
                best = cost;
                piece->opener = opener;
            }
        }
    }
}

/* Plans pieces that only the size limit and the cost keep apart. */
static bool plan_stretch(const struct task *task, struct hw_piece *pieces, size_t count)
{
    if (count == 0)
        return true;
    enum sdt_table table = task->map->spans[pieces[0].run.first].table;
    unsigned limit = hw_map_limit(task->map, table);
    if (task->strategy == HW_OPTIMAL)
        divide_cheaply(task, table, pieces, count, limit);
    else
        divide_greedily(pieces, count, limit);

    for (size_t end = count; end > 0; end = pieces[end - 1].opener)
        pieces[pieces[end - 1].opener].closer = end - 1;
    for (size_t i = 0; i < count; i = pieces[i].closer + 1)
        if (!add_read(task, &pieces[i], &pieces[pieces[i].closer]))
            return false;
    return true;
}

static bool may_join(const struct task *task, const struct hw_piece *piece,
                     const struct hw_span *span)
{
    if (task->strategy == HW_SINGLE || task->map->spans[piece->run.first].zone != span->zone)
        return false;
    bool bridging = task->strategy == HW_OPTIMAL && !task->map->profile->rules.no_bridging;
    return bridging || span->first <= piece->end;
}

static struct task make_task(const struct hw_line *line, const struct hw_slave_settings *slave,
                             const struct hw_map *map, struct hw_read_plan *plan)
{
    usec_t silence = hw_line_silence(line);
    if (slave->pause > silence)
        silence = slave->pause;
    if (map->profile->rules.pause > silence)
        silence = map->profile->rules.pause;
    usec_t turnaround = map->turnaround ? map->turnaround : slave->turnaround;
    int64_t byte_ns = hw_line_time(line, NSEC_PER_USEC);
    int framing = hw_line_frame_size(line, REQUEST_SIZE) + hw_line_frame_size(line, REPLY_SIZE);
    int per_byte = hw_line_frame_size(line, 1) - hw_line_frame_size(line, 0);
    return (struct task){
        .map = map,
        .strategy = line->strategy,
        .request_ns =
            (silence + line->delay_before_send + turnaround) * NSEC_PER_USEC + framing * byte_ns,
        .byte_ns = per_byte * byte_ns,
        .plan = plan,
    };
}

static bool reserve(struct hw_planner *planner, size_t count)
{
    if (count <= planner->capacity)
        return true;
    hw_planner_free(planner);
    planner->pieces = calloc(count, sizeof *planner->pieces);
    planner->capacity = planner->pieces ? count : 0;
    return planner->pieces != NULL;
}

bool hw_planner_plan(struct hw_planner *planner, const struct hw_line *line,
                     const struct hw_slave_settings *slave, const struct hw_map *map,
                     const bool *wanted, struct hw_read_plan *plan)
{
    plan->count = 0;
    plan->cost = 0;
    if (!reserve(planner, map->count))
        return false;
    struct task task = make_task(line, slave, map, plan);
    struct hw_piece *pieces = planner->pieces;
    size_t count = 0;
    for (size_t i = 0; i < map->count; i++) {
        const struct hw_span *span = &map->spans[i];
        if (!wanted[i])
            continue;
        if (count > 0 && !may_join(&task, &pieces[count - 1], span)) {
            if (!plan_stretch(&task, pieces, count))
                return false;
            count = 0;
        }
        if (count == 0 || span->end > pieces[count - 1].end)
            pieces[count++] =
                (struct hw_piece){.first = span->first, .end = span->end, .run = {i, i}};
        pieces[count - 1].run.last = i;
        pieces[count - 1].point_count++;
    }
    return plan_stretch(&task, pieces, count);
}

void hw_planner_free(struct hw_planner *planner)
{
    free(planner->pieces);
    *planner = (struct hw_planner){0};
}

void hw_read_plan_free(struct hw_read_plan *plan)
{
    free(plan->reads);
    *plan = (struct hw_read_plan){0};
}

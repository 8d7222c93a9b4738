#include "ipe/ae/turns.h"

#include <assert.h>
#include <stddef.h>

void turns_leave(struct turns *turns, struct turn *turn)
{
    if (!turn->is_waiting)
        return;
    *(turn->previous ? &turn->previous->next : &turns->first[turn->lane]) = turn->next;
    *(turn->next ? &turn->next->previous : &turns->last[turn->lane]) = turn->previous;
    turn->is_waiting = false;
}

void turns_join(struct turns *turns, struct turn *turn, enum turns_lane lane)
{
    if (turn->is_waiting && turn->lane == lane)
        return;
    turns_leave(turns, turn);
    turn->lane = lane;
    turn->is_waiting = true;
    turn->next = NULL;
    turn->previous = turns->last[lane];
    *(turn->previous ? &turn->previous->next : &turns->first[lane]) = turn;
    turns->last[lane] = turn;
}

static int slots_taken(const struct turns *turns)
{
    int taken = 0;
    for (int lane = 0; lane < TURNS_LANE_COUNT; lane++)
        taken += turns->taken[lane];
    return taken;
}

struct turn *turns_take(struct turns *turns)
{
    if (slots_taken(turns) >= turns->slots)
        return NULL;
    for (int i = 0; i < TURNS_LANE_COUNT; i++) {
        enum turns_lane lane = (turns->next_lane + i) % TURNS_LANE_COUNT;
        struct turn *turn = turns->first[lane];
        if (!turn || (lane == TURNS_RETRIES && 2 * turns->taken[lane] >= turns->slots))
            continue;
        turns_leave(turns, turn);
        turns->taken[lane]++;
        turns->next_lane = (lane + 1) % TURNS_LANE_COUNT;
        return turn;
    }
    return NULL;
}

void turns_release(struct turns *turns, const struct turn *turn)
{
    assert(!turn->is_waiting && turns->taken[turn->lane] > 0);
    turns->taken[turn->lane]--;
}

bool turns_are_idle(const struct turns *turns)
{
    for (int lane = 0; lane < TURNS_LANE_COUNT; lane++) {
        if (turns->first[lane])
            return false;
    }
    return slots_taken(turns) == 0;
}

/* Whose turn it is to send. Each lane is first come, first served, and the lanes take turns too,
 * so that no kind of work can shut another out. No I/O; one thread at a time. Zero-initialise both
 * structs. */
#ifndef IPE_AE_TURNS_H
#define IPE_AE_TURNS_H

#include <stdbool.h>

enum turns_lane {
    TURNS_URGENT, /* readings that somebody waits for */
    TURNS_READINGS,
    TURNS_SYNCHRONIZATION,
    TURNS_RETRIES, /* these may each take a whole time-out, so they get half the slots at most */
    TURNS_LANE_COUNT,
};

/* The caller embeds it. */
struct turn {
    void *context;
    struct turn *previous, *next;
    enum turns_lane lane;
    bool is_waiting;
};

struct turns {
    int slots; /* how many may have their turn at once */
    int taken[TURNS_LANE_COUNT];
    struct turn *first[TURNS_LANE_COUNT], *last[TURNS_LANE_COUNT];
    enum turns_lane next_lane;
};

/* One that waits in that lane already keeps its position. */
void turns_join(struct turns *turns, struct turn *turn, enum turns_lane lane);
void turns_leave(struct turns *turns, struct turn *turn); /* waiting or not */

/* Gives a free slot to the next that waits, which keeps it until turns_release; or NULL. */
struct turn *turns_take(struct turns *turns);
void turns_release(struct turns *turns, const struct turn *turn);

bool turns_are_idle(const struct turns *turns);

#endif

#include "ipe/ae/congestion.h"

/* One slow window may be a hiccup. */
#define SLOW_WINDOWS_NEEDED 2
#define DELIVERIES_A_WINDOW 3

static void start_window(struct congestion *congestion, usec_t now, size_t depth)
{
    congestion->window_start = now;
    congestion->depth_at_start = depth;
    congestion->deliveries = 0;
}

static void judge_window(struct congestion *congestion, usec_t length, size_t depth, usec_t max_lag)
{
    usec_t time_to_empty = (usec_t)depth * (length / (usec_t)congestion->deliveries);
    if (congestion->slow_windows == SLOW_WINDOWS_NEEDED) {
        if (time_to_empty < max_lag / 2)
            congestion->slow_windows = 0;
    } else if (time_to_empty > max_lag && depth >= congestion->depth_at_start) {
        congestion->slow_windows++;
    } else {
        congestion->slow_windows = 0;
    }
}

bool congestion_note_delivery(struct congestion *congestion, usec_t now, size_t depth,
                              usec_t max_lag)
{
    usec_t length = now - congestion->window_start;
    if (depth == 0) {
        *congestion = (struct congestion){0};
    } else if (congestion->window_start == 0) {
        start_window(congestion, now, depth);
    } else if (++congestion->deliveries >= DELIVERIES_A_WINDOW && length >= max_lag / 4) {
        judge_window(congestion, length, depth, max_lag);
        start_window(congestion, now, depth);
    }
    return congestion->slow_windows == SLOW_WINDOWS_NEEDED;
}

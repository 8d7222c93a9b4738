#include "hw/sim/lag.h"

#include <string.h>

void sim_lag_store(struct sim_lag *lag, uint16_t *place, uint16_t value, usec_t now)
{
    if (lag->count == SIM_MAX_LAGGING || lag->delay == 0)
        sim_lag_catch_up(lag, USEC_NEVER);
    if (lag->delay == 0) {
        *place = value;
        return;
    }
    lag->waiting[lag->count].place = place;
    lag->waiting[lag->count].value = value;
    lag->waiting[lag->count++].due = now + lag->delay;
}

void sim_lag_catch_up(struct sim_lag *lag, usec_t now)
{
    size_t done = 0;

    for (; done < lag->count && lag->waiting[done].due <= now; done++)
        *lag->waiting[done].place = lag->waiting[done].value;
    lag->count -= done;
    memmove(lag->waiting, lag->waiting + done, lag->count * sizeof lag->waiting[0]);
}

/* The simulator's command line. */
#ifndef HW_SIM_OPTIONS_H
#define HW_SIM_OPTIONS_H

#include "base/buf.h"
#include "hw/sim/sim.h"

struct sim_options {
    bool help;
    bool version;
    bool control;
    const char *log_path; /* or NULL */
};

extern const char sim_usage[];

/* Sets up the zeroed `sim`, short of opening its port and log. False, with the reason in
 * `problem`, for bad usage; its slaves are the caller's to free either way. */
bool sim_options_parse(int argc, char **argv, struct sim *sim, struct sim_options *options,
                       struct buf *problem);

#endif

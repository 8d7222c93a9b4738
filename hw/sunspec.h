/* A walk along a SunSpec device's models, in the terms of the bus. No I/O; any thread. */
#ifndef HW_SUNSPEC_H
#define HW_SUNSPEC_H

#include "hw/request.h"
#include "hw/result.h"
#include "sdt/sunspec.h"

#define HW_SUNSPEC_ABSENT "it has no SunSpec marker at holding register 40000, 0 or 50000; turn SunSpec on in the device, check its slaveID, or name another profile"

/* The walk's next read. */
struct hw_request hw_sunspec_request(const struct sunspec_walk *walk);

/* Hands the walk the outcome of that read. */
void hw_sunspec_hear(struct sunspec_walk *walk, const struct hw_result *result, const uint16_t *words);

#endif

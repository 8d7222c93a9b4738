/* A walk along a SunSpec device's models, in the terms of the bus. No I/O; any thread. */
#ifndef HW_SUNSPEC_H
#define HW_SUNSPEC_H

#include "hw/request.h"
#include "hw/result.h"
#include "sdt/sunspec.h"

/* The walk's next read. */
struct hw_request hw_sunspec_request(const struct sunspec_walk *walk);

/* Hands the walk the outcome of that read. Give it the same `failure` each time: if the walk ends
 * without a chain, that says why. */
void hw_sunspec_hear(struct sunspec_walk *walk, const struct hw_result *outcome,
                     const uint16_t *words, struct hw_result *failure);

#endif

/* What a frame trace shows. Plain values; any thread. */
#ifndef HW_TRACE_H
#define HW_TRACE_H

#include "base/clock.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HW_TRACE_TEXT_SIZE 400

/* A frame, other bytes that were heard, or the failure of a request, which has no bytes. */
struct hw_trace {
    usec_t time; /* when sending began, or the last byte came; monotonic */
    usec_t wall;
    bool sent;
    int slave_id; /* that a sound frame names; otherwise the slave that was asked last */
    const uint8_t *bytes;
    size_t length;
    const char *text; /* such as "holdingRegister 0x000A = 230 5"; below HW_TRACE_TEXT_SIZE */
};

#endif

#include "hw/sunspec.h"

struct hw_request hw_sunspec_request(const struct sunspec_walk *walk)
{
    return (struct hw_request){MODBUS_FC_READ_HOLDING_REGISTERS, walk->address, walk->count, NULL};
}

void hw_sunspec_hear(struct sunspec_walk *walk, const struct hw_result *result, const uint16_t *words)
{
    enum sunspec_reply reply = SUNSPEC_UNANSWERED;

    if (result->status == HW_OK)
        reply = SUNSPEC_ANSWERED;
    else if (result->status == HW_BAD_FRAME || result->exception == MODBUS_EXCEPTION_SLAVE_OR_SERVER_BUSY)
        reply = SUNSPEC_GARBLED;
    else if (result->status == HW_EXCEPTION && result->exception <= MODBUS_EXCEPTION_SLAVE_OR_SERVER_FAILURE)
        reply = SUNSPEC_REFUSED;
    sunspec_walk_hear(walk, reply, words);
}

#include "hw/sunspec.h"

struct hw_request hw_sunspec_request(const struct sunspec_walk *walk)
{
    return (struct hw_request){MODBUS_FC_READ_HOLDING_REGISTERS, walk->address, walk->count, NULL};
}

/* Devices use any of the first four exceptions for registers that they lack. */
static enum sunspec_reply reply_of(const struct hw_result *outcome)
{
    if (outcome->status == HW_OK)
        return SUNSPEC_ANSWERED;
    if (outcome->status == HW_EXCEPTION &&
        outcome->exception <= MODBUS_EXCEPTION_SLAVE_OR_SERVER_FAILURE)
        return SUNSPEC_REFUSED;
    if (outcome->status == HW_BAD_FRAME ||
        outcome->exception == MODBUS_EXCEPTION_SLAVE_OR_SERVER_BUSY)
        return SUNSPEC_GARBLED;
    return SUNSPEC_UNANSWERED;
}

void hw_sunspec_hear(struct sunspec_walk *walk, const struct hw_result *outcome,
                     const uint16_t *words, struct hw_result *failure)
{
    enum sunspec_reply reply = reply_of(outcome);

    if (reply == SUNSPEC_GARBLED || reply == SUNSPEC_UNANSWERED)
        *failure = *outcome;
    sunspec_walk_step(walk, reply, words);
    if (walk->progress == SUNSPEC_FOUND)
        hw_result_ok(failure);
    else if (walk->progress == SUNSPEC_ABSENT)
        hw_result_fail(failure, HW_EXCEPTION,
                       "there are no SunSpec models at holding register 40000, 0 or 50000; turn "
                       "SunSpec on in the device, check its slaveID, or name another profile");
}

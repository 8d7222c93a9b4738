#include "ipe/modbus/claim.h"

#include <string.h>

#define TIME_TO_OBJECT USEC_PER_SEC

static bool is_overheard(const struct gateway *gateway)
{
    return gateway->first_config->cse.binding != M2M_HTTP;
}

static int answer_roll_call(struct gateway *gateway, const char *caller)
{
    if (strcmp(caller, gateway->roll_call) != 0)
        return gateway->claim == CLAIM_NONE && is_overheard(gateway) ? M2M_NO_ANSWER : M2M_CONFLICT;
    if (!is_overheard(gateway))
        return M2M_OK;
    usec_t until = clock_monotonic() + TIME_TO_OBJECT;
    while (gateway->claim != CLAIM_NONE && !gateway->stopping && gateway_wait(gateway, until)) {
    }
    return gateway->claim == CLAIM_NONE ? M2M_NO_ANSWER : M2M_OK;
}

bool claim_answer(struct gateway *gateway, const struct m2m_notification *notification, int *status)
{
    const char *id = notification->subscription;
    if (strncmp(id, GATEWAY_ROLL_CALL, strlen(GATEWAY_ROLL_CALL)) == 0) {
        *status = answer_roll_call(gateway, id);
        return true;
    }
    *status = M2M_NO_ANSWER;
    if (!is_overheard(gateway))
        return false;
    /* The uplink cannot call the roll while it waits for us to consent to its update. */
    if (gateway_is_us(gateway, notification->originator))
        return gateway->claim == CLAIM_NONE;
    usec_t until = clock_monotonic() + gateway->config->write_deadline;
    while (gateway->claim == CLAIM_CALLING && !gateway->stopping && gateway_wait(gateway, until)) {
    }
    return gateway->claim != CLAIM_HELD;
}

void claim_reconnected(void *context)
{
    struct gateway *gateway = context;
    gateway_lock(gateway);
    if (gateway->claim == CLAIM_HELD) {
        gateway->claim = CLAIM_CALLING;
        gateway->must_register = true;
        outbox_wake(gateway->outbox);
    }
    gateway_unlock(gateway);
}

#include "ipe/ae/uplink.h"

#include "base/memory.h"
#include "ipe/ae/deliver.h"
#include "ipe/ae/loss.h"
#include "ipe/ae/registration.h"
#include "ipe/ae/upkeep.h"
#include "ipe/modbus/polling.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FIRST_BACK_OFF (50 * USEC_PER_MS)
#define LONGEST_BACK_OFF (2 * USEC_PER_SEC)
#define FINISHING_TIME USEC_PER_SEC

/* A job of upkeep is several requests, so this many readings go between two jobs. */
#define DELIVERIES_A_TURN 16

static bool register_if_needed(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    if (!gateway->must_register)
        return true;
    gateway->must_register = false;
    bool registered = registration_run(uplink);
    gateway->must_register |= !registered;
    return registered;
}

static bool take_turn(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    loss_await_deletions(uplink);
    if (!register_if_needed(uplink) || !upkeep_step(uplink))
        return false;
    usec_t deadline = uplink->back_off ? 0 : upkeep_next_due(uplink);
    for (int i = 0; i < DELIVERIES_A_TURN && !gateway->must_register && !gateway->deletions_begun;
         i++) {
        enum delivery delivery = deliver_next(uplink, i == 0 ? deadline : 0);
        if (delivery != DELIVERY_PROGRESSED)
            return delivery == DELIVERY_IDLE;
        if (uplink->back_off)
            break;
    }
    return true;
}

static void note_success(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    if (uplink->outage_logged)
        log_info("the CSE is working again");
    uplink->outage_logged = false;
    uplink->back_off = 0;
    if (*uplink->refusal && !upkeep_has_refusal(gateway))
        *uplink->refusal = '\0';
    snprintf(gateway->cse_problem, sizeof gateway->cse_problem, "%s", uplink->refusal);
}

/* Times and IDs make the texts of one kind of failure differ. */
static bool is_same_kind(const struct failure *a, const struct failure *b)
{
    size_t length = strcspn(a->text, "0123456789");
    return a->status == b->status && strncmp(a->text, b->text, length) == 0;
}

/* One line for each kind of failure, however its details vary. The first failure is not news if
 * registering again may mend it. */
static void note_failure(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    const struct failure *failure = &uplink->failure;
    if (!uplink->back_off && failure->status != M2M_NO_ANSWER)
        return;
    snprintf(gateway->cse_problem, sizeof gateway->cse_problem, "%s", failure->text);
    bool is_logged = (uplink->outage_logged && is_same_kind(failure, &uplink->outage)) ||
                     strcmp(failure->text, uplink->refusal) == 0;
    if (!is_logged) {
        log_warning("readings are kept in the outbox: %s", failure->text);
        uplink->outage_logged = true;
        uplink->outage = *failure;
    }
    for (struct device *device = gateway->devices; device; device = device->next)
        polling_start(device);
}

static void back_off(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    uplink->congestion = (struct congestion){0};
    gateway->congested = false;
    uplink->back_off = uplink->back_off ? 2 * uplink->back_off : FIRST_BACK_OFF;
    if (uplink->back_off > LONGEST_BACK_OFF)
        uplink->back_off = LONGEST_BACK_OFF;
    usec_t until = clock_monotonic() + uplink->back_off;
    while (!uplink->finishing && gateway_wait(gateway, until)) {
    }
}

static void *run(void *context)
{
    struct uplink *uplink = context;
    struct gateway *gateway = uplink->gateway;
    gateway_lock(gateway);
    while (!uplink->finishing) {
        gateway->uplink_alive_at = clock_monotonic();
        if (take_turn(uplink)) {
            note_success(uplink);
        } else if (!uplink->finishing) {
            note_failure(uplink);
            back_off(uplink);
        }
    }
    while (!uplink->back_off && !gateway->must_register &&
           deliver_next(uplink, 0) == DELIVERY_PROGRESSED) {
    }
    uplink->finished = true;
    gateway_announce(gateway);
    gateway_unlock(gateway);
    return NULL;
}

static void destroy(struct uplink *uplink)
{
    for (size_t i = 0; i < POLICY_COUNT; i++)
        free(uplink->policy_ids[i]);
    free(uplink);
}

struct uplink *uplink_start(struct gateway *gateway)
{
    struct outbox_stats outbox;
    outbox_get_stats(gateway->outbox, &outbox);
    struct uplink *uplink = memory_zeroed(1, sizeof *uplink);
    uplink->gateway = gateway;
    uplink->maybe_delivered = outbox.depth > 0;
    int error = pthread_create(&uplink->thread, NULL, run, uplink);
    if (error == 0)
        return uplink;
    log_error("a thread cannot be started: %s; raise the limit on threads or memory",
              strerror(error));
    destroy(uplink);
    return NULL;
}

void uplink_stop(struct uplink *uplink)
{
    struct gateway *gateway = uplink->gateway;
    usec_t deadline = clock_monotonic() + FINISHING_TIME;
    gateway_lock(gateway);
    uplink->finishing = true;
    gateway_announce(gateway);
    outbox_wake(gateway->outbox);
    while (!uplink->finished && gateway_wait(gateway, deadline)) {
    }
    gateway_unlock(gateway);
    blocking_interrupt();
    pthread_join(uplink->thread, NULL);
    destroy(uplink);
}

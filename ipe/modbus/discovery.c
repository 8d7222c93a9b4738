#include "ipe/modbus/discovery.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/state.h"
#include "hw/sunspec.h"
#include "ipe/modbus/fault.h"

#include <stdlib.h>

#define FIRST_RETRY USEC_PER_SEC
#define LONGEST_RETRY (60 * USEC_PER_SEC)
#define LEAST_INTERVAL (2 * USEC_PER_SEC)
#define ROUTINE_INTERVAL (3600 * USEC_PER_SEC) /* nothing else shows a model added at the end */
#define READ_DEADLINE (60 * USEC_PER_SEC)

static void walk_at(struct discovery *discovery, usec_t when)
{
    loop_timer_start(discovery->device->gateway->loop, &discovery->timer, when);
}

/* On the bus's thread. The message precedes the one that lets the device be freed. */
static void post_reply(void *context)
{
    struct discovery *discovery = context;
    loop_post(discovery->device->gateway->loop, &discovery->replied);
}

static void ask(struct discovery *discovery)
{
    discovery->read = hw_sunspec_request(&discovery->walk);
    discovery->call = (struct hw_call){.done = post_reply, .context = discovery};
    hw_slave_start_request(discovery->device->slave, &discovery->read, discovery->words,
                           clock_monotonic() + READ_DEADLINE, &discovery->call);
}

static void begin_walk(void *context)
{
    struct discovery *discovery = context;
    const struct device *device = discovery->device;

    /* A known device is probed by its bus, which tells when it is back. */
    if (!device->slave || (discovery->chain.count > 0 && device->state != SLAVE_ONLINE))
        return;
    discovery->is_walking = true;
    sunspec_walk_begin(&discovery->walk);
    ask(discovery);
}

/* A device that is still starting may refuse its later models. */
static bool is_news(const struct discovery *discovery)
{
    const struct sunspec_walk *walk = &discovery->walk;
    return !sunspec_chain_begins_with(&discovery->chain, &walk->chain) ||
           (walk->has_end && walk->chain.count != discovery->chain.count);
}

static void take_chain(struct discovery *discovery)
{
    struct device *device = discovery->device;
    struct buf text = {0};

    if (discovery->chain.count > 0)
        log_warning("%s: its SunSpec models have changed, and its modules follow", device->name);
    discovery->chain = discovery->walk.chain;
    sunspec_chain_print(&text, &discovery->chain, device->settings.id);
    device_save(device, STATE_SUNSPEC, &text, NULL, NULL);
    buf_free(&text);
    discovery->is_outdated = device->gateway->has_outdated_device = true;
}

static void try_again(struct discovery *discovery)
{
    enum sunspec_progress progress = discovery->walk.progress;

    /* One broken walk is no news: the device may have woken, or dozed off, in the middle of it. */
    if (progress != discovery->reported &&
        (progress == SUNSPEC_ABSENT || discovery->retry_after > FIRST_RETRY)) {
        fault_report(discovery->device,
                     progress == SUNSPEC_ABSENT ? FAULT_NO_VALUE : FAULT_NO_ANSWER,
                     "its SunSpec models cannot be listed: %s", discovery->failure.message);
        discovery->reported = progress;
    }
    walk_at(discovery, discovery->walked_at + discovery->retry_after);
    discovery->retry_after =
        2 * discovery->retry_after < LONGEST_RETRY ? 2 * discovery->retry_after : LONGEST_RETRY;
}

static void on_reply(void *context)
{
    struct discovery *discovery = context;

    if (!discovery->device->slave)
        return; /* it is stopping */
    hw_sunspec_hear(&discovery->walk, &discovery->call.result, discovery->words,
                    &discovery->failure);
    if (discovery->walk.progress == SUNSPEC_WALKING) {
        ask(discovery);
        return;
    }
    discovery->is_walking = false;
    discovery->walked_at = clock_monotonic();
    if (discovery->walk.progress != SUNSPEC_FOUND) {
        try_again(discovery);
        return;
    }
    discovery->reported = SUNSPEC_FOUND;
    discovery->retry_after = FIRST_RETRY;
    if (is_news(discovery))
        take_chain(discovery);
    else
        walk_at(discovery, discovery->walked_at + ROUTINE_INTERVAL);
}

struct sdt_profile *discovery_profile(const char *device, const struct sunspec_chain *chain,
                                      const struct sunspec_options *options)
{
    struct buf skipped = {0};
    struct buf modules = {0};
    struct sdt_profile *profile = memory_checked(sunspec_profile(chain, options, &skipped));

    for (size_t i = 0; i < profile->module_count; i++)
        buf_printf(&modules, "%s%s", i > 0 ? ", " : "", profile->modules[i].name);
    if (chain->count > 0)
        log_info("%s: the SunSpec models at %u give these modules: %s", device, chain->base,
                 modules.length > 0 ? buf_text(&modules) : "none");
    if (skipped.length > 0)
        log_info("%s: these SunSpec models are skipped: %s", device, buf_text(&skipped));
    buf_free(&modules);
    buf_free(&skipped);
    return profile;
}

void discovery_start(struct device *device, const struct sunspec_chain *chain,
                     const struct sunspec_options *options)
{
    struct discovery *discovery = device->discovery = memory_zeroed(1, sizeof *discovery);

    *discovery = (struct discovery){
        .device = device,
        .options = *options,
        .chain = *chain,
        .timer = {.expired = begin_walk, .context = discovery},
        .retry_after = FIRST_RETRY,
        .reported = SUNSPEC_FOUND,
        .replied = {.deliver = on_reply, .context = discovery},
    };
    walk_at(discovery, 0);
}

bool discovery_is_awaited(const struct device *device)
{
    return device->discovery && device->discovery->chain.count == 0;
}

void discovery_doubt(struct device *device)
{
    struct discovery *discovery = device->discovery;

    if (!discovery || discovery->is_walking || discovery->is_outdated)
        return;
    /* After a failure the next walk is planned, and a doubt in every poll must not hurry it. */
    if (discovery->retry_after == FIRST_RETRY || !discovery->timer.running)
        walk_at(discovery, discovery->walked_at ? discovery->walked_at + LEAST_INTERVAL : 0);
}

void discovery_free(struct device *device)
{
    if (device->discovery)
        loop_timer_stop(device->gateway->loop, &device->discovery->timer);
    free(device->discovery);
}

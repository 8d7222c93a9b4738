#include "ipe/app/cmd/sunspec.h"

#include "base/memory.h"
#include "base/state.h"
#include "hw/sunspec.h"
#include "ipe/app/cmd/cmd.h"

#include <stdlib.h>

static void use_chain(struct config *config, const struct config_device *device,
                      const struct sunspec_chain *chain, struct buf *skipped)
{
    struct sdt_profile *profile = sunspec_profile(chain, device->sunspec, skipped);

    if (!profile)
        memory_exhausted();
    config_replace_profile(config, device, profile);
}

static bool use_stored(struct config *config, const struct config_device *device)
{
    char *text = state_load(config->state_dir, STATE_SUNSPEC, device->name);
    struct sunspec_chain chain;
    bool stored = sunspec_chain_parse(&chain, text, device->slave.id);

    free(text);
    if (stored)
        use_chain(config, device, &chain, NULL);
    return stored;
}

void sunspec_use_stored(struct config *config, bool remark)
{
    for (size_t b = 0; b < config->bus_count; b++) {
        for (size_t d = 0; d < config->buses[b].device_count; d++) {
            const struct config_device *device = &config->buses[b].devices[d];

            if (device->sunspec && !use_stored(config, device) && remark)
                cmd_say(0,
                        "%s: its SunSpec models are not known until the daemon has reached it; "
                        "\"modbus-ipe read\" asks it now",
                        device->name);
        }
    }
}

bool sunspec_use_device(struct config *config, const struct config_device *device,
                        struct hw_bus *bus, struct hw_result *result)
{
    struct hw_slave *slave = hw_slave_add(bus, &device->slave, device->profile, NULL, NULL);
    struct sunspec_walk walk;
    struct buf skipped = {0};

    if (!slave)
        memory_exhausted();
    for (sunspec_walk_begin(&walk); walk.progress == SUNSPEC_WALKING;) {
        const struct hw_request read = hw_sunspec_request(&walk);
        uint16_t words[SUNSPEC_MAX_READ];
        struct hw_result outcome;

        hw_slave_request(slave, &read, words, USEC_NEVER, &outcome);
        hw_sunspec_hear(&walk, &outcome, words, result);
    }
    hw_slave_remove(slave);
    hw_slave_free(slave);
    if (walk.progress != SUNSPEC_FOUND)
        return false;
    use_chain(config, device, &walk.chain, &skipped);
    if (skipped.length > 0)
        cmd_say(0, "%s: these SunSpec models are skipped: %s", device->name, buf_text(&skipped));
    buf_free(&skipped);
    return true;
}

/* Keeps a SunSpec device's chain of models up to date. The device itself never changes its modules:
 * when the chain has changed, it is marked as outdated, and the registry replaces it.
 * Main loop only. */
#ifndef IPE_MODBUS_DISCOVERY_H
#define IPE_MODBUS_DISCOVERY_H

#include "ipe/modbus/device.h"
#include "sdt/sunspec.h"

struct discovery {
    struct device *device;
    struct sunspec_options options;
    struct sunspec_chain chain; /* the latest found */
    bool is_outdated;           /* the device was made from another */

    struct loop_timer timer; /* for the next walk */
    usec_t walked_at;
    usec_t retry_after;
    bool is_walking;
    struct sunspec_walk walk;
    struct hw_result failure;
    enum sunspec_progress reported; /* the last failure that was reported, or else SUNSPEC_FOUND */

    struct hw_request read;
    uint16_t words[SUNSPEC_MAX_READ];
    struct hw_call call;
    struct loop_message replied;
};

/* The profile to start the device with. It logs what that has and lacks. */
struct sdt_profile *discovery_profile(const char *device, const struct sunspec_chain *chain,
                                      const struct sunspec_options *options);

/* For a device that has just started with that profile, before it is declared. */
void discovery_start(struct device *device, const struct sunspec_chain *chain,
                     const struct sunspec_options *options);

/* Whether it is a SunSpec device whose models are not known yet. */
bool discovery_is_awaited(const struct device *device);

/* The rest do nothing for other devices. */

/* The models may have moved, so the chain is followed again soon. */
void discovery_doubt(struct device *device);

void discovery_free(struct device *device); /* once it has stopped */

#endif

/* Gives the SunSpec devices of a configuration their modules, for one run of a command. Only the
 * daemon stores what it finds. Main thread only. */
#ifndef IPE_APP_CMD_SUNSPEC_H
#define IPE_APP_CMD_SUNSPEC_H

#include "hw/bus.h"
#include "ipe/app/config/config.h"

/* Takes what the daemon has stored. With `remark`, it names the devices that have nothing yet. */
void sunspec_use_stored(struct config *config, bool remark);

/* Asks the device, which is not on the bus yet. False, with the reason, if it does not tell. */
bool sunspec_use_device(struct config *config, const struct config_device *device,
                        struct hw_bus *bus, struct hw_result *result);

#endif

/* What a DEVICE[/MODULE[/POINT]] on the command line names. Main thread only. */
#ifndef IPE_APP_CMD_TARGET_H
#define IPE_APP_CMD_TARGET_H

#include "ipe/app/config/config.h"

/* Its pointers are the configuration's. NULL stands for all. */
struct target {
    const struct config_bus *bus;
    const struct config_device *device;
    const struct sdt_module *module;
    const struct sdt_point *point;
};

/* Looks up the `length` bytes of `path`. False, having said what was probably meant, if there is
 * no such thing. */
bool target_find(const struct config *config, const char *path, size_t length,
                 struct target *target);

bool target_covers(const struct target *target, const struct config_device *device,
                   const struct sdt_point *point);

#endif

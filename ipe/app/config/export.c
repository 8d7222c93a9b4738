#include "ipe/app/config/export.h"

#include <stdlib.h>

void config_export(struct buf *out, const struct config *config, config_export_fn *export)
{
    const struct sdt_profile **profiles =
        calloc(config_device_count(config) + 1, sizeof(struct sdt_profile *));
    struct sdt_profile *any_sunspec = NULL;
    size_t count = 0;

    if (!profiles) {
        out->failed = true;
        return;
    }
    for (size_t b = 0; b < config->bus_count; b++) {
        for (size_t d = 0; d < config->buses[b].device_count; d++) {
            const struct sdt_profile *profile = config->buses[b].devices[d].profile;

            /* Only a SunSpec device whose models are not known has no modules. */
            if (profile->module_count == 0 && !any_sunspec)
                any_sunspec = sunspec_declarations();
            profiles[count] = profile->module_count > 0 ? profile : any_sunspec;
            out->failed |= !profiles[count++];
        }
    }
    if (!out->failed)
        export(out, profiles, count);
    sdt_profile_unref(any_sunspec);
    free((void *)profiles);
}

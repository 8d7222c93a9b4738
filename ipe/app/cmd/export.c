#include "ipe/app/cmd/cmd.h"

#include "ipe/app/cmd/sunspec.h"
#include "sdt/flex.h"
#include "sdt/sdtxml.h"

#include <stdlib.h>

typedef void export_fn(struct buf *out, const struct sdt_profile *const *profiles, size_t count);

static const char *const formats[] = {"acme", "tinyiot", "mobius4", "sdt", NULL};
static export_fn *const exporters[] = {sdt_flex_export_acme, sdt_flex_export_tinyiot,
                                       sdt_flex_export_mobius4, sdt_xml_export};

static void export_devices(const struct config *config, export_fn *export, struct buf *out)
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

static int run_export(const struct cmd_call *call)
{
    struct buf out = {0};
    int format;

    if (!cmd_pick("format", call->operands[0], formats, &format))
        return CMD_BAD_USAGE;
    struct config *config = cmd_load_config(call);

    if (!config)
        return CMD_BAD_USAGE;
    /* A CSE is told of every SunSpec model, so that it need not be told again. */
    if (exporters[format] == sdt_xml_export)
        sunspec_use_stored(config, false);
    export_devices(config, exporters[format], &out);
    config_free(config);
    return cmd_print(&out);
}

const struct cmd cmd_export = {
    .name = "export",
    .synopsis = "acme|tinyiot|mobius4|sdt -c FILE",
    .summary = "Print the devices' declarations for a CSE, or as SDT XML",
    .details =
        "acme     Save it as modbus-ipe.fcp in the ACME CSE's init folder. Without our plugin,\n"
        "         restart the CSE.\n"
        "tinyiot  Save it as modbus-ipe.fcp in tinyIoT's sdt_definitions folder; restart it.\n"
        "mobius4  Merge it into Mobius4's config/specializations.json; restart it.\n"
        "sdt      Smart Device Template 4.0.",
    .options = {CMD_CONFIG_OPTION},
    .min_operands = 1,
    .max_operands = 1,
    .run = run_export,
};

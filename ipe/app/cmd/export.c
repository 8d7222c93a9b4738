#include "ipe/app/cmd/cmd.h"

#include "ipe/app/cmd/sunspec.h"
#include "ipe/app/config/export.h"
#include "sdt/flex.h"
#include "sdt/sdtxml.h"

static const char *const formats[] = {"acme", "tinyiot", "mobius4", "sdt", NULL};
static config_export_fn *const exporters[] = {sdt_flex_export_acme, sdt_flex_export_tinyiot,
                                              sdt_flex_export_mobius4, sdt_xml_export};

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
    config_export(&out, config, exporters[format]);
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

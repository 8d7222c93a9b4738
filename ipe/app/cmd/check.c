#include "ipe/app/cmd/cmd.h"

static void print_points(const struct config_device *device)
{
    for (size_t i = 0; i < device->profile->point_count; i++) {
        const struct sdt_point *point = &device->profile->points[i];

        printf("%s/%s/%s %s%s\n", device->name, point->module->name, point->name,
               point->readable ? "r" : "", point->writable ? "w" : "");
    }
}

static int run_check(const struct cmd_call *call)
{
    bool lists_points = cmd_value(call, "points") != NULL;
    struct config *config =
        lists_points ? cmd_load_config(call) : cmd_load_config_with_secrets(call);
    size_t points = 0;

    if (!config)
        return CMD_BAD_USAGE;
    size_t devices = config_device_count(config);

    for (size_t b = 0; b < config->bus_count; b++) {
        const struct config_bus *bus = &config->buses[b];

        for (size_t d = 0; d < bus->device_count; d++) {
            points += bus->devices[d].profile->point_count;
            if (lists_points)
                print_points(&bus->devices[d]);
        }
    }
    if (!lists_points)
        printf("%s: OK (%zu bus%s, %zu device%s, %zu data point%s)\n", cmd_value(call, "config"),
               config->bus_count, config->bus_count == 1 ? "" : "es", devices,
               devices == 1 ? "" : "s", points, points == 1 ? "" : "s");
    config_free(config);
    return CMD_OK;
}

const struct cmd cmd_check = {
    .name = "check",
    .synopsis = "-c FILE [--points]",
    .summary = "Validate a gateway file and its profiles",
    .details = "Every error is reported with its file, line and remedy. No port is opened.",
    .options = {CMD_CONFIG_OPTION,
                {"points", NULL, "list the data points, each with r, w or rw", 0}},
    .run = run_check,
};

#include "ipe/app/cmd/cmd.h"

#include "ipe/app/cmd/sunspec.h"

#include "ipe/app/config/places.h"

#include <libgen.h>
#include <string.h>

static void print_points(const struct config_device *device)
{
    for (size_t i = 0; i < device->profile->point_count; i++) {
        const struct sdt_point *point = &device->profile->points[i];

        printf("%s/%s/%s %s%s\n", device->name, point->module->name, point->name,
               point->readable ? "r" : "", point->writable ? "w" : "");
    }
}

static void warn_of_unwritable_state(const struct config *config)
{
    char folder[PATH_MAX];
    char writable[PATH_MAX];
    size_t length = strlen(places_service_state(writable));
    const char *state = config->state_dir;

    snprintf(folder, sizeof folder, "%s", config->path);
    if (places_is_service_folder(dirname(folder)) &&
        (strncmp(state, writable, length) != 0 || (state[length] && state[length] != '/')))
        cmd_say(CMD_OK,
                "warning: the installed service cannot write its state to %s; set \"stateDir\" "
                "to \"%s\", and move the state there",
                state, writable);
}

static int run_check(const struct cmd_call *call)
{
    bool lists_points = cmd_value(call, "points") != NULL;
    struct config *config =
        lists_points ? cmd_load_config(call) : cmd_load_config_with_secrets(call);
    size_t points = 0;

    if (!config)
        return CMD_BAD_USAGE;
    if (!lists_points)
        fputs(diag_text(&config->warnings), stderr);
    sunspec_use_stored(config, !lists_points);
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
        warn_of_unwritable_state(config);
    if (!lists_points)
        printf("%s: OK (%zu bus%s, %zu device%s, %zu data point%s)\n", cmd_config_path(call),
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

/* A gateway file either loads, with what the daemon relies on, or is refused with a reason. */
#include "base/reader.h"
#include "ipe/app/config/config.h"
#include "ipe/app/config/syntax.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static char folder[] = "/tmp/fuzz-gateway-XXXXXX";
static char path[sizeof folder + sizeof "/gateway.json"];

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void remove_files(void)
{
    unlink(path);
    rmdir(folder);
}

static void save(const uint8_t *data, size_t size)
{
    if (!path[0]) {
        require(mkdtemp(folder) != NULL);
        snprintf(path, sizeof path, "%s/gateway.json", folder);
        atexit(remove_files);
    }
    FILE *file = fopen(path, "we");

    require(file && fwrite(data, 1, size, file) == size && fclose(file) == 0);
}

static void check_bus(const struct config_bus *bus)
{
    const struct hw_line *line = &bus->line;

    require(reader_is_name(bus->name) && line->address[0] && syntax_is_baud(line->baud));
    require(line->transport == HW_SERIAL ? line->address[0] == '/' : line->tcp_port > 0);
    for (size_t d = 0; d < bus->device_count; d++) {
        const struct config_device *device = &bus->devices[d];

        require(reader_is_name(device->name) && device->profile && device->slave.timeout > 0);
        require(device->slave.id >= 0 && device->slave.id <= UINT8_MAX);
        for (size_t other = 0; other < d; other++)
            require(bus->devices[other].slave.id != device->slave.id &&
                    strcmp(bus->devices[other].name, device->name) != 0);
    }
}

static void check(const struct config *config)
{
    require(reader_is_name(config->ae_name) && config->state_dir[0] == '/');
    require(config->write_mode == CONFIG_WRITES_NOTIFIED ||
            config->dialect == CONFIG_DIALECT_STANDARD);
    require(config->cse.binding == M2M_HTTP ? config->cse.listen != NULL
                                            : config->cse.mqtt_url != NULL);
    for (size_t i = 0; i < config->writers.count; i++)
        require(strcmp(config->writers.names[i], config->cse.ae_id) != 0);
    for (size_t b = 0; b < config->bus_count; b++)
        check_bus(&config->buses[b]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct diag_list problems = {0};

    save(data, size);
    /* Secrets stay unread, or an input could name any file of this machine as one. */
    struct config *config = config_load_without_secrets(path, &problems);

    require((config == NULL) == (problems.count > 0));
    if (config)
        check(config);
    config_free(config);
    diag_free(&problems);
    return 0;
}

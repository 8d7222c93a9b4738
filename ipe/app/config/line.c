/* A bus's line: where it leads, its speed, and who turns it around. */
#include "ipe/app/config/loader.h"

#include "ipe/app/config/syntax.h"

#include <stdio.h>
#include <string.h>

#define MAX_SEND_DELAY (100 * USEC_PER_MS) /* the kernel's limit */

static const char *const send_levels[] = {"high", "low", NULL};
static const char *const framed_keys[] = {"framing", NULL};
static const char *const serial_keys[] = {"direction", NULL};
static const char *const driven_keys[] = {"sendLevel", "delayBeforeSend", "delayAfterSend", NULL};
static const char *const gpio_keys[] = {"gpioChip", "gpioLine", NULL};

static void refuse_keys(const struct reader *reader, const cJSON *bus, const char *const *keys,
                        const char *needs)
{
    for (; *keys; keys++) {
        if (json_member(bus, *keys))
            reader_error(reader, json_member(bus, *keys),
                         "\"%s\" has no effect on this bus; remove it, or give the bus %s", *keys,
                         needs);
    }
}

static void read_path(struct loader *loader, const cJSON *bus, const char *key,
                      char result[HW_PATH_SIZE])
{
    const char *path = loader_path(loader, reader_string(&loader->reader, bus, key));

    if (path && snprintf(result, HW_PATH_SIZE, "%s", path) >= HW_PATH_SIZE)
        reader_error(&loader->reader, json_member(bus, key),
                     "the path of \"%s\" is longer than %d bytes; use a shorter link to it", key,
                     HW_PATH_SIZE - 1);
}

static void read_endpoint(const struct reader *reader, const cJSON *bus, struct hw_line *line)
{
    const char *key = syntax_transports[line->transport];
    const char *text = reader_string(reader, bus, key);

    if (text && !syntax_parse_peer(text, line))
        reader_error(reader, json_member(bus, key),
                     "\"%s\" is not a host and port; write it like \"192.168.1.50:502\"", key);
}

static void read_address(struct loader *loader, const cJSON *bus, struct hw_line *line)
{
    int given = 0;

    for (int i = 0; syntax_transports[i]; i++) {
        if (json_member(bus, syntax_transports[i]) && given++ == 0)
            line->transport = (enum hw_transport)i;
    }
    if (given != 1)
        reader_error(&loader->reader, bus,
                     "the bus has %s; give it exactly one of \"port\", \"tcp\", \"udp\", "
                     "\"rtuOverTcp\" and \"rtuOverUdp\"",
                     given ? "several lines" : "no line");
    if (line->transport == HW_SERIAL)
        read_path(loader, bus, "port", line->address);
    else
        read_endpoint(&loader->reader, bus, line);
}

static int baud_of_profiles(const struct reader *reader, const cJSON *node,
                            const struct config_bus *bus)
{
    const struct sdt_profile *first = NULL;

    for (size_t i = 0; i < bus->device_count; i++) {
        const struct sdt_profile *profile = bus->devices[i].profile;

        if (!profile || !profile->baud)
            continue;
        if (first && first->baud != profile->baud) {
            reader_error(reader, node,
                         "the bus has no \"baud\", and %s comes set to %d but %s to %d; set the "
                         "devices to one rate and give it as \"baud\"",
                         first->name, first->baud, profile->name, profile->baud);
            break;
        }
        first = profile;
    }
    return first ? first->baud : CONFIG_DEFAULT_BAUD;
}

static const char *format_of_profiles(const struct reader *reader, const cJSON *node,
                                      const struct config_bus *bus)
{
    const struct sdt_profile *first = NULL;

    for (size_t i = 0; i < bus->device_count; i++) {
        const struct sdt_profile *profile = bus->devices[i].profile;

        if (!profile || !profile->format)
            continue;
        if (first && strcmp(first->format, profile->format) != 0) {
            reader_error(reader, node,
                         "the bus has no \"format\", and %s comes set to %s but %s to %s; set the "
                         "devices to one format and give it as \"format\"",
                         first->name, first->format, profile->name, profile->format);
            break;
        }
        first = profile;
    }
    return first ? first->format : sdt_format_names[0];
}

static void read_speed(const struct reader *reader, const cJSON *node, struct config_bus *bus)
{
    struct hw_line *line = &bus->line;
    const cJSON *baud = json_member(node, "baud");
    bool has_serial_side = !hw_line_has_mbap(line);

    if (!baud && has_serial_side)
        line->baud = baud_of_profiles(reader, node, bus);
    else
        line->baud = reader_integer(reader, node, "baud", 1, INT32_MAX, CONFIG_DEFAULT_BAUD);
    if (!syntax_is_baud(line->baud)) {
        struct buf rates = {0};

        syntax_list_bauds(&rates);
        reader_error(reader, baud ? baud : node, "%d baud is not supported; use one of: %s",
                     line->baud, buf_text(&rates));
        buf_free(&rates);
    }

    if (!json_member(node, "format") && has_serial_side)
        syntax_set_format(line, format_of_profiles(reader, node, bus));
    else
        syntax_set_format(
            line, sdt_format_names[reader_choice(reader, node, "format", sdt_format_names, 0)]);
}

static void read_framing(const struct reader *reader, const cJSON *bus, struct hw_line *line)
{
    const cJSON *format = json_member(bus, "format");

    if (hw_line_has_mbap(line)) {
        refuse_keys(reader, bus, framed_keys, "a \"port\", \"rtuOverTcp\" or \"rtuOverUdp\"");
        return;
    }
    line->framing = (enum hw_framing)reader_choice(reader, bus, "framing", syntax_framings, HW_RTU);
    if (line->seven_bits && line->framing != HW_ASCII)
        reader_error(reader, format ? format : bus,
                     "the format %s has 7 data bits, and RTU needs 8; give the bus \"framing\": "
                     "\"ascii\", or another \"format\"",
                     syntax_format_of(line));
}

static void read_direction(struct loader *loader, const cJSON *bus, struct hw_line *line)
{
    const struct reader *reader = &loader->reader;

    if (line->transport == HW_SERIAL)
        line->direction = (enum hw_direction)reader_choice(reader, bus, "direction",
                                                           syntax_directions, HW_DIRECTION_AUTO);
    else
        refuse_keys(reader, bus, serial_keys, "a serial \"port\"");

    if (line->direction == HW_DIRECTION_AUTO) {
        refuse_keys(reader, bus, driven_keys, "a \"direction\" of kernel, rts or gpio");
    } else {
        line->send_low = reader_choice(reader, bus, "sendLevel", send_levels, 0) == 1;
        line->delay_before_send =
            reader_duration(reader, bus, "delayBeforeSend", 0, MAX_SEND_DELAY, 0);
        line->delay_after_send =
            reader_duration(reader, bus, "delayAfterSend", 0, MAX_SEND_DELAY, 0);
    }

    if (line->direction != HW_DIRECTION_GPIO) {
        refuse_keys(reader, bus, gpio_keys, "\"direction\": \"gpio\"");
    } else {
        snprintf(line->gpio_chip, sizeof line->gpio_chip, "/dev/gpiochip0");
        read_path(loader, bus, "gpioChip", line->gpio_chip);
        reader_require(reader, bus, "gpioLine", "4");
        line->gpio_line = reader_integer(reader, bus, "gpioLine", 0, UINT16_MAX, 0);
    }
}

void loader_read_line(struct loader *loader, const cJSON *node, struct config_bus *bus)
{
    const struct reader *reader = &loader->reader;

    read_address(loader, node, &bus->line);
    read_speed(reader, node, bus);
    read_framing(reader, node, &bus->line);
    read_direction(loader, node, &bus->line);
    bus->line.echo = reader_bool(reader, node, "echo", false);
    bus->line.strategy =
        (enum hw_strategy)reader_choice(reader, node, "strategy", syntax_strategies, HW_OPTIMAL);
}

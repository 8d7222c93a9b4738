#include "ipe/app/cmd/line_options.h"

#include "ipe/app/cmd/field.h"
#include "ipe/app/config/syntax.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Eastron's meters ignore a request that comes after less silence. It costs nothing after a
 * request that went unanswered for as long. */
#define LONGEST_PAUSE (100 * USEC_PER_MS)

/* In the order of enum hw_transport. */
static const char *const transport_options[] = {"port", "tcp",          "rtu-over-tcp",
                                                "udp",  "rtu-over-udp", NULL};

static bool choose_bus(const struct config *config, const char *name, struct hw_line *line)
{
    struct buf names = {0};

    for (size_t b = 0; b < config->bus_count; b++) {
        if (name ? strcmp(config->buses[b].name, name) == 0 : config->bus_count == 1) {
            *line = config->buses[b].line;
            buf_free(&names);
            return true;
        }
        buf_printf(&names, "%s%s", b ? ", " : "", config->buses[b].name);
    }
    if (config->bus_count == 0)
        cmd_say(0, "the gateway file has no bus; add one, or give --port");
    else
        cmd_say(0, "the gateway file has %s; give --bus with one of: %s",
                name ? "no such bus" : "several buses", buf_text(&names));
    buf_free(&names);
    return false;
}

static bool take_line_of_file(const struct cmd_call *call, struct hw_line *line)
{
    struct config *config = cmd_load_config(call);
    bool found = config && choose_bus(config, cmd_value(call, "bus"), line);

    config_free(config);
    return found;
}

/* The path is made absolute, so that it holds in a gateway file in any folder. Links stay links:
 * /dev/serial/by-id/ is what survives a replug. */
static bool take_port(const char *path, struct hw_line *line)
{
    char *folder = path[0] == '/' ? NULL : get_current_dir_name();
    int length = snprintf(line->address, HW_PATH_SIZE, "%s%s%s", folder ? folder : "",
                          folder ? "/" : "", path);

    free(folder);
    if (length >= HW_PATH_SIZE)
        cmd_say(0, "the port's path is longer than %d bytes; use a shorter link to it",
                HW_PATH_SIZE - 1);
    return length < HW_PATH_SIZE;
}

static bool take_endpoint(const char *text, struct hw_line *line)
{
    if (syntax_parse_peer(text, line))
        return true;
    cmd_say(0, "\"%s\" is not a host and port; write it like 192.168.1.50:502", text);
    return false;
}

static bool find_address(const struct cmd_call *call, struct hw_line *line)
{
    bool from_file = cmd_value(call, "config") != NULL;
    const char *address = NULL;
    int given = from_file;

    *line = (struct hw_line){.baud = CONFIG_DEFAULT_BAUD};
    syntax_set_format(line, sdt_format_names[0]);
    for (int i = 0; transport_options[i]; i++) {
        if (cmd_value(call, transport_options[i])) {
            address = cmd_value(call, transport_options[i]);
            line->transport = (enum hw_transport)i;
            given++;
        }
    }
    if (given != 1) {
        cmd_say(0,
                "%s needs one line; give exactly one of --port, --tcp, --udp, --rtu-over-tcp, "
                "--rtu-over-udp and -c",
                call->cmd->name);
        return false;
    }
    if (!address)
        return take_line_of_file(call, line);
    if (cmd_value(call, "bus")) {
        cmd_say(0, "--bus has no effect without -c; remove it");
        return false;
    }
    return line->transport == HW_SERIAL ? take_port(address, line) : take_endpoint(address, line);
}

static bool fits_framing(const struct hw_line *line)
{
    if (line->seven_bits && line->framing != HW_ASCII)
        cmd_say(0, "the format %s has 7 data bits, and RTU needs 8; give --framing ascii",
                syntax_format_of(line));
    return !line->seven_bits || line->framing == HW_ASCII;
}

bool line_options_find(const struct cmd_call *call, struct hw_line *line)
{
    const char *text = cmd_value(call, "framing");
    int framing;

    if (!find_address(call, line))
        return false;
    if (!text)
        return true;
    if (hw_line_has_mbap(line)) {
        cmd_say(0, "--framing is for a serial line; to reach one through a converter, give "
                   "--rtu-over-tcp or --rtu-over-udp");
        return false;
    }
    if (!cmd_pick("--framing", text, syntax_framings, &framing))
        return false;
    line->framing = (enum hw_framing)framing;
    return cmd_value(call, "format") || fits_framing(line);
}

bool line_options_parse_baud(const char *text, int *baud)
{
    struct buf rates = {0};

    if (cmd_parse_integer(text, 1, INT32_MAX, baud) && syntax_is_baud(*baud))
        return true;
    syntax_list_bauds(&rates);
    cmd_say(0, "--baud cannot be \"%s\"; use one of: %s", text, buf_text(&rates));
    buf_free(&rates);
    return false;
}

bool line_options_parse_format(const char *text, struct hw_line *line)
{
    int format;

    if (!cmd_pick("--format", text, sdt_format_names, &format))
        return false;
    syntax_set_format(line, sdt_format_names[format]);
    return fits_framing(line);
}

bool line_options_parse_read(const char *table, const char *address, struct hw_request *request)
{
    int index;
    int number;

    if (!cmd_pick("table", table, sdt_table_names, &index))
        return false;
    if (!cmd_parse_integer(address, 0, UINT16_MAX, &number)) {
        cmd_say(0, "\"%s\" is not an address; give the zero-based one, from 0 to 65535 or 0xFFFF",
                address);
        return false;
    }
    request->function = hw_read_function((enum sdt_table)index);
    request->address = (uint16_t)number;
    return true;
}

bool line_options_may_use(const struct cmd_call *call, const struct hw_line *line)
{
    if (!cmd_value(call, "config"))
        return true;
    struct config *config = cmd_load_config(call);
    bool allowed = config && field_may_use(config, line);

    config_free(config);
    return allowed;
}

struct hw_slave_settings line_options_unknown_slave(const struct hw_line *line, int id,
                                                    usec_t timeout)
{
    usec_t pause = timeout < LONGEST_PAUSE ? timeout : LONGEST_PAUSE;

    return (struct hw_slave_settings){
        .id = id, .timeout = timeout, .pause = hw_line_has_mbap(line) ? 0 : pause};
}

int line_options_first_id(const struct hw_line *line)
{
    return hw_line_has_mbap(line) ? 0 : 1;
}

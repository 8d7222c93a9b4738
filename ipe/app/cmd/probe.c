#include "ipe/app/cmd/cmd.h"

#include "base/table.h"
#include "ipe/app/cmd/field.h"
#include "ipe/app/cmd/line_options.h"
#include "sdt/codec.h"

#include <stdlib.h>
#include <string.h>

#define DEFAULT_COUNT 2
#define LONGEST_PLAIN_FLOAT 12

struct probe {
    struct hw_line line;
    struct hw_slave_settings slave;
    struct hw_request request;
};

static bool parse_probe(const struct cmd_call *call, struct probe *probe)
{
    const char *baud = cmd_value(call, "baud");
    const char *format = cmd_value(call, "format");
    struct hw_line *line = &probe->line;
    int count = DEFAULT_COUNT;

    if (!line_options_find(call, line) || (baud && !line_options_parse_baud(baud, &line->baud)) ||
        (format && !line_options_parse_format(format, line)) ||
        !cmd_integer(call, "slave", line_options_first_id(line), UINT8_MAX, &probe->slave.id) ||
        !cmd_duration(call, "timeout", &probe->slave.timeout) ||
        !line_options_parse_read(call->operands[0], call->operands[1], &probe->request))
        return false;

    probe->slave = line_options_unknown_slave(line, probe->slave.id, probe->slave.timeout);
    bool bits = hw_request_is_bits(&probe->request);

    if (bits || probe->request.address == UINT16_MAX)
        count = 1;
    if (!cmd_integer(call, "count", 1, bits ? MODBUS_MAX_READ_BITS : MODBUS_MAX_READ_REGISTERS,
                     &count))
        return false;
    probe->request.count = (uint16_t)count;
    if (hw_request_is_valid(&probe->request))
        return true;
    cmd_say(0, "the read would go past address 65535; lower --count");
    return false;
}

static char printable(unsigned byte)
{
    return byte >= ' ' && byte <= '~' ? (char)byte : '.';
}

static void print_words(const struct hw_request *request, const uint16_t *words, struct buf *out)
{
    bool bits = hw_request_is_bits(request);
    struct table table = {.alignment = bits ? "lrr" : "lrlrll"};

    table_heading(&table,
                  bits ? (const char *[]){"address", "", "value", NULL}
                       : (const char *[]){"address", "", "hex", "decimal", "bits", "text", NULL});
    for (int i = 0; i < request->count; i++) {
        char binary[] = "0000 0000 0000 0000";

        table_cell(&table, "0x%04X", request->address + i);
        table_cell(&table, "%d", request->address + i);
        if (!bits)
            table_cell(&table, "%04X", words[i]);
        table_cell(&table, "%u", words[i]);
        if (bits)
            continue;
        for (int place = 0; place < 16; place++)
            binary[place + place / 4] = words[i] & 0x8000 >> place ? '1' : '0';
        table_cell(&table, "%s", binary);
        table_cell(&table, "%c%c", printable(words[i] >> 8), printable(words[i] & 0xFF));
    }
    table_finish(&table, out);
}

/* Through the codec, so that a profile with this type and order gives just this value. */
static const char *decode_as(enum sdt_type type, enum sdt_order order, const uint16_t *words,
                             char text[SDT_VALUE_SIZE])
{
    const struct sdt_point point = {
        .type = type,
        .order = order,
        .table = SDT_HOLDING_REGISTER,
        .length = (uint16_t)sdt_type_length(type),
        .kind = sdt_type_is_float(type) ? SDT_KIND_FLOAT : SDT_KIND_INTEGER,
    };

    return sdt_decode(&point, words, text) ? text : NULL;
}

/* The wrong orders make floats of forty digits, which would hide the right one. */
static void add_meaning(struct table *table, enum sdt_type type, const char *value)
{
    if (value && sdt_type_is_float(type) && strlen(value) > LONGEST_PLAIN_FLOAT)
        table_cell(table, "%.9g", strtod(value, NULL));
    else
        table_cell(table, "%s", value ? value : "-");
}

static void print_meanings(const struct hw_request *request, const uint16_t *words, struct buf *out)
{
    struct table table = {.alignment = "lrrrr"};
    char text[SDT_VALUE_SIZE];

    buf_puts(out, "\n");
    table_cell(&table, "at 0x%04X", request->address);
    table_heading(&table, sdt_order_names);
    for (enum sdt_type type = SDT_INT16; type <= SDT_FLOAT64; type++) {
        if (sdt_type_length(type) > request->count)
            continue;
        table_cell(&table, "%s", sdt_type_name(type));
        for (enum sdt_order order = SDT_ABCD; order <= SDT_DCBA; order++)
            add_meaning(&table, type, decode_as(type, order, words, text));
    }
    table_finish(&table, out);
}

static void print_json(const struct hw_request *request, const uint16_t *words, struct buf *out)
{
    char text[SDT_VALUE_SIZE];

    buf_printf(out, "{\"address\":%d,\"raw\":[", request->address);
    for (int i = 0; i < request->count; i++)
        buf_printf(out, "%s%u", i ? "," : "", words[i]);
    buf_puts(out, "],\"as\":{");
    for (enum sdt_type type = SDT_INT16; type <= SDT_FLOAT64; type++) {
        if (hw_request_is_bits(request) || sdt_type_length(type) > request->count)
            continue;
        buf_json_key(out, sdt_type_name(type));
        buf_puts(out, "{");
        for (enum sdt_order order = SDT_ABCD; order <= SDT_DCBA; order++) {
            buf_json_key(out, sdt_order_name(order));
            buf_puts(out, decode_as(type, order, words, text) ? text : "null");
        }
        buf_puts(out, "}");
    }
    buf_puts(out, "}}\n");
}

static int explain(const struct hw_request *request, const struct hw_result *result)
{
    cmd_say(0, "%s", result->message);
    if (result->status == HW_EXCEPTION &&
        result->exception == MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS)
        cmd_say(0,
                "addresses count from 0, so a datasheet's 40001 is holdingRegister 0 and its "
                "30001 is inputRegister 0%s",
                request->count > 1 ? "; or try --count 1" : "");
    return CMD_FAILED;
}

static int run_probe(const struct cmd_call *call)
{
    struct probe probe = {.slave = {.id = 1, .timeout = CONFIG_DEFAULT_TIMEOUT}};
    struct hw_reply reply;
    struct buf out = {0};

    if (!parse_probe(call, &probe))
        return CMD_BAD_USAGE;
    if (!line_options_may_use(call, &probe.line))
        return CMD_FAILED;
    cmd_defer_interrupts();
    struct hw_link *link = hw_link_open(
        &probe.line, cmd_value(call, "frames") ? field_show_frame : NULL, NULL, &reply.result);

    if (!link)
        return explain(&probe.request, &reply.result);
    hw_link_transact(link, &probe.slave, &probe.request, USEC_NEVER, &reply);
    hw_link_close(link);
    if (reply.result.status != HW_OK)
        return explain(&probe.request, &reply.result);

    if (cmd_value(call, "json")) {
        print_json(&probe.request, reply.words, &out);
    } else {
        print_words(&probe.request, reply.words, &out);
        if (!hw_request_is_bits(&probe.request))
            print_meanings(&probe.request, reply.words, &out);
    }
    return cmd_print(&out);
}

const struct cmd cmd_probe = {
    .name = "probe",
    .synopsis = "LINE TABLE ADDRESS [OPTION...]",
    .summary = "Show raw registers under every type and byte order",
    .details =
        LINE_OPTIONS_DETAILS "\n"
                             "TABLE is coil, discreteInput, holdingRegister or inputRegister.\n"
                             "ADDRESS counts from 0, in decimal or as 0x3100. It sends one read.",
    .options =
        {
            LINE_OPTIONS,
            {"baud", "RATE", "default 9600, or the bus's", 'b'},
            {"format", "FORMAT", "default 8N1, or the bus's", 0},
            {"slave", "ID", "default 1", 's'},
            {"count", "NUMBER", "how many (default 2 registers or 1 bit; 4 for 64 bits)", 'n'},
            {"timeout", "DURATION", "how long to wait for the reply (default 500ms)", 0},
            CMD_JSON_OPTION,
        },
    .min_operands = 2,
    .max_operands = 2,
    .run = run_probe,
};

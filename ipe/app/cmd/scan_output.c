#include "ipe/app/cmd/scan_output.h"

#include "base/reader.h"
#include "ipe/app/config/config.h"
#include "ipe/app/config/syntax.h"

#define TIMEOUT_IN_TURNAROUNDS 3

static const char preamble[] =
    "// Made by modbus-ipe scan. Compare what \"modbus-ipe read\" shows with the devices "
    "themselves:\n"
    "// a profile is suggested from a few plausible values, and look-alikes exist.\n"
    "{\n"
    "  \"cse\": { \"url\": \"http://127.0.0.1:8081/cse-mn\" },\n"
    "  \"ae\": { \"name\": \"modbus-ipe\", \"listen\": \"127.0.0.1:8090\" },\n"
    "  // The AE-IDs that may read the values, and those that may also change them.\n"
    "  \"access\": { \"read\": [\"Cviewer\"], \"write\": [] },\n"
    "  \"buses\": [{\n"
    "    \"name\": \"bus1\",\n";

static void print_key(struct buf *out, const char *key, const char *text)
{
    buf_printf(out, "    \"%s\": ", key);
    buf_json_string(out, text);
    buf_puts(out, ",\n");
}

static void print_direction(struct buf *out, const struct hw_line *line)
{
    char text[READER_DURATION_SIZE];

    print_key(out, "direction", syntax_directions[line->direction]);
    if (line->send_low)
        print_key(out, "sendLevel", "low");
    if (line->delay_before_send)
        print_key(out, "delayBeforeSend", reader_format_duration(line->delay_before_send, text));
    if (line->delay_after_send)
        print_key(out, "delayAfterSend", reader_format_duration(line->delay_after_send, text));
    if (line->direction == HW_DIRECTION_GPIO) {
        print_key(out, "gpioChip", line->gpio_chip);
        buf_printf(out, "    \"gpioLine\": %d,\n", line->gpio_line);
    }
}

static void print_line(struct buf *out, const struct hw_line *line)
{
    struct buf address = {0};

    syntax_print_address(&address, line);
    print_key(out, syntax_transports[line->transport], buf_text(&address));
    out->failed |= address.failed;
    buf_free(&address);
    if (!hw_line_has_mbap(line)) {
        if (line->framing != HW_RTU)
            print_key(out, "framing", syntax_framings[line->framing]);
        buf_printf(out, "    \"baud\": %d,\n", line->baud);
        print_key(out, "format", syntax_format_of(line));
    }
    if (line->echo)
        buf_puts(out, "    \"echo\": true,\n");
    if (line->direction != HW_DIRECTION_AUTO)
        print_direction(out, line);
}

static void print_remarks(struct buf *out, const struct search_find *find)
{
    if (find->fit_count == 0)
        buf_printf(out,
                   "      // No shipped profile fits: make " SCAN_OWN_PROFILE
                   " with \"modbus-ipe import\".\n",
                   find->id);
    for (size_t i = 1; i < find->fit_count; i++)
        buf_printf(out, "      // It could also be \"%s\".\n", find->fits[i]->name);
}

static void print_device(struct buf *out, const struct search_find *find)
{
    usec_t timeout = find->turnaround * TIMEOUT_IN_TURNAROUNDS;

    if (find->fit_count > 0)
        buf_printf(out, "{ \"name\": \"%s-%d\", \"slaveID\": %d, \"profile\": \"%s\"",
                   find->fits[0]->name, find->id, find->id, find->fits[0]->name);
    else
        buf_printf(
            out, "{ \"name\": \"slave%d\", \"slaveID\": %d, \"profile\": \"" SCAN_OWN_PROFILE "\"",
            find->id, find->id, find->id);
    if (timeout > CONFIG_DEFAULT_TIMEOUT)
        buf_printf(out, ", \"timeout\": \"%ds\"", (int)(timeout / USEC_PER_SEC) + 1);
    buf_puts(out, " }");
}

void scan_output_print(struct buf *out, const struct search_find *finds, size_t count)
{
    const struct hw_line *line = &finds[0].line;

    buf_puts(out, preamble);
    print_line(out, line);
    buf_puts(out, "    \"devices\": [\n");
    for (size_t i = 0; i < count; i++) {
        const struct search_find *find = &finds[i];
        bool on_this_bus = hw_line_equal(&find->line, line);

        print_remarks(out, find);
        if (!on_this_bus)
            buf_printf(out,
                       "      // This one runs at %d baud, %s. Set it like the others first.\n",
                       find->line.baud, syntax_format_of(&find->line));
        buf_puts(out, on_this_bus ? "      " : "      // ");
        print_device(out, find);
        buf_puts(out, i + 1 < count && hw_line_equal(&finds[i + 1].line, line) ? ",\n" : "\n");
    }
    buf_puts(out, "    ]\n  }]\n}\n");
}

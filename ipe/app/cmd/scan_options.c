#include "ipe/app/cmd/scan_options.h"

#include "ipe/app/cmd/line_options.h"

#include <string.h>

#define SERIAL_TIMEOUT (100 * USEC_PER_MS)
#define NETWORK_TIMEOUT (300 * USEC_PER_MS) /* where a late reply is likely to be lost */
#define LIST_SIZE 1024

/* The commonest first. A receiver looks at one stop bit only, so few slaves tell 8N1 from 8N2. */
#define AUTO_BAUDS "9600,19200,115200,38400,4800,2400,57600,1200"
#define AUTO_FORMATS "8N1,8E1,8O1,8N2"
#define AUTO_ASCII_FORMATS "7E1,8N1,7O1,7N2,8E1"

/* Most slaves refuse what they lack, which shows them just as well. For those that stay silent,
 * these are the registers most often present. */
static const struct hw_request usual_questions[SCAN_MAX_QUESTIONS] = {
    {MODBUS_FC_READ_HOLDING_REGISTERS, 0, 1, NULL},
    {MODBUS_FC_READ_INPUT_REGISTERS, 1, 1, NULL},
};

/* A copy of the option's value for strsep; `automatic` stands for "auto". */
static bool copy_list(const char *option, const char *text, const char *automatic,
                      char list[LIST_SIZE])
{
    if (snprintf(list, LIST_SIZE, "%s", automatic && strcmp(text, "auto") == 0 ? automatic : text) <
        LIST_SIZE)
        return true;
    cmd_say(0, "--%s is longer than %d bytes; shorten it", option, LIST_SIZE - 1);
    return false;
}

static void add_setting(struct scan_options *options, const struct hw_line *line)
{
    for (size_t i = 0; i < options->setting_count; i++) {
        if (hw_line_equal(&options->settings[i], line))
            return;
    }
    if (options->setting_count < SCAN_MAX_SETTINGS)
        options->settings[options->setting_count++] = *line;
}

static bool add_bauds(const char *text, struct hw_line line, struct scan_options *options)
{
    char list[LIST_SIZE];

    if (!text) {
        add_setting(options, &line);
        return true;
    }
    if (!copy_list("baud", text, AUTO_BAUDS, list))
        return false;
    for (char *rest = list; rest;) {
        if (!line_options_parse_baud(strsep(&rest, ","), &line.baud))
            return false;
        add_setting(options, &line);
    }
    return true;
}

static bool parse_settings(const struct cmd_call *call, struct hw_line line,
                           struct scan_options *options)
{
    const char *bauds = cmd_value(call, "baud");
    const char *formats = cmd_value(call, "format");
    char list[LIST_SIZE];

    if (!formats)
        return add_bauds(bauds, line, options);
    if (!copy_list("format", formats, line.framing == HW_ASCII ? AUTO_ASCII_FORMATS : AUTO_FORMATS,
                   list))
        return false;
    for (char *rest = list; rest;) {
        if (!line_options_parse_format(strsep(&rest, ","), &line) ||
            !add_bauds(bauds, line, options))
            return false;
    }
    return true;
}

static bool parse_slaves(const char *text, const struct hw_line *line, bool wanted[SEARCH_IDS])
{
    int lowest = line_options_first_id(line);
    int highest = UINT8_MAX;
    char list[LIST_SIZE];

    if (!text)
        text = hw_line_has_mbap(line) ? "1-247,255" : "1-247";
    if (!copy_list("slaves", text, NULL, list))
        return false;
    for (char *rest = list; rest;) {
        char *end = strsep(&rest, ",");
        const char *start = strsep(&end, "-");
        int first;
        int last;

        if (!cmd_parse_integer(start, lowest, highest, &first) ||
            !cmd_parse_integer(end ? end : start, first, highest, &last)) {
            cmd_say(0, "--slaves cannot be \"%s\"; give IDs from %d to %d, such as 1-10,32", text,
                    lowest, highest);
            return false;
        }
        for (int id = first; id <= last; id++)
            wanted[id] = true;
    }
    return true;
}

static bool parse_questions(const char *text, struct scan_options *options)
{
    char list[LIST_SIZE];
    char *address = list;

    memcpy(options->questions, usual_questions, sizeof usual_questions);
    options->question_count = text ? 1 : SCAN_MAX_QUESTIONS;
    if (!text)
        return true;
    if (!copy_list("ask", text, NULL, list))
        return false;
    const char *table = strsep(&address, ":");

    if (address)
        return line_options_parse_read(table, address, &options->questions[0]);
    cmd_say(0, "--ask cannot be \"%s\"; write it like inputRegister:0x3100", text);
    return false;
}

bool scan_options_parse(const struct cmd_call *call, struct scan_options *options)
{
    struct hw_line line;

    *options = (struct scan_options){0};
    if (!line_options_find(call, &line) || !parse_settings(call, line, options))
        return false;
    if (line.transport != HW_SERIAL && options->setting_count > 1) {
        cmd_say(0, "only a serial port can try several baud rates and formats; a converter has its "
                   "own settings");
        return false;
    }
    options->timeout = line.transport == HW_SERIAL ? SERIAL_TIMEOUT : NETWORK_TIMEOUT;
    return parse_slaves(cmd_value(call, "slaves"), &line, options->wanted) &&
           parse_questions(cmd_value(call, "ask"), options) &&
           cmd_duration(call, "timeout", &options->timeout);
}

#include "ipe/app/cmd/cmd.h"

#include "base/reader.h"
#include "base/text.h"
#include "sdt/flex.h"
#include "sdt/import.h"
#include "sdt/sdtxml.h"

#include <ctype.h>
#include <string.h>

#define MAX_FILE_SIZE ((size_t)8 << 20)
#define DEVICE_CLASS "device-class"

static bool read_answers(const struct cmd_call *call, struct sdt_import_options *options)
{
    /* Each in the order of its enum. */
    static const char *const numberings[] = {"zero", "one", "reference", NULL};
    static const char *const radixes[] = {"hex", "decimal", NULL};
    static const char *const scalings[] = {"multiplier", "divisor", "exponent", "decimals", NULL};
    static const char *const marks[] = {"point", "comma", NULL};
    static const char *const accesses[] = {"r", "rw", NULL};
    static const char *const limits[] = {"raw", "scaled", NULL};
    static const char *const pairings[] = {"join", "apart", NULL};
    static const char *const text_units[] = {"registers", "characters", NULL};
    const char *const tables[] = {sdt_table_names[0],
                                  sdt_table_names[1],
                                  sdt_table_names[2],
                                  sdt_table_names[3],
                                  [SDT_TABLE_BY_ACCESS] = "byAccess",
                                  NULL};

    return cmd_choice(call, "numbering", numberings, &options->numbering) &&
           cmd_choice(call, "radix", radixes, &options->radix) &&
           cmd_choice(call, "scale", scalings, &options->scaling) &&
           cmd_choice(call, "decimal", marks, &options->mark) &&
           cmd_choice(call, "table", tables, &options->table) &&
           cmd_choice(call, "type", sdt_type_names, &options->type) &&
           cmd_choice(call, "order", sdt_order_names, &options->order) &&
           cmd_choice(call, "access", accesses, &options->access) &&
           cmd_choice(call, "limits", limits, &options->limits) &&
           cmd_choice(call, "pairs", pairings, &options->pairing) &&
           cmd_choice(call, "strings", text_units, &options->text_unit) &&
           cmd_integer(call, "variant", 0, 99, &options->variant) &&
           cmd_integer(call, "base", 0, UINT16_MAX, &options->base) &&
           cmd_duration(call, "period", &options->period);
}

static void append_shell_word(struct buf *out, const char *word)
{
    bool is_plain = *word != '\0';

    for (const char *at = word; *at; at++)
        is_plain &= isalnum((unsigned char)*at) || strchr("-_./,=:+", *at);
    buf_puts(out, is_plain ? " " : " '");
    for (const char *at = word; *at; at++)
        buf_append(out, *at == '\'' ? "'\\''" : at, *at == '\'' ? 4 : 1);
    buf_puts(out, is_plain ? "" : "'");
}

/* The importer adds --columns itself, since its questions may extend that list. */
static void repeat_command(const struct cmd_call *call, struct buf *out)
{
    buf_puts(out, "modbus-ipe import");
    append_shell_word(out, call->operands[0]);
    for (const struct cmd_option *option = call->cmd->options; option->name; option++) {
        const char *value = cmd_value(call, option->name);
        if (!value || strcmp(option->name, "columns") == 0)
            continue;
        buf_printf(out, " --%s", option->name);
        if (option->argument)
            append_shell_word(out, value);
    }
}

static bool check_options(const struct sdt_import_options *options)
{
    const char *name = options->name;

    if (name && (!reader_is_name(name) || strchr(name, '.') || strcmp(name, SDT_READ_NAME) == 0))
        return cmd_say(
            false, "--name cannot be \"%s\"; use letters, digits, - and _, as in my-meter", name);
    if (options->device_class && !reader_is_name(options->device_class))
        return cmd_say(false,
                       "--" DEVICE_CLASS " cannot be \"%s\"; use letters and digits, as in "
                       "deviceHeatPump",
                       options->device_class);
    if (options->period > SDT_MAX_PERIOD)
        return cmd_say(false, "--period cannot be so long; give at most 31d");
    return true;
}

static int import_table(const struct cmd_call *call, const struct buf *bytes, const char *file)
{
    struct sdt_import_options options = sdt_import_defaults();
    struct diag_list notes = {0};
    struct diag_list problems = {0};
    struct buf profile = {0};
    struct buf command = {0};

    options.columns = cmd_value(call, "columns");
    options.types = cmd_value(call, "types");
    options.invalid = cmd_value(call, "invalid");
    options.sheet = cmd_value(call, "sheet");
    options.slave = cmd_value(call, "slave");
    options.repeat = cmd_value(call, "repeat");
    options.skip_bad_rows = cmd_value(call, "skip-bad-rows") != NULL;
    options.name = cmd_value(call, "name");
    options.device_class = cmd_value(call, DEVICE_CLASS);
    if (!read_answers(call, &options) || !check_options(&options))
        return CMD_BAD_USAGE;

    repeat_command(call, &command);
    options.command = buf_text(&command);
    bool done = sdt_import_table(&profile, buf_text(bytes), bytes->length, file, &options, &notes,
                                 &problems);
    fputs(buf_text(&notes.text), stderr);
    diag_free(&notes);
    buf_free(&command);
    return done ? cmd_print(&profile) : cmd_report(&problems);
}

static int import_xml(const struct cmd_call *call, const struct buf *bytes, const char *file)
{
    struct diag_list problems = {0};
    struct buf profile = {0};

    for (const struct cmd_option *option = call->cmd->options; option->name; option++) {
        if (cmd_value(call, option->name) && strcmp(option->name, DEVICE_CLASS) != 0)
            return cmd_say(CMD_BAD_USAGE, "--%s is for register tables, but %s is XML; remove it",
                           option->name, file);
    }
    if (!sdt_xml_import(&profile, bytes->data, bytes->length, file, cmd_value(call, DEVICE_CLASS),
                        &problems))
        return cmd_report(&problems);
    cmd_say(0, "SDT has no addresses; replace each null in the profile, then run \"check\"");
    return cmd_print(&profile);
}

static int run_import(const struct cmd_call *call)
{
    const char *file = strcmp(call->operands[0], "-") == 0 ? "/dev/stdin" : call->operands[0];
    struct diag_list problems = {0};
    struct buf bytes = {0};
    int status;

    if (!text_read_bytes(file, MAX_FILE_SIZE, &bytes, &problems))
        status = cmd_report(&problems);
    else if (sdt_xml_detect(buf_text(&bytes), bytes.length))
        status = import_xml(call, &bytes, file);
    else
        status = import_table(call, &bytes, file);
    buf_free(&bytes);
    return status;
}

const struct cmd cmd_import = {
    .name = "import",
    .synopsis = "[OPTION...] FILE",
    .summary = "Print a profile made from a register table, a device file or SDT XML",
    .details = "FILE is a table in CSV, TSV or XLSX, Home Assistant's Modbus YAML, an ha-solarman\n"
               "definition, a SunSpec model in JSON, or SDT XML; - is standard input.\n"
               "Try it without options: where a table can be read in two ways, the message names\n"
               "the option that settles it. Whatever is taken by convention is noted on stderr.",
    .options =
        {
            {"numbering", "FROM", "addresses count from zero, from one, or by reference (40001)",
             0},
            {"radix", "RADIX", "addresses without 0x or H are hex or decimal", 0},
            {"scale", "KIND", "a scale is a multiplier, divisor, exponent or decimals", 0},
            {"decimal", "MARK", "the decimal mark in numbers like 1,000: point or comma", 0},
            {"table", "TABLE", "for rows without one: holdingRegister, inputRegister, ...", 0},
            {"type", "TYPE", "for rows without one: uint16, int16, float32, ...", 0},
            {"order", "ORDER", "for rows without one: ABCD (default), CDAB, BADC or DCBA", 0},
            {"access", "ACCESS", "for rows without one: r (default) or rw", 0},
            {"columns", "LIST", "what columns hold, as in name=Signal,scale=5,ignore=Max", 0},
            {"types", "LIST", "what the table's type words mean, as in 1=int16,2=uint32", 0},
            {"limits", "KIND", "Min and Max are raw or scaled values", 0},
            {"pairs", "WHAT", "rows named high and low: join, or keep apart", 0},
            {"strings", "UNIT", "the n of string[n] counts registers or characters", 0},
            {"invalid", "RAW", "this value means no data, in the rows that mention it", 0},
            {"sheet", "SHEET", "a workbook's sheet, by name or by number from 1", 0},
            {"slave", "ID", "Home Assistant: the slave to import, as ID or HUB/ID", 0},
            {"variant", "N", "ha-solarman: the device's variant (mod), from 0", 0},
            {"base", "ADDRESS", "SunSpec: the zero-based address of the model's ID", 0},
            {"repeat", "LIST", "SunSpec: how often groups repeat, as in module=2", 0},
            {"skip-bad-rows", NULL, "leave out rows that cannot be imported, naming each", 0},
            {"name", "NAME", "the profile's name (default: that of its file)", 0},
            {DEVICE_CLASS, "ID", "its device class; in XML, the one to import", 0},
            {"period", "DURATION", "how often its modules are read (default: 10s)", 0},
        },
    .min_operands = 1,
    .max_operands = 1,
    .run = run_import,
};

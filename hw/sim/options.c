#include "hw/sim/options.h"

#include "hw/sim/behaviour.h"
#include "hw/sim/control.h"
#include "hw/sim/sunspec.h"
#include "hw/sim/words.h"
#include "sdt/profile.h"
#include "sdt/sunspec.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_BAUD 9600
#define DEFAULT_TURNAROUND (5 * USEC_PER_MS)
#define DEFAULT_HOUR 10
#define MAX_COMMANDS 256

const char sim_usage[] =
    "Usage: modbus-ipe-sim PORT [OPTION]... ID=PROFILE...\n"
    "Simulates Modbus slaves. A profile is a shipped one's name, or a path ending in .json.\n"
    "\n"
    "PORT is one of:\n"
    "  --pty LINK           a new pseudo-terminal, with a symbolic link to it\n"
    "  --tty DEVICE         an existing serial port\n"
    "  --tcp NUMBER         Modbus TCP on 127.0.0.1\n"
    "  --udp NUMBER         Modbus over UDP\n"
    "  --rtu-over-tcp NUMBER, --rtu-over-udp NUMBER\n"
    "                       a serial line behind a transparent converter\n"
    "\n"
    "Options:\n"
    "  --baud RATE          default: the first profile's, or 9600\n"
    "  --format FORMAT      8N1 (default), 8E1 and so on; with ASCII also 7E1 and so on\n"
    "  --framing FRAMING    rtu (default) or ascii\n"
    "  --check-baud         answer only a master that has set the same rate\n"
    "  --turnaround TIME    from a request's end to its reply's start; default 5ms\n"
    "  --hour HOUR          when the simulated day starts; default 10\n"
    "  --speed FACTOR       how fast it runs; default 1\n"
    "  --still              stop it, so that values no longer change with time\n"
    "  --log FILE           append a JSON line for each request\n"
    "  --do COMMAND         carry out a command at the start; may be repeated\n"
    "  --control            take commands on standard input, and stop at its end\n"
    "  --help, --version\n"
    "\n"
    "Commands: set, get, count, readable, unreadable, configure, fault, clear, echo, unplug and\n"
    "replug. The manual's page simulator.md describes them.\n"
    "\n"
    "Example: modbus-ipe-sim --pty solar.tty 1=epever-b\n";

static const struct option known_options[] = {
    {"pty", required_argument, NULL, 'p'},        {"tty", required_argument, NULL, 'y'},
    {"tcp", required_argument, NULL, 't'},        {"rtu-over-tcp", required_argument, NULL, 'r'},
    {"udp", required_argument, NULL, 'u'},        {"rtu-over-udp", required_argument, NULL, 'U'},
    {"framing", required_argument, NULL, 'F'},    {"baud", required_argument, NULL, 'b'},
    {"format", required_argument, NULL, 'f'},     {"check-baud", no_argument, NULL, 'k'},
    {"turnaround", required_argument, NULL, 'a'}, {"hour", required_argument, NULL, 'o'},
    {"speed", required_argument, NULL, 's'},      {"still", no_argument, NULL, 'i'},
    {"log", required_argument, NULL, 'l'},        {"do", required_argument, NULL, 'd'},
    {"control", no_argument, NULL, 'c'},          {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},          {NULL, 0, NULL, 0},
};

struct parser {
    struct sim *sim;
    struct sim_options *options;
    struct sim_words words;
    int ports;
    long baud;
    long hour;
    long speed;
    bool check_baud;
    usec_t turnaround;
    char *commands[MAX_COMMANDS];
    size_t command_count;
};

static bool take_terminal(struct parser *parser, const char *path, bool makes_pty)
{
    struct sim_port *port = &parser->sim->port;

    parser->ports++;
    port->makes_pty = makes_pty;
    return snprintf(port->line.address, HW_PATH_SIZE, "%s", path) < HW_PATH_SIZE ||
           sim_words_fail(&parser->words, "the port's path is too long; use at most %d bytes",
                          HW_PATH_SIZE - 1);
}

static bool take_socket(struct parser *parser, const char *text, enum hw_transport transport)
{
    struct hw_line *line = &parser->sim->port.line;
    long number = 0;

    if (!sim_words_number(&parser->words, text, "a port number", 1, UINT16_MAX, &number))
        return false;
    parser->ports++;
    line->transport = transport;
    line->tcp_port = (int)number;
    snprintf(line->address, HW_PATH_SIZE, "127.0.0.1:%ld", number);
    return true;
}

static bool take_format(struct parser *parser, const char *text)
{
    if (sim_words_choice(&parser->words, text, "a format", sdt_format_names) < 0)
        return false;
    parser->sim->port.line.seven_bits = text[0] == '7';
    parser->sim->port.line.parity = text[1];
    parser->sim->port.line.stop_bits = text[2] - '0';
    return true;
}

static bool take_framing(struct parser *parser, const char *text)
{
    static const char *const framings[] = {"rtu", "ascii", NULL};
    int framing = sim_words_choice(&parser->words, text, "a framing", framings);

    parser->sim->port.line.framing = framing == HW_ASCII ? HW_ASCII : HW_RTU;
    return framing >= 0;
}

static bool take_option(struct parser *parser, int option, const char *given)
{
    struct sim_words *words = &parser->words;

    switch (option) {
    case 'p':
    case 'y':
        return take_terminal(parser, optarg, option == 'p');
    case 't':
    case 'r':
        return take_socket(parser, optarg, option == 't' ? HW_TCP : HW_RTU_OVER_TCP);
    case 'u':
    case 'U':
        return take_socket(parser, optarg, option == 'u' ? HW_UDP : HW_RTU_OVER_UDP);
    case 'F':
        return take_framing(parser, optarg);
    case 'b':
        return sim_words_number(words, optarg, "a baud rate", 300, 1000000, &parser->baud);
    case 'f':
        return take_format(parser, optarg);
    case 'a':
        return sim_words_duration(words, optarg, "a turnaround", &parser->turnaround);
    case 'o':
        return sim_words_number(words, optarg, "an hour", 0, 23, &parser->hour);
    case 's':
        return sim_words_number(words, optarg, "a speed", 1, 100000, &parser->speed);
    case 'i':
        parser->speed = 0;
        return true;
    case 'k':
        return parser->check_baud = true;
    case 'l':
        parser->options->log_path = optarg;
        return true;
    case 'd':
        if (parser->command_count == MAX_COMMANDS)
            return sim_words_fail(words, "too many commands; send them with --control");
        parser->commands[parser->command_count++] = optarg;
        return true;
    case 'c':
        return parser->options->control = true;
    case 'h':
        return parser->options->help = true;
    case 'V':
        return parser->options->version = true;
    case ':':
        return sim_words_fail(words, "%s lacks its value; see --help", given);
    default:
        return sim_words_fail(words, "there is no option %s; see --help", given);
    }
}

static struct sdt_profile *load_profile(struct parser *parser, const char *reference)
{
    if (strcmp(reference, SUNSPEC_PROFILE) == 0)
        return sim_sunspec_profile();
    struct diag_list problems = {0};
    char *path = sdt_profile_locate(reference, ".");
    struct sdt_profile *profile = path ? sdt_profile_load(path, &problems) : NULL;

    if (!path)
        sim_words_fail(&parser->words,
                       "no profile \"%s\" is shipped; name one that is, or a path ending in .json",
                       reference);
    buf_puts(parser->words.answer, diag_text(&problems));
    diag_free(&problems);
    free(path);
    return profile;
}

static bool add_slave(struct parser *parser, char *argument)
{
    struct sim *sim = parser->sim;
    const char *id_text = strsep(&argument, "=");
    bool tcp = hw_line_has_mbap(&sim->port.line);
    long id = 0;

    if (!argument)
        return sim_words_fail(&parser->words, "\"%s\" is not ID=PROFILE; write it like 1=epever-b",
                              id_text);
    if (!sim_words_number(&parser->words, id_text, "a slave ID", tcp ? 0 : 1, UINT8_MAX, &id))
        return false;
    if (sim->slaves[id])
        return sim_words_fail(&parser->words, "slave %ld is given twice; change one ID", id);
    struct sdt_profile *profile = load_profile(parser, argument);

    if (!profile)
        return false;
    if (!parser->baud)
        parser->baud = profile->baud ? profile->baud : DEFAULT_BAUD;
    struct sim_slave *slave = sim->slaves[id] = sim_slave_new((int)id, profile);

    if (!slave)
        return sim_words_fail(&parser->words, "out of memory; simulate fewer slaves");
    slave->turnaround = parser->turnaround;
    slave->baud = parser->check_baud ? (int)parser->baud : 0;
    sim_behaviour_start(slave, sim->start_time);
    return true;
}

static bool populate(struct parser *parser, int count, char **slaves)
{
    struct sim *sim = parser->sim;

    if (parser->ports != 1 || count == 0)
        return sim_words_fail(&parser->words, "one port and at least one slave are needed; try "
                                              "--pty solar.tty 1=epever-b, or see --help");
    if (sim->port.line.framing == HW_ASCII && hw_line_has_mbap(&sim->port.line))
        return sim_words_fail(
            &parser->words,
            "ASCII is for a serial line; use --pty, --tty, --rtu-over-tcp or --rtu-over-udp");
    if (sim->port.line.seven_bits && sim->port.line.framing != HW_ASCII)
        return sim_words_fail(&parser->words, "RTU needs 8 data bits; give --framing ascii");
    sim->started = clock_monotonic();
    sim->start_time = 3600.0 * (double)parser->hour;
    sim->speed = (double)parser->speed;
    for (int i = 0; i < count; i++) {
        if (!add_slave(parser, slaves[i]))
            return false;
    }
    sim->port.line.baud = (int)parser->baud;
    if (!sim_port_knows_baud(parser->baud))
        return sim_words_fail(&parser->words, "%ld baud is not standard; use a rate such as 9600",
                              parser->baud);
    for (size_t i = 0; i < parser->command_count; i++) {
        buf_free(parser->words.answer);
        if (!sim_control(sim, parser->commands[i], parser->words.answer))
            return false;
    }
    return true;
}

bool sim_options_parse(int argc, char **argv, struct sim *sim, struct sim_options *options,
                       struct buf *problem)
{
    struct parser parser = {.sim = sim,
                            .options = options,
                            .words.answer = problem,
                            .hour = DEFAULT_HOUR,
                            .speed = 1,
                            .turnaround = DEFAULT_TURNAROUND};

    sim_port_init(&sim->port);
    take_format(&parser, "8N1");
    for (int option; (option = getopt_long(argc, argv, ":h", known_options, NULL)) != -1;) {
        if (!take_option(&parser, option, argv[optind - 1]))
            return false;
    }
    return options->help || options->version || populate(&parser, argc - optind, argv + optind);
}

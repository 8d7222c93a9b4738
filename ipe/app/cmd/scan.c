/* The command `scan`: which settings it tries, in what order, and what it tells the user. */
#include "ipe/app/cmd/cmd.h"

#include "ipe/app/cmd/line_options.h"
#include "ipe/app/cmd/scan_options.h"
#include "ipe/app/cmd/scan_output.h"
#include "ipe/app/config/syntax.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_FINDS 512
#define ERASE_LINE "\r\033[K"
#define PLAIN_PROGRESS_INTERVAL (10 * USEC_PER_SEC)
#define LONG_SCAN (120 * USEC_PER_SEC)
#define WORDS_SIZE 32

struct scan {
    struct scan_options options;
    struct search search;
    bool tries_all;
    size_t setting;                      /* the present one */
    usec_t left;                         /* at most, if nobody answers */
    bool redraws;                        /* the progress line, on a terminal */
    usec_t reported;                     /* when progress was last shown otherwise */
    struct search_find finds[MAX_FINDS]; /* by setting, then ID */
    size_t find_count;
};

static const char *rough_duration(usec_t duration, char text[WORDS_SIZE])
{
    int seconds = duration > 0 ? (int)(duration / USEC_PER_SEC) + 1 : 1;

    if (duration < LONG_SCAN)
        snprintf(text, WORDS_SIZE, "%d s", seconds);
    else
        snprintf(text, WORDS_SIZE, "%d min", (seconds + 30) / 60);
    return text;
}

/* " at 9600 baud, 8N1"; nothing on Modbus TCP. */
static const char *at_setting(const struct hw_line *line, char text[WORDS_SIZE])
{
    snprintf(text, WORDS_SIZE, " at %d baud, %s", line->baud, syntax_format_of(line));
    return hw_line_has_mbap(line) ? "" : text;
}

static void erase_progress(const struct scan *scan)
{
    if (scan->redraws)
        fputs(ERASE_LINE, stderr);
}

static bool show_progress(void *context, int id)
{
    struct scan *scan = context;
    const struct hw_line *line = &scan->options.settings[scan->setting];
    char setting[WORDS_SIZE];
    char left[WORDS_SIZE];

    if (scan->redraws || clock_monotonic() >= scan->reported + PLAIN_PROGRESS_INTERVAL) {
        erase_progress(scan);
        fprintf(stderr, "Asking slave %d%s; %zu found, up to %s left%s", id,
                at_setting(line, setting), scan->find_count, rough_duration(scan->left, left),
                scan->redraws ? "" : "\n");
        scan->reported = clock_monotonic();
    }
    scan->left -= search_question_time(&scan->search, line);
    return !cmd_interrupted();
}

static void take_find(void *context, const struct search_find *find)
{
    struct scan *scan = context;
    char setting[WORDS_SIZE];

    erase_progress(scan);
    fprintf(stderr, "Slave %d answers%s: ", find->id, at_setting(&find->line, setting));
    for (size_t i = 0; i < find->fit_count; i++)
        fprintf(stderr, "%s%s", i ? " or " : "it looks like ", find->fits[i]->name);
    fputs(find->fit_count ? "\n" : "no shipped profile fits\n", stderr);
    if (scan->find_count == MAX_FINDS)
        return;
    struct search_find *place = &scan->finds[scan->find_count++];

    for (; place > scan->finds && place[-1].id > find->id &&
           hw_line_equal(&place[-1].line, &find->line);
         place--)
        place[0] = place[-1];
    *place = *find;
}

static void report_garbled(void *context, const struct hw_result *result)
{
    erase_progress(context);
    cmd_say(0, "%s; two slaves with one ID also sound like this", result->message);
}

static int count_wanted(const bool wanted[SEARCH_IDS])
{
    int count = 0;

    for (int id = 0; id < SEARCH_IDS; id++)
        count += wanted[id];
    return count;
}

static int first_wanted(const bool wanted[SEARCH_IDS])
{
    int id = 0;

    while (!wanted[id])
        id++;
    return id;
}

static usec_t time_from(const struct scan *scan, size_t setting)
{
    const struct scan_options *options = &scan->options;
    usec_t time = 0;

    for (; setting < options->setting_count; setting++)
        time += search_question_time(&scan->search, &options->settings[setting]);
    return time * count_wanted(options->wanted) * (usec_t)options->question_count;
}

static void announce(const struct scan *scan)
{
    const struct scan_options *options = &scan->options;
    int count = count_wanted(options->wanted);
    struct buf address = {0};
    char text[WORDS_SIZE];

    syntax_print_address(&address, &options->settings[0]);
    fprintf(stderr, "Scanning %d slave ID%s on %s", count, count == 1 ? "" : "s",
            buf_text(&address));
    buf_free(&address);
    if (options->setting_count == 1)
        fputs(at_setting(&options->settings[0], text), stderr);
    else
        fprintf(stderr, " at %zu settings", options->setting_count);
    fprintf(stderr, ": up to about %s. Ctrl-C ends it early.\n",
            rough_duration(time_from(scan, 0), text));
    if (time_from(scan, 0) > LONG_SCAN)
        fputs("Fewer IDs, as with --slaves 1-10, make it quicker.\n", stderr);
}

/* Most slaves come with ID 1, so one question at each setting usually finds the right one. */
static void put_likely_setting_first(struct scan *scan)
{
    struct hw_line *settings = scan->options.settings;
    int id = first_wanted(scan->options.wanted);

    for (size_t i = 0; i < scan->options.setting_count && !cmd_interrupted(); i++) {
        const struct hw_line line = settings[i];

        if (search_ask_once(&scan->search, &line, id)) {
            memmove(&settings[1], &settings[0], i * sizeof line);
            settings[0] = line;
            return;
        }
    }
}

/* Units 248 to 254 are reserved, so a server that answers them ignores the unit altogether. */
static void ask_a_lone_server_once(struct scan *scan)
{
    struct scan_options *options = &scan->options;
    int id = first_wanted(options->wanted);

    if (count_wanted(options->wanted) == 1 ||
        !search_ask_once(&scan->search, &options->settings[0], 248) ||
        !search_ask_once(&scan->search, &options->settings[0], 254))
        return;
    fprintf(stderr, "The server answers to any unit ID, so only %d is asked.\n", id);
    memset(options->wanted, 0, sizeof options->wanted);
    options->wanted[id] = true;
}

static bool try_setting(struct scan *scan)
{
    const struct hw_line *line = &scan->options.settings[scan->setting];
    bool wanted[SEARCH_IDS];
    struct hw_result result;

    memcpy(wanted, scan->options.wanted, sizeof wanted);
    for (size_t i = 0; i < scan->find_count; i++) {
        /* Many slaves answer in more formats than their own. */
        if (scan->finds[i].line.baud == line->baud)
            wanted[scan->finds[i].id] = false;
    }
    scan->left = time_from(scan, scan->setting);
    bool usable = search_line(&scan->search, line, wanted, &result);

    erase_progress(scan);
    if (!usable)
        cmd_say(0, "%s", result.message);
    return usable;
}

static bool try_settings(struct scan *scan)
{
    if (scan->options.setting_count > 1)
        put_likely_setting_first(scan);
    if (hw_line_has_mbap(&scan->options.settings[0]))
        ask_a_lone_server_once(scan);
    for (; scan->setting < scan->options.setting_count && !cmd_interrupted(); scan->setting++) {
        if (scan->find_count > 0 && !scan->tries_all) {
            fputs("The other settings were not tried; --all tries them too.\n", stderr);
            break;
        }
        if (!try_setting(scan))
            return false;
    }
    return true;
}

static void print_json(const struct scan *scan, struct buf *out)
{
    buf_puts(out, "{\"slaves\":[");
    for (const struct search_find *find = scan->finds; find < scan->finds + scan->find_count;
         find++) {
        buf_json_next(out);
        buf_printf(out, "{\"slaveID\":%d,", find->id);
        if (!hw_line_has_mbap(&find->line))
            buf_printf(out, "\"baud\":%d,\"format\":\"%s\",", find->line.baud,
                       syntax_format_of(&find->line));
        buf_puts(out, "\"profiles\":[");
        for (size_t i = 0; i < find->fit_count; i++) {
            buf_json_next(out);
            buf_json_string(out, find->fits[i]->name);
        }
        buf_puts(out, "]}");
    }
    buf_puts(out, "]}\n");
}

static void explain_silence(const struct scan_options *options)
{
    bool is_serial = options->settings[0].transport == HW_SERIAL;

    cmd_say(
        0,
        "no slave answered; %s%stry a longer --timeout, or --ask for a register that the slave has",
        is_serial ? "check the power, swap A and B, " : "",
        is_serial && options->setting_count == 1 ? "try --baud auto --format auto, " : "");
}

static int scan_and_print(struct scan *scan, const struct cmd_call *call)
{
    struct shipped shipped;
    struct buf out = {0};

    if (!line_options_may_use(call, &scan->options.settings[0]))
        return CMD_FAILED;
    shipped_load(&shipped); /* slaves can be found without them */
    scan->search = (struct search){
        .questions = scan->options.questions,
        .question_count = scan->options.question_count,
        .timeout = scan->options.timeout,
        .shipped = &shipped,
        .show_frames = cmd_value(call, "frames") != NULL,
        .context = scan,
        .going_on = show_progress,
        .found = take_find,
        .garbled = report_garbled,
    };
    scan->tries_all = cmd_value(call, "all") != NULL;
    scan->redraws = isatty(STDERR_FILENO) && !scan->search.show_frames;
    scan->reported = clock_monotonic();
    cmd_defer_interrupts();
    announce(scan);
    bool usable = try_settings(scan);

    if (cmd_interrupted())
        fputs("Stopped early.\n", stderr);
    else if (usable && scan->find_count == 0)
        explain_silence(&scan->options);
    if (cmd_value(call, "json"))
        print_json(scan, &out);
    else if (scan->find_count > 0)
        scan_output_print(&out, scan->finds, scan->find_count);
    shipped_free(&shipped);
    return cmd_print(&out) == CMD_OK && usable && scan->find_count > 0 ? CMD_OK : CMD_FAILED;
}

static int run_scan(const struct cmd_call *call)
{
    struct scan *scan = calloc(1, sizeof *scan);

    if (!scan)
        return cmd_say(CMD_FAILED, "out of memory");
    int status =
        scan_options_parse(call, &scan->options) ? scan_and_print(scan, call) : CMD_BAD_USAGE;

    free(scan);
    return status;
}

const struct cmd cmd_scan = {
    .name = "scan",
    .synopsis = "LINE [OPTION...]",
    .summary = "Find slaves, and print a gateway file to start from",
    .details = LINE_OPTIONS_DETAILS
    "\n"
    "It sends reads only. Progress goes to stderr, and the file to stdout:\n\n"
    "  modbus-ipe scan --port /dev/ttyUSB0 --baud auto > gateway.json",
    .options =
        {
            LINE_OPTIONS,
            {"baud", "RATE,...|auto", "default 9600, or the bus's", 'b'},
            {"format", "FORMAT,...|auto", "default 8N1, or the bus's", 0},
            {"all", NULL, "go on to other settings after one has found slaves", 0},
            {"slaves", "IDS", "such as 1-10,32 (default 1-247)", 's'},
            {"timeout", "DURATION", "for each reply (default 100ms, over TCP 300ms)", 0},
            {"ask", "TABLE:ADDRESS", "the register to ask for", 0},
            CMD_JSON_OPTION,
        },
    .run = run_scan,
};

#include "hw/sim/control.h"

#include "hw/sim/words.h"

#include <errno.h>
#include <string.h>

#define MAX_TIMES 1000000000

/* Each list is in the order of its enum. */
static const char *const hole_answers[] = {"exception", "zero", "silent", NULL};
static const char *const fault_targets[] = {"any", "read", "write", NULL};
static const char *const oversize_answers[] = {"exception", "silent", NULL};
static const char *const switches[] = {"off", "on", NULL};

struct command {
    struct sim *sim;
    struct sim_slave *slave;
    struct sim_words words;
};

static char *next(struct command *command)
{
    return sim_words_next(&command->words);
}

static bool take_slave(struct command *command)
{
    long id = 0;

    if (!sim_words_number(&command->words, next(command), "a slave ID", 0, SIM_UNITS - 1, &id))
        return false;
    command->slave = command->sim->slaves[id];
    return command->slave ||
           sim_words_fail(&command->words, "there is no slave %ld; name one that was started", id);
}

static bool names_point(const struct command *command)
{
    const char *rest = command->words.rest;

    return rest[strcspn(rest, "/ ")] == '/';
}

static const struct sdt_point *take_point(struct command *command)
{
    const char *path = next(command);
    const struct sdt_point *point = path ? sdt_resolve(command->slave->profile, NULL, path) : NULL;

    if (!point)
        sim_words_fail(&command->words, "there is no point %s; give a module/point of %s",
                       path ? path : "", command->slave->profile->path);
    return point;
}

/* Takes a table and an address. NULL on failure. */
static struct sim_cell *take_cell(struct command *command, enum sdt_table *table, long *address)
{
    int index = sim_words_choice(&command->words, next(command), "a table", sdt_table_names);

    if (index < 0 ||
        !sim_words_number(&command->words, next(command), "an address", 0, UINT16_MAX, address))
        return NULL;
    *table = (enum sdt_table)index;
    return &command->slave->cells[index][*address];
}

/* Takes a table, an address and, if one follows, a count. */
static struct sim_cell *take_range(struct command *command, long *count)
{
    enum sdt_table table;
    long address = 0;
    struct sim_cell *cells = take_cell(command, &table, &address);
    const char *word = next(command);

    *count = 1;
    if (cells && word &&
        !sim_words_number(&command->words, word, "a count", 1, SIM_ADDRESSES - address, count))
        return NULL;
    return cells && sim_words_end(&command->words) ? cells : NULL;
}

static bool set_point(struct command *command)
{
    const struct sdt_point *point = take_point(command);
    char *text = command->words.rest;
    size_t length = strlen(text);
    char reason[SDT_REASON_SIZE];

    if (!point)
        return false;
    if (length >= 2 && text[0] == '"' && text[length - 1] == '"') {
        text[length - 1] = '\0';
        text++;
    }
    return sim_slave_store_text(command->slave, point, text, true, reason) ||
           sim_words_fail(&command->words, "%s", reason);
}

static bool set_cells(struct command *command)
{
    enum sdt_table table = SDT_COIL;
    long address = 0;
    struct sim_cell *cells = take_cell(command, &table, &address);
    bool bits = sdt_table_is_bits(table);
    long values[MODBUS_MAX_READ_REGISTERS];
    long count = 0;

    if (!cells)
        return false;
    do {
        if (!sim_words_number(&command->words, next(command), "a value", bits ? 0 : INT16_MIN,
                              bits ? 1 : UINT16_MAX, &values[count++]))
            return false;
    } while (*command->words.rest && count < MODBUS_MAX_READ_REGISTERS &&
             address + count < SIM_ADDRESSES);
    if (!sim_words_end(&command->words))
        return false;
    for (long i = 0; i < count; i++) {
        cells[i].value = (uint16_t)values[i];
        cells[i].pinned = true;
    }
    return true;
}

static bool do_set(struct command *command)
{
    if (!take_slave(command) || !(names_point(command) ? set_point : set_cells)(command))
        return false;
    sim_refresh(command->sim, command->slave);
    return true;
}

static bool get_point(struct command *command)
{
    const struct sdt_point *point = take_point(command);
    char value[SDT_VALUE_SIZE];

    if (!point || !sim_words_end(&command->words))
        return false;
    buf_puts(command->words.answer, sim_slave_get(command->slave, point, value) ? value : "null");
    return true;
}

static bool do_get(struct command *command)
{
    long count = 0;

    if (!take_slave(command))
        return false;
    sim_refresh(command->sim, command->slave);
    if (names_point(command))
        return get_point(command);
    const struct sim_cell *cells = take_range(command, &count);

    for (long i = 0; cells && i < count; i++)
        buf_printf(command->words.answer, "%s%d", i ? " " : "", cells[i].value);
    return cells != NULL;
}

static bool do_count(struct command *command)
{
    const struct sdt_point *point = take_slave(command) ? take_point(command) : NULL;
    struct sim_slave *slave = command->slave;

    if (!point || !sim_words_end(&command->words))
        return false;
    if (point->kind == SDT_KIND_BOOLEAN || point->kind == SDT_KIND_STRING || point->formula)
        return sim_words_fail(&command->words, "%s cannot count; choose a number", point->name);
    if (slave->counter_count == SIM_MAX_COUNTERS)
        return sim_words_fail(&command->words, "the slave has %d counters; use another slave",
                              SIM_MAX_COUNTERS);
    slave->counters[slave->counter_count++] = point;
    return true;
}

static bool set_readable(struct command *command, bool readable)
{
    long count = 0;
    struct sim_cell *cells = take_slave(command) ? take_range(command, &count) : NULL;

    for (long i = 0; cells && i < count; i++)
        cells[i].readable = readable;
    return cells != NULL;
}

static bool do_readable(struct command *command)
{
    return set_readable(command, true);
}

static bool do_unreadable(struct command *command)
{
    return set_readable(command, false);
}

static bool configure_limit(struct sim_words *words, const char *value, uint16_t *limit)
{
    long number = 0;

    if (!sim_words_number(words, value, "a limit", 0, MODBUS_MAX_READ_BITS, &number))
        return false;
    *limit = (uint16_t)number;
    return true;
}

static bool configure_function(struct sim_words *words, const char *value, uint16_t *function)
{
    long number = 0;

    if (!sim_words_number(words, value, "a function code", 0, INT8_MAX, &number))
        return false;
    *function = (uint16_t)number;
    return true;
}

static bool configure_baud(struct sim_words *words, const char *value, int *baud)
{
    long number = 0;

    if (!sim_words_number(words, value, "a baud rate", 0, 1000000, &number))
        return false;
    if (number != 0 && !sim_port_knows_baud(number))
        return sim_words_fail(words, "%ld baud is not standard; use a rate such as 9600", number);
    *baud = (int)number;
    return true;
}

static bool configure(struct sim_slave *slave, struct sim_words *words, char *word)
{
    enum {
        HOLES,
        OVERSIZE,
        TURNAROUND,
        PAUSE,
        MAX_REGISTERS,
        MAX_BITS,
        BAUD,
        WHOLE_READS,
        LACKS,
        WRITE_LAG
    };
    static const char *const keys[] = {"holes",         "oversize",  "turnaround", "pause",
                                       "max-registers", "max-bits",  "baud",       "whole-reads",
                                       "lacks",         "write-lag", NULL};
    char *value = NULL;
    int choice = -1;

    switch (sim_words_setting(words, word, keys, &value)) {
    case HOLES:
        choice = sim_words_choice(words, value, "an answer", hole_answers);
        slave->holes = choice < 0 ? slave->holes : (enum sim_holes)choice;
        return choice >= 0;
    case OVERSIZE:
        choice = sim_words_choice(words, value, "an answer", oversize_answers);
        slave->silent_when_oversized = choice < 0 ? slave->silent_when_oversized : choice;
        return choice >= 0;
    case TURNAROUND:
        return sim_words_duration(words, value, "a turnaround", &slave->turnaround);
    case PAUSE:
        return sim_words_duration(words, value, "a pause", &slave->rules.pause);
    case MAX_REGISTERS:
        return configure_limit(words, value, &slave->rules.max_registers);
    case MAX_BITS:
        return configure_limit(words, value, &slave->rules.max_bits);
    case BAUD:
        return configure_baud(words, value, &slave->baud);
    case WHOLE_READS:
        return configure_limit(words, value, &slave->whole_reads);
    case LACKS:
        return configure_function(words, value, &slave->lacks);
    case WRITE_LAG:
        return sim_words_duration(words, value, "a lag", &slave->lag.delay);
    default:
        return false;
    }
}

static bool do_configure(struct command *command)
{
    bool sound = take_slave(command);

    while (sound && *command->words.rest)
        sound = configure(command->slave, &command->words, next(command));
    return sound;
}

static bool shape_fault(struct sim_fault *fault, struct sim_words *words, char *word)
{
    enum {
        TARGET,
        ADDRESS,
        SKIP,
        TIMES,
        CODE,
        MAX_VALUE,
        DELAY
    };
    static const char *const keys[] = {"on",   "address", "skip",  "times",
                                       "code", "max",     "delay", NULL};
    char *value = NULL;
    int choice = -1;

    switch (sim_words_setting(words, word, keys, &value)) {
    case TARGET:
        choice = sim_words_choice(words, value, "a kind of request", fault_targets);
        fault->on = choice < 0 ? fault->on : (enum sim_fault_target)choice;
        return choice >= 0;
    case ADDRESS:
        return sim_words_number(words, value, "an address", 0, UINT16_MAX, &fault->address);
    case SKIP:
        return sim_words_number(words, value, "a count", 0, MAX_TIMES, &fault->skip);
    case TIMES:
        return sim_words_number(words, value, "a count", 1, MAX_TIMES, &fault->times);
    case CODE:
        return sim_words_number(words, value, "an exception code", 1, UINT8_MAX, &fault->code);
    case MAX_VALUE:
        return sim_words_number(words, value, "a value", 0, UINT16_MAX, &fault->max);
    case DELAY:
        return sim_words_duration(words, value, "a delay", &fault->delay);
    default:
        return false;
    }
}

static bool do_fault(struct command *command)
{
    struct sim_words *words = &command->words;
    struct sim_fault fault = {.address = -1,
                              .times = -1,
                              .code = MODBUS_EXCEPTION_SLAVE_OR_SERVER_FAILURE,
                              .delay = USEC_PER_SEC};

    if (!take_slave(command))
        return false;
    int kind = sim_words_choice(words, next(command), "a fault", sim_fault_names);

    if (kind < 0)
        return false;
    fault.kind = (enum sim_fault_kind)kind;
    while (*words->rest) {
        if (!shape_fault(&fault, words, next(command)))
            return false;
    }
    return sim_faults_add(&command->slave->faults, &fault) ||
           sim_words_fail(words, "the slave has %d faults; clear them first", SIM_MAX_FAULTS);
}

static bool do_clear(struct command *command)
{
    if (!take_slave(command) || !sim_words_end(&command->words))
        return false;
    command->slave->faults.count = 0;
    return true;
}

static bool do_echo(struct command *command)
{
    int on = sim_words_choice(&command->words, next(command), "a state", switches);

    if (on < 0 || !sim_words_end(&command->words))
        return false;
    command->sim->port.line.echo = on;
    return true;
}

static bool do_unplug(struct command *command)
{
    if (!sim_words_end(&command->words))
        return false;
    sim_port_unplug(&command->sim->port);
    sim_wire_prune(&command->sim->wire);
    return true;
}

static bool do_replug(struct command *command)
{
    if (!do_unplug(command))
        return false;
    return sim_port_plug(&command->sim->port) ||
           sim_words_fail(&command->words, "cannot open the port: %s; try again", strerror(errno));
}

bool sim_control(struct sim *sim, char *line, struct buf *answer)
{
    static const char *const names[] = {"set",        "get",       "count",  "readable",
                                        "unreadable", "configure", "fault",  "clear",
                                        "echo",       "unplug",    "replug", NULL};
    static bool (*const actions[])(struct command *) = {
        do_set,   do_get,   do_count, do_readable, do_unreadable, do_configure,
        do_fault, do_clear, do_echo,  do_unplug,   do_replug};
    struct command command = {.sim = sim, .words = {line, answer}};
    int index = sim_words_choice(&command.words, next(&command), "a command", names);

    return index >= 0 && actions[index](&command);
}

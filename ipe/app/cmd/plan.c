#include "ipe/app/cmd/cmd.h"

#include "base/state.h"
#include "base/table.h"
#include "hw/plan.h"
#include "ipe/app/cmd/sunspec.h"
#include "ipe/app/config/syntax.h"

#include <stdlib.h>

#define STRATEGIES (HW_OPTIMAL + 1)
#define NONE_CHOSEN (-1)

struct totals {
    size_t requests;
    usec_t cycle;
    double load;
};

struct report {
    const struct config *config;
    int chosen; /* by --strategy */
    bool as_json;
    struct buf out;                   /* in JSON, the elements of "requests" */
    struct buf buses;                 /* likewise of "buses" */
    struct table table;               /* the present bus's requests */
    struct totals totals[STRATEGIES]; /* the present bus's */
};

static double milliseconds(usec_t duration)
{
    return (double)duration / USEC_PER_MS;
}

static int strategy_of(const struct report *report, const struct config_bus *bus)
{
    return report->chosen == NONE_CHOSEN ? (int)bus->line.strategy : report->chosen;
}

static bool is_listed(const struct report *report, int strategy)
{
    return report->chosen == NONE_CHOSEN || report->chosen == strategy;
}

static void add_json_requests(struct report *report, const struct config_bus *bus,
                              const struct config_device *device, const struct hw_read_plan *plan)
{
    for (size_t i = 0; i < plan->count; i++) {
        const struct hw_planned_read *read = &plan->reads[i];

        buf_printf(&report->out,
                   "%s\n{\"bus\":\"%s\",\"device\":\"%s\",\"slaveID\":%d,\"functionCode\":%d,"
                   "\"address\":%d,\"count\":%d,\"dataPoints\":%zu,\"costMs\":%.3f}",
                   report->out.length ? "," : "", bus->name, device->name, device->slave.id,
                   read->request.function, read->request.address, read->request.count,
                   read->point_count, milliseconds(read->cost));
    }
}

static void add_json_totals(struct report *report, const struct config_bus *bus)
{
    struct buf *out = &report->buses;

    buf_printf(out, "%s\n{\"name\":\"%s\",\"strategy\":\"%s\",\"strategies\":{",
               out->length ? "," : "", bus->name, syntax_strategies[strategy_of(report, bus)]);
    for (int s = 0; s < STRATEGIES; s++) {
        const struct totals *totals = &report->totals[s];

        buf_json_key(out, syntax_strategies[s]);
        buf_printf(out, "{\"requests\":%zu,\"cycleMs\":%.3f,\"load\":%.4f,\"fits\":%s}",
                   totals->requests, milliseconds(totals->cycle), totals->load,
                   totals->load <= 1 ? "true" : "false");
    }
    buf_puts(out, "}}");
}

/* Orders by table, address and count; a plan that is used up comes last. */
static uint64_t rank(const struct hw_read_plan *plan, size_t index)
{
    if (index == plan->count)
        return UINT64_MAX;
    const struct hw_planned_read *read = &plan->reads[index];

    return (uint64_t)read->table << 32 | (uint64_t)read->request.address << 16 |
           read->request.count;
}

static void start_row(struct table *table, const struct config_device *device,
                      const struct hw_planned_read *read)
{
    table_cell(table, "%s", device->name);
    table_cell(table, "%d", device->slave.id);
    table_cell(table, "%02d %s", read->request.function, sdt_table_name(read->table));
    table_cell(table, "0x%04X", read->request.address);
    table_cell(table, "%d", read->request.count);
}

/* Merges the plans: each request has one row, with its cost under each strategy that sends it. */
static void add_rows(struct report *report, const struct config_device *device,
                     const struct hw_read_plan plans[STRATEGIES])
{
    size_t next[STRATEGIES] = {0};

    for (;;) {
        uint64_t least = UINT64_MAX;
        const struct hw_planned_read *read = NULL;

        for (int s = 0; s < STRATEGIES; s++) {
            if (is_listed(report, s) && rank(&plans[s], next[s]) < least) {
                least = rank(&plans[s], next[s]);
                read = &plans[s].reads[next[s]];
            }
        }
        if (!read)
            return;
        start_row(&report->table, device, read);
        for (int s = 0; s < STRATEGIES; s++) {
            if (!is_listed(report, s))
                continue;
            if (rank(&plans[s], next[s]) == least)
                table_cell(&report->table, "%.1f ms", milliseconds(plans[s].reads[next[s]++].cost));
            else
                table_cell(&report->table, "%s", "");
        }
    }
}

static void plan_device(struct report *report, const struct config_bus *bus,
                        const struct config_device *device)
{
    char *learned = state_load(report->config->state_dir, STATE_LEARNED, device->name);
    struct hw_line line = bus->line;
    const struct hw_plan_input input = {&line, &device->slave, device->profile, learned};
    struct hw_read_plan plans[STRATEGIES] = {0};

    for (int s = 0; s < STRATEGIES; s++) {
        line.strategy = (enum hw_strategy)s;
        double load = hw_plan_load(&input, NULL);

        if (load < 0 || !hw_plan_reads(&input, NULL, &plans[s]))
            report->out.failed = true;
        report->totals[s].requests += plans[s].count;
        report->totals[s].cycle += plans[s].cost;
        report->totals[s].load += load;
    }
    if (report->as_json)
        add_json_requests(report, bus, device, &plans[strategy_of(report, bus)]);
    else
        add_rows(report, device, plans);
    for (int s = 0; s < STRATEGIES; s++)
        hw_read_plan_free(&plans[s]);
    free(learned);
}

static void print_heading(struct report *report, const struct config_bus *bus)
{
    static const char *const columns[] = {"device", "slave", "function", "address", "count", NULL};
    const struct hw_line *line = &bus->line;

    buf_printf(&report->out, "%sBus %s: ", report->out.length ? "\n" : "", bus->name);
    syntax_print_address(&report->out, line);
    if (!hw_line_has_mbap(line))
        buf_printf(&report->out, ", %d baud, %s", line->baud, syntax_format_of(line));
    if (line->framing == HW_ASCII)
        buf_puts(&report->out, ", ASCII");
    buf_printf(&report->out, ", strategy %s\n\n", syntax_strategies[line->strategy]);

    report->table.alignment = report->chosen == NONE_CHOSEN ? "lrllrrrr" : "lrllrr";
    table_heading(&report->table, columns);
    for (int s = 0; s < STRATEGIES; s++) {
        if (is_listed(report, s))
            table_cell(&report->table, "%s", syntax_strategies[s]);
    }
}

static void print_totals(struct report *report, const struct config_bus *bus)
{
    const struct totals *totals = report->totals;
    struct table table = {.alignment = "lrrr"};

    table_cell(&table, "%s", "");
    table_heading(&table, syntax_strategies);
    table_cell(&table, "requests");
    for (int s = 0; s < STRATEGIES; s++)
        table_cell(&table, "%zu", totals[s].requests);
    table_cell(&table, "cycle time");
    for (int s = 0; s < STRATEGIES; s++)
        table_cell(&table, "%.1f ms", milliseconds(totals[s].cycle));
    table_cell(&table, "bus load");
    for (int s = 0; s < STRATEGIES; s++)
        table_cell(&table, "%.1f%%", totals[s].load * 100);
    table_cell(&table, "periods fit");
    for (int s = 0; s < STRATEGIES; s++)
        table_cell(&table, "%s", totals[s].load <= 1 ? "yes" : "no");
    buf_puts(&report->out, "\n");
    table_finish(&table, &report->out);

    if (totals[strategy_of(report, bus)].load > 1)
        buf_puts(&report->out, "\nThis bus cannot keep its periods. Lengthen them, raise the baud "
                               "rate, or move devices to another bus.\n");
}

static void plan_bus(struct report *report, const struct config_bus *bus)
{
    for (int s = 0; s < STRATEGIES; s++)
        report->totals[s] = (struct totals){0};
    if (!report->as_json)
        print_heading(report, bus);
    for (size_t d = 0; d < bus->device_count; d++)
        plan_device(report, bus, &bus->devices[d]);
    if (report->as_json) {
        add_json_totals(report, bus);
    } else {
        table_finish(&report->table, &report->out);
        print_totals(report, bus);
    }
}

static int run_plan(const struct cmd_call *call)
{
    struct report report = {.chosen = NONE_CHOSEN, .as_json = cmd_value(call, "json") != NULL};
    struct buf json = {0};

    if (!cmd_choice(call, "strategy", syntax_strategies, &report.chosen))
        return CMD_BAD_USAGE;
    struct config *config = cmd_load_config(call);

    if (!config)
        return CMD_BAD_USAGE;
    sunspec_use_stored(config, true);
    report.config = config;
    for (size_t b = 0; b < config->bus_count; b++)
        plan_bus(&report, &config->buses[b]);
    config_free(config);
    if (!report.as_json)
        return cmd_print(&report.out);

    json.failed = report.out.failed || report.buses.failed;
    buf_printf(&json, "{\"requests\":[%s\n],\"buses\":[%s\n]}\n", buf_text(&report.out),
               buf_text(&report.buses));
    buf_free(&report.out);
    buf_free(&report.buses);
    return cmd_print(&json);
}

const struct cmd cmd_plan = {
    .name = "plan",
    .synopsis = "-c FILE [--strategy STRATEGY] [--json]",
    .summary = "Show the read requests and the bus load",
    .details = "A cycle reads every point once. The load is what the points' periods need.\n"
               "What the daemon has learned about the slaves is taken into account.\n"
               "No port is opened.",
    .options =
        {
            CMD_CONFIG_OPTION,
            {"strategy", "STRATEGY", "list the requests of single, contiguous or optimal", 0},
            CMD_JSON_OPTION,
        },
    .run = run_plan,
};

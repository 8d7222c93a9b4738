/* The command `status`: the running daemon's report, as it is or as a table. */
#include "ipe/app/cmd/cmd.h"

#include "base/json.h"
#include "base/table.h"
#include "ipe/app/status/control.h"

#include <errno.h>
#include <string.h>

static const char *text_of(const cJSON *object, const char *key)
{
    const cJSON *member = json_member(object, key);
    const char *text = cJSON_IsString(member) ? member->valuestring : json_number_text(member);
    return text ? text : "?";
}

static void add_cse(struct table *table, const cJSON *report)
{
    const cJSON *cse = json_member(report, "cse");
    const cJSON *outbox = json_member(report, "outbox");
    const cJSON *dropped = json_member(outbox, "dropped");
    const cJSON *writes = json_member(report, "writes");
    table_cell(table, "CSE");
    table_cell(table, "%s, %s%s", text_of(cse, "url"), json_is_true(cse, "up") ? "up" : "not ready",
               json_is_true(cse, "congested") ? ", slower than the slaves" : "");
    table_cell(table, "Outbox");
    table_cell(table, "%s waiting, %s delivered, %s merged, %.0f dropped", text_of(outbox, "depth"),
               text_of(outbox, "delivered"), text_of(outbox, "merged"),
               json_number(dropped, "overflowed") + json_number(dropped, "rejected") +
                   json_number(dropped, "lost"));
    table_cell(table, "Writes");
    table_cell(table, "%s done, %s failed, %s invalid, %s denied", text_of(writes, "done"),
               text_of(writes, "failed"), text_of(writes, "invalid"), text_of(writes, "denied"));
}

static void add_outputs(struct table *table, const cJSON *report)
{
    const cJSON *mqtt = json_member(report, "mqtt");
    const cJSON *history = json_member(report, "history");
    if (mqtt) {
        table_cell(table, "MQTT");
        table_cell(table, "%s", json_is_true(mqtt, "up") ? "connected" : "not connected");
    }
    if (history) {
        table_cell(table, "History");
        table_cell(table, "%s values saved, %s dropped", text_of(history, "saved"),
                   text_of(history, "dropped"));
    }
}

static void print_summary(struct buf *out, const cJSON *report)
{
    struct table table = {.alignment = "ll"};
    table_cell(&table, "Gateway");
    table_cell(&table, "%s, version %s, up %s s, %s", text_of(report, "ae"),
               text_of(report, "version"), text_of(report, "uptime"),
               json_is_true(report, "healthy") ? "healthy" : "NOT HEALTHY");
    for (const cJSON *problem = json_first(report, "problems"); problem; problem = problem->next) {
        table_cell(&table, "Problem");
        table_cell(&table, "%s", cJSON_IsString(problem) ? problem->valuestring : "?");
    }
    if (json_member(report, "cse"))
        add_cse(&table, report);
    add_outputs(&table, report);
    table_finish(&table, out);
}

static void add_device(struct table *table, const cJSON *device)
{
    struct buf errors = {0};
    for (const cJSON *kind = json_first(device, "requests"); kind; kind = kind->next) {
        if (kind->string && strcmp(kind->string, "ok") != 0 && kind->valuedouble > 0)
            buf_printf(&errors, "%s%.0f %s", errors.length ? ", " : "", kind->valuedouble,
                       kind->string);
    }
    table_cell(table, "%s", text_of(device, "name"));
    table_cell(table, "%s", text_of(device, "slaveID"));
    table_cell(table, "%s", text_of(device, "state"));
    table_cell(table, "%.1f ms", json_number(device, "turnaround") * 1000);
    table_cell(table, "%s", text_of(json_member(device, "requests"), "ok"));
    table_cell(table, "%s", errors.length ? buf_text(&errors) : "none");
    table_cell(table, "%s", text_of(device, "lastError"));
    buf_free(&errors);
}

static void print_bus(struct buf *out, const cJSON *bus)
{
    static const char *const headings[] = {"DEVICE",  "SLAVE",  "STATE",     "TURNAROUND",
                                           "REPLIES", "ERRORS", "LAST ERROR"};
    struct table table = {.alignment = "l"};
    table_cell(&table, "Bus %s: %s, load %.0f%%%s", text_of(bus, "name"),
               json_is_true(bus, "linkUp") ? "open" : "DOWN", json_number(bus, "load") * 100,
               json_is_true(bus, "overloaded") ? ", OVERLOADED" : "");
    buf_puts(out, "\n");
    table_finish(&table, out);

    table.alignment = "lrlrrll";
    for (size_t i = 0; i < sizeof headings / sizeof *headings; i++)
        table_cell(&table, "%s", headings[i]);
    for (const cJSON *device = json_first(bus, "devices"); device; device = device->next)
        add_device(&table, device);
    table_finish(&table, out);
}

static int print_report(const cJSON *report, bool as_json)
{
    struct buf out = {0};
    if (as_json) {
        json_print(&out, report);
        buf_puts(&out, "\n");
    } else {
        print_summary(&out, report);
        for (const cJSON *bus = json_first(report, "buses"); bus; bus = bus->next)
            print_bus(&out, bus);
    }
    return cmd_print(&out);
}

/* `config` is NULL if the file is bad. Returns whether a daemon runs, even if it gave no text. */
static bool ask(const struct config *config, const char *path, struct buf *text)
{
    if (config && (control_ask(config, text) || errno != ECONNREFUSED))
        return true;
    if (!control_ask_by_file(path, text) && errno == ECONNREFUSED)
        return false;
    cmd_say(CMD_OK, "the running gateway does not follow %s as it is now; %s", path,
            config ? "restart it to apply the new cse or ae" : "correct the file");
    return true;
}

static int explain_absence(const struct config *config)
{
    if (!config)
        return CMD_BAD_USAGE;
    if (!config->cse.url && config_has_outputs(config))
        return cmd_say(CMD_FAILED, "no gateway is running; start it with `modbus-ipe run -c %s`",
                       config->path);
    if (!config->cse.url)
        return cmd_say(CMD_BAD_USAGE,
                       "%s has no \"cse\" section, so no gateway runs it; give the daemon's file",
                       config->path);
    return cmd_say(CMD_FAILED,
                   "no gateway is running as %s on %s; start it with `modbus-ipe run -c %s`",
                   config->cse.ae_id, config->cse.url, config->path);
}

static int run_status(const struct cmd_call *call)
{
    const char *path = cmd_config_path(call);
    if (!path)
        return CMD_BAD_USAGE;
    struct config *config = cmd_load_config(call);
    struct buf text = {0};
    bool is_running = ask(config, path, &text);
    cJSON *report = json_parse(buf_text(&text), strlen(buf_text(&text)));
    int status;
    if (report)
        status = print_report(report, cmd_value(call, "json") != NULL);
    else if (is_running)
        status = cmd_say(CMD_FAILED, "the gateway does not answer; look at its log, and restart it "
                                     "if it is stuck");
    else
        status = explain_absence(config);
    cJSON_Delete(report);
    buf_free(&text);
    config_free(config);
    return status;
}

const struct cmd cmd_status = {
    .name = "status",
    .synopsis = "-c FILE [--json]",
    .summary = "Ask the running gateway how it is",
    .options = {CMD_CONFIG_OPTION, CMD_JSON_OPTION},
    .run = run_status,
};

/* The command `status`: the running bridge's report, as it is or as tables. */
#include "bridge/app/app.h"

#include "base/status_socket.h"
#include "base/table.h"

#include <errno.h>

static const char *text_of(const cJSON *value)
{
    if (cJSON_IsBool(value))
        return cJSON_IsTrue(value) ? "yes" : "no";
    const char *text = cJSON_IsString(value) ? value->valuestring : json_number_text(value);

    return text ? text : "-";
}

/* The first row's keys give the columns. */
static void print_rows(struct buf *out, const cJSON *list)
{
    char alignment[TABLE_MAX_COLUMNS + 1] = "";
    const char *keys[TABLE_MAX_COLUMNS + 1] = {0};
    struct table table = {.alignment = alignment};
    size_t count = 0;

    for (const cJSON *cell = list->child->child; cell && count < TABLE_MAX_COLUMNS;
         cell = cell->next) {
        keys[count] = cell->string;
        alignment[count++] = cJSON_IsNumber(cell) ? 'r' : 'l';
    }
    if (count == 0)
        return;
    table_heading(&table, keys);
    for (const cJSON *row = list->child; row; row = row->next) {
        for (size_t i = 0; i < count; i++)
            table_cell(&table, "%s", text_of(json_member(row, keys[i])));
    }
    buf_printf(out, "\n%s:\n", list->string);
    table_finish(&table, out);
}

static void print_section(struct buf *out, const cJSON *section)
{
    struct table table = {.alignment = "ll"};

    buf_printf(out, "\n[%s]\n", section->string);
    for (const cJSON *member = section->child; member; member = member->next) {
        if (!cJSON_IsArray(member)) {
            table_cell(&table, "%s", member->string);
            table_cell(&table, "%s", text_of(member));
        }
    }
    table_finish(&table, out);
    for (const cJSON *member = section->child; member; member = member->next) {
        if (cJSON_IsArray(member) && cJSON_IsObject(member->child))
            print_rows(out, member);
    }
}

static void print_report(struct buf *out, const cJSON *report)
{
    const cJSON *problems = json_member(report, "problems");
    struct table table = {.alignment = "ll"};

    table_cell(&table, "Bridge");
    table_cell(&table, "version %s, up %s s, %s", text_of(json_member(report, "version")),
               text_of(json_member(report, "uptime")),
               cJSON_IsTrue(json_member(report, "healthy")) ? "healthy" : "NOT HEALTHY");
    for (const cJSON *problem = problems ? problems->child : NULL; problem;
         problem = problem->next) {
        table_cell(&table, "Problem");
        table_cell(&table, "%s", text_of(problem));
    }
    table_finish(&table, out);
    for (const cJSON *member = report->child; member; member = member->next) {
        if (cJSON_IsObject(member))
            print_section(out, member);
    }
}

static int run_status(const struct cmd_call *call)
{
    struct bridge_config *config = bridge_config_of_call(call, false);
    struct buf text = {0}, out = {0};

    if (!config)
        return CMD_BAD_USAGE;
    bool is_running = status_socket_ask(bridge_socket_name(config), &text) || errno != ECONNREFUSED;
    cJSON *report = json_parse(buf_text(&text), strlen(buf_text(&text)));
    int status;

    if (!is_running) {
        status =
            cmd_say(CMD_FAILED, "no bridge is running on %s; start it with `ipe-bridge run -c %s`",
                    config->file.state_dir, cmd_value(call, "config"));
    } else if (!cJSON_IsObject(report)) {
        status =
            cmd_say(CMD_FAILED, "the bridge does not answer; look at its log, and restart it if "
                                "it is stuck");
    } else {
        if (cmd_value(call, "json"))
            buf_printf(&out, "%s\n", buf_text(&text));
        else
            print_report(&out, report);
        status = cmd_print(&out);
    }
    cJSON_Delete(report);
    buf_free(&text);
    bridge_config_free(config);
    return status;
}

const struct cmd bridge_cmd_status = {
    .name = "status",
    .synopsis = "-c FILE [--json]",
    .summary = "Ask the running bridge how it is",
    .options = {BRIDGE_CONFIG_OPTION, CMD_JSON_OPTION},
    .run = run_status,
};

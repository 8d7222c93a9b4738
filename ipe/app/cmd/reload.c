/* The command `reload`: has the running gateway read its file again, and says what that changes. */
#include "ipe/app/cmd/cmd.h"

#include "ipe/app/cmd/remote.h"

static void print_changes(struct buf *out, const cJSON *answer, bool is_dry_run)
{
    static const char *const sections[][2] = {
        {"buses", "On the buses"}, {"cse", "On the CSE"},    {"gateway", "In the gateway"},
        {"lost", "Lost"},          {"warnings", "Warnings"},
    };

    for (size_t i = 0; i < sizeof sections / sizeof *sections; i++) {
        const cJSON *line = json_first(answer, sections[i][0]);

        if (line)
            buf_printf(out, "%s:\n", sections[i][1]);
        for (; line; line = line->next)
            buf_printf(out, "  %s\n", cJSON_GetStringValue(line));
    }
    if (out->length == 0)
        buf_puts(out, "Nothing changes on the buses or the CSE.\n");
    buf_puts(out, is_dry_run ? "This was a dry run, so nothing was applied.\n" : "Reloaded.\n");
}

static int print_answer(const struct cmd_call *call, const cJSON *answer)
{
    const cJSON *problem = json_first(answer, "problems");
    struct buf out = {0};

    if (problem) {
        for (; problem; problem = problem->next)
            fprintf(stderr, "%s\n", cJSON_GetStringValue(problem));
        return cmd_say(CMD_BAD_USAGE, "the gateway rejects the file, and runs on as it was");
    }
    if (cmd_value(call, "json")) {
        json_print(&out, answer);
        buf_puts(&out, "\n");
    } else {
        print_changes(&out, answer, cmd_value(call, "dry-run") != NULL);
    }
    return cmd_print(&out);
}

static int run_reload(const struct cmd_call *call)
{
    const char *path = cmd_config_path(call);

    if (!path)
        return CMD_BAD_USAGE;
    cJSON *answer = remote_ask(path, NULL,
                               cmd_value(call, "dry-run") ? "{\"command\":\"dryRun\"}"
                                                          : "{\"command\":\"reload\"}");
    int status = answer ? print_answer(call, answer) : CMD_FAILED;

    cJSON_Delete(answer);
    return status;
}

const struct cmd cmd_reload = {
    .name = "reload",
    .synopsis = "-c FILE [--dry-run] [--json]",
    .summary = "Have the running gateway apply its edited file and profiles",
    .details = "It says what changes on the buses and on the CSE, and what is lost.",
    .options =
        {
            CMD_CONFIG_OPTION,
            {"dry-run", NULL, "only say what would change", 0},
            CMD_JSON_OPTION,
        },
    .run = run_reload,
};

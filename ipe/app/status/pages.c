#include "ipe/app/status/pages.h"

#include "base/json.h"
#include "ipe/app/outputs/metrics.h"
#include "ipe/app/status/report.h"

#include <string.h>

enum {
    HTTP_OK = 200,
    HTTP_NOT_FOUND = 404,
    HTTP_UNAVAILABLE = 503,
};

enum scope {
    OF_GATEWAY,
    OF_BUS,
    OF_DEVICE,
};

/* A member of the report as a Prometheus metric. With a label, the member is an object, and each of
 * its members is a sample. */
static const struct metric {
    const char *name;
    enum scope scope;
    const char *section; /* of the report, or NULL */
    const char *key;
    const char *label;
    const char *help;
} metrics[] = {
    {"healthy", OF_GATEWAY, NULL, "healthy", NULL, "Whether /healthz answers 200."},
    {"uptime_seconds", OF_GATEWAY, NULL, "uptime", NULL, "Time since the daemon started."},
    {"cse_up", OF_GATEWAY, "cse", "up", NULL, "Whether the CSE works and has every resource."},
    {"cse_congested", OF_GATEWAY, "cse", "congested", NULL, "Whether readings are being merged."},
    {"outbox_depth", OF_GATEWAY, "outbox", "depth", NULL, "Readings waiting for the CSE."},
    {"outbox_limit", OF_GATEWAY, "outbox", "limit", NULL, "Readings that the outbox may hold."},
    {"outbox_lag_seconds", OF_GATEWAY, "outbox", "lag", NULL, "How long the oldest has waited."},
    {"readings_delivered_total", OF_GATEWAY, "outbox", "delivered", NULL,
     "Readings that the CSE confirmed."},
    {"readings_merged_total", OF_GATEWAY, "outbox", "merged", NULL,
     "Readings merged into newer ones for a slow CSE."},
    {"readings_superseded_total", OF_GATEWAY, "outbox", "superseded", NULL,
     "Waiting readings that lost a value to a later write."},
    {"readings_dropped_total", OF_GATEWAY, "outbox", "dropped", "reason", "Readings dropped."},
    {"mqtt_up", OF_GATEWAY, "mqtt", "up", NULL, "Whether the MQTT output is connected."},
    {"history_up", OF_GATEWAY, "history", "up", NULL, "Whether the history can be written."},
    {"history_saved_total", OF_GATEWAY, "history", "saved", NULL, "Values written to the history."},
    {"history_dropped_total", OF_GATEWAY, "history", "dropped", NULL, "Values that could not be."},
    {"writes_total", OF_GATEWAY, NULL, "writes", "result", "Write requests."},
    {"bus_up", OF_BUS, NULL, "linkUp", NULL, "Whether the port or connection is open."},
    {"bus_overloaded", OF_BUS, NULL, "overloaded", NULL, "Whether the periods do not fit."},
    {"bus_load_ratio", OF_BUS, NULL, "load", NULL, "Share of recent time that the line was used."},
    {"slave_up", OF_DEVICE, NULL, "state", NULL, "Whether the slave answers."},
    {"slave_turnaround_seconds", OF_DEVICE, NULL, "turnaround", NULL,
     "Measured time from a request to its reply."},
    {"slave_unreadable_points", OF_DEVICE, NULL, "unreadablePoints", NULL,
     "Points that the slave refuses."},
    {"slave_wrong_lengths_total", OF_DEVICE, NULL, "wrongLengths", NULL,
     "Replies whose TCP header misstated their length."},
    {"slave_requests_total", OF_DEVICE, NULL, "requests", "result", "Request frames."},
};

static void print_sample(struct buf *out, const struct metric *metric, const cJSON *bus,
                         const cJSON *device, const cJSON *value)
{
    struct buf labels = {0};
    metrics_add_label(&labels, "bus", json_string(bus, "name"));
    metrics_add_label(&labels, "device", json_string(device, "name"));
    metrics_add_label(&labels, metric->label, metric->label ? value->string : NULL);
    bool is_on =
        cJSON_IsString(value) ? strcmp(value->valuestring, "online") == 0 : cJSON_IsTrue(value);
    const char *number = json_number_text(value);
    buf_printf(out, "modbus_ipe_%s", metric->name);
    if (labels.length)
        buf_printf(out, "{%s}", buf_text(&labels));
    if (number)
        buf_printf(out, " %s\n", number);
    else
        buf_printf(out, " %d\n", is_on);
    buf_free(&labels);
}

static void print_samples(struct buf *out, const struct metric *metric, const cJSON *bus,
                          const cJSON *device, const cJSON *owner)
{
    const cJSON *value = json_member(owner, metric->key);
    if (!metric->label) {
        print_sample(out, metric, bus, device, value);
        return;
    }
    for (const cJSON *sample = value->child; sample; sample = sample->next)
        print_sample(out, metric, bus, device, sample);
}

static void print_metric(struct buf *out, const struct metric *metric, const cJSON *report)
{
    if (metric->section && !json_member(report, metric->section))
        return;
    buf_printf(out, "# HELP modbus_ipe_%s %s\n# TYPE modbus_ipe_%s %s\n", metric->name,
               metric->help, metric->name, strstr(metric->name, "_total") ? "counter" : "gauge");
    if (metric->scope == OF_GATEWAY) {
        print_samples(out, metric, NULL, NULL,
                      metric->section ? json_member(report, metric->section) : report);
        return;
    }
    for (const cJSON *bus = json_member(report, "buses")->child; bus; bus = bus->next) {
        if (metric->scope == OF_BUS) {
            print_samples(out, metric, bus, NULL, bus);
            continue;
        }
        for (const cJSON *device = json_member(bus, "devices")->child; device;
             device = device->next)
            print_samples(out, metric, bus, device, device);
    }
}

static int serve_metrics(const struct status_source *source, const cJSON *report, struct buf *body)
{
    for (size_t i = 0; i < sizeof metrics / sizeof *metrics; i++)
        print_metric(body, &metrics[i], report);
    if (source->outputs)
        outputs_print_metrics(body, source->outputs);
    return HTTP_OK;
}

static int serve_health(const cJSON *report, struct buf *body)
{
    const cJSON *problems = json_member(report, "problems");
    for (const cJSON *problem = problems->child; problem; problem = problem->next)
        buf_printf(body, "%s\n", problem->valuestring);
    if (problems->child)
        return HTTP_UNAVAILABLE;
    buf_puts(body, "ok\n");
    return HTTP_OK;
}

int pages_serve(void *context, const char *path, struct buf *body)
{
    bool is_health = strcmp(path, "/healthz") == 0;
    if (!is_health && strcmp(path, "/metrics") != 0) {
        buf_puts(body, "there is no such page; try /healthz or /metrics\n");
        return HTTP_NOT_FOUND;
    }
    struct buf text = {0};
    report_print(&text, context);
    cJSON *report = json_parse(buf_text(&text), strlen(buf_text(&text)));
    int status = HTTP_UNAVAILABLE;
    if (report)
        status = is_health ? serve_health(report, body) : serve_metrics(context, report, body);
    cJSON_Delete(report);
    buf_free(&text);
    return status;
}

/* The adapter's section of the file, and its life as an AE. */
#include "bridge/onem2m/private.h"

#include "base/log.h"
#include "base/memory.h"
#include "ipe/ae/dialect/dialect.h"
#include "ipe/onem2m/config.h"

#include <stdlib.h>

#define DEFAULT_PARALLEL 4
#define TICK (USEC_PER_SEC / 2)

static const char *const keys[] = {"cse",           "ae",       "mqtt",         "expose",
                                   "discover",      "onDemand", "maxInstances", "originators",
                                   "checkInterval", NULL};

/* False if any part is empty or has only dots. */
static bool is_path(const char *path)
{
    for (const char *name = path;; name += strcspn(name, "/") + 1) {
        size_t length = strcspn(name, "/");

        if (strspn(name, ".") >= length)
            return false;
        if (!name[length])
            return true;
    }
}

static void read_exposure(struct onem2m *adapter, const struct reader *reader, const cJSON *section)
{
    const cJSON *list = json_member(section, "expose");

    adapter->exposed = reader_strings(reader, section, "expose");
    adapter->labels = reader_strings(reader, section, "discover");
    adapter->is_on_demand =
        reader_bool(reader, section, "onDemand", !adapter->exposed && !adapter->labels);
    for (const cJSON *entry = adapter->exposed ? list->child : NULL; entry; entry = entry->next) {
        if (cJSON_IsString(entry) && entry->valuestring[0] && !is_path(entry->valuestring))
            reader_error(reader, entry,
                         "\"%s\" is not a path below the CSEBase; write it like \"modbus-ipe\" or "
                         "\"modbus-ipe/solar\"",
                         entry->valuestring);
    }
}

static const char *read_dialect(const struct reader *reader, const cJSON *cse)
{
    const char *names[DIALECT_COUNT + 1];

    dialect_list_names(names);
    int choice = reader_choice(reader, cse, "dialect", names, -1);

    return choice < 0 ? NULL : names[choice];
}

static void *load(const struct adapter_file *file, const cJSON *section)
{
    const struct reader *reader = &file->reader;
    struct onem2m *adapter = memory_zeroed(1, sizeof *adapter);
    const struct m2m_loader loader = {
        .reader = reader,
        .folder = file->folder,
        .with_secrets = file->with_secrets,
        .default_name = "ipe-bridge",
        .default_listen = "127.0.0.1:8091",
        .texts = &adapter->texts,
    };

    if (!reader_object(reader, section, "\"onem2m\"", keys))
        return adapter;
    reader_require(reader, section, "cse", "{\"url\": \"http://127.0.0.1:8081/cse-mn\"}");
    adapter->settings.name = m2m_config_read(&loader, section, &adapter->settings.cse);
    adapter->settings.app_id = "Nipe-bridge";
    if (adapter->settings.cse.parallel == 0)
        adapter->settings.cse.parallel = DEFAULT_PARALLEL;
    adapter->settings.dialect = read_dialect(reader, json_member(section, "cse"));
    read_exposure(adapter, reader, section);
    adapter->interval = reader_duration(reader, section, "checkInterval", 100 * USEC_PER_MS,
                                        3600 * USEC_PER_SEC, 10 * USEC_PER_SEC);
    adapter->max_instances = (size_t)reader_integer(reader, section, "maxInstances", 0, 1000, 10);
    const cJSON *originators = reader_section(reader, section, "originators", file->roles);

    adapter->role_count = file->role_count;
    for (size_t role = 0; role < file->role_count; role++) {
        adapter->originators[role] = reader_string(reader, originators, file->roles[role]);
        adapter->maps_roles = adapter->maps_roles || adapter->originators[role];
    }
    return adapter;
}

static void declare(void *self, struct space *space)
{
    (void)self;
    model_declare(space);
}

/* Notifications may have been missed, so nothing is Good until it has been retrieved again. */
static void mark_outdated(struct resource *resource)
{
    if (resource->id)
        resource->status = UA_STATUSCODE_BADNOTCONNECTED;
    fields_doubt_latest(resource);
    resource->is_current = resource->is_subscription_refused = false;
    resource->is_backing_off = false;
    sync_schedule(resource, SYNC_ALL);
}

static void go_online(void *context, bool is_new)
{
    struct onem2m *adapter = context;

    (void)is_new;
    if (adapter->is_stopping)
        return;
    adapter->is_online = true;
    resource_walk(adapter->base, mark_outdated);
    quality_review(adapter->base);
    subscription_clean_up(adapter);
    discovery_of_labels_start(adapter);
}

static void show_not_connected(struct resource *resource)
{
    fields_show_quality(resource);
    sync_abandon(resource, UA_STATUSCODE_BADNOTCONNECTED);
}

static void go_offline(void *context, const char *reason)
{
    struct onem2m *adapter = context;

    (void)reason;
    adapter->is_online = false;
    adapter->has_been_offline = true;
    discovery_of_labels_stop(adapter);
    resource_walk(adapter->base, show_not_connected);
}

static void tick(void *context)
{
    struct onem2m *adapter = context;

    if (adapter->is_online)
        quality_tick(adapter);
    loop_timer_start(adapter->loop, &adapter->tick, clock_monotonic() + TICK);
}

static bool start(void *self, const struct adapter_host *host)
{
    struct onem2m *adapter = self;
    const struct ae_handlers handlers = {.online = go_online,
                                         .offline = go_offline,
                                         .notification = subscription_notify,
                                         .context = adapter};
    char error[M2M_MESSAGE_SIZE];

    adapter->loop = host->loop;
    adapter->space = host->space;
    adapter->ae = ae_open(host->loop, &adapter->settings, &handlers, error);
    if (!adapter->ae) {
        log_error("%s", error);
        return false;
    }
    adapter->client = ae_client(adapter->ae);
    adapter->subscription_name = memory_format("%s.opcua", adapter->settings.name);
    adapter->base = resource_add_base(adapter);
    for (const char **path = adapter->exposed; path && *path; path++)
        resource_ensure_path(adapter->base, *path)->is_configured = true;
    adapter->tick = (struct loop_timer){.expired = tick, .context = adapter};
    tick(adapter);
    return true;
}

static void report_problems(const struct resource *resource, struct buf *problems)
{
    if (resource->is_configured && resource->is_known && !resource->node)
        buf_printf(problems, "the CSE has no %s\n", resource->address);
    if (resource->is_configured && resource->kind == KIND_CLOSED && !resource->children)
        buf_printf(problems,
                   "the CSE shows %s nothing of %s; add it to the policies there, or to a "
                   "gateway's access.read\n",
                   resource->adapter->settings.cse.ae_id, resource->address);
    if (resource->heartbeat && !resource->heartbeat->is_alive)
        buf_printf(problems, "the gateway %s has stopped\n", resource->parent->address);
    for (const struct resource *child = resource->children; child; child = child->next)
        report_problems(child, problems);
}

static void report(void *self, struct buf *json, struct buf *problems)
{
    struct onem2m *adapter = self;
    struct ae_status status;

    ae_get_status(adapter->ae, &status);
    buf_json_member(json, "cse", adapter->settings.cse.url);
    buf_json_member(json, "ae", adapter->settings.cse.ae_id);
    buf_printf(json, ",\"online\":%s,\"resources\":%zu,\"subscriptions\":%zu",
               adapter->is_online ? "true" : "false", adapter->resource_count,
               adapter->subscription_count);
    buf_printf(json, ",\"retrieves\":%lu,\"notifications\":%lu", adapter->retrieve_count,
               adapter->notification_count);
    if (!adapter->is_online) {
        buf_printf(problems, "the CSE is not reached%s%s\n", status.problem[0] ? ": " : "",
                   status.problem);
        return;
    }
    if (adapter->lacks_notifications)
        buf_puts(problems, "the CSE's notifications do not arrive, so it is polled\n");
    report_problems(adapter->base, problems);
    policy_report(adapter, problems);
}

/* While the adapter stops, a resource's next step is to delete its subscription. */
static void schedule_unsubscribe(struct resource *resource)
{
    sync_schedule(resource, 0);
}

static void stop(void *self)
{
    struct onem2m *adapter = self;

    adapter->is_stopping = true;
    discovery_of_labels_stop(adapter);
    resource_walk(adapter->base, schedule_unsubscribe);
}

static bool has_stopped(void *self)
{
    const struct onem2m *adapter = self;

    return !adapter->is_online || adapter->subscription_count == 0;
}

static void free_adapter(void *self)
{
    struct onem2m *adapter = self;

    if (adapter->ae) {
        loop_timer_stop(adapter->loop, &adapter->tick);
        discovery_of_labels_stop(adapter);
        commands_close(adapter);
        resource_remove(adapter->base);
        subscription_close(adapter);
        policy_close(adapter);
        ae_close(adapter->ae);
    }
    m2m_config_free_texts(adapter->texts);
    free(adapter->exposed);
    free(adapter->labels);
    free(adapter->subscription_name);
    free(adapter->cse_id);
    free(adapter);
}

const struct adapter onem2m_adapter = {
    .section = "onem2m",
    .namespaces = {ONEM2M_NAMESPACE},
    .load = load,
    .declare = declare,
    .start = start,
    .report = report,
    .stop = stop,
    .has_stopped = has_stopped,
    .free = free_adapter,
};

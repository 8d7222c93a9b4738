#include "ipe/app/daemon/daemon.h"

#include "base/members.h"
#include "base/memory.h"
#include "base/signals.h"
#include "base/systemd.h"
#include "ipe/app/daemon/changes.h"
#include "ipe/app/daemon/query.h"
#include "ipe/app/daemon/registry.h"
#include "ipe/app/daemon/trace.h"
#include "ipe/app/status/control.h"
#include "ipe/app/status/health.h"
#include "ipe/app/status/pages.h"
#include "ipe/app/status/report.h"

#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TICK (250 * USEC_PER_MS)

#define IF_UNDECLARED "if it lacks the specializations, run `modbus-ipe export "

#define NOT_IN_FORCE "changes to cse, ae, mqtt and stateDir are not in force; restart to apply them"

/* A command that asks for a reload. */
struct reload_request {
    struct status_call *call; /* NULL if there is none */
    bool is_dry_run;
};

/* The reading of the gateway file, which is the storage thread's while it is under way. */
struct reload {
    struct worker_job job;
    const char *path;
    struct config *config; /* NULL if it is bad */
    struct diag_list problems;
    struct reload_request request;
    struct buf answer;
};

struct daemon {
    struct gateway gateway;
    struct status_source status;
    struct config *first_config;
    struct config *reloaded_config; /* or NULL */
    const struct config *config;    /* the one of those two that is in force, or being applied */
    struct registry *registry;
    struct status_server *control;
    struct trace *trace;
    struct health health;
    struct loop_timer tick;
    struct loop_watch signals;
    int signal_fd;

    bool is_changing; /* a configuration is being read or applied */
    bool must_reload;
    bool must_stop;
    bool was_busy;
    struct reload reload;
    struct reload_request next_request;
};

static const char *remedy_for(enum config_dialect dialect)
{
    switch (dialect) {
    case CONFIG_DIALECT_STANDARD:
        return IF_UNDECLARED "acme -c FILE > modbus-ipe.fcp`, put that file in the init/ folder "
                             "beside its acme.ini, and restart the CSE";
    case CONFIG_DIALECT_TINYIOT:
        return IF_UNDECLARED "tinyiot -c FILE > modbus-ipe.fcp`, put that file in its "
                             "sdt_definitions/ folder, and restart the CSE";
    case CONFIG_DIALECT_MOBIUS4:
        return IF_UNDECLARED "mobius4 -c FILE`, merge the result into its "
                             "config/specializations.json, and restart the CSE";
    default:
        return NULL;
    }
}

/* The log names the level itself, so a warning's own mark is left out. */
static void log_lines(enum log_level level, const struct diag_list *list)
{
    for (const char *line = diag_text(list); *line;) {
        size_t length = strcspn(line, "\n");
        const char *mark = level == LOG_LEVEL_WARNING
                               ? memmem(line, length, CONFIG_WARNING, strlen(CONFIG_WARNING))
                               : NULL;
        const char *rest = mark ? mark + strlen(CONFIG_WARNING) : line;

        log_at(level, "%.*s%.*s", mark ? (int)(mark - line) : 0, line, (int)(line + length - rest),
               rest);
        line += length + (line[length] != '\0');
    }
}

static void apply(struct daemon *daemon, const struct config *config,
                  void (*applied)(void *context))
{
    daemon->is_changing = true;
    log_set_level(config->log_level);
    log_lines(LOG_LEVEL_WARNING, &config->warnings);
    daemon->config = config;
    daemon->status.outbox_limit = config->outbox_limit;
    outbox_set_limit(daemon->status.outbox, config->outbox_limit);
    registry_apply(daemon->registry, config, applied, daemon);
}

static void end_change(void *context)
{
    struct daemon *daemon = context;
    daemon->is_changing = false;
    trace_follow_change(daemon->trace);
    systemd_notify("READY=1");
}

static void on_applied(void *context)
{
    struct daemon *daemon = context;
    outputs_apply(daemon->status.outputs, daemon->config);
    if (!ae_has_cse(daemon->gateway.ae))
        log_info("ready: polling without a CSE");
    end_change(daemon);
}

static void answer_request(struct reload *reload)
{
    if (reload->request.call)
        status_call_answer(reload->request.call, &reload->answer);
    reload->request.call = NULL;
}

static void on_reloaded(void *context)
{
    struct daemon *daemon = context;
    config_free(daemon->reloaded_config);
    daemon->reloaded_config = daemon->reload.config;
    log_info("reloaded %s", daemon->reload.path);
    answer_request(&daemon->reload);
    on_applied(daemon);
}

/* On the storage thread. */
static void read_file(void *context)
{
    struct reload *reload = &((struct daemon *)context)->reload;
    reload->config = config_load(reload->path, &reload->problems);
}

static void print_lines(struct buf *out, const char *key, const char *first,
                        const struct diag_list *list)
{
    buf_json_key(out, key);
    buf_puts(out, "[");
    if (first)
        buf_json_string(out, first);
    members_print_lines(out, diag_text(list));
    buf_puts(out, "]");
}

static void prepare_answer(struct daemon *daemon)
{
    struct buf *out = &daemon->reload.answer;
    const struct config *wanted = daemon->reload.config;
    buf_puts(out, "{");
    if (wanted) {
        changes_print(out, &daemon->status, daemon->config, wanted);
        print_lines(out, "warnings",
                    changes_need_restart(daemon->first_config, wanted) ? NOT_IN_FORCE : NULL,
                    &wanted->warnings);
    } else {
        print_lines(out, "problems", NULL, &daemon->reload.problems);
    }
    buf_puts(out, "}");
}

static void on_file_read(void *context)
{
    struct daemon *daemon = context;
    struct reload *reload = &daemon->reload;
    /* The file is checked against its own cse section, which may not be the one in force. */
    if (reload->config && reload->config->mapping_from_cse &&
        !(ae_has_cse(daemon->gateway.ae) && ae_dialect(daemon->gateway.ae)->blocks)) {
        diag_add(&reload->problems, reload->path, 0,
                 "\"mapping\": \"cse\" needs blocking updates, which this run does not use; "
                 "restart the gateway");
        config_free(reload->config);
        reload->config = NULL;
    }
    if (reload->request.call)
        prepare_answer(daemon);
    if (!reload->request.is_dry_run)
        daemon->status.reload_rejected = !reload->config;
    if (reload->request.is_dry_run) {
        config_free(reload->config);
        answer_request(reload);
        daemon->is_changing = false;
    } else if (reload->config) {
        if (changes_need_restart(daemon->first_config, reload->config))
            log_warning("%s: " NOT_IN_FORCE, reload->path);
        apply(daemon, reload->config, on_reloaded);
    } else {
        log_lines(LOG_LEVEL_ERROR, &reload->problems);
        log_error("reload rejected, and the old configuration runs on; correct %s and reload again",
                  reload->path);
        answer_request(reload);
        end_change(daemon);
    }
    diag_free(&reload->problems);
}

static void begin_reload(struct daemon *daemon)
{
    const struct reload_request request = daemon->next_request;
    daemon->next_request = (struct reload_request){0};
    daemon->must_reload &= request.is_dry_run;
    daemon->is_changing = true;
    daemon->reload = (struct reload){
        .job = {.run = read_file, .done = on_file_read, .context = daemon},
        .path = daemon->first_config->path,
        .request = request,
    };
    if (!request.is_dry_run)
        systemd_notify_reloading();
    worker_submit(daemon->gateway.storage, &daemon->reload.job);
}

static void replace_outdated_devices(struct daemon *daemon)
{
    daemon->is_changing = true;
    registry_apply(daemon->registry, daemon->config, on_applied, daemon);
}

static void print_report(void *context, struct buf *out)
{
    report_print(out, &((struct daemon *)context)->status);
}

static void request_reload(struct daemon *daemon, struct status_call *call, bool is_dry_run)
{
    if (daemon->next_request.call)
        status_call_refuse(call, "another reload is waiting its turn; try again");
    else
        daemon->next_request = (struct reload_request){call, is_dry_run};
}

static void take_command(void *context, struct status_call *call, const cJSON *request)
{
    struct daemon *daemon = context;
    const char *name = json_string(request, "command");
    if (daemon->must_stop)
        status_call_refuse(call, "the gateway is stopping");
    else if (strcmp(name, "saveHistory") == 0)
        outputs_save_history(daemon->status.outputs, call);
    else if (strcmp(name, "reload") == 0 || strcmp(name, "dryRun") == 0)
        request_reload(daemon, call, strcmp(name, "dryRun") == 0);
    else if (strcmp(name, "read") == 0)
        query_start(&daemon->gateway, call, request);
    else if (strcmp(name, "trace") == 0)
        trace_command(daemon->trace, call, request);
    else
        status_call_refuse(call,
                           "the running gateway, version " IPE_VERSION ", has no command %.64s; "
                           "restart it after an upgrade",
                           name);
}

/* Setting up, and catching up after an outage, need far more memory than running does. */
static void return_memory(struct daemon *daemon)
{
    struct ae_status cse;
    ae_get_status(daemon->gateway.ae, &cse);
    bool is_busy =
        !cse.ready || outbox_lag(daemon->status.outbox, clock_monotonic()) > USEC_PER_SEC;
#ifdef __GLIBC__
    if (daemon->was_busy && !is_busy)
        malloc_trim(0);
#endif
    daemon->was_busy = is_busy;
}

static void on_tick(void *context)
{
    struct daemon *daemon = context;
    usec_t now = clock_monotonic();
    health_tick(&daemon->health, &daemon->status, now);
    return_memory(daemon);
    loop_timer_start(daemon->gateway.loop, &daemon->tick, now + TICK);
}

static void on_signal(void *context, unsigned events)
{
    (void)events;
    struct daemon *daemon = context;
    int received = signals_take(daemon->signal_fd);

    if (received == SIGHUP)
        daemon->must_reload = true;
    else if (received)
        daemon->must_stop = true;
}

/* Before any thread starts, as signals_open asks. */
static bool open_loop(struct daemon *daemon)
{
    daemon->signals = (struct loop_watch){.ready = on_signal, .context = daemon};
    daemon->signal_fd = signals_open();
    struct loop *loop = daemon->gateway.loop = daemon->signal_fd >= 0 ? loop_open() : NULL;
    if (loop && loop_watch_start(loop, &daemon->signals, daemon->signal_fd, LOOP_READABLE))
        return true;
    log_error("signals cannot be received: %s; check the limit on open files", strerror(errno));
    return false;
}

static bool open_parts(struct daemon *daemon)
{
    struct gateway *gateway = &daemon->gateway;
    const struct config *config = daemon->first_config;
    daemon->status.outbox = memory_checked(outbox_open(config->outbox_limit));
    const struct ae_settings settings = {
        .cse = config->cse,
        .name = config->ae_name,
        .app_id = "Nmodbus-ipe",
        .dialect = config_dialect_names[config->dialect],
        .notified_writes = config->write_mode == CONFIG_WRITES_NOTIFIED,
        .outbox = daemon->status.outbox,
        .remedy = remedy_for(config->dialect),
    };
    const struct ae_handlers handlers = {.page = pages_serve, .context = &daemon->status};
    char error[M2M_MESSAGE_SIZE];
    daemon->status.outputs = outputs_open(gateway);
    gateway->ae = ae_open(gateway->loop, &settings, &handlers, error);
    gateway->storage = gateway->ae ? worker_open(gateway->loop, "storage") : NULL;
    if (!gateway->storage) {
        log_error("%s", gateway->ae ? "out of memory or threads; raise the limits of the service"
                                    : error);
        return false;
    }
    gateway->cache = memory_checked(cache_open());
    char *path = memory_format("%s/outbox.db", config->state_dir);
    if (config->cse.url)
        daemon->status.store = memory_checked(
            outbox_store_open(gateway->loop, gateway->storage, daemon->status.outbox, path));
    free(path);
    daemon->trace = trace_open(gateway);
    daemon->registry = registry_open(gateway);
    return true;
}

static void serve(struct daemon *daemon)
{
    struct loop *loop = daemon->gateway.loop;
    const struct config *config = daemon->first_config;
    log_info("modbus-ipe %s starting as %s, for %s", IPE_VERSION, config->cse.ae_id,
             config->cse.url ? config->cse.url : "its outputs alone");
    apply(daemon, config, on_applied);
    daemon->tick = (struct loop_timer){.expired = on_tick, .context = daemon};
    loop_timer_start(loop, &daemon->tick, clock_monotonic() + TICK);
    while (daemon->is_changing || !daemon->must_stop) {
        if ((daemon->must_reload || daemon->next_request.call) && !daemon->is_changing)
            begin_reload(daemon);
        if (daemon->gateway.has_outdated_device && !daemon->is_changing)
            replace_outdated_devices(daemon);
        loop_run_once(loop, USEC_NEVER);
    }
    if (daemon->next_request.call)
        status_call_refuse(daemon->next_request.call, "the gateway is stopping");
    systemd_notify("STOPPING=1");
    loop_timer_stop(loop, &daemon->tick);
}

/* The loop runs on during these steps, so each leaves what the others need. */
static void shut_down(struct daemon *daemon)
{
    registry_stop_polling(daemon->registry);
    ae_finish(daemon->gateway.ae);
    registry_close(daemon->registry);
    struct outbox_store *store = daemon->status.store;
    daemon->status.store = NULL;
    size_t unsaved = outbox_store_close(store);
    health_finish(&daemon->health, &daemon->status);
    if (unsaved > 0)
        log_error("%zu readings dropped: they could not be saved; make stateDir writable and give "
                  "it room",
                  unsaved);
}

static void close_parts(struct daemon *daemon)
{
    struct gateway *gateway = &daemon->gateway;
    status_server_close(daemon->control);
    struct outputs *outputs = daemon->status.outputs;
    daemon->status.outputs = NULL;
    outputs_close(outputs);
    trace_close(daemon->trace);
    worker_close(gateway->storage);
    ae_close(gateway->ae);
    outbox_close(daemon->status.outbox);
    cache_close(gateway->cache);
    loop_close(gateway->loop);
    if (daemon->signal_fd >= 0)
        close(daemon->signal_fd);
    config_free(daemon->reloaded_config);
    config_free(daemon->first_config);
}

int daemon_run(struct config *config)
{
    struct daemon daemon = {
        .gateway.state_dir = config->state_dir,
        .status = {.first_config = config,
                   .gateway = &daemon.gateway,
                   .started_at = clock_monotonic()},
        .first_config = config,
        .was_busy = true,
    };
    const struct status_handlers handlers = {print_report, take_command, &daemon};
    bool started = open_loop(&daemon) &&
                   (daemon.control = control_open(daemon.gateway.loop, config, &handlers)) &&
                   open_parts(&daemon);
    if (started) {
        serve(&daemon);
        shut_down(&daemon);
    }
    close_parts(&daemon);
    if (started)
        log_info("stopped");
    return started ? EXIT_SUCCESS : EXIT_FAILURE;
}

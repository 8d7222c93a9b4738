/* The command `run`: the daemon's start, its report and its end. */
#include "bridge/app/app.h"

#include "base/folder.h"
#include "base/members.h"
#include "base/memory.h"
#include "base/signals.h"
#include "base/status_server.h"
#include "base/status_socket.h"
#include "base/systemd.h"
#include "bridge/ua/event_loop.h"
#include "bridge/ua/pki.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#define STOP_TIMEOUT (3 * USEC_PER_SEC)
#define STOP_CHECK_INTERVAL (20 * USEC_PER_MS)

struct daemon {
    struct adapter_host host; /* first, so that use_trust_list finds the rest */
    struct bridge_config *config;
    struct adapter_identity identity;
    struct server *server;
    size_t started_count; /* the adapters before this index have been started */
    usec_t start_time;
    struct status_server *status;
    int signals;
    struct loop_watch signal_watch;
    struct loop_timer watchdog;
};

uint64_t bridge_socket_name(const struct bridge_config *config)
{
    char *path = memory_format("%s/ipe-bridge", config->file.state_dir);
    uint64_t name = status_socket_name_of_file(path);

    free(path);
    return name;
}

static void use_trust_list(const struct adapter_host *host,
                           UA_CertificateVerification *verification)
{
    pki_use_trust_list(((const struct daemon *)host)->config->file.state_dir, verification);
}

static void report_health(struct buf *json, const struct buf *problems)
{
    buf_json_key(json, "healthy");
    buf_puts(json, problems->length ? "false" : "true");
    buf_json_key(json, "problems");
    buf_puts(json, "[");
    members_print_lines(json, buf_text(problems));
    buf_puts(json, "]");
}

static void report(void *context, struct buf *json)
{
    struct daemon *daemon = context;
    struct buf problems = {0};

    buf_printf(json, "{\"version\":\"" IPE_VERSION "\",\"uptime\":%" PRId64,
               (clock_monotonic() - daemon->start_time) / USEC_PER_SEC);
    if (daemon->server) {
        buf_puts(json, ",\"opcua\":{");
        server_report(daemon->server, json, &problems);
        buf_puts(json, "}");
    }
    for (size_t i = 0; i < daemon->started_count; i++) {
        if (!daemon->config->adapters[i] || !bridge_adapters[i]->report)
            continue;
        buf_json_key(json, bridge_adapters[i]->section);
        buf_puts(json, "{");
        bridge_adapters[i]->report(daemon->config->adapters[i], json, &problems);
        buf_puts(json, "}");
    }
    report_health(json, &problems);
    buf_puts(json, "}");
    buf_free(&problems);
}

static void take_signal(void *context, unsigned events)
{
    struct daemon *daemon = context;
    int number = signals_take(daemon->signals);

    (void)events;
    if (number == SIGHUP)
        log_warning("the bridge does not reload its file; restart it");
    else if (number != 0)
        loop_stop(daemon->host.loop);
}

static void feed_watchdog(void *context)
{
    struct daemon *daemon = context;
    usec_t interval = systemd_watchdog_interval();

    if (interval == 0)
        return;
    systemd_notify("WATCHDOG=1");
    loop_timer_start(daemon->host.loop, &daemon->watchdog, clock_monotonic() + interval);
}

/* Before any thread starts, so that all inherit the mask. Each device may need a descriptor. */
static bool prepare_process(struct daemon *daemon)
{
    struct rlimit files;

    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        (void)setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    daemon->signals = signals_open();
    daemon->host.loop = loop_open();
    daemon->signal_watch = (struct loop_watch){.ready = take_signal, .context = daemon};
    if (daemon->signals >= 0 && daemon->host.loop &&
        loop_watch_start(daemon->host.loop, &daemon->signal_watch, daemon->signals, LOOP_READABLE))
        return true;
    log_error("cannot start the event loop: %s; check the limit on open files", strerror(errno));
    return false;
}

static bool claim_state_dir(struct daemon *daemon)
{
    const char *state_dir = daemon->config->file.state_dir;
    char *inside = memory_format("%s/.", state_dir);
    bool exists = folder_make_for(inside);

    if (!exists)
        log_error("cannot make %s: %s; make stateDir a writable folder", state_dir,
                  strerror(errno));
    free(inside);
    if (!exists)
        return false;
    uint64_t name = bridge_socket_name(daemon->config);

    daemon->status = status_server_open(
        daemon->host.loop, &(struct status_handlers){.report = report, .context = daemon});
    if (status_server_listen(daemon->status, name))
        return true;
    int error = errno;
    pid_t holder = status_socket_holder(name);

    if (holder)
        log_error("process %ld is already running on %s; stop it, or give this bridge another "
                  "stateDir",
                  (long)holder, state_dir);
    else
        log_warning("`ipe-bridge status` will not reach this process: %s; check that no other user "
                    "runs this bridge",
                    strerror(error));
    return !holder;
}

static bool start_server(struct daemon *daemon)
{
    const struct server_settings *settings = &daemon->config->server;

    daemon->server = server_open(settings, &daemon->host);
    if (!daemon->server)
        return false;
    log_info("serving OPC UA on %s:%d", settings->host, settings->port);
    if (settings->user_count == 0)
        log_warning("nobody can log in; add opcua.users to the bridge file");
    if (settings->policies[POLICY_NONE])
        log_warning("opcua.security allows None, so any client can connect without encryption");
    return true;
}

static bool start(struct daemon *daemon)
{
    struct bridge_config *config = daemon->config;

    if (!prepare_process(daemon) || !claim_state_dir(daemon) ||
        !pki_load_identity(config->file.state_dir, config->host_names, &daemon->identity))
        return false;
    daemon->host.ua_loop = event_loop_open(daemon->host.loop);
    daemon->host.space = bridge_declare(config);
    if (config->has_server && !start_server(daemon))
        return false;
    for (size_t i = 0; bridge_adapters[i]; daemon->started_count = ++i) {
        if (config->adapters[i] && !bridge_adapters[i]->start(config->adapters[i], &daemon->host))
            return false;
    }
    return true;
}

static bool have_adapters_stopped(const struct daemon *daemon)
{
    for (size_t i = 0; i < daemon->started_count; i++) {
        void *self = daemon->config->adapters[i];

        if (self && bridge_adapters[i]->has_stopped && !bridge_adapters[i]->has_stopped(self))
            return false;
    }
    return true;
}

static void stop(struct daemon *daemon)
{
    usec_t deadline = clock_monotonic() + STOP_TIMEOUT;

    server_close(daemon->server);
    daemon->server = NULL;
    for (size_t i = 0; i < daemon->started_count; i++) {
        if (daemon->config->adapters[i] && bridge_adapters[i]->stop)
            bridge_adapters[i]->stop(daemon->config->adapters[i]);
    }
    while (!have_adapters_stopped(daemon) && clock_monotonic() < deadline)
        loop_run_once(daemon->host.loop, clock_monotonic() + STOP_CHECK_INTERVAL);
    status_server_close(daemon->status);
    bridge_config_free(daemon->config);
    space_close(daemon->host.space);
    event_loop_close(daemon->host.ua_loop);
    pki_free_identity(&daemon->identity);
    loop_close(daemon->host.loop);

    if (daemon->signals >= 0)
        close(daemon->signals);
}

static int run_daemon(const struct cmd_call *call)
{
    struct daemon daemon = {
        .host = {.ua_logger = &event_loop_logger,
                 .identity = &daemon.identity,
                 .use_trust_list = use_trust_list},
        .config = bridge_config_of_call(call, true),
        .start_time = clock_monotonic(),

        .watchdog = {.expired = feed_watchdog, .context = &daemon},
    };

    if (!daemon.config)
        return CMD_BAD_USAGE;
    log_set_level(daemon.config->log_level);
    bool is_started = start(&daemon);

    if (is_started) {
        log_info("ready");
        systemd_notify("READY=1");
        feed_watchdog(&daemon);
        loop_run(daemon.host.loop);
        log_info("stopping");
        systemd_notify("STOPPING=1");
    }
    stop(&daemon);
    return is_started ? CMD_OK : CMD_FAILED;
}

const struct cmd bridge_cmd_run = {
    .name = "run",
    .synopsis = "-c FILE",
    .summary = "Run the bridge in the foreground",
    .details = "Logs go to stderr. SIGTERM and SIGINT stop the bridge.",
    .options = {BRIDGE_CONFIG_OPTION},
    .run = run_daemon,
};

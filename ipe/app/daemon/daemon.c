#include "ipe/app/daemon/daemon.h"

#include "base/memory.h"
#include "base/systemd.h"
#include "ipe/ae/uplink.h"
#include "ipe/app/daemon/device.h"
#include "ipe/app/daemon/fleet.h"
#include "ipe/app/status/control.h"
#include "ipe/app/status/health.h"
#include "ipe/app/status/pages.h"
#include "ipe/modbus/claim.h"
#include "ipe/modbus/dispatch.h"
#include "ipe/modbus/monitor.h"
#include "ipe/modbus/polling.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define TICK (250 * USEC_PER_MS)

struct daemon {
    struct gateway gateway;
    struct config *first_config;
    struct config *reloaded_config; /* or NULL */
    struct uplink *uplink;
    struct health health;
    int signals;
    int control;
    int file_control;
};

static void log_notice(void *context, bool is_problem, const char *message)
{
    (void)context;
    log_at(is_problem ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "%s", message);
}

static void apply(struct daemon *daemon, const struct config *config)
{
    log_set_level(config->log_level);
    outbox_set_limit(daemon->gateway.outbox, config->outbox_limit);
    fleet_apply(&daemon->gateway, config);
}

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static bool same_security(const struct m2m_security *a, const struct m2m_security *b)
{
    return same_text(a->ca_file, b->ca_file) && same_text(a->cert_file, b->cert_file) &&
           same_text(a->key_file, b->key_file) && a->skip_verification == b->skip_verification &&
           same_text(a->username, b->username) && same_text(a->password, b->password) &&
           same_text(a->token, b->token);
}

static bool same_connection(const struct m2m_settings *a, const struct m2m_settings *b)
{
    return same_text(a->url, b->url) && same_text(a->cse_id, b->cse_id) &&
           same_text(a->ae_id, b->ae_id) && a->timeout == b->timeout && a->binding == b->binding &&
           same_text(a->listen, b->listen) && same_text(a->public_url, b->public_url) &&
           same_text(a->mqtt_url, b->mqtt_url) && same_security(&a->security, &b->security) &&
           same_security(&a->mqtt_security, &b->mqtt_security);
}

static bool needs_restart(const struct config *running, const struct config *wanted)
{
    return !same_connection(&running->cse, &wanted->cse) ||
           dialect_of(running) != dialect_of(wanted) ||
           !same_text(running->ae_name, wanted->ae_name) ||
           !same_text(running->state_dir, wanted->state_dir);
}

static void log_problems(const struct diag_list *problems)
{
    for (const char *line = buf_text(&problems->text); *line;) {
        size_t length = strcspn(line, "\n");
        log_error("%.*s", (int)length, line);
        line += length + (line[length] != '\0');
    }
}

/* The file is checked against its own cse section, which may not be the one in force. */
static struct config *load_again(const struct daemon *daemon, struct diag_list *problems)
{
    const char *path = daemon->first_config->path;
    struct config *config = config_load(path, problems);
    if (!config || !config->mapping_from_cse || !daemon->gateway.dialect->exchange)
        return config;
    diag_add(
        problems, path, 0,
        "\"mapping\": \"cse\" needs blocking updates, which this run does not use; restart the "
        "gateway");
    config_free(config);
    return NULL;
}

static void reload(struct daemon *daemon)
{
    const char *path = daemon->first_config->path;
    struct diag_list problems = {0};
    systemd_notify_reloading();
    struct config *config = load_again(daemon, &problems);
    if (config) {
        if (needs_restart(daemon->first_config, config))
            log_warning("%s: changes to cse, ae, mqtt and stateDir are not in force; restart to "
                        "apply them",
                        path);
        apply(daemon, config);
        config_free(daemon->reloaded_config);
        daemon->reloaded_config = config;
        log_info("reloaded %s", path);
    } else {
        log_problems(&problems);
        log_error("reload rejected, and the old configuration runs on; correct %s and reload again",
                  path);
    }
    gateway_lock(&daemon->gateway);
    daemon->gateway.reload_rejected = !config;
    gateway_unlock(&daemon->gateway);
    diag_free(&problems);
    systemd_notify("READY=1");
}

/* What is driven by time rather than by a reading or a request. */
static void tick(struct daemon *daemon)
{
    struct gateway *gateway = &daemon->gateway;
    usec_t now = clock_monotonic();
    gateway_lock(gateway);
    for (struct device *device = gateway->devices; device; device = device->next) {
        if (now >= device->polling_starts)
            polling_start(device);
        monitor_publish_deferred(device, now);
        device_save_learned(device);
    }
    gateway_unlock(gateway);
    health_tick(&daemon->health, gateway, now);
}

/* Returns false for a signal that stops the daemon. */
static bool handle_signal(struct daemon *daemon)
{
    struct signalfd_siginfo received;
    if (read(daemon->signals, &received, sizeof received) != sizeof received)
        return true;
    if (received.ssi_signo != SIGHUP)
        return false;
    reload(daemon);
    return true;
}

static void serve(struct daemon *daemon)
{
    for (;;) {
        struct pollfd sources[] = {{.fd = daemon->signals, .events = POLLIN},
                                   {.fd = daemon->control, .events = POLLIN},
                                   {.fd = daemon->file_control, .events = POLLIN}};
        (void)poll(sources, 3, (int)(TICK / USEC_PER_MS));
        if (sources[0].revents && !handle_signal(daemon))
            return;
        if (sources[1].revents)
            control_answer(daemon->control, &daemon->gateway);
        if (sources[2].revents)
            control_answer(daemon->file_control, &daemon->gateway);
        tick(daemon);
    }
}

/* Before any thread starts, so that all inherit the mask. */
static bool take_signals(struct daemon *daemon)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
    daemon->signals = signalfd(-1, &signals, SFD_CLOEXEC);
    if (daemon->signals < 0)
        log_error("signals cannot be received: %s; check the limit on open files", strerror(errno));
    return daemon->signals >= 0;
}

/* The client's handlers start at once. The lock keeps them waiting until the rest is there. */
static bool open_parts(struct gateway *gateway)
{
    const struct config *config = gateway->config;
    const struct m2m_handlers handlers = {
        .page = pages_serve,
        .notice = log_notice,
        .reconnected = claim_reconnected,
        .context = gateway,
    };
    char error[M2M_MESSAGE_SIZE] = "out of memory or threads; raise the limits of the service";
    char *outbox_path = memory_format("%s/outbox.db", config->state_dir);
    gateway_lock(gateway);
    gateway->client = blocking_open(&config->cse, handlers, dispatch_notification, error);
    gateway->cache = gateway->client ? cache_open() : NULL;
    gateway->outbox = gateway->cache ? outbox_open(outbox_path, config->outbox_limit) : NULL;
    gateway->stopping = !gateway->outbox;
    gateway_unlock(gateway);
    free(outbox_path);
    if (!gateway->outbox)
        log_error("%s", error);
    return gateway->outbox != NULL;
}

static bool start(struct daemon *daemon)
{
    struct gateway *gateway = &daemon->gateway;
    if (!take_signals(daemon) || !control_listen(gateway->config, &daemon->control) ||
        !open_parts(gateway))
        return false;
    daemon->file_control = control_listen_for_file(gateway->config->path);
    log_info("modbus-ipe %s starting as %s, for %s", IPE_VERSION, gateway->config->cse.ae_id,
             gateway->config->cse.url);
    apply(daemon, daemon->first_config);
    daemon->uplink = uplink_start(gateway);
    return daemon->uplink != NULL;
}

static void stop(struct daemon *daemon)
{
    struct gateway *gateway = &daemon->gateway;
    gateway_lock(gateway);
    gateway->stopping = true;
    gateway_announce(gateway);
    gateway_unlock(gateway);

    fleet_stop_polling(gateway);
    if (daemon->uplink)
        uplink_stop(daemon->uplink);
    if (gateway->client)
        blocking_close();
    fleet_remove_all(gateway);
    if (gateway->outbox) {
        health_report_outbox(&daemon->health, gateway);
        size_t unsaved = outbox_close(gateway->outbox);
        if (unsaved > 0)
            log_error("%zu readings dropped: they could not be saved; make stateDir writable and "
                      "give it room",
                      unsaved);
    }
    if (gateway->cache)
        cache_close(gateway->cache);
    free(gateway->watch_id);
    free(gateway->roll_call);
    free(gateway->owner_label);
    if (daemon->control >= 0)
        close(daemon->control);
    if (daemon->file_control >= 0)
        close(daemon->file_control);
    if (daemon->signals >= 0)
        close(daemon->signals);
}

int daemon_run(struct config *config)
{
    struct daemon daemon = {
        .first_config = config, .signals = -1, .control = -1, .file_control = -1};
    struct gateway *gateway = &daemon.gateway;
    gateway->first_config = gateway->config = config;
    gateway->dialect = dialect_of(config);
    gateway->roll_call =
        memory_format(GATEWAY_ROLL_CALL "%" PRId64, clock_wall() + clock_monotonic());
    gateway->owner_label = memory_format("ipe:%s", config->ae_name);
    gateway->started_at = gateway->uplink_alive_at = clock_monotonic();
    pthread_mutex_init(&gateway->rearranging, NULL);
    pthread_mutex_init(&gateway->lock, NULL);
    clock_cond_init(&gateway->changed);

    bool started = start(&daemon);
    if (started) {
        systemd_notify("READY=1");
        serve(&daemon);
        systemd_notify("STOPPING=1");
    }
    stop(&daemon);
    if (started)
        log_info("stopped");

    pthread_cond_destroy(&gateway->changed);
    pthread_mutex_destroy(&gateway->lock);
    pthread_mutex_destroy(&gateway->rearranging);
    config_free(daemon.reloaded_config);
    config_free(config);
    return started ? EXIT_SUCCESS : EXIT_FAILURE;
}

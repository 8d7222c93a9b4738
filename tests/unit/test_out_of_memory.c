/* A device is declared, read and written while each allocation in turn fails. The gateway must then
 * either carry on or end with a word, and never send half a request to the CSE or the slave.
 *
 * The client, the bus, the clock and the log are replaced here, so that a run has no I/O and makes
 * the same allocations each time. The client's stand-in agrees to everything. */
#include "base/json.h"
#include "base/log.h"
#include "cache/outbox.h"
#include "ipe/modbus/bus.h"
#include "ipe/modbus/declare.h"
#include "sdt/profile.h"
#include "tests/unit/failing_allocation.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define TEXT_SIZE 4096
#define CALLS 32
#define MODULE "ipe/lamp/m"

static const char profile_text[] =
    "{\"modules\":[{\"name\":\"m\",\"dataPoints\":["
    "{\"name\":\"a\",\"registerType\":\"holdingRegister\",\"address\":0},"
    "{\"name\":\"b\",\"registerType\":\"holdingRegister\",\"address\":1}]}]}";

static struct sdt_profile *lamp;
static jmp_buf ending;

static struct {
    usec_t now;
    struct gateway gateway;
    struct outbox *outbox;

    struct m2m_handlers handlers;
    struct {
        struct m2m_call *call;
        struct m2m_response response;
    } calls[CALLS];
    int tag;                /* the module's st */
    char module[TEXT_SIZE]; /* the members of its last reading */
    int unanswered;

    struct hw_callbacks callbacks;
    void *device;
    uint16_t registers[2];
    int writes;
} run;

/* A run that ends for lack of memory frees nothing. */
const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
    return "detect_leaks=0";
}

usec_t clock_monotonic(void)
{
    return run.now;
}

usec_t clock_wall(void)
{
    return run.now;
}

void log_at(enum log_level level, const char *format, ...)
{
    if (level == LOG_LEVEL_ERROR && strstr(format, "out of memory"))
        longjmp(ending, 1);
}

void log_audit(const char *format, ...)
{
    (void)format;
}

/* The stand-ins' own allocations do not fail. */
static cJSON *parse(const char *text)
{
    allocation_pause();
    cJSON *value = json_parse(text, strlen(text));
    allocation_resume();
    if (!value)
        fail_msg("this is not JSON: %s", text);
    return value;
}

struct m2m_client *m2m_client_open(struct loop *loop, const struct m2m_settings *settings,
                                   const struct m2m_handlers *handlers,
                                   char error[M2M_MESSAGE_SIZE])
{
    (void)loop, (void)settings, (void)error;
    run.handlers = *handlers;
    return (struct m2m_client *)&run;
}

void m2m_client_close(struct m2m_client *client)
{
    (void)client;
}

static struct m2m_response *add_call(struct m2m_call *call)
{
    size_t place = 0;
    while (run.calls[place].call)
        assert_true(++place < CALLS);
    run.calls[place].call = call;
    run.calls[place].response = (struct m2m_response){.status = M2M_OK};
    return &run.calls[place].response;
}

/* A reading has both values, as the slave held them at one time. */
static void check_reading(const cJSON *values)
{
    double a = cJSON_GetNumberValue(json_member(values, "a"));
    double b = cJSON_GetNumberValue(json_member(values, "b"));
    assert_true((a == 1 || a == 7) && b == a + 1);
    assert_non_null(json_string(values, "dgt"));
}

static void note_content(const struct m2m_request *request)
{
    cJSON *content = parse(request->content);
    assert_non_null(content->child->child);
    if (strcmp(request->path, MODULE) == 0 && request->type == M2M_TY_CONTENT_INSTANCE) {
        cJSON *values = parse(json_string(content->child, "con"));
        check_reading(values);
        cJSON_Delete(values);
    } else if (strcmp(request->path, MODULE) == 0 && json_member(content->child, "dgt")) {
        check_reading(content->child);
    }
    cJSON_Delete(content);
}

static const char *stamp(void)
{
    static char text[M2M_TIMESTAMP_SIZE];
    m2m_timestamp_format(run.now, text);
    return text;
}

/* A resource's ID is its path. */
void m2m_send(struct m2m_client *client, struct m2m_call *call, const struct m2m_request *request)
{
    (void)client;
    struct m2m_response *response = add_call(call);
    if (request->operation == M2M_RETRIEVE)
        response->status = M2M_NOT_FOUND;
    if (!request->content)
        return;
    note_content(request);
    if (strstr(request->path, "probe") && request->operation == M2M_UPDATE)
        response->status = M2M_DENIED_BY_REMOTE;
    char name[64] = "";
    const char *members = strchr(request->content + 1, '{') + 1;
    bool is_named = sscanf(members, "\"rn\":\"%63[^\"]", name) == 1;
    bool is_module = !is_named && strcmp(request->path, MODULE) == 0;
    if (is_module && strstr(members, "\"dgt\""))
        snprintf(run.module, sizeof run.module, "%s", members);
    run.tag += is_module && strstr(members, "\"lbl\"");
    char text[2 * TEXT_SIZE];
    snprintf(text, sizeof text, "%.*s\"ri\":\"%s%s%s\",\"st\":%d,\"lt\":\"%s\",%s",
             (int)(members - request->content), request->content, request->path,
             is_named ? "/" : "", name, run.tag, stamp(), members);
    response->content = parse(text);
}

void m2m_learn_cse_id(struct m2m_client *client, struct m2m_call *call)
{
    (void)client;
    add_call(call);
}

void m2m_cancel(struct m2m_client *client, struct m2m_call *call)
{
    (void)client;
    for (size_t i = 0; i < CALLS; i++) {
        if (run.calls[i].call == call) {
            run.calls[i].call = NULL;
            cJSON_Delete(run.calls[i].response.content);
        }
    }
}

void m2m_answer(struct m2m_notification *notification, int status)
{
    if (status == M2M_OK && notification->event == M2M_NET_BLOCKING_UPDATE)
        assert_int_equal(run.writes, 1);
    run.unanswered--;
}

bool m2m_point_of_access(struct m2m_client *client, struct buf *out)
{
    (void)client;
    buf_puts(out, "http://127.0.0.1/secret");
    return true;
}

bool m2m_has_room(const struct m2m_client *client)
{
    return client != NULL;
}

bool m2m_is_starting(const struct m2m_client *client)
{
    return !client;
}

const char *m2m_base_name(const struct m2m_client *client)
{
    return client ? "cse" : NULL;
}

const char *m2m_local_id(struct m2m_client *client, const char *originator)
{
    return client ? originator : NULL;
}

bool m2m_same_originator(struct m2m_client *client, const char *a, const char *b)
{
    return client && strcmp(a, b) == 0;
}

struct hw_bus *hw_bus_start(const struct hw_line *line, const struct hw_callbacks *callbacks,
                            void *context)
{
    (void)line;
    run.callbacks = *callbacks;
    return context;
}

void hw_bus_start_stop(struct hw_bus *bus, void (*stopped)(void *context), void *context)
{
    (void)bus;
    stopped(context);
}

void hw_bus_stop(struct hw_bus *bus)
{
    (void)bus;
}

struct hw_slave *hw_slave_add(struct hw_bus *bus, const struct hw_slave_settings *settings,
                              const struct sdt_profile *profile, const char *learned, void *context)
{
    (void)bus, (void)settings, (void)profile, (void)learned;
    return run.device = context;
}

void hw_slave_start_remove(struct hw_slave *slave, void (*removed)(void *context), void *context)
{
    (void)slave;
    removed(context);
}

void hw_slave_free(struct hw_slave *slave)
{
    (void)slave;
}

void hw_slave_set_periods(struct hw_slave *slave, const usec_t *periods)
{
    (void)slave, (void)periods;
}

void hw_slave_set_trace(struct hw_slave *slave, bool on)
{
    (void)slave, (void)on;
}

double hw_slave_load_with(struct hw_slave *slave, const usec_t *periods)
{
    return slave && periods;
}

void hw_slave_save_learned(struct hw_slave *slave, struct buf *out)
{
    (void)slave;
    buf_puts(out, "{}");
}

static void poll_slave(void)
{
    struct hw_reading readings[2];
    for (size_t i = 0; i < 2; i++)
        readings[i] = (struct hw_reading){.point = &lamp->points[i],
                                          .words = &run.registers[i],
                                          .taken = run.now,
                                          .taken_wall = run.now};
    run.callbacks.readings(run.device, readings, 2);
}

void hw_slave_refresh(struct hw_slave *slave, const struct sdt_module *module)
{
    (void)slave, (void)module;
    poll_slave();
}

void hw_slave_start_read(struct hw_slave *slave, const struct sdt_point *const *points,
                         size_t count, usec_t deadline, struct hw_call *call)
{
    (void)slave, (void)points, (void)count, (void)deadline;
    poll_slave();
    call->done(call->context);
}

void hw_slave_start_write(struct hw_slave *slave, const struct hw_write *writes, size_t count,
                          usec_t deadline, struct hw_call *call)
{
    (void)slave, (void)deadline;
    assert_int_equal(count, 2);
    assert_int_equal(++run.writes, 1);
    for (size_t i = 0; i < count; i++)
        run.registers[writes[i].point->address] = writes[i].words[0];
    assert_true(run.registers[0] == 7 && run.registers[1] == 8);
    call->done(call->context);
}

static void notify(struct m2m_notification *notification, const char *subscription, int event,
                   const cJSON *representation)
{
    *notification = (struct m2m_notification){.originator = "Cwriter",
                                              .reference = subscription,
                                              .subscription = subscription,
                                              .event = event,
                                              .representation = representation,
                                              .sent_at = run.now,
                                              .expires_at = USEC_NEVER};
    run.unanswered++;
    run.handlers.notification(run.handlers.context, notification);
}

static void let_time_pass(void)
{
    for (int turn = 0; turn < 60; turn++, run.now += 4 * USEC_PER_MS) {
        loop_run_once(run.gateway.loop, 0);
        for (size_t i = 0; i < CALLS; i++) {
            struct m2m_call *call = run.calls[i].call;
            struct m2m_response response = run.calls[i].response;
            struct m2m_notification probe;
            if (!call)
                continue;
            run.calls[i].call = NULL;
            if (response.status == M2M_DENIED_BY_REMOTE)
                notify(&probe, "ipe/probe.ipe/guard.ipe", M2M_NET_BLOCKING_UPDATE, NULL);
            call->done(call->context, &response);
            cJSON_Delete(response.content);
        }
    }
}

static void ask(const char *subscription, int event, const char *text)
{
    struct m2m_notification notification;
    cJSON *representation = parse(text);
    notify(&notification, subscription, event, representation);
    let_time_pass();
    cJSON_Delete(representation);
    assert_int_equal(run.unanswered, 0);
}

static void write_by_blocking_update(void)
{
    ask(MODULE "/guard.ipe", M2M_NET_BLOCKING_UPDATE, "{\"mb:lamp.m\":{\"a\":7,\"b\":8}}");
}

static void write_by_notified_update(void)
{
    char text[2 * TEXT_SIZE];
    int labels = (int)strcspn(run.module, "]") + 1;
    snprintf(text, sizeof text, "{\"mb:lamp.m\":{%.*s,\"st\":%d,\"lt\":\"%s\",\"a\":7,\"b\":8}}",
             labels, run.module, ++run.tag, stamp());
    ask(MODULE "/guard.ipe", M2M_NET_UPDATE, text);
}

static void write_by_command(void)
{
    char text[TEXT_SIZE];
    snprintf(text, sizeof text,
             "{\"m2m:cin\":{\"ri\":\"1\",\"rn\":\"1\",\"ct\":\"%s\",\"con\":"
             "\"{\\\"module\\\":\\\"m\\\",\\\"write\\\":{\\\"a\\\":7,\\\"b\\\":8}}\"}}",
             stamp());
    ask("ipe/lamp/commands.ipe/guard.ipe", M2M_NET_CREATE_CHILD, text);
}

static void do_nothing(void *context)
{
    (void)context;
}

static void live(struct ae_settings settings, void (*write)(void))
{
    static const char *const writer = "Cwriter";
    const struct ae_names writers = {&writer, 1};
    struct gateway *gateway = &run.gateway;
    char error[M2M_MESSAGE_SIZE];
    settings.name = "ipe";
    settings.cse = (struct m2m_settings){.url = "http://127.0.0.1/cse", .ae_id = "Cipe"};
    settings.outbox = run.outbox;
    gateway->on_stopped.expired = do_nothing;
    gateway->ae = ae_open(gateway->loop, &settings, &(struct ae_handlers){0}, error);
    struct bus *bus = bus_start(gateway, "bus", &(struct hw_line){0});
    struct device *device = gateway->devices =
        device_start(bus, &(struct device_settings){.name = "lamp", .profile = lamp}, NULL, NULL);
    declare_device(device);
    device->writers = writers;
    ae_set_device(device->resource, writers, 0);
    ae_apply(gateway->ae, &(struct ae_policy){.readers = writers,
                                              .write_deadline = 5 * USEC_PER_SEC,
                                              .max_lag = 10 * USEC_PER_SEC,
                                              .heartbeat = 5 * USEC_PER_SEC});
    run.callbacks.slave_event(device, HW_SLAVE_ONLINE, "");
    for (int polls = 0; polls < 2; polls++) {
        poll_slave();
        let_time_pass();
    }
    write();
    if (!ae_dialect(gateway->ae)->uses_commands)
        ask(MODULE "/read/guard.ipe",
            settings.notified_writes ? M2M_NET_UPDATE : M2M_NET_BLOCKING_UPDATE,
            "{\"mb:read\":{}}");
    device_stop(device);
    bus_stop(bus);
    let_time_pass();
    device_free(device);
    bus_free(bus);
    ae_close(gateway->ae);
}

/* Returns whether an allocation has failed. */
static bool live_with_failure(struct ae_settings settings, void (*write)(void), int failing,
                              int *endings)
{
    memset(&run, 0, sizeof run);
    run.now = 1000000 * USEC_PER_SEC;
    run.registers[0] = 1;
    run.registers[1] = 2;
    run.gateway = (struct gateway){
        .loop = loop_open(), .cache = cache_open(), .heartbeat = 60 * USEC_PER_SEC};
    run.outbox = outbox_open(100);
    allocation_fail_after(failing);
    bool has_ended = setjmp(ending) != 0;
    if (!has_ended)
        live(settings, write);
    bool has_failed = allocation_restore();
    assert_true(has_failed || !has_ended);
    if (!has_ended) {
        const struct outbox_stats *stats = outbox_stats(run.outbox);
        assert_int_equal(run.writes, 1);
        assert_true(stats->depth == 0 && stats->delivered >= 2 && stats->rejected == 0);
    }
    *endings += has_ended;
    outbox_close(run.outbox);
    cache_close(run.gateway.cache);
    loop_close(run.gateway.loop);
    return has_failed;
}

static void fail_each_allocation(struct ae_settings settings, void (*write)(void))
{
    int failing = 0;
    int endings = 0;
    while (live_with_failure(settings, write, failing, &endings))
        failing++;
    assert_in_range(endings, 100, failing - 1);
}

static void with_blocking_updates(void **state)
{
    (void)state;
    fail_each_allocation((struct ae_settings){0}, write_by_blocking_update);
}

static void with_notified_updates(void **state)
{
    (void)state;
    fail_each_allocation((struct ae_settings){.notified_writes = true}, write_by_notified_update);
}

static void with_commands(void **state)
{
    (void)state;
    fail_each_allocation((struct ae_settings){.dialect = "containers"}, write_by_command);
}

int main(void)
{
    struct diag_list problems = {0};
    lamp = sdt_profile_parse(profile_text, strlen(profile_text), "lamp.json", &problems);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_blocking_updates),
        cmocka_unit_test(with_notified_updates),
        cmocka_unit_test(with_commands),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "ipe/app/outputs/outputs.h"

#include "base/memory.h"
#include "ipe/app/outputs/metrics.h"
#include "ipe/app/outputs/mqtt.h"
#include "ipe/app/outputs/recorder.h"
#include "ipe/onem2m/broker.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define EXPIRY_INTERVAL USEC_PER_SEC

struct outputs {
    struct gateway *gateway;
    struct gateway_observer observer;
    struct output_device *devices; /* in the gateway's order */
    struct loop_timer expiry;

    bool has_metrics;
    struct mqtt_output *mqtt;  /* or NULL */
    struct recorder *recorder; /* NULL until it is first needed; it then stays */
    bool is_recording;
};

/* `device->observed` is NULL for one that needs no output. */

static void on_readings(void *context, struct device *source, const struct hw_reading *readings,
                        size_t count)
{
    struct outputs *outputs = context;
    struct output_device *device = source->observed;
    if (!device)
        return;
    for (size_t i = 0; i < count; i++) {
        sample_take(device, &readings[i]);
        if (device->recorded)
            recorder_point_changed(outputs->recorder, device, readings[i].point,
                                   readings[i].taken_wall);
    }
    if (device->mqtt)
        mqtt_module_changed(outputs->mqtt, device, readings[0].point->module);
}

/* Takes away the values that are stale at `when`. */
static void expire(struct outputs *outputs, struct output_device *device, usec_t when)
{
    const struct sdt_profile *profile = device->device->profile;
    usec_t wall = clock_wall();
    for (size_t m = 0; m < profile->module_count; m++) {
        const struct sdt_module *module = &profile->modules[m];
        bool has_lost = false;
        for (size_t i = 0; i < module->point_count; i++) {
            if (!sample_expire(&device->samples[module->points[i].index], when))
                continue;
            has_lost = true;
            if (device->recorded)
                recorder_point_changed(outputs->recorder, device, &module->points[i], wall);
        }
        if (has_lost && device->mqtt)
            mqtt_module_changed(outputs->mqtt, device, module);
    }
}

static void on_expiry(void *context)
{
    struct outputs *outputs = context;
    usec_t now = clock_monotonic();
    for (struct output_device *device = outputs->devices; device; device = device->next)
        expire(outputs, device, now);
    loop_timer_start(outputs->gateway->loop, &outputs->expiry, now + EXPIRY_INTERVAL);
}

static void on_state_changed(void *context, struct device *source)
{
    struct outputs *outputs = context;
    struct output_device *device = source->observed;
    if (device && device->mqtt)
        mqtt_state_changed(outputs->mqtt, device);
    if (device && source->state == SLAVE_OFFLINE)
        expire(outputs, device, USEC_NEVER);
}

static void forget_device(void *context, struct device *source)
{
    struct outputs *outputs = context;
    struct output_device *device = source->observed;
    if (!device)
        return;
    recorder_remove_device(outputs->recorder, device);
    if (device->mqtt)
        mqtt_flush_device(outputs->mqtt, device);
    mqtt_forget_device(device);
    struct output_device **link = &outputs->devices;
    while (*link != device)
        link = &(*link)->next;
    *link = device->next;
    for (size_t i = 0; i < source->profile->point_count; i++)
        free(device->samples[i].value);
    free(device->samples);
    free(device);
    source->observed = NULL;
}

/* A device that is already running has its slow points read again, rather than waited for. */
static struct output_device *observe(struct device *source)
{
    if (source->observed)
        return source->observed;
    struct output_device *device = source->observed = memory_zeroed(1, sizeof *device);
    device->device = source;
    device->samples = memory_zeroed(source->profile->point_count, sizeof *device->samples);
    for (size_t i = 0; source->slave && i < source->profile->module_count; i++) {
        const struct module *module = &source->modules[i];
        if (module->heard && module->mapping == MAPPING_SETTLED && !module->model->on_read)
            hw_slave_refresh(source->slave, module->model);
    }
    return device;
}

static bool is_recorded(const struct config *config, const char *name)
{
    const struct config_device *device = config_find_device(config, name);

    return config->outputs.history.is_on && device && device->is_recorded;
}

static void take_devices(struct outputs *outputs, const struct config *config)
{
    bool needs_all = config->outputs.metrics || config->outputs.mqtt.url;
    for (struct device *source = outputs->gateway->devices; source; source = source->next) {
        if (!needs_all && !is_recorded(config, source->name))
            forget_device(outputs, source);
    }
    struct output_device **end = &outputs->devices;
    for (struct device *source = outputs->gateway->devices; source; source = source->next) {
        bool has_history = is_recorded(config, source->name);
        if (!needs_all && !has_history)
            continue;
        struct output_device *device = *end = observe(source);
        end = &device->next;
        if (has_history)
            recorder_add_device(outputs->recorder, device);
        else
            recorder_remove_device(outputs->recorder, device);
    }
    *end = NULL;
}

void outputs_apply(struct outputs *outputs, const struct config *config)
{
    const struct config_outputs *wanted = &config->outputs;
    struct gateway *gateway = outputs->gateway;
    outputs->has_metrics = wanted->metrics;
    outputs->is_recording = wanted->history.is_on;
    if (outputs->is_recording && !outputs->recorder)
        outputs->recorder = recorder_open(gateway);
    if (outputs->recorder)
        recorder_configure(outputs->recorder, &wanted->history);
    if (outputs->mqtt && !mqtt_has_settings(outputs->mqtt, &wanted->mqtt)) {
        mqtt_close(outputs->mqtt);
        outputs->mqtt = NULL;
    }
    take_devices(outputs, config);
    if (wanted->mqtt.url && !outputs->mqtt)
        outputs->mqtt = mqtt_open(gateway, &wanted->mqtt, &outputs->devices);
    if (outputs->mqtt)
        mqtt_take_devices(outputs->mqtt);
    gateway->observer = outputs->devices ? &outputs->observer : NULL;
    loop_timer_start(gateway->loop, &outputs->expiry, outputs->devices ? 0 : USEC_NEVER);
}

struct outputs *outputs_open(struct gateway *gateway)
{
    struct outputs *outputs = memory_zeroed(1, sizeof *outputs);
    *outputs = (struct outputs){
        .gateway = gateway,
        .observer = {.readings = on_readings,
                     .state_changed = on_state_changed,
                     .freeing = forget_device,
                     .context = outputs},
        .expiry = {.expired = on_expiry, .context = outputs},
    };
    m2m_broker_prepare(); /* now, since a reload may start the MQTT output */
    return outputs;
}

void outputs_close(struct outputs *outputs)
{
    if (!outputs)
        return;
    outputs->gateway->observer = NULL;
    loop_timer_stop(outputs->gateway->loop, &outputs->expiry);
    mqtt_close(outputs->mqtt);
    recorder_close(outputs->recorder);
    free(outputs);
}

void outputs_save_history(struct outputs *outputs, struct status_call *call)
{
    struct buf answer = {0};
    if (outputs->recorder) {
        recorder_save(outputs->recorder, call);
    } else {
        buf_puts(&answer, "{}");
        status_call_answer(call, &answer);
    }
}

void outputs_print_status(struct buf *out, const struct outputs *outputs)
{
    if (outputs->mqtt) {
        buf_json_key(out, "mqtt");
        buf_printf(out, "{\"up\":%s}", mqtt_is_connected(outputs->mqtt) ? "true" : "false");
    }
    if (outputs->is_recording) {
        struct recorder_status history;
        recorder_get_status(outputs->recorder, &history);
        buf_json_key(out, "history");
        buf_printf(out, "{\"up\":%s,\"saved\":%" PRIu64 ",\"dropped\":%" PRIu64 "}",
                   history.problem ? "false" : "true", history.saved, history.dropped);
    }
}

void outputs_print_problems(struct buf *out, const struct outputs *outputs)
{
    struct recorder_status history = {0};
    if (outputs->is_recording)
        recorder_get_status(outputs->recorder, &history);
    const char *problems[] = {outputs->mqtt ? mqtt_problem(outputs->mqtt) : NULL, history.problem};
    for (size_t i = 0; i < sizeof problems / sizeof *problems; i++) {
        if (!problems[i])
            continue;
        buf_json_next(out);
        buf_json_string(out, problems[i]);
    }
}

void outputs_print_metrics(struct buf *out, const struct outputs *outputs)
{
    if (outputs->has_metrics)
        metrics_print_points(out, outputs->devices);
}

#include "ipe/modbus/polling.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/state.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/monitor.h"
#include "sdt/flex.h"

#include <stdlib.h>
#include <string.h>

/* The CSE commits the writer's text, which may name only some settings, after our answer. This much
 * later we put the whole of them in its place. */
#define COMMIT_ALLOWANCE (300 * USEC_PER_MS)

void polling_take_settings(struct device *device, bool on_by_default, const char *saved)
{
    const char *folder = device->gateway->state_dir;
    const struct sdt_profile *profile = device->profile;
    struct cache_settings *settings = &device->cache_settings;
    struct diag_list problems = {0};
    cache_settings_default(settings, profile, on_by_default);
    if (saved && !cache_settings_parse_saved(settings, profile, saved, &problems)) {
        const char *text = diag_text(&problems);
        log_warning("%s: starts with the default cache settings, as those in %s/%s are of no use: "
                    "%.*s",
                    device->name, folder, STATE_CACHE_SETTINGS, (int)strcspn(text, "\n"), text);
        cache_settings_default(settings, profile, on_by_default);
    }
    if (settings->on != on_by_default)
        log_info("%s: its cache is %s, as a writer set it, although the gateway file says "
                 "\"cache\": %s",
                 device->name, settings->on ? "on" : "off", on_by_default ? "true" : "false");
    diag_free(&problems);
}

static usec_t period_with(const struct device *device, const struct cache_settings *settings,
                          const struct sdt_point *point)
{
    if (!point->readable || device->modules[point->module->index].mapping != MAPPING_SETTLED)
        return 0;
    usec_t period = point->module->on_read ? 0 : point->period;
    bool refreshed = settings->on && settings->monitored[point->index];
    return refreshed && (period == 0 || settings->refresh_rate < period) ? settings->refresh_rate
                                                                         : period;
}

usec_t polling_period(const struct device *device, const struct sdt_point *point)
{
    return period_with(device, &device->cache_settings, point);
}

/* The caller frees them. */
static usec_t *periods_with(const struct device *device, const struct cache_settings *settings)
{
    usec_t *periods = memory_zeroed(device->profile->point_count, sizeof *periods);
    for (size_t i = 0; i < device->profile->point_count; i++)
        periods[i] = period_with(device, settings, &device->profile->points[i]);
    return periods;
}

void polling_apply(struct device *device)
{
    if (!device->slave)
        return;
    usec_t *periods = periods_with(device, &device->cache_settings);
    hw_slave_set_periods(device->slave, periods);
    free(periods);
}

static double load_with(const struct device *device, const struct cache_settings *settings)
{
    usec_t *periods = periods_with(device, settings);
    double load = hw_slave_load_with(device->slave, periods);
    free(periods);
    return load;
}

static int check_settings(struct request *request, struct cache_settings *wanted)
{
    const struct device *device = request->device;
    const cJSON *text = request->update->attributes->child;
    if (text->next || strcmp(text->string, SDT_CACHE_PROPERTIES) != 0)
        return ae_refuse(request->update, M2M_NOT_ALLOWED,
                         "only dataCacheProperties can be changed");
    if (!cJSON_IsString(text))
        return ae_refuse(request->update, M2M_BAD_REQUEST, "dataCacheProperties must be a string");

    struct diag_list problems = {0};
    if (!cache_settings_parse(wanted, device->profile, text->valuestring, &problems))
        return request_refuse_problems(request, &problems);
    if (!device->slave)
        return ae_refuse(request->update, M2M_TARGET_UNREACHABLE,
                         "the device is being set up again");

    /* A bus that is overloaded already must still be allowed to shed some of its load. */
    double load = load_with(device, wanted);
    if (load > 1 && load > load_with(device, &device->cache_settings))
        return ae_refuse(request->update, M2M_NOT_ACCEPTABLE,
                         "they need %.0f%% of the bus; raise refreshRate or monitor less",
                         load * 100);
    return request_check_deadline(request);
}

/* A point that starts being polled may hold a value from an explicit read of long ago. */
static void forget_unpolled(struct device *device)
{
    for (size_t i = 0; i < device->profile->point_count; i++) {
        const struct sdt_point *point = &device->profile->points[i];
        if (polling_period(device, point) == 0)
            monitor_forget(device, point);
    }
}

static void on_saved(void *context)
{
    struct request *request = context;
    struct device *device = request->device;
    ae_synchronize(device->resource, clock_monotonic() + COMMIT_ALLOWANCE);
    for (size_t i = 0; device->mapping_from_cse && i < device->profile->module_count; i++)
        ae_retrieve(device->modules[i].resource, 0);
    request_answer(request, M2M_OK);
}

static void change_settings(struct request *request)
{
    struct device *device = request->device;
    size_t count = device->profile->point_count;
    struct cache_settings wanted = device->cache_settings;
    wanted.monitored = memory_zeroed(count, sizeof(bool));
    memcpy(wanted.monitored, device->cache_settings.monitored, count * sizeof(bool));
    int status = check_settings(request, &wanted);
    if (status != M2M_OK) {
        free(wanted.monitored);
        fault_report(device, FAULT_BAD_SETTINGS, "cache settings refused: %s",
                     request->update->reason);
        request_answer(request, status);
        return;
    }
    forget_unpolled(device);
    free(device->cache_settings.monitored);
    device->cache_settings = wanted;
    polling_apply(device);

    struct buf text = {0};
    cache_settings_print_saved(&text, &device->cache_settings, device->profile);
    device_save(device, STATE_CACHE_SETTINGS, &text, on_saved, request);
    buf_free(&text);
}

void polling_handle(struct request *request)
{
    if (!request_may_write(request))
        request_answer(request, ae_refuse(request->update, M2M_NO_PRIVILEGE,
                                          "the originator is not in access.write"));
    else if (!request->update->attributes->child)
        request_answer(request, M2M_OK);
    else
        change_settings(request);
}

#include "ipe/app/outputs/samples.h"

#include "base/memory.h"
#include "ipe/modbus/monitor.h"
#include "ipe/modbus/polling.h"

#include <stdlib.h>
#include <string.h>

/* A value is stale after two periods and this, which lets the bus wait for a few other slaves. */
#define GRACE (10 * USEC_PER_SEC)

void sample_take(struct output_device *device, const struct hw_reading *reading)
{
    const struct sdt_point *point = reading->point;
    struct sample *sample = &device->samples[point->index];
    char value[SDT_VALUE_SIZE];
    sample->has_failed = reading->status != HW_OK;
    if (sample->has_failed)
        return;
    if (!sdt_decode(point, reading->words, value))
        memory_set_text(&sample->value, NULL);
    else if (!sample->value || strcmp(sample->value, value) != 0)
        memory_set_text(&sample->value, value);
    usec_t period = polling_period(device->device, point);
    sample->taken_wall = reading->taken_wall;
    sample->stale_at = reading->taken + 2 * (period > 0 ? period : point->period) + GRACE;
}

bool sample_expire(struct sample *sample, usec_t now)
{
    if (!sample->value || now < sample->stale_at)
        return false;
    memory_set_text(&sample->value, NULL);
    return true;
}

bool sample_has_value(const struct sample *sample, usec_t now)
{
    return sample->value && !sample->has_failed && now < sample->stale_at;
}

const char *sample_value(const struct sample *sample, usec_t now)
{
    return sample_has_value(sample, now) ? sample->value : SAMPLE_NO_VALUE;
}

bool sample_is_news(const struct output_device *device, const struct sdt_point *point,
                    const struct shown *shown, usec_t now)
{
    const struct sample *sample = &device->samples[point->index];
    if (monitor_has_changed(point, shown->value, sample_value(sample, now)))
        return true;
    usec_t heartbeat = point->module->heartbeat;
    if (heartbeat == 0)
        heartbeat = device->device->gateway->heartbeat;
    /* Half a period early, or jitter would make every heartbeat one period late. */
    return sample_has_value(sample, now) &&
           now - shown->at + polling_period(device->device, point) / 2 >= heartbeat;
}

void shown_set(struct shown *shown, const char *value, usec_t now)
{
    if (!shown->value || strcmp(shown->value, value) != 0)
        memory_set_text(&shown->value, value);
    shown->at = now;
}

void shown_free(struct shown *array, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(array[i].value);
    free(array);
}

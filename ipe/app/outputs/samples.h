/* The latest reading of each point of a device, as the outputs see it. Main loop only.
 *
 * The data cache will not do for them: it forgets a value while it is written, and it has only the
 * wall clock's time, by which staleness cannot be judged. */
#ifndef IPE_APP_OUTPUTS_SAMPLES_H
#define IPE_APP_OUTPUTS_SAMPLES_H

#include "ipe/modbus/device.h"

#define SAMPLE_NO_VALUE "null"

struct sample {
    char *value;     /* JSON text; NULL if there is none */
    bool has_failed; /* the last attempt to read it, so `value` is not to be shown */
    usec_t taken_wall;
    usec_t stale_at; /* monotonic */
};

/* What an output last gave out of a point. Zero-initialise it. */
struct shown {
    char *value; /* JSON text; NULL before the first */
    usec_t at;   /* monotonic */
};

struct output_device {
    struct output_device *next;
    const struct device *device;
    struct sample *samples; /* by index in the profile */

    struct mqtt_device *mqtt;         /* NULL while that output is off */
    struct recorded_device *recorded; /* NULL unless it has a history */
};

void sample_take(struct output_device *device, const struct hw_reading *reading);

/* Forgets a value that is stale at `now`, and returns whether there was one. */
bool sample_expire(struct sample *sample, usec_t now);

/* SAMPLE_NO_VALUE unless it has one that is fresh. */
const char *sample_value(const struct sample *sample, usec_t now);
bool sample_has_value(const struct sample *sample, usec_t now);

/* As for the CSE: a change beyond the point's deadband, or a value whose heartbeat is due. */
bool sample_is_news(const struct output_device *device, const struct sdt_point *point,
                    const struct shown *shown, usec_t now);

void shown_set(struct shown *shown, const char *value, usec_t now);
void shown_free(struct shown *array, size_t count);

#endif

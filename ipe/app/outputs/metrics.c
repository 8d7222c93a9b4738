#include "ipe/app/outputs/metrics.h"

#include "base/members.h"

#include <string.h>

enum family {
    VALUE,
    TEXT,
    READ_TIME,
    INFO,
    FAMILY_COUNT,
};

static const struct {
    const char *name;
    const char *help;
} families[FAMILY_COUNT] = {
    [VALUE] = {"modbus_ipe_point_value", "A number in its unit, or a boolean. Absent while stale."},
    [TEXT] = {"modbus_ipe_point_text", "A text point, in the label text. Absent while stale."},
    [READ_TIME] = {"modbus_ipe_point_read_timestamp_seconds", "When the value was read."},
    [INFO] = {"modbus_ipe_point_info", "Each readable point, with its labels for people."},
};

void metrics_add_label(struct buf *labels, const char *name, const char *value)
{
    if (!value)
        return;
    buf_printf(labels, "%s%s=\"", labels->length ? "," : "", name);
    while (*value) {
        size_t plain = strcspn(value, "\\\"\n");
        buf_append(labels, value, plain);
        value += plain;
        if (*value) {
            buf_printf(labels, "\\%c", *value == '\n' ? 'n' : *value);
            value++;
        }
    }
    buf_puts(labels, "\"");
}

/* A clock is left out, since each of its values would be a time series of its own. */
static bool belongs(enum family family, const struct sdt_point *point, bool has_value)
{
    if (!point->readable || point->type == SDT_DATE_TIME)
        return false;
    if (family == VALUE || family == TEXT)
        return has_value && (point->kind == SDT_KIND_STRING) == (family == TEXT);
    return has_value || family == INFO;
}

static void print_labels(struct buf *out, enum family family, const struct output_device *device,
                         const struct sdt_point *point)
{
    struct buf labels = {0};
    metrics_add_label(&labels, "device", device->device->name);
    metrics_add_label(&labels, "module", point->module->name);
    metrics_add_label(&labels, "point", point->name);
    if (family == VALUE) {
        metrics_add_label(&labels, "unit", point->unit);
    } else if (family == TEXT) {
        cJSON *text = members_parse_json(device->samples[point->index].value);
        metrics_add_label(&labels, "text", cJSON_GetStringValue(text));
        cJSON_Delete(text);
    } else if (family == INFO) {
        metrics_add_label(&labels, "device_label", device->device->label);
        metrics_add_label(&labels, "module_label", point->module->label);
        metrics_add_label(&labels, "point_label", point->label);
    }
    buf_printf(out, "%s{%s} ", families[family].name, members_text(&labels));
    buf_free(&labels);
}

static void print_number(struct buf *out, enum family family, const struct sdt_point *point,
                         const struct sample *sample)
{
    if (family == READ_TIME)
        buf_printf(out, "%.3f\n", (double)sample->taken_wall / USEC_PER_SEC);
    else if (family != VALUE)
        buf_puts(out, "1\n");
    else if (point->kind == SDT_KIND_BOOLEAN)
        buf_printf(out, "%d\n", strcmp(sample->value, "true") == 0);
    else
        buf_printf(out, "%s\n", sample->value);
}

void metrics_print_points(struct buf *out, const struct output_device *devices)
{
    usec_t now = clock_monotonic();
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        buf_printf(out, "# HELP %s %s\n# TYPE %s gauge\n", families[family].name,
                   families[family].help, families[family].name);
        for (const struct output_device *device = devices; device; device = device->next) {
            const struct sdt_profile *profile = device->device->profile;
            for (size_t i = 0; i < profile->point_count; i++) {
                const struct sample *sample = &device->samples[i];
                if (!belongs(family, &profile->points[i], sample_has_value(sample, now)))
                    continue;
                print_labels(out, family, device, &profile->points[i]);
                print_number(out, family, &profile->points[i], sample);
            }
        }
    }
}

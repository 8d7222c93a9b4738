#include "sdt/flex.h"

#include "sdt/codec.h"
#include "sdt/datetime.h"
#include "sdt/print.h"

#include <stdlib.h>
#include <string.h>

#define DESCRIPTION_VERSION "1"

void sdt_flex_nodn_properties(struct buf *out, const struct sdt_module *module, int slave_id)
{
    buf_puts(out, "{");
    for (size_t i = 0; i < module->point_count; i++) {
        if (module->points[i].formula)
            continue;
        buf_json_key(out, module->points[i].name);
        buf_printf(out, "{\"slaveID\":%d", slave_id);
        print_mapping(out, &module->points[i]);
        buf_puts(out, "}");
    }
    buf_puts(out, "}");
}

static void describe_clock(struct buf *out, const struct sdt_point *point)
{
    char earliest[DATETIME_SIZE];
    char latest[DATETIME_SIZE];

    datetime_limits(point, earliest, latest);
    buf_json_member(out, "format", sdt_type_name(point->type));
    print_raw(out, "utc", point->utc ? "true" : NULL);
    buf_json_member(out, "earliest", point->writable ? earliest : NULL);
    buf_json_member(out, "latest", point->writable ? latest : NULL);
}

static void describe_point(struct buf *out, const struct sdt_point *point)
{
    buf_json_next(out);
    buf_puts(out, "{");
    buf_json_member(out, "name", point->name);
    buf_json_member(out, "attribute", point->attribute);
    buf_json_member(out, "kind", sdt_kind_name(point->kind));
    buf_json_member(out, "unit", point->unit);
    buf_json_member(out, "label", point->label);
    buf_json_member(out, "description", point->description);
    buf_json_member(out, "formula", point->formula);
    print_bool(out, "readable", point->readable);
    print_bool(out, "writable", point->writable);
    if (point->writable) {
        struct sdt_limits limits;
        sdt_point_limits(point, &limits);
        print_raw(out, "min", limits.min);
        print_raw(out, "max", limits.max);
        print_raw(out, "step", limits.step);
    } else {
        print_raw(out, "min", point->min);
        print_raw(out, "max", point->max);
    }
    if (point->type == SDT_STRING)
        print_double(out, "maxLength", point->length * 2);
    if (point->type == SDT_DATE_TIME)
        describe_clock(out, point);
    if (point->period != point->module->period)
        print_double(out, "period", (double)point->period / USEC_PER_SEC);
    print_labels(out, "labels", point);
    print_raw(out, "flags", point->flags);
    print_raw(out, "key", point->key ? "true" : NULL);
    print_raw(out, "alarm", point->alarm ? "true" : NULL);
    buf_puts(out, "}");
}

static bool is_written_in(const struct sdt_point *point, const struct sdt_range *block)
{
    struct sdt_range range = sdt_point_write_range(point);
    return point->writable && range.table == block->table && range.first >= block->first &&
           range.last <= block->last;
}

/* Lists the module's points of each write block that has several. */
static void describe_blocks(struct buf *out, const struct sdt_module *module,
                            const struct sdt_rules *rules)
{
    size_t listed = 0;

    for (size_t b = 0; b < rules->write_block_count; b++) {
        size_t members = 0;
        for (size_t i = 0; i < module->point_count; i++)
            members += is_written_in(&module->points[i], &rules->write_blocks[b]);
        if (members < 2)
            continue;
        if (listed++ == 0)
            print_raw(out, "together", "[");
        buf_json_next(out);
        buf_puts(out, "[");
        for (size_t i = 0; i < module->point_count; i++) {
            if (!is_written_in(&module->points[i], &rules->write_blocks[b]))
                continue;
            buf_json_next(out);
            buf_json_string(out, module->points[i].name);
        }
        buf_puts(out, "]");
    }
    if (listed > 0)
        buf_puts(out, "]");
}

static void describe_module(struct buf *out, const struct sdt_module *module,
                            const struct sdt_rules *rules, usec_t heartbeat)
{
    buf_json_next(out);
    buf_puts(out, "{");
    buf_json_member(out, "name", module->name);
    buf_json_member(out, "type", module->resource_type);
    buf_json_member(out, "class", module->class_name);
    buf_json_member(out, "label", module->label);
    buf_json_member(out, "description", module->description);
    print_double(out, "period", (double)module->period / USEC_PER_SEC);
    print_double(out, "heartbeat",
                 (double)(module->heartbeat ? module->heartbeat : heartbeat) / USEC_PER_SEC);
    print_bool(out, "onRead", module->on_read);
    describe_blocks(out, module, rules);
    print_raw(out, "dataPoints", "[");
    for (size_t i = 0; i < module->point_count; i++)
        describe_point(out, &module->points[i]);
    buf_puts(out, "]}");
}

void sdt_flex_description(struct buf *out, const struct sdt_profile *profile, usec_t heartbeat,
                          const char *label)
{
    buf_puts(out, "{");
    print_raw(out, "version", DESCRIPTION_VERSION);
    buf_json_member(out, "deviceClass", profile->device_class);
    buf_json_member(out, "label", label);
    buf_json_member(out, "description", profile->description);
    print_raw(out, "modules", "[");
    for (size_t i = 0; i < profile->module_count; i++)
        describe_module(out, &profile->modules[i], &profile->rules, heartbeat);
    buf_puts(out, "]}");
}

static bool same_declaration(const struct sdt_module *a, const struct sdt_module *b)
{
    if (a->point_count != b->point_count)
        return false;
    for (size_t i = 0; i < a->point_count; i++) {
        const struct sdt_point *point = &a->points[i];
        const struct sdt_point *other = strcmp(point->name, b->points[i].name) == 0
                                            ? &b->points[i]
                                            : sdt_find_point(b, point->name);
        if (!other || other->kind != point->kind)
            return false;
    }
    return true;
}

const struct sdt_module *sdt_flex_same_type(const struct sdt_profile *profile,
                                            const struct sdt_module *module)
{
    for (size_t i = 0; i < profile->module_count; i++) {
        if (strcmp(profile->modules[i].resource_type, module->resource_type) == 0)
            return &profile->modules[i];
    }
    return NULL;
}

struct declared {
    const struct sdt_profile *profile;
    const struct sdt_module *module;
    size_t order;
};

static int compare_declared(const void *left, const void *right)
{
    const struct declared *a = left;
    const struct declared *b = right;
    int by_type = strcmp(a->module->resource_type, b->module->resource_type);
    return by_type != 0 ? by_type : (a->order > b->order) - (a->order < b->order);
}

/* Sorts, since a site may have a profile for each of thousands of devices. */
void sdt_flex_check_types(const struct sdt_profile *const *profiles, size_t count,
                          struct diag_list *problems)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += profiles[i]->module_count;
    if (count < 2 || total == 0)
        return;
    struct declared *all = calloc(total, sizeof *all);
    if (!all) {
        diag_add(problems, profiles[0]->path, 0, "out of memory; free some and try again");
        return;
    }
    total = 0;
    for (size_t i = 0; i < count; i++) {
        for (size_t m = 0; m < profiles[i]->module_count; m++) {
            if (!profiles[i]->modules[m].class_name)
                all[total++] = (struct declared){profiles[i], &profiles[i]->modules[m], i};
        }
    }
    qsort(all, total, sizeof *all, compare_declared);
    for (const struct declared *first = all, *next = all; next < all + total; next++) {
        if (strcmp(first->module->resource_type, next->module->resource_type) != 0)
            first = next;
        if (first->module != next->module && next[-1].module != next->module &&
            !same_declaration(next->module, first->module))
            diag_add(
                problems, next->profile->path, 0,
                "%s is also called \"%s\", and its module \"%s\" has other points; give one of "
                "the two profiles another \"name\"",
                first->profile->path, next->profile->name, next->module->name);
    }
    free(all);
}

bool sdt_flex_is_first_device(const struct sdt_profile *const *profiles, size_t index)
{
    for (size_t i = 0; i < index; i++) {
        if (strcmp(profiles[i]->name, profiles[index]->name) == 0)
            return false;
    }
    return true;
}

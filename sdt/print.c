#include "sdt/print.h"

#include "base/decimal.h"
#include "sdt/load/loader.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

void print_raw(struct buf *out, const char *key, const char *json)
{
    if (!json || json[0] == '\0')
        return;
    buf_json_key(out, key);
    buf_puts(out, json);
}

void print_bool(struct buf *out, const char *key, bool value)
{
    print_raw(out, key, value ? "true" : "false");
}

void print_double(struct buf *out, const char *key, double value)
{
    struct decimal number;
    char text[DECIMAL_TEXT_SIZE];
    decimal_from_double(&number, value, false);
    decimal_format(&number, text);
    print_raw(out, key, text);
}

/* In these two, 0 stands for a key that was not given. */
static void print_count(struct buf *out, const char *key, int value)
{
    if (value == 0)
        return;
    buf_json_key(out, key);
    buf_printf(out, "%d", value);
}

static void print_duration(struct buf *out, const char *key, usec_t duration)
{
    char text[READER_DURATION_SIZE];
    if (duration > 0)
        buf_json_member(out, key, reader_format_duration(duration, text));
}

void print_labels(struct buf *out, const char *key, const struct sdt_point *point)
{
    if (point->label_count == 0)
        return;
    print_raw(out, key, "{");
    for (size_t i = 0; i < point->label_count; i++)
        buf_json_member(out, point->labels[i].value, point->labels[i].label);
    buf_puts(out, "}");
}

/* Prints the member unless `entry` has its own. */
static void print_default(struct buf *out, const cJSON *entry, const char *key, const char *text,
                          bool quoted)
{
    if (json_member(entry, key))
        return;
    if (quoted)
        buf_json_member(out, key, text);
    else
        print_raw(out, key, text);
}

static void print_decoding(struct buf *out, const struct sdt_point *point, const cJSON *entry)
{
    unsigned shift = sdt_point_shift(point);
    unsigned width = sdt_point_width(point);
    char text[32];

    snprintf(text, sizeof text, "%u", point->length);
    print_default(out, entry, "length", text, false);
    buf_json_member(out, "type", sdt_type_name(point->type));
    if (point->order != SDT_ABCD)
        print_default(out, entry, "order", sdt_order_name(point->order), true);
    if (width == 1)
        snprintf(text, sizeof text, "%u", shift);
    else
        snprintf(text, sizeof text, "%u-%u", shift, shift + width - 1);
    print_default(out, entry, "bits", point->mask ? text : NULL, true);
    print_default(out, entry, "scale", point->scale, false);
    print_default(out, entry, "offset", point->offset, false);
    snprintf(text, sizeof text, "0x%" PRIX64, point->invalid);
    if (point->type == SDT_STRING)
        text[0] = '\0';
    print_default(out, entry, "invalid", point->has_invalid ? text : NULL, true);
    print_default(out, entry, "sign", point->sign_magnitude ? "magnitude" : NULL, true);
    print_default(out, entry, "invert", point->invert ? "true" : NULL, false);
    print_default(out, entry, "layout", point->layout, true);
    snprintf(text, sizeof text, "%u", point->epoch);
    print_default(out, entry, "epoch", point->epoch ? text : NULL, false);
    print_default(out, entry, "bcd", point->bcd ? "true" : NULL, false);
    print_default(out, entry, "utc", point->utc ? "true" : NULL, false);
    snprintf(text, sizeof text, "%u", point->write_address);
    print_default(out, entry, "writeAddress", point->has_write_address ? text : NULL, true);
    if (point->exponent && !json_member(entry, "exponent")) {
        buf_json_key(out, "exponent");
        buf_printf(out, "\"%s/%s\"", point->exponent->module->name, point->exponent->name);
    }
}

void print_mapping(struct buf *out, const struct sdt_point *point)
{
    buf_json_member(out, "registerType", sdt_table_name(point->table));
    if (point->addresses) {
        print_raw(out, "addresses", "[");
        for (unsigned i = 0; i < point->length; i++)
            buf_printf(out, "%s\"%u\"", i > 0 ? "," : "", point->addresses[i]);
        buf_puts(out, "]");
    } else {
        buf_json_key(out, "address");
        buf_printf(out, "\"%u\"", point->address);
    }
    print_decoding(out, point, NULL);
}

static void print_entry(struct buf *out, const struct sdt_point *point, const cJSON *entry)
{
    for (const cJSON *member = entry->child; member; member = member->next) {
        if (strcmp(member->string, "slaveID") == 0)
            continue;
        buf_json_key(out, member->string);
        json_print(out, member);
    }
    if (!json_member(entry, "type"))
        print_decoding(out, point, entry);
}

static void begin_element(struct buf *out)
{
    buf_json_next(out);
    buf_puts(out, "{");
}

static void print_point(struct buf *out, const struct sdt_point *point, const cJSON *entry)
{
    begin_element(out);
    buf_json_member(out, "name", point->name);
    buf_json_member(out, "label", point->label);
    buf_json_member(out, "description", point->description);
    print_raw(out, "hidden", point->hidden ? "true" : NULL);
    if (point->formula)
        buf_json_member(out, "formula", point->formula);
    else if (entry)
        print_entry(out, point, entry);
    else
        print_mapping(out, point);
    buf_json_member(out, "unit", point->unit);
    print_raw(out, "expect", point->expected);
    print_raw(out, "min", point->min);
    print_raw(out, "max", point->max);
    print_labels(out, "enum", point);
    print_raw(out, "flags", point->flags);
    print_bool(out, "writable", point->writable);
    print_raw(out, "readable", point->readable ? NULL : "false");
    print_raw(out, "key", point->key ? "true" : NULL);
    print_raw(out, "alarm", point->alarm ? "true" : NULL);
    if (point->deadband > 0)
        print_double(out, "deadband", point->deadband);
    if (point->period != point->module->period)
        print_duration(out, "period", point->period);
    buf_puts(out, "}");
}

static void print_module(struct buf *out, const struct sdt_module *module,
                         const cJSON *const *entries)
{
    begin_element(out);
    buf_json_member(out, "name", module->name);
    buf_json_member(out, "class", module->class_name);
    buf_json_member(out, "label", module->label);
    buf_json_member(out, "description", module->description);
    print_duration(out, "period", module->period);
    print_duration(out, "heartbeat", module->heartbeat);
    print_duration(out, "minInterval", module->min_interval);
    buf_json_member(out, "publish", module->on_read ? "onRead" : NULL);
    if (module->constant_count > 0) {
        print_raw(out, "constants", "{");
        for (size_t i = 0; i < module->constant_count; i++)
            print_raw(out, module->constants[i].name, module->constants[i].value);
        buf_puts(out, "}");
    }
    print_raw(out, "dataPoints", "[");
    for (size_t i = 0; i < module->point_count; i++)
        print_point(out, &module->points[i], entries ? entries[i] : NULL);
    for (size_t i = 0; i < module->hidden_count; i++)
        print_point(out, &module->hidden[i], NULL);
    buf_puts(out, "]}");
}

static void print_ranges(struct buf *out, const char *key, const struct sdt_range *ranges,
                         size_t count)
{
    print_raw(out, key, "[");
    for (size_t i = 0; i < count; i++) {
        begin_element(out);
        buf_json_member(out, "registerType", sdt_table_name(ranges[i].table));
        buf_printf(out, ",\"first\":%u,\"last\":%u}", ranges[i].first, ranges[i].last);
    }
    buf_puts(out, "]");
}

static void print_rules(struct buf *out, const struct sdt_rules *rules)
{
    print_raw(out, "rules", "{");
    print_bool(out, "bridging", !rules->no_bridging);
    print_bool(out, "evenAlignment", rules->even_alignment);
    print_bool(out, "oneValuePerWrite", rules->one_value_a_write);
    print_count(out, "maxRegisters", rules->max_registers);
    print_count(out, "maxBits", rules->max_bits);
    print_duration(out, "pause", rules->pause);
    buf_json_member(
        out, "writeFunction",
        load_write_functions[rules->write_function + (rules->fc15_only ? LOAD_WITH_FC15 : 0)]);
    print_ranges(out, "neverRead", rules->never_read, rules->never_read_count);
    print_ranges(out, "writeBlocks", rules->write_blocks, rules->write_block_count);
    buf_puts(out, "}");
}

static void print_identify(struct buf *out, const struct sdt_profile *profile)
{
    print_raw(out, "identify", "[");
    for (size_t i = 0; i < profile->identify_count; i++) {
        const struct sdt_identify_check *check = &profile->identify[i];
        begin_element(out);
        buf_printf(out, "\"point\":\"%s/%s\"", check->point->module->name, check->point->name);
        print_double(out, "min", check->min);
        print_double(out, "max", check->max);
        buf_puts(out, "}");
    }
    buf_puts(out, "]");
}

void print_profile(struct buf *out, const struct sdt_profile *profile,
                   const struct sdt_module *module, const cJSON *const *entries)
{
    buf_puts(out, "{");
    print_count(out, "version", LOAD_VERSION);
    buf_json_member(out, "name", profile->name);
    buf_json_member(out, "description", profile->description);
    buf_json_member(out, "deviceClass", profile->device_class);
    print_raw(out, "line", "{");
    print_count(out, "baud", profile->baud);
    buf_json_member(out, "format", profile->format);
    buf_puts(out, "}");
    print_rules(out, &profile->rules);
    print_identify(out, profile);
    print_raw(out, "modules", "[");
    for (size_t i = 0; i < profile->module_count; i++)
        print_module(out, &profile->modules[i], module && module->index == i ? entries : NULL);
    buf_puts(out, "]}");
}

#include "ipe/modbus/declare.h"

#include "base/log.h"
#include "base/members.h"
#include "base/memory.h"
#include "ipe/modbus/discovery.h"
#include "ipe/modbus/fault.h"
#include "ipe/modbus/mapping.h"
#include "ipe/modbus/monitor.h"
#include "ipe/modbus/polling.h"
#include "ipe/modbus/read.h"
#include "ipe/modbus/write.h"
#include "sdt/flex.h"

#include <stdlib.h>
#include <string.h>

/* Adds a text attribute unless `found` has it, and empties `text`. */
static void add_text(struct buf *out, const cJSON *found, const char *key, struct buf *text)
{
    const char *held = json_string(found, key);
    if (!held || strcmp(held, members_text(text)) != 0)
        buf_json_member(out, key, members_text(text));
    buf_free(text);
}

static void report_lost(struct device *device, const struct ae_resource *resource,
                        const char *reason)
{
    device->gateway->writes[WRITE_FAILED]++;
    fault_report(device, FAULT_WRITE_REFUSED, "an update of %s was not carried out: %s",
                 ae_target(resource), reason);
}

static void on_device_request(void *context, struct ae_request *update)
{
    polling_handle(request_open(context, NULL, update));
}

static void on_device_request_lost(void *context, const char *reason)
{
    struct device *device = context;
    report_lost(device, device->resource, reason);
}

static void print_device(void *context, struct buf *out, const cJSON *found)
{
    const struct device *device = context;
    struct buf text = {0};
    sdt_flex_description(&text, device->profile, device->gateway->heartbeat, device->label);
    add_text(out, found, SDT_DESCRIPTION, &text);
    cache_settings_print(&text, &device->cache_settings, device->profile);
    add_text(out, found, SDT_CACHE_PROPERTIES, &text);
}

static const struct ae_owner device_owner = {
    .request = on_device_request,
    .request_lost = on_device_request_lost,
    .print_attributes = print_device,
};

static void on_fault_request(void *context, struct ae_request *update)
{
    (void)context;
    ae_answer(update, ae_refuse(update, M2M_NOT_ALLOWED, "it is read-only"));
}

static void print_fault(void *context, struct buf *out, const cJSON *found)
{
    if (!found)
        fault_print(out, context);
}

static void on_fault_retrieved(void *context, const cJSON *found, bool is_current)
{
    if (is_current && !fault_is_shown(context, found))
        fault_publish(context);
}

static void on_fault_event(void *context, enum ae_event event)
{
    if (event == AE_NEEDS_VALUES)
        fault_publish(context);
}

static const struct ae_owner fault_owner = {
    .request = on_fault_request,
    .print_attributes = print_fault,
    .retrieved = on_fault_retrieved,
    .event = on_fault_event,
};

static void on_module_request(void *context, struct ae_request *update)
{
    struct module *module = context;
    struct request *request = request_open(module->device, module, update);
    (json_member(update->attributes, SDT_NODN_PROPERTIES) ? mapping_handle : write_handle)(request);
}

static void on_module_request_lost(void *context, const char *reason)
{
    struct module *module = context;
    report_lost(module->device, module->resource, reason);
}

static bool belongs_to(const struct sdt_module *model, const char *attribute)
{
    for (size_t i = 0; i < model->constant_count; i++) {
        if (strcmp(model->constants[i].attribute, attribute) == 0)
            return true;
    }
    return sdt_point_name_is_reserved(attribute) || sdt_find_attribute(model, attribute);
}

/* The value of a point that the profile has lost would stay for ever, under each new dgt. */
static void remove_former_points(struct buf *out, const struct sdt_module *model,
                                 const cJSON *found)
{
    for (const cJSON *member = found ? found->child : NULL; member; member = member->next) {
        if (!belongs_to(model, member->string)) {
            buf_json_key(out, member->string);
            buf_puts(out, "null");
        }
    }
}

static void print_module(void *context, struct buf *out, const cJSON *found)
{
    const struct module *module = context;
    const struct device *device = module->device;
    const struct sdt_module *model = module->model;
    struct buf text = {0};
    if (!found || !device->mapping_from_cse) {
        sdt_flex_nodn_properties(&text, model, device->settings.id);
        add_text(out, found, SDT_NODN_PROPERTIES, &text);
    }
    for (size_t i = 0; i < model->constant_count; i++) {
        buf_json_key(&text, model->constants[i].attribute);
        buf_puts(&text, model->constants[i].value);
        if (!members_are_in(found, members_text(&text))) {
            buf_json_next(out);
            buf_puts(out, members_text(&text));
        }
        buf_free(&text);
    }
    if (!ae_dialect(device->gateway->ae)->adds_attributes)
        remove_former_points(out, model, found);
}

static bool has_mandatory_values(void *context, const cJSON *reading)
{
    const struct sdt_module *model = ((const struct module *)context)->model;
    for (size_t i = 0; i < model->point_count; i++) {
        const cJSON *value = json_member(reading, model->points[i].attribute);
        if (model->points[i].mandatory && (!value || cJSON_IsNull(value)))
            return false;
    }
    return true;
}

static bool find_data_point(void *context, const char *attribute, struct ae_data_point *found)
{
    static const enum translate_kind kinds[] = {[SDT_KIND_BOOLEAN] = TRANSLATE_BOOLEAN,
                                                [SDT_KIND_INTEGER] = TRANSLATE_INTEGER,
                                                [SDT_KIND_FLOAT] = TRANSLATE_FLOAT,
                                                [SDT_KIND_STRING] = TRANSLATE_TEXT};
    const struct sdt_point *point =
        sdt_find_attribute(((struct module *)context)->model, attribute);
    if (point)
        *found = (struct ae_data_point){kinds[point->kind], point->readable, point->mandatory};
    return point != NULL;
}

static const char *writable_point(void *context, size_t index)
{
    const struct sdt_module *model = ((struct module *)context)->model;
    for (size_t i = 0; i < model->point_count; i++) {
        if (model->points[i].writable && index-- == 0)
            return model->points[i].attribute;
    }
    return NULL;
}

static void on_module_retrieved(void *context, const cJSON *found, bool is_current)
{
    struct module *module = context;
    monitor_compare(module, found, is_current);
    if (module->device->mapping_from_cse)
        mapping_follow(module, json_string(found, SDT_NODN_PROPERTIES));
}

static void on_module_event(void *context, enum ae_event event)
{
    (event == AE_WAS_MISSING ? mapping_keep : monitor_republish)(context);
}

static bool expects_reading(void *context)
{
    const struct module *module = context;
    return module->device->state != SLAVE_OFFLINE && !module->withheld &&
           (!module->heard || module->published_at);
}

static const struct ae_owner module_owner = {
    .request = on_module_request,
    .request_lost = on_module_request_lost,
    .print_attributes = print_module,
    .can_create = has_mandatory_values,
    .find_data_point = find_data_point,
    .writable_point = writable_point,
    .retrieved = on_module_retrieved,
    .event = on_module_event,
    .expects_reading = expects_reading,
};

static void on_action_request(void *context, struct ae_request *update)
{
    struct module *module = context;
    read_handle(request_open(module->device, module, update));
}

static const struct ae_owner action_owner = {.request = on_action_request};

static struct ae_resource *declare(const struct device *device, struct ae_declaration declaration,
                                   bool is_standard_class)
{
    struct ae *ae = device->gateway->ae;
    bool is_twin = is_standard_class && ae_dialect(ae)->needs_twins;
    char *type = memory_format("%s%s", is_twin ? SDT_TWIN_PREFIX : "", declaration.type);
    declaration.type = type;
    struct ae_resource *resource = ae_declare(ae, &declaration);
    free(type);
    return resource;
}

/* The configured profile holds the texts, since a new mapping replaces the other. */
static void declare_module(struct module *module)
{
    const struct device *device = module->device;
    const struct sdt_module *model = &device->configured_profile->modules[module->model->index];
    module->resource = declare(device,
                               (struct ae_declaration){
                                   .role = AE_MODULE,
                                   .parent = device->resource,
                                   .name = model->name,
                                   .type = model->resource_type,
                                   .definition = model->definition,
                                   .has_writable_points = model->writable,
                                   .is_open = model->writable || device->mapping_from_cse,
                                   .attribute = SDT_NODN_PROPERTIES,
                                   .owner = &module_owner,
                                   .context = module,
                               },
                               model->class_name != NULL);
    declare(device,
            (struct ae_declaration){
                .role = AE_ACTION,
                .parent = module->resource,
                .name = SDT_READ_NAME,
                .type = SDT_READ_TYPE,
                .definition = SDT_READ_DEFINITION,
                .attribute = SDT_READ_POINTS,
                .owner = &action_owner,
                .context = module,
            },
            false);
}

void declare_device(struct device *device)
{
    static const char *const labels[] = {"Iwked-Technology:Modbus", "sdt:device"};
    device->resource = declare(device,
                               (struct ae_declaration){
                                   .role = AE_DEVICE,
                                   .name = device->name,
                                   .type = device->configured_profile->resource_type,
                                   .definition = device->configured_profile->definition,
                                   .labels = {labels, sizeof labels / sizeof *labels},
                                   .awaits_modules = discovery_is_awaited(device),
                                   .attribute = SDT_CACHE_PROPERTIES,
                                   .owner = &device_owner,
                                   .context = device,
                               },
                               false);
    device->fault = declare(device,
                            (struct ae_declaration){
                                .role = AE_STATUS,
                                .parent = device->resource,
                                .name = SDT_FAULT_NAME,
                                .type = SDT_FAULT_TYPE,
                                .definition = SDT_FAULT_DEFINITION,
                                .attribute = "lbl",
                                .owner = &fault_owner,
                                .context = device,
                            },
                            true);
    for (size_t i = 0; i < device->profile->module_count; i++)
        declare_module(&device->modules[i]);
}

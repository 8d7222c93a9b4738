#include "ipe/ae/attributes.h"

#include "base/json.h"
#include "ipe/ae/resource.h"
#include "ipe/modbus/fault.h"
#include "sdt/flex.h"

#include <string.h>

/* `found` is NULL throughout for a resource that is yet to be created. */

static void add_if_different(struct buf *out, const cJSON *found, struct buf *member)
{
    if (!resource_has(found, buf_text(member))) {
        buf_json_next(out);
        buf_puts(out, buf_text(member));
    }
    buf_free(member);
}

static void add_text(struct buf *out, const cJSON *found, const char *key, struct buf *text)
{
    const char *held = json_string(found, key);
    if (!held || strcmp(held, buf_text(text)) != 0)
        buf_json_member(out, key, buf_text(text));
    buf_free(text);
}

void attributes_labels(struct buf *out, const struct mirror *mirror, const char *extra)
{
    const char *labels[] = {mirror->device->gateway->owner_label, extra, "Iwked-Technology:Modbus",
                            "sdt:device"};
    resource_print_list(out, "lbl", labels, mirror->role == MIRROR_DEVICE ? 4 : 2);
}

static void add_device(struct buf *out, const struct device *device, const cJSON *found)
{
    struct buf text = {0};
    sdt_flex_description(&text, device->profile, device->gateway->config->heartbeat, NULL);
    add_text(out, found, SDT_DESCRIPTION, &text);
    cache_settings_print(&text, &device->cache_settings, device->profile);
    add_text(out, found, SDT_CACHE_PROPERTIES, &text);
    if (device->node_id) {
        buf_puts(&text, device->node_id);
        add_text(out, found, "nl", &text);
    }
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

static void add_module(struct buf *out, const struct module *module, const cJSON *found)
{
    const struct sdt_module *model = module->model;
    struct buf text = {0};
    if (!found || !module->device->mapping_from_cse) {
        sdt_flex_nodn_properties(&text, model, module->device->settings.id);
        add_text(out, found, SDT_NODN_PROPERTIES, &text);
    }
    for (size_t i = 0; i < model->constant_count; i++) {
        buf_json_key(&text, model->constants[i].attribute);
        buf_puts(&text, model->constants[i].value);
        add_if_different(out, found, &text);
    }
    if (!module->device->gateway->dialect->is_lax)
        remove_former_points(out, model, found);
}

void attributes_to_correct(struct buf *out, const struct uplink *uplink,
                           const struct mirror *mirror, const cJSON *found)
{
    /* Labels that an administrator has added stay. */
    if (!resource_is_ours(uplink, found))
        attributes_labels(out, mirror, NULL);
    if (mirror->role == MIRROR_DEVICE)
        add_device(out, mirror->device, found);
    else if (mirror->role == MIRROR_MODULE)
        add_module(out, mirror->module, found);
}

void attributes_of_history(struct buf *out, const struct mirror *mirror, const cJSON *found)
{
    size_t wanted = mirror->role == MIRROR_MODULE ? mirror->device->history : 0;
    struct buf members = {0};
    if (wanted > 0)
        buf_printf(&members, "\"fcied\":true,\"mni\":%zu", wanted);
    else if (cJSON_IsTrue(json_member(found, "fcied")))
        buf_puts(&members, "\"fcied\":false");
    add_if_different(out, found, &members);
}

bool attributes_suffice(const struct mirror *mirror, const cJSON *reading)
{
    if (mirror->role != MIRROR_MODULE)
        return true;
    const struct sdt_module *model = mirror->module->model;
    for (size_t i = 0; i < model->point_count; i++) {
        const cJSON *value = json_member(reading, model->points[i].attribute);
        if (model->points[i].mandatory && (!value || cJSON_IsNull(value)))
            return false;
    }
    return true;
}

void attributes_for_creation(struct buf *out, const struct uplink *uplink,
                             const struct mirror *mirror, const cJSON *reading)
{
    buf_json_member(out, "cnd", device_mirror_definition(mirror));
    attributes_to_correct(out, uplink, mirror, NULL);
    attributes_of_history(out, mirror, NULL);
    if (mirror->role == MIRROR_FAULT)
        fault_print(out, mirror->device);
    resource_print_members(out, reading, false);
}

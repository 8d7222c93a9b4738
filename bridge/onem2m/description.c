/* The deviceDescription that a gateway publishes, from which points get their names, types, units,
 * ranges and labels. Any AE can write one, so nothing in it is taken on trust. It is kept as text,
 * which takes a tenth of the room of its tree. */
#include "bridge/onem2m/private.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "sdt/flex.h"

#include <errno.h>
#include <stdlib.h>

#define FORMAT_VERSION 1
#define LONGEST_INTERVAL 1e9 /* seconds */

static double number_of(const cJSON *object, const char *key)
{
    const cJSON *member = json_member(object, key);

    return cJSON_IsNumber(member) ? member->valuedouble : 0;
}

/* NULL unless it is of our format. */
static cJSON *parse(const char *text)
{
    cJSON *root = text ? json_parse(text, strlen(text)) : NULL;

    if (number_of(root, "version") == FORMAT_VERSION)
        return root;
    cJSON_Delete(root);
    return NULL;
}

cJSON *description_of_module(const struct resource *module)
{
    cJSON *root = parse(module->parent->description);
    cJSON *modules = (cJSON *)json_member(root, "modules");
    cJSON *entry = cJSON_IsArray(modules) ? modules->child : NULL;

    while (entry &&
           !(json_string(entry, "name") && strcmp(json_string(entry, "name"), module->name) == 0))
        entry = entry->next;
    if (entry)
        cJSON_DetachItemViaPointer(modules, entry);
    cJSON_Delete(root);
    return entry;
}

uint64_t description_hash(const cJSON *entry)
{
    struct buf text = {0};

    if (!entry)
        return 0;
    json_print(&text, entry);
    uint64_t hash = text_hash(TEXT_HASH_START, buf_text(&text));

    buf_free(&text);
    return hash | 1;
}

static const UA_DataType *type_of(const cJSON *point)
{
    const char *kind = json_string(point, "kind");

    if (!kind)
        return NULL;
    if (strcmp(kind, "boolean") == 0)
        return &UA_TYPES[UA_TYPES_BOOLEAN];
    if (strcmp(kind, "float") == 0)
        return &UA_TYPES[UA_TYPES_DOUBLE];
    if (strcmp(kind, "string") == 0)
        return &UA_TYPES[UA_TYPES_STRING];
    if (strcmp(kind, "integer") != 0)
        return NULL;
    return &UA_TYPES[number_of(point, "max") > 0x1p63 ? UA_TYPES_UINT64 : UA_TYPES_INT64];
}

/* The labels borrow from the tree. The caller frees the array. */
static struct node_label *read_labels(const cJSON *point, size_t *count)
{
    const cJSON *labels = json_member(point, "labels");
    struct node_label *list = memory_zeroed((size_t)cJSON_GetArraySize(labels), sizeof *list);

    for (const cJSON *label = cJSON_IsObject(labels) ? labels->child : NULL; label;
         label = label->next) {
        char *end;

        errno = 0;
        int64_t value = strtoll(label->string, &end, 10);

        if (end != label->string && !*end && !errno && cJSON_IsString(label))
            list[(*count)++] = (struct node_label){value, label->valuestring};
    }
    return list;
}

static void add_point(struct resource *module, const cJSON *point)
{
    const char *attribute = json_string(point, "attribute");
    bool is_readable = !cJSON_IsFalse(json_member(point, "readable"));
    struct node_spec spec = {
        .kind = NODE_VARIABLE,
        .name = json_string(point, "name"),
        .label = json_string(point, "label"),
        .description = json_string(point, "description"),
        .data_type = type_of(point),
        .is_writable = cJSON_IsTrue(json_member(point, "writable")),
        .is_write_only = !is_readable,
        .has_history = is_readable,
        .unit = json_string(point, "unit"),
        .has_range =
            cJSON_IsNumber(json_member(point, "min")) && cJSON_IsNumber(json_member(point, "max")),
        .low = number_of(point, "min"),
        .high = number_of(point, "max"),
    };

    if (!spec.name || !attribute || strchr(spec.name, '/') || model_is_common_attribute(attribute))
        return;
    struct node_label *labels =
        spec.data_type == &UA_TYPES[UA_TYPES_INT64] ? read_labels(point, &spec.label_count) : NULL;

    spec.labels = labels;
    fields_add(module, FIELD_POINT, attribute, &spec);
    free(labels);
    if (json_member(point, "period"))
        module->has_mixed_periods = true;
}

void description_add_points(struct resource *module, const cJSON *entry)
{
    const cJSON *points = json_member(entry, "dataPoints");
    double period = number_of(entry, "period"), heartbeat = number_of(entry, "heartbeat");
    double longest = period > heartbeat ? period : heartbeat;
    bool is_on_read = cJSON_IsTrue(json_member(entry, "onRead"));

    node_set_label(module->node, json_string(entry, "label"));
    module->has_mixed_periods = is_on_read;
    if (!is_on_read && longest > 0 && longest < LONGEST_INTERVAL)
        module->publishing_interval = (usec_t)(longest * USEC_PER_SEC);
    for (const cJSON *point = cJSON_IsArray(points) ? points->child : NULL; point;
         point = point->next)
        add_point(module, point);
}

void description_take(struct resource *device, const char *text)
{
    if (!text || !device->node || (device->description && strcmp(text, device->description) == 0))
        return;
    cJSON *root = parse(text);

    if (!root)
        log_warning("cannot read the description of %s, so its points are untyped and read-only; "
                    "install the ipe-bridge that came with its gateway",
                    device->address);
    memory_set_text(&device->description, text);
    node_set_label(device->node, json_string(root, "label"));
    cJSON_Delete(root);
    resource_ensure(device, SDT_FAULT_NAME)->is_needed = true;
    resource_ensure(device->parent, ONEM2M_HEARTBEAT_NAME)->is_needed = true;
    for (struct resource *child = device->children; child; child = child->next) {
        if (child->kind == KIND_MODULE)
            fields_follow_description(child);
    }
}

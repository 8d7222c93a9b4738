#include "bridge/lwm2m/server/server.h"

#include "base/log.h"
#include "base/memory.h"
#include "bridge/lwm2m/variant.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DEVICE_TYPE "/types/device"
#define OBJECT_TYPE "/types/object"
#define UNTYPED_TYPE "/types/untyped"
#define TYPE_ID_SIZE 32
#define NUMBER_SIZE 8

/* IPSO's sensors tell their unit in a resource. */
#define SENSOR_UNITS 5701

/* SenML: a time below this counts from now. */
#define ABSOLUTE_TIMES 268435456.0

static const char *type_id(const struct lwm2m_object *object, char id[TYPE_ID_SIZE])
{
    snprintf(id, TYPE_ID_SIZE, "/types/%u-%u.%u", object->id, object->version.major,
             object->version.minor);
    return id;
}

/* The descriptions use SenML's symbols, some of which few people know. */
static const char *shown_unit(const char *unit)
{
    static const char *const pairs[][2] = {
        {"Cel", "°C"}, {"/100", "%"}, {"deg", "°"}, {"lat", "°"}, {"lon", "°"}, {"Ohm", "Ω"},
    };

    for (size_t i = 0; unit && i < sizeof pairs / sizeof pairs[0]; i++)
        if (strcmp(unit, pairs[i][0]) == 0)
            return pairs[i][1];
    return unit;
}

static struct node_spec spec_of(const struct lwm2m_resource *description)
{
    static const struct node_argument arguments = {"Arguments", &UA_TYPES[UA_TYPES_STRING], true};

    if (description->is_executable)
        return (struct node_spec){.kind = NODE_METHOD,
                                  .label = description->name,
                                  .arguments = &arguments,
                                  .argument_count = 1};
    return (struct node_spec){
        .kind = NODE_VARIABLE,
        .label = description->name,
        .data_type = lwm2m_type_to_ua(description->type),
        .is_array = description->is_multiple,
        .is_writable = description->is_writable,
        .is_write_only = description->is_writable && !description->is_readable,
        .unit = shown_unit(description->unit),
        .has_range = description->has_limits,
        .low = description->low,
        .high = description->high,
    };
}

static void declare_object(struct space *space, struct node *base,
                           const struct lwm2m_object *object)
{
    char id[TYPE_ID_SIZE];
    char name[NUMBER_SIZE];

    type_id(object, id);
    struct node *type = space_add(space, &(struct node_spec){.kind = NODE_OBJECT_TYPE,
                                                             .parent = base,
                                                             .id = id,
                                                             .name = strrchr(id, '/') + 1,
                                                             .label = object->name,
                                                             .description = object->description});
    space_add_constant(space,
                       &(struct node_spec){.kind = NODE_PROPERTY,
                                           .parent = type,
                                           .name = "MultipleInstances",
                                           .data_type = &UA_TYPES[UA_TYPES_BOOLEAN]},
                       &(UA_Boolean){object->is_multiple});

    for (size_t i = 0; i < object->resource_count; i++) {
        const struct lwm2m_resource *description = &object->resources[i];
        struct node_spec member = spec_of(description);

        /* One without operations is for the bootstrap server alone. */
        if (!description->is_readable && !description->is_writable && !description->is_executable)
            continue;
        snprintf(name, sizeof name, "%u", description->id);
        member.parent = type;
        member.name = name;
        member.description = description->description;
        member.rule = description->is_mandatory ? RULE_MANDATORY : RULE_OPTIONAL;
        space_add(space, &member);
    }
}

static struct node *add_state(struct space *space, struct node *parent, enum node_rule rule)
{
    return space_add(space, &(struct node_spec){
                                .kind = NODE_VARIABLE,
                                .parent = parent,
                                .name = "State",
                                .description = rule ? "online, asleep, unreachable, expired or "
                                                      "deregistered"
                                                    : NULL,
                                .rule = rule,
                                .data_type = &UA_TYPES[UA_TYPES_STRING],
                                .has_history = !rule,
                            });
}

void lwm2m_declare_types(struct space *space, const struct lwm2m_model *model)
{
    struct node_spec spec = {.kind = NODE_OBJECT_TYPE,
                             .ns = space_namespace(space, LWM2M_NAMESPACE)};

    spec.id = DEVICE_TYPE;
    spec.name = "LwM2MDeviceType";
    add_state(space, space_add(space, &spec), RULE_MANDATORY);

    spec.id = OBJECT_TYPE;
    spec.name = "LwM2MObjectType";
    spec.is_abstract = true;
    spec.parent = space_add(space, &spec);

    spec.id = UNTYPED_TYPE;
    spec.name = "UntypedObjectType";
    spec.description = "An LwM2M object whose description the bridge does not have";
    spec.is_abstract = false;
    space_add(space, &spec);

    for (size_t i = 0; i < model->count; i++)
        declare_object(space, spec.parent, &model->objects[i]);
}

void lwm2m_show_device(struct device *device)
{
    struct lwm2m_server *server = device->server;

    device->node =
        space_add(server->space, &(struct node_spec){
                                     .parent = server->folder,
                                     .type = space_find(server->space, server->ns, DEVICE_TYPE),
                                     .id = device->endpoint,
                                     .name = device->endpoint,
                                 });
    device->state_node = add_state(server->space, device->node, RULE_NONE);
}

void lwm2m_show_instance(struct instance *instance)
{
    struct device *device = instance->device;
    struct space *space = device->server->space;
    uint16_t ns = device->server->ns;
    const struct lwm2m_object *object = instance->object;
    char *folder_id = memory_format("%s/%u", device->endpoint, instance->path.id[0]);
    char *title = object ? memory_format("%s", object->name)
                         : memory_format("%u (untyped)", instance->path.id[0]);
    char *label = memory_format("%s %u", title, instance->path.id[1]);
    char name[NUMBER_SIZE];
    char id[TYPE_ID_SIZE];

    struct node *folder = space_find(space, ns, folder_id);
    if (!folder)
        folder = space_add(space, &(struct node_spec){
                                      .parent = device->node,
                                      .type = space_standard(space, UA_NS0ID_FOLDERTYPE),
                                      .name = strrchr(folder_id, '/') + 1,
                                      .label = title,
                                  });
    snprintf(name, sizeof name, "%u", instance->path.id[1]);
    instance->node = space_add(
        space, &(struct node_spec){
                   .parent = folder,
                   .type = space_find(space, ns, object ? type_id(object, id) : UNTYPED_TYPE),
                   .name = name,
                   .label = label,
               });
    free(label);
    free(title);
    free(folder_id);
}

static void free_resource(struct resource *resource)
{
    lwm2m_refresh_stop(&resource->refresh);
    resource->refresh.instance->device->resource_count--;
    node_remove(resource->node);
    free(resource->element_ids);
    free(resource->unit);
    free(resource);
}

void lwm2m_resources_drop_unconfirmed(struct instance *instance)
{
    for (struct resource **link = &SLIST_FIRST(&instance->resources); *link;) {
        struct resource *resource = *link;
        if (resource->is_confirmed) {
            link = &SLIST_NEXT(resource, entry);
        } else {
            *link = SLIST_NEXT(resource, entry);
            free_resource(resource);
        }
    }
}

void lwm2m_hide_instance(struct instance *instance)
{
    struct node *top = node_parent(instance->node);

    lwm2m_refresh_restart(instance);
    lwm2m_resources_drop_unconfirmed(instance);
    for (const struct instance *other = TAILQ_FIRST(&instance->device->instances); other;
         other = TAILQ_NEXT(other, entry))
        if (other->path.id[0] == instance->path.id[0])
            top = instance->node;
    node_remove(top);
}

struct resource *lwm2m_resource_find(const struct instance *instance, uint16_t id)
{
    struct resource *resource = SLIST_FIRST(&instance->resources);

    while (resource && resource->id != id)
        resource = SLIST_NEXT(resource, entry);
    return resource;
}

static bool is_readable(const struct resource *resource)
{
    return !resource->description || resource->description->is_readable;
}

static void show_resource(struct resource *resource)
{
    struct instance *instance = resource->refresh.instance;
    char name[NUMBER_SIZE];
    char label[NUMBER_SIZE + sizeof " (untyped)"];

    snprintf(name, sizeof name, "%u", resource->id);
    snprintf(label, sizeof label, "%s (untyped)", name);
    struct node_spec spec = resource->description
                                ? spec_of(resource->description)
                                : (struct node_spec){.kind = NODE_VARIABLE, .label = label};
    spec.parent = instance->node;
    spec.name = name;
    spec.is_array = resource->is_array;
    spec.has_history = resource->is_dynamic;
    spec.handlers = &lwm2m_resource_handlers;
    spec.context = resource;
    if (resource->unit)
        spec.unit = shown_unit(resource->unit);
    node_remove(resource->node);
    resource->node = space_add(instance->device->server->space, &spec);
}

/* Without its node as yet. */
static struct resource *add_resource(struct instance *instance, uint16_t id)
{
    struct device *device = instance->device;
    struct lwm2m_path path = lwm2m_path_child(instance->path, id);

    if (device->resource_count == LWM2M_RESOURCE_LIMIT)
        return NULL;
    if (++device->resource_count == LWM2M_RESOURCE_LIMIT)
        log_warning("LwM2M device %s has %d resources; any more are left out", device->endpoint,
                    LWM2M_RESOURCE_LIMIT);

    struct resource *resource = memory_zeroed(1, sizeof *resource);
    resource->id = id;
    resource->description = lwm2m_object_resource(instance->object, id);
    resource->is_array = resource->description && resource->description->is_multiple;
    resource->is_dynamic =
        lwm2m_is_dynamic(&device->server->config, &path, instance->object, resource->description);
    resource->status = UA_STATUSCODE_BADWAITINGFORINITIALDATA;
    resource->refresh = (struct refresh){.instance = instance, .resource = resource};

    struct resource **link = &SLIST_FIRST(&instance->resources);
    while (*link && (*link)->id < id)
        link = &SLIST_NEXT(*link, entry);
    SLIST_NEXT(resource, entry) = *link;
    *link = resource;
    return resource;
}

static struct resource *confirm(struct instance *instance, uint16_t id)
{
    struct resource *resource = lwm2m_resource_find(instance, id);

    if (!resource)
        resource = add_resource(instance, id);
    if (!resource || resource->is_confirmed)
        return resource;

    struct refresh *refresh = &resource->refresh;
    resource->is_confirmed = true;
    refresh->is_observed =
        resource->is_dynamic && (!instance->refresh.is_observed || instance->is_unreadable);
    refresh->due =
        refresh->is_observed || (instance->is_unreadable && is_readable(resource)) ? 0 : USEC_NEVER;
    lwm2m_device_wake(instance->device);
    return resource;
}

struct resource *lwm2m_resource_confirm(struct instance *instance, uint16_t id)
{
    struct resource *resource = confirm(instance, id);

    if (resource && !resource->node)
        show_resource(resource);
    return resource;
}

static void show_status(struct resource *resource, UA_StatusCode status)
{
    if (is_readable(resource) && node_status(resource->node) != status)
        node_set_status(resource->node, status);
}

void lwm2m_show_presence(struct device *device)
{
    static const UA_StatusCode statuses[] = {
        [PRESENCE_ASLEEP] = UA_STATUSCODE_UNCERTAINNOCOMMUNICATIONLASTUSABLEVALUE,
        [PRESENCE_UNREACHABLE] = UA_STATUSCODE_BADNOCOMMUNICATION,
        [PRESENCE_EXPIRED] = UA_STATUSCODE_BADNOCOMMUNICATION,
        [PRESENCE_DEREGISTERED] = UA_STATUSCODE_BADNOTCONNECTED,
    };
    UA_String name = UA_STRING((char *)lwm2m_presence_name(device->presence));
    UA_Variant state;

    UA_Variant_setScalar(&state, &name, &UA_TYPES[UA_TYPES_STRING]);
    node_set_value(device->state_node, &state, UA_STATUSCODE_GOOD, clock_wall());

    for (struct instance *instance = TAILQ_FIRST(&device->instances); instance;
         instance = TAILQ_NEXT(instance, entry)) {
        for (struct resource *resource = SLIST_FIRST(&instance->resources); resource;
             resource = SLIST_NEXT(resource, entry)) {
            /* A dynamic value is Good again only when it has been observed again. */
            if (device->presence == PRESENCE_ONLINE && resource->is_dynamic)
                continue;
            if (device->presence == PRESENCE_ONLINE ||
                (device->presence == PRESENCE_ASLEEP && UA_StatusCode_isBad(resource->status)))
                show_status(resource, resource->status);
            else
                show_status(resource, statuses[device->presence]);
        }
    }
}

void lwm2m_show_failure(struct instance *instance, const struct lwm2m_path *path,
                        UA_StatusCode status)
{
    for (struct resource *resource = SLIST_FIRST(&instance->resources); resource;
         resource = SLIST_NEXT(resource, entry)) {
        if (path->depth >= LWM2M_RESOURCE && resource->id != path->id[2])
            continue;
        /* A value that was Bad does not become usable by growing old. */
        if (UA_StatusCode_isBad(status) || !UA_StatusCode_isBad(resource->status))
            resource->status = status;
        show_status(resource, resource->status);
    }
}

/* An untyped array of 1 and 1.5 is one of floats. */
static enum lwm2m_type type_of(const struct resource *resource, struct lwm2m_record *run,
                               size_t count)
{
    if (resource->description)
        return resource->description->type;

    enum lwm2m_type type = LWM2M_OPAQUE;
    for (size_t i = 0; i < count; i++) {
        lwm2m_value_cast(&run[i].value, LWM2M_NONE);
        if (run[i].value.type != LWM2M_NONE && (i == 0 || run[i].value.type == LWM2M_FLOAT))
            type = run[i].value.type;
    }
    return type;
}

static void note_elements(struct resource *resource, const struct lwm2m_record *run, size_t count)
{
    free(resource->element_ids);
    resource->element_ids = NULL;
    resource->element_count = count;
    if (run->path.depth != LWM2M_ELEMENT || run[count - 1].path.id[3] == count - 1)
        return;
    resource->element_ids = memory_zeroed(count, sizeof *resource->element_ids);
    for (size_t i = 0; i < count; i++)
        resource->element_ids[i] = run[i].path.id[3];
}

/* A device's clock may be wrong, but no reading is from the future. */
static usec_t time_of(const struct lwm2m_record *record, usec_t now)
{
    double time = record->time * USEC_PER_SEC + (record->time < ABSOLUTE_TIMES ? (double)now : 0);

    return record->time != 0 && time > 0 && time < (double)now ? (usec_t)time : now;
}

static void show_run(struct resource *resource, struct lwm2m_record *run, size_t count, usec_t now)
{
    enum lwm2m_type type = type_of(resource, run, count);
    const UA_DataType *data_type = lwm2m_type_to_ua(type);
    UA_Variant value;
    bool fits = data_type != NULL;

    for (size_t i = 0; i < count; i++)
        fits &= run[i].value.type == LWM2M_NONE || lwm2m_value_cast(&run[i].value, type);
    if (!fits || !lwm2m_records_to_variant(run, count, data_type, resource->is_array, &value)) {
        struct lwm2m_path path = lwm2m_path_cut(run->path, LWM2M_RESOURCE);
        char name[LWM2M_PATH_SIZE];
        if (resource->status != UA_STATUSCODE_BADTYPEMISMATCH)
            log_warning("LwM2M device %s: the value of %s is not of the type %s; check the "
                        "object's description",
                        resource->refresh.instance->device->endpoint,
                        lwm2m_path_format(&path, name), lwm2m_type_name(type));
        lwm2m_show_failure(resource->refresh.instance, &path, UA_STATUSCODE_BADTYPEMISMATCH);
        return;
    }
    note_elements(resource, run, count);
    resource->status = UA_STATUSCODE_GOOD;
    resource->time = time_of(run, now);
    node_set_value(resource->node, &value, UA_STATUSCODE_GOOD, resource->time);
    UA_Variant_clear(&value);
}

static bool is_in_sensor_units(uint16_t id)
{
    return id == 5700 || (id >= 5601 && id <= 5604) || (id >= 5702 && id <= 5704) || id == 5900;
}

static const char *sensor_unit(const struct lwm2m_path *instance, struct lwm2m_records *records)
{
    struct lwm2m_path path = lwm2m_path_child(*instance, SENSOR_UNITS);

    for (size_t i = 0; i < records->count; i++) {
        struct lwm2m_record *record = &records->items[i];
        if (lwm2m_path_compare(&record->path, &path) == 0 &&
            lwm2m_value_cast(&record->value, LWM2M_STRING) && record->value.length > 0)
            return record->value.bytes;
    }
    return NULL;
}

/* A value takes its unit from the message that brings both. So when another unit comes alone, the
 * instance is read as a whole. */
static void follow_sensor_unit(struct instance *instance, struct lwm2m_records *records)
{
    const char *unit = sensor_unit(&instance->path, records);

    for (const struct resource *resource = SLIST_FIRST(&instance->resources); unit && resource;
         resource = SLIST_NEXT(resource, entry))
        if (resource->unit && strcmp(resource->unit, unit) != 0)
            lwm2m_refresh_soon(&instance->refresh);
}

/* Gives the resource a node that suits the run. A node's unit and rank are fixed, so a change of
 * either replaces the node. */
static void fit_node(struct resource *resource, const struct lwm2m_record *run,
                     struct lwm2m_records *records)
{
    const struct lwm2m_resource *description = resource->description;
    bool is_array = run->path.depth == LWM2M_ELEMENT || run->value.type == LWM2M_NONE;
    bool is_stale = !resource->node;

    if (!description && resource->is_array != is_array) {
        resource->is_array = is_array;
        is_stale = true;
    }
    if (description && !description->unit && is_in_sensor_units(resource->id)) {
        const char *unit = sensor_unit(&resource->refresh.instance->path, records);
        if (unit && (!resource->unit || strcmp(unit, resource->unit) != 0)) {
            memory_set_text(&resource->unit, unit);
            is_stale = true;
        }
    }
    if (is_stale)
        show_resource(resource);
}

static bool has_resource(const struct lwm2m_records *records, const struct lwm2m_path *path)
{
    for (size_t i = 0; i < records->count; i++)
        if (lwm2m_path_within(&records->items[i].path, path))
            return true;
    return false;
}

static void show_missing(struct instance *instance, const struct lwm2m_path *whole,
                         const struct lwm2m_records *records, usec_t now)
{
    for (struct resource *resource = SLIST_FIRST(&instance->resources); resource;
         resource = SLIST_NEXT(resource, entry)) {
        struct lwm2m_record empty = {.path = lwm2m_path_child(instance->path, resource->id)};
        if (!is_readable(resource) || !lwm2m_path_within(&empty.path, whole) ||
            has_resource(records, &empty.path))
            continue;
        if (resource->is_array && whole->depth == LWM2M_RESOURCE)
            show_run(resource, &empty, 1, now);
        else
            lwm2m_show_failure(instance, &empty.path, UA_STATUSCODE_BADNODATA);
    }
}

/* A run is the records of one resource and time: a single value, or an array's elements. */
static void take_run(struct device *device, struct lwm2m_records *records, size_t first,
                     size_t count, const struct lwm2m_path *whole, usec_t now)
{
    bool is_send = !whole;
    struct lwm2m_record *run = &records->items[first];
    struct instance *instance = lwm2m_instance_find(device, &run->path);
    const struct lwm2m_resource *description =
        instance ? lwm2m_object_resource(instance->object, run->path.id[2]) : NULL;
    struct resource *resource = instance && (!description || description->is_readable)
                                    ? confirm(instance, run->path.id[2])
                                    : NULL;

    if (!resource)
        return;
    fit_node(resource, run, records);
    if (resource->id == SENSOR_UNITS && (is_send || whole->depth == LWM2M_RESOURCE))
        follow_sensor_unit(instance, records);

    /* A Send may hold part of an array, or a value that a newer one has overtaken. */
    bool is_part = is_send && run->path.depth == LWM2M_ELEMENT;
    if (is_part || (is_send && time_of(run, now) < resource->time))
        lwm2m_refresh_soon(&resource->refresh);
    if (!is_part)
        show_run(resource, run, count, now);
}

/* The records are ordered by their times as written, so all relative ones come first. They are
 * merged with the absolute ones here, so that the newest value is shown last. */
void lwm2m_show_records(struct device *device, const struct lwm2m_path *whole,
                        struct lwm2m_records *records)
{
    const struct lwm2m_record *items = records->items;
    usec_t now = clock_wall();
    size_t relative_count = 0;

    while (relative_count < records->count && items[relative_count].time < ABSOLUTE_TIMES)
        relative_count++;
    for (size_t relative = 0, absolute = relative_count;
         relative < relative_count || absolute < records->count;) {
        bool takes_relative = absolute == records->count ||
                              (relative < relative_count &&
                               time_of(&items[relative], now) < time_of(&items[absolute], now));
        size_t *next = takes_relative ? &relative : &absolute;
        size_t count = lwm2m_records_run(records, *next);

        take_run(device, records, *next, count, whole, now);
        *next += count;
    }
    if (whole)
        show_missing(lwm2m_instance_find(device, whole), whole, records, now);
}

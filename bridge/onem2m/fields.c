/* A resource's nodes, and the values that its attributes give them. */
#include "bridge/onem2m/private.h"

#include "base/log.h"
#include "base/memory.h"
#include "sdt/flex.h"

#include <stdlib.h>

#define MAX_FIELDS 2000
#define MAX_ARGUMENTS 16
/* Answers and notifications can overtake each other by this much. Beyond it, an older time means
 * that the CSE's clock was set back. */
#define REORDERING_TIME (5 * USEC_PER_SEC)

/* An item's first sample comes from our copy, which may be of any age if nothing has followed the
 * resource. The RETRIEVE after subscribing, or the next poll, makes it Good again. A
 * contentInstance never changes. */
static void note_watched(struct node *node, bool is_watched)
{
    struct resource *resource = node_context(node);
    struct field *field = is_watched && !resource->is_current ? fields_find(resource, node) : NULL;

    if (field && resource->kind != KIND_INSTANCE && field->status == UA_STATUSCODE_GOOD) {
        field->status = UA_STATUSCODE_UNCERTAINLASTUSABLEVALUE;
        if (node_status(node) == UA_STATUSCODE_GOOD)
            node_set_status(node, field->status);
    }
    sync_schedule(resource, 0);
}

static const struct node_handlers handlers = {
    .read = sync_read,
    .write = commands_write,
    .call = commands_call,
    .browse = sync_browse,
    .watched = note_watched,
};

static struct node *add_node(struct resource *resource, struct node_spec *spec)
{
    spec->handlers = &handlers;
    spec->context = resource;
    struct node *node = space_add(resource->adapter->space, spec);

    if (!node)
        log_warning(
            "%s cannot show \"%s\", since another attribute or resource there has that name; "
            "rename one of them",
            resource->address, spec->name);
    return node;
}

static struct field *append_field(struct resource *resource, struct field field)
{
    struct field *fields =
        memory_checked(reallocarray(resource->fields, resource->field_count + 1, sizeof field));

    resource->fields = fields;
    field.status = UA_STATUSCODE_BADWAITINGFORINITIALDATA;
    fields[resource->field_count] = field;
    return &fields[resource->field_count++];
}

/* A field whose node cannot be added is kept without one, so that it is tried only once. */
void fields_add(struct resource *resource, enum field_role role, const char *key,
                struct node_spec *spec)
{
    if (resource->field_count == MAX_FIELDS)
        return;
    spec->parent = resource->node;
    append_field(resource, (struct field){
                               .node = add_node(resource, spec),
                               .key = memory_format("%s", key),
                               .type = spec->data_type,
                               .role = role,
                               .is_array = spec->is_array,
                           });
    if (resource->field_count == MAX_FIELDS)
        log_warning("%s has too many attributes; only %d are shown", resource->address, MAX_FIELDS);
}

static int compare_arguments(const void *a, const void *b)
{
    return strcmp(((const struct field *)a)->key, ((const struct field *)b)->key);
}

/* An action's arguments are the plain attributes that it has, by name. */
static void add_method(struct resource *action, const cJSON *attributes)
{
    struct node_argument arguments[MAX_ARGUMENTS];

    for (const cJSON *member = attributes->child; member; member = member->next) {
        if (action->field_count < MAX_ARGUMENTS && !model_is_common_attribute(member->string) &&
            (cJSON_IsBool(member) || cJSON_IsNumber(member) || cJSON_IsString(member)))
            append_field(action, (struct field){.key = memory_format("%s", member->string),
                                                .type = values_infer_type(member),
                                                .role = FIELD_ARGUMENT});
    }
    if (action->field_count > 0)
        qsort(action->fields, action->field_count, sizeof *action->fields, compare_arguments);
    for (size_t i = 0; i < action->field_count; i++)
        arguments[i] = (struct node_argument){action->fields[i].key, action->fields[i].type, true};
    action->node = add_node(action, &(struct node_spec){.kind = NODE_METHOD,
                                                        .parent = action->parent->node,
                                                        .name = action->name,
                                                        .arguments = arguments,
                                                        .argument_count = action->field_count});
}

static struct node *remote_folder(struct resource *base)
{
    struct space *space = base->adapter->space;
    char *id = memory_format("/%s/" MODEL_REMOTE_FOLDER, node_id(base->node));

    if (!base->remote_folder)
        base->remote_folder =
            space_add(space, &(struct node_spec){.parent = base->node,
                                                 .id = id,
                                                 .name = MODEL_REMOTE_FOLDER,
                                                 .type = model_type(space, KIND_CLOSED)});
    free(id);
    return base->remote_folder;
}

void fields_add_object(struct resource *resource, const cJSON *attributes)
{
    struct space *space = resource->adapter->space;
    struct resource *parent = resource->parent;

    if (resource->kind == KIND_UNKNOWN || strcmp(resource->name, ONEM2M_HEARTBEAT_NAME) == 0)
        return;
    if (resource->kind == KIND_ACTION) {
        add_method(resource, attributes);
        return;
    }
    char *id = parent ? memory_format("%s/%s", node_id(parent->node), resource->name) : NULL;
    struct node_spec spec = {
        .parent = !parent                         ? NULL
                  : resource->kind == KIND_REMOTE ? remote_folder(parent)
                                                  : parent->node,
        .type = model_type(space, resource->kind),
        .ns = space_namespace(space, ONEM2M_NAMESPACE),
        .id = id ? id : resource->name,
        .name = resource->name,
    };

    resource->node = add_node(resource, &spec);
    free(id);
    if (resource->node)
        node_set_incomplete(resource->node, true);
}

static void remove_fields(struct resource *resource, bool only_points)
{
    size_t kept = 0;

    for (size_t i = 0; i < resource->field_count; i++) {
        struct field *field = &resource->fields[i];

        if (only_points && field->role != FIELD_POINT) {
            resource->fields[kept++] = *field;
        } else {
            node_remove(field->node);
            free(field->key);
        }
    }
    resource->field_count = kept;
    resource->description_hash = 0;
    resource->publishing_interval = 0;
    resource->has_mixed_periods = false;
}

void fields_clear(struct resource *resource)
{
    remove_fields(resource, false);
    free(resource->fields);
    resource->fields = NULL;
}

void fields_follow_description(struct resource *module)
{
    cJSON *entry = module->node && resource_is_shown(module) ? description_of_module(module) : NULL;
    uint64_t hash = description_hash(entry);

    if (hash != module->description_hash) {
        remove_fields(module, true);
        module->description_hash = hash;
        description_add_points(module, entry);
        sync_schedule(module, module->modified ? SYNC_RETRIEVE : 0);
    }
    cJSON_Delete(entry);
}

struct field *fields_find(const struct resource *resource, const struct node *node)
{
    for (size_t i = 0; i < resource->field_count; i++) {
        if (resource->fields[i].node == node)
            return &resource->fields[i];
    }
    return NULL;
}

static struct field *find_key(const struct resource *resource, enum field_role role,
                              const char *key)
{
    for (size_t i = 0; i < resource->field_count; i++) {
        if (resource->fields[i].role == role && strcmp(resource->fields[i].key, key) == 0)
            return &resource->fields[i];
    }
    return NULL;
}

bool fields_are_watched(const struct resource *resource)
{
    for (size_t i = 0; resource->kind != KIND_INSTANCE && i < resource->field_count; i++) {
        if (resource->fields[i].node && node_is_watched(resource->fields[i].node))
            return true;
    }
    return false;
}

static void add_attributes(struct resource *resource, const cJSON *attributes)
{
    for (const struct model_attribute *attribute = model_next_attribute(resource->kind, NULL);
         attribute; attribute = model_next_attribute(resource->kind, attribute)) {
        if (find_key(resource, FIELD_ATTRIBUTE, attribute->key) ||
            (attribute->is_optional && !json_member(attributes, attribute->key)))
            continue;
        struct node_spec spec = model_attribute_spec(resource->adapter->space, attribute);

        fields_add(resource, FIELD_ATTRIBUTE, attribute->key, &spec);
    }
    if (resource->kind == KIND_CONTAINER && resource_is_shown(resource) &&
        !find_key(resource, FIELD_LATEST, "con"))
        fields_add(resource, FIELD_LATEST, "con",
                   &(struct node_spec){.kind = NODE_VARIABLE,
                                       .name = MODEL_LATEST,
                                       .is_writable = true,
                                       .has_history = true});
}

/* Without a description, the CSE decides what may be written. Below a device that has one, what it
 * leaves out is the gateway's own report. */
static void infer_points(struct resource *resource, const cJSON *attributes)
{
    bool is_report = resource->parent->description != NULL;

    for (const cJSON *member = attributes->child; member; member = member->next) {
        if (cJSON_IsNull(member) || model_is_common_attribute(member->string) ||
            find_key(resource, FIELD_POINT, member->string))
            continue;
        bool is_code =
            is_report && strcmp(resource->name, SDT_FAULT_NAME) == 0 && cJSON_IsNumber(member);

        fields_add(
            resource, FIELD_POINT, member->string,
            &(struct node_spec){
                .kind = NODE_VARIABLE,
                .name = model_point_name(resource->wrapper, member->string),
                .data_type = is_code ? &UA_TYPES[UA_TYPES_INT64] : values_infer_type(member),
                .is_writable = !is_report && !cJSON_IsArray(member) && !cJSON_IsObject(member),
                .has_history = true,
            });
    }
}

static UA_StatusCode shown_status(const struct resource *resource, const struct field *field)
{
    UA_StatusCode quality =
        field->role == FIELD_POINT ? resource->quality : quality_of_attributes(resource);

    return UA_StatusCode_isBad(quality) || field->status == UA_STATUSCODE_GOOD ? quality
                                                                               : field->status;
}

void fields_doubt_latest(struct resource *resource)
{
    struct field *latest = find_key(resource, FIELD_LATEST, "con");

    if (latest && !UA_StatusCode_isBad(latest->status))
        latest->status = UA_STATUSCODE_BADNOTCONNECTED;
}

void fields_show_quality(struct resource *resource)
{
    resource->quality = quality_of_points(resource);
    for (size_t i = 0; i < resource->field_count; i++) {
        if (resource->fields[i].node)
            node_set_status(resource->fields[i].node, shown_status(resource, &resource->fields[i]));
    }
}

/* The times that go with a set of attributes. */
struct times {
    usec_t modified; /* lt */
    usec_t reading;  /* dgt, or else lt */
    bool is_whole;
    bool is_old_reading; /* dgt is as it was, so whatever has changed was written, not read */
    usec_t asked;        /* monotonic, or 0; what we had before then cannot be newer than this */
};

static usec_t source_time(const struct resource *resource, const struct field *field,
                          const UA_Variant *value, const struct times *times)
{
    if (field->role != FIELD_POINT)
        return field->role == FIELD_LATEST ? times->reading : times->modified;
    bool had_value = !UA_StatusCode_isBad(field->status);
    bool is_same = had_value && UA_order(value, node_value(field->node),
                                         &UA_TYPES[UA_TYPES_VARIANT]) == UA_ORDER_EQ;

    /* A module's dgt covers only the points of its last update. */
    if (times->is_whole && is_same && (times->is_old_reading || resource->has_mixed_periods))
        return field->time;
    return had_value && times->is_whole && times->is_old_reading ? times->modified : times->reading;
}

static void set_field(struct resource *resource, struct field *field, const cJSON *json,
                      const struct times *times)
{
    UA_Variant value;

    if (!field->node || (times->modified < field->modified && field->applied >= times->asked &&
                         clock_monotonic() - field->applied < REORDERING_TIME))
        return;
    UA_StatusCode status = values_from_json(json, field->type, field->is_array, &value);

    field->time = source_time(resource, field, &value, times);
    field->status = status;
    field->modified = times->modified;
    field->applied = clock_monotonic();
    node_set_value(field->node, &value, shown_status(resource, field), field->time);
    UA_Variant_clear(&value);
}

void fields_apply(struct resource *resource, const cJSON *attributes, bool is_whole)
{
    usec_t modified = values_time(attributes, "lt"), generated = values_time(attributes, "dgt");

    if (!modified)
        modified = clock_wall() + resource->adapter->clock_lead;
    const struct times times = {modified, generated ? generated : modified, is_whole,
                                generated && generated == resource->generated, 0};

    if (resource->node && resource->kind < KIND_ACTION) {
        bool is_first = resource->field_count == 0;

        if (is_whole)
            add_attributes(resource, attributes);
        if (is_first && resource->kind == KIND_MODULE)
            fields_follow_description(resource);
        if (resource->kind >= KIND_FLEX && !resource->description_hash &&
            resource_is_shown(resource))
            infer_points(resource, attributes);
    }
    if (modified >= resource->modified ||
        clock_monotonic() - resource->applied >= REORDERING_TIME) {
        resource->modified = modified;
        resource->generated = generated ? generated : resource->generated;
    }
    resource->quality = quality_of_points(resource);
    for (size_t i = 0; i < resource->field_count; i++) {
        struct field *field = &resource->fields[i];
        const cJSON *json = json_member(attributes, field->key);

        if (field->role != FIELD_LATEST && (json || is_whole))
            set_field(resource, field, json, &times);
    }
    if (resource->modified == modified)
        resource->applied = clock_monotonic();
    fields_show_quality(resource);
}

void fields_apply_latest(struct resource *container, const cJSON *instance, usec_t asked)
{
    struct field *latest = find_key(container, FIELD_LATEST, "con");
    usec_t created = values_time(instance, "ct"), generated = values_time(instance, "dgt");

    if (!latest)
        return;
    if (!created)
        created = clock_wall() + container->adapter->clock_lead;
    if (!instance)
        created = latest->modified;
    set_field(container, latest, json_member(instance, "con"),
              &(struct times){created, generated ? generated : created, true, false, asked});
}

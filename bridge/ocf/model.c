#include "bridge/ocf/model.h"

#include "base/memory.h"
#include "bridge/ocf/catalog.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Types are never removed, so a device that invents them without end must be stopped. */
#define MAX_SUBTYPES 1024

/* DI's standard NodeIds. */
enum {
    TOPOLOGY_ELEMENT_TYPE = 1001,
    DEVICE_TYPE = 1002,
    CONFIGURABLE_OBJECT_TYPE = 1004,
    FUNCTIONAL_GROUP_TYPE = 1005,
    DEVICE_SET = 5001,
    PARAMETER_SET = 5002,
    METHOD_SET = 5003,
    SUPPORTED_TYPES = 5004,
    IDENTIFICATION = 6014,
    PARAMETER_PLACEHOLDER = 6017,
    OBJECT_PLACEHOLDER = 6026,
    SUBGROUP_PLACEHOLDER = 6027,
    GROUP_PLACEHOLDER = 6567,
    COMPONENT_TYPE = 15063,
};

static const struct {
    const char *name;
    uint32_t number;
    int type;
} di_properties[DI_PROPERTY_COUNT] = {
    [DI_SERIAL_NUMBER] = {"SerialNumber", 6001, UA_TYPES_STRING},
    [DI_REVISION_COUNTER] = {"RevisionCounter", 6002, UA_TYPES_INT32},
    [DI_MANUFACTURER] = {"Manufacturer", 6003, UA_TYPES_LOCALIZEDTEXT},
    [DI_MODEL] = {"Model", 6004, UA_TYPES_LOCALIZEDTEXT},
    [DI_DEVICE_MANUAL] = {"DeviceManual", 6005, UA_TYPES_STRING},
    [DI_DEVICE_REVISION] = {"DeviceRevision", 6006, UA_TYPES_STRING},
    [DI_SOFTWARE_REVISION] = {"SoftwareRevision", 6007, UA_TYPES_STRING},
    [DI_HARDWARE_REVISION] = {"HardwareRevision", 6008, UA_TYPES_STRING},
    [DI_DEVICE_CLASS] = {"DeviceClass", 6470, UA_TYPES_STRING},
};

static struct node *standard(const struct ocf_model *model, uint32_t number)
{
    return space_standard(model->space, number);
}

static struct node *add_di_type(const struct ocf_model *model, struct node *supertype,
                                uint32_t number, const char *name, bool is_abstract)
{
    return space_add(model->space, &(struct node_spec){.kind = NODE_OBJECT_TYPE,
                                                       .parent = supertype,
                                                       .ns = model->di,
                                                       .number = number,
                                                       .name = name,
                                                       .is_abstract = is_abstract});
}

static struct node *add_di_member(const struct ocf_model *model, struct node *parent,
                                  uint32_t number, const char *name, struct node *type,
                                  enum node_rule rule)
{
    const struct node_spec spec = {
        .parent = parent, .number = number, .name = name, .type = type, .rule = rule};

    return space_add(model->space, &spec);
}

static struct node_spec di_property_spec(const struct ocf_model *model, struct node *parent,
                                         enum di_property property)
{
    return (struct node_spec){.kind = NODE_PROPERTY,
                              .parent = parent,
                              .name = di_properties[property].name,
                              .name_ns = model->di,
                              .data_type = &UA_TYPES[di_properties[property].type]};
}

struct node *ocf_model_add_di_property(const struct ocf_model *model, struct node *device,
                                       enum di_property property)
{
    const struct node_spec spec = di_property_spec(model, device, property);

    return space_add(model->space, &spec);
}

static void declare_di(struct ocf_model *model)
{
    struct node *folder = standard(model, UA_NS0ID_FOLDERTYPE);
    struct node *group = model->group_type =
        add_di_type(model, folder, FUNCTIONAL_GROUP_TYPE, "FunctionalGroupType", false);
    add_di_member(model, group, SUBGROUP_PLACEHOLDER, "<GroupIdentifier>", group,
                  RULE_OPTIONAL_PLACEHOLDER);

    struct node *element =
        add_di_type(model, NULL, TOPOLOGY_ELEMENT_TYPE, "TopologyElementType", true);
    struct node *parameters =
        add_di_member(model, element, PARAMETER_SET, "ParameterSet", NULL, RULE_OPTIONAL);
    space_add(model->space, &(struct node_spec){.kind = NODE_VARIABLE,
                                                .parent = parameters,
                                                .number = PARAMETER_PLACEHOLDER,
                                                .name = "<ParameterIdentifier>",
                                                .rule = RULE_MANDATORY_PLACEHOLDER});
    add_di_member(model, element, METHOD_SET, "MethodSet", NULL, RULE_OPTIONAL);
    add_di_member(model, element, IDENTIFICATION, "Identification", group, RULE_OPTIONAL);
    add_di_member(model, element, GROUP_PLACEHOLDER, "<GroupIdentifier>", group,
                  RULE_OPTIONAL_PLACEHOLDER);

    struct node *component = add_di_type(model, element, COMPONENT_TYPE, "ComponentType", true);
    struct node *device = add_di_type(model, component, DEVICE_TYPE, "DeviceType", true);
    for (enum di_property i = 0; i < DI_PROPERTY_COUNT; i++) {
        struct node_spec spec = di_property_spec(model, device, i);

        spec.number = di_properties[i].number;
        spec.rule = i == DI_DEVICE_CLASS ? RULE_OPTIONAL : RULE_MANDATORY;
        space_add(model->space, &spec);
    }

    struct node *configurable = model->configurable_type =
        add_di_type(model, NULL, CONFIGURABLE_OBJECT_TYPE, "ConfigurableObjectType", false);
    add_di_member(model, configurable, SUPPORTED_TYPES, "SupportedTypes", folder, RULE_MANDATORY);
    add_di_member(model, configurable, OBJECT_PLACEHOLDER, "<ObjectIdentifier>", NULL,
                  RULE_OPTIONAL_PLACEHOLDER);

    model->device_set =
        space_add(model->space,
                  &(struct node_spec){.ns = model->di, .number = DEVICE_SET, .name = "DeviceSet"});
}

/* A member whose BrowseName is DI's. */
static struct node *add_inherited(const struct ocf_model *model, struct node *parent,
                                  const char *name, struct node *type, enum node_rule rule)
{
    const struct node_spec spec = {
        .parent = parent, .name = name, .name_ns = model->di, .type = type, .rule = rule};

    return space_add(model->space, &spec);
}

static struct ocf_instance add_members(const struct ocf_model *model, struct node *parent,
                                       enum node_rule rule)
{
    const struct node_spec aspects = {
        .parent = parent, .name = "Aspects", .type = model->configurable_type, .rule = rule};
    struct ocf_instance instance = {.aspects = space_add(model->space, &aspects)};

    instance.supported_types = add_inherited(model, instance.aspects, "SupportedTypes",
                                             standard(model, UA_NS0ID_FOLDERTYPE), rule);
    instance.parameters = add_inherited(model, parent, "ParameterSet", NULL, rule);
    instance.identification =
        add_inherited(model, parent, "Identification", model->group_type, rule);
    return instance;
}

struct ocf_instance ocf_model_add_members(const struct ocf_model *model, struct node *resource)
{
    return add_members(model, resource, RULE_NONE);
}

static struct node *add_identifier(const struct ocf_model *model,
                                   const struct ocf_instance *instance, const char *name,
                                   enum node_rule rule)
{
    char *id = memory_format("%s/%s", node_id(node_parent(instance->parameters)), name);
    struct node *node =
        space_add(model->space, &(struct node_spec){.kind = NODE_VARIABLE,
                                                    .parent = instance->parameters,
                                                    .id = id,
                                                    .name = name,
                                                    .rule = rule,
                                                    .data_type = &UA_TYPES[UA_TYPES_STRING]});

    node_link(instance->identification, standard(model, UA_NS0ID_ORGANIZES), node);
    free(id);
    return node;
}

struct node *ocf_model_add_identifier(const struct ocf_model *model,
                                      const struct ocf_instance *instance, const char *name)
{
    return add_identifier(model, instance, name, RULE_NONE);
}

/* The members of OCFResourceInstanceType, which each declaration of that type repeats. */
static void declare_members(const struct ocf_model *model, struct node *parent)
{
    struct ocf_instance instance = add_members(model, parent, RULE_MANDATORY);

    space_add(model->space, &(struct node_spec){.parent = instance.aspects,
                                                .name = "<Aspect>",
                                                .type = model->resource_type,
                                                .rule = RULE_MANDATORY_PLACEHOLDER});
    add_identifier(model, &instance, "URI", RULE_MANDATORY);
    add_identifier(model, &instance, "ID", RULE_OPTIONAL);
}

static struct node *declare_resource(const struct ocf_model *model, struct node *parent,
                                     struct node *reference, const char *name, enum node_rule rule)
{
    const struct node_spec spec = {
        .parent = parent,
        .reference = reference,
        .name = name,
        .type = reference == model->has_sub_device ? model->sub_device_type : model->instance_type,
        .rule = rule,
    };

    return space_add(model->space, &spec);
}

static struct node *declare_type(const struct ocf_model *model, struct node_spec spec)
{
    char *id = memory_format("/%s", spec.name);

    spec.ns = model->ns;
    spec.id = id;
    struct node *node = space_add(model->space, &spec);

    free(id);
    return node;
}

static struct node *declare_reference(const struct ocf_model *model, struct node *supertype,
                                      const char *name, const char *inverse_name)
{
    return declare_type(model, (struct node_spec){.kind = NODE_REFERENCE_TYPE,
                                                  .parent = supertype,
                                                  .name = name,
                                                  .inverse_name = inverse_name});
}

static struct node *declare_object_type(const struct ocf_model *model, struct node *supertype,
                                        const char *name, bool is_abstract)
{
    return declare_type(model, (struct node_spec){.kind = NODE_OBJECT_TYPE,
                                                  .parent = supertype,
                                                  .name = name,
                                                  .is_abstract = is_abstract});
}

void ocf_model_declare(struct ocf_model *model, struct space *space)
{
    *model = (struct ocf_model){.space = space, .ns = space_namespace(space, OCF_NAMESPACE)};
    model->di = space_namespace(space, DI_NAMESPACE);
    declare_di(model);

    model->has_resource = declare_reference(model, standard(model, UA_NS0ID_HASCOMPONENT),
                                            "HasResource", "ResourceOf");
    model->has_sub_device =
        declare_reference(model, model->has_resource, "HasSubDevice", "SubDeviceOf");
    model->contains =
        declare_reference(model, standard(model, UA_NS0ID_AGGREGATES), "Contains", "ContainedIn");

    struct node *element = space_find_number(space, model->di, TOPOLOGY_ELEMENT_TYPE);
    model->resource_type = declare_object_type(model, element, "OCFResourceType", true);
    add_inherited(model, model->resource_type, "ParameterSet", NULL, RULE_MANDATORY);
    model->instance_type = declare_object_type(model, element, "OCFResourceInstanceType", false);
    declare_members(model, model->instance_type);
    model->sub_device_type =
        declare_object_type(model, model->instance_type, "SubDeviceInstanceType", false);

    struct node *device = model->device_type = declare_object_type(
        model, space_find_number(space, model->di, DEVICE_TYPE), "OCFDeviceType", true);
    declare_members(
        model, declare_resource(model, device, model->has_resource, "Platform", RULE_MANDATORY));
    declare_resource(model, device, model->has_resource, "<Resource>", RULE_MANDATORY_PLACEHOLDER);
    declare_resource(model, device, model->has_sub_device, "<SubDevice>",
                     RULE_OPTIONAL_PLACEHOLDER);

    const struct node_spec links = {.parent = ocf_model_resource_type(model, OCF_COLLECTION_TYPE),
                                    .name = "Links",
                                    .rule = RULE_MANDATORY};
    declare_resource(model, space_add(space, &links), model->contains, "<Resource>",
                     RULE_OPTIONAL_PLACEHOLDER);
    ocf_model_device_type(model, NULL);
    ocf_model_resource_type(model, "oic.wk.d");
    ocf_model_resource_type(model, "oic.wk.p");
    for (const struct ocf_known_type *type = ocf_catalog; type->name; type++)
        ocf_model_resource_type(model, type->name);
}

/* "oic.r.switch.binary" gives "Switch.Binary", and then the suffix. The caller frees it. */
static char *subtype_name(const char *name, const char *suffix)
{
    static const char *const prefixes[] = {"oic.r.", "oic.wk.", "oic.d."};
    size_t start = 0;

    for (size_t i = 0; i < sizeof prefixes / sizeof *prefixes; i++) {
        if (strncmp(name, prefixes[i], strlen(prefixes[i])) == 0)
            start = strlen(prefixes[i]);
    }
    char *text = memory_format("%s%s", name + start, suffix);

    for (char *at = text; *at; at++) {
        if (at == text || at[-1] == '.')
            *at = (char)toupper((unsigned char)*at);
    }
    return text;
}

static void declare_parameters(const struct ocf_model *model, struct node *subtype,
                               const struct ocf_known_type *known)
{
    static const int types[] = {[OCF_BOOLEAN] = UA_TYPES_BOOLEAN,
                                [OCF_INTEGER] = UA_TYPES_INT64,
                                [OCF_NUMBER] = UA_TYPES_DOUBLE,
                                [OCF_STRING] = UA_TYPES_STRING};
    struct node *set = add_inherited(model, subtype, "ParameterSet", NULL, RULE_MANDATORY);

    for (const struct ocf_known_property *property = known->properties; property->name;
         property++) {
        const struct node_spec spec = {
            .kind = NODE_VARIABLE,
            .parent = set,
            .name = property->name,
            .rule = property->flags & OCF_REQUIRED ? RULE_MANDATORY : RULE_OPTIONAL,
            .data_type = &UA_TYPES[types[property->kind]],
            .is_array = property->flags & OCF_ARRAY,
        };

        space_add(model->space, &spec);
    }
}

static struct node *subtype(struct ocf_model *model, struct node *supertype, const char *name,
                            const char *shown, const char *suffix)
{
    bool is_resource = supertype == model->resource_type;
    char *id = memory_format("/%s/%s", is_resource ? "rt" : "dt", name);
    struct node *node = space_find(model->space, model->ns, id);

    if (!node && model->subtype_count < MAX_SUBTYPES) {
        const struct ocf_known_type *known = is_resource ? ocf_catalog_find(name) : NULL;
        char *browse_name = subtype_name(shown, suffix);

        model->subtype_count++;
        node = space_add(model->space, &(struct node_spec){.kind = NODE_OBJECT_TYPE,
                                                           .parent = supertype,
                                                           .id = id,
                                                           .name = browse_name,
                                                           .description = name});
        if (known)
            declare_parameters(model, node, known);
        free(browse_name);
    }
    free(id);
    return node;
}

struct node *ocf_model_resource_type(struct ocf_model *model, const char *name)
{
    return subtype(model, model->resource_type, name, name, "Type");
}

struct node *ocf_model_device_type(struct ocf_model *model, const char *name)
{
    struct node *type = name ? subtype(model, model->device_type, name, name, "DeviceType") : NULL;

    return type ? type : subtype(model, model->device_type, "oic.wk.d", "generic", "DeviceType");
}

struct node *ocf_model_add_aspect(const struct ocf_model *model,
                                  const struct ocf_instance *instance, struct node *type)
{
    char *name = memory_format("%s_%s", node_name(node_parent(instance->aspects)), node_name(type));
    char *end = name + strlen(name) - strlen("Type");
    char *kept = end - (strlen(node_name(type)) - strlen("Type"));
    struct buf id = {0};

    /* "Bulb_Switch.BinaryType" becomes "Bulb_SwitchBinary". */
    for (const char *at = kept; at < end; at++) {
        if (*at != '.')
            *kept++ = *at;
    }
    *kept = '\0';
    const char *type_name = strrchr(node_id(type), '/') + 1;
    buf_puts(&id, node_id(instance->aspects));
    ocf_model_append_id(&id, type_name, strlen(type_name), false);
    const struct node_spec spec = {
        .parent = instance->aspects, .id = buf_text(&id), .name = name, .type = type};
    struct node *aspect = space_add(model->space, &spec);

    node_link(instance->supported_types, standard(model, UA_NS0ID_ORGANIZES), type);
    free(name);
    buf_free(&id);
    return add_inherited(model, aspect, "ParameterSet", NULL, RULE_NONE);
}

static bool is_same_name(const char *name, size_t length, const char *candidate)
{
    return strlen(candidate) == length && memcmp(name, candidate, length) == 0;
}

static bool is_models_name(const char *name, size_t length)
{
    static const char *const names[] = {
        "Aspects", "SupportedTypes", "ParameterSet", "Identification", "URI", "ID"};

    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        if (is_same_name(name, length, names[i]))
            return true;
    }
    for (size_t i = 0; i < DI_PROPERTY_COUNT; i++) {
        if (is_same_name(name, length, di_properties[i].name))
            return true;
    }
    return false;
}

void ocf_model_append_id(struct buf *id, const char *name, size_t length, bool is_taken)
{
    /* Escaping never yields "%-", so a marked name cannot collide with an unmarked one. */
    buf_printf(id, "/%s%s", is_taken ? "%-" : "", is_models_name(name, length) ? "%-" : "");
    for (size_t i = 0; i < length; i++) {
        if (name[i] == '/' || name[i] == '%')
            buf_printf(id, "%%%02X", (unsigned)name[i]);
        else
            buf_append(id, &name[i], 1);
    }
    if (id->failed)
        memory_exhausted();
}

void ocf_set_text(struct node *node, const char *text, bool is_localized, usec_t time)
{
    UA_LocalizedText localized = {.text = UA_STRING((char *)text)};
    UA_Variant value;

    if (is_localized)
        UA_Variant_setScalar(&value, &localized, &UA_TYPES[UA_TYPES_LOCALIZEDTEXT]);
    else
        UA_Variant_setScalar(&value, &localized.text, &UA_TYPES[UA_TYPES_STRING]);
    node_set_value(node, &value, UA_STATUSCODE_GOOD, time);
}

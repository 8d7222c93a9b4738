#include "bridge/onem2m/model.h"

#include "bridge/onem2m/onem2m.h"
#include "ipe/onem2m/primitive.h"
#include "sdt/flex.h"
#include "sdt/standard.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define CSE_DATA_TYPE 3002
#define RESOURCE_DATA_TYPE 3003

static const struct {
    const char *name;
    uint32_t number;
    enum kind supertype;
} types[KIND_ACTION] = {
    [KIND_UNKNOWN] = {"ResourceObjectType", 1002, KIND_UNKNOWN},
    [KIND_BASE] = {"cseBaseObjectType", 1003, KIND_UNKNOWN},
    [KIND_INSTANCE] = {"contentInstanceObjectType", 1004, KIND_UNKNOWN},
    [KIND_CONTAINER] = {"containerObjectType", 1005, KIND_UNKNOWN},
    [KIND_GROUP] = {"groupObjectType", 1006, KIND_UNKNOWN},
    [KIND_AE] = {"aeObjectType", 1007, KIND_UNKNOWN},
    [KIND_REMOTE] = {"remoteCSEObjectType", 1008, KIND_UNKNOWN},
    [KIND_FLEX] = {"flexContainerObjectType", 1101, KIND_UNKNOWN},
    [KIND_DEVICE] = {"deviceObjectType", 1102, KIND_FLEX},
    [KIND_MODULE] = {"moduleObjectType", 1103, KIND_FLEX},
};

#define ATTRIBUTE(kind, long_name, short_name, ua_type, ...)                                       \
    {                                                                                              \
        .owner = (kind), .name = (long_name), .key = (short_name), .type = (ua_type), __VA_ARGS__  \
    }

static const struct model_attribute attributes[] = {
    ATTRIBUTE(KIND_UNKNOWN, "resourceType", "ty", UA_TYPES_INT32,
              .enumeration = RESOURCE_DATA_TYPE),
    ATTRIBUTE(KIND_UNKNOWN, "resourceID", "ri", UA_TYPES_STRING, ),
    ATTRIBUTE(KIND_UNKNOWN, "resourceName", "rn", UA_TYPES_STRING, ),
    ATTRIBUTE(KIND_UNKNOWN, "parentID", "pi", UA_TYPES_STRING, ),
    ATTRIBUTE(KIND_UNKNOWN, "creationTime", "ct", UA_TYPES_DATETIME, ),
    ATTRIBUTE(KIND_UNKNOWN, "lastModifiedTime", "lt", UA_TYPES_DATETIME, ),
    ATTRIBUTE(KIND_BASE, "CSE-ID", "csi", UA_TYPES_STRING, ),
    ATTRIBUTE(KIND_BASE, "cseType", "cst", UA_TYPES_INT32, .enumeration = CSE_DATA_TYPE),
    ATTRIBUTE(KIND_INSTANCE, "content", "con", MODEL_ANY_TYPE, .is_variable = true),
    ATTRIBUTE(KIND_INSTANCE, "contentSize", "cs", UA_TYPES_UINT32, ),
    ATTRIBUTE(KIND_CONTAINER, "currentNrOfInstances", "cni", UA_TYPES_UINT32, .is_variable = true),
    ATTRIBUTE(KIND_GROUP, "memberType", "mt", UA_TYPES_INT32, .enumeration = RESOURCE_DATA_TYPE),
    ATTRIBUTE(KIND_GROUP, "currentNrOfMembers", "cnm", UA_TYPES_UINT32, ),
    ATTRIBUTE(KIND_GROUP, "maxNrOfMembers", "mnm", UA_TYPES_UINT32, ),
    ATTRIBUTE(KIND_GROUP, "memberIDs", "mid", UA_TYPES_STRING, .is_array = true),
    ATTRIBUTE(KIND_AE, "AE-ID", "aei", UA_TYPES_STRING, ),
    ATTRIBUTE(KIND_AE, "App-ID", "api", UA_TYPES_STRING, ),
    ATTRIBUTE(KIND_AE, "appName", "apn", UA_TYPES_STRING, .is_optional = true),
    ATTRIBUTE(KIND_REMOTE, "CSE-ID", "csi", UA_TYPES_STRING, ),
    ATTRIBUTE(KIND_REMOTE, "cseType", "cst", UA_TYPES_INT32, .enumeration = CSE_DATA_TYPE),
    ATTRIBUTE(KIND_FLEX, "containerDefinition", "cnd", UA_TYPES_STRING, ),
};

static const struct node_label cse_types[] = {{1, "IN_CSE"}, {2, "MN_CSE"}, {3, "ASN_CSE"}};
static const struct node_label resource_types[] = {
    {0, "mixed"},
    {1, "accessControlPolicy"},
    {2, "AE"},
    {3, "container"},
    {4, "contentInstance"},
    {5, "CSEBase"},
    {9, "group"},
    {13, "mgmtObj"},
    {14, "node"},
    {16, "remoteCSE"},
    {23, "subscription"},
    {28, "flexContainer"},
    {29, "timeSeries"},
};

struct node *model_type(struct space *space, enum kind kind)
{
    if (kind == KIND_CLOSED)
        return space_standard(space, UA_NS0ID_FOLDERTYPE);
    return space_find_number(space, space_namespace(space, ONEM2M_NAMESPACE), types[kind].number);
}

const struct model_attribute *model_next_attribute(enum kind kind,
                                                   const struct model_attribute *previous)
{
    const struct model_attribute *next = previous ? previous + 1 : attributes;

    for (; kind < KIND_ACTION && next < attributes + COUNT(attributes); next++) {
        if (next->owner == KIND_UNKNOWN || next->owner == kind ||
            next->owner == types[kind].supertype)
            return next;
    }
    return NULL;
}

struct node_spec model_attribute_spec(struct space *space, const struct model_attribute *attribute)
{
    uint16_t ns = space_namespace(space, ONEM2M_NAMESPACE);

    return (struct node_spec){
        .kind = attribute->is_variable ? NODE_VARIABLE : NODE_PROPERTY,
        .name = attribute->name,
        .data_type = attribute->type == MODEL_ANY_TYPE ? NULL : &UA_TYPES[attribute->type],
        .enumeration =
            attribute->enumeration ? space_find_number(space, ns, attribute->enumeration) : NULL,
        .is_array = attribute->is_array,
    };
}

static struct node *declare_child(struct space *space, struct node *parent, const char *name,
                                  enum kind kind, enum node_rule rule)
{
    return space_add(space, &(struct node_spec){.kind = NODE_OBJECT,
                                                .parent = parent,
                                                .name = name,
                                                .type = model_type(space, kind),
                                                .rule = rule});
}

static void declare_children(struct space *space)
{
    static const struct {
        enum kind parent;
        const char *name;
        enum kind kind;
    } placeholders[] = {
        {KIND_BASE, "<ae>", KIND_AE},
        {KIND_AE, "<container>", KIND_CONTAINER},
        {KIND_AE, "<group>", KIND_GROUP},
        {KIND_AE, "<flexContainer>", KIND_FLEX},
        {KIND_CONTAINER, "<contentInstance>", KIND_INSTANCE},
        {KIND_DEVICE, "<module>", KIND_MODULE},
    };

    for (size_t i = 0; i < COUNT(placeholders); i++)
        declare_child(space, model_type(space, placeholders[i].parent), placeholders[i].name,
                      placeholders[i].kind, RULE_OPTIONAL_PLACEHOLDER);
    struct node *folder = declare_child(space, model_type(space, KIND_BASE), MODEL_REMOTE_FOLDER,
                                        KIND_CLOSED, RULE_OPTIONAL);

    declare_child(space, folder, "<remoteCSE>", KIND_REMOTE, RULE_MANDATORY_PLACEHOLDER);
    declare_child(space, model_type(space, KIND_REMOTE), MODEL_REMOTE_BASE, KIND_BASE,
                  RULE_OPTIONAL);
    space_add(space, &(struct node_spec){.kind = NODE_VARIABLE,
                                         .parent = model_type(space, KIND_CONTAINER),
                                         .name = MODEL_LATEST,
                                         .description = "The content of the newest contentInstance",
                                         .is_writable = true,
                                         .rule = RULE_OPTIONAL});
    space_add(space, &(struct node_spec){.kind = NODE_VARIABLE,
                                         .parent = model_type(space, KIND_FLEX),
                                         .name = "<dataPoint>",
                                         .rule = RULE_OPTIONAL_PLACEHOLDER});
    space_add(space, &(struct node_spec){.kind = NODE_METHOD,
                                         .parent = model_type(space, KIND_FLEX),
                                         .name = "<action>",
                                         .rule = RULE_OPTIONAL_PLACEHOLDER});
}

void model_declare(struct space *space)
{
    uint16_t ns = space_namespace(space, ONEM2M_NAMESPACE);

    space_add(space, &(struct node_spec){.kind = NODE_DATA_TYPE,
                                         .ns = ns,
                                         .number = CSE_DATA_TYPE,
                                         .name = "CSEDataType",
                                         .labels = cse_types,
                                         .label_count = COUNT(cse_types)});
    space_add(space, &(struct node_spec){.kind = NODE_DATA_TYPE,
                                         .ns = ns,
                                         .number = RESOURCE_DATA_TYPE,
                                         .name = "ResourceDataType",
                                         .labels = resource_types,
                                         .label_count = COUNT(resource_types)});
    for (enum kind kind = KIND_UNKNOWN; kind < KIND_ACTION; kind++)
        space_add(space, &(struct node_spec){
                             .kind = NODE_OBJECT_TYPE,
                             .parent = kind ? model_type(space, types[kind].supertype) : NULL,
                             .ns = ns,
                             .number = types[kind].number,
                             .name = types[kind].name,
                             .is_abstract = kind == KIND_UNKNOWN,
                         });
    for (size_t i = 0; i < COUNT(attributes); i++) {
        struct node_spec spec = model_attribute_spec(space, &attributes[i]);

        spec.parent = model_type(space, attributes[i].owner);
        spec.rule = attributes[i].is_optional ? RULE_OPTIONAL : RULE_MANDATORY;
        space_add(space, &spec);
    }
    declare_children(space);
}

/* SDT's container definitions, and ours, say what a flexContainer stands for. */
static enum kind flex_kind(const cJSON *attributes_json)
{
    const char *definition = json_string(attributes_json, "cnd");

    if (!definition)
        return KIND_FLEX;
    if (strstr(definition, ".action."))
        return KIND_ACTION;
    if (strstr(definition, ".device.") || json_string(attributes_json, SDT_DESCRIPTION))
        return KIND_DEVICE;
    return strcasestr(definition, ".moduleclass.") ? KIND_MODULE : KIND_FLEX;
}

enum kind model_kind_of(const cJSON *attributes_json)
{
    const cJSON *type = json_member(attributes_json, "ty");

    switch (cJSON_IsNumber(type) ? type->valueint : 0) {
    case M2M_TY_CSE_BASE:
        return KIND_BASE;
    case M2M_TY_CONTENT_INSTANCE:
        return KIND_INSTANCE;
    case M2M_TY_CONTAINER:
        return KIND_CONTAINER;
    case M2M_TY_GROUP:
        return KIND_GROUP;
    case M2M_TY_AE:
        return KIND_AE;
    case M2M_TY_REMOTE_CSE:
        return KIND_REMOTE;
    case M2M_TY_FLEX_CONTAINER:
        return flex_kind(attributes_json);
    default:
        return KIND_UNKNOWN;
    }
}

bool model_is_common_attribute(const char *key)
{
    static const char *const keys[] = {
        "ty",
        "ri",
        "rn",
        "pi",
        "ct",
        "lt",
        "et",
        "st",
        "cs",
        "cr",
        "lbl",
        "acpi",
        "daci",
        "at",
        "aa",
        "ast",
        "cstn",
        "loc",
        "cnd",
        "or",
        "nl",
        "mni",
        "mbs",
        "mia",
        "cni",
        "cbs",
        "dgt",
        "fcied",
        "esi",
        "dataGenerationTime",
        SDT_NODN_PROPERTIES,
        SDT_CACHE_PROPERTIES,
        SDT_DESCRIPTION,
    };

    for (size_t i = 0; i < COUNT(keys); i++) {
        if (strcmp(keys[i], key) == 0)
            return true;
    }
    return false;
}

/* These names are in NodeIds, which clients store. So the classes are listed here, and one that
 * sdt/standard.c learns later keeps its short names. */
const char *model_point_name(const char *wrapper, const char *key)
{
    static const char *const classes[] = {"battery",           "binarySwitch",
                                          "energyConsumption", "energyGeneration",
                                          "relativeHumidity",  "temperature"};

    if (strncmp(wrapper, SDT_TWIN_PREFIX, strlen(SDT_TWIN_PREFIX)) == 0)
        wrapper += strlen(SDT_TWIN_PREFIX);
    if (strcmp(wrapper, SDT_FAULT_TYPE) == 0)
        return strcmp(key, "sus") == 0 ? "status" : strcmp(key, "dc") == 0 ? "description" : key;
    for (size_t i = 0; i < COUNT(classes); i++) {
        const struct sdt_standard_class *standard = sdt_standard_find(classes[i]);

        if (strcmp(wrapper, standard->resource_type) != 0)
            continue;
        for (const struct sdt_standard_point *point = standard->points; point->name; point++) {
            if (strcmp(point->attribute, key) == 0)
                return point->name;
        }
    }
    return key;
}

/* The standard properties that state a node's unit, range, labels or arguments, and the checks of a
 * client's value against them. */
#include "bridge/node.h"

#include "base/memory.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define UNECE_URI "http://www.opcfoundation.org/UA/units/un/cefact"
#define NO_UNIT_CODE (-1)

/* UNECE Recommendation 20, under the symbols of SDT, SenML and device manuals. */
static const struct {
    const char *symbol, *code;
} units[] = {
    {"%", "P1"},    {"%RH", "P1"},   {"A", "AMP"},    {"Ah", "AMH"},  {"bar", "BAR"},
    {"Cel", "CEL"}, {"°C", "CEL"},   {"°F", "FAH"},   {"°", "DD"},    {"d", "DAY"},
    {"dB", "2N"},   {"g", "GRM"},    {"h", "HUR"},    {"hPa", "A97"}, {"Hz", "HTZ"},
    {"J", "JOU"},   {"K", "KEL"},    {"kg", "KGM"},   {"kPa", "KPA"}, {"kV", "KVT"},
    {"kVA", "KVA"}, {"kvar", "KVR"}, {"kvarh", "K3"}, {"kW", "KWT"},  {"kWh", "KWH"},
    {"l", "LTR"},   {"L", "LTR"},    {"l/min", "L2"}, {"lx", "LUX"},  {"m", "MTR"},
    {"m/s", "MTS"}, {"m³", "MTQ"},   {"m³/h", "MQH"}, {"mA", "4K"},   {"mbar", "MBR"},
    {"min", "MIN"}, {"mm", "MMT"},   {"ms", "C26"},   {"mV", "2Z"},   {"MW", "MAW"},
    {"MWh", "MWH"}, {"Ω", "OHM"},    {"Pa", "PAL"},   {"ppm", "59"},  {"rpm", "M46"},
    {"s", "SEC"},   {"V", "VLT"},    {"VA", "D46"},   {"var", "D44"}, {"W", "WTT"},
    {"Wh", "WHR"},  {"W/m²", "D54"},
};

#define UNIT_COUNT (sizeof units / sizeof *units)

/* NULL for a unit that we do not know. Thousands of variables may share the result. */
static const UA_EUInformation *known_unit(const char *symbol)
{
    static UA_EUInformation known[UNIT_COUNT];

    for (size_t i = 0; i < UNIT_COUNT; i++) {
        if (strcmp(units[i].symbol, symbol) != 0)
            continue;
        known[i] = (UA_EUInformation){.namespaceUri = UA_STRING(UNECE_URI),
                                      .displayName.text = UA_STRING((char *)units[i].symbol)};
        for (const char *letter = units[i].code; *letter; letter++)
            known[i].unitId = known[i].unitId << 8 | *letter;
        return &known[i];
    }
    return NULL;
}

uint32_t properties_variable_type(const struct node_spec *spec)
{
    if (!spec->data_type || !UA_DataType_isNumeric(spec->data_type))
        return UA_NS0ID_BASEDATAVARIABLETYPE;
    if (spec->label_count > 0)
        return UA_NS0ID_MULTISTATEVALUEDISCRETETYPE;
    if (spec->has_range)
        return UA_NS0ID_ANALOGITEMTYPE;
    return spec->unit ? UA_NS0ID_BASEANALOGTYPE : UA_NS0ID_BASEDATAVARIABLETYPE;
}

/* `count` is 0 for a scalar. */
static struct node *add_standard(struct node *parent, const char *name, int type, const void *data,
                                 size_t count)
{
    const struct node_spec spec = {
        .kind = NODE_PROPERTY,
        .parent = parent,
        .name = name,
        .rule = parent->rule ? RULE_MANDATORY : RULE_NONE,
        .data_type = &UA_TYPES[type],
        .is_array = count > 0,
    };
    struct node *node = space_add(parent->space, &spec);
    const UA_Variant value = {.type = spec.data_type, .data = (void *)data, .arrayLength = count};

    if (!node)
        return NULL;
    node->name_ns = 0;
    if (data)
        node_set_value(node, &value, UA_STATUSCODE_GOOD, clock_wall());
    return node;
}

static void add_unit(struct node *node, const char *symbol)
{
    const UA_EUInformation *known = known_unit(symbol);
    const UA_EUInformation other = {.unitId = NO_UNIT_CODE,
                                    .displayName.text = UA_STRING((char *)symbol)};
    struct node *property =
        add_standard(node, "EngineeringUnits", UA_TYPES_EUINFORMATION, known ? known : &other, 0);

    if (!property || !known)
        return;
    /* It gives up its copy for the shared one. */
    UA_Variant_clear(&property->value);
    property->value = (UA_Variant){.type = property->data_type,
                                   .storageType = UA_VARIANT_DATA_NODELETE,
                                   .data = (void *)known};
}

static void add_labels(struct node *node, const struct node_spec *spec)
{
    UA_EnumValueType *values = memory_zeroed(spec->label_count, sizeof *values);

    for (size_t i = 0; i < spec->label_count; i++) {
        values[i].value = spec->labels[i].value;
        values[i].displayName.text = UA_STRING((char *)spec->labels[i].text);
    }
    node->has_labels =
        add_standard(node, "EnumValues", UA_TYPES_ENUMVALUETYPE, values, spec->label_count) != NULL;
    free(values);
    if (node->kind != NODE_VARIABLE)
        return;
    struct node *text = add_standard(node, "ValueAsText", UA_TYPES_LOCALIZEDTEXT, NULL, 0);

    if (text)
        text->is_write_only = node->is_write_only;
}

static void add_arguments(struct node *node, const struct node_spec *spec)
{
    struct node_extras *extras = node_extras(node);
    UA_Argument *shown = memory_zeroed(spec->argument_count, sizeof *shown);

    extras->arguments = memory_zeroed(spec->argument_count, sizeof *extras->arguments);
    extras->argument_count = spec->argument_count;
    for (size_t i = 0; i < spec->argument_count; i++) {
        const struct node_argument *argument = &spec->arguments[i];

        extras->arguments[i] = (struct node_argument){NULL, argument->type, argument->is_optional};
        shown[i].name = UA_STRING((char *)argument->name);
        shown[i].dataType =
            argument->type ? argument->type->typeId : UA_NODEID_NUMERIC(0, UA_NS0ID_BASEDATATYPE);
        shown[i].valueRank = UA_VALUERANK_SCALAR;
        if (argument->is_optional)
            shown[i].description.text = UA_STRING("optional");
    }
    add_standard(node, "InputArguments", UA_TYPES_ARGUMENT, shown, spec->argument_count);
    free(shown);
}

void properties_add(struct node *node, const struct node_spec *spec)
{
    if (spec->unit)
        add_unit(node, spec->unit);
    if (spec->has_range)
        add_standard(node, "EURange", UA_TYPES_RANGE, &(UA_Range){spec->low, spec->high}, 0);
    if (spec->label_count > 0)
        add_labels(node, spec);
    if (spec->argument_count > 0)
        add_arguments(node, spec);
}

/* A number of any type, exactly. long double would do that on some machines only. */
struct number {
    bool is_whole; /* and within 64 bits and a sign */
    bool is_negative;
    uint64_t magnitude;
    double real; /* for a large whole number, the nearest */
};

static struct number from_signed(int64_t value)
{
    return (struct number){true, value < 0, value < 0 ? -(uint64_t)value : (uint64_t)value,
                           (double)value};
}

static struct number from_real(double value)
{
    bool is_whole = value == trunc(value) && fabs(value) < 0x1p64;

    return (struct number){is_whole, value < 0, is_whole ? (uint64_t)fabs(value) : 0, value};
}

static struct number number_at(const UA_Variant *variant, size_t index)
{
    const void *data = (const char *)variant->data + index * variant->type->memSize;

    switch (variant->type->typeKind) {
    case UA_DATATYPEKIND_SBYTE:
        return from_signed(*(const UA_SByte *)data);
    case UA_DATATYPEKIND_BYTE:
        return from_signed(*(const UA_Byte *)data);
    case UA_DATATYPEKIND_INT16:
        return from_signed(*(const UA_Int16 *)data);
    case UA_DATATYPEKIND_UINT16:
        return from_signed(*(const UA_UInt16 *)data);
    case UA_DATATYPEKIND_INT32:
        return from_signed(*(const UA_Int32 *)data);
    case UA_DATATYPEKIND_UINT32:
        return from_signed(*(const UA_UInt32 *)data);
    case UA_DATATYPEKIND_INT64:
        return from_signed(*(const UA_Int64 *)data);
    case UA_DATATYPEKIND_UINT64:
        return (struct number){true, false, *(const UA_UInt64 *)data,
                               (double)*(const UA_UInt64 *)data};
    case UA_DATATYPEKIND_FLOAT:
        return from_real(*(const UA_Float *)data);
    default:
        return from_real(*(const UA_Double *)data);
    }
}

static bool is_number(const UA_DataType *type)
{
    return type->typeKind >= UA_DATATYPEKIND_SBYTE && type->typeKind <= UA_DATATYPEKIND_DOUBLE;
}

static bool is_same_number(struct number a, struct number b)
{
    if (a.is_whole || b.is_whole)
        return a.is_whole == b.is_whole && a.is_negative == b.is_negative &&
               a.magnitude == b.magnitude;
    return a.real == b.real;
}

/* It cuts what does not fit, so the caller reads the result back. */
static void store(struct number number, const UA_DataType *type, void *data)
{
    uint64_t bits = number.is_negative ? -number.magnitude : number.magnitude;

    if (type->typeKind == UA_DATATYPEKIND_DOUBLE)
        *(UA_Double *)data = number.real;
    else if (type->typeKind == UA_DATATYPEKIND_FLOAT)
        *(UA_Float *)data = (UA_Float)number.real;
    else if (type->memSize == sizeof(uint64_t))
        *(uint64_t *)data = bits;
    else if (type->memSize == sizeof(uint32_t))
        *(uint32_t *)data = (uint32_t)bits;
    else if (type->memSize == sizeof(uint16_t))
        *(uint16_t *)data = (uint16_t)bits;
    else
        *(uint8_t *)data = (uint8_t)bits;
}

static size_t element_count(const UA_Variant *variant)
{
    return UA_Variant_isScalar(variant) ? 1 : variant->arrayLength;
}

UA_StatusCode properties_convert(const UA_Variant *given, const UA_DataType *type, bool is_array,
                                 UA_Variant *result)
{
    UA_Variant_init(result);
    if (!given->type || given->arrayDimensionsSize > 1 ||
        ((type || is_array) && UA_Variant_isScalar(given) == is_array))
        return UA_STATUSCODE_BADTYPEMISMATCH;
    if (!type || given->type == type)
        return UA_Variant_copy(given, result);
    if (!is_number(type) || !is_number(given->type))
        return UA_STATUSCODE_BADTYPEMISMATCH;
    size_t count = element_count(given);

    *result = (UA_Variant){
        .type = type, .data = UA_Array_new(count, type), .arrayLength = is_array ? count : 0};
    if (!result->data)
        memory_exhausted();
    for (size_t i = 0; i < count; i++) {
        struct number number = number_at(given, i);

        store(number, type, (char *)result->data + i * type->memSize);
        if (!is_same_number(number, number_at(result, i))) {
            UA_Variant_clear(result);
            return number.is_whole ? UA_STATUSCODE_BADOUTOFRANGE : UA_STATUSCODE_BADTYPEMISMATCH;
        }
    }
    return UA_STATUSCODE_GOOD;
}

static const UA_EnumValueType *find_label(const struct node *owner, struct number number)
{
    const UA_Variant *labels = &node_child(owner, "EnumValues")->value;
    const UA_EnumValueType *values = labels->data;

    for (size_t i = 0; i < labels->arrayLength; i++) {
        if (is_same_number(from_signed(values[i].value), number))
            return &values[i];
    }
    return NULL;
}

bool properties_allow(const struct node *node, const UA_Variant *value)
{
    const struct node *labelled = node->enumeration ? node->enumeration : node;
    const struct node *property = node_child(node, "EURange");
    const UA_Range *range =
        property && property->data_type == &UA_TYPES[UA_TYPES_RANGE] ? property->value.data : NULL;

    for (size_t i = 0; is_number(value->type) && i < element_count(value); i++) {
        struct number number = number_at(value, i);

        if (range && !(number.real >= range->low && number.real <= range->high))
            return false;
        if (labelled->has_labels && !find_label(labelled, number))
            return false;
    }
    return true;
}

struct node *properties_text(const struct node *node)
{
    return node->has_labels ? node_child(node, "ValueAsText") : NULL;
}

struct node *properties_source(struct node *node)
{
    return node->parent && properties_text(node->parent) == node ? node->parent : node;
}

void properties_follow_value(struct node *node)
{
    struct node *text = properties_text(node);

    if (!text)
        return;
    if (!UA_Variant_isScalar(&node->value) || !is_number(node->value.type)) {
        node_set_status(text, node->status);
        return;
    }
    const UA_EnumValueType *label = find_label(node, number_at(&node->value, 0));
    UA_LocalizedText shown = label ? label->displayName : (UA_LocalizedText){0};
    UA_Variant value;

    UA_Variant_setScalar(&value, &shown, &UA_TYPES[UA_TYPES_LOCALIZEDTEXT]);
    node_set_value(text, &value, node->status, node->source_time);
}

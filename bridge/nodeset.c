#include "bridge/nodeset.h"

#include "bridge/node.h"

#include <inttypes.h>
#include <string.h>

#define TYPES_XMLNS "http://opcfoundation.org/UA/2008/02/Types.xsd"

static void escape(struct buf *out, UA_String text)
{
    for (size_t i = 0; i < text.length; i++) {
        if (text.data[i] < ' ')
            buf_puts(out, " ");
        else if (strchr("<>&\"", text.data[i]))
            buf_printf(out, "&#%d;", text.data[i]);
        else
            buf_append(out, &text.data[i], 1);
    }
}

static void element(struct buf *out, const char *name, UA_String text)
{
    buf_printf(out, "<%s>", name);
    escape(out, text);
    buf_printf(out, "</%s>", name);
}

static void line(struct buf *out, const char *name, const char *text)
{
    if (!text)
        return;
    buf_puts(out, "    ");
    element(out, name, UA_STRING((char *)text));
    buf_puts(out, "\n");
}

/* A file's namespaces count from 1. */
static unsigned file_namespace(uint16_t ns)
{
    return ns ? ns - NODE_FIRST_NAMESPACE + 1U : 0;
}

static void print_id(struct buf *out, UA_NodeId id)
{
    if (id.namespaceIndex)
        buf_printf(out, "ns=%u;", file_namespace(id.namespaceIndex));
    if (id.identifierType == UA_NODEIDTYPE_NUMERIC) {
        buf_printf(out, "i=%u", id.identifier.numeric);
    } else {
        buf_puts(out, "s=");
        escape(out, id.identifier.string);
    }
}

static void id_attribute(struct buf *out, const char *name, UA_NodeId id)
{
    buf_printf(out, " %s=\"", name);
    print_id(out, id);
    buf_puts(out, "\"");
}

static void name_attribute(struct buf *out, const char *name, const struct node *node)
{
    buf_printf(out, " %s=\"", name);
    if (node->name_ns)
        buf_printf(out, "%u:", file_namespace(node->name_ns));
    escape(out, UA_STRING((char *)node->name));
    buf_puts(out, "\"");
}

static void reference(struct buf *out, UA_NodeId type, bool is_inverse, UA_NodeId target)
{
    buf_puts(out, "      <Reference");
    id_attribute(out, "ReferenceType", type);
    buf_puts(out, is_inverse ? " IsForward=\"false\">" : ">");
    print_id(out, target);
    buf_puts(out, "</Reference>\n");
}

static void print_references(struct buf *out, const struct node *node)
{
    buf_puts(out, "    <References>\n");
    reference(out, node->reference->id, true, node->parent->id);
    if (node->type)
        reference(out, UA_NODEID_NUMERIC(0, UA_NS0ID_HASTYPEDEFINITION), false, node->type->id);
    if (node->rule)
        reference(out, UA_NODEID_NUMERIC(0, UA_NS0ID_HASMODELLINGRULE), false,
                  UA_NODEID_NUMERIC(0, node_rule_id(node)));
    for (const struct node *child = node->children; child; child = child->next)
        reference(out, child->reference->id, false, child->id);
    for (const struct node_link *link = node->extras ? node->extras->links : NULL; link;
         link = link->next)
        reference(out, link->reference->id, link->is_inverse, link->other->id);
    buf_puts(out, "    </References>\n");
}

static void print_text(struct buf *out, const char *name, UA_LocalizedText text)
{
    buf_printf(out, "<%s>", name);
    element(out, "Text", text.text);
    buf_printf(out, "</%s>", name);
}

static void print_fields(struct buf *out, const UA_DataType *type, const void *data)
{
    if (type == &UA_TYPES[UA_TYPES_RANGE]) {
        const UA_Range *range = data;

        buf_printf(out, "<Low>%.17g</Low><High>%.17g</High>", range->low, range->high);
    } else if (type == &UA_TYPES[UA_TYPES_EUINFORMATION]) {
        const UA_EUInformation *unit = data;

        element(out, "NamespaceUri", unit->namespaceUri);
        buf_printf(out, "<UnitId>%d</UnitId>", unit->unitId);
        print_text(out, "DisplayName", unit->displayName);
    } else if (type == &UA_TYPES[UA_TYPES_ENUMVALUETYPE]) {
        const UA_EnumValueType *label = data;

        buf_printf(out, "<Value>%" PRId64 "</Value>", label->value);
        print_text(out, "DisplayName", label->displayName);
    } else {
        const UA_Argument *argument = data;

        element(out, "Name", argument->name);
        buf_puts(out, "<DataType><Identifier>");
        print_id(out, argument->dataType);
        buf_printf(out, "</Identifier></DataType><ValueRank>%d</ValueRank>", argument->valueRank);
    }
}

/* The XML encoding of the structures that print_fields knows; 0 for any other type. */
static uint32_t xml_encoding(const UA_DataType *type)
{
    switch (type->typeId.identifier.numeric) {
    case UA_NS0ID_RANGE:
        return UA_NS0ID_RANGE_ENCODING_DEFAULTXML;
    case UA_NS0ID_EUINFORMATION:
        return UA_NS0ID_EUINFORMATION_ENCODING_DEFAULTXML;
    case UA_NS0ID_ENUMVALUETYPE:
        return UA_NS0ID_ENUMVALUETYPE_ENCODING_DEFAULTXML;
    case UA_NS0ID_ARGUMENT:
        return UA_NS0ID_ARGUMENT_ENCODING_DEFAULTXML;
    default:
        return 0;
    }
}

static void print_structures(struct buf *out, const UA_Variant *value)
{
    bool is_list = !UA_Variant_isScalar(value);

    buf_puts(out, is_list ? "    <Value><ListOfExtensionObject xmlns=\"" TYPES_XMLNS "\">\n"
                          : "    <Value>\n");
    for (size_t i = 0; i < (is_list ? value->arrayLength : 1); i++) {
        buf_printf(out,
                   "      <ExtensionObject%s><TypeId><Identifier>i=%u</Identifier></TypeId>"
                   "<Body><%s>",
                   is_list ? "" : " xmlns=\"" TYPES_XMLNS "\"", xml_encoding(value->type),
                   value->type->typeName);
        print_fields(out, value->type, (const char *)value->data + i * value->type->memSize);
        buf_printf(out, "</%s></Body></ExtensionObject>\n", value->type->typeName);
    }
    buf_puts(out, is_list ? "    </ListOfExtensionObject></Value>\n" : "    </Value>\n");
}

static void print_value(struct buf *out, const UA_Variant *value)
{
    if (UA_Variant_hasScalarType(value, &UA_TYPES[UA_TYPES_STRING])) {
        buf_puts(out, "    <Value><String xmlns=\"" TYPES_XMLNS "\">");
        escape(out, *(const UA_String *)value->data);
        buf_puts(out, "</String></Value>\n");
    } else if (UA_Variant_hasScalarType(value, &UA_TYPES[UA_TYPES_BOOLEAN])) {
        buf_printf(out, "    <Value><Boolean xmlns=\"" TYPES_XMLNS "\">%s</Boolean></Value>\n",
                   *(const UA_Boolean *)value->data ? "true" : "false");
    } else if (value->type && xml_encoding(value->type)) {
        print_structures(out, value);
    }
}

static void print_definition(struct buf *out, const struct node *node)
{
    const UA_Variant *labels = &node_child(node, "EnumValues")->value;
    const UA_EnumValueType *label = labels->data;

    buf_puts(out, "    <Definition");
    name_attribute(out, "Name", node);
    buf_puts(out, ">\n");
    for (size_t i = 0; i < labels->arrayLength; i++) {
        buf_puts(out, "      <Field Name=\"");
        escape(out, label[i].displayName.text);
        buf_printf(out, "\" Value=\"%" PRId64 "\"/>\n", label[i].value);
    }
    buf_puts(out, "    </Definition>\n");
}

static void print_node(void *context, struct node *node)
{
    static const char *const tags[] = {
        [NODE_OBJECT] = "UAObject",
        [NODE_VARIABLE] = "UAVariable",
        [NODE_PROPERTY] = "UAVariable",
        [NODE_METHOD] = "UAMethod",
        [NODE_OBJECT_TYPE] = "UAObjectType",
        [NODE_DATA_TYPE] = "UADataType",
        [NODE_REFERENCE_TYPE] = "UAReferenceType",
    };
    struct buf *out = context;

    buf_printf(out, "  <%s", tags[node->kind]);
    id_attribute(out, "NodeId", node->id);
    name_attribute(out, "BrowseName", node);
    if (node->kind < NODE_OBJECT_TYPE)
        id_attribute(out, "ParentNodeId", node->parent->id);
    if (node->kind == NODE_VARIABLE || node->kind == NODE_PROPERTY) {
        id_attribute(out, "DataType", node_data_type(node));
        buf_printf(out, " ValueRank=\"%d\" AccessLevel=\"%d\"", node_value_rank(node),
                   (node->is_write_only ? 0 : UA_ACCESSLEVELMASK_READ) |
                       (node->is_writable ? UA_ACCESSLEVELMASK_WRITE : 0));
    }
    buf_puts(out, node->is_abstract ? " IsAbstract=\"true\">\n" : ">\n");
    line(out, "DisplayName", node_label(node));
    line(out, "Description", node->extras ? node->extras->description : NULL);
    print_references(out, node);
    print_value(out, &node->value);
    if (node->kind == NODE_DATA_TYPE && node->has_labels)
        print_definition(out, node);
    line(out, "InverseName", node->extras ? node->extras->inverse_name : NULL);
    buf_printf(out, "  </%s>\n", tags[node->kind]);
}

void nodeset_print(struct buf *out, struct space *space)
{
    buf_puts(out, "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n"
                  "<UANodeSet xmlns=\"http://opcfoundation.org/UA/2011/03/UANodeSet.xsd\">\n"
                  "  <NamespaceUris>\n");
    for (size_t i = 0; i < space_namespace_count(space); i++)
        line(out, "Uri", space_namespace_uri(space, (uint16_t)(NODE_FIRST_NAMESPACE + i)));
    buf_puts(out, "  </NamespaceUris>\n");
    space_walk(space, print_node, out);
    buf_puts(out, "</UANodeSet>\n");
}

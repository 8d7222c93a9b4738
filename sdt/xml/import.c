/* SDT says what a device offers but not where, so the result is a form to fill in. Every member
 * ends with a comma, which profiles allow, so that lines can be deleted freely. */
#include "sdt/sdtxml.h"

#include "base/decimal.h"
#include "base/json.h"
#include "sdt/flex.h"
#include "sdt/standard.h"
#include "sdt/xml/tree.h"

#include <ctype.h>
#include <string.h>

#define MAX_EXTENDS 8 /* also ends a cycle */
#define STANDARD_PREFIX "org.onem2m."

struct importer {
    struct buf out;
    const struct xml_node *domain;
    size_t points;
};

/* A ModuleClass, followed by those of the same file that it extends. */
struct lineage {
    const struct xml_node *classes[MAX_EXTENDS];
    size_t count;
    const struct sdt_standard_class *standard;
    const char *missing; /* a class that it extends, which is neither here nor known */
};

static const char *attribute_or(const struct xml_node *node, const char *name, const char *fallback)
{
    const char *value = xml_attribute(node, name);
    return value ? value : fallback;
}

static bool flag(const struct xml_node *node, const char *name)
{
    const char *value = attribute_or(node, name, "true");
    return strcmp(value, "false") != 0 && strcmp(value, "0") != 0;
}

static const char *doc_of(const struct xml_node *node)
{
    const struct xml_node *doc = xml_child(node, "Doc");
    return doc && doc->text.length > 0 ? buf_text(&doc->text) : NULL;
}

static const struct xml_node *find_named(const struct xml_node *first, const char *key,
                                         const char *name)
{
    while (first && strcmp(attribute_or(first, key, ""), name) != 0)
        first = first->next;
    return first;
}

static void member(struct buf *out, const char *before, const char *key, const char *text)
{
    if (!text || text[0] == '\0')
        return;
    buf_printf(out, "%s\"%s\": ", before, key);
    buf_json_string(out, text);
    buf_puts(out, ",");
}

/* Quoting keeps a line break in the name from ending the comment. */
static void note(struct buf *out, int indent, const char *name, const char *remark)
{
    buf_printf(out, "\n%*s// ", indent, "");
    buf_json_string(out, name);
    buf_printf(out, " %s", remark);
}

static void note_list(struct buf *out, int indent, const struct xml_node *node, const char *list)
{
    for (const struct xml_node *item = xml_first_in(node, list); item; item = item->next) {
        note(out, indent, attribute_or(item, "name", ""), "is left out: a profile has no ");
        buf_printf(out, "%s.", list);
    }
}

static void trace_lineage(const struct importer *importer, const struct xml_node *node,
                          struct lineage *lineage)
{
    const char *here = attribute_or(importer->domain, "id", "");
    const struct xml_node *definitions = xml_first_in(importer->domain, "ModuleClasses");

    while (node && lineage->count < MAX_EXTENDS) {
        const struct xml_node *extend = xml_child(node, "Extend");
        const char *name =
            extend ? attribute_or(extend, "entity", "") : attribute_or(node, "name", "");
        const char *domain = attribute_or(extend, "domain", here);

        lineage->classes[lineage->count++] = node;
        if (strncmp(domain, STANDARD_PREFIX, strlen(STANDARD_PREFIX)) == 0)
            lineage->standard = sdt_standard_find(name);
        if (!extend || lineage->standard)
            return;
        const struct xml_node *base = find_named(definitions, "name", name);
        node = base == node ? NULL : base;
        lineage->missing = node ? NULL : name;
    }
}

/* The definition of the point that counts: that of the most derived class. */
static const struct xml_node *find_point(const struct lineage *lineage, const char *name)
{
    const struct xml_node *point = NULL;
    for (size_t i = 0; !point && i < lineage->count; i++)
        point = find_named(xml_first_in(lineage->classes[i], "Data"), "name", name);
    return point;
}

static const struct xml_node *resolve_type(const struct importer *importer,
                                           const struct xml_node *type)
{
    for (int i = 0; i < MAX_EXTENDS; i++) {
        const char *name = xml_attribute(xml_child(type, "Extend"), "entity");
        const struct xml_node *base =
            name ? find_named(xml_first_in(importer->domain, "DataTypes"), "name", name) : NULL;
        if (!base)
            break;
        type = base;
    }
    return type;
}

/* Its simple type; NULL for an array or a struct. Types from other files are mostly enums. */
static const char *simple_type(const struct xml_node *type)
{
    if (xml_child(type, "Array") || xml_child(type, "Struct"))
        return NULL;
    const struct xml_node *simple = xml_child(type, "Simple");
    if (!simple)
        simple = xml_child(type, "SimpleType");
    return attribute_or(simple ? simple : xml_first_in(type, "Enum"), "type", "integer");
}

static void write_labels(struct buf *out, const struct xml_node *first)
{
    buf_puts(out, "\n          \"enum\": {");
    for (const struct xml_node *value = first; value; value = value->next) {
        const char *name = attribute_or(value, "name", "");
        const char *doc = doc_of(value);
        struct buf doc_as_name = {0};

        xml_append_name(&doc_as_name, doc ? doc : "");
        buf_puts(out, " ");
        buf_json_string(out, attribute_or(value, "value", ""));
        buf_puts(out, ": ");
        buf_json_string(out, doc && strcmp(buf_text(&doc_as_name), name) == 0 ? doc : name);
        buf_puts(out, ",");
        buf_free(&doc_as_name);
    }
    buf_puts(out, " },");
}

static void write_limit(struct buf *out, const struct xml_node *type, const char *key,
                        const char *name)
{
    const struct xml_node *constraint = find_named(xml_first_in(type, "Constraints"), "name", name);
    struct decimal number;
    char text[DECIMAL_TEXT_SIZE];

    if (decimal_parse(&number, attribute_or(constraint, "value", ""))) {
        decimal_format(&number, text);
        buf_printf(out, " \"%s\": %s,", key, text);
    }
}

static void begin_point(struct importer *importer, const char *name, const char *type)
{
    struct buf *out = &importer->out;

    importer->points++;
    buf_puts(out, "\n        { \"name\": ");
    buf_json_string(out, name);
    buf_puts(out, ", \"registerType\": null, \"address\": null, ");
    if (strcmp(type, "boolean") == 0)
        buf_puts(out, "\"type\": \"bool\",");
    else if (strcmp(type, "string") == 0 || strcmp(type, "uri") == 0)
        buf_puts(out, "\"type\": \"string\", \"length\": null,");
    else
        buf_puts(out, "\"type\": null,");
}

static void write_point(struct importer *importer, const struct xml_node *node,
                        const struct sdt_standard_class *standard)
{
    struct buf *out = &importer->out;
    const char *name = attribute_or(node, "name", "");
    const struct xml_node *own_type = xml_child(node, "DataType");
    const struct xml_node *type = resolve_type(importer, own_type);
    const struct sdt_standard_point *known =
        standard ? sdt_standard_find_point(standard, name) : NULL;

    if (!simple_type(type)) {
        note(out, 8, name, "is left out: map each part of an array or struct as a point.");
        return;
    }
    if (standard && !known) {
        note(out, 8, name, "is left out: it needs a module without a \"class\".");
        return;
    }
    const char *unit =
        attribute_or(own_type, "unitOfMeasure", xml_attribute(type, "unitOfMeasure"));
    begin_point(importer, name, simple_type(type));
    buf_printf(out, "\n          \"writable\": %s,", flag(node, "writable") ? "true" : "false");
    if (!flag(node, "readable"))
        buf_puts(out, " \"readable\": false,");
    member(out, " ", "unit", known && known->unit ? known->unit : unit);
    write_limit(out, type, "min", "minInclusive");
    write_limit(out, type, "max", "maxInclusive");
    if (xml_first_in(type, "Enum"))
        write_labels(out, xml_first_in(type, "Enum"));
    member(out, "\n          ", "description", doc_of(node));
    buf_puts(out, " },");
}

/* A module that only names its class gets all of the class's points to choose from. */
static void write_standard_points(struct importer *importer, const struct lineage *lineage,
                                  bool all)
{
    for (const struct sdt_standard_point *point = lineage->standard->points; point->name; point++) {
        bool mandatory = point->flags & SDT_STANDARD_MANDATORY;
        if ((!mandatory && !all) || find_point(lineage, point->name))
            continue;
        begin_point(importer, point->name, sdt_kind_name(point->kind));
        member(&importer->out, " ", "unit", point->unit);
        buf_puts(&importer->out, mandatory ? " }," : " }, // optional");
    }
}

static void write_points(struct importer *importer, const struct lineage *lineage)
{
    size_t before = importer->points;
    struct lineage derived = *lineage;

    for (derived.count = 0; derived.count < lineage->count; derived.count++) {
        const struct xml_node *point = xml_first_in(lineage->classes[derived.count], "Data");
        for (; point && importer->out.length < JSON_MAX_FILE_SIZE; point = point->next) {
            if (!find_point(&derived, attribute_or(point, "name", "")))
                write_point(importer, point, lineage->standard);
        }
    }
    if (lineage->standard)
        write_standard_points(importer, lineage, importer->points == before);
}

/* `owner` is the SubDevice that it is in, or NULL. */
static void write_module(struct importer *importer, const struct xml_node *node, const char *owner)
{
    struct buf *out = &importer->out;
    const char *name = attribute_or(node, "name", "");
    size_t start = out->length;
    size_t before = importer->points;
    struct lineage lineage = {0};
    struct buf full_name = {0};

    if (!owner && strcmp(name, SDT_FAULT_NAME) == 0) {
        note(out, 4, name, "is left out: the gateway provides it.");
        return;
    }
    trace_lineage(importer, node, &lineage);
    buf_printf(&full_name, "%s%s%s", owner ? owner : "", owner ? "." : "", name);
    buf_puts(out, "\n    {\n     ");
    member(out, " ", "name", buf_text(&full_name));
    member(out, " ", "class", lineage.standard ? lineage.standard->name : NULL);
    member(out, " ", "period", "10s");
    member(out, "\n      ", "description", doc_of(node));
    buf_free(&full_name);
    if (lineage.missing)
        note(out, 6, lineage.missing, "is extended, but is not in the file: add its points.");
    for (size_t i = 0; i < lineage.count; i++) {
        note_list(out, 6, lineage.classes[i], "Properties");
        note_list(out, 6, lineage.classes[i], "Actions");
        note_list(out, 6, lineage.classes[i], "Events");
    }
    buf_puts(out, "\n      \"dataPoints\": [");
    write_points(importer, &lineage);
    buf_puts(out, "\n      ],\n    },");

    if (importer->points == before) {
        out->length = start;
        note(out, 4, name,
             "is left out: the file gives it no data point that a register can hold.");
    }
}

static void write_modules(struct importer *importer, const struct xml_node *parent,
                          const char *owner)
{
    const struct xml_node *node = xml_first_in(parent, "ModuleClasses");
    for (; node && importer->out.length < JSON_MAX_FILE_SIZE; node = node->next)
        write_module(importer, node, owner);
}

/* Without the underscore that an XML name needs before a digit. */
static const char *class_of(const struct xml_node *device)
{
    const char *id = xml_attribute(device, "id");
    return id && id[0] == '_' && isdigit((unsigned char)id[1]) ? id + 1 : id;
}

static void write_profile(struct importer *importer, const struct xml_node *device)
{
    struct buf *out = &importer->out;
    const char *base = xml_attribute(xml_child(device, "Extend"), "entity");

    buf_puts(
        out,
        "// Replace each null from the device's register table, and add \"scale\" and \"order\" "
        "where\n"
        "// needed. Delete the points that it lacks. `modbus-ipe check` lists what is left to do.\n"
        "{\n  \"version\": 1,");
    member(out, "\n  ", "deviceClass", class_of(device));
    member(out, "\n  ", "description", doc_of(device));
    note_list(out, 2, device, "Properties");
    if (base)
        note(out, 2, base, "is extended: import it too, and add its modules.");
    buf_puts(out, "\n  \"modules\": [");
    write_modules(importer, device ? device : importer->domain, NULL);
    for (const struct xml_node *sub = xml_first_in(device, "SubDevices"); sub; sub = sub->next) {
        const char *id = attribute_or(sub, "id", "subDevice");
        base = xml_attribute(xml_child(sub, "Extend"), "entity");
        if (base)
            note(out, 4, base, "is extended by a SubDevice: add its modules.");
        write_modules(importer, sub, id);
    }
    buf_puts(out, "\n  ],\n}\n");
}

/* `*device` stays NULL for a file of ModuleClasses alone. */
static bool choose_device(const struct xml_node *domain, const char *wanted, const char *file,
                          struct diag_list *problems, const struct xml_node **device)
{
    const struct xml_node *first = xml_first_in(domain, "DeviceClasses");
    *device = wanted ? find_named(first, "id", wanted) : first;
    if (wanted ? *device != NULL : !first || !first->next)
        return true;

    struct buf ids = {0};
    for (const struct xml_node *node = first; node; node = node->next)
        buf_printf(&ids, "%s%s", node == first ? "" : ", ", attribute_or(node, "id", "?"));
    if (!first)
        diag_add(problems, file, domain->line,
                 "there is no DeviceClass; import it without --device-class");
    else
        diag_add(problems, file, first->line, "%s; give --device-class with one of: %s",
                 wanted ? "no DeviceClass has that id" : "there are several DeviceClasses",
                 buf_text(&ids));
    buf_free(&ids);
    return false;
}

static bool import_domain(struct importer *importer, const char *device_class, const char *file,
                          struct diag_list *problems)
{
    const struct xml_node *domain = importer->domain;
    const struct xml_node *device;

    if (strcmp(domain->name, "Domain") != 0) {
        diag_add(problems, file, domain->line,
                 "the root element is %.64s, not Domain; give a file in SDT 4.0", domain->name);
        return false;
    }
    if (!choose_device(domain, device_class, file, problems, &device))
        return false;
    write_profile(importer, device);
    if (importer->out.failed || importer->out.length >= JSON_MAX_FILE_SIZE) {
        diag_add(problems, file, 0, "the profile would be too large; keep only the device's part");
        return false;
    }
    if (importer->points == 0)
        diag_add(problems, file, device ? device->line : domain->line,
                 "there is no DataPoint to import; give a file in SDT 4.0, with the ModuleClasses "
                 "that it extends copied into it, as includes are not followed");
    return importer->points > 0;
}

bool sdt_xml_import(struct buf *out, const char *bytes, size_t length, const char *file,
                    const char *device_class, struct diag_list *problems)
{
    struct xml_node *root = xml_parse(bytes, length, file, problems);
    struct importer importer = {.domain = root};
    bool done = root && import_domain(&importer, device_class, file, problems);

    if (done)
        buf_append(out, importer.out.data, importer.out.length);
    buf_free(&importer.out);
    xml_free(root);
    return done;
}

bool sdt_xml_detect(const char *bytes, size_t length)
{
    /* strchr also finds NUL, so this passes over UTF-16's zero halves as well as any BOM. */
    size_t at = 0;
    while (at < length && strchr(" \t\r\n\xEF\xBB\xBF\xFE\xFF", bytes[at]))
        at++;
    return at < length && bytes[at] == '<';
}

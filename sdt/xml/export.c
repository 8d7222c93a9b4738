#include "sdt/sdtxml.h"

#include "base/json.h"
#include "sdt/flex.h"
#include "sdt/profile.h"
#include "sdt/standard.h"
#include "sdt/xml/tree.h"

#include <string.h>

#define STANDARD_CLASSES SDT_STANDARD_DOMAIN ".moduleclass"

struct writer {
    struct buf *out;
    int depth;
};

static void escape(struct buf *out, const char *text)
{
    for (; *text; text++) {
        /* XML has no way to write U+FFFE, U+FFFF or most control characters. */
        if (strncmp(text, "\xEF\xBF\xBE", 3) == 0 || strncmp(text, "\xEF\xBF\xBF", 3) == 0)
            text += 2;
        else if ((unsigned char)*text < 0x20)
            buf_puts(out, " ");
        else if (strchr("<>&\"", *text))
            buf_printf(out, "&#%d;", *text);
        else
            buf_append(out, text, 1);
    }
}

static void start_tag(struct writer *writer, const char *name)
{
    buf_printf(writer->out, "%*s<%s", writer->depth * 2, "", name);
}

static void attribute(struct writer *writer, const char *name, const char *value)
{
    if (!value)
        return;
    buf_printf(writer->out, " %s=\"", name);
    escape(writer->out, value);
    buf_puts(writer->out, "\"");
}

static void end_empty(struct writer *writer)
{
    buf_puts(writer->out, "/>\n");
}

static void enter(struct writer *writer)
{
    buf_puts(writer->out, ">\n");
    writer->depth++;
}

static void enter_list(struct writer *writer, const char *name)
{
    start_tag(writer, name);
    enter(writer);
}

static void leave(struct writer *writer, const char *name)
{
    buf_printf(writer->out, "%*s</%s>\n", --writer->depth * 2, "", name);
}

static void write_doc(struct writer *writer, const char *text)
{
    if (!text)
        return;
    start_tag(writer, "Doc>");
    escape(writer->out, text);
    buf_puts(writer->out, "</Doc>\n");
}

/* A label that is no XML name is kept whole in the Doc. */
static void write_enum_value(struct writer *writer, const struct sdt_enum_entry *entry,
                             enum sdt_kind kind)
{
    struct buf name = {0};
    xml_append_name(&name, entry->label);
    start_tag(writer, "EnumValue");
    attribute(writer, "name", buf_text(&name));
    attribute(writer, "value", entry->value);
    attribute(writer, "type", sdt_kind_name(kind));
    if (strcmp(buf_text(&name), entry->label) == 0) {
        end_empty(writer);
    } else {
        enter(writer);
        write_doc(writer, entry->label);
        leave(writer, "EnumValue");
    }
    writer->out->failed |= name.failed;
    buf_free(&name);
}

static void write_constraint(struct writer *writer, const char *name, const char *value)
{
    if (!value)
        return;
    start_tag(writer, "Constraint");
    attribute(writer, "name", name);
    attribute(writer, "type", strchr(value, '.') ? "float" : "integer");
    attribute(writer, "value", value);
    end_empty(writer);
}

static void write_type(struct writer *writer, const struct sdt_point *point)
{
    start_tag(writer, "DataType");
    attribute(writer, "unitOfMeasure", point->unit);
    enter(writer);
    if (point->label_count > 0) {
        enter_list(writer, "Enum");
        for (size_t i = 0; i < point->label_count; i++)
            write_enum_value(writer, &point->labels[i], point->kind);
        leave(writer, "Enum");
    } else {
        start_tag(writer, "Simple");
        attribute(writer, "type",
                  point->type == SDT_DATE_TIME ? "datetime" : sdt_kind_name(point->kind));
        end_empty(writer);
    }
    if (point->min || point->max) {
        enter_list(writer, "Constraints");
        write_constraint(writer, "minInclusive", point->min);
        write_constraint(writer, "maxInclusive", point->max);
        leave(writer, "Constraints");
    }
    leave(writer, "DataType");
}

/* `fixed` is the value of a constant, or NULL. */
static void write_point(struct writer *writer, const struct sdt_point *point, const char *fixed)
{
    start_tag(writer, "DataPoint");
    attribute(writer, "name", point->name);
    attribute(writer, "optional", point->mandatory ? "false" : "true");
    attribute(writer, "readable", point->readable ? "true" : "false");
    attribute(writer, "writable", point->writable ? "true" : "false");
    attribute(writer, "eventable", point->readable && !fixed ? "true" : "false");
    attribute(writer, "default", fixed);
    enter(writer);
    write_doc(writer, point->description);
    write_type(writer, point);
    leave(writer, "DataPoint");
}

static void write_constant(struct writer *writer, const struct sdt_module *module,
                           const struct sdt_constant *constant)
{
    const struct sdt_standard_point *standard =
        sdt_standard_find_point(sdt_standard_find(module->class_name), constant->name);
    struct sdt_point point = {
        .name = standard->name,
        .unit = standard->unit,
        .kind = standard->kind,
        .mandatory = standard->flags & SDT_STANDARD_MANDATORY,
        .readable = true,
    };
    cJSON *value = json_parse(constant->value, strlen(constant->value));
    write_point(writer, &point, cJSON_IsString(value) ? value->valuestring : constant->value);
    cJSON_Delete(value);
}

static void enter_module(struct writer *writer, const char *name, const char *description,
                         const char *class_name)
{
    start_tag(writer, "ModuleClass");
    attribute(writer, "name", name);
    attribute(writer, "minOccurs", "1");
    attribute(writer, "maxOccurs", "1");
    enter(writer);
    write_doc(writer, description);
    if (class_name) {
        start_tag(writer, "Extend");
        attribute(writer, "domain", STANDARD_CLASSES);
        attribute(writer, "entity", class_name);
        end_empty(writer);
    }
}

static void write_module(struct writer *writer, const struct sdt_module *module)
{
    enter_module(writer, module->name, module->description, module->class_name);
    enter_list(writer, "Data");
    for (size_t i = 0; i < module->point_count; i++)
        write_point(writer, &module->points[i], NULL);
    for (size_t i = 0; i < module->constant_count; i++)
        write_constant(writer, module, &module->constants[i]);
    leave(writer, "Data");
    leave(writer, "ModuleClass");
}

static bool shares_class(const struct sdt_profile *const *profiles, size_t count,
                         const struct sdt_profile *profile)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(profiles[i]->device_class, profile->device_class) == 0 &&
            strcmp(profiles[i]->name, profile->name) != 0)
            return true;
    }
    return false;
}

static void write_device(struct writer *writer, const struct sdt_profile *const *profiles,
                         size_t count, size_t index)
{
    const struct sdt_profile *profile = profiles[index];

    start_tag(writer, "DeviceClass");
    buf_puts(writer->out, " id=\"");
    xml_append_name(writer->out, profile->device_class);
    if (shares_class(profiles, count, profile))
        buf_printf(writer->out, ".%s", profile->name);
    if (!sdt_flex_is_first_device(profiles, index))
        buf_printf(writer->out, ".%zu", index + 1);
    buf_puts(writer->out, "\"");
    enter(writer);
    write_doc(writer, profile->description);
    enter_list(writer, "ModuleClasses");
    for (size_t i = 0; i < profile->module_count; i++)
        write_module(writer, &profile->modules[i]);
    enter_module(writer, SDT_FAULT_NAME, NULL, SDT_FAULT_NAME);
    leave(writer, "ModuleClass");
    leave(writer, "ModuleClasses");
    leave(writer, "DeviceClass");
}

/* An edited copy keeps its original's name, but is a class of its own. */
static bool is_repeat(const struct sdt_profile *const *profiles, size_t index)
{
    for (size_t i = 0; i < index; i++) {
        if (strcmp(profiles[i]->name, profiles[index]->name) == 0 &&
            sdt_profile_equal(profiles[i], profiles[index]))
            return true;
    }
    return false;
}

/* An Extend's domain is an IDREF, so a validator wants that Domain in the file. */
static void write_imports(struct writer *writer)
{
    enter_list(writer, "Imports");
    start_tag(writer, "Domain");
    attribute(writer, "id", STANDARD_CLASSES);
    enter(writer);
    write_doc(writer, "Stands for the ModuleClasses of oneM2M TS-0023, which are not copied here.");
    leave(writer, "Domain");
    leave(writer, "Imports");
}

void sdt_xml_export(struct buf *out, const struct sdt_profile *const *profiles, size_t count)
{
    struct writer writer = {out, 0};

    buf_puts(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    start_tag(&writer, "Domain");
    attribute(&writer, "xmlns", "http://www.onem2m.org/xml/sdt/4.0");
    attribute(&writer, "id", "org.modbus-ipe");
    enter(&writer);
    /* SDT allows no empty list. */
    if (count > 0) {
        write_imports(&writer);
        enter_list(&writer, "DeviceClasses");
        for (size_t i = 0; i < count; i++) {
            if (!is_repeat(profiles, i))
                write_device(&writer, profiles, count, i);
        }
        leave(&writer, "DeviceClasses");
    }
    leave(&writer, "Domain");
}

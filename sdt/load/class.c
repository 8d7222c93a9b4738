/* Holds a module to its standard class, so that an application written for SDT can trust it. */
#include "sdt/load/loader.h"

#include <string.h>

const struct sdt_standard_point *load_standard_point(const struct reader *reader, const cJSON *node,
                                                     const struct sdt_standard_class *standard,
                                                     const char *name)
{
    const struct sdt_standard_point *point = sdt_standard_find_point(standard, name);
    if (point)
        return point;

    const char *names[SDT_STANDARD_MAX_POINTS + 1];
    struct buf remedy = {0};
    for (size_t i = 0; i <= SDT_STANDARD_MAX_POINTS; i++)
        names[i] = standard->points[i].name;
    reader_suggest(&remedy, name, names);
    reader_error(reader, node,
                 "the class %s has no point \"%.64s\", which belongs in a module without a "
                 "\"class\"; %s",
                 standard->name, name, buf_text(&remedy));
    buf_free(&remedy);
    return NULL;
}

static bool kind_fits(const struct sdt_standard_point *standard, const struct sdt_point *point)
{
    if (standard->flags & SDT_STANDARD_ENUM &&
        (sdt_point_is_signed(point) || point->scale || point->offset))
        return false;
    return point->kind == standard->kind ||
           (point->kind == SDT_KIND_INTEGER && standard->kind == SDT_KIND_FLOAT);
}

static const char *standard_kind_name(const struct sdt_standard_point *standard)
{
    return standard->flags & SDT_STANDARD_ENUM ? "unsigned integer" : sdt_kind_name(standard->kind);
}

void load_fit_standard(const struct reader *reader, const cJSON *node,
                       const struct sdt_standard_point *standard, struct sdt_point *point)
{
    if (!kind_fits(standard, point))
        reader_error(
            reader, node,
            "the standard's \"%s\" is of kind %s, which this \"type\" and \"scale\" do not "
            "give; correct them, or move the point to a module without a \"class\"",
            standard->name, standard_kind_name(standard));
    if (point->unit && !sdt_standard_unit_fits(standard, point->unit))
        reader_error(reader, json_member(node, "unit"),
                     "the standard's \"%s\" is in %s, not %.32s; set \"scale\" to convert it, and "
                     "\"unit\" to \"%s\"",
                     standard->name, standard->unit, point->unit, standard->unit);
    if (point->writable && !(standard->flags & SDT_STANDARD_WRITABLE))
        reader_error(
            reader, json_member(node, "writable"),
            "the standard's \"%s\" is read-only; remove \"writable\", and write it through "
            "a module without a \"class\"",
            standard->name);

    point->attribute = standard->attribute;
    point->kind = standard->kind;
    point->unit = standard->unit ? standard->unit : point->unit;
    point->mandatory = standard->flags & SDT_STANDARD_MANDATORY;
    if (point->mandatory && !point->readable)
        reader_error(reader, json_member(node, "readable"),
                     "the standard's \"%s\" must have a value, so it cannot be write-only; move it "
                     "to a module without a \"class\"",
                     standard->name);
}

static bool constant_fits(const struct sdt_standard_point *standard, const cJSON *value)
{
    const char *number = json_number_text(value);
    switch (standard->kind) {
    case SDT_KIND_BOOLEAN:
        return cJSON_IsBool(value);
    case SDT_KIND_INTEGER:
        return number && !strpbrk(number, standard->flags & SDT_STANDARD_ENUM ? "-.eE" : ".eE");
    case SDT_KIND_FLOAT:
        return number != NULL;
    default:
        return cJSON_IsString(value);
    }
}

static void load_constants(struct loader *loader, const cJSON *object,
                           const struct sdt_standard_class *standard, struct sdt_module *module)
{
    const struct reader *reader = &loader->reader;
    if (!cJSON_IsObject(object)) {
        reader_error(reader, object,
                     "\"constants\" must be an object; write it like "
                     "{ \"generationSource\": \"solar\" }");
        return;
    }
    struct sdt_constant *constants =
        load_allocate(loader, SDT_STANDARD_MAX_POINTS, sizeof *constants);
    module->constants = constants;

    for (const cJSON *value = constants ? object->child : NULL; value; value = value->next) {
        const struct sdt_standard_point *point =
            load_standard_point(reader, value, standard, value->string);
        if (!point)
            continue;
        if (sdt_find_point(module, point->name))
            reader_error(reader, value, "\"%s\" is also a data point; keep one", point->name);
        if (!constant_fits(point, value))
            reader_error(reader, value, "the standard's \"%s\" is of kind %s; give such a value",
                         point->name, standard_kind_name(point));

        struct buf text = {0};
        json_print(&text, value);
        constants[module->constant_count++] = (struct sdt_constant){
            point->name, point->attribute, load_copy(loader, buf_text(&text))};
        loader->out_of_memory |= text.failed;
        buf_free(&text);
    }
}

void load_complete_standard(struct loader *loader, const cJSON *node,
                            const struct sdt_standard_class *standard, struct sdt_module *module)
{
    const cJSON *constants = json_member(node, "constants");
    if (constants)
        load_constants(loader, constants, standard, module);

    for (const struct sdt_standard_point *point = standard->points; point->name; point++) {
        if (point->flags & SDT_STANDARD_MANDATORY && !sdt_find_point(module, point->name) &&
            !json_member(constants, point->name))
            reader_error(&loader->reader, node,
                         "the class %s must have \"%s\"; add it to \"dataPoints\" or "
                         "\"constants\", or remove \"class\"",
                         standard->name, point->name);
    }
}

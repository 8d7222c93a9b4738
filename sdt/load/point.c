/* A data point: its name, who may touch it, and its kind. */
#include "sdt/load/loader.h"

#include "base/decimal.h"

#include <float.h>
#include <stdio.h>
#include <string.h>

static const char *const point_keys[] = {
    "name",    "description", "registerType", "address",      "reference", "type",   "length",
    "order",   "bits",        "scale",        "offset",       "unit",      "min",    "max",
    "enum",    "invalid",     "readable",     "writable",     "deadband",  "period", "key",
    "label",   "hidden",      "addresses",    "writeAddress", "sign",      "invert", "exponent",
    "formula", "layout",      "epoch",        "bcd",          "utc",       "expect", "flags",
    "alarm",   NULL,
};

/* Those that a computed point may have. */
static const char *const computed_keys[] = {
    "name",     "label",    "description", "formula", "unit", "min",    "max",   "enum",
    "readable", "writable", "deadband",    "period",  "key",  "hidden", "alarm", NULL,
};

static void load_access(const struct reader *reader, const cJSON *node, bool usually_writable,
                        struct sdt_point *point)
{
    bool can_write = point->table == SDT_COIL || point->table == SDT_HOLDING_REGISTER ||
                     point->has_write_address;
    bool scattered = point->addresses && !point->has_write_address;

    point->readable = reader_bool(reader, node, "readable", true);
    point->writable = reader_bool(reader, node, "writable",
                                  can_write && usually_writable && !scattered && !point->hidden);
    if (point->writable && (point->hidden || point->formula))
        reader_error(reader, json_member(node, "writable"),
                     "a %s point cannot be written; remove \"writable\"",
                     point->hidden ? "hidden" : "computed");
    else if (point->writable && scattered)
        reader_error(reader, json_member(node, "writable"),
                     "registers that are not adjacent cannot be written in one request, and a "
                     "value is never written in parts; remove \"writable\", or give a "
                     "\"writeAddress\"");
    else if (point->writable && !can_write)
        reader_error(reader, json_member(node, "writable"),
                     "Modbus cannot write to the table %s; remove \"writable\", or correct "
                     "\"registerType\"",
                     sdt_table_name(point->table));
    else if (!point->readable && !point->writable)
        reader_error(reader, node,
                     "\"%s\" can be neither read nor written; allow one, or remove it",
                     point->name);
    else if (!point->readable && point->mask)
        reader_error(reader, node,
                     "a bit field is written from a fresh read of its register, so it cannot be "
                     "write-only; map the whole register instead");
}

static bool is_whole(const char *text)
{
    struct decimal number;
    return !text || (decimal_parse(&number, text) && decimal_is_integer(&number));
}

static enum sdt_kind natural_kind(const cJSON *node, const struct sdt_point *point)
{
    if (point->type == SDT_BOOL)
        return SDT_KIND_BOOLEAN;
    if (!sdt_type_is_number(point->type))
        return SDT_KIND_STRING;
    bool whole = !sdt_type_is_float(point->type) && !json_member(node, "exponent") &&
                 is_whole(point->scale) && is_whole(point->offset);
    return whole ? SDT_KIND_INTEGER : SDT_KIND_FLOAT;
}

/* The CSE was told each attribute's type once, so a new mapping must stay within it. */
static void keep_kind(const struct reader *reader, enum sdt_kind kind, struct sdt_point *point)
{
    if (point->kind != kind && (point->kind != SDT_KIND_INTEGER || kind != SDT_KIND_FLOAT))
        reader_error(reader, NULL,
                     "this would turn a value of kind %s into one of kind %s; keep the kind, or "
                     "change the profile and export it to the CSE again",
                     sdt_kind_name(kind), sdt_kind_name(point->kind));
    point->kind = kind;
}

/* A profile made from SDT XML has null for what only the datasheet can tell. */
static bool report_blanks(const struct reader *reader, const cJSON *node,
                          const struct sdt_point *point)
{
    static const char *const blanks[][2] = {
        {"registerType", "\"coil\", \"discreteInput\", \"holdingRegister\" or \"inputRegister\""},
        {"address", "its zero-based address, such as 12544 or \"0x3100\""},
        {"type",
         "its raw type, such as \"uint16\" or \"float32\", and any \"scale\" and \"order\""},
        {"length", "the number of registers that the text takes"},
    };
    bool found = false;
    for (size_t i = 0; i < sizeof blanks / sizeof blanks[0]; i++) {
        const cJSON *member = json_member(node, blanks[i][0]);
        if (!cJSON_IsNull(member))
            continue;
        reader_error(reader, member,
                     "\"%s\" of %s/%s is still to be filled in; replace null with %s", blanks[i][0],
                     point->module->name, point->name, blanks[i][1]);
        found = true;
    }
    return found;
}

static const struct sdt_standard_point *load_name(struct loader *loader, const cJSON *node,
                                                  const struct sdt_standard_class *standard,
                                                  struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    reader_require(reader, node, "name", "\"voltage\"");
    const char *name = reader_name(reader, node, "name");
    if (!name)
        return NULL;

    point->name = point->attribute = load_copy(loader, name);
    if (standard)
        return load_standard_point(reader, json_member(node, "name"), standard, name);
    if (sdt_point_name_is_reserved(name) && !point->hidden)
        reader_error(reader, json_member(node, "name"),
                     "the name \"%s\" is reserved for an attribute or child of the module's "
                     "resource; give the point another, such as \"%sValue\"",
                     name, name);
    return NULL;
}

static void load_formula(struct loader *loader, const cJSON *node, struct sdt_point *point)
{
    const char *formula = reader_string(&loader->reader, node, "formula");

    point->formula = load_copy(loader, formula ? formula : "");
    point->table = SDT_INPUT_REGISTER;
    for (const char *const *key = point_keys; *key; key++) {
        const char *const *allowed = computed_keys;
        while (*allowed && strcmp(*allowed, *key) != 0)
            allowed++;
        if (!*allowed && json_member(node, *key))
            reader_error(&loader->reader, json_member(node, *key),
                         "a point with a \"formula\" has no registers; remove \"%s\", or move it "
                         "to a hidden point that the formula names",
                         *key);
    }
}

void load_computed_values(struct loader *loader, struct sdt_point *point)
{
    const cJSON *node = loader->nodes[point->index];
    const char *class_name = point->hidden ? NULL : point->module->class_name;

    point->type = point->kind == SDT_KIND_BOOLEAN   ? SDT_BOOL
                  : point->kind == SDT_KIND_INTEGER ? SDT_INT64
                                                    : SDT_FLOAT64;
    load_values(loader, node, point);
    if (class_name)
        load_fit_standard(&loader->reader, node,
                          sdt_standard_find_point(sdt_standard_find(class_name), point->name),
                          point);
}

static void load_members(struct loader *loader, const cJSON *node,
                         const struct sdt_standard_class *standard_class, struct sdt_point *point)
{
    const struct reader *reader = &loader->reader;
    const struct sdt_standard_point *standard = load_name(loader, node, standard_class, point);
    if (report_blanks(reader, node, point))
        return;

    reader_bool(reader, node, "hidden", false); /* the caller has taken it, but not checked it */
    if (json_member(node, "formula"))
        load_formula(loader, node, point);
    else
        load_layout(loader, node, point);
    load_access(reader, node, !standard || standard->flags & SDT_STANDARD_WRITABLE, point);
    if (!point->formula) {
        load_values(loader, node, point);
        point->kind = natural_kind(node, point);
    }
    point->label = load_copy(loader, reader_string(reader, node, "label"));
    point->unit = load_copy(loader, reader_string(reader, node, "unit"));
    point->description = load_copy(loader, reader_string(reader, node, "description"));
    point->key = reader_bool(reader, node, "key", false);
    point->alarm = reader_bool(reader, node, "alarm", false);
    point->deadband = reader_number(reader, node, "deadband", 0, DBL_MAX, 0);
    point->period = reader_duration(reader, node, "period", LOAD_MIN_PERIOD, SDT_MAX_PERIOD,
                                    point->module->period);
    if (standard && !point->formula)
        load_fit_standard(reader, node, standard, point);
}

void load_point(struct loader *loader, const cJSON *node, const struct sdt_standard_class *standard,
                struct sdt_point *point)
{
    const char *file = loader->reader.file;
    const struct sdt_point *before =
        loader->original ? &loader->original->points[point->index] : NULL;
    char place[2 * READER_MAX_NAME];

    /* A mapping from the CSE is all on one line, so its errors are told apart by name. */
    if (before) {
        snprintf(place, sizeof place, "%s/%s", file, before->name);
        loader->reader.file = place;
    }
    point->name = point->attribute = "?";
    if (reader_object(&loader->reader, node, "a data point", point_keys))
        load_members(loader, node, standard, point);
    if (before && !before->formula)
        keep_kind(&loader->reader, before->kind, point);
    loader->reader.file = file;
}

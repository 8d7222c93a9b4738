#include "bridge/lwm2m/model.h"

#include "base/expat.h"
#include "base/memory.h"
#include "base/text.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define FILE_LIMIT ((size_t)4 << 20)
#define SPACE " \t\r\n"

/* How deep each element lies: <LWM2M><Object><Resources><Item>. */
enum {
    ROOT_DEPTH = 1,
    OBJECT_DEPTH,
    OBJECT_FIELD_DEPTH,
    ITEM_DEPTH,
    ITEM_FIELD_DEPTH
};

struct loader {
    XML_Parser parser;
    struct lwm2m_model *model;
    const char *file;
    struct diag_list *problems;
    size_t problems_before; /* their count when this object began */
    int depth;
    bool is_foreign; /* the root element is not <LWM2M> */
    bool in_object, in_item, has_id;
    struct buf text;
    struct lwm2m_object object;
    struct lwm2m_resource item;
};

__attribute__((format(printf, 2, 3))) static void report(struct loader *loader, const char *format,
                                                         ...)
{
    va_list arguments;

    va_start(arguments, format);
    diag_vadd(loader->problems, loader->file, expat_current_line(loader->parser), format,
              arguments);
    va_end(arguments);
}

static void *grown(void *items, size_t count, size_t size)
{
    items = reallocarray(items, count + 1, size);
    if (!items)
        memory_exhausted();
    return items;
}

static void free_resource(struct lwm2m_resource *resource)
{
    free(resource->name);
    free(resource->description);
    free(resource->unit);
    free(resource->range);
    *resource = (struct lwm2m_resource){0};
}

static void free_object(struct lwm2m_object *object)
{
    for (size_t i = 0; i < object->resource_count; i++)
        free_resource(&object->resources[i]);
    free(object->resources);
    free(object->name);
    free(object->description);
    free(object->file);
    *object = (struct lwm2m_object){0};
}

static bool take_id(struct loader *loader, const char *text, uint16_t *id)
{
    struct lwm2m_path path;

    if (strchr(text, '/') || !lwm2m_path_parse(text, &path) || path.depth != 1) {
        report(loader, "\"%s\" is not an ID; write a number from 0 to %d", text, LWM2M_MAX_ID);
        return false;
    }
    *id = path.id[0];
    return true;
}

static bool take_flag(struct loader *loader, const char *text, const char *yes, const char *no)
{
    if (*text && strcasecmp(text, yes) != 0 && strcasecmp(text, no) != 0)
        report(loader, "\"%s\" is not understood here; write %s or %s", text, yes, no);
    return strcasecmp(text, yes) == 0;
}

/* The paper names the element, but not its values. */
static enum lwm2m_dynamic take_dynamic(struct loader *loader, const char *text)
{
    static const char *const words[] = {"false",  "true",    "0",  "1",
                                        "static", "dynamic", "no", "yes"};

    for (size_t i = 0; i < sizeof words / sizeof words[0]; i++)
        if (strcasecmp(text, words[i]) == 0)
            return i % 2 ? LWM2M_DYNAMIC : LWM2M_STATIC;
    if (*text)
        report(loader, "\"%s\" is not understood here; write true or false", text);
    return LWM2M_DYNAMIC_UNSTATED;
}

static enum lwm2m_type take_type(struct loader *loader, const char *text)
{
    for (enum lwm2m_type type = LWM2M_NONE; type <= LWM2M_LINK; type++)
        if (strcasecmp(text, lwm2m_type_name(type)) == 0)
            return type;
    if (strcasecmp(text, "Corelnk") == 0)
        return LWM2M_STRING;
    if (*text)
        report(loader,
               "\"%s\" is not a type; use String, Integer, Unsigned Integer, Float, Boolean, "
               "Opaque, Time, Objlnk or Corelnk",
               text);
    return LWM2M_NONE;
}

static void take_operations(struct loader *loader, const char *text)
{
    struct lwm2m_resource *item = &loader->item;

    item->is_readable = strcmp(text, "R") == 0 || strcmp(text, "RW") == 0;
    item->is_writable = strcmp(text, "W") == 0 || strcmp(text, "RW") == 0;
    item->is_executable = strcmp(text, "E") == 0;
    if (*text && !item->is_readable && !item->is_writable && !item->is_executable)
        report(loader, "\"%s\" are not operations; write R, W, RW or E", text);
}

static void take_item_field(struct loader *loader, const char *name, const char *text)
{
    struct lwm2m_resource *item = &loader->item;
    const char *or_null = *text ? text : NULL;

    if (strcmp(name, "Name") == 0)
        memory_set_text(&item->name, or_null);
    else if (strcmp(name, "Description") == 0)
        memory_set_text(&item->description, or_null);
    else if (strcmp(name, "Units") == 0)
        memory_set_text(&item->unit, or_null);
    else if (strcmp(name, "RangeEnumeration") == 0)
        memory_set_text(&item->range, or_null);
    else if (strcmp(name, "Operations") == 0)
        take_operations(loader, text);
    else if (strcmp(name, "Type") == 0)
        item->type = take_type(loader, text);
    else if (strcmp(name, "MultipleInstances") == 0)
        item->is_multiple = take_flag(loader, text, "Multiple", "Single");
    else if (strcmp(name, "Mandatory") == 0)
        item->is_mandatory = take_flag(loader, text, "Mandatory", "Optional");
    else if (strcmp(name, "Dynamic") == 0)
        item->dynamic = take_dynamic(loader, text);
}

static void take_object_field(struct loader *loader, const char *name, const char *text)
{
    struct lwm2m_object *object = &loader->object;

    if (strcmp(name, "Name") == 0)
        memory_set_text(&object->name, *text ? text : NULL);
    else if (strcmp(name, "Description1") == 0)
        memory_set_text(&object->description, *text ? text : NULL);
    else if (strcmp(name, "ObjectID") == 0 && *text)
        loader->has_id = take_id(loader, text, &object->id);
    else if (strcmp(name, "MultipleInstances") == 0)
        object->is_multiple = take_flag(loader, text, "Multiple", "Single");
    else if (strcmp(name, "Dynamic") == 0)
        object->dynamic = take_dynamic(loader, text);
    else if (strcmp(name, "ObjectVersion") == 0 && *text &&
             !lwm2m_version_parse(text, strlen(text), &object->version))
        report(loader, "\"%s\" is not a version; write it like 1.1", text);
}

static bool parse_limit(const char *text, size_t length, double *limit)
{
    char *copy = memory_format("%.*s", (int)length, text);
    char *start = copy + strspn(copy, SPACE);
    char *end = start + strcspn(start, SPACE);
    struct lwm2m_value value;

    bool good = !end[strspn(end, SPACE)];
    *end = '\0';
    good = good && lwm2m_value_parse_number(start, &value);
    if (good)
        *limit = strtod(start, NULL);
    free(copy);
    return good;
}

/* "0..100", or "0-100" in older files. Anything else is for people. */
static void find_limits(struct lwm2m_resource *item)
{
    if (!item->range ||
        (item->type != LWM2M_INTEGER && item->type != LWM2M_UNSIGNED && item->type != LWM2M_FLOAT))
        return;
    const char *dots = strstr(item->range, "..");
    const char *gap = dots ? dots : strchr(item->range + 1, '-');
    if (!gap)
        return;
    const char *high = gap + strspn(gap, ".") + !dots;
    item->has_limits = parse_limit(item->range, (size_t)(gap - item->range), &item->low) &&
                       parse_limit(high, strlen(high), &item->high) && item->low < item->high;
}

static void finish_item(struct loader *loader)
{
    struct lwm2m_object *object = &loader->object;
    struct lwm2m_resource *item = &loader->item;

    if (lwm2m_object_resource(object, item->id))
        report(loader, "resource %u is described twice; remove one", item->id);
    /* OMA's registry has one such. Left out, it is shown as untyped. */
    if (item->type == LWM2M_NONE && (item->is_readable || item->is_writable)) {
        free_resource(item);
        return;
    }
    if (!item->name)
        item->name = memory_format("%u", item->id);
    find_limits(item);
    object->resources = grown(object->resources, object->resource_count, sizeof *item);
    object->resources[object->resource_count++] = *item;
    *item = (struct lwm2m_resource){0};
}

static void finish_object(struct loader *loader)
{
    struct lwm2m_model *model = loader->model;
    struct lwm2m_object *object = &loader->object;
    const struct lwm2m_object *loaded = lwm2m_model_find(model, object->id, object->version);

    /* The registry's list of reusable resources is an object without a name or an ID. */
    if (!loader->has_id && object->name && loader->problems->count == loader->problems_before)
        report(loader, "the object has no ID; add one, such as <ObjectID>3303</ObjectID>");
    if (loader->has_id && loaded && loaded->version.minor == object->version.minor)
        report(loader, "version %u.%u of object %u is also in %s; remove one of the two",
               loaded->version.major, loaded->version.minor, loaded->id, loaded->file);
    if (!loader->has_id || loader->problems->count > loader->problems_before) {
        free_object(object);
        return;
    }
    if (!object->name)
        object->name = memory_format("%u", object->id);
    memory_set_text(&object->file, loader->file);
    model->objects = grown(model->objects, model->count, sizeof *object);
    model->objects[model->count++] = *object;
    *object = (struct lwm2m_object){0};
}

static void XMLCALL on_start(void *context, const char *name, const char **attributes)
{
    struct loader *loader = context;

    buf_free(&loader->text);
    if (++loader->depth == ROOT_DEPTH)
        loader->is_foreign = strcmp(name, "LWM2M") != 0;
    if (loader->depth == OBJECT_DEPTH && !loader->is_foreign && strcmp(name, "Object") == 0) {
        loader->in_object = true;
        loader->has_id = false;
        loader->problems_before = loader->problems->count;
        loader->object.version = (struct lwm2m_version){1, 0};
    } else if (loader->depth == ITEM_DEPTH && loader->in_object && strcmp(name, "Item") == 0) {
        while (*attributes && strcmp(*attributes, "ID") != 0)
            attributes += 2;
        loader->in_item = take_id(loader, *attributes ? attributes[1] : "", &loader->item.id);
    }
}

static void XMLCALL on_end(void *context, const char *name)
{
    struct loader *loader = context;
    char *whole = buf_take(&loader->text);

    if (!whole)
        memory_exhausted();
    char *text = whole + strspn(whole, SPACE);
    for (size_t length = strlen(text); length > 0 && strchr(SPACE, text[length - 1]);)
        text[--length] = '\0';

    if (loader->depth == ITEM_FIELD_DEPTH && loader->in_item) {
        take_item_field(loader, name, text);
    } else if (loader->depth == ITEM_DEPTH && loader->in_item) {
        finish_item(loader);
        loader->in_item = false;
    } else if (loader->depth == OBJECT_FIELD_DEPTH && loader->in_object) {
        take_object_field(loader, name, text);
    } else if (loader->depth == OBJECT_DEPTH && loader->in_object) {
        finish_object(loader);
        loader->in_object = false;
    }
    loader->depth--;
    free(whole);
}

static void XMLCALL on_text(void *context, const char *text, int length)
{
    struct loader *loader = context;

    if (loader->in_object)
        buf_append(&loader->text, text, (size_t)length);
}

void lwm2m_model_load_text(struct lwm2m_model *model, const char *text, size_t length,
                           const char *file, struct diag_list *problems)
{
    struct loader loader = {.model = model, .file = file, .problems = problems};

    loader.parser = XML_ParserCreate(NULL);
    if (!loader.parser)
        memory_exhausted();
    XML_SetUserData(loader.parser, &loader);
    XML_SetElementHandler(loader.parser, on_start, on_end);
    XML_SetCharacterDataHandler(loader.parser, on_text);
    if (XML_Parse(loader.parser, text, (int)length, true) != XML_STATUS_OK && !loader.is_foreign)
        report(&loader,
               "this is not well-formed XML (%s); mend the file, or take it out of the folder",
               XML_ErrorString(XML_GetErrorCode(loader.parser)));
    XML_ParserFree(loader.parser);
    buf_free(&loader.text);
    free_resource(&loader.item);
    free_object(&loader.object);
}

static int is_xml(const struct dirent *entry)
{
    const char *dot = strrchr(entry->d_name, '.');

    return entry->d_name[0] != '.' && dot && strcasecmp(dot, ".xml") == 0;
}

bool lwm2m_model_load_folder(struct lwm2m_model *model, const char *folder,
                             struct diag_list *problems)
{
    struct dirent **entries;
    int count = scandir(folder, &entries, is_xml, alphasort);

    if (count < 0)
        return false;
    for (int i = 0; i < count; i++) {
        char *file = memory_format("%s/%s", folder, entries[i]->d_name);
        struct buf bytes = {0};
        if (text_read_bytes(file, FILE_LIMIT, &bytes, problems))
            lwm2m_model_load_text(model, buf_text(&bytes), bytes.length, file, problems);
        buf_free(&bytes);
        free(file);
        free(entries[i]);
    }
    free(entries);
    return true;
}

void lwm2m_model_free(struct lwm2m_model *model)
{
    for (size_t i = 0; i < model->count; i++)
        free_object(&model->objects[i]);
    free(model->objects);
    *model = (struct lwm2m_model){0};
}

const struct lwm2m_object *lwm2m_model_find(const struct lwm2m_model *model, uint16_t id,
                                            struct lwm2m_version version)
{
    const struct lwm2m_object *best = NULL;

    if (!version.major && !version.minor)
        version.major = 1;
    for (size_t i = 0; i < model->count; i++) {
        const struct lwm2m_object *object = &model->objects[i];
        if (object->id != id || object->version.major != version.major)
            continue;
        if (object->version.minor == version.minor)
            return object;
        if (!best || object->version.minor > best->version.minor)
            best = object;
    }
    return best;
}

const struct lwm2m_resource *lwm2m_object_resource(const struct lwm2m_object *object, uint16_t id)
{
    for (size_t i = 0; object && i < object->resource_count; i++)
        if (object->resources[i].id == id)
            return &object->resources[i];
    return NULL;
}

bool lwm2m_resource_is_dynamic(const struct lwm2m_object *object,
                               const struct lwm2m_resource *resource)
{
    enum {
        DEVICE = 3,
        CURRENT_TIME = 13,
        RANGE_MIN = 5603,
        RANGE_MAX = 5604,
        APPLICATION = 5750
    };
    enum lwm2m_dynamic stated = resource->dynamic ? resource->dynamic : object->dynamic;

    if (!resource->is_readable)
        return false;
    if (stated)
        return stated == LWM2M_DYNAMIC;
    if (object->id < DEVICE || (object->id == DEVICE && resource->id == CURRENT_TIME) ||
        resource->id == RANGE_MIN || resource->id == RANGE_MAX || resource->id == APPLICATION)
        return false;
    if (resource->type == LWM2M_STRING)
        return resource->is_writable && object->id != DEVICE;
    return resource->type != LWM2M_OPAQUE && resource->type != LWM2M_LINK;
}

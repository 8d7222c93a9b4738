/* The top of a profile and its modules. */
#include "sdt/load/loader.h"

#include "sdt/flex.h"

#include <float.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *const profile_keys[] = {
    "version", "name", "description", "deviceClass", "line", "rules", "identify", "modules", NULL,
};
static const char *const line_keys[] = {"baud", "format", NULL};
static const char *const module_keys[] = {
    "name",    "class",     "description", "period", "heartbeat", "minInterval",
    "publish", "constants", "dataPoints",  "label",  NULL,
};
static const char *const identify_keys[] = {"point", "min", "max", NULL};

struct named {
    const char *name;
    int line;
};

static int compare_named(const void *a, const void *b)
{
    const struct named *left = a;
    const struct named *right = b;
    int order = strcmp(left->name, right->name);
    return order != 0 ? order : left->line - right->line;
}

static void check_unique_names(struct loader *loader, const cJSON *list, const char *what)
{
    struct named *names = calloc((size_t)cJSON_GetArraySize(list) + 1, sizeof *names);
    size_t count = 0;
    if (!names) {
        loader->out_of_memory = true;
        return;
    }
    for (const cJSON *node = list->child; node; node = node->next) {
        const char *name = json_string(node, "name");
        if (name)
            names[count++] = (struct named){name, json_line(json_member(node, "name"))};
    }
    qsort(names, count, sizeof *names, compare_named);
    for (size_t i = 1; i < count; i++) {
        if (strcmp(names[i - 1].name, names[i].name) == 0)
            diag_add(loader->reader.problems, loader->reader.file, names[i].line,
                     "duplicate %s \"%.64s\", first given on line %d; rename or remove one", what,
                     names[i].name, names[i - 1].line);
    }
    free(names);
}

/* A list that must have at least one entry; NULL otherwise. */
static const cJSON *required_list(const struct reader *reader, const cJSON *object, const char *key)
{
    reader_require(reader, object, key, "[{ \"name\": ... }]");
    const cJSON *list = reader_list(reader, object, key);
    if (list && !list->child) {
        reader_error(reader, list, "\"%s\" is empty; add at least one entry", key);
        return NULL;
    }
    return list;
}

static bool is_hidden(const cJSON *point)
{
    return cJSON_IsTrue(json_member(point, "hidden"));
}

static void load_points(struct loader *loader, const cJSON *list,
                        const struct sdt_standard_class *standard, struct sdt_module *module)
{
    struct sdt_profile *profile = &loader->stored->profile;

    for (const cJSON *node = list->child; node; node = node->next) {
        size_t problems = loader->reader.problems->count;
        bool hidden = is_hidden(node);
        struct sdt_point *point = hidden ? &loader->hidden[profile->hidden_count++]
                                         : &loader->points[profile->point_count++];
        point->module = module;
        point->index = (size_t)(point - loader->points);
        point->hidden = hidden;
        loader->nodes[point->index] = node;
        load_point(loader, node, hidden ? NULL : standard, point);
        if (loader->reader.problems->count == problems)
            loader->lines[point->index] = json_line(node);
        ++*(hidden ? &module->hidden_count : &module->point_count);
        module->writable |= point->writable;
        if (point->expected && module->expect_point)
            reader_error(&loader->reader, node,
                         "\"%s\" already has a point with \"expect\"; keep one", module->name);
        if (point->expected && hidden)
            module->expect_point = point;
    }
    if (module->point_count == 0)
        reader_error(&loader->reader, list,
                     "every point of \"%s\" is hidden, so it has nothing to publish; move them to "
                     "a module that uses them",
                     module->name);
    check_unique_names(loader, list, "data point");
}

static const struct sdt_standard_class *load_module_type(struct loader *loader, const cJSON *node,
                                                         struct sdt_module *module)
{
    const char *profile = loader->stored->profile.name;
    int choice = reader_choice(&loader->reader, node, "class", sdt_standard_names, -1);

    if (choice < 0) {
        module->resource_type = load_format(loader, "mb:%s.%s", profile, module->name);
        module->definition =
            load_format(loader, "org.modbus-ipe.moduleclass.%s.%s", profile, module->name);
        return NULL;
    }
    const struct sdt_standard_class *standard = sdt_standard_find(sdt_standard_names[choice]);
    module->class_name = standard->name;
    module->resource_type = standard->resource_type;
    module->definition = load_format(loader, SDT_STANDARD_DOMAIN ".moduleclass.%s", standard->name);
    return standard;
}

static void load_module_timing(const struct reader *reader, const cJSON *node,
                               struct sdt_module *module)
{
    static const char *const modes[] = {"onChange", "onRead", NULL};

    module->period =
        reader_duration(reader, node, "period", LOAD_MIN_PERIOD, SDT_MAX_PERIOD, USEC_PER_SEC);
    module->heartbeat =
        reader_duration(reader, node, "heartbeat", LOAD_MIN_PERIOD, SDT_MAX_PERIOD, 0);
    module->min_interval = reader_duration(reader, node, "minInterval", 0, SDT_MAX_PERIOD, 0);
    module->on_read = reader_choice(reader, node, "publish", modes, 0) == 1;
    if (module->heartbeat > 0 && module->heartbeat < module->min_interval)
        reader_error(reader, json_member(node, "heartbeat"),
                     "\"heartbeat\" is shorter than \"minInterval\"; make it at least as long");
}

static void load_module(struct loader *loader, const cJSON *node, struct sdt_module *module)
{
    const struct reader *reader = &loader->reader;

    module->name = "?";
    module->points = &loader->points[loader->stored->profile.point_count];
    module->hidden = &loader->hidden[loader->stored->profile.hidden_count];
    if (!reader_object(reader, node, "a module", module_keys))
        return;
    reader_require(reader, node, "name", "\"measurements\"");
    const char *name = reader_name(reader, node, "name");
    if (name)
        module->name = load_copy(loader, name);
    if (name && sdt_resource_name_is_reserved(name))
        reader_error(reader, json_member(node, "name"),
                     "the name \"%s\" is reserved for a resource of the CSE or the gateway; give "
                     "the module another",
                     name);
    module->label = load_copy(loader, reader_string(reader, node, "label"));
    module->description = load_copy(loader, reader_string(reader, node, "description"));
    load_module_timing(reader, node, module);

    const struct sdt_standard_class *standard = load_module_type(loader, node, module);
    const cJSON *list = required_list(reader, node, "dataPoints");
    if (list)
        load_points(loader, list, standard, module);
    if (standard)
        load_complete_standard(loader, node, standard, module);
    else if (json_member(node, "constants") && !json_member(node, "class"))
        reader_error(reader, json_member(node, "constants"),
                     "only a standard class has \"constants\"; remove them, or add a \"class\"");
}

static void load_modules(struct loader *loader, const cJSON *list)
{
    struct sdt_profile *profile = &loader->stored->profile;
    size_t points = 0;
    size_t hidden = 0;
    for (const cJSON *node = list->child; node; node = node->next) {
        const cJSON *members = json_member(node, "dataPoints");
        for (const cJSON *point = cJSON_IsArray(members) ? members->child : NULL; point;
             point = point->next, points++)
            hidden += is_hidden(point);
    }

    struct sdt_module *modules =
        load_allocate(loader, (size_t)cJSON_GetArraySize(list), sizeof *modules);
    loader->points = load_allocate(loader, points, sizeof *loader->points);
    loader->lines = calloc(points + 1, sizeof *loader->lines);
    loader->nodes = (const cJSON **)calloc(points + 1, sizeof(cJSON *));
    if (!modules || !loader->points || !loader->lines || !loader->nodes) {
        loader->out_of_memory = true;
        return;
    }
    profile->modules = modules;
    profile->points = loader->points;
    loader->hidden = loader->points + points - hidden;
    for (const cJSON *node = list->child; node; node = node->next) {
        struct sdt_module *module = &modules[profile->module_count];
        module->index = profile->module_count++;
        load_module(loader, node, module);
    }
    check_unique_names(loader, list, "module");
    load_inputs(loader);
}

static void load_identify_check(struct loader *loader, const cJSON *node,
                                struct sdt_identify_check *check)
{
    const struct reader *reader = &loader->reader;
    if (!reader_object(reader, node, "an entry of \"identify\"", identify_keys))
        return;
    reader_require(reader, node, "point", "\"battery/level\"");
    check->min = reader_number(reader, node, "min", -DBL_MAX, DBL_MAX, -DBL_MAX);
    check->max = reader_number(reader, node, "max", check->min, DBL_MAX, DBL_MAX);

    const char *path = reader_string(reader, node, "point");
    check->point = path ? sdt_resolve(&loader->stored->profile, NULL, path) : NULL;
    if (path && (!check->point || (loader->lines[check->point->index] && !check->point->readable)))
        reader_error(reader, node,
                     "there is no readable point \"%.130s\"; name one as \"module/point\"", path);
    else if (path && (check->point->input_count > 0 || check->point->addresses))
        reader_error(reader, node,
                     "\"%.130s\" may take several reads; identify the device by a point without "
                     "\"addresses\" that needs no other point",
                     path);
}

static void load_identify(struct loader *loader, const cJSON *root)
{
    struct sdt_profile *profile = &loader->stored->profile;
    const cJSON *list = reader_list(&loader->reader, root, "identify");
    struct sdt_identify_check *checks =
        load_allocate(loader, (size_t)cJSON_GetArraySize(list), sizeof *checks);

    profile->identify = checks;
    for (const cJSON *node = list && checks ? list->child : NULL; node; node = node->next)
        load_identify_check(loader, node, &checks[profile->identify_count++]);
}

/* The file's stem, with '-' for what a resource type cannot hold. */
static void name_from_path(const char *path, char name[READER_MAX_NAME + 1])
{
    const char *stem = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    const char *end = strrchr(stem, '.') ? strrchr(stem, '.') : stem + strlen(stem);
    size_t length = 0;

    for (; stem < end && length < READER_MAX_NAME; stem++) {
        char letter[2] = {*stem, '\0'};
        if (reader_is_name(letter) || (*stem == '_' && length > 0))
            name[length++] = *stem;
        else if (length > 0)
            name[length++] = '-';
    }
    name[length] = '\0';
}

static void load_identity(struct loader *loader, const cJSON *root)
{
    const struct reader *reader = &loader->reader;
    struct sdt_profile *profile = &loader->stored->profile;
    char stem[READER_MAX_NAME + 1];

    profile->path = load_copy(loader, loader->original ? loader->original->path : reader->file);
    name_from_path(profile->path, stem);
    const char *name = reader_name(reader, root, "name");
    profile->name = load_copy(loader, name ? name : stem);
    /* In a resource type, a dot parts the profile's name from the module's. */
    if (!profile->name[0] || strchr(profile->name, '.') ||
        strcmp(profile->name, SDT_READ_NAME) == 0)
        reader_error(reader, name ? json_member(root, "name") : root,
                     "a profile cannot be called \"%s\"; give it a \"name\" that has no dot and "
                     "is not \"" SDT_READ_NAME "\"",
                     profile->name);
    profile->resource_type = load_format(loader, "mb:%s", profile->name);
    profile->definition = load_format(loader, "org.modbus-ipe.device.%s", profile->name);

    const char *device_class = reader_name(reader, root, "deviceClass");
    profile->device_class = load_copy(loader, device_class ? device_class : "deviceModbus");
    profile->description = load_copy(loader, reader_string(reader, root, "description"));
}

static void load_root(struct loader *loader, const cJSON *root)
{
    const struct reader *reader = &loader->reader;
    struct sdt_profile *profile = &loader->stored->profile;

    if (reader_integer(reader, root, "version", 1, INT32_MAX, LOAD_VERSION) > LOAD_VERSION) {
        reader_error(reader, json_member(root, "version"),
                     "this program reads profiles of \"version\" %d only; upgrade modbus-ipe",
                     LOAD_VERSION);
        return;
    }
    if (!reader_object(reader, root, "a profile", profile_keys))
        return;
    load_identity(loader, root);

    const cJSON *line = reader_section(reader, root, "line", line_keys);
    int format = reader_choice(reader, line, "format", sdt_format_names, -1);
    profile->baud = reader_integer(reader, line, "baud", 50, 4000000, 0);
    profile->format = format < 0 ? NULL : sdt_format_names[format];

    const cJSON *modules = required_list(reader, root, "modules");
    if (modules)
        load_modules(loader, modules);
    load_rules(loader, root);
    load_identify(loader, root);
}

struct sdt_profile *load_profile(const cJSON *root, const struct reader *reader,
                                 const struct sdt_profile *original)
{
    size_t problems = reader->problems->count;
    struct stored_profile *stored = calloc(1, sizeof *stored);
    struct loader loader = {.reader = *reader, .stored = stored, .original = original};

    if (stored)
        load_root(&loader, root);
    free(loader.lines);
    free((void *)loader.by_name);
    free((void *)loader.nodes);
    if (!stored || loader.out_of_memory)
        reader_error(reader, NULL, "out of memory; free some, or make the profile smaller");
    if (!stored)
        return NULL;
    if (reader->problems->count > problems) {
        load_release(stored);
        return NULL;
    }
    atomic_init(&stored->profile.references, 1);
    return &stored->profile;
}

struct sdt_profile *load_empty_profile(const char *name, const char *description)
{
    struct diag_list problems = {0};
    struct loader loader = {.reader = {name, &problems},
                            .stored = calloc(1, sizeof *loader.stored)};

    if (!loader.stored)
        return NULL;
    struct sdt_profile *profile = &loader.stored->profile;
    load_identity(&loader, NULL);
    profile->description = load_copy(&loader, description);
    profile->modules = load_allocate(&loader, 0, sizeof *profile->modules);
    profile->points = load_allocate(&loader, 0, sizeof *profile->points);
    atomic_init(&profile->references, 1);
    diag_free(&problems);
    if (!loader.out_of_memory)
        return profile;
    load_release(loader.stored);
    return NULL;
}

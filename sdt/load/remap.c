/* Applies a module's nodnProperties: the profile is printed with the new mappings and loaded again,
 * so that they pass every check that a file does. Limits and access stay as the profile has them.
 */
#include "sdt/profile.h"

#include "sdt/flex.h"
#include "sdt/load/loader.h"
#include "sdt/print.h"

#include <stdlib.h>
#include <string.h>

static const char *const entry_keys[] = {
    "slaveID",  "registerType", "address", "length",    "type",         "order", "bits",
    "scale",    "offset",       "invalid", "addresses", "writeAddress", "sign",  "invert",
    "exponent", "layout",       "epoch",   "bcd",       "utc",          NULL,
};

static void check_entry(const struct reader *reader, const cJSON *entry, int slave_id)
{
    if (!reader_object(reader, entry, "an entry", entry_keys))
        return;
    const cJSON *stated = json_member(entry, "slaveID");
    if (!cJSON_IsNumber(stated) || stated->valuedouble != slave_id)
        reader_error(reader, entry,
                     "the \"slaveID\" of \"%s\" is not the device's; make it %d, which only the "
                     "gateway file can change",
                     entry->string, slave_id);
}

/* Puts each point's entry at the point's place in `entries`. */
static void match_entries(const struct reader *reader, const cJSON *root,
                          const struct sdt_module *module, int slave_id, const cJSON **entries)
{
    size_t place = 0;
    for (const cJSON *entry = root->child; entry; entry = entry->next, place++) {
        bool in_order =
            place < module->point_count && strcmp(module->points[place].name, entry->string) == 0;
        const struct sdt_point *point =
            in_order ? &module->points[place] : sdt_find_point(module, entry->string);
        if (point && point->formula) {
            reader_error(reader, entry, "\"%s\" is computed, and has no registers; leave it out",
                         point->name);
            continue;
        }
        if (!point) {
            reader_error(reader, entry,
                         "%s has no point \"%.64s\"; points are added in the profile", module->name,
                         entry->string);
            continue;
        }
        check_entry(reader, entry, slave_id);
        entries[point - module->points] = entry;
    }
    for (size_t i = 0; i < module->point_count; i++) {
        if (!entries[i] && !module->points[i].formula)
            reader_error(reader, root, "\"%s\" is missing; give an entry for every point",
                         module->points[i].name);
    }
}

/* The profile's tree, with that one module mapped anew. */
static cJSON *tree_with(const struct reader *reader, const struct sdt_profile *profile,
                        const struct sdt_module *module, const char *nodn_properties, int slave_id)
{
    size_t before = reader->problems->count;
    cJSON *root = json_parse(nodn_properties, strlen(nodn_properties));
    const cJSON **entries = (const cJSON **)calloc(module->point_count, sizeof(cJSON *));
    cJSON *tree = NULL;

    if (!entries)
        reader_error(reader, NULL, "out of memory; try again");
    else if (!cJSON_IsObject(root))
        reader_error(reader, NULL, "this is not a JSON object; give one entry for each point");
    else
        match_entries(reader, root, module, slave_id, entries);
    if (reader->problems->count == before) {
        struct buf text = {0};
        print_profile(&text, profile, module, entries);
        tree = json_load_text(buf_text(&text), text.failed ? 0 : text.length, reader->file,
                              reader->problems);
        buf_free(&text);
    }
    free((void *)entries);
    cJSON_Delete(root);
    return tree;
}

/* Frees `from`. */
static void move_module(cJSON *from, cJSON *to, const struct sdt_module *module)
{
    int place = (int)module->index;
    cJSON *node = cJSON_DetachItemFromArray(cJSON_GetObjectItem(from, "modules"), place);
    cJSON_ReplaceItemInArray(cJSON_GetObjectItem(to, "modules"), place, node);
    cJSON_Delete(from);
}

struct sdt_profile *sdt_profile_remap_together(const struct sdt_profile *profile,
                                               const struct sdt_mapping *mappings, size_t count,
                                               int slave_id, struct diag_list *problems)
{
    struct reader reader = {SDT_NODN_PROPERTIES, problems};
    cJSON *root = NULL;
    for (size_t i = 0; i < count; i++) {
        cJSON *tree =
            tree_with(&reader, profile, mappings[i].module, mappings[i].nodn_properties, slave_id);
        if (!tree) {
            cJSON_Delete(root);
            return NULL;
        }
        if (root)
            move_module(tree, root, mappings[i].module);
        else
            root = tree;
    }
    struct sdt_profile *copy = root ? load_profile(root, &reader, profile) : NULL;
    load_drop_tree(root);
    return copy;
}

struct sdt_profile *sdt_profile_remap(const struct sdt_profile *profile,
                                      const struct sdt_module *module, const char *nodn_properties,
                                      int slave_id, struct diag_list *problems)
{
    const struct sdt_mapping mapping = {module, nodn_properties};
    return sdt_profile_remap_together(profile, &mapping, 1, slave_id, problems);
}

/* What a configuration owns: its memory and its profiles. */
#include "ipe/app/config/loader.h"

#include "sdt/flex.h"
#include "sdt/profile.h"

#include <errno.h>
#include <search.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct loader_block {
    struct loader_block *next;
    size_t size;
    max_align_t data[];
};

struct loader_profile {
    struct loader_profile *next;
    struct sdt_profile *profile; /* NULL if it is bad, which is then reported only once */
};

struct index_entry {
    const char *name;
    void *value;
};

static void report_no_memory(const struct loader *loader)
{
    diag_add(loader->reader.problems, loader->reader.file, 0,
             "out of memory; free some and try again");
}

void *loader_allocate(struct loader *loader, size_t count, size_t size)
{
    struct loader_block *block = calloc(1, sizeof *block + count * size);

    if (!block) {
        report_no_memory(loader);
        return NULL;
    }
    block->size = count * size;
    block->next = loader->storage->blocks;
    loader->storage->blocks = block;
    return block->data;
}

char *loader_format(struct loader *loader, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    size_t size = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;
    va_end(arguments);

    char *text = loader_allocate(loader, size, 1);

    if (text) {
        va_start(arguments, format);
        vsnprintf(text, size, format, arguments);
        va_end(arguments);
    }
    return text;
}

const char *loader_path(struct loader *loader, const char *path)
{
    if (!path || path[0] == '/')
        return path;
    return loader_format(loader, "%s/%s", loader->folder, path);
}

static int compare_entries(const void *a, const void *b)
{
    return strcmp(((const struct index_entry *)a)->name, ((const struct index_entry *)b)->name);
}

void **loader_index_place(struct loader *loader, struct loader_index *index, const char *name)
{
    struct index_entry **found = (struct index_entry **)tfind(&(struct index_entry){.name = name},
                                                              &index->tree, compare_entries);

    if (found)
        return &(*found)->value;
    struct index_entry *entry = loader_allocate(loader, 1, sizeof *entry);

    if (!entry || !(entry->name = loader_format(loader, "%s", name)))
        return NULL;
    if (tsearch(entry, &index->tree, compare_entries))
        return &entry->value;
    report_no_memory(loader);
    return NULL;
}

static void leave_entry(void *entry)
{
    (void)entry; /* it is one of the configuration's blocks */
}

void loader_free_indexes(struct loader *loader)
{
    tdestroy(loader->profiles.tree, leave_entry);
    tdestroy(loader->buses.tree, leave_entry);
    tdestroy(loader->buses_by_port.tree, leave_entry);
    tdestroy(loader->buses_by_device.tree, leave_entry);
}

static struct sdt_profile *load_once(struct loader *loader, const char *path)
{
    void **place = loader_index_place(loader, &loader->profiles, path);

    if (place && *place)
        return ((struct loader_profile *)*place)->profile;
    struct loader_profile *entry = place ? loader_allocate(loader, 1, sizeof *entry) : NULL;

    if (!entry)
        return NULL;
    entry->profile = sdt_profile_load(path, loader->reader.problems);
    entry->next = loader->storage->profiles;
    *place = loader->storage->profiles = entry;
    return entry->profile;
}

/* Each device has its own, since config_replace_profile may change it. */
static struct sdt_profile *add_sunspec(struct loader *loader)
{
    struct loader_profile *entry = loader_allocate(loader, 1, sizeof *entry);

    if (!entry)
        return NULL;
    *entry = (struct loader_profile){
        loader->storage->profiles,
        sunspec_profile(&(struct sunspec_chain){0}, &(struct sunspec_options){0}, NULL)};
    loader->storage->profiles = entry;
    if (!entry->profile)
        report_no_memory(loader);
    return entry->profile;
}

void config_replace_profile(struct config *config, const struct config_device *device,
                            struct sdt_profile *profile)
{
    struct loader_profile *entry = ((struct loader_storage *)config)->profiles;

    while (entry->profile != device->profile)
        entry = entry->next;
    sdt_profile_unref(entry->profile);
    entry->profile = ((struct config_device *)device)->profile = profile;
}

struct sdt_profile *loader_profile(struct loader *loader, const cJSON *device)
{
    const struct reader *reader = &loader->reader;
    const char *reference = reader_string(reader, device, "profile");
    const cJSON *node = json_member(device, "profile");
    struct sdt_profile *profile = NULL;

    if (!reference)
        return NULL;
    if (strcmp(reference, SUNSPEC_PROFILE) == 0)
        return add_sunspec(loader);
    errno = 0;
    char *path = sdt_profile_locate(reference, loader->folder);

    if (!path && errno == ENOMEM)
        report_no_memory(loader);
    else if (!path)
        reader_error(reader, node,
                     "no profile \"%s\" is shipped; name one that \"modbus-ipe profiles\" lists, "
                     "or give a path that ends in .json",
                     reference);
    else if (access(path, F_OK) != 0)
        reader_error(reader, node,
                     "there is no profile at %s; correct the path, which starts at this file's "
                     "folder, or make the profile with \"modbus-ipe import\"",
                     path);
    else
        profile = load_once(loader, path);
    free(path);
    return profile;
}

/* A file of that name would claim the resource types of the SunSpec devices. */
static void check_sunspec_name(struct loader *loader, const struct sdt_profile *const *profiles,
                               size_t count)
{
    const struct sdt_profile *file = NULL;
    bool built_in = false;

    for (size_t i = 0; i < count; i++) {
        if (strcmp(profiles[i]->path, SUNSPEC_PROFILE) == 0)
            built_in = true;
        else if (strcmp(profiles[i]->name, SUNSPEC_PROFILE) == 0)
            file = profiles[i];
    }
    if (file && built_in)
        diag_add(loader->reader.problems, file->path, 0,
                 "the built-in profile \"" SUNSPEC_PROFILE "\" is in use too; give this one "
                 "another \"name\"");
}

void loader_check_profiles(struct loader *loader)
{
    const struct loader_profile *first = loader->storage->profiles;
    size_t count = 0;

    for (const struct loader_profile *entry = first; entry; entry = entry->next)
        count++;
    const struct sdt_profile **sound = loader_allocate(loader, count, sizeof(struct sdt_profile *));

    if (!sound)
        return;
    size_t start = count;

    for (const struct loader_profile *entry = first; entry; entry = entry->next) {
        if (entry->profile)
            sound[--start] = entry->profile;
    }
    check_sunspec_name(loader, sound + start, count - start);
    sdt_flex_check_types(sound + start, count - start, loader->reader.problems);
}

void loader_free_storage(struct loader_storage *storage)
{
    for (struct loader_profile *entry = storage->profiles; entry; entry = entry->next)
        sdt_profile_unref(entry->profile);
    while (storage->blocks) {
        struct loader_block *block = storage->blocks;

        storage->blocks = block->next;
        explicit_bzero(block->data, block->size);
        free(block);
    }
    m2m_config_free_texts(storage->cse_texts);
    diag_free(&storage->config.warnings);
    cJSON_Delete(storage->tree);
    free(storage);
}

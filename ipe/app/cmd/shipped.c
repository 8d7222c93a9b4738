#include "ipe/app/cmd/shipped.h"

#include "ipe/app/cmd/cmd.h"
#include "sdt/profile.h"
#include "sdt/sunspec.h"

#include <dirent.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

static int is_profile_file(const struct dirent *entry)
{
    return fnmatch("*.json", entry->d_name, FNM_PERIOD) == 0;
}

static void add_profile(struct shipped *shipped, const char *folder, const char *file,
                        struct diag_list *problems)
{
    struct buf path = {0};

    buf_printf(&path, "%s/%s", folder, file);
    struct sdt_profile *profile = sdt_profile_load(buf_text(&path), problems);

    if (profile)
        shipped->profiles[shipped->count++] = profile;
    buf_free(&path);
}

/* The files' order is another: "a-b.json" comes before "a.json". */
static int by_name(const void *left, const void *right)
{
    return strcmp((*(struct sdt_profile *const *)left)->name,
                  (*(struct sdt_profile *const *)right)->name);
}

struct sdt_profile *shipped_sunspec(void)
{
    const struct sunspec_options options = {false, SUNSPEC_DEFAULT_PERIOD};

    return sunspec_profile(&sunspec_example, &options, NULL);
}

bool shipped_load(struct shipped *shipped)
{
    char *folder = sdt_profile_folder();
    struct dirent **entries = NULL;
    struct diag_list problems = {0};
    int count = folder ? scandir(folder, &entries, is_profile_file, alphasort) : 0;

    *shipped = (struct shipped){0};
    if (count > 0)
        shipped->profiles = calloc((size_t)count + 1, sizeof(struct sdt_profile *));
    for (int i = 0; i < count; i++) {
        if (shipped->profiles)
            add_profile(shipped, folder, entries[i]->d_name, &problems);
        free(entries[i]);
    }
    struct sdt_profile *sunspec = shipped->profiles ? shipped_sunspec() : NULL;

    if (sunspec)
        shipped->profiles[shipped->count++] = sunspec;
    if (shipped->profiles)
        qsort((void *)shipped->profiles, shipped->count, sizeof(struct sdt_profile *), by_name);
    free((void *)entries);
    free(folder);
    cmd_report(&problems);
    if (!shipped->profiles)
        cmd_say(0, "the shipped profiles cannot be found; install modbus-ipe again");
    return shipped->profiles && shipped->count == (size_t)count + 1;
}

void shipped_free(struct shipped *shipped)
{
    for (size_t i = 0; i < shipped->count; i++)
        sdt_profile_unref(shipped->profiles[i]);
    free((void *)shipped->profiles);
}

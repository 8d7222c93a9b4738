#include "sdt/profile.h"

#include "sdt/load/loader.h"
#include "sdt/print.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#define CHECKOUT_DEPTH 4 /* a test program lies in build/tests/unit */

/* Sets `path` to `folder`/`name``suffix`. Whether that exists and is of the type, such as S_IFDIR.
 */
static bool exists(char path[PATH_MAX], const char *folder, const char *name, const char *suffix,
                   mode_t type)
{
    struct stat status;

    return snprintf(path, PATH_MAX, "%s/%s%s", folder, name, suffix) < PATH_MAX &&
           stat(path, &status) == 0 && (status.st_mode & S_IFMT) == type;
}

static bool strip_last_part(char *path)
{
    char *slash = strrchr(path, '/');
    if (slash)
        *slash = '\0';
    return slash != NULL;
}

char *sdt_profile_folder(void)
{
    char place[PATH_MAX] = "";
    char folder[PATH_MAX];

    if (readlink("/proc/self/exe", place, sizeof place - 1) > 0)
        strip_last_part(place);
    /* An installation comes first, since one may be staged inside a checkout. */
    for (int depth = 0; depth < CHECKOUT_DEPTH && strip_last_part(place); depth++) {
        if ((depth == 0 && exists(folder, place, "share/modbus-ipe/profiles", "", S_IFDIR)) ||
            exists(folder, place, "sdt/profiles", "", S_IFDIR))
            return strdup(folder);
    }
    return exists(folder, IPE_DATADIR, "profiles", "", S_IFDIR) ? strdup(folder) : NULL;
}

char *sdt_profile_locate(const char *reference, const char *base_folder)
{
    const char *dot = strrchr(reference, '.');
    if (dot && strcasecmp(dot, ".json") == 0) {
        struct buf path = {0};
        if (reference[0] != '/' && base_folder && base_folder[0] && strcmp(base_folder, ".") != 0)
            buf_printf(&path, "%s/", base_folder);
        buf_puts(&path, reference);
        return buf_take(&path);
    }
    char *folder = reader_is_name(reference) ? sdt_profile_folder() : NULL;
    char path[PATH_MAX];
    bool found = folder && exists(path, folder, reference, ".json", S_IFREG);
    free(folder);
    return found ? strdup(path) : NULL;
}

/* Frees `root`, which is NULL if the text could not be parsed. */
static struct sdt_profile *from_tree(cJSON *root, const char *path, struct diag_list *problems)
{
    struct reader reader = {path, problems};
    struct sdt_profile *profile = root ? load_profile(root, &reader, NULL) : NULL;
    load_drop_tree(root);
    return profile;
}

struct sdt_profile *sdt_profile_load(const char *path, struct diag_list *problems)
{
    return from_tree(json_load_file(path, problems), path, problems);
}

struct sdt_profile *sdt_profile_parse(const char *bytes, size_t length, const char *path,
                                      struct diag_list *problems)
{
    return from_tree(json_load_text(bytes, length, path, problems), path, problems);
}

void sdt_profile_print(struct buf *out, const struct sdt_profile *profile)
{
    print_profile(out, profile, NULL, NULL);
}

bool sdt_profile_equal(const struct sdt_profile *a, const struct sdt_profile *b)
{
    struct buf left = {0};
    struct buf right = {0};
    if (a == b)
        return true;

    sdt_profile_print(&left, a);
    sdt_profile_print(&right, b);
    bool equal = !left.failed && !right.failed && strcmp(buf_text(&left), buf_text(&right)) == 0;
    /* A remapped point may have kept a wider kind than its text gives. */
    for (size_t i = 0; equal && i < a->point_count; i++)
        equal = a->points[i].kind == b->points[i].kind;
    buf_free(&left);
    buf_free(&right);
    return equal;
}

struct sdt_profile *sdt_profile_ref(struct sdt_profile *profile)
{
    atomic_fetch_add(&profile->references, 1);
    return profile;
}

void sdt_profile_unref(struct sdt_profile *profile)
{
    if (profile && atomic_fetch_sub(&profile->references, 1) == 1)
        load_release((struct stored_profile *)profile);
}

#include "ipe/app/backup/site.h"

#include "ipe/app/config/places.h"

#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const struct {
    const char *key;
    bool secret;
} file_keys[] = {
    {"profile", false}, {"ca", false},          {"cert", false},
    {"key", true},      {"passwordFile", true}, {"tokenFile", true},
};

struct visit {
    const struct site *site;
    bool (*call)(void *context, const struct site_file *file);
    void *context;
};

bool site_locate(struct site *site, const char *gateway_path)
{
    char copy[PATH_MAX];

    snprintf(copy, sizeof copy, "%s", gateway_path);
    return realpath(dirname(copy), site->folder) != NULL;
}

const char *site_join(const char *folder, const char *name, char path[PATH_MAX])
{
    bool absolute = name[0] == '/';

    if (snprintf(path, PATH_MAX, "%s%s%s", absolute ? "" : folder, absolute ? "" : "/", name) >=
        PATH_MAX)
        path[0] = '\0';
    return path;
}

const char *site_state_folder(const struct site *site, char path[PATH_MAX])
{
    const char *given = json_string(site->tree, "stateDir");

    return given ? site_join(site->folder, given, path) : places_default_state(site->folder, path);
}

static bool is_shipped_profile(const cJSON *node)
{
    const char *dot = strrchr(node->valuestring, '.');

    return strcmp(node->string, "profile") == 0 && (!dot || strcasecmp(dot, ".json") != 0);
}

static bool visit_file(const struct visit *visit, struct site_file file)
{
    site_join(visit->site->folder, file.name, file.path);
    return visit->call(visit->context, &file);
}

static bool visit_node(const struct visit *visit, const cJSON *node)
{
    if (cJSON_IsString(node) && node->string && !is_shipped_profile(node)) {
        for (size_t i = 0; i < sizeof file_keys / sizeof *file_keys; i++) {
            if (strcmp(node->string, file_keys[i].key) == 0)
                return visit_file(visit, (struct site_file){.name = node->valuestring,
                                                            .secret = file_keys[i].secret});
        }
    }
    for (const cJSON *child = node->child; child; child = child->next) {
        if (!visit_node(visit, child))
            return false;
    }
    return true;
}

bool site_visit(const struct site *site, bool (*visit)(void *context, const struct site_file *file),
                void *context)
{
    const struct visit each = {site, visit, context};

    /* The settings of the CSE that setup-cse installs may hold a broker's password. */
    return visit_node(&each, site->tree) &&
           visit_file(&each,
                      (struct site_file){.name = "acme.ini", .secret = true, .optional = true});
}

#include "ipe/modbus/cache_settings.h"

#include "base/reader.h"
#include "sdt/flex.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define FORMAT_VERSION 1
#define DEFAULT_RATE (10 * USEC_PER_SEC)
#define SHORTEST_RATE_SECONDS 0.001
#define LONGEST_RATE_SECONDS (7 * 86400.0)

void cache_settings_default(struct cache_settings *settings, const struct sdt_profile *profile,
                            bool on)
{
    usec_t rate = USEC_NEVER;
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct sdt_point *point = &profile->points[i];
        settings->monitored[i] = point->module->on_read && point->readable;
        if (settings->monitored[i] && point->period > 0 && point->period < rate)
            rate = point->period;
    }
    settings->on = settings->on_by_default = on;
    settings->refresh_rate = rate == USEC_NEVER ? DEFAULT_RATE : rate;
}

static const struct sdt_point *find_readable(const struct sdt_profile *profile, const char *path)
{
    char module_name[READER_MAX_NAME + 1];
    const char *slash = path ? strchr(path, '/') : NULL;
    if (!slash || slash - path > READER_MAX_NAME)
        return NULL;
    snprintf(module_name, sizeof module_name, "%.*s", (int)(slash - path), path);
    const struct sdt_module *module = sdt_find_module(profile, module_name);
    const struct sdt_point *point = module ? sdt_find_point(module, slash + 1) : NULL;
    return point && point->readable ? point : NULL;
}

static void read_monitored(struct cache_settings *settings, const struct sdt_profile *profile,
                           const struct reader *reader, const cJSON *names, bool strict)
{
    memset(settings->monitored, 0, profile->point_count * sizeof *settings->monitored);
    for (const cJSON *name = names->child; name; name = name->next) {
        const char *path = cJSON_GetStringValue(name);
        const struct sdt_point *point = find_readable(profile, path);
        if (point)
            settings->monitored[point->index] = true;
        else if (strict)
            reader_error(reader, name, "%.140s is not a readable point; give \"module/point\"",
                         path ? path : "an entry of monitoringAttributes");
    }
}

static void read_settings(struct cache_settings *settings, const struct sdt_profile *profile,
                          const struct reader *reader, const cJSON *object, bool strict)
{
    static const char *const keys[] = {"status", "refreshRate", "monitoringAttributes", NULL};
    static const char *const statuses[] = {"off", "on", NULL};
    if (!reader_object(reader, object, SDT_CACHE_PROPERTIES, keys))
        return;
    settings->on = reader_choice(reader, object, "status", statuses, settings->on) == 1;
    double seconds = reader_number(reader, object, "refreshRate", SHORTEST_RATE_SECONDS,
                                   LONGEST_RATE_SECONDS, (double)settings->refresh_rate / 1e6);
    settings->refresh_rate = llround(seconds * 1e6);
    const cJSON *names = reader_list(reader, object, "monitoringAttributes");
    if (names)
        read_monitored(settings, profile, reader, names, strict);
}

static bool parse(struct cache_settings *settings, const struct sdt_profile *profile,
                  const char *text, bool saved, struct diag_list *problems)
{
    const struct reader reader = {.file = SDT_CACHE_PROPERTIES, .problems = problems};
    size_t known = problems->count;
    cJSON *root = json_parse(text, strlen(text));
    const cJSON *object = saved ? json_member(root, SDT_CACHE_PROPERTIES) : root;
    if (!object)
        diag_add(problems, reader.file, 0, "it is not valid JSON; give {\"status\": \"on\", ...}");
    else if (saved && json_number(root, "version") != FORMAT_VERSION)
        diag_add(problems, reader.file, 0, "a newer release saved it; upgrade to use it");
    else
        read_settings(settings, profile, &reader, object, !saved);
    if (saved && cJSON_IsFalse(json_member(root, "onByDefault")) == settings->on_by_default)
        settings->on = settings->on_by_default;
    cJSON_Delete(root);
    return problems->count == known;
}

bool cache_settings_parse(struct cache_settings *settings, const struct sdt_profile *profile,
                          const char *text, struct diag_list *problems)
{
    return parse(settings, profile, text, false, problems);
}

bool cache_settings_parse_saved(struct cache_settings *settings, const struct sdt_profile *profile,
                                const char *text, struct diag_list *problems)
{
    return parse(settings, profile, text, true, problems);
}

void cache_settings_print(struct buf *out, const struct cache_settings *settings,
                          const struct sdt_profile *profile)
{
    buf_printf(out, "{\"status\":\"%s\",\"refreshRate\":%.12g,\"monitoringAttributes\":[",
               settings->on ? "on" : "off", (double)settings->refresh_rate / 1e6);
    for (size_t i = 0; i < profile->point_count; i++) {
        if (!settings->monitored[i])
            continue;
        char path[2 * READER_MAX_NAME + 2];
        snprintf(path, sizeof path, "%s/%s", profile->points[i].module->name,
                 profile->points[i].name);
        buf_json_next(out);
        buf_json_string(out, path);
    }
    buf_puts(out, "]}");
}

void cache_settings_print_saved(struct buf *out, const struct cache_settings *settings,
                                const struct sdt_profile *profile)
{
    buf_printf(out, "{\"version\":%d,\"onByDefault\":%s,\"%s\":", FORMAT_VERSION,
               settings->on_by_default ? "true" : "false", SDT_CACHE_PROPERTIES);
    cache_settings_print(out, settings, profile);
    buf_puts(out, "}");
}

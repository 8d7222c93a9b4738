#include "ipe/app/cmd/target.h"

#include "base/reader.h"
#include "ipe/app/cmd/cmd.h"

#include <stdlib.h>
#include <string.h>

/* `names` holds pointers to the candidates, and is freed. Returns false. */
static bool refuse(const char *owner, const char *what, const char *word, struct buf *names)
{
    const char *end = NULL;
    struct buf remedy = {0};

    if (names->length == 0)
        buf_puts(&remedy, "add one");
    buf_append(names, (const void *)&end, sizeof end);
    if (!names->failed && remedy.length == 0)
        reader_suggest(&remedy, word, (const char *const *)(void *)names->data);
    cmd_say(0, "%s has no %s \"%s\"; %s", owner, what, word, buf_text(&remedy));
    buf_free(&remedy);
    buf_free(names);
    return false;
}

static void add_name(struct buf *names, const char *name)
{
    buf_append(names, (const void *)&name, sizeof name);
}

static bool find_device(const struct config *config, const char *name, struct target *target)
{
    struct buf names = {0};

    for (size_t b = 0; b < config->bus_count; b++) {
        const struct config_bus *bus = &config->buses[b];

        for (size_t d = 0; d < bus->device_count; d++) {
            if (strcmp(bus->devices[d].name, name) == 0) {
                *target = (struct target){.bus = bus, .device = &bus->devices[d]};
                buf_free(&names);
                return true;
            }
            add_name(&names, bus->devices[d].name);
        }
    }
    return refuse("the gateway file", "device", name, &names);
}

static bool find_module(const char *name, struct target *target)
{
    const struct sdt_profile *profile = target->device->profile;
    struct buf names = {0};

    target->module = sdt_find_module(profile, name);
    if (target->module)
        return true;
    for (size_t i = 0; i < profile->module_count; i++)
        add_name(&names, profile->modules[i].name);
    return refuse(target->device->name, "module", name, &names);
}

static bool find_point(const char *name, struct target *target)
{
    const struct sdt_module *module = target->module;
    struct buf names = {0};

    target->point = sdt_find_point(module, name);
    if (target->point)
        return true;
    for (size_t i = 0; i < module->point_count; i++)
        add_name(&names, module->points[i].name);
    return refuse(module->name, "data point", name, &names);
}

bool target_find(const struct config *config, const char *path, size_t length,
                 struct target *target)
{
    char *copy = strndup(path, length);
    char *rest = copy;

    if (!copy) {
        cmd_say(0, "out of memory");
        return false;
    }
    bool found = find_device(config, strsep(&rest, "/"), target);

    if (found && rest && *rest)
        found = find_module(strsep(&rest, "/"), target);
    if (found && rest && *rest)
        found = find_point(rest, target);
    free(copy);
    return found;
}

bool target_covers(const struct target *target, const struct config_device *device,
                   const struct sdt_point *point)
{
    return (!target->device || target->device == device) &&
           (!target->module || target->module == point->module) &&
           (!target->point || target->point == point);
}

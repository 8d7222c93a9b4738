/* A SunSpec model definition in JSON. It gives the order of the points, but neither where a device
 * keeps the model nor how often its groups repeat. */
#include "sdt/import/device.h"

#include "sdt/import/number.h"
#include "sdt/import/words.h"

#include <stdio.h>
#include <string.h>

#define MAX_REPEATS 500

struct walk {
    struct importer *importer;
    long address;
    long groups;
    struct buf open; /* the counts to ask for, as NAME=COUNT */
};

/* The entries of the groups around a point, innermost first, where its scale factor is looked for.
 */
struct scope {
    size_t first;
    size_t end;
    const struct scope *outer;
};

/* With the value that each has where a device does not implement the point. */
static const struct {
    const char *names;
    enum sdt_type type;
    const char *invalid;
} types[] = {
    {"int16 sunssf", SDT_INT16, "0x8000"},
    {"uint16 enum16 bitfield16 count", SDT_UINT16, "0xFFFF"},
    {"raw16", SDT_UINT16, NULL},
    {"acc16", SDT_UINT16, "0"},
    {"int32", SDT_INT32, "0x80000000"},
    {"uint32 enum32 bitfield32", SDT_UINT32, "0xFFFFFFFF"},
    {"acc32", SDT_UINT32, "0"},
    {"int64", SDT_INT64, "0x8000000000000000"},
    {"uint64 bitfield64", SDT_UINT64, "0xFFFFFFFFFFFFFFFF"},
    {"acc64", SDT_UINT64, "0"},
    {"float32", SDT_FLOAT32, NULL},
    {"float64", SDT_FLOAT64, NULL},
    {"string", SDT_STRING, NULL},
};

static void read_symbols(struct importer *importer, struct import_entry *entry, const cJSON *point)
{
    const cJSON *symbols = json_member(point, "symbols");
    struct buf labels = {0};

    if (!symbols)
        return;
    /* A bit's own point could not tell "not implemented", which sets every bit, from an alarm. */
    if (strncmp(device_text(point, "type", ""), "bitfield", strlen("bitfield")) == 0) {
        import_note_loss(importer, entry, "symbols");
        return;
    }
    for (const cJSON *symbol = symbols->child; symbol; symbol = symbol->next) {
        long long value;
        if (device_integer(json_member(symbol, "value"), 0, UINT32_MAX, &value))
            device_add_label(&labels, value, device_text(symbol, "name", ""));
    }
    entry->labels = labels.length ? import_keep(importer, &labels) : NULL;
}

static void read_point(struct walk *walk, const cJSON *point, const char *module)
{
    struct importer *importer = walk->importer;
    struct import_entry *entry = import_add(importer, json_line(point));
    const char *type = device_text(point, "type", "");
    size_t found = 0;
    long long size = 0;

    if (!entry)
        return;
    while (found < sizeof types / sizeof types[0] && !words_is(type, types[found].names))
        found++;
    bool is_known = found < sizeof types / sizeof types[0];
    if (!device_integer(json_member(point, "size"), 1, UINT16_MAX, &size))
        size = is_known ? sdt_type_length(types[found].type) : strcmp(type, "pad") == 0;
    if (size == 0)
        import_ask(importer, TOPIC_LENGTH, entry->line,
                   "this point has no size, so the addresses after it are open; give it one");
    entry->wording = device_keep(importer, device_text(point, "name", ""));
    entry->heading = module;
    entry->table = SDT_HOLDING_REGISTER;
    entry->address = (int)walk->address;
    entry->length = (int)size;
    walk->address += (long)size;
    if (walk->address > UINT16_MAX + 1L)
        import_ask(importer, TOPIC_NUMBERING, entry->line,
                   "the model runs past address 65535; correct --base or --repeat");
    entry->refused = strcmp(type, "pad") == 0;
    if (!is_known ||
        (types[found].type != SDT_STRING && size != sdt_type_length(types[found].type))) {
        import_leave_out(importer, entry, "a profile has no %.20s of %lld registers", type, size);
        return;
    }
    entry->type = types[found].type;
    entry->invalid = types[found].invalid;
    entry->hidden = strcmp(type, "sunssf") == 0;
    if (!entry->hidden && strcmp(device_text(point, "access", "R"), "RW") == 0)
        entry->access = SDT_READ_WRITE;
    entry->label = device_keep(importer, device_text(point, "label", NULL));
    entry->description = device_keep(importer, device_text(point, "desc", NULL));
    device_set_unit(importer, entry, device_text(point, "units", ""));
    read_symbols(importer, entry, point);
}

static void read_factor(struct importer *importer, struct import_entry *entry, const cJSON *factor,
                        const struct scope *scope)
{
    long long power;

    if (device_integer(factor, -SDT_MAX_EXPONENT, SDT_MAX_EXPONENT, &power)) {
        struct decimal scale;
        decimal_from_integer(&scale, 1, false);
        scale.exponent = (int)power;
        decimal_format(&scale, entry->scale);
        return;
    }
    for (; scope && cJSON_IsString(factor); scope = scope->outer) {
        for (size_t i = scope->first; i < scope->end; i++) {
            const struct import_entry *other = &importer->entries[i];
            if (other->hidden && strcmp(other->wording, factor->valuestring) == 0 &&
                !entry->hidden && entry->type != SDT_STRING && !entry->labels) {
                entry->exponent = (int)i;
                return;
            }
        }
    }
    import_leave_out(importer, entry, "the model has no scale factor that fits it");
}

/* A count that the model does not fix goes by the name of the point that holds it, or of the group.
 */
static int count_of(struct walk *walk, const cJSON *group)
{
    const cJSON *count = json_member(group, "count");
    const char *name = device_text(group, "count", device_text(group, "name", "group"));
    char given[8] = "";
    long long fixed = 1;

    if (!count || device_integer(count, 1, MAX_REPEATS, &fixed))
        return (int)fixed;
    if (words_option(walk->importer->options->repeat, name, given, sizeof given) &&
        (strcmp(given, "0") == 0 ||
         (number_count(given) > 0 && number_count(given) <= MAX_REPEATS)))
        return number_count(given);
    if (!words_option(buf_text(&walk->open), name, given, sizeof given))
        buf_printf(&walk->open, "%s%s=COUNT", walk->open.length ? "," : "", name);
    return 1;
}

static void read_group(struct walk *walk, const cJSON *group, const char *module,
                       const struct scope *outer)
{
    struct importer *importer = walk->importer;
    const cJSON *points = json_member(group, "points");
    const cJSON *groups = json_member(group, "groups");
    struct scope scope = {importer->count, 0, outer};

    if (++walk->groups > IMPORT_MAX_ENTRIES)
        import_ask(importer, TOPIC_TOO_MANY, json_line(group),
                   "the model has too many groups; correct --repeat");
    for (const cJSON *point = points ? points->child : NULL; point && !importer->asked;
         point = point->next)
        read_point(walk, point, module);
    scope.end = importer->count;
    size_t index = scope.first;
    for (const cJSON *point = points ? points->child : NULL; point && index < scope.end;
         point = point->next, index++) {
        if (json_member(point, "sf") && !importer->entries[index].refused)
            read_factor(importer, &importer->entries[index], json_member(point, "sf"), &scope);
    }
    for (const cJSON *inner = groups ? groups->child : NULL; inner; inner = inner->next) {
        int count = count_of(walk, inner);
        for (int i = 1; i <= count && !importer->asked; i++) {
            struct buf name = {0};
            buf_printf(&name, "%s%s%s", outer ? module : "", outer ? "_" : "",
                       device_text(inner, "name", "group"));
            if (json_member(inner, "count"))
                buf_printf(&name, "%d", i);
            read_group(walk, inner, import_keep(importer, &name), &scope);
        }
    }
}

/* A module needs a point that is published, and a group may have nothing but scale factors. */
static void show_lone_factors(struct importer *importer)
{
    for (size_t i = 0; i < importer->count; i++) {
        struct import_entry *entry = &importer->entries[i];
        bool is_alone = entry->hidden;
        for (size_t j = 0; j < importer->count && is_alone; j++) {
            const struct import_entry *other = &importer->entries[j];
            is_alone = other->heading != entry->heading || other->hidden || other->refused;
        }
        entry->hidden &= !is_alone;
    }
}

void import_sunspec(struct importer *importer, const char *text)
{
    cJSON *root = json_load_text(text, strlen(text), importer->file, importer->problems);
    const cJSON *group = json_member(root, "group");
    int base = importer->options->base;
    struct walk walk = {.importer = importer, .address = base < 0 ? 0 : base};

    if (root && !cJSON_IsObject(group))
        import_ask(importer, TOPIC_ANY, 0,
                   "this JSON has no \"group\", so it is no SunSpec model; give a file such as "
                   "model_103.json");
    if (!cJSON_IsObject(group)) {
        cJSON_Delete(root);
        return;
    }
    read_group(&walk, group, device_keep(importer, device_text(group, "name", "model")), NULL);
    if (base < 0) {
        import_ask(importer, TOPIC_ANY, 0,
                   "a model has no address of its own; say --base with the zero-based address of "
                   "its ID on your device, such as 40070, or let the profile \"sunspec\" find it");
        import_offer(importer, "--base", "ADDRESS");
    }
    if (walk.open.length > 0) {
        import_ask(importer, TOPIC_ANY, 0,
                   "only the device knows how often some groups repeat; say --repeat %s, with at "
                   "most %d for each",
                   buf_text(&walk.open), MAX_REPEATS);
        import_offer(importer, "--repeat", buf_text(&walk.open));
    }
    buf_free(&walk.open);
    cJSON_Delete(root);
    device_settle(importer);
    show_lone_factors(importer);
}

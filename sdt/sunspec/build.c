/* Writes a chain of models as a profile's text, and loads that, so that it passes every check that
 * a file does. */
#include "sdt/sunspec.h"

#include "sdt/load/loader.h"
#include "sdt/profile.h"
#include "sdt/sunspec/models.h"

#include <stdio.h>
#include <string.h>

#define MAX_BLOCKS 24
#define SETTING_PERIOD (30 * USEC_PER_SEC)
#define FIXED_PERIOD (600 * USEC_PER_SEC)
#define DESCRIPTION "SunSpec inverter, meter or battery, such as Fronius, SolarEdge or Kostal"

static const struct {
    const char *name;
    unsigned length;
    const char *invalid; /* what stands for "not implemented", in JSON */
} types[] = {
    [S16] = {"int16", 1, "-32768"},    [U16] = {"uint16", 1, "-1"},
    [U32] = {"uint32", 2, "-1"},       [U64] = {"uint64", 4, "-1"},
    [ACC32] = {"uint32", 2, "0"},      [ACC64] = {"uint64", 4, "0"},
    [FACTOR] = {"int16", 1, "-32768"}, [F32] = {"float32", 2, "\"0x7FC00000\""},
    [TEXT4] = {"string", 4, "\"\""},   [TEXT8] = {"string", 8, "\"\""},
    [TEXT16] = {"string", 16, "\"\""}, [TEXT32] = {"string", 32, "\"\""},
};

/* One model of a chain, being written. */
struct instance {
    struct buf *out;
    const struct sunspec_options *options;
    const struct sunspec_model *model;
    struct sunspec_link link;
    unsigned header; /* its address */
    bool declaring;
};

static enum sunspec_type type_of(const struct sunspec_model *model,
                                 const struct sunspec_point *point)
{
    return model->floats && point->factor ? F32 : point->type;
}

static unsigned length_of(const struct sunspec_model *model, const struct sunspec_point *point)
{
    return model->floats && point->type == FACTOR ? 0 : types[type_of(model, point)].length;
}

/* Where the point of that name lies among `points`; or their length, for a NULL name. */
static unsigned offset_of(const struct sunspec_model *model, const struct sunspec_point *points,
                          const char *name)
{
    unsigned offset = 0;
    for (; points->name && !(name && strcmp(points->name, name) == 0); points++)
        offset += length_of(model, points);
    return offset;
}

static void begin_point(struct buf *out, const char *name, enum sunspec_type type, unsigned address)
{
    buf_json_next(out);
    buf_printf(out,
               "{\"name\":\"%s\",\"registerType\":\"holdingRegister\",\"address\":%u,"
               "\"type\":\"%s\",\"length\":%u,\"invalid\":%s",
               name, address, types[type].name, types[type].length, types[type].invalid);
}

static void write_point(const struct instance *instance, const struct sunspec_point *point,
                        uint16_t id, unsigned address)
{
    struct buf *out = instance->out;
    char name[SUNSPEC_NAME_SIZE];

    sunspec_point_name(point, id, name);
    begin_point(out, name, type_of(instance->model, point), address);
    buf_json_member(out, "exponent", instance->model->floats ? NULL : point->factor);
    buf_json_member(out, "unit", sunspec_point_unit(point, id));
    buf_json_member(out, "label", point->label);
    buf_printf(out, ",\"writable\":%s%s",
               point->control && instance->options->controls ? "true" : "false",
               point->keys ? "," : "");
    for (const char *letter = point->keys; letter && *letter; letter++)
        buf_append(out, *letter == '\'' ? "\"" : letter, 1);
    buf_puts(out, "}");
}

/* A declaration also needs the name that the point has in the other models of its module. */
static void write_other_spelling(const struct instance *instance, const struct sunspec_point *point,
                                 unsigned address)
{
    char own[SUNSPEC_NAME_SIZE];
    char other[SUNSPEC_NAME_SIZE];

    sunspec_point_name(point, instance->link.id, own);
    for (const struct sunspec_model *model = sunspec_models;
         model < sunspec_models + sunspec_model_count; model++) {
        sunspec_point_name(point, model->first_id, other);
        if (model->points == instance->model->points && strcmp(own, other) != 0) {
            write_point(instance, point, model->first_id, address);
            return;
        }
    }
}

/* Some devices have an older, shorter version of a model. */
static bool is_present(const struct instance *instance, const struct sunspec_point *point,
                       unsigned offset)
{
    const struct sunspec_model *model = instance->model;
    return offset + length_of(model, point) <= instance->link.length &&
           (model->floats || !point->factor ||
            offset_of(model, model->points, point->factor) < instance->link.length);
}

/* Gives the number of points that are not hidden. */
static size_t write_points(const struct instance *instance, const struct sunspec_point *points,
                           unsigned offset)
{
    const struct sunspec_model *model = instance->model;
    unsigned first = instance->header + SUNSPEC_HEADER;
    size_t count = 0;

    for (const struct sunspec_point *point = points; point->name;
         offset += length_of(model, point++)) {
        if (point->type == FACTOR || !is_present(instance, point, offset))
            continue;
        write_point(instance, point, instance->link.id, first + offset);
        if (instance->declaring)
            write_other_spelling(instance, point, first + offset);
        count++;
    }
    offset = 0;
    for (const struct sunspec_point *point = model->points; !model->floats && point->name;
         offset += length_of(model, point++)) {
        if (point->type != FACTOR || !is_present(instance, point, offset))
            continue;
        begin_point(instance->out, point->name, FACTOR, first + offset);
        buf_puts(instance->out, ",\"hidden\":true}");
    }
    /* If a setting or new firmware moves the models, no value is taken from the wrong register. */
    begin_point(instance->out, "header", U32, instance->header);
    buf_printf(instance->out, ",\"hidden\":true,\"expect\":%lu}",
               (unsigned long)instance->link.id << 16 | instance->link.length);
    return count;
}

static usec_t period_at(const struct instance *instance, enum sunspec_rate rate)
{
    usec_t least = rate == RATE_FIXED ? FIXED_PERIOD : rate == RATE_SETTING ? SETTING_PERIOD : 0;
    return instance->options->period > least ? instance->options->period : least;
}

/* `number` follows the name and the label unless it is 0. False if the module would be empty. */
static bool write_module(const struct instance *instance, bool is_block, unsigned number,
                         unsigned offset)
{
    const struct sunspec_model *model = instance->model;
    struct instance part = *instance;
    struct buf points = {0};
    char period[READER_DURATION_SIZE];

    part.out = &points;
    bool any = write_points(&part, is_block ? model->block : model->points, offset) > 0;
    if (any) {
        reader_format_duration(period_at(instance, is_block ? RATE_MEASUREMENT : model->rate),
                               period);
        buf_json_next(instance->out);
        buf_printf(instance->out,
                   "{\"name\":\"%s%.0u\",\"label\":\"%s%s%.0u\",\"description\":\"SunSpec model "
                   "%u\",\"period\":\"%s\",\"dataPoints\":[%s]}",
                   is_block ? model->block_module : model->module, number,
                   is_block ? model->block_label : model->label, number ? " " : "", number,
                   instance->link.id, period, buf_text(&points));
    }
    instance->out->failed |= points.failed;
    buf_free(&points);
    return any;
}

/* `earlier` models have had its module's name. Gives why it is not all there, or NULL. */
static const char *write_model(const struct instance *instance, unsigned earlier)
{
    const struct sunspec_model *model = instance->model;

    if (earlier >= model->most)
        return " (one too many)";
    if (!write_module(instance, false, earlier ? earlier + 1 : 0, 0))
        return " (too short)";
    if (!model->block)
        return NULL;

    unsigned offset = offset_of(model, model->points, NULL);
    unsigned length = offset_of(model, model->block, NULL);
    for (unsigned number = 1; offset + length <= instance->link.length; offset += length) {
        if (number > MAX_BLOCKS)
            return " (after its 24th block)";
        write_module(instance, true, number++, offset);
    }
    return NULL;
}

static const struct sunspec_model *find_model(uint16_t id)
{
    for (size_t i = 0; i < sunspec_model_count; i++) {
        if (id >= sunspec_models[i].first_id && id <= sunspec_models[i].last_id)
            return &sunspec_models[i];
    }
    return NULL;
}

static unsigned count_earlier(const struct sunspec_chain *chain, size_t index,
                              const struct sunspec_model *model)
{
    unsigned count = 0;
    for (size_t i = 0; i < index; i++) {
        const struct sunspec_model *other = find_model(chain->models[i].id);
        count += other && other->points == model->points;
    }
    return count;
}

static struct sdt_profile *build(const struct sunspec_chain *chain,
                                 const struct sunspec_options *options, bool declaring,
                                 struct buf *skipped)
{
    struct diag_list problems = {0};
    struct buf text = {0};
    struct instance instance = {&text, options, NULL, {0}, chain->base + SUNSPEC_HEADER, declaring};

    /* SunSpec demands FC16 of every device, but not FC06. */
    buf_puts(&text, "{\"description\":\"" DESCRIPTION "\",\"rules\":{\"writeFunction\":\"FC16\"},"
                    "\"modules\":[");
    size_t without_modules = text.length;
    for (size_t i = 0; i < chain->count; i++) {
        instance.link = chain->models[i];
        instance.model = find_model(instance.link.id);
        const char *why =
            instance.model ? write_model(&instance, count_earlier(chain, i, instance.model)) : "";
        if (why && skipped)
            buf_printf(skipped, "%s%u%s", skipped->length ? ", " : "", instance.link.id, why);
        instance.header += SUNSPEC_HEADER + instance.link.length;
    }
    bool empty = text.length == without_modules && !text.failed;
    buf_puts(&text, "]}");

    struct sdt_profile *profile = empty
                                      ? load_empty_profile(SUNSPEC_PROFILE, DESCRIPTION)
                                      : sdt_profile_parse(buf_text(&text), strlen(buf_text(&text)),
                                                          SUNSPEC_PROFILE, &problems);
    diag_free(&problems);
    buf_free(&text);
    return profile;
}

struct sdt_profile *sunspec_profile(const struct sunspec_chain *chain,
                                    const struct sunspec_options *options, struct buf *skipped)
{
    return build(chain, options, false, skipped);
}

struct sdt_profile *sunspec_declarations(void)
{
    const struct sunspec_options options = {true, SUNSPEC_DEFAULT_PERIOD};
    struct sunspec_chain chain = {0};

    for (const struct sunspec_model *model = sunspec_models;
         model < sunspec_models + sunspec_model_count; model++) {
        unsigned length = offset_of(model, model->points, NULL);
        if (model->block)
            length += MAX_BLOCKS * offset_of(model, model->block, NULL);
        for (unsigned i = 0; !model->floats && i < model->most; i++)
            chain.models[chain.count++] = (struct sunspec_link){model->last_id, (uint16_t)length};
    }
    return build(&chain, &options, true, NULL);
}

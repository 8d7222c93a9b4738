/* Finds a device's chain of models, and keeps it in this form:
 *
 *   {"version":1,"slaveID":1,"base":40000,"models":[{"id":1,"length":66},{"id":103,"length":50}]}
 */
#include "sdt/sunspec.h"

#include "base/json.h"

#include <string.h>

#define FORMAT_VERSION 1
#define MAX_ATTEMPTS 3
#define BASE_COUNT (sizeof bases / sizeof bases[0])

static const uint16_t bases[] = {40000, 0, 50000};

const struct sunspec_chain sunspec_example = {
    40000,
    8,
    {{1, 66}, {103, 50}, {120, 26}, {123, 24}, {160, 48}, {124, 24}, {1, 65}, {203, 105}}};

/* The address of the header that follows the last model. */
static uint32_t end_of(const struct sunspec_chain *chain)
{
    uint32_t address = chain->base + SUNSPEC_HEADER;
    for (size_t i = 0; i < chain->count; i++)
        address += SUNSPEC_HEADER + chain->models[i].length;
    return address;
}

static bool append(struct sunspec_chain *chain, uint16_t id, uint16_t length)
{
    if (chain->count == SUNSPEC_MAX_MODELS ||
        end_of(chain) + SUNSPEC_HEADER + length > UINT16_MAX + 1U)
        return false;
    chain->models[chain->count++] = (struct sunspec_link){id, length};
    return true;
}

bool sunspec_chain_begins_with(const struct sunspec_chain *chain, const struct sunspec_chain *start)
{
    return chain->base == start->base && chain->count >= start->count &&
           memcmp(chain->models, start->models, start->count * sizeof start->models[0]) == 0;
}

/* Each base is asked for another number of registers, so that a late reply from one cannot pass for
 * the next one's. */
static void try_next_base(struct sunspec_walk *walk)
{
    if (walk->bases_tried == BASE_COUNT) {
        walk->progress = walk->met_silence ? SUNSPEC_FAILED : SUNSPEC_ABSENT;
        return;
    }
    walk->address = walk->chain.base = bases[walk->bases_tried];
    walk->count = (uint16_t)(2 * SUNSPEC_HEADER + walk->bases_tried++);
}

void sunspec_walk_begin(struct sunspec_walk *walk)
{
    *walk = (struct sunspec_walk){.progress = SUNSPEC_WALKING};
    try_next_base(walk);
}

/* `header` is NULL where the device has no registers. Some end their chain so, or with an ID of 0.
 */
static void take_header(struct sunspec_walk *walk, const uint16_t *header)
{
    walk->has_end = header && header[0] == SUNSPEC_END;
    if (!header || walk->has_end || header[0] == 0 || !append(&walk->chain, header[0], header[1]) ||
        end_of(&walk->chain) + SUNSPEC_HEADER > UINT16_MAX + 1U) {
        walk->progress = walk->chain.count > 0 ? SUNSPEC_FOUND : SUNSPEC_ABSENT;
        return;
    }
    walk->address = (uint16_t)end_of(&walk->chain);
    walk->count = SUNSPEC_HEADER;
}

void sunspec_walk_step(struct sunspec_walk *walk, enum sunspec_reply reply, const uint16_t *words)
{
    bool in_chain = walk->chain.count > 0;
    bool lost = reply == SUNSPEC_GARBLED || reply == SUNSPEC_UNANSWERED;

    if (lost && (in_chain || reply == SUNSPEC_GARBLED) && ++walk->attempts < MAX_ATTEMPTS)
        return;
    walk->attempts = 0;
    walk->met_silence |= lost;
    if (in_chain && lost)
        walk->progress = SUNSPEC_FAILED;
    else if (in_chain)
        take_header(walk, reply == SUNSPEC_ANSWERED ? words : NULL);
    else if (reply == SUNSPEC_ANSWERED && words[0] == SUNSPEC_MARKER_HIGH &&
             words[1] == SUNSPEC_MARKER_LOW)
        take_header(walk, words + SUNSPEC_HEADER);
    else
        try_next_base(walk);
}

void sunspec_chain_print(struct buf *out, const struct sunspec_chain *chain, int slave_id)
{
    buf_printf(out, "{\"version\":%d,\"slaveID\":%d,\"base\":%u,\"models\":[", FORMAT_VERSION,
               slave_id, chain->base);
    for (size_t i = 0; i < chain->count; i++) {
        buf_json_next(out);
        buf_printf(out, "{\"id\":%u,\"length\":%u}", chain->models[i].id, chain->models[i].length);
    }
    buf_puts(out, "]}");
}

static bool read_word(const cJSON *object, const char *key, uint16_t *word)
{
    const cJSON *node = json_member(object, key);
    if (!cJSON_IsNumber(node) || !(node->valuedouble >= 0 && node->valuedouble <= UINT16_MAX))
        return false;
    *word = (uint16_t)node->valuedouble;
    return *word == node->valuedouble;
}

bool sunspec_chain_parse(struct sunspec_chain *chain, const char *text, int slave_id)
{
    cJSON *root = text ? json_parse(text, strlen(text)) : NULL;
    const cJSON *models = json_member(root, "models");
    struct sunspec_link model;
    uint16_t number;

    *chain = (struct sunspec_chain){0};
    bool sound = read_word(root, "version", &number) && number == FORMAT_VERSION &&
                 read_word(root, "slaveID", &number) && number == slave_id &&
                 read_word(root, "base", &chain->base) && cJSON_IsArray(models);
    for (const cJSON *node = sound ? models->child : NULL; node && sound; node = node->next)
        sound = read_word(node, "id", &model.id) && read_word(node, "length", &model.length) &&
                append(chain, model.id, model.length);
    cJSON_Delete(root);
    if (!sound)
        chain->count = 0;
    return sound;
}

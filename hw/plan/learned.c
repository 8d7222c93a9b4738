/* The saved form of what has been learned about a slave:
 *
 *   {"version":1,"slaveID":1,"profile":"epever-b","turnaroundMicroseconds":4800,
 *    "limits":{"inputRegister":20},
 *    "gaps":[{"registerType":"inputRegister","from":12564,"to":12570}],
 *    "unreadable":[{"registerType":"coil","from":3,"to":4}]}
 *
 * `to` is one past the last address. */
#include "hw/plan/map.h"

#include "base/json.h"

#include <string.h>

#define FORMAT_VERSION 1
#define MAX_ADDRESS_END 65536
#define MAX_TURNAROUND (60 * 1000 * 1000)

static void save_range(struct buf *out, enum sdt_table table, uint32_t from, uint32_t to)
{
    buf_json_next(out);
    buf_printf(out, "{\"registerType\":\"%s\",\"from\":%u,\"to\":%u}", sdt_table_name(table),
               (unsigned)from, (unsigned)to);
}

void hw_map_save(const struct hw_map *map, int slave_id, struct buf *out)
{
    buf_printf(out, "{\"version\":%d,\"slaveID\":%d,\"profile\":", FORMAT_VERSION, slave_id);
    buf_json_string(out, map->profile->name);
    buf_printf(out, ",\"turnaroundMicroseconds\":%lld,\"limits\":{", (long long)map->turnaround);
    for (int table = 0; table < HW_TABLE_COUNT; table++) {
        if (map->limit[table]) {
            buf_json_key(out, sdt_table_name((enum sdt_table)table));
            buf_printf(out, "%u", map->limit[table]);
        }
    }
    buf_puts(out, "},\"gaps\":[");
    for (size_t i = 1; i < map->count; i++)
        if (map->spans[i].cut)
            save_range(out, map->spans[i].table, map->spans[i - 1].end, map->spans[i].first);
    buf_puts(out, "],\"unreadable\":[");
    for (size_t i = 0; i < map->count; i++)
        if (map->spans[i].unreadable && hw_map_aliases(map, i).first == i)
            save_range(out, map->spans[i].table, map->spans[i].first, map->spans[i].end);
    buf_puts(out, "]}");
}

/* -1 unless the member is a whole number from 0 to `max`. */
static int number_in(const cJSON *object, const char *key, int max)
{
    const cJSON *node = json_member(object, key);
    if (!cJSON_IsNumber(node) || !(node->valuedouble >= 0 && node->valuedouble <= max))
        return -1;
    int number = (int)node->valuedouble;
    return number == node->valuedouble ? number : -1;
}

static bool names(const cJSON *object, const char *key, const char *name)
{
    const char *text = json_string(object, key);
    return text && strcmp(text, name) == 0;
}

static void load_ranges(struct hw_map *map, const cJSON *list, bool gaps)
{
    if (!cJSON_IsArray(list))
        return;
    for (const cJSON *range = list->child; range; range = range->next) {
        uint32_t from = (uint32_t)number_in(range, "from", MAX_ADDRESS_END);
        uint32_t to = (uint32_t)number_in(range, "to", MAX_ADDRESS_END);
        for (size_t i = 0; i < map->count; i++) {
            struct hw_span *span = &map->spans[i];
            bool fits = gaps ? !span->barred && span[-1].end == from && span->first == to
                             : span->first == from && span->end == to;
            if (fits && names(range, "registerType", sdt_table_name(span->table)))
                *(gaps ? &span->cut : &span->unreadable) = true;
        }
    }
}

static void load_facts(struct hw_map *map, const cJSON *root)
{
    int turnaround = number_in(root, "turnaroundMicroseconds", MAX_TURNAROUND);
    map->turnaround = turnaround > 0 ? turnaround : 0;
    for (int table = 0; table < HW_TABLE_COUNT; table++) {
        int limit = number_in(json_member(root, "limits"), sdt_table_name((enum sdt_table)table),
                              MODBUS_MAX_READ_BITS);
        map->limit[table] = (uint16_t)(limit > 0 ? limit : 0);
    }
    load_ranges(map, json_member(root, "gaps"), true);
    load_ranges(map, json_member(root, "unreadable"), false);
    hw_map_revise(map);
}

void hw_map_load(struct hw_map *map, int slave_id, const char *text)
{
    cJSON *root = text ? json_parse(text, strlen(text)) : NULL;
    if (number_in(root, "version", FORMAT_VERSION) == FORMAT_VERSION &&
        number_in(root, "slaveID", UINT8_MAX) == slave_id &&
        names(root, "profile", map->profile->name))
        load_facts(map, root);
    cJSON_Delete(root);
}

#include "sdt/model.h"

#include "sdt/flex.h"

#include <string.h>

const char *const sdt_table_names[] = {"coil", "discreteInput", "holdingRegister", "inputRegister",
                                       NULL};
const char *const sdt_type_names[] = {"bool",  "int16",  "uint16",   "int32",   "uint32",
                                      "int64", "uint64", "float32",  "float64", "string",
                                      "int8",  "uint8",  "int48",    "uint48",  "float16",
                                      "bcd16", "bcd32",  "dateTime", NULL};
const char *const sdt_order_names[] = {"ABCD", "CDAB", "BADC", "DCBA", NULL};
const char *const sdt_format_names[] = {"8N1", "8N2", "8E1", "8E2", "8O1", "8O2", "7E1",
                                        "7E2", "7O1", "7O2", "7N1", "7N2", NULL};

const char *sdt_table_name(enum sdt_table table)
{
    return sdt_table_names[table];
}

const char *sdt_type_name(enum sdt_type type)
{
    return sdt_type_names[type];
}

const char *sdt_order_name(enum sdt_order order)
{
    return sdt_order_names[order];
}

const char *sdt_kind_name(enum sdt_kind kind)
{
    static const char *const names[] = {"boolean", "integer", "float", "string"};
    return names[kind];
}

unsigned sdt_type_length(enum sdt_type type)
{
    static const unsigned lengths[] = {
        [SDT_BOOL] = 1,    [SDT_INT16] = 1,     [SDT_UINT16] = 1,  [SDT_INT32] = 2,
        [SDT_UINT32] = 2,  [SDT_INT64] = 4,     [SDT_UINT64] = 4,  [SDT_FLOAT32] = 2,
        [SDT_FLOAT64] = 4, [SDT_STRING] = 0,    [SDT_INT8] = 1,    [SDT_UINT8] = 1,
        [SDT_INT48] = 3,   [SDT_UINT48] = 3,    [SDT_FLOAT16] = 1, [SDT_BCD16] = 1,
        [SDT_BCD32] = 2,   [SDT_DATE_TIME] = 0,
    };
    return lengths[type];
}

unsigned sdt_point_width(const struct sdt_point *point)
{
    return point->mask ? (unsigned)__builtin_popcount(point->mask) : point->length * 16U;
}

unsigned sdt_point_shift(const struct sdt_point *point)
{
    uint16_t mask =
        sdt_order_swaps_bytes(point->order) ? __builtin_bswap16(point->mask) : point->mask;
    return mask ? (unsigned)__builtin_ctz(mask) : 0;
}

uint16_t sdt_point_address(const struct sdt_point *point, unsigned word)
{
    return point->addresses ? point->addresses[word] : (uint16_t)(point->address + word);
}

struct sdt_range sdt_point_write_range(const struct sdt_point *point)
{
    uint16_t first = point->has_write_address ? point->write_address : point->address;
    return (struct sdt_range){sdt_table_is_bits(point->table) ? SDT_COIL : SDT_HOLDING_REGISTER,
                              first, (uint16_t)(first + point->length - 1)};
}

unsigned sdt_point_word_count(const struct sdt_point *point)
{
    unsigned count = point->length;
    for (size_t i = 0; i < point->input_count; i++)
        count += point->inputs[i]->length;
    return count;
}

static size_t own_ranges(const struct sdt_point *point, struct sdt_range *ranges)
{
    size_t count = 0;
    if (!point->addresses && point->length > 0)
        ranges[count++] = (struct sdt_range){point->table, point->address,
                                             (uint16_t)(point->address + point->length - 1)};
    for (unsigned word = 0; point->addresses && word < point->length; word++) {
        uint16_t address = point->addresses[word];
        if (count > 0 && address == ranges[count - 1].last + 1)
            ranges[count - 1].last = address;
        else
            ranges[count++] = (struct sdt_range){point->table, address, address};
    }
    return count;
}

size_t sdt_point_ranges(const struct sdt_point *point, struct sdt_range ranges[SDT_MAX_WORDS])
{
    size_t count = own_ranges(point, ranges);
    for (size_t i = 0; i < point->input_count; i++)
        count += own_ranges(point->inputs[i], ranges + count);
    return count;
}

static bool is_among(const char *name, const char *const *names)
{
    while (*names && strcmp(name, *names) != 0)
        names++;
    return *names != NULL;
}

bool sdt_resource_name_is_reserved(const char *name)
{
    /* The short ones are oneM2M's virtual resources. */
    static const char *const names[] = {SDT_FAULT_NAME, SDT_READ_NAME, "la",   "ol",
                                        "fopt",         "pcu",         "ntsr", NULL};
    const char *dot = strrchr(name, '.');
    return is_among(name, names) || (dot && strcmp(dot, SDT_RESERVED_SUFFIX) == 0);
}

bool sdt_point_name_is_reserved(const char *name)
{
    /* Of a flexContainer, its instances and its announced copy. */
    static const char *const attributes[] = {
        "aa",  "acpi", "ast", "at",  "cbs",   "ch",  "cnd", "cni", "cr", "cs",  "cstn",
        "ct",  "daci", "dgt", "et",  "fcied", "lbl", "lnk", "loc", "lt", "mbs", "mia",
        "mni", "nl",   "or",  "org", "pi",    "ri",  "rn",  "st",  "ty", NULL,
    };
    /* ACME takes "pvs" for a policy's privileges in a resource of any type. */
    static const char *const others[] = {
        SDT_NODN_PROPERTIES, "dataGenerationTime", SDT_READ_NAME, "la", "ol", "pvs", NULL,
    };
    return is_among(name, attributes) || is_among(name, others);
}

const struct sdt_module *sdt_find_module(const struct sdt_profile *profile, const char *name)
{
    for (size_t i = 0; i < profile->module_count; i++) {
        if (strcmp(profile->modules[i].name, name) == 0)
            return &profile->modules[i];
    }
    return NULL;
}

const struct sdt_point *sdt_find_point(const struct sdt_module *module, const char *name)
{
    for (size_t i = 0; i < module->point_count; i++) {
        if (strcmp(module->points[i].name, name) == 0)
            return &module->points[i];
    }
    return NULL;
}

const struct sdt_point *sdt_find_attribute(const struct sdt_module *module, const char *attribute)
{
    for (size_t i = 0; i < module->point_count; i++) {
        if (strcmp(module->points[i].attribute, attribute) == 0)
            return &module->points[i];
    }
    return NULL;
}

const struct sdt_point *sdt_module_point(const struct sdt_module *module, size_t index)
{
    return index < module->point_count ? &module->points[index]
                                       : &module->hidden[index - module->point_count];
}

const struct sdt_point *sdt_resolve(const struct sdt_profile *profile,
                                    const struct sdt_module *module, const char *path)
{
    size_t length = strcspn(path, "/");

    if (path[length]) {
        module = NULL;
        for (size_t i = 0; !module && i < profile->module_count; i++) {
            const char *name = profile->modules[i].name;
            if (strncmp(name, path, length) == 0 && name[length] == '\0')
                module = &profile->modules[i];
        }
        path += length + 1;
    }
    for (size_t i = 0; module && i < module->point_count + module->hidden_count; i++) {
        if (strcmp(sdt_module_point(module, i)->name, path) == 0)
            return sdt_module_point(module, i);
    }
    return NULL;
}

/* A device's rules, and the checks that need all points at once. */
#include "sdt/load/loader.h"

#include <stdlib.h>
#include <sys/mman.h>

#define ADDRESSES 65536
#define TABLES 4
#define MAX_READ_REGISTERS 125
#define MAX_READ_BITS 2000
#define MAX_WRITE_BITS 1968
#define MAX_RANGES 1024
#define MAX_OVERLAPS 100 /* naming the other point takes a search */

static const char *const rule_keys[] = {
    "bridging", "evenAlignment", "oneValuePerWrite", "maxRegisters", "maxBits",
    "pause",    "writeFunction", "neverRead",        "writeBlocks",  NULL,
};
static const char *const range_keys[] = {"registerType", "first", "last", NULL};
const char *const load_write_functions[] = {"auto",      "FC06",      "FC16", "FC15",
                                            "FC06+FC15", "FC15+FC16", NULL};

/* What is known of one address. A table of these keeps the checks linear in the points. */
struct cell {
    uint16_t written; /* the bits that writable points cover */
    uint16_t block;   /* its write block's index, plus 1 */
    bool never_read;
};

struct checker {
    struct loader *loader;
    struct sdt_rules *rules;
    struct cell (*cells)[ADDRESSES];
    int overlaps;
};

static bool load_range(const struct reader *reader, const cJSON *node, struct sdt_range *range)
{
    if (!reader_object(reader, node, "a range", range_keys))
        return false;
    reader_require(reader, node, "registerType", "\"holdingRegister\"");
    reader_require(reader, node, "first", "\"0x9003\"");
    int table = reader_choice(reader, node, "registerType", sdt_table_names, -1);
    int first = load_address(reader, node, "first");
    int last = json_member(node, "last") ? load_address(reader, node, "last") : first;

    if (table < 0 || first < 0 || last < 0)
        return false;
    if (last < first)
        reader_error(reader, node, "\"last\" comes before \"first\"; swap them");
    *range = (struct sdt_range){(enum sdt_table)table, (uint16_t)first, (uint16_t)last};
    return first <= last;
}

static void mark_never_read(struct checker *checker, const cJSON *node,
                            const struct sdt_range *range, size_t index)
{
    (void)node;
    (void)index;
    for (unsigned address = range->first; address <= range->last; address++)
        checker->cells[range->table][address].never_read = true;
}

static const char *block_fault(const struct checker *checker, const struct sdt_range *range)
{
    const struct sdt_rules *rules = checker->rules;
    bool coils = range->table == SDT_COIL;
    unsigned length = range->last - range->first + 1U;
    unsigned stated = coils ? rules->max_bits : rules->max_registers;

    if (!coils && range->table != SDT_HOLDING_REGISTER)
        return "is in a table that cannot be written; use holdingRegister or coil";
    if (length > (coils ? MAX_WRITE_BITS : SDT_MAX_WORDS) || (stated && length > stated))
        return "does not fit in one request; shorten it, or raise the largest request";
    if (!coils && length > 1 && rules->write_function == SDT_WRITE_FC06_ONLY)
        return "cannot be written by FC06; remove it, or \"writeFunction\"";
    for (unsigned address = range->first; address <= range->last; address++) {
        if (checker->cells[range->table][address].block)
            return "overlaps another; join the two, or part them";
        if (checker->cells[range->table][address].never_read)
            return "is read before it is written, but \"neverRead\" forbids that; change one";
    }
    return NULL;
}

static void mark_block(struct checker *checker, const cJSON *node, const struct sdt_range *range,
                       size_t index)
{
    const char *fault = block_fault(checker, range);
    if (fault) {
        reader_error(&checker->loader->reader, node, "this write block %s", fault);
        return;
    }
    for (unsigned address = range->first; address <= range->last; address++)
        checker->cells[range->table][address].block = (uint16_t)(index + 1);
}

typedef void range_marker(struct checker *, const cJSON *, const struct sdt_range *, size_t);

static const struct sdt_range *load_ranges(struct checker *checker, const cJSON *object,
                                           const char *key, range_marker *mark, size_t *count)
{
    const struct reader *reader = &checker->loader->reader;
    const cJSON *list = reader_list(reader, object, key);
    if (!list)
        return NULL;
    size_t size = (size_t)cJSON_GetArraySize(list);
    if (size > MAX_RANGES) {
        reader_error(reader, list, "\"%s\" has more than %d ranges; join some", key, MAX_RANGES);
        return NULL;
    }
    struct sdt_range *ranges = load_allocate(checker->loader, size, sizeof *ranges);
    for (const cJSON *node = ranges ? list->child : NULL; node; node = node->next) {
        if (!load_range(reader, node, &ranges[*count]))
            continue;
        mark(checker, node, &ranges[*count], *count);
        ++*count;
    }
    return ranges;
}

static void load_settings(const struct reader *reader, const cJSON *node, struct sdt_rules *rules)
{
    rules->no_bridging = !reader_bool(reader, node, "bridging", true);
    rules->even_alignment = reader_bool(reader, node, "evenAlignment", false);
    rules->one_value_a_write = reader_bool(reader, node, "oneValuePerWrite", false);
    rules->max_registers = (uint16_t)reader_integer(
        reader, node, "maxRegisters", rules->even_alignment ? 2 : 1, MAX_READ_REGISTERS, 0);
    rules->max_bits = (uint16_t)reader_integer(reader, node, "maxBits", 1, MAX_READ_BITS, 0);
    rules->pause = reader_duration(reader, node, "pause", 0, 10 * USEC_PER_SEC, 0);
    int functions = reader_choice(reader, node, "writeFunction", load_write_functions, 0);
    rules->write_function = (enum sdt_write_function)(functions % LOAD_WITH_FC15);
    rules->fc15_only = functions >= LOAD_WITH_FC15;
}

/* These give the rule that keeps the point from being read or written, and the remedy; or NULL. */
static const char *read_fault(const struct checker *checker, const struct sdt_point *point)
{
    const struct sdt_rules *rules = checker->rules;
    struct sdt_point alone = *point;
    struct sdt_range ranges[SDT_MAX_WORDS];

    alone.input_count = 0; /* each is checked for itself */
    size_t count = sdt_point_ranges(&alone, ranges);
    for (const struct sdt_range *range = ranges; range < ranges + count; range++) {
        bool padded = rules->even_alignment && point->readable && !sdt_table_is_bits(range->table);
        unsigned first = padded ? range->first & ~1U : range->first;
        unsigned last = padded ? range->last | 1U : range->last;

        if (rules->max_registers && last - first + 1 > rules->max_registers)
            return "does not fit in one request; raise \"maxRegisters\", as a value is never split";
        for (unsigned address = first; point->readable && address <= last; address++) {
            if (checker->cells[range->table][address].never_read)
                return "needs a read that \"neverRead\" forbids; shorten the range, or set "
                       "\"readable\": false";
        }
    }
    return NULL;
}

static const char *write_fault(const struct checker *checker, const struct sdt_point *point)
{
    struct sdt_range range = sdt_point_write_range(point);
    const struct cell *cells = checker->cells[range.table];

    if (point->length > 1 && checker->rules->write_function == SDT_WRITE_FC06_ONLY)
        return "has several registers, which FC06 cannot write at once; set \"writable\": false, "
               "or map each register alone";
    for (unsigned address = range.first; address <= range.last; address++) {
        if (cells[address].block != cells[range.last].block)
            return "lies partly in one of the \"writeBlocks\"; make the block cover all of it";
    }
    if (cells[range.last].block && !point->readable)
        return "is write-only, but \"writeBlocks\" are read before they are written; change one";
    return NULL;
}

static uint16_t covered_bits(const struct sdt_point *point)
{
    return point->mask ? point->mask : UINT16_MAX;
}

static void report_overlap(const struct loader *loader, const struct sdt_point *point)
{
    struct sdt_range own = sdt_point_write_range(point);

    for (const struct sdt_point *other = loader->points; other < point; other++) {
        struct sdt_range range = sdt_point_write_range(other);
        if (!loader->lines[other->index] || !other->writable || range.table != own.table ||
            range.first > own.last || own.first > range.last ||
            !(covered_bits(other) & covered_bits(point)))
            continue;
        diag_add(loader->reader.problems, loader->reader.file, loader->lines[point->index],
                 "%s/%s overlaps %s/%s on line %d, and both are writable; correct an address, or "
                 "set \"writable\": false on one",
                 point->module->name, point->name, other->module->name, other->name,
                 loader->lines[other->index]);
        return;
    }
}

static void check_point(struct checker *checker, const struct sdt_point *point)
{
    const struct loader *loader = checker->loader;
    const char *fault = read_fault(checker, point);
    struct sdt_range range = sdt_point_write_range(point);
    bool overlaps = false;

    if (!fault && point->writable)
        fault = write_fault(checker, point);
    if (fault)
        diag_add(loader->reader.problems, loader->reader.file, loader->lines[point->index],
                 "%s/%s %s", point->module->name, point->name, fault);
    for (unsigned i = 0; point->writable && i < point->length; i++) {
        struct cell *cell = &checker->cells[range.table][range.first + i];
        overlaps |= (cell->written & covered_bits(point)) != 0;
        cell->written |= covered_bits(point);
    }
    if (overlaps && checker->overlaps++ < MAX_OVERLAPS)
        report_overlap(loader, point);
}

void load_rules(struct loader *loader, const cJSON *root)
{
    struct sdt_profile *profile = &loader->stored->profile;
    struct sdt_rules *rules = &profile->rules;
    const cJSON *node = reader_section(&loader->reader, root, "rules", rule_keys);
    /* Unlike calloc, which would clear all of it for each profile, this costs only what is used. */
    size_t size = sizeof(struct cell[TABLES][ADDRESSES]);
    void *cells = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct checker checker = {loader, rules, cells, 0};

    if (cells == MAP_FAILED) {
        loader->out_of_memory = true;
        return;
    }
    load_settings(&loader->reader, node, rules);
    rules->never_read =
        load_ranges(&checker, node, "neverRead", mark_never_read, &rules->never_read_count);
    rules->write_blocks =
        load_ranges(&checker, node, "writeBlocks", mark_block, &rules->write_block_count);
    for (size_t i = 0; i < profile->point_count + profile->hidden_count; i++) {
        if (loader->lines[i])
            check_point(&checker, &profile->points[i]);
    }
    munmap(cells, size);
}

/* The inverter definitions of ha-solarman, and of the older integration that it grew from.
 *
 * An item lists its registers from the least significant, and its value is (raw - offset) x scale.
 */
#include "sdt/import/device.h"

#include "sdt/import/words.h"

#include <stdio.h>
#include <string.h>

#define MAX_TERMS 24
#define READ_HOLDING 3
#define READ_INPUT 4
#define WRITE_ONE 6

enum rule {
    RULE_UNSIGNED = 1,
    RULE_SIGNED,
    RULE_UNSIGNED_WIDE,
    RULE_SIGNED_WIDE,
    RULE_TEXT
};

/* Keys that only concern Home Assistant's display, or for which models an item is shown. */
#define DISPLAY_KEYS                                                                               \
    "name class device_class state_class icon description friendly_name alt digits attribute "     \
    "attributes hidden isstr options entity_category suggested_display_precision translation_key " \
    "mppt l pack "
#define NUMBER_KEYS "registers code scale offset mask bit bitmask divide scale_division magnitude "

struct definition {
    struct importer *importer;
    const cJSON *root;
    const cJSON *group;
    const cJSON *item;
    const cJSON *term; /* of the item's sum, while one is read */
    bool writes_one;
};

/* A member of the item, or else of its group or the defaults. */
static const cJSON *inherited(const struct definition *definition, const char *key)
{
    const cJSON *node = json_member(definition->item, key);

    node = node ? node : json_member(definition->group, key);
    return node ? node : json_member(json_member(definition->root, "default"), key);
}

/* A list in place of a value has one for each variant of the device. The last serves for the rest.
 */
static const cJSON *variant(struct importer *importer, const cJSON *list)
{
    int wanted = importer->options->variant;
    const cJSON *node = list->child;

    if (wanted < 0 && node && node->next) {
        import_ask(importer, TOPIC_VARIANT, device_line(list),
                   "this differs between variants of the device; say --variant 0 for the first in "
                   "each list, 1 for the second, and so on, as ha-solarman's \"mod\" does");
        import_offer(importer, "--variant", cJSON_GetArraySize(list) > 2 ? "0|1|2" : "0|1");
    }
    for (; wanted > 0 && node && node->next; wanted--)
        node = node->next;
    return node;
}

/* Leaves `number` alone if there is no such member. */
static bool read_decimal(struct importer *importer, struct import_entry *entry, const cJSON *object,
                         const char *key, struct decimal *number)
{
    const cJSON *node = json_member(object, key);

    if (!node || (device_decimal(cJSON_IsArray(node) ? variant(importer, node) : node, number) &&
                  number->count <= DECIMAL_FACTOR_DIGITS / 2 + 2))
        return true;
    return import_leave_out(importer, entry, "its \"%s\" is not a plain number", key);
}

static int table_of(const struct definition *definition, const cJSON *source, int address)
{
    const cJSON *node = json_member(source, "code");
    const cJSON *requests = json_member(definition->root, "requests");
    long long code = READ_HOLDING;

    node = node ? node : json_member(definition->term, "code");
    node = node ? node : json_member(definition->item, "code");
    node = node ? node : json_member(definition->group, "code");
    node = cJSON_IsObject(node) ? json_member(node, "read") : node;
    for (const cJSON *request = requests ? requests->child : NULL; request && !node;
         request = request->next) {
        long long end;
        if (device_integer(json_member(request, "start"), 0, address, &end) &&
            device_integer(json_member(request, "end"), address, UINT16_MAX, &end))
            node = json_member(request, json_member(request, "code") ? "code" : "mb_functioncode");
    }
    node = node ? node : json_member(json_member(definition->root, "default"), "code");
    if (node && !device_integer(node, READ_HOLDING, READ_INPUT, &code))
        return SDT_IMPORT_UNSET;
    return code == READ_INPUT ? SDT_INPUT_REGISTER : SDT_HOLDING_REGISTER;
}

static bool read_registers(const struct definition *definition, struct import_entry *entry,
                           const cJSON *source, bool is_text)
{
    struct importer *importer = definition->importer;
    const cJSON *list = json_member(source, "registers");
    bool rising = true;
    bool falling = true;
    long long last = 0;

    if (cJSON_IsArray(list) && cJSON_IsArray(list->child))
        list = variant(importer, list);
    int count = cJSON_IsArray(list) ? cJSON_GetArraySize(list) : 0;
    if (count == 0)
        return import_leave_out(importer, entry, "it has no registers in this variant");
    if (count > (is_text ? SDT_MAX_WORDS : IMPORT_MAX_WORDS))
        return import_leave_out(importer, entry, "it has %d registers", count);
    entry->address = UINT16_MAX;
    for (const cJSON *node = list->child; node; node = node->next) {
        long long address;
        if (!device_integer(node, 0, UINT16_MAX, &address))
            return import_leave_out(importer, entry,
                                    "a register is not a plain number up to 65535");
        rising &= entry->length == 0 || address == last + 1;
        falling &= entry->length == 0 || address == last - 1;
        entry->address = address < entry->address ? (int)address : entry->address;
        entry->length++;
        if (!is_text)
            entry->addresses[count - entry->length] = (int)address;
        last = address;
    }
    if (is_text && !rising)
        return import_leave_out(importer, entry, "its text is not in adjacent registers");
    entry->scattered = !rising && !falling;
    entry->order = !falling && rising && !is_text ? SDT_CDAB : SDT_ABCD;
    entry->table = table_of(definition, source, entry->address);
    return entry->table >= 0 ||
           import_leave_out(importer, entry, "it is not read by function 3 or 4");
}

/* Narrows the entry to the bits of `mask`, which must be a run within one of its registers. */
static bool take_field(struct importer *importer, struct import_entry *entry, uint64_t mask)
{
    int low = __builtin_ctzll(mask);
    int high = 63 - __builtin_clzll(mask);

    if (__builtin_popcountll(mask) != high - low + 1 || low / 16 != high / 16 ||
        high >= 16 * entry->length || sdt_type_is_signed(entry->type))
        return import_leave_out(importer, entry,
                                "its mask is not one field of an unsigned register");
    entry->address = entry->addresses[entry->length - 1 - low / 16];
    entry->length = 1;
    entry->scattered = false;
    entry->type = SDT_UINT16;
    entry->order = SDT_ABCD;
    entry->low_bit = low % 16;
    entry->high_bit = high % 16;
    return true;
}

/* Reads "mask", "bit", "bitmask" and "divide" as one bit field. A mask leaves its bits where they
 * are, whereas a profile shifts a field down, so `weight` gets the factor that makes up for that.
 */
static bool read_field(struct importer *importer, struct import_entry *entry, const cJSON *source,
                       uint64_t *weight)
{
    const cJSON *mask_node = json_member(source, "mask");
    const cJSON *bit_node = json_member(source, "bit");
    const cJSON *bitmask_node = json_member(source, "bitmask");
    const cJSON *divide_node = json_member(source, "divide");
    long long mask = 0;
    long long bit = 0;
    long long divisor = 1;

    *weight = 1;
    divide_node = divide_node ? divide_node : json_member(source, "scale_division");
    if (!mask_node && !bit_node && !bitmask_node && !divide_node)
        return true;
    if ((mask_node && !device_integer(mask_node, 1, INT64_MAX, &mask)) ||
        (bit_node && (mask || !device_integer(bit_node, 0, 62, &bit))) ||
        (bitmask_node && (mask || bit_node || !device_integer(bitmask_node, 1, INT64_MAX, &mask) ||
                          mask & (mask - 1))))
        return import_leave_out(importer, entry, "its masks are not one plain field");
    mask = bit_node ? 1LL << bit : mask;
    /* A division rounds down, so it is exact only as a shift. */
    if (divide_node &&
        (!device_integer(divide_node, 1, INT32_MAX, &divisor) || divisor & (divisor - 1) ||
         bit_node || bitmask_node || json_member(source, "offset") ||
         strcmp(device_text(source, "scale", "1"), "1") != 0))
        return import_leave_out(importer, entry,
                                "its division rounds down, which a scale does not");
    uint64_t field = (mask ? (uint64_t)mask : UINT64_MAX >> (64 - 16 * entry->length)) &
                     ~((uint64_t)divisor - 1);
    if (field == 0)
        return import_leave_out(importer, entry, "its division leaves no bits");
    if (!bit_node && !bitmask_node)
        *weight = (field & (~field + 1)) / (uint64_t)divisor;
    return take_field(importer, entry, field);
}

/* A factor takes the scale of its term if it has none, a term that of its item, and an item that
 * of its group. */
static const cJSON *scale_holder(const struct definition *definition, const cJSON *source)
{
    const cJSON *holders[] = {source, definition->term, definition->item};

    for (size_t i = 0; i < sizeof holders / sizeof holders[0]; i++) {
        if (json_member(holders[i], "scale"))
            return holders[i];
    }
    return definition->group;
}

/* `source` is an item, or one of the terms of a sum. */
static bool read_number(const struct definition *definition, struct import_entry *entry,
                        const cJSON *source, bool is_signed)
{
    static const enum sdt_type types[][IMPORT_MAX_WORDS] = {
        {SDT_UINT16, SDT_UINT32, SDT_UINT48, SDT_UINT64},
        {SDT_INT16, SDT_INT32, SDT_INT48, SDT_INT64},
    };
    struct importer *importer = definition->importer;
    struct decimal scale;
    struct decimal offset = {0};
    struct decimal step;
    uint64_t weight;

    if (!read_registers(definition, entry, source, false))
        return false;
    entry->type = types[is_signed][entry->length - 1];
    entry->magnitude = is_signed && device_flag(source, "magnitude");
    decimal_from_integer(&scale, 1, false);
    bool is_raw = !is_signed && json_member(source, "lookup");
    if (!read_field(importer, entry, source, &weight) ||
        (!is_raw &&
         (!read_decimal(importer, entry, scale_holder(definition, source), "scale", &scale) ||
          !read_decimal(importer, entry, source, "offset", &offset))))
        return false;
    if (scale.count == 0)
        return import_leave_out(importer, entry, "its scale is 0");
    scale.negative ^= is_signed && device_flag(source, "inverted");
    offset.negative = offset.count > 0 && !offset.negative;
    decimal_multiply(&offset, &scale);
    decimal_format(&offset, entry->offset);
    decimal_from_integer(&step, weight, false);
    decimal_multiply(&step, &scale);
    decimal_format(&step, entry->scale);
    return true;
}

/* Adds one term of a sum as a hidden point, and appends its place in the formula. */
static void add_term(const struct definition *definition, size_t sum, const cJSON *term,
                     struct buf *formula)
{
    struct importer *importer = definition->importer;
    struct import_entry *entry = import_add(importer, device_line(term));
    struct buf wording = {0};

    if (!entry)
        return;
    buf_printf(&wording, "%.30s term %zu", importer->entries[sum].wording,
               importer->count - 1 - sum);
    buf_printf(formula, "$%zu", importer->count - 1);
    entry->wording = import_keep(importer, &wording);
    entry->heading = importer->entries[sum].heading;
    entry->hidden = true;
    read_number(definition, entry, term, json_member(term, "signed") != NULL);
    device_note_others(importer, entry, term, NUMBER_KEYS "signed operator multiply mppt l pack");
}

/* The terms are applied from left to right, to a value that starts at 0. */
static void read_sum(struct definition *definition, bool is_signed)
{
    static const char *const operators[] = {"subtract", "multiply", "divide"};
    struct importer *importer = definition->importer;
    const cJSON *terms = json_member(definition->item, "sensors");
    size_t sum = importer->count - 1;
    struct buf formula = {0};
    int count = 0;

    for (const cJSON *term = terms->child; term && count <= MAX_TERMS; term = term->next) {
        const cJSON *list = json_member(term, "registers");
        int operator_index = 3;
        if (cJSON_IsArray(list) && cJSON_IsArray(list->child))
            list = variant(importer, list);
        if (!list || !list->child)
            continue;
        words_look_up(device_text(term, "operator", ""), operators, 3, &operator_index);
        const char *so_far = count++ ? import_keep(importer, &formula) : "0";
        if (operator_index == 1 || operator_index == 2)
            buf_printf(&formula, "(%s) %c (", so_far, "-*/+"[operator_index]);
        else if (count > 1 || operator_index == 0)
            buf_printf(&formula, "%s %c ", so_far, "-*/+"[operator_index]);
        definition->term = term;
        add_term(definition, sum, term, &formula);
        if (json_member(term, "multiply")) {
            buf_puts(&formula, " * ");
            add_term(definition, sum, json_member(term, "multiply"), &formula);
        }
        buf_puts(&formula, operator_index == 1 || operator_index == 2 ? ")" : "");
    }
    definition->term = NULL;
    const char *text = import_keep(importer, &formula);
    if (is_signed && device_flag(definition->item, "inverted"))
        buf_printf(&formula, "0 - (%s)", text);
    else if (!is_signed && json_member(definition->item, "uint"))
        buf_printf(&formula, "max(0, %s)", text);
    importer->entries[sum].formula = formula.length ? import_keep(importer, &formula) : text;
    if (count == 0 || count > MAX_TERMS)
        import_leave_out(importer, &importer->entries[sum], "it has no terms, or too many");
}

/* False if some of the list is not a label for one value. */
static bool read_lookup(struct importer *importer, struct import_entry *entry, const cJSON *list)
{
    struct buf labels = {0};
    bool is_whole = true;

    for (const cJSON *option = list->child; option; option = option->next) {
        const cJSON *key = json_member(option, "key");
        const char *label = device_text(option, "value", "");
        long long value;

        is_whole &= !json_member(option, "mode") && !json_member(option, "default");
        if (device_integer(json_member(option, "bit"), 0, 62, &value))
            device_add_label(&labels, 1LL << value, label);
        else if (device_integer(key, INT64_MIN, INT64_MAX, &value))
            device_add_label(&labels, value, label);
        else
            is_whole &= cJSON_IsArray(key);
        /* Of several values with one label, only the first is ever written. */
        for (const cJSON *each = cJSON_IsArray(key) ? key->child : NULL; each; each = each->next) {
            if (device_integer(each, INT64_MIN, INT64_MAX, &value))
                device_add_label(&labels, value, label);
        }
    }
    entry->labels = labels.length ? import_keep(importer, &labels) : NULL;
    return is_whole && entry->labels;
}

/* ha-solarman writes the values of a switch or a select as they stand, whatever the item's scale.
 */
static bool is_unscaled(const struct import_entry *entry)
{
    return strcmp(entry->scale, "1") == 0 && strcmp(entry->offset, "0") == 0;
}

static void make_bool(struct import_entry *entry)
{
    entry->type = SDT_BOOL;
    entry->scale[0] = '\0';
}

static void read_switch(struct importer *importer, struct import_entry *entry, const cJSON *value)
{
    static const char *const keys[][3] = {{"off", "false", "False"}, {"on", "true", "True"}};
    long long states[] = {0, 1};
    struct buf labels = {0};
    long long bit;
    bool is_plain = !value || cJSON_IsObject(value);

    for (int i = 0; i < 6; i++) {
        const cJSON *node = json_member(value, keys[i / 3][i % 3]);
        is_plain &= !node || device_integer(node, 0, UINT16_MAX, &states[i / 3]);
    }
    bool is_bool = states[0] + states[1] == 1;
    if (!is_plain || entry->length != 1 || entry->low_bit >= 0 ||
        (!is_bool && !is_unscaled(entry)) ||
        (json_member(value, "bit") &&
         (!is_bool || !device_integer(json_member(value, "bit"), 0, 15, &bit)))) {
        import_leave_out(importer, entry, "it is not a plain switch");
        return;
    }
    if (device_integer(json_member(value, "bit"), 0, 15, &bit))
        entry->low_bit = entry->high_bit = (int)bit;
    if (is_bool) {
        make_bool(entry);
        entry->invert = states[0] == 1;
        return;
    }
    device_add_label(&labels, states[0], "off");
    device_add_label(&labels, states[1], "on");
    entry->labels = import_keep(importer, &labels);
}

/* "configurable" has the limits after scaling. Failing that, "range" has them raw. */
static void read_limits(struct importer *importer, struct import_entry *entry, const cJSON *item)
{
    const cJSON *limits = json_member(item, "configurable");
    bool is_raw = !json_member(limits, "min") && !json_member(limits, "max");

    limits = is_raw ? json_member(item, "range") : limits;
    for (int end = 0; end < 2; end++) {
        const char *key = end ? "max" : "min";
        struct decimal number;
        if (json_member(limits, key) && read_decimal(importer, entry, limits, key, &number))
            decimal_format(&number, end ? entry->max : entry->min);
    }
    if (is_raw && !entry->refused)
        import_scale_limits(entry);
}

static void read_platform(struct definition *definition, struct import_entry *entry)
{
    struct importer *importer = definition->importer;
    const cJSON *item = definition->item;
    const cJSON *lookup = json_member(item, "lookup");
    const char *platform =
        device_text(item, "platform", json_member(item, "configurable") ? "number" : "sensor");
    bool has_all_labels = lookup && read_lookup(importer, entry, lookup);
    long long code;

    if (lookup && !has_all_labels)
        import_note_loss(importer, entry, "lookup: default, or several bits");
    if (strcmp(platform, "binary_sensor") == 0 && entry->length == 1 && !lookup &&
        strcmp(entry->offset, "0") == 0) {
        make_bool(entry);
        entry->invert = device_flag(item, "inverted");
    } else if (strcmp(platform, "switch") == 0) {
        read_switch(importer, entry, json_member(item, "value"));
    } else if (strcmp(platform, "number") == 0) {
        read_limits(importer, entry, item);
    }
    if (entry->refused || strcmp(platform, "sensor") == 0 || entry->type == SDT_STRING ||
        (strcmp(platform, "binary_sensor") == 0 && entry->type == SDT_BOOL))
        return;
    if (!words_is(platform, "number select switch") || json_member(item, "writeback") ||
        json_member(item, "display") || json_member(item, "mask") || entry->scattered ||
        entry->table != SDT_HOLDING_REGISTER ||
        (strcmp(platform, "select") == 0 && (!has_all_labels || !is_unscaled(entry)))) {
        import_note(importer, TOPIC_ANY, entry->line,
                    "\"%.80s\" is imported as a value that is only read, not as a %.20s; see "
                    "whether you need more",
                    entry->wording, platform);
        return;
    }
    entry->access = SDT_READ_WRITE;
    definition->writes_one |= device_integer(json_member(inherited(definition, "code"), "write"),
                                             WRITE_ONE, WRITE_ONE, &code);
}

static void read_item(struct definition *definition)
{
    struct importer *importer = definition->importer;
    const cJSON *item = definition->item;
    struct import_entry *entry = import_add(importer, device_line(item));
    size_t index = importer->count - 1;
    long long rule = 0;
    long long seconds;

    if (!entry)
        return;
    entry->wording = device_keep(importer, device_text(item, "name", ""));
    entry->heading = device_keep(importer, device_text(definition->group, "group", "values"));
    entry->description = device_keep(importer, device_text(item, "description", NULL));
    if (device_integer(inherited(definition, "update_interval"), 1, SDT_MAX_PERIOD / USEC_PER_SEC,
                       &seconds))
        entry->period = seconds * USEC_PER_SEC;
    device_integer(json_member(item, "rule"), RULE_UNSIGNED, RULE_TEXT, &rule);
    bool is_signed = rule == RULE_SIGNED || rule == RULE_SIGNED_WIDE;

    if (json_member(item, "disabled")) {
        import_leave_out(importer, entry, "it is disabled");
    } else if (rule == 0) {
        import_leave_out(importer, entry, "its rule %.10s is neither a number nor a text",
                         device_text(item, "rule", "(none)"));
    } else if (rule == RULE_TEXT) {
        entry->type = SDT_STRING;
        read_registers(definition, entry, item, true);
    } else if (cJSON_IsArray(json_member(item, "sensors"))) {
        read_sum(definition, is_signed);
    } else if (read_number(definition, entry, item, is_signed)) {
        read_platform(definition, entry);
    }
    entry = &importer->entries[index];
    if (entry->type != SDT_STRING && (entry->type != SDT_BOOL || entry->formula))
        device_set_unit(importer, entry,
                        device_text(item, "uom", device_text(item, "unit_of_measurement", "")));
    if (entry->formula && (json_member(item, "lookup") || json_member(item, "platform")))
        import_note_loss(importer, entry, json_member(item, "lookup") ? "lookup" : "platform");
    if (json_member(item, "range") && !entry->refused && entry->access == SDT_READ_ONLY)
        import_note_loss(importer, entry, "range");
    device_note_others(importer, entry, item,
                       DISPLAY_KEYS NUMBER_KEYS
                       "rule uom unit_of_measurement update_interval sensors "
                       "lookup platform configurable range value inverted uint");
    device_note_others(importer, entry, definition->group,
                       DISPLAY_KEYS "group items code scale update_interval via_device");
}

void device_read_solarman(struct importer *importer, const cJSON *root)
{
    struct definition definition = {.importer = importer, .root = root};
    bool writes = false;

    for (const cJSON *group = json_member(root, "parameters")->child; group; group = group->next) {
        const cJSON *items = json_member(group, "items");
        definition.group = group;
        for (const cJSON *item = items ? items->child : NULL; item; item = item->next) {
            definition.item = item;
            read_item(&definition);
        }
    }
    for (size_t i = 0; i < importer->count; i++)
        writes |= importer->entries[i].access != SDT_READ_ONLY;
    if (writes && !definition.writes_one)
        importer->write_function = "FC16"; /* as ha-solarman writes, unless it is told otherwise */
    if (json_member(root, "requests") || json_member(json_member(root, "default"), "max_size"))
        import_note(importer, TOPIC_ANY, 0,
                    "the definition's requests are not kept, as the gateway plans its own; if the "
                    "device needs short ones, set \"maxRegisters\" in the profile");
}

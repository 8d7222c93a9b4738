/* The configuration of Home Assistant's Modbus integration: all of it, a list of hubs, one hub, or
 * a list of sensors. A profile is for one slave, so the others are passed over. */
#include "sdt/import/device.h"

#include "sdt/import/words.h"

#include <stdio.h>
#include <string.h>

#define MAX_COPIES 250
#define MAX_SLAVES 64

/* Keys that place an entity, or only concern Home Assistant's display. */
#define COMMON_KEYS                                                                                \
    "name address slave device_address unique_id device_class state_class icon scan_interval "     \
    "lazy_error_count "
#define VALUE_KEYS "input_type data_type count structure swap scale offset precision "
#define PLATFORMS "sensors binary_sensors switches lights fans climates covers"

struct walk {
    struct importer *importer;
    const char *hub;
    const char *platform;
    bool listing_slaves; /* the first pass, which only finds the slaves */

    struct buf slaves; /* "HUB/ID" of each that the options allow, between bars */
    struct buf ids;    /* the same without the hubs */
    int slave_count;
    bool ids_repeat;
    bool writes_one;     /* some entity is written by function 6 */
    bool writes_several; /* or by function 16 */
};

static struct import_entry *add(struct walk *walk, const cJSON *entity, const char *suffix)
{
    struct importer *importer = walk->importer;
    struct import_entry *entry = import_add(importer, device_line(entity));
    struct buf wording = {0};
    long long seconds;

    if (!entry)
        return NULL;
    buf_printf(&wording, "%s%s", device_text(entity, "name", ""), suffix);
    entry->wording = import_keep(importer, &wording);
    entry->heading = device_keep(
        importer, strcmp(walk->platform, "binary_sensors") == 0 ? "binarySensors" : walk->platform);
    entry->length = 1;
    if (device_integer(json_member(entity, "scan_interval"), 1, SDT_MAX_PERIOD / USEC_PER_SEC,
                       &seconds))
        entry->period = seconds * USEC_PER_SEC;
    return entry;
}

static bool read_place(struct importer *importer, struct import_entry *entry, const cJSON *address,
                       const char *table)
{
    long long number;

    if (!device_integer(address, 0, UINT16_MAX, &number))
        return import_leave_out(importer, entry, "its address is not a plain number up to 65535");
    entry->address = (int)number;
    if (!words_table(strcmp(table, "holdings") == 0 ? "holding" : table, &entry->table))
        return import_leave_out(importer, entry, "\"%.40s\" is not a Modbus table", table);
    return true;
}

static bool read_type(struct importer *importer, struct import_entry *entry, const cJSON *entity)
{
    static const char *const swaps[] = {
        [SDT_ABCD] = "none", [SDT_CDAB] = "word", [SDT_BADC] = "byte", [SDT_DCBA] = "word_byte"};
    const char *name = device_text(entity, "data_type", "int16");
    bool is_custom = strcmp(name, "custom") == 0;
    long long count = 0;
    struct words_type type;
    int order;

    name = is_custom ? device_text(entity, "structure", "custom") : name;
    device_integer(json_member(entity, "count"), 1, SDT_MAX_WORDS, &count);
    if (!words_type(name, &type) || type.little || type.any_sign || type.low_bit >= 0 ||
        type.type == SDT_BOOL || type.type == SDT_INT8 || type.type == SDT_UINT8 ||
        (is_custom && !type.in_bytes))
        return import_leave_out(importer, entry, "its type \"%.40s\" is not one plain value", name);
    entry->type = type.type;
    entry->length = type.type == SDT_STRING ? (int)count : (int)sdt_type_length(type.type);
    if (type.any_width && count == 2) {
        entry->type = sdt_type_is_signed(type.type) ? SDT_INT32 : SDT_UINT32;
        entry->length = 2;
    }
    if (count && count != entry->length)
        return import_leave_out(importer, entry, "its count of %lld does not go with its type",
                                count);
    if (!words_look_up(device_text(entity, "swap", "none"), swaps, SDT_DCBA + 1, &order))
        return import_leave_out(importer, entry, "its \"swap\" is not known");
    if (device_flag(entity, "reverse_order"))
        order = SDT_CDAB;
    entry->order = (enum sdt_order)order;
    return true;
}

static bool read_value(struct importer *importer, struct import_entry *entry, const cJSON *entity)
{
    return read_type(importer, entry, entity) &&
           device_number(importer, entry, entity, "scale", entry->scale) &&
           device_number(importer, entry, entity, "offset", entry->offset);
}

/* "virtual_count", formerly "slave_count", repeats an entity at the addresses that follow it. */
static void add_copies(struct importer *importer, const cJSON *entity)
{
    struct import_entry first = importer->entries[importer->count - 1];
    const cJSON *node = json_member(entity, "virtual_count");
    long long count = 0;

    node = node ? node : json_member(entity, "slave_count");
    if (node && !device_integer(node, 0, MAX_COPIES, &count))
        import_note_loss(importer, &first, node->string);
    for (int i = 1; i <= count && !first.refused; i++) {
        struct import_entry *copy = import_add(importer, first.line);
        struct buf wording = {0};
        if (!copy)
            return;
        *copy = first;
        copy->address += i * first.length;
        buf_printf(&wording, "%s %d", first.wording, i);
        copy->wording = import_keep(importer, &wording);
    }
}

static void read_sensor(struct walk *walk, const cJSON *entity)
{
    struct importer *importer = walk->importer;
    struct import_entry *entry = add(walk, entity, "");

    if (!entry ||
        !read_place(importer, entry, json_member(entity, "address"),
                    device_text(entity, "input_type", "holding")) ||
        !read_value(importer, entry, entity))
        return;
    device_set_unit(importer, entry, device_text(entity, "unit_of_measurement", ""));
    entry->invalid = device_keep(importer, device_text(entity, "nan_value", NULL));
    if (entry->invalid && !import_loads_alone(entry, NULL)) {
        entry->invalid = NULL;
        import_note_loss(importer, entry, "nan_value");
    }
    device_note_others(importer, entry, entity,
                       COMMON_KEYS VALUE_KEYS
                       "unit_of_measurement nan_value virtual_count slave_count reverse_order");
    add_copies(importer, entity);
}

static void read_binary_sensor(struct walk *walk, const cJSON *entity)
{
    struct importer *importer = walk->importer;
    struct import_entry *entry = add(walk, entity, "");

    if (!entry || !read_place(importer, entry, json_member(entity, "address"),
                              device_text(entity, "input_type", "coil")))
        return;
    if (!sdt_table_is_bits(entry->table)) {
        entry->low_bit = entry->high_bit = 0;
        import_assume(importer, TOPIC_FLAG, entry->line,
                      "a binary sensor in a register is taken to be its bit 0; if any value but 0 "
                      "means on, remove \"bits\" in the profile");
    }
    device_note_others(importer, entry, entity, COMMON_KEYS "input_type virtual_count slave_count");
    add_copies(importer, entity);
}

/* `values` are those for off and on. Any but 0 and 1 make the point a number with two labels. */
static void set_states(struct importer *importer, struct import_entry *entry,
                       const long long values[2])
{
    struct buf labels = {0};

    if (sdt_table_is_bits(entry->table) ? !values[0] != !values[1] : values[0] + values[1] == 1) {
        entry->invert = values[0] != 0;
        return;
    }
    if (sdt_table_is_bits(entry->table) || values[0] == values[1]) {
        import_leave_out(importer, entry, "it has the same value for on and for off");
        return;
    }
    entry->type = SDT_UINT16;
    device_add_label(&labels, values[0], "off");
    device_add_label(&labels, values[1], "on");
    entry->labels = import_keep(importer, &labels);
}

static bool read_states(const cJSON *object, const char *off, const char *on, long long values[2])
{
    const cJSON *nodes[] = {json_member(object, off), json_member(object, on)};

    return (!nodes[0] || device_integer(nodes[0], 0, UINT16_MAX, &values[0])) &&
           (!nodes[1] || device_integer(nodes[1], 0, UINT16_MAX, &values[1]));
}

/* A switch that is read elsewhere stays one point if it shows the values that it is given. */
static void read_verify(struct walk *walk, const cJSON *entity, const long long commands[2])
{
    struct importer *importer = walk->importer;
    const cJSON *verify = json_member(entity, "verify");
    const cJSON *address = json_member(verify, "address");
    long long states[] = {commands[0], commands[1]};
    struct import_entry *state = add(walk, entity, " state");

    if (!state)
        return;
    struct import_entry *command = state - 1;
    if (!read_states(verify, "state_off", "state_on", states))
        import_leave_out(importer, state, "its states are not two plain numbers");
    else if (read_place(importer, state, address ? address : json_member(entity, "address"),
                        device_text(verify, "input_type", sdt_table_name(command->table))))
        set_states(importer, state, states);
    if (state->refused || memcmp(states, commands, sizeof states) != 0 ||
        sdt_table_is_bits(state->table) != sdt_table_is_bits(command->table)) {
        command->access = SDT_WRITE_ONLY;
        return;
    }
    if (state->table != command->table || state->address != command->address)
        command->write_address = command->address;
    command->table = state->table;
    command->address = state->address;
    importer->count--;
}

static void read_switch(struct walk *walk, const cJSON *entity)
{
    struct importer *importer = walk->importer;
    struct import_entry *entry = add(walk, entity, "");
    const char *write_type = device_text(entity, "write_type", "holding");
    long long commands[] = {0, 1};

    if (!entry || !read_place(importer, entry, json_member(entity, "address"), write_type))
        return;
    entry->access = SDT_READ_WRITE;
    if (read_states(entity, "command_off", "command_on", commands))
        set_states(importer, entry, commands);
    else
        import_leave_out(importer, entry, "its commands are not two plain numbers");
    if (entry->refused)
        return;
    walk->writes_one |= strcmp(write_type, "holding") == 0;
    walk->writes_several |= strcmp(write_type, "holdings") == 0;
    if (strcmp(write_type, "coils") == 0)
        import_note_loss(importer, entry, "write_type: coils");
    device_note_others(importer, entry, entity,
                       COMMON_KEYS "write_type command_on command_off verify");
    if (json_member(entity, "verify"))
        read_verify(walk, entity, commands);
    else
        import_assume(importer, TOPIC_ACCESS, entry->line,
                      "a switch without \"verify\" is read where it is written; if the device "
                      "forbids that, set \"readable\" to false in the profile");
}

static void read_climate(struct walk *walk, const cJSON *entity)
{
    struct importer *importer = walk->importer;
    const char *unit = strchr(device_text(entity, "temperature_unit", "C"), 'F') ? "°F" : "°C";
    struct import_entry *entry = add(walk, entity, " temperature");

    if (!entry)
        return;
    if (read_place(importer, entry, json_member(entity, "address"),
                   device_text(entity, "input_type", "holding")) &&
        read_value(importer, entry, entity) &&
        device_number(importer, entry, entity, "current_temp_scale", entry->scale))
        device_number(importer, entry, entity, "current_temp_offset", entry->offset);
    device_set_unit(importer, entry, unit);

    entry = add(walk, entity, " target temperature");
    if (!entry)
        return;
    entry->access = SDT_READ_WRITE;
    device_set_unit(importer, entry, unit);
    snprintf(entry->min, sizeof entry->min, "5"); /* Home Assistant's own defaults */
    snprintf(entry->max, sizeof entry->max, "35");
    if (!read_place(importer, entry, json_member(entity, "target_temp_register"), "holding") ||
        !read_value(importer, entry, entity) ||
        !device_number(importer, entry, entity, "target_temp_scale", entry->scale) ||
        !device_number(importer, entry, entity, "target_temp_offset", entry->offset) ||
        !device_number(importer, entry, entity, "min_temp", entry->min) ||
        !device_number(importer, entry, entity, "max_temp", entry->max))
        return;
    bool several = device_flag(entity, "target_temp_write_registers");
    walk->writes_several |= several;
    walk->writes_one |= !several && entry->length == 1;
    device_note_others(importer, entry, entity,
                       COMMON_KEYS VALUE_KEYS
                       "temperature_unit target_temp_register target_temp_write_registers min_temp "
                       "max_temp temp_step current_temp_scale current_temp_offset "
                       "target_temp_scale target_temp_offset");
}

static void count_slave(struct walk *walk, const char *id)
{
    char whole[WORDS_KEY_SIZE * 2];
    char alone[WORDS_KEY_SIZE];

    snprintf(whole, sizeof whole, "|%.80s/%.80s|", walk->hub, id);
    snprintf(alone, sizeof alone, "|%.80s|", id);
    if (strstr(buf_text(&walk->slaves), whole) || walk->slave_count == MAX_SLAVES)
        return;
    walk->ids_repeat |= strstr(buf_text(&walk->ids), alone) != NULL;
    buf_puts(&walk->slaves, whole + (walk->slave_count > 0));
    buf_puts(&walk->ids, alone + (walk->slave_count > 0));
    walk->slave_count++;
}

static void read_entity(struct walk *walk, const cJSON *entity)
{
    const char *wanted = walk->importer->options->slave;
    const char *id = device_text(entity, "slave", device_text(entity, "device_address", "1"));
    size_t hub = strlen(walk->hub);

    if (wanted && strncmp(wanted, walk->hub, hub) == 0 && wanted[hub] == '/')
        wanted += hub + 1;
    if (walk->listing_slaves && (!wanted || strcmp(wanted, id) == 0))
        count_slave(walk, id);
    if (walk->listing_slaves || (wanted && strcmp(wanted, id) != 0))
        return;

    if (strcmp(walk->platform, "sensors") == 0) {
        read_sensor(walk, entity);
    } else if (strcmp(walk->platform, "binary_sensors") == 0) {
        read_binary_sensor(walk, entity);
    } else if (strcmp(walk->platform, "climates") == 0) {
        read_climate(walk, entity);
    } else if (strcmp(walk->platform, "covers") != 0) {
        read_switch(walk, entity);
    } else {
        struct import_entry *entry = add(walk, entity, "");
        if (entry)
            import_leave_out(walk->importer, entry, "covers are not imported");
    }
}

static void note_unread(const struct walk *walk, const cJSON *node, const char *reason)
{
    if (!walk->listing_slaves)
        import_note(walk->importer, TOPIC_ANY, device_line(node), "\"%.40s\" is left out, as %s",
                    node->string ? node->string : "-", reason);
}

static void read_hub(struct walk *walk, const cJSON *hub)
{
    /* A list that a hub includes has the entities themselves. */
    if (json_member(hub, "address")) {
        bool is_switch = json_member(hub, "write_type") || json_member(hub, "command_on") ||
                         json_member(hub, "verify");
        walk->platform = is_switch ? "switches" : "sensors";
        import_assume(
            walk->importer, TOPIC_TYPE, device_line(hub),
            "the entities of this list are taken as sensors, unless they have a switch's "
            "keys; if they are others, write a line such as \"binary_sensors:\" above them");
        read_entity(walk, hub);
        return;
    }
    walk->hub = device_text(hub, "name", "modbus_hub");
    for (const cJSON *list = cJSON_IsObject(hub) ? hub->child : NULL; list; list = list->next) {
        if (!words_is(list->string, PLATFORMS)) {
            if (cJSON_IsArray(list))
                note_unread(walk, list, "it is no Modbus platform; see whether you need it");
            continue;
        }
        if (!cJSON_IsArray(list))
            note_unread(walk, list, "it is not a list in this file; import the file that has it");
        walk->platform = list->string;
        for (const cJSON *entity = cJSON_IsArray(list) ? list->child : NULL; entity;
             entity = entity->next)
            read_entity(walk, entity);
    }
}

static void read_hubs(struct walk *walk, const cJSON *root)
{
    const cJSON *hubs = json_member(root, "modbus") ? json_member(root, "modbus") : root;

    for (const cJSON *other = hubs == root ? NULL : root->child; other; other = other->next) {
        if (other != hubs)
            note_unread(walk, other,
                        "it is not under \"modbus\"; see whether it computes or writes values that "
                        "you need");
    }
    if (cJSON_IsString(hubs))
        note_unread(walk, hubs, "it is not a list in this file; import the file that has it");
    if (cJSON_IsObject(hubs))
        read_hub(walk, hubs);
    for (const cJSON *hub = cJSON_IsArray(hubs) ? hubs->child : NULL; hub; hub = hub->next)
        read_hub(walk, hub);
}

static void ask_for_slave(struct walk *walk)
{
    struct buf *list = walk->ids_repeat ? &walk->slaves : &walk->ids;
    struct buf choices = {0};

    buf_printf(&choices, "%.*s", (int)list->length - 2, buf_text(list) + 1);
    import_ask(walk->importer, TOPIC_ANY, 0,
               "the file has several slaves, and a profile is for one; say --slave with one of %s",
               buf_text(&choices));
    import_offer(walk->importer, "--slave", buf_text(&choices));
    buf_free(&choices);
}

void device_read_home_assistant(struct importer *importer, const cJSON *root)
{
    struct walk walk = {.importer = importer, .hub = "", .listing_slaves = true};

    read_hubs(&walk, root);
    walk.listing_slaves = false;
    walk.hub = "";
    if (walk.slave_count > 1)
        ask_for_slave(&walk);
    else if (walk.slave_count == 0 && importer->options->slave)
        import_ask(importer, TOPIC_ANY, 0,
                   "no entity is of that --slave; leave it out, to be shown the choices");
    else
        read_hubs(&walk, root);

    if (walk.writes_several && !walk.writes_one)
        importer->write_function = "FC16";
    else if (walk.writes_several)
        import_note(importer, TOPIC_ANY, 0,
                    "some entities are written by function 6 and some by 16, but a profile has one "
                    "rule; if the device needs 16, set \"writeFunction\" in the profile");
    buf_free(&walk.slaves);
    buf_free(&walk.ids);
}

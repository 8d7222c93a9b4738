#include "ipe/app/outputs/home_assistant.h"

#include "base/members.h"
#include "ipe/app/config/config.h"

#include <ctype.h>
#include <string.h>

/* Home Assistant refuses an entity whose unit does not fit its class. */
static const struct {
    const char *device_class;
    const char *units[5];
} classes[] = {
    {"voltage", {"V", "mV"}},
    {"current", {"A", "mA"}},
    {"power", {"W", "kW"}},
    {"energy", {"Wh", "kWh", "MWh"}},
    {"temperature", {"°C", "°F"}},
    {"frequency", {"Hz", "kHz"}},
    {"apparent_power", {"VA"}},
    {"reactive_power", {"var"}},
    {"duration", {"s", "min", "h", "d"}},
};

static const char *const counter_units[] = {"Wh",    "kWh", "MWh",  "varh",
                                            "kvarh", "VAh", "kVAh", NULL};

/* Words in the name of an amount of energy that is not a counter. */
static const char *const amounts[] = {"capacity", "remaining", "rated", "avail", "Rtg",
                                      "Max",      "Yesterday", "Last",  NULL};

static bool is_among(const char *text, const char *const *list)
{
    while (text && *list && strcmp(text, *list) != 0)
        list++;
    return text && *list;
}

/* An ID may hold only letters, digits, '_' and '-'. Names that differ give IDs that differ. */
static void print_id(struct buf *out, const char *first, const char *second)
{
    for (const char *const *name = (const char *const[]){first, second, NULL}; *name; name++) {
        for (const unsigned char *at = (const unsigned char *)*name; *at; at++)
            buf_printf(out, *at < 0x80 && isalnum(*at) ? "%c" : "_%02x", *at);
        buf_puts(out, name[1] ? "-" : "");
    }
}

void home_assistant_print_topic_prefix(struct buf *out, const struct home_assistant_entity *entity,
                                       bool is_binary)
{
    buf_printf(out, "%s/%s/", entity->discovery_prefix, is_binary ? "binary_sensor" : "sensor");
    print_id(out, entity->prefix, entity->device);
    buf_puts(out, "/");
}

void home_assistant_print_topic(struct buf *out, const struct home_assistant_entity *entity)
{
    home_assistant_print_topic_prefix(out, entity, entity->point->kind == SDT_KIND_BOOLEAN);
    print_id(out, entity->point->module->name, entity->point->name);
    buf_puts(out, "/config");
}

__attribute__((format(printf, 3, 4))) static void print_member(struct buf *out, const char *key,
                                                               const char *format, ...)
{
    struct buf text = {0};
    va_list arguments;
    va_start(arguments, format);
    buf_vprintf(&text, format, arguments);
    va_end(arguments);
    buf_json_member(out, key, members_text(&text));
    buf_free(&text);
}

static bool shows_labels(const struct sdt_point *point)
{
    return point->label_count > 0 && !point->unit && point->kind != SDT_KIND_BOOLEAN;
}

/* A null is rendered as None, which Home Assistant takes for an unknown state. JSON's strings and
 * numbers are Jinja's too, so a label cannot leave its quotes. */
static void print_template(struct buf *out, const struct sdt_point *point)
{
    if (!shows_labels(point)) {
        print_member(out, "value_template", "{{ value_json['%s'] }}", point->name);
        return;
    }
    struct buf labels = {0};
    for (size_t i = 0; i < point->label_count; i++) {
        const char *label = point->labels[i].label;
        buf_printf(&labels, "%s%s: ", i > 0 ? ", " : "", point->labels[i].value);
        buf_json_string(&labels, strcmp(label, "None") == 0 ? "none" : label);
    }
    print_member(out, "value_template", "{{ {%s}.get(value_json['%s'], value_json['%s']) }}",
                 members_text(&labels), point->name, point->name);
    buf_free(&labels);
}

/* NULL for an amount of energy, of which Home Assistant can keep no statistics. */
static const char *state_class_of(const struct sdt_point *point)
{
    if (!is_among(point->unit, counter_units))
        return "measurement";
    for (const char *const *word = amounts; *word; word++) {
        if (strcasestr(point->name, *word))
            return NULL;
    }
    if (point->writable)
        return NULL;
    bool is_net = strncmp(point->name, "net", 3) == 0 || strstr(point->name, "Net");
    return is_net ? "total" : "total_increasing";
}

static const char *device_class_of(const struct sdt_point *point)
{
    const char *class_name = point->module->class_name;
    if (strcmp(point->name, "stateOfCharge") == 0 ||
        (class_name && strcmp(class_name, "battery") == 0 && strcmp(point->name, "level") == 0))
        return strcmp(point->unit, "%") == 0 ? "battery" : NULL;
    for (size_t i = 0; i < sizeof classes / sizeof *classes; i++) {
        if (is_among(point->unit, classes[i].units))
            return classes[i].device_class;
    }
    return NULL;
}

static void print_kind(struct buf *out, const struct sdt_point *point)
{
    if (point->kind == SDT_KIND_BOOLEAN) {
        buf_json_member(out, "payload_on", "True");
        buf_json_member(out, "payload_off", "False");
        buf_json_member(out, "device_class", point->alarm ? "problem" : NULL);
    } else if (point->kind != SDT_KIND_STRING && point->unit) {
        buf_json_member(out, "unit_of_measurement", point->unit);
        buf_json_member(out, "device_class", device_class_of(point));
        buf_json_member(out, "state_class", state_class_of(point));
    } else if (point->kind == SDT_KIND_FLOAT && !shows_labels(point)) {
        buf_json_member(out, "state_class", "measurement");
    }
}

void home_assistant_print_config(struct buf *out, const struct home_assistant_entity *entity)
{
    const struct sdt_point *point = entity->point;
    const struct sdt_module *module = point->module;
    struct buf device_id = {0}, point_id = {0};
    print_id(&device_id, entity->prefix, entity->device);
    print_id(&point_id, module->name, point->name);

    buf_puts(out, "{");
    print_member(out, "name", "%s %s", module->label ? module->label : module->name,
                 point->label ? point->label : point->name);
    print_member(out, "unique_id", "%s-%s", members_text(&device_id), members_text(&point_id));
    print_member(out, "state_topic", "%s/%s/%s", entity->prefix, entity->device, module->name);
    print_template(out, point);
    print_kind(out, point);
    buf_puts(out, ",\"availability_mode\":\"all\",\"availability\":[{");
    print_member(out, "topic", "%s/" CONFIG_STATUS_TOPIC, entity->prefix);
    buf_puts(out, "},{");
    print_member(out, "topic", "%s/%s", entity->prefix, entity->device);
    buf_printf(out, "}],\"device\":{\"identifiers\":[\"%s\"]", members_text(&device_id));
    buf_json_member(out, "name", entity->device_label ? entity->device_label : entity->device);
    buf_json_member(out, "model", entity->profile->name);
    buf_puts(out, "},\"origin\":{\"name\":\"modbus-ipe\",\"sw_version\":\"" IPE_VERSION "\"}}");
    buf_free(&device_id);
    buf_free(&point_id);
}

/* Reads YAML with libyaml, and hands it to the importer of its kind. */
#include "sdt/import/device.h"

#include "base/memory.h"
#include "sdt/import/words.h"

#include <stdio.h>
#include <string.h>
#include <yaml.h>

#define MAX_DEPTH 32
#define MAX_MEMBERS 1000
#define MAX_ANCHORS 2000 /* libyaml compares each with all the others */

/* The tree's size in bytes, with each alias written out. */
#define MAX_TREE_SIZE ((size_t)32 << 20)

struct converter {
    yaml_document_t document;
    size_t size;
    bool too_large;
};

int device_line(const cJSON *node)
{
    return node ? node->valueint : 0;
}

static cJSON *convert_scalar(struct converter *converter, const yaml_node_t *node)
{
    const char *tag = (const char *)node->tag;
    const char *value = (const char *)node->data.scalar.value;
    struct buf text = {0};

    if (tag && tag[0] == '!' && tag[1])
        buf_printf(&text, "%s ", tag);
    if (node->data.scalar.style != YAML_PLAIN_SCALAR_STYLE || !words_is(value, "~ null Null NULL"))
        buf_puts(&text, value);
    converter->size += text.length;
    cJSON *scalar = text.failed ? NULL : cJSON_CreateString(buf_text(&text));
    buf_free(&text);
    return scalar;
}

/* Moves the members that `object` lacks out of `source`, a mapping or a list of them. */
static void merge(cJSON *object, cJSON *source)
{
    for (cJSON *next, *member = source->child; member; member = next) {
        next = member->next;
        if (!member->string)
            merge(object, member);
        else if (!json_member(object, member->string) && cJSON_GetArraySize(object) < MAX_MEMBERS)
            cJSON_AddItemToArray(object, cJSON_DetachItemViaPointer(source, member));
    }
}

static cJSON *convert(struct converter *converter, int index, int depth);

/* As in the programs that read these files, the last of two equal keys holds. */
static void add_members(struct converter *converter, cJSON *object, const yaml_node_t *node,
                        int depth)
{
    const yaml_node_pair_t *pair = node->data.mapping.pairs.start;

    converter->too_large |= node->data.mapping.pairs.top - pair > MAX_MEMBERS;
    for (; pair < node->data.mapping.pairs.top && !converter->too_large; pair++) {
        const yaml_node_t *key = yaml_document_get_node(&converter->document, pair->key);
        const char *name = key->type == YAML_SCALAR_NODE ? (char *)key->data.scalar.value : "?";
        cJSON *value = convert(converter, pair->value, depth + 1);

        converter->size += strlen(name);
        if (strcmp(name, "<<") == 0) {
            merge(object, value);
            cJSON_Delete(value);
            continue;
        }
        cJSON_DeleteItemFromObjectCaseSensitive(object, name);
        if (!cJSON_AddItemToObject(object, name, value))
            memory_exhausted();
    }
}

static cJSON *convert(struct converter *converter, int index, int depth)
{
    const yaml_node_t *node = yaml_document_get_node(&converter->document, index);
    cJSON *made;

    if (node->type == YAML_SCALAR_NODE)
        made = convert_scalar(converter, node);
    else
        made = node->type == YAML_MAPPING_NODE ? cJSON_CreateObject() : cJSON_CreateArray();
    if (!made)
        memory_exhausted();
    made->valueint = (int)node->start_mark.line + 1;
    converter->size += sizeof *made;
    converter->too_large |= depth > MAX_DEPTH || converter->size > MAX_TREE_SIZE;

    if (node->type == YAML_MAPPING_NODE)
        add_members(converter, made, node, depth);
    if (node->type != YAML_SEQUENCE_NODE)
        return made;
    for (const yaml_node_item_t *item = node->data.sequence.items.start;
         item < node->data.sequence.items.top && !converter->too_large; item++)
        cJSON_AddItemToArray(made, convert(converter, *item, depth + 1));
    return made;
}

static void start_parser(yaml_parser_t *parser, const char *text)
{
    if (!yaml_parser_initialize(parser))
        memory_exhausted();
    yaml_parser_set_input_string(parser, (const unsigned char *)text, strlen(text));
}

/* Whether it is one document that libyaml can load in good time. Its errors are found later. */
static bool is_within_limits(const char *text)
{
    yaml_parser_t parser;
    yaml_event_t event;
    int depth = 0;
    int documents = 0;
    int anchors = 0;
    bool more = true;

    start_parser(&parser, text);
    while (more && depth <= MAX_DEPTH && yaml_parser_parse(&parser, &event)) {
        yaml_event_type_t type = event.type;
        depth += type == YAML_MAPPING_START_EVENT || type == YAML_SEQUENCE_START_EVENT;
        depth -= type == YAML_MAPPING_END_EVENT || type == YAML_SEQUENCE_END_EVENT;
        documents += depth == 1 && type == YAML_MAPPING_START_EVENT;
        anchors += (type == YAML_SCALAR_EVENT && event.data.scalar.anchor) ||
                   (type == YAML_MAPPING_START_EVENT && event.data.mapping_start.anchor) ||
                   (type == YAML_SEQUENCE_START_EVENT && event.data.sequence_start.anchor);
        more = type != YAML_STREAM_END_EVENT;
        yaml_event_delete(&event);
    }
    yaml_parser_delete(&parser);
    return depth <= MAX_DEPTH && documents <= 1 && anchors <= MAX_ANCHORS;
}

/* The document as a tree of objects, arrays and strings, with aliases and merge keys resolved. A
 * tagged scalar keeps its tag, as "!secret port". NULL, having asked, if it is bad. */
static cJSON *parse_yaml(struct importer *importer, const char *text)
{
    struct converter converter = {.too_large = !is_within_limits(text)};
    yaml_parser_t parser;
    cJSON *root = NULL;

    start_parser(&parser, text);
    if (!converter.too_large && !yaml_parser_load(&parser, &converter.document)) {
        import_ask(importer, TOPIC_ANY, (int)parser.problem_mark.line + 1,
                   "this is not valid YAML (%s); correct it here",
                   parser.problem ? parser.problem : "out of memory");
    } else if (!converter.too_large) {
        bool has_root = yaml_document_get_root_node(&converter.document) != NULL;
        root = has_root ? convert(&converter, 1, 0) : NULL;
        yaml_document_delete(&converter.document);
    }
    yaml_parser_delete(&parser);
    if (!converter.too_large)
        return root;
    import_ask(importer, TOPIC_ANY, 0,
               "this YAML is too large or too deep with its aliases written out, or has several "
               "documents; keep the part for one device");
    cJSON_Delete(root);
    return NULL;
}

bool import_is_yaml(const char *text)
{
    for (const char *line = text; *line; line += strcspn(line, "\r\n")) {
        char key[24];

        line += strspn(line, " \r\n");
        bool is_item = line[0] == '-' && line[1] == ' ';
        line += is_item ? 1 + strspn(line + 1, " {") : 0;
        size_t length = strspn(line, "abcdefghijklmnopqrstuvwxyz_");
        if (line[length] != ':' || length >= sizeof key)
            continue;
        snprintf(key, sizeof key, "%.*s", (int)length, line);
        if (words_is(key, is_item ? "name address group"
                                  : "modbus parameters sensors binary_sensors switches climates"))
            return true;
    }
    return false;
}

void import_yaml(struct importer *importer, const char *text)
{
    cJSON *root = parse_yaml(importer, text);

    if (json_member(root, "parameters"))
        device_read_solarman(importer, root);
    else if (root)
        device_read_home_assistant(importer, root);
    cJSON_Delete(root);
    device_settle(importer);
}

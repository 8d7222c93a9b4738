#include "bridge/lwm2m/client/client.h"

#include "base/endpoint.h"
#include "base/memory.h"
#include "bridge/lwm2m/variant.h"

#include <stdlib.h>
#include <string.h>

#define SERVER_OBJECT 1
#define DEVICE_OBJECT 3

const char *const lwm2m_policy_names[] = {"None", "Basic256Sha256", "Aes128_Sha256_RsaOaep",
                                          "Aes256_Sha256_RsaPss", NULL};

struct loader {
    const struct adapter_file *file;
    const struct reader *reader;
    struct virtual_client *client;
    size_t capacity;

    /* Most clients name the same folder, so the last one is kept. */
    const char *folder;
    struct lwm2m_model model;
    const cJSON *server_section;
};

bool lwm2m_node_name_parse(const char *text, struct node_name *name)
{
    const char *rest = text;

    *name = (struct node_name){.text = text};
    if (strncmp(text, "nsu=", 4) == 0) {
        /* A URI may hold semicolons itself. */
        for (rest = strchr(text, ';');
             rest && !(rest[1] && strchr("isgb", rest[1]) && rest[2] == '=');)
            rest = strchr(rest + 1, ';');
        if (!rest || rest == text + 4)
            return false;
        name->uri = memory_format("%.*s", (int)(rest - text - 4), text + 4);
        rest++;
    }
    name->is_resolved = !name->uri;
    return UA_NodeId_parse(&name->id, UA_STRING((char *)rest)) == UA_STATUSCODE_GOOD;
}

void lwm2m_node_name_free(struct node_name *name)
{
    free(name->uri);
    UA_NodeId_clear(&name->id);
}

struct tag *lwm2m_tags_within(const struct virtual_client *client, const struct lwm2m_path *path,
                              size_t *count)
{
    size_t low = 0;

    for (size_t high = client->tag_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (lwm2m_path_compare(&client->tags[middle].path, path) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    for (*count = 0; low + *count < client->tag_count &&
                     lwm2m_path_within(&client->tags[low + *count].path, path);)
        ++*count;
    return *count > 0 ? &client->tags[low] : NULL;
}

static struct tag *add_tag(struct loader *loader, struct lwm2m_path path, enum tag_kind kind,
                           const cJSON *source)
{
    struct virtual_client *client = loader->client;

    if (client->tag_count == loader->capacity) {
        loader->capacity += loader->capacity / 2 + 12;
        struct tag *tags = reallocarray(client->tags, loader->capacity, sizeof *tags);
        if (!tags)
            memory_exhausted();
        client->tags = tags;
    }
    struct tag *tag = &client->tags[client->tag_count++];
    *tag = (struct tag){.path = path, .kind = kind, .source = source};
    return tag;
}

static struct lwm2m_value text_value(const char *text)
{
    return lwm2m_value_of_bytes(LWM2M_STRING, text, strlen(text));
}

static void add_constant(struct loader *loader, struct lwm2m_path path, const cJSON *source,
                         struct lwm2m_value value)
{
    struct tag *tag = add_tag(loader, lwm2m_path_cut(path, LWM2M_RESOURCE), TAG_CONSTANT, source);

    lwm2m_records_add(&tag->current.records, path, value);
}

static bool read_path(const struct reader *reader, const cJSON *node, enum lwm2m_depth depth,
                      struct lwm2m_path *path)
{
    const char *text = cJSON_GetStringValue(node);

    if (text && lwm2m_path_parse(text, path) && path->depth == depth)
        return true;
    if (node)
        reader_error(reader, node, "this is not the path of %s; write it like \"%s\"",
                     depth == LWM2M_RESOURCE ? "a resource" : "an object instance",
                     depth == LWM2M_RESOURCE ? "/3303/0/5700" : "/3303/0");
    return false;
}

static void read_node_name(const struct reader *reader, const cJSON *object, const char *key,
                           struct node_name *name)
{
    const char *text = reader_string(reader, object, key);

    if (text && !lwm2m_node_name_parse(text, name))
        reader_error(reader, json_member(object, key),
                     "\"%s\" is not a NodeId; write it like \"ns=2;s=Speed\" or "
                     "\"nsu=urn:plant;i=7\"",
                     text);
}

static void read_arguments(const struct reader *reader, const cJSON *node, struct tag *tag)
{
    const cJSON *list = reader_list(reader, node, "arguments");

    for (const cJSON *item = list ? list->child : NULL; item; item = item->next) {
        const char *name = cJSON_IsString(item) ? item->valuestring : "";
        const UA_DataType *type = UA_TYPES;

        while (type <= &UA_TYPES[UA_TYPES_LOCALIZEDTEXT] && strcmp(type->typeName, name) != 0)
            type++;
        if (type > &UA_TYPES[UA_TYPES_LOCALIZEDTEXT] || !lwm2m_type_from_ua(type))
            reader_error(reader, item,
                         "an argument cannot have this type; use a name such as \"Boolean\", "
                         "\"Int32\", \"Double\" or \"String\"");
        else if (tag->argument_count == LWM2M_ARGUMENT_LIMIT)
            reader_error(reader, item, "LwM2M passes at most %d arguments; remove this tag",
                         LWM2M_ARGUMENT_LIMIT);
        else
            tag->arguments[tag->argument_count++] = type;
    }
}

/* TLV does not tell an integer from a float, so the type must be the one that the LwM2M server
 * expects. Without a description, we know that of our own object and of IPSO's sensor values. */
static enum lwm2m_type usual_type(const struct lwm2m_path *path)
{
    uint16_t id = path->id[2];

    if (path->id[0] == LWM2M_TAG_OBJECT && id % LWM2M_TAG_ARRAYS <= LWM2M_TIME)
        return id % LWM2M_TAG_ARRAYS;
    return id == 5700 || id == 5900 || (id >= 5601 && id <= 5604) ? LWM2M_FLOAT : LWM2M_NONE;
}

static void read_tag(struct loader *loader, const cJSON *node)
{
    static const char *const keys[] = {"node",   "path",      "type", "writable",
                                       "object", "arguments", NULL};
    static const char *const types[] = {"string",  "integer", "unsigned", "float",
                                        "boolean", "opaque",  "time",     NULL};
    const struct reader *reader = loader->reader;
    struct lwm2m_path path;

    if (!reader_object(reader, node, "a tag", keys))
        return;
    reader_require(reader, node, "node", "\"ns=2;s=Temperature\"");
    reader_require(reader, node, "path", "\"/3303/0/5700\"");
    if (!read_path(reader, json_member(node, "path"), LWM2M_RESOURCE, &path))
        return;
    if (path.id[0] < DEVICE_OBJECT)
        reader_error(reader, node, "object %u belongs to LwM2M itself; choose another", path.id[0]);

    bool is_method = json_member(node, "object") || json_member(node, "arguments");
    struct tag *tag = add_tag(loader, path, is_method ? TAG_METHOD : TAG_VARIABLE, node);
    const struct lwm2m_resource *description = lwm2m_object_resource(
        lwm2m_model_find(&loader->model, path.id[0], (struct lwm2m_version){0}), path.id[2]);

    read_node_name(reader, node, "node", &tag->node);
    if (description && description->is_executable != is_method)
        reader_error(reader, node, "%s",
                     is_method ? "this resource is not executable; choose one that is for a method"
                               : "this resource is executable; add the method's \"object\", or "
                                 "choose another resource");
    if (is_method) {
        reader_require(reader, node, "object", "\"ns=2;s=Press\"");
        read_node_name(reader, node, "object", &tag->object);
        read_arguments(reader, node, tag);
        if (json_member(node, "writable") || json_member(node, "type"))
            reader_error(reader, node,
                         "the LwM2M server can always execute a method's tag; remove \"writable\" "
                         "and \"type\", or the whole tag");
        return;
    }
    int stated = reader_choice(reader, node, "type", types, -1);
    tag->type = stated >= 0   ? (enum lwm2m_type)(LWM2M_STRING + stated)
                : description ? description->type
                              : usual_type(&path);
    tag->is_writable =
        reader_bool(reader, node, "writable", !description || description->is_writable);
    tag->current.status = UA_STATUSCODE_BADWAITINGFORINITIALDATA;
}

/* Returns the path of a batch's or a composite's instance, and adds the resource with its name. */
static struct lwm2m_path read_group(struct loader *loader, const cJSON *node, uint16_t object,
                                    int index, uint16_t name_id)
{
    int id = reader_integer(loader->reader, node, "instance", 0, LWM2M_MAX_ID, index);
    struct lwm2m_path path = {{object, (uint16_t)id}, LWM2M_INSTANCE};
    const char *name = reader_string(loader->reader, node, "name");

    add_constant(loader, lwm2m_path_child(path, name_id), node, text_value(name ? name : ""));
    return path;
}

static void read_batch(struct loader *loader, const cJSON *node, int index)
{
    enum {
        NAME,
        MEMBERS,
        VALUES
    };
    static const char *const keys[] = {"instance", "name", "tags", NULL};

    if (!reader_object(loader->reader, node, "a batch", keys))
        return;
    reader_require(loader->reader, node, "tags", "[\"/3303/0/5700\", \"/3304/0/5700\"]");

    struct lwm2m_path instance = read_group(loader, node, LWM2M_BATCH_OBJECT, index, NAME);
    const cJSON *list = reader_list(loader->reader, node, "tags");
    struct tag *members = add_tag(loader, lwm2m_path_child(instance, MEMBERS), TAG_CONSTANT, node);
    struct lwm2m_records *paths = &members->current.records;

    if (list && !list->child)
        reader_error(loader->reader, list, "the batch is empty; list the paths of its tags");
    for (const cJSON *item = list ? list->child : NULL; item; item = item->next) {
        struct lwm2m_path path;
        char text[LWM2M_PATH_SIZE];
        if (read_path(loader->reader, item, LWM2M_RESOURCE, &path))
            lwm2m_records_add(paths, lwm2m_path_child(members->path, (uint16_t)paths->count),
                              text_value(lwm2m_path_format(&path, text)));
    }
    add_tag(loader, lwm2m_path_child(instance, VALUES), TAG_BATCH, node)->is_writable = true;
}

static void read_composite(struct loader *loader, const cJSON *node, int index)
{
    enum {
        APPLICATION_TYPE = 5750,
        FIRST_LINK = 7100
    };
    static const char *const keys[] = {"input", "setpoint", "output", "instance", "name", NULL};
    int links = 0;

    if (!reader_object(loader->reader, node, "a composite", keys))
        return;
    struct lwm2m_path instance =
        read_group(loader, node, LWM2M_COMPOSITE_OBJECT, index, APPLICATION_TYPE);
    for (uint16_t i = 0; i < 3; i++) {
        const cJSON *member = json_member(node, keys[i]);
        struct lwm2m_path target;
        links += member != NULL;
        if (read_path(loader->reader, member, LWM2M_INSTANCE, &target))
            add_constant(
                loader, lwm2m_path_child(instance, FIRST_LINK + i), member,
                (struct lwm2m_value){.type = LWM2M_LINK, .link = {target.id[0], target.id[1]}});
    }
    if (links == 0)
        reader_error(loader->reader, node,
                     "the composite links nothing; add \"input\", \"setpoint\" or \"output\"");
}

/* Adds a constant, unless the file has a tag for that resource. */
static void add_default(struct loader *loader, const char *text, struct lwm2m_value value)
{
    struct lwm2m_path path;

    lwm2m_path_parse(text, &path);
    for (size_t i = 0; i < loader->client->tag_count; i++) {
        if (lwm2m_path_within(&path, &loader->client->tags[i].path)) {
            lwm2m_value_free(&value);
            return;
        }
    }
    add_constant(loader, path, NULL, value);
}

/* Every client must have a Server object and a Device object. */
static void add_mandatory_objects(struct loader *loader)
{
    enum {
        UPDATE_TRIGGER = 8
    };
    const struct virtual_client *client = loader->client;
    const char *url = client->session.settings.url;
    int64_t lifetime = client->registration.lifetime / USEC_PER_SEC;

    add_default(loader, "/1/0/0", (struct lwm2m_value){.type = LWM2M_INTEGER, .integer = 1});
    add_default(loader, "/1/0/1", (struct lwm2m_value){.type = LWM2M_INTEGER, .integer = lifetime});
    add_default(loader, "/1/0/6", (struct lwm2m_value){.type = LWM2M_BOOLEAN});
    add_default(loader, "/1/0/7", text_value("U"));
    add_tag(loader, (struct lwm2m_path){{SERVER_OBJECT, 0, UPDATE_TRIGGER}, LWM2M_RESOURCE},
            TAG_TRIGGER, NULL);
    add_default(loader, "/3/0/0", text_value("ipe-bridge"));
    add_default(loader, "/3/0/1", text_value(url ? url : ""));
    add_default(loader, "/3/0/11/0", (struct lwm2m_value){.type = LWM2M_INTEGER});
    add_default(loader, "/3/0/16", text_value("U"));
}

static int compare_tags(const void *a, const void *b)
{
    return lwm2m_path_compare(a, b);
}

/* The list of members is the tag before the batch's values. */
static void link_batch(struct loader *loader, struct tag *batch)
{
    const struct lwm2m_records *paths = &batch[-1].current.records;
    uint64_t mark = ++loader->client->last_mark;

    batch->members = memory_zeroed(paths->count + 1, sizeof(struct tag *));
    for (size_t i = 0; i < paths->count; i++) {
        const char *text = paths->items[i].value.bytes;
        struct lwm2m_path path;
        size_t count;

        lwm2m_path_parse(text, &path);
        struct tag *member = lwm2m_tags_within(loader->client, &path, &count);
        if (!member || member->kind != TAG_VARIABLE) {
            reader_error(loader->reader, batch->source,
                         "%s is not the path of a variable; add it to the client's \"tags\"", text);
        } else if (member->mark == mark) {
            reader_error(loader->reader, batch->source, "%s is in the batch twice; remove one",
                         text);
        } else {
            member->mark = mark;
            batch->members[batch->member_count++] = member;
        }
    }
}

/* Sorts the tags, and checks what batches and composites refer to. */
static void link_tags(struct loader *loader)
{
    struct virtual_client *client = loader->client;
    char text[LWM2M_PATH_SIZE];
    bool is_unique = true;

    qsort(client->tags, client->tag_count, sizeof *client->tags, compare_tags);
    for (struct tag *tag = client->tags + 1; tag < client->tags + client->tag_count; tag++) {
        if (compare_tags(tag - 1, tag) != 0)
            continue;
        reader_error(loader->reader, tag->source ? tag->source : tag[-1].source,
                     "the path %s is used twice; give each its own",
                     lwm2m_path_format(&tag->path, text));
        is_unique = false;
    }
    for (struct tag *tag = client->tags; is_unique && tag < client->tags + client->tag_count;
         tag++) {
        const struct lwm2m_record *constant = tag->current.records.items;
        size_t count;

        if (tag->kind == TAG_BATCH)
            link_batch(loader, tag);
        if (!constant || constant->value.type != LWM2M_LINK)
            continue;
        struct lwm2m_path target = {{constant->value.link.object, constant->value.link.instance},
                                    LWM2M_INSTANCE};
        if (!lwm2m_tags_within(client, &target, &count))
            reader_error(loader->reader, tag->source, "no tag lies in %s; add one to \"tags\"",
                         lwm2m_path_format(&target, text));
    }
}

bool lwm2m_is_opcua_url(const char *url)
{
    static const char scheme[] = "opc.tcp://";
    char host[ENDPOINT_HOST_SIZE];
    int port;

    return strncmp(url, scheme, strlen(scheme)) == 0 &&
           endpoint_parse(url + strlen(scheme), strcspn(url + strlen(scheme), "/"), host, &port);
}

static void read_session(struct loader *loader, const cJSON *node)
{
    static const char *const keys[] = {"url",     "security", "mode",     "user", "passwordFile",
                                       "timeout", "interval", "sampling", NULL};
    static const char *const modes[] = {"SignAndEncrypt", "Sign", NULL};
    const struct reader *reader = loader->reader;
    struct session *session = &loader->client->session;
    struct session_settings *settings = &session->settings;

    reader_require(reader, node, "opcua", "{\"url\": \"opc.tcp://192.168.0.10:4840\"}");
    const cJSON *section = reader_section(reader, node, "opcua", keys);
    reader_require(reader, section, "url", "\"opc.tcp://192.168.0.10:4840\"");
    settings->url = reader_string(reader, section, "url");
    if (settings->url && !lwm2m_is_opcua_url(settings->url))
        reader_error(reader, json_member(section, "url"),
                     "\"%s\" is not an OPC UA URL; write it like \"opc.tcp://192.168.0.10:4840\"",
                     settings->url);

    int policy = reader_choice(reader, section, "security", lwm2m_policy_names, -1);
    settings->policy = policy < 0 ? NULL : lwm2m_policy_names[policy];
    settings->only_signs = reader_choice(reader, section, "mode", modes, 0) == 1;
    if (policy == 0 && json_member(section, "mode"))
        reader_error(reader, section, "the security \"None\" has no mode; remove \"mode\"");
    settings->user = reader_string(reader, section, "user");
    if (settings->user)
        reader_require(reader, section, "passwordFile", "\"press.password\"");
    if (json_member(section, "passwordFile"))
        reader_require(reader, section, "user", "\"bridge\"");
    settings->password = lwm2m_read_secret(loader->file, section, "passwordFile");
    settings->timeout = reader_duration(reader, section, "timeout", USEC_PER_SEC, 60 * USEC_PER_SEC,
                                        5 * USEC_PER_SEC);
    session->interval = reader_duration(reader, section, "interval", USEC_PER_MS,
                                        3600 * USEC_PER_SEC, 100 * USEC_PER_MS);
    session->sampling =
        reader_duration(reader, section, "sampling", 0, 3600 * USEC_PER_SEC, session->interval);
}

static void read_registration(struct loader *loader, const cJSON *node)
{
    const struct reader *reader = loader->reader;
    struct client_registration *registration = &loader->client->registration;

    reader_require(reader, node, "server", "\"coaps://lwm2m.example:5684\"");
    const char *url = registration->url_text = reader_string(reader, node, "server");
    registration->has_key =
        lwm2m_read_key(loader->file, node, loader->client->endpoint, &registration->key);
    registration->lifetime = reader_duration(reader, node, "lifetime", 2 * USEC_PER_SEC,
                                             86400 * USEC_PER_SEC, 120 * USEC_PER_SEC);
    if (!url)
        return;
    if (!coap_url_parse(url, &registration->url))
        reader_error(reader, json_member(node, "server"),
                     "\"%s\" is not an LwM2M server's URL; write it like \"coaps://host:5684\" or "
                     "\"coap://host:5683\"",
                     url);
    else if (registration->url.secure)
        reader_require(reader, node, "keyFile", "\"press.key\"");
    else if (registration->has_key)
        reader_error(reader, json_member(node, "server"),
                     "a coap:// URL would not use the key; write coaps://, or remove \"keyFile\"");
}

/* A client without "objects" uses those of the "lwm2m" section, which reports their problems. */
static void read_model(struct loader *loader, const cJSON *node)
{
    bool is_own = json_member(node, "objects") != NULL;
    const cJSON *owner = is_own ? node : loader->server_section;
    const char *folder = json_string(owner, "objects");
    struct diag_list told_already = {0};
    struct adapter_file file = *loader->file;

    if (folder && loader->folder && strcmp(folder, loader->folder) == 0)
        return;
    if (!is_own)
        file.reader.problems = &told_already;
    lwm2m_model_free(&loader->model);
    loader->folder = folder;
    lwm2m_read_objects(&file, owner, &loader->model);
    diag_free(&told_already);
}

static void read_client(struct loader *loader, const cJSON *node)
{
    static const char *const keys[] = {"endpoint",   "opcua",    "server", "identity",
                                       "keyFile",    "lifetime", "tags",   "batches",
                                       "composites", "objects",  NULL};
    const struct reader *reader = loader->reader;
    int index = 0;

    if (!reader_object(reader, node, "a virtual client", keys))
        return;
    loader->client->endpoint = lwm2m_read_endpoint(loader->file, node);
    read_session(loader, node);
    read_registration(loader, node);
    read_model(loader, node);

    reader_require(reader, node, "tags", "[{\"node\": \"ns=2;s=T\", \"path\": \"/3303/0/5700\"}]");
    const cJSON *list = reader_list(reader, node, "tags");
    for (const cJSON *item = list ? list->child : NULL; item; item = item->next)
        read_tag(loader, item);
    list = reader_list(reader, node, "batches");
    for (const cJSON *item = list ? list->child : NULL; item; item = item->next)
        read_batch(loader, item, index++);
    list = reader_list(reader, node, "composites");
    index = 0;
    for (const cJSON *item = list ? list->child : NULL; item; item = item->next)
        read_composite(loader, item, index++);
    add_mandatory_objects(loader);
    link_tags(loader);
}

static const cJSON *sibling(const cJSON *member, const char *key)
{
    /* cJSON's first member points back to the last. */
    for (const cJSON *other = member->prev; other && other != member; other = other->prev)
        if (other->string && strcmp(other->string, key) == 0)
            return other;
    return NULL;
}

static bool registers_as_same(const struct virtual_client *a, const struct virtual_client *b)
{
    return a->endpoint && b->endpoint && strcmp(a->endpoint, b->endpoint) == 0 &&
           a->registration.url.port == b->registration.url.port &&
           strcmp(a->registration.url.host, b->registration.url.host) == 0;
}

void lwm2m_clients_load(struct virtual_clients *clients, const struct adapter_file *file,
                        const cJSON *section)
{
    struct loader loader = {.file = file, .reader = &file->reader};

    if (!cJSON_IsArray(section)) {
        reader_error(&file->reader, section, "\"virtualClients\" is not a list; put it in [ ]");
        return;
    }
    loader.server_section = sibling(section, "lwm2m");
    clients->items = memory_zeroed((size_t)cJSON_GetArraySize(section) + 1, sizeof *clients->items);
    for (const cJSON *node = section->child; node; node = node->next) {
        loader.client = &clients->items[clients->count++];
        loader.capacity = 0;
        read_client(&loader, node);
        for (const struct virtual_client *other = clients->items; other < loader.client; other++)
            if (registers_as_same(other, loader.client))
                reader_error(&file->reader, node,
                             "another client registers there as \"%s\"; give each its own endpoint",
                             other->endpoint);
    }
    lwm2m_model_free(&loader.model);
}

void lwm2m_clients_free(struct virtual_clients *clients)
{
    for (size_t i = 0; i < clients->count; i++) {
        struct virtual_client *client = &clients->items[i];
        for (size_t k = 0; k < client->tag_count; k++) {
            struct tag *tag = &client->tags[k];
            lwm2m_node_name_free(&tag->node);
            lwm2m_node_name_free(&tag->object);
            lwm2m_records_free(&tag->current.records);
            lwm2m_records_free(&tag->fetched.records);
            free(tag->members);
        }
        free(client->tags);
        free(client->session.settings.password);
        lwm2m_key_free(&client->registration.key);
    }
    free(clients->items);
}

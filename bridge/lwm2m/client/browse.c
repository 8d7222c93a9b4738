/* The command `browse`. It is short-lived, so it uses the library's own loop and calls that wait.
 */
#include "bridge/lwm2m/lwm2m.h"

#include "base/memory.h"
#include "bridge/app/app.h"
#include "bridge/lwm2m/client/client.h"
#include "bridge/lwm2m/variant.h"
#include "bridge/ua/event_loop.h"
#include "bridge/ua/pki.h"

#include <open62541/client_highlevel.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#define DEPTH_LIMIT 32
#define TAG_LIMIT 10000

struct walk {
    UA_Client *ua;
    UA_Variant namespaces;
    void *seen; /* a tsearch tree of NodeIds */
    struct buf out;
    unsigned count, skipped;
    UA_StatusCode failure;
};

static int compare_ids(const void *a, const void *b)
{
    return UA_NodeId_order(a, b);
}

static void free_id(void *id)
{
    UA_NodeId_delete(id);
}

static bool is_new(struct walk *walk, const UA_NodeId *id)
{
    if (tfind(id, &walk->seen, compare_ids))
        return false;
    UA_NodeId *copy = UA_NodeId_new();
    if (!copy || UA_NodeId_copy(id, copy) != UA_STATUSCODE_GOOD ||
        !tsearch(copy, &walk->seen, compare_ids))
        memory_exhausted();
    return true;
}

/* By its namespace's URI, since the index may change when the server restarts. */
static void print_id(struct walk *walk, const char *key, UA_NodeId id)
{
    struct buf text = {0};
    UA_String rest = UA_STRING_NULL;

    if (id.namespaceIndex > 0 && id.namespaceIndex < walk->namespaces.arrayLength &&
        walk->namespaces.type == &UA_TYPES[UA_TYPES_STRING]) {
        const UA_String *uri = (const UA_String *)walk->namespaces.data + id.namespaceIndex;
        buf_printf(&text, "nsu=%.*s;", (int)uri->length, uri->data);
        id.namespaceIndex = 0;
    }
    UA_NodeId_print(&id, &rest);
    buf_append(&text, rest.data, rest.length);
    buf_printf(&walk->out, "\"%s\": ", key);
    buf_json_string(&walk->out, buf_text(&text));
    UA_String_clear(&rest);
    buf_free(&text);
}

static void begin_tag(struct walk *walk, const UA_NodeId *id, unsigned resource)
{
    buf_puts(&walk->out, walk->count > 0 ? ",\n  { " : "\n  { ");
    print_id(walk, "node", *id);
    buf_printf(&walk->out, ", \"path\": \"/%d/%u/%u\"", LWM2M_TAG_OBJECT, walk->count++, resource);
}

static void skip(struct walk *walk, const char *path, const char *why)
{
    walk->skipped++;
    cmd_say(CMD_OK, "%s is left out: %s", path, why);
}

static void list_variable(struct walk *walk, const UA_NodeId *id, const char *path)
{
    enum {
        DATA_TYPE,
        VALUE_RANK,
        VALUE,
        ACCESS,
        COUNT
    };
    UA_ReadValueId nodes[COUNT] = {
        [DATA_TYPE] = {.nodeId = *id, .attributeId = UA_ATTRIBUTEID_DATATYPE},
        [VALUE_RANK] = {.nodeId = *id, .attributeId = UA_ATTRIBUTEID_VALUERANK},
        [VALUE] = {.nodeId = *id, .attributeId = UA_ATTRIBUTEID_VALUE},
        [ACCESS] = {.nodeId = *id, .attributeId = UA_ATTRIBUTEID_USERACCESSLEVEL},
    };
    UA_ReadResponse response = UA_Client_Service_read(
        walk->ua, (UA_ReadRequest){.nodesToRead = nodes, .nodesToReadSize = COUNT});
    bool is_array = false;

    walk->failure = response.responseHeader.serviceResult;
    const UA_DataType *type =
        response.resultsSize == COUNT ? lwm2m_variable_type(response.results, &is_array) : NULL;
    if (type) {
        const UA_Variant *access = &response.results[ACCESS].value;
        enum lwm2m_type kind =
            type == &UA_TYPES[UA_TYPES_UINT64] ? LWM2M_UNSIGNED : lwm2m_type_from_ua(type);
        bool is_writable = UA_Variant_hasScalarType(access, &UA_TYPES[UA_TYPES_BYTE]) &&
                           *(const UA_Byte *)access->data & UA_ACCESSLEVELMASK_WRITE;

        begin_tag(walk, id, kind + (is_array ? LWM2M_TAG_ARRAYS : 0));
        buf_printf(&walk->out, ", \"writable\": %s }", is_writable ? "true" : "false");
    } else if (walk->failure == UA_STATUSCODE_GOOD) {
        skip(walk, path, "LwM2M has no type for it");
    }
    UA_ReadResponse_clear(&response);
}

static void read_arguments(struct walk *walk, const UA_NodeId *method, UA_Variant *arguments)
{
    UA_RelativePathElement step = {.referenceTypeId = UA_NODEID_NUMERIC(0, UA_NS0ID_HASPROPERTY),
                                   .targetName = UA_QUALIFIEDNAME(0, "InputArguments")};
    UA_BrowsePath path = {.startingNode = *method, .relativePath = {1, &step}};
    UA_TranslateBrowsePathsToNodeIdsResponse response =
        UA_Client_Service_translateBrowsePathsToNodeIds(
            walk->ua,
            (UA_TranslateBrowsePathsToNodeIdsRequest){.browsePaths = &path, .browsePathsSize = 1});

    if (response.resultsSize == 1 && response.results->targetsSize > 0)
        UA_Client_readValueAttribute(walk->ua, response.results->targets->targetId.nodeId,
                                     arguments);
    UA_TranslateBrowsePathsToNodeIdsResponse_clear(&response);
}

static void list_method(struct walk *walk, const UA_NodeId *object, const UA_NodeId *id,
                        const char *path)
{
    UA_Variant arguments = {0};
    struct buf types = {0};

    read_arguments(walk, id, &arguments);
    bool fits = arguments.arrayLength == 0 || (arguments.arrayLength <= LWM2M_ARGUMENT_LIMIT &&
                                               arguments.type == &UA_TYPES[UA_TYPES_ARGUMENT]);
    for (size_t i = 0; fits && i < arguments.arrayLength; i++) {
        const UA_Argument *argument = (const UA_Argument *)arguments.data + i;
        const UA_DataType *type = UA_findDataType(&argument->dataType);

        fits = type && type <= &UA_TYPES[UA_TYPES_LOCALIZEDTEXT] && lwm2m_type_from_ua(type) &&
               argument->valueRank < 0;
        if (fits)
            buf_printf(&types, "%s\"%s\"", i > 0 ? ", " : "", type->typeName);
    }
    if (fits) {
        begin_tag(walk, id, LWM2M_TAG_METHOD);
        buf_puts(&walk->out, ", ");
        print_id(walk, "object", *object);
        buf_printf(&walk->out, ", \"arguments\": [%s] }", buf_text(&types));
    } else {
        skip(walk, path, "LwM2M cannot pass its arguments");
    }
    buf_free(&types);
    UA_Variant_clear(&arguments);
}

static void take_children(UA_BrowseResult *all, const UA_ResponseHeader *header,
                          UA_BrowseResult *more, size_t count)
{
    UA_ByteString_clear(&all->continuationPoint);
    all->statusCode = header->serviceResult ? header->serviceResult
                      : count == 1          ? more->statusCode
                                            : UA_STATUSCODE_BADUNEXPECTEDERROR;
    if (all->statusCode != UA_STATUSCODE_GOOD)
        return;
    for (size_t i = 0; i < more->referencesSize; i++)
        if (UA_Array_append((void **)&all->references, &all->referencesSize, &more->references[i],
                            &UA_TYPES[UA_TYPES_REFERENCEDESCRIPTION]) != UA_STATUSCODE_GOOD)
            memory_exhausted();
    if (more->referencesSize > 0 && all->referencesSize < TAG_LIMIT)
        UA_ByteString_copy(&more->continuationPoint, &all->continuationPoint);
}

/* All of them before any is followed, since a server keeps few continuation points. */
static UA_BrowseResult children_of(struct walk *walk, const UA_NodeId *id)
{
    UA_BrowseDescription node = {
        .nodeId = *id,
        .referenceTypeId = UA_NODEID_NUMERIC(0, UA_NS0ID_HIERARCHICALREFERENCES),
        .includeSubtypes = true,
        .nodeClassMask = UA_NODECLASS_OBJECT | UA_NODECLASS_VARIABLE | UA_NODECLASS_METHOD,
        .resultMask = UA_BROWSERESULTMASK_ALL,
    };
    UA_BrowseResponse first = UA_Client_Service_browse(
        walk->ua, (UA_BrowseRequest){.nodesToBrowse = &node, .nodesToBrowseSize = 1});
    UA_BrowseResult all = {0};

    take_children(&all, &first.responseHeader, first.results, first.resultsSize);
    UA_BrowseResponse_clear(&first);
    while (all.continuationPoint.length > 0) {
        UA_BrowseNextResponse next = UA_Client_Service_browseNext(
            walk->ua, (UA_BrowseNextRequest){.continuationPoints = &all.continuationPoint,
                                             .continuationPointsSize = 1});
        take_children(&all, &next.responseHeader, next.results, next.resultsSize);
        UA_BrowseNextResponse_clear(&next);
    }
    return all;
}

static void list_children(struct walk *walk, const UA_NodeId *id, const char *path, int depth)
{
    const UA_NodeId property = UA_NODEID_NUMERIC(0, UA_NS0ID_HASPROPERTY);
    UA_BrowseResult children = children_of(walk, id);

    if (children.statusCode != UA_STATUSCODE_GOOD && depth == 0)
        walk->failure = children.statusCode;
    else if (children.statusCode != UA_STATUSCODE_GOOD)
        skip(walk, path, UA_StatusCode_name(children.statusCode));
    for (size_t i = 0; i < children.referencesSize && !walk->failure && walk->count < TAG_LIMIT;
         i++) {
        const UA_ReferenceDescription *child = &children.references[i];
        const UA_NodeId *child_id = &child->nodeId.nodeId;

        /* Namespace 0 holds the server's own diagnostics. Objects may share a method. */
        if (child_id->namespaceIndex == 0 || !UA_ExpandedNodeId_isLocal(&child->nodeId) ||
            UA_NodeId_equal(&child->referenceTypeId, &property) ||
            (child->nodeClass != UA_NODECLASS_METHOD && !is_new(walk, child_id)))
            continue;
        char *child_path = memory_format("%s/%.*s", path, (int)child->browseName.name.length,
                                         child->browseName.name.data);
        if (child->nodeClass == UA_NODECLASS_METHOD)
            list_method(walk, id, child_id, child_path);
        else if (child->nodeClass == UA_NODECLASS_VARIABLE)
            list_variable(walk, child_id, child_path);
        if (child->nodeClass != UA_NODECLASS_METHOD && depth < DEPTH_LIMIT)
            list_children(walk, child_id, child_path, depth + 1);
        free(child_path);
    }
    UA_BrowseResult_clear(&children);
}

static int list_tags(UA_Client *ua, struct node_name *start)
{
    struct walk walk = {.ua = ua};

    walk.failure = UA_Client_readValueAttribute(
        ua, UA_NODEID_NUMERIC(0, UA_NS0ID_SERVER_NAMESPACEARRAY), &walk.namespaces);
    lwm2m_node_name_resolve(start, &walk.namespaces);
    if (!walk.failure && !start->is_resolved)
        walk.failure = UA_STATUSCODE_BADNODEIDUNKNOWN;
    buf_puts(&walk.out, "[");
    if (!walk.failure)
        list_children(&walk, &start->id, "", 0);
    buf_puts(&walk.out, "\n]\n");
    tdestroy(walk.seen, free_id);
    UA_Variant_clear(&walk.namespaces);

    if (walk.failure) {
        buf_free(&walk.out);
        return cmd_say(CMD_FAILED, "cannot browse %s: %s; check the NodeId and the user's rights",
                       start->text, UA_StatusCode_name(walk.failure));
    }
    cmd_say(CMD_OK, "%u tags, and %u left out%s", walk.count, walk.skipped,
            walk.count == TAG_LIMIT ? "; that is the limit, so pick a part with --node" : "");
    return cmd_print(&walk.out);
}

static int connect_and_list(const struct session_settings *settings,
                            const struct adapter_identity *identity, const char *state_dir,
                            struct node_name *start)
{
    UA_ClientConfig config = {.logging = &event_loop_logger};
    UA_StatusCode status = lwm2m_session_configure(&config, settings, identity);

    if (lwm2m_session_encrypts(settings))
        pki_use_trust_list(state_dir, &config.certificateVerification);
    UA_Client *ua = UA_Client_newWithConfig(&config);
    if (!ua)
        memory_exhausted();
    if (status == UA_STATUSCODE_GOOD)
        status = UA_Client_connect(ua, settings->url);

    int exit_status = CMD_FAILED;
    if (status == UA_STATUSCODE_GOOD) {
        exit_status = list_tags(ua, start);
    } else {
        char *why = lwm2m_session_explain(status);
        cmd_say(CMD_FAILED, "no session with %s: %s", settings->url, why);
        free(why);
    }
    UA_Client_delete(ua);
    return exit_status;
}

/* The bridge file says where the certificates are. */
static int list_with_identity(const struct cmd_call *call, const struct session_settings *settings,
                              struct node_name *start)
{
    struct adapter_identity identity = {0};
    int status = CMD_FAILED;

    if (!cmd_value(call, "config"))
        return cmd_say(CMD_BAD_USAGE,
                       "encryption and passwords need the bridge's certificate; name the bridge "
                       "file with -c FILE, or browse anonymously with --security None");
    struct bridge_config *config = bridge_config_of_call(call, false);
    if (!config)
        return CMD_BAD_USAGE;
    if (pki_become_owner(config->file.state_dir) &&
        pki_load_identity(config->file.state_dir, config->host_names, &identity))
        status = connect_and_list(settings, &identity, config->file.state_dir, start);
    pki_free_identity(&identity);
    bridge_config_free(config);
    return status;
}

static bool read_password(const struct cmd_call *call, struct session_settings *settings)
{
    const char *path = cmd_value(call, "password-file");
    const char *problem = NULL;

    if (!settings->user != !path) {
        cmd_say(CMD_BAD_USAGE, "--user and --password-file go together; give both");
        return false;
    }
    settings->password = path ? lwm2m_first_line(path, &problem) : NULL;
    if (problem)
        cmd_say(CMD_BAD_USAGE, "%s cannot be used (%s); put the password on its first line", path,
                problem);
    return !problem;
}

static int run_browse(const struct cmd_call *call)
{
    const char *node = cmd_value(call, "node");
    struct session_settings settings = {
        .url = call->operands[0],
        .only_signs = cmd_value(call, "sign") != NULL,
        .user = cmd_value(call, "user"),
        .timeout = 10 * USEC_PER_SEC,
    };
    struct node_name start;
    int policy = -1;
    int status;

    if (!lwm2m_is_opcua_url(settings.url))
        return cmd_say(CMD_BAD_USAGE,
                       "\"%s\" is not an OPC UA URL; write it like opc.tcp://192.168.0.10:4840",
                       settings.url);
    if (!cmd_choice(call, "security", lwm2m_policy_names, &policy) ||
        !read_password(call, &settings))
        return CMD_BAD_USAGE;
    settings.policy = policy < 0 ? NULL : lwm2m_policy_names[policy];
    log_set_level(LOG_LEVEL_ERROR);

    if (!lwm2m_node_name_parse(node ? node : "i=85", &start))
        status =
            cmd_say(CMD_BAD_USAGE, "\"%s\" is not a NodeId; write it like 'ns=2;s=Press'", node);
    else if (lwm2m_session_encrypts(&settings) || settings.user)
        status = list_with_identity(call, &settings, &start);
    else
        status = connect_and_list(&settings, NULL, NULL, &start);
    lwm2m_node_name_free(&start);
    free(settings.password);
    return status;
}

const struct cmd lwm2m_browse_command = {
    .name = "browse",
    .synopsis = "URL [-c FILE] [OPTION]...",
    .summary = "List an OPC UA server's variables as LwM2M tags",
    .details =
        "It prints a JSON list for the \"tags\" of a virtual client, and writes nothing to the\n"
        "server. An encrypted session uses the certificate and the trust list of the bridge\n"
        "file.",
    .options =
        {
            BRIDGE_CONFIG_OPTION,
            {"security", "POLICY", "None, or a policy; by default any that encrypts", 0},
            {"sign", NULL, "sign messages without encrypting them", 0},
            {"user", "NAME", "log in as this user", 0},
            {"password-file", "FILE", "whose first line is the password", 0},
            {"node", "NODEID", "start here, and not at the Objects folder", 0},
        },
    .min_operands = 1,
    .max_operands = 1,
    .run = run_browse,
};

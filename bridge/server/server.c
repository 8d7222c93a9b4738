/* Sets the library up, and passes the space's changes on to the other parts. */
#include "bridge/server/private.h"

#include "base/log.h"
#include "base/memory.h"
#include "bridge/server/hold.h"
#include "bridge/ua/event_loop.h"

#include <errno.h>
#include <open62541/server_config_default.h>
#include <stdlib.h>

#define PRODUCT_URI "urn:modbus-ipe:ipe-bridge"
#define SPARE_CONNECTIONS 20 /* so that a client beyond maxSessions hears why it is refused */
#define MAX_SESSION_TIMEOUT_MS (10 * 60 * 1000.0)
#define MAX_SUBSCRIPTIONS_PER_SESSION 100
#define MAX_KEPT_MESSAGES 64 /* for Republish, in each session */
#define MAX_PUBLISH_REQUESTS 100
#define MIN_INTERVAL_MS 10

const char *const server_policy_names[POLICY_COUNT + 1] = {
    "None", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss", NULL};

static void note_added(void *context, struct node *node)
{
    struct server *server = context;

    nodestore_attach(server, node);
    events_note(server, node, true);
    node->has_history = node->has_history && !node->rule && history_covers(server->history, node);
    node->watchers += node->has_history;
    nodestore_announce(server, node);
}

static void note_removing(void *context, struct node *node)
{
    struct server *server = context;

    nodestore_detach(server, node);
    events_note(server, node, false);
    if (node->has_history) {
        history_record_end(server->history, node, UA_STATUSCODE_BADNODATA);
        node->watchers--;
    }
}

static void note_changed(void *context, struct node *node, enum node_change change)
{
    struct server *server = context;

    if (node->has_history)
        history_record(server->history, node, change);
    nodestore_announce(server, node);
}

static UA_StatusCode check_history_read(struct server *server, const struct session *session,
                                        const struct node *node)
{
    if (!node || node->is_absent)
        return UA_STATUSCODE_BADNODEIDUNKNOWN;
    if (access_permissions(server, session, node) & PERMIT_HISTORY)
        return node->has_history ? UA_STATUSCODE_GOOD
                                 : UA_STATUSCODE_BADHISTORYOPERATIONUNSUPPORTED;
    log_warning("refused to let %s at %s read the history of %s: the role %s may not",
                session->user->name, session->peer, node_id(node) ? node_id(node) : node->name,
                server->settings->role_names[session->user->role]);
    return UA_STATUSCODE_BADUSERACCESSDENIED;
}

/* The library checks no rights here. Continuation points hold no state, so none needs releasing. */
static void read_history(UA_Server *ua, void *context, const UA_NodeId *session_id, void *session,
                         const UA_RequestHeader *header, const UA_ReadRawModifiedDetails *details,
                         UA_TimestampsToReturn timestamps, UA_Boolean only_releases, size_t count,
                         const UA_HistoryReadValueId *wanted, UA_HistoryReadResponse *response,
                         UA_HistoryData *const *const data)
{
    struct server *server = context;
    size_t room = SERVER_MAX_HISTORY_VALUES / count;

    (void)ua, (void)session_id, (void)header, (void)timestamps;
    for (size_t i = 0; i < count && !only_releases; i++) {
        struct node *node = nodestore_find(server, &wanted[i].nodeId);
        UA_HistoryReadResult *result = &response->results[i];

        result->statusCode = check_history_read(server, session, node);
        if (result->statusCode == UA_STATUSCODE_GOOD && wanted[i].indexRange.length > 0)
            result->statusCode = UA_STATUSCODE_BADINDEXRANGEINVALID;
        if (result->statusCode == UA_STATUSCODE_GOOD)
            history_read(server->history, node, details, &wanted[i].continuationPoint, room, result,
                         data[i]);
    }
}

static void set_text(UA_String *slot, const char *text)
{
    UA_String_clear(slot);
    *slot = UA_String_fromChars(text);
}

static void describe_application(const struct server *server, UA_ServerConfig *config,
                                 const struct adapter_identity *identity)
{
    const struct server_settings *settings = server->settings;
    char *url = memory_format(strchr(settings->host, ':') ? "opc.tcp://[%s]:%d" : "opc.tcp://%s:%d",
                              settings->host, settings->port);

    set_text(&config->serverUrls[0], url);
    set_text(&config->applicationDescription.applicationUri, identity->application_uri);
    set_text(&config->applicationDescription.productUri, PRODUCT_URI);
    set_text(&config->applicationDescription.applicationName.text, "ipe-bridge");
    set_text(&config->buildInfo.productUri, PRODUCT_URI);
    set_text(&config->buildInfo.productName, "ipe-bridge");
    set_text(&config->buildInfo.manufacturerName, "modbus-ipe");
    set_text(&config->buildInfo.softwareVersion, IPE_VERSION);
    free(url);
}

static void set_limits(const struct server_settings *settings, UA_ServerConfig *config)
{
    config->maxSessions = (UA_UInt16)settings->max_sessions;
    config->maxSecureChannels = (UA_UInt16)(settings->max_sessions + SPARE_CONNECTIONS);
    config->maxSessionTimeout = MAX_SESSION_TIMEOUT_MS;
    config->maxMonitoredItems = (UA_UInt32)settings->max_items;
    config->tcpMaxMsgSize = (UA_UInt32)settings->max_message_size;
    config->maxNodesPerRead = config->maxNodesPerWrite = config->maxNodesPerMethodCall =
        config->maxNodesPerBrowse = config->maxNodesPerRegisterNodes =
            config->maxNodesPerTranslateBrowsePathsToNodeIds = config->maxMonitoredItemsPerCall =
                SERVER_MAX_NODES_PER_REQUEST;
    config->maxSubscriptionsPerSession = MAX_SUBSCRIPTIONS_PER_SESSION;
    config->maxRetransmissionQueueSize = MAX_KEPT_MESSAGES;
    config->maxPublishReqPerSession = MAX_PUBLISH_REQUESTS;
    config->publishingIntervalLimits.min = config->samplingIntervalLimits.min = MIN_INTERVAL_MS;
    config->maxReturnDataValues = SERVER_MAX_HISTORY_VALUES;
}

/* Every policy is loaded, whichever have endpoints: None serves discovery, and the others encrypt
 * passwords even on an unencrypted connection. */
static UA_StatusCode add_security(const struct server_settings *settings, UA_ServerConfig *config,
                                  const struct adapter_identity *identity)
{
    const UA_ByteString *certificate = &identity->certificate, *key = &identity->key;
    UA_StatusCode status = UA_ServerConfig_addSecurityPolicyNone(config, certificate);

    if (status == UA_STATUSCODE_GOOD)
        status = UA_ServerConfig_addSecurityPolicyBasic256Sha256(config, certificate, key);
    if (status == UA_STATUSCODE_GOOD)
        status = UA_ServerConfig_addSecurityPolicyAes128Sha256RsaOaep(config, certificate, key);
    if (status == UA_STATUSCODE_GOOD)
        status = UA_ServerConfig_addSecurityPolicyAes256Sha256RsaPss(config, certificate, key);
    for (size_t i = 0; i < POLICY_COUNT && status == UA_STATUSCODE_GOOD; i++) {
        UA_String uri = config->securityPolicies[i].policyUri;

        if (!settings->policies[i])
            continue;
        status = UA_ServerConfig_addEndpoint(
            config, uri,
            i == POLICY_NONE ? UA_MESSAGESECURITYMODE_NONE : UA_MESSAGESECURITYMODE_SIGNANDENCRYPT);
        if (status == UA_STATUSCODE_GOOD && i != POLICY_NONE && settings->allows_sign_only)
            status = UA_ServerConfig_addEndpoint(config, uri, UA_MESSAGESECURITYMODE_SIGN);
    }
    config->securityPolicyNoneDiscoveryOnly = !settings->policies[POLICY_NONE];
    return status;
}

static bool create_library_server(struct server *server, const struct adapter_host *host)
{
    UA_ServerConfig config = {
        .context = server,
        .logging = host->ua_logger,
        .eventLoop = host->ua_loop,
        .externalEventLoop = true,
    };

    nodestore_install(server, &config);
    if (UA_ServerConfig_setBasics(&config) != UA_STATUSCODE_GOOD)
        memory_exhausted();
    describe_application(server, &config, host->identity);
    set_limits(server->settings, &config);
    host->use_trust_list(host, &config.secureChannelPKI);
    host->use_trust_list(host, &config.sessionPKI);
    access_install(server, &config);
    config.historyDatabase = (UA_HistoryDatabase){.context = server, .readRaw = read_history};
    config.accessHistoryDataCapability = server->history != NULL;
    UA_StatusCode status = add_security(server->settings, &config, host->identity);

    if (status != UA_STATUSCODE_GOOD) {
        log_error("cannot use the certificate and key in %s/pki/own: %s; delete both to have new "
                  "ones made",
                  server->settings->state_dir, UA_StatusCode_name(status));
        UA_ServerConfig_clean(&config);
        return false;
    }
    server->ua = UA_Server_newWithConfig(&config);
    if (!server->ua)
        memory_exhausted();
    return true;
}

struct server *server_open(const struct server_settings *settings, const struct adapter_host *host)
{
    struct server *server = memory_zeroed(1, sizeof *server);

    *server = (struct server){.settings = settings, .loop = host->loop, .space = host->space};
    if (settings->history.keep)
        server->history = history_open(host->loop, &settings->history, settings->state_dir);
    if (!create_library_server(server, host)) {
        server_close(server);
        return NULL;
    }
    for (size_t i = 0; i < space_namespace_count(host->space); i++)
        UA_Server_addNamespace(
            server->ua, space_namespace_uri(host->space, (uint16_t)(NODE_FIRST_NAMESPACE + i)));
    access_add_roles(server);
    space_walk(host->space, note_added, server);
    space_observe(host->space,
                  &(struct space_observer){note_added, note_removing, note_changed, server});
    requests_install(server, UA_Server_getConfig(server->ua));
    if (UA_Server_run_startup(server->ua) != UA_STATUSCODE_GOOD) {
        log_error("cannot listen on %s:%d: %s; stop what uses the port, or change opcua.listen",
                  settings->host, settings->port, strerror(errno));
        server_close(server);
        return NULL;
    }
    return server;
}

static void end_history(void *context, struct node *node)
{
    if (node->has_history)
        history_record_end(context, node, UA_STATUSCODE_BADSHUTDOWN);
}

void server_close(struct server *server)
{
    if (!server)
        return;
    requests_abandon(server);
    events_close(server);
    space_observe(server->space, NULL);
    if (server->ua)
        event_loop_delete_server(server->ua);
    loop_timer_stop(server->loop, &server->trust_timer);
    hold_uninstall();
    if (server->history)
        space_walk(server->space, end_history, server->history);
    history_close(server->history);
    free(server);
}

static void report_number(struct buf *json, const char *key, unsigned long number)
{
    buf_json_key(json, key);
    buf_printf(json, "%lu", number);
}

void server_report(struct server *server, struct buf *json, struct buf *problems)
{
    const UA_String *url = &UA_Server_getConfig(server->ua)->serverUrls[0];
    char *endpoint = memory_format("%.*s", (int)url->length, (const char *)url->data);

    buf_json_member(json, "endpoint", endpoint);
    free(endpoint);
    report_number(json, "variables", space_variable_count(server->space));
    report_number(json, "monitoredItems", server->item_count);
    report_number(json, "commandsDone", server->commands_done);
    report_number(json, "commandsFailed", server->commands_failed);
    report_number(json, "commandsRefused", server->commands_refused);
    report_number(json, "loginsRefused", server->refused_logins);
    if (server->history)
        history_report(server->history, json, problems);
    else if (server->settings->history.keep)
        buf_puts(problems, "the history's file cannot be used, so none is kept\n");
    buf_json_key(json, "sessions");
    buf_puts(json, "[");
    for (const struct session *session = server->sessions; session; session = session->next) {
        buf_json_next(json);
        buf_puts(json, "{");
        buf_json_member(json, "user", session->user->name);
        buf_json_member(json, "role", server->settings->role_names[session->user->role]);
        buf_json_member(json, "address", session->peer);
        buf_puts(json, "}");
    }
    buf_puts(json, "]");
}

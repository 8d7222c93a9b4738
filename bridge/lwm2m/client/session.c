/* Each attempt has a new UA_Client. The library's own recovery may or may not keep the
 * subscription, and a server that has restarted may have other namespace indexes and types. */
#include "bridge/lwm2m/client/client.h"

#include "base/log.h"
#include "base/memory.h"
#include "bridge/lwm2m/variant.h"

#include <open62541/client_config_default.h>
#include <open62541/client_highlevel_async.h>
#include <open62541/plugin/pki_default.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK_INTERVAL (5 * USEC_PER_SEC)
#define LONGEST_RETRY (10 * USEC_PER_SEC)
#define SESSION_TIMEOUT_MS 60000 /* so that those we abandon do not fill a small server */
#define MESSAGE_LIMIT (4 << 20)

/* A variable is described by three attributes. Small servers read at most 100 nodes at a time. */
enum {
    DATA_TYPE,
    VALUE_RANK,
    VALUE,
    ATTRIBUTE_COUNT
};
#define DESCRIBED_AT_ONCE 30

bool lwm2m_session_encrypts(const struct session_settings *settings)
{
    return !settings->policy || strcmp(settings->policy, lwm2m_policy_names[0]) != 0;
}

UA_StatusCode lwm2m_session_configure(UA_ClientConfig *config,
                                      const struct session_settings *settings,
                                      const struct adapter_identity *identity)
{
    bool encrypts = lwm2m_session_encrypts(settings);

    config->timeout = (UA_UInt32)(settings->timeout / USEC_PER_MS);
    config->requestedSessionTimeout = SESSION_TIMEOUT_MS;
    config->outStandingPublishRequests = 3;

    /* Even without encryption, a server may want the password encrypted. */
    UA_StatusCode status = encrypts || settings->user
                               ? UA_ClientConfig_setDefaultEncryption(
                                     config, identity->certificate, identity->key, NULL, 0, NULL, 0)
                               : UA_ClientConfig_setDefault(config);
    if (status != UA_STATUSCODE_GOOD)
        return status;
    if (config->certificateVerification.clear)
        config->certificateVerification.clear(&config->certificateVerification);
    config->certificateVerification = (UA_CertificateVerification){.logging = config->logging};
    if (!encrypts)
        UA_CertificateVerification_AcceptAll(&config->certificateVerification);

    config->localConnectionConfig.localMaxMessageSize = MESSAGE_LIMIT;
    config->securityMode = !encrypts              ? UA_MESSAGESECURITYMODE_NONE
                           : settings->only_signs ? UA_MESSAGESECURITYMODE_SIGN
                                                  : UA_MESSAGESECURITYMODE_SIGNANDENCRYPT;
    if (settings->policy) {
        char *uri =
            memory_format("http://opcfoundation.org/UA/SecurityPolicy#%s", settings->policy);
        config->securityPolicyUri = UA_String_fromChars(uri);
        free(uri);
    }
    if (identity) {
        UA_String_clear(&config->clientDescription.applicationUri);
        config->clientDescription.applicationUri = UA_String_fromChars(identity->application_uri);
    }
    config->clientDescription.applicationName = UA_LOCALIZEDTEXT_ALLOC("", "ipe-bridge");
    return settings->user ? UA_ClientConfig_setAuthenticationUsername(config, settings->user,
                                                                      settings->password)
                          : UA_STATUSCODE_GOOD;
}

char *lwm2m_session_explain(UA_StatusCode status)
{
    const char *remedy = "check the URL, and that the server runs";

    switch (status) {
    case UA_STATUSCODE_BADCERTIFICATEUNTRUSTED:
        remedy = "trust the server's certificate with `ipe-bridge trust`, and the bridge's on the "
                 "server";
        break;
    case UA_STATUSCODE_BADSECURITYCHECKSFAILED:
        remedy = "trust the bridge's certificate on the server, and the server's with `ipe-bridge "
                 "trust`";
        break;
    case UA_STATUSCODE_BADUSERACCESSDENIED:
    case UA_STATUSCODE_BADIDENTITYTOKENINVALID:
    case UA_STATUSCODE_BADIDENTITYTOKENREJECTED:
    case UA_STATUSCODE_BADSECURITYPOLICYREJECTED:
        remedy = "check that the server offers this security, and check the user and the password";
        break;
    }
    return memory_format("%s; %s", UA_StatusCode_name(status), remedy);
}

const UA_DataType *lwm2m_variable_type(const UA_DataValue *attributes, bool *is_array)
{
    const UA_Variant *declared = &attributes[DATA_TYPE].value;
    const UA_Variant *rank = &attributes[VALUE_RANK].value;
    const UA_Variant *value = &attributes[VALUE].value;
    UA_Int32 dimensions = UA_Variant_hasScalarType(rank, &UA_TYPES[UA_TYPES_INT32])
                              ? *(const UA_Int32 *)rank->data
                              : UA_VALUERANK_ANY;

    if (!UA_Variant_hasScalarType(declared, &UA_TYPES[UA_TYPES_NODEID]) || dimensions > 1 ||
        value->arrayDimensionsSize > 1)
        return NULL;
    *is_array = value->type ? !UA_Variant_isScalar(value) : dimensions >= 0;

    /* For a subtype, an enumeration or an abstract type, the value shows what is sent. */
    const UA_DataType *type = UA_findDataType(declared->data);
    if (!type || !lwm2m_type_from_ua(type))
        type = value->type;
    return type && lwm2m_type_from_ua(type) ? type : NULL;
}

static void run_in(struct virtual_client *client, usec_t delay)
{
    loop_timer_start(client->host->loop, &client->session.timer, clock_monotonic() + delay);
}

static bool is_open(const struct session *session)
{
    return session->state == SESSION_DESCRIBING || session->state == SESSION_READY;
}

void lwm2m_session_fail(struct virtual_client *client, char *problem)
{
    struct session *session = &client->session;

    if (session->state == SESSION_WAITING || session->state == SESSION_FAILED) {
        free(problem);
        return;
    }
    if (!session->problem || strcmp(session->problem, problem) != 0)
        log_warning("virtual client %s has no session with %s: %s", client->endpoint,
                    session->settings.url, problem);
    free(session->problem);
    session->problem = problem;
    session->state = SESSION_FAILED;
    run_in(client, 0);
}

bool lwm2m_session_send(struct virtual_client *client, void *request, int request_type,
                        int response_type, UA_ClientAsyncServiceCallback done, void *context)
{
    struct session *session = &client->session;

    ((UA_RequestHeader *)request)->timeoutHint =
        (UA_UInt32)(session->settings.timeout / USEC_PER_MS);
    return is_open(session) &&
           __UA_Client_AsyncService(session->ua, request, &UA_TYPES[request_type], done,
                                    &UA_TYPES[response_type], context, NULL) == UA_STATUSCODE_GOOD;
}

static void read_attributes(struct virtual_client *client, UA_ReadValueId *nodes, size_t count,
                            UA_ClientAsyncServiceCallback done)
{
    UA_ReadRequest request = {.nodesToRead = nodes, .nodesToReadSize = count};

    request.timestampsToReturn = UA_TIMESTAMPSTORETURN_NEITHER;
    if (!lwm2m_session_send(client, &request, UA_TYPES_READREQUEST, UA_TYPES_READRESPONSE, done,
                            client))
        lwm2m_session_fail(client, lwm2m_session_explain(UA_STATUSCODE_BADCONNECTIONCLOSED));
}

/* Fails the session unless the Read was served. */
static bool is_served(struct virtual_client *client, const UA_ReadResponse *response, size_t count)
{
    UA_StatusCode status = response->responseHeader.serviceResult;

    if (status == UA_STATUSCODE_GOOD && response->resultsSize != count)
        status = UA_STATUSCODE_BADUNEXPECTEDERROR;
    if (status != UA_STATUSCODE_GOOD)
        lwm2m_session_fail(client, lwm2m_session_explain(status));
    return is_open(&client->session);
}

static void set_fault(struct virtual_client *client, struct tag *tag, UA_StatusCode fault)
{
    char path[LWM2M_PATH_SIZE];

    if (fault && fault != tag->fault)
        log_warning("virtual client %s cannot serve %s from %s: %s; %s", client->endpoint,
                    lwm2m_path_format(&tag->path, path), tag->node.text, UA_StatusCode_name(fault),
                    fault == UA_STATUSCODE_BADTYPEMISMATCH
                        ? "LwM2M has no such type, so remove the tag"
                        : "`ipe-bridge browse` lists the server's variables");
    tag->fault = fault;
}

static void describe(struct virtual_client *client, struct tag *tag, const UA_DataValue *results)
{
    tag->data_type = lwm2m_variable_type(results, &tag->is_array);
    set_fault(client, tag,
              tag->data_type              ? UA_STATUSCODE_GOOD
              : results[DATA_TYPE].status ? results[DATA_TYPE].status
              : results[VALUE].value.type ? UA_STATUSCODE_BADTYPEMISMATCH
                                          : UA_STATUSCODE_BADNODATA);
}

/* The next tags, from `described` on, whose types are not known. Returns how many. */
static size_t next_undescribed(const struct virtual_client *client, struct tag **tags)
{
    size_t count = 0;

    for (size_t i = client->session.described; i < client->tag_count && count < DESCRIBED_AT_ONCE;
         i++) {
        struct tag *tag = &client->tags[i];
        if (tag->kind == TAG_VARIABLE && tag->node.is_resolved && !tag->data_type)
            tags[count++] = tag;
    }
    return count;
}

static void describe_more(struct virtual_client *client);

static void on_described(UA_Client *ua, void *context, UA_UInt32 id, void *answer)
{
    struct virtual_client *client = context;
    const UA_ReadResponse *response = answer;
    struct tag *tags[DESCRIBED_AT_ONCE];
    size_t count = next_undescribed(client, tags);

    (void)ua;
    (void)id;
    if (!is_served(client, response, count * ATTRIBUTE_COUNT))
        return;
    for (size_t i = 0; i < count; i++) {
        describe(client, tags[i], &response->results[i * ATTRIBUTE_COUNT]);
        client->session.described = (size_t)(tags[i] - client->tags) + 1;
    }
    describe_more(client);
}

static void end_check(struct virtual_client *client)
{
    struct session *session = &client->session;

    run_in(client, CHECK_INTERVAL);
    for (size_t i = 0; i < client->tag_count; i++)
        client->tags[i].is_refused = false;
    if (session->state != SESSION_READY) {
        log_info("virtual client %s has a session with %s", client->endpoint,
                 session->settings.url);
        session->state = SESSION_READY;
        session->failures = 0;
        memory_set_text(&session->problem, NULL);
        lwm2m_client_session_ready(client);
    }
    lwm2m_monitor_update(client);
}

static void describe_more(struct virtual_client *client)
{
    static const UA_UInt32 attributes[] = {[DATA_TYPE] = UA_ATTRIBUTEID_DATATYPE,
                                           [VALUE_RANK] = UA_ATTRIBUTEID_VALUERANK,
                                           [VALUE] = UA_ATTRIBUTEID_VALUE};
    struct tag *tags[DESCRIBED_AT_ONCE];
    UA_ReadValueId nodes[DESCRIBED_AT_ONCE * ATTRIBUTE_COUNT];
    size_t count = next_undescribed(client, tags) * ATTRIBUTE_COUNT;

    for (size_t i = 0; i < count; i++)
        nodes[i] = (UA_ReadValueId){.nodeId = tags[i / ATTRIBUTE_COUNT]->node.id,
                                    .attributeId = attributes[i % ATTRIBUTE_COUNT]};
    if (count > 0)
        read_attributes(client, nodes, count, on_described);
    else
        end_check(client);
}

bool lwm2m_node_name_resolve(struct node_name *name, const UA_Variant *namespaces)
{
    size_t count = namespaces->type == &UA_TYPES[UA_TYPES_STRING] ? namespaces->arrayLength : 0;
    size_t index = 0;

    if (!name->uri)
        return true;
    UA_String uri = UA_STRING(name->uri);
    while (index < count && !UA_String_equal((const UA_String *)namespaces->data + index, &uri))
        index++;
    if (name->is_resolved)
        return index < count && index == name->id.namespaceIndex;
    name->is_resolved = index < count && index <= UINT16_MAX;
    name->id.namespaceIndex = (UA_UInt16)index;
    return true;
}

static void on_namespaces(UA_Client *ua, void *context, UA_UInt32 id, void *answer)
{
    struct virtual_client *client = context;
    const UA_ReadResponse *response = answer;

    (void)ua;
    (void)id;
    if (!is_served(client, response, 1))
        return;
    for (size_t i = 0; i < client->tag_count; i++) {
        struct tag *tag = &client->tags[i];
        if (!lwm2m_node_name_resolve(&tag->node, &response->results->value) ||
            !lwm2m_node_name_resolve(&tag->object, &response->results->value)) {
            lwm2m_session_fail(client, memory_format("its namespaces have changed"));
            return;
        }
        if (tag->node.uri && !tag->node.is_resolved)
            set_fault(client, tag, UA_STATUSCODE_BADNODEIDUNKNOWN);
        else if (tag->kind == TAG_METHOD)
            tag->fault = UA_STATUSCODE_GOOD;
    }
    client->session.described = 0;
    describe_more(client);
}

/* It shows that the server is still there, and picks up nodes that it has gained. */
static void check(struct virtual_client *client)
{
    UA_ReadValueId namespaces = {.nodeId = UA_NODEID_NUMERIC(0, UA_NS0ID_SERVER_NAMESPACEARRAY),
                                 .attributeId = UA_ATTRIBUTEID_VALUE};

    read_attributes(client, &namespaces, 1, on_namespaces);
}

static void on_state(UA_Client *ua, UA_SecureChannelState channel, UA_SessionState state,
                     UA_StatusCode status)
{
    struct virtual_client *client = UA_Client_getContext(ua);
    bool is_active = channel == UA_SECURECHANNELSTATE_OPEN && state == UA_SESSIONSTATE_ACTIVATED;

    if (status != UA_STATUSCODE_GOOD) {
        lwm2m_session_fail(client, lwm2m_session_explain(status));
    } else if (is_open(&client->session) && !is_active) {
        lwm2m_session_fail(client, lwm2m_session_explain(UA_STATUSCODE_BADCONNECTIONCLOSED));
    } else if (client->session.state == SESSION_CONNECTING && is_active) {
        client->session.state = SESSION_DESCRIBING;
        run_in(client, 0);
    }
}

static void on_inactive(UA_Client *ua, UA_UInt32 subscription, void *context)
{
    (void)subscription;
    (void)context;
    lwm2m_session_fail(UA_Client_getContext(ua),
                       memory_format("its subscription has fallen silent"));
}

static void connect_to_server(struct virtual_client *client)
{
    const struct adapter_host *host = client->host;
    struct session *session = &client->session;
    UA_ClientConfig config = {
        .clientContext = client,
        .logging = host->ua_logger,
        .eventLoop = host->ua_loop,
        .externalEventLoop = true,
        .stateCallback = on_state,
        .subscriptionInactivityCallback = on_inactive,
    };

    session->state = SESSION_CONNECTING;
    UA_StatusCode status = lwm2m_session_configure(&config, &session->settings, host->identity);
    if (status == UA_STATUSCODE_GOOD && lwm2m_session_encrypts(&session->settings))
        host->use_trust_list(host, &config.certificateVerification);
    session->ua = UA_Client_newWithConfig(&config);
    if (!session->ua)
        memory_exhausted();
    run_in(client, 3 * session->settings.timeout);
    if (status == UA_STATUSCODE_GOOD)
        status = UA_Client_connectAsync(session->ua, session->settings.url);
    if (status != UA_STATUSCODE_GOOD)
        lwm2m_session_fail(client, lwm2m_session_explain(status));
}

/* Deleting the client ends the requests that wait for it. */
static void close_session(struct virtual_client *client)
{
    struct session *session = &client->session;

    session->state = SESSION_WAITING;
    if (session->ua)
        UA_Client_delete(session->ua);
    session->ua = NULL;
    lwm2m_monitor_forget(client);
    for (size_t i = 0; i < client->tag_count; i++) {
        struct tag *tag = &client->tags[i];
        tag->data_type = NULL;
        tag->node.is_resolved = !tag->node.uri;
        tag->object.is_resolved = !tag->object.uri;
    }
}

static void on_timer(void *context)
{
    struct virtual_client *client = context;
    struct session *session = &client->session;

    switch (session->state) {
    case SESSION_WAITING:
        connect_to_server(client);
        break;
    case SESSION_CONNECTING:
        lwm2m_session_fail(client, lwm2m_session_explain(UA_STATUSCODE_BADTIMEOUT));
        break;
    case SESSION_DESCRIBING:
    case SESSION_READY:
        check(client);
        break;
    case SESSION_FAILED:
        close_session(client);
        run_in(client, session->failures < 4 ? USEC_PER_SEC << session->failures : LONGEST_RETRY);
        session->failures++;
        break;
    }
}

void lwm2m_session_start(struct virtual_client *client)
{
    client->session.timer = (struct loop_timer){.expired = on_timer, .context = client};
    run_in(client, 0);
}

void lwm2m_session_stop(struct virtual_client *client)
{
    close_session(client);
    loop_timer_stop(client->host->loop, &client->session.timer);
    memory_set_text(&client->session.problem, NULL);
}

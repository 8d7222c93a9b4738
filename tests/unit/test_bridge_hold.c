/* Held replies, between open62541's own server and client on one loop. */
#include "base/memory.h"
#include "bridge/server/hold.h"
#include "bridge/ua/event_loop.h"
#include "bridge/ua/pki.h"

#include <ftw.h>
#include <netinet/in.h>
#include <open62541/client_config_default.h>
#include <open62541/client_highlevel_async.h>
#include <open62541/plugin/pki_default.h>
#include <open62541/server_config_default.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#define POLICY(name) "http://opcfoundation.org/UA/SecurityPolicy#" name
#define PATIENCE (30 * USEC_PER_SEC)
#define MAX_HELD 4

#define RUN_UNTIL(condition)                                                                       \
    for (usec_t end = clock_monotonic() + PATIENCE; !(condition);                                  \
         loop_run_once(rig.loop, clock_monotonic() + 10 * USEC_PER_MS))                            \
    assert_true(clock_monotonic() < end)

struct security {
    const char *policy;
    UA_MessageSecurityMode mode;
};

struct answer {
    bool has_come;
    UA_StatusCode status;
    size_t length; /* of the one text in it */
};

static struct {
    char folder[32];
    struct adapter_identity identity;
    struct loop *loop;
    UA_EventLoop *ua_loop;
    UA_Server *server;
    char *url;
    UA_Client *client;
    struct held_reply *held[MAX_HELD];
    size_t held_count, request_size;
    UA_StatusCode refusal;
} rig;

/* A Read whose maxAge is 1 is held. */
static void before(void *context, size_t service, const void *request)
{
    (void)context, (void)service;
    rig.request_size = ((const UA_ReadRequest *)request)->nodesToReadSize;
    assert_string_equal(hold_peer(), "127.0.0.1");
}

static void after(void *context, struct held_reply *reply)
{
    (void)context;
    if (reply && ((UA_ReadRequest *)reply->request)->maxAge == 1) {
        assert_int_equal(reply->others_held, rig.held_count);
        rig.held[rig.held_count++] = reply;
    } else if (reply) {
        hold_release(reply);
    }
}

static void refused(void *context, UA_StatusCode status)
{
    (void)context;
    rig.refusal = status;
}

static int free_port(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t length = sizeof address;
    int fd = socket(AF_INET, SOCK_STREAM, 0);

    assert_int_equal(bind(fd, (struct sockaddr *)&address, length), 0);
    assert_int_equal(getsockname(fd, (struct sockaddr *)&address, &length), 0);
    close(fd);
    return ntohs(address.sin_port);
}

static int start_server(void **state)
{
    static const struct hold_service reads = {UA_TYPES_READREQUEST, UA_TYPES_READRESPONSE};

    (void)state;
    strcpy(rig.folder, "/tmp/hold-XXXXXX");
    assert_true(mkdtemp(rig.folder) && pki_load_identity(rig.folder, NULL, &rig.identity));
    rig.loop = loop_open();
    rig.ua_loop = event_loop_open(rig.loop);
    rig.url = memory_format("opc.tcp://127.0.0.1:%d", free_port());
    UA_ServerConfig config = {
        .logging = &event_loop_logger, .eventLoop = rig.ua_loop, .externalEventLoop = true};

    assert_int_equal(
        UA_ServerConfig_setDefaultWithSecurityPolicies(
            &config, 4840, &rig.identity.certificate, &rig.identity.key, NULL, 0, NULL, 0, NULL, 0),
        0);
    config.secureChannelPKI.clear(&config.secureChannelPKI);
    UA_CertificateVerification_AcceptAll(&config.secureChannelPKI);
    UA_String_clear(&config.serverUrls[0]);
    config.serverUrls[0] = UA_String_fromChars(rig.url);
    UA_String_clear(&config.applicationDescription.applicationUri);
    config.applicationDescription.applicationUri =
        UA_String_fromChars(rig.identity.application_uri);
    rig.server = UA_Server_newWithConfig(&config);
    hold_install(UA_Server_getConfig(rig.server),
                 &(struct hold_settings){&reads, 1, before, after, refused, NULL});
    assert_int_equal(UA_Server_run_startup(rig.server), 0);
    return 0;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static int stop_server(void **state)
{
    (void)state;
    event_loop_delete_server(rig.server);
    hold_uninstall();
    event_loop_close(rig.ua_loop);
    loop_close(rig.loop);
    pki_free_identity(&rig.identity);
    free(rig.url);
    return nftw(rig.folder, remove_entry, 8, FTW_DEPTH);
}

static bool has_session(void)
{
    UA_SessionState session;

    UA_Client_getState(rig.client, NULL, &session, NULL);
    return session == UA_SESSIONSTATE_ACTIVATED;
}

static void connect_client(const struct security *security, UA_UInt32 token_lifetime_ms)
{
    UA_ClientConfig config = {
        .logging = &event_loop_logger, .eventLoop = rig.ua_loop, .externalEventLoop = true};

    assert_int_equal(UA_ClientConfig_setDefaultEncryption(&config, rig.identity.certificate,
                                                          rig.identity.key, NULL, 0, NULL, 0),
                     0);
    config.certificateVerification.clear(&config.certificateVerification);
    UA_CertificateVerification_AcceptAll(&config.certificateVerification);
    UA_String_clear(&config.clientDescription.applicationUri);
    config.clientDescription.applicationUri = UA_String_fromChars(rig.identity.application_uri);
    config.securityPolicyUri = UA_String_fromChars(security->policy);
    config.securityMode = security->mode;
    config.secureChannelLifeTime = token_lifetime_ms;
    config.timeout = PATIENCE / USEC_PER_MS;
    config.localConnectionConfig.recvBufferSize = config.localConnectionConfig.sendBufferSize =
        8192;
    rig.client = UA_Client_newWithConfig(&config);
    rig.held_count = 0;
    assert_int_equal(UA_Client_connectAsync(rig.client, rig.url), 0);
    RUN_UNTIL(has_session());
}

static void take_answer(UA_Client *client, void *context, UA_UInt32 id, UA_ReadResponse *response)
{
    struct answer *answer = context;
    const UA_Variant *value = response->resultsSize ? &response->results[0].value : NULL;

    (void)client, (void)id;
    answer->has_come = true;
    answer->status = response->responseHeader.serviceResult;
    if (value && value->type == &UA_TYPES[UA_TYPES_STRING])
        answer->length = ((UA_String *)value->data)->length;
}

static void ask(struct answer *answer, double max_age, size_t count)
{
    UA_ReadValueId *items = memory_zeroed(count, sizeof *items);
    UA_ReadRequest request = {.maxAge = max_age, .nodesToRead = items, .nodesToReadSize = count};

    for (size_t i = 0; i < count; i++)
        items[i] =
            (UA_ReadValueId){.nodeId = UA_NODEID_NUMERIC(0, UA_NS0ID_SERVER_SERVERSTATUS_STATE),
                             .attributeId = UA_ATTRIBUTEID_VALUE};
    *answer = (struct answer){0};
    assert_int_equal(
        UA_Client_sendAsyncReadRequest(rig.client, &request, take_answer, answer, NULL), 0);
    free(items);
}

static void read_at_once(void)
{
    struct answer answer;

    ask(&answer, 0, 1);
    RUN_UNTIL(answer.has_come);
    assert_int_equal(answer.status, UA_STATUSCODE_GOOD);
}

static void hold_read(struct answer *answer, size_t count)
{
    size_t held = rig.held_count;

    ask(answer, 1, count);
    RUN_UNTIL(rig.held_count > held);
}

/* The last reply that was held gets a text of this length as its first value. */
static void release_with_text(struct answer *answer, size_t length)
{
    struct held_reply *reply = rig.held[--rig.held_count];
    UA_Variant *value = &((UA_ReadResponse *)reply->response)->results[0].value;
    UA_String text = {length, memory_zeroed(length, 1)};

    assert_false(answer->has_come);
    UA_Variant_clear(value);
    assert_int_equal(UA_Variant_setScalarCopy(value, &text, &UA_TYPES[UA_TYPES_STRING]), 0);
    free(text.data);
    hold_release(reply);
    RUN_UNTIL(answer->has_come);
    assert_int_equal(answer->status, UA_STATUSCODE_GOOD);
    assert_int_equal(answer->length, length);
}

static void replies_overtake_and_change_size(void **state)
{
    struct answer first, second;

    connect_client(*state, 600000);
    hold_read(&first, 1);
    hold_read(&second, 3000);
    assert_int_equal(rig.request_size, 3000);
    read_at_once();
    release_with_text(&second, 1);
    read_at_once();
    release_with_text(&first, 100000);
    /* Every padding, and both sides of a chunk's end. */
    for (size_t length = 8020; length < 8140; length++) {
        hold_read(&first, 1);
        release_with_text(&first, length);
    }
    UA_Client_delete(rig.client);
}

static size_t renewals;

static UA_StatusCode count_renewal(const UA_CertificateVerification *verification,
                                   const UA_ByteString *certificate)
{
    (void)verification, (void)certificate;
    renewals++;
    return UA_STATUSCODE_GOOD;
}

/* The client renews after three quarters of a token's life, and sends nothing with the new token.
 * The server turns to it by itself when the old one ends, which it notices within a second. */
static void a_reply_outlasts_its_token(void **state)
{
    const usec_t lifetime = 3 * USEC_PER_SEC;
    struct answer answer;

    connect_client(*state, lifetime / USEC_PER_MS);
    usec_t start = clock_monotonic();

    hold_read(&answer, 1);
    UA_Server_getConfig(rig.server)->secureChannelPKI.verifyCertificate = count_renewal;
    RUN_UNTIL((UA_Client_renewSecureChannel(rig.client), renewals > 0));
    RUN_UNTIL(clock_monotonic() > start + lifetime + 1100 * USEC_PER_MS);
    release_with_text(&answer, 10);
    read_at_once();
    UA_Client_delete(rig.client);
}

static void a_reply_outlasts_its_client(void **state)
{
    struct answer answer;

    connect_client(*state, 600000);
    hold_read(&answer, 1);
    UA_Client_delete(rig.client);
    RUN_UNTIL(!rig.held[0]->channel);
    hold_release(rig.held[0]);
    connect_client(*state, 600000);
    read_at_once();
    UA_Client_delete(rig.client);
}

static void a_fault_is_passed_on(void **state)
{
    struct answer answer;

    connect_client(*state, 600000);
    ask(&answer, -1, 1);
    RUN_UNTIL(answer.has_come);
    assert_int_equal(answer.status, UA_STATUSCODE_BADMAXAGEINVALID);
    assert_int_equal(rig.refusal, UA_STATUSCODE_BADMAXAGEINVALID);
    read_at_once();
    UA_Client_delete(rig.client);
}

int main(void)
{
    static struct security none = {POLICY("None"), UA_MESSAGESECURITYMODE_NONE},
                           signing = {POLICY("Basic256Sha256"), UA_MESSAGESECURITYMODE_SIGN},
                           basic = {POLICY("Basic256Sha256"),
                                    UA_MESSAGESECURITYMODE_SIGNANDENCRYPT},
                           aes128 = {POLICY("Aes128_Sha256_RsaOaep"),
                                     UA_MESSAGESECURITYMODE_SIGNANDENCRYPT},
                           aes256 = {POLICY("Aes256_Sha256_RsaPss"),
                                     UA_MESSAGESECURITYMODE_SIGNANDENCRYPT};
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_prestate(replies_overtake_and_change_size, &none),
        cmocka_unit_test_prestate(replies_overtake_and_change_size, &signing),
        cmocka_unit_test_prestate(replies_overtake_and_change_size, &basic),
        cmocka_unit_test_prestate(replies_overtake_and_change_size, &aes128),
        cmocka_unit_test_prestate(replies_overtake_and_change_size, &aes256),
        cmocka_unit_test_prestate(a_reply_outlasts_its_token, &basic),
        cmocka_unit_test_prestate(a_reply_outlasts_its_client, &basic),
        cmocka_unit_test_prestate(a_fault_is_passed_on, &basic),
    };

    return cmocka_run_group_tests(tests, start_server, stop_server);
}

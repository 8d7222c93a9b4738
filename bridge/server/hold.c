/* The layout of chunks is that of OPC 10000-6, 6.7.2. */
#include "bridge/server/hold.h"

#include "base/buf.h"
#include "base/memory.h"

#include <assert.h>
#include <endian.h>
#include <stdlib.h>

#define MAX_POLICIES 8
#define MAX_CHUNK_SIZE 65536
#define MAX_PADDING 32

enum offset {
    AT_FINAL = 3, /* 'F'inal, 'C'ontinued or 'A'borted */
    AT_SIZE = 4,
    AT_CHANNEL = 8,
    AT_TOKEN = 12,
    AT_SEQUENCE = 16, /* encryption starts here */
    AT_REQUEST = 20,
    AT_BODY = 24,
};

struct hold_channel {
    struct hold_channel *next;
    uintptr_t connection;
    char *peer;
    bool is_broken;

    const UA_SecurityPolicy *policy; /* as the library made it */
    void *keys;                      /* the policy's channel context */
    bool signs, encrypts;
    uint32_t id, token, renewed_token, sequence;
    size_t chunk_size;

    struct buf input;   /* less than a chunk, between calls */
    struct buf request; /* the bodies of a request's chunks so far */
    uint32_t request_id;
    struct held_reply *held;
};

static struct {
    struct hold_settings settings;
    UA_ConnectionManager *manager, tcp; /* the one in use, and as it was */
    UA_ConnectionManager_connectionCallback deliver;
    UA_SecurityPolicy *installed, policies[MAX_POLICIES]; /* likewise */
    struct hold_channel *channels;

    /* While the library handles one chunk. */
    struct hold_channel *current;
    struct held_reply *awaited;
    struct buf response;
    bool is_opening, is_answered;
} hold;

static uint32_t get32(const void *bytes, size_t offset)
{
    uint32_t value;

    memcpy(&value, (const char *)bytes + offset, sizeof value);
    return le32toh(value);
}

static void put32(void *bytes, size_t offset, size_t value)
{
    uint32_t little = htole32((uint32_t)value);

    memcpy((char *)bytes + offset, &little, sizeof little);
}

static bool is_kind(const UA_ByteString *chunk, const char *kind)
{
    return chunk->length >= AT_CHANNEL && memcmp(chunk->data, kind, AT_FINAL) == 0;
}

static void disconnect(struct hold_channel *channel)
{
    channel->is_broken = true;
    hold.tcp.closeConnection(hold.manager, channel->connection);
}

/* A message is its type's NodeId and then the structure. NULL unless it is a sound `type`. */
static void *decode(const void *bytes, size_t length, const UA_DataType *type)
{
    static const size_t id_sizes[] = {2, 4, 7}; /* of the three numeric encodings */
    UA_ByteString rest = {length, (UA_Byte *)bytes};
    UA_NodeId id;

    if (UA_decodeBinary(&rest, &id, &UA_TYPES[UA_TYPES_NODEID], NULL) != UA_STATUSCODE_GOOD)
        return NULL;
    bool matches = UA_NodeId_equal(&id, &type->binaryEncodingId);

    UA_NodeId_clear(&id);
    if (!matches)
        return NULL;
    size_t skipped = id_sizes[rest.data[0] & 3];
    void *message = memory_zeroed(1, type->memSize);

    rest = (UA_ByteString){length - skipped, rest.data + skipped};
    if (UA_decodeBinary(&rest, message, type, NULL) == UA_STATUSCODE_GOOD)
        return message;
    free(message);
    return NULL;
}

static size_t signature_size(const struct hold_channel *channel)
{
    return channel->signs ? channel->policy->symmetricModule.cryptoModule.signatureAlgorithm
                                .getLocalSignatureSize(channel->keys)
                          : 0;
}

/* `length` leaves out the signature. The padding's last byte tells its length. */
static void append_body(struct buf *out, const struct hold_channel *channel, const UA_Byte *chunk,
                        size_t length)
{
    size_t padding = channel->encrypts ? chunk[length - 1] + 1U : 0;

    if (length > AT_BODY + padding)
        buf_append(out, chunk + AT_BODY, length - AT_BODY - padding);
}

/* Numbers, signs, encrypts and sends a chunk that has room for its signature, and frees it. */
static UA_StatusCode seal(struct hold_channel *channel, UA_ByteString *chunk)
{
    UA_StatusCode status = UA_STATUSCODE_GOOD;

    put32(chunk->data, AT_SEQUENCE, ++channel->sequence);
    if (channel->signs) {
        const UA_SecurityPolicyCryptoModule *crypto =
            &channel->policy->symmetricModule.cryptoModule;
        UA_ByteString content = {chunk->length - signature_size(channel), chunk->data};
        UA_ByteString signature = {chunk->length - content.length, chunk->data + content.length};
        UA_ByteString secret = {chunk->length - AT_SEQUENCE, chunk->data + AT_SEQUENCE};

        status = crypto->signatureAlgorithm.sign(channel->keys, &content, &signature);
        if (status == UA_STATUSCODE_GOOD && channel->encrypts)
            status = crypto->encryptionAlgorithm.encrypt(channel->keys, &secret);
    }
    if (status == UA_STATUSCODE_GOOD)
        return hold.tcp.sendWithConnection(hold.manager, channel->connection, &UA_KEYVALUEMAP_NULL,
                                           chunk);
    hold.tcp.freeNetworkBuffer(hold.manager, channel->connection, chunk);
    disconnect(channel);
    return status;
}

static size_t padding_size(const struct hold_channel *channel, size_t body_size)
{
    if (!channel->encrypts)
        return 0;
    size_t block = channel->policy->symmetricModule.cryptoModule.encryptionAlgorithm
                       .getRemotePlainTextBlockSize(channel->keys);

    return block - (AT_BODY - AT_SEQUENCE + body_size + signature_size(channel)) % block;
}

static void send_message(struct hold_channel *channel, uint32_t request_id,
                         const struct buf *message)
{
    size_t room = channel->chunk_size - AT_BODY - MAX_PADDING - signature_size(channel);

    for (size_t sent = 0; sent < message->length && !channel->is_broken;) {
        size_t left = message->length - sent;
        /* open62541's client refuses a last chunk with a single byte. */
        size_t size = left <= room ? left : left == room + 1 ? room - 1 : room;
        size_t padding = padding_size(channel, size);
        UA_ByteString chunk;

        if (hold.tcp.allocNetworkBuffer(hold.manager, channel->connection, &chunk,
                                        AT_BODY + size + padding + signature_size(channel)) !=
            UA_STATUSCODE_GOOD)
            memory_exhausted();
        memcpy(chunk.data, sent + size == message->length ? "MSGF" : "MSGC", AT_SIZE);
        put32(chunk.data, AT_SIZE, chunk.length);
        put32(chunk.data, AT_CHANNEL, channel->id);
        put32(chunk.data, AT_TOKEN, channel->token);
        put32(chunk.data, AT_REQUEST, request_id);
        memcpy(chunk.data + AT_BODY, message->data + sent, size);
        memset(chunk.data + AT_BODY + size, (int)padding - 1, padding);
        (void)seal(channel, &chunk);
        sent += size;
    }
}

static void append_encoded(struct buf *out, const void *value, const UA_DataType *type)
{
    UA_ByteString bytes = UA_BYTESTRING_NULL;

    if (UA_encodeBinary(value, type, &bytes) != UA_STATUSCODE_GOOD)
        out->failed = true;
    buf_append(out, bytes.data, bytes.length);
    UA_ByteString_clear(&bytes);
}

static void free_reply(struct held_reply *reply)
{
    const struct hold_service *service = &hold.settings.services[reply->service];

    UA_delete(reply->request, &UA_TYPES[service->request_type]);
    if (reply->response)
        UA_delete(reply->response, &UA_TYPES[service->response_type]);
    free(reply);
}

void hold_release(struct held_reply *reply)
{
    struct hold_channel *channel = reply->channel;

    if (channel) {
        const UA_DataType *type = &UA_TYPES[hold.settings.services[reply->service].response_type];
        struct held_reply **link = &channel->held;
        struct buf message = {0};

        while (*link != reply)
            link = &(*link)->next;
        *link = reply->next;
        ((UA_ResponseHeader *)reply->response)->timestamp = UA_DateTime_now();
        append_encoded(&message, &type->binaryEncodingId, &UA_TYPES[UA_TYPES_NODEID]);
        append_encoded(&message, reply->response, type);
        if (message.failed)
            disconnect(channel);
        send_message(channel, reply->request_id, &message);
        buf_free(&message);
    }
    free_reply(reply);
}

/* Incoming. */

static void await_reply(struct hold_channel *channel)
{
    for (size_t i = 0; i < hold.settings.service_count && !hold.awaited; i++) {
        void *request = decode(channel->request.data, channel->request.length,
                               &UA_TYPES[hold.settings.services[i].request_type]);

        if (!request)
            continue;
        hold.awaited = memory_zeroed(1, sizeof *hold.awaited);
        *hold.awaited = (struct held_reply){
            .service = i, .request = request, .request_id = channel->request_id};
        hold.settings.before(hold.settings.context, i, request);
    }
}

/* False if the library must not see the chunk: no request may get past us. */
static bool take_request_chunk(struct hold_channel *channel, const UA_ByteString *chunk)
{
    if (!is_kind(chunk, "MSG"))
        return true;
    if (chunk->length <= AT_BODY)
        return false;
    if (channel->request.length > 0 && channel->request_id != get32(chunk->data, AT_REQUEST))
        return false;
    channel->request_id = get32(chunk->data, AT_REQUEST);
    channel->token = get32(chunk->data, AT_TOKEN);
    append_body(&channel->request, channel, chunk->data, chunk->length);
    if (channel->request.failed)
        memory_exhausted();
    if (chunk->data[AT_FINAL] == 'F')
        await_reply(channel);
    if (chunk->data[AT_FINAL] != 'C')
        buf_free(&channel->request);
    return true;
}

static void pass_fault(struct hold_channel *channel, const struct held_reply *reply)
{
    UA_ServiceFault *fault =
        decode(hold.response.data, hold.response.length, &UA_TYPES[UA_TYPES_SERVICEFAULT]);

    if (fault) {
        hold.settings.refused(hold.settings.context, fault->responseHeader.serviceResult);
        UA_ServiceFault_delete(fault);
    }
    send_message(channel, reply->request_id, &hold.response);
}

static void hand_over_reply(struct hold_channel *channel)
{
    struct held_reply *reply = hold.awaited;

    hold.awaited = NULL;
    if (hold.is_answered && !hold.response.failed) {
        reply->response = decode(hold.response.data, hold.response.length,
                                 &UA_TYPES[hold.settings.services[reply->service].response_type]);
        if (!reply->response)
            pass_fault(channel, reply);
    }
    buf_free(&hold.response);
    hold.is_answered = false;
    if (!reply->response) {
        free_reply(reply);
        hold.settings.after(hold.settings.context, NULL);
        return;
    }
    for (const struct held_reply *other = channel->held; other; other = other->next)
        reply->others_held++;
    reply->channel = channel;
    reply->next = channel->held;
    channel->held = reply;
    hold.settings.after(hold.settings.context, reply);
}

/* The library gets one chunk at a time, so that what it sends meanwhile belongs to that chunk. */
static void feed(struct hold_channel *channel, void *application, void **context)
{
    struct buf *input = &channel->input;
    size_t used = 0;

    while (input->length - used >= AT_CHANNEL && !channel->is_broken) {
        UA_ByteString chunk = {get32(input->data, used + AT_SIZE), (UA_Byte *)input->data + used};

        if (chunk.length < AT_CHANNEL || chunk.length > MAX_CHUNK_SIZE) {
            disconnect(channel);
            break;
        }
        if (chunk.length > input->length - used)
            break;
        hold.current = channel;
        if (!channel->signs && !take_request_chunk(channel, &chunk)) {
            disconnect(channel);
            break;
        }
        used += chunk.length;
        hold.is_opening = is_kind(&chunk, "OPN");
        hold.deliver(hold.manager, channel->connection, application, context,
                     UA_CONNECTIONSTATE_ESTABLISHED, &UA_KEYVALUEMAP_NULL, chunk);
        if (hold.awaited)
            hand_over_reply(channel);
    }
    hold.current = NULL;
    memmove(input->data, input->data + used, input->length - used);
    input->length -= used;
}

static struct hold_channel **find_channel(uintptr_t connection)
{
    struct hold_channel **link = &hold.channels;

    while (*link && (*link)->connection != connection)
        link = &(*link)->next;
    return link;
}

static void forget_channel(struct hold_channel **link)
{
    struct hold_channel *channel = *link;

    *link = channel->next;
    for (struct held_reply *reply = channel->held; reply; reply = reply->next)
        reply->channel = NULL;
    buf_free(&channel->input);
    buf_free(&channel->request);
    free(channel->peer);
    free(channel);
}

static void receive(UA_ConnectionManager *manager, uintptr_t connection, void *application,
                    void **context, UA_ConnectionState state, const UA_KeyValueMap *params,
                    UA_ByteString bytes)
{
    struct hold_channel **link = find_channel(connection);
    const UA_String *peer = UA_KeyValueMap_getScalar(params, UA_QUALIFIEDNAME(0, "remote-address"),
                                                     &UA_TYPES[UA_TYPES_STRING]);

    if (*link && bytes.length > 0) {
        buf_append(&(*link)->input, bytes.data, bytes.length);
        if ((*link)->input.failed)
            memory_exhausted();
        feed(*link, application, context);
        return;
    }
    if (*link && state == UA_CONNECTIONSTATE_CLOSING) {
        forget_channel(link);
    } else if (!*link && peer) {
        *link = memory_zeroed(1, sizeof **link);
        (*link)->connection = connection;
        (*link)->peer = memory_format("%.*s", (int)peer->length, (const char *)peer->data);
    }
    hold.deliver(manager, connection, application, context, state, params, bytes);
}

/* Outgoing. */

/* An OpenSecureChannel response has three strings where other chunks have their token. */
static void number_opening(struct hold_channel *channel, const UA_ByteString *chunk)
{
    size_t at = AT_TOKEN;

    for (int i = 0; i < 3; i++) {
        uint32_t length = get32(chunk->data, at);

        at += sizeof length + (length == UINT32_MAX ? 0 : length);
    }
    put32(chunk->data, at, ++channel->sequence);
    at += AT_BODY - AT_SEQUENCE;
    UA_OpenSecureChannelResponse *response =
        decode(chunk->data + at, chunk->length - at, &UA_TYPES[UA_TYPES_OPENSECURECHANNELRESPONSE]);

    if (response) {
        channel->id = response->securityToken.channelId;
        channel->renewed_token = response->securityToken.tokenId;
        UA_OpenSecureChannelResponse_delete(response);
    }
}

static UA_StatusCode send_chunk(UA_ConnectionManager *manager, uintptr_t connection,
                                const UA_KeyValueMap *params, UA_ByteString *chunk)
{
    struct hold_channel *channel = *find_channel(connection);

    if (channel && is_kind(chunk, "OPN") && !channel->signs)
        number_opening(channel, chunk);
    if (channel && is_kind(chunk, "ERR"))
        hold.settings.refused(hold.settings.context, get32(chunk->data, AT_CHANNEL));
    if (channel && is_kind(chunk, "ACK"))
        channel->chunk_size = get32(chunk->data, AT_SEQUENCE); /* there, the SendBufferSize */
    if (!channel || !is_kind(chunk, "MSG"))
        return hold.tcp.sendWithConnection(manager, connection, params, chunk);
    channel->token = get32(chunk->data, AT_TOKEN);
    if (channel != hold.current || !hold.awaited ||
        hold.awaited->request_id != get32(chunk->data, AT_REQUEST))
        return seal(channel, chunk);
    append_body(&hold.response, channel, chunk->data, chunk->length - signature_size(channel));
    hold.is_answered = chunk->data[AT_FINAL] == 'F';
    hold.tcp.freeNetworkBuffer(manager, connection, chunk);
    return UA_STATUSCODE_GOOD;
}

/* The plugins' functions, as the library gets them. */

static UA_StatusCode open_connection(UA_ConnectionManager *manager, const UA_KeyValueMap *params,
                                     void *application, void *context,
                                     UA_ConnectionManager_connectionCallback callback)
{
    if (UA_KeyValueMap_get(params, UA_QUALIFIEDNAME(0, "listen"))) {
        hold.deliver = callback;
        callback = receive;
    }
    return hold.tcp.openConnection(manager, params, application, context, callback);
}

static UA_StatusCode close_connection(UA_ConnectionManager *manager, uintptr_t connection)
{
    struct hold_channel *channel = *find_channel(connection);

    if (channel)
        channel->is_broken = true;
    return hold.tcp.closeConnection(manager, connection);
}

/* A channel's first context is its own. Later ones only decrypt a password. */
static UA_StatusCode new_keys(const UA_SecurityPolicy *installed, const UA_ByteString *certificate,
                              void **keys)
{
    const UA_SecurityPolicy *policy = &hold.policies[installed - hold.installed];
    UA_StatusCode status = policy->channelModule.newContext(installed, certificate, keys);

    if (status == UA_STATUSCODE_GOOD && hold.current && !hold.current->policy) {
        hold.current->policy = policy;
        hold.current->keys = *keys;
    }
    return status;
}

/* The library turns to a renewed token when the client first uses it, or when the old one ends. */
static UA_StatusCode set_signing_key(void *keys, const UA_ByteString *key)
{
    struct hold_channel *channel = hold.channels;

    while (channel && channel->keys != keys)
        channel = channel->next;
    if (!channel)
        return UA_STATUSCODE_BADINTERNALERROR;
    channel->token = channel->renewed_token;
    return channel->policy->channelModule.setLocalSymSigningKey(keys, key);
}

/* It also signs for CreateSession. */
static UA_StatusCode sign_opening(void *keys, const UA_ByteString *chunk, UA_ByteString *signature)
{
    if (hold.is_opening) {
        hold.current->signs = true;
        number_opening(hold.current, chunk);
    }
    return hold.current->policy->asymmetricModule.cryptoModule.signatureAlgorithm.sign(keys, chunk,
                                                                                       signature);
}

static UA_StatusCode decrypt(void *keys, UA_ByteString *secret)
{
    hold.current->encrypts = true;
    return hold.current->policy->symmetricModule.cryptoModule.encryptionAlgorithm.decrypt(keys,
                                                                                          secret);
}

static UA_StatusCode verify(void *keys, const UA_ByteString *chunk, const UA_ByteString *signature)
{
    UA_StatusCode status =
        hold.current->policy->symmetricModule.cryptoModule.signatureAlgorithm.verify(keys, chunk,
                                                                                     signature);

    if (status == UA_STATUSCODE_GOOD && !take_request_chunk(hold.current, chunk))
        return UA_STATUSCODE_BADSECURITYCHECKSFAILED;
    return status;
}

static UA_StatusCode sign_later(void *keys, const UA_ByteString *chunk, UA_ByteString *signature)
{
    (void)keys, (void)chunk, (void)signature;
    return UA_STATUSCODE_GOOD;
}

static UA_StatusCode encrypt_later(void *keys, UA_ByteString *secret)
{
    (void)keys, (void)secret;
    return UA_STATUSCODE_GOOD;
}

void hold_install(UA_ServerConfig *config, const struct hold_settings *settings)
{
    assert(!hold.manager && config->securityPoliciesSize <= MAX_POLICIES);
    hold.settings = *settings;
    hold.manager = (UA_ConnectionManager *)config->eventLoop->eventSources;
    hold.tcp = *hold.manager;
    hold.manager->openConnection = open_connection;
    hold.manager->sendWithConnection = send_chunk;
    hold.manager->closeConnection = close_connection;
    hold.installed = config->securityPolicies;
    for (size_t i = 0; i < config->securityPoliciesSize; i++) {
        UA_SecurityPolicy *policy = &config->securityPolicies[i];
        UA_SecurityPolicyCryptoModule *crypto = &policy->symmetricModule.cryptoModule;

        hold.policies[i] = *policy;
        policy->channelModule.newContext = new_keys;
        if (UA_String_equal(&policy->policyUri, &UA_SECURITY_POLICY_NONE_URI))
            continue;
        policy->channelModule.setLocalSymSigningKey = set_signing_key;
        policy->asymmetricModule.cryptoModule.signatureAlgorithm.sign = sign_opening;
        crypto->encryptionAlgorithm.decrypt = decrypt;
        crypto->signatureAlgorithm.verify = verify;
        crypto->signatureAlgorithm.sign = sign_later;
        crypto->encryptionAlgorithm.encrypt = encrypt_later;
    }
}

void hold_uninstall(void)
{
    assert(!hold.channels);
    if (hold.manager)
        *hold.manager = hold.tcp;
    hold.manager = NULL;
}

const char *hold_peer(void)
{
    return hold.current ? hold.current->peer : "?";
}

/* The OPC UA side of the benchmark's LwM2M parts, in C because no other server is fast enough.
 *
 *   lwm2m_plant serve TAGS RATE PORT      a server whose variables ns=1;i=1 to TAGS change RATE
 *                                         times a second in all; those from i=100000 on are written
 *   lwm2m_plant write URL UDP-PORT COUNT  plays an LwM2M server, and prints in turn the
 * microseconds that ten values take directly, and as a batch */
#include "base/clock.h"
#include "base/memory.h"

#include <netinet/in.h>
#include <open62541/client.h>
#include <open62541/client_config_default.h>
#include <open62541/plugin/log_stdout.h>
#include <open62541/server.h>
#include <open62541/server_config_default.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define BATCH 10
#define FIRST_INTEGER 100000
#define FIRST_FLOAT (FIRST_INTEGER + BATCH)

struct changes {
    uint64_t tags, rate, done;
    usec_t start;
};

static unsigned number(const char *text)
{
    return (unsigned)strtoul(text, NULL, 10);
}

static void change_values(UA_Server *server, void *context)
{
    struct changes *changes = context;
    uint64_t due = (uint64_t)(clock_monotonic() - changes->start) * changes->rate / USEC_PER_SEC;

    /* After a stall, it does not catch up in one burst. */
    if (due - changes->done > changes->rate / 10)
        changes->done = due - changes->rate / 10;
    for (; changes->done < due; changes->done++) {
        UA_Double value = (double)(changes->done % 1000003) / 8;
        UA_Variant variant;
        UA_Variant_setScalar(&variant, &value, &UA_TYPES[UA_TYPES_DOUBLE]);
        UA_Server_writeValue(server, UA_NODEID_NUMERIC(1, 1 + changes->done % changes->tags),
                             variant);
    }
}

static void add_variable(UA_Server *server, UA_UInt32 id, int type)
{
    UA_VariableAttributes attributes = UA_VariableAttributes_default;
    uint64_t zero = 0;

    UA_Variant_setScalar(&attributes.value, &zero, &UA_TYPES[type]);
    attributes.dataType = UA_TYPES[type].typeId;
    attributes.accessLevel = UA_ACCESSLEVELMASK_READ | UA_ACCESSLEVELMASK_WRITE;
    UA_Server_addVariableNode(
        server, UA_NODEID_NUMERIC(1, id), UA_NODEID_NUMERIC(0, UA_NS0ID_OBJECTSFOLDER),
        UA_NODEID_NUMERIC(0, UA_NS0ID_ORGANIZES), UA_QUALIFIEDNAME(1, "Tag"),
        UA_NODEID_NUMERIC(0, UA_NS0ID_BASEDATAVARIABLETYPE), attributes, NULL, NULL);
}

static int serve(struct changes *changes, const char *port)
{
    UA_ServerConfig config = {.logging = UA_Log_Stdout_new(UA_LOGLEVEL_ERROR)};

    UA_ServerConfig_setMinimal(&config, (UA_UInt16)number(port), NULL);
    UA_Array_delete(config.serverUrls, config.serverUrlsSize, &UA_TYPES[UA_TYPES_STRING]);
    config.serverUrls = UA_String_new();
    config.serverUrlsSize = 1;
    *config.serverUrls = UA_STRING(memory_format("opc.tcp://127.0.0.1:%s", port));
    config.maxSecureChannels = config.maxSessions = 4000;
    config.publishingIntervalLimits.min = 5;
    config.samplingIntervalLimits.min = 0;
    config.tcpReuseAddr = true;

    UA_Server *server = UA_Server_newWithConfig(&config);
    for (UA_UInt32 i = 1; i <= changes->tags; i++)
        add_variable(server, i, UA_TYPES_DOUBLE);
    for (UA_UInt32 i = 0; i < BATCH; i++) {
        add_variable(server, FIRST_INTEGER + i, UA_TYPES_INT16);
        add_variable(server, FIRST_FLOAT + i, UA_TYPES_FLOAT);
    }
    changes->start = clock_monotonic();
    if (changes->rate > 0)
        UA_Server_addRepeatedCallback(server, change_values, changes, 2, NULL);
    if (UA_Server_run_startup(server) != UA_STATUSCODE_GOOD)
        return 1;
    puts("ready");
    fflush(stdout);
    for (;;)
        UA_Server_run_iterate(server, true);
}

/* Answers a Register, and stays connected to its sender. */
static int accept_registration(unsigned port)
{
    struct sockaddr_in address = {AF_INET, htons((uint16_t)port), {htonl(INADDR_LOOPBACK)}, {0}};
    socklen_t size = sizeof address;
    uint8_t packet[1500];
    int fd = socket(AF_INET, SOCK_DGRAM, 0);

    if (fd < 0 || bind(fd, (struct sockaddr *)&address, size) != 0 ||
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){30, 0}, sizeof(struct timeval)) ||
        recvfrom(fd, packet, sizeof packet, 0, (struct sockaddr *)&address, &size) < 12 ||
        connect(fd, (struct sockaddr *)&address, size) != 0)
        return -1;
    static const uint8_t location[] = {0x82, 'r', 'd', 0x01, '1'};
    packet[0] = 0x68; /* an acknowledgement, with the request's id and token */
    packet[1] = 0x41; /* 2.01 */
    memcpy(packet + 12, location, sizeof location);
    return send(fd, packet, 12 + sizeof location, 0) < 0 ? -1 : fd;
}

static bool write_directly(UA_Client *client, UA_Int16 value)
{
    UA_WriteValue values[BATCH] = {0};

    for (UA_UInt32 i = 0; i < BATCH; i++) {
        values[i].nodeId = UA_NODEID_NUMERIC(1, FIRST_INTEGER + i);
        values[i].attributeId = UA_ATTRIBUTEID_VALUE;
        values[i].value.hasValue = true;
        UA_Variant_setScalar(&values[i].value.value, &value, &UA_TYPES[UA_TYPES_INT16]);
    }
    UA_WriteResponse response = UA_Client_Service_write(
        client, (UA_WriteRequest){.nodesToWrite = values, .nodesToWriteSize = BATCH});
    bool good = response.resultsSize == BATCH && response.results[0] == UA_STATUSCODE_GOOD;
    UA_WriteResponse_clear(&response);
    return good;
}

/* A PUT of /26241/0/2, whose body is a CBOR array of ten small numbers. */
static bool write_batch(int fd, unsigned id, uint8_t value)
{
    uint8_t packet[64] = {0x40,        0x03, (uint8_t)(id >> 8),
                          (uint8_t)id, 0xb5, '2',
                          '6',         '2',  '4',
                          '1',         0x01, '0',
                          0x01,        '2',  0x11,
                          42,          0xff, 0x80 | BATCH};

    memset(packet + 18, value, BATCH);
    return send(fd, packet, 18 + BATCH, 0) > 0 && recv(fd, packet, sizeof packet, 0) >= 4 &&
           packet[1] == 0x44;
}

static int time_writes(const char *url, unsigned port, unsigned count)
{
    UA_ClientConfig config = {.logging = UA_Log_Stdout_new(UA_LOGLEVEL_ERROR)};
    int fd = accept_registration(port);

    UA_ClientConfig_setDefault(&config);
    UA_Client *client = UA_Client_newWithConfig(&config);
    bool good = fd >= 0 && UA_Client_connect(client, url) == UA_STATUSCODE_GOOD;
    for (unsigned i = 0; good && i < count; i++) {
        usec_t start = clock_monotonic();
        good = write_directly(client, 1);
        usec_t middle = clock_monotonic();
        good = good && write_batch(fd, i, 2);
        printf("%lld %lld\n", (long long)(middle - start), (long long)(clock_monotonic() - middle));
    }
    UA_Client_delete(client);
    return !good;
}

int main(int argc, char **argv)
{
    if (argc == 5 && strcmp(argv[1], "serve") == 0)
        return serve(&(struct changes){.tags = number(argv[2]), .rate = number(argv[3])}, argv[4]);
    if (argc == 5 && strcmp(argv[1], "write") == 0)
        return time_writes(argv[2], number(argv[3]), number(argv[4]));
    fputs("usage: lwm2m_plant serve TAGS RATE PORT | write URL UDP-PORT COUNT\n", stderr);
    return 2;
}

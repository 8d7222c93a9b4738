/* An OPC UA client that is quick enough to time a server. Usage: opcua_client URL
 *
 * Each line on stdin is a command, whose answer is one line: the seconds it took, and a count.
 *   write ID NUMBER    read ID MAX_AGE    watch ID    listen - SECONDS    history ID
 * An ID is a string in namespace 2. Any failure ends it. */
#include "base/clock.h"

#include <open62541/client_config_default.h>
#include <open62541/client_highlevel.h>
#include <open62541/client_subscriptions.h>
#include <open62541/plugin/log_stdout.h>
#include <stdio.h>
#include <stdlib.h>

#define NAMESPACE 2
#define TIMEOUT_MS 60000
#define PUBLISHING_MS 100

static size_t count;

static void count_change(UA_Client *client, UA_UInt32 subscription, void *subscription_context,
                         UA_UInt32 item, void *context, UA_DataValue *value)
{
    (void)client, (void)subscription, (void)subscription_context, (void)item, (void)context;
    count += value->hasValue && value->status == UA_STATUSCODE_GOOD;
}

static UA_Boolean count_history(UA_Client *client, const UA_NodeId *id, UA_Boolean has_more,
                                const UA_ExtensionObject *data, void *context)
{
    (void)client, (void)id, (void)has_more, (void)context;
    if (data->content.decoded.type == &UA_TYPES[UA_TYPES_HISTORYDATA])
        count += ((const UA_HistoryData *)data->content.decoded.data)->dataValuesSize;
    return true;
}

static UA_StatusCode read_value(UA_Client *client, UA_NodeId id, double max_age)
{
    UA_ReadValueId item = {.nodeId = id, .attributeId = UA_ATTRIBUTEID_VALUE};
    UA_ReadResponse response = UA_Client_Service_read(
        client, (UA_ReadRequest){.maxAge = max_age, .nodesToRead = &item, .nodesToReadSize = 1});
    UA_StatusCode status = response.responseHeader.serviceResult;

    count = response.resultsSize == 1 && response.results[0].status == UA_STATUSCODE_GOOD;
    UA_ReadResponse_clear(&response);
    return status;
}

static UA_StatusCode watch(UA_Client *client, UA_NodeId id)
{
    static UA_UInt32 subscription;
    UA_CreateSubscriptionRequest wanted = UA_CreateSubscriptionRequest_default();
    UA_MonitoredItemCreateRequest item = UA_MonitoredItemCreateRequest_default(id);

    wanted.requestedPublishingInterval = PUBLISHING_MS;
    if (!subscription)
        subscription =
            UA_Client_Subscriptions_create(client, wanted, NULL, NULL, NULL).subscriptionId;
    item.requestedParameters.samplingInterval = 0;
    return UA_Client_MonitoredItems_createDataChange(
               client, subscription, UA_TIMESTAMPSTORETURN_BOTH, item, NULL, count_change, NULL)
        .statusCode;
}

static UA_StatusCode run(UA_Client *client, const char *command, UA_NodeId id, double number)
{
    UA_StatusCode status = UA_STATUSCODE_GOOD;
    usec_t end = clock_monotonic() + (usec_t)(number * USEC_PER_SEC);
    UA_Variant value;

    UA_Variant_setScalar(&value, &(UA_Int64){(UA_Int64)number}, &UA_TYPES[UA_TYPES_INT64]);
    if (strcmp(command, "write") == 0)
        return UA_Client_writeValueAttribute(client, id, &value);
    if (strcmp(command, "read") == 0)
        return read_value(client, id, number);
    if (strcmp(command, "watch") == 0)
        return watch(client, id);
    if (strcmp(command, "history") == 0)
        return UA_Client_HistoryRead_raw(client, &id, count_history, UA_DATETIME_UNIX_EPOCH,
                                         UA_DateTime_now(), UA_STRING_NULL, false, 0,
                                         UA_TIMESTAMPSTORETURN_SOURCE, NULL);
    while (status == UA_STATUSCODE_GOOD && clock_monotonic() < end)
        status = UA_Client_run_iterate(client, PUBLISHING_MS);
    return status;
}

int main(int argc, char **argv)
{
    UA_Logger logger = UA_Log_Stdout_withLevel(UA_LOGLEVEL_FATAL);
    UA_ClientConfig config = {.logging = &logger, .timeout = TIMEOUT_MS};
    char line[512];

    if (argc != 2 || UA_ClientConfig_setDefault(&config) != UA_STATUSCODE_GOOD)
        return EXIT_FAILURE;
    UA_Client *client = UA_Client_newWithConfig(&config);
    UA_StatusCode status = UA_Client_connect(client, argv[1]);

    while (status == UA_STATUSCODE_GOOD && fgets(line, sizeof line, stdin)) {
        char *rest;
        const char *command = strtok_r(line, " \n", &rest);
        char *id = strtok_r(NULL, " \n", &rest);
        usec_t start = clock_monotonic();

        count = 0;
        status = id ? run(client, command, UA_NODEID_STRING(NAMESPACE, id), strtod(rest, NULL))
                    : UA_STATUSCODE_BADSYNTAXERROR;
        if (status == UA_STATUSCODE_GOOD)
            printf("%.6f %zu\n", (double)(clock_monotonic() - start) / USEC_PER_SEC, count);
        fflush(stdout);
    }
    fprintf(stderr, "%s\n", UA_StatusCode_name(status));
    UA_Client_delete(client);
    return status == UA_STATUSCODE_GOOD ? EXIT_SUCCESS : EXIT_FAILURE;
}

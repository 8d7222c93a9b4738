/* A client's writes, as POSTs. A device has one at a time: a nested value is written by reading its
 * property, changing it and sending it whole, and two of those must not overlap. Each begins
 * by reading /oic/d, since the address may have passed to another device. */
#include "bridge/ocf/client.h"

#include "base/log.h"
#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

#define QUEUE_LIMIT 64

/* The writes of one request to variables of one parent. */
struct ocf_write {
    struct ocf_write *next;
    struct operation *operations;
    char *href; /* its resource may go meanwhile */
    struct coap_request *request;
    bool is_posted;
};

static void finish(struct ocf_device *device, UA_StatusCode status)
{
    struct ocf_write *write = device->writes;
    struct ocf_resource *resource = ocf_resources_find(&device->resources, write->href);

    /* Whatever the answer, readers must end up seeing what the device holds. */
    if (resource && write->is_posted)
        ocf_device_refresh(resource);
    device->writes = write->next;
    device->is_writing = false;
    coap_request_cancel(write->request);
    operations_done(write->operations, status);
    free(write->href);
    free(write);
    ocf_device_wake(device);
}

static void posted(void *context, const struct coap_result *result)
{
    struct ocf_device *device = context;
    UA_StatusCode status = coap_status_of(result, COAP_PUT);
    char text[COAP_CODE_TEXT_SIZE];

    device->writes->request = NULL;
    if (status != UA_STATUSCODE_GOOD)
        log_warning("the update of %s of the OCF device %s failed: %s", device->writes->href,
                    device->name, coap_result_text(result, text));
    finish(device, status);
}

/* Good if the write may still be sent. */
static UA_StatusCode check(const struct ocf_write *write)
{
    if (clock_monotonic() >= write->operations->deadline)
        return UA_STATUSCODE_BADTIMEOUT;
    for (const struct operation *operation = write->operations; operation;
         operation = operation->next) {
        if (!operation->node)
            return UA_STATUSCODE_BADNODEIDUNKNOWN;
    }
    return UA_STATUSCODE_GOOD;
}

static const struct ocf_property *property_of(const struct operation *operation)
{
    return node_context(operation->node);
}

static void post(struct ocf_device *device, const struct cbor_item *current)
{
    struct ocf_write *write = device->writes;
    UA_StatusCode status = check(write);
    struct buf body = {0};

    if (status == UA_STATUSCODE_GOOD)
        status = ocf_properties_encode(&body, write->operations, current);
    if (body.failed)
        memory_exhausted();
    if (body.length > COAP_BODY_LIMIT)
        status = UA_STATUSCODE_BADREQUESTTOOLARGE;
    if (status == UA_STATUSCODE_GOOD) {
        const struct coap_message request = {
            .code = COAP_POST,
            .path = write->href,
            .queries = {property_of(write->operations)->resource->write_query},
            .format = COAP_NUMBER(OCF_CONTENT_FORMAT),
            .accept = COAP_NUMBER(OCF_CONTENT_FORMAT),
            .body = body.data,
            .length = body.length,
        };

        write->is_posted = true;
        write->request =
            coap_peer_ask(device->peer, &request, write->operations->deadline, posted, device);
    } else {
        finish(device, status);
    }
    buf_free(&body);
}

static void fetched(void *context, const struct coap_result *result)
{
    struct ocf_device *device = context;
    char problem[OCF_PROBLEM_SIZE];
    UA_StatusCode status;
    struct cbor_item *current = ocf_decode(result, &status, problem);

    device->writes->request = NULL;
    if (current) {
        post(device, current);
    } else {
        log_warning("%s of the OCF device %s was not updated, since it cannot be read: %s",
                    device->writes->href, device->name, problem);
        finish(device, status);
    }
    cbor_free(current);
}

static void fetch_or_post(struct ocf_device *device)
{
    struct ocf_write *write = device->writes;

    if (check(write) != UA_STATUSCODE_GOOD || !property_of(write->operations)->parent) {
        post(device, NULL);
        return;
    }
    const struct coap_message request =
        ocf_get(write->href, property_of(write->operations)->resource->has_baseline);

    write->request =
        coap_peer_ask(device->peer, &request, write->operations->deadline, fetched, device);
}

static void identified(void *context, const struct coap_result *result)
{
    struct ocf_device *device = context;
    char problem[OCF_PROBLEM_SIZE];
    UA_StatusCode status;
    struct cbor_item *reply = ocf_decode(result, &status, problem);
    struct ocf_identity identity;

    device->writes->request = NULL;
    if (ocf_identity_read(reply, &identity) && strcmp(identity.di, device->identity.di) == 0) {
        fetch_or_post(device);
    } else {
        log_warning("%s of the OCF device %s was not updated, since its di is not confirmed: %s",
                    device->writes->href, device->name, reply ? "it has changed" : problem);
        ocf_device_check(device);
        finish(device, UA_STATUSCODE_BADNOCOMMUNICATION);
    }
    cbor_free(reply);
}

void ocf_writes_start(struct ocf_device *device)
{
    struct ocf_write *write = device->writes;
    const struct coap_message request = ocf_get(OCF_DEVICE_HREF, false);
    UA_StatusCode status = check(write);

    device->is_writing = true;
    if (status == UA_STATUSCODE_GOOD)
        write->request =
            coap_peer_ask(device->peer, &request, write->operations->deadline, identified, device);
    else
        finish(device, status);
}

void ocf_writes_add(struct operation *first)
{
    const struct ocf_resource *resource = property_of(first)->resource;
    struct ocf_device *device = resource->set->context;
    struct ocf_write **end = &device->writes;
    size_t waiting = 0;

    for (; *end; end = &(*end)->next)
        waiting++;
    if (!device->is_online || waiting == QUEUE_LIMIT) {
        operations_done(first, device->is_online ? UA_STATUSCODE_BADTOOMANYOPERATIONS
                                                 : UA_STATUSCODE_BADNOCOMMUNICATION);
        return;
    }
    *end = memory_zeroed(1, sizeof **end);
    (*end)->operations = first;
    memory_set_text(&(*end)->href, resource->href);
    ocf_device_wake(device);
}

void ocf_writes_abandon(struct ocf_device *device)
{
    while (device->writes)
        finish(device, device->writes->is_posted ? UA_STATUSCODE_BADTIMEOUT
                                                 : UA_STATUSCODE_BADNOCOMMUNICATION);
}

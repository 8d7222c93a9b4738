#include "bridge/lwm2m/server/server.h"

#include "base/log.h"
#include "base/memory.h"
#include "bridge/lwm2m/variant.h"

#include <stdlib.h>

#define FORMAT_CHOICES 4

/* An operation that waits for a device. It names its resource by path, since that may go. */
struct task {
    struct device *device;
    struct lwm2m_path path;
    struct operation *operation; /* for a read, the first of those that it serves */
    struct coap_request *request;
    LIST_ENTRY(task) entry;

    /* A write. */
    struct lwm2m_records records;
    enum lwm2m_format formats[FORMAT_CHOICES];
    size_t format_count, formats_tried;
};

static struct task *begin_task(const struct resource *resource, struct operation *operation)
{
    struct instance *instance = resource->refresh.instance;
    struct task *task = memory_zeroed(1, sizeof *task);

    task->device = instance->device;
    task->path = lwm2m_path_child(instance->path, resource->id);
    task->operation = operation;
    LIST_INSERT_HEAD(&task->device->tasks, task, entry);
    return task;
}

static void end_task(struct task *task, UA_StatusCode status)
{
    struct operation *operation = task->operation;

    LIST_REMOVE(task, entry);
    lwm2m_records_free(&task->records);
    free(task);
    operations_done(operation, status);
}

void lwm2m_tasks_abandon(struct device *device)
{
    for (struct task *task = LIST_FIRST(&device->tasks), *next; task; task = next) {
        next = LIST_NEXT(task, entry);
        coap_request_cancel(task->request);
        end_task(task, UA_STATUSCODE_BADSHUTDOWN);
    }
}

static void on_read(void *context, const struct coap_result *result)
{
    struct task *task = context;

    end_task(task, lwm2m_take_reading(task->device, &task->path, result));
}

static void ask_to_read(struct task *task)
{
    /* The client's deadline is not passed on: a device that is slow is not thereby gone. */
    task->request =
        lwm2m_device_ask(task->device, &task->path, (struct coap_message){.code = COAP_GET},
                         USEC_NEVER, on_read, task);
}

static void read_resources(struct operation *first)
{
    const struct resource *resource = node_context(first->node);
    const struct instance *instance = resource->refresh.instance;

    if (instance->device->presence != PRESENCE_ONLINE) {
        operations_done(first, UA_STATUSCODE_BADNOCOMMUNICATION);
    } else if (first->next && !instance->is_unreadable) {
        struct task *task = begin_task(resource, first);
        task->path = instance->path;
        ask_to_read(task);
    } else {
        for (struct operation *operation = first, *next; operation; operation = next) {
            next = operation->next;
            operation->next = NULL;
            ask_to_read(begin_task(node_context(operation->node), operation));
        }
    }
}

/* Whatever came of it, readers must end up seeing what the device holds. */
static void read_back(struct task *task, bool is_call)
{
    struct instance *instance = lwm2m_instance_find(task->device, &task->path);
    struct resource *resource = instance ? lwm2m_resource_find(instance, task->path.id[2]) : NULL;

    if (resource && !is_call && resource->description && resource->description->is_readable)
        lwm2m_refresh_soon(&resource->refresh);
    else if (instance)
        lwm2m_refresh_soon(&instance->refresh);
}

static void end_command(struct task *task, const struct coap_result *result, enum coap_code method)
{
    UA_StatusCode status = coap_status_of(result, method);
    char path[LWM2M_PATH_SIZE];
    char code[COAP_CODE_TEXT_SIZE];

    if (result->outcome == COAP_ANSWERED)
        lwm2m_device_heard(task->device);
    if (result->outcome != COAP_NOT_SENT)
        read_back(task, method == COAP_POST);

    if (status != UA_STATUSCODE_GOOD)
        log_warning("LwM2M device %s has not confirmed the %s of %s: %s", task->device->endpoint,
                    method == COAP_POST ? "execution" : "writing",
                    lwm2m_path_format(&task->path, path), coap_result_text(result, code));
    end_task(task, status);
}

/* The formats to try, the likeliest first. A device that answers 4.15 has written nothing. */
static void choose_formats(struct task *task, const struct lwm2m_resource *description)
{
    const struct device *device = task->device;
    struct coap_number wanted = device->settings->format;

    if (wanted.present && wanted.value != LWM2M_FORMAT_TEXT)
        task->formats[task->format_count++] = wanted.value;
    if (!description->is_multiple)
        task->formats[task->format_count++] =
            description->type == LWM2M_OPAQUE ? LWM2M_FORMAT_OPAQUE : LWM2M_FORMAT_TEXT;
    task->formats[task->format_count++] = LWM2M_FORMAT_TLV;
    if (!device->registration.is_1_0)
        task->formats[task->format_count++] =
            device->links.takes_senml_json && !device->links.takes_senml_cbor
                ? LWM2M_FORMAT_SENML_JSON
                : LWM2M_FORMAT_SENML_CBOR;
}

static bool ask_to_write(struct task *task);

static void on_written(void *context, const struct coap_result *result)
{
    struct task *task = context;

    if (result->outcome != COAP_ANSWERED || result->response.code != COAP_UNSUPPORTED_FORMAT ||
        !ask_to_write(task))
        end_command(task, result, COAP_PUT);
}

/* False if no format is left that holds the value. */
static bool ask_to_write(struct task *task)
{
    bool is_asked = false;

    while (!is_asked && task->formats_tried < task->format_count) {
        enum lwm2m_format format = task->formats[task->formats_tried++];
        struct buf body = {0};

        is_asked = lwm2m_encode(format, &task->path, &task->records, &body);
        if (is_asked) {
            struct coap_message request = {.code = COAP_PUT, .format = COAP_NUMBER(format)};
            request.body = body.data;
            request.length = body.length;
            task->request = lwm2m_device_ask(task->device, &task->path, request,
                                             task->operation->deadline, on_written, task);
        }
        buf_free(&body);
    }
    return is_asked;
}

static bool has_fraction_of_a_second(const UA_Variant *value)
{
    size_t count = UA_Variant_isScalar(value) ? 1 : value->arrayLength;

    for (size_t i = 0; value->type == &UA_TYPES[UA_TYPES_DATETIME] && i < count; i++)
        if (((const UA_DateTime *)value->data)[i] % UA_DATETIME_SEC)
            return true;
    return false;
}

static UA_StatusCode take_value(struct task *task, const struct resource *resource)
{
    const UA_Variant *value = task->operation->values;

    if (has_fraction_of_a_second(value))
        return UA_STATUSCODE_BADOUTOFRANGE;
    UA_StatusCode status =
        lwm2m_records_add_variant(&task->records, task->path, value, resource->description->type);
    if (status != UA_STATUSCODE_GOOD || !resource->element_ids)
        return status;

    /* The device's own numbers mean something, and we cannot make up others. */
    if (value->arrayLength != resource->element_count)
        return UA_STATUSCODE_BADOUTOFRANGE;
    for (size_t i = 0; i < resource->element_count; i++)
        task->records.items[i].path.id[3] = resource->element_ids[i];
    return status;
}

static void write_resources(struct operation *first)
{
    for (struct operation *operation = first, *next; operation; operation = next) {
        const struct resource *resource = node_context(operation->node);

        next = operation->next;
        operation->next = NULL;
        struct task *task = begin_task(resource, operation);
        UA_StatusCode status = take_value(task, resource);
        choose_formats(task, resource->description);
        if (status != UA_STATUSCODE_GOOD)
            end_task(task, status);
        else if (!ask_to_write(task))
            end_task(task, UA_STATUSCODE_BADOUTOFRANGE);
    }
}

static void on_executed(void *context, const struct coap_result *result)
{
    end_command(context, result, COAP_POST);
}

static void execute(struct operation *operation)
{
    struct task *task = begin_task(node_context(operation->node), operation);
    const UA_String *arguments = operation->value_count > 0 ? operation->values->data : NULL;
    struct coap_message request = {.code = COAP_POST};

    if (arguments && arguments->length > 0) {
        request.format = COAP_NUMBER(LWM2M_FORMAT_TEXT);
        request.body = arguments->data;
        request.length = arguments->length;
    }
    task->request = lwm2m_device_ask(task->device, &task->path, request, operation->deadline,
                                     on_executed, task);
}

const struct node_handlers lwm2m_resource_handlers = {
    .read = read_resources,
    .write = write_resources,
    .call = execute,
};

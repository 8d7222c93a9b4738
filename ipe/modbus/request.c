#include "ipe/modbus/request.h"

#include "base/memory.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

enum {
    ILLEGAL_FUNCTION = 1,
    ILLEGAL_ADDRESS = 2,
    ILLEGAL_VALUE = 3,
    GATEWAY_HAS_NO_PATH = 10,
    GATEWAY_TARGET_SILENT = 11,
};

struct request *request_open(struct device *device, struct module *module,
                             struct ae_request *update)
{
    struct request *request = memory_zeroed(1, sizeof *request);
    *request = (struct request){.update = update, .device = device, .module = module};
    device->requests++;
    return request;
}

void request_answer(struct request *request, int status)
{
    device_end_request(request->device);
    ae_answer(request->update, status);
    free(request->writes);
    free((void *)request->points);
    free(request);
}

static void end_waiting(void *context)
{
    struct request *request = context;
    struct request **link = &request->device->waiting;
    while (*link != request)
        link = &(*link)->next;
    *link = request->next;
    request->then(request);
}

void request_wait(struct request *request, request_step *then)
{
    struct request **link = &request->device->waiting;
    while (*link)
        link = &(*link)->next;
    *link = request;
    request->next = NULL;
    request->then = then;
    request->timer = (struct loop_timer){.expired = end_waiting, .context = request};
    loop_timer_start(request->device->gateway->loop, &request->timer, request->update->deadline);
}

void request_wake_all(struct device *device)
{
    for (struct request *request = device->waiting; request; request = request->next)
        loop_timer_start(device->gateway->loop, &request->timer, 0);
}

enum slave_access request_slave_access(struct request *request)
{
    const struct device *device = request->device;
    enum mapping_state mapping = request->module->mapping;
    if (device->slave && mapping == MAPPING_SETTLED)
        return SLAVE_USABLE;
    if (!device->is_stopping && mapping != MAPPING_INVALID &&
        clock_monotonic() < request->update->deadline)
        return SLAVE_WORTH_WAITING_FOR;
    ae_refuse(request->update, M2M_TARGET_UNREACHABLE, "%s",
              mapping == MAPPING_INVALID
                  ? "its nodnProperties on the CSE is invalid; an admin must correct it"
                  : "the device is being stopped or set up again; try again");
    return SLAVE_UNUSABLE;
}

static void go_on(void *context)
{
    struct request *request = context;
    request->then(request);
}

/* On the bus's thread. */
static void post_result(void *context)
{
    struct request *request = context;
    loop_post(request->device->gateway->loop, &request->message);
}

struct hw_call *request_call(struct request *request, request_step *then)
{
    request->then = then;
    request->message = (struct loop_message){.deliver = go_on, .context = request};
    request->call = (struct hw_call){.done = post_result, .context = request};
    return &request->call;
}

int request_refuse_problems(struct request *request, struct diag_list *problems)
{
    const char *text = diag_text(problems);
    ae_refuse(request->update, M2M_BAD_REQUEST, "%.*s", (int)strcspn(text, "\n"), text);
    diag_free(problems);
    return M2M_BAD_REQUEST;
}

int request_check_deadline(struct request *request)
{
    if (clock_monotonic() < request->update->deadline)
        return M2M_OK;
    return ae_refuse(request->update, M2M_TIMEOUT, "it arrived after its deadline");
}

static int status_of_exception(int exception)
{
    switch (exception) {
    case ILLEGAL_FUNCTION:
    case ILLEGAL_ADDRESS:
        return M2M_NOT_ALLOWED;
    case ILLEGAL_VALUE:
        return M2M_BAD_REQUEST;
    case GATEWAY_HAS_NO_PATH:
    case GATEWAY_TARGET_SILENT:
        return M2M_TARGET_UNREACHABLE;
    default:
        return M2M_INTERNAL_ERROR;
    }
}

static int status_of_failure(const struct hw_result *result)
{
    switch (result->status) {
    case HW_EXCEPTION:
        return status_of_exception(result->exception);
    case HW_EXPIRED:
        return M2M_TIMEOUT;
    case HW_QUEUE_FULL:
        return M2M_NOT_ACCEPTABLE;
    case HW_INVALID:
        return M2M_BAD_REQUEST;
    default:
        return M2M_TARGET_UNREACHABLE;
    }
}

int request_fail(struct request *request)
{
    const struct hw_result *result = &request->call.result;
    return ae_refuse(request->update, status_of_failure(result), "%s", result->message);
}

/* Only readers can be given by a pattern, as in an access control policy. */
static bool is_listed(const struct request *request, struct ae_names list, bool by_pattern)
{
    struct m2m_client *client = ae_client(request->device->gateway->ae);
    const char *originator = request->update->originator;
    for (size_t i = 0; i < list.count; i++) {
        if (m2m_same_originator(client, list.names[i], originator))
            return true;
        if (by_pattern && (strcmp(list.names[i], "all") == 0 ||
                           fnmatch(m2m_local_id(client, list.names[i]), originator, 0) == 0))
            return true;
    }
    return false;
}

bool request_may_write(const struct request *request)
{
    return request->update->is_authorized_by_cse ||
           is_listed(request, request->device->writers, false);
}

bool request_may_administer(const struct request *request)
{
    return is_listed(request, request->device->gateway->admins, false);
}

bool request_may_read(const struct request *request)
{
    const struct gateway *gateway = request->device->gateway;
    if (request->update->is_authorized_by_cse || is_listed(request, gateway->readers, true) ||
        is_listed(request, gateway->writers, false) || request_may_administer(request))
        return true;
    for (const struct device *device = gateway->devices; device; device = device->next) {
        if (is_listed(request, device->writers, false))
            return true;
    }
    return false;
}

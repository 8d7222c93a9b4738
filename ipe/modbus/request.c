#include "ipe/modbus/request.h"

#include "base/json.h"

#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

enum {
    ILLEGAL_FUNCTION = 1,
    ILLEGAL_ADDRESS = 2,
    ILLEGAL_VALUE = 3,
    GATEWAY_HAS_NO_PATH = 10,
    GATEWAY_TARGET_SILENT = 11,
};

int request_refuse(struct request *request, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(request->reason, sizeof request->reason, format, arguments);
    va_end(arguments);
    return status;
}

int request_refuse_problems(struct request *request, struct diag_list *problems)
{
    const char *text = buf_text(&problems->text);
    request_refuse(request, M2M_BAD_REQUEST, "%.*s", (int)strcspn(text, "\n"), text);
    diag_free(problems);
    return M2M_BAD_REQUEST;
}

int request_check_deadline(struct request *request)
{
    if (clock_monotonic() < request->deadline)
        return M2M_OK;
    return request_refuse(request, M2M_TIMEOUT, "it arrived after its deadline");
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

int request_fail(struct request *request, const struct hw_result *result)
{
    return request_refuse(request, status_of_failure(result), "%s", result->message);
}

struct hw_slave *request_claim(struct request *request)
{
    struct module *module = request->mirror->module;
    struct hw_slave *slave = device_claim(module, request->deadline);
    if (!slave)
        request_refuse(request, M2M_TARGET_UNREACHABLE, "%s",
                       module->mapping == MAPPING_INVALID
                           ? "its nodnProperties on the CSE is invalid; an admin must correct it"
                           : "the device is being stopped or set up again; try again");
    return slave;
}

/* Only readers can be given by a pattern, as in an access control policy. */
static bool is_listed(const struct request *request, const struct config_names *list,
                      bool by_pattern)
{
    struct m2m_client *client = request->mirror->device->gateway->client;
    for (size_t i = 0; i < list->count; i++) {
        const char *name = m2m_local_id(client, list->names[i]);
        if (strcmp(name, request->originator) == 0)
            return true;
        if (by_pattern && (strcmp(name, "all") == 0 || fnmatch(name, request->originator, 0) == 0))
            return true;
    }
    return false;
}

bool request_may_write(const struct request *request)
{
    return request->is_vouched_for || is_listed(request, request->mirror->device->writers, false);
}

bool request_may_administer(const struct request *request)
{
    return is_listed(request, &request->mirror->device->gateway->config->admins, false);
}

bool request_may_read(const struct request *request)
{
    const struct gateway *gateway = request->mirror->device->gateway;
    for (const struct device *device = gateway->devices; device; device = device->next) {
        if (is_listed(request, device->writers, false))
            return true;
    }
    return request->is_vouched_for || is_listed(request, &gateway->config->readers, true) ||
           is_listed(request, &gateway->config->writers, false) || request_may_administer(request);
}

void request_audit(const struct request *request, int status)
{
    struct buf values = {0};
    json_print(&values, request->attributes);
    /* The values go last: theirs is the only part that can be long enough to be cut. */
    log_audit("write by %.128s to %s: %s (%d)%s%s: %s", request->originator,
              request->mirror->target, status == M2M_OK ? "done" : "failed", status,
              *request->reason ? ", " : "", request->reason, buf_text(&values));
    buf_free(&values);
}

#include "ipe/ae/dialect/commands.h"

#include "base/json.h"
#include "base/memory.h"
#include "ipe/ae/dialect/containers.h"
#include "ipe/ae/dialect/memo.h"
#include "ipe/modbus/dispatch.h"
#include "sdt/flex.h"

#include <string.h>

#define FORMS                                                                                      \
    "give {\"module\": NAME, \"write\": {...}}, {\"module\": NAME, \"read\": [...]} or "           \
    "{\"" SDT_CACHE_PROPERTIES "\": {...}}"

struct command {
    struct request request;
    cJSON *attributes; /* the request's */
    usec_t created;    /* by the CSE's clock */
};

static bool is_repeat(struct memo *memo, const char *id, usec_t created)
{
    for (size_t i = 0; i < MEMO_COMMANDS; i++) {
        if (memo->commands[i].id && strcmp(memo->commands[i].id, id) == 0)
            return true;
    }
    size_t place = memo->next_command++ % MEMO_COMMANDS;
    if (memo->commands[place].created > memo->forgotten_until)
        memo->forgotten_until = memo->commands[place].created;
    memory_set_text(&memo->commands[place].id, id);
    memo->commands[place].created = created;
    return false;
}

static cJSON *as_member(const char *key, cJSON *value)
{
    cJSON *object = cJSON_CreateObject();
    cJSON_AddItemToObject(object, key, value);
    return object;
}

static cJSON *as_text(const cJSON *value)
{
    struct buf text = {0};
    json_print(&text, value);
    cJSON *string = cJSON_CreateString(buf_text(&text));
    buf_free(&text);
    return string;
}

/* Points the request at its mirror, and gives it the attributes of the equivalent UPDATE. */
static int interpret(struct command *command, const cJSON *content)
{
    struct request *request = &command->request;
    struct device *device = request->mirror->device;
    const cJSON *settings = json_member(content, SDT_CACHE_PROPERTIES);
    const cJSON *values = json_member(content, "write");
    const cJSON *names = json_member(content, "read");
    const char *name = json_string(content, "module");
    int size = cJSON_GetArraySize(content);
    if (size == 1 && cJSON_IsObject(settings)) {
        command->attributes = as_member(SDT_CACHE_PROPERTIES, as_text(settings));
        return M2M_OK;
    }
    if (size != 2 || !name || !(cJSON_IsObject(values) || cJSON_IsArray(names)))
        return request_refuse(request, M2M_BAD_REQUEST, "it is not a command; " FORMS);
    const struct sdt_module *model = sdt_find_module(device->profile, name);
    if (!model)
        return request_refuse(request, M2M_NOT_FOUND, "the device has no module %.64s", name);

    struct module *module = &device->modules[model->index];
    request->mirror = values ? module->mirror : module->action;
    command->attributes = values ? cJSON_Duplicate(values, true)
                                 : as_member(SDT_READ_POINTS, cJSON_Duplicate(names, true));
    return M2M_OK;
}

static int check_order(struct command *command)
{
    struct request *request = &command->request;
    struct device *device = request->mirror->device;
    struct memo *memo = memo_of(request->mirror);
    usec_t created_at = command->created - device->gateway->cse_clock_offset;
    if (created_at < device->created_at ||
        command->created <= memo_of(device->mirrors)->forgotten_until)
        return request_refuse(request, M2M_TIMEOUT,
                              "it is so old that it may have been carried out already");
    if (clock_monotonic() >= request->deadline)
        return request_refuse(request, M2M_TIMEOUT, "it arrived after its deadline");
    /* Only for as long as one can be late, or a step of the CSE's clock would block all writes. */
    usec_t lead = memo->last_written - command->created;
    if (lead > 0 && lead <= device->gateway->config->write_deadline)
        return request_refuse(request, M2M_CONFLICT, "a later command has overtaken it");
    if (request->mirror->role != MIRROR_ACTION)
        memo->last_written = command->created;
    return M2M_OK;
}

static int obey(struct command *command, const cJSON *instance)
{
    struct request *request = &command->request;
    cJSON *content = containers_content(instance);
    int status = interpret(command, content);
    request->attributes = command->attributes ? command->attributes : instance;
    if (status == M2M_OK)
        status = command->attributes ? check_order(command) : M2M_INTERNAL_ERROR;
    if (status == M2M_OK)
        status = dispatch_request(request);
    else
        request_audit(request, status);
    cJSON_Delete(command->attributes);
    cJSON_Delete(content);
    return status;
}

static void publish_result(struct mirror *mirror, const char *name, int status, const char *reason)
{
    char timestamp[M2M_TIMESTAMP_SIZE];
    m2m_timestamp_format(clock_wall(), timestamp);
    struct buf result = {0};
    buf_puts(&result, "{");
    buf_json_member(&result, "command", name);
    buf_json_key(&result, "status");
    buf_printf(&result, "%d", status);
    buf_json_member(&result, "error", status == M2M_OK ? NULL : reason);
    buf_json_member(&result, "dgt", timestamp);
    buf_puts(&result, "}");
    outbox_push(mirror->device->gateway->outbox, mirror->target, buf_text(&result), false);
    buf_free(&result);
}

int commands_answer(struct mirror *mirror, const struct m2m_notification *notification)
{
    struct gateway *gateway = mirror->device->gateway;
    struct memo *memo = memo_of(mirror);
    const cJSON *instance = json_member(notification->representation, "m2m:cin");
    const char *id = json_string(instance, "ri");
    const char *stamp = json_string(instance, "ct");
    const char *creator = json_string(instance, "cr");
    struct command command = {.request = {.mirror = mirror}};
    if (notification->event != M2M_NET_CREATE_CHILD || !id || !stamp ||
        !m2m_timestamp_parse(stamp, &command.created) || is_repeat(memo, id, command.created))
        return M2M_OK;

    command.request.originator = creator ? m2m_local_id(gateway->client, creator) : REQUEST_UNNAMED;
    command.request.is_vouched_for = !creator;
    command.request.deadline = memo_deadline(gateway, notification, stamp);
    uint64_t ticket = memo->tickets++;
    while (memo->serving != ticket)
        gateway_wait(gateway, USEC_NEVER);
    int status = obey(&command, instance);
    memo->serving++;
    gateway_announce(gateway);
    publish_result(mirror, json_string(instance, "rn"), status, command.request.reason);
    return M2M_OK;
}

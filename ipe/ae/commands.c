/* Requests that come as contentInstances among a device's commands. Each is carried out at most
 * once, in the order of arrival, and its result is published. */
#include "ipe/ae/private.h"

#include <stdlib.h>
#include <string.h>

#define REMEMBERED 64

struct commands {
    struct {
        char *id;
        usec_t created; /* by the CSE's clock */
    } seen[REMEMBERED];
    size_t seen_count;
    usec_t forgotten_until; /* a command created by then may have been carried out */

    struct request *waiting;
    bool is_busy;
    struct loop_timer timer;
};

cJSON *commands_content(const cJSON *instance)
{
    const cJSON *content = json_member(instance, "con");
    if (!content)
        return NULL;
    return cJSON_IsString(content) ? members_parse_json(content->valuestring)
                                   : memory_checked(cJSON_Duplicate(content, true));
}

static const cJSON *instance_of(const struct m2m_notification *notification)
{
    return json_member(notification->representation, "m2m:cin");
}

static struct ae_resource *device_of(struct ae_resource *resource)
{
    while (resource->parent)
        resource = resource->parent;
    return resource;
}

static bool is_repeat(struct commands *commands, const char *id, usec_t created)
{
    for (size_t i = 0; i < REMEMBERED; i++) {
        if (commands->seen[i].id && strcmp(commands->seen[i].id, id) == 0)
            return true;
    }
    size_t place = commands->seen_count++ % REMEMBERED;
    if (commands->seen[place].created > commands->forgotten_until)
        commands->forgotten_until = commands->seen[place].created;
    memory_set_text(&commands->seen[place].id, id);
    commands->seen[place].created = created;
    return false;
}

static struct ae_resource *find_module(struct ae_resource *device, const char *name)
{
    FOR_EACH_IN_TREE (each, device) {
        if (each->role == AE_MODULE && strcmp(each->path + strlen(device->path) + 1, name) == 0)
            return each;
    }
    return NULL;
}

static cJSON *as_text_member(const char *key, const cJSON *value)
{
    struct buf text = {0};
    struct buf member = {0};
    json_print(&text, value);
    buf_json_member(&member, key, members_text(&text));
    cJSON *object = members_parse(members_text(&member));
    buf_free(&member);
    buf_free(&text);
    return object;
}

/* Points the request at its resource, and gives it the attributes of the equivalent UPDATE. */
static int interpret(struct request *request, const cJSON *content)
{
    struct ae_resource *device = request->public.resource;
    const cJSON *settings = json_member(content, device->attribute);
    const cJSON *values = json_member(content, "write");
    const cJSON *names = json_member(content, "read");
    const char *name = json_string(content, "module");
    int size = cJSON_GetArraySize(content);
    if (size == 1 && cJSON_IsObject(settings)) {
        request->own_attributes = as_text_member(device->attribute, settings);
        return M2M_OK;
    }
    if (size != 2 || !name || !(cJSON_IsObject(values) || cJSON_IsArray(names)))
        return ae_refuse(&request->public, M2M_BAD_REQUEST,
                         "it is not a command; give {\"module\": NAME, \"write\": {...}}, "
                         "{\"module\": NAME, \"read\": [...]} or {\"%s\": {...}}",
                         device->attribute);
    struct ae_resource *module = find_module(device, name);
    struct ae_resource *action = module ? module->next : NULL;
    if (!module || (!values && (!action || action->parent != module)))
        return ae_refuse(&request->public, M2M_NOT_FOUND, "the device has no module %.64s", name);

    request->public.resource = values ? module : action;
    if (values) {
        request->own_attributes = memory_checked(cJSON_Duplicate(values, true));
    } else {
        request->own_attributes = members_new_object();
        members_add(request->own_attributes, action->attribute, names);
    }
    return M2M_OK;
}

static int check_order(struct ae_request *request, usec_t created)
{
    struct ae_resource *resource = request->resource;
    const struct ae *ae = resource->ae;
    if (created - ae->clock_offset < resource->device->declared_at ||
        created <= resource->device->commands->forgotten_until)
        return ae_refuse(request, M2M_TIMEOUT,
                         "it is so old that it may have been carried out already");
    if (clock_monotonic() >= request->deadline)
        return ae_refuse(request, M2M_TIMEOUT, "it arrived after its deadline");
    /* Only for as long as one can be late, or a step of the CSE's clock would block all writes. */
    usec_t lead = resource->last_commanded - created;
    if (lead > 0 && lead <= ae->write_deadline)
        return ae_refuse(request, M2M_CONFLICT, "a later command has overtaken it");
    if (resource->role != AE_ACTION)
        resource->last_commanded = created;
    return M2M_OK;
}

static int publish_result(struct request *request, int status)
{
    struct ae_resource *device = device_of(request->public.resource);
    struct commands *commands = device->device->commands;
    char timestamp[M2M_TIMESTAMP_SIZE];
    m2m_timestamp_format(clock_wall(), timestamp);
    struct buf result = {0};
    buf_puts(&result, "{");
    buf_json_member(&result, "command", json_string(instance_of(request->notification), "rn"));
    buf_json_key(&result, "status");
    buf_printf(&result, "%d", status);
    buf_json_member(&result, "error", status == M2M_OK ? NULL : request->public.reason);
    buf_json_member(&result, "dgt", timestamp);
    buf_puts(&result, "}");
    ae_publish(device, members_text(&result), true);
    buf_free(&result);
    commands->is_busy = false;
    loop_timer_start(device->ae->loop, &commands->timer, 0);
    return M2M_OK;
}

static void reject(struct request *request, int status)
{
    request_audit(request, status);
    request_free(request, publish_result(request, status));
}

static void execute_next(void *context)
{
    struct commands *commands = context;
    struct request *request = commands->waiting;
    if (commands->is_busy || !request)
        return;
    commands->waiting = request->next;
    commands->is_busy = true;

    const cJSON *instance = instance_of(request->notification);
    cJSON *content = commands_content(instance);
    usec_t created = 0;
    m2m_timestamp_parse(json_string(instance, "ct"), &created);
    int status = interpret(request, content);
    cJSON_Delete(content);
    if (status == M2M_OK) {
        request->public.attributes = request->own_attributes;
        status = check_order(&request->public, created);
    }
    if (status == M2M_OK)
        request_pass_to_owner(request);
    else
        reject(request, status);
}

static struct commands *commands_of(struct ae_resource *device)
{
    struct commands **slot = &device->device->commands;
    if (!*slot) {
        *slot = memory_zeroed(1, sizeof **slot);
        (*slot)->timer = (struct loop_timer){.expired = execute_next, .context = *slot};
    }
    return *slot;
}

void commands_receive(struct ae_resource *device, struct m2m_notification *notification)
{
    struct commands *commands = commands_of(device);
    const cJSON *instance = instance_of(notification);
    const char *id = json_string(instance, "ri");
    const char *stamp = json_string(instance, "ct");
    const char *creator = json_string(instance, "cr");
    usec_t created;
    if (notification->event != M2M_NET_CREATE_CHILD || !id || !stamp ||
        !m2m_timestamp_parse(stamp, &created) || is_repeat(commands, id, created)) {
        m2m_answer(notification, M2M_OK);
        return;
    }
    struct request *request = request_new(device, notification);
    if (creator)
        request->public.originator = m2m_local_id(device->ae->client, creator);
    request->public.is_authorized_by_cse = !creator;
    request->public.attributes = instance;
    request->public.deadline = request_deadline(request, stamp);
    request->answered = publish_result;

    struct request **link = &commands->waiting;
    while (*link)
        link = &(*link)->next;
    *link = request;
    execute_next(commands);
}

void commands_free(struct ae_resource *device)
{
    struct commands *commands = device->device->commands;
    if (!commands)
        return;
    while (commands->waiting) {
        struct request *request = commands->waiting;
        commands->waiting = request->next;
        reject(request, ae_refuse(&request->public, M2M_TARGET_UNREACHABLE,
                                  "the device is being stopped or set up again; try again"));
    }
    loop_timer_stop(device->ae->loop, &commands->timer);
    for (size_t i = 0; i < REMEMBERED; i++)
        free(commands->seen[i].id);
    free(commands);
}

#include "ipe/ae/resource.h"

#include "base/json.h"
#include "base/memory.h"
#include "ipe/ae/loss.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define RENEWAL_MARGIN (USEC_PER_SEC * 86400 * 30)

char *resource_path(const struct uplink *uplink, const char *target, const char *child)
{
    return memory_format("%s%s%s%s%s", uplink->gateway->first_config->ae_name, target ? "/" : "",
                         target ? target : "", child ? "/" : "", child ? child : "");
}

bool resource_fail(struct uplink *uplink, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(uplink->failure.text, sizeof uplink->failure.text, format, arguments);
    va_end(arguments);
    uplink->failure.status = status;
    return false;
}

bool resource_advise(struct uplink *uplink, const char *remedy)
{
    char *text = uplink->failure.text;
    size_t length = strlen(text);
    snprintf(text + length, sizeof uplink->failure.text - length, "; %s", remedy);
    return false;
}

/* A CSE's text may quote the request, and that of a registration holds our secret. */
static void describe_failure(struct uplink *uplink, const struct m2m_request *request,
                             const char *subject, const struct m2m_response *response)
{
    static const char *const verbs[] = {[M2M_CREATE] = "create",
                                        [M2M_RETRIEVE] = "retrieve",
                                        [M2M_UPDATE] = "update",
                                        [M2M_DELETE] = "delete",
                                        [M2M_NOTIFY] = "notify"};
    bool quotes_secret = strstr(response->message, "://") && request->content &&
                         strstr(request->content, "\"poa\":");
    if (response->status == M2M_NO_ANSWER)
        resource_fail(uplink, M2M_NO_ANSWER, "%s", response->message);
    else
        resource_fail(uplink, response->status, "the CSE would not %s %s: %d %.200s",
                      verbs[request->operation], subject, response->status,
                      quotes_secret ? "" : response->message);
}

static bool exchange(struct uplink *uplink, const struct m2m_request *request, const char *subject,
                     struct m2m_response *response)
{
    struct gateway *gateway = uplink->gateway;
    gateway->uplink_alive_at = clock_monotonic();
    gateway_unlock(gateway);
    bool succeeded = m2m_succeeded(blocking_send(request, response));
    gateway_lock(gateway);
    if (!succeeded)
        describe_failure(uplink, request, subject, response);
    return succeeded;
}

static bool perform(struct uplink *uplink, struct m2m_request request)
{
    struct m2m_response response;
    /* Asked for no content, tinyIoT leaves it out of its notifications too. */
    request.no_content = request.operation != M2M_NOTIFY && !uplink->gateway->dialect->is_lax;
    bool succeeded = exchange(uplink, &request, request.path, &response);
    m2m_response_free(&response);
    return succeeded;
}

/* The stamp is no earlier than the request, except that some CSEs cut it to whole seconds. */
static void learn_clock(struct gateway *gateway, const cJSON *changed, usec_t sent_at)
{
    const char *text = json_string(changed, "lt");
    usec_t stamp;
    if (text && m2m_timestamp_parse(text, &stamp))
        gateway->cse_clock_offset = stamp - sent_at + (strchr(text, ',') ? 0 : USEC_PER_SEC);
}

/* What is inside the response's one wrapper. */
static cJSON *fetch(struct uplink *uplink, struct m2m_request request, const char *subject)
{
    struct m2m_response response;
    cJSON *inside = NULL;
    usec_t sent_at = clock_monotonic();
    if (exchange(uplink, &request, subject, &response)) {
        if (cJSON_IsObject(response.content))
            inside = cJSON_DetachItemViaPointer(response.content, response.content->child);
        if (!inside)
            resource_fail(uplink, M2M_NO_ANSWER,
                          "the answer about %s has no content; check that cse.url is a CSE's",
                          subject);
    }
    if (request.operation != M2M_RETRIEVE)
        learn_clock(uplink->gateway, inside, sent_at);
    m2m_response_free(&response);
    return inside;
}

cJSON *resource_retrieve(struct uplink *uplink, const char *path)
{
    return fetch(uplink, (struct m2m_request){.operation = M2M_RETRIEVE, .path = path}, path);
}

cJSON *resource_discover(struct uplink *uplink, int levels)
{
    struct m2m_request request = {.operation = M2M_RETRIEVE,
                                  .path = uplink->gateway->first_config->ae_name,
                                  .discover_label = uplink->gateway->owner_label,
                                  .discover_levels = levels};
    return fetch(uplink, request, "a list of our resources");
}

/* Names and types are made of characters that JSON need not escape. */
cJSON *resource_create(struct uplink *uplink, const char *path, enum m2m_resource_type type,
                       const char *wrapper, const char *members)
{
    const char *slash = strrchr(path, '/');
    char *parent = memory_format("%.*s", slash ? (int)(slash - path) : 0, path);
    const char *name = slash ? slash + 1 : path;
    char *content = *name ? memory_format("{\"%s\":{\"rn\":\"%s\",%s}}", wrapper, name, members)
                          : memory_format("{\"%s\":{%s}}", wrapper, members);
    struct m2m_request request = {
        .operation = M2M_CREATE, .path = parent, .type = type, .content = content};
    cJSON *created = fetch(uplink, request, path);
    free(content);
    free(parent);
    return created;
}

cJSON *resource_update_and_get(struct uplink *uplink, const char *path, const char *wrapper,
                               const char *members)
{
    char *content = memory_format("{\"%s\":{%s}}", wrapper, members);
    struct m2m_request request = {.operation = M2M_UPDATE, .path = path, .content = content};
    cJSON *updated = fetch(uplink, request, path);
    free(content);
    return updated;
}

bool resource_update(struct uplink *uplink, const char *path, const char *wrapper,
                     const char *members)
{
    char *content = memory_format("{\"%s\":{%s}}", wrapper, members);
    struct m2m_request request = {.operation = M2M_UPDATE, .path = path, .content = content};
    bool updated = perform(uplink, request);
    free(content);
    return updated;
}

bool resource_delete(struct uplink *uplink, const char *path)
{
    return perform(uplink, (struct m2m_request){.operation = M2M_DELETE, .path = path}) ||
           resource_was_absent(uplink);
}

/* By its ID, since ACME makes the MQTT topic from the address as it was given. */
bool resource_notify_ae(struct uplink *uplink, const char *content)
{
    return perform(uplink, (struct m2m_request){.operation = M2M_NOTIFY,
                                                .path = uplink->gateway->first_config->cse.ae_id,
                                                .path_is_id = true,
                                                .content = content});
}

bool resource_renew(struct uplink *uplink, const char *path, const cJSON *found)
{
    const char *text = json_string(found, "et");
    usec_t expiry;
    if (!text || !m2m_timestamp_parse(text, &expiry))
        return true;
    usec_t left = expiry - (clock_monotonic() + uplink->gateway->cse_clock_offset);
    if (left > RENEWAL_MARGIN || left > uplink->lifetime / 4 * 3)
        return true;
    return resource_update(uplink, path, found->string, RESOURCE_FAR_EXPIRY);
}

bool resource_has(const cJSON *found, const char *members)
{
    char *text = memory_format("{%s}", members);
    cJSON *wanted = json_parse(text, strlen(text));
    bool has = wanted != NULL;
    for (const cJSON *member = has ? wanted->child : NULL; has && member; member = member->next)
        has = cJSON_Compare(member, json_member(found, member->string), true);
    cJSON_Delete(wanted);
    free(text);
    return has;
}

bool resource_is_ours(const struct uplink *uplink, const cJSON *found)
{
    const cJSON *labels = json_member(found, "lbl");
    for (const cJSON *label = labels ? labels->child : NULL; label; label = label->next) {
        if (cJSON_IsString(label) && strcmp(label->valuestring, uplink->gateway->owner_label) == 0)
            return true;
    }
    return false;
}

bool resource_ensure(struct uplink *uplink, const char *path, enum m2m_resource_type type,
                     const char *wrapper, const char *members, char **id)
{
    cJSON *found = resource_retrieve(uplink, path);
    bool ensured;
    if (found) {
        ensured =
            (resource_has(found, members) || resource_update(uplink, path, wrapper, members)) &&
            resource_renew(uplink, path, found);
    } else {
        if (resource_was_absent(uplink) && loss_accept(uplink, id))
            found = resource_create(uplink, path, type, wrapper, members);
        ensured = found != NULL;
    }
    if (ensured)
        memory_set_text(id, json_string(found, "ri"));
    cJSON_Delete(found);
    return ensured;
}

void resource_print_members(struct buf *out, const cJSON *object, bool with_nulls)
{
    for (const cJSON *value = object ? object->child : NULL; value; value = value->next) {
        if (with_nulls || !cJSON_IsNull(value)) {
            buf_json_key(out, value->string);
            json_print(out, value);
        }
    }
}

void resource_print_list(struct buf *out, const char *key, const char *const *texts, size_t count)
{
    buf_json_key(out, key);
    buf_puts(out, "[");
    for (size_t i = 0; i < count; i++) {
        if (!texts[i])
            continue;
        buf_json_next(out);
        buf_json_string(out, texts[i]);
    }
    buf_puts(out, "]");
}

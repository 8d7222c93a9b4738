#include "ipe/ae/private.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void on_timer(void *context)
{
    struct task *task = context;
    task->then(task);
}

void task_start(struct task **slot, struct ae *ae, struct ae_resource *resource,
                task_step *const *steps, void (*finished)(struct task *task, bool succeeded))
{
    assert(!*slot);
    struct task *task = *slot = memory_zeroed(1, sizeof *task);
    task->ae = ae;
    task->resource = resource;
    task->finished = finished;
    task->timer = (struct loop_timer){.expired = on_timer, .context = task};
    task->steps = steps;
    task_next(task);
}

void task_free(struct task **slot)
{
    struct task *task = *slot;
    if (!task)
        return;
    *slot = NULL;
    m2m_cancel(task->ae->client, &task->call);
    loop_timer_stop(task->ae->loop, &task->timer);
    task_free_child(task);
    cJSON_Delete(task->reply);
    cJSON_Delete(task->found);
    free(task->subject);
    free(task);
}

void task_next(struct task *task)
{
    task_step *step = *task->steps;
    if (!step) {
        task_finish(task);
        return;
    }
    task->steps++;
    step(task);
}

void task_finish(struct task *task)
{
    task->finished(task, true);
}

void task_fail(struct task *task)
{
    task->finished(task, false);
}

void task_proceed(struct task *task)
{
    (task->succeeded ? task_next : task_fail)(task);
}

void task_pause(struct task *task, usec_t time, task_step *then)
{
    task->then = then;
    loop_timer_start(task->ae->loop, &task->timer, clock_monotonic() + time);
}

void task_keep_reply(struct task *task)
{
    cJSON_Delete(task->found);
    task->found = task->reply;
    task->reply = NULL;
}

void task_set_failure(struct task *task, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(task->failure.text, sizeof task->failure.text, format, arguments);
    va_end(arguments);
    task->failure.status = status;
    task->succeeded = false;
}

void task_advise(struct task *task, const char *remedy)
{
    char *text = task->failure.text;
    size_t length = strlen(text);
    snprintf(text + length, sizeof task->failure.text - length, "; %s", remedy);
}

bool task_was_absent(const struct task *task)
{
    return task->failure.status == M2M_NOT_FOUND;
}

bool task_was_unanswered(const struct task *task)
{
    return !task->succeeded &&
           (task->failure.status == M2M_NO_ANSWER || task->failure.status == M2M_TIMEOUT);
}

bool task_was_unsupported(const struct task *task)
{
    return m2m_content_was_refused(task->failure.status) ||
           task->failure.status == M2M_NOT_IMPLEMENTED;
}

/* A CSE's text may quote the request, and that of a registration holds our secret. */
static void describe_failure(struct task *task, const struct m2m_response *response)
{
    static const char *const verbs[] = {[M2M_CREATE] = "create",
                                        [M2M_RETRIEVE] = "retrieve",
                                        [M2M_UPDATE] = "update",
                                        [M2M_DELETE] = "delete",
                                        [M2M_NOTIFY] = "notify"};
    bool quotes_secret = task->holds_secret && strstr(response->message, "://");
    if (response->status == M2M_NO_ANSWER)
        task_set_failure(task, M2M_NO_ANSWER, "%s", response->message);
    else
        task_set_failure(task, response->status, "the CSE would not %s %s: %d %.200s",
                         verbs[task->operation], task->subject, response->status,
                         quotes_secret ? "" : response->message);
}

/* The stamp is no earlier than the request, except that some CSEs cut it to whole seconds. One that
 * had to wait for its turn would make the CSE's clock look further ahead than it is. */
static void learn_clock(const struct task *task)
{
    const char *text = json_string(task->reply, "lt");
    usec_t stamp;
    if (task->operation != M2M_RETRIEVE && !task->had_to_wait && text &&
        m2m_timestamp_parse(text, &stamp))
        task->ae->clock_offset = stamp - task->sent_at + (strchr(text, ',') ? 0 : USEC_PER_SEC);
}

static void on_response(void *context, struct m2m_response *response)
{
    struct task *task = context;
    task->succeeded = m2m_succeeded(response->status);
    task->failure.status = response->status;
    if (!task->succeeded) {
        describe_failure(task, response);
        task->succeeded = task->operation == M2M_DELETE && task_was_absent(task);
    } else if (task->wants_reply) {
        if (cJSON_IsObject(response->content))
            task->reply = cJSON_DetachItemViaPointer(response->content, response->content->child);
        if (!task->reply)
            task_set_failure(task, M2M_NO_ANSWER,
                             "the answer about %s has no content; check that cse.url is a CSE's",
                             task->subject);
        learn_clock(task);
    }
    task->then(task);
}

static void prepare(struct task *task, const char *subject, task_step *then)
{
    memory_set_text(&task->subject, subject);
    cJSON_Delete(task->reply);
    task->reply = NULL;
    task->then = then;
    task->call.done = on_response;
    task->call.context = task;
    task->sent_at = clock_monotonic();
}

/* Frees `content`. */
static void send_request(struct task *task, struct m2m_request request, char *content,
                         const char *subject, task_step *then)
{
    prepare(task, subject, then);
    task->operation = request.operation;
    task->wants_reply = !request.no_content && request.operation != M2M_NOTIFY;
    task->holds_secret = content && strstr(content, "\"poa\":");
    request.no_content = request.no_content && !task->ae->dialect->needs_content;
    request.content = content;
    task->had_to_wait = !m2m_has_room(task->ae->client);
    m2m_send(task->ae->client, &task->call, &request);
    free(content);
}

void task_retrieve(struct task *task, const char *path, task_step *then)
{
    send_request(task, (struct m2m_request){.operation = M2M_RETRIEVE, .path = path}, NULL, path,
                 then);
}

void task_discover(struct task *task, int levels, task_step *then)
{
    struct m2m_request request = {.operation = M2M_RETRIEVE,
                                  .path = task->ae->settings.name,
                                  .discover_label = task->ae->owner_label,
                                  .discover_levels = levels};
    send_request(task, request, NULL, "a list of our resources", then);
}

/* Names and types are made of characters that JSON need not escape. */
void task_create(struct task *task, const char *path, enum m2m_resource_type type,
                 const char *wrapper, const char *members, task_step *then)
{
    if (task->resource ? resource_is_being_deleted(task->resource) : task->ae->is_being_deleted) {
        prepare(task, path, then);
        task_set_failure(task, M2M_TIMEOUT, "our resources on the CSE are being deleted");
        task_pause(task, 0, then);
        return;
    }
    const char *slash = strrchr(path, '/');
    char *parent = memory_format("%.*s", slash ? (int)(slash - path) : 0, path);
    char *content =
        memory_format("{\"%s\":{\"rn\":\"%s\",%s}}", wrapper, slash ? slash + 1 : path, members);
    send_request(task, (struct m2m_request){.operation = M2M_CREATE, .path = parent, .type = type},
                 content, path, then);
    free(parent);
}

void task_update(struct task *task, const char *path, const char *wrapper, const char *members,
                 task_step *then)
{
    struct m2m_request request = {.operation = M2M_UPDATE, .path = path, .no_content = true};
    send_request(task, request, memory_format("{\"%s\":{%s}}", wrapper, members), path, then);
}

void task_update_and_get(struct task *task, const char *path, const char *wrapper,
                         const char *members, task_step *then)
{
    struct m2m_request request = {.operation = M2M_UPDATE, .path = path};
    send_request(task, request, memory_format("{\"%s\":{%s}}", wrapper, members), path, then);
}

void task_delete(struct task *task, const char *path, task_step *then)
{
    struct m2m_request request = {.operation = M2M_DELETE, .path = path, .no_content = true};
    send_request(task, request, NULL, path, then);
}

/* By its ID, since ACME makes the MQTT topic from the address as it was given. */
void task_notify_ae(struct task *task, const char *content, task_step *then)
{
    const char *id = task->ae->settings.cse.ae_id;
    struct m2m_request request = {.operation = M2M_NOTIFY, .path = id, .path_is_id = true};
    send_request(task, request, memory_format("%s", content), id, then);
}

static void on_cse_id(void *context, struct m2m_response *response)
{
    struct task *task = context;
    task->succeeded = true;
    if (!m2m_succeeded(response->status))
        task_set_failure(task, M2M_NO_ANSWER, "%s", response->message);
    task->then(task);
}

void task_learn_cse_id(struct task *task, task_step *then)
{
    prepare(task, "", then);
    task->call.done = on_cse_id;
    m2m_learn_cse_id(task->ae->client, &task->call);
}

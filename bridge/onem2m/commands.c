/* Writes and calls. Each becomes one request, which is sent at most once and never after the
 * client's deadline. The client hears what the CSE answered. A CSE may carry out parallel requests
 * in any order, so a resource has one at a time. */
#include "bridge/onem2m/private.h"

#include "base/log.h"
#include "base/memory.h"

#include <stdlib.h>

#define MAX_AT_ONCE 16 /* further ones wait their turn with the other requests */
#define MAX_COMMANDS 2000

struct command {
    struct command *next;
    struct onem2m *adapter;
    struct resource *resource; /* NULL once it has gone */
    struct operation *operations;
    struct buf content;
    struct command *successor; /* the resource's next one, which waits for this one's answer */
    struct m2m_call call;
};

static void finish(struct command *command, UA_StatusCode status)
{
    struct command **link = &command->adapter->commands;

    while (*link != command)
        link = &(*link)->next;
    *link = command->next;
    command->adapter->command_count--;
    m2m_cancel(command->adapter->client, &command->call);
    operations_done(command->operations, status);
    buf_free(&command->content);
    free(command);
}

/* Sends the command or, if it is too late for that, the first of its successors that can go. */
static void send_next(struct command *command)
{
    while (command && (!command->resource || clock_monotonic() >= command->operations->deadline)) {
        struct command *successor = command->successor;

        finish(command,
               command->resource ? UA_STATUSCODE_BADTIMEOUT : UA_STATUSCODE_BADNODEIDUNKNOWN);
        command = successor;
    }
    if (!command)
        return;
    bool is_instance = command->resource->kind == KIND_CONTAINER;
    size_t pending = 0;

    for (const struct command *each = command->adapter->commands; each; each = each->next)
        pending += m2m_is_pending(&each->call);
    m2m_send(command->adapter->client, &command->call,
             &(struct m2m_request){
                 .operation = is_instance ? M2M_CREATE : M2M_UPDATE,
                 .type = is_instance ? M2M_TY_CONTENT_INSTANCE : 0,
                 .path = command->resource->address,
                 .path_is_id = true,
                 .content = buf_text(&command->content),
                 .deadline = command->operations->deadline,
                 .at_once = pending < MAX_AT_ONCE,
             });
}

static void take_answer(void *context, struct m2m_response *response)
{
    struct command *command = context;
    struct resource *resource = command->resource;
    const cJSON *attributes =
        sync_is_representation(response->content) ? response->content->child : NULL;

    if (!m2m_succeeded(response->status))
        log_warning("the CSE answers %d to a command for %s%s%s", response->status,
                    resource ? resource->address : "a deleted resource",
                    response->message[0] ? ": " : "", response->message);
    if (response->status == M2M_NO_ANSWER)
        ae_check(command->adapter->ae);
    if (resource && resource->kind != KIND_ACTION) {
        if (!m2m_succeeded(response->status) || !attributes)
            sync_schedule(resource, SYNC_RETRIEVE | SYNC_LATEST);
        else if (resource->kind == KIND_CONTAINER)
            fields_apply_latest(resource, attributes, 0);
        else
            fields_apply(resource, attributes, true);
    }
    struct command *successor = command->successor;

    finish(command, values_status(response));
    send_next(successor);
}

/* `content` lacks its two closing braces, and is freed. */
static void send_command(struct resource *resource, struct operation *operations,
                         struct buf *content)
{
    struct onem2m *adapter = resource->adapter;

    buf_puts(content, "}}");
    if (content->failed)
        memory_exhausted();
    if (!adapter->is_online || adapter->command_count == MAX_COMMANDS) {
        operations_done(operations, adapter->is_online ? UA_STATUSCODE_BADRESOURCEUNAVAILABLE
                                                       : UA_STATUSCODE_BADNOTCONNECTED);
    } else if (operations) {
        struct command *command = memory_zeroed(1, sizeof *command);
        struct command *previous = adapter->commands; /* the list has the newest first */

        while (previous && previous->resource != resource)
            previous = previous->next;
        *command = (struct command){.next = adapter->commands,
                                    .adapter = adapter,
                                    .resource = resource,
                                    .operations = operations,
                                    .content = *content,
                                    .call = {.done = take_answer, .context = command}};
        *content = (struct buf){0};
        adapter->commands = command;
        adapter->command_count++;
        if (previous)
            previous->successor = command;
        else
            send_next(command);
    }
    buf_free(content);
}

static void open_content(struct buf *content, const struct resource *resource)
{
    buf_puts(content, "{");
    buf_json_key(content, resource->kind == KIND_CONTAINER ? "m2m:cin" : resource->wrapper);
    buf_puts(content, "{");
}

static UA_StatusCode add_member(struct buf *content, const char *key, const UA_Variant *value)
{
    struct buf json = {0};
    UA_StatusCode status = values_to_json(value, &json);

    if (status == UA_STATUSCODE_GOOD) {
        buf_json_key(content, key);
        buf_puts(content, buf_text(&json));
        content->failed |= json.failed;
    }
    buf_free(&json);
    return status;
}

void commands_write(struct operation *first)
{
    struct resource *resource = node_context(first->node);
    struct buf content = {0};

    open_content(&content, resource);
    for (struct operation **link = &first; *link;) {
        struct operation *write = *link;
        UA_StatusCode status =
            add_member(&content, fields_find(resource, write->node)->key, write->values);

        if (status == UA_STATUSCODE_GOOD) {
            link = &write->next;
        } else {
            *link = write->next;
            operation_done(write, status);
        }
    }
    send_command(resource, first, &content);
}

void commands_call(struct operation *operation)
{
    struct resource *action = node_context(operation->node);
    struct buf content = {0};

    open_content(&content, action);
    for (size_t i = 0; i < operation->value_count; i++) {
        if (!UA_Variant_isEmpty(&operation->values[i]) &&
            add_member(&content, action->fields[i].key, &operation->values[i]) !=
                UA_STATUSCODE_GOOD) {
            operation_done(operation, UA_STATUSCODE_BADINVALIDARGUMENT);
            buf_free(&content);
            return;
        }
    }
    send_command(action, operation, &content);
}

void commands_forget(struct resource *resource)
{
    for (struct command *command = resource->adapter->commands; command; command = command->next) {
        if (command->resource == resource)
            command->resource = NULL;
    }
}

void commands_close(struct onem2m *adapter)
{
    for (struct command *command = adapter->commands, *next; command; command = next) {
        next = command->next;
        finish(command, UA_STATUSCODE_BADSHUTDOWN);
    }
}

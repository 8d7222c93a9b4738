/* An operation belongs to its adapter until that finishes it. The node and the clients that wait
 * for it may each go earlier. */
#include "bridge/node.h"

#include "base/memory.h"

#include <stdlib.h>

struct pending {
    struct operation operation; /* first, so that operation_done finds the rest */
    enum operation_kind kind;
    struct pending *next_of_node;
    struct waiter *waiters;
};

static struct pending *find_shared(const struct node *node, enum operation_kind kind)
{
    if (kind != OPERATION_READ && kind != OPERATION_BROWSE)
        return NULL;
    struct pending *pending = node->pending;

    while (pending && pending->kind != kind)
        pending = pending->next_of_node;
    return pending;
}

struct operation *operation_open(enum operation_kind kind, const struct operation *model,
                                 struct waiter *waiter)
{
    struct pending *shared = find_shared(model->node, kind);
    struct pending *pending = shared ? shared : memory_zeroed(1, sizeof *pending);

    if (!shared) {
        pending->operation = *model;
        pending->kind = kind;
        pending->next_of_node = model->node->pending;
        model->node->pending = pending;
    }
    if (waiter) {
        waiter->pending = pending;
        waiter->next = pending->waiters;
        pending->waiters = waiter;
    }
    return shared ? NULL : &pending->operation;
}

void operation_leave(struct waiter *waiter)
{
    if (!waiter->pending)
        return;
    struct waiter **link = &waiter->pending->waiters;

    while (*link != waiter)
        link = &(*link)->next;
    *link = waiter->next;
    waiter->pending = NULL;
}

void operations_forget_node(struct node *node)
{
    for (; node->pending; node->pending = node->pending->next_of_node)
        node->pending->operation.node = NULL;
}

void operation_done(struct operation *operation, UA_StatusCode status)
{
    struct pending *pending = (struct pending *)operation;

    if (operation->node) {
        struct pending **link = &operation->node->pending;

        while (*link != pending)
            link = &(*link)->next_of_node;
        *link = pending->next_of_node;
    }
    while (pending->waiters) {
        struct waiter *waiter = pending->waiters;

        operation_leave(waiter);
        waiter->done(waiter, status);
    }
    UA_Array_delete((void *)operation->values, operation->value_count, &UA_TYPES[UA_TYPES_VARIANT]);
    free(pending);
}

void operations_done(struct operation *first, UA_StatusCode status)
{
    while (first) {
        struct operation *next = first->next;

        operation_done(first, status);
        first = next;
    }
}

void operations_enlist(struct operation **list, struct operation *first)
{
    struct operation *last = first;

    while (last->next)
        last = last->next;
    last->next = *list;
    *list = first;
}

void operations_finish_list(struct operation **list, UA_StatusCode status)
{
    struct operation *first = *list;

    *list = NULL;
    operations_done(first, status);
}

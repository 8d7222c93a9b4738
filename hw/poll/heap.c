/* A pairing heap: putting takes constant time, and removing logarithmic time on average. */
#include "hw/poll/heap.h"

#include <stdbool.h>
#include <stddef.h>

/* Joins two trees, either of which may be NULL. */
static struct hw_heap_node *meld(struct hw_heap_node *a, struct hw_heap_node *b)
{
    if (!a || !b)
        return a ? a : b;
    bool a_leads = a->key != b->key ? a->key < b->key : a->rank < b->rank;
    struct hw_heap_node *parent = a_leads ? a : b;
    struct hw_heap_node *child = a_leads ? b : a;
    child->previous = parent;
    child->next = parent->child;
    if (child->next)
        child->next->previous = child;
    parent->child = child;
    return parent;
}

static struct hw_heap_node *pop(struct hw_heap_node **list)
{
    struct hw_heap_node *node = *list;
    if (node) {
        *list = node->next;
        node->next = node->previous = NULL;
    }
    return node;
}

/* Melding in pairs first is what keeps the tree shallow. */
static struct hw_heap_node *meld_all(struct hw_heap_node *siblings)
{
    struct hw_heap_node *pairs = NULL;
    while (siblings) {
        struct hw_heap_node *one = pop(&siblings);
        struct hw_heap_node *pair = meld(one, pop(&siblings));
        pair->next = pairs;
        pairs = pair;
    }
    struct hw_heap_node *root = NULL;
    while (pairs)
        root = meld(root, pop(&pairs));
    return root;
}

void hw_heap_remove(struct hw_heap_node *node)
{
    struct hw_heap *heap = node->heap;
    if (!heap)
        return;
    if (node == heap->first)
        heap->first = NULL;
    else if (node->previous->child == node)
        node->previous->child = node->next;
    else
        node->previous->next = node->next;
    if (node->next)
        node->next->previous = node->previous;
    heap->first = meld(heap->first, meld_all(node->child));
    node->heap = NULL;
    node->child = node->next = node->previous = NULL;
}

void hw_heap_put(struct hw_heap *heap, struct hw_heap_node *node, int64_t key)
{
    hw_heap_remove(node);
    node->key = key;
    node->heap = heap;
    heap->first = meld(heap->first, node);
}

/* A pairing heap: putting takes constant time, and removing logarithmic time on average. */
#include "base/heap.h"

#include <stdbool.h>
#include <stddef.h>

/* Joins two trees, either of which may be NULL. */
static struct heap_node *meld(struct heap_node *a, struct heap_node *b)
{
    if (!a || !b)
        return a ? a : b;
    bool a_leads = a->key != b->key ? a->key < b->key : a->rank < b->rank;
    struct heap_node *parent = a_leads ? a : b;
    struct heap_node *child = a_leads ? b : a;
    child->previous = parent;
    child->next = parent->child;
    if (child->next)
        child->next->previous = child;
    parent->child = child;
    return parent;
}

static struct heap_node *pop(struct heap_node **list)
{
    struct heap_node *node = *list;
    if (node) {
        *list = node->next;
        node->next = node->previous = NULL;
    }
    return node;
}

/* Melding in pairs first is what keeps the tree shallow. */
static struct heap_node *meld_all(struct heap_node *siblings)
{
    struct heap_node *pairs = NULL;
    while (siblings) {
        struct heap_node *one = pop(&siblings);
        struct heap_node *pair = meld(one, pop(&siblings));
        pair->next = pairs;
        pairs = pair;
    }
    struct heap_node *root = NULL;
    while (pairs)
        root = meld(root, pop(&pairs));
    return root;
}

void heap_remove(struct heap_node *node)
{
    struct heap *heap = node->heap;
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

void heap_put(struct heap *heap, struct heap_node *node, int64_t key)
{
    heap_remove(node);
    node->key = key;
    node->heap = heap;
    heap->first = meld(heap->first, node);
}

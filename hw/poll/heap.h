/* A priority queue whose nodes are embedded in their owners, so that it never allocates.
 * One thread at a time. Zero-initialise heaps and nodes. */
#ifndef HW_POLL_HEAP_H
#define HW_POLL_HEAP_H

#include <stdint.h>

struct hw_heap_node {
    int64_t key;   /* the least comes first */
    uint64_t rank; /* among equal keys, likewise */
    void *owner;

    struct hw_heap *heap; /* that it is in, or NULL; this and the rest are the heap's */
    struct hw_heap_node *child;
    struct hw_heap_node *next;
    struct hw_heap_node *previous; /* of a first child, its parent */
};

struct hw_heap {
    struct hw_heap_node *first; /* NULL if it is empty */
};

/* Takes the node out of any heap that it is in first. */
void hw_heap_put(struct hw_heap *heap, struct hw_heap_node *node, int64_t key);
void hw_heap_remove(struct hw_heap_node *node); /* does nothing if it is in none */

#endif

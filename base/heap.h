/* A priority queue whose nodes are embedded in their owners, so that it never allocates.
 * One thread at a time. Zero-initialise heaps and nodes. */
#ifndef BASE_HEAP_H
#define BASE_HEAP_H

#include <stdint.h>

struct heap_node {
    int64_t key;   /* the least comes first */
    uint64_t rank; /* among equal keys, likewise */
    void *owner;

    struct heap *heap; /* that it is in, or NULL; this and the rest are the heap's */
    struct heap_node *child;
    struct heap_node *next;
    struct heap_node *previous; /* of a first child, its parent */
};

struct heap {
    struct heap_node *first; /* NULL if it is empty */
};

/* Takes the node out of any heap that it is in first. */
void heap_put(struct heap *heap, struct heap_node *node, int64_t key);
void heap_remove(struct heap_node *node); /* does nothing if it is in none */

#endif

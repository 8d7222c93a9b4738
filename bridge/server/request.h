/* A client's request whose reply is held. Private to requests.c, which takes it through its stages,
 * and services.c, which knows what each service asks.
 *
 * The library has served the request already: it has checked the session and the limits, and has
 * answered for its own nodes. The results for the space's nodes are then worked out here.
 *
 * The server owns a request until it is answered, and the request owns its reply. Loop's thread
 * only. */
#ifndef BRIDGE_SERVER_REQUEST_H
#define BRIDGE_SERVER_REQUEST_H

#include "bridge/server/hold.h"
#include "bridge/server/private.h"

/* One of the nodes that a request names. */
struct request_item {
    struct waiter waiter; /* first, so that its callback finds the rest */
    struct request *request;
    UA_StatusCode status; /* of its last operation, or why it was refused */
    bool has_waited;      /* so the library's result is out of date */
    uint32_t completed;   /* the hash of the NodeId of the object that was last completed for it */
    struct node *reserved, *hidden;
};

enum request_stage {
    STAGE_COMPLETING, /* adapters add the nodes that the request needs */
    STAGE_QUEUED,     /* behind an earlier command for one of its nodes */
    STAGE_OPERATING,  /* adapters read, write or call */
};

struct request {
    struct request *next;
    struct server *server;
    const struct service *service;
    const struct server_user *user;
    char *peer;
    const void *asked; /* such as a UA_ReadRequest */
    struct held_reply *reply;
    enum request_stage stage;
    usec_t deadline;
    struct loop_timer timer;
    size_t waiting;
    bool has_logged_refusal;

    struct batch *batches; /* operations that their adapters have yet to get */
    size_t batch_count;

    size_t item_count;
    struct request_item items[];
};

/* The functions take an item's index, and each may be NULL. */
struct service {
    struct hold_service types;
    bool browses;        /* the library must not see what the user may not */
    bool is_command;     /* those for one node must reach its adapter in order */
    usec_t longest_wait; /* 0 for the settings' deadline */
    size_t (*count)(const void *asked);
    const UA_NodeId *(*target)(const void *asked, size_t index);

    /* The incomplete object that the item needs beyond its target, or NULL. */
    struct node *(*needs)(const struct request *request, size_t index);
    void (*prepare)(struct request *request, size_t index); /* before the library serves it */
    void (*operate)(struct request *request, size_t index);
    void (*finish)(struct request *request, size_t index); /* amends the response */
};

#define SERVICE_COUNT 9
extern const struct service services[SERVICE_COUNT];

/* Takes the values, which come from UA_Array_new. False if the request has named the node before,
 * in an operation that cannot be shared. */
bool request_operate(struct request *request, size_t index, enum operation_kind kind,
                     struct node *node, UA_Variant *values, size_t value_count);

#endif

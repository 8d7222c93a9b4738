/* The OPC UA server. It shows the address space, and knows none of the adapters. A process can have
 * one at a time. Loop's thread only. */
#ifndef BRIDGE_SERVER_SERVER_H
#define BRIDGE_SERVER_SERVER_H

#include "base/endpoint.h"
#include "bridge/adapter.h"

/* In the order of server_policy_names. */
enum server_policy {
    POLICY_NONE,
    POLICY_BASIC256SHA256,
    POLICY_AES128,
    POLICY_AES256,
    POLICY_COUNT,
};

extern const char *const server_policy_names[POLICY_COUNT + 1];

struct server_user {
    const char *name;
    const char *password; /* NULL for the anonymous user */
    size_t role;
};

struct history_settings {
    usec_t keep;             /* 0 for no history */
    const char *const *only; /* subtrees by their ids, which NULL ends; NULL for all */
};

/* It must outlast the server. */
struct server_settings {
    char host[ENDPOINT_HOST_SIZE];
    int port;
    const char *state_dir;
    bool policies[POLICY_COUNT];
    bool allows_sign_only;

    const char *role_names[ADAPTER_MAX_ROLES + 1];
    uint8_t role_permissions[ADAPTER_MAX_ROLES];
    size_t role_count;
    struct server_user *users; /* the anonymous one among them, if there is one */
    size_t user_count;

    int max_sessions, max_items, max_message_size;
    usec_t request_deadline;
    struct history_settings history;
};

struct server;

/* The space has its reference types by now. NULL, with the reason logged, on failure. */
struct server *server_open(const struct server_settings *settings, const struct adapter_host *host);

/* Answers what is still held, and closes every connection. Accepts NULL. */
void server_close(struct server *server);

/* As an adapter's `report`. */
void server_report(struct server *server, struct buf *json, struct buf *problems);

#endif

/* Lets the server answer a request later, while its other replies go ahead.
 *
 * open62541 1.4 answers each request before it returns. So this sits between the library and its
 * TCP and security plugins, where messages are plain text. It keeps back the library's reply to
 * chosen services, for the owner to amend and send when it likes. Since replies thus change places,
 * it numbers, signs and encrypts every outgoing chunk itself, with the library's own policies.
 *
 * The policies' callbacks have no context, so a process can hold replies for only one server at a
 * time. Loop's thread only. */
#ifndef BRIDGE_SERVER_HOLD_H
#define BRIDGE_SERVER_HOLD_H

#include <open62541/server.h>

struct held_reply {
    size_t service; /* an index into the settings' services */
    void *request;
    void *response;     /* the library's; the owner may change it */
    size_t others_held; /* on the same connection */

    /* Ours. */
    struct hold_channel *channel; /* NULL once the connection has closed */
    struct held_reply *next;
    uint32_t request_id;
};

struct hold_service {
    int request_type, response_type; /* such as UA_TYPES_READREQUEST */
};

struct hold_settings {
    const struct hold_service *services;
    size_t service_count;

    /* The library is about to serve this request. `after` follows as soon as it has. */
    void (*before)(void *context, size_t service, const void *request);

    /* The owner takes the reply. It is NULL if the library gave none, or a fault, which has been
     * sent. */
    void (*after)(void *context, struct held_reply *reply);

    /* The library answers one of those services with a fault, or ends a connection with an error.
     */
    void (*refused)(void *context, UA_StatusCode status);
    void *context;
};

/* Call it when the configuration has its event loop and all its policies, before the server is
 * started; and hold_uninstall when the server's connections have closed. */
void hold_install(UA_ServerConfig *config, const struct hold_settings *settings);
void hold_uninstall(void);

/* Sends the reply, if its client is still there, and frees it. */
void hold_release(struct held_reply *reply);

/* The address of the client whose message the library is handling, or "?". */
const char *hold_peer(void);

#endif

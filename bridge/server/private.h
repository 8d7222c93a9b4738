/* What the files of the server share. Private to bridge/server/. The server owns the library's
 * instance, the sessions, the held requests and the history, and borrows the space. Loop's thread
 * only. */
#ifndef BRIDGE_SERVER_PRIVATE_H
#define BRIDGE_SERVER_PRIVATE_H

#include "bridge/node.h"
#include "bridge/server/server.h"

#include <open62541/server.h>

#define SERVER_MAX_NODES_PER_REQUEST 10000
#define SERVER_MAX_HISTORY_VALUES 20000 /* in one reply, since reading them stops the loop */
#define SERVER_MAX_MODEL_CHANGES 200    /* in one event */

struct session {
    struct session *next;
    UA_NodeId id, token;
    const struct server_user *user;
    char *peer;
    UA_ByteString certificate; /* its channel's; empty without security */
};

struct server {
    const struct server_settings *settings;
    struct loop *loop;
    struct space *space;
    UA_Server *ua;
    struct history *history; /* or NULL */

    /* access.c */
    struct session *sessions;
    unsigned long refused_logins;
    struct loop_timer trust_timer;

    /* nodestore.c */
    UA_Nodestore standard_nodes;
    size_t item_count;
    bool is_announcing;

    /* requests.c */
    const UA_RequestHeader *header;   /* of the request that the library is serving, or NULL */
    const struct server_user *viewer; /* whose Browse that is, or NULL */
    struct request *preparing, *requests;
    struct loop_timer completion_timer;
    unsigned long commands_done, commands_failed, commands_refused;

    /* events.c */
    UA_ModelChangeStructureDataType changes[SERVER_MAX_MODEL_CHANGES];
    size_t change_count, event_item_count;
    bool has_lost_changes;
    struct loop_timer event_timer;
};

/* access.c */

void access_install(struct server *server, UA_ServerConfig *config);
struct session *access_find_session(const struct server *server, const UA_NodeId *token);

/* What the session's role may do with the node. Nothing without a session. */
unsigned access_permissions(const struct server *server, const struct session *session,
                            const struct node *node);
unsigned access_of_role(const struct server *server, size_t role, const struct node *node);

/* One bit for each role that some user has, and that lacks the permission. */
unsigned access_roles_without(const struct server *server, const struct node *node,
                              enum permission permission);
void access_close_sessions(struct server *server, unsigned roles);
UA_Byte access_level(unsigned permissions);

/* The RolePermissions attribute, for every role or for one. */
void access_describe(const struct server *server, const struct node *node, const size_t *only_role,
                     UA_Variant *value);
void access_add_roles(struct server *server); /* to the RoleSet */

/* nodestore.c */

void nodestore_install(struct server *server, UA_ServerConfig *config);

/* The node of the space that clients can see under this id, absent or not; or NULL. */
struct node *nodestore_find(const struct server *server, const UA_NodeId *id);

/* Joins a node to its parent, or parts the two, if that is a node of the library. */
void nodestore_attach(struct server *server, struct node *node);
void nodestore_detach(struct server *server, struct node *node);

/* Tells the items that wait for changes rather than sampling. */
void nodestore_announce(struct server *server, struct node *node);

/* requests.c */

void requests_install(struct server *server, UA_ServerConfig *config);
void requests_abandon(struct server *server);

/* events.c */

void events_note(struct server *server, struct node *node, bool is_added);
void events_close(struct server *server);

/* history.c */

/* NULL, with the reason logged, if the file cannot be used. */
struct history *history_open(struct loop *loop, const struct history_settings *settings,
                             const char *state_dir);
void history_close(struct history *history); /* accepts NULL */
bool history_covers(const struct history *history, const struct node *node);
void history_record(struct history *history, struct node *node, enum node_change change);
void history_record_end(struct history *history, struct node *node, UA_StatusCode status);
void history_report(const struct history *history, struct buf *json, struct buf *problems);

/* Fills `data` with at most `room` values, and the result's status and continuation point. */
void history_read(struct history *history, struct node *node,
                  const UA_ReadRawModifiedDetails *details, const UA_ByteString *continuation,
                  size_t room, UA_HistoryReadResult *result, UA_HistoryData *data);

#endif

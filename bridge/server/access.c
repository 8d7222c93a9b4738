/* Who may log in, and what each role may do. The library allows whatever a callback does not
 * refuse, so every one of them is set here. */
#include "bridge/server/private.h"

#include "base/log.h"
#include "base/memory.h"
#include "bridge/server/hold.h"
#include "bridge/ua/pki.h"

#include <stdlib.h>

#define ROLE_NAMESPACE 1
#define TRUST_CHECK_INTERVAL (2 * USEC_PER_SEC)

unsigned access_of_role(const struct server *server, size_t role, const struct node *node)
{
    return server->settings->role_permissions[role] & node_permissions(node, role);
}

unsigned access_permissions(const struct server *server, const struct session *session,
                            const struct node *node)
{
    return session ? access_of_role(server, session->user->role, node) : 0;
}

unsigned access_roles_without(const struct server *server, const struct node *node,
                              enum permission permission)
{
    unsigned roles = 0;

    for (size_t i = 0; i < server->settings->user_count; i++) {
        size_t role = server->settings->users[i].role;

        if (!(access_of_role(server, role, node) & permission))
            roles |= 1U << role;
    }
    return roles;
}

struct session *access_find_session(const struct server *server, const UA_NodeId *token)
{
    struct session *session = server->sessions;

    while (session && !UA_NodeId_equal(&session->token, token))
        session = session->next;
    return session;
}

void access_close_sessions(struct server *server, unsigned roles)
{
    for (struct session *session = server->sessions, *next; session; session = next) {
        next = session->next;
        if (roles & 1U << session->user->role) {
            UA_NodeId id = session->id;

            log_warning("closing the session of %s at %s, whose role may no longer read a watched "
                        "variable; it can connect again",
                        session->user->name, session->peer);
            (void)UA_Server_closeSession(server->ua, &id);
        }
    }
}

UA_Byte access_level(unsigned permissions)
{
    /* Newer libraries refuse a write that has timestamps, as most do, without the last two. */
    const UA_Byte write = UA_ACCESSLEVELMASK_WRITE | UA_ACCESSLEVELMASK_STATUSWRITE |
                          UA_ACCESSLEVELMASK_TIMESTAMPWRITE;

    return (permissions & PERMIT_READ ? UA_ACCESSLEVELMASK_READ : 0) |
           (permissions & PERMIT_HISTORY ? UA_ACCESSLEVELMASK_HISTORYREAD : 0) |
           (permissions & PERMIT_WRITE ? write : 0);
}

/* The two built-in roles are the standard's. The result borrows the role's name. */
static UA_NodeId role_id(const struct server *server, size_t role)
{
    const char *name = server->settings->role_names[role];

    if (strcmp(name, "observer") == 0)
        return UA_NODEID_NUMERIC(0, UA_NS0ID_WELLKNOWNROLE_OBSERVER);
    if (strcmp(name, "operator") == 0)
        return UA_NODEID_NUMERIC(0, UA_NS0ID_WELLKNOWNROLE_OPERATOR);
    return UA_NODEID_STRING(ROLE_NAMESPACE, (char *)name);
}

void access_add_roles(struct server *server)
{
    for (size_t role = 0; role < server->settings->role_count; role++) {
        char *name = (char *)server->settings->role_names[role];
        UA_ObjectAttributes attributes = {.displayName = UA_LOCALIZEDTEXT("", name)};

        /* It fails, harmlessly, for a standard role that the library has already. */
        (void)UA_Server_addObjectNode(
            server->ua, role_id(server, role),
            UA_NODEID_NUMERIC(0, UA_NS0ID_SERVER_SERVERCAPABILITIES_ROLESET),
            UA_NODEID_NUMERIC(0, UA_NS0ID_HASCOMPONENT), UA_QUALIFIEDNAME(ROLE_NAMESPACE, name),
            UA_NODEID_NUMERIC(0, UA_NS0ID_ROLETYPE), attributes, NULL, NULL);
    }
}

static UA_PermissionType standard_permissions(unsigned permissions)
{
    const UA_PermissionType browse =
        UA_PERMISSIONTYPE_BROWSE | UA_PERMISSIONTYPE_READROLEPERMISSIONS;

    return (permissions & PERMIT_BROWSE ? browse : 0) |
           (permissions & PERMIT_READ ? UA_PERMISSIONTYPE_READ : 0) |
           (permissions & PERMIT_HISTORY ? UA_PERMISSIONTYPE_READHISTORY : 0) |
           (permissions & PERMIT_WRITE ? UA_PERMISSIONTYPE_WRITE : 0) |
           (permissions & PERMIT_CALL ? UA_PERMISSIONTYPE_CALL : 0);
}

void access_describe(const struct server *server, const struct node *node, const size_t *only_role,
                     UA_Variant *value)
{
    UA_RolePermissionType list[ADAPTER_MAX_ROLES];
    size_t count = 0;

    for (size_t role = 0; role < server->settings->role_count; role++) {
        if (!only_role || role == *only_role)
            list[count++] = (UA_RolePermissionType){
                role_id(server, role), standard_permissions(access_of_role(server, role, node))};
    }
    if (UA_Variant_setArrayCopy(value, list, count, &UA_TYPES[UA_TYPES_ROLEPERMISSIONTYPE]) !=
        UA_STATUSCODE_GOOD)
        memory_exhausted();
}

/* Its time depends only on the length of what was given. */
static bool is_password(const char *password, const UA_ByteString *given)
{
    size_t length = strlen(password);
    size_t difference = length ^ given->length;

    for (size_t i = 0; i < given->length; i++)
        difference |= given->data[i] ^ (UA_Byte)password[i % length];
    return difference == 0;
}

/* NULL, with the cause logged, if there is no such user. */
static const struct server_user *authenticate(const struct server *server,
                                              const UA_ExtensionObject *token)
{
    bool is_named = token->encoding >= UA_EXTENSIONOBJECT_DECODED &&
                    token->content.decoded.type == &UA_TYPES[UA_TYPES_USERNAMEIDENTITYTOKEN];
    const UA_UserNameIdentityToken *login = is_named ? token->content.decoded.data : NULL;

    for (size_t i = 0; i < server->settings->user_count; i++) {
        const struct server_user *user = &server->settings->users[i];
        UA_String name = UA_STRING((char *)user->name);

        if (!login && !user->password)
            return user;
        if (!login || !user->password || !UA_String_equal(&name, &login->userName))
            continue;
        if (is_password(user->password, &login->password))
            return user;
        log_warning("refused the user %s at %s: wrong password", user->name, hold_peer());
        return NULL;
    }
    /* The name stays out of the log, since people type their password in its place. */
    log_warning("refused a client at %s: its user is not in opcua.users", hold_peer());
    return NULL;
}

/* `ipe-bridge distrust` only moves a file, and the library looks only when a channel is opened. */
static void close_distrusted(void *context)
{
    struct server *server = context;

    for (struct session *session = server->sessions, *next; session; session = next) {
        UA_NodeId id = session->id;

        next = session->next;
        if (session->certificate.length == 0)
            continue;
        if (pki_is_distrusted(server->settings->state_dir, &session->certificate)) {
            log_warning("closing the session of %s at %s, whose certificate is no longer trusted",
                        session->user->name, session->peer);
            (void)UA_Server_closeSession(server->ua, &id);
        } else {
            loop_timer_start(server->loop, &server->trust_timer,
                             clock_monotonic() + TRUST_CHECK_INTERVAL);
        }
    }
}

static void note_certificate(struct server *server, struct session *session,
                             const UA_ByteString *certificate)
{
    UA_ByteString_clear(&session->certificate);
    if (UA_ByteString_copy(certificate, &session->certificate) != UA_STATUSCODE_GOOD)
        memory_exhausted();
    loop_timer_start(server->loop, &server->trust_timer, 0);
}

static UA_StatusCode activate_session(UA_Server *ua, UA_AccessControl *access,
                                      const UA_EndpointDescription *endpoint,
                                      const UA_ByteString *certificate, const UA_NodeId *id,
                                      const UA_ExtensionObject *token, void **context)
{
    struct server *server = access->context;
    const struct server_user *user = server->header ? authenticate(server, token) : NULL;
    struct session *session = *context;

    (void)ua;
    if (!user) {
        server->refused_logins++;
        return UA_STATUSCODE_BADUSERACCESSDENIED;
    }
    /* Its monitored items were made with the first user's rights. */
    if (session && session->user != user) {
        log_warning("refused to hand the session of %s to %s; open a new session",
                    session->user->name, user->name);
        return UA_STATUSCODE_BADIDENTITYCHANGENOTSUPPORTED;
    }
    if (!session) {
        session = memory_zeroed(1, sizeof *session);
        /* Both are GUIDs, which own no memory. */
        *session = (struct session){.next = server->sessions,
                                    .id = *id,
                                    .token = server->header->authenticationToken,
                                    .user = user};
        *context = server->sessions = session;
    }
    memory_set_text(&session->peer, hold_peer());
    if (endpoint->securityMode != UA_MESSAGESECURITYMODE_NONE)
        note_certificate(server, session, certificate);
    log_info("%s has a session from %s, as %s", user->name, session->peer,
             server->settings->role_names[user->role]);
    return UA_STATUSCODE_GOOD;
}

static void close_session(UA_Server *ua, UA_AccessControl *access, const UA_NodeId *id,
                          void *context)
{
    struct server *server = access->context;
    struct session **link = &server->sessions, *session = context;

    (void)ua, (void)id;
    if (!session)
        return;
    while (*link != session)
        link = &(*link)->next;
    *link = session->next;
    UA_ByteString_clear(&session->certificate);
    free(session->peer);
    free(session);
}

/* The library's own nodes can be browsed and read by everyone, and changed by nobody. */
static unsigned permissions_on(const UA_AccessControl *access, const struct session *session,
                               const UA_NodeId *id, const struct node *node)
{
    if (id->namespaceIndex < NODE_FIRST_NAMESPACE || !node)
        return PERMIT_BROWSE | PERMIT_READ;
    return access_permissions(access->context, session, node);
}

static UA_Byte user_access_level(UA_Server *ua, UA_AccessControl *access,
                                 const UA_NodeId *session_id, void *session, const UA_NodeId *id,
                                 void *node)
{
    (void)ua, (void)session_id;
    return access_level(permissions_on(access, session, id, node));
}

static UA_Boolean may_browse(UA_Server *ua, UA_AccessControl *access, const UA_NodeId *session_id,
                             void *session, const UA_NodeId *id, void *node)
{
    (void)ua, (void)session_id;
    return permissions_on(access, session, id, node) & PERMIT_BROWSE;
}

static UA_Boolean may_call(UA_Server *ua, UA_AccessControl *access, const UA_NodeId *session_id,
                           void *session, const UA_NodeId *id, void *node)
{
    const UA_NodeId list_items = UA_NODEID_NUMERIC(0, UA_NS0ID_SERVER_GETMONITOREDITEMS);
    const UA_NodeId resend = UA_NODEID_NUMERIC(0, UA_NS0ID_SERVER_RESENDDATA);

    (void)ua, (void)session_id;
    return permissions_on(access, session, id, node) & PERMIT_CALL ||
           UA_NodeId_equal(id, &list_items) || UA_NodeId_equal(id, &resend);
}

static UA_Boolean may_call_on(UA_Server *ua, UA_AccessControl *access, const UA_NodeId *session_id,
                              void *session, const UA_NodeId *id, void *node,
                              const UA_NodeId *object_id, void *object)
{
    (void)object_id, (void)object;
    return may_call(ua, access, session_id, session, id, node);
}

static UA_Boolean may_transfer(UA_Server *ua, UA_AccessControl *access, const UA_NodeId *old_id,
                               void *old_context, const UA_NodeId *new_id, void *new_context)
{
    const struct session *from = old_context, *to = new_context;

    (void)ua, (void)access, (void)old_id, (void)new_id;
    return from && to && from->user == to->user && to->user->password;
}

/* What nobody may do. The functions differ only in the arguments that they ignore. */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
// NOLINTBEGIN(misc-unused-parameters)
#define REFUSE(type, name, ...)                                                                    \
    static type name(UA_Server *ua, UA_AccessControl *access, const UA_NodeId *session_id,         \
                     void *session, __VA_ARGS__)                                                   \
    {                                                                                              \
        return 0;                                                                                  \
    }
REFUSE(UA_UInt32, write_mask, const UA_NodeId *id, void *node)
REFUSE(UA_Boolean, may_add_node, const UA_AddNodesItem *item)
REFUSE(UA_Boolean, may_add_reference, const UA_AddReferencesItem *item)
REFUSE(UA_Boolean, may_delete_node, const UA_DeleteNodesItem *item)
REFUSE(UA_Boolean, may_delete_reference, const UA_DeleteReferencesItem *item)
REFUSE(UA_Boolean, may_update_history, const UA_NodeId *id, UA_PerformUpdateType how,
       const UA_DataValue *value)
REFUSE(UA_Boolean, may_delete_history, const UA_NodeId *id, UA_DateTime from, UA_DateTime to,
       bool is_modified)
// NOLINTEND(misc-unused-parameters)
#pragma GCC diagnostic pop

void access_install(struct server *server, UA_ServerConfig *config)
{
    static UA_UserTokenPolicy token_policies[] = {
        {.policyId = UA_STRING_STATIC("username"), .tokenType = UA_USERTOKENTYPE_USERNAME},
        {.policyId = UA_STRING_STATIC("anonymous"), .tokenType = UA_USERTOKENTYPE_ANONYMOUS},
    };
    bool has_anonymous = false;

    for (size_t i = 0; i < server->settings->user_count; i++)
        has_anonymous = has_anonymous || !server->settings->users[i].password;
    server->trust_timer = (struct loop_timer){.expired = close_distrusted, .context = server};
    config->accessControl = (UA_AccessControl){
        .context = server,
        .userTokenPolicies = token_policies,
        .userTokenPoliciesSize = has_anonymous ? 2 : 1,
        .activateSession = activate_session,
        .closeSession = close_session,
        .getUserRightsMask = write_mask,
        .getUserAccessLevel = user_access_level,
        .getUserExecutable = may_call,
        .getUserExecutableOnObject = may_call_on,
        .allowAddNode = may_add_node,
        .allowAddReference = may_add_reference,
        .allowDeleteNode = may_delete_node,
        .allowDeleteReference = may_delete_reference,
        .allowBrowseNode = may_browse,
        .allowTransferSubscription = may_transfer,
        .allowHistoryUpdateUpdateData = may_update_history,
        .allowHistoryUpdateDeleteRawModified = may_delete_history,
    };
}

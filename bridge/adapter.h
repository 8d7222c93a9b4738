/* What a technology adapter gives the bridge, and what it gets. Each adapter owns one section of
 * the bridge file, and is listed in bridge/app/adapters.c. It shows its devices through
 * bridge/space.h. Everything runs on the loop's thread, and nothing may block. */
#ifndef BRIDGE_ADAPTER_H
#define BRIDGE_ADAPTER_H

#include "base/loop.h"
#include "base/reader.h"
#include "bridge/space.h"

#include <open62541/plugin/eventloop.h>
#include <open62541/plugin/pki.h>

#define ADAPTER_MAX_ROLES 16

/* The bridge file. It, and its JSON tree, outlast the adapter. */
struct adapter_file {
    struct reader reader;
    const char *folder;       /* absolute; relative paths in the file start here */
    const char *state_dir;    /* absolute; it exists by the time of `start` */
    bool with_secrets;        /* false for commands that must work without reading key files */
    const char *const *roles; /* their names, which NULL ends */
    size_t role_count;
};

/* The bridge's application instance certificate, made at the first start. */
struct adapter_identity {
    const char *application_uri;
    UA_ByteString certificate, key; /* DER */
};

struct adapter_host {
    struct loop *loop;
    struct space *space;

    /* For OPC UA clients. Before UA_ClientConfig_setDefault, set the configuration's `eventLoop`,
     * `externalEventLoop` and `logging`. Use only the asynchronous calls, and never run_iterate. */
    UA_EventLoop *ua_loop;
    UA_Logger *ua_logger;
    const struct adapter_identity *identity;
    /* Makes `verification` accept only the certificates that `ipe-bridge trust` has trusted, and
     * keep the others for it to list. */
    void (*use_trust_list)(const struct adapter_host *host,
                           UA_CertificateVerification *verification);
};

struct adapter {
    const char *section;       /* its key in the bridge file */
    const char *namespaces[2]; /* always registered, so that no index depends on the file */
    bool needs_no_server;      /* it adds no nodes */

    /* Called if the file has the section. It reports problems through the reader and reads on,
     * opens no socket, and returns the `self` of the calls below, even after a problem. */
    void *(*load)(const struct adapter_file *file, const cJSON *section);

    /* Adds its types, before `start` or for `export nodeset`. `self` is NULL if that command has
     * no file. May be NULL. */
    void (*declare)(void *self, struct space *space);

    /* False, with the reason logged, ends the program. `host` outlasts the adapter. */
    bool (*start)(void *self, const struct adapter_host *host);

    /* For `status`. Appends members to an open JSON object: scalars, and arrays of flat objects,
     * which are shown as tables. Each line appended to `problems` makes the bridge unhealthy. */
    void (*report)(void *self, struct buf *json, struct buf *problems);

    /* Begins to deregister from its peers. The loop then runs until `has_stopped`, for a few
     * seconds at most. Both may be NULL. */
    void (*stop)(void *self);
    bool (*has_stopped)(void *self);

    /* Started or not. It must finish its operations, and may leave its nodes. */
    void (*free)(void *self);
};

#endif

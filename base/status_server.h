/* The daemon's end of its status sockets (status_socket.h). Loop's thread only, and nothing blocks.
 *
 * Anybody may have the report. Commands are taken only from root, the daemon's user and the members
 * of its group. */
#ifndef BASE_STATUS_SERVER_H
#define BASE_STATUS_SERVER_H

#include "base/json.h"
#include "base/loop.h"

#include <sys/types.h>

struct status_server;
struct status_call;

struct status_handlers {
    void (*report)(void *context, struct buf *out);

    /* Call status_call_answer or status_call_refuse exactly once, now or later. The call and the
     * request last until then, even if the caller hangs up or the server is closed. May be NULL. */
    void (*command)(void *context, struct status_call *call, const cJSON *request);

    void *context;
};

struct status_server *status_server_open(struct loop *loop, const struct status_handlers *handlers);
void status_server_close(struct status_server *server); /* accepts NULL */

/* May be called for several names. False, with errno, if it cannot. */
bool status_server_listen(struct status_server *server, uint64_t name);

/* Takes the text, a JSON object, out of `answer`. */
void status_call_answer(struct status_call *call, struct buf *answer);

/* Answers {"error": TEXT}. */
void status_call_refuse(struct status_call *call, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

uid_t status_call_user(const struct status_call *call);

#endif

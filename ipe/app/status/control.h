/* The sockets through which commands reach the daemon: see base/status_socket.h.
 * Main thread only. */
#ifndef IPE_APP_STATUS_CONTROL_H
#define IPE_APP_STATUS_CONTROL_H

#include "base/status_server.h"
#include "ipe/app/config/config.h"

/* NULL, with the reason logged, if this gateway is running already. Any other failure costs only
 * the commands. */
struct status_server *control_open(struct loop *loop, const struct config *config,
                                   const struct status_handlers *handlers);

/* The rest are for the commands. */

/* These ask nothing of it. */
bool control_file_is_run(const char *path);
bool control_daemon_runs(const struct config *config);

/* Appends the running daemon's report. False, with errno, if there is none. The second finds the
 * daemon once its file says something else. */
bool control_ask(const struct config *config, struct buf *report);
bool control_ask_by_file(const char *path, struct buf *report);

/* Likewise for the answer to a request, from the daemon that runs the file at `path`, or else from
 * the one that `config` describes, if that is not NULL. */
bool control_command(const char *path, const struct config *config, const char *request,
                     struct buf *answer);

#endif

/* The sockets through which `status` reaches the daemon: see base/status_socket.h. */
#ifndef IPE_APP_STATUS_CONTROL_H
#define IPE_APP_STATUS_CONTROL_H

#include "ipe/app/status/source.h"

struct control;

/* NULL, with the reason logged, if this gateway is running already. Any other failure costs only
 * `status`. */
struct control *control_open(struct loop *loop, const struct status_source *source);
void control_close(struct control *control); /* accepts NULL */

/* The rest are for the commands. */

/* Asks nothing of it. */
bool control_daemon_runs(const struct config *config);

/* Appends the running daemon's report. False, with errno, if there is none. The second finds the
 * daemon once its file says something else. */
bool control_ask(const struct config *config, struct buf *report);
bool control_ask_by_file(const char *path, struct buf *report);

#endif

/* The socket through which `status` reaches the daemon. It is in the abstract namespace, so it
 * needs no writable folder and leaves no file behind. It only gives the report; it takes no
 * commands. Main thread, lock not held. */
#ifndef IPE_APP_STATUS_CONTROL_H
#define IPE_APP_STATUS_CONTROL_H

#include "ipe/app/daemon/gateway.h"

/* False, with the reason logged, if this gateway is running already. Any other failure leaves -1 in
 * `listener`, and costs only `status`. */
bool control_listen(const struct config *config, int *listener);

/* A second listener, or -1, by which the daemon is found once its file says something else. */
int control_listen_for_file(const char *path);

void control_answer(int listener, struct gateway *gateway);

/* Asks nothing of it. */
bool control_daemon_runs(const struct config *config);

/* Appends the running daemon's report. False, with errno, if there is none. */
bool control_ask(const struct config *config, struct buf *report);
bool control_ask_by_file(const char *path, struct buf *report);

#endif

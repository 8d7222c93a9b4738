/* Sends a command to the running gateway; ipe/app/daemon/daemon.c lists those that it takes.
 * Main thread only. */
#ifndef IPE_APP_CMD_REMOTE_H
#define IPE_APP_CMD_REMOTE_H

#include "base/json.h"
#include "ipe/app/config/config.h"

/* `request` is a JSON object with a "command". The gateway is the one that runs the file at `path`,
 * or else the one that `config` describes, if that is not NULL. Gives the answer, for the caller to
 * delete; or NULL, having said why there is none or what the gateway refused. */
cJSON *remote_ask(const char *path, const struct config *config, const char *request);

/* Has the gateway, if one runs, write the history that it holds in memory. Warns if it does not. */
void remote_save_history(const char *path, const struct config *config);

#endif

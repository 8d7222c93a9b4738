/* The entry point of `run`. Main thread only; it returns the exit status. */
#ifndef IPE_APP_DAEMON_DAEMON_H
#define IPE_APP_DAEMON_DAEMON_H

#include "ipe/app/config/config.h"

/* Runs until SIGTERM or SIGINT. Takes over `config`, which has a cse section or an output. */
int daemon_run(struct config *config);

#endif

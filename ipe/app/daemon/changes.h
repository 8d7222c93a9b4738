/* What applying a configuration would change, in sentences for people. Main loop only. */
#ifndef IPE_APP_DAEMON_CHANGES_H
#define IPE_APP_DAEMON_CHANGES_H

#include "ipe/app/status/source.h"

/* Appends the JSON members "buses", "cse", "lost" and "gateway", each a list of sentences.
 * `running` is the configuration in force, and no change may be under way. */
void changes_print(struct buf *out, const struct status_source *source,
                   const struct config *running, const struct config *wanted);

/* Whether `wanted` differs from the daemon's first configuration in what a reload cannot apply. */
bool changes_need_restart(const struct config *running, const struct config *wanted);

#endif

/* Keeps the ACME declarations of the profiles in force in STATEDIR/declarations.fcp, which our
 * plugin has the CSE follow. */
#ifndef IPE_APP_DAEMON_DECLARATIONS_H
#define IPE_APP_DAEMON_DECLARATIONS_H

#include "ipe/app/config/config.h"

/* Writes the file if it differs. A failure is logged. Any thread that may wait for the disk. */
void declarations_save(const char *state_dir, const struct config *config);

#endif

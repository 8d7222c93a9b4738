/* The service manager's notification protocol, which is one datagram and not worth a library that
 * Buildroot images lack. Without a manager these do nothing. Main thread. */
#ifndef BASE_SYSTEMD_H
#define BASE_SYSTEMD_H

#include "base/clock.h"

void systemd_notify(const char *state);
void systemd_notify_reloading(void);

/* How often to send "WATCHDOG=1"; 0 if it is not asked for. */
usec_t systemd_watchdog_interval(void);

#endif

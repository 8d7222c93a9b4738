/* Makes the running buses and devices match a configuration. Main thread, lock not held. */
#ifndef IPE_APP_DAEMON_FLEET_H
#define IPE_APP_DAEMON_FLEET_H

#include "ipe/app/daemon/gateway.h"

/* Buses and devices that have not changed keep running. `config` must last until it is replaced;
 * the one before it is no longer used when this returns. */
void fleet_apply(struct gateway *gateway, const struct config *config);

/* Takes every slave off its bus, but keeps the devices, whose last readings can still be sent. */
void fleet_stop_polling(struct gateway *gateway);

void fleet_remove_all(struct gateway *gateway);

#endif

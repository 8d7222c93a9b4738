/* Carries out the contentInstances that writers create among a device's commands, each at most
 * once, and publishes their results. */
#ifndef IPE_AE_DIALECT_COMMANDS_H
#define IPE_AE_DIALECT_COMMANDS_H

#include "ipe/app/daemon/device.h"

/* The `answer` of a `struct exchange`; the mirror is the device's. */
int commands_answer(struct mirror *mirror, const struct m2m_notification *notification);

#endif

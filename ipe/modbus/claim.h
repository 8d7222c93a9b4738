/* Keeps two gateways with one AE-ID, perhaps on different machines, from taking each other's
 * writes. Before it takes over an AE that exists, a gateway sends it a roll call through the CSE,
 * and any other that has the AE objects.
 *
 * Over HTTP only the holder is notified. Over MQTT all of them are, and the first answer counts: so
 * a gateway says nothing until it holds the AE, and is slow to answer its own roll call. */
#ifndef IPE_MODBUS_CLAIM_H
#define IPE_MODBUS_CLAIM_H

#include "ipe/app/daemon/gateway.h"

/* Lock held. True if the notification is settled here, with `status`; it may let go of the lock. */
bool claim_answer(struct gateway *gateway, const struct m2m_notification *notification,
                  int *status);

/* For m2m_handlers, with the gateway as `context`. While the broker was out of reach, another may
 * have taken the AE. */
void claim_reconnected(void *context);

#endif
